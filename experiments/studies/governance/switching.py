"""Unlike consumers choose their routes, round after round."""

from dataclasses import dataclass
from itertools import product
from typing import get_args

import pandas as pd

from agents.large_consumer import Route
from agents.strategic.players import STRATEGIC_AGGREGATOR
from environment.units import Floats
from experiments.studies._games import advance, build, buyers_surplus_eur, game_of, profits_eur
from experiments.studies.governance.cases import Parameters, Structure, scenario_values
from experiments.sweeps.cases import replicate
from experiments.sweeps.intervals import over_seeds

ROUTES: tuple[Route, ...] = get_args(Route)
STARTS: tuple[Route, ...] = ("out", "direct", "aggregator")
MEASURES = [*ROUTES, "price", "aggregator_profit", "consumer_profit", "consumer_surplus"]
SETTING = ["cooperative_allowed", "start"]


@dataclass(frozen=True)
class Trial:
    parameters: Parameters
    cooperative_allowed: bool
    start: Route
    seed: int


def play(trial: Trial) -> pd.DataFrame:
    """A row a round: how many consumers took each route, and what the round's trade brought."""
    p = trial.parameters
    values = scenario_values(p, Structure(trial.start), p.switching_cost_spread)
    values |= {"seed": trial.seed, "strategic.review_probability": p.review_probability}
    model = build(p, values | ({} if trial.cooperative_allowed else {"strategic.cooperative": None}), p.rounds + 1)
    for _ in range(p.rounds + 1):
        advance(model, f"Switching from '{trial.start}' with seed {trial.seed}")
    profits = profits_eur(model).iloc[1:]
    # The bids of one hour are delivered in the next.
    columns: dict[str, Floats] = {route: model.hourly[f"large_consumers_{route}"][:-1] for route in ROUTES}
    return pd.DataFrame(
        {
            "cooperative_allowed": trial.cooperative_allowed,
            "start": trial.start,
            "seed": trial.seed,
            "round": range(1, p.rounds + 1),
            **columns,
            "price": model.hourly["intraday_price_eur_per_mwh"][1:],
            "aggregator_profit": profits[STRATEGIC_AGGREGATOR].to_numpy(),
            "consumer_profit": profits[[each.name for each in game_of(model).consumers]].mean(axis=1).to_numpy(),
            "consumer_surplus": [buyers_surplus_eur(model, hour) for hour in range(1, p.rounds + 1)],
        }
    )


def histories(p: Parameters) -> pd.DataFrame:
    trials = [Trial(p, *each) for each in product((True, False), STARTS, range(1, p.seeds + 1))]
    return pd.concat(replicate(play, trials, p.workers), ignore_index=True)


def endings(history: pd.DataFrame) -> pd.DataFrame:
    """Means over the last quarter of the rounds, with intervals over the seeds, by the route that prevailed.

    Runs end in quite different structures, and a mean over all of them would describe none.
    """
    late = history[history["round"] > 0.75 * history["round"].max()]
    runs = late.groupby([*SETTING, "seed"], sort=False)[MEASURES].mean().reset_index()
    runs["prevailing"] = runs[list(ROUTES)].idxmax(axis=1)
    kinds = ["cooperative_allowed", "prevailing"]
    by_seed = runs.groupby([*kinds, "seed"], sort=False)[MEASURES].mean().reset_index()
    counts: pd.DataFrame = runs.groupby(kinds, sort=False).size().reset_index(name="runs")
    return counts.merge(over_seeds(by_seed, kinds, MEASURES), on=kinds)
