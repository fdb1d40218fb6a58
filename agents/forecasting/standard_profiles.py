"""The standard profiles of base load, by which homes live and suppliers forecast."""

from collections.abc import Sequence
from typing import Annotated, Literal, get_args

import numpy as np
from pydantic import Field

from environment.clock import Timeline
from environment.schema.settings import Settings, key
from environment.streams import Draws
from environment.units import HOURS_A_YEAR, Floats, Ints

ProfileName = Literal["home", "apartment_building", "shop"]
PROFILE_NAMES = get_args(ProfileName)


Day = Annotated[tuple[Annotated[float, Field(gt=0)], ...], Field(min_length=24, max_length=24)]


class ShapeSettings(Settings):
    """Base load by local hour, in any unit: only the ratios count."""

    workday: Day = key(..., "24 numbers, the first for the hour after midnight.")
    day_off: Day = key(..., "The same for weekends and holidays.")
    winter_swing: float = key(0.22, "How far midwinter lies above the year's mean.", "share", ge=-0.9, le=0.9)

    def shape(self, timeline: Timeline, lateness_h: int = 0) -> Floats:
        """For each hour of the timeline, with a mean of 1 over a year."""
        workday, day_off, hours = (
            np.array(self.workday),
            np.array(self.day_off),
            (timeline.local_hour - lateness_h) % 24,
        )
        season = 1 + self.winter_swing * np.cos(2 * np.pi * (timeline.day_of_year - 5) / 365.25)
        mean = (5 * workday.mean() + 2 * day_off.mean()) / 7
        return np.asarray(np.where(timeline.day_off, day_off[hours], workday[hours]) * season / mean)


# fmt: off
PROFILES = {
    "home": ShapeSettings(
        workday=(0.62, 0.54, 0.51, 0.50, 0.51, 0.57, 0.82, 1.04, 0.98, 0.92, 0.91, 0.92,
                 0.93, 0.92, 0.94, 1.02, 1.28, 1.70, 1.72, 1.52, 1.38, 1.25, 1.04, 0.79),
        day_off=(0.69, 0.59, 0.54, 0.52, 0.52, 0.53, 0.62, 0.80, 1.04, 1.18, 1.22, 1.23,
                 1.24, 1.20, 1.19, 1.24, 1.42, 1.76, 1.73, 1.50, 1.35, 1.23, 1.05, 0.82),
        winter_swing=0.22,
    ),
    # Many flats, with lifts, fans and stair lights that never stop.
    "apartment_building": ShapeSettings(
        workday=(0.76, 0.69, 0.66, 0.65, 0.65, 0.69, 0.83, 0.97, 0.97, 0.95, 0.95, 0.97,
                 0.98, 0.98, 0.99, 1.04, 1.18, 1.38, 1.44, 1.40, 1.33, 1.24, 1.08, 0.89),
        day_off=(0.82, 0.74, 0.69, 0.66, 0.65, 0.66, 0.70, 0.80, 0.96, 1.08, 1.13, 1.15,
                 1.16, 1.15, 1.15, 1.19, 1.29, 1.43, 1.46, 1.39, 1.31, 1.22, 1.08, 0.91),
        winter_swing=0.15,
    ),
    # A grocery: open from 8 to 21, and shorter on days off. Its fridges work hardest in summer.
    "shop": ShapeSettings(
        workday=(0.58, 0.57, 0.57, 0.57, 0.58, 0.64, 0.85, 1.12, 1.28, 1.33, 1.35, 1.36,
                 1.37, 1.37, 1.37, 1.38, 1.39, 1.38, 1.34, 1.28, 1.18, 0.88, 0.66, 0.59),
        day_off=(0.58, 0.57, 0.57, 0.57, 0.57, 0.59, 0.65, 0.82, 1.08, 1.24, 1.30, 1.32,
                 1.33, 1.33, 1.32, 1.31, 1.29, 1.24, 1.10, 0.88, 0.68, 0.61, 0.59, 0.58),
        winter_swing=-0.04,
    ),
}
# fmt: on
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
