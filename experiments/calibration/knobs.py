"""The homes that are set beside measured ones, and the numbers of theirs that a fit may turn."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.forecasting.load import ShapeSettings
from agents.population import GroupSettings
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


@dataclass(frozen=True)
class Knob:
    table: str
    """Within a group; empty for its own keys."""
    key: str
    label: str
    doubt: float
    """How far off the scenario is expected to be, as a standard deviation. For a factor, that of its logarithm."""
    is_factor: bool = True
    """A factor scales each group's value. Any other knob gives all homes one number."""
    unit: str = ""
    """Where the key's own does not say it all."""

    def table_of(self, group: GroupSettings) -> VaryingSettings | None:
        """The table that holds the key, if the key counts in this group."""
        devices = {device.table for device, _ in group.devices() if device.share}
        if self.table != "building":
            return group if not self.table else getattr(group, self.table) if self.table in devices else None
        is_idle = (self in (INTERNAL_GAIN, SUN) and not group.building.gains) or (
            self in (SLOW_LOSS, COUPLING) and group.building.model == "one_capacity"
        )
        return None if is_idle or devices.isdisjoint(HEATERS) else group.building


BASE = Knob("", "base_load_kwh_per_year", "base load", 0.5, unit="kWh a year")
WATER = Knob("hot_water", "kwh_per_person_day", "hot water", 0.4, unit="kWh a person and day")
LOSS = Knob("building", "loss_w_per_k", "heat loss", 0.7)
TIME = Knob("building", "time_constant_h", "time constant", 0.5)
SLOW_LOSS = Knob("building", "mass_loss_share", "loss through the mass", 0.3, is_factor=False)
COUPLING = Knob("building", "mass_coupling", "coupling of air and mass", 0.5)
INTERNAL_GAIN = Knob("building", "internal_gain_w", "internal gain", 0.5)
SUN = Knob("building", "solar_aperture_m2", "solar gain", 0.7)
NIGHT = Knob("building", "night_setback_k", "night set-back", 1.0, is_factor=False)
AWAY = Knob("building", "away_setback_k", "workday set-back", 1.0, is_factor=False)
NOISE = Knob("", "base_load_noise", "noise of base load", 0.3, is_factor=False)
OF_HOUSES = (LOSS, TIME, SLOW_LOSS, COUPLING, INTERNAL_GAIN, SUN, NIGHT, AWAY)


@dataclass(frozen=True)
class Setting:
    """Where the knobs stand. One that is left out leaves the scenario as it is."""

    shape: ShapeSettings
    levels: dict[Knob, float] = field(default_factory=dict)
    """The logarithm of a factor, or else the number itself."""
    spreads: dict[Knob, float] = field(default_factory=dict)
    """The standard deviation over the mean of a lognormal distribution, which replaces each group's own."""

    def value(self, knob: Knob, table: VaryingSettings) -> float | Distribution:
        """What the knob makes of its key in this table."""
        value: float | Distribution = getattr(table, knob.key)
        if not knob.is_factor:
            return self.levels.get(knob, value)
        factor, limits = float(np.exp(self.levels.get(knob, 0.0))), table.range_of(knob.key) or (0, np.inf)
        if knob in self.spreads and (mean := float(np.clip(factor * mean_of(table, knob.key), *limits))):
            return Distribution(lognormal=(mean, mean * self.spreads[knob]))
        if not isinstance(value, Distribution):
            return float(np.clip(factor * value, *limits))
        form, numbers = next((form, numbers) for form, numbers in value if numbers)
        scaled = np.clip(factor * np.array(numbers), 0 if form in ("normal", "lognormal") else limits[0], limits[1])
        return value.model_copy(update={form: tuple(scaled.tolist())})

    def keys(self, group: GroupSettings) -> dict[str, Any]:
        """Dotted within the group, and rounded."""
        values: dict[str, Any] = {"base_load_profile": None, "base_load_shape": _rounded(self.shape.model_dump())}
        for knob in self.levels:
            if table := knob.table_of(group):
                value = self.value(knob, table)
                written = value.model_dump(exclude_none=True) if isinstance(value, Distribution) else value
                values[f"{knob.table}.{knob.key}".lstrip(".")] = _rounded(written)
        return values


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _rounded(each) for name, each in value.items()}
    return [_rounded(each) for each in value] if isinstance(value, tuple) else float(f"{round(value, 3):.3g}")
