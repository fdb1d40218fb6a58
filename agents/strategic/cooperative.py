"""The large consumers' cooperative: one access to the market, whose cost the members share by their sales."""

import math
from dataclasses import dataclass

import numpy as np

from agents.large_consumer import ReductionCost
from agents.strategic.settings import CooperativeSettings
from environment.clock import Phase
from environment.ledger import REST_OF_SYSTEM
from environment.markets.day_ahead import PRICE_FLOOR_EUR_PER_MWH
from environment.markets.intraday import INTRADAY
from environment.markets.market import TrialAward, TrialBid
from environment.messages import Award, Bid
from environment.model import Actor, World
from environment.units import KWH_PER_MWH, ONE_H, Floats, ratio

COOPERATIVE = "cooperative"
_NEWTON_STEPS = 60


@dataclass(frozen=True, eq=False)
class MemberAward(TrialAward):
    others_mwh: Floats
    """What the other members bid to sell."""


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
        self._waiting: list[Bid] = []
        self._bids: list[Bid] = []
        self._sold: dict[int, list[tuple[str, float, float]]] = {}
        model.positions.set_limits(COOPERATIVE, 0.0, math.inf)  # each member keeps within its own
        for kind in (Bid, TrialBid):
            model.post.listen(COOPERATIVE, kind, self._take_bid)
        model.post.listen(COOPERATIVE, TrialAward, self._pass_on_trial)
        model.post.listen(COOPERATIVE, Award, self._pass_on_award)
        model.clock.every_hour(Phase.SHARING, COOPERATIVE, self._pay_out)

    def bid(self, firm: bool) -> None:
        self._bids, self._waiting = self._waiting, []
        self.sale_mwh = -sum((bid.volume_mwh for bid in self._bids), np.zeros(1))
        if self._bids:
            hours, kind = self._bids[0].hours, Bid if firm else TrialBid
            limits = np.full(len(hours), PRICE_FLOOR_EUR_PER_MWH)
            self.model.post.send(kind(COOPERATIVE, INTRADAY, hours, -self.sale_mwh, limits))

    def _take_bid(self, bid: Bid) -> None:
        self._waiting.append(bid)

    def _pass_on_trial(self, award: TrialAward) -> None:
        filled, prices = ratio(-award.volume_mwh, self.sale_mwh), award.price_eur_per_mwh
        for bid in self._bids:
            others_mwh = np.maximum(self.sale_mwh + bid.volume_mwh, 0.0)
            self.model.post.send(
                MemberAward(COOPERATIVE, bid.sender, bid.hours, filled * bid.volume_mwh, prices, others_mwh)
            )

    def _pass_on_award(self, award: Award) -> None:
        filled = ratio(-award.volume_mwh, self.sale_mwh)
        for bid in self._bids:
            sold_mwh = -filled * bid.volume_mwh
            self.model.positions.transfer(bid.sender, COOPERATIVE, bid.hours, sold_mwh)
            self.model.post.send(Award(COOPERATIVE, bid.sender, bid.hours, -sold_mwh, award.price_eur_per_mwh))
            for place in np.flatnonzero(sold_mwh):
                sale = bid.sender, float(sold_mwh[place]), float(award.price_eur_per_mwh[place])
                self._sold.setdefault(int(bid.hours[place]), []).append(sale)

    def _pay_out(self, hour: int) -> None:
        if not (sales := self._sold.pop(hour, [])):
            return
        fixed_eur, total_mwh = self.settings.fixed_cost_eur_per_h * ONE_H, sum(sale[1] for sale in sales)
        self.model.ledger.pay(COOPERATIVE, REST_OF_SYSTEM, "market_access", 0.0, fixed_eur)
        for member, sold_mwh, price in sales:
            payout_eur = sold_mwh * (price - self._fee_eur_per_mwh - fixed_eur / total_mwh)
            self.model.ledger.pay(COOPERATIVE, member, "flexibility", sold_mwh * KWH_PER_MWH, payout_eur)
