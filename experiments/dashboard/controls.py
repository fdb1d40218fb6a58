"""What the sidebar can change in a scenario: each control's value in force, and the keys that a choice sets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from agents.aggregator.service import SERVICES
from agents.devices.device import DEVICE_TABLES
from experiments.report.names import heading
from experiments.scenario.overrides import flattened, join_key
from experiments.scenario.schema import Scenario

_BEHAVIOURS = ("passive", "manual", "price_responsive")
_SAME, _PASSIVE, _OWN = "the_same_homes", "passive_homes", "as_the_file_says"


@dataclass(frozen=True)
class Control:
    label: str
    value: Any
    keys: Callable[[Any], dict[str, Any]]
    """The dotted keys that a new value sets."""
    choices: Sequence[Any] = ()
    """Empty for a number that is typed."""


def _setting(*path: str) -> Callable[[Any], dict[str, Any]]:
    return lambda value: {join_key(path): value}


def _behaving(scenario: Scenario, group: str, behaviour: str) -> dict[str, Any]:
    """For the group, and for each of its devices that names its own."""
    tables = [(), *((device.table,) for device, _ in scenario.households[group].devices() if device.behaviour)]
    return {join_key(("households", group, *table, "behaviour")): behaviour for table in tables}


def of_scenario(scenario: Scenario) -> list[Control]:
    passive = {
        key: each for group in scenario.households for key, each in _behaving(scenario, group, "passive").items()
    }
    baselines = {_SAME: {}, _PASSIVE: passive}
    baseline = next((name for name, keys in baselines.items() if keys == flattened(scenario.baseline)), _OWN)
    return [
        Control(
            "Strategy", " + ".join(scenario.aggregator.chosen), _setting("aggregator", "strategy"), sorted(SERVICES)
        ),
        Control("Baseline", baseline, lambda name: {"baseline": baselines[name]}, list(baselines)),
        Control("Minutes a step", scenario.step_minutes, _setting("step_minutes"), (60, 15)),
    ]


def of_group(scenario: Scenario, group: str) -> list[Control]:
    """Its behaviour, its size, and the shares that are enrolled, respond and have each device."""
    settings, own = scenario.households[group], partial(_setting, "households", group)
    is_mixed = any(device.behaviour not in (None, settings.behaviour) for device, _ in settings.devices())
    shares = {table: getattr(getattr(settings, table), "share", 0.0) for table in sorted(DEVICE_TABLES)}
    return [
        Control(
            "Behaviour", "mixed" if is_mixed else settings.behaviour, partial(_behaving, scenario, group), _BEHAVIOURS
        ),
        Control("Households", settings.count, own("count")),
        Control("Share that behaves so", settings.responsive_share, own("responsive_share")),
        Control("Share enrolled", settings.enrolled, own("enrolled")),
        *(Control(f"{heading(table)}, share", share, own(table, "share")) for table, share in shares.items()),
    ]
