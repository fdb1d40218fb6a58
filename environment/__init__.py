"""The world that the agents share: clock, messages, ledger, markets, grid and data."""

from functools import partial
from typing import TYPE_CHECKING

from environment.lazy import on_first_use

__all__ = ["Award", "Bid", "ControlSignal", "InputError", "MeterReading", "Offer", "Phase", "Settings", "Settlement"]
__all__ += ["Market", "Order", "Varying", "key", "varying"]

if TYPE_CHECKING:
    from environment.clock import Order, Phase
    from environment.markets.market import Market
    from environment.messages import Award, Bid, ControlSignal, MeterReading, Offer, Settlement
    from environment.schema.distributions import Varying, varying
    from environment.schema.errors import InputError
    from environment.schema.settings import Settings, key
else:
    _HOMES = dict.fromkeys(__all__, "messages") | {
        "InputError": "schema.errors",
        "Market": "markets.market",
        "Order": "clock",
        "Phase": "clock",
        "Settings": "schema.settings",
        "Varying": "schema.distributions",
        "varying": "schema.distributions",
        "key": "schema.settings",
    }
    __getattr__ = partial(on_first_use, __name__, _HOMES)
