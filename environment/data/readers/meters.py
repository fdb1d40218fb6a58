"""Meter data for many homes: long, wide, or a file for each."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeFloat, StrictBool, field_validator

from environment.clock import StepMinutes
from environment.data.quarters import QUARTERS
from environment.data.readers.exports import HIDDEN_USE, follows_the_sun, is_export, is_export_file, is_net, other_rows
from environment.data.readers.hourly import Samples, to_hours, to_quarters
from environment.data.readers.meter_columns import id_column_of, layout_of
from environment.data.readers.opening import (
    check_possible,
    held_notices,
    merged,
    remembered,
    tables_of,
    unit_texts,
    without_duplicates,
)
from environment.data.readers.placeholders import without_placeholders
from environment.data.readers.registers import check_not_a_register, differences
from environment.data.readers.sizes import LARGEST_SITE_KW, check_likely_homes
from environment.data.readers.totals import without_period_totals
from environment.data.readers.units import Unit, power_unit
from environment.data.sources import Source, checked_zone
from environment.data.tables.cells import check_size, distinct, matches, quoted, says
from environment.data.tables.clock_changes import winter_offset
from environment.data.tables.numbers import holds_numbers, is_missing, read_numbers
from environment.data.tables.table import Table
from environment.data.tables.times import (
    SkippedHourError,
    Times,
    best_time_column,
    columns_of_time,
    dated_columns,
    read_times,
    utc_of,
    zone_by_clock_changes,
    zone_of,
)
from environment.data.tables.zones import HOUR_S, NO_TIME, QUARTER_S, parse_zone
from environment.schema.errors import InputError, blaming
from environment.schema.settings import key
from environment.units import KWH_PER_MWH, Floats, Ints
from environment.wording import counted

_MOST_KWH = 100_000.0
_QUALITY = r"quality|kvalitet|laatu|status"
_MISSING_READING = r"^(missing|puuttu|mangl|saknas|not available|ikke tilg)"
_LARGEST_LIKELY_KWH = 900.0
_LARGEST_LIKELY_KWH_A_SUMMED_HOME = 20.0


class MeterSource(Source):
    """Metered use of many homes, as their base load. A bare path stands for `{ file = path }`."""

    id_column: str | None = key(None, "The column that says whose reading a row is. Found by its meaning if left out.")
    home_timezone: str | None = key(None, "Where the homes are, if not in the area: habits follow that clock.")
    time_marks: Literal["start", "end"] | None = key(None, "Which end of its interval a time marks. Usually the start.")
    cumulative: bool | None = key(None, "Whether the values are a register's, whose differences are the use.")
    max_missing: float = key(0.05, "A home that lacks more of its hours is left out.", "share", ge=0, le=0.9)
    max_season_shift_days: int = key(31, "How far from its season a day may be borrowed.", "days", ge=3, le=183)
    scale: StrictBool | NonNegativeFloat = key(
        False, "A factor on the metered use, or true to scale each home to its `base_load_kwh_per_year`."
    )

    @field_validator("home_timezone")
    @classmethod
    def _known_home_zone(cls, zone: str | None) -> str | None:
        return checked_zone(zone)


@dataclass(frozen=True)
class Meters:
    homes: tuple[str, ...]
    utc: Ints
    """The start of each hour, unbroken, in seconds since 1970."""
    kwh: NDArray[np.float32]
    """Hours by homes; NaN where there is no reading."""
    notices: tuple[str, ...]
    quarters_kw: NDArray[np.float32] | None = None
    """Hours by quarters by homes, if they were asked for and any file is finer than an hour; NaN where none is."""


@dataclass(frozen=True)
class _Job:
    """One reading of a source, and what it finds on the way."""

    source: MeterSource
    home_zone: str
    assumed_zone: str
    keeps_quarters: bool
    homes_a_meter: int
    checks_size: bool
    notices: list[str] = field(default_factory=list)
    exports: list[str] = field(default_factory=list)
    """The columns, rows and meters that were left out as export."""
    unitless_kwh: list[float] = field(default_factory=list)
    """The hourly mean of each home whose unit was assumed."""

    @property
    def likely_kwh(self) -> float:
        return max(_LARGEST_LIKELY_KWH, self.homes_a_meter * _LARGEST_LIKELY_KWH_A_SUMMED_HOME)


def read_meters(
    source: MeterSource,
    area_zone: str,
    step_minutes: StepMinutes = 60,
    homes_a_meter: int = 1,
    *,
    checks_size: bool = True,
) -> Meters:
    """Times that state no zone are read by the homes' own clock; as its winter time, if they ignore summer time.

    A reading may be the sum of `homes_a_meter` homes, and so much larger. A caller that can give better advice on
    homes of an unlikely size turns `checks_size` off.
    """
    home_zone = source.home_timezone or area_zone

    def read_in(assumed_zone: str) -> Meters:
        return _read(_Job(source, home_zone, assumed_zone, step_minutes == 15, homes_a_meter, checks_size))

    def read() -> Meters:
        try:
            return read_in(home_zone)
        except SkippedHourError:
            return read_in(winter_offset(parse_zone(home_zone)))

    return remembered(source, ("meters", area_zone, step_minutes, homes_a_meter, checks_size), read)


def _read(job: _Job) -> Meters:
    source, notices = job.source, job.notices
    notices += held_notices(source)
    pieces: dict[str, list[tuple[str, Samples]]] = defaultdict(list)
    finer: dict[str, list[Samples]] = defaultdict(list)
    for label, table in tables_of(source):
        with blaming(label):
            for name, hours, quarters in _homes_in(table, job):
                home = name or Path(label).stem
                if not source.column and follows_the_sun(hours, parse_zone(job.home_zone)):
                    job.exports.append(f"{home}, which follows the sun")
                    continue
                pieces[home].append((label, hours))
                finer[home] += [quarters] * bool(len(quarters.utc))
    homes = {home: merged([label for label, _ in own], [hours for _, hours in own]) for home, own in pieces.items()}
    exports = quoted(dict.fromkeys(job.exports), 4)
    if not (spans := [hours.utc[[0, -1]] for hours in homes.values() if len(hours.utc)]):
        problem = f"it has only export or production ({exports}), and no use" if exports else "it has no readings"
        raise InputError(f"{source.label}: {problem}. Check the download, or set `column`.")
    if exports:
        left_out = counted(len(set(job.exports)), "such meter")
        notices.append(f"a home's export is not another home: left out {left_out}. {HIDDEN_USE}")
    first, last = int(np.min(spans)), int(np.max(spans))
    with blaming(source.label):
        if job.checks_size:
            check_likely_homes(np.array(job.unitless_kwh), job.homes_a_meter)
        check_size((last - first) // HOUR_S + 1, len(homes))
    utc = np.arange(first, last + 1, HOUR_S)
    kwh = np.full((len(utc), len(homes)), np.nan, np.float32)
    for number, hours in enumerate(homes.values()):
        kwh[(hours.utc - first) // HOUR_S, number] = hours.values
    kwh.flags.writeable = False
    meters = Meters(tuple(homes), utc, kwh, tuple(dict.fromkeys(filter(None, notices))))
    if not any(finer.values()):
        return meters
    quarters_kw = np.full((len(utc) * QUARTERS, len(homes)), np.nan, np.float32)
    for number, home in enumerate(homes):
        for quarters in finer[home]:
            quarters_kw[(quarters.utc - first) // QUARTER_S, number] = quarters.values
    return replace(meters, quarters_kw=quarters_kw.reshape(len(utc), QUARTERS, -1))


def _homes_in(table: Table, job: _Job) -> Iterator[tuple[str, Samples, Samples]]:
    """Each home's name, hours and own quarters. The name is empty in a file of one home that gives none."""
    source, found = job.source, dated_columns(table)
    others = sorted(set(range(len(table.columns))) - columns_of_time(table, found))
    table = _rows_of_use(table, others, job)
    if not len(table.lines):
        return
    id_column = id_column_of(table, others, source.id_column)
    homes = _columns_of_homes(table, [n for n in others if n != id_column], id_column is not None, job)
    if not homes:
        return
    columns = [n for home in homes for n in home]
    times = read_times(table, best_time_column(dated_columns(table)), source.date_order, columns)
    times = replace(times, marks_end=source.time_marks == "end") if source.time_marks else times
    zone, remarks = zone_of(times, source.timezone, job.assumed_zone)
    if zone is None:
        is_nordic = job.assumed_zone == job.home_zone and not source.home_timezone
        zone = (is_nordic and zone_by_clock_changes(times, job.home_zone)) or job.assumed_zone
        remarks = (f"the times state no zone, and were read as {zone}. `timezone` sets another.",)
    times = without_placeholders(without_period_totals(times), zone, columns)
    job.notices.extend([*table.notices, *times.notices, *remarks])
    for name, own in _by_home(times, id_column):
        utc: Ints | None = None
        for parts in homes:
            home = name or own.table.heading(parts[0]) * (len(homes) > 1)
            values, unit = _values_kwh(own.table, parts, job)
            if np.isnan(values).all():
                nothing = Samples(own.table.lines, values, own.table.lines)[:0]
                if id_column is None or not _has_export(own.table):
                    yield home, nothing, nothing
                continue
            # All columns share the times, but any of them may have a value in the hour that spring skips.
            if utc is None or (~np.isnan(values[utc == NO_TIME])).any():
                utc = utc_of(own, zone, ~np.isnan(values), own.marks_end)
            samples = _use(Samples(utc, values, own.table.lines), own, parts[0], job, is_alone=len(homes) == 1)
            yield home, *_hours_and_quarters(samples, unit, job)


