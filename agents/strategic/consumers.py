"""Large consumers that set quantities and choose their route to the market, and their cooperative."""

import math
from collections.abc import Mapping

import numpy as np

from agents.large_consumer import LargeConsumer, LargeConsumerSettings, ReductionCost, Route
from agents.strategic.players import Mandate, Player, ReducingAggregator, Session
from agents.strategic.settings import CooperativeSettings, StrategicSettings
from environment.ledger import REST_OF_SYSTEM
from environment.markets.day_ahead import DAY_AHEAD
from environment.markets.intraday import INTRADAY
from environment.messages import Award, Bid, at_any_price
from environment.model import Actor, World
from environment.units import KWH_PER_MWH, ONE_H, Floats, ratio

COOPERATIVE = "cooperative"
_NEWTON_STEPS = 60


def member_sale(
    cost: ReductionCost, price: float, slope: float, fixed_eur: float, others_mwh: float
) -> tuple[float, float]:
    """A member's best sale and its profit, when it bears `fixed_eur` in proportion to its share of all sales.

    Marginal profit is concave in the sale, so Newton's method from the sale without a fixed cost falls to the
    only local maximum. That competes with selling nothing.
    """
    margin, rise = price - cost.first_eur_per_mwh, cost.slope_eur_per_mwh2 + 2 * slope
    sale_mwh = margin / rise
    for _ in range(_NEWTON_STEPS):
        if sale_mwh <= 0 or not others_mwh:
            break
        burden = fixed_eur * others_mwh / (sale_mwh + others_mwh) ** 2
        if (bend := rise - 2 * burden / (sale_mwh + others_mwh)) <= 0:
            return 0.0, 0.0
        step_mwh = (rise * sale_mwh + burden - margin) / bend
        sale_mwh -= step_mwh
        if step_mwh < 1e-13:
            break
    if (sale_mwh := min(sale_mwh, cost.most_mwh)) <= 0:
        return 0.0, 0.0
    profit_eur = (margin - rise * sale_mwh / 2 - fixed_eur / (sale_mwh + others_mwh)) * sale_mwh
    return (sale_mwh, profit_eur) if profit_eur > 0 else (0.0, 0.0)


class Cooperative(Actor):
    """Passes on its members' quantities and keeps no profit. An hour without sales costs it nothing."""

    def __init__(self, model: World, settings: CooperativeSettings, fee_eur_per_mwh: float) -> None:
        super().__init__(model, COOPERATIVE)
        self.settings = settings
        self.sale_mwh: Floats = np.zeros(1)
        """The members' sum in the last bid."""
        self._fee_eur_per_mwh = fee_eur_per_mwh
        self._bids: list[Bid] = []
        self._sold: dict[int, list[tuple[str, float, float]]] = {}
        model.positions.set_limits(COOPERATIVE, 0.0, math.inf)  # each member keeps within its own
        model.post.listen(COOPERATIVE, Award, self._pass_on_award)

    def pooled(self, bids: list[Bid]) -> list[Bid]:
        """Its members' bids as one, if there are any."""
        self._bids, self.sale_mwh = bids, -sum((bid.volume_mwh for bid in bids), np.zeros(1))
        return [Bid(COOPERATIVE, INTRADAY, bid.hours, -self.sale_mwh, at_any_price(-self.sale_mwh)) for bid in bids[:1]]

    def _pass_on_award(self, award: Award) -> None:
        filled = ratio(-award.volume_mwh, self.sale_mwh)
        for bid in self._bids:
            sold_mwh = -filled * bid.volume_mwh
            self.model.positions.transfer(bid.sender, COOPERATIVE, bid.hours, sold_mwh)
            self.model.post.send(Award(COOPERATIVE, bid.sender, bid.hours, -sold_mwh, award.price_eur_per_mwh))
            for place in np.flatnonzero(sold_mwh):
                sale = bid.sender, float(sold_mwh[place]), float(award.price_eur_per_mwh[place])
                self._sold.setdefault(int(bid.hours[place]), []).append(sale)

    def pay_out(self, hour: int) -> None:
        if not (sales := self._sold.pop(hour, [])):
            return
        fixed_eur, total_mwh = self.settings.fixed_cost_eur_per_h * ONE_H, sum(sale[1] for sale in sales)
        self.model.ledger.pay(COOPERATIVE, REST_OF_SYSTEM, "market_access", 0.0, fixed_eur)
        for member, sold_mwh, price in sales:
            payout_eur = sold_mwh * (price - self._fee_eur_per_mwh - fixed_eur / total_mwh)
            self.model.ledger.pay(COOPERATIVE, member, "flexibility", sold_mwh * KWH_PER_MWH, payout_eur)


