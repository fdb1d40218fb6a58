"""Forecasts of load beyond `DailyProfile`: homes' standard profiles, and tomorrow's load on each feeder."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, get_args

import numpy as np
from pydantic import Field

from environment.clock import MarketDay, Timeline
from environment.forecasts import DailyProfile
from environment.model import World
from environment.schema.settings import Settings, key
from environment.streams import Draws
from environment.units import HOURS_A_YEAR, Floats, Ints

ProfileName = Literal["home", "apartment_building", "shop"]
_BLOCK_H = 8


PROFILE_NAMES = get_args(ProfileName)


Day = Annotated[tuple[Annotated[float, Field(gt=0)], ...], Field(min_length=24, max_length=24)]


class ShapeSettings(Settings):
    """Base load by local hour, in any unit: only the ratios count."""

    workday: Day = key(..., "24 numbers, the first for the hour after midnight.")
    day_off: Day = key(..., "The same for weekends and holidays.")
    winter_swing: float = key(0.22, "How far midwinter lies above the year's mean.", "share", ge=-0.9, le=0.9)

    def shape(self, timeline: Timeline, lateness_h: int = 0) -> Floats:
        """For each hour of the timeline, with a mean of 1 over a year."""
        workday = np.array(self.workday)
        day_off = np.array(self.day_off)
        hours = (timeline.local_hour - lateness_h) % 24
        season = 1 + self.winter_swing * np.cos(2 * np.pi * (timeline.day_of_year - 5) / 365.25)
        mean = (5 * workday.mean() + 2 * day_off.mean()) / 7
        return np.asarray(np.where(timeline.day_off, day_off[hours], workday[hours]) * season / mean)


_SHAPES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
PROFILES = {name: ShapeSettings(**shape) for name, shape in _SHAPES.items()}
_LATENESS_H = (-1, 0, 1)


def numbered(profiles: Sequence[ProfileName | ShapeSettings]) -> tuple[list[int], list[ShapeSettings]]:
    """Each one's place among the named profiles followed by the other shapes, and those shapes."""
    own = list(dict.fromkeys(each for each in profiles if isinstance(each, ShapeSettings)))
    return [[*PROFILE_NAMES, *own].index(each) for each in profiles], own


class StandardProfiles:
    """Relative loads with a mean of 1. Each home follows one profile, on time or an hour early or late."""

    def __init__(
        self, timeline: Timeline, draws: Draws, profile: Ints | int = 0, own: Sequence[ShapeSettings] = ()
    ) -> None:
        """`profile` is each home's place in `PROFILE_NAMES` followed by the shapes in `own`, which are kept on time."""
        named = [PROFILES[name].shape(timeline, lateness) for name in PROFILE_NAMES for lateness in _LATENESS_H]
        self._shapes = np.array([*named, *(each.shape(timeline) for each in own for _ in _LATENESS_H)])
        self._rhythm: Ints = len(_LATENESS_H) * profile + np.searchsorted([0.25, 0.75], draws.uniform("rhythm"))

    def total_kw(self, yearly_kwh: Floats, rows: Ints, hours: slice) -> Floats:
        """The rows' summed load in each hour."""
        by_rhythm = np.bincount(self._rhythm[rows], yearly_kwh[rows], len(self._shapes)) / HOURS_A_YEAR
        return np.asarray((by_rhythm[:, None] * self._shapes[:, hours]).sum(axis=0))


class FeederForecast:
    """Passive load follows the clock, and responsive load the cheapest hours of the night, the day or the evening.

    So it keeps a week by local time, and one by a step's rank in price within its third of the day.
    """

    def __init__(self, model: World, columns: int) -> None:
        self._model = model
        self._weeks = [DailyProfile(model.calendar.local_step.copy(), columns) for _ in range(2)]
        self._errors = np.zeros(2)

    def add(self, step: int, values: Floats) -> None:
        """For a step of a day that was forecast."""
        for index, week in enumerate(self._weeks):
            self._errors[index] += np.square(week.usual(step) - values).sum()
            week.add(step, values)

    def of(self, day: MarketDay, cautious: bool) -> Floats:
        """Once the day's prices are out: the mean of the week that has erred least, or the highest of either."""
        block = self._model.calendar.market_hour[day.steps] // _BLOCK_H
        spot = self._model.prices.spot(day.start, day.length_h)
        rank = np.argsort(np.lexsort((spot, block))) - np.searchsorted(block, block)
        size = self._model.calendar.steps_in(_BLOCK_H)
        self._weeks[1].slots[day.steps] = block * size + np.minimum(rank, size - 1)
        if cautious:
            return np.maximum(*(week.highest(day.steps) for week in self._weeks))
        return self._weeks[int(self._errors.argmin())].usual(day.steps)
