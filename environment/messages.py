"""What agents tell each other, and the post that carries it. Power and energy are positive when taken from the grid."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, is_dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from environment.clock import Clock
from environment.rules.regulation import SettlementRule
from environment.units import HORIZON_H, KWH_PER_MWH, ONE_H, Floats, Hours, Ints

HOUSEHOLDS = "households"
DSO = "dso"
TSO = "tso"
RETAILER = "retailer"
AGGREGATOR = "aggregator"
RELIEF = "dso.relief"
CABLE = "dso.cable"
"""The DSO as a buyer of relief, and of lower losses in its cable."""
COMPETITORS = "competitors"

DEVICES = "devices"
"""Reaches every fleet of devices. Those of one use are reached by its name, as below."""
HEATING = "heating"
EV = "ev"
BATTERY = "battery"

HEATERS = ("direct_heating", "heat_pump")
"""The fleets that `HEATING` reaches, by the names of their tables."""
PAY = ("monthly_payment", "revenue_share", "bonus", "floor_top_up")
"""The items by which an aggregator pays its members, beyond compensation."""
_NOTHING = np.frombuffer(b"")


@dataclass(frozen=True, eq=False)
class Frozen:
    """Holds its arrays as read-only views, so that no reader can change the writer's numbers."""

    def __post_init__(self) -> None:
        fields = vars(self)
        for name, value in fields.items():
            if isinstance(value, np.ndarray) and value is not _NOTHING:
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
    id: str = ""
    """Tells the sender's bids apart. The award repeats it."""
    is_obliged: bool = False
    """Whether it is the energy of capacity that the TSO has bought, to which no minimum size applies."""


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
    id: str = ""
    """The id of the bid that it answers."""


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
        """The flexibility of devices that cannot move."""
        return cls(np.zeros(devices), np.zeros(devices), np.zeros((devices, steps)))


NO_ROOM = Flexibility.none(0, 0)


def both_ways(power_kw: Floats, cost_eur_per_mwh: Floats, rebound: Floats) -> tuple[Flexibility, Flexibility]:
    """The room to take less, and more, from arrays that stack the two."""
    up, down = map(Flexibility, power_kw, cost_eur_per_mwh, rebound)
    return up, down


def nothing() -> Floats:
    """An empty array, for a field that a message leaves out."""
    return _NOTHING


@dataclass(frozen=True, eq=False)
class Offer(Message):
    """Some devices' plans, and how far these can be changed. A `ControlSignal` answers it.

    One for the coming step comes unasked, with room to take less (`up`) or more (`down`). One for many steps has
    `bounds` instead, and its arrays are rows by steps. It answers an `Enquiry`, or gives notice of a new job.
    """

    rows: Ints
    """The devices' rows in their fleet."""
    households: Ints
    """The row of each device's household."""
    planned_kw: Floats
    """What each device takes if it gets no signal."""
    up: Flexibility = field(default_factory=lambda: NO_ROOM)
    """How much less each can take, at what cost, and when the energy comes back."""
    down: Flexibility = field(default_factory=lambda: NO_ROOM)
    """How much more each can take, at what cost, and when it then takes less."""
    use: str = ""
    """What the devices are for, such as `heating` or `ev`."""
    at_gate_kw: Floats | None = None
    """If the balancing gate is for a later step: the room up and down that all together expect to have then."""
    soon_kw: Floats | None = None
    """What they plan to take together in each step up to that gate's."""
    bounds: Any = None
    """The limits on power and energy over many steps: jobs to be done, or a store of heat or charge."""
    baseline_kw: Floats = field(default_factory=nothing)
    """The load had nobody ever steered. If the enquiry gave paths of spot prices, it has a row for each."""
    price_eur_per_mwh: Floats = field(default_factory=nothing)
    """What the households pay for energy, if they want a dearer schedule made good."""
    compensation_factor: Floats = field(default_factory=nothing)
    """By row: how many times over they want a dearer schedule made good."""

    def extra_cost_eur(self, schedule_kw: Floats) -> Floats:
        """How much more hourly schedules would cost the households. Their own are the cheapest, so never less."""
        extra = ((schedule_kw - self.planned_kw) * self.price_eur_per_mwh).sum(axis=1)
        return np.asarray(np.maximum(extra * (ONE_H / KWH_PER_MWH), 0.0))


