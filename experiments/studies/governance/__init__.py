"""Should large consumers bid directly, through an aggregator, or as a cooperative? (Linkeviciute 2018, chapter 2)"""

import pandas as pd

from experiments.studies import Findings, Study
from experiments.studies.governance.cases import OTHER_ORDERS, Parameters, solve, solve_all
from experiments.studies.governance.report import page
from experiments.studies.governance.sensitivity import convergence, first_losses, sensitivities
from experiments.studies.governance.switching import endings, histories


def investigate(p: Parameters) -> Findings:
    cases = pd.DataFrame(solve_all(p))
    history = histories(p)
    tables = {
        "bidding_orders": pd.DataFrame(solve(p, case, structure)[0] for case, structure in OTHER_ORDERS.items()),
        "convergence": convergence(p),
        "sensitivity": sensitivities(p),
        "first_losses": first_losses(p),
        "switching": history,
        "structures": endings(history),
    }
    return Findings(cases, page(p, cases, tables), tables)


STUDY = Study(
    "Large consumers on the intraday market: alone, through an aggregator, or as a cooperative.",
    Parameters,
    investigate,
    quick={"varied": ["consumers"], "points": 4, "rounds": 16, "review_probability": 0.2, "seeds": 1, "workers": 1},
)
