"""Networks in power-grid-model's own terms."""

import json
from typing import Any

import numpy as np
from power_grid_model.errors import PowerGridError
from power_grid_model.utils import json_deserialize

from environment.grid.network.network import BRANCH_KINDS, Network, Rows, rows_of
from environment.schema.errors import InputError
from environment.units import Floats

_ENVELOPE = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
_NOT_GIVEN = -128
_LEFT_OUT = {
    "sym_gen": "generators",
    "asym_gen": "generators",
    "transformer_tap_regulator": "tap regulators",
    "voltage_regulator": "voltage regulators",
}


def from_json(document: dict[str, Any]) -> Network:
    """Older files are the data alone, or lack the rest of the envelope."""
    try:
        return from_dataset(
            json_deserialize(json.dumps(_ENVELOPE | (document if "data" in document else {"data": document})))
        )
    except InputError:
        raise
    except (PowerGridError, ValueError, KeyError) as error:
        problem = " ".join(str(error).split("\nTry validate")[0].split())[:300]
        raise InputError(f"it is not power-grid-model's JSON of input data: {problem}") from None


def from_dataset(stated: dict[Any, Any]) -> Network:
    """Its loads mark where homes go, one for each."""
    held = {str(getattr(kind, "value", kind)): rows for kind, rows in stated.items()}
    if not isinstance(nodes := held.get("node"), np.ndarray) or nodes.ndim != 1 or "u_rated" not in nodes.dtype.names:
        raise InputError('it has no nodes with a rated voltage. Give one dataset of the type "input".')
    held = {kind: rows for kind, rows in held.items() if len(rows)}
    if "asym_line" in held:
        raise InputError("it has an asym_line, and the flow is balanced over the phases. Give plain lines.")
    if (rows := held.get("three_winding_transformer")) is not None:
        free_id = 1 + max(int(each["id"].max()) for each in held.values())
        for kind, own in zip(("node", "generic_branch"), _stars(rows, nodes, free_id), strict=True):
            held[kind] = np.concatenate([held.get(kind, own[:0]), own])

    def in_service(kind: str) -> Any:
        rows = held.get(kind, rows_of(kind, 0))
        return rows[np.all([rows[name] != 0 for name in rows.dtype.names if name.endswith("status")], axis=0)]

    components = {"node": held["node"]} | {kind: in_service(kind) for kind in ("source", "shunt", *BRANCH_KINDS)}
    home_ids = np.concatenate([in_service(kind)["node"] for kind in ("sym_load", "asym_load")]).astype(np.int64)
    left_out = dict.fromkeys(name for kind, name in _LEFT_OUT.items() if kind in held)
    return Network(components, home_ids, notices=tuple(f"its {name} are left out." for name in left_out))


def _stars(rows: Rows, nodes: Rows, free_id: int) -> tuple[Rows, Rows]:
    """Each three-winding transformer as a bus of its own, at 1 V, and a branch to it from each winding."""
    count, rated_v = len(rows), dict(nodes[["id", "u_rated"]].tolist())

    def by_winding(name: str) -> Floats:
        return np.array([rows[f"{name}{side}"] for side in (1, 2, 3)], np.float64)

    def of_each_leg(name: str, power: int) -> Floats:
        """In per unit of 1 VA, from the figures for two windings at a time, which are over the smaller one's size."""
        pairs = np.array(
            [rows[f"{name}_{a + 1}{b + 1}"] / np.minimum(va[a], va[b]) ** power for a, b in ((1, 2), (0, 2), (0, 1))]
        )
        return np.asarray(pairs.sum(axis=0) / 2 - pairs)

    va, ends, star_ids = by_winding("sn_"), by_winding("node_"), free_id + np.arange(count)
    impedance, resistance = of_each_leg("uk", 1), of_each_leg("pk", 2)
    steps = (rows["tap_pos"] - np.where(rows["tap_nom"] == _NOT_GIVEN, 0.0, rows["tap_nom"])) * np.sign(
        rows["tap_max"] * 1.0 - rows["tap_min"]
    )
    winding_v = by_winding("u") + (np.arange(3)[:, None] == rows["tap_side"]) * steps * rows["tap_size"]
    legs = {
        "from_node": ends,
        "from_status": by_winding("status_"),
        "r1": resistance,
        "x1": np.sign(impedance) * np.sqrt(np.maximum(impedance**2 - resistance**2, 0)),
        "g1": np.outer([1, 0, 0], rows["p0"]),
        "b1": np.outer([-1, 0, 0], np.sqrt(np.maximum((rows["i0"] * va[0]) ** 2 - rows["p0"] ** 2, 0))),
        "k": winding_v / np.vectorize(lambda bus: rated_v.get(bus, np.nan))(ends),
        "theta": -np.radians(30.0 * np.array([np.zeros(count), rows["clock_12"], rows["clock_13"]])),
        "sn": va,
    }
    ids = {"id": free_id + count + np.arange(3 * count), "to_node": np.tile(star_ids, 3)}
    branches = rows_of("generic_branch", 3 * count, **ids, **{name: each.ravel() for name, each in legs.items()})
    return rows_of("node", count, id=star_ids, u_rated=1.0), branches
