"""Producers and an aggregator that set quantities on the intraday market, knowing that they move its price."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from agents.large_consumer import ReductionCost
from agents.strategic.settings import Role, StrategicAggregatorSettings, StrategicProducerSettings
from environment.ledger import REST_OF_SYSTEM
from environment.markets.intraday import INTRADAY
from environment.messages import (
    Award,
    Bid,
    at_any_price,
    nothing,
)
from environment.model import Actor, World
from environment.units import KWH_PER_MWH, ONE_H, Floats, Ints

_FORWARD = np.array([1.0, -1.0])
STRATEGIC_AGGREGATOR = "strategic_aggregator"


@dataclass(frozen=True, eq=False)
class Session:
    """A period that is traded, with its prices before any strategic sale."""

    hours: Ints
    price_eur_per_mwh: Floats
    slope_eur_per_mwh2: Floats
    fee_eur_per_mwh: float


class Player(Actor):
    """Knows its own costs, the last trial's prices and its impact on them; nothing of the others."""

    role: ClassVar[Role]

    sale_mwh = nothing()
    """What it bids to sell in each hour of the period; a purchase is negative."""

    @property
    def bids_to(self) -> str | None:
        """Where its quantities go; None while it sets none."""
        return INTRADAY

    def open(self, session: Session) -> None:
        """It starts from its sales of the last period."""
        self.session = session
        if len(self.sale_mwh) != len(session.hours) or not self.bids_to:
            self.sale_mwh = np.zeros(len(session.hours))
        self.price_eur_per_mwh = session.price_eur_per_mwh
        self.impact = np.diag(session.slope_eur_per_mwh2)
        """How far it expects each hour's price (rows) to fall for a MWh that it sells in each."""

    def best_response(self) -> Floats:
        """The sales that would earn it the most if the others of its rank kept theirs."""
        raise NotImplementedError

    def orders(self) -> Bid:
        """Its quantities, at any price."""
        return Bid(self.name, self.bids_to or "", self.session.hours, -self.sale_mwh, at_any_price(-self.sale_mwh))

    def price_without_own_sales(self) -> Floats:
        return np.asarray(self.price_eur_per_mwh + self.impact @ self.sale_mwh)

    def hourly_demand(self) -> list[tuple[float, float]]:
        """For each hour alone, the net price of its first MWh and its slope. Sales in other hours stay as they are."""
        own = self.impact.diagonal()
        marginal = self.price_eur_per_mwh - self.sale_mwh @ self.impact + 2 * own * self.sale_mwh
        return list(zip((marginal - self.session.fee_eur_per_mwh).tolist(), own.tolist(), strict=True))


def best_in_box(gain: Floats, curvature: Floats, least: Floats, most: Floats) -> Floats:
    """The x within bounds that maximises `gain @ x - x @ curvature @ x / 2`, for a positive definite curvature."""
    free = np.asarray(np.linalg.solve(curvature, gain), np.float64)
    if ((least <= free) & (free <= most)).all():
        return free
    from scipy.optimize import lsq_linear  # slow to import, and seldom needed

    root = np.linalg.cholesky(curvature).T
    return np.clip(lsq_linear(root, root @ free, (least, most), method="bvls", tol=1e-14).x, least, most)


class StrategicProducer(Player):
    """Chooses its output in each hour, never below zero. With flexible customers it also shifts their load."""

    role = "producers"

    def __init__(self, model: World, name: str, settings: StrategicProducerSettings) -> None:
        super().__init__(model, name)
        self.settings = settings
        self.output_mwh = self.shifted_mwh = 0.0
        """In the last hour: what it generated, and how much less its customers took."""
        self._due: dict[int, tuple[float, float]] = {}
        flexible_mw = settings.capacity_mw if settings.shifting_cost_eur_per_mwh2 else 0.0
        model.positions.set_limits(name, flexible_mw, settings.capacity_mw + flexible_mw)
        model.post.listen(name, Award, self._take_award)

    def marginal_cost(self, hours: Ints) -> Floats:
        costs = np.array(self.settings.marginal_cost_eur_per_mwh)
        return np.asarray(costs[self.model.calendar.market_hour[hours] % len(costs)])

    def best_response(self) -> Floats:
        """It decides an output for each hour and, last, the shift. It counts the fee as a seller in both hours."""
        hours, most_mwh = self.session.hours, self.settings.capacity_mw * ONE_H
        sales = np.eye(len(hours))
        cost, rise, least = self.marginal_cost(hours), np.zeros(len(hours)), np.zeros(len(hours))
        if shifting_cost := self.settings.shifting_cost_eur_per_mwh2:
            sales = np.column_stack([sales, _FORWARD])
            cost, rise, least = np.append(cost, 0.0), np.append(rise, shifting_cost), np.append(least, -most_mwh)
        gain = (self.price_without_own_sales() - self.session.fee_eur_per_mwh) @ sales - cost
        curvature = sales.T @ (self.impact + self.impact.T) @ sales + np.diag(rise)
        return np.asarray(sales @ best_in_box(gain, curvature, least, np.full(len(gain), most_mwh)))

    def _take_award(self, award: Award) -> None:
        """It delivers what it has sold at the least cost."""
        sold_mwh, shifted_mwh = -award.volume_mwh, np.zeros(len(award.hours))
        if shifting_cost := self.settings.shifting_cost_eur_per_mwh2:
            most_mwh = self.settings.capacity_mw * ONE_H
            wanted_mwh = float(_FORWARD @ self.marginal_cost(award.hours)) / shifting_cost
            lowest = max(sold_mwh[0] - most_mwh, -sold_mwh[1], -most_mwh)
            highest = min(sold_mwh[0], most_mwh - sold_mwh[1], most_mwh)
            shifted_mwh = _FORWARD * min(max(wanted_mwh, lowest), highest)
        for hour, sale_mwh, shift_mwh in zip(award.hours.tolist(), sold_mwh, shifted_mwh, strict=True):
            self._due[hour] = max(float(sale_mwh - shift_mwh), 0.0), float(shift_mwh)

    def deliver(self, hour: int) -> None:
        model = self.model
        self.output_mwh, self.shifted_mwh = self._due.pop(hour, (0.0, 0.0))
        model.hourly.add("production_kwh", self.output_mwh * KWH_PER_MWH)
        self.report_energy(-self.output_mwh - self.shifted_mwh)
        cost = float(self.marginal_cost(np.array([hour]))[0])
        model.ledger.trade(self.name, REST_OF_SYSTEM, "running_cost", self.output_mwh, cost)
        if self.shifted_mwh > 0:
            mean_cost = (self.settings.shifting_cost_eur_per_mwh2 or 0.0) * self.shifted_mwh / 2
            model.ledger.trade(self.name, REST_OF_SYSTEM, "small_consumers", self.shifted_mwh, mean_cost)


