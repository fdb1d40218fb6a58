"""Who gains when an aggregator shifts load between two hours of intraday trade? (Linkeviciute 2018, chapter 3)"""

import pandas as pd

from experiments.studies import Findings, Study
from experiments.studies.who_gains.cases import CASES, Hours, Parameters, solve
from experiments.studies.who_gains.entry import sensitivities, turning_points, winners_map
from experiments.studies.who_gains.report import page


def investigate(p: Parameters) -> Findings:
    base = Hours.of(p)
    cases = pd.DataFrame(solve(p, case, [base])[0] for case in CASES)
    curves = sensitivities(p, base)
    tables = {"map": winners_map(p, base), "sensitivity": curves, "turning_points": turning_points(p, base, curves)}
    return Findings(cases, page(p, base, cases, tables), tables)


STUDY = Study(
    "A producer with market power, the buyers and an aggregator: who gains from shifted load.",
    Parameters,
    investigate,
    quick={"points": 12, "map_points": 6, "precision": 0.3, "workers": 1},
)
