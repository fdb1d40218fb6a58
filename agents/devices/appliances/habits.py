"""When washing machines, dryers and dishwashers are used."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from environment.schema.distributions import Varying, VaryingSettings, varying
from environment.schema.settings import key
from environment.units import Bools, Floats

Profile = Annotated[tuple[Annotated[float, Field(gt=0, le=100)], ...], Field(min_length=1, max_length=12)]
_BISECTIONS = 40


class MachineSettings(VaryingSettings):
    share: float = key(1.0, "Share of the households with appliances that have this one.", "share", ge=0, le=1)
    emptied: Literal["when_done", "at_window_end"] = key(
        "when_done", "When its owner comes back. At the window's end, shifting a run moves no later one."
    )


class WashingMachineSettings(MachineSettings):
    runs_per_week: Varying = varying(5.0, "Mean number of runs; at most one a day.", "1/week", 0, 7)
    profile_kwh: Profile = key((0.5, 0.37), "Energy in each hour of a run.", "kWh")
    window_h: Varying = varying(6.0, "A run ends within this time of being loaded.", "h", 1, 24)
    loading_hour: Varying = varying(
        {"uniform": [6.0, 24.0]}, "When it is loaded, drawn for each day.", "local hour", 0, 24
    )
    most_days_in_a_row: int | None = key(None, "Longest spell of daily use. No limit if left out.", "days", ge=1)
    most_idle_days: int | None = key(None, "Longest spell without use. No limit if left out.", "days", ge=1)


class DryerSettings(MachineSettings):
    runs_per_week: Varying = varying(3.0, "Mean number of runs; each follows a wash.", "1/week", 0, 7)
    profile_kwh: Profile = key((2.5,), "Energy in each hour of a run.", "kWh")
    window_h: Varying = varying(3.0, "A run ends within this time of being loaded.", "h", 1, 24)
    loading_delay_h: Varying = varying(
        0.0, "Whole hours from emptying the washing machine to loading, drawn for each wash.", "h", 0, 12
    )
    first_loading_hour: int = key(
        0, "It is not loaded from midnight to this hour; a night's wash waits.", "local hour", ge=0, le=23
    )


class DishwasherSettings(WashingMachineSettings):
    runs_per_week: Varying = varying(3.0, "Mean number of runs; at most one a day.", "1/week", 0, 7)
    profile_kwh: Profile = key((1.98,), "Energy in each hour of a run.", "kWh")


def _share_of_days(chance: Floats, most_in_a_row: Floats, most_idle: Floats) -> Floats:
    """Spells of use and of rest alternate, and the length of each is geometric, cut off at its limit."""
    busy_days = (1 - chance**most_in_a_row) / (1 - chance)
    idle_days = (1 - (1 - chance) ** most_idle) / chance
    return np.asarray(busy_days / (busy_days + idle_days))


class UseDays:
    """Decides day by day who uses a machine: by chance, unless a spell has reached its limit, which may be infinite."""

    def __init__(self, share_of_days: Floats, most_in_a_row: Floats, most_idle: Floats) -> None:
        self._most_in_a_row = most_in_a_row
        self._most_idle = np.where(share_of_days > 0, most_idle, np.inf)
        least, most = 1 / (1 + self._most_idle), 1 - 1 / (1 + most_in_a_row)
        self.attainable: Bools = (least - 1e-9 <= share_of_days) & (share_of_days <= most + 1e-9)
        self._chance = share_of_days.copy()
        limited = (np.minimum(most_in_a_row, most_idle) < np.inf) & (share_of_days > 0)
        chance = np.full(limited.sum(), 0.5)
        for halving in range(2, _BISECTIONS):
            too_often = _share_of_days(chance, most_in_a_row[limited], most_idle[limited]) > share_of_days[limited]
            chance += np.where(too_often, -1, 1) * 0.5**halving
        self._chance[limited] = chance
        self._spell_days = np.zeros(len(share_of_days), np.int64)
        """Positive in a spell of use, negative in one of rest."""

    def next_day(self, luck: Floats) -> Bools:
        spell = self._spell_days
        used = ((luck < self._chance) | (-spell >= self._most_idle)) & (spell < self._most_in_a_row)
        self._spell_days = np.where(used, np.maximum(spell, 0) + 1, np.minimum(spell, 0) - 1)
        return used
