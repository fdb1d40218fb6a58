"""Feeders that are copies of one network, and the homes' places on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from environment.data.borrowing import Lender
from environment.data.readers.meters import HIDDEN_USE, MeterSource, read_meters
from environment.data.sources import Source, paths_of
from environment.data.tables.cells import quoted
from environment.grid.feeders import Feeders, FeederSettings, HomeGroup
from environment.grid.network.flow import Flows, PowerFlow
from environment.grid.network.limits import Limits
from environment.grid.network.network import Network
from environment.grid.network.plain_tables import PlainTable
from environment.grid.network.reading import network_of
from environment.grid.network.settings import ACTIVE_UNITS, NetworkSettings
from environment.model import World
from environment.schema.errors import InputError, blaming, suggest
from environment.units import Floats, Ints

_NOWHERE = -1
_MOST_HOMES = 1_000_000


@dataclass(frozen=True)
class Placement:
    """Arrays have a number a home."""

    copy: Ints
    bus: Ints
    """The bus's place among the network's nodes."""
    notices: list[str]


def place(
    settings: NetworkSettings, network: Network, groups: Sequence[HomeGroup], lots: Floats, luck: np.random.Generator
) -> Placement:
    """By the table, else by meters that are named after the load buses, else in the order of the homes' `lots`."""
    listed, notices = _listed(settings.placement, network, groups) if settings.placement else {}, []
    copy, bus, first = np.zeros(len(lots), np.int64), np.full(len(lots), _NOWHERE), 0
    for group in groups:
        own, first = slice(first, first + group.count), first + group.count
        if group.name in listed:
            copy[own], row = np.divmod(np.arange(group.count), len(listed[group.name]))
            bus[own] = listed[group.name][row]
            if empty := -group.count % len(listed[group.name]):
                notices.append(f"{empty} of the table's places for households.{group.name} stand empty.")
        elif len(group.meters) and set(group.meters) <= set(map(str, network.home_ids)):
            ids = pd.Series(group.meters).astype(np.int64)
            copy[own], bus[own] = ids.groupby(ids).cumcount(), network.places_of(np.asarray(ids, np.int64))
            notices.append(f"households.{group.name} stand at the buses that their meters are named after.")
    if len(dealt := np.flatnonzero(bus == _NOWHERE)):
        if not len(network.home_ids):
            raise InputError("the network has no load buses. List them in load_bus_extra.csv, or set `placement`.")
        rank, places = np.argsort(np.argsort(lots[dealt])), luck.permutation(network.places_of(network.home_ids))
        if len(dealt) < len(lots):
            seat, copy[dealt] = np.divmod(rank, copy.max() + 1)
        else:
            size = settings.households or (len(places) if settings.file or settings.preset else len(lots))
            copy[dealt], seat = np.divmod(rank, size)
            if len(lots) % size:
                notices.append(f"the last copy has only {len(lots) % size} of its {size} homes.")
        bus[dealt] = places[seat % len(places)]
    return Placement(copy, bus, notices)


def _listed(source: Source, network: Network, groups: Sequence[HomeGroup]) -> dict[str, Ints]:
    """For each group in the table, the bus of each of its homes on one copy."""
    paths, names = paths_of(source), [group.name for group in groups]
    with blaming(source.label):
        if len(paths) > 1:
            raise InputError(f"it names {len(paths)} files. Give the placement as one table.")
        table = PlainTable.read(paths[0] if paths else None, source, "bus", "bus_i")
        homes = table.whole_numbers("homes", "households", "count", empty=1.0)
        if not 0 < homes.sum() <= _MOST_HOMES:
            raise InputError(f"it places {homes.sum():,} homes, and should place from 1 to {_MOST_HOMES:,}.")
        if not table.has("group") and len(names) > 1:
            raise InputError("the scenario has several groups of households. Add a column 'group' that says whose.")
        owners = table.texts("group") if table.has("group") else (names or [""]) * len(table)
        if unknown := [owner for owner in owners if owner not in names]:
            raise InputError(f"no group of households is named '{unknown[0]}'. {suggest(unknown[0], names)}")
        buses = np.repeat(network.places_of(table.whole_numbers("bus", "bus_i")), homes)
        owner = np.repeat(owners, homes)
    return {name: buses[owner == name] for name in names if name in owner}


