"""Seeded stand-ins for the series that a scenario leaves out.

Each hour depends only on the same and earlier hours of other series, so a longer run begins as a shorter one does.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from environment.areas import MARKET_TIMEZONE
from environment.clock import Calendar
from environment.data.dataset import SYNTHETIC, Series
from environment.data.kinds import NOMINAL_HZ, SYNTHESISED
from environment.data.sources import ColdSpellSettings
from environment.data.synthetic.months import SHAPE, TYPICAL, figures_of
from environment.data.synthetic.noise import persistent_noise
from environment.schema.errors import InputError
from environment.streams import Streams
from environment.units import Floats

HISTORY_H = 24 * 56
_COLD_SPELL_SWINGS = 1.5
"""How far a cold spell lies under a normal January, in half the range of the seasons. It is assumed."""
_HEATING_BELOW_C = 15.0
_LOWEST_EUR_PER_MWH = -15.0
_FROM_KNOTS = np.roll(3 * np.fft.irfft(np.fft.rfft(np.eye(len(SHAPE))), 24), 1, axis=1)
"""The day's eight parts by its hours: a smooth curve through the middle of each part."""
_STEEPNESSES = np.linspace(0.01, 4, 20)
_VOLUME_SPREAD = 1.0
_RESERVE_SPREAD = {"fcr_n": 0.4, "fcr_d": 0.5, "fcr_d_down": 0.7, "mfrr_up": 1.0, "mfrr_down": 1.0}
"""The standard deviation of the logarithm within a month, as in Sweden's prices."""
_FREQUENCY_SD_HZ = 0.027
_WITHIN_HOUR_SD_HZ = 0.031
# fmt: off
_LOAD_WORKDAY = np.array([
    0.87, 0.85, 0.84, 0.84, 0.86, 0.91, 1.02, 1.10, 1.12, 1.12, 1.12, 1.12,
    1.11, 1.10, 1.09, 1.09, 1.10, 1.12, 1.12, 1.10, 1.06, 1.03, 0.98, 0.92,
])
_LOAD_DAY_OFF = np.array([
    0.87, 0.84, 0.83, 0.82, 0.82, 0.83, 0.85, 0.88, 0.92, 0.96, 0.99, 1.00,
    0.99, 0.99, 0.98, 0.99, 1.01, 1.04, 1.05, 1.03, 1.00, 0.97, 0.94, 0.89,
])


# fmt: on


