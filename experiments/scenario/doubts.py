"""Notices about keys that a user has set: those without effect, and those that look like another unit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from environment.schema.distributions import Distribution
from environment.schema.settings import Settings
from experiments.scenario.conditions import needs_of
from experiments.scenario.migrate import WRITTEN_OUT
from experiments.scenario.overrides import flattened, join_key
from experiments.scenario.schema import Scenario

NO_EFFECT = "has no effect."
_OTHER_UNITS = {
    "EUR/MWh": ("EUR/kWh", None, 50.0),
    "EUR/kW": ("EUR/W", "EUR/MW", 5.0),
    "kW": ("MW", "W", None),
    "kWh": ("MWh", "Wh", None),
    "W": ("kW", None, None),
}
"""For a unit: the one that makes a value too small, the one that makes it too large, and a usual value for a key
that has no default to go by."""
_TOO_SMALL, _TOO_LARGE, _TOO_LARGE_FOR_A_HOME = 1 / 100, 300.0, 20.0


def doubts(scenario: Scenario) -> list[str]:
    """A result folder's scenario raises none, but for what has been changed in it since."""
    told = _doubts(original) if (original := scenario.resolved_original) else []
    return [notice for notice in _doubts(scenario) if notice not in told]


def _doubts(scenario: Scenario) -> list[str]:
    baseline = scenario.baseline_scenario()
    idle, idle_in_baseline = dict(_idle(scenario, scenario)), dict(_idle(baseline, baseline))
    counts_in_baseline = {
        dotted
        for dotted, *_ in _all_set(baseline, baseline)
        if not any(f"{dotted}.".startswith(f"{each}.") for each in idle_in_baseline)
    }
    unused = {name: what for name, what in idle.items() if name not in counts_in_baseline}
    own = flattened(scenario.baseline)
    unused |= {f"baseline.{name}": what for name, what in idle_in_baseline.items() if name in own}
    notices = [f"{name} {NO_EFFECT} It counts only with {what}." for name, what in unused.items()]
    notices = [] if scenario.paths else notices  # a path may give any key its effect
    return notices + list(_odd_units(scenario))


def _set_keys(table: Settings, scenario: Scenario) -> Iterator[tuple[str, Any]]:
    """In a file that lists every key, only those that differ from their defaults were set by a user."""
    written_out = scenario.model_fields_set >= WRITTEN_OUT
    for name, value in table:
        if (
            name in table.model_fields_set
            and value is not None
            and not (written_out and value == _default(table, name))
        ):
            yield name, value


def _default(table: Settings, name: str) -> Any:
    return getattr(type(table).model_fields.get(name), "default", None)


def _tables(value: Any, path: tuple[str, ...]) -> Iterator[tuple[Settings, tuple[str, ...]]]:
    """A key's value if it is a table, or each of its named tables."""
    for below, each in value.items() if isinstance(value, dict) else [(None, value)]:
        if isinstance(each, Settings):
            yield each, path if below is None else (*path, below)


def _all_set(
    table: Settings, scenario: Scenario, path: tuple[str, ...] = ()
) -> Iterator[tuple[str, Settings, str, Any]]:
    """Each key that a user set, at any depth: its dotted path, its table, its name and its value."""
    for name, value in _set_keys(table, scenario):
        yield join_key([*path, name]), table, name, value
        for below, place in _tables(value, (*path, name)):
            yield from _all_set(below, scenario, place)


def _idle(table: Settings, scenario: Scenario, path: tuple[str, ...] = ()) -> Iterator[tuple[str, str]]:
    """The dotted keys that are set in vain, with what they need. A table stands for all its keys."""
    unmet = [need for need in needs_of(join_key(path), table) if not need.is_met(table, scenario)]
    missing = {name: need.what for need in unmet for name in need.keys.split()}
    for name, value in _set_keys(table, scenario):
        # A strategy or a behaviour gets its table unasked, and that stays when another is chosen.
        if name in (table.model_extra or ()) and not any(_set_keys(value, scenario)):
            continue
        if name in missing:
            yield join_key([*path, name]), missing[name]
        else:
            for below, place in _tables(value, (*path, name)):
                yield from _idle(below, scenario, place)


def _size(value: Any) -> float:
    """The mean of a number or a distribution's stated values; 0 for anything else."""
    values = value.stated_values() if isinstance(value, Distribution) else [value]
    return float(np.mean(values)) if isinstance(values[0], float) else 0.0


def _odd_units(scenario: Scenario) -> Iterator[str]:
    for place, table, name, value in _all_set(scenario, scenario):
        unit = table.unit_of(name)
        too_small, too_large, fallback = _OTHER_UNITS.get(unit, (None, None, None))
        size, usual = _size(value), _size(_default(table, name)) or fallback or (name == "main_fuse_kw") * 17.0
        if size <= 0 or usual <= 0 or ("_fee_" in name and place.startswith(("rules.", "published_rules."))):
            continue
        dotted = f"{place} is {size:,g} {unit}"
        if too_small and size < _TOO_SMALL * usual:
            yield f"{dotted}, where {usual:,g} is usual. If you meant {too_small}, write {1000 * size:g}."
        elif too_large and size > _TOO_LARGE * usual:
            yield f"{dotted}, where {usual:,g} is usual. If you meant {too_large}, write {size / 1000:g}."
        elif name.endswith("_per_household") and too_large and size > _TOO_LARGE_FOR_A_HOME * usual:
            yield f"{dotted}, where {usual:,g} is usual. If that is a whole feeder's, divide it by the households."
