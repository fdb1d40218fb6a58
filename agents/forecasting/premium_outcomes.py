"""The regulating premiums that an hour may bring, as a few equally likely outcomes."""

import numpy as np

from environment.model import World
from environment.time.calendar import MarketDay
from environment.time.clock import Phase
from environment.units import Floats

_MEMORY_H = 24 * 56
_OUTCOMES = 24


def equally_likely(values: Floats) -> Floats:
    """A few outcomes that stand for many. Each is the mean of its part, so that rare spikes keep their weight."""
    if len(values) < _OUTCOMES:
        return np.zeros(1)
    newest = values[len(values) % _OUTCOMES :]
    return np.asarray(np.sort(newest).reshape(_OUTCOMES, -1).mean(axis=1))


class PremiumOutcomes:
    """The regulating premiums that an hour may bring, by those published in the last eight weeks."""

    def __init__(self, model: World, owner: str) -> None:
        self._prices = model.prices
        self.any_hour = np.zeros(1)
        """For an hour so far ahead that the newest premium tells nothing."""
        self._errors = np.zeros(1)
        model.clock.every_day(Phase.DECLARATIONS, owner, self._learn)

    def at_intraday_gate(self, hour: int) -> Floats:
        """The forecast, plus the errors that it has made at this lead."""
        return np.asarray(self._prices.premium(hour, 1) + self._errors)

    def _learn(self, day: MarketDay) -> None:
        known, lead_h = self._prices.premium_history()[-_MEMORY_H:], self._prices.settings.regulating_price_lag_h + 1
        self.any_hour = equally_likely(known)
        self._errors = equally_likely(known[lead_h:] - self._prices.persistence() ** lead_h * known[:-lead_h])
