"""Finds a table's time column and its zone, and says when each row begins."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from environment.data.kinds import CELL, WORD
from environment.data.tables import zones
from environment.data.tables.cells import Cells, Table, filled, matches, quoted, respelt, says
from environment.data.tables.header import undated_error
from environment.data.tables.stamps import Stamps, counted_as_text, read_stamps
from environment.data.tables.zones import DAY_S, HOUR_S, NO_TIME, parse_zone, zone_in
from environment.schema.errors import InputError
from environment.units import Bools, Ints

_CLOCK = r"^\d{1,2}([:.]\d\d(:\d\d(\.\d+)?)?\s?([ap]m|z)?)?(\D{1,3}\d{1,2}([:.]\d\d)?)?$"
_MIDNIGHT = r"[T ]00:00(:00(\.0+)?)?$"


class SkippedHourError(InputError):
    """A value stands in the hour that the zone's clocks skip."""


@dataclass(frozen=True)
class TimeColumn:
    columns: tuple[int, ...]
    heading: str
    cells: Cells
    """The date and the time of day, joined."""


@dataclass(frozen=True)
class Times:
    """The rows of a table that are data, and their times."""

    table: Table
    stamps: Stamps
    column: TimeColumn
    marks_end: bool = False
    zone: str = ""
    lengths_s: Ints | None = None
    """How long each row lasts, if the table says."""

    def rows(self, rows: Ints) -> "Times":
        column = replace(self.column, cells=self.column.cells.take(rows))
        lengths_s = None if self.lengths_s is None else self.lengths_s[rows]
        return replace(self, table=self.table.rows(rows), stamps=self.stamps[rows], column=column, lengths_s=lengths_s)

    @cached_property
    def wall(self) -> Ints:
        """What the file's clock shows when each row begins. An end follows the nearer of the steps before it."""
        times, places = np.unique(self.stamps.wall, return_inverse=True)
        steps = np.pad(np.minimum(np.diff(times), HOUR_S) if len(times) > 1 else [HOUR_S], (2, 1), "edge")
        lengths_s = np.minimum(steps[1:-1], np.maximum(steps[:-2], steps[2:]))
        return np.asarray(self.stamps.wall - lengths_s[places] * self.marks_end)

    def utc(self, has_value: Bools) -> Ints:
        """When each row begins. An empty row in the hour that spring skips gets NO_TIME."""
        stamps, exact = self.stamps, self.stamps.offsets_s != NO_TIME
        utc: Ints = self.wall - np.where(exact, stamps.offsets_s, 0)
        if exact.all() or (self.zone == "UTC" and not exact.any()):
            return zones.with_late_utc(utc)
        clock = parse_zone(self.zone)
        utc[~exact] = zones.rows_to_utc(self.wall[~exact], clock)
        skipped = (utc == NO_TIME) & has_value
        if stamps.bare_hours and self.marks_end and (skipped | (has_value & (stamps.seconds > DAY_S))).any():
            return zones.to_utc(stamps.days * DAY_S, clock) + stamps.seconds - HOUR_S  # from 1 to 23, 24 or 25
        if not self.marks_end:
            utc = zones.with_counted_days(utc, self.wall, stamps.days, clock, skipped | (stamps.seconds >= DAY_S))
        for row in np.flatnonzero((utc == NO_TIME) & has_value):
            shown = zones.zone_shown(self.wall, self.zone)
            other = shown or zones.winter_offset(self.zone)
            why = f"Its clock changes are those of {shown}, so" if shown else "If the times never follow summer time,"
            helps = other != self.zone and self.zone_of(other, self.zone) == other
            raise SkippedHourError(
                f"{self.table.place(row)}: {self.column.cells[row].as_py()!r} does not exist in {self.zone}, where "
                "clocks skip that hour. If the row is only a placeholder, remove it."
                + f' {why} set `timezone` = "{other}".'
                * helps
            )
        return utc

    def zone_of(self, given: str | None, local_zone: str) -> str | None:
        """One that the file states, else the user's, else the publisher's habit. None if there is none of them."""
        table, heading = self.table, self.column.heading
        if (self.stamps.offsets_s != NO_TIME).all():
            return "UTC" if not self.stamps.offsets_s.any() else "the offsets in the file"
        listed = [zone_in(text) for n in table.headed(WORD.zone)[:1] for text in table.labels(n)[:10]]
        in_column = listed[0] if len({name and parse_zone(name) for name in listed}) == 1 else None
        stated = zone_in(heading) or zone_in(self.column.cells[0].as_py()) or in_column or _title_zone(table, heading)
        # A bare CET may mean winter time all year.
        if stated and (stated, str(given and parse_zone(given))) not in (("CET", "UTC+01:00"), ("EET", "UTC+02:00")):
            return stated
        local = table.layout.get("local_zone", local_zone) if says(heading, WORD.local_time) else None
        return given or table.layout.get("usual_zone") or local


