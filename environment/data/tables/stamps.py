"""Dates and times of day as people write them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from environment.data.kinds import CELL, VOCABULARY
from environment.data.tables.cells import Cells, distinct, matches, respelt
from environment.data.tables.zones import DAY_S, HOUR_S, NO_TIME
from environment.schema.errors import InputError
from environment.units import Bools, Ints

_MONTH = f"(?:{CELL.months})[a-z]*"
_STAMP = (
    r"^(?P<a>\d{1,4})(?P<mark>[-./ ]) ?(?P<b>\d{1,2})[-./, ]+(?P<c>\d{1,4})\.?"
    r"(?:(?:t|[ ,/_]+|[ ,]+(?:klo?\.?|at) ?)(?P<hour>\d{1,2})"
    r"(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r" ?(?P<half>[ap]m)?)?"
    r"(?: ?(?:utc|gmt)?(?P<sign>\+|~)(?P<offset_h>\d\d?):?(?P<offset_m>\d\d)?| ?\(?(?P<zone>z|utc|gmt|[ce]es?t)\)?)?"
    r"(?P<rest> ?(?:-|to |/|\().*)?$"
)
_RESPELLINGS = (
    (r"[\s\x{a0}\x{202f}\x{fffd}]+", " "),
    (r"[\x{2013}\x{2014}]", "-"),
    (CELL.weekday, ""),
    (rf",? \(?(?:{CELL.weekdays})(?:na)?\.?\)?,?( \d\d?[:.]\d\d| klo?\b|$)", r"\1"),
    (r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[t :]?(\d\d)(\d\d)(\d\d)?(z?)$", r"\1-\2-\3 \4:\5\7"),
    (r"^((?:19|20)\d\d)([01]\d)([0-3]\d)(\d\d)$", r"\1-\2-\3 \4"),
    (r"^((?:19|20)\d\d)([01]\d)([0-3]\d)($|[t ])", r"\1-\2-\3\4"),
    # After a T or seconds, -01:00 is an offset; in "00:00-01:00" it is the interval's end.
    (r"(t\d\d:\d\d|:\d\d:\d\d(?:\.\d+)?)-(\d\d:?\d\d)$", r"\1~\2"),
)
_FIRST_YEAR, _LAST_YEAR = 1700, 2200
_EXCEL_DAYS_TO_1970 = 25569


@dataclass(frozen=True)
class Stamps:
    """What each cell of a column says of time. Of an interval, the start."""

    days: Ints
    """Since 1970; NO_TIME where the cell is no date."""
    seconds: Ints
    """Since midnight."""
    offsets_s: Ints
    """East of UTC; NO_TIME where the cell gives none."""
    timed: Bools
    """Whether it has a time of day."""
    bare_hours: bool
    """Whether the times are hour numbers, with no minutes and no end."""
    order: str

    def __getitem__(self, rows: Ints) -> "Stamps":
        return replace(self, **{name: getattr(self, name)[rows] for name in ("days", "seconds", "offsets_s", "timed")})

    @property
    def valid(self) -> Bools:
        return np.asarray(self.days != NO_TIME)

    @property
    def wall(self) -> Ints:
        return np.where(self.valid, np.where(self.valid, self.days, 0) * DAY_S + self.seconds, NO_TIME)


def read_stamps(cells: Cells, order: str | None, place: Callable[[Any], str], day_first: bool = False) -> Stamps:
    """`order` is the user's word on dates such as 01/02/03, and `day_first` the publisher's habit."""
    texts, codes = distinct(cells)
    parts = pc.extract_regex(_respelt(texts), _STAMP)
    found = np.asarray(parts.is_valid().to_numpy(zero_copy_only=False))

    def text(name: str) -> Any:
        return pc.if_else(found, parts.field(name), "")

    def number(name: str) -> Ints:
        return np.asarray(pc.utf8_lpad(text(name), 1, "0").cast(pa.int64()).to_numpy())

    fields = number("a"), number("b"), number("c")
    readings = _readings(*fields, found)
    unclear = np.zeros(0, np.int64)
    if not order:
        order, unclear = _order(readings, text("mark"), fields[2] > 99, day_first)
    for row in np.flatnonzero(np.isin(codes, unclear)):
        raise InputError(
            f"{place(row)}: the date in {cells[row].as_py()!r} can be read in more than one way. "
            'Set `date_order` to "dmy", "mdy" or "ymd".'
        )
    hour = np.where(matches(text("half"), "m"), number("hour") % 12 + 12 * matches(text("half"), "p"), number("hour"))
    timed = matches(text("hour"), ".")
    bare = not (matches(text("minute"), ".") | matches(text("rest"), r"\d") | matches(text("half"), "m")).any()
    days = np.where((hour > 24 + bare) | (number("minute") > 59) | (number("second") > 60), NO_TIME, readings[order])
    offsets = (number("offset_h") * HOUR_S + number("offset_m") * 60) * np.where(matches(text("sign"), "~"), -1, 1)
    offsets = np.where(matches(text("sign"), "."), offsets, _named_offsets(text("zone")))
    seconds = hour * HOUR_S + number("minute") * 60 + number("second")
    return Stamps(days, seconds, offsets, timed, bare, order)[codes]


def _respelt(texts: Cells) -> Cells:
    texts = pc.utf8_lower(texts)
    if matches(texts, r"^\d{4}-\d\d-\d\d[ t]\d\d:\d\d(:\d\d)?z?$").all():
        return texts
    texts = respelt(texts, *_RESPELLINGS)
    if matches(texts, _MONTH).any():
        texts = respelt(texts, (rf"({_MONTH})\.? (\d{{1,2}}),? (\d{{4}})", r"\2 \1 \3"))
        # From December back, or November's Finnish name would pass for March.
        for number, month in reversed(list(enumerate(VOCABULARY["cells"]["months"], 1))):
            # With its month named, a date has its day first, so it is written as one that leaves no doubt.
            day = rf"^(\D*)(\d{{1,2}})[-./ ]+(?:{month})[a-z]*[-./, ]+"
            texts = respelt(texts, (day + r"(\d{4})", rf"\3-{number}-\2"), (day + r"(\d\d)\b", rf"20\3-{number}-\2"))
    return texts


def _named_offsets(names: Cells) -> Ints:
    """CET is an offset only in a column that also has CEST; alone it may be a label for both."""
    offsets = np.where(matches(names, "^(z|utc|gmt)$"), 0, NO_TIME)
    for winter, summer, hours in (("^cet$", "^cest$", 1), ("^eet$", "^eest$", 2)):
        if (is_summer := matches(names, summer)).any():
            offsets = np.where(is_summer | matches(names, winter), (hours + is_summer) * HOUR_S, offsets)
    return offsets


def _readings(a: Ints, b: Ints, c: Ints, found: Bools) -> dict[str, Ints]:
    """The days that three numbers give in each order. A year of four digits leaves no doubt where the year is."""
    year_first = _days(a, b, c, found & (c < 100))
    day_first = np.where(a > 99, year_first, _days(c, b, a, found))
    month_first = np.where(a > 99, year_first, _days(c, a, b, found))
    return {"dmy": day_first, "mdy": month_first, "ymd": year_first}


def first_day_of(year: Ints | int, month: Ints) -> Ints:
    """In days since 1970. Month 13 is the next year's first."""
    return np.asarray(((year - 1970) * 12 + month - 1).astype("datetime64[M]").astype("datetime64[D]"), np.int64)


