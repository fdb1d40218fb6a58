"""Reads a series from any table that holds it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from environment.areas import AREAS, MARKET_TIMEZONE
from environment.clock import StepMinutes
from environment.data.frequency import ACTIVATIONS, NOMINAL_HZ, activation, is_biased
from environment.data.kinds import KINDS, NET_NEED, WITH_VAT, Kind
from environment.data.readers.columns import Choice, NoSuchColumnError, area_in, choose, rows_of_area
from environment.data.readers.hourly import Samples, to_hours, to_quarters
from environment.data.readers.lookalikes import check_area, check_quantity
from environment.data.readers.opening import (
    check_possible,
    held_notices,
    merged,
    remembered,
    tables_of,
    unit_texts,
    without_duplicates,
)
from environment.data.readers.parts import added
from environment.data.readers.placeholders import without_placeholders
from environment.data.readers.registers import check_not_a_register, differences
from environment.data.readers.sizes import check_likely
from environment.data.readers.totals import without_period_totals
from environment.data.readers.units import Unit, currency_in, is_unit_of, unit_of
from environment.data.sources import SeriesSource, Source
from environment.data.tables.cells import says
from environment.data.tables.numbers import BadNumberError, read_numbers
from environment.data.tables.publishers import TYPICAL_YEAR
from environment.data.tables.table import Table
from environment.data.tables.times import (
    Times,
    best_time_column,
    columns_of_time,
    dated_columns,
    read_times,
    time_columns,
    utc_of,
    zone_advice,
    zone_of,
)
from environment.data.tables.zones import HOUR_S, parse_zone
from environment.data.typical_year import in_one_year
from environment.schema.errors import InputError, blaming, suggest
from environment.wording import counted

_HOURS_A_YEAR = 8760
_UNITS_BY_HEADING = {
    r"^total con$": "kWh",
    r"act bal$": "MWh",
    r"balancing energy market|hourly market prices": "EUR",
    r"in finland|real time data|satisfied demand": "MW",
}
"""Energinet's and Fingrid's headings that state no unit."""
_FEWEST_STEPS_OF_A_COUNTER = 47
"""An area's load is smooth, and may rise for much of a day."""


@dataclass(frozen=True)
class Reading:
    """A series, and what was understood of its files."""

    values: "pd.Series[float]"
    """The hours that have a value, in UTC and in order, in the series' own unit."""
    files: tuple[str, ...]
    columns: tuple[str, ...]
    time_columns: tuple[str, ...]
    units: tuple[str, ...]
    zones: tuple[str, ...]
    notices: tuple[str, ...]
    quarters: "pd.Series[float] | None" = None
    """If they were asked for: those of the hours in which the files are finer than an hour."""
    is_typical: bool = False
    """Whether it is the weather of a typical year, which stands for any."""


@dataclass(frozen=True)
class _Part:
    """One column of one file, at the file's own resolution."""

    file: str
    holds: str
    samples: Samples
    heading: str
    time_heading: str
    unit: Unit
    zone: str
    notices: tuple[str, ...]
    is_typical: bool


def read_series(name: str, source: Source, area: str | None) -> "pd.Series[float]":
    """The hours that have a value, in UTC and in order."""
    return read(name, source, area).values


def read(name: str, source: Source, area: str | None, step_minutes: StepMinutes = 60) -> Reading:
    """With no area, a file may hold only one."""
    if name not in KINDS:
        raise InputError(f"there is no series '{name}'. {suggest(name, KINDS)}")
    settings = SeriesSource.model_validate(source)
    _check_keys(name, settings)
    purpose = name, area, step_minutes
    reading = remembered(settings, purpose, lambda: _read(name, settings, tables_of(settings), area, step_minutes))
    return replace(reading, values=reading.values.copy())


