"""A thermal or hydro plant as a seller of FCR-N."""

import numpy as np

from agents.protocols.addresses import TSO
from environment.markets.activation import ActivationShares
from environment.markets.reserve import (
    FCR_N,
    PRODUCTS,
    RESERVE,
    ReserveAward,
    ReserveBid,
    ReserveDelivery,
    ReserveEnquiry,
    ReserveTerms,
    expected_eur_per_mw,
)
from environment.model import World
from environment.time.calendar import MarketDay
from environment.time.clock import Phase
from environment.units import STEP_H, Floats


class PlantReserve:
    """To regulate both ways a plant must run at least the band, and leave as much unsold.

    Either costs it the gap between spot and its own cost. At the day-ahead gate it keeps the band in the hours
    whose expected reserve price covers that. By the evening the cost is sunk, so it sells at any price.
    """

    def __init__(self, model: World, name: str, band_mw: float) -> None:
        self.model = model
        self.name = name
        self.band_mw = band_mw
        self.held_mw = np.zeros(model.calendar.hours)
        """By hour: the band that it keeps, and once the reserve auction is held, what it has sold."""
        self._available_mwh = np.zeros(0)
        model.post.listen(name, ReserveAward, self._take_award)
        model.clock.every_day(Phase.RESERVE_BIDS, name, self._bid)

    def keep_mwh(self, day: MarketDay, available_mwh: Floats, cost_eur_per_mwh: float) -> Floats:
        """At the day-ahead gate: the band to keep in each hour."""
        (self._terms,) = self.model.post.ask(ReserveEnquiry(self.name, RESERVE), ReserveTerms)
        gap = np.abs(self.model.prices.spot(day.start, len(day)) - cost_eur_per_mwh)
        pays = expected_eur_per_mw(self._terms.fcr_n_eur_per_mw, len(day)) > gap
        self._available_mwh = available_mwh
        self.held_mw[day.hours] = np.minimum(self.band_mw, available_mwh / STEP_H / 2) * pays
        return np.asarray(self.held_mw[day.hours] * STEP_H)

    def respond_mwh(self, hour: int) -> float:
        """Physics: the net output that the frequency draws in this hour. It tells the TSO."""
        if not (held_mw := float(self.held_mw[hour])):
            return 0.0
        shares = ActivationShares.of(self.model.data, hour, self._terms.rules.fcr_d_endurance_h)
        up_mwh, down_mwh = shares.up * held_mw * STEP_H, shares.down * held_mw * STEP_H
        capacity_mw = held_mw * (np.arange(len(PRODUCTS)) == FCR_N)
        self.model.post.send(ReserveDelivery(self.name, TSO, capacity_mw, up_mwh, down_mwh))
        return up_mwh - down_mwh

    def _bid(self, day: MarketDay) -> None:
        """Under pay-as-bid it asks a little less than the price that it expects."""
        hours = np.arange(day.start, day.stop)
        sold_mwh = np.array([-self.model.positions.net_mwh(self.name, hour) for hour in hours.tolist()])
        band_mw = np.clip(np.minimum(sold_mwh, self._available_mwh - sold_mwh) / STEP_H, 0.0, self.held_mw[day.hours])
        asking_share = 0.9 if self._terms.rules.pricing == "pay_as_bid" else 0.0
        asked = asking_share * np.maximum(expected_eur_per_mw(self._terms.fcr_n_eur_per_mw, len(day)), 0.0)
        self.model.post.send(ReserveBid(self.name, RESERVE, FCR_N, hours, band_mw, asked))

    def _take_award(self, award: ReserveAward) -> None:
        self.held_mw[award.hours] = award.capacity_mw