def _rows_of_use(table: Table, others: list[int], job: _Job) -> Table:
    """Without the rows of export and of reactive energy, unless the user has chosen such rows."""
    export, reactive = other_rows(table, others)
    if (export | reactive).all() and (job.source.column or job.source.where):
        return table
    if export.any():
        job.exports.append(f"{export.sum()} rows, from {table.place(int(export.argmax()))}")
    if reactive.any():
        job.notices.append("rows of reactive energy were left out.")
    return table.rows(~export & ~reactive) if (export | reactive).any() else table


def _columns_of_homes(table: Table, others: list[int], is_long: bool, job: _Job) -> list[list[int]]:
    """Empty for a file of export alone."""
    if job.source.column:
        return [[n] for n in table.named(job.source.column, "column")]
    numeric = [n for n in others if holds_numbers(table, n)]
    exports = [table.heading(n) for n in numeric if is_export(table.headings[n])]
    job.exports.extend(exports)
    if exports and len(exports) == len(numeric):
        return []
    layout = layout_of(table, others, is_long, is_given=job.source.held is not None)
    if len(layout.homes) == 1 and not exports and is_export_file(table, layout.homes[0][0]):
        job.exports.append(table.name)
        return []
    job.notices.extend(layout.notices)
    return layout.homes


def _has_export(table: Table) -> bool:
    return any(is_export(heading) and len(table.sample(n)) for n, heading in enumerate(table.headings[:40]))


