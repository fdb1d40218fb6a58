"""Forecasts of the regulating premium: scenarios from a regression, and the outlooks that studies assume."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from environment.clock import Calendar, MarketDay
from environment.forecasts import PriceBoard
from environment.model import World
from environment.rules.regulation import direction_of, premium_eur_per_mwh
from environment.schema.settings import Settings, key
from environment.units import Floats, Ints

Regressed = Literal["premium_by_hour", "regulating_price"]
LAGS_H = np.array([1, 2, 24])
LEAST_HISTORY_H = 7 * 24
_MEMORY_H = int(LAGS_H.max())
_LEAST_VALUES_AN_HOUR = 40
_FALLBACK_PERSISTENCE = 0.7


@dataclass(frozen=True)
class DynamicRegression:
    """A value is a weighted sum of earlier values and of the hour's regressors, plus Gaussian noise."""

    lags: Ints
    lag_weights: Floats
    effects: Floats
    noise_sd: float

    @classmethod
    def fit(cls, values: Floats, regressors: Floats, lags: Ints) -> "DynamicRegression | None":
        """By least squares. None if the fit would let a disturbance grow without end."""
        hours = np.arange(lags.max(), len(values))
        design = np.hstack([values[hours[:, None] - lags], regressors[hours]])
        solution, _, rank, _ = np.linalg.lstsq(design, values[hours], rcond=1e-9)
        weights = solution.astype(np.float64)
        polynomial = np.zeros(lags.max() + 1)
        polynomial[0], polynomial[lags] = 1.0, -weights[: len(lags)]
        if np.abs(np.roots(polynomial)).max() >= 1:
            return None
        noise_sd = np.sqrt(np.square(values[hours] - design @ weights).sum() / (len(hours) - rank))
        return cls(lags, weights[: len(lags)], weights[len(lags) :], float(noise_sd))

    def paths(self, past: Floats, regressors: Floats, shocks: Floats) -> Floats:
        """Continue `past` over the regressors' hours, once for each row of standard normal shocks."""
        memory = int(self.lags.max())
        values = np.hstack(
            [np.tile(past[-memory:], (len(shocks), 1)), regressors @ self.effects + self.noise_sd * shocks]
        )
        for hour in range(memory, values.shape[1]):
            values[:, hour] += values[:, hour - self.lags] @ self.lag_weights
        return values[:, memory:]


class NormalScores:
    """Maps a sample's distribution to a Gaussian and back, by rank."""

    def __init__(self, sample: Floats) -> None:
        self._sorted = np.sort(sample)
        scores = self.scores(sample)
        self.mean, self.sd = float(scores.mean()), max(float(scores.std()), 1e-9)

    def scores(self, values: Floats) -> Floats:
        """Equal values, such as all the hours without regulation, share their middle rank."""
        ranks = np.searchsorted(self._sorted, values, "left") + np.searchsorted(self._sorted, values, "right")
        return np.asarray(ndtri((ranks + 1) / (2 * len(self._sorted) + 2)))

    def values(self, scores: Floats) -> Floats:
        """Shared ranks narrow the scores, so they are widened again to bring back the sample's tails."""
        return self.quantiles((scores - self.mean) / self.sd)

    def quantiles(self, standard: Floats) -> Floats:
        """The sample's values at the ranks that these have in a standard normal distribution."""
        ranks = (ndtr(standard) * len(self._sorted)).astype(np.int64)
        return np.asarray(self._sorted[np.minimum(ranks, len(self._sorted) - 1)])


@dataclass(frozen=True)
class _Hours:
    """Consecutive hours, of which the first have a known premium."""

    premiums: Floats
    spot: Floats
    hour_of_day: Ints


