"""A record of chosen homes, step by step and device by device."""

import numpy as np
import pandas as pd

from agents.devices.battery.battery import Batteries
from agents.households.homes import Households
from environment.units import Floats, Ints

METER, BASE_LOAD = "meter", "base_load"
_STATES = ("indoor_c", "water_c", "stored_kwh")


class HomeRecorder:
    """Records the homes that their groups' key `record` lists. A device's state is that at the step's end."""

    def __init__(self, households: Households) -> None:
        self._households = households
        chosen = (cohort.households[sorted(set(cohort.settings.record))] for cohort in households.cohorts)
        self._homes: Ints = np.concatenate([np.zeros(0, np.int64), *chosen])
        owned = {name: np.isin(fleet.household, self._homes) for name, fleet in households.devices.items()}
        self._rows = {name: np.flatnonzero(is_owned) for name, is_owned in owned.items() if is_owned.any()}
        self._values: dict[tuple[str, str], list[Floats]] = {}
        """By device and column, an array for each step."""

    def record(self, step: int) -> None:
        homes = self._households
        found = {
            (METER, "power_kw"): homes.load_kwh[self._homes] / homes.model.step_h,
            (BASE_LOAD, "power_kw"): homes.base_load_kw[self._homes],
        }
        for name, rows in self._rows.items():
            fleet = homes.devices[name]
            found |= {
                (name, each): getattr(fleet, each)[rows] for each in ("power_kw", *_STATES) if hasattr(fleet, each)
            }
            if isinstance(fleet, Batteries):
                found[name, "power_kw"] += fleet.standby_kw[rows]
        for place, values in found.items():
            self._values.setdefault(place, []).append(values)

    def table(self) -> pd.DataFrame | None:
        """A row for each step, home and device; None if nothing was recorded."""
        homes, parts = self._households, []
        for device in dict.fromkeys(name for name, _ in self._values):
            owners = homes.devices[device].household[self._rows[device]] if device in self._rows else self._homes
            columns = {name: np.ravel(steps) for (own, name), steps in self._values.items() if own == device}
            steps, cohort = len(self._values[device, "power_kw"]), homes.cohort[owners]
            who = {
                "time": homes.model.calendar.times[:steps].repeat(len(owners)),
                "group": [homes.cohorts[each].group for each in cohort] * steps,
                "number": np.tile(owners - np.searchsorted(homes.cohort, cohort), steps),
            }
            parts.append(pd.DataFrame(who | {"device": device} | columns))
        return (
            pd.concat(parts).sort_values(["time", "group", "number"], kind="stable", ignore_index=True)
            if parts
            else None
        )
