"""An aggregator that sets quantities: it either sells reductions, its clients' too, or shifts load between hours."""

from dataclasses import dataclass

import numpy as np

from agents.large_consumer import ReductionCost
from agents.strategic.player import Player, Review, Session
from agents.strategic.settings import StrategicAggregatorSettings
from environment.clock import Phase
from environment.ledger import REST_OF_SYSTEM
from environment.markets.intraday import INTRADAY
from environment.messages import TSO, Award, BalanceReport, Message
from environment.model import World
from environment.units import KWH_PER_MWH, ONE_H, Floats

STRATEGIC_AGGREGATOR = "strategic_aggregator"


@dataclass(frozen=True, eq=False)
class Mandate(Message):
    """A client's costs in each hour of a period, and the profit an hour that it is owed on top of them."""

    costs: tuple[ReductionCost, ...]
    profit_eur_per_h: float


@dataclass(frozen=True, eq=False)
class Enquiry(Mandate):
    """Asks for terms. The profit is the one that would win the sender over."""

    sale_mwh: Floats
    """What the aggregator sells for it now."""


@dataclass(frozen=True, eq=False)
class Terms(Message):
    profit_eur_per_h: float | None
    """What the aggregator would pay above the costs; None if it takes no clients."""


class MeritOrder:
    """Several straight marginal cost curves, used so that the last MWh costs the same on each."""

    def __init__(self, costs: list[ReductionCost]) -> None:
        table = np.array([(cost.first_eur_per_mwh, cost.slope_eur_per_mwh2, cost.most_mwh) for cost in costs])
        self._first, self._slope, self._most = table.T
        self._levels = np.unique([self._first, self._first + self._slope * self._most])
        self._totals_mwh = np.array([self._supply_mwh(level).sum() for level in self._levels])

    def _supply_mwh(self, marginal_cost: float) -> Floats:
        return np.asarray(np.clip((marginal_cost - self._first) / self._slope, 0.0, self._most))

    def best_sale_mwh(self, price: float, slope: float) -> float:
        """Where the marginal revenue, `price - 2 * slope * sale`, meets the marginal cost."""
        return float(np.interp(price, self._levels + 2 * slope * self._totals_mwh, self._totals_mwh))

    def split_mwh(self, total_mwh: float) -> Floats:
        return self._supply_mwh(float(np.interp(total_mwh, self._totals_mwh, self._levels)))


class StrategicAggregator(Player):
    """Answers for the change in its small consumers' load, and pays them its cost. They are outside the model."""

    role = "aggregator"

    def __init__(self, model: World, settings: StrategicAggregatorSettings) -> None:
        super().__init__(model, STRATEGIC_AGGREGATOR)
        self.settings = settings
        self.active = True
        self.moved_mwh = 0.0
        """How much less its small consumers took in the last hour."""
        self._due: dict[int, float] = {}
        self.take_seat()
        model.positions.set_limits(self.name, settings.flexible_mw, settings.flexible_mw)
        model.post.listen(self.name, Award, self.take_award)
        model.clock.every_hour(Phase.PHYSICS, self.name, self._deliver)

    @property
    def bids_to(self) -> str | None:
        return INTRADAY if self.active else None

    def own_cost(self, hour: int) -> ReductionCost:
        raise NotImplementedError

    def take_award(self, award: Award) -> None:
        self._due.update(zip(award.hours.tolist(), (-award.volume_mwh).tolist(), strict=True))

    def _deliver(self, hour: int) -> None:
        if hour not in self._due:
            self.moved_mwh = 0.0
            return
        self.moved_mwh, ledger = self._due.pop(hour), self.model.ledger
        self.model.post.send(BalanceReport(self.name, TSO, self.name, -self.moved_mwh, 0.0))
        cost_eur = self.own_cost(hour).eur(max(self.moved_mwh, 0.0))
        ledger.pay(self.name, REST_OF_SYSTEM, "small_consumers", max(self.moved_mwh, 0.0) * KWH_PER_MWH, cost_eur)
        ledger.pay(self.name, REST_OF_SYSTEM, "market_access", 0.0, self.settings.fixed_cost_eur_per_h * ONE_H)


class ShiftingAggregator(StrategicAggregator):
    """Sells in one hour of each pair, and buys as much in the other. No energy is lost."""

    def own_cost(self, hour: int) -> ReductionCost:
        return ReductionCost(0.0, self.settings.cost_eur_per_mwh2, self.settings.flexible_mw * ONE_H)

    def best_response(self) -> Floats:
        forward, cost = np.array([1.0, -1.0]), self.own_cost(0)
        gap = float(forward @ self.price_without_own_sales())
        worth = max(abs(gap) - 2 * self.session.fee_eur_per_mwh, 0.0)
        shift_mwh = cost.best_sale(worth, float(forward @ self.impact @ forward))[0]
        return np.array([shift_mwh, -shift_mwh] if gap > 0 else [-shift_mwh, shift_mwh])


