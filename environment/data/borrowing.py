"""Fits meter data to a run: each hour borrows one of the same season, weekday and local hour."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from environment.areas import Area
from environment.clock import StepMinutes, Timeline
from environment.data.dataset import interpolated
from environment.data.readers.hourly import SHORT_GAP_H, runs_of
from environment.data.readers.meters import Meters, MeterSource, read_meters
from environment.data.tables.zones import DAY_S, HOUR_S, as_index, as_seconds, parse_zone, wall_clock
from environment.schema.errors import InputError
from environment.units import Bools, Floats, Ints
from environment.wording import counted

_WEEK_H = 168
_YEAR_DAYS = 365.2425
_NEARLY_EMPTY_KWH_PER_YEAR = 100.0


@dataclass(frozen=True)
class Lender:
    """The usable homes of some meter data, without gaps."""

    numbers: Ints
    """Each home's place in the files."""
    kwh: NDArray[np.float32]
    """Hours by homes."""
    mean_kw: Floats
    utc: Ints
    wall_hour: Ints
    """Hours since 1970 by the homes' own clock."""
    days: Ints
    """The local days that can be borrowed."""
    holiday: Bools
    """Which of those days are holidays."""
    notices: tuple[str, ...]
    own_quarters_kw: NDArray[np.float32] | None
    """As in `Meters`, so for all homes of the files."""

    @classmethod
    def of(cls, source: MeterSource, area: Area, step_minutes: StepMinutes = 60) -> "Lender":
        meters = read_meters(source, area.timezone, step_minutes)
        wall_hour = wall_clock(meters.utc, parse_zone(source.home_timezone or area.timezone)) // HOUR_S
        readings = np.isfinite(meters.kwh).sum(axis=1)
        covered = 2 * readings >= readings.max()
        days, hours = np.unique(wall_hour[covered] // 24, return_counts=True)
        days = days[hours >= 24 - SHORT_GAP_H]
        if not len(days):
            raise InputError(f"{source.label} has no whole day of readings. Give a week or more.")
        lent = np.isin(wall_hour // 24, days)
        numbers, notices = _usable(meters, lent, source)
        kwh = np.column_stack([_without_gaps(meters.kwh[:, number], wall_hour) for number in numbers])
        noons = as_index(days * DAY_S + DAY_S // 2).tz_localize("UTC")
        holiday = Timeline(noons, area).holiday & (source.home_timezone in (None, area.timezone))
        mean_kw = kwh[lent].mean(axis=0, dtype=np.float64)
        return cls(
            numbers, kwh, mean_kw, meters.utc, wall_hour, days, holiday, (*meters.notices, *notices), meters.quarters_kw
        )

    def quarters_kw(self, rows: Ints, homes: Ints) -> Floats:
        """For pairs of a row of `kwh` and a home: the hour's quarters, as metered or else interpolated."""
        around = (
            self.kwh[np.clip(rows + later, 0, len(self.kwh) - 1), homes].astype(np.float64) for later in (-1, 0, 1)
        )
        line_kw = interpolated(*around)
        if self.own_quarters_kw is None:
            return line_kw
        own_kw = self.own_quarters_kw[rows, :, self.numbers[homes]]
        return np.where(np.isnan(own_kw), line_kw, own_kw)

    def hours_for(self, timeline: Timeline, weeks_later: int = 0) -> tuple[Ints, Ints]:
        """For each hour of a timeline, the row of `kwh` that it borrows, and how many days that is off its season."""
        days, first, day_of_hour = np.unique(timeline.local_day, return_index=True, return_inverse=True)
        found = [
            self._day_for(int(day), bool(timeline.holiday[n]), weeks_later) for day, n in zip(days, first, strict=True)
        ]
        borrowed, off_days = np.array(found).T[:, day_of_hour]
        rows = np.searchsorted(self.wall_hour, borrowed * 24 + timeline.local_hour).clip(max=len(self.utc) - 1)
        # On its own date, autumn's repeated hour is there twice.
        following = np.minimum(rows + 1, len(self.utc) - 1)
        repeated = (self.wall_hour[following] == self.wall_hour[rows]) & (
            self.utc[following] == as_seconds(timeline.times)
        )
        return np.where(repeated, following, rows), off_days

    def _day_for(self, day: int, is_holiday: bool, weeks_later: int) -> tuple[int, int]:
        """The day itself, or the nearest in season on the same weekday. A holiday borrows a Sunday."""
        if not weeks_later and day in self.days:
            return day, 0
        sunday = 3  # 1 January 1970 was a Thursday
        weekday = sunday if is_holiday else day % 7
        later = self.days - day - 7 * weeks_later
        off_days = np.abs((later + _YEAR_DAYS / 2) % _YEAR_DAYS - _YEAR_DAYS / 2)
        unlike = np.where(self.days % 7 != weekday, 1000, 100 * self.holiday)
        best = int(np.argmin(off_days + unlike + 1e-3 * np.abs(later)))
        return int(self.days[best]), round(off_days[best]) + 1000 * int(unlike[best] == 1000)


def _usable(meters: Meters, lent: Bools, source: MeterSource) -> tuple[Ints, list[str]]:
    missing = np.isnan(meters.kwh[lent])
    usable = missing.mean(axis=0) <= source.max_missing
    if not usable.any():
        raise InputError(
            f"{source.label}: every home lacks {missing.mean(axis=0).min():.0%} of the hours or more. "
            "Raise `max_missing` to fill them, or give homes that were metered at the same time."
        )
    notices = []
    if not usable.all():
        notices.append(
            f"left out {counted((~usable).sum(), 'home')} for lacking over {source.max_missing:.0%} of the hours. "
            "`max_missing` sets the share."
        )
    if gaps := int(missing[:, usable].sum()):
        notices.append(
            f"filled {counted(gaps, 'missing hour')} of {missing[:, usable].size:,} from the same home's others."
        )
    empty = np.nanmean(meters.kwh[lent][:, usable], axis=0) * 8760 < _NEARLY_EMPTY_KWH_PER_YEAR
    if empty.any():
        notices.append(f"{counted(empty.sum(), 'home')} used almost nothing, and may stand empty.")
    return np.flatnonzero(usable), notices


def _without_gaps(kwh: NDArray[np.float32], wall_hour: Ints) -> NDArray[np.float32]:
    """A short gap is bridged. A long one repeats the week before, or else takes the home's mean for the hour of day."""
    missing = np.isnan(kwh)
    filled = kwh.copy()
    bridged = np.interp(np.arange(len(kwh)), np.flatnonzero(~missing), kwh[~missing])
    usual = pd.Series(kwh).groupby(wall_hour % 24).transform("mean").to_numpy() if missing.any() else kwh
    for start, stop in runs_of(missing):
        if stop - start <= SHORT_GAP_H:
            filled[start:stop] = bridged[start:stop]
        elif start >= _WEEK_H:
            filled[start:stop] = np.resize(filled[start - _WEEK_H : start], stop - start)
        else:
            filled[start:stop] = np.where(np.isnan(usual), bridged, usual)[start:stop]
    return filled
