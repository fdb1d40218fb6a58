"""How agents decide, and the one registry in which a scenario finds a behaviour, a service or a party by its name."""

from collections.abc import Collection
from difflib import get_close_matches
from inspect import isfunction
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from environment.clock import MarketDay
from environment.messages import Flexibility
from environment.model import World
from environment.schema.errors import PLUG_IN_ADVICE, InputError, suggest
from environment.schema.settings import KeyedError, OpenSettings, Settings
from environment.units import Floats, Ints

DEFAULT = "default"
REGISTRY: dict[type, dict[str, Any]] = {}
"""Classes by their kind and name. A device's behaviours stand under the device, and others under their base class."""


def register(kind: type, name: str, chosen: type) -> None:
    REGISTRY.setdefault(kind, {})[name] = chosen


def registered(kind: type) -> dict[str, Any]:
    """The classes of a kind by name. A device has those of its base classes too."""
    return {name: found for base in reversed(kind.__mro__) for name, found in REGISTRY.get(base, {}).items()}


def find(kind: type, name: str, word: str = "behaviour") -> Any:
    if name not in (known := registered(kind)):
        raise InputError(f"no {word} is named '{name}'. {suggest(name, known)} {PLUG_IN_ADVICE}")
    return known[name]


def tables_of(kind: type) -> dict[str, type[Settings]]:
    """The schemas of those that have keys of their own."""
    return {name: each.settings_class for name, each in registered(kind).items() if each.settings_class}


class Behaviour:
    """Chooses the power of some devices of one kind, before each step.

    Write `power_kw` to decide for one agent at a time, or `decide` to do so for many rows in one call.
    `class Late(Behaviour, name="late", device=ElectricVehicle)` makes `behaviour = "late"` a valid setting.
    """

    name: ClassVar[str] = "unnamed"
    """What a scenario calls it."""
    weighs_whole_bill: ClassVar[bool] = False
    """Whether it plans ahead against its home's whole bill, so that its offers allow for surplus and peak fee."""
    is_manual: ClassVar[bool] = False
    """Whether its owners hold it at the least that they tolerate, while they mind a high price."""
    hourly_only: ClassVar[bool | None] = None
    """True refuses a run of quarter-hours. A class of your own says False to tell that it was written for any step."""

    def __init_subclass__(cls, name: str | None = None, device: type | None = None) -> None:
        if (name is None) != (device is None):
            raise TypeError(f"{cls.__name__} needs both a name and a device to be found by scenarios.")
        if device and not getattr(device, "_is_device", False):
            others = "DsoBehaviour, TsoBehaviour, ProducerBehaviour, RetailerBehaviour, HouseholdBehaviour or Strategy"
            raise TypeError(f"{cls.__name__}: {device.__name__} is no device. Derive from {others} instead.")
        if name and device:
            cls.name = name
            register(device, name, cls)

    def power_kw(self, device: Any) -> float:
        """What this agent wants to take from the grid in the coming step. Its physical limits still hold."""
        raise NotImplementedError(f"{type(self).__name__} must define power_kw(device) or decide(fleet, rows).")

    def decide(self, fleet: Any, rows: Ints) -> Floats:
        """The power in kW that each of these rows wants. Override it to decide for all at once, which is faster."""
        agents = fleet.agents
        return np.array([self.power_kw(agents[row]) for row in rows.tolist()], dtype=np.float64)

    def ahead_kw(self, fleet: Any, rows: Ints) -> Floats:
        """Some of the rows just decided, by the steps of the horizon: what their homes' other devices should expect."""
        return np.asarray(fleet.plain_ahead_kw(rows))

    def soon_kw(self, fleet: Any, rows: Ints, steps: int) -> Floats:
        """Some of the rows just decided, by the first few steps: the power that they expect, for a later gate."""
        return np.asarray(fleet.plain_soon_kw(rows, steps))

    def flexibility(self, fleet: Any, rows: Ints) -> tuple[Flexibility, Flexibility]:
        """The room up and down of some of the rows just decided."""
        up, down = fleet.plain_flexibility(rows)
        return up, down


