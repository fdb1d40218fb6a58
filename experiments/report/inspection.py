"""What is understood of a data file, for `flexflock data show`."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast, get_args

import numpy as np
import pandas as pd

from environment.areas import AREAS, MARKET_TIMEZONE
from environment.clock import HOUR, StepMinutes
from environment.data.dataset import QUARTERS, by_quarter
from environment.data.kinds import KINDS
from environment.data.readers.meters import MeterSource, read_meters
from environment.data.readers.series import read
from environment.data.readers.sessions import SessionSource, read_sessions
from environment.data.sources import SeriesSource
from environment.data.tables.cells import quoted
from environment.data.tables.zones import HOUR_S, as_index
from environment.schema.errors import InputError, suggest
from environment.schema.settings import checked
from environment.wording import counted

_OPTIONS = ("area", "column", "timezone", "exchange_rate")
_MOST_GAPS_SHOWN = 3


@dataclass(frozen=True)
class Inspection:
    name: str
    unit: str
    values: "pd.Series[float]"
    facts: dict[str, str]
    notices: tuple[str, ...]

    @property
    def step(self) -> str:
        """The spacing of its values, as pandas names it."""
        return "15min" if "Steps" in self.facts else "h"

    def csv(self) -> str:
        times = pd.DatetimeIndex(self.values.index)
        stamps = times.strftime("%Y-%m-%dT%H:%M:%S" + "Z" * bool(times.tz))
        return "time,value\n" + "".join(f"{t},{value:.10g}\n" for t, value in zip(stamps, self.values, strict=True))


def with_options(message: str) -> str:
    """A message about a scenario's keys, with the options that set them in a terminal."""
    keys = {*SeriesSource.model_fields, *MeterSource.model_fields, *SessionSource.model_fields}

    def with_option(found: re.Match[str]) -> str:
        name, value = found[1], found[2]
        if name not in keys:
            return found[0]
        given = value.strip('"') if value else "..."
        if name in _OPTIONS:
            return f"{found[0]} (--{name.replace('_', '-')}{f' {shlex.quote(given)}' * bool(value)})"
        return f"{found[0]} (--set {shlex.quote(f'{name}={given}')})"

    return re.sub(r'`(\w+)`(?: = ("[^"]*"|\{[^}]*\}|true|\d+))?', with_option, message)


def inspect(name: str, keys: Mapping[str, Any], area: str | None, step_minutes: int = 60) -> Inspection:
    if step_minutes not in get_args(StepMinutes):
        raise InputError(f"--step-minutes {step_minutes}: it must be 60 or 15.")
    minutes = cast(StepMinutes, step_minutes)
    area = area.strip().upper() if area else None
    if area not in (None, "SYS", *AREAS):
        raise InputError(f"there is no area '{area}'. {suggest(str(area), AREAS)}")
    zone = AREAS[area].timezone if area in AREAS else MARKET_TIMEZONE
    if name == "meters":
        return _meters(checked(MeterSource, keys, ""), zone, minutes)
    if name == "sessions":
        return _sessions(checked(SessionSource, keys, ""), zone)
    if name not in KINDS:
        raise InputError(f"there is no series '{name}'. {suggest(name, [*KINDS, 'meters', 'sessions'])}")
    reading, unit = read(name, checked(SeriesSource, keys, ""), area, minutes), KINDS[name].unit
    understood = ((part.unit.label, part.zone, part.heading, part.time_heading) for part in reading.parts)
    units, zones, columns, time_columns = (dict.fromkeys(filter(None, each)) for each in zip(*understood, strict=True))
    stated = ", ".join(units)
    facts = {
        "Series": name + f" in {area}" * bool(area),
        "File": reading.files[0] + f" and {len(reading.files) - 1} more" * (len(reading.files) > 1),
        "Column": quoted(columns),
        "Unit": stated if stated == unit else f"{stated}, read as {unit}",
        "Zone": ", ".join(zones) + f", for {quoted(time_columns)}" * bool(time_columns),
    }
    facts |= _hourly_facts(reading.values, unit)
    if reading.quarters is None:
        return Inspection(name, unit, reading.values, facts, reading.notices)
    values = by_quarter(name, reading.values, reading.quarters)
    return Inspection(name, unit, values, facts | _quarter_facts(values, len(reading.quarters), unit), reading.notices)


