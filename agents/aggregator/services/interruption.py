"""The service `interruption`: hold the members' load down for hours at a set time, to see what comes back."""

import numpy as np

from agents.aggregator.service import Desk, Service
from environment.schema.settings import Settings, key


class InterruptionSettings(Settings):
    from_hour: int = key(17, "When an activation begins.", "local hour", ge=0, le=23)
    duration_h: int = key(4, "How long all devices are held down.", "h", ge=1, le=12)
    release_h: int = key(0, "Over how many more hours the homes are let go, in equal parts.", "h", ge=0, le=11)
    first_day: int = key(1, "The day of the first activation, counted from 0.", ge=0)
    every_days: int = key(1, "Days from one activation to the next.", "days", ge=1)


class Interruption(Service, name="interruption"):
    """Takes all that the devices offer to cut, at set hours. It compensates them, and sells the cut to nobody."""

    settings_class = InterruptionSettings
    settings: InterruptionSettings

    def __init__(self, aggregator: Desk, settings: InterruptionSettings) -> None:
        super().__init__(aggregator, settings)
        calendar = self.model.calendar
        day = calendar.lived_day - calendar.lived_day[0] - settings.first_day
        due = np.flatnonzero(
            (day >= 0) & (day % settings.every_days == 0) & (calendar.local_hour >= settings.from_hour)
        )
        starts = due[np.unique(day[due], return_index=True)[1]]
        self.starts = starts[starts < calendar.steps]
        """The steps of the run at which activations begin."""

    def use_rest(self, step: int) -> None:
        pool, settings = self.aggregator.pool, self.settings
        if len(begun := self.starts[self.starts <= step]):
            turn = self.aggregator.contracts.lots[pool.households].uniform("release", len(begun))
            held_h = settings.duration_h + np.floor(turn * (settings.release_h + 1))
            self.aggregator.signal(-pool.free_kw(-1.0) * ((step - begun[-1]) * self.model.step_h < held_h))
