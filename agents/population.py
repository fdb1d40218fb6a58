"""Groups of households in a scenario, and the fleets that they become."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from agents.behaviour import registered
from agents.devices.device import DEVICE_TABLES, DeviceFleet, DeviceSettings
from agents.devices.heating.building import BuildingSettings
from agents.fleet import Cohort
from agents.households.homes import Households
from agents.households.household import HouseholdSettings
from agents.households.investing import SMART_CONTROL
from agents.households.presets import PresetName, presets
from environment.data.readers.meters import read_meters
from environment.grid.feeders import HomeGroup
from environment.messages import AGGREGATOR, COMPETITORS
from environment.model import World
from environment.rules.tariffs import TariffSettings
from environment.rules.taxes import TaxSettings
from environment.schema.settings import KeyedError, Settings, key
from environment.streams import Draws
from environment.units import Bools, Ints


class GroupSettings(HouseholdSettings):
    """A group of households. Each kind of device that it has stands in a table of its own."""

    preset: PresetName | None = key(
        None, "A kind of home, such as no_flat, whose keys hold unless the group sets them."
    )
    enrolled_with: dict[str, Annotated[float, Field(ge=0, le=1)]] = key(
        {}, "Further shares that are enrolled with competitors, such as { rival = 0.2 }.", "share"
    )
    responsive_share: float = key(
        1.0, "Share of the households whose devices follow their behaviours. The rest are passive.", "share", ge=0, le=1
    )
    new: bool = key(False, "Whether its load comes on top of that which historical prices hold.")
    max_delay_h: int = key(3, "The behaviour random_delay answers prices up to this late.", "h", ge=0, le=12)
    building: BuildingSettings = key(BuildingSettings(), "")

    @classmethod
    def further_tables(cls) -> dict[str, type[Settings]]:
        return super().further_tables() | DEVICE_TABLES

    @model_validator(mode="wrap")
    @classmethod
    def _fill_from_preset(cls, table: Any, check: ModelWrapValidatorHandler[Self]) -> Self:
        """What the preset gives counts as not set, so it raises no notice, and goes when the preset is changed."""
        if not isinstance(table, dict) or not (preset := presets().get(str(table.get("preset")))):
            return check(table)
        group = check(preset.under(table))
        group.model_fields_set.intersection_update(name for name, value in table.items() if value is not None)
        for name, value in group:
            if isinstance(value, Settings) and isinstance(own := table.get(name) or {}, dict):
                value.model_fields_set.intersection_update(own)
        return group

    @model_serializer(mode="wrap")
    def _write(self, write: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
        """Either the preset and the group's own keys, or all keys and no preset, which a later release may change."""
        table = write(self)
        if info.exclude_unset:
            return {name: value for name, value in table.items() if name in self.model_fields_set}
        return {name: value for name, value in table.items() if name != "preset"}

    def devices(self) -> Iterator[tuple[DeviceSettings, float]]:
        """Each device that the group names, with the share of its slot that those before it take."""
        taken: dict[str, float] = defaultdict(float)
        for table in sorted(DEVICE_TABLES):
            if device := getattr(self, table, None):
                yield device, taken[device.slot or table]
                taken[device.slot or table] += device.share

    def enrolments(self) -> Iterator[tuple[str, float, float]]:
        """Each aggregator's name in the ledger, its share, and the share that those before it take."""
        before, rivals = 0.0, {f"{COMPETITORS}.{name}": share for name, share in self.enrolled_with.items()}
        for name, share in ((AGGREGATOR, self.enrolled), *sorted(rivals.items())):
            yield name, share, before
            before += share

    @model_validator(mode="after")
    def _one_aggregator_a_household(self) -> Self:
        if (total := self.enrolled + sum(self.enrolled_with.values())) > 1 + 1e-9:
            problem = f"a household has one aggregator at most, but with `enrolled` the shares add up to {total:g}."
            raise KeyedError("enrolled_with", f"{problem} Lower one of them.")
        return self

    @model_validator(mode="after")
    def _record_only_its_homes(self) -> Self:
        if max(self.record, default=-1) >= self.count:
            raise KeyedError("record", f"there is no home {max(self.record)}: the group's {self.count} count from 0.")
        return self

    @model_validator(mode="after")
    def _one_device_a_slot(self) -> Self:
        for device, before in self.devices():
            if before + device.share > 1 + 1e-9:
                raise KeyedError(
                    f"{device.table}.share",
                    f"a household has one {device.slot} system at most, but the shares add up to "
                    f"{before + device.share:g}. Lower one of them.",
                )
        return self


