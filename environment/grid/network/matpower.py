"""A case in MATPOWER's terms, and the network that it describes."""

from dataclasses import dataclass, field

import numpy as np

from environment.data.tables.cells import quoted
from environment.grid.network.network import STIFF_SOURCE_VA, Network, check_network_size, couplers, rows_of
from environment.grid.network.plain_tables import as_ids
from environment.schema.errors import InputError
from environment.units import Bools, Floats, Ints

_SOURCE, _OUT_OF_SERVICE = 3, 4
_RADIANS_A_SECOND = 2 * np.pi * 50
_LARGEST = 1e12
_LOW_VOLTAGE_KV = 1.0
_MOST_LIKELY_KA = 10.0
"""No low-voltage line carries more."""

Columns = dict[str, Floats]
BUS_COLUMNS = {"bus_i": 0, "type": 1, "Pd": 2, "Gs": 4, "Bs": 5, "Vm": 7, "baseKV": 9}
BRANCH_COLUMNS = {"fbus": 0, "tbus": 1, "r": 2, "x": 3, "b": 4, "rateA": 5, "ratio": 8, "angle": 9, "status": 10}
GEN_COLUMNS = {"bus": 0, "Vg": 5, "status": 7}
"""The columns that are read, with their places in MATPOWER's matrices."""


@dataclass(frozen=True)
class Case:
    """Impedances are in per unit, and powers in MW."""

    base_mva: float
    bus: Columns
    branch: Columns
    gen: Columns | None = None
    load_ids: Ints | None = None
    """The buses that have homes, if not those that have a load."""
    lines: dict[frozenset[int], tuple[float, str]] = field(default_factory=dict)
    """By their two buses: the length in metres and the type of the lines that state them."""

    def network(self) -> Network:
        """What is in service. The case's own loads only mark where homes go."""
        check_network_size(len(self.bus["bus_i"]), len(self.branch["fbus"]))
        self._check_numbers()
        bus = _rows(self.bus, self.bus["type"] != _OUT_OF_SERVICE)
        ids, dropped = as_ids(bus["bus_i"], "bus_i"), np.setdiff1d(self.bus["bus_i"], bus["bus_i"])
        is_cut = np.isin(self.branch["fbus"], dropped) | np.isin(self.branch["tbus"], dropped)
        branch = _rows(self.branch, (self.branch["status"] != 0) & ~is_cut)
        # A case in per unit need not state its voltages.
        bus_kv = np.where(bus["baseKV"] > 0, bus["baseKV"], np.nan)
        nodes = rows_of("node", len(ids), id=ids, u_rated=1000 * np.nan_to_num(bus_kv, nan=1.0))
        kv_of = dict(zip(ids.tolist(), bus_kv.tolist(), strict=True))
        ends = [as_ids(branch[end], end) for end in ("fbus", "tbus")]
        first_kv, second_kv = (np.array([kv_of.get(each, np.nan) for each in end.tolist()]) for end in ends)
        rating_mva, notices = _ratings_mva(branch["rateA"], np.minimum(first_kv, second_kv))
        first_id = int(self.bus["bus_i"].max(initial=0)) + 1
        branch |= {"id": first_id + np.arange(len(rating_mva), dtype=float), "rateA": rating_mva}
        components = self._branches(branch, np.nan_to_num(first_kv, nan=1.0), np.nan_to_num(second_kv, nan=1.0))

        fed, first_id = bus["type"] == _SOURCE, first_id + len(rating_mva)
        voltages = [self._set_voltage_pu(each, own) for each, own in zip(ids[fed], bus["Vm"][fed], strict=True)]
        count = len(voltages)
        source = rows_of("source", count, id=first_id + np.arange(count), node=ids[fed], u_ref=voltages)
        source["sk"] = STIFF_SOURCE_VA
        shunted, per_mw = (bus["Gs"] != 0) | (bus["Bs"] != 0), 1e6 / nodes["u_rated"] ** 2
        shunts = rows_of("shunt", len(ids), id=first_id + count + np.arange(len(ids)), node=ids)
        shunts["g1"], shunts["b1"] = bus["Gs"] * per_mw, bus["Bs"] * per_mw

        known = [
            self.lines.get(frozenset(pair), (np.nan, "")) for pair in zip(*map(np.ndarray.tolist, ends), strict=True)
        ]
        lengths_m = {int(each): length for each, (length, _) in zip(branch["id"], known, strict=True) if length > 0}
        notices += [*_unlike_ratings([kind for _, kind in known], rating_mva), *self._other_generators(ids[fed])]
        components |= {"node": nodes, "source": source, "shunt": shunts[shunted]}
        home_ids = ids[bus["Pd"] != 0] if self.load_ids is None else self.load_ids
        return Network(components, home_ids, lengths_m, tuple(notices))

    def _check_numbers(self) -> None:
        if not 0 < self.base_mva < np.inf:
            raise InputError(f"baseMVA is {self.base_mva:g}, and must be above 0.")
        for table, columns in (("bus", self.bus), ("branch", self.branch)):
            for name, values in columns.items():
                if name != "rateA" and not (is_usable := np.abs(values) < _LARGEST).all():
                    raise InputError(f"row {is_usable.argmin() + 1} of {table} has no usable number for {name}.")
        if (negative := self.branch["r"] < 0).any():
            first, second = (self.branch[end][negative][0] for end in ("fbus", "tbus"))
            raise InputError(f"the branch {first:g}-{second:g} has a negative resistance. Correct its r.")

    def _branches(self, branch: Columns, first_kv: Floats, second_kv: Floats) -> dict[str, Floats]:
        """Both formats have a transformer's ratio at the first end, and its impedance after it."""
        ratio, base_ohm = np.where(branch["ratio"] == 0, 1.0, branch["ratio"]), second_kv**2 / self.base_mva
        ends = {"id": branch["id"], "from_node": branch["fbus"], "to_node": branch["tbus"]}
        series = ends | {"r1": branch["r"] * base_ohm, "x1": branch["x"] * base_ohm}
        charging_s, rating_va, count = branch["b"] / base_ohm, 1e6 * branch["rateA"], len(ratio)
        lines = rows_of("line", count, **series, c1=charging_s / _RADIANS_A_SECOND, tan1=0.0)
        lines["i_n"] = rating_va / (np.sqrt(3) * 1000 * second_kv)
        transformers = rows_of("generic_branch", count, **series, g1=0.0, b1=charging_s, k=ratio, sn=rating_va)
        transformers["theta"] = np.radians(branch["angle"])
        transforms = (first_kv != second_kv) | (ratio != 1) | (branch["angle"] != 0)
        is_link = (branch["r"] == 0) & (branch["x"] == 0) & ~transforms
        links, is_rated = rows_of("link", count, **ends), np.isfinite(rating_va)
        lines[is_link] = couplers(links, lines["i_n"])[is_link]
        return {
            "generic_branch": transformers[transforms],
            "line": lines[~transforms & (is_rated | ~is_link)],
            "link": links[is_link & ~is_rated],
        }

    def _set_voltage_pu(self, bus: int, own_pu: float) -> float:
        """The voltage of the bus's generator, as in MATPOWER, or else the bus's own."""
        at_bus = self.gen["Vg"][(self.gen["bus"] == bus) & (self.gen["status"] > 0)] if self.gen else np.zeros(0)
        return float(at_bus[0] if len(at_bus) else own_pu)

    def _other_generators(self, sources: Ints) -> list[str]:
        others = np.setdiff1d(self.gen["bus"][self.gen["status"] > 0], sources) if self.gen else ()
        return [f"the generators at bus {quoted((f'{each:g}' for each in others), 5)} are left out."] * bool(
            len(others)
        )


