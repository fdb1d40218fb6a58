"""A supplier's forecast of its customers' load."""

import numpy as np

from environment.model import World
from environment.time.calendar import MarketDay
from environment.units import Floats

_MEMORY_H = 24 * 28
_DOUBT_H = 12.0
"""The prior of no effect counts as this many hours."""
_NEARBY_H = 6
_SHAPE_FEATURES = 3


class Regression:
    """Least squares that takes one observation at a time, forgets slowly, and starts from no effect."""

    def __init__(self, features: int) -> None:
        self._squares, self._products, self._count = np.zeros((features, features)), np.zeros(features), 0.0

    def add(self, features: Floats, target: float) -> None:
        kept = 1 - 1 / _MEMORY_H
        self._squares = kept * self._squares + np.outer(features, features)
        self._products = kept * self._products + features * target
        self._count = kept * self._count + 1

    def weights(self) -> Floats:
        scale = np.diag(self._squares)
        prior = np.where(scale > 0, scale * _DOUBT_H / max(self._count, 1.0), 1.0)
        return np.asarray(np.linalg.solve(self._squares + np.diag(prior), self._products))


def price_shape(spot: Floats) -> Floats:
    """Hours by features: how dear each is, how near to the day's cheapest, and to the cheapest of its neighbours.

    Ranks matter beside levels, because devices crowd into the cheapest hours however small the difference.
    """
    hours = np.arange(len(spot))
    cheaper = spot[None, :] < spot[:, None]
    nearby = np.abs(hours[None, :] - hours[:, None]) <= _NEARBY_H
    dearness = (spot - spot.mean()) / max(float(spot.std()), 1.0)
    return np.column_stack([dearness, np.exp(-cheaper.sum(axis=1) / 3), np.exp(-(cheaper & nearby).sum(axis=1))])


class SupplyForecast:
    """The standard profiles, corrected by their recent error in the same hour of the day.

    What that leaves may be explained by the day's price shape: the expected one day-ahead, the published one
    intraday. The intraday revision also uses the newest error, which is two hours older than the hour traded.
    """

    def __init__(self, model: World, learning_rate: float, learns_price_response: bool) -> None:
        self.model = model
        self._rate = learning_rate
        features = _SHAPE_FEATURES if learns_price_response else 0
        hours = model.calendar.hours
        self._profile_mwh = np.zeros(hours)
        self._correction_mwh, self._days_seen = np.zeros(24), np.zeros(24)
        self._expected_shape = np.zeros((hours, features))
        self._usual_expected, self._usual_published = np.zeros((24, features)), np.zeros((24, features))
        """The shapes, averaged as the correction is: their effect is already in it."""
        self._day_ahead, self._intraday = Regression(features), Regression(features + 1)
        self._learns_prices = learns_price_response
        self._error_mwh = 0.0
        self._revised_from: dict[int, Floats] = {}

    def day_ahead_mwh(self, day: MarketDay, profile_mwh: Floats) -> Floats:
        self._profile_mwh[day.hours] = profile_mwh
        local = self.model.calendar.local_hour[day.hours]
        forecast_mwh: Floats = profile_mwh + self._correction_mwh[local]
        if self._learns_prices:
            shape = self._expected_shape[day.hours] = price_shape(self.model.prices.spot(day.start, len(day)))
            forecast_mwh += (shape - self._usual_expected[local]) @ self._day_ahead.weights()
        return forecast_mwh

    def revise_mwh(self, hour: int) -> float:
        """The forecast at an hour's intraday gate."""
        local = self.model.calendar.local_hour[hour]
        features = np.append(self._published_shape(hour) - self._usual_published[local], self._error_mwh)
        self._revised_from[hour] = features
        return float(self._profile_mwh[hour] + self._correction_mwh[local] + features @ self._intraday.weights())

    def learn(self, hour: int, load_mwh: float) -> None:
        local = self.model.calendar.local_hour[hour]
        self._days_seen[local] += 1
        # The first days count as in a plain mean, so that the first guess fades fast.
        weight = max(self._rate, 1 / (1 + float(self._days_seen[local]))) if self._rate else 0.0
        self._error_mwh = float(load_mwh - self._profile_mwh[hour] - self._correction_mwh[local])
        self._correction_mwh[local] += weight * self._error_mwh
        if hour in self._revised_from:
            self._intraday.add(self._revised_from.pop(hour), self._error_mwh)
        if self._learns_prices:
            unusual = self._expected_shape[hour] - self._usual_expected[local]
            self._day_ahead.add(unusual, self._error_mwh)
            self._usual_expected[local] += weight * unusual
            self._usual_published[local] += weight * (self._published_shape(hour) - self._usual_published[local])

    def _published_shape(self, hour: int) -> Floats:
        if not self._learns_prices:
            return np.zeros(0)
        day = self.model.calendar.days[self.model.calendar.market_day[hour]]
        return np.asarray(price_shape(self.model.prices.spot(day.start, len(day)))[hour - day.start])
