"""What agents know of the weather: the step under way, and forecasts whose error grows with the lead time."""

import numpy as np

from environment.data.dataset import Dataset
from environment.data.synthetic.noise import persistent_noise
from environment.schema.settings import Settings, key
from environment.streams import Streams
from environment.time.clock import Clock
from environment.units import Floats

FORECAST_REACH_H = 60
_ERROR_MEMORY_H = 12.0


class WeatherForecastSettings(Settings):
    temperature_error_k: float = key(1.2, "Standard error of temperature 24 hours ahead.", "K", ge=0, le=10)
    radiation_error: float = key(0.25, "Relative standard error of sunshine 24 hours ahead.", "share", ge=0, le=1)
    wind_error: float = key(0.1, "Standard error of wind 24 hours ahead, over capacity.", "share", ge=0, le=1)


class Weather:
    """Each method takes the first step of the run that is wanted and a length in hours, and gives a value a step.

    The step under way is exact. Past the forecasts' reach, or the run's end, the last day repeats.
    """

    def __init__(self, clock: Clock, data: Dataset, streams: Streams, settings: WeatherForecastSettings) -> None:
        self._clock = clock
        self._calendar = calendar = clock.calendar
        self._data = data
        self._settings = settings
        self._errors = {
            name: calendar.by_step(
                persistent_noise(streams.generator(f"forecast/{name}"), calendar.hours, _ERROR_MEMORY_H)
            )
            for name in ("temperature", "radiation", "wind")
        }
        self._growth = np.sqrt(np.arange(calendar.steps_in(FORECAST_REACH_H) + 1) / calendar.steps_a_day)
        """The size of the errors, by the steps of lead."""

    def temperature_c(self, start: int, hours: float) -> Floats:
        truth, error = self._look("temperature", start, hours)
        return truth + self._settings.temperature_error_k * error

    def radiation_w_per_m2(self, start: int, hours: float) -> Floats:
        truth, error = self._look("radiation", start, hours)
        return np.maximum(truth * (1 + self._settings.radiation_error * error), 0.0)

    def wind_share(self, start: int, hours: float) -> Floats:
        """Wind power as a share of capacity."""
        truth, error = self._look("wind", start, hours)
        return np.clip(truth / self._data["wind"].peak + self._settings.wind_error * error, 0.0, 1.0)

    def temperature_history_c(self) -> Floats:
        """The temperatures of all steps that have ended, oldest first, from before the run too."""
        series = self._data["temperature"]
        return np.concatenate([series.history, series.values[: self._clock.step]])

    def _look(self, name: str, start: int, hours: float) -> tuple[Floats, Floats]:
        values = self._data[name].values
        calendar, now = self._calendar, self._clock.step
        stop, day = calendar.after(start, hours), calendar.steps_a_day
        last = min(now + len(self._growth) - 1, len(values) - 1)
        if now <= start <= stop <= last + 1:
            return values[start:stop], self._errors[name][start:stop] * self._growth[start - now : stop - now]
        wanted = np.arange(start, stop)
        if stop - 1 > last:
            wanted = np.maximum(np.where(wanted > last, last - (last - wanted) % day, wanted), 0)
        return values[wanted], self._errors[name][wanted] * self._growth[np.maximum(wanted - now, 0)]
