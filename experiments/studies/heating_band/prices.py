"""The scenarios of regulating prices for the paper's day, beside the history that they are fitted on."""

from typing import get_args

import numpy as np
import pandas as pd

from agents.aggregator.services.heating_band.scenarios import Forecaster, reduced
from agents.aggregator.services.heating_band.service import LOOK_AHEAD_H, HeatingBandSettings
from agents.forecasting.premiums import Regressed
from environment.units import Floats
from experiments.simulation import Simulation
from experiments.studies.heating_band.parameters import Parameters
from experiments.studies.heating_band.runs import Job


def price_table(parameters: Parameters) -> pd.DataFrame:
    """A row for the history, and for each price model one for the scenarios drawn and one for each number kept."""
    job = Job(parameters, "base", "perfect", 1)
    scenario = job.scenario(parameters.day, 1, parameters.scenarios)
    model = Simulation(scenario, threads=1, dataset=job.dataset(parameters.day, 1))
    day, history_days = model.calendar.days[0], HeatingBandSettings().history_days
    history = model.prices.premium_history()[-24 * history_days :]
    rows = [{"source": "history", "paths": 1} | _moments(history[None], np.ones(1))] if len(history) else []
    for price_model in get_args(Regressed):
        forecaster = Forecaster(model, history_days, price_model)
        forecaster.fit(day, np.full(len(day), parameters.fixed_load_kw))
        drawn = forecaster.for_day(day, len(day) + LOOK_AHEAD_H, parameters.drawn_scenarios, "bidding")
        for count in sorted({parameters.drawn_scenarios, parameters.scenarios, parameters.month_scenarios})[::-1]:
            kept = reduced(drawn, count, len(day))
            premiums = kept.premium_eur_per_mwh[:, : len(day)]
            rows.append({"source": price_model, "paths": count} | _moments(premiums, kept.probability))
    return pd.DataFrame(rows)


def _moments(premiums: Floats, probability: Floats) -> dict[str, float]:
    parts = {
        "mean_premium_eur_per_mwh": premiums,
        "up_premium_eur_per_mwh": np.maximum(premiums, 0.0),
        "regulated_share": premiums != 0,
    }
    return {name: float(probability @ paths.mean(axis=1)) for name, paths in parts.items()}
