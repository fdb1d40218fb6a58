"""Selling the members' batteries as frequency reserve: a service that any strategy can hold."""

import numpy as np
from pydantic import field_validator

from agents.aggregator.aggregator import Aggregator
from agents.devices.battery.battery import Batteries, BatterySettings
from agents.protocols.addresses import RETAILER, TSO
from agents.protocols.reserve import (
    ReserveCall,
    ReserveCover,
    ReserveDuty,
    ReserveNeeds,
    ReserveProposal,
    ReserveReading,
)
from environment.markets.reserve import (
    PRODUCTS,
    RESERVE,
    Product,
    ReserveAward,
    ReserveBid,
    ReserveDelivery,
    ReserveEnquiry,
    ReserveStatement,
    ReserveTerms,
    expected_eur_per_mw,
)
from environment.messaging.messages import BalanceReport
from environment.schema.settings import Settings, key
from environment.time.calendar import MarketDay
from environment.time.clock import Order, Phase
from environment.units import KWH_PER_MWH, STEP_H, Floats, ratio


class ReserveServiceSettings(Settings):
    products: tuple[Product, ...] = key(("fcr_n",), "What it sells: fcr_n, fcr_d (upward) or both.")
    pooled: bool = key(True, "Whether the batteries bid as one and cover for each other, or each stands alone.")
    safety_factor: float = key(1.0, "Share of the batteries' own bids that it bids.", "share", gt=0, le=1)
    min_price_eur_per_mw: float = key(0.0, "The least that it sells for.", "EUR/MW", ge=0)
    asking_share: float = key(0.9, "Under pay-as-bid: what it asks, over the price that it expects.", ge=0, le=10)

    @field_validator("products")
    @classmethod
    def _some_product(cls, products: tuple[Product, ...]) -> tuple[Product, ...]:
        if not products:
            raise ValueError('names no product. Give ["fcr_n"], ["fcr_d"] or both.')
        return tuple(name for name in PRODUCTS if name in products)


def pro_rata_cover_kw(need_kw: Floats, offer_kw: Floats) -> Floats:
    """The same share of every offer, and no more in all than is needed."""
    offered_kw = float(offer_kw.sum())
    return offer_kw * (min(float(need_kw.sum()) / offered_kw, 1.0) if offered_kw > 0 else 0.0)