class Synthesiser:
    """Makes each series from those it depends on, real ones where they are given."""

    def __init__(
        self,
        calendar: Calendar,
        streams: Streams,
        given: dict[str, Series],
        cold_spell: ColdSpellSettings | None = None,
        prices_follow_year: bool = True,
        year_of: Callable[[str], int | None] = lambda name: None,
    ) -> None:
        """`year_of` tells of a price whose level is to be that of another year."""
        timeline, self._hours = calendar.with_history(HISTORY_H), HISTORY_H + calendar.hours
        self._area, self._typical = calendar.area, TYPICAL[calendar.area.code]
        self._times = timeline.times[: self._hours]
        self._hour, self._day_off = timeline.local_hour[: self._hours], timeline.day_off[: self._hours]
        self._day_of_year = timeline.day_of_year[: self._hours]
        local = self._times.tz_convert(MARKET_TIMEZONE)
        months, self._month = np.unique(local.year * 12 + local.month - 1, return_inverse=True)
        self._months, self._follow_year, self._year_of = months.tolist(), prices_follow_year, year_of
        self._first_year = calendar.start.year
        self._market_hour = local.hour.to_numpy()
        self._cold_spell = cold_spell
        self._streams = streams
        self._given = given
        self._made: dict[str, Floats] = {}

    def __call__(self, name: str) -> Series:
        if name not in SYNTHESISED:
            raise InputError(f"there is no synthetic series '{name}'. Name a file for it in [data].")
        values = self._series(name).copy()
        peak = self._typical.wind_mw if name == "wind" else float(values.max())
        return Series(values[HISTORY_H:], values[:HISTORY_H], SYNTHETIC, peak)

    def _series(self, name: str) -> Floats:
        if name not in self._made:
            values: Floats = getattr(self, f"_{name}")()
            if given := self._given.get(name):
                real = np.concatenate([given.history[-HISTORY_H:], given.values])
                if name == "wind":
                    real = real / max(given.peak, 1e-9) * self._typical.wind_mw
                values[-len(real) :] = real
            self._made[name] = values
        return self._made[name]

    def _months_of(self, series: str) -> list[int | None]:
        if year := self._year_of(series):
            return [12 * year + min(month - 12 * self._first_year, month % 12) for month in self._months]
        return [month if self._follow_year else None for month in self._months]

    def _figure(self, name: str, series: str = "spot_price") -> Floats:
        """By hour: a column of `months.csv`, for the year that this series is taken from."""
        return np.array([figures_of(self._area.code, month)[name] for month in self._months_of(series)])[self._month]

    def _noise(self, name: str, memory_h: float) -> Floats:
        return persistent_noise(self._streams.generator(f"synthetic/{name}"), self._hours, memory_h)

    def _smooth_noise(self, name: str, memory_h: float, smoothing_h: float) -> Floats:
        """As `_noise`, without its jumps from hour to hour."""
        slow, quick = np.exp(-1 / memory_h), np.exp(-1 / smoothing_h)
        variance = (1 - quick) / (1 + quick) * (1 + slow * quick) / (1 - slow * quick)
        return _trailing_mean(self._noise(name, memory_h), smoothing_h) / float(np.sqrt(variance))

    def _season(self, peak_day: int) -> Floats:
        return np.asarray(np.cos(2 * np.pi * (self._day_of_year - peak_day) / 365.25))

    def _near(self, hour: float, width_h: float) -> Floats:
        return np.asarray(np.exp(-((((self._hour - hour + 12) % 24 - 12) / width_h) ** 2)))

    def _normal_c(self) -> Floats:
        return self._typical.mean_c - self._typical.swing_k * self._season(24)

    def _temperature(self) -> Floats:
        day = np.cos(2 * np.pi * (self._hour - 14.5) / 24) * (2.1 + 1.4 * self._season(172))
        spread_k = 0.36 * self._typical.swing_k * (1 + 0.25 * self._season(24))
        weather = 0.95 * self._smooth_noise("temperature", 80, 4) + 0.3 * self._smooth_noise("fronts", 5, 2)
        temperature_c = self._normal_c() + day + spread_k * weather
        if spell := self._cold_spell:
            usual_c = self._typical.mean_c - (1 + _COLD_SPELL_SWINGS) * self._typical.swing_k
            since_d = (
                self._times - pd.Timestamp(spell.start, tz=self._area.timezone)
            ).total_seconds().to_numpy() / 86_400
            weight = np.interp(since_d, [-1, 0, spell.days, spell.days + 1], [0, 1, 1, 0])
            temperature_c += weight * ((usual_c if spell.mean_c is None else spell.mean_c) + day - temperature_c)
        return np.asarray(temperature_c)

    def _radiation(self) -> Floats:
        sine = sine_of_elevation(self._times, self._area.latitude, self._area.longitude)
        clear = self._typical.clearness + 0.5 * self._season(160) + 1.6 * self._noise("clouds", 20)
        return np.asarray(clear_sky_w_per_m2(sine) * (0.15 + 0.85 * expit(clear)))

    def _wind(self) -> Floats:
        strength = -0.85 + 0.4 * self._season(0) + 1.3 * self._smooth_noise("wind", 26, 3)
        return np.asarray(0.95 * self._typical.wind_mw * expit(strength))

    def _cold_k(self) -> Floats:
        """Degrees of heating, as buildings feel them after some hours."""
        return _trailing_mean(np.maximum(_HEATING_BELOW_C - self._series("temperature"), 0.0), 12)

    def _load(self) -> Floats:
        typical = self._typical
        habit = np.where(self._day_off, _LOAD_DAY_OFF[self._hour], _LOAD_WORKDAY[self._hour])
        heating = typical.load_per_k * (self._cold_k() - (_HEATING_BELOW_C + 0.7 - typical.mean_c))
        level = 1 + heating + 0.02 * self._noise("load level", 100) + 0.01 * self._noise("load", 4)
        return np.asarray(typical.load_mw * np.maximum(level, 0.2) * (1 + typical.load_shape * (habit - 1)))

    def _spot_price(self) -> Floats:
        """The month's mean day, with weather and chance, on a supply curve that steepens when the system is tight."""
        wind = self._series("wind") / self._typical.wind_mw
        cold = self._normal_c() - _trailing_mean(self._series("temperature"), 12)
        chance = 0.03 * cold - 0.95 * wind + 0.2 * self._noise("price", 6) - 0.2 * self._day_off
        chance += 0.3 * self._smooth_noise("price level", 40, 8)
        chance -= chance[:HISTORY_H].mean()
        chance -= _trailing_mean(np.append(0.0, chance), 240)[1:]  # what lasts for weeks is in the month's mean already
        prices = np.empty(self._hours)
        for place, month in enumerate(self._months_of("spot_price")):
            figures, own = figures_of(self._area.code, month), self._month == place
            day = np.array([figures[name] for name in SHAPE]) @ _FROM_KNOTS
            tightness = day[self._market_hour] * np.where(self._day_off, 0.65, 1.15) + chance
            prices[own] = _on_supply_curve(
                tightness[own], tightness[:HISTORY_H], figures["spot"], figures["spot_range"]
            )
        return prices

    def _premium(self) -> Floats:
        """The need persists, and the month's shares of hours say where it turns into regulation."""
        need, luck = ndtr(self._noise("regulation", 8)), self._noise("premium", 2)
        up, down = (self._lognormal(f"{way}_mean", f"{way}_median", luck) for way in ("up", "down"))
        return np.where(need > 1 - self._figure("up_share"), up, np.where(need < self._figure("down_share"), -down, 0))

    def _lognormal(self, mean: str, median: str, luck: Floats) -> Floats:
        spread = np.sqrt(2 * np.log(np.maximum(self._figure(mean) / self._figure(median), 1.1)))
        return np.asarray(self._figure(mean) * np.exp(spread * (luck - spread / 2)))

    def _volume(self, way: str) -> Floats:
        """What the TSO activates in an hour, if the price is regulated that way."""
        is_active = ndtr(self._noise(f"{way} activation", 3)) < self._figure(f"{way}_active")
        size = np.exp(_VOLUME_SPREAD * (self._noise(f"{way} volume", 3) - _VOLUME_SPREAD / 2))
        return np.asarray(is_active * self._figure(f"{way}_mw") * size)

    def _up_volume(self) -> Floats:
        return self._volume("up")

    def _down_volume(self) -> Floats:
        return self._volume("down")

    def _up_price(self) -> Floats:
        return self._series("spot_price") + np.maximum(self._premium(), 0)

    def _down_price(self) -> Floats:
        return self._series("spot_price") + np.minimum(self._premium(), 0)

    def _imbalance_price(self) -> Floats:
        spot, up, down = (self._series(name) for name in ("spot_price", "up_price", "down_price"))
        return np.where(up - spot >= spot - down, up, down)

    def _reserve_price(self, product: str) -> Floats:
        """Dearest at night, when hydro plants would rather not hold back."""
        spread = _RESERVE_SPREAD[product]
        luck = 0.8 * self._noise(product, 30) + 0.6 * self._noise(f"{product} by the hour", 3)
        night = 0.2 * (self._near(3, 3.5) - 0.25)
        return np.asarray(self._figure(product, f"{product}_price") * np.exp(spread * (luck - spread / 2) + night))

    def _fcr_n_price(self) -> Floats:
        return self._reserve_price("fcr_n")

    def _fcr_d_price(self) -> Floats:
        return self._reserve_price("fcr_d")

    def _fcr_d_down_price(self) -> Floats:
        return self._reserve_price("fcr_d_down")

    def _mfrr_up_price(self) -> Floats:
        return self._reserve_price("mfrr_up")

    def _mfrr_down_price(self) -> Floats:
        return self._reserve_price("mfrr_down")

    def _frequency(self) -> Floats:
        return NOMINAL_HZ + _FREQUENCY_SD_HZ * self._noise("frequency", 0.9)

    def _mean_beyond_hz(self, deviation_hz: float) -> Floats:
        """The hour's mean of how far the frequency is below 50 Hz less the deviation, or above for a negative one."""
        side = np.copysign(1.0, deviation_hz)
        z = (side * (NOMINAL_HZ - self._series("frequency")) - abs(deviation_hz)) / _WITHIN_HOUR_SD_HZ
        return np.asarray(_WITHIN_HOUR_SD_HZ * np.maximum(z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi), 0))

    def _fcr_n_up_activation(self) -> Floats:
        return (self._mean_beyond_hz(0.0) - self._mean_beyond_hz(0.1)) / 0.1

    def _fcr_n_down_activation(self) -> Floats:
        return (self._mean_beyond_hz(-0.0) - self._mean_beyond_hz(-0.1)) / 0.1

    def _fcr_d_activation(self) -> Floats:
        return (self._mean_beyond_hz(0.1) - self._mean_beyond_hz(0.5)) / 0.4

    def _fcr_d_down_activation(self) -> Floats:
        return (self._mean_beyond_hz(-0.1) - self._mean_beyond_hz(-0.5)) / 0.4


