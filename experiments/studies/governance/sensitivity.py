"""How the cases answer each parameter, where losses begin, and how fast the bids settle."""

from bisect import bisect_left
from itertools import pairwise

import numpy as np
import pandas as pd

from experiments.studies._games import game_of
from experiments.studies.governance.cases import OTHER_ORDERS, STRUCTURES, Parameters, build_case, solve, solve_all
from experiments.sweeps.cases import replicate

MOST_CONSUMERS = 100
_SHOWN_ROUNDS = 40


def ranges(p: Parameters) -> dict[str, tuple[float, float]]:
    margin = max(abs(p.intercept - p.variable_cost), 1.0)
    fixed = ("aggregator_fixed_cost", "consumer_fixed_cost", "cooperative_fixed_cost")
    return {
        "consumers": (2, 2 * p.consumers),
        "intercept": (max(p.intercept - margin / 2, p.intercept / 2), p.intercept + margin),
        "variable_cost": (max(p.variable_cost - margin, 0.0), p.variable_cost + margin / 2),
        **{
            name: (getattr(p, name) / 4, getattr(p, name) * 2.5)
            for name in ("slope", "aggregator_cost", "consumer_cost")
        },
        **{name: (0.0, getattr(p, name) * 2) for name in fixed},
    }


def sensitivities(p: Parameters) -> pd.DataFrame:
    points: list[tuple[str, float]] = []
    for name in dict.fromkeys(p.varied):
        low, high = ranges(p)[name]
        values = (
            np.geomspace(low, high, p.points).round().astype(int)
            if name == "consumers"
            else np.linspace(low, high, p.points)
        )
        points += [(name, value) for value in np.unique(values).tolist()]
    solved = replicate(solve_all, [p.model_copy(update={name: value}) for name, value in points], p.workers)
    return pd.DataFrame(
        {"parameter": name, "value": value} | row
        for (name, value), rows in zip(points, solved, strict=True)
        for row in rows
    )


def first_loss(p: Parameters, case: str, profit: str) -> int | None:
    """The fewest consumers at which a profit is negative, by bisection: each newcomer lowers the price."""

    def loses(consumers: int) -> bool:
        return bool(solve(p.model_copy(update={"consumers": consumers}), case, STRUCTURES[case])[0][profit] < 0)

    for fewer, more in pairwise((0, 4, 12, 28, MOST_CONSUMERS)):  # small markets first, since they solve faster
        if loses(more):
            return fewer + 1 + bisect_left(range(fewer + 1, more), True, key=loses)
    return None


def convergence(p: Parameters) -> pd.DataFrame:
    """The gap in each round of direct, simultaneous bidding, settled or not, under three kinds of damping."""
    rows = []
    for label, damping in (("none", 1.0), ("0.3", 0.3), ("adaptive", None)):
        changed = p.model_copy(update={"damping": damping, "max_rounds": _SHOWN_ROUNDS})
        model = build_case(changed, OTHER_ORDERS["1_simultaneous"])
        model.step()
        rows += [(label, number + 1, gap) for number, gap in enumerate(game_of(model).gaps_mwh)]
    return pd.DataFrame(rows, columns=["damping", "round", "gap_mwh"])


def first_losses(p: Parameters) -> pd.DataFrame:
    watched = (("1", "aggregator_profit"), ("3a", "aggregator_profit"), ("1", "consumer_profit"))
    rows = [(case, profit, first_loss(p, case, profit)) for case, profit in watched]
    return pd.DataFrame(rows, columns=["case", "profit", "consumers"])
