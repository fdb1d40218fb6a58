"""Seeded stand-ins for the series that a scenario leaves out."""

import numpy as np
from scipy.special import expit

from environment.arrays import Floats
from environment.calendar import Calendar
from environment.data.dataset import SYNTHETIC, Series
from environment.data.noise import persistent_noise
from environment.data.sun import clear_sky_w_per_m2, sine_of_elevation
from environment.streams import Streams

HISTORY_H = 24 * 56


class Synthesiser:
    """Makes each series from those it depends on, real ones where they are given."""

    def __init__(self, calendar: Calendar, streams: Streams, given: dict[str, Series]) -> None:
        self._timeline = calendar.with_history(HISTORY_H)
        self._hours = HISTORY_H + calendar.hours
        self._streams = streams
        self._given = given

    def __call__(self, name: str) -> Series:
        values = self._series(name)
        return Series(values[HISTORY_H:], values[:HISTORY_H], SYNTHETIC, 1.0 if name == "wind" else float(values.max()))

    def _series(self, name: str) -> Floats:
        values: Floats = getattr(self, f"_{name}")()[: self._hours]
        if name in self._given:
            real = np.concatenate([self._given[name].history[-HISTORY_H:], self._given[name].values])
            values[-len(real) :] = real
        return values

    def _noise(self, name: str, memory_h: float) -> Floats:
        return persistent_noise(self._streams.generator(f"synthetic/{name}"), self._hours, memory_h)

    def _temperature(self) -> Floats:
        north = self._timeline.area.latitude - 55.5
        season = -np.cos(2 * np.pi * (self._timeline.day_of_year[: self._hours] - 25) / 365)
        day = -np.cos(2 * np.pi * (self._timeline.local_hour[: self._hours] - 3) / 24)
        normal = 9.2 - 0.55 * north + (8.3 + 0.4 * north) * season + (2.2 + 1.3 * season) * day
        return np.asarray(normal + 3.0 * self._noise("temperature", 90))

    def _radiation(self) -> Floats:
        area = self._timeline.area
        sine = sine_of_elevation(self._timeline.times[: self._hours], area.latitude, area.longitude)
        return np.asarray(clear_sky_w_per_m2(sine) * (0.15 + 0.85 * expit(0.3 + 1.6 * self._noise("clouds", 20))))

    def _wind(self) -> Floats:
        season = np.cos(2 * np.pi * (self._timeline.day_of_year[: self._hours] - 10) / 365)
        return np.asarray(expit(-1.1 + 0.45 * season + 1.5 * self._noise("wind", 30)))

    def _spot_price(self) -> Floats:
        hour, day_off = self._timeline.local_hour[: self._hours], self._timeline.day_off[: self._hours]
        peaks = np.exp(-(((hour - 8) / 2.5) ** 2)) + 1.1 * np.exp(-(((hour - 18) / 2.8) ** 2))
        night = np.exp(-(((hour - 3) / 3.0) ** 2))
        shape = 1 + np.where(day_off, 0.2, 0.45) * peaks - 0.2 * night - 0.12 * day_off
        level = 55 * np.exp(0.25 * self._noise("price level", 150) + 0.08 * self._noise("price", 3))
        return np.asarray(level * shape + 1.2 * (9 - self._series("temperature")) - 45 * (self._series("wind") - 0.3))

    def _premium(self) -> Floats:
        need = self._noise("regulation", 7)
        size = np.exp(0.6 * self._noise("premium", 4)) * np.maximum(np.abs(self._series("spot_price")), 20)
        return np.where(need > 0.75, 0.3 * size * need, np.where(need < -0.45, 0.25 * size * need, 0.0))

    def _up_price(self) -> Floats:
        return self._series("spot_price") + np.maximum(self._premium(), 0)

    def _down_price(self) -> Floats:
        return self._series("spot_price") + np.minimum(self._premium(), 0)
