"""A supplier's forecast of its customers' load."""

import numpy as np

from environment.knowledge.daily_profile import FadingProfile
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
        features = _SHAPE_FEATURES if learns_price_response else 0
        hours = model.calendar.hours
        self._profile_mwh = np.zeros(hours)
        self._expected_shape = np.zeros((hours, features))
        self._correction_mwh, self._usual_expected, self._usual_published = (
            FadingProfile(model.calendar.local_hour, columns, learning_rate, 1 if learning_rate else np.inf)
            for columns in (1, features, features)
        )
        """The shapes are averaged as the correction is, since their usual effect is already in it."""
        self._day_ahead, self._intraday = Regression(features), Regression(features + 1)
        self._learns_prices = learns_price_response
        self._error_mwh = 0.0
        self._revised_from: dict[int, Floats] = {}

    def day_ahead_mwh(self, day: MarketDay, profile_mwh: Floats) -> Floats:
        """The forecast at the day-ahead gate, from the day's standard profile."""
        self._profile_mwh[day.hours] = profile_mwh
        forecast_mwh: Floats = profile_mwh + self._correction_mwh.usual(day.hours)[:, 0]
        if self._learns_prices:
            shape = self._expected_shape[day.hours] = price_shape(self.model.prices.spot(day.start, len(day)))
            forecast_mwh += (shape - self._usual_expected.usual(day.hours)) @ self._day_ahead.weights()
        return forecast_mwh

    def revise_mwh(self, hour: int) -> float:
        """The forecast at an hour's intraday gate."""
        features = self._revised_from[hour] = np.append(self._unusual_published(hour), self._error_mwh)
        usual_mwh = self._profile_mwh[hour] + self._correction_mwh.usual(hour)[0]
        return float(usual_mwh + features @ self._intraday.weights())

    def learn(self, hour: int, load_mwh: float) -> None:
        """Take in what the customers took in an hour."""
        self._error_mwh = float(load_mwh - self._profile_mwh[hour] - self._correction_mwh.usual(hour)[0])
        self._correction_mwh.correct(hour, self._error_mwh)
        if hour in self._revised_from:
            self._intraday.add(self._revised_from.pop(hour), self._error_mwh)
        if self._learns_prices:
            unusual = self._expected_shape[hour] - self._usual_expected.usual(hour)
            self._day_ahead.add(unusual, self._error_mwh)
            self._usual_expected.correct(hour, unusual)
            self._usual_published.correct(hour, self._unusual_published(hour))

    def _unusual_published(self, hour: int) -> Floats:
        if not self._learns_prices:
            return np.zeros(0)
        day = self.model.calendar.day_of(hour)
        shape = price_shape(self.model.prices.spot(day.start, len(day)))[hour - day.start]
        return np.asarray(shape - self._usual_published.usual(hour))