class StrategicConsumer(LargeConsumer, Player):
    """Bids directly, bids through the cooperative, lets the aggregator choose for it, or stays out."""

    role = "consumers"

    def __init__(self, model: World, name: str, settings: LargeConsumerSettings, drawn: Mapping[str, float]) -> None:
        super().__init__(model, name, settings, drawn)
        self.route: Route = settings.route or "out"
        self.agreed_profit_eur_per_h = settings.agreed_profit_eur_per_h
        self.rules = StrategicSettings()
        """The game's, once it has joined one."""
        self.others_mwh = self._awarded_mwh = np.zeros(0)
        model.post.listen(name, Award, self._note_award)

    @property
    def bids_to(self) -> str | None:
        return {"direct": INTRADAY, "cooperative": COOPERATIVE}.get(self.route)

    def open(self, session: Session) -> None:
        super().open(session)
        self._costs = tuple(self.cost(hour) for hour in session.hours.tolist())
        self.others_mwh = self._awarded_mwh = np.zeros(len(session.hours))
        self.mandate = Mandate(self.name, self._costs, self.agreed_profit_eur_per_h)
        if self.route == "cooperative" and not self.sale_mwh.any():
            # From zero each would expect to bear the fixed cost alone, and a sound cooperative might never start.
            self.sale_mwh = np.array([sale_mwh for sale_mwh, _ in self._prospects("direct")])

    def best_response(self) -> Floats:
        return np.array([sale_mwh for sale_mwh, _ in self._prospects(self.route)])

    def review(self, prices: Floats, cooperative_mwh: Floats | None, aggregator: ReducingAggregator | None) -> None:
        """Weigh each route at the period's prices, with the others' sales as they were, and take the best."""
        self.price_eur_per_mwh, self.impact = prices, np.diag(self.session.slope_eur_per_mwh2)
        self.sale_mwh = self._awarded_mwh
        profits: dict[Route, float] = {"out": 0.0, "direct": self._profit_eur_per_h("direct")}
        if cooperative_mwh is not None:
            self.others_mwh = np.maximum(cooperative_mwh - self.sale_mwh * (self.route == "cooperative"), 0.0)
            profits["cooperative"] = self._profit_eur_per_h("cooperative")
        least_gain = self.rules.switching_gain_eur_per_h
        if aggregator and aggregator.active:
            wish = self.mandate._replace(profit_eur_per_h=max(profits.values()) + 2 * least_gain)
            terms = aggregator.terms_eur_per_h(wish, self.sale_mwh * (self.route == "aggregator"))
            profits["aggregator"] = self.agreed_profit_eur_per_h = terms
        best = max(profits, key=profits.__getitem__)
        if profits[best] > profits[self.route] + least_gain:
            self.route = best

    def _prospects(self, route: Route) -> list[tuple[float, float]]:
        """For each hour the best sale, and its profit before any fixed cost of its own."""
        hours = zip(self._costs, self.hourly_demand(), self.others_mwh.tolist(), strict=True)
        if route == "cooperative" and self.rules.cooperative:
            fixed_eur = self.rules.cooperative.fixed_cost_eur_per_h * ONE_H
            return [member_sale(cost, *demand, fixed_eur, others_mwh) for cost, demand, others_mwh in hours]
        return [cost.best_sale(*demand) for cost, demand, _ in hours]

    def _profit_eur_per_h(self, route: Route) -> float:
        gross = sum(profit_eur for _, profit_eur in self._prospects(route)) / (len(self._costs) * ONE_H)
        return gross - self.fixed_cost_eur_per_h * (route == "direct")

    def _note_award(self, award: Award) -> None:
        if award.sender != DAY_AHEAD:
            self._awarded_mwh = -award.volume_mwh
        if award.sender == INTRADAY:
            self.own_access.update(award.hours.tolist())
