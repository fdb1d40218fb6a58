"""The scenarios of fixed load and regulating prices that the aggregator decides on, and fewer that stand for many."""

import numpy as np
from scipy.spatial.distance import cdist

from agents.aggregator.services.heating_band.programme import Scenarios
from agents.forecasting.premiums import DynamicRegression, PremiumModel, Regressed
from environment.clock import DAILY_AT_CET, MarketDay, Phase, Timeline
from environment.forecasts import DailyProfile
from environment.model import World
from environment.units import Floats, Ints

LAGS_H = np.array([1, 2, 24, 25])
LEAST_HISTORY_H = 14 * 24
_FALLBACK_PERSISTENCE = 0.8
_FALLBACK_ERROR = 0.1
_GATE_LEAD_H = 24 - DAILY_AT_CET[Phase.DAY_AHEAD_BIDS]
_PATHS_AN_HOUR = 400
_SPOT_DAYS = 14


def day_length_h(day_of_year: Ints, latitude: float) -> Floats:
    declination = np.radians(23.45) * np.sin(2 * np.pi * (284 + day_of_year) / 365)
    return np.asarray(24 / np.pi * np.arccos(np.clip(-np.tan(np.radians(latitude)) * np.tan(declination), -1, 1)))


class FixedLoadModel:
    """A regression on the load's own lags, the temperature, the day's length, and the hour by type of day.

    With under two weeks of readings it falls back on each hour's mean so far, or the standard profile for
    an hour not yet seen, with an error of 10% of which 80% lasts to the next hour.
    """

    def __init__(self, model: World, history_h: int) -> None:
        self.model = model
        self.fell_back = False
        """Whether the latest fit is the fallback."""
        self._history_h = history_h
        self._readings_kw = np.zeros(model.calendar.hours)
        self._before = 0
        self._timeline: Timeline | None = None

    def remember(self, earlier_kw: Floats) -> None:
        """Before the first hour: take in the readings of the hours just before the run, oldest first."""
        self._readings_kw = np.concatenate([earlier_kw, np.zeros(self.model.calendar.hours)])
        self._before = len(earlier_kw)

    def record(self, hour: int, load_kw: float) -> None:
        self._readings_kw[self._before + hour] = load_kw

    def fit(self, until: int, standard_kw: Floats) -> None:
        """Use the readings before hour `until`. `standard_kw` is the standard profile by local hour."""
        with_weather = self.model.now - len(self.model.weather.temperature_history_c())
        hours = np.arange(max(-self._before, until - self._history_h), until)
        usable = hours[hours >= with_weather]
        fitted = None
        if len(usable) >= LEAST_HISTORY_H:
            fitted = DynamicRegression.fit(self._readings_kw[self._before + usable], self._regressors(usable), LAGS_H)
        profile, day = DailyProfile(np.arange(24), 1, len(hours) // 23 + 2), slice(None)
        for local_hour, reading_kw in zip(self._local_hour(hours), self._readings(hours), strict=True):
            profile.add(local_hour, reading_kw)
        self._profile_kw = np.where(profile.days_seen(day), profile.usual(day)[:, 0], standard_kw)
        self.fell_back = fitted is None
        self._regression = fitted or self._fallback()

    def paths_kw(self, start: int, shocks: Floats, first_kw: float | None = None) -> Floats:
        """From hour `start` on, for each row of shocks. With `first_kw`, that hour is taken to have had this load."""
        before = np.arange(start - LAGS_H.max(), start)
        past_kw = np.where(before >= -self._before, self._readings(before), self._profile_kw[self._local_hour(before)])
        regressors = self._regressors(start + np.arange(shocks.shape[1]))
        if first_kw is None:
            return self._regression.paths(past_kw, regressors, shocks)
        later_kw = self._regression.paths(np.append(past_kw, first_kw), regressors[1:], shocks[:, 1:])
        return np.insert(later_kw, 0, first_kw, axis=1)

    def _fallback(self) -> DynamicRegression:
        by_hour = self._profile_kw - _FALLBACK_PERSISTENCE * np.roll(self._profile_kw, 1)
        noise_kw = _FALLBACK_ERROR * np.abs(self._profile_kw).mean() * np.sqrt(1 - _FALLBACK_PERSISTENCE**2)
        effects = np.concatenate([by_hour, by_hour, np.zeros(3)])
        return DynamicRegression(np.array([1]), np.array([_FALLBACK_PERSISTENCE]), effects, float(noise_kw))

    def _readings(self, hours: Ints) -> Floats:
        return self._readings_kw[np.maximum(self._before + hours, 0)]

    def _place(self, hours: Ints) -> tuple[Timeline, Ints]:
        """A timeline that reaches back past all readings and lags, and where the hours stand in it."""
        reach_h = self._before + 48
        self._timeline = self._timeline or self.model.calendar.with_history(reach_h)
        return self._timeline, reach_h + hours

    def _local_hour(self, hours: Ints) -> Ints:
        timeline, place = self._place(hours)
        return timeline.local_hour[place]

    def _regressors(self, hours: Ints) -> Floats:
        timeline, place = self._place(hours)
        weather, now = self.model.weather, self.model.now
        past_c = weather.temperature_history_c()
        known_c = np.concatenate([past_c, weather.temperature_c(now, max(int(hours[-1]) + 1 - now, 1))])
        temperature_c = known_c[np.maximum(len(past_c) + hours - now, 0)]
        hour_by_day_type = np.eye(48)[timeline.local_hour[place] + 24 * timeline.day_off[place]]
        sunday = timeline.holiday[place] | (timeline.weekday[place] == 6)
        daylight_h = day_length_h(timeline.day_of_year[place], timeline.area.latitude)
        return np.column_stack([hour_by_day_type, sunday, temperature_c, daylight_h])


def forward_selection(points: Floats, probability: Floats, count: int) -> tuple[Ints, Floats]:
    """Keep, one at a time, the point that most shortens the Kantorovich distance to the whole set.

    Returns those kept, and their probabilities: each takes over those of the points nearest to it.
    """
    distance = cdist(points, points)
    to_kept, kept = distance.copy(), np.empty(count, np.int64)
    for number in range(count):
        remaining = probability @ to_kept
        remaining[kept[:number]] = np.inf
        kept[number] = np.argmin(remaining)
        np.minimum(to_kept, to_kept[:, kept[number], None].copy(), out=to_kept)
    return kept, np.bincount(np.argmin(distance[:, kept], axis=1), probability, count).astype(np.float64)


def reduced(scenarios: Scenarios, count: int, hours: int) -> Scenarios:
    """Judged by their first `hours`, which are the ones bought, with load and price each in units of its spread.

    Forward selection favours calm paths, so those kept are then given back each hour's mean and tails.
    """
    if count >= len(scenarios.probability):
        return scenarios
    series = scenarios.fixed_kw[:, :hours], scenarios.premium_eur_per_mwh[:, :hours]
    points = np.hstack([paths / max(float(np.sqrt(paths.var(axis=0).mean())), 1e-6) for paths in series])
    kept, probability = forward_selection(points, scenarios.probability, count)
    kept, probability = kept[probability > 0], probability[probability > 0]
    fixed_kw, premiums = (
        _with_distribution_of(paths, scenarios.probability, paths[kept], probability)
        for paths in (scenarios.fixed_kw, scenarios.premium_eur_per_mwh)
    )
    return Scenarios(fixed_kw, premiums, probability)


def _with_distribution_of(paths: Floats, probability: Floats, kept: Floats, kept_probability: Floats) -> Floats:
    """The kept paths, moved so that each hour has the distribution that it has among all paths.

    In each hour they keep their order, and each takes the mean of the slice that its probability covers. Among equal
    values the path that is higher on the whole ranks higher, which keeps spells together.
    """
    moved, level = np.empty(kept.shape), kept.mean(axis=1)
    for hour, (values, own) in enumerate(zip(paths.T, kept.T, strict=True)):
        order, own_order = np.argsort(values), np.lexsort((level, own))
        below, summed = (np.append(0.0, np.cumsum(part[order])) for part in (probability, probability * values))
        edges = np.append(0.0, np.cumsum(kept_probability[own_order]))
        moved[own_order, hour] = np.diff(np.interp(edges, below, summed)) / kept_probability[own_order]
    return moved


def by_direction(fixed_kw: Floats, premium_eur_per_mwh: Floats) -> Scenarios:
    """One scenario for each sequence of up, down and no regulation among equally likely paths, at its mean prices."""
    code = (np.sign(premium_eur_per_mwh) * 3.0 ** np.arange(premium_eur_per_mwh.shape[1])).sum(axis=1)
    _, group, count = np.unique(code, return_inverse=True, return_counts=True)
    mean = np.array([np.bincount(group, hour) / count for hour in premium_eur_per_mwh.T]).T
    return Scenarios(np.tile(fixed_kw, (len(count), 1)), mean, count / count.sum())


class Forecaster:
    """The first day's auction is held as the run starts, but its scenarios too know only what noon knew."""

    def __init__(self, model: World, history_days: int, price_model: Regressed = "premium_by_hour") -> None:
        self.model = model
        self.load = FixedLoadModel(model, 24 * history_days)
        self.premiums = PremiumModel(model.prices, 24 * history_days, price_model, model.calendar)

    def fit(self, day: MarketDay, standard_kw: Floats) -> None:
        """At the gate. `standard_kw` is the fixed load's standard profile for the day's hours."""
        by_local_hour = np.full(24, standard_kw.mean())
        by_local_hour[self.model.calendar.local_hour[day.hours]] = standard_kw
        load_until, premiums_until = self._known_until(day)
        self.load.fit(load_until, by_local_hour)
        self.premiums.fit(premiums_until, day)

    def for_day(self, day: MarketDay, hours: int, count: int, stream: str) -> Scenarios:
        """At the gate: equally likely paths from the day's start, drawn from the stream of this name."""
        generator = self.model.streams.generator(f"heating_band/{stream}/{day.number}")
        load_until, premiums_until = self._known_until(day)
        load_shocks, price_shocks = (
            generator.standard_normal((count, day.start + hours - until)) for until in (load_until, premiums_until)
        )
        fixed_kw = self.load.paths_kw(load_until, load_shocks)[:, -hours:]
        premiums = self.premiums.paths_eur_per_mwh(premiums_until, price_shocks)[:, -hours:]
        return Scenarios(fixed_kw, premiums, np.full(count, 1 / count))

    def spot_errors_eur_per_mwh(self, day: MarketDay, hours: int) -> Floats:
        """At the gate: how wrong the spot forecast would be, were each day like one of the last fourteen.

        Houses that plan at least cost all jump to the hour that turns out cheapest, so their answer to the
        forecast alone is a poor guess of their load.
        """
        prices = self.model.prices
        history = prices.spot_history()
        days = min(len(history) // 24, _SPOT_DAYS)
        if prices.settings.foresight != "none" or days < 2:
            return np.zeros((1, hours))
        past_days = history[-24 * days :].reshape(days, 24)
        return np.asarray(past_days[:, np.arange(hours) % 24] - prices.spot(day.start, hours))

    def for_now(self, hours: int, foreseen_kw: float | None) -> Scenarios:
        """Before an hour: the expected load, with each way in which it and the next ones may be regulated."""
        now, prices = self.model.now, self.model.prices
        fixed_kw = self.load.paths_kw(now, np.zeros((1, hours)), foreseen_kw)
        if prices.settings.foresight != "none":
            return Scenarios(fixed_kw, prices.premium(now, hours)[None], np.ones(1))
        until = prices.newest_premium_step + 1
        generator = self.model.streams.generator(f"heating_band/hour/{now}")
        shocks = generator.standard_normal((_PATHS_AN_HOUR, now + hours - until))
        return by_direction(fixed_kw, self.premiums.paths_eur_per_mwh(until, shocks)[:, -hours:])

    def _known_until(self, day: MarketDay) -> tuple[int, int]:
        """The first hours whose load, and whose regulating price, are unknown at the gate."""
        gate = day.start - _GATE_LEAD_H
        return gate, gate - self.model.prices.settings.regulating_price_lag_h + 1
