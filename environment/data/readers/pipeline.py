"""The way of every source, be it of a series, meters or sessions: from files to checked values at their times."""

import re
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from environment.data.kinds import CELL, WORD
from environment.data.readers.hourly import Samples, first_conflict, in_order
from environment.data.sources import Source, TimedSource, paths_of
from environment.data.tables import zones
from environment.data.tables.cells import BadNumberError, NoRowsError, Table, distinct, has_value, matches, quoted, says
from environment.data.tables.files import frame_cells
from environment.data.tables.header import read_table, version_of, with_header
from environment.data.tables.stamps import read_stamps
from environment.data.tables.times import Times, chosen_time_column, read_times, time_columns
from environment.data.tables.zones import DAY_S, HOUR_S, NO_TIME, parse_zone
from environment.schema.errors import InputError, blaming
from environment.units import Bools, Floats, Ints
from environment.wording import counted

T = TypeVar("T")
REMEMBERED: OrderedDict[tuple[Any, ...], Any] = OrderedDict()
_MOST_REMEMBERED = 64
_DURATION = r"^P(T?)(\d{1,4})([MHDWY])$"
_FILLER = r"^-?(0*([.,]0*)?(e[-+]?0+)?|9{3,}([.,][09]*)?)$"


def remembered(source: Source, purpose: tuple[Any, ...], read: Callable[[], T]) -> T:
    """The result of `read`, kept until a file's size or time changes. A run and its baseline read the same files."""
    key = (purpose, repr(source), *map(version_of, paths_of(source)))
    result: T = REMEMBERED.pop(key) if key in REMEMBERED else read()
    REMEMBERED[key] = result
    if len(REMEMBERED) > _MOST_REMEMBERED:
        REMEMBERED.popitem(last=False)
    return result


def each_file(source: Source, read: Callable[[Table], T], notices: list[str]) -> dict[str, T]:
    """What `read` makes of each file's rows that `where` asks for. Replies without data are passed over."""
    found, empty = {}, []
    for file in [source.held] if source.held else paths_of(source):
        try:
            with blaming(file):
                table = (
                    with_header(frame_cells(file.frame)) if isinstance(file, str) else read_table(file, source.sheet)
                )
                if table is None:
                    raise InputError("it has no times. Give it a DatetimeIndex.")
                notices += table.notices
                found[str(file)] = read(_rows_wanted(table, source))
        except NoRowsError as error:
            empty.append(error)
    if not found:
        raise empty[0]
    notices += ["it was given from Python, so scenario.toml alone does not repeat this run."] * bool(source.held)
    return found


def _rows_wanted(table: Table, source: Source) -> Table:
    # An unquoted decimal comma in a comma-separated file splits a number in two, and the first half looks right.
    width = max((n + 1 for n, heading in enumerate(table.headings) if heading), default=len(table.columns))
    for extra in table.columns[width : width + 1] if table.delimiter == "," else ():
        for row in np.flatnonzero(matches(extra, r"^\d+(\.\d+)?$")):
            raise InputError(
                f"{table.place(row)} has more cells than the header. If commas also mark decimals or thousands, save "
                "the file with semicolons, or with the numbers in quotes."
            )
    for heading, value in (source.where or {}).items():
        texts, codes = distinct(table.columns[table.named(heading, "where")[0]])
        if not (hits := np.array([text.casefold() == str(value).casefold() for text in texts.to_pylist()])).any():
            raise InputError(f"no row has {heading} = {value}. Set `where` to one of {quoted(texts.to_pylist())}.")
        table = table.rows(hits[codes])
    return table


def zoned(times: Times, given: str | None, local_zone: str, assumed: str | None, notices: list[str]) -> Times:
    """With the zone of the file or the user. If there is none, it is `assumed`, or else the file is refused."""
    zone = times.zone_of(given, local_zone)
    if zone is None and assumed is None:
        shown, offset = zones.zone_shown(times.wall, local_zone), zones.winter_offset(local_zone)
        advice = f'Set `timezone`: a name such as "{local_zone}" if they follow summer time, else "UTC" or "{offset}".'
        by_changes = f'Their clock changes are those of {shown}, so set `timezone` = "{shown}".'
        raise InputError(f"the times state no zone. {by_changes if shown else advice}")
    if zone is None:
        notices.append(f"the times state no zone, and were read as {assumed}. `timezone` sets another.")
    elif given and (times.stamps.offsets_s == NO_TIME).any() and parse_zone(given) != parse_zone(zone):
        notices.append(f"the file states that its times are in {zone}, so `timezone` = {given} was not used.")
    return replace(times, zone=str(zone or assumed))


