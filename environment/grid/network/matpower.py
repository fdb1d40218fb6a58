"""Networks from MATPOWER cases: as code, as MATLAB data, or as a folder of tables."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import pi, sqrt
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from simpleeval import InvalidExpression, simple_eval

from environment.data.sources import Source
from environment.data.tables.cells import quoted
from environment.data.tables.files import decode
from environment.grid.network.network import STIFF_SOURCE_VA, Network, check_network_size, couplers, rows_of
from environment.grid.network.plain_tables import PlainTable, as_ids
from environment.schema.errors import InputError, blaming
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


_OTHER_HEADINGS = {
    "type": "bus_type",
    "baseKV": "base_kv",
    "fbus": "f_bus",
    "tbus": "t_bus",
    "r": "br_r",
    "x": "br_x",
    "b": "br_b",
    "ratio": "tap",
    "angle": "shift",
    "bus": "gen_bus",
}
"""The names of MATPOWER's constants, where they differ from its manual's headings."""
_IF_EMPTY = {
    "Pd": 0.0,
    "Gs": 0.0,
    "Bs": 0.0,
    "Vm": 1.0,
    "b": 0.0,
    "rateA": 0.0,
    "ratio": 0.0,
    "angle": 0.0,
    "status": 1.0,
}
_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$|[%#][^\n]*", re.MULTILINE | re.DOTALL)
_ASSIGNMENT = re.compile(r"\b\w+\.(baseMVA|bus|branch|gen)\b\s*(\([^=;\n]*\))?\s*=(?!=)\s*(\[[^\]]*\][^;\n]*|[^;\n]*)")
_FROM_OHMS = re.compile(r"branch\(:,\[(BR_R,?BR_X|3,?4)\]\)=\w+\.branch\(:,\[\1\]\)/\(Vbase\^2/Sbase\)$")
_OWN_BASES = (r"Vbase=\w+\.bus\(1,(BASE_KV|10)\)\*1e3;", r"Sbase=\w+\.baseMVA\*1e6;")
_OF_LOADS = re.compile(r"\(:,\[?(PD|QD|3|4|,)+\]?\)")


def read_tables(paths: list[Path], source: Source) -> Case:
    """From files named as `mpc_bus.csv`, with or without `mpc_`. Other files among them are passed over."""
    files = {re.sub(r"^mpc|[\W_]", "", path.stem.casefold()): path for path in paths}
    for name, file in (("bus", "mpc_bus"), ("branch", "mpc_branch"), ("basemva", "mpc_base_mva")):
        if name not in files:
            raise InputError(
                f"there is no {file}.csv. Name a folder that has mpc_bus.csv, mpc_branch.csv and mpc_base_mva.csv, "
                "one of SimBench's tables, a MATPOWER case file, or the JSON of power-grid-model or pandapower."
            )

    def columns(name: str, wanted: dict[str, int]) -> Columns:
        aliases = _OTHER_HEADINGS | {"status": "br_status" if name == "branch" else "gen_status"}
        names = {each: (each, aliases.get(each, each)) for each in wanted}
        with blaming(files[name].name):
            table = PlainTable.read(files[name], source, *next(iter(names.values())))
            return {each: table.numbers(*names[each], empty=_IF_EMPTY.get(each)) for each in wanted}

    base_mva = columns("basemva", {"baseMVA": 0})["baseMVA"]
    if len(base_mva) != 1:
        raise InputError(f"{files['basemva'].name}: it has {len(base_mva)} values, and should have one.")
    load_ids = None
    if path := files.get("loadbusextra"):
        with blaming(path.name):
            load_ids = PlainTable.read(path, source, "bus_i", "bus").whole_numbers("bus_i", "bus")
    gen = columns("gen", GEN_COLUMNS) if "gen" in files else None
    lines = _line_facts(files["branchextra"], source) if "branchextra" in files else {}
    return Case(
        float(base_mva[0]), columns("bus", BUS_COLUMNS), columns("branch", BRANCH_COLUMNS), gen, load_ids, lines
    )


def _line_facts(path: Path, source: Source) -> dict[frozenset[int], tuple[float, str]]:
    with blaming(path.name):
        table = PlainTable.read(path, source, "From Bus", "fbus")
        ends = table.whole_numbers("From Bus", "fbus").tolist(), table.whole_numbers("To Bus", "tbus").tolist()
        lengths_m = (1000 * table.numbers("Length [km]", empty=0.0)).tolist()
        kinds = table.texts("Branch type") if table.has("Branch type") else [""] * len(table)
    return dict(zip(map(frozenset, zip(*ends, strict=True)), zip(lengths_m, kinds, strict=True), strict=True))


def read_function(content: bytes) -> Case:
    """The file is not run. Arithmetic and the usual conversion from ohms are followed, and other code is refused."""
    text = _COMMENT.sub("", re.sub(r"\r\n?", "\n", decode(content)))
    text = re.sub(r"\.\.\.[^\n]*\n", " ", text)
    fields: dict[str, Floats] = {}
    in_ohms = is_per_phase = False
    for found in _ASSIGNMENT.finditer(text):
        name, part, value = found.groups()
        statement = re.sub(r"\s", "", found[0])
        if not part and name not in fields:
            fields[name] = _matrix(name, value)
            is_per_phase |= name == "bus" and "/sqrt(3)" in statement
        elif _FROM_OHMS.search(statement) and not in_ohms and _has_own_bases(text):
            in_ohms = True
        elif not (name == "bus" and _OF_LOADS.fullmatch(re.sub(r"\s", "", part or ""))):
            raise InputError(
                f"its code changes the case, in '{' '.join(found[0].split())[:70]}', and is not run. "
                "Load it in MATPOWER, and write it anew with savecase."
            )
    case = _case(fields)
    if in_ohms:
        for name in ("r", "x"):
            case.branch[name] = case.branch[name] * case.base_mva / case.bus["baseKV"][0] ** 2
    return _for_three_phases(case) if is_per_phase else case


def _for_three_phases(case: Case) -> Case:
    """A case whose voltages are written over the root of 3 is of one phase, and homes' loads are of all three."""
    bus = case.bus | {name: factor * case.bus[name] for name, factor in (("baseKV", np.sqrt(3)), ("Gs", 3), ("Bs", 3))}
    return replace(case, base_mva=3 * case.base_mva, bus=bus, branch=case.branch | {"rateA": 3 * case.branch["rateA"]})


