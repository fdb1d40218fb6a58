"""Synthetic series by the quarter-hour. Each hour keeps the mean that it has in an hourly run of the same seed.

The variation of prices within the hour is fitted to SE3's of 2025; `docs/synthetic-data.md` compares.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from environment.clock import Calendar
from environment.data.dataset import FROM_MIDDLE_H, QUARTERS, Series, spread
from environment.streams import Streams
from environment.units import Floats

_NOISE_BY_CHANGE, _NOISE_BY_LEVEL = 0.2, 0.025
"""The standard deviation of a spot price around its ramp, over the hourly change and over the price."""
_NOISE_IN_RAMP = 0.75
"""The share of that variance which is a steeper or flatter ramp."""
_SPREAD_BY_PREMIUM, _SPREAD_BY_SPOT = 0.6, 0.02
"""The standard deviation of a quarter's premium in a regulated hour, over the hour's premium and over spot."""
_SIDES = {"up_price": (0.0, np.inf), "down_price": (-np.inf, 0.0), "imbalance_price": (-np.inf, np.inf)}


class QuarterSynthesiser:
    """Arrays are hours by quarters, from the start of the history."""

    def __init__(
        self, calendar: Calendar, streams: Streams, hourly: Callable[[str], Series], given: dict[str, Series]
    ) -> None:
        self._calendar, self._streams, self._hourly, self._given = calendar, streams, hourly, given

    def __call__(self, name: str) -> Series:
        if name in _SIDES:
            values = self._spot() + np.clip(self._premium(), *_SIDES[name])
        else:
            values = self._spot() if name == "spot_price" else spread(name, self._hours(name))
        steps = self._calendar.steps
        return replace(self._hourly(name), values=values.ravel()[-steps:], history=values.ravel()[:-steps])

    def _hours(self, name: str) -> Floats:
        series = self._hourly(name)
        return np.concatenate([series.history, series.values])

    def _noise(self, name: str, hours: int) -> Floats:
        """With a mean of 0 in each hour, and a variance of 1."""
        luck = self._streams.generator(f"synthetic/{name} in the hour").standard_normal((hours, QUARTERS))
        return np.asarray((luck - luck.mean(axis=1, keepdims=True)) * np.sqrt(QUARTERS / (QUARTERS - 1)))

    def _spot(self) -> Floats:
        """A sawtooth: within the hour the price ramps twice as fast as it does from hour to hour."""
        hours = self._hours("spot_price")
        back, ahead = np.diff(hours, prepend=hours[0]), np.diff(hours, append=hours[-1])
        past = len(hours) - self._calendar.hours
        last = [past + day.hours.stop - 1 for day in self._calendar.days]
        ahead[last] = back[last]  # the next day's auction is still to be held
        noise = self._noise("price", len(hours))
        ramp = np.outer(noise @ FROM_MIDDLE_H, FROM_MIDDLE_H) / np.square(FROM_MIDDLE_H).sum()
        noise = np.sqrt(3 * _NOISE_IN_RAMP) * ramp + np.sqrt(1.5 * (1 - _NOISE_IN_RAMP)) * (noise - ramp)
        size = _NOISE_BY_CHANGE * (np.abs(back) + np.abs(ahead)) / 2 + _NOISE_BY_LEVEL * np.abs(hours)
        values = np.clip(hours[:, None] + np.outer(back + ahead, FROM_MIDDLE_H) + size[:, None] * noise, -500.0, 4000.0)
        if given := self._given.get("spot_price"):
            real = self._calendar.in_hours(np.concatenate([given.history, given.values]))[-len(hours) :]
            values[-len(real) :] = real
        return np.asarray(values)

    def _premium(self) -> Floats:
        spot = self._hours("spot_price")
        premium = self._hours("imbalance_price") - spot
        size = (_SPREAD_BY_PREMIUM * np.abs(premium) + _SPREAD_BY_SPOT * np.abs(spot)) * (premium != 0)
        return np.asarray(premium[:, None] + size[:, None] * self._noise("premium", len(premium)))
