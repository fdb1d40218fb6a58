"""Reads a series from any table that holds it."""

from calendar import isleap
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from environment.areas import AREAS, MARKET_TIMEZONE
from environment.clock import StepMinutes
from environment.data.kinds import ACTIVATIONS_HZ, KINDS, NOMINAL_HZ, WORD
from environment.data.readers import pipeline, registers
from environment.data.readers.columns import Choice, NoSuchColumnError, area_in, check_is_the_series, choose
from environment.data.readers.hourly import Samples, added, to_hours, to_quarters
from environment.data.readers.units import Unit, check_assumed, currency_in, is_unit_of, unit_of, unit_texts
from environment.data.sources import SeriesSource, Source
from environment.data.tables.cells import BadNumberError, NoRowsError, Table, matches, says
from environment.data.tables.files import TYPICAL_YEAR
from environment.data.tables.stamps import first_day_of
from environment.data.tables.times import Times
from environment.data.tables.zones import DAY_S, HOUR_S, as_index, parse_zone
from environment.schema.errors import InputError, blaming, suggest
from environment.units import HOURS_A_YEAR
from environment.wording import counted

_TOLERATED_BIAS_HZ, _CLOCK_DRIFT_S = 0.005, 60.0
"""A mean frequency is too far from 50 Hz to be true if it would put clocks on the grid more than a minute out."""


@dataclass(frozen=True)
class Part:
    """One column of one file, at the file's own resolution, and what was understood of it."""

    holds: str
    samples: Samples
    heading: str
    time_heading: str
    unit: Unit
    zone: str
    is_typical: bool


@dataclass(frozen=True)
class Reading:
    """A series, and where it came from."""

    values: "pd.Series[float]"
    """The hours that have a value, in UTC and in order, in the series' own unit."""
    quarters: "pd.Series[float] | None"
    """If they were asked for: those of the hours in which the files are finer than an hour."""
    files: tuple[str, ...]
    parts: tuple[Part, ...]
    notices: tuple[str, ...]

    @property
    def is_typical(self) -> bool:
        """Whether it is the weather of a typical year, which stands for any."""
        return all(part.is_typical for part in self.parts)


def read_series(name: str, source: Source, area: str | None) -> "pd.Series[float]":
    """The hours that have a value, in UTC and in order."""
    return read(name, source, area).values


def read(name: str, source: Source, area: str | None, step_minutes: StepMinutes = 60, beside: bool = False) -> Reading:
    """With no area, a file may hold only one. With `beside`, files that have no heading for the series are skipped."""
    if name not in KINDS:
        raise InputError(f"there is no series '{name}'. {suggest(name, KINDS)}")
    keys, kind = SeriesSource.model_validate(source), KINDS[name]
    applies = {"exchange_rate": name.endswith("price"), "remove_bias": kind.quantity in ("frequency", "share")}
    applies |= {"cumulative": name == "load"} | dict.fromkeys(("peak_mw", "yearly_mwh"), kind.quantity == "power")
    for key in (key for key, does in applies.items() if getattr(keys, key) and not does):
        raise InputError(f"`{key}` does not apply to {name}. Remove it.")
    if keys.unit and not is_unit_of(keys.unit, kind):
        raise InputError(f"'{keys.unit}' is no known unit of {name}. Set `unit` to one such as {kind.unit}.")
    area = area_in(keys.area) or keys.area.upper() if keys.area else area
    purpose = name, area, step_minutes == 15, beside
    reading = pipeline.remembered(keys, purpose, lambda: _read(keys, *purpose))
    return replace(reading, values=reading.values.copy())


def read_beside(name: str, other: SeriesSource, area: str, step_minutes: StepMinutes) -> Reading | None:
    """A series from another's files. None if they do not give it for this area."""
    source = other.model_copy(update=dict.fromkeys(("column", "unit", "exchange_rate", "peak_mw", "yearly_mwh")))

    def attempt() -> Reading | None:
        try:
            return read(name, source, area, step_minutes, beside=True)
        except BadNumberError:
            raise
        except InputError:
            return None

    return pipeline.remembered(source, ("beside", name, area, step_minutes), attempt)