def _quarter_facts(values: "pd.Series[float]", own: int, unit: str) -> dict[str, str]:
    return {
        "Period": _period(values),
        "Mean": _mean(values, unit),
        "Steps": f"{len(values)} quarter-hours: {own} as in the file, {len(values) - own} from hourly values",
    }


def _period(values: "pd.Series[float]") -> str:
    return f"{values.index[0]:%Y-%m-%d %H:%M} to {values.index[-1]:%Y-%m-%d %H:%M} UTC"


def _mean(values: "pd.Series[float]", unit: str) -> str:
    return f"{values.mean():.3f} {unit}, from {values.min():.6g} to {values.max():.6g}"


def _hourly_facts(values: "pd.Series[float]", unit: str) -> dict[str, str]:
    times = pd.DatetimeIndex(values.index)
    lengths = np.asarray((times[1:] - times[:-1]) // HOUR) - 1
    longest = [n for n in np.argsort(-lengths, kind="stable")[:_MOST_GAPS_SHOWN] if lengths[n]]
    gaps = "; ".join(f"{lengths[n]} h from {times[n] + HOUR:%Y-%m-%d %H:%M}" for n in longest)
    count = int((lengths > 0).sum())
    return {
        "Period": _period(values),
        "Hours": f"{len(values)} with a value",
        "Gaps": f"{count}, of {lengths.sum()} h in all{'. The longest' * (count > len(longest))}: {gaps}"
        if count
        else "none",
        "Mean": _mean(values, unit),
    }


def _meters(source: MeterSource, zone: str, step_minutes: StepMinutes) -> Inspection:
    meters = read_meters(source, zone, step_minutes)
    kwh = pd.DataFrame(meters.kwh, as_index(meters.utc).tz_localize("UTC"), dtype=np.float64)
    yearly_kwh, mean_kw = kwh.mean() * 8760, kwh.mean(axis=1).dropna()
    facts = {
        "Homes": f"{len(meters.homes)}: {quoted(meters.homes, 4)}",
        "Use": f"{yearly_kwh.mean():.0f} kWh a year; median {yearly_kwh.median():.0f}, highest {yearly_kwh.max():.0f}",
        "Missing": f"{int(kwh.isna().sum().sum())} of {kwh.size} home-hours",
    }
    facts |= _hourly_facts(mean_kw, "kW")
    if step_minutes == 15:
        times = pd.date_range(kwh.index[0], periods=len(kwh) * QUARTERS, freq="15min")
        quarters_kw = None if meters.quarters_kw is None else meters.quarters_kw.reshape(len(times), -1)
        own_kw = pd.DataFrame(quarters_kw, times, dtype=np.float64).mean(axis=1).dropna()
        mean_kw = by_quarter("load", mean_kw, own_kw)
        facts |= _quarter_facts(mean_kw, len(own_kw), "kW")
    return Inspection("the mean home's load", "kW", mean_kw, facts, meters.notices)


def _sessions(source: SessionSource, zone: str) -> Inspection:
    sessions = read_sessions(source, zone)
    starts = as_index(np.round(sessions.start_h * HOUR_S).astype(np.int64))
    energy_kwh = pd.Series(sessions.energy_kwh, starts).sort_index()
    facts = {
        "Count": f"{len(energy_kwh)} sessions of {counted(len(sessions.users), 'user')}",
        "Period": f"{starts.min():%Y-%m-%d %H:%M} to {starts.max():%Y-%m-%d %H:%M}, local time",
        "Stay": f"{np.mean(sessions.end_h - sessions.start_h):.3f} h on average",
        "Mean": f"{energy_kwh.mean():.3f} kWh, from {energy_kwh.min():.6g} to {energy_kwh.max():.6g}",
    }
    return Inspection("energy of each session", "kWh", energy_kwh, facts, sessions.notices)
