"""What dispatched batteries tell the aggregator that bids them as one store."""

from dataclasses import dataclass

from environment.messaging.messages import Message
from environment.units import Floats, Ints


@dataclass(frozen=True, eq=False)
class StorageEnquiry(Message):
    """An aggregator asks for the `StorageReport` of its members' dispatched batteries."""


@dataclass(frozen=True, eq=False)
class StorageReport(Message):
    """Capacity and content are counted from the lowest state of charge."""

    rows: Ints
    power_kw: Floats
    capacity_kwh: Floats
    content_kwh: Floats
    efficiency: Floats
    charge_cost_eur_per_mwh: Floats
    """What the owner expects to pay beside spot: wear, fees and taxes."""
    discharge_cost_eur_per_mwh: Floats
