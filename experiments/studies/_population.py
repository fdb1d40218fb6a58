"""The keys of experiments that simulate a period of homes, and how those take a user's own scenario."""

from collections.abc import Iterator
from datetime import date
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from agents.devices.hot_water import HotWaterSettings
from agents.dso.operator import DsoSettings
from agents.households.presets import PresetName
from agents.population import GroupSettings
from environment.areas import AreaCode
from environment.data.sources import DataSettings
from environment.messages import HEATERS
from environment.rules.settings import RuleSettings
from environment.rules.taxes import TaxSettings
from environment.schema.errors import InputError
from environment.schema.settings import KeyedError, Settings, checked, key
from experiments.history import behaving
from experiments.scenario.overrides import flattened, join_key, overridden, split_key
from experiments.scenario.schema import Scenario
from experiments.study import Keys, Study

_PERIOD = {"area", "start", "days", "data", "rules_as_of", "rules"}
_OF_GROUPS = ("enrolled", "enrolled_with", "record")
_SET_BY_THE_EXPERIMENT = ("count", "behaviour", "responsive_share", *_OF_GROUPS)
_TAKEN = (
    "The homes, area, period, data, taxes, tariff and grid are your scenario's, but for what the experiment varies "
    "and what you set."
)
REAL_SHARE = 0.34
"""Of the cars and heat pumps, that which responds to prices in a fit to Aalborg's homes. See docs/validation.md."""
OR_ONE = BeforeValidator(lambda values: [values] if isinstance(values, int | float) else values)
"""Lets a list of numbers be given as one."""
Shares = Annotated[list[Annotated[float, Field(ge=0, le=1)]], OR_ONE]


class Population(Settings):
    """What `--scenario` takes from a scenario, besides its period and data."""

    households: dict[str, GroupSettings] = key(..., "Its groups. They are scaled to the experiment's number of homes.")
    dso: DsoSettings = key(DsoSettings(), "Its tariff and grid.")
    taxes: TaxSettings = key(TaxSettings(), "Its taxes.")
    prices_follow_year: bool = key(True, "Whether synthetic prices have each year's level.")

    @model_validator(mode="after")
    def _has_homes(self) -> Self:
        if not any(group.count for group in self.households.values()):
            raise KeyedError("households", "the scenario has no homes. Add a group.")
        return self

    @property
    def largest(self) -> str:
        """The name of the group with most homes."""
        return max(self.households, key=lambda name: self.households[name].count)


class Bundled(Study):
    """An experiment whose keys describe all of its scenario."""

    why_no_scenario: ClassVar[str] = "it simulates no households"

    @classmethod
    def table_for(cls, scenario: Scenario, quick: Keys, values: Keys) -> dict[str, Any]:
        raise InputError(f"--scenario: this experiment cannot use your homes, because {cls.why_no_scenario}.")

    @classmethod
    def with_keys(cls, scenario: Scenario | None, quick: Keys, values: Keys) -> Self:
        table = cls.table_for(scenario, quick, values) if scenario else overridden(overridden({}, quick), values)
        return checked(cls, table, "--set")

    def base(self) -> Scenario:
        return Scenario().with_values(self.shared_keys())

    def scenario_with(self, seed: int, keys: Keys) -> Scenario:
        return self.base().with_values({"seed": seed, **keys})

    def shared_keys(self) -> dict[str, Any]:
        """Those of the scenario that all its cases start from."""
        return {}

    @property
    def all_seeds(self) -> range:
        return range(1, self.seeds + 1)


class InPeriod(Bundled):
    """One that simulates one period. A subclass gives these keys its own defaults."""

    area: AreaCode = key("DK2", "The bidding area.")
    start: date = key(date(2021, 1, 1), "The first market day.")
    days: int = key(365, "Number of market days.", ge=1, le=7320)
    data: DataSettings = key(DataSettings(), "The files of prices and weather. What is left out is synthetic.")
    rules_as_of: date | None = key(None, "A day whose taxes and market rules hold all through the period.")
    rules: RuleSettings = key(RuleSettings(), "Taxes and market rules that differ from those of the area and date.")

    def shared_keys(self) -> dict[str, Any]:
        return self.model_dump(include=_PERIOD, exclude_none=True)