def _values_kwh(table: Table, parts: list[int], job: _Job) -> tuple[Floats, Unit]:
    """A home's readings in kWh or kW. A zero that the file marks as missing is missing."""
    source, each = job.source, []
    for column in parts:
        unit = power_unit(unit_texts(table, column, source.unit), "kWh")
        factor = unit.factor * KWH_PER_MWH
        largest = np.inf if source.cumulative else job.likely_kwh / factor
        each.append(read_numbers(table, column, source.decimal, largest) * factor)
    values = np.where(np.isnan(each).all(axis=0), np.nan, np.nansum(each, axis=0))
    for column, heading in enumerate(table.headings[:40]):
        if says(heading, _QUALITY):
            values[(values == 0) & matches(table.columns[column], _MISSING_READING)] = np.nan
    if source.cumulative and not unit.is_energy:
        raise InputError(f"a register counts energy, but this is in {unit.label}. Set `unit` to one such as kWh.")
    return values, unit


def _use(rows: Samples, times: Times, column: int, job: _Job, is_alone: bool) -> Samples:
    """What a home took from the grid in each interval, in order of time. `is_alone`: no other column is a home."""
    table, zone = times.table, parse_zone(job.home_zone)
    samples, heading = without_duplicates(rows, times, column, is_of_meters=True), table.heading(column)
    if job.source.cumulative:
        samples, remarks = differences(samples, zone, times.marks_end)
        job.notices.extend(remarks)
        return samples
    least_kwh, most_kwh = 0.0, max(_MOST_KWH, job.likely_kwh)
    if is_alone and not (samples.values > 0).any() and (samples.values < 0).mean() > 0.25:
        job.notices.append("the file gives use as negative numbers, whose sign was turned.")
        samples, least_kwh = replace(samples, values=np.abs(samples.values)), -most_kwh
    elif is_net(samples, heading, zone):
        job.exports.append(f"the negative values of {heading}")
        samples, least_kwh = replace(samples, values=np.maximum(samples.values, 0.0)), -most_kwh
    if job.source.cumulative is None:
        check_not_a_register(samples, heading)
    check_possible(table, column, rows.values, (least_kwh, most_kwh), "kWh")
    return samples


def _hours_and_quarters(samples: Samples, unit: Unit, job: _Job) -> tuple[Samples, Samples]:
    if not len(samples.utc):
        return samples, samples
    hours, remarks = to_hours(samples, unit.is_energy)
    summed = [remark for remark in remarks if remark.startswith("values every") and not job.keeps_quarters]
    job.notices.extend([unit.notice, *summed])
    mean_kw = float(hours.values.mean()) if len(hours.utc) else 0.0
    job.unitless_kwh.extend([mean_kw] * unit.is_assumed)
    if job.checks_size and mean_kw > LARGEST_SITE_KW * job.homes_a_meter:
        job.notices.append(
            f"a meter has a mean of over {LARGEST_SITE_KW:g} kW, far more than a home. Check it and its unit."
        )
    return hours, to_quarters(samples, hours, unit.is_energy)[0] if job.keeps_quarters else hours[:0]


def _by_home(times: Times, id_column: int | None) -> Iterator[tuple[str, Times]]:
    if id_column is None:
        yield "", times
        return
    names, codes = distinct(times.table.columns[id_column])
    check_size(1, len(names))
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    for name, is_empty, rows in zip(names.to_pylist(), is_missing(names), groups, strict=True):
        if not name or (is_empty and len(groups) > 1 and len(rows) < max(map(len, groups)) / 2):
            raise InputError(
                f"{times.table.place(rows[0])}: '{times.table.heading(id_column)}' is empty. Name the home."
            )
        yield name, times.rows(rows)
