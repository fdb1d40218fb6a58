"""The experiment `herding`: what happens when more and more homes answer the same prices."""

from experiments.studies import Findings, Study
from experiments.studies.herding.report import page
from experiments.studies.herding.runs import Parameters, replicate_seed
from experiments.studies.herding.tables import Tables
from experiments.sweeps.cluster import replicate


def investigate(parameters: Parameters) -> Findings:
    cases = [(parameters, seed) for seed in range(1, parameters.seeds + 1)]
    replications = replicate(replicate_seed, cases, parameters.workers)
    tables = Tables.of(replications)
    more = {name: table for name, table in vars(tables).items() if name != "cases"}
    return Findings(tables.cases, page(parameters, tables, replications), more)


STUDY = Study(
    "New peaks as more homes answer prices, three remedies, and the rebound after a long activation.",
    Parameters,
    investigate,
    quick={"households": 40, "days": 4, "warm_up_days": 2, "shares": [0.3, 1.0], "seeds": 1, "workers": 1},
)