def read_beside(name: str, other: SeriesSource, area: str, step_minutes: StepMinutes) -> Reading | None:
    """A series from those of another's files that have a heading for it. None if they do not give it for this area."""
    source = other.model_copy(update=dict.fromkeys(("column", "unit", "exchange_rate", "peak_mw", "yearly_mwh")))
    pattern = "|".join(KINDS[name].names)

    def attempt() -> Reading | None:
        tables = [each for each in tables_of(source) if any(says(text, pattern) for text in each[1].headings)]
        try:
            return _read(name, source, tables, area, step_minutes) if tables else None
        except BadNumberError:
            raise
        except InputError:
            return None

    return remembered(source, ("beside", name, area, step_minutes), attempt)


def _check_keys(name: str, source: SeriesSource) -> None:
    quantity = KINDS[name].quantity
    applies = {
        "exchange_rate": quantity.endswith("price"),
        "remove_bias": quantity in ("frequency", "share"),
        "cumulative": name == "load",
        "peak_mw": quantity == "power",
        "yearly_mwh": quantity == "power",
    }
    for key, does in applies.items():
        if getattr(source, key) and not does:
            raise InputError(f"`{key}` does not apply to {name}. Remove it.")
    if source.unit and not is_unit_of(source.unit, KINDS[name]):
        raise InputError(f"'{source.unit}' is no known unit of {name}. Set `unit` to one such as {KINDS[name].unit}.")


def _read(
    name: str, source: SeriesSource, tables: Iterable[tuple[str, Table]], area: str | None, step_minutes: StepMinutes
) -> Reading:
    keeps_quarters = step_minutes == 15
    wanted = area_in(source.area) or source.area.upper() if source.area else area
    files = []
    for label, table in tables:
        with blaming(label):
            files.append(_read_file(label, table, name, source, wanted))
    parts = [part for file in files for part in file]
    notices = [*held_notices(source), *(notice for part in parts for notice in part.notices)]
    bias_hz = _bias_hz([part.samples for part in parts if part.holds == "frequency"], source, notices)
    found = [_hours_of(file, name, bias_hz, notices, keeps_quarters) for file in files]
    labels, (hours, finer, gaps) = [file[0].file for file in files], zip(*found, strict=True)
    whole, quarters = merged(labels, list(hours)), merged(labels, list(finer))
    notices += [f"{counted(sum(gaps), 'quarter-hour')} without a value took the one beside."] * any(gaps)
    if not len(whole.utc):
        raise InputError(f"{source.label}: '{parts[0].heading}' has no values. Check the download, or set `column`.")
    values = whole.series().rename(name)
    factor = _scale(values, source, notices)
    facts = [[p.file for p in parts], [p.heading for p in parts], [p.time_heading for p in parts]]
    facts += [[p.unit.label for p in parts], [p.zone for p in parts], notices]
    reading = Reading(values * factor, *(tuple(dict.fromkeys(filter(None, fact))) for fact in facts))  # type: ignore[arg-type]
    reading = replace(reading, is_typical=all(part.is_typical for part in parts))
    return replace(reading, quarters=quarters.series() * factor) if keeps_quarters else reading


def _read_file(label: str, table: Table, name: str, source: SeriesSource, area: str | None) -> list[_Part]:
    table = rows_of_area(table, KINDS[name], area)
    found = dated_columns(table)
    heading = source.column or (table.headings[1] if source.held and len(table.headings) == 2 else None)
    when = columns_of_time(table, found)
    holds, choices = _choices(table, name, area, heading, when)
    for choice in choices if not heading else ():
        check_quantity(choice, holds, has_unit=bool(source.unit))
        check_area(choice, holds, area)
    parts = [_read_part(label, choice, holds, source, area) for choice in choices]
    return [part for part in parts if not np.isnan(part.samples.values).all()] or parts[:1]


def _choices(
    table: Table, name: str, area: str | None, heading: str | None, when: set[int]
) -> tuple[str, list[Choice]]:
    """The series that is read, with its columns: an activation may come from a file of frequencies."""
    if name not in ACTIVATIONS:
        return name, choose(table, name, area, heading, when)
    try:
        choices = choose(table, name, area, heading, when)
    except NoSuchColumnError as error:
        try:
            return "frequency", choose(table, "frequency", area, heading, when)
        except NoSuchColumnError:
            raise error from None
    in_hz = all(text[:2] in ("49", "50") for text in choices[0].table.sample(choices[0].column)[:50].to_pylist())
    return "frequency" if in_hz else name, choices


