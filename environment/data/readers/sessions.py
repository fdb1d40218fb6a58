"""Charging sessions: who plugged in when, for how long, and how much they took."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from environment.data.kinds import WORD
from environment.data.readers import pipeline
from environment.data.readers.units import currency_in, power_in, power_unit, unit_texts
from environment.data.sources import Source
from environment.data.tables.cells import Table, as_names, has_value, quoted, says
from environment.data.tables.stamps import read_stamps
from environment.data.tables.times import Times, chosen_time_column, read_times, time_columns
from environment.data.tables.zones import HOUR_S, parse_zone, wall_clock
from environment.schema.errors import InputError
from environment.schema.settings import key
from environment.units import KWH_PER_MWH, Floats, Ints

_MOST_KWH, _LONGEST_STAY_H = 1000.0, 24 * 366
_AN_HOUR = {r"\b(h|hrs?|hours?|timer|timmar)\b": 1, r"\bmin": 60, r"\b(s|secs?|seconds?)\b": 3600}


class SessionSource(Source):
    """Charging sessions, one in each row. `column` is the energy. A bare path stands for `{ file = path }`."""

    user_column: str | None = key(None, "The column that says whose session it is. Found by its meaning if left out.")
    start_column: str | None = key(None, "When the car was plugged in. Found by its meaning if left out.")
    end_column: str | None = key(None, "When it was unplugged, or for how long it stayed. Likewise.")
    scale: float = key(1.0, "A factor on each session's energy.", ge=0, le=100)


@dataclass(frozen=True)
class Sessions:
    """In order of user and time. Times are hours since 1970 by the local clock."""

    users: tuple[str, ...]
    user: Ints
    start_h: Floats
    end_h: Floats
    energy_kwh: Floats
    """As the charger metered it."""
    notices: tuple[str, ...]


def read_sessions(source: SessionSource, area_zone: str) -> Sessions:
    """Times that state no zone are taken as the users' own clock."""
    return pipeline.remembered(source, ("sessions", area_zone), lambda: _read(source, area_zone))


def _read(source: SessionSource, area_zone: str) -> Sessions:
    notices: list[str] = []
    every = pd.concat(pipeline.each_file(source, lambda t: _sessions_in(t, source, area_zone, notices), notices))
    whole = every.dropna().drop_duplicates().sort_values(["user", "start_h"])
    if whole.empty:
        raise InputError(f"{source.label}: no session has a user, a start, an end and an energy. Check the columns.")
    nameless = int(every["user"].isna().sum())
    lacking = {"have no user": nameless, "lack an end or an energy, or stand twice": len(every) - len(whole) - nameless}
    notices += [
        f"{count} of {len(every)} sessions {why}, and were left out." for why, count in lacking.items() if count
    ]
    user, users = pd.factorize(whole["user"])
    start_h, end_h, energy_kwh = (whole[name].to_numpy() for name in ("start_h", "end_h", "energy_kwh"))
    if ((np.diff(user) == 0) & (start_h[1:] < end_h[:-1] - 1)).sum() > 0.25 * len(whole):
        raise InputError(f"{source.label}: many sessions overlap, so they are not one car's. Set `user_column`.")
    return Sessions(tuple(users), user, start_h, end_h, source.scale * energy_kwh, tuple(dict.fromkeys(notices)))


def _unclear(table: Table, what: str, key: str) -> InputError:
    return InputError(f"it is not clear {what}. Set `{key}` to one of {quoted(table.headings, 30)}.")