@dataclass(frozen=True, eq=False)
class Enquiry(Message):
    """Asks devices for an `Offer`. Ask about the coming hour once, before the balancing gate."""

    start: int
    hours: int
    band_k: float | None = None
    """Asks houses for this band around their own plans. With None, passive devices give what their owners allow."""
    spot_errors_eur_per_mwh: Floats | None = None
    """For a band on the next market day: paths by hours of how wrong the forecast of spot prices may be."""


@dataclass(frozen=True, eq=False)
class ControlSignal(Message):
    """The power that is asked of some rows of a fleet. They may clip or refuse it, unless it is the DSO's cap."""

    rows: Ints
    """The devices' rows in their fleet."""
    power_kw: Floats
    """The power that is asked of each: in this step, or as a schedule by the steps of their offer."""
    compensation_eur: Floats = field(default_factory=nothing)
    """For the schedule of a job: what each is paid if it accepts."""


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
    customers: int


@dataclass(frozen=True, eq=False)
class BalanceReport(Message):
    """Energy taken in the step that counts in the balance of `party`. A supplier leaves it out of its forecasts."""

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


@dataclass(frozen=True, eq=False)
class BaselineReading(Message):
    """After a step: how steered devices fared against their baseline, in which nobody steers them."""

    needs_listener = False

    households: Ints
    change_kwh: Floats
    """What each took more. For a battery in reserve, by its own plan alone, before any signal or activation."""
    cost_eur: Floats = field(default_factory=nothing)
    """Its home's higher bill, with any wear and the worth of the content that it lacks."""
    import_kwh: Floats = field(default_factory=nothing)
    export_kwh: Floats = field(default_factory=nothing)
    """How much more a battery's home imported, and exported."""


@dataclass(frozen=True, eq=False)
class SteeredLoad(Message):
    """An aggregator's devices from step `start` on, with and without steering: planned, or after the step metered."""

    start: int
    load_mw: Floats
    baseline_mw: Floats


@dataclass(frozen=True, eq=False)
class Terms(Message):
    """What membership of an aggregator means from now on."""

    supplier: str
    max_shift_cost_eur_per_mwh: float | None
    """Up to what cost the members' devices offer shifts. With None, they make no offers."""
    bonus_share: float | None
    """The share of its gain that it pays out. None for an idle one, which keeps the members that it has."""
    is_closing: bool = False


@dataclass(frozen=True, eq=False)
class Roster(Message):
    """An aggregator's members from this step on."""

    rows: Ints
    rating_kw: dict[str, Floats]
    """By use: the most that their devices can take and give together, by their nameplates."""
    next_day_kw: dict[str, Floats] | None = None
    """Once a day, before its first gate: the ratings of the next day's members."""


@dataclass(frozen=True, eq=False)
class Poll(Message):
    """How many households say that they would choose an aggregator at each bonus share, as its rivals stand."""

    bonus_shares: Floats
    members: Ints


@dataclass(frozen=True)
class ImbalancePrices:
    """One step's prices in EUR/MWh for a party that took more than it bought (short), or less (long)."""

    short: float
    long: float

    @classmethod
    def under(
        cls, rule: SettlementRule, spot: float, imbalance_price: float, is_producer: bool = False
    ) -> "ImbalancePrices":
        if rule == "two_price" or (rule == "two_price_production" and is_producer):
            return cls(max(imbalance_price, spot), min(imbalance_price, spot))
        return cls(imbalance_price, imbalance_price)

    def price(self, short_mwh: float) -> float:
        return self.short if short_mwh > 0 else self.long

    def premium(self, spot: float) -> float:
        """How far from spot an imbalance in the system's direction is priced."""
        return (self.short if self.short != spot else self.long) - spot


@dataclass(frozen=True, eq=False)
class ImbalanceStatement(Message):
    """Tells a party after the step how far it was short (positive) or long, and the prices that applied."""

    short_mwh: float
    prices: ImbalancePrices
    fee_eur_per_mwh: float = 0.0
    """On the imbalance, either way."""

    def over_spot_eur_per_mwh(self, spot: float) -> tuple[float, float]:
        """What each MWh of shortness costs beyond spot, with the fee: for a party that is short, and for a long one."""
        return self.prices.short - spot + self.fee_eur_per_mwh, self.prices.long - spot - self.fee_eur_per_mwh


def at_any_price(volume_mwh: Floats) -> Floats:
    """The limits with which orders are always filled."""
    return np.where(volume_mwh > 0, PRICE_CAP_EUR_PER_MWH, PRICE_FLOOR_EUR_PER_MWH)


