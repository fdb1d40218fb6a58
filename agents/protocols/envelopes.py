"""Flexibility over several hours: devices tell an aggregator their `Envelope`, and a `Schedule` answers it.

Tables are rows by hours. A row is a device, or several that are steered as one.
"""

from dataclasses import dataclass, field
from typing import Generic, Self, TypeVar

import numpy as np
from scipy.linalg import toeplitz

from agents.protocols.jobs import Jobs
from environment.messages import Frozen, Message
from environment.units import KWH_PER_MWH, ONE_H, Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class HeatStore(Frozen):
    """Many houses as one, by hour. Temperatures count from those that the houses would have if nobody steered."""

    most_kw: Floats
    kw_per_k: Floats
    """The electric power that lifts every house's air by one degree within the hour."""
    carry: Floats
    """The hour's transfer air to air, mass to air, air to mass and mass to mass, and the mass's rise for each
    degree that heating gives the air."""
    least_k: Floats
    most_k: Floats
    start_k: Floats
    """Of the air and of the mass, as the first hour begins."""

    def response(self) -> tuple[Floats, Floats]:
        """For air and mass at the end of each hour: what is left of `start_k`, and the rise for a kW in each hour."""
        transfer = self.carry[:4].reshape(2, 2)
        powers = np.array([np.linalg.matrix_power(transfer, hours) for hours in range(len(self.most_kw) + 1)])
        left_k, pulse_k = powers[1:] @ self.start_k, powers[:-1] @ (1.0, self.carry[4])
        return left_k.T, np.array([np.tril(toeplitz(path)) for path in pulse_k.T]) / self.kw_per_k


B = TypeVar("B", bound=Jobs | HeatStore | None)


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class EnvelopeRequest(Message):
    """Asks the sender's members for their envelopes. Ask about the coming hour once, before the balancing gate."""

    start: int
    hours: int
    band_k: float | None = None
    """Asks houses for this band around their own plans. With None, passive devices give what their owners allow."""
    spot_errors_eur_per_mwh: Floats | None = None
    """For a band on the next market day: paths by hours of how wrong the forecast of spot prices may be."""


@dataclass(frozen=True, eq=False)
class Envelope(Message, Generic[B]):
    """What some devices plan, and how far that can be changed. Those with a new job send it unasked."""

    households: Ints
    bounds: B
    """On power and energy."""
    schedule_kw: Floats
    price_eur_per_mwh: Floats = field(default_factory=_nothing)
    """What the households pay for energy, if they want a dearer schedule made good."""
    compensation_factor: Floats = field(default_factory=_nothing)
    """By row: how many times over they want that."""
    unsteered_kw: Floats = field(default_factory=_nothing)
    """The load had nobody ever steered. If spot errors were given, it has a row for each path."""
    declared_kw: Floats = field(default_factory=_nothing)
    """For a band on a market day: the devices' part of the standard profile that their supplier was given."""

    @property
    def jobs(self) -> B:
        """The bounds, by the name that suits appliances and cars."""
        return self.bounds

    def extra_cost_eur(self, other_kw: Floats) -> Floats:
        """How much more other schedules would cost the households. Their own are the cheapest, so never less."""
        extra = ((other_kw - self.schedule_kw) * self.price_eur_per_mwh).sum(axis=1)
        return np.asarray(np.maximum(extra * (ONE_H / KWH_PER_MWH), 0.0))


@dataclass(frozen=True, eq=False)
class Schedule(Message):
    """Answers an envelope in the same hour, row by row. Where no change is `wanted`, the rest is to be ignored."""

    wanted: Bools
    schedule_kw: Floats
    compensation_eur: Floats

    @classmethod
    def as_one(cls, envelope: Envelope[HeatStore], total_kw: Floats) -> Self:
        """For all the envelope's houses together, unpaid."""
        return cls(envelope.recipient, envelope.sender, np.ones(1, bool), total_kw[None], np.zeros(1))


@dataclass(frozen=True, eq=False)
class ShiftAnswer(Message):
    """Whose owners have accepted a paid schedule."""

    accepted: Bools


@dataclass(frozen=True, eq=False)
class ShiftReading(Message):
    """What the meters of devices under a schedule showed in the hour, less their load had nobody steered."""

    households: Ints
    change_kwh: Floats
    extra_cost_eur: Floats = field(default_factory=_nothing)
    """For a band: what that has cost each household."""


def compensation_factor(shifts: Floats, possible_shifts: Floats | float) -> Floats:
    """Grows from 1 to 2 with the shifts so far, the one in question included, as the owner tires of them."""
    return np.asarray(1 + shifts / np.maximum(possible_shifts, np.maximum(shifts, 1)))
