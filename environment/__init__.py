"""The world that the agents share: clock, messages, ledger, markets, grid and data."""

from environment.clock import Phase
from environment.errors import InputError
from environment.messages import Award, Bid, ControlSignal, MeterReading, Offer, Settlement
from environment.settings import Settings, key

__all__ = [
    "Award",
    "Bid",
    "ControlSignal",
    "InputError",
    "MeterReading",
    "Offer",
    "Phase",
    "Settings",
    "Settlement",
    "key",
]