def joined(parts: Sequence[Flexibility], order: Ints | None = None, horizon: int = HORIZON_H) -> Flexibility:
    """One after the other, and then rearranged by `order`."""
    if len(parts) == 1 and order is None:
        return parts[0]
    rows = slice(None) if order is None else order
    return Flexibility(
        np.concatenate([np.zeros(0), *(part.power_kw for part in parts)])[rows],
        np.concatenate([np.zeros(0), *(part.cost_eur_per_mwh for part in parts)])[rows],
        np.concatenate([part.rebound for part in parts] or [np.zeros((0, horizon))])[rows],
    )


PRICE_FLOOR_EUR_PER_MWH = -500.0
PRICE_CAP_EUR_PER_MWH = 4000.0
"""An order at or beyond these two is at any price, and gets the limit of its day."""
M = TypeVar("M", bound=Message)
_LONGEST_TRACED_ARRAY = 25


class Post:
    """Hands each message at once to whoever listens for its type at the recipient's name."""

    def __init__(self, clock: Clock, trace: bool) -> None:
        self._clock = clock
        self._listeners: dict[tuple[str, type], list[tuple[str | None, Callable[[Any], None]]]] = {}
        self._trace: list[tuple[int, str, str, str, str, str]] | None = [] if trace else None
        self.overhear: Callable[[Message], None] | None = None
        """If set, it is shown every message."""

    def listen(self, name: str, kind: type[M], handler: Callable[[M], None], sender: str | None = None) -> None:
        """Call `handler` with each message of exactly this kind that is sent to that name, or only with a sender's."""
        self._listeners.setdefault((name, kind), []).append((sender, handler))

    def audience(self, sender: str, kind: type[Message]) -> list[str]:
        """Who listens for this kind of message from that very sender."""
        listening = ((name, handlers) for (name, each), handlers in self._listeners.items() if each is kind)
        return sorted(name for name, handlers in listening if sender in dict(handlers))

    def listens(self, name: str, kind: type[Message]) -> bool:
        """Whether a message of this kind can be delivered to that name."""
        return bool(self._listeners.get((name, kind)))

    def is_heard(self, name: str, kind: type[Message]) -> bool:
        """Whether anyone listens or traces. If not, a message that needs no listener need not be made."""
        return self._trace is not None or self.overhear is not None or (name, kind) in self._listeners

    def send(self, message: Message) -> None:
        kind = type(message)
        if self._trace is not None:
            content = {k: v for k, v in _plain(message).items() if k not in ("sender", "recipient")}
            when = (self._clock.step, self._clock.phase.name.lower())
            self._trace.append(
                (*when, kind.__name__, message.sender, message.recipient, json.dumps(content, default=str))
            )
        if self.overhear:
            self.overhear(message)
        handlers = self._listeners.get((message.recipient, kind), [])
        if not handlers and kind.needs_listener:
            raise LookupError(f"Nobody named '{message.recipient}' listens for a {kind.__name__}.")
        for sender, handler in handlers:
            if sender is None or sender == message.sender:
                handler(message)

    def ask(self, enquiry: Message, kind: type[M]) -> list[M]:
        """Send an enquiry, and return the answers of that kind in place of delivering them. Nobody need listen."""
        answers: list[M] = []
        address = enquiry.sender, kind
        usual, self._listeners[address] = self._listeners.get(address, []), [(None, answers.append)]
        try:
            if self.listens(enquiry.recipient, type(enquiry)):
                self.send(enquiry)
        finally:
            self._listeners[address] = usual
        return answers

    def trace(self) -> pd.DataFrame | None:
        """Every message so far, in the order sent; None unless tracing is on."""
        if self._trace is None:
            return None
        table = pd.DataFrame(self._trace, columns=["time", "phase", "message", "sender", "recipient", "content"])
        return table.assign(time=self._clock.calendar.times[table["time"].to_numpy(np.int64)])


def _plain(value: Any) -> Any:
    """A message's content as JSON's types. Long arrays are summarised, and empty fields left out."""
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {name: plain for name, part in value.items() if (plain := _plain(part)) not in ([], {}, (), "")}
    if isinstance(value, tuple):
        return [_plain(part) for part in value]
    if isinstance(value, np.ndarray) and value.size > _LONGEST_TRACED_ARRAY:
        return {"count": len(value), "sum": float(value.sum()), "min": float(value.min()), "max": float(value.max())}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
