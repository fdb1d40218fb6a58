"""What a service sees of its aggregator: the pool, the book, and the means to bid and to signal."""

from collections import defaultdict

import numpy as np

from agents.aggregator.book import GainBook
from agents.aggregator.other_customers import OtherCustomers
from agents.aggregator.pool import SIGNS, Pool, in_merit_order
from agents.aggregator.terms import AggregatorTerms
from agents.protocols.addresses import RETAILER, TSO
from agents.protocols.contracts import Contracts
from agents.protocols.imbalance import ImbalanceStatement
from agents.protocols.membership import SteeredEnergy
from agents.retailer.retailer import Retailer
from environment.knowledge.daily_profile import DailyProfile
from environment.markets.balancing import BALANCING, BalancingSettings
from environment.markets.intraday import IntradayMarket
from environment.messaging.messages import Award, BalanceReport, Bid, ControlSignal, Offer
from environment.model import Actor, World
from environment.units import KWH_PER_MWH, STEP_H, Floats, Ints


class Desk(Actor):
    """Power is counted as load throughout: up-regulation is a negative change."""

    statement: ImbalanceStatement
    """The TSO's statement of the hour that was last settled."""

    def __init__(
        self,
        model: World,
        name: str,
        settings: AggregatorTerms,
        contracts: Contracts,
        market_rules: BalancingSettings,
        intraday_market: IntradayMarket | None,
    ) -> None:
        super().__init__(model, name)
        self.settings = settings
        self.contracts = contracts
        self.market_rules = market_rules
        self.intraday_market = intraday_market
        self.is_supplier = settings.role == "retailer"
        self.supplier: Retailer | None = None
        """If it is its members' supplier: its retail arm, which shares its name and its position."""
        tolerance = market_rules.price_tolerance_eur_per_mwh
        self.other_customers = OtherCustomers(model, name, settings.other_customers, tolerance)
        self.book = GainBook(model, name, len(contracts.fixed), market_rules.settlement)
        self._bears_spot = (
            contracts.fixed if self.is_supplier else np.full_like(contracts.fixed, not self.pays_for_energy)
        )
        self._acting = ""
        """The service whose step is running. Claims and bids are made in its name."""
        self._is_shared = False
        """Whether several services draw on the pool."""
        self._open_hour([])
        self._forget_other_load()
        model.post.listen(name, Award, self._take_award)

    @property
    def pays_for_energy(self) -> bool:
        """Whether a kWh that its members do not take costs it the spot price, in lost sales or in compensation."""
        return self.is_supplier or self.settings.compensates_retailer

    @property
    def minimum_bid_kw(self) -> float:
        """Of the balancing market."""
        return self.market_rules.minimum_bid_mw * KWH_PER_MWH

    @property
    def awarded_kw(self) -> float:
        """The change of load that the TSO has bought for this hour. In a service's step, from that service."""
        return self._awarded_kw[self._acting] if self._acting else sum(self._awarded_kw.values())

    def bid_balancing(self, change_kw: Floats, price_eur_per_mwh: Floats) -> None:
        """Offer the TSO changes of load for the coming hour: sell less load (negative), or buy more (positive).

        Beside other services, the orders are cut to what is still free in the pool, and that is held for them.
        """
        change_kw, hours = np.array(change_kw, np.float64), np.full(len(change_kw), self.model.hour)
        for sign in SIGNS if self._is_shared else ():
            if wanted_kw := float(np.maximum(sign * change_kw, 0.0).sum()):
                free_kw = self.pool.free_kw(sign)
                covered = float(free_kw.sum()) / wanted_kw
                change_kw[sign * change_kw > 0] *= 1.0 if covered > 1 - 1e-6 else covered
                self.pool.hold(self._acting, sign, free_kw / max(covered, 1.0))
        if len(change_kw):
            self._bidders.append(self._acting)
        volume_mwh = change_kw * STEP_H / KWH_PER_MWH
        self.model.post.send(Bid(self.name, BALANCING, hours, volume_mwh, np.asarray(price_eur_per_mwh, np.float64)))

    def signal(self, change_kw: Floats, purpose: str = "") -> None:
        """Ask each device of the pool to leave its plan by this much more, as far as no other service has claimed it.

        Where there are several services, the hourly table counts it under the purpose, or the service's name.
        """
        pool = self.pool
        if not np.isfinite(change_kw).all():
            raise ValueError(f"{self._acting or self.name} asked for a change that is not a number.")
        change_kw = pool.claim(self._acting, change_kw)
        if self._is_shared:
            self.model.hourly.add(f"signalled_{purpose or self._acting or 'caller'}_kwh", change_kw.sum() * STEP_H)
        for offer in pool.offers:
            own = pool.fleets[offer.sender]
            if len(asked := np.flatnonzero(change_kw[own])):
                power_kw = offer.planned_kw[asked] + pool.asked_kw[own][asked]
                self.model.post.send(ControlSignal(self.name, offer.sender, offer.rows[asked], power_kw))

    def rebound_against_kw(self, sign: float) -> float:
        """The rebound in this hour's plans that would cancel a move to take less (-1) or more, and is nobody's trade.

        It must be held back before such a move is a change from what would have happened, so it cannot be sold.
        """
        return max(-sign * (float(self.book.rebound_mwh[0]) * KWH_PER_MWH / STEP_H + self._rebound_met_kw), 0.0)

    def count_bought_rebound(self, power_kw: float) -> None:
        """Before the bids: so much of this hour's rebound has been bought."""
        self._rebound_met_kw -= power_kw

    def deliver_sale(self, sign: float, sold_kw: float, merit: Floats) -> float:
        """Signal what was sold on top of the rebound against it, from the free offers of the lowest finite merit.

        Returns how much of the sale it could not ask for.
        """
        rebound_kw, free_kw = self.rebound_against_kw(sign), self.pool.free_kw(sign) * np.isfinite(merit)
        asked_kw = in_merit_order(free_kw, merit, sold_kw + rebound_kw)
        self.signal(sign * asked_kw)
        held_kw = min(rebound_kw, float(asked_kw.sum()))
        self._rebound_met_kw += sign * held_kw
        self._held_back_kw += sign * held_kw
        self.model.hourly.add("rebound_held_kwh", sign * held_kw * STEP_H)
        return sold_kw + held_kw - float(asked_kw.sum())

    def position_kw(self, hour: int) -> float:
        """What it has bought for an hour on all markets, net."""
        return self.model.positions.net_mwh(self.name, hour) * KWH_PER_MWH / STEP_H

    def expected_imbalance_kw(self) -> float:
        """How far it expects to be short in this hour, after the signals sent so far.

        The devices are taken at their word. The rest of the load is expected to change as it did a day ago.
        """
        hour, asked_kw = self.model.hour, float(self.pool.asked_kw.sum())
        if not self.is_supplier:
            return asked_kw - self.position_kw(hour)
        if self._other_load_mwh is None:
            return asked_kw - sum(self._awarded_kw.values())
        other_mwh = self._other_load_mwh + float(self._other_change_mwh.usual(hour)[0])
        return other_mwh * KWH_PER_MWH / STEP_H + float(self.pool.planned_kw.sum()) + asked_kw - self.position_kw(hour)

    def count_trade(self, purchase_mwh: float, premium_eur: float) -> None:
        """Tell the book of a trade for this hour outside the balancing market, and what it earned over spot."""
        self.book.count_trade(purchase_mwh, premium_eur)

    def pay_households(self, item: str, households: Ints, energy_kwh: Floats, amount_eur: Floats) -> None:
        """Credit households outside the book."""
        self.book.credit(item, households, energy_kwh, amount_eur)

    def answer_for(self, energy_mwh: float) -> None:
        """Before the hour is settled: own up to load that it has added. It then leaves the retailer's balance."""
        self._answered_mwh.append(energy_mwh)
        if energy_mwh and not self.is_supplier:
            self.model.post.send(BalanceReport(self.name, TSO, self.name, energy_mwh))
            self.model.post.send(BalanceReport(self.name, TSO, RETAILER, -energy_mwh))

    def tell_supplier(self, steered_mwh: float) -> None:
        """After the hour: take this out of the load that its members' supplier learns from."""
        self.model.post.send(SteeredEnergy(self.name, self.name if self.is_supplier else RETAILER, steered_mwh))

    def _open_hour(self, offers: list[Offer]) -> None:
        self.pool = Pool(offers, self._bears_spot, bears_rebound=self.is_supplier)
        self._awarded_kw: defaultdict[str, float] = defaultdict(float)
        self._bidders: list[str] = []
        self._answered_mwh: list[float] = []
        self._rebound_met_kw = self._held_back_kw = 0.0

    def _take_award(self, award: Award) -> None:
        """Each bid is answered by one award, in the same order."""
        if award.sender == BALANCING:
            bidder, volume_mwh = self._bidders.pop(0) if self._bidders else self._acting, float(award.volume_mwh.sum())
            self._awarded_kw[bidder] += volume_mwh * KWH_PER_MWH / STEP_H
            premium = self.model.prices.spot_at(self.model.hour) - award.price_eur_per_mwh
            self.book.count_trade(volume_mwh, float((award.volume_mwh * premium).sum()))

    def _forget_other_load(self) -> None:
        self._other_load_mwh: float | None = None
        """What its customers took in the last hour, besides the pool's devices."""
        self._other_change_mwh = DailyProfile(np.arange(self.model.calendar.hours) % 24, 1, days=1)

    def _learn_other_load(self, hour: int, load_mwh: float) -> None:
        if self._other_load_mwh is not None:
            self._other_change_mwh.add(hour, load_mwh - self._other_load_mwh)
        self._other_load_mwh = load_mwh