def _rows(columns: Columns, kept: Bools) -> Columns:
    return {name: values[kept] for name, values in columns.items()}


def _ratings_mva(stated: Floats, branch_kv: Floats) -> tuple[Floats, list[str]]:
    """NaN where there is none. Published low-voltage networks may have kVA where MATPOWER has MVA."""
    stated = np.where((stated > 0) & np.isfinite(stated), stated, np.nan)
    current_ka = (stated / (np.sqrt(3) * branch_kv))[np.isfinite(stated) & (branch_kv <= _LOW_VOLTAGE_KV)]
    if not len(current_ka) or current_ka.min() <= _MOST_LIKELY_KA:
        return stated, []
    if np.median(current_ka) > 100 * _MOST_LIKELY_KA:
        return np.full(len(stated), np.nan), ["rateA is too large to be a rating, in MVA or in kVA."]
    return stated / 1000, [f"rateA was read as kVA. As MVA, its lines would carry {current_ka.min():,.0f} kA or more."]


def _unlike_ratings(kinds: list[str], rating_mva: Floats) -> list[str]:
    ratings: dict[str, set[float]] = {}
    for kind, rating in zip(kinds, rating_mva.tolist(), strict=True):
        if kind and np.isfinite(rating):
            ratings.setdefault(kind, set()).add(float(f"{rating:.3g}"))
    unlike = [kind for kind, own in ratings.items() if len(own) > 1]
    return [f"lines of one type have different ratings: {quoted(unlike, 5)}. Check rateA."] * bool(unlike)