def _read_part(label: str, choice: Choice, holds: str, source: SeriesSource, area: str | None) -> _Part:
    kind, column = KINDS[holds], choice.column
    times = read_times(choice.table, best_time_column(time_columns(choice.table)), source.date_order, [column])
    marks_end = source.time_marks == "end" if source.time_marks else times.marks_end
    times = without_period_totals(replace(times, marks_end=marks_end))
    typical = in_one_year(times) if kind.quantity in ("temperature", "radiation") else None
    times = typical or times
    local_zone = _local_zone(area)
    zone, zone_notices = zone_of(times, source.timezone, local_zone)
    if zone is None:
        raise InputError(f"the times state no zone. {zone_advice(times, local_zone)}")
    times = without_placeholders(times, zone, [column], zero_is_a_value=kind.quantity == "temperature")
    table, unit = times.table, _unit_of(times, choice, kind, source, (area or "")[:2])
    samples, remarks = _samples(times, column, holds, unit, source, zone, area)
    notices = [*table.notices, *times.notices, *zone_notices, unit.notice, *remarks]
    if choice.guessed:
        notices.append(
            f"nothing says that '{choice.heading}' is {holds}. If it is, set `column`; if not, change the file."
        )
    if says(choice.heading, WITH_VAT):
        notices.append(f"'{choice.heading}' includes VAT, which the bills add again. Give prices without it.")
    if marks_end and not source.time_marks:
        notices.append("each time was taken as the end of its interval. `time_marks` sets that.")
    elif not source.time_marks and says(choice.heading, r"^shortwave radiation(?! instant)"):
        notices.append('Open-Meteo gives the mean of the hour before each time. `time_marks` = "end" moves it there.')
    is_typical = typical is not None or TYPICAL_YEAR in table.preamble
    return _Part(label, holds, samples, choice.heading, times.column.heading, unit, zone, tuple(notices), is_typical)


def _local_zone(area: str | None) -> str:
    return AREAS[area].timezone if area in AREAS else MARKET_TIMEZONE


def _unit_of(times: Times, choice: Choice, kind: Kind, source: SeriesSource, country: str) -> Unit:
    table = times.table
    texts = unit_texts(table, choice.column, source.unit, is_price=kind.quantity.endswith("price"))
    texts += [unit for pattern, unit in _UNITS_BY_HEADING.items() if says(choice.heading, pattern)]
    texts += [table.name] * (currency_in(table.name) is not None)
    unit = unit_of(kind, texts, source.exchange_rate, country)
    # Nord Pool and Energinet name only the currency, and their prices may be near zero for days.
    is_published = says(times.column.heading, r"^delivery start") or "PriceArea" in table.headings
    is_scaled = bool(source.peak_mw or source.yearly_mwh)
    unit = replace(unit, is_assumed=False) if (is_published and unit.currency) or is_scaled else unit
    return replace(unit, is_energy=True) if source.cumulative else unit


