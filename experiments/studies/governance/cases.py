"""The governance structures as scenarios, and one equilibrium of each."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from agents.large_consumer import Route
from agents.strategic.players import STRATEGIC_AGGREGATOR
from agents.strategic.settings import Role
from environment.schema.settings import key
from environment.units import Floats
from experiments.simulation import Simulation
from experiments.studies._games import GameSettings, Row, advance, build, buyers_surplus_eur, game_of, profits_eur

_FIRST_TRADED_HOUR = 1
Varied = Literal[
    "consumers",
    "intercept",
    "variable_cost",
    "slope",
    "aggregator_cost",
    "consumer_cost",
    "aggregator_fixed_cost",
    "consumer_fixed_cost",
    "cooperative_fixed_cost",
]


class Parameters(GameSettings):
    intercept: float = key(42.7, "The price at which demand is zero.", "EUR/MWh", gt=0, le=4000)
    slope: float = key(0.0413, "Fall of the price for each MWh sold.", "EUR/MWh per MWh", gt=0)
    consumers: int = key(50, "Number of large consumers.", ge=1, le=500)
    aggregator_cost: float = key(1.27, "Rise of the small consumers' marginal cost.", "EUR/MWh per MWh", gt=0)
    consumer_cost: float = key(1.16, "Rise of a large consumer's marginal cost.", "EUR/MWh per MWh", ge=0.05, le=1e4)
    variable_cost: float = key(35.66, "The energy's value and the exchange's fee.", "EUR/MWh", ge=0, le=2000)
    fee: float = key(0.11, "The part of the variable cost that the exchange charges.", "EUR/MWh", ge=0, le=100)
    aggregator_fixed_cost: float = key(6.13, "The aggregator's access to the market.", "EUR/h", ge=0)
    consumer_fixed_cost: float = key(6.91, "A large consumer's own access.", "EUR/h", ge=0, le=1e4)
    cooperative_fixed_cost: float = key(7.63, "The cooperative's access.", "EUR/h", ge=0)
    flexible_mw: float = key(
        1000.0, "Most that one seller can go without. The thesis has no limit.", "MW", gt=0, le=1e4
    )
    cost_spread: float = key(
        0.0, "In the cases, consumers' two costs vary evenly by this share each way.", ge=0, le=0.9
    )
    switching_cost_spread: float = key(0.5, "The same, where consumers choose their routes.", ge=0, le=0.9)
    review_probability: float = key(0.05, "Chance in each round that an agent reconsiders its route.", gt=0, le=1)
    varied: tuple[Varied, ...] = key(get_args(Varied), "The parameters that get a sensitivity curve.", min_length=1)
    rounds: int = key(200, "Hours of trade in which consumers choose their routes.", ge=4, le=8760)
    seeds: int = key(4, "Populations of unlike consumers.", ge=1)


@dataclass(frozen=True)
class Structure:
    route: Route
    leaders: tuple[Role, ...] = ()
    has_aggregator: bool = True


STRUCTURES = {
    "1": Structure("direct", ("aggregator",)),
    "2": Structure("aggregator"),
    "3a": Structure("cooperative"),
    "3b": Structure("cooperative", has_aggregator=False),
}
OTHER_ORDERS = {
    "1_consumers_first": Structure("direct", ("consumers",)),
    "1_simultaneous": Structure("direct"),
    "3a_cooperative_first": Structure("cooperative", ("consumers",)),
    "3a_aggregator_first": Structure("cooperative", ("aggregator",)),
}


def scenario_values(p: Parameters, structure: Structure, spread: float) -> dict[str, Any]:
    def varied(cost: float) -> dict[str, list[float]]:
        return {"uniform": [cost * (1 - spread), cost * (1 + spread)]}

    value = p.variable_cost - p.fee
    aggregator = {
        "cost_eur_per_mwh2": p.aggregator_cost,
        "flexible_mw": p.flexible_mw,
        "energy_value_eur_per_mwh": value,
        "fixed_cost_eur_per_h": p.aggregator_fixed_cost,
    }
    return {
        "markets.intraday": {
            "fee_eur_per_mwh": p.fee,
            "demand_intercept_eur_per_mwh": [p.intercept],
            "demand_slope_eur_per_mwh2": [p.slope],
        },
        "large_consumers.all": {
            "count": p.consumers,
            "route": structure.route,
            "load_mw": p.flexible_mw,
            "flexible_share": 1.0,
            "cost_eur_per_mwh2": varied(p.consumer_cost),
            "energy_value_eur_per_mwh": value,
            "fixed_cost_eur_per_h": varied(p.consumer_fixed_cost),
        },
        "strategic.leaders": structure.leaders,
        "strategic.aggregator": aggregator if structure.has_aggregator else None,
        "strategic.cooperative": {"fixed_cost_eur_per_h": p.cooperative_fixed_cost},
    }


def build_case(p: Parameters, structure: Structure) -> Simulation:
    return build(p, scenario_values(p, structure, p.cost_spread), _FIRST_TRADED_HOUR + 1)


def solve(p: Parameters, case: str, structure: Structure, agreed_eur: Floats | None = None) -> tuple[Row, Floats]:
    """The case's row, with the consumers' means, and each consumer's profit. `agreed_eur` is what clients are owed."""
    model = build_case(p, structure)
    game = game_of(model)
    for consumer, profit_eur in zip(game.consumers, () if agreed_eur is None else agreed_eur, strict=False):
        consumer.agreed_profit_eur_per_h = float(profit_eur)
    advance(model, f"Case {case}")
    rounds, gap_mwh = len(game.gaps_mwh), game.gaps_mwh[-1]
    advance(model, f"Case {case}")
    profits = profits_eur(model).iloc[_FIRST_TRADED_HOUR]
    consumers_eur = profits[[consumer.name for consumer in game.consumers]].to_numpy()
    row = {
        "case": case,
        "aggregator_mwh": game.aggregator.moved_mwh if game.aggregator else 0.0,
        "consumer_mwh": np.mean([consumer.reduction_mwh for consumer in game.consumers]),
        "price": model.hourly["intraday_price_eur_per_mwh"][_FIRST_TRADED_HOUR],
        "aggregator_profit": profits.get(STRATEGIC_AGGREGATOR, 0.0),
        "consumer_profit": round(consumers_eur.mean(), 10) + 0.0,
        "consumer_surplus": buyers_surplus_eur(model, _FIRST_TRADED_HOUR),
        "rounds": rounds,
        "gap_mwh": gap_mwh,
    }
    return row, consumers_eur


def solve_all(p: Parameters) -> list[Row]:
    """In 2b and 2c the aggregator owes each client what that very client made in 1 and in 3b."""
    solved = {case: solve(p, case, STRUCTURES[case]) for case in ("1", "3a", "3b")}
    for case, agreed_eur in (("2a", None), ("2b", solved["1"][1]), ("2c", solved["3b"][1])):
        solved[case] = solve(p, case, STRUCTURES["2"], agreed_eur)
    rows = [solved[case][0] for case in sorted(solved)]
    # An aggregator that knows all costs and pays no more than those is the integrated firm.
    return [solved["2a"][0] | {"case": "integrated"}, *rows]
