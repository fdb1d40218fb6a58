"""What households, aggregators and suppliers tell each other when contracts can change."""

from dataclasses import dataclass

import numpy as np

from environment.clock import Calendar
from environment.messages import Message
from environment.units import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class BonusTerms(Message):
    """The share of its gain that an aggregator pays out from now on, or that it is closing."""

    bonus_share: float
    closing: bool


@dataclass(frozen=True, eq=False)
class Poll(Message):
    """How many households say that they would choose an aggregator at each bonus share, as its rivals stand."""

    bonus_shares: Floats
    members: Ints


@dataclass(frozen=True, eq=False)
class Enrolment(Message):
    """Signs households up. Their devices offer shifts up to the given cost; with None, they make no offers."""

    rows: Ints
    supplier: str
    max_shift_cost_eur_per_mwh: float | None


@dataclass(frozen=True, eq=False)
class RatingEnquiry(Message):
    """Asks each fleet for the `Rating` of the sender's members' devices."""


@dataclass(frozen=True, eq=False)
class Rating(Message):
    """The most that the devices can take and give together, by their nameplates."""

    takes_kw: float
    gives_kw: float


@dataclass(frozen=True, eq=False)
class SteeredEnergy(Message):
    """Tells a supplier how much of the last step's load was an aggregator's doing, and will not recur."""

    energy_mwh: float


@dataclass(frozen=True, eq=False)
class Roster(Message):
    """An aggregator's members from this step on."""

    rows: Ints


@dataclass(frozen=True, eq=False)
class CustomerChange(Message):
    """Notice to a supplier, before the day-ahead gate, of how many it will serve from the next market day."""

    from_step: int
    before: int
    after: int


def closing_steps(calendar: Calendar, period_days: int | None) -> Bools:
    """The steps after which accounts are closed: each period's last, or each local month's, and the run's."""
    if period_days is None:
        return np.array([calendar.closes_month(step) for step in range(calendar.steps)])
    closes = np.zeros(calendar.steps, bool)
    closes[[day.stop - 1 for day in (*calendar.days[period_days - 1 :: period_days], calendar.days[-1])]] = True
    return closes
