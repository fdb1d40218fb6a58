"""The messages with which a household and its aggregator agree to move a schedule.

Tables are devices by the hours from the one under way.
"""

from dataclasses import dataclass

import numpy as np

from agents.protocols.jobs import Jobs
from environment.messaging.messages import Message
from environment.units import KWH_PER_MWH, STEP_H, Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class ScheduleNotice(Message):
    """The schedules that some households have chosen for their new jobs, and the terms for moving them."""

    households: Ints
    jobs: Jobs
    schedule_kw: Floats
    price_eur_per_mwh: Floats
    """What the households pay for energy."""
    compensation_factor: Floats

    def extra_cost_eur(self, other_kw: Floats) -> Floats:
        """How much more other schedules would cost the households. Their own are the cheapest, so never less."""
        extra = ((other_kw - self.schedule_kw) * self.price_eur_per_mwh).sum(axis=1)
        return np.asarray(np.maximum(extra * (STEP_H / KWH_PER_MWH), 0.0))


@dataclass(frozen=True, eq=False)
class ShiftOffer(Message):
    """Answers a notice in the same hour, job by job. Where no shift is `wanted`, the rest is to be ignored."""

    wanted: Bools
    schedule_kw: Floats
    compensation_eur: Floats


@dataclass(frozen=True, eq=False)
class ShiftAnswer(Message):
    accepted: Bools


@dataclass(frozen=True, eq=False)
class ShiftReading(Message):
    """What the meters of devices under an agreed shift showed in the hour, less their original schedules."""

    households: Ints
    change_kwh: Floats


def compensation_factor(shifts: Floats, possible_shifts: Floats | float) -> Floats:
    """Grows from 1 to 2 with the shifts so far, the one in question included, as the owner tires of them."""
    return np.asarray(1 + shifts / np.maximum(possible_shifts, np.maximum(shifts, 1)))