def intervals(table: Table, source: TimedSource, columns: list[int], notices: list[str]) -> Times:
    """The rows that are an interval's, with their lengths. The few that total a day or a month are left out."""
    times = read_times(table, chosen_time_column(table, source.time_column), source.date_order, columns, notices)
    marks_end = times.marks_end or says(table.headings[columns[0]], table.layout.get("marks_end", ""))
    notices += ["each time was taken as the end of its interval. `time_marks` sets that."] * (
        marks_end and not source.time_marks
    )
    stamps, table, lengths_s = times.stamps, times.table, _lengths_s(times)
    times = replace(times, marks_end=source.time_marks == "end" if source.time_marks else marks_end)
    # A total has a type that is a period, or only a date where the day's first hour has a row of its own.
    long = ~stamps.timed & np.isin(stamps.days, stamps.days[stamps.timed & (stamps.seconds == 0)])
    for n in table.headed(WORD.resolution):
        long |= matches(table.columns[n], CELL.period)
    long &= 10 * long.sum() < len(long)
    if lengths_s is not None and (lengths_s > 2 * HOUR_S).mean() < 0.5:  # by the clock, an hour in spring lasts two
        long |= lengths_s > 2 * HOUR_S
        times = replace(times, lengths_s=np.where(lengths_s % HOUR_S, lengths_s % HOUR_S, HOUR_S))
    if not long.any():
        return times
    rows, first = counted(long.sum(), "row"), table.place(long.argmax())
    notices.append(f"{rows} covered more than an hour, such as {first}, and such totals are left out.")
    return times.rows(np.flatnonzero(~long))


def _lengths_s(times: Times) -> Ints | None:
    """By a column of ISO 8601 durations, or else of ends. Zero where a row does not say."""
    table, start = times.table, times.column.heading
    for n in (n for n in table.headed() if re.match(_DURATION, table.cell(n, 0).upper())):
        texts, codes = distinct(table.columns[n])
        found, units_s = [re.match(_DURATION, text.upper()) for text in texts.to_pylist()], {"TM": 60, "TH": HOUR_S}
        return np.array([int(f[2]) * units_s.get(f[1] + f[3], DAY_S) if f else 0 for f in found])[codes]
    for end in time_columns(table) if not says(start, WORD.end) else ():
        if says(end.heading, WORD.end) and zones.zone_in(end.heading) == zones.zone_in(start):
            ends = read_stamps(end.cells, times.stamps.order, table.place)
            return np.where(ends.valid, ends.wall, times.stamps.wall) - times.stamps.wall
    return None


