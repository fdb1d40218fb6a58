"""What agents know of prices: the published ones, and forecasts of the rest."""

from typing import Literal

import numpy as np

from environment.data.dataset import Dataset
from environment.knowledge.daily_profile import typical_day
from environment.rules.regulation import premium_eur_per_mwh
from environment.schema.settings import Settings, key
from environment.streams import Streams
from environment.time.calendar import MarketDay
from environment.time.clock import Clock
from environment.units import Floats, Ints

_FIRST_GUESS_EUR_PER_MWH = 50.0
_FIRST_GUESS_PERSISTENCE = 0.7
_FIRST_GUESS_WEIGHT = 24 * 20.0**2  # as much as a day of premiums of 20 EUR


class PriceForecastSettings(Settings):
    foresight: Literal["none", "perfect", "noisy"] = key(
        "none", "Whether agents see prices that are not yet published. Results say so when it is on."
    )
    foresight_error: float = key(0.05, "With noisy foresight, the largest relative error.", "share", ge=0, le=1)
    regulating_price_lag_h: int = key(
        2, "Age of the newest regulating price that bids for an hour can use.", "h", ge=1, le=168
    )


class PriceBoard:
    """The only way for an agent to learn a price before it is settled. All prices are in EUR/MWh."""

    def __init__(
        self, clock: Clock, data: Dataset, streams: Streams, settings: PriceForecastSettings, tolerance: float
    ) -> None:
        self.settings = settings
        self._clock = clock
        self._data = data
        self._tolerance = tolerance
        spot, up, down = data["spot_price"], data["up_price"], data["down_price"]
        self._past = len(spot.history)
        self._spot = np.concatenate([spot.history, np.zeros(len(spot.values))])
        self._published = 0
        shared = min(self._past, len(up.history), len(down.history))
        before = [series.history[len(series.history) - shared :] for series in (spot, up, down)]
        premiums = premium_eur_per_mwh(before[0], before[1], before[2], tolerance)
        self._premium = np.concatenate([premiums, np.zeros(len(spot.values))])
        self._past_premiums = shared
        self._settled = 0
        self._forecast: Floats | None = None
        self._moments = np.zeros(2)
        self._moments_until = 1
        self._streams = streams

    def publish_spot(self, day: MarketDay, prices: Floats) -> None:
        self._spot[self._past + day.start : self._past + day.stop] = prices
        self._published = day.stop
        self._forecast = None

    def publish_premium(self, hour: int, premium: float) -> None:
        self._premium[self._past_premiums + hour] = premium
        self._settled = hour + 1

    def spot(self, start: int, hours: int) -> Floats:
        """Spot prices from hour `start` of the run: published where they are, forecast beyond."""
        known = self._spot[self._past + start : self._past + min(start + hours, self._published)]
        if len(known) == hours:
            return known.copy()
        later = np.arange(start + len(known), start + hours)
        if self._forecast is None:
            self._forecast = typical_day(self._spot[: self._past + self._published], 1, _FIRST_GUESS_EUR_PER_MWH)
        guess = self._forecast[(later - self._published) % 24]
        if self.settings.foresight != "none":
            guess = self._foresee("spot", self._data["spot_price"].values, later, guess)
        return np.concatenate([known, guess])

    def spot_at(self, hour: int) -> float:
        return float(self.spot(hour, 1)[0])

    def spot_history(self) -> Floats:
        """All published spot prices, oldest first, from before the run too."""
        return self._spot[: self._past + self._published].copy()

    def premium_history(self) -> Floats:
        """Regulating price less spot, oldest first, up to the hour `newest_premium_hour`."""
        return self._premium[: self._known_premiums()].copy()

    @property
    def newest_premium_hour(self) -> int:
        return min(self._clock.hour - self.settings.regulating_price_lag_h, self._settled - 1)

    def premium(self, start: int, hours: int) -> Floats:
        """The expected regulating price less spot: the newest known premium, fading hour by hour."""
        later = np.arange(start, start + hours)
        known = self._known_premiums()
        newest = self._premium[known - 1] if known else 0.0
        guess: Floats = newest * self.persistence() ** np.maximum(later - self.newest_premium_hour, 0)
        if self.settings.foresight == "none":
            return guess
        series = (self._data[name].values for name in ("spot_price", "up_price", "down_price"))
        spot, up, down = (values[start : start + hours] for values in series)
        truth = np.concatenate([np.zeros(start), premium_eur_per_mwh(spot, up, down, self._tolerance)])
        return self._foresee("premium", truth, later, guess)

    def persistence(self) -> float:
        """The share of a premium that is left an hour later, by least squares over those known."""
        known = self._known_premiums()
        if known > self._moments_until:
            pairs = self._premium[self._moments_until - 1 : known]
            self._moments += (pairs[:-1] * pairs[1:]).sum(), np.square(pairs[:-1]).sum()
            self._moments_until = known
        products, squares = self._moments
        estimate = (products + _FIRST_GUESS_PERSISTENCE * _FIRST_GUESS_WEIGHT) / (squares + _FIRST_GUESS_WEIGHT)
        return min(max(float(estimate), 0.0), 0.95)

    def _known_premiums(self) -> int:
        return max(self._past_premiums + self.newest_premium_hour + 1, 0)

    def _foresee(self, name: str, truth: Floats, hours: Ints, guess: Floats) -> Floats:
        """The truth, blurred if foresight is noisy; the guess for hours past the end of the run."""
        seen = truth[np.minimum(hours, len(truth) - 1)]
        if self.settings.foresight == "noisy":
            luck = self._streams.draws("foresight", 1).uniform(name, hours)
            seen = seen * (1 + self.settings.foresight_error * (2 * luck - 1))
        return np.where(hours < len(truth), seen, guess)
