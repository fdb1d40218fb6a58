"""One neighbourhood under each remedy."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field, field_validator

from agents.dso.relief import ReliefSettings
from environment.accounts.ledger import REST_OF_SYSTEM
from environment.areas import AreaCode
from environment.data.sources import DataSettings
from environment.grid.feeders import FeederSettings
from environment.schema.settings import key
from experiments.report.summary_tables import source_line
from experiments.results.outcome import Outcome
from experiments.scenario.schema import Scenario
from experiments.studies import ParallelParameters
from experiments.studies._runs import finished

_DSO_OUTLAY = ("grid_losses", "reinforcement", "relief", "relief_capacity", "relief_penalty")


class Parameters(ParallelParameters):
    area: AreaCode = key("DK2", "The bidding area.")
    start: date = key(date(2021, 1, 11), "The first market day.")
    days: int = key(21, "Number of market days.", ge=3, le=7320)
    data: DataSettings = key(DataSettings(), "")
    households: int = key(200, "Number of households.", ge=1, le=1_000_000)
    shares: list[Annotated[float, Field(ge=0, le=1)]] = key(
        [0.25, 0.5, 0.75, 1.0], "Shares of the households with a car, and with a heat pump.", "share", min_length=1
    )
    behaviour: Literal["passive", "price_responsive"] = key(
        "price_responsive", "Of both, except under the peak tariff."
    )
    enrolled: float = key(1.0, "Share that is enrolled with the aggregator.", "share", ge=0, le=1)
    peak_eur_per_kw: float = key(5.0, "The peak tariff's monthly fee, on top of the energy fee.", "EUR/kW", ge=0)
    feeders: FeederSettings = key(FeederSettings(), "")
    relief: ReliefSettings = key(ReliefSettings(), "The terms of relief. Both contracts are run.")
    seeds: int = key(3, "Replications.", ge=1, le=1000)

    @field_validator("shares", mode="before")
    @classmethod
    def _one_share(cls, shares: Any) -> Any:
        return [shares] if isinstance(shares, int | float) else shares


@dataclass(frozen=True)
class Comparison:
    rows: pd.DataFrame
    loading: pd.DataFrame
    """The fullest feeder's loading in each hour, a column a remedy."""
    source: str
    notices: list[str]


def _neighbourhood(parameters: Parameters, share: float, seed: int) -> Scenario:
    homes = {"count": parameters.households, "behaviour": parameters.behaviour, "enrolled": parameters.enrolled}
    return Scenario().with_values(
        parameters.model_dump(include={"area", "start", "days", "data"}, exclude_none=True)
        | {
            "seed": seed,
            "households.homes": homes | {"ev": {"share": share}, "heat_pump": {"share": share}},
            "dso": parameters.model_dump(include={"feeders", "relief"}),
        }
    )


def _remedies(parameters: Parameters, peak_loading: float) -> dict[str, dict[str, Any]]:
    """Reinforcement is sized in hindsight, so that the worst hour of doing nothing meets the target."""
    feeders, relief = parameters.feeders, {"aggregator.strategy": "congestion_relief", "dso.relief.contract": "option"}
    added_kw = (feeders.capacity_kw_per_household + feeders.reinforced_kw_per_household) * (
        peak_loading / min(parameters.relief.target_loading, 1.0) - 1 if peak_loading > 1 else 0.0
    )
    return {
        "peak_tariff": {
            "dso.tariff": {"kind": "monthly_peak", "peak_eur_per_kw": parameters.peak_eur_per_kw},
            "households.homes.ev.behaviour": "peak_aware",
            "households.homes.heat_pump.behaviour": "peak_aware",
        },
        "scheduled_relief": relief | {"dso.relief.contract": "scheduled"},
        "option_relief": relief,
        "option_unstaggered": relief | {"aggregator.congestion_relief.stagger": False},
        "reinforcement": {"dso.feeders.reinforced_kw_per_household": feeders.reinforced_kw_per_household + added_kw},
    }


def _figures(outcome: Outcome, nothing: Outcome) -> dict[str, Any]:
    figures, cash_eur = outcome.digest.figures, outcome.digest.cash_eur
    gain_eur = {actor: cash_eur[actor] - before for actor, before in nothing.digest.cash_eur.items()}
    return {
        "overloaded_feeder_hours": figures["peaks"]["overloaded_feeder_hours"],
        "overload_kwh": figures["dso"]["overload_kwh"],
        "peak_loading": figures["peaks"]["feeder_loading"],
        "total_cost_eur": gain_eur[REST_OF_SYSTEM],
        "dso_outlay_eur": _outlay_eur(outcome) - _outlay_eur(nothing),
        **{f"{actor.split('.')[0]}_gain_eur": gain for actor, gain in gain_eur.items() if actor != REST_OF_SYSTEM},
        **{f"relief_{name}_kwh": figures.get("relief", {}).get(f"{name}_kwh", 0.0) for name in ("called", "delivered")},
        **{name: figures["comfort"][name] for name in ("mean_indoor_c", "cold_degree_hours", "ev_missing_kwh")},
        **{name: figures["stores"][name] for name in ("heat_left_kwh", "ev_pending_kwh")},
    }


def _outlay_eur(outcome: Outcome) -> float:
    lines = outcome.ledger[outcome.ledger["item"].isin(_DSO_OUTLAY)]
    return float(lines["amount_eur"].where(lines["payer"] == "dso", -lines["amount_eur"]).sum())


def compare(case: tuple[Parameters, float, int]) -> Comparison:
    parameters, share, seed = case
    scenario = _neighbourhood(parameters, share, seed)
    nothing = finished(scenario)
    remedies = _remedies(parameters, float(nothing.hourly["feeder_loading"].max()))
    outcomes = {"nothing": nothing} | {name: finished(scenario.with_values(keys)) for name, keys in remedies.items()}
    rows = pd.DataFrame(
        {"share": share, "remedy": name, "seed": seed} | _figures(outcome, nothing)
        for name, outcome in outcomes.items()
    )
    loading = pd.DataFrame(
        {name: outcome.hourly.set_index("time")["feeder_loading"] for name, outcome in outcomes.items()}
    )
    source = source_line(nothing.digest.series)
    notices = [notice for outcome in outcomes.values() for notice in outcome.digest.notices]
    return Comparison(rows.astype({"mean_indoor_c": float, "cold_degree_hours": float}), loading, source, notices)
