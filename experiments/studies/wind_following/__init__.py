"""The experiment `wind-following`: an aggregator moves Gotland's heating to cut the losses in its cable."""

import pandas as pd

from experiments.studies import Findings, Study
from experiments.studies.wind_following.island import Island
from experiments.studies.wind_following.parameters import DAY_CASES, SEASON_CASES, Parameters
from experiments.studies.wind_following.report import page
from experiments.studies.wind_following.runs import season, single_day
from experiments.sweeps.cluster import replicate
from experiments.sweeps.intervals import over_seeds

_LABELS = ["case", "period", "mode"]
_HEADLINE = [
    "aggregator_gain_eur",
    "retailer_gain_eur",
    "household_gain_eur_per_house",
    "indoor_change_k",
    "payback_years",
]


def investigate(parameters: Parameters) -> Findings:
    island = Island.of(parameters, seed=1)
    chosen = island.days(None if parameters.data.spot_price else parameters.spike_eur_per_mwh)
    names = list(DAY_CASES) if parameters.sensitivities else ["reference"]
    jobs = [(parameters, name, day, series) for name in names for day, series in chosen.items()]
    days = replicate(single_day, jobs, parameters.workers)
    seeds = range(1, parameters.seeds + 1)
    seasons = replicate(
        season, [(parameters, name, seed) for name in SEASON_CASES for seed in seeds], parameters.workers
    )

    runs = pd.DataFrame(row for trial in seasons for row in trial.rows)
    means = over_seeds(runs, _LABELS, list(runs.columns.drop([*_LABELS, "seed"])))
    investment_eur = parameters.equipment_eur_per_house * SEASON_CASES["2010"].house_count
    means["payback_years"] = investment_eur / means["aggregator_gain_eur"].where(means["aggregator_gain_eur"] > 0)
    if parameters.season_days < 247:
        means["payback_years"] = float("nan")
    table = pd.concat([pd.DataFrame(row for trial in days for row in trial.rows), means], ignore_index=True)
    hourly = {day: trial.hourly for day, trial in zip(chosen, days, strict=False)}
    notices = list(dict.fromkeys(notice for trial in days + seasons for notice in trial.notices))
    report = page(parameters, island, table, hourly, notices)
    return Findings(table[_LABELS + _HEADLINE], report, {"details": table, "seasons": runs})


STUDY = Study(
    "An aggregator moves an island's heating with the wind, and is paid the cable losses that it saves.",
    Parameters,
    investigate,
    quick={"houses_per_agent": 250, "season_days": 6, "sensitivities": False, "seeds": 1, "workers": 1},
)
