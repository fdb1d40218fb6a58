"""The regulating premiums that a step may bring, as a few equally likely outcomes."""

import numpy as np

from environment.clock import MarketDay, Phase
from environment.model import World
from environment.rules.regulation import balancing_lead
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
    """The regulating premiums that a step may bring, by those published in the last eight weeks."""

    def __init__(self, model: World, owner: str) -> None:
        self._prices, self._calendar = model.prices, model.calendar
        self.any_hour = np.zeros(1)
        """For a step so far ahead that the newest premium tells nothing."""
        self._errors = np.zeros(1)
        model.clock.every_day(Phase.DECLARATIONS, owner, self._learn)

    def at_intraday_gate(self, step: int) -> Floats:
        """The forecast, plus the errors that it has made at this lead."""
        return np.asarray(self._prices.premium_at(step) + self._errors)

    def _learn(self, day: MarketDay) -> None:
        prices, calendar = self._prices, self._calendar
        known = prices.premium_history()[-calendar.steps_in(_MEMORY_H) :]
        lead = calendar.steps_in(prices.settings.regulating_price_lag_h + 1) - balancing_lead(calendar)
        self.any_hour = equally_likely(known)
        self._errors = equally_likely(known[lead:] - prices.lasting(np.array(lead)) * known[:-lead])
