"""What each series is, and what files call things, as `words.toml` and `layouts.toml` have it."""

import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any

VOCABULARY, PUBLISHERS = (
    tomllib.loads(Path(__file__).with_name(name).read_text(encoding="utf-8")) for name in ("words.toml", "layouts.toml")
)


def expanded(entry: str | list[str], table: str = "words") -> str:
    """One pattern, with each @name replaced by that entry of the table."""
    pattern = entry if isinstance(entry, str) else "|".join(entry)
    return re.sub(r"@(\w+)", lambda name: f"(?:{expanded(VOCABULARY[table][name[1]], table)})", pattern)


WORD, CELL = (
    SimpleNamespace(**{name: expanded(entry, table) for name, entry in VOCABULARY[table].items()})
    for table in ("words", "cells")
)


@dataclass(frozen=True)
class Kind:
    """A series. `words.toml` explains the fields."""

    quantity: str
    unit: str
    possible: tuple[float, float]
    names: tuple[str, ...]
    never: str
    parts: str
    usual: tuple[float, float] = (0.0, float("inf"))
    units: dict[str, dict[str, Any]] = field(default_factory=dict)
    by_area: bool = False
    unsigned: bool = False


def _kind(facts: dict[str, Any]) -> Kind:
    patterns: dict[str, Any] = {name: expanded(facts.get(name, "")) for name in ("never", "parts")}
    patterns["names"] = tuple(map(expanded, facts["names"]))
    return Kind(**VOCABULARY["quantities"][facts["quantity"]] | facts | patterns)


KINDS = {name: _kind(facts) for name, facts in VOCABULARY["series"].items()}
PUBLISHED_WITH = dict.fromkeys(("direction", "up_volume"), "up_price") | {"down_volume": "down_price"}
PUBLISHED_WITH |= {name: name.replace("_bought", "_price") for name in KINDS if name.endswith("_bought")}
"""Series that are taken from a price's files, where those have them."""
SYNTHESISED = {name: kind for name, kind in KINDS.items() if not re.search("direction|co2|_bought", name)}
REGULATING = ("up_price", "down_price", "imbalance_price")
NOMINAL_HZ = 50.0
ACTIVATIONS_HZ = {
    "fcr_n_up_activation": (50.0, 49.9),
    "fcr_n_down_activation": (50.0, 50.1),
    "fcr_d_activation": (49.9, 49.5),
    "fcr_d_down_activation": (50.1, 50.5),
}
"""The frequency at which each reserve begins to act, and that at which it is fully activated."""
GROUPS = {
    "spot": ("spot_price",),
    "imbalance": REGULATING,
    "reserves": ("fcr_n_price", "fcr_d_price", "fcr_d_down_price", "mfrr_up_price", "mfrr_down_price"),
    "weather": ("temperature", "radiation"),
    "volumes": ("up_volume", "down_volume"),
    **{name: (name,) for name in ("frequency", "wind", "load")},
}
"""What `data fetch` can be asked for. The first four come unless others are named."""
