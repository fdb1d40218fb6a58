"""Network tariffs."""

from typing import Literal

import numpy as np

from environment.schema.settings import Settings, key
from environment.time.calendar import Timeline
from environment.units import Floats


class TariffSettings(Settings):
    kind: Literal["flat", "time_of_use", "monthly_peak"] = key("flat", "What the DSO charges for.")
    energy_eur_per_mwh: float = key(40.0, "Fee on imported energy, under every kind.", "EUR/MWh", ge=0)
    high_eur_per_mwh: float = key(90.0, "Time of use: the fee in the high hours instead.", "EUR/MWh", ge=0)
    high_from_hour: int = key(17, "Time of use: first high hour.", "local hour", ge=0, le=23)
    high_until_hour: int = key(21, "Time of use: the hour at which the high fee ends.", "local hour", ge=0, le=24)
    high_on_days_off: bool = key(True, "Time of use: whether weekends and holidays have high hours.")
    peak_eur_per_kw: float = key(5.0, "Monthly peak: fee on each month's highest hourly import.", "EUR/kW", ge=0)

    @property
    def charged_peak_eur_per_kw(self) -> float:
        return self.peak_eur_per_kw if self.kind == "monthly_peak" else 0.0

    def energy_fee_eur_per_mwh(self, timeline: Timeline) -> Floats:
        """The fee in each hour of the timeline. The high hours may span midnight."""
        after, before = timeline.local_hour >= self.high_from_hour, timeline.local_hour < self.high_until_hour
        high = after & before if self.high_from_hour <= self.high_until_hour else after | before
        high &= (self.kind == "time_of_use") & (self.high_on_days_off | ~timeline.day_off)
        return np.where(high, self.high_eur_per_mwh, self.energy_eur_per_mwh)
