"""What agents tell each other, and the post that carries it. Power and energy are positive when taken from the grid."""

import json
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from environment.clock import Clock
from environment.schema.settings import Settings
from environment.units import HORIZON_H, Floats, Hours, Ints

HOUSEHOLDS = "households"
DSO = "dso"
TSO = "tso"
RETAILER = "retailer"
AGGREGATOR = "aggregator"
COMPETITORS = "competitors"

DEVICES = "devices"
"""Reaches every fleet of devices. Those of one use are reached by its name, as below."""
HEATING = "heating"
EV = "ev"
BATTERY = "battery"

HEATERS = ("direct_heating", "heat_pump")
"""The fleets that `HEATING` reaches, by the names of their tables."""


@dataclass(frozen=True, eq=False)
class Frozen:
    """Holds its arrays as read-only views, so that no reader can change the writer's numbers."""

    def __post_init__(self) -> None:
        fields = vars(self)
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                fields[name] = view = value.view()
                view.setflags(write=False)


@dataclass(frozen=True, eq=False)
class Message(Frozen):
    needs_listener: ClassVar[bool] = True
    """False for news of what is booked whether or not its recipient cares to hear."""

    sender: str
    """The address of the agent that sent it."""
    recipient: str
    """The address that it is sent to."""


@dataclass(frozen=True, eq=False)
class Bid(Message):
    """Orders to a market, one for each element: buy (positive) at most at the price, or sell at least at it."""

    hours: Hours
    """How many hours into the run each order's step begins."""
    volume_mwh: Floats
    """Each order's energy, positive to buy."""
    price_eur_per_mwh: Floats
    """Each order's limit price."""


@dataclass(frozen=True, eq=False)
class Award(Message):
    """A market's answer to a `Bid`: what it took of each order, and at which price."""

    needs_listener = False
    hours: Hours
    """How many hours into the run each order's step begins."""
    volume_mwh: Floats
    """The accepted energy of each order, positive if bought."""
    price_eur_per_mwh: Floats
    """The price at which each order is settled."""


@dataclass(frozen=True, eq=False)
class Flexibility(Frozen):
    """How far some devices can move from their plans in one direction, in the coming step."""

    power_kw: Floats
    cost_eur_per_mwh: Floats
    """What the move costs the owner: the dearer energy later, losses and wear."""
    rebound: Floats
    """Devices by steps ahead: the energy that moves the other way in that step, for each kWh moved now."""

    @classmethod
    def none(cls, devices: int, steps: int) -> "Flexibility":
        """Of devices that cannot move."""
        return cls(np.zeros(devices), np.zeros(devices), np.zeros((devices, steps)))

    def among(self, devices: int, places: Ints) -> "Flexibility":
        """These devices at the given places among others that cannot move."""
        (power_kw, cost), rebound = np.zeros((2, devices)), np.zeros((devices, self.rebound.shape[1]))
        power_kw[places], cost[places], rebound[places] = self.power_kw, self.cost_eur_per_mwh, self.rebound
        return Flexibility(power_kw, cost, rebound)


@dataclass(frozen=True, eq=False)
class Offer(Message):
    """A fleet's plans for the coming step, and its room to take less (`up`) or more (`down`)."""

    rows: Ints
    """The devices' rows in their fleet."""
    households: Ints
    """The row of each device's household."""
    planned_kw: Floats
    """What each device takes if it gets no signal."""
    up: Flexibility
    """How much less each can take, at what cost, and when the energy comes back."""
    down: Flexibility
    """The same for taking more."""
    use: str = ""
    """What the devices are for, such as `heating` or `ev`."""
    at_gate_kw: Floats | None = None
    """If the balancing gate is for a later step: the room up and down that all together expect to have then."""
    soon_kw: Floats | None = None
    """And what they plan to take together in each step up to that one."""


@dataclass(frozen=True, eq=False)
class ControlSignal(Message):
    """The power that an aggregator asks of some rows of a fleet in this step. They may clip or refuse it."""

    rows: Ints
    """The devices' rows in their fleet."""
    power_kw: Floats
    """The power that is asked of each."""


@dataclass(frozen=True, eq=False)
class MeterReading(Message):
    """The net energy that some rows of a fleet took in the step."""

    rows: Ints
    """The rows in their fleet."""
    energy_kwh: Floats
    """The energy of each, negative if it gave."""


@dataclass(frozen=True, eq=False)
class Declaration(Message):
    """What a supplier's customers would take on the next market day by their standard profiles."""

    energy_kwh: Floats
    max_import_kw: float
    max_export_kw: float


