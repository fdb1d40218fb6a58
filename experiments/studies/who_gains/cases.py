"""The market structures as scenarios, played on pairs of hours."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from agents.strategic.players import STRATEGIC_AGGREGATOR
from environment.markets.intraday import estimate_demand
from environment.schema.settings import key
from environment.units import KWH_PER_MWH
from experiments.studies._games import GameSettings, Row, advance, build, buyers_surplus_eur, game_of, profits_eur

CASES = ("monopoly", "stackelberg", "cournot", "cournot_aggregator", "producer_aggregator")
PAIRS_A_DAY = 11
"""Trade for the first two hours of a run closes before it begins."""
_UNLIMITED_MW = 1e6
Pair = tuple[float, float]
Positive = Annotated[float, Field(gt=0)]
Price = Annotated[float, Field(ge=-400, le=3000)]


class Parameters(GameSettings):
    highest_prices: tuple[Price, Price] = key((27.2, 27.0), "The highest price traded in each hour.", "EUR/MWh")
    lowest_prices: Pair = key((22.5, 26.0), "The lowest price traded in each hour.", "EUR/MWh")
    volumes: Pair = key((25.0, 20.0), "The volume traded in each hour.", "MWh")
    intercepts: tuple[Price, Price] | None = key(None, "Replaces those estimated from prices and volumes.", "EUR/MWh")
    slopes: tuple[Positive, Positive] | None = key(None, "Replaces those estimated likewise.", "EUR/MWh per MWh")
    marginal_costs: tuple[Price, Price] = key((20.25, 19.0), "The producers', in each hour.", "EUR/MWh")
    shifting_cost: float = key(0.28, "Shifting q MWh costs this times q squared.", "EUR/MWh per MWh", gt=0)
    producers: int = key(5, "Number of producers in the Cournot cases.", ge=1, le=200)
    points: int = key(44, "Points on each sensitivity curve.", ge=2, le=1000)
    precision: float = key(0.002, "To which the turning points of the curves are sought.", gt=0)
    map_points: int = key(24, "Points along each side of the maps.", ge=2, le=200)


@dataclass(frozen=True)
class Hours:
    """The market in two hours."""

    intercepts: Pair
    slopes: Pair
    marginal_costs: Pair
    shifting_cost: float

    @classmethod
    def of(cls, p: Parameters) -> "Hours":
        first, second = map(estimate_demand, p.highest_prices, p.lowest_prices, p.volumes)
        intercepts, slopes = zip(first, second, strict=True)
        return cls(p.intercepts or intercepts, p.slopes or slopes, p.marginal_costs, p.shifting_cost)


def scenario_values(case: str, producers: int, pairs: Sequence[Hours]) -> dict[str, Any]:
    """The pairs fill a day from 02:00 on. They must share one shifting cost."""

    def by_hour(name: str) -> list[float]:
        return [value for pair in (pairs[0], *pairs) for value in getattr(pair, name)]

    rise = 2 * pairs[0].shifting_cost
    aggregator = {"shifts": True, "cost_eur_per_mwh2": rise, "flexible_mw": _UNLIMITED_MW}
    return {
        "markets.intraday": {
            "fee_eur_per_mwh": 0.0,
            "demand_intercept_eur_per_mwh": by_hour("intercepts"),
            "demand_slope_eur_per_mwh2": by_hour("slopes"),
        },
        "strategic.producers.gas": {
            "count": producers if case.startswith("cournot") else 1,
            "capacity_mw": _UNLIMITED_MW,
            "marginal_cost_eur_per_mwh": by_hour("marginal_costs"),
            "shifting_cost_eur_per_mwh2": rise if case == "producer_aggregator" else None,
        },
        "strategic.aggregator": aggregator if case in ("stackelberg", "cournot_aggregator") else None,
        "strategic.leaders": ["producers"] if case == "stackelberg" else [],
    }


def solve(p: Parameters, case: str, pairs: Sequence[Hours]) -> list[Row]:
    """A row for each of at most a day's pairs. Quantities and profit are per producer."""
    hours = 2 * len(pairs) + 2
    model = build(p, scenario_values(case, p.producers, pairs), hours)
    game, output_mwh, shifted_mwh, rounds = game_of(model), [], [], []
    for _ in range(hours):
        advance(model, f"Case {case}")
        output_mwh.append(np.mean([plant.output_mwh for plant in game.producers]))
        shifted_mwh.append(game.aggregator.moved_mwh if game.aggregator else game.producers[0].shifted_mwh)
        rounds.append(len(game.gaps_mwh))
    profits, prices = profits_eur(model), model.hourly["intraday_price_eur_per_mwh"]
    producer_eur = profits[[plant.name for plant in game.producers]].mean(axis=1).to_numpy()
    aggregator_eur = profits[STRATEGIC_AGGREGATOR].to_numpy() if game.aggregator else np.zeros(hours)
    return [
        {
            "case": case,
            "producer_mwh_1": output_mwh[first],
            "producer_mwh_2": output_mwh[first + 1],
            "aggregator_mwh": shifted_mwh[first],
            "producer_profit": producer_eur[first : first + 2].sum(),
            "adjusted_consumer_surplus": buyers_surplus_eur(model, first) + buyers_surplus_eur(model, first + 1),
            "aggregator_profit": aggregator_eur[first : first + 2].sum(),
            "price_1": prices[first],
            "price_2": prices[first + 1],
            "least_demand_mwh": 0.0 - model.hourly["intraday_kwh"][first : first + 2].max() / KWH_PER_MWH,
            "rounds": rounds[first - 1],
        }
        for first in range(2, hours, 2)
    ]
