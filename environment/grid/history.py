"""The last week of an hourly quantity, as a forecast of it."""

import numpy as np

from environment.arrays import Floats, Ints
from environment.calendar import Timeline

_DAYS = 7


class LastWeek:
    """Some columns of numbers, such as one a feeder. Forecasts are hours by columns, and 0 for what was never seen."""

    def __init__(self, timeline: Timeline, columns: int) -> None:
        self._timeline = timeline
        self._values = np.zeros((24, _DAYS, columns))
        self._seen = np.zeros(24, np.int64)

    def add(self, hour: int, values: Floats | float) -> None:
        local = self._timeline.local_hour[hour]
        self._values[local, self._seen[local] % _DAYS] = values
        self._seen[local] += 1

    def knows(self, hour: int) -> bool:
        return bool(self._seen[self._timeline.local_hour[hour]])

    def usual(self, hours: slice | Ints) -> Floats:
        """The mean at the same local hour."""
        local = self._timeline.local_hour[hours]
        return np.asarray(self._values[local].sum(axis=1) / np.clip(self._seen[local], 1, _DAYS)[:, None])

    def high(self, hours: slice | Ints) -> Floats:
        """The most at the same local hour or next to it, since a peak moves with the prices."""
        local = self._timeline.local_hour[hours]
        return np.asarray(self._values[(local[:, None] + np.arange(-1, 2)) % 24].max(axis=(1, 2)))
