"""What the aggregator's entry changes: the Stackelberg case against the monopoly, over many markets."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby, product

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from experiments.studies.who_gains.cases import PAIRS_A_DAY, Hours, Parameters, solve
from experiments.sweeps.cases import replicate

VARIED: dict[str, Callable[[Hours, float], Hours]] = {
    "marginal_cost_2": lambda base, value: replace(base, marginal_costs=(base.marginal_costs[0], value)),
    "shifting_cost": lambda base, value: replace(base, shifting_cost=value),
    "intercept_2": lambda base, value: replace(base, intercepts=(base.intercepts[0], value)),
    "slope_2": lambda base, value: replace(base, slopes=(base.slopes[0], value)),
}
NEGLIGIBLE = 1e-6
"""A smaller gain in EUR, or quantity in MWh, is within the precision of the equilibria."""


def _entry_in_a_day(job: tuple[Parameters, Sequence[Hours]]) -> pd.DataFrame:
    p, pairs = job
    alone, joined = (pd.DataFrame(solve(p, case, pairs)) for case in ("monopoly", "stackelberg"))
    return pd.DataFrame(
        {
            "producer_gain": joined["producer_profit"] - alone["producer_profit"],
            "buyers_gain": joined["adjusted_consumer_surplus"] - alone["adjusted_consumer_surplus"],
            "aggregator_gain": joined["aggregator_profit"],
            "monopoly_mwh_2": alone["producer_mwh_2"],
            **{
                name: joined[name]
                for name in ("producer_mwh_1", "producer_mwh_2", "aggregator_mwh", "least_demand_mwh")
            },
        }
    )


def entry(p: Parameters, markets: Sequence[Hours]) -> pd.DataFrame:
    """A row for each market: what each side gains when the aggregator enters."""
    alike = (list(group) for _, group in groupby(markets, key=lambda market: market.shifting_cost))
    days = [(p, group[first : first + PAIRS_A_DAY]) for group in alike for first in range(0, len(group), PAIRS_A_DAY)]
    return pd.concat(replicate(_entry_in_a_day, days, p.workers), ignore_index=True)


def winners_map(p: Parameters, base: Hours) -> pd.DataFrame:
    """Over the differences, first hour less second, in the intercept and in the marginal cost."""
    reach = max(abs(base.intercepts[0] - base.marginal_costs[0]), 1.0) / 3.5
    # Offset against each other, so that no point lies on a diagonal, where the aggregator has nothing to do.
    edges = np.linspace(-reach, reach, p.map_points + 1)
    gaps = list(product((0.6 * edges[:-1] + 0.4 * edges[1:]).tolist(), ((edges[:-1] + edges[1:]) / 2).tolist()))
    markets = [
        VARIED["marginal_cost_2"](
            VARIED["intercept_2"](base, base.intercepts[0] - demand), base.marginal_costs[0] - cost
        )
        for demand, cost in gaps
    ]
    return pd.concat([pd.DataFrame(gaps, columns=["intercept_gap", "cost_gap"]), entry(p, markets)], axis=1)


def sensitivities(p: Parameters, base: Hours) -> pd.DataFrame:
    """The ranges of cost and intercept reach past the point where they meet, and the producer leaves hour 2."""
    cost, intercept = base.marginal_costs[1], base.intercepts[1]
    margin = max(abs(intercept - cost), 1.0)
    values = {
        "marginal_cost_2": np.linspace(cost - margin / 4, cost + 1.15 * margin, p.points),
        "shifting_cost": np.geomspace(base.shifting_cost / 20, base.shifting_cost * 10, max(p.points // 4, 2)),
        "intercept_2": np.linspace(intercept - 1.25 * margin, intercept + margin / 2, p.points),
        "slope_2": np.geomspace(base.slopes[1] / 5, base.slopes[1] * 10, max(p.points // 4, 2)),
    }
    points = [(name, value) for name, each in values.items() for value in each.tolist()]
    gains = entry(p, [VARIED[name](base, value) for name, value in points])
    return pd.concat([pd.DataFrame(points, columns=["parameter", "value"]), gains], axis=1)


def turning_points(p: Parameters, base: Hours, curves: pd.DataFrame) -> pd.DataFrame:
    """Where a gain changes sign, or the producer leaves hour 2, between two points of a curve."""

    known = curves.set_index(["parameter", "value"]).to_dict("index")

    def excess(value: float, name: str, measure: str) -> float:
        if (name, value) in known:
            return float(known[name, value][measure]) - NEGLIGIBLE
        return float(_entry_in_a_day((p, [VARIED[name](base, value)]))[measure].iloc[0]) - NEGLIGIBLE

    rows = []
    for name, measure in product(VARIED, ("producer_gain", "buyers_gain", "producer_mwh_2", "monopoly_mwh_2")):
        curve = curves[curves["parameter"] == name]
        values, above = curve["value"].to_numpy(), curve[measure].to_numpy() > NEGLIGIBLE
        for place in np.flatnonzero(above[1:] != above[:-1]):
            value = brentq(excess, values[place], values[place + 1], (name, measure), xtol=p.precision)
            rows.append((name, measure, value, "above" if above[place + 1] else "below"))
    return pd.DataFrame(rows, columns=["parameter", "measure", "value", "positive"])
