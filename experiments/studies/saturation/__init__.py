"""The experiment `saturation`: what a battery earns as batteries multiply, and who else gains."""

from experiments.studies import Findings, Study
from experiments.studies.saturation.report import page
from experiments.studies.saturation.runs import Parameters, grow
from experiments.sweeps.intervals import over_seeds

_CASE = ["prices", "service", "batteries", "fleet_mw"]


def investigate(parameters: Parameters) -> Findings:
    rows, runs = grow(parameters)
    table = over_seeds(rows, _CASE)
    return Findings(table, page(parameters, table, runs), {"runs": rows})


STUDY = Study(
    "Earnings for each battery as the fleet grows and moves reserve and spot prices, and who else gains.",
    Parameters,
    investigate,
    why_no_scenario=(
        "its batteries stand alone, with no home behind their meters, so that five agents can stand for a million. "
        "Give it your area, start, days and data with --set"
    ),
    quick={"days": 3, "fleets": [1_000, 50_000, 1_000_000], "seeds": 1, "workers": 1},
)