def _days(year: Ints, month: Ints, day: Ints, found: Bools) -> Ints:
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    first, following = first_day_of(year, month), first_day_of(year, month + 1)
    valid = found & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(valid & (year >= _FIRST_YEAR) & (year <= _LAST_YEAR), first + day - 1, NO_TIME)


def _order(readings: dict[str, Ints], marks: Cells, long_year: Bools, day_first: bool) -> tuple[str, Ints]:
    """The order that gives most dates, with the days closest together; and the cells that a tie leaves in doubt."""

    def badness(order: str) -> tuple[int, int]:
        days = np.unique(readings[order][readings[order] != NO_TIME])
        return int((readings[order] == NO_TIME).sum()), int((np.diff(days) > 1).sum())

    scores = {order: badness(order) for order in readings}
    mark = marks[int((readings["dmy"] != readings["mdy"]).argmax())].as_py() if len(marks) else ""
    best = [order for order in readings if scores[order] == min(scores.values())]
    if mark == "." and scores["dmy"][0] == scores[best[0]][0]:  # nobody writes the month first with dots
        best = ["dmy"]
    if "dmy" in best and (day_first or (mark == "-" and long_year.any())):
        best = ["dmy"]
    return best[0], np.flatnonzero(np.ptp([readings[order] for order in best], axis=0))


def counted_as_text(cells: Cells) -> Cells | None:
    """Unix times, or a spreadsheet's day numbers, written as dates. None if the cells are neither."""
    numeric = matches(cells, r"^\d{5,13}([.,]\d+)?$")
    if 2 * numeric.sum() <= len(cells):
        return None
    if matches(cells, r"^(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}$").sum() == numeric.sum():
        return cells
    numbers = pc.if_else(numeric, pc.replace_substring(cells, ",", "."), "0").cast(pa.float64()).to_numpy()
    typical = float(np.median(numbers[numeric]))
    if 20_000 < typical < 80_000:
        seconds, suffix = np.round((numbers - _EXCEL_DAYS_TO_1970) * 1440) * 60, ""
    elif 3e8 < typical < 5e9 or 3e11 < typical < 5e12:
        seconds, suffix = numbers / (1 if typical < 5e9 else 1000), "Z"
    else:
        return None
    times = pa.array(np.clip(seconds, -5e9, 1e10).astype("datetime64[s]")).cast(pa.string())
    return pc.if_else(numeric, pc.binary_join_element_wise(times, suffix, ""), cells)