def without_placeholders(times: Times, columns: list[int], notices: list[str], zero_is_a_value: bool = False) -> Times:
    """Some publishers keep a row for the hour that spring skips, so that every day has 24.

    It is left out if it holds a filler that is rare elsewhere, or if autumn proves the zone right. Any other value
    there may mean that the times have no summer time, and is left to be refused.
    """
    if (times.stamps.offsets_s != NO_TIME).any():
        return times
    wall, clock = times.wall, parse_zone(times.zone)
    # A day that ends at 22 is numbered straight through, and its hour 02 is real.
    is_whole = np.isin(wall // DAY_S, wall[wall % DAY_S >= 23 * HOUR_S] // DAY_S) | (wall.max() - wall < 19 * HOUR_S)
    if not (skipped := is_whole & (zones.to_utc(wall, clock) == NO_TIME)).any() or skipped.all():
        return times
    given = np.array([has_value(times.table.columns[n]) for n in columns])
    fillers = np.array([matches(times.table.columns[n], _FILLER) for n in columns]) & given
    homes = given[:, skipped].sum() / len(np.unique(wall[skipped]))
    chance = (fillers[:, ~skipped].sum() / max(given[:, ~skipped].sum(), 1)) ** homes
    is_filler = (fillers == given)[:, skipped].all() and chance < 0.05 and not zero_is_a_value
    if not homes or not (is_filler or zones.repeats_autumn_hour(wall, clock)):
        return times
    place, time = times.table.place(skipped.argmax()), times.column.cells[int(skipped.argmax())].as_py()
    notices.append(f"{place}: {time!r} does not exist in {times.zone}, so its value was left out as a placeholder.")
    return times.rows(np.flatnonzero(~skipped))


def check_possible(table: Table, column: int, values: Floats, limits: tuple[float, float], unit: str) -> None:
    low, high = limits
    for row in np.flatnonzero((values < low - 1e-9) | (values > high + 1e-9)):
        raise BadNumberError(
            f"{table.place(row)}: {table.cell(column, row)} under '{table.heading(column)}' is impossible: it gives "
            f"{values[row]:,.6g} {unit}, outside {low:,g} to {high:,g}. Mend the cell, or set `unit` or `column`."
        )


def once_each(samples: Samples, times: Times, column: int, are_homes: bool = False) -> Samples:
    """The rows in order of time. A time may stand twice only with the same value."""
    table, rows = times.table, np.flatnonzero((samples.utc != NO_TIME) & ~_doubled(samples, times.lengths_s))
    if not (conflict := first_conflict(samples[rows])):
        return in_order(samples[rows])
    one, other = rows[list(conflict)]
    shown, mend = zones.zone_shown(times.wall, "UTC"), "Remove the row that is wrong."
    differing = [n for n in table.headed() if n != column and table.cell(n, one) != table.cell(n, other)]
    for n in sorted(differing, key=table.holds_numbers, reverse=True):
        texts, codes = distinct(table.columns[n])
        if len(texts) <= max(len(codes) / 4, 20) and not matches(texts[:1], CELL.date).any():
            heading, usual = table.heading(n), texts[int(np.bincount(codes).argmax())].as_py()
            mend = f'Choose among {quoted(texts.to_pylist(), 6)} with such as `where` = {{ "{heading}" = "{usual}" }}.'
            mend += f' If each is a home, set `id_column` = "{heading}".' * are_homes
    if not differing and shown and times.zone_of(shown, shown) == shown != times.zone:
        mend = f'The clock was set back then, so set `timezone` = "{shown}".'
    raise InputError(
        f"{table.place(one)} and {table.place(other)} conflict: they give {times.column.cells[one].as_py()} "
        f"both {table.cell(column, one)} and {table.cell(column, other)}. {mend}"
    )


def _doubled(samples: Samples, lengths_s: Ints | None) -> Bools:
    """Where an hour stands both whole and in parts: the whole if its parts bear it out, the parts if some lack."""
    if lengths_s is None or (lengths_s == HOUR_S).all() or (lengths_s < HOUR_S).all():
        return np.zeros(len(samples.utc), bool)
    is_whole, known = lengths_s == HOUR_S, np.isfinite(samples.values) & (samples.utc != NO_TIME)
    hour = samples.utc // HOUR_S
    parts = pd.DataFrame({"utc": samples.utc, "value": samples.values, "s": lengths_s}, hour)[known & ~is_whole]
    parts = parts.drop_duplicates("utc").groupby(level=0).agg({"s": ["sum"], "value": ["sum", "mean"]})
    covered_s, *wholes = parts.reindex(hour).to_numpy().T
    agrees, is_complete = np.isclose(samples.values, wholes, 0.01, 0.01).any(axis=0), covered_s >= HOUR_S
    return np.asarray(np.where(is_whole, is_complete & agrees, np.isin(hour, hour[known & is_whole]) & ~is_complete))


def merged(files: dict[str, Samples]) -> Samples:
    """The hours of several files. Where they overlap they must agree."""
    whole = Samples(*(np.concatenate([getattr(each, name) for each in files.values()]) for name in ("utc", "values")))
    if conflict := first_conflict(whole):
        origin = np.repeat(list(files), [len(each.utc) for each in files.values()])
        one, other = (f"{origin[n]} gives {whole.values[n]:g}" for n in conflict)
        when = zones.time_text(whole.utc[conflict[0]])
        raise InputError(f"two files conflict at {when} UTC. {one}, and {other}. Leave one of them out.")
    return in_order(whole)
