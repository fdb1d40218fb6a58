"""The experiment `congestion`: more cars and heat pumps on the same feeders, and what to do about it."""

from experiments.studies import Findings, Study
from experiments.studies.congestion.remedies import Parameters, try_remedies
from experiments.studies.congestion.report import page
from experiments.sweeps.intervals import over_seeds

_HEADLINE = ["share", "remedy", "overloaded_feeder_hours", "peak_loading", "total_cost_eur", "dso_outlay_eur"]


def investigate(parameters: Parameters) -> Findings:
    rows, runs = try_remedies(parameters)
    table = over_seeds(rows, ["share", "remedy"])
    return Findings(table[_HEADLINE], page(parameters, table, runs), {"details": table, "runs": rows})


STUDY = Study(
    "Overloaded feeders as cars and heat pumps spread: a peak tariff, bought relief or reinforcement.",
    Parameters,
    investigate,
    quick={"households": 50, "days": 6, "shares": [0.4, 0.8], "seeds": 1, "workers": 1},
)
