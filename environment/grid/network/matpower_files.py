"""MATPOWER cases as a folder of tables, as a MATLAB function, and as a MAT-file."""

import re
from contextlib import suppress
from dataclasses import replace
from math import pi, sqrt
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from simpleeval import InvalidExpression, simple_eval

from environment.data.sources import Source
from environment.data.tables.files import decode
from environment.grid.network.matpower import BRANCH_COLUMNS, BUS_COLUMNS, GEN_COLUMNS, Case, Columns
from environment.grid.network.plain_tables import PlainTable
from environment.schema.errors import InputError, blaming
from environment.units import Floats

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