@dataclass(frozen=True)
class _PremiumByHour:
    """A regression of the premium's rank among those of its hour of the day, on its own lags.

    Each hour therefore keeps its own mean, spikes and share without regulation.
    """

    by_hour: list[NormalScores]
    regression: DynamicRegression
    mean: float
    sd: float
    """The mean and spread of all hours' scores, which the paths take on as they forget their start."""

    @classmethod
    def fit(cls, past: _Hours) -> Self | None:
        """A short history is too thin for single hours, so each borrows from its neighbours."""
        hours_pooled = 24 * _LEAST_VALUES_AN_HOUR / len(past.premiums)
        reach_h = np.ceil((hours_pooled - 1) / 2)
        apart_h = np.abs((past.hour_of_day - np.arange(24)[:, None] + 12) % 24 - 12)
        by_hour = [NormalScores(past.premiums[near]) for near in apart_h <= reach_h]
        scores = _scores(by_hour, past)
        regression = DynamicRegression.fit(scores, np.ones((len(scores), 1)), LAGS_H)
        return cls(by_hour, regression, float(scores.mean()), max(float(scores.std()), 1e-9)) if regression else None

    @classmethod
    def assumed(cls) -> Self:
        """Up in 25% of hours by a mean 20 EUR/MWh, and down in 30% by 12, both exponentially distributed."""
        rises, falls = (-np.log((np.arange(count) + 0.5) / count) for count in (250, 300))
        any_hour, kept = NormalScores(np.concatenate([20 * rises, -12 * falls, np.zeros(450)])), _FALLBACK_PERSISTENCE
        constant, noise_sd = (1 - kept) * any_hour.mean, any_hour.sd * np.sqrt(1 - kept**2)
        regression = DynamicRegression(np.array([1]), np.array([kept]), np.array([constant]), noise_sd)
        return cls([any_hour] * 24, regression, any_hour.mean, any_hour.sd)

    def paths(self, hours: _Hours, shocks: Floats) -> Floats:
        scores = self.regression.paths(_scores(self.by_hour, hours), np.ones((shocks.shape[1], 1)), shocks)
        standard = ((scores - self.mean) / self.sd).T
        coming = hours.hour_of_day[len(hours.premiums) :]
        return np.column_stack([self.by_hour[hour].quantiles(own) for hour, own in zip(coming, standard, strict=True)])


def _scores(by_hour: list[NormalScores], hours: _Hours) -> Floats:
    scores, hour_of_day = np.empty(len(hours.premiums)), hours.hour_of_day[: len(hours.premiums)]
    for hour, transform in enumerate(by_hour):
        scores[hour_of_day == hour] = transform.scores(hours.premiums[hour_of_day == hour])
    return scores


@dataclass(frozen=True)
class _RegulatingPrice:
    """Section 4.1 of the heating band paper: the price itself, on its own lags, and on spot and its lags.

    A drawn price hardly ever equals spot, so nearly every hour is regulated.
    """

    price: NormalScores
    spot: NormalScores
    regression: DynamicRegression

    @classmethod
    def fit(cls, past: _Hours) -> Self | None:
        prices = past.spot + past.premiums
        price, spot = NormalScores(prices), NormalScores(past.spot)
        regression = DynamicRegression.fit(price.scores(prices), _with_lags(spot.scores(past.spot)), LAGS_H)
        return cls(price, spot, regression) if regression else None

    def paths(self, hours: _Hours, shocks: Floats) -> Floats:
        known = len(hours.premiums)
        past = self.price.scores(hours.spot[:known] + hours.premiums)
        regressors = _with_lags(self.spot.scores(hours.spot))[known:]
        return self.price.values(self.regression.paths(past, regressors, shocks)) - hours.spot[known:]


def _with_lags(scores: Floats) -> Floats:
    """A constant, the scores and their lags. The first day's rows wrap around, and are never used."""
    return np.column_stack([np.ones(len(scores)), scores, *(np.roll(scores, lag) for lag in LAGS_H)])


class PremiumModel:
    """Paths of the regulating price less spot, from a regression on series that are made Gaussian first.

    One series for both directions means that no scenario is regulated both ways in an hour, or has an up
    price below spot. With under a week of history it falls back on a stated distribution and persistence.
    Without a calendar, the hours of the day ignore clock changes.
    """

    def __init__(
        self,
        prices: PriceBoard,
        history_h: int,
        regressed: Regressed = "premium_by_hour",
        calendar: Calendar | None = None,
    ) -> None:
        self.prices = prices
        self.fell_back = False
        """Whether the latest fit is the fallback."""
        self._history_h = history_h
        self._regressed = regressed
        self._calendar = calendar

    def fit(self, until: int, day: MarketDay) -> None:
        """At the gate for `day`: use the prices before hour `until`."""
        premiums, spot = self._known(until)[-self._history_h :], self.prices.spot_history()
        self._spot_before_run = spot[: len(spot) - day.start]
        fitted = None
        if len(premiums) >= LEAST_HISTORY_H:
            kind = _RegulatingPrice if self._regressed == "regulating_price" else _PremiumByHour
            fitted = kind.fit(self._hours(premiums, until, until))
        self.fell_back = fitted is None
        self._process = fitted or _PremiumByHour.assumed()

    def paths_eur_per_mwh(self, start: int, shocks: Floats) -> Floats:
        """From hour `start` on, for each row of shocks, given the premiums before it."""
        past = np.concatenate([np.zeros(_MEMORY_H), self._known(start)[-_MEMORY_H:]])[-_MEMORY_H:]
        return self._process.paths(self._hours(past, start, start + shocks.shape[1]), shocks)

    def _hours(self, premiums: Floats, until: int, stop: int) -> _Hours:
        """From the first of the premiums, which end before hour `until`, to hour `stop`."""
        hours = np.arange(until - len(premiums), stop)
        before = int((hours < 0).sum())
        earlier = np.concatenate([np.zeros(before), self._spot_before_run])
        in_run = self.prices.spot(max(hours[0], 0), len(hours) - before)
        spot = np.concatenate([earlier[len(earlier) + hours[:before]], in_run])
        if self._calendar is None:
            return _Hours(premiums, spot, hours % 24)
        past = (self._calendar.times[0] + pd.to_timedelta(hours[:before], "h")).tz_convert(self._calendar.area.timezone)
        return _Hours(premiums, spot, np.append(past.hour, self._calendar.hourly.local_hour[hours[before:]]))

    def _known(self, until: int) -> Floats:
        premiums = self.prices.premium_history()
        return premiums[: max(len(premiums) - (self.prices.newest_premium_step + 1 - until), 0)]