def _on_supply_curve(tightness: Floats, sample: Floats, mean: float, daily_range: float) -> Floats:
    """Prices on the exponential curve that gives a sample of whole days this mean and this mean daily range."""
    tried = np.exp(_STEEPNESSES[:, None, None] * sample.reshape(-1, 24))
    ranges, height = np.ptp(tried, axis=2).mean(axis=1) / tried.mean(axis=(1, 2)), mean - _LOWEST_EUR_PER_MWH
    steepness = np.interp(daily_range / height, ranges, _STEEPNESSES)
    relative = np.exp(steepness * tightness) / np.exp(steepness * sample).mean()
    return np.asarray(np.minimum(_LOWEST_EUR_PER_MWH + height * relative, 4000.0))


def _trailing_mean(values: Floats, memory_h: float) -> Floats:
    return pd.Series(values).ewm(alpha=1 - np.exp(-1 / memory_h), adjust=False).mean().to_numpy()


def sine_of_elevation(times: pd.DatetimeIndex, latitude: float, longitude: float) -> Floats:
    """At the middle of each UTC hour, with Cooper's declination; negative at night."""
    declination = np.radians(23.45) * np.sin(2 * np.pi * (284 + times.day_of_year.to_numpy()) / 365)
    hour_angle = np.radians(15 * (times.hour.to_numpy() + 0.5 - 12) + longitude)
    north = np.radians(latitude)
    return np.asarray(np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour_angle))


def clear_sky_w_per_m2(sine: Floats) -> Floats:
    """Global horizontal radiation by Haurwitz's model."""
    return np.where(sine > 0, 1098.0 * sine * np.exp(-0.059 / np.maximum(sine, 1e-6)), 0.0)
