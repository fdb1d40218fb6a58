"""What recent days were like."""

import numpy as np

from environment.units import Floats, Ints

_DAYS = 7


class LastWeek:
    """Compares each hour with those of the same slot, from 0 to 23: usually the local hour."""

    def __init__(self, slots: Ints, columns: int) -> None:
        self.slots = slots
        self._values = np.zeros((24, _DAYS, columns))
        self._seen = np.zeros(24, np.int64)

    def add(self, hour: int, values: Floats | float) -> None:
        slot = self.slots[hour]
        self._values[slot, self._seen[slot] % _DAYS] = values
        self._seen[slot] += 1

    def following(self, last: Floats, hour: int) -> Floats:
        """For the hour that comes after the values `last`: as they were, and changed as they usually do."""
        if not (hour and self._seen[self.slots[hour]]):
            return last
        return np.asarray(last + np.diff(self.usual(slice(hour - 1, hour + 1)), axis=0)[0])

    def usual(self, hours: slice) -> Floats:
        slots = self.slots[hours]
        return np.asarray(self._values[slots].sum(axis=1) / np.clip(self._seen[slots], 1, _DAYS)[:, None])

    def highest(self, hours: slice) -> Floats:
        return np.asarray(self._values[self.slots[hours]].max(axis=1))
