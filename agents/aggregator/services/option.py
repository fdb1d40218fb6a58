"""What a kilowatt is expected to earn if it is kept for the balancing market."""

import numpy as np

from environment.messaging.messages import Flexibility
from environment.model import World
from environment.time.calendar import MarketDay
from environment.time.clock import Phase
from environment.units import HORIZON_H, Floats

_MEMORY_H = 24 * 56
_OUTCOMES = 24
_OFFER_MEMORY_H = 24 * 7


def equally_likely(values: Floats) -> Floats:
    """A few outcomes that stand for many. Each is the mean of its part, so that rare spikes keep their weight."""
    if len(values) < _OUTCOMES:
        return np.zeros(1)
    newest = values[len(values) % _OUTCOMES :]
    return np.asarray(np.sort(newest).reshape(_OUTCOMES, -1).mean(axis=1))


def option_eur_per_mwh(premiums: Floats, cost: Floats, kept: Floats, tolerance: float) -> Floats:
    """The mean gain of offers that are activated only if the premium is in their direction and pays for them."""
    gain = np.maximum(np.maximum(kept, 0.0)[:, None] * premiums - cost[:, None], 0.0)
    return np.asarray(gain @ (premiums > tolerance) / len(premiums))


class UsualOffer:
    """The mean cost and rebound of a fleet's recent offers, weighted by their power.

    Batteries that are all in reserve offer nothing. The last that was seen then stands, or else a first guess with
    the rebound in the next hour: valuing them at nothing would keep them in reserve at any price.
    """

    def __init__(self, first_guess_eur_per_mwh: float) -> None:
        self._cost, self._rebound, self._weight_kw = first_guess_eur_per_mwh, np.eye(HORIZON_H)[1], 0.0

    def add(self, offers: Flexibility, own: slice) -> None:
        power_kw = offers.power_kw[own]
        self._weight_kw = self._weight_kw * (1 - 1 / _OFFER_MEMORY_H) + float(power_kw.sum())
        if power_kw.any():
            self._cost += float(power_kw @ (offers.cost_eur_per_mwh[own] - self._cost)) / self._weight_kw
            self._rebound = self._rebound + power_kw @ (offers.rebound[own] - self._rebound) / self._weight_kw

    def usual(self) -> Flexibility:
        """For one kilowatt."""
        return Flexibility(np.ones(1), np.array([self._cost]), self._rebound[None])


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
