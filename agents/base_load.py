"""A household's use of electricity apart from its modelled devices."""

import numpy as np

from environment.arrays import Floats, Ints
from environment.calendar import Timeline
from environment.streams import Draws

# fmt: off
_WORKDAY = np.array([
    0.62, 0.54, 0.51, 0.50, 0.51, 0.57, 0.82, 1.04, 0.98, 0.92, 0.91, 0.92,
    0.93, 0.92, 0.94, 1.02, 1.28, 1.70, 1.72, 1.52, 1.38, 1.25, 1.04, 0.79,
])
_DAY_OFF = np.array([
    0.69, 0.59, 0.54, 0.52, 0.52, 0.53, 0.62, 0.80, 1.04, 1.18, 1.22, 1.23,
    1.24, 1.20, 1.19, 1.24, 1.42, 1.76, 1.73, 1.50, 1.35, 1.23, 1.05, 0.82,
])
# fmt: on
_MEAN = (5 * _WORKDAY.mean() + 2 * _DAY_OFF.mean()) / 7
_SEASONAL_SWING = 0.22
_LATENESS_H = (-1, 0, 1)
_NOISE_KEPT = 0.6
_HOURS_A_YEAR = 8760


class BaseLoad:
    """Relative loads with a mean of 1: the habit of the hour, day and season, times each home's own noise."""

    def __init__(self, timeline: Timeline, draws: Draws) -> None:
        season = 1 + _SEASONAL_SWING * np.cos(2 * np.pi * (timeline.day_of_year - 5) / 365.25)
        hours = (timeline.local_hour - np.array(_LATENESS_H)[:, None]) % 24
        self._shapes: Floats = np.where(timeline.day_off, _DAY_OFF[hours], _WORKDAY[hours]) * season / _MEAN
        self._rhythm: Ints = np.searchsorted([0.25, 0.75], draws.uniform("rhythm"))
        self._draws = draws
        self._noise = draws.normal("first base load")

    def usual_kw(self, yearly_kwh: Floats, rows: Ints, hours: slice) -> Floats:
        """Rows by hours: the load without noise."""
        return yearly_kwh[rows, None] / _HOURS_A_YEAR * self._shapes[:, hours][self._rhythm[rows]]

    def usual_total_kw(self, yearly_kwh: Floats, rows: Ints, hours: slice) -> Floats:
        by_rhythm = np.bincount(self._rhythm[rows], yearly_kwh[rows], len(_LATENESS_H)) / _HOURS_A_YEAR
        return np.asarray((by_rhythm[:, None] * self._shapes[:, hours]).sum(axis=0))

    def next_kw(self, yearly_kwh: Floats, spread: Floats, hour: int) -> Floats:
        """Every home's load in the hour. The noise is lognormal with a mean of 1, and lingers for some hours."""
        shock = self._draws.normal("base load", hour)
        self._noise = _NOISE_KEPT * self._noise + np.sqrt(1 - _NOISE_KEPT**2) * shock
        usual = yearly_kwh / _HOURS_A_YEAR * self._shapes[:, hour][self._rhythm]
        return np.asarray(usual * np.exp(spread * (self._noise - spread / 2)))