def refuse_stray_methods(chosen: type, kind: type, must_override: bool = False) -> None:
    """Refuse a subclass whose method was meant to override one of its kind's, and does not."""
    hooks, own = (
        [name for name, value in vars(each).items() if isfunction(value) and name[0] != "_"] for each in (kind, chosen)
    )
    is_idle = must_override and all(getattr(chosen, hook) is getattr(kind, hook) for hook in hooks)
    for method in (name for name in own if name not in hooks):
        if meant := get_close_matches(method, hooks, n=1, cutoff=0.85) or hooks * is_idle:
            raise TypeError(f"{chosen.__name__}.{method} would never be called. Name it {' or '.join(meant)}.")


class AgentBehaviour:
    """The base of the behaviours of households and market parties, whose methods give the default decisions.

    `class Mine(DsoBehaviour, name="mine")` lets a scenario name it. Each party, and each group of households, gets an
    instance of its own. A method that gives a value for each step of a day may give one number for all.
    """

    name: ClassVar[str] = "unnamed"
    """What a scenario calls it."""
    settings_class: ClassVar[type[Settings] | None] = None
    """The schema of its keys, which stand in a table of its name beside the key that chooses it."""
    hourly_only: ClassVar[bool] = False
    """True refuses a run of quarter-hours."""
    settings: Any = None
    """Its keys, as an instance of `settings_class`."""

    def __init_subclass__(cls, name: str | None = None) -> None:
        kind = next(base for base in cls.__mro__ if AgentBehaviour in base.__bases__)
        refuse_stray_methods(cls, kind, must_override=bool(name))
        if name:
            cls.name = name
            register(kind, name, cls)


def by_step(values: Floats | float, day: MarketDay, hook: Any, least: float = -np.inf) -> Floats:
    """What a behaviour's method has given, as one number for each step of the day. Only a floor admits infinity."""
    numbers = np.asarray(values, np.float64)
    if numbers.shape not in ((), (len(day),)):
        problem = f"an array of shape {numbers.shape}. Give one number, or one for each of the day's {len(day)} steps"
    elif not (np.isfinite(numbers) if least == -np.inf else numbers >= least).all():
        problem = "something that is no number" + f" of {least:g} or more" * (least > -np.inf)
    else:
        return np.full(len(day), numbers)
    raise InputError(f"{hook.__qualname__} gave {problem}.")


class ChoosingSettings(OpenSettings):
    """An agent's table, with a key that names its behaviour, and that behaviour's keys in a table of its name."""

    behaviour_class: ClassVar[type[AgentBehaviour]]
    behaviour_key: ClassVar[str] = "behaviour"

    @classmethod
    def further_tables(cls) -> dict[str, type[Settings]]:
        return {name: table for name, table in tables_of(cls.behaviour_class).items() if name not in cls.model_fields}

    @classmethod
    def implied_tables(cls, table: dict[str, Any]) -> Collection[str]:
        return [table.get(cls.behaviour_key, DEFAULT)]

    @model_validator(mode="after")
    def _known_behaviour(self) -> Self:
        name = getattr(self, self.behaviour_key)
        try:
            kind = find(self.behaviour_class, name)
        except InputError as error:
            raise KeyedError(self.behaviour_key, str(error)) from None
        if kind.settings_class and self.further_tables().get(name) is not kind.settings_class:
            raise KeyedError(self.behaviour_key, f"its keys would stand under '{name}', which is taken. Rename it.")
        return self

    def new_behaviour(self, model: World) -> Any:
        """An instance of the chosen one, for an agent of this model."""
        behaviour = self.chosen_behaviour()
        model.admit(type(behaviour), f"The behaviour {behaviour.name}")
        return behaviour

    def chosen_behaviour(self) -> Any:
        """An instance of it. It has its `settings` before its own `__init__` runs."""
        kind = find(self.behaviour_class, name := getattr(self, self.behaviour_key))
        behaviour = kind.__new__(kind)
        behaviour.settings = getattr(self, name) if kind.settings_class else None
        behaviour.__init__()
        return behaviour