class ReducingAggregator(StrategicAggregator):
    """Knows its clients' costs, chooses their quantities with its own, and pays them the cost and an agreed profit."""

    def __init__(self, model: World, settings: StrategicAggregatorSettings) -> None:
        super().__init__(model, settings)
        self._mandates: list[Mandate] = []
        self._arriving: list[Mandate] = []
        self._owed: dict[int, list[tuple[str, float, float]]] = {}
        model.post.listen(self.name, Mandate, self._take_mandate)
        model.post.listen(self.name, Enquiry, self._answer)
        model.clock.every_hour(Phase.SHARING, self.name, self._pay_clients)

    def own_cost(self, hour: int) -> ReductionCost:
        settings = self.settings
        value = settings.energy_value_eur_per_mwh
        first = self.model.prices.spot_at(hour) if value is None else value
        return ReductionCost(first, settings.cost_eur_per_mwh2, settings.flexible_mw * ONE_H)

    def open(self, session: Session) -> None:
        """The consumers are invited first, so their mandates are in."""
        super().open(session)
        self._mandates, self._arriving = self._arriving, []
        self._costs = [
            [self.own_cost(hour), *(mandate.costs[place] for mandate in self._mandates)]
            for place, hour in enumerate(session.hours.tolist())
        ]
        self._merit = [MeritOrder(costs) for costs in self._costs]
        most_mwh = sum(cost.most_mwh for cost in self._costs[0])
        self.sale_mwh = np.minimum(self.sale_mwh, most_mwh)
        self.model.positions.set_limits(self.name, 0.0, most_mwh / ONE_H)

    def best_response(self) -> Floats:
        demands = zip(self._merit, self.hourly_demand(), strict=True)
        return np.array([merit.best_sale_mwh(*demand) for merit, demand in demands])

    def take_award(self, award: Award) -> None:
        sold = zip(self._merit, award.volume_mwh.tolist(), strict=True)
        own_mwh, *clients_mwh = np.array([merit.split_mwh(-volume_mwh) for merit, volume_mwh in sold]).T
        self._due.update(zip(award.hours.tolist(), own_mwh.tolist(), strict=True))
        for mandate, sold_mwh in zip(self._mandates, clients_mwh, strict=True):
            self.model.positions.transfer(mandate.sender, self.name, award.hours, sold_mwh)
            self.model.post.send(Award(self.name, mandate.sender, award.hours, -sold_mwh, award.price_eur_per_mwh))
            for hour, cost, volume_mwh in zip(award.hours.tolist(), mandate.costs, sold_mwh.tolist(), strict=True):
                owed_eur = cost.eur(volume_mwh) + mandate.profit_eur_per_h * ONE_H
                self._owed.setdefault(hour, []).append((mandate.sender, volume_mwh, owed_eur))

    def review(self, review: Review) -> None:
        """It leaves the market when it makes a loss, and returns when its small consumers alone would pay."""
        self.price_eur_per_mwh = review.price_eur_per_mwh
        profit_eur = 0.0
        for merit, costs, (price, slope) in zip(self._merit, self._costs, self.hourly_demand(), strict=True):
            sale_mwh = merit.best_sale_mwh(price, slope)
            parts = zip(costs, merit.split_mwh(sale_mwh).tolist(), strict=True)
            profit_eur += (price - slope * sale_mwh) * sale_mwh - sum(cost.eur(part_mwh) for cost, part_mwh in parts)
        standing_eur_per_h = self.settings.fixed_cost_eur_per_h + sum(m.profit_eur_per_h for m in self._mandates)
        self.active = profit_eur >= standing_eur_per_h * ONE_H * len(self._merit)
        if not self.active:
            for mandate in self._mandates:
                self.model.post.send(Terms(self.name, mandate.sender, None))

    def _take_mandate(self, mandate: Mandate) -> None:
        self._arriving.append(mandate)

    def _answer(self, enquiry: Enquiry) -> None:
        """It pays what is asked, up to what the client adds to its profit."""
        worth_eur = 0.0
        others_mwh = self.sale_mwh - enquiry.sale_mwh
        for cost, (price, slope), sold_mwh in zip(enquiry.costs, self.hourly_demand(), others_mwh, strict=True):
            worth_eur += cost.best_sale(price - 2 * slope * float(sold_mwh), slope)[1]
        offer = min(worth_eur / (len(enquiry.costs) * ONE_H), enquiry.profit_eur_per_h)
        self.model.post.send(Terms(self.name, enquiry.sender, offer if self.active else None))

    def _pay_clients(self, hour: int) -> None:
        for client, volume_mwh, owed_eur in self._owed.pop(hour, []):
            self.model.ledger.pay(self.name, client, "flexibility", volume_mwh * KWH_PER_MWH, owed_eur)
