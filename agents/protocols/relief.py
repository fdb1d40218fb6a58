"""What the DSO and an aggregator tell each other about relief. Arrays have one number a feeder, or a network's bus."""

from dataclasses import dataclass

from environment.clock import MarketDay
from environment.messages import Message
from environment.units import Floats, Ints


@dataclass(frozen=True, eq=False)
class ReliefApplication(Message):
    """An aggregator asks to sell relief."""


@dataclass(frozen=True, eq=False)
class ReliefTerms(Message):
    contract: str
    price_eur_per_mwh: float
    penalty_eur_per_mwh: float
    feeders: int
    feeder_of_household: Ints


@dataclass(frozen=True, eq=False)
class ReliefOrder(Message):
    """From the DSO, the relief that it wants on a day. In answer, what the aggregator commits to."""

    day: MarketDay
    power_kw: Floats


@dataclass(frozen=True, eq=False)
class ReliefBaseline(Message):
    """Before the step: what the aggregator's devices would take had they never given relief."""

    power_kw: Floats
    offered_kw: Floats
    """How far under that they can go."""
    rebound_kw: Floats
    """What they plan to take on top of it, and can wait with."""
    firm_kw: Floats
    """The rest of that rebound, which cannot wait."""


@dataclass(frozen=True, eq=False)
class ReliefCall(Message):
    """How far under the baseline the devices must stay in this step, and the most that the feeder has room for."""

    relief_kw: Floats
    room_kw: Floats


@dataclass(frozen=True, eq=False)
class ReliefReading(Message):
    """What the devices took, and the cut that was sold to others and so is no relief."""

    power_kw: Floats
    sold_elsewhere_kw: Floats


@dataclass(frozen=True, eq=False)
class ReliefStatement(Message):
    """The step's payments less its penalty."""

    amount_eur: float
