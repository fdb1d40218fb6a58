"""The day-ahead market."""

import math

import numpy as np

from environment.accounts.ledger import REST_OF_SYSTEM
from environment.markets.auction import Outside
from environment.markets.order_book import OrderBook, StorageSchedule
from environment.markets.storage_orders import StorageBid, residual_supply, schedules_mwh
from environment.model import World
from environment.schema.settings import Settings, key
from environment.time.calendar import MarketDay
from environment.time.clock import Phase
from environment.units import KWH_PER_MWH, STEP_H, Floats

DAY_AHEAD = "day_ahead"
PRICE_FLOOR_EUR_PER_MWH = -500.0
PRICE_CAP_EUR_PER_MWH = 4000.0


class DayAheadSettings(Settings):
    slope_eur_per_mwh_per_mw: float = key(
        0.0, "Rise of the price for each MW that the model buys, net. At 0 it takes prices.", "EUR/MWh per MW", ge=0
    )
    cable_limit_mw: float | None = key(None, "Most exchange with the rest of the system. None if left out.", "MW", ge=0)


class DayAheadMarket:
    """Gate at 12:00 CET, results at 13:00 CET, payment after each hour of delivery."""

    def __init__(self, model: World, settings: DayAheadSettings) -> None:
        self.model = model
        self.settings = settings
        self._book = OrderBook(model, DAY_AHEAD)
        self._purchases_mwh: dict[str, Floats] = {}
        self._stores: list[StorageBid] = []
        model.hourly.declare("day_ahead_kwh")
        model.post.listen(DAY_AHEAD, StorageBid, self._take_store)
        model.clock.every_day(Phase.DAY_AHEAD_RESULTS, DAY_AHEAD, self._hold_auction)
        model.clock.every_hour(Phase.SETTLEMENT, DAY_AHEAD, self._settle)

    def _hold_auction(self, day: MarketDay) -> None:
        cable = math.inf if self.settings.cable_limit_mw is None else self.settings.cable_limit_mw
        historical = self.model.data["spot_price"].values[day.hours]
        outsides = [Outside(float(price), self.settings.slope_eur_per_mwh_per_mw, cable, cable) for price in historical]
        if self._stores:
            self._schedule_stores(day, outsides)
        prices, purchases = self._book.clear(day.start, outsides)
        for party, volumes in purchases.items():
            self._purchases_mwh.setdefault(party, np.zeros(self.model.calendar.hours))[day.hours] = volumes
        self.model.prices.publish_spot(day, prices)

    def _take_store(self, store: StorageBid) -> None:
        self._stores.append(store)

    def _schedule_stores(self, day: MarketDay, outsides: list[Outside]) -> None:
        """Turn the storage orders into hourly orders at any price."""
        stores, self._stores = sorted(self._stores, key=lambda store: store.sender), []
        hours, reach_mwh = np.arange(day.start, day.stop), sum(store.power_mw for store in stores) * STEP_H
        supply = [
            residual_supply(*self._book.orders(hour), outside, reach_mwh)
            for hour, outside in enumerate(outsides, day.start)
        ]
        for store, volume_mwh in zip(stores, schedules_mwh(stores, supply), strict=True):
            any_price = np.where(volume_mwh > 0, PRICE_CAP_EUR_PER_MWH, PRICE_FLOOR_EUR_PER_MWH)
            # A hair less, or rounding could tip a volume that ends at a step of the supply curve onto the next.
            self.model.post.send(StorageSchedule(store.sender, DAY_AHEAD, hours, volume_mwh * (1 - 1e-8), any_price))

    def _settle(self, hour: int) -> None:
        price = self.model.prices.spot_at(hour)
        self.model.hourly.add("spot_price_eur_per_mwh", price)
        for party, volumes in self._purchases_mwh.items():
            self.model.ledger.trade(party, REST_OF_SYSTEM, DAY_AHEAD, volumes[hour], price)
            self.model.hourly.add("day_ahead_kwh", volumes[hour] * KWH_PER_MWH)