def _sessions_in(table: Table, source: SessionSource, area_zone: str, notices: list[str]) -> pd.DataFrame:
    energy = table.named(source.column, "column")[0] if source.column else _energy_column(table)
    starts = [each for each in time_columns(table) if not says(each.heading, WORD.plug_out, WORD.charge_end)]
    starts.sort(key=lambda column: not says(column.heading, WORD.plug_in))
    if source.start_column:
        starts = [chosen_time_column(table, source.start_column, "start_column")]
    if not starts:
        raise _unclear(table, "when sessions start", "start_column")
    times = read_times(table, starts[0], source.date_order, [energy], notices)
    table, unit = times.table, power_unit(unit_texts(times.table, energy, source.unit), "kWh", notices)
    if not unit.is_energy:
        raise InputError(f"'{table.heading(energy)}' is a power. Set `column` to the energy of each session.")
    factor = unit.factor * KWH_PER_MWH
    energy_kwh = table.numbers(energy, source.decimal, _MOST_KWH / factor) * factor
    pipeline.check_possible(table, energy, energy_kwh, (0, _MOST_KWH), "kWh")
    times = pipeline.zoned(times, source.timezone, area_zone, area_zone, notices)
    start_h = _local_hours(times, area_zone)
    end_h = _end_hours(times, start_h, source, area_zone)
    # A stay over autumn's repeated hour may seem to end up to an hour before it began.
    for row in np.flatnonzero((end_h < start_h - 1) | (end_h > start_h + _LONGEST_STAY_H)):
        raise InputError(f"{table.place(row)}: the session ends before it starts, or a year after. Mend it.")
    named = [n for pattern in (WORD.user, WORD.charger) for n in table.headed(pattern) if table.labels(n)]
    named = table.named(source.user_column, "user_column") if source.user_column else named
    users: str | pd.Series[str] = table.name
    if named:
        users = pd.Series(as_names(table.columns[named[0]]).to_pylist()).where(has_value(table.columns[named[0]]))
    else:
        notices.append("no column names the user, so each file is one car's. `user_column` sets one.")
    return pd.DataFrame(
        {"user": users, "start_h": start_h, "end_h": np.maximum(end_h, start_h), "energy_kwh": energy_kwh}
    )


def _energy_column(table: Table) -> int:
    """Not the readings of the charger's own meter."""
    texts = {n: text for n, text in enumerate(table.headings) if table.holds_numbers(n) and not currency_in(text)}
    texts = {n: text for n, text in texts.items() if not says(text, WORD.not_a_meter, WORD.register)}
    found = [n for n, text in texts.items() if (unit := power_in(text)) and unit.is_energy]
    if len(found := found or [n for n, text in texts.items() if says(text, WORD.use)]) != 1:
        raise _unclear(table, "which column holds the energy", "column")
    return found[0]


def _local_hours(times: Times, area_zone: str) -> Floats:
    if times.zone == area_zone:
        return times.stamps.wall / HOUR_S
    utc = replace(times, marks_end=False).utc(np.ones(len(times.table.lines), bool))
    return wall_clock(utc, parse_zone(area_zone)) / HOUR_S


def _end_hours(times: Times, start_h: Floats, source: SessionSource, area_zone: str) -> Floats:
    table, named = times.table, times.table.named(source.end_column, "end_column") if source.end_column else []
    ends = [each for each in time_columns(table) if each.columns != times.column.columns]
    ends = [each for each in ends if (named[0] in each.columns if named else says(each.heading, WORD.plug_out))]
    for column in sorted(ends, key=lambda each: says(each.heading, WORD.charge_end)):
        stamps, end_h = (
            read_stamps(column.cells, source.date_order or times.stamps.order, table.place),
            start_h * np.nan,
        )
        for row in np.flatnonzero(~stamps.valid & has_value(table.columns[column.columns[0]])):
            raise InputError(f"{table.place(row)}: '{column.heading}' is not a time. Mend or empty it.")
        if (own := Times(table, stamps, column).rows(np.flatnonzero(stamps.valid))).table.lines.size:
            assumed = times.zone if times.zone != "the offsets in the file" else area_zone
            end_h[stamps.valid] = _local_hours(pipeline.zoned(own, source.timezone, area_zone, assumed, []), area_zone)
        return end_h
    if len(durations := named or table.headed(WORD.duration)) != 1:
        raise _unclear(table, "when sessions end", "end_column")
    for count in (count for pattern, count in _AN_HOUR.items() if says(table.heading(durations[0]), pattern)):
        return start_h + table.numbers(durations[0], source.decimal, _LONGEST_STAY_H * count) / count
    raise InputError(f"'{table.heading(durations[0])}' states no unit. Add hours, minutes or seconds to the heading.")
