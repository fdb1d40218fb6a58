"""From runs to the table of results."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from experiments.studies.enrolment.cases import IDLE, Replication
from experiments.sweeps.intervals import over_seeds

GAINS = ("households", "aggregators", "retailer")
_DESIGN = ["start_share", "fixed_cost_eur_per_year", "minimum_bid_mw", "nuisance_eur_per_mwh", "aggregators"]
_MEASURES = [
    *("enrolled_percent", "largest_percent", "bonus_percent", "bonus_eur_per_member_year"),
    *("discomfort_eur_per_member_year", *(f"{actor}_gain_eur" for actor in GAINS), "costs_eur"),
    *("ev_missing_change_kwh", "left_value_change_eur", "joined", "left", "switched"),
]


def fate(start_percent: float, end_percent: float) -> str:
    """To tip is to double to a fifth of the households, or to grow by ten points to half of them."""
    if end_percent < start_percent / 2:
        return "collapsed"
    return "tipped" if end_percent >= min(max(2 * start_percent, 20), max(start_percent + 10, 50)) else "held"


def by_seed(runs: list[Replication]) -> pd.DataFrame:
    """Enrolment and shares are means over the run's last quarter. Gains are over the same seed's idle run."""
    idle = {run.case.seed: run.figures for run in runs if run.case.name == IDLE}
    return pd.DataFrame([_row(run, idle[run.case.seed]) for run in runs if run.case.name != IDLE])


def _row(run: Replication, idle: dict[str, float]) -> dict[str, object]:
    case, path, figures = run.case, run.path, run.figures
    late = path[path["day"] >= 3 * (path["day"].max() + 1) // 4]
    ends = late.groupby("aggregator")["enrolled_percent"].mean()
    member_years = path["enrolled_percent"].sum() / 100 * case.parameters.households / 365 or np.nan
    weights = late["enrolled_percent"] if ends.sum() else None
    # The run with monthly reviews has another length than the idle one.
    change = {name: np.nan if case.design.reviews == "monthly" else figures[name] - idle[name] for name in figures}
    return (
        {"question": case.question, "case": case.name, "seed": case.seed}
        | {name: value for name, value in asdict(case.design).items() if name in _DESIGN}
        | {
            "fate": fate(100 * case.design.start_share, ends.sum()),
            "enrolled_percent": ends.sum(),
            "largest_percent": ends.max(),
            "bonus_percent": np.average(late["bonus_percent"], weights=weights),
            "bonus_eur_per_member_year": figures["bonus_eur"] / member_years,
            "discomfort_eur_per_member_year": figures["discomfort_eur"] / member_years,
            "ev_missing_change_kwh": change["ev_missing_kwh"],
            "left_value_change_eur": change["left_value_eur"],
        }
        | {f"{actor}_gain_eur": change[f"{actor}_eur"] for actor in GAINS}
        | {name: figures[name] for name in ("costs_eur", "joined", "left", "switched")}
    )


def over_replications(seeds: pd.DataFrame) -> pd.DataFrame:
    """A row a case, with the number of seeds that met each fate: a mean would hide that they may part ways."""
    results = over_seeds(seeds, ["question", "case", *_DESIGN], _MEASURES)
    fates = pd.crosstab(seeds["case"], seeds["fate"]).reindex(columns=["tipped", "held", "collapsed"], fill_value=0)
    return results.join(fates, on="case")
