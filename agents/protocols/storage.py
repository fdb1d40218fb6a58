"""What dispatched batteries tell the aggregator that bids them as one store, and the losses that both reckon with."""

from dataclasses import dataclass

import numpy as np

from environment.messages import Message
from environment.units import Floats, Ints


@dataclass(frozen=True, eq=False)
class StorageEnquiry(Message):
    """An aggregator asks for the `StorageReport` of its members' dispatched batteries."""


@dataclass(frozen=True, eq=False)
class StorageReport(Message):
    """Capacity and content are counted from the lowest state of charge."""

    households: Ints
    power_kw: Floats
    capacity_kwh: Floats
    content_kwh: Floats
    efficiency: Floats
    charge_cost_eur_per_mwh: Floats
    """What the owner expects to pay beside spot: wear, fees and taxes."""
    discharge_cost_eur_per_mwh: Floats


def stored_change_kwh(charge_kw: Floats, discharge_kw: Floats, efficiency: Floats, step_h: float) -> Floats:
    """The efficiency applies once on the way in and once on the way out."""
    return (charge_kw * efficiency - discharge_kw / efficiency) * step_h


def power_for_change_kw(change_kwh: Floats, efficiency: Floats, step_h: float) -> Floats:
    """The power at the terminals that changes the content by this much, flowing one way only."""
    return np.where(change_kwh > 0, change_kwh / efficiency, change_kwh * efficiency) / step_h
