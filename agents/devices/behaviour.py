"""How a device decides."""

from typing import Any, ClassVar

import numpy as np

from environment.messages import Flexibility
from environment.schema.errors import PLUG_IN_ADVICE, InputError, suggest
from environment.units import Floats, Ints

BEHAVIOURS: dict[type, dict[str, type["Behaviour"]]] = {}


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
        if name and device:
            cls.name = name
            BEHAVIOURS.setdefault(device, {})[name] = cls

    def power_kw(self, device: Any) -> float:
        """What this agent wants to take from the grid in the coming step. Its physical limits still hold."""
        raise NotImplementedError(f"{type(self).__name__} must define power_kw(device) or decide(fleet, rows).")

    def decide(self, fleet: Any, rows: Ints) -> Floats:
        """The power in kW that each of these rows wants. Override it to decide for all at once, which is faster."""
        return np.array([self.power_kw(fleet.agents[row]) for row in rows], dtype=np.float64)

    def ahead_kw(self, fleet: Any, rows: Ints) -> Floats:
        """Some of the rows just decided, by the steps of the horizon: what their homes' other devices should expect."""
        return np.asarray(fleet.plain_ahead_kw(rows))

    def soon_kw(self, fleet: Any, rows: Ints, steps: int) -> Floats:
        """The same for the first few steps alone, as the rows expect them when they offer for a later gate."""
        return np.asarray(fleet.plain_soon_kw(rows, steps))

    def flexibility(self, fleet: Any, rows: Ints) -> tuple[Flexibility, Flexibility]:
        """The room up and down of some of the rows just decided."""
        up, down = fleet.plain_flexibility(rows)
        return up, down


def behaviours_of(device: type) -> dict[str, type[Behaviour]]:
    """The behaviours that a kind of device can have, those of its base classes included."""
    return {name: found for base in reversed(device.__mro__) for name, found in BEHAVIOURS.get(base, {}).items()}


def find_behaviour(device: type, name: str) -> type[Behaviour]:
    known = behaviours_of(device)
    if name not in known:
        raise InputError(f"no behaviour is named '{name}'. {suggest(name, known)} {PLUG_IN_ADVICE}")
    return known[name]
