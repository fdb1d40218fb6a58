"""The hourly table of a run."""

import numpy as np
import pandas as pd

from environment.time.clock import Clock
from environment.units import Floats


class Recorder:
    """Named columns with one number an hour, to which any agent or market adds."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._columns: dict[str, Floats] = {}

    def declare(self, *names: str) -> None:
        """Make columns of zeros, so that they are in the table even if nothing is ever added."""
        for name in names:
            self._columns.setdefault(name, np.zeros(self._clock.calendar.hours))

    def add(self, name: str, value: float) -> None:
        """Add to the column in the hour under way."""
        if name not in self._columns:
            self.declare(name)
        self._columns[name][self._clock.hour] += value

    def __getitem__(self, name: str) -> Floats:
        """The column over the hours that have ended."""
        return self._columns[name][: self._clock.hour]

    def table(self) -> pd.DataFrame:
        times = self._clock.calendar.times[: self._clock.hour]
        return pd.DataFrame({"time": times} | {name: self[name] for name in self._columns})
