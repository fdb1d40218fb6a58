"""A network without its loads, kept as power-grid-model takes it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from power_grid_model import initialize_array
from power_grid_model.validation import validate_input_data
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from environment.data.tables.cells import quoted
from environment.schema.errors import InputError
from environment.units import Bools, Floats, Ints

MOST_BUSES, MOST_BRANCHES = 2_000, 4_000
BRANCH_KINDS = ("transformer", "generic_branch", "line", "link")
STIFF_SOURCE_VA = 1e20
"""A short-circuit power at which the source holds its voltage at any load."""
Rows = NDArray[Any]
"""A structured array with a row for each component of one kind."""

# Over its rating, as pandapower's standard type "0.4 MVA 10/0.4 kV" has them.
_SHORT_CIRCUIT_VOLTAGE, _LOAD_LOSS, _IDLE_LOSS = 0.04, 0.01325, 0.002375
_FEEDING_GRID_RATIO, _COUPLER_OHM = 25.0, 5e-7
_SERIES_IMPEDANCES, _GROWING_WITH_SIZE = ("r1", "x1"), ("sn", "pk", "pk_min", "pk_max", "p0", "g1", "b1", "c1", "i_n")


def rows_of(kind: str, count: int, **columns: Any) -> Rows:
    """Components of a kind. Their switches are closed, and what is not given is missing."""
    rows: Rows = initialize_array("input", kind, count)
    switches = {name: 1 for name in rows.dtype.names or () if name.endswith("status")}
    for name, values in (switches | columns).items():
        rows[name] = values
    return rows


def couplers(links: Rows, rating_a: Floats) -> Rows:
    """Links as lines of next to no impedance, since only a line has a rating."""
    ends = {name: links[name] for name in links.dtype.names or ()}
    return rows_of("line", len(links), **ends, r1=_COUPLER_OHM, x1=_COUPLER_OHM, c1=0.0, tan1=0.0, i_n=rating_a)


def check_network_size(buses: int, branches: int) -> None:
    """Refuse a network whose tables of sensitivities would not fit in memory."""
    if buses > MOST_BUSES or branches > MOST_BRANCHES:
        raise InputError(
            f"it has {buses:,} buses and {branches:,} branches, and the limits are {MOST_BUSES:,} and "
            f"{MOST_BRANCHES:,}. Give the network under one transformer."
        )


@dataclass(frozen=True)
class Network:
    """Buses are known by their ids. Arrays by bus follow the nodes, and those by branch follow `BRANCH_KINDS`."""

    components: dict[str, Rows]
    """Nodes, a source for each part, the branches in service, and shunts."""
    home_ids: Ints
    """The bus of each home that it is made for."""
    lengths_m: dict[int, float] = field(default_factory=dict)
    """By the ids of the branches that have a known one."""
    notices: tuple[str, ...] = ()

    @property
    def bus_ids(self) -> Ints:
        """In the order of the nodes."""
        return np.asarray(self.components["node"]["id"], np.int64)

    def places_of(self, ids: Ints) -> Ints:
        """Where these buses stand among the nodes."""
        if len(unknown := np.setdiff1d(ids, self.bus_ids)):
            raise InputError(f"the network has no bus {quoted(map(str, unknown), 5)}.")
        order = np.argsort(self.bus_ids)
        return order[np.searchsorted(self.bus_ids, ids, sorter=order)]

    @property
    def branch_kinds(self) -> list[str]:
        """Those that it has."""
        return [kind for kind in BRANCH_KINDS if len(self.components.get(kind, ()))]

    def by_branch(self, name: str) -> Floats:
        """An attribute of every branch; NaN where its kind has none."""
        parts = (self.components[kind] for kind in self.branch_kinds)
        columns = (rows[name] if name in (rows.dtype.names or ()) else np.full(len(rows), np.nan) for rows in parts)
        return np.concatenate([np.zeros(0), *columns])

    @cached_property
    def ends(self) -> Ints:
        """The places of the branches' first buses, and of their second."""
        return np.array([self.places_of(self.by_branch(end).astype(np.int64)) for end in ("from_node", "to_node")])

    @property
    def sources(self) -> Ints:
        """The places of the buses that feed it."""
        return self.places_of(self.components["source"]["node"])

    @cached_property
    def is_transformer(self) -> Bools:
        """By branch. A generic branch is one if it changes the voltage."""
        first_v, second_v = self.components["node"]["u_rated"][self.ends]
        has_ratio = np.nan_to_num(self.by_branch("k"), nan=1.0) != 1
        return np.asarray(np.isfinite(self.by_branch("uk")) | (first_v != second_v) | has_ratio)

    @cached_property
    def rating_kva(self) -> Floats:
        """By branch, at the rated voltage. Infinite where none is known."""
        of_current_va = np.sqrt(3) * self.by_branch("i_n") * self.components["node"]["u_rated"][self.ends[0]]
        rating_va = np.fmin(of_current_va, self.by_branch("sn"))
        return np.where(rating_va > 0, rating_va / 1000, np.inf)

    @cached_property
    def _ways(self) -> tuple[Floats, Ints]:
        """By source and bus: the fewest branches between them, and the bus before on that way."""
        count = len(self.bus_ids)
        graph = coo_array(
            (np.ones(self.ends.shape[1]), tuple(self.ends.astype(np.int32))), shape=(count, count)
        ).tocsr()
        hops, before = dijkstra(graph, directed=False, indices=self.sources, return_predecessors=True, unweighted=True)
        return hops, before.astype(np.int64)

    @cached_property
    def upstream(self) -> Ints:
        """For each bus, the next on a shortest way to its source. Negative for a source."""
        return np.asarray(self._ways[1].max(axis=0), np.int64)

    def branch_name(self, branch: int) -> str:
        """Such as `line 4-5`."""
        first, second = self.bus_ids[self.ends[:, branch]]
        return f"{'transformer' if self.is_transformer[branch] else 'line'} {first}-{second}"

    def energised(self) -> Self:
        """The buses that a source feeds, if their power flow can be solved. No other bus may have a home."""
        check_network_size(len(self.bus_ids), len(self.by_branch("id")))
        ids, counts = np.unique(self.bus_ids, return_counts=True)
        if (counts > 1).any():
            raise InputError(f"bus {quoted(map(str, ids[counts > 1]), 5)} stands twice. Give each bus its own number.")
        for first, second in zip(self.by_branch("from_node"), self.by_branch("to_node"), strict=True):
            if unknown := [f"{bus:.0f}" for bus in (first, second) if bus not in ids]:
                raise InputError(f"the branch {first:.0f}-{second:.0f} ends at bus {unknown[0]}, which is not listed.")
        if not len(self.sources):
            raise InputError("it has no source, and needs one: in MATPOWER's format, a bus of type 3.")
        feeding = np.isfinite(self._ways[0]).sum(axis=0)
        if len(joined := self.bus_ids[self.sources][feeding[self.sources] > 1]):
            raise InputError(f"the sources at the buses {quoted(map(str, joined), 5)} feed the same buses. Keep one.")
        if len(cut_off := np.unique(self.home_ids[feeding[self.places_of(self.home_ids)] == 0])):
            raise InputError(
                f"bus {quoted(map(str, cut_off), 10)} is on an island: it has a load, but no branch in service leads "
                "to a source. Connect it, or remove the load."
            )
        dead = self.bus_ids[feeding == 0]
        at = dict.fromkeys(BRANCH_KINDS, "from_node") | {"node": "id"}
        live = {kind: rows[~np.isin(rows[at.get(kind, "node")], dead)] for kind, rows in self.components.items()}
        if errors := validate_input_data(live):
            raise InputError(f"{errors[0]} The first has the id {np.ravel(errors[0].ids or ['none'])[-1]}.")
        return replace(self, components=live)

    def with_source_voltage(self, voltage_pu: float) -> Self:
        """This network, fed at this voltage."""
        source = self.components["source"].copy()
        source["u_ref"] = voltage_pu
        return replace(self, components=self.components | {"source": source})

    def enlarged(self, branch: int, factor: float) -> Self:
        """This network with `factor` of this branch side by side."""
        for kind in self.branch_kinds:
            if branch < len(self.components[kind]):
                break
            branch -= len(self.components[kind])
        rows = self.components[kind].copy()
        for name in rows.dtype.names or ():
            if name in _SERIES_IMPEDANCES or name in _GROWING_WITH_SIZE:
                rows[name][branch] *= 1 / factor if name in _SERIES_IMPEDANCES else factor
        return replace(self, components=self.components | {kind: rows})

    def with_transformer(self, size_kva: float) -> Self:
        """This network with its transformer resized, or with a usual one after the source."""
        own = np.flatnonzero(self.is_transformer)
        if len(own) > 1 or np.isinf(self.rating_kva[own]).any():
            names = quoted(map(self.branch_name, own.tolist()), 5)
            raise InputError(f"transformer_kva resizes one transformer that has a rating, not {names}. Remove the key.")
        if len(own):
            return self.enlarged(int(own[0]), size_kva / float(self.rating_kva[own[0]]))
        nodes, source = self.components["node"], self.components["source"].copy()
        if len(source) > 1:
            raise InputError("transformer_kva adds a transformer after one source, and it has several. Remove the key.")
        free_id = max(int(rows["id"].max(initial=0)) for rows in self.components.values()) + 1
        high_id = free_id + 1 if any(0 in rows["id"] for rows in self.components.values()) else 0
        low_v, size_va = nodes["u_rated"][self.sources[0]], 1000 * size_kva
        transformer = rows_of(
            "transformer",
            1,
            id=free_id,
            from_node=high_id,
            to_node=source["node"],
            u1=_FEEDING_GRID_RATIO * low_v,
            u2=low_v,
            sn=size_va,
            uk=_SHORT_CIRCUIT_VOLTAGE,
            pk=_LOAD_LOSS * size_va,
            p0=_IDLE_LOSS * size_va,
            i0=_IDLE_LOSS * (1 + 1e-9),
            **dict.fromkeys(("winding_from", "winding_to", "clock"), 0),
            **dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"), 0),
        )
        source["node"], source["sk"] = high_id, STIFF_SOURCE_VA
        nodes = np.concatenate([rows_of("node", 1, id=high_id, u_rated=_FEEDING_GRID_RATIO * low_v), nodes])
        return replace(self, components=self.components | {"node": nodes, "source": source, "transformer": transformer})
