"""Which copy of the network each home is on, and at which bus."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from environment.data.sources import Source, paths_of
from environment.grid.feeders import HomeGroup
from environment.grid.network.network import Network
from environment.grid.network.plain_tables import PlainTable
from environment.grid.network.settings import NetworkSettings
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
