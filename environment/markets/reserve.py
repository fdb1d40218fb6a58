"""The market for frequency containment reserve."""

from environment.settings import Settings, key


class ReserveSettings(Settings):
    minimum_bid_mw: float = key(0.1, "Smaller bids are turned away.", "MW", ge=0)