def _chosen(draws: Draws, name: str, share: float, before: float = 0.0, preferred: Ints | None = None) -> Ints:
    """Exactly the share of a group, to the nearest household. A larger share keeps those of a smaller."""
    first, stop = (int(edge * len(draws.keys) + 0.5 + 1e-9) for edge in (before, before + share))
    rank = draws.uniform(f"has {name}")
    if preferred is not None:
        rank[preferred] -= 1
    return np.sort(np.argsort(rank)[first:stop])


class Population:
    """All households and their devices."""

    def __init__(
        self,
        model: World,
        groups: dict[str, GroupSettings],
        tariff: TariffSettings,
        taxes: TaxSettings,
        aggregators: Iterable[str],
        choices: Mapping[str, Ints],
    ) -> None:
        """`choices` has, by kind of device, 1 or -1 for the homes that have it or not, whatever their group's share."""
        choices = {"direct_heating": -choices["heat_pump"], **choices} if "heat_pump" in choices else choices
        homes: list[Cohort] = []
        owners: dict[str, list[Cohort]] = defaultdict(list)
        members = {name: [np.zeros(0, np.int64)] for name in aggregators}
        first = 0
        responsive = [np.zeros(0, np.int64)]
        for name, group in groups.items():
            draws = model.streams.draws(f"households/{name}", group.count)
            homes.append(Cohort(name, group, group, first + np.arange(group.count), draws))
            for aggregator, share, before in group.enrolments():
                members[aggregator].append(first + _chosen(draws, "enrolment", share, before))
            responsive.append(first + _chosen(draws, "response", group.responsive_share))
            having: dict[str | None, Ints] = {}
            for device, before in group.devices():
                ranking = device.slot or device.goes_with or device.table
                preferred = having.get(device.goes_first_with())
                own = having[device.table] = _chosen(draws, ranking, device.share, before, preferred)
                if device.table in choices:
                    choice = choices[device.table][first : first + group.count]
                    own = np.union1d(own[choice[own] == 0], np.flatnonzero(choice > 0))
                if len(own):
                    owners[device.table].append(Cohort(name, device, group, first + own, draws[own]))
            first += group.count
        self.households = Households(
            model, homes, tariff, taxes, {name: np.concatenate(rows) for name, rows in members.items()}
        )
        self.fleets: dict[str, DeviceFleet] = {
            fleet.name: fleet
            for table in sorted(owners)
            for fleet in DEVICE_TABLES[table].build(self.households, owners[table])
        }
        self.households.outlook.open(list(self.fleets))
        self._leave_passive(np.concatenate(responsive))
        if SMART_CONTROL in choices:
            self._give_smart_control(choices[SMART_CONTROL] > 0)

    def register(self) -> list[HomeGroup]:
        """The groups as the DSO knows them."""
        homes, calendar, groups = self.households, self.households.model.calendar, []
        for cohort in homes.cohorts:
            names: list[str] = []
            if cohort.settings.meters and len(cohort.households):
                meters = read_meters(cohort.settings.meters, calendar.area.timezone, calendar.step_minutes)
                names = [meters.homes[int(number) - 1] for number in homes.parameters["meter"][cohort.households]]
            groups.append(HomeGroup(cohort.group, len(cohort.households), names))
        return groups

    def _leave_passive(self, responsive: Ints) -> None:
        """Make the devices of all other households passive."""
        if len(responsive) < self.households.size:
            self.households.parameters["responsive"] = np.isin(self.households.rows, responsive).astype(np.float64)
            self.households.attention.manual = np.intersect1d(self.households.attention.manual, responsive)
            for fleet in self.fleets.values():
                fleet.assign(fleet.rows[~np.isin(fleet.household, responsive)], "passive")

    def _give_smart_control(self, has_it: Bools) -> None:
        self.households.parameters[f"has_{SMART_CONTROL}"] = has_it  # type: ignore[assignment]
        self.households.attention.manual = np.setdiff1d(self.households.attention.manual, np.flatnonzero(has_it))
        for fleet in self.fleets.values():
            for place, cohort in enumerate(fleet.cohorts):
                if (name := cohort.settings.behaviour or "price_responsive") in registered(fleet.agent_class):
                    fleet.assign(fleet.rows[has_it[fleet.household] & (fleet.cohort == place)], name)
