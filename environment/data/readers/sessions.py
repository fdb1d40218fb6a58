"""Charging sessions: who plugged in when, for how long, and how much they took."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from environment.data.kinds import (
    CHARGE_END_HEADING,
    DURATION_HEADING,
    METER_HEADING,
    NOT_A_METER,
    PLUG_OUT_HEADING,
    USER_HEADINGS,
)
from environment.data.readers.opening import check_possible, held_notices, remembered, tables_of, unit_texts
from environment.data.readers.units import currency_in, power_in, power_unit
from environment.data.sources import Source
from environment.data.tables.cells import quoted, says
from environment.data.tables.numbers import holds_numbers, is_missing, read_numbers
from environment.data.tables.stamps import read_stamps
from environment.data.tables.table import Table
from environment.data.tables.times import TimeColumn, Times, read_times, time_columns, utc_of, zone_of
from environment.data.tables.zones import HOUR_S, NO_TIME, parse_zone, wall_clock
from environment.schema.errors import InputError, blaming
from environment.schema.settings import key
from environment.units import KWH_PER_MWH, Floats, Ints

_POSSIBLE_KWH = (0.0, 1000.0)
_LONGEST_STAY_H = 24 * 366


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
    sessions = remembered(source, ("sessions", area_zone), lambda: _read(source, area_zone))
    return replace(sessions, energy_kwh=source.scale * sessions.energy_kwh)


def _read(source: SessionSource, area_zone: str) -> Sessions:
    notices, frames = held_notices(source), []
    for label, table in tables_of(source):
        with blaming(label):
            frames.append(_sessions_in(table, source, area_zone, notices))
    every = pd.concat(frames, ignore_index=True)
    whole = every.dropna().drop_duplicates().sort_values(["user", "start_h"])
    if whole.empty:
        raise InputError(f"{source.label}: no session has a start, an end and an energy. Check the columns.")
    if left_out := len(every) - len(whole):
        notices.append(
            f"{left_out} of {len(every)} sessions lack an end or an energy, or stand twice, and were left out."
        )
    user, users = pd.factorize(whole["user"])
    start_h, end_h, energy_kwh = (whole[name].to_numpy() for name in ("start_h", "end_h", "energy_kwh"))
    overlaps = (np.diff(user) == 0) & (start_h[1:] < end_h[:-1] - 1)
    if overlaps.sum() > 0.25 * len(whole):
        raise InputError(f"{source.label}: many sessions overlap, so they are not one car's. Set `user_column`.")
    return Sessions(
        tuple(users), user.astype(np.int64), start_h, end_h, energy_kwh, tuple(dict.fromkeys(filter(None, notices)))
    )


def _sessions_in(table: Table, source: SessionSource, area_zone: str, notices: list[str]) -> pd.DataFrame:
    energy = _energy_column(table, source.column)
    times = read_times(table, _start_column(table, source.start_column), source.date_order, [energy])
    table = times.table
    unit = power_unit(unit_texts(table, energy, source.unit), "kWh")
    if not unit.is_energy:
        raise InputError(f"'{table.heading(energy)}' is a power. Set `column` to the energy of each session.")
    factor = unit.factor * KWH_PER_MWH
    energy_kwh = read_numbers(table, energy, source.decimal, _POSSIBLE_KWH[1] / factor) * factor
    check_possible(table, energy, energy_kwh, _POSSIBLE_KWH, "kWh")
    start_h = _local_hours(times, source, area_zone)
    end_h = _end_hours(times, start_h, source, area_zone)
    # A stay over autumn's repeated hour may seem to end up to an hour before it began.
    if (wrong := (end_h < start_h - 1) | (end_h > start_h + _LONGEST_STAY_H)).any():
        raise InputError(
            f"{table.place(int(wrong.argmax()))}: the session ends before it starts, or a year after. Mend it."
        )
    user = _user_column(table, source.user_column)
    notices += [*table.notices, *times.notices, unit.notice]
    notices += (
        [] if user is not None else ["no column names the user, so each file is one car's. `user_column` sets one."]
    )
    users = table.name if user is None else table.columns[user].to_pylist()
    return pd.DataFrame(
        {"user": users, "start_h": start_h, "end_h": np.maximum(end_h, start_h), "energy_kwh": energy_kwh}
    )


def _local_hours(times: Times, source: SessionSource, area_zone: str) -> Floats:
    zone, _ = zone_of(times, source.timezone, area_zone)
    if zone in (None, area_zone):
        return times.stamps.wall / HOUR_S
    utc = utc_of(times, str(zone), np.ones(len(times.table.lines), bool), marks_end=False)
    return wall_clock(utc, parse_zone(area_zone)) / HOUR_S


def _end_hours(times: Times, start_h: Floats, source: SessionSource, area_zone: str) -> Floats:
    table = times.table
    later = [column for column in time_columns(table) if column.columns != times.column.columns]
    durations = [n for n, heading in enumerate(table.headings) if says(heading, DURATION_HEADING)]
    if source.end_column:
        durations = table.named(source.end_column, "end_column")
        later = [column for column in later if durations[0] in column.columns]
    else:
        later = [column for column in later if says(column.heading, PLUG_OUT_HEADING)]
        later.sort(key=lambda column: says(column.heading, CHARGE_END_HEADING))
    if later:
        stamps = read_stamps(later[0].cells, source.date_order or times.stamps.order, table.place)
        if (wrong := ~stamps.valid & ~is_missing(table.columns[later[0].columns[0]])).any():
            raise InputError(
                f"{table.place(int(wrong.argmax()))}: '{later[0].heading}' is not a time. Mend or empty it."
            )
        ends = Times(table, stamps, later[0], False, ()).rows(np.flatnonzero(stamps.wall != NO_TIME))
        end_h = np.full(len(start_h), np.nan)
        end_h[stamps.valid] = _local_hours(ends, source, area_zone)
        return end_h
    if len(durations) != 1:
        raise InputError(f"it is not clear when sessions end. Set `end_column` to one of {quoted(table.headings, 30)}.")
    heading = table.heading(durations[0])
    units = {r"\b(h|hrs?|hours?|timer|timmar)\b": 1, r"\bmin": 60, r"\b(s|secs?|seconds?)\b": 3600}
    if not (per_hour := next((count for pattern, count in units.items() if says(heading, pattern)), None)):
        raise InputError(f"'{heading}' states no unit. Add hours, minutes or seconds to the heading.")
    return start_h + read_numbers(table, durations[0], source.decimal, _LONGEST_STAY_H * per_hour) / per_hour


def _start_column(table: Table, heading: str | None) -> TimeColumn:
    found = time_columns(table)
    if heading:
        named = table.named(heading, "start_column")[0]
        found = [column for column in found if named in column.columns]
    else:
        found = [column for column in found if not says(column.heading, f"{PLUG_OUT_HEADING}|{CHARGE_END_HEADING}")]
        found.sort(key=lambda column: not says(column.heading, "start|plug in|connect|arriv"))
    if not found:
        raise InputError(
            f"it is not clear when sessions start. Set `start_column` to one of {quoted(table.headings, 30)}."
        )
    return found[0]


def _energy_column(table: Table, heading: str | None) -> int:
    if heading:
        return table.named(heading, "column")[0]
    numeric = [n for n, text in enumerate(table.headings) if not says(text, NOT_A_METER) and not currency_in(text)]
    numeric = [n for n in numeric if holds_numbers(table, n)]
    found = [n for n in numeric if (power_in(table.headings[n]) or (0, 0, False))[2]]
    found = found or [n for n in numeric if says(table.headings[n], METER_HEADING)]
    if len(found) != 1:
        raise InputError(
            f"it is not clear which column holds the energy. Set `column` to one of {quoted(table.headings, 30)}."
        )
    return found[0]


def _user_column(table: Table, heading: str | None) -> int | None:
    if heading:
        return table.named(heading, "user_column")[0]
    return next((n for pattern in USER_HEADINGS for n, text in enumerate(table.headings) if says(text, pattern)), None)