@dataclass(frozen=True, eq=False)
class BalanceReport(Message):
    """Energy taken in the step that counts in the balance of `party`."""

    party: str
    energy_mwh: float
    gross_mwh: float | None = None
    """Consumption plus production, which pays the volume fee. The size of `energy_mwh` if None."""
    is_producer: bool = False


@dataclass(frozen=True, eq=False)
class Bill(Message):
    """What some households owe the sender, or with `credit` what the sender owes them."""

    item: str
    rows: Ints
    energy_kwh: Floats
    amount_eur: Floats
    credit: bool = False


@dataclass(frozen=True, eq=False)
class Settlement(Message):
    """A payment from the sender to the recipient. A negative price makes the amount negative."""

    needs_listener = False
    item: str
    """What is paid for, by its name in the ledger."""
    energy_kwh: float
    """The energy that is paid for."""
    amount_eur: float
    """The sum that is paid."""


def joined(parts: list[Flexibility], order: Ints | None = None, horizon: int = HORIZON_H) -> Flexibility:
    """One after the other, and then rearranged by `order`."""
    if len(parts) == 1 and order is None:
        return parts[0]
    rows = slice(None) if order is None else order
    return Flexibility(
        np.concatenate([np.zeros(0), *(part.power_kw for part in parts)])[rows],
        np.concatenate([np.zeros(0), *(part.cost_eur_per_mwh for part in parts)])[rows],
        np.concatenate([part.rebound for part in parts] or [np.zeros((0, horizon))])[rows],
    )


M = TypeVar("M", bound=Message)
_LONGEST_TRACED_ARRAY = 25


class Post:
    """Hands each message at once to whoever listens for its type at the recipient's name."""

    def __init__(self, clock: Clock, trace: bool) -> None:
        self._clock = clock
        self._listeners: dict[tuple[str, type], list[Callable[[Any], None]]] = {}
        self._trace: list[tuple[int, str, str, str, str, str]] | None = [] if trace else None

    @property
    def tracing(self) -> bool:
        return self._trace is not None

    def listen(self, name: str, kind: type[M], handler: Callable[[M], None]) -> None:
        """Call `handler` with each message of exactly this kind that is sent to that name."""
        self._listeners.setdefault((name, kind), []).append(handler)

    def listens(self, name: str, kind: type[Message]) -> bool:
        """Whether a message of this kind can be delivered to that name."""
        return bool(self._listeners.get((name, kind)))

    def send(self, message: Message) -> None:
        kind = type(message)
        if self._trace is not None:
            content = {k: v for k, v in _plain(message).items() if k not in ("sender", "recipient")}
            when = (self._clock.step, self._clock.phase.name.lower())
            self._trace.append(
                (*when, kind.__name__, message.sender, message.recipient, json.dumps(content, default=str))
            )
        handlers = self._listeners.get((message.recipient, kind), [])
        if not handlers and kind.needs_listener:
            raise LookupError(f"Nobody named '{message.recipient}' listens for a {kind.__name__}.")
        for handler in handlers:
            handler(message)

    def ask(self, enquiry: Message, kind: type[M]) -> list[M]:
        """Send an enquiry, and return the answers of that kind in place of delivering them. Nobody need listen."""
        answers: list[M] = []
        address = enquiry.sender, kind
        usual, self._listeners[address] = self._listeners.get(address, []), [answers.append]
        try:
            if self.listens(enquiry.recipient, type(enquiry)):
                self.send(enquiry)
        finally:
            self._listeners[address] = usual
        return answers

    def forget(self) -> None:
        """Empty the trace."""
        if self._trace:
            self._trace.clear()

    def trace(self) -> pd.DataFrame | None:
        """Every message so far, in the order sent; None unless tracing is on."""
        if self._trace is None:
            return None
        table = pd.DataFrame(self._trace, columns=["time", "phase", "message", "sender", "recipient", "content"])
        return table.assign(time=self._clock.calendar.times[table["time"].to_numpy(np.int64)])


def _plain(value: Any) -> Any:
    """A message's content as JSON's types. Long arrays are summarised, to keep the trace small."""
    if is_dataclass(value):
        return {name: _plain(field) for name, field in vars(value).items()}
    if isinstance(value, Settings):
        return value.model_dump()
    if isinstance(value, np.ndarray) and value.size > _LONGEST_TRACED_ARRAY:
        return {"count": len(value), "sum": float(value.sum()), "min": float(value.min()), "max": float(value.max())}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