def _samples(
    times: Times, column: int, name: str, unit: Unit, source: SeriesSource, zone: str, area: str | None
) -> tuple[Samples, list[str]]:
    """A column's values in the series' unit and in order of time, with notices."""
    kind, table, notices = KINDS[name], times.table, []
    largest = np.inf if source.cumulative else (kind.possible[1] - unit.offset) / unit.factor
    values = read_numbers(table, column, source.decimal, largest) * unit.factor + unit.offset
    if name == "load" and (values < 0).any() and not (values > 0).any():
        values = np.abs(values)
        notices.append("the file gives consumption as negative numbers, whose sign was turned.")
    samples = Samples(utc_of(times, zone, ~np.isnan(values), times.marks_end), values, table.lines)
    samples = without_duplicates(samples, times, column)
    if source.cumulative:
        return differences(samples, parse_zone(_local_zone(area)), times.marks_end)
    if name == "load" and source.cumulative is None and (unit.is_energy or unit.is_assumed):
        check_not_a_register(samples, table.heading(column), _FEWEST_STEPS_OF_A_COUNTER)
    notices += check_likely(values, kind, unit, table.heading(column), (area or "")[:2])
    check_possible(table, column, values, kind.possible, kind.unit)
    if kind.unsigned and says(table.heading(column), NET_NEED):
        return replace(samples, values=np.maximum(samples.values * (1 if name == "up_volume" else -1), 0.0)), notices
    if kind.unsigned:
        return replace(samples, values=np.abs(samples.values)), notices
    if kind.quantity in ("radiation", "share"):  # pyranometers read a little below zero at night
        return replace(samples, values=np.maximum(samples.values, 0.0)), notices
    return samples, notices


def _bias_hz(frequencies: list[Samples], source: SeriesSource, notices: list[str]) -> float:
    """What to take off each frequency."""
    if not any(np.isfinite(samples.values).any() for samples in frequencies):
        return 0.0
    mean_hz = float(np.nanmean(np.concatenate([samples.values for samples in frequencies])))
    if source.remove_bias:
        notices.append(f"the frequency's mean of {mean_hz:.3f} Hz was shifted to 50 Hz.")
        return mean_hz - NOMINAL_HZ
    if is_biased(mean_hz, sum(len(np.unique(samples.utc // HOUR_S)) for samples in frequencies) * HOUR_S):
        notices.append(
            f"the frequency's mean is {mean_hz:.3f} Hz, so the meter is biased and activation leans one way. "
            "Set `remove_bias` = true to shift it to 50 Hz."
        )
    return 0.0


def _hours_of(
    parts: list[_Part], name: str, bias_hz: float, notices: list[str], keeps_quarters: bool
) -> tuple[Samples, Samples, int]:
    """One file's hours, and if they are kept, its own quarters and how many of those were filled."""
    hours, quarters, gaps = [], [], 0
    for part in parts:
        samples = part.samples
        if not len(samples.utc):
            return samples, samples, 0
        if part.holds == "frequency":
            values = samples.values - bias_hz
            samples = replace(samples, values=values if name == "frequency" else activation(name, values))
        with blaming(part.file):
            hourly, remarks = to_hours(samples, part.unit.is_energy, regular=part.holds != "frequency")
        quarters.append(hourly[:0])
        if keeps_quarters:
            quarters[-1], gaps = to_quarters(samples, hourly, part.unit.is_energy)
            remarks = [remark for remark in remarks if not remark.endswith(("to hours.", "mean of the rest."))]
        if part.holds != name:
            coarse = len(hourly.utc) * 2 > len(samples.utc)
            remarks.insert(0, "it was derived from the frequency" + ", whose hourly means understate it" * coarse + ".")
        notices += remarks
        hours.append(hourly)
    if len(parts) == 1:
        return hours[0], quarters[0], gaps
    whole, finer, remarks = added([part.heading for part in parts], hours, quarters)
    notices += remarks
    return whole, finer, gaps


def _scale(values: "pd.Series[float]", source: SeriesSource, notices: list[str]) -> float:
    if not source.peak_mw and not source.yearly_mwh:
        return 1.0
    has = values.max() if source.peak_mw else values.mean() * _HOURS_A_YEAR
    if has <= 0:
        raise InputError(f"{source.label}: it has nothing above zero, so it cannot be scaled. Check the column.")
    factor = (source.peak_mw or source.yearly_mwh or 0.0) / has
    notices.append(f"it was scaled by {factor:.6g}.")
    if source.yearly_mwh and len(values) < 0.95 * _HOURS_A_YEAR:
        notices.append(f"the file has only {len(values)} hours, whose mean was taken for the whole year's.")
    return float(factor)