class Mandate(NamedTuple):
    """A client's costs in each hour of a period, and the profit an hour that it is owed on top of them."""

    client: str
    costs: tuple[ReductionCost, ...]
    profit_eur_per_h: float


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
        model.positions.set_limits(self.name, settings.flexible_mw, settings.flexible_mw)
        model.post.listen(self.name, Award, self.take_award)

    @property
    def bids_to(self) -> str | None:
        return INTRADAY if self.active else None

    def own_cost(self, hour: int) -> ReductionCost:
        raise NotImplementedError

    def take_award(self, award: Award) -> None:
        self._due.update(zip(award.hours.tolist(), (-award.volume_mwh).tolist(), strict=True))

    def deliver(self, hour: int) -> None:
        if hour not in self._due:
            self.moved_mwh = 0.0
            return
        self.moved_mwh, ledger = self._due.pop(hour), self.model.ledger
        self.report_energy(-self.moved_mwh, 0.0)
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
        self.mandates: list[Mandate] = []
        """For the period that opens next."""
        self._owed: dict[int, list[tuple[str, float, float]]] = {}

    def own_cost(self, hour: int) -> ReductionCost:
        settings = self.settings
        value = settings.energy_value_eur_per_mwh
        first = self.model.prices.spot_at(hour) if value is None else value
        return ReductionCost(first, settings.cost_eur_per_mwh2, settings.flexible_mw * ONE_H)

    def open(self, session: Session) -> None:
        super().open(session)
        self._costs = [
            [self.own_cost(hour), *(mandate.costs[place] for mandate in self.mandates)]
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
        for mandate, sold_mwh in zip(self.mandates, clients_mwh, strict=True):
            self.model.positions.transfer(mandate.client, self.name, award.hours, sold_mwh)
            self.model.post.send(Award(self.name, mandate.client, award.hours, -sold_mwh, award.price_eur_per_mwh))
            for hour, cost, volume_mwh in zip(award.hours.tolist(), mandate.costs, sold_mwh.tolist(), strict=True):
                owed_eur = cost.eur(volume_mwh) + mandate.profit_eur_per_h * ONE_H
                self._owed.setdefault(hour, []).append((mandate.client, volume_mwh, owed_eur))

    def review(self, price_eur_per_mwh: Floats) -> None:
        """It leaves the market when it makes a loss, and returns when its small consumers alone would pay."""
        self.price_eur_per_mwh = price_eur_per_mwh
        profit_eur = 0.0
        for merit, costs, (price, slope) in zip(self._merit, self._costs, self.hourly_demand(), strict=True):
            sale_mwh = merit.best_sale_mwh(price, slope)
            parts = zip(costs, merit.split_mwh(sale_mwh).tolist(), strict=True)
            profit_eur += (price - slope * sale_mwh) * sale_mwh - sum(cost.eur(part_mwh) for cost, part_mwh in parts)
        standing_eur_per_h = self.settings.fixed_cost_eur_per_h + sum(m.profit_eur_per_h for m in self.mandates)
        self.active = profit_eur >= standing_eur_per_h * ONE_H * len(self._merit)

    def terms_eur_per_h(self, wish: Mandate, served_mwh: Floats) -> float:
        """It pays the profit that is asked, up to what the client adds to its own. It now sells `served_mwh` for it."""
        worth_eur = 0.0
        for cost, (price, slope), sold_mwh in zip(
            wish.costs, self.hourly_demand(), self.sale_mwh - served_mwh, strict=True
        ):
            worth_eur += cost.best_sale(price - 2 * slope * float(sold_mwh), slope)[1]
        return min(worth_eur / (len(wish.costs) * ONE_H), wish.profit_eur_per_h)

    def pay_out(self, hour: int) -> None:
        for client, volume_mwh, owed_eur in self._owed.pop(hour, []):
            self.model.ledger.pay(self.name, client, "flexibility", volume_mwh * KWH_PER_MWH, owed_eur)