class NetworkFeeders(Feeders):
    """Each copy is a feeder, and each of its buses that has homes on any copy is a zone."""

    def __init__(
        self,
        model: World,
        settings: NetworkSettings,
        groups: Sequence[HomeGroup],
        lots: Floats,
        enlarged: Floats | float = 1.0,
    ) -> None:
        super().__init__(FeederSettings(), lots)
        with blaming("dso.network"):
            if not len(lots):
                raise InputError("there are no households to put on it. Add a group, or remove the table.")
            self.network = first = network_of(settings)
            for branch in np.flatnonzero(factors := np.ravel(enlarged) - 1).tolist():
                self.network = self.network.enlarged(branch, 1 + factors[branch])
            placed = place(settings, self.network, groups, lots, model.streams.generator("network/places"))
            self.buses, bus_of_household = np.unique(placed.bus, return_inverse=True)
            self.flow = PowerFlow(self.network, self.buses)
            self.limits = Limits(self.flow, settings)
        self.count, self.of_household = int(placed.copy.max()) + 1, placed.copy
        self.first_kw = self.count * np.nan_to_num(first.rating_kva, posinf=0.0)
        self.zones = self.count * len(self.buses)
        self.zone_of_household = placed.copy * len(self.buses) + bus_of_household
        self.homes = self.by_zone(np.ones(len(lots))).reshape(self.count, -1)
        """Copies by `buses`."""
        self.capacity_kw = self.limits.capacity_kw(self.homes / self.homes.sum(axis=1, keepdims=True))
        notices = [*self.network.notices, *placed.notices]
        self._is_metered, self._metered_kvar = np.zeros(len(self.buses), bool), np.zeros(len(self.buses))
        """By `buses`, as of the last step."""
        if settings.reactive_meters:
            with blaming("dso.network.reactive_meters"):
                notices += self._replay_reactive(model, settings.reactive_meters)
        model.notices += [f"dso.network: {notice}" for notice in notices]

    def _replay_reactive(self, model: World, source: MeterSource) -> tuple[str, ...]:
        source = source.model_copy(update={"unit": ACTIVE_UNITS[(source.unit or "").lower()]})
        area, place_of = model.calendar.area, {str(bus): n for n, bus in enumerate(self.network.bus_ids[self.buses])}
        lender, meters = Lender.of(source, area), read_meters(source, area.timezone)
        if any(HIDDEN_USE in notice for notice in meters.notices):
            raise InputError(f"{source.label} has negative values, or looks like export. Give inductive power only.")
        names = [meters.homes[number] for number in lender.numbers]
        if unknown := [name for name in names if name not in place_of]:
            raise InputError(f"{quoted(unknown, 5)} is not a bus with homes. Name each column after its bus.")
        self._metered: Ints = np.array([place_of[name] for name in names])
        self._is_metered[self._metered] = True
        self._hourly_kvar = lender.kwh[lender.hours_for(model.calendar.hourly)[0]]
        return tuple(notice for notice in lender.notices if "stand empty" not in notice)  # many have no reactive power

    def meter(self, load_kw: Floats, hour: int) -> Flows:
        """The flow of each copy in a step of this hour, from the zones' loads."""
        if self._is_metered.any():
            self._metered_kvar[self._metered] = self._hourly_kvar[hour]
        return self.solve(load_kw.reshape(self.count, -1))

    def reactive_kvar(self, load_kw: Floats) -> Floats:
        """Cases by `buses`, for these loads."""
        return np.where(self._is_metered, self._metered_kvar, self.limits.kvar_per_kw * np.maximum(load_kw, 0.0))

    def solve(self, load_kw: Floats) -> Flows:
        """For cases by `buses`."""
        return self.flow.solve(load_kw, self.reactive_kvar(load_kw))

    def cuts_kw(self, load_kw: Floats, available_kw: Floats, target: float, sign: float = 1.0) -> Floats:
        loads_kw, most_kw = (each.reshape(-1, len(self.buses)) for each in (load_kw, available_kw))
        return self.limits.cuts_kw(loads_kw, most_kw, target, sign, self.solve).reshape(load_kw.shape)
