"""The last week of an hourly quantity, as a forecast of it.

Each keeps some columns of numbers, such as one a feeder. Forecasts are hours by columns, and 0 for what was never seen.
"""

import numpy as np

from environment.arrays import Floats, Ints
from environment.calendar import MarketDay
from environment.model import World

_DAYS = 7
_BLOCK_H = 8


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


class LoadForecast:
    """Passive load follows the clock, and responsive load the cheapest hours of the night, the day or the evening.

    So it keeps a week by local hour, and one by an hour's rank in price within its third of the day.
    """

    def __init__(self, model: World, columns: int) -> None:
        self._model = model
        self._weeks = [LastWeek(model.calendar.local_hour.copy(), columns) for _ in range(2)]
        self._errors = np.zeros(2)

    def add(self, hour: int, values: Floats) -> None:
        """For an hour of a day that was forecast."""
        for index, week in enumerate(self._weeks):
            self._errors[index] += np.square(week.usual(slice(hour, hour + 1)) - values).sum()
            week.add(hour, values)

    def of(self, day: MarketDay, cautious: bool) -> Floats:
        """Once the day's prices are out: the mean of the week that has erred least, or the highest of either."""
        block, spot = (
            self._model.calendar.market_hour[day.hours] // _BLOCK_H,
            self._model.prices.spot(day.start, len(day)),
        )
        rank = np.argsort(np.lexsort((spot, block))) - np.searchsorted(block, block)
        self._weeks[1].slots[day.hours] = block * _BLOCK_H + np.minimum(rank, _BLOCK_H - 1)
        if cautious:
            return np.maximum(*(week.highest(day.hours) for week in self._weeks))
        return self._weeks[int(self._errors.argmin())].usual(day.hours)
