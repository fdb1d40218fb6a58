"""The series of one run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from environment.units import Floats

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
