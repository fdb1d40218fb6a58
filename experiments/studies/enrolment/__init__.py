"""When enrolment tips, and when it collapses."""

import pandas as pd

from environment.data.loading import check_covers
from experiments.studies import Findings, Study
from experiments.studies.enrolment import analysis
from experiments.studies.enrolment.cases import Parameters, cases_of, measure, scenario_of
from experiments.studies.enrolment.report import page
from experiments.sweeps.cases import compare


def investigate(parameters: Parameters) -> Findings:
    if parameters.monthly_days > parameters.days:
        check_covers(parameters.data, parameters.area, parameters.start, parameters.monthly_days, "`monthly_days`")
    runs = compare({case: scenario_of(case) for case in cases_of(parameters)}, measure, parameters.workers)
    seeds, paths = (
        analysis.by_seed(list(runs.values())),
        pd.concat([run.path for run in runs.values()], ignore_index=True),
    )
    results = analysis.over_replications(seeds)
    return Findings(results, page(parameters, runs, results, seeds, paths), {"seeds": seeds, "paths": paths})


STUDY = Study(
    "When enrolment with competing aggregators tips, and when it collapses.",
    Parameters,
    investigate,
    quick={"days": 5, "review_days": 1, "monthly_days": 0, "seeds": 2, "workers": 1}
    | {"starts": [0.02], "fixed_costs_eur_per_year": [100_000], "nuisances_eur_per_mwh": [100], "most_aggregators": 2},
)
