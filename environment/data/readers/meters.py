"""Meter data for many homes: long, wide, or a file for each. What a home exports is no home, and no part of one."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeFloat, StrictBool

from environment.clock import StepMinutes
from environment.data.dataset import QUARTERS
from environment.data.kinds import CELL, WORD
from environment.data.readers import pipeline, registers
from environment.data.readers.hourly import Samples, to_hours, to_quarters
from environment.data.readers.meter_columns import homes_among, id_column_of, is_export, rows_labelled
from environment.data.readers.units import Unit, power_unit, unit_texts
from environment.data.sources import TimedSource, Zone
from environment.data.tables.cells import Table, as_names, check_size, distinct, has_value, matches, quoted, says
from environment.data.tables.times import SkippedHourError, Times, untimed_columns
from environment.data.tables.zones import (
    DAY_S,
    HOUR_S,
    NO_TIME,
    QUARTER_S,
    parse_zone,
    wall_clock,
    winter_offset,
    zone_shown,
)
from environment.schema.errors import InputError, blaming
from environment.schema.settings import key
from environment.units import HOURS_A_YEAR, KWH_PER_MWH, Floats, Ints
from environment.wording import counted

HIDDEN_USE = "Only what it took from the grid is its load, so the use that its own panels covered is not counted."
_MOST_KWH, _LARGEST_LIKELY_KWH, _LARGEST_LIKELY_KWH_A_SUMMED_HOME = 100_000.0, 900.0, 20.0
_SMALLEST_HOME_KW, _LARGEST_SITE_KW = 0.02, 100.0
_NIGHT_HOURS, _DAY_HOURS, _NOON_HOURS = (23, 0, 1, 2), range(8, 19), range(10, 15)


class MeterSource(TimedSource):
    """Metered use of many homes, as their base load. A bare path stands for `{ file = path }`."""

    id_column: str | None = key(None, "The column that says whose reading a row is. Found by its meaning if left out.")
    add_columns: bool | None = key(None, "True if the columns are parts of one home, such as phases; false for homes.")
    home_timezone: Zone | None = key(None, "Where the homes are, if not in the area: habits follow that clock.")
    max_missing: float = key(0.05, "A home that lacks more of its hours is left out.", "share", ge=0, le=0.9)
    max_season_shift_days: int = key(31, "How far from its season a day may be borrowed.", "days", ge=3, le=183)
    scale: StrictBool | NonNegativeFloat = key(
        False, "A factor on the metered use, or true to scale each home to its `base_load_kwh_per_year`."
    )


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


def read_meters(
    source: MeterSource,
    area_zone: str,
    step_minutes: StepMinutes = 60,
    homes_a_meter: int = 1,
    checks_size: bool = True,
) -> Meters:
    """Times that state no zone are read by the homes' own clock; as its winter time, if they ignore summer time.

    A reading may be the sum of `homes_a_meter` homes, and so much larger. A caller that can give better advice on
    homes of an unlikely size turns `checks_size` off.
    """
    zone, purpose = source.home_timezone or area_zone, (step_minutes == 15, homes_a_meter, checks_size)

    def read() -> Meters:
        try:
            return _Reader(source, zone, zone, *purpose).read()
        except SkippedHourError:
            return _Reader(source, zone, winter_offset(zone), *purpose).read()

    return pipeline.remembered(source, ("meters", zone, *purpose), read)


@dataclass
class _Reader:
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
    unitless_kw: list[float] = field(default_factory=list)
    """The mean of each home whose unit was assumed."""

    def read(self) -> Meters:
        source, notices = self.source, self.notices
        pieces: dict[str, dict[str, Samples]] = defaultdict(dict)
        finer: dict[str, list[Samples]] = defaultdict(list)
        for file, found in pipeline.each_file(source, lambda table: list(self._homes_in(table)), notices).items():
            for number, (name, hours, quarters) in enumerate(found):
                if not source.column and self._follows_the_sun(hours):
                    self.exports.append(f"{name or Path(file).stem}, which follows the sun")
                    continue
                pieces[name or Path(file).stem][file + " " * number] = hours
                finer[name or Path(file).stem] += [quarters] * bool(len(quarters.utc))
        homes, exports = {home: pipeline.merged(own) for home, own in pieces.items()}, dict.fromkeys(self.exports)
        if not (spans := [hours.utc[[0, -1]] for hours in homes.values() if len(hours.utc)]):
            problem = f"only export or production ({quoted(exports, 4)}), and no use" if exports else "no readings"
            raise InputError(f"{source.label}: it has {problem}. Check the download, or set `column`.")
        left_out = counted(len(exports), "such meter")
        notices += [f"a home's export is not another home: left out {left_out}. {HIDDEN_USE}"] * bool(exports)
        first, last = int(np.min(spans)), int(np.max(spans))
        with blaming(source.label):
            self._check_size()
            check_size((last - first) // HOUR_S + 1, len(homes))
        utc = np.arange(first, last + 1, HOUR_S)
        kwh = np.full((len(utc), len(homes)), np.nan, np.float32)
        quarters_kw = np.full((len(utc) * QUARTERS * any(finer.values()), len(homes)), np.nan, np.float32)
        for number, (home, hours) in enumerate(homes.items()):
            kwh[(hours.utc - first) // HOUR_S, number] = hours.values
            for quarters in finer[home]:
                quarters_kw[(quarters.utc - first) // QUARTER_S, number] = quarters.values
        kwh.flags.writeable = False
        own_kw = quarters_kw.reshape(len(utc), QUARTERS, -1) if quarters_kw.size else None
        return Meters(tuple(homes), utc, kwh, tuple(dict.fromkeys(notices)), own_kw)

    def _check_size(self) -> None:
        """Refuses meters whose unit was assumed to be kWh, if the middle one is then far too small or large."""
        home_kw = float(np.median([kw / self.homes_a_meter for kw in self.unitless_kw if kw > 0] or 1.0))
        if self.checks_size and not _SMALLEST_HOME_KW <= home_kw <= _LARGEST_SITE_KW:
            too, likely = ("much", '"Wh" or "W"') if home_kw > 1 else ("little", '"MWh" or "MW"')
            raise InputError(
                f"it states no unit. As kWh, a home uses {home_kw * HOURS_A_YEAR:,.2f} kWh a year, which is too {too}. "
                f'Set `unit` to {likely}, or to "kWh" if it really is that size.'
            )

    def _homes_in(self, table: Table) -> Iterator[tuple[str, Samples, Samples]]:
        """Each home's name, hours and own quarters. The name is empty in a file of one home that gives none."""
        source, notices, others = self.source, self.notices, untimed_columns(table)
        export, reactive = (rows_labelled(table, others, each) for each in (WORD.only_export, WORD.reactive))
        if (other := export | reactive).any() and not (other.all() and (source.column or source.where)):
            self.exports += [f"{export.sum()} rows, from {table.place(export.argmax())}"] * bool(export.any())
            notices += ["rows of reactive energy were left out."] * bool(reactive.any())
            table = table.rows(~other)
        id_column = id_column_of(table, others, source.id_column)
        if not (homes := self._columns(table, [n for n in others if n != id_column], id_column is not None)):
            return
        columns = [n for home in homes for n in home]
        times = pipeline.intervals(table, source, columns, notices)
        is_open = (
            self.assumed_zone == self.home_zone
            and not source.home_timezone
            and not times.zone_of(source.timezone, "UTC")
        )
        assumed = (is_open and zone_shown(times.wall, self.home_zone)) or self.assumed_zone
        times = pipeline.zoned(times, source.timezone, self.assumed_zone, assumed, notices)
        for name, own in _by_home(pipeline.without_placeholders(times, columns, notices), id_column):
            utc: Ints | None = None
            for parts in homes:
                values, unit = self._values_kwh(own.table, parts)
                only_exports = any(
                    is_export(table.headings[n]) and own.table.labels(n)
                    for n in table.headed() * (id_column is not None) * bool(np.isnan(values).all())
                )
                # All columns share the times, but any of them may have a value in the hour that spring skips.
                if utc is None or np.isfinite(values[utc == NO_TIME]).any():
                    utc = own.utc(np.isfinite(values))
                use = self._use(Samples(utc, values), own, parts[0], is_alone=len(homes) == 1)
                if not only_exports:
                    yield name or table.heading(parts[0]) * (len(homes) > 1), *self._hours_and_quarters(use, unit)

    def _columns(self, table: Table, others: list[int], is_long: bool) -> list[list[int]]:
        """Empty for a file of export alone. Any download may be called an export, but not production."""
        source = self.source
        if source.column and len(table.lines):
            named = table.named(source.column, "column")
            return [named] if source.add_columns else [[n] for n in named]
        numeric = [n for n in others if table.holds_numbers(n)]
        self.exports += (exports := [table.heading(n) for n in numeric if is_export(table.headings[n])])
        if not len(table.lines) or 0 < len(exports) == len(numeric):
            return []
        homes = homes_among(table, numeric, is_long, bool(source.held), source.add_columns, self.notices)
        is_production = says(table.name, WORD.production) and not says(
            table.name + table.headings[homes[0][0]], WORD.consumed
        )
        if len(homes) == 1 and is_production and not exports:
            self.exports.append(table.name)
            return []
        return homes

    @property
    def _likely_kwh(self) -> float:
        return max(_LARGEST_LIKELY_KWH, self.homes_a_meter * _LARGEST_LIKELY_KWH_A_SUMMED_HOME)

    def _values_kwh(self, table: Table, parts: list[int]) -> tuple[Floats, Unit]:
        """A home's readings in kWh or kW. A zero that the file marks as missing is missing."""
        source, each = self.source, []
        for column in parts:
            unit = power_unit(unit_texts(table, column, source.unit), "kWh", self.notices)
            factor = unit.factor * KWH_PER_MWH
            largest = np.inf if source.cumulative else self._likely_kwh / factor
            each.append(table.numbers(column, source.decimal, largest) * factor)
        given = np.isfinite(each).sum(axis=0)  # all phases have a value at once, but perhaps only one tariff period
        values = np.where(given < max(np.median(given), 1), np.nan, np.nansum(each, axis=0))
        for column in table.headed(WORD.quality):
            values[(values == 0) & matches(table.columns[column], CELL.missing_reading)] = np.nan
        if source.cumulative and not unit.is_energy:
            raise InputError(f"a register counts energy, but this is in {unit.label}. Set `unit` to one such as kWh.")
        return values, unit

    def _use(self, rows: Samples, times: Times, column: int, is_alone: bool) -> Samples:
        """What a home took from the grid in each interval, in order of time. `is_alone`: no other column is a home."""
        samples, heading = pipeline.once_each(rows, times, column, are_homes=True), times.table.heading(column)
        if self.source.cumulative:
            return registers.differences(samples, parse_zone(self.home_zone), times.marks_end, self.notices)
        values, below, most_kwh = samples.values, samples[samples.values < 0], max(_MOST_KWH, self._likely_kwh)
        if is_alone and not (values > 0).any() and len(below.utc) > len(values) / 4:
            self.notices.append("the file gives use as negative numbers, whose sign was turned.")
            values = np.abs(values)
        elif len(below.utc) and below.values.min() >= -100 * np.nanmax(values):
            # Export differs and falls in daylight, where a fault's code does not.
            is_by_day = len(set(below.values)) > 2 and not np.isin(self._hour_of(below), _NIGHT_HOURS).any()
            if is_by_day or says(heading, WORD.net):
                self.exports.append(f"the negative values of {heading}")
                values = np.maximum(values, 0.0)
        if self.source.cumulative is None:
            registers.check_is_none(replace(samples, values=values), heading)
        least_kwh = 0.0 if values is samples.values else -most_kwh
        pipeline.check_possible(times.table, column, rows.values, (least_kwh, most_kwh), "kWh")
        return replace(samples, values=values)

    def _hours_and_quarters(self, samples: Samples, unit: Unit) -> tuple[Samples, Samples]:
        remarks: list[str] = []  # all but the first would differ from home to home
        hours = to_hours(samples, unit.is_energy, remarks, self.keeps_quarters)
        self.notices += [remark for remark in remarks if remark.startswith("values every")]
        mean_kw = float(hours.values.mean()) if len(hours.utc) else 0.0
        self.unitless_kw += [mean_kw] * unit.is_assumed
        if self.checks_size and mean_kw > _LARGEST_SITE_KW * self.homes_a_meter:
            self.notices.append(
                f"a meter has a mean of over {_LARGEST_SITE_KW:g} kW, far more than a home. Check its unit."
            )
        return hours, to_quarters(samples, hours, unit.is_energy, remarks) if self.keeps_quarters else hours[:0]

    def _hour_of(self, samples: Samples) -> Ints:
        return wall_clock(samples.utc, parse_zone(self.home_zone)) % DAY_S // HOUR_S

    def _follows_the_sun(self, hours: Samples) -> bool:
        """Whether a meter shows nothing at night and most in the daytime, on two days or more."""
        hour = self._hour_of(hours)
        night, day, noon = (hours.values[np.isin(hour, each)] for each in (_NIGHT_HOURS, _DAY_HOURS, _NOON_HOURS))
        if min(len(night), len(noon)) < 6 or len(np.unique(hours.utc[hours.values > 0] // DAY_S)) < 2:
            return False
        is_steady = (noon > 0).mean() >= 0.3 and noon.mean() >= 0.05  # an empty home shows little at any time
        return bool(is_steady and night.sum() <= 0.002 * hours.values.sum() and day.sum() >= 0.75 * hours.values.sum())


def _by_home(times: Times, id_column: int | None) -> Iterator[tuple[str, Times]]:
    if id_column is None:
        yield "", times
        return
    table, (names, codes) = times.table, distinct(as_names(times.table.columns[id_column]))
    check_size(1, len(names))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for name, is_given, rows in zip(names.to_pylist(), has_value(names), groups, strict=True):
        if not name or (not is_given and len(rows) < max(map(len, groups)) / 2):
            raise InputError(f"{table.place(rows[0])}: '{table.heading(id_column)}' is empty. Name the home.")
        yield name, times.rows(rows)
