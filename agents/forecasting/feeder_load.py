"""Tomorrow's load on each feeder, from the last week's."""

import numpy as np

from environment.clock import MarketDay
from environment.forecasts import DailyProfile
from environment.model import World
from environment.units import Floats

_BLOCK_H = 8


class FeederForecast:
    """Passive load follows the clock, and responsive load the cheapest hours of the night, the day or the evening.

    So it keeps a week by local time, and one by a step's rank in price within its third of the day.
    """

    def __init__(self, model: World, columns: int) -> None:
        self._model = model
        self._weeks = [DailyProfile(model.calendar.local_step.copy(), columns) for _ in range(2)]
        self._errors = np.zeros(2)

    def add(self, step: int, values: Floats) -> None:
        """For a step of a day that was forecast."""
        for index, week in enumerate(self._weeks):
            self._errors[index] += np.square(week.usual(step) - values).sum()
            week.add(step, values)

    def of(self, day: MarketDay, cautious: bool) -> Floats:
        """Once the day's prices are out: the mean of the week that has erred least, or the highest of either."""
        block, spot = (
            self._model.calendar.market_hour[day.steps] // _BLOCK_H,
            self._model.prices.spot(day.start, day.length_h),
        )
        rank = np.argsort(np.lexsort((spot, block))) - np.searchsorted(block, block)
        size = self._model.calendar.steps_in(_BLOCK_H)
        self._weeks[1].slots[day.steps] = block * size + np.minimum(rank, size - 1)
        if cautious:
            return np.maximum(*(week.highest(day.steps) for week in self._weeks))
        return self._weeks[int(self._errors.argmin())].usual(day.steps)