class ReserveService:
    """Make one in a strategy's `__init__`; it then runs on the clock and the post by itself.

    It books its gain in `aggregator.book`. Its energy stays out of `aggregator.pool`, and out of the
    aggregator's imbalance, so the strategy's other services need not know of it.
    """

    def __init__(self, aggregator: Aggregator, settings: ReserveServiceSettings) -> None:
        self.aggregator = aggregator
        self.model = model = aggregator.model
        self.name = name = aggregator.name
        self.settings = settings
        self.products = tuple(PRODUCTS.index(product) for product in settings.products)
        self.min_price_eur_per_mw: float | Floats = settings.min_price_eur_per_mw
        """A strategy may raise it to what a MW would earn elsewhere: one number, or products by tomorrow's hours.

        It is read first in the phase `SCHEDULES`: set it there with `Order.EARLY`, or before.
        """
        self.gain_eur = 0.0
        """All that reserve has earned so far, before the bonus."""
        self.sold_kw = np.zeros((len(PRODUCTS), model.calendar.hours))
        """Products by the hours of the run."""
        self._proposal: ReserveProposal | None = None
        model.hourly.declare(*(f"{p}_{what}_kw" for p in settings.products for what in ("need", "spare")))
        model.post.listen(name, ReserveTerms, self._take_terms)
        model.post.listen(name, ReserveProposal, self._take_proposal)
        model.post.listen(name, ReserveAward, self._take_award)
        model.post.listen(name, ReserveNeeds, self._cover)
        model.post.listen(name, ReserveReading, self._report_delivery)
        model.post.listen(name, ReserveStatement, self._reckon)
        model.clock.every_day(Phase.SCHEDULES, name, self._call)
        model.clock.every_day(Phase.RESERVE_BIDS, name, self._bid)
        model.clock.every_day(Phase.RESERVE_RESULTS, name, self._hand_out, Order.LATE)

    def proposed_kw(self, day: MarketDay) -> Floats:
        """Between the batteries' schedules and the auction: what they propose for each hour, over both products."""
        return np.asarray(self._proposal.capacity_kw.sum(axis=(0, 1))) if self._proposal else np.zeros(len(day))

    def _take_terms(self, terms: ReserveTerms) -> None:
        self._terms = terms

    def _take_proposal(self, proposal: ReserveProposal) -> None:
        self._proposal = proposal

    def _call(self, day: MarketDay) -> None:
        self._proposal = None
        self.model.post.send(ReserveEnquiry(self.name, RESERVE))
        terms, fleet = self._terms, self.aggregator.households.devices.get(BatterySettings.table)
        price = np.array([expected_eur_per_mw(p, len(day)) for p in (terms.fcr_n_eur_per_mw, terms.fcr_d_eur_per_mw)])
        self._asked_eur_per_mw = np.zeros_like(price) + self.min_price_eur_per_mw
        if terms.rules.pricing == "pay_as_bid":
            price *= self.settings.asking_share
            self._asked_eur_per_mw = np.maximum(self._asked_eur_per_mw, price)
        if isinstance(fleet, Batteries) and fleet.controller:
            worth = self.settings.safety_factor * (price - self.min_price_eur_per_mw)
            self.model.post.send(
                ReserveCall(self.name, fleet.name, self.products, worth, terms.rules.fcr_d_endurance_h)
            )

    def _bid(self, day: MarketDay) -> None:
        """The safety factor applies to the pooled bid, or to each lone one (eq. 13)."""
        if self._proposal is None:
            if day.number == 0:
                self.model.notices.append(
                    f"{self.name} has no battery to sell reserve from. "
                    "Enrol households whose battery has the behaviour peak_and_reserve or co_optimised."
                )
            return
        own_kw = self._proposal.capacity_kw
        orders_kw = self.settings.safety_factor * (
            own_kw.sum(axis=1, keepdims=True) if self.settings.pooled else own_kw
        )
        self._awarded_kw = np.zeros_like(orders_kw)
        hours = np.tile(np.arange(len(day)), orders_kw.shape[1])
        for product in self.products:
            capacity_mw, price = orders_kw[product].ravel() / KWH_PER_MWH, self._asked_eur_per_mw[product, hours]
            self.model.post.send(ReserveBid(self.name, RESERVE, product, day.start + hours, capacity_mw, price))

    def _take_award(self, award: ReserveAward) -> None:
        self._awarded_kw[award.product] = award.capacity_mw.reshape(self._awarded_kw.shape[1:]) * KWH_PER_MWH
        np.add.at(self.sold_kw[award.product], award.hours, award.capacity_mw * KWH_PER_MWH)

    def _hand_out(self, day: MarketDay) -> None:
        if proposal := self._proposal:
            duty_kw, own_kw, pooled = self._awarded_kw, proposal.capacity_kw, self.settings.pooled
            if pooled:
                duty_kw = own_kw * ratio(duty_kw, own_kw.sum(axis=1, keepdims=True))
            if not duty_kw.any() and own_kw.any() and day.number == 0:
                self.model.notices.append(
                    f"None of {self.name}'s reserve bids for the first day was accepted. The largest pooled one "
                    f"would be {own_kw.sum(axis=1).max() * self.settings.safety_factor:.3g} kW, and "
                    f"markets.reserve.minimum_bid_mw is {self._terms.rules.minimum_bid_mw:g}."
                )
            self.model.post.send(ReserveDuty(self.name, proposal.sender, day, proposal.rows, duty_kw, pooled))

    def _cover(self, needs: ReserveNeeds) -> None:
        if needs.product not in self.products:
            return
        cover_kw = pro_rata_cover_kw(needs.need_kw, needs.offer_kw) * self.settings.pooled
        if cover_kw.any():
            self.model.post.send(ReserveCover(self.name, needs.sender, needs.product, needs.rows, cover_kw))
        self.model.hourly.add(f"{PRODUCTS[needs.product]}_need_kw", needs.need_kw.sum())
        self.model.hourly.add(f"{PRODUCTS[needs.product]}_spare_kw", (needs.offer_kw - cover_kw).sum())

    def _report_delivery(self, reading: ReserveReading) -> None:
        up_mwh, down_mwh = (float(energy_kwh.sum()) / KWH_PER_MWH for energy_kwh in (reading.up_kwh, reading.down_kwh))
        self._reading, self._taken_mwh = reading, down_mwh - up_mwh
        capacity_mw = reading.capacity_kw.sum(axis=1) / KWH_PER_MWH
        self.model.post.send(ReserveDelivery(self.name, TSO, capacity_mw, up_mwh, down_mwh))
        if self._taken_mwh and not self.aggregator.is_supplier:
            self.model.post.send(BalanceReport(self.name, TSO, self.name, self._taken_mwh))
            self.model.post.send(BalanceReport(self.name, TSO, RETAILER, -self._taken_mwh))

    def _reckon(self, statement: ReserveStatement) -> None:
        """The bonus goes by the capacity that each held. Energy that the members took is worth spot to a supplier."""
        aggregator, spot = self.aggregator, self.model.prices.spot_at(self.model.hour)
        gain_eur = statement.capacity_eur + statement.penalty_eur + statement.energy_eur
        if aggregator.pays_for_energy:
            gain_eur += self._taken_mwh * spot
            if not aggregator.is_supplier:
                self.model.ledger.trade(RETAILER, self.name, "retailer_compensation", self._taken_mwh, spot)
        aggregator.supplier.learn_without(self._taken_mwh)
        self.gain_eur += gain_eur
        aggregator.book.earn(gain_eur, self._reading.households, self._reading.capacity_kw.sum(axis=0) * STEP_H)
