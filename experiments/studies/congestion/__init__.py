"""The experiment `congestion`: more cars and heat pumps on the same feeders, and what to do about it."""

import pandas as pd

from experiments.studies import Findings, Study
from experiments.studies.congestion.remedies import Parameters, compare
from experiments.studies.congestion.report import page
from experiments.sweeps.cluster import replicate
from experiments.sweeps.intervals import over_seeds

_HEADLINE = ["share", "remedy", "overloaded_feeder_hours", "peak_loading", "total_cost_eur", "dso_outlay_eur"]


def investigate(parameters: Parameters) -> Findings:
    cases = [(parameters, share, seed) for share in parameters.shares for seed in range(1, parameters.seeds + 1)]
    comparisons = replicate(compare, cases, parameters.workers)
    runs = pd.concat([comparison.rows for comparison in comparisons], ignore_index=True)
    table = over_seeds(runs, ["share", "remedy"], list(runs.columns.drop(["share", "remedy", "seed"])))
    return Findings(table[_HEADLINE], page(parameters, table, comparisons), {"details": table, "runs": runs})


STUDY = Study(
    "Overloaded feeders as cars and heat pumps spread: a peak tariff, bought relief or reinforcement.",
    Parameters,
    investigate,
    quick={"households": 50, "days": 6, "shares": [0.4, 0.8], "seeds": 1, "workers": 1},
)
