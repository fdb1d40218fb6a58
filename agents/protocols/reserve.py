"""What batteries and an aggregator tell each other about reserve. An axis of products follows `PRODUCTS`."""

from dataclasses import dataclass

import numpy as np

from environment.clock import MarketDay
from environment.markets.capacity import Products
from environment.messages import Message
from environment.units import Floats, Ints, ratio


def most_kw(room: Floats, needs: Floats) -> Floats:
    """How much of one product fits. `room` is limits by sellers, and `needs` has the product's for each limit."""
    return np.asarray(ratio(np.maximum(room, 0.0), needs[:, None], np.inf).min(axis=0))


def fitted_kw(wanted_kw: Floats, room: Floats, needs: Floats) -> Floats:
    """As much of products by sellers as fits in limits by sellers, one product after the other."""
    held_kw = np.zeros(wanted_kw.shape)
    for product in np.flatnonzero(wanted_kw.any(axis=1)):
        held_kw[product] = np.minimum(wanted_kw[product], most_kw(room, needs[:, product]))
        room = room - needs[:, product, None] * held_kw[product]
    return held_kw


@dataclass(frozen=True, eq=False)
class ReserveCall(Message):
    """Asks the members' batteries to schedule the products whose gate closes now, for the next market day."""

    products: tuple[int, ...]
    worth_eur_per_mw: Floats
    """Products by hours: what the aggregator expects to gain by a MW. It has those of later gates too."""
    rules: Products


@dataclass(frozen=True, eq=False)
class ReserveProposal(Message):
    """The batteries' own bids."""

    rows: Ints
    households: Ints
    capacity_kw: Floats
    """Products by rows by hours."""
    cost_eur_per_mwh: Floats
    """What activated energy costs each one's owner."""


@dataclass(frozen=True, eq=False)
class ReserveDuty(Message):
    """Each battery's part of what was sold at one gate."""

    day: MarketDay
    rows: Ints
    capacity_kw: Floats
    """Products by rows by hours."""
    pooled: bool
    """Whether the others will try to cover for one that falls short."""


@dataclass(frozen=True, eq=False)
class ReserveNeeds(Message):
    """Before the step: how much of one product each battery lacks of its duty, or could hold beyond it."""

    product: int
    rows: Ints
    need_kw: Floats
    offer_kw: Floats


@dataclass(frozen=True, eq=False)
class ReserveCover(Message):
    """The part of their offers that the batteries are to hold in this step."""

    product: int
    rows: Ints
    capacity_kw: Floats


@dataclass(frozen=True, eq=False)
class ReserveActivation(Message):
    """The change of load that the TSO has called in this step, from the mFRR that the batteries hold."""

    change_kw: float


@dataclass(frozen=True, eq=False)
class ReserveReading(Message):
    """What each battery held through the step, and the energy that it gave and took for each product."""

    households: Ints
    capacity_kw: Floats
    """Products by rows, as the other two."""
    up_kwh: Floats
    down_kwh: Floats


@dataclass(frozen=True, eq=False)
class ReserveEnrolment(Message):
    """Tells the batteries that the sender sells the reserve of its members'."""


@dataclass(frozen=True, eq=False)
class ReserveCost(Message):
    """After a step: how each battery's home fared against one whose battery was left alone."""

    households: Ints
    cost_eur: Floats
    """Its higher bill and wear, and the worth of the content that it lacks."""
    import_kwh: Floats
    export_kwh: Floats
    unplanned_kwh: Floats
    """What it took more by its own plan, before any signal or activation."""
