"""pandapower's JSON and SimBench's tables, through power-grid-model's own converter."""

import json
from collections import defaultdict
from contextlib import redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from environment.data.sources import Source
from environment.grid.network.grid_model import from_dataset
from environment.grid.network.network import STIFF_SOURCE_VA, Network, couplers
from environment.grid.network.plain_tables import PlainTable
from environment.schema.errors import InputError, blaming

_CONVERTED = ("bus", "line", "ext_grid", "shunt", "trafo", "trafo3w", "switch", "impedance", "dcline")
_GENERATORS = ("gen", "sgen", "asymmetric_sgen", "storage")
_SIMBENCH = {
    "Node": ("id", "vmR vmSetp"),
    "ExternalNet": ("node", ""),
    "Load": ("node", ""),
    "LineType": ("id", "r x b iMax"),
    "Line": ("nodeA nodeB type", "length"),
    "Switch": ("nodeA nodeB", "cond"),
    "TransformerType": ("id tapside", "sR vmHV vmLV va0 vmImp pCu pFe iNoLoad dVm tapNeutr tapMin tapMax"),
    "Transformer": ("nodeHV nodeLV type", "tappos"),
}
"""By table: its columns of text, and of numbers."""
_TRANSFORMER_NAMES = {
    "nodeHV": "hv_bus", "nodeLV": "lv_bus", "sR": "sn_mva", "vmHV": "vn_hv_kv", "vmLV": "vn_lv_kv",
    "va0": "shift_degree", "vmImp": "vk_percent", "pFe": "pfe_kw", "iNoLoad": "i0_percent", "tappos": "tap_pos",
    "dVm": "tap_step_percent", "tapNeutr": "tap_neutral", "tapMin": "tap_min", "tapMax": "tap_max",
}  # fmt: skip


def from_pandapower(document: dict[str, Any]) -> Network:
    """What `pandapower.to_json` writes."""
    try:
        stored = (
            (name, json.loads(document["_object"][name]["_object"]))
            for name in (*_CONVERTED, *_GENERATORS, "load", "asymmetric_load")
            if name in document["_object"]
        )
        tables = {name: pd.DataFrame(each["data"], each["index"], each["columns"]) for name, each in stored}
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"its tables cannot be read ({error}). Write it anew with pandapower.to_json.") from None
    return _network(tables)


def from_simbench(paths: list[Path], source: Source) -> Network:
    """Its buses are numbered from 0, in the order of Node.csv."""
    files, read = {path.stem.casefold(): path for path in paths}, {}
    for name, (texts, numbers) in _SIMBENCH.items():
        read[name] = pd.DataFrame(columns=f"{texts} {numbers}".split())
        with blaming(f"{name}.csv"):
            if path := files.get(name.casefold()):
                table = PlainTable.read(path, source, *texts.split())
                columns: dict[str, Any] = {each: table.texts(each) for each in texts.split()}
                optional = {"vmSetp": 1.0, "tappos": 0.0}
                read[name] = pd.DataFrame(
                    columns | {n: table.numbers(n, empty=optional.get(n)) for n in numbers.split()}
                )
            if "id" in read[name] and (twice := read[name]["id"][read[name]["id"].duplicated()].tolist()):
                raise InputError(f"'{twice[0]}' stands twice. Give each its own id.")
            for column in (each for each in texts.split() if each.startswith("node") or each == "type"):
                listed = "Node" if column != "type" else f"{name}Type"
                for unknown in sorted(set(read[name][column]) - set(read[listed]["id"])):
                    raise InputError(f"'{unknown}' is not listed in {listed}.csv.")
                if listed == "Node":
                    read[name][column] = pd.Index(read["Node"]["id"]).get_indexer_for(read[name][column])
    node, switch, fed = read["Node"], read["Switch"], read["ExternalNet"]["node"]
    line, trafo = (
        read[name].merge(read[f"{name}Type"], left_on="type", right_on="id") for name in ("Line", "Transformer")
    )
    line = line.assign(from_bus=line.nodeA, to_bus=line.nodeB, length_km=line.length, max_i_ka=line.iMax / 1000)
    trafo = trafo.assign(vkr_percent=trafo.pCu / trafo.sR / 10, tap_side=trafo.tapside.map(str.lower))
    tables = {
        "bus": pd.DataFrame({"vn_kv": node["vmR"]}),
        "ext_grid": pd.DataFrame({"bus": fed, "vm_pu": fed.map(node["vmSetp"])}),
        "load": pd.DataFrame({"bus": read["Load"]["node"]}),
        "line": line.assign(r_ohm_per_km=line.r, x_ohm_per_km=line.x, c_nf_per_km=line.b * 10 / np.pi),
        "switch": pd.DataFrame({"bus": switch.nodeA, "element": switch.nodeB, "et": "b", "closed": switch.cond == 1}),
        "trafo": trafo.rename(columns=_TRANSFORMER_NAMES),
    }
    return _network(tables | {"gen": pd.DataFrame(index=range("res" in files))})


def _network(tables: dict[str, pd.DataFrame]) -> Network:
    from power_grid_model_io.converters import PandaPowerConverter

    given = defaultdict(pd.DataFrame, {name: _typed(table) for name, table in tables.items() if name in _CONVERTED})
    if given["switch"].empty:
        given["switch"] = pd.DataFrame(columns=["bus", "element", "et", "closed"])
    try:
        with redirect_stdout(StringIO()):  # it prints remarks on what a balanced flow does not use
            converted = PandaPowerConverter().load_input_data(given, make_extra_info=False)[0]
    except (ValueError, KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"power-grid-model cannot take it over from pandapower's terms: {error}") from None
    buses = given["bus"].index.to_numpy(np.int64)
    dead = np.setdiff1d(buses, _in_service(given["bus"]).index)
    held = {str(getattr(kind, "value", kind)): rows for kind, rows in converted.items()}
    if "link" in held and "in_ka" in given["switch"]:
        rating_a = 1000 * given["switch"].query("et == 'b'")["in_ka"].to_numpy(np.float64)
        rated = couplers(held["link"][rating_a > 0], rating_a[rating_a > 0])
        held |= {"link": held["link"][~(rating_a > 0)], "line": np.concatenate([held.get("line", rated[:0]), rated])}
    for kind, rows in held.items():  # the converter numbers the buses anew, and users know them by their own numbers
        rows["id"] = buses if kind == "node" else rows["id"] + buses.max()
        for end in (name for name in rows.dtype.names if "node" in name.split("_")):
            rows[end] = buses[rows[end]]
            rows[end.replace("node", "status")] *= ~np.isin(rows[end], dead)
        if kind == "source":
            rows["sk"] = STIFF_SOURCE_VA  # pandapower's own flow ignores the short-circuit power
    loads = (_in_service(tables[name]) for name in ("load", "asymmetric_load") if name in tables)
    home_ids = np.array([bus for each in loads for bus in each.get("bus", ()) if bus not in dead], np.int64)
    has_generators = any(len(tables.get(name, ())) for name in _GENERATORS)
    return replace(from_dataset(held), home_ids=home_ids, notices=("its generators are left out.",) * has_generators)


def _in_service(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["in_service"].astype(bool)] if "in_service" in table else table


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    """As pandapower has it: text as objects, and no empty columns but those of a tap changer."""
    empty = {str(name): "hv" if name == "tap_side" else np.nan for name in table if table[name].isna().all()}
    table = table.assign(**empty).drop(columns=[name for name in empty if not name.startswith("tap_")])
    return table.astype(dict.fromkeys(table.select_dtypes(exclude=["number", "bool"]), object))
