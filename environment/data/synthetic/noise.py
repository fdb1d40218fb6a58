"""Random series with memory."""

import numpy as np

from environment.units import Floats


def persistent_noise(generator: np.random.Generator, hours: int, memory_h: float) -> Floats:
    """A standard normal AR(1) series whose correlation falls to 1/e over `memory_h` hours."""
    kept = float(np.exp(-1 / memory_h))
    values = generator.standard_normal(hours)
    values[1:] *= np.sqrt(1 - kept**2)
    for hour in range(1, hours):
        values[hour] += kept * values[hour - 1]
    return values
