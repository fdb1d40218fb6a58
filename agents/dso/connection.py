"""The DSO's side of the conditional connection."""

import numpy as np

from agents.protocols.connections import ConnectionSettings, HomeLoads, LoadEnquiry, PowerCap
from environment.clock import Order, Phase
from environment.grid.feeders import Feeders
from environment.messages import DSO, HOUSEHOLDS, Bill
from environment.model import World
from environment.units import ratio


class ConditionalConnection:
    """Caps by live measurements, which is control and not a forecast. It is taken to act at once and never to fail."""

    def __init__(self, model: World, settings: ConnectionSettings, feeders: Feeders) -> None:
        self.model, self.settings, self.feeders = model, settings, feeders
        model.clock.every_step(Phase.CONTROL, DSO, self._cap, Order.LAST)
        model.clock.every_step(Phase.SETTLEMENT, DSO, self._give_discount)

    def _cap(self, step: int) -> None:
        (loads,) = self.model.post.ask(LoadEnquiry(DSO, HOUSEHOLDS), HomeLoads)
        self._has_agreed, feeders, shares = loads.has_agreed, self.feeders, []
        for sign, by_home_kw in ((1.0, loads.import_kw), (-1.0, loads.export_kw)):
            load_kw, available_kw = feeders.by_zone(loads.power_kw), feeders.by_zone(by_home_kw)
            cuts_kw = feeders.cuts_kw(load_kw, available_kw, self.settings.target_loading, sign)
            shares.append(ratio(cuts_kw, available_kw)[feeders.zone_of_household])
        if np.any(shares):
            self.model.post.send(PowerCap(DSO, HOUSEHOLDS, *shares))

    def _give_discount(self, step: int) -> None:
        """As a negative fee, so that it lowers the VAT too."""
        if self.model.calendar.closes_month(step) and len(rows := np.flatnonzero(self._has_agreed)):
            fee_eur = -self.settings.discount_eur_per_month * self.model.calendar.share_of_month(step)
            amounts_eur = np.full(len(rows), fee_eur)
            self.model.post.send(Bill(DSO, HOUSEHOLDS, "connection_discount", rows, np.zeros(len(rows)), amounts_eur))
