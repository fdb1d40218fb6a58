"""The experiment `saturation`: what a battery earns as batteries multiply, and what producers lose."""

import pandas as pd

from experiments.studies import Findings, Study
from experiments.studies.saturation.report import page
from experiments.studies.saturation.runs import Parameters, grow
from experiments.sweeps.cluster import replicate
from experiments.sweeps.intervals import over_seeds

_CASE = ["prices", "service", "batteries", "fleet_mw"]


def investigate(parameters: Parameters) -> Findings:
    cases = [(parameters, seed, sloped) for seed in range(1, parameters.seeds + 1) for sloped in (True, False)]
    series = replicate(grow, cases, parameters.workers)
    runs = pd.concat([each.rows for each in series], ignore_index=True)
    table = over_seeds(runs, _CASE, list(runs.columns.drop([*_CASE, "seed"])))
    return Findings(table, page(parameters, table, series), {"runs": runs})


STUDY = Study(
    "Earnings for each battery as the fleet grows and moves reserve and spot prices, and the producers' loss.",
    Parameters,
    investigate,
    quick={"days": 3, "fleets": [1_000, 50_000, 1_000_000], "seeds": 1, "workers": 1},
)
