"""What an aggregator decides."""

from typing import Any, ClassVar

import numpy as np

from environment.schema.settings import Settings
from environment.time.calendar import MarketDay
from environment.units import KWH_PER_MWH, STEP_H, Floats, Ints

STRATEGIES: dict[str, type["Strategy"]] = {}


class Strategy:
    """Override the steps that you need; each does nothing by default.

    `class Mine(Strategy, name="mine")` makes `strategy = "mine"` a valid setting. If it has a
    `settings_class`, `[aggregator.mine]` is checked against that and arrives as `self.settings`.
    """

    name: ClassVar[str]
    settings_class: ClassVar[type[Settings] | None] = None
    wants_offers: ClassVar[bool] = True
    """Whether the members' devices send an `Offer` before each hour."""
    keeps_own_book: ClassVar[bool] = False
    """Whether it calls `aggregator.book.earn` and pays compensation itself, in `review`."""
    follows_members: ClassVar[bool] = False
    """Whether it keeps working when members come and go, as `[enrolment]` needs. One that only uses the pool does."""

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name:
            cls.name = name
            STRATEGIES[name] = cls

    def __init__(self, aggregator: Any, settings: Any) -> None:
        self.aggregator = aggregator
        self.model = aggregator.model
        self.settings = settings

    def buy_day_ahead(self, day: MarketDay, forecast_mwh: Floats) -> Floats:
        """As a supplier, at the day-ahead gate: the MWh to buy for each hour of the day."""
        return forecast_mwh

    def bid(self, hour: int) -> None:
        """Before the hour, with the offers in `aggregator.pool`: call `aggregator.bid_balancing`."""

    def control(self, hour: int) -> None:
        """In the hour, with the TSO's answer in `aggregator.awarded_kw`: call `aggregator.signal`."""

    def review(self, hour: int) -> None:
        """After the hour, with the meters in `aggregator.pool.delivered_kw`, before the gain is shared."""

    def agreed_change_kwh(self, hour: int) -> float:
        """The metered change of load in this hour that it arranged outside the pool. It counts as steered."""
        return 0.0

    def compensation_eur(self, moved: Ints) -> Floats:
        """What is owed for the pool's devices that left their plans. By default, the cost in their offers."""
        pool = self.aggregator.pool
        change_kwh = pool.delivered_kw[moved] * STEP_H
        cost = np.where(change_kwh < 0, pool.up.cost_eur_per_mwh[moved], pool.down.cost_eur_per_mwh[moved])
        return np.asarray(np.abs(change_kwh) * cost / KWH_PER_MWH)


class Idle(Strategy, name="none"):
    """Leaves the devices alone. As a supplier it buys its forecast."""

    wants_offers = False
    follows_members = True
