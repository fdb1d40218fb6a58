"""From hours to quarter-hours: a file's own quarters where it has them, and else the hour's value, spread."""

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