def _read(source: SeriesSource, name: str, area: str | None, keeps_quarters: bool, beside: bool) -> Reading:
    notices: list[str] = []

    def parts_in(table: Table) -> list[Part]:
        if beside and not any(says(text, *KINDS[name].names) for text in table.headings):
            raise NoRowsError
        holds, choices = _choices(table, name, source, area, notices)
        parts = [_part(choice, holds, source, area, notices) for choice in choices]
        return [part for part in parts if np.isfinite(part.samples.values).any()] or parts[:1]

    files = pipeline.each_file(source, parts_in, notices)
    parts = tuple(part for own in files.values() for part in own)
    bias_hz = _bias_hz([part.samples for part in parts if part.holds == "frequency"], source, notices)
    hours, quarters = {}, {}
    for file, own in files.items():
        with blaming(file):
            found = {part.heading: _hours_of(part, name, bias_hz, keeps_quarters, notices) for part in own}
        hours[file], quarters[file] = added(found, notices) if len(own) > 1 else found[own[0].heading]
    values = pipeline.merged(hours).series().rename(name)
    if values.empty:
        raise InputError(f"{source.label}: '{parts[0].heading}' has no values. Check the download, or set `column`.")
    factor = _scale(values, source, notices)
    finer = pipeline.merged(quarters).series() * factor if keeps_quarters else None
    return Reading(values * factor, finer, tuple(files), parts, tuple(dict.fromkeys(notices)))


def _choices(
    table: Table, name: str, source: SeriesSource, area: str | None, notices: list[str]
) -> tuple[str, list[Choice]]:
    """The series that is read, with its columns: an activation may come from a file of frequencies."""
    heading = source.column or (table.headings[1] if source.held and len(table.headings) == 2 else None)
    errors = []
    for holds in (name, "frequency")[: 1 + (name in ACTIVATIONS_HZ)]:
        try:
            choices = choose(table, holds, area, heading, notices)
        except NoSuchColumnError as error:
            errors.append(error)
            continue
        if name in ACTIVATIONS_HZ and matches(choices[0][0].sample(choices[0][1])[:50], "^(49|50)").all():
            holds = "frequency"
        for choice in choices if not heading else ():
            check_is_the_series(choice, holds, area, has_unit=bool(source.unit))
        return holds, choices
    raise errors[0]


def _part(choice: Choice, holds: str, source: SeriesSource, area: str | None, notices: list[str]) -> Part:
    (table, column, heading), kind = choice, KINDS[holds]
    local_zone = AREAS[area].timezone if area in AREAS else MARKET_TIMEZONE
    times = pipeline.intervals(table, source, [column], notices)
    typical = _in_one_year(times, notices) if kind.quantity in ("temperature", "radiation") else None
    times = pipeline.zoned(typical or times, source.timezone, local_zone, None, notices)
    times = pipeline.without_placeholders(times, [column], notices, zero_is_a_value=holds == "temperature")
    table = times.table

    texts = unit_texts(table, column, source.unit, is_price=holds.endswith("price"))
    texts += [unit for pattern, unit in table.layout["units"].items() if says(heading, pattern)]
    texts += [table.name] * bool(currency_in(table.name)) + [kind.unit] * bool(source.held and holds.endswith("price"))
    unit = unit_of(kind, texts, source.exchange_rate, (area or "")[:2], notices)
    largest = np.inf if source.cumulative else (kind.possible[1] - unit.offset) / unit.factor
    values = table.numbers(column, source.decimal, largest) * unit.factor + unit.offset
    if says(heading, table.layout.get("zero_is_missing", "")) and (zeros := values == 0).any():
        values[zeros] = np.nan
        notices.append(f"this publisher writes 0 for no value, so {counted(zeros.sum(), 'zero')} count as missing.")
    if holds == "load" and (values < 0).any() and not (values > 0).any():
        values = -values
        notices.append("the file gives consumption as negative numbers, whose sign was turned.")
    if says(heading, WORD.with_vat):
        if source.scale == 1:
            raise InputError(f"'{heading}' includes VAT, which bills add again. Set `scale`, as 0.8 for VAT of 25%.")
        notices.append(f"'{heading}' includes VAT, which `scale` was taken to remove.")

    samples = pipeline.once_each(Samples(times.utc(~np.isnan(values)), values), times, column)
    if source.cumulative:
        samples = registers.differences(samples, parse_zone(local_zone), times.marks_end, notices)
        unit = replace(unit, is_energy=True)
    else:
        if holds == "load" and source.cumulative is None and (unit.is_energy or unit.is_assumed):
            registers.check_is_none(samples, heading, fewest_steps=47)  # an area's load may rise for much of a day
        if not (source.peak_mw or source.yearly_mwh or (holds.endswith("price") and table.layout.get("is_per_mw"))):
            check_assumed(values, kind, unit, heading)
        pipeline.check_possible(table, column, values, kind.possible, kind.unit)
    if kind.unsigned:
        sign = (1 if holds == "up_volume" else -1) if says(heading, WORD.net_need) else np.sign(samples.values)
        samples = replace(samples, values=sign * samples.values)
    if kind.unsigned or kind.quantity in ("radiation", "share"):  # pyranometers read a little below zero at night
        samples = replace(samples, values=np.maximum(samples.values, 0.0))
    is_typical = typical is not None or TYPICAL_YEAR in table.preamble
    return Part(holds, samples, heading, times.column.heading, unit, times.zone, is_typical)


