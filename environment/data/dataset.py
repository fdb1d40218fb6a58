"""The series of one run, by the hour or the quarter-hour."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from environment.clock import HOUR
from environment.data.kinds import KINDS
from environment.units import Floats

QUARTERS = 4
FROM_MIDDLE_H = (np.arange(QUARTERS) - 1.5) / QUARTERS
"""How far the middle of each quarter lies from that of its hour."""


def interpolated(before: Floats, mean: Floats, after: Floats) -> Floats:
    """Hours' values by their quarters, from those of the hours on either side.

    A straight line through the hour's middle keeps its mean. The slope is limited so that the line passes neither
    neighbour (van Leer's monotonised central limiter), and so the night gets no sunshine.
    """
    back, ahead = mean - before, after - mean
    size = np.minimum(np.abs(back + ahead) / 2, 2 * np.minimum(np.abs(back), np.abs(ahead)))
    return np.asarray(mean[:, None] + (np.sign(back) * size * (back * ahead > 0))[:, None] * FROM_MIDDLE_H)


def spread(name: str, hourly: Floats) -> Floats:
    """Unbroken hours by quarters. Weather, wind and load are interpolated. Prices and all else repeat."""
    if KINDS[name].quantity not in ("temperature", "radiation") and name not in ("wind", "load"):
        return np.repeat(hourly[:, None], QUARTERS, axis=1)
    padded = np.pad(hourly, 1, mode="edge")
    return np.where(np.isnan(line := interpolated(padded[:-2], hourly, padded[2:])), hourly[:, None], line)


def own_quarters(quarters: "pd.Series[float]", first: pd.Timestamp, hours: int) -> Floats:
    """Of a file's quarters, those of so many hours from `first`, as hours by quarters; NaN where it has none."""
    times = pd.date_range(first, periods=hours * QUARTERS, freq=HOUR / QUARTERS)
    return np.asarray(quarters.reindex(times), np.float64).reshape(hours, QUARTERS)


def by_quarter(name: str, hourly: "pd.Series[float]", quarters: "pd.Series[float]") -> "pd.Series[float]":
    """The quarters of all hours that have a value."""
    hourly = hourly.asfreq("h")
    own = own_quarters(quarters, hourly.index[0], len(hourly))
    values = np.where(np.isnan(own), spread(name, np.asarray(hourly, np.float64)), own).ravel()
    return pd.Series(values, pd.date_range(hourly.index[0], periods=len(values), freq=HOUR / QUARTERS)).dropna()


SYNTHETIC = "synthetic"


@dataclass(frozen=True)
class Series:
    values: Floats
    """One for each step of the run."""
    history: Floats
    """The steps of the unbroken hours just before the run, oldest first. May be empty."""
    source: str
    peak: float
    """The highest value in the whole source: for wind, what stands for the installed capacity."""
    filled_hours: int = 0


class Dataset:
    """Series by name. One that no file gives is made by `synthesise` when it is first asked for."""

    def __init__(
        self,
        given: dict[str, Series],
        synthesise: Callable[[str], Series],
        notices: list[str],
        find_beside: Callable[[str], Series | None] | None = None,
    ) -> None:
        self._find_beside = find_beside
        self.given = frozenset(given)
        self.used = dict(given)
        self.notices = notices
        self._synthesise = synthesise

    def __getitem__(self, name: str) -> Series:
        if name not in self.used:
            self.used[name] = self._synthesise(name)
        return self.used[name]

    def changed(self, change: Callable[[str, Series], Series]) -> "Dataset":
        """One with each series changed, also those that are yet to be made. `change` gets its name too."""
        given = {name: change(name, series) for name, series in self.used.items() if name in self.given}
        made, found = (partial(_changed, change, find) for find in (self.__getitem__, self._find_beside))
        return Dataset(given, made, self.notices, found)

    def published_or(self, name: str, otherwise: Callable[[], Floats]) -> Floats:
        """By step: a volume that is given, or that the file of its price has too, and else what `otherwise` gives."""
        found = self.used[name] if name in self.given else self._find_beside and self._find_beside(name)
        if not found or (unknown := np.isnan(found.values)).all():
            return otherwise()
        values = np.where(unknown, otherwise(), found.values) if unknown.any() else found.values
        self.used.setdefault(name, found)
        return values


def _changed(change: Callable[[str, Series], Series], find: Callable[[str], Series | None] | None, name: str) -> Any:
    return find and (series := find(name)) and change(name, series)
