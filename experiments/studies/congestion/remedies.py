"""One neighbourhood under each remedy."""

from datetime import date
from itertools import product
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field

from agents.dso.relief import ReliefSettings
from environment.grid.feeders import FeederSettings
from environment.ledger import REST_OF_SYSTEM
from environment.schema.errors import InputError
from environment.schema.settings import key
from experiments.results.outcome import Outcome
from experiments.scenario.overrides import join_key
from experiments.scenario.schema import Scenario
from experiments.studies import OR_ONE
from experiments.studies._population import HomeParameters
from experiments.sweeps.cases import Runs, compare, whole

_DSO_OUTLAY = ("grid_losses", "reinforcement", "relief", "relief_capacity", "relief_penalty")


class Parameters(HomeParameters):
    start: date = key(date(2021, 1, 11), "The first market day.")
    days: int = key(21, "Number of market days.", ge=3, le=7320)
    households: int = key(200, "Number of households.", ge=1, le=1_000_000)
    shares: Annotated[list[Annotated[float, Field(ge=0, le=1)]], OR_ONE] = key(
        [0.25, 0.5, 0.75, 1.0], "Shares of the households with a car, and with a heat pump.", "share", min_length=1
    )
    behaviour: Literal["passive", "price_responsive"] = key(
        "price_responsive", "Of all devices, except under the peak tariff."
    )
    enrolled: float = key(1.0, "Share that is enrolled with the aggregator.", "share", ge=0, le=1)
    peak_eur_per_kw: float = key(5.0, "The peak tariff's monthly fee, on top of the energy fee.", "EUR/kW", ge=0)
    feeders: FeederSettings = key(FeederSettings(), "")
    relief: ReliefSettings = key(ReliefSettings(), "The terms of relief. Both contracts are run.")

    @classmethod
    def keys_from(cls, scenario: Scenario) -> dict[str, Any]:
        if scenario.dso.network:
            raise InputError(
                "--scenario: this experiment reinforces plain feeders. For a network, use hosting-capacity."
            )
        return super().keys_from(scenario)


def _neighbourhood(parameters: Parameters, share: float, seed: int) -> Scenario:
    """A user's homes that have direct heating keep it, and so get no heat pump."""
    groups = parameters.groups(
        parameters.households, parameters.home(), parameters.behaviour, enrolled=parameters.enrolled
    )
    for name, group in groups.items():
        radiators = parameters.population.households[name].direct_heating if parameters.population else None
        shares = {"ev": share, "heat_pump": min(share, 1 - radiators.share) if radiators else share}
        group |= {device: (group.get(device) or {}) | {"share": own} for device, own in shares.items()}
    grid = {f"dso.{name}": table for name, table in parameters.model_dump(include={"feeders", "relief"}).items()}
    return parameters.scenario(seed, {"households": groups} | grid)


def _remedies(parameters: Parameters, peak_loading: float) -> dict[str, dict[str, Any]]:
    """Reinforcement is sized in hindsight, so that the worst hour of doing nothing meets the target."""
    feeders, relief = parameters.feeders, {"aggregator.strategy": "congestion_relief", "dso.relief.contract": "option"}
    added_kw = (feeders.capacity_kw_per_household + feeders.reinforced_kw_per_household) * (
        peak_loading / min(parameters.relief.target_loading, 1.0) - 1 if peak_loading > 1 else 0.0
    )
    groups = parameters.groups(parameters.households, {})
    return {
        "peak_tariff": {
            "dso.tariff": parameters.peak_tariff(parameters.peak_eur_per_kw),
            **{join_key(["households", name, "behaviour"]): "price_responsive" for name in groups},
            **{join_key(["households", name, "tariff"]): None for name in groups},
        },
        "scheduled_relief": relief | {"dso.relief.contract": "scheduled"},
        "option_relief": relief,
        "option_unstaggered": relief | {"aggregator.congestion_relief.stagger": False},
        "reinforcement": {"dso.feeders.reinforced_kw_per_household": feeders.reinforced_kw_per_household + added_kw},
    }


def _figures(outcome: Outcome, nothing: Outcome) -> dict[str, Any]:
    figures, cash_eur = outcome.digest.figures, outcome.digest.cash_eur
    gain_eur = {actor: cash_eur[actor] - before for actor, before in nothing.digest.cash_eur.items()}
    by_kind = pd.Series(gain_eur).groupby(lambda actor: actor.partition(".")[0], sort=False).sum()
    return {
        "overloaded_feeder_hours": figures["peaks"]["overloaded_feeder_hours"],
        "overload_kwh": figures["dso"]["overload_kwh"],
        "peak_loading": figures["peaks"]["feeder_loading"],
        "total_cost_eur": gain_eur[REST_OF_SYSTEM],
        "dso_outlay_eur": _outlay_eur(outcome) - _outlay_eur(nothing),
        **{f"{kind}_gain_eur": gain for kind, gain in by_kind.items() if kind != REST_OF_SYSTEM},
        **{f"relief_{name}_kwh": figures.get("relief", {}).get(f"{name}_kwh", 0.0) for name in ("called", "delivered")},
        **{name: figures["comfort"][name] for name in ("mean_indoor_c", "cold_degree_hours", "ev_missing_kwh")},
        **{name: figures["stores"][name] for name in ("heat_left_kwh", "ev_pending_kwh")},
    }


def _outlay_eur(outcome: Outcome) -> float:
    lines = outcome.ledger[outcome.ledger["item"].isin(_DSO_OUTLAY)]
    return float(lines["amount_eur"].where(lines["payer"] == "dso", -lines["amount_eur"]).sum())


def try_remedies(parameters: Parameters) -> tuple[pd.DataFrame, Runs[tuple[float, str, int], Outcome]]:
    """A row for each share, remedy and seed, and the runs. Doing nothing comes first, to size the reinforcement."""
    pairs = product(parameters.shares, parameters.all_seeds)
    untreated = {(share, "nothing", seed): _neighbourhood(parameters, share, seed) for share, seed in pairs}
    nothing, treated = compare(untreated, whole, parameters.workers), {}
    for (share, _, seed), outcome in nothing.items():
        for name, keys in _remedies(parameters, float(outcome.hourly["feeder_loading"].max())).items():
            treated[share, name, seed] = untreated[share, "nothing", seed].with_values(keys)
    runs = compare(treated, whole, parameters.workers)
    runs.update(nothing)
    rows = pd.DataFrame(
        {"share": share, "remedy": name, "seed": seed} | _figures(runs[share, name, seed], before)
        for (share, _, seed), before in nothing.items()
        for name in ("nothing", *_remedies(parameters, 0.0))
    )
    return rows.astype({"mean_indoor_c": float, "cold_degree_hours": float}), runs