class WithPopulation(Bundled):
    """One that takes `--scenario`."""

    of_own_homes: ClassVar[tuple[str, ...]] = ()
    """The keys that describe the experiment's own homes, and so are refused beside a scenario."""
    not_taken: ClassVar[tuple[str, ...]] = ()
    """Tables of a scenario's `[dso]` that the experiment does not use, each with a dot at its end."""

    population: Population | None = key(None, "The homes, tariff and grid of your own scenario. --scenario sets it.")

    @model_validator(mode="after")
    def _one_population(self) -> Self:
        for name in sorted({"preset", *self.of_own_homes} & self.model_fields_set) if self.population else ():
            if getattr(self, name) != type(self).model_fields[name].default:
                raise KeyedError(
                    name, "the homes are your scenario's, and so is all that this key describes. Remove it."
                )
        return self

    @classmethod
    def keys_from(cls, scenario: Scenario) -> dict[str, Any]:
        """The experiment's keys for a user's scenario. Those that it shares with `[dso]` are taken from there."""
        if not scenario.households:
            raise InputError("--scenario: it has no households. Add a group.")
        own, count = scenario.model_dump(exclude_unset=True), sum(group.count for group in scenario.households.values())
        keys = {name: own[name] for name in _PERIOD if name in own} | own.get("dso", {})
        keys |= {name: getattr(scenario, name) for name in ("area", "start", "days", "step_minutes")}
        keys |= {
            "households": count,
            "population": {name: own[name] for name in Population.model_fields if name in own},
        }
        return {name: value for name, value in keys.items() if name in cls.model_fields}

    @classmethod
    def table_for(cls, scenario: Scenario, quick: Keys, values: Keys) -> dict[str, Any]:
        """The scenario's keys, under those of a quick run, under the user's own."""
        return overridden(overridden(cls.keys_from(scenario), quick), values)

    def about_scenario(self, scenario: Scenario) -> list[str]:
        """It names every key that differs from its default and that the experiment does not use."""
        left_out = ", ".join(f"`{name}`" for name in self._left_out(scenario))
        return [_TAKEN + f" It does not use your {left_out}." * bool(left_out)]

    def _left_out(self, scenario: Scenario) -> Iterator[str]:
        taken = {*_PERIOD, *Population.model_fields} | ({"step_minutes"} & type(self).model_fields.keys())
        usual = flattened(Scenario().model_dump())
        by_table: dict[str, list[str]] = {}
        for dotted, value in flattened(scenario.model_dump()).items():
            table = split_key(dotted)[0]
            if (table not in taken or f"{dotted}.".startswith(self.not_taken)) and value != usual.get(dotted):
                by_table.setdefault(join_key(split_key(dotted)[: 1 + (table in taken)]), []).append(dotted)
        for table, keys in by_table.items():
            yield from keys if len(keys) <= 2 else [table]
        for name, group in scenario.households.items():
            yield from (join_key(["households", name, each]) for each in _OF_GROUPS if getattr(group, each))

    def groups(self, count: int, usual: dict[str, Any], behaviour: str | None = None, **keys: Any) -> dict[str, Any]:
        """The table `households`: the user's groups scaled to so many homes, or else one group of `usual` homes.

        All get these keys, and this behaviour for every device. Nobody is enrolled unless the keys say so.
        """
        if not self.population:
            return {"homes": usual | {"count": count} | ({"behaviour": behaviour} if behaviour else {}) | keys}
        own, keys = self.population.households, {"enrolled": 0.0, "enrolled_with": {}, "record": []} | keys
        sizes = np.cumsum([0, *(group.count for group in own.values())])
        counts = np.diff(np.round(sizes / sizes[-1] * count)).astype(int).tolist()
        return {
            name: (behaving(group, behaviour) if behaviour else group.model_dump(exclude_unset=True))
            | keys
            | {"count": size}
            for (name, group), size in zip(own.items(), counts, strict=True)
            if size
        }


class HomeStudy(WithPopulation, InPeriod):
    """One whose homes are a preset's, or those of a user's scenario."""

    preset: PresetName | None = key(None, "The kind of home. The area's detached house if left out.")

    def shared_keys(self) -> dict[str, Any]:
        own = self.population.model_dump(exclude_unset=True, exclude={"households"}) if self.population else {}
        return super().shared_keys() | own

    def peak_tariff(self, eur_per_kw: float) -> dict[str, Any]:
        """A fee on each month's highest hour, beside the plain fee on energy, in place of any other tariff."""
        energy = self.population.dso.tariff.model_dump(include={"energy_eur_per_mwh"}) if self.population else {}
        return energy | {"kind": "monthly_peak", "peak_eur_per_kw": eur_per_kw}

    def home(self, **devices: Any) -> dict[str, Any]:
        """The keys of a group of the preset's homes, with these tables beside the preset's own."""
        return {"preset": self.preset or f"{self.area[:2].lower()}_detached", **devices}

    def home_with_only(self, **devices: Any) -> dict[str, Any]:
        """The same without any heating or tank but those given. A tank without a heat pump is a plain one.

        With a user's scenario it is a home of its largest group, and a device has the keys of the first that has one.
        """
        tables = {name: {"share": 0.0} for name in (*HEATERS, "hot_water")} | devices
        if "hot_water" in devices and "heat_pump" not in devices:
            plain = HotWaterSettings().model_dump(include={"heated_by", "setpoint_c", "least_c"})
            tables["hot_water"] = plain | devices["hot_water"]
        tables = {name: {"share": 1.0} | table for name, table in tables.items()}
        if not self.population:
            return self.home(**tables)
        groups = {name: behaving(group, "passive") for name, group in self.population.households.items()}
        left_out = {*_SET_BY_THE_EXPERIMENT, *GroupSettings.further_tables()}
        home = {name: value for name, value in groups[self.population.largest].items() if name not in left_out}
        for name, table in tables.items():
            home[name] = table | next((own[name] for own in groups.values() if own.get(name)), {})
            home[name] |= devices.get(name, {}) | {"share": table["share"]}
        return home


class PartlyResponsive(HomeStudy):
    """One in which a real share of the homes responds to prices. It gives all responding as the extreme."""

    responsive_share: float = key(REAL_SHARE, "Share of the homes that respond to prices.", "share", ge=0, le=1)
