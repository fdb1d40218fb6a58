"""The scenario's homes as they are set beside measured ones: passive, and enough of them for a steady mean."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from environment.messages import HEATERS
from environment.schema.distributions import Distribution, VaryingSettings
from environment.schema.errors import InputError
from environment.units import Floats
from experiments.scenario.conditions import needs_of
from experiments.scenario.overrides import join_key
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation

_FEWEST, _MOST = 100, 200
_EVEN_SHARES = (np.arange(1000) + 0.5) / 1000
FITTED_DEVICES = (*HEATERS, "hot_water")
HABIT_COLUMNS = ("ev_kwh", "appliance_kwh")


def mean_of(table: VaryingSettings, name: str) -> float:
    """Of a key's number or distribution."""
    return float(table.quantile(name, _EVEN_SHARES).mean())


def as_one_home(scenario: Scenario) -> Scenario:
    """With one number in place of each distribution that sets a passive home's load: its mean, or a time's median."""
    values = {}
    for name, group in scenario.households.items():
        needs = [(table, need) for table in (group, group.building) for need in needs_of("households", table)]
        idle = {key for table, need in needs if not need.is_met(table, scenario) for key in need.keys.split()}
        tables = {(): group} | {(own,): getattr(group, own) for own in ("building", *FITTED_DEVICES) if own not in idle}
        for path, table in tables.items():
            for key, value in table or ():
                if isinstance(value, Distribution) and key not in idle and "eur" not in key.split("_"):
                    one = table.quantile(key, np.array([0.5]))[0] if key.endswith("_hour") else mean_of(table, key)
                    values[join_key(["households", name, *path, key])] = round(float(one), 3)
    return scenario.with_values(values)


def left_alone(scenario: Scenario) -> Scenario:
    """The same homes and weather, by the hour, with no market party and no device that answers prices."""
    total = sum(group.count for group in scenario.households.values())
    if not total:
        raise InputError(
            'the scenario has no households. Add a group, such as [households.homes] with preset = "no_flat".'
        )
    table = scenario.model_dump(exclude_unset=True)
    groups: dict[str, Any] = table["households"]
    for name, group in scenario.households.items():
        if group.meters:
            raise InputError(f"households.{name}.meters: a load that is replayed cannot be fitted. Remove the key.")
        count = round(group.count * np.clip(total, _FEWEST, _MOST) / total)
        groups[name] |= {"count": count, "behaviour": "passive", "enrolled": 0, "enrolled_with": {}}
        for device, _ in group.devices():
            groups[name].get(device.table, {}).pop("behaviour", None)
    weather = {
        name: value
        for name, value in table.get("data", {}).items()
        if name in ("temperature", "radiation", "cold_spell")
    }
    period = scenario.model_dump(include={"area", "start", "days", "seed"})
    return Scenario().with_values(period | {"data": weather, "households": groups})


@dataclass(frozen=True)
class Lived:
    """Homes by hours, in a run of the simulator."""

    import_kw: Floats
    fitted_kw: Floats
    """Of base load, heating and hot water."""
    habits_kw: Floats
    """Of cars and appliances, whose hours are a matter of luck."""
    rest_kw: Floats
    """What neither accounts for: panels, batteries, the devices of plug-ins, and that export is not counted."""


def live(model: Simulation) -> Lived:
    """Run it to the end."""
    homes = model.households
    import_kw, habits_kw, fitted_kw = np.zeros((3, model.calendar.hours, homes.size))
    for hour in range(model.calendar.hours):
        model.step()
        import_kw[hour], fitted_kw[hour] = np.maximum(homes.load_kwh, 0.0), homes.base_load_kw
        for name, fleet in model.fleets.items():
            if name in FITTED_DEVICES or fleet.load_column in HABIT_COLUMNS:
                (fitted_kw if name in FITTED_DEVICES else habits_kw)[hour, fleet.household] += fleet.power_kw
    return Lived(import_kw.T, fitted_kw.T, habits_kw.T, (import_kw - habits_kw - fitted_kw).T)