def _in_one_year(times: Times, notices: list[str]) -> Times | None:
    """If the rows run through the months in order while their year jumps: the same rows, dated in one year."""
    dates = as_index(times.stamps.days * DAY_S)
    is_in_order = (np.diff(dates.month * 100 + dates.day) >= 0).all() and (np.diff(dates.month) <= 1).all()
    if not is_in_order or dates.year.nunique() == 1:
        return None
    year = int(dates.year[0]) + isleap(dates.year[0])
    days = first_day_of(year, dates.month.to_numpy(np.int64)) + dates.day.to_numpy() - 1
    notices.append(f"its months come from different years, as in a typical year, and were dated {year}.")
    kept = np.flatnonzero((dates.month != 2) | (dates.day != 29))
    return replace(times, stamps=replace(times.stamps, days=days)).rows(kept)


def _bias_hz(frequencies: list[Samples], source: SeriesSource, notices: list[str]) -> float:
    """What to take off each frequency."""
    if not any(np.isfinite(samples.values).any() for samples in frequencies):
        return 0.0
    mean_hz = float(np.nanmean(np.concatenate([samples.values for samples in frequencies])))
    duration_s = HOUR_S * sum(len(np.unique(samples.utc // HOUR_S)) for samples in frequencies)
    is_impossible = abs(mean_hz - NOMINAL_HZ) > max(_TOLERATED_BIAS_HZ, NOMINAL_HZ * _CLOCK_DRIFT_S / duration_s)
    is_shifted = is_impossible if source.remove_bias is None else source.remove_bias
    if is_shifted:
        notices.append(f"the frequency's mean of {mean_hz:.3f} Hz was taken for the meter's bias, and shifted to 50.")
    elif is_impossible:
        notices.append(f"the frequency's mean is {mean_hz:.3f} Hz, so activation leans one way. Set `remove_bias`.")
    return (mean_hz - NOMINAL_HZ) * is_shifted


def _hours_of(
    part: Part, name: str, bias_hz: float, keeps_quarters: bool, notices: list[str]
) -> tuple[Samples, Samples]:
    """Its hours, and if they are kept, its own quarters."""
    samples, is_frequency = part.samples, part.holds == "frequency"
    if is_frequency:
        samples = replace(samples, values=samples.values - bias_hz)
    if part.holds != name:
        begins, full = ACTIVATIONS_HZ[name]
        samples = replace(samples, values=np.clip((samples.values - begins) / (full - begins), 0.0, 1.0) + 0.0)
        is_coarse = 2 * len(np.unique(samples.utc // HOUR_S)) > len(samples.utc)
        notices.append("it was derived from the frequency" + ", whose hourly means understate it" * is_coarse + ".")
    hours = to_hours(samples, part.unit.is_energy, notices, keeps_quarters, regular=not is_frequency)
    return hours, to_quarters(samples, hours, part.unit.is_energy, notices) if keeps_quarters else hours[:0]


def _scale(values: "pd.Series[float]", source: SeriesSource, notices: list[str]) -> float:
    if not (wanted := source.peak_mw or source.yearly_mwh):
        return 1.0
    if (has := values.max() if source.peak_mw else values.mean() * HOURS_A_YEAR) <= 0:
        raise InputError(f"{source.label}: it has nothing above zero, so it cannot be scaled. Check the column.")
    notices.append(f"it was scaled by {wanted / has:.6g}.")
    if source.yearly_mwh and len(values) < 0.95 * HOURS_A_YEAR:
        notices.append(f"the file has only {len(values)} hours, whose mean was taken for the whole year's.")
    return float(wanted / has)