def _has_own_bases(text: str) -> bool:
    return all(re.search(pattern, re.sub(r"\s", "", text)) for pattern in _OWN_BASES)


def _matrix(name: str, text: str) -> Floats:
    """As in MATLAB, `1 - 2` is one number, and `1 -2` is two unless it stands in brackets or alone."""
    text = re.sub(r"\([^;\n]*?\)", lambda found: found[0].replace(" ", ""), text.strip())
    text = re.sub(r"[ \t]*([*/^]|[-+](?=[ \t]))[ \t]*", r"\1", text) if text.startswith("[") else text.replace(" ", "")
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", text.removeprefix("[").removesuffix("]"))]
    rows = [row for row in rows if row]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(f"row {number} of {name} has {len(row)} numbers, and the first has {len(rows[0])}.")
    values = {cell: _number(name, cell) for row in rows for cell in row}
    return np.array([[values[cell] for cell in row] for row in rows])


def _number(name: str, cell: str) -> float:
    with suppress(ValueError):
        return float(cell)
    try:
        return float(simple_eval(cell[:200].replace("^", "**"), functions={"sqrt": sqrt}, names={"pi": pi}))
    except (InvalidExpression, SyntaxError, ArithmeticError, ValueError, TypeError, LookupError):
        raise InputError(
            f"'{cell[:40]}' in {name} is no number, and no arithmetic on numbers. Write its value."
        ) from None


def read_mat_file(path: Path) -> Case:
    """One that holds the structure `mpc`, or its fields."""
    try:
        held: Any = loadmat(path, simplify_cells=True)
        held = held.get("mpc", held)
        fields = {name: np.array(held[name], float) for name in ("baseMVA", "bus", "branch", "gen") if name in held}
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise InputError(f"it cannot be read as a MAT-file ({error}). Save it with -v7, or as a .m file.") from None
    return _case(fields)


def _case(fields: dict[str, Floats]) -> Case:
    for name in ("baseMVA", "bus", "branch"):
        if name not in fields or not fields[name].size:
            raise InputError(f"it does not set mpc.{name}. Give a MATPOWER case of version 2.")

    def columns(name: str, wanted: dict[str, int]) -> Columns:
        matrix = np.atleast_2d(fields[name])
        if matrix.ndim > 2 or matrix.shape[1] <= max(wanted.values()):
            raise InputError(f"mpc.{name} has {matrix.shape[1]} columns, and needs {max(wanted.values()) + 1} or more.")
        return {each: matrix[:, place] for each, place in wanted.items()}

    gen = columns("gen", GEN_COLUMNS) if "gen" in fields and fields["gen"].size else None
    return Case(float(fields["baseMVA"].flat[0]), columns("bus", BUS_COLUMNS), columns("branch", BRANCH_COLUMNS), gen)
