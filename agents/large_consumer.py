"""Large consumers: factories that buy their load day-ahead, and sell part of it back intraday."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from environment.clock import MarketDay
from environment.ledger import REST_OF_SYSTEM
from environment.markets.day_ahead import DAY_AHEAD
from environment.markets.intraday import INTRADAY, IntradayMarket
from environment.messages import Award
from environment.model import Actor, World
from environment.schema.distributions import Varying, VaryingSettings, varying
from environment.schema.settings import key
from environment.units import KWH_PER_MWH

Route = Literal["direct", "aggregator", "cooperative", "out"]
_STEPS = 20


class LargeConsumerSettings(VaryingSettings):
    count: int = key(1, "Number of consumers.", ge=0, le=1000)
    load_mw: Varying = varying(10.0, "Its steady load.", "MW", 0, 1e4)
    new: bool = key(False, "Whether that comes on top of the load which historical prices hold.")
    flexible_share: Varying = varying(0.2, "Share of the load that it can go without.", "share", 0, 1)
    cost_eur_per_mwh2: Varying = varying(
        10.0, "Rise of the marginal cost for each MWh that it goes without in an hour.", "EUR/MWh per MWh", 1e-3, 1e6
    )
    energy_value_eur_per_mwh: float | None = key(
        None, "The marginal cost of the first MWh. The hour's spot price if left out.", "EUR/MWh", ge=-500, le=4000
    )
    fixed_cost_eur_per_h: Varying = varying(0.0, "What its own access to the intraday market costs.", "EUR/h", 0, 1e6)
    route: Route | None = key(
        None, "If given, it sets quantities, and starts on this route. Otherwise it takes prices."
    )
    agreed_profit_eur_per_h: float = key(0.0, "What the strategic aggregator pays a client above its costs.", "EUR/h")


@dataclass(frozen=True)
class ReductionCost:
    """What it costs to go without energy in one step: the marginal cost rises in a straight line."""

    first_eur_per_mwh: float
    slope_eur_per_mwh2: float
    most_mwh: float

    def eur(self, reduction_mwh: float) -> float:
        return (self.first_eur_per_mwh + self.slope_eur_per_mwh2 * reduction_mwh / 2) * reduction_mwh

    def best_sale(self, price: float, slope: float) -> tuple[float, float]:
        """The most profitable sale, and its profit, when the price falls by `slope` for each MWh sold."""
        wanted_mwh = (price - self.first_eur_per_mwh) / (self.slope_eur_per_mwh2 + 2 * slope)
        sale_mwh = min(max(wanted_mwh, 0.0), self.most_mwh)
        return sale_mwh, (price - slope * sale_mwh) * sale_mwh - self.eur(sale_mwh)


class LargeConsumer(Actor):
    """Takes prices, and offers its marginal cost in steps. Energy that it goes without is lost, not made up for."""

    def __init__(self, model: World, name: str, settings: LargeConsumerSettings, drawn: Mapping[str, float]) -> None:
        super().__init__(model, name)
        self.settings = settings
        self.load_mw = drawn["load_mw"]
        self.flexible_mw = drawn["flexible_share"] * self.load_mw
        self.cost_eur_per_mwh2 = drawn["cost_eur_per_mwh2"]
        self.fixed_cost_eur_per_h = drawn["fixed_cost_eur_per_h"]
        self.reduction_mwh = 0.0
        """In the last step."""
        self._sold_mwh: dict[int, float] = {}
        self.own_access: set[int] = set()
        """The coming steps for which it has gone to the market itself."""
        model.positions.set_limits(name, self.load_mw, 0.0)
        model.hourly.declare("large_consumer_kwh", "large_consumer_reduction_kwh")
        model.post.listen(name, Award, self._take_award)

    def cost(self, step: int) -> ReductionCost:
        value = self.settings.energy_value_eur_per_mwh
        first = self.model.prices.spot_at(step) if value is None else value
        return ReductionCost(first, self.cost_eur_per_mwh2 / self.model.step_h, self.flexible_mw * self.model.step_h)

    def bid_day_ahead(self, day: MarketDay) -> None:
        self.send_bid(DAY_AHEAD, day.step_numbers, np.full(len(day), self.load_mw * self.model.step_h))

    def bid_intraday(self, market: IntradayMarket, step: int) -> None:
        cost = self.cost(step)
        # Small first steps, since prices seldom stray far from spot. Each is offered at its mean cost.
        edges_mwh = cost.most_mwh * np.linspace(0, 1, _STEPS + 1) ** 2
        prices = cost.first_eur_per_mwh + cost.slope_eur_per_mwh2 * (edges_mwh[1:] + edges_mwh[:-1]) / 2
        self.own_access.add(step)
        self.send_bid(INTRADAY, step, -np.diff(edges_mwh), prices + market.settings.fee_eur_per_mwh)

    def _take_award(self, award: Award) -> None:
        if award.sender != DAY_AHEAD:
            steps = self.model.calendar.steps_at(award.hours)
            for step, volume_mwh in zip(steps.tolist(), award.volume_mwh.tolist(), strict=True):
                self._sold_mwh[step] = self._sold_mwh.get(step, 0.0) - volume_mwh

    def consume(self, step: int) -> None:
        model = self.model
        self.reduction_mwh = self._sold_mwh.pop(step, 0.0)
        taken_mwh = self.load_mw * self.model.step_h - self.reduction_mwh
        self.report_energy(taken_mwh)
        model.hourly.add("large_consumer_kwh", taken_mwh * KWH_PER_MWH)
        if reduction_kwh := self.reduction_mwh * KWH_PER_MWH:
            model.hourly.add("large_consumer_reduction_kwh", reduction_kwh)
            lost_eur = self.cost(step).eur(self.reduction_mwh)
            model.ledger.pay(self.name, REST_OF_SYSTEM, "lost_output", reduction_kwh, lost_eur)
        if step in self.own_access:
            self.own_access.remove(step)
            model.ledger.pay(
                self.name, REST_OF_SYSTEM, "market_access", 0.0, self.fixed_cost_eur_per_h * self.model.step_h
            )


def build_large_consumers(
    model: World, groups: Mapping[str, LargeConsumerSettings], strategic: type[LargeConsumer]
) -> list[LargeConsumer]:
    """The consumers of a group that names a route are of the class `strategic`."""
    consumers = []
    for group, settings in groups.items():
        draws = model.streams.draws(f"large_consumers.{group}", settings.count)
        keys = ("load_mw", "flexible_share", "cost_eur_per_mwh2", "fixed_cost_eur_per_h")
        columns = {name: settings.quantile(name, draws.uniform(name)) for name in keys}
        kind = strategic if settings.route else LargeConsumer
        for number in range(settings.count):
            drawn = {name: float(values[number]) for name, values in columns.items()}
            consumers.append(kind(model, f"large_consumers.{group}.{number}", settings, drawn))
    return consumers
