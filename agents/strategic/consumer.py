"""A large consumer that sets quantities, and chooses its route to the market."""

from collections.abc import Mapping

import numpy as np

from agents.large_consumer import LargeConsumer, LargeConsumerSettings, Route
from agents.strategic.aggregator import STRATEGIC_AGGREGATOR, Enquiry, Mandate, Terms
from agents.strategic.cooperative import COOPERATIVE, MemberAward, member_sale
from agents.strategic.player import Player, Review, Session
from agents.strategic.settings import StrategicSettings
from environment.markets.day_ahead import DAY_AHEAD
from environment.markets.intraday import INTRADAY
from environment.messages import Award
from environment.model import World
from environment.units import ONE_H, Floats


class StrategicConsumer(LargeConsumer, Player):
    """Bids directly, bids through the cooperative, lets the aggregator choose for it, or stays out."""

    role = "consumers"

    def __init__(self, model: World, name: str, settings: LargeConsumerSettings, drawn: Mapping[str, float]) -> None:
        super().__init__(model, name, settings, drawn)
        self.route: Route = settings.route or "out"
        self.agreed_profit_eur_per_h = settings.agreed_profit_eur_per_h
        self.rules = StrategicSettings()
        """The game's, once it has joined one."""
        self._others_mwh = self._awarded_mwh = np.zeros(0)
        self._terms_eur_per_h: float | None = None
        self.take_seat()
        model.post.listen(name, MemberAward, self._see_pooled_trial)
        model.post.listen(name, Terms, self._take_terms)
        model.post.listen(name, Award, self._note_award)

    @property
    def bids_to(self) -> str | None:
        return {"direct": INTRADAY, "cooperative": COOPERATIVE}.get(self.route)

    def open(self, session: Session) -> None:
        super().open(session)
        self._costs = tuple(self.cost(hour) for hour in session.hours.tolist())
        self._others_mwh = self._awarded_mwh = np.zeros(len(session.hours))
        if self.route == "aggregator":
            self.model.post.send(Mandate(self.name, STRATEGIC_AGGREGATOR, self._costs, self.agreed_profit_eur_per_h))
        elif self.route == "cooperative" and not self.sale_mwh.any():
            # From zero each would expect to bear the fixed cost alone, and a sound cooperative might never start.
            self.sale_mwh = np.array([sale_mwh for sale_mwh, _ in self._prospects("direct")])

    def best_response(self) -> Floats:
        return np.array([sale_mwh for sale_mwh, _ in self._prospects(self.route)])

    def review(self, review: Review) -> None:
        """Weigh each route at the period's prices, with the others' sales as they were, and take the best."""
        self.price_eur_per_mwh, self.impact = review.price_eur_per_mwh, np.diag(self.session.slope_eur_per_mwh2)
        self.sale_mwh = self._awarded_mwh
        profits: dict[Route, float] = {"out": 0.0, "direct": self._profit_eur_per_h("direct")}
        if review.cooperative_mwh is not None:
            self._others_mwh = np.maximum(review.cooperative_mwh - self.sale_mwh * (self.route == "cooperative"), 0.0)
            profits["cooperative"] = self._profit_eur_per_h("cooperative")
        least_gain = self.rules.switching_gain_eur_per_h
        if self.rules.aggregator and not self.rules.aggregator.shifts:
            asked, served_mwh = max(profits.values()) + 2 * least_gain, self.sale_mwh * (self.route == "aggregator")
            self.model.post.send(Enquiry(self.name, STRATEGIC_AGGREGATOR, self._costs, asked, served_mwh))
            if self._terms_eur_per_h is not None:
                profits["aggregator"] = self.agreed_profit_eur_per_h = self._terms_eur_per_h
        best = max(profits, key=profits.__getitem__)
        if profits[best] > profits[self.route] + least_gain:
            self.route = best

    def _prospects(self, route: Route) -> list[tuple[float, float]]:
        """For each hour the best sale, and its profit before any fixed cost of its own."""
        hours = zip(self._costs, self.hourly_demand(), self._others_mwh.tolist(), strict=True)
        if route == "cooperative" and self.rules.cooperative:
            fixed_eur = self.rules.cooperative.fixed_cost_eur_per_h * ONE_H
            return [member_sale(cost, *demand, fixed_eur, others_mwh) for cost, demand, others_mwh in hours]
        return [cost.best_sale(*demand) for cost, demand, _ in hours]

    def _profit_eur_per_h(self, route: Route) -> float:
        gross = sum(profit_eur for _, profit_eur in self._prospects(route)) / (len(self._costs) * ONE_H)
        return gross - self.fixed_cost_eur_per_h * (route == "direct")

    def _see_pooled_trial(self, award: MemberAward) -> None:
        self.see_trial(award)
        self._others_mwh = award.others_mwh

    def _take_terms(self, terms: Terms) -> None:
        self._terms_eur_per_h = terms.profit_eur_per_h
        if terms.profit_eur_per_h is None and self.route == "aggregator":
            self.route = "out"

    def _note_award(self, award: Award) -> None:
        if award.sender != DAY_AHEAD:
            self._awarded_mwh = -award.volume_mwh
        if award.sender == INTRADAY:
            self.own_access.update(award.hours.tolist())