class RegulationForecastSettings(Settings):
    forecast: Literal["honest", "perfect", "noisy", "last_hour"] = key(
        "honest",
        "The forecast of imbalance prices. `honest` is the scenario's own, by `[forecasts]`. The others see the "
        "future: exactly, with the errors below, or each hour as the one before it.",
    )
    price_error: float = key(0.05, "Noisy: the largest error of a regulating price.", "share", ge=0, le=1)
    imbalance_error: float = key(0.1, "Noisy and last_hour: that of the own imbalance.", "share", ge=0, le=1)
    change_caught: float = key(1 / 3, "Noisy: chance of foreseeing a change of direction.", "share", ge=0, le=1)


@dataclass(frozen=True)
class RegulationOutlook:
    premium_eur_per_mwh: Floats
    """Imbalance price less spot."""
    direction: Ints
    """1 for up-regulation, -1 for down-regulation, 0 for none."""


def historical_premium(model: World, tolerance: float) -> Floats:
    """The truth for the whole run: the imbalance price less spot, unless the model's own bids move it."""
    data = model.data
    spot, up, down = (data[name].values for name in ("spot_price", "up_price", "down_price"))
    if "imbalance_price" in data.given:
        return data["imbalance_price"].values - spot
    return premium_eur_per_mwh(spot, up, down, tolerance)


class RegulationForecast:
    def __init__(self, model: World, settings: RegulationForecastSettings, tolerance: float) -> None:
        self._model = model
        self._settings = settings
        self._tolerance = tolerance
        self._foreseen = None if settings.forecast == "honest" else self._foresee()
        if self._foreseen:
            model.notices.append(
                f"The aggregator's forecast is '{settings.forecast}': it is made from regulating prices that "
                "nobody could know yet, so its gain is not attainable."
            )

    def outlook(self, start: int, hours: int) -> RegulationOutlook:
        """From hour `start` of the run. Past the run's end, foresight expects no regulation."""
        if self._foreseen is None:
            premium = self._model.prices.premium(start, hours)
            return RegulationOutlook(premium, direction_of(premium, self._tolerance))
        wanted = slice(start, start + hours)
        return RegulationOutlook(self._foreseen.premium_eur_per_mwh[wanted], self._foreseen.direction[wanted])

    def _foresee(self) -> RegulationOutlook:
        premium = historical_premium(self._model, self._tolerance)
        direction = direction_of(premium, self._tolerance)
        spot, earlier = self._model.data["spot_price"].values, np.append(0, direction[:-1])
        if self._settings.forecast == "last_hour":
            premium, direction = np.append(0.0, (spot + premium)[:-1] - spot[1:]), earlier
        elif self._settings.forecast == "noisy":
            luck = self._model.streams.generator("forecast/regulation").random((len(spot), 2))
            expected = np.where(luck[:, 0] < self._settings.change_caught, direction, earlier)
            up, down = (self._model.data[name].values for name in ("up_price", "down_price"))
            price = np.where(expected == direction, spot + premium, np.where(expected > 0, up, down))
            blurred = price * (1 + self._settings.price_error * (2 * luck[:, 1] - 1))
            premium, direction = np.where(expected == 0, 0.0, blurred - spot), expected
        past_the_end = (0, len(self._model.calendar.times) - len(spot))
        return RegulationOutlook(np.pad(premium, past_the_end), np.pad(direction, past_the_end))