def _title_zone(table: Table, heading: str) -> str | None:
    titles = "\n".join(table.preamble)
    # Open-Meteo names a zone with summer time, but keeps one offset all through the file.
    if found := re.search(r"(?im)^utc.offset.seconds (-?)(\d{1,5})(?:[.,]0+)?$", titles):
        return "{}{:02}:{:02}".format(found[1] or "+", *divmod(int(found[2]) // 60, 60))
    if found := re.search(rf"(?i)\b{re.escape(heading)} in (\S+)", titles):
        return zone_in(found[1])
    about_time = (text for text in table.preamble if says(text, WORD.about_time))
    named = {zone_in(text) for text in about_time if not says(text, WORD.bookkeeping, "local time")} - {None}
    return named.pop() if len(named) == 1 else None


def time_columns(table: Table) -> list[TimeColumn]:
    """Each way in which the table gives a time, from left to right. It must have one."""
    dates, split = [], [n for part in (WORD.year, WORD.month, WORD.day) for n in table.headed(part)[:1]]
    if len(split) == 3 and matches(table.sample(split[2]), r"^\d\d?([.,]0+)?$").any():
        cells = pc.binary_join_element_wise(*(respelt(table.columns[n], (r"[.,]0+$", "")) for n in split), "-")
        dates.append(TimeColumn(tuple(split), ", ".join(table.headings[n] for n in split), cells))
    for n in table.headed():
        if len(sample := table.sample(n)) and 2 * matches(sample, CELL.date).sum() >= len(sample):
            dates.append(TimeColumn((n,), table.headings[n], table.columns[n]))
        elif says(table.headings[n], WORD.counted_time) and (cells := counted_as_text(table.columns[n])) is not None:
            dates.append(TimeColumn((n,), table.headings[n], cells))
    if not dates:
        raise undated_error([table])
    clocks = [n for n in table.headed() if not any(n in date.columns for date in dates) and _is_clock(table, n)]
    return [_with_clock(table, date, clocks) for date in dates]


def _is_clock(table: Table, column: int) -> bool:
    if not len(sample := table.sample(column)) or 2 * matches(sample, _CLOCK).sum() <= len(sample):
        return False
    return says(table.headings[column], WORD.clock) or 2 * matches(sample, CELL.number).sum() < len(sample)


def _with_clock(table: Table, date: TimeColumn, clocks: list[int]) -> TimeColumn:
    """Join a column of bare dates with the nearest time of day, to its right if there is one."""
    if not clocks or matches(date.cells[:5], r"^\d{8}[T :]?\d{4}").any():
        return date
    if (matches(date.cells, r"\d[t ,/]+(\D{2,4} )?\d{1,2}[:.]\d\d") & ~matches(date.cells, _MIDNIGHT)).any():
        return date
    used = [min(clocks, key=lambda n: (n < date.columns[0], abs(n - date.columns[0])))]
    days, hours = respelt(date.cells, (_MIDNIGHT, "")), table.columns[used[0]]
    # A merged cell leaves the date in the day's first row only.
    carried = pc.fill_null_forward(pc.if_else(filled(days), days, pa.scalar(None, pa.string()))).fill_null("")
    cells = pc.binary_join_element_wise(pc.if_else(matches(hours, _CLOCK), carried, days), hours, " ")
    if matches(table.sample(used[0]), r"^\d+$").all() and (minutes := table.headed(WORD.minute)[:1]):
        cells = pc.binary_join_element_wise(cells, pc.utf8_lpad(table.columns[minutes[0]], 2, "0"), ":")
        used += minutes
    heading = ", ".join(filter(None, (date.heading, table.headings[used[0]])))
    return TimeColumn((*date.columns, *used), heading, pc.utf8_trim_whitespace(cells))


def untimed_columns(table: Table) -> list[int]:
    """All columns that do not say when."""
    timed = {n for column in time_columns(table) for n in column.columns}
    return [n for n, heading in enumerate(table.headings) if n not in timed and not says(heading, WORD.part_of_time)]


def chosen_time_column(table: Table, heading: str | None, key: str = "time_column") -> TimeColumn:
    """The one that the user names. Else a start before an end, and UTC before any other zone."""
    found = time_columns(table)
    if heading:
        found = [column for column in found if table.named(heading, key)[0] in column.columns]
    if len(found) == 1:
        return found[0]
    most = max((len(column.cells.unique()) for column in found), default=0)

    def rank(column: TimeColumn) -> tuple[bool, ...]:
        text, zone = column.heading, zone_in(column.heading)
        is_aside = says(text, WORD.bookkeeping), 2 * len(column.cells.unique()) <= most
        is_exact = zone == "UTC" or matches(column.cells[:5], r"\dz$|\+\d\d:?\d\d$").any()
        return *is_aside, says(text, WORD.end), not is_exact, says(text, WORD.local_time), not zone

    ranks = list(map(rank, found))
    best = [column for column, own in zip(found, ranks, strict=True) if own == min(ranks)]
    best = [column for column in best if says(column.heading, WORD.start)] or best
    walls = np.array([read_stamps(column.cells, None, table.place, day_first=True).wall for column in best])
    # Ends, or the same times by another clock, are no other reading.
    if not best or np.ptp(walls[:, (walls != NO_TIME).all(axis=0)], axis=0).max(initial=0) > 3 * HOUR_S:
        options = quoted(table.heading(column.columns[0]) for column in best or time_columns(table))
        raise InputError(
            f"it is not clear which column says when a row's value holds. Set `{key}` to one of {options}."
        )
    return best[0]


def read_times(table: Table, column: TimeColumn, order: str | None, values: list[int], notices: list[str]) -> Times:
    """Leave out sum rows, remarks and repeated headers. Any other row with a value must have a time."""
    stamps = read_stamps(column.cells, order, table.place, table.layout.get("day_first", False))
    kept = stamps.valid & (stamps.timed | ~stamps.timed.any() | (len(column.columns) == 1))
    if not stamps.timed.any() and kept.any():
        raise InputError(
            f"'{column.heading}' has dates but no time of day, so the data is coarser than an hour. Give hourly data."
        )
    times = Times(table, stamps, column)
    if not kept.all():
        rows = np.flatnonzero(~kept)
        others, texts = table.rows(rows), column.cells.take(rows)
        is_value = np.any([matches(others.columns[n], CELL.number) for n in values], axis=0)
        is_value &= ~np.any([matches(cells, CELL.sum_row) for cells in others.columns[:8]], axis=0)
        is_heading = [text in table.headings[values[0]] for text in others.columns[values[0]].to_pylist()]
        is_footer = (rows > np.flatnonzero(kept).max(initial=len(kept) * (not kept.any()))) & ~matches(texts, r"\d")
        wrong = is_value & ~is_footer & ~(matches(texts, r"^\D+$") & is_heading)
        if wrong.any() or not kept.any():
            place, text = others.place(wrong.argmax()), texts[int(wrong.argmax())].as_py()
            raise InputError(f"{place}: {text[:50]!r} is not a time. Write it as 2021-01-31 23:00.")
        footers = np.flatnonzero(is_value & is_footer)[:1]
        notices += [f"{others.place(row)} has no time, and was taken for a sum row." for row in footers]
        times = times.rows(np.flatnonzero(kept))
    counts_from_one = bool(times.stamps.seconds.min() > 0 and times.stamps.seconds.max() >= DAY_S)
    return replace(times, marks_end=says(column.heading, WORD.end) or counts_from_one)
