"""The sun's height, and its light under a clear sky."""

import numpy as np
import pandas as pd

from environment.units import Floats


def sine_of_elevation(times: pd.DatetimeIndex, latitude: float, longitude: float) -> Floats:
    """At the middle of each UTC hour, with Cooper's declination; negative at night."""
    declination = np.radians(23.45) * np.sin(2 * np.pi * (284 + times.day_of_year.to_numpy()) / 365)
    hour_angle = np.radians(15 * (times.hour.to_numpy() + 0.5 - 12) + longitude)
    north = np.radians(latitude)
    return np.asarray(np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour_angle))


def clear_sky_w_per_m2(sine: Floats) -> Floats:
    """Global horizontal radiation by Haurwitz's model."""
    return np.where(sine > 0, 1098.0 * sine * np.exp(-0.059 / np.maximum(sine, 1e-6)), 0.0)
