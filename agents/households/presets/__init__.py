"""Kinds of home, read from the data files beside this one.

A file holds one country's. Each key has a `value` and a `source`, which is `assumed` or one of its `[sources]`.
The keys of `[every_home]` belong to all of them.
"""

import tomllib
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator

from environment.messages import HEATERS
from environment.schema.errors import suggest

ASSUMED = "assumed"
_TABLES = ("building", "hot_water", *HEATERS)


@dataclass(frozen=True)
class Preset:
    about: str
    keys: dict[str, Any]
    """As in a group of households."""
    sources: dict[str, str]
    """By dotted key."""

    def under(self, own: dict[str, Any]) -> dict[str, Any]:
        """A group's own keys, filled up with the preset's.

        The preset's heating goes to the homes that the group gives no other, and its tank to those with either.
        A meter shows both already, so a group that replays meters gets only the devices that it names.
        Its `ev` gives nobody a car: it has the habits of those that the group names.
        """
        shown = [name for name in (*HEATERS, "hot_water") if own.get("meters") and own.get(name) is None]
        table = {name: deepcopy(value) for name, value in self.keys.items() if name not in (*shown, "ev")}
        if "base_load_profile" in own:
            table.pop("base_load_shape", None)
        for name, value in own.items():
            is_table = name in (*_TABLES, "base_load_shape") and isinstance(value, dict)
            table[name] = table.get(name, {}) | value if is_table else table.get(name) if value is None else value
        for car in ("ev", "second_ev"):
            if isinstance(own.get(car), dict):
                table[car] = deepcopy(self.keys.get("ev", {})) | own[car]
        for name, other in (HEATERS, HEATERS[::-1]):
            if name in self.keys and isinstance(table.get(name), dict):
                table[name].setdefault("share", round(1 - _share(own.get(other)), 12))
        if "hot_water" in self.keys and isinstance(table.get("hot_water"), dict) and not own.get("meters"):
            table["hot_water"].setdefault("share", min(sum(_share(table.get(name)) for name in HEATERS), 1.0))
        return table


def _share(table: Any) -> float:
    """The share in a device's unchecked table. A bad one counts as none, and is refused later."""
    share = table.get("share", 1.0) if isinstance(table, dict) else getattr(table, "share", 0.0)
    return float(share) if isinstance(share, int | float) and 0 <= share <= 1 else 0.0


@cache
def presets() -> dict[str, Preset]:
    """By name."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("*.toml")):
        homes = tomllib.loads(path.read_text(encoding="utf-8"))
        sources, shared = homes.pop("sources") | {ASSUMED: ASSUMED}, homes.pop("every_home", {})
        for name, home in homes.items():
            about, facts = home.pop("about"), shared | home
            keys: dict[str, Any] = {}
            for dotted, fact in facts.items():
                table, _, last = dotted.rpartition(".")
                (keys.setdefault(table, {}) if table else keys)[last] = fact["value"]
            found[name] = Preset(about, keys, {dotted: sources[fact["source"]] for dotted, fact in facts.items()})
    return found


def known_preset(name: str) -> str:
    """The name, if a preset has it."""
    if name not in presets():
        raise ValueError(f"no preset is named '{name}'. {suggest(name, presets())}")
    return name


PresetName = Annotated[str, AfterValidator(known_preset)]
