"""One fleet of batteries in one market."""

from datetime import date
from itertools import product
from typing import Annotated, Any, NamedTuple

import pandas as pd
from pydantic import Field, field_validator

from agents.producers.producer import ProducerSettings
from environment.rules.settings import PLAIN_RULES, RuleSettings
from environment.schema.settings import key
from environment.units import KWH_PER_MWH
from experiments.results.outcome import Outcome
from experiments.scenario.overrides import flattened, overridden
from experiments.scenario.schema import Scenario
from experiments.studies import OR_ONE
from experiments.studies._population import PeriodParameters
from experiments.sweeps.cases import Runs, compare, whole

SERVICES: dict[str, dict[str, Any]] = {
    "reserve": {"aggregator.strategy": "frequency_reserve", "households.sites.battery.behaviour": "reserve_only"},
    "spot": {"aggregator.strategy": "storage_bidding", "households.sites.battery.behaviour": "dispatched"},
    "both": {"aggregator.strategy": "frequency_reserve", "households.sites.battery.behaviour": "co_optimised"},
}
_PRODUCERS = {
    "hydro": ProducerSettings(kind="hydro", capacity_mw=60, water_value_eur_per_mwh=90, fcr_n_mw=30, balancing=False),
    "gas": ProducerSettings(kind="thermal", capacity_mw=100, marginal_cost_eur_per_mwh=70, balancing=False),
    "peaker": ProducerSettings(kind="thermal", capacity_mw=100, marginal_cost_eur_per_mwh=150, balancing=False),
    "wind": ProducerSettings(kind="wind", capacity_mw=100, balancing=False),
}
_MOST_KWH = 1e6
"""That one agent can hold."""
_SITES = 5


class Parameters(PeriodParameters):
    start: date = key(date(2021, 10, 4), "The first market day.")
    days: int = key(28, "Number of market days.", ge=2, le=7320)
    rules: RuleSettings = key(
        RuleSettings(**PLAIN_RULES),
        "Plain ones, so that batteries and plants meet in one auction with a marginal price.",
    )
    fleets: Annotated[list[Annotated[int, Field(ge=100, le=10_000_000)]], OR_ONE] = key(
        [1_000, 10_000, 30_000, 100_000, 300_000, 1_000_000], "Numbers of batteries.", min_length=1
    )
    capacity_kwh: float = key(10.0, "Of one battery.", "kWh", gt=0, le=1000)
    power_kw: float = key(5.0, "Of one battery.", "kW", gt=0, le=1000)
    wear_eur_per_mwh: float = key(20.0, "Wear for energy through the terminals, each way.", "EUR/MWh", ge=0, le=1000)
    fees_eur_per_mwh: float = key(0.0, "Network fee and tax on what the batteries import.", "EUR/MWh", ge=0, le=1000)
    spot_slope: float = key(0.03, "Assumed rise of the spot price with purchases.", "EUR/MWh per MW", gt=0, le=10)
    reserve_slope: float = key(0.15, "Assumed fall of the FCR-N price with sales.", "EUR/MW per MW", gt=0, le=10)
    reserve_ask_eur_per_mw: float = key(
        9.0, "What reserve alone asks, for its wear and losses.", "EUR/MW", ge=0, le=400
    )
    producers: dict[str, ProducerSettings] = key(_PRODUCERS, "The plants whose profit is followed.", min_length=1)

    @field_validator("producers", mode="before")
    @classmethod
    def _over_the_defaults(cls, plants: Any) -> Any:
        """A key of one of the default plants changes that plant, and keeps the others."""
        if not isinstance(plants, dict) or not any(
            name in _PRODUCERS and isinstance(keys, dict) and "kind" not in keys for name, keys in plants.items()
        ):
            return plants
        return overridden({name: plant.model_dump() for name, plant in _PRODUCERS.items()}, flattened(plants))

    @field_validator("fleets")
    @classmethod
    def _rising(cls, fleets: list[int]) -> list[int]:
        return sorted(set(fleets))


def market(parameters: Parameters, seed: int, sloped: bool) -> Scenario:
    """Without batteries."""
    return parameters.scenario(
        seed,
        {
            "producers": {name: plant.model_dump() for name, plant in parameters.producers.items()},
            "households": {"sites": {"count": 1, "base_load_kwh_per_year": 0.0}},
            "taxes": {"electricity_eur_per_mwh": 0.0, "vat": 0.0},
            "dso.tariff.energy_eur_per_mwh": parameters.fees_eur_per_mwh,
            "retailer.learns_price_response": True,
            "dso.feeders": {"loss_at_capacity": 0.0},
            "markets.day_ahead.slope_eur_per_mwh_per_mw": parameters.spot_slope * sloped,
            "markets.reserve.slope_eur_per_mw_per_mw": parameters.reserve_slope * sloped,
        },
    )


def with_fleet(scenario: Scenario, parameters: Parameters, batteries: int, service: str) -> Scenario:
    """The batteries are alike and their sites have no other load, so a few large agents stand for them all."""
    count = max(_SITES, int(batteries * max(parameters.capacity_kwh, parameters.power_kw) // _MOST_KWH) + 1)
    battery = {name: getattr(parameters, name) * batteries / count for name in ("capacity_kwh", "power_kw")}
    sites = {"count": count, "enrolled": 1.0, "base_load_kwh_per_year": 0.0, "override_probability": 0.0}
    sites |= {"margin_eur_per_mwh": 0.0, "export_fee_eur_per_mwh": 0.0}
    battery |= {"wear_eur_per_mwh": parameters.wear_eur_per_mwh, "initial_soc": 0.0}
    keys = dict(SERVICES[service])
    if service == "reserve":
        keys["aggregator.frequency_reserve.min_price_eur_per_mw"] = parameters.reserve_ask_eur_per_mw
    return scenario.with_values({"households.sites": sites | {"battery": battery}}).with_values(keys)


def _profits_eur(outcome: Outcome, parameters: Parameters) -> dict[str, float]:
    """Cash, and for hydro the water that is left, at the mean of its value at the start and at the end."""
    profits_eur = {name: outcome.digest.cash_eur[f"producers.{name}"] for name in parameters.producers}
    hydro = {name: plant for name, plant in parameters.producers.items() if plant.kind == "hydro"}
    for name, plant in hydro.items():
        if left_mwh := outcome.digest.figures["water_left_mwh"][name]:
            fill = plant.initial_fill + left_mwh / (plant.reservoir_h * plant.capacity_mw) / 2
            profits_eur[name] += left_mwh * 2 * plant.water_value_eur_per_mwh * (1 - fill)
    return profits_eur


def _plants_reserve_eur(outcome: Outcome) -> float:
    ledger = outcome.ledger
    paid = ledger["payee"].str.startswith("producers.") & (ledger["item"] == "fcr_n_capacity")
    return float(ledger["amount_eur"][paid].sum())


def _prices(outcome: Outcome) -> dict[str, float]:
    hourly = outcome.hourly
    days = hourly["spot_price_eur_per_mwh"].groupby(hourly["time"].dt.tz_convert("Europe/Brussels").dt.date)
    return {
        "spread_eur_per_mwh": float((days.max() - days.min()).mean()),
        "fcr_n_price_eur_per_mw": float(hourly.get("fcr_n_price_eur_per_mw", pd.Series([float("nan")])).mean()),
    }


def _fleet_figures(outcome: Outcome, batteries: int) -> dict[str, float]:
    """Earnings are the owners' and their aggregator's together, so the imbalance is in them."""
    cash_eur, figures, ledger = outcome.digest.cash_eur, outcome.digest.figures, outcome.ledger
    wear_eur, left_eur = figures["comfort"]["battery_wear_eur"] or 0.0, figures["stores"]["left_value_eur"] or 0.0
    own = ledger[(ledger["payer"] == "aggregator") | (ledger["payee"] == "aggregator")]
    income_eur = own["amount_eur"].where(own["payee"] == "aggregator", -own["amount_eur"])
    totals = {
        "earnings_eur": cash_eur["households.sites"] + cash_eur["aggregator"] - wear_eur + left_eur,
        "reserve_income_eur": income_eur[own["item"].str.startswith("fcr_")].sum(),
        "wear_eur": wear_eur,
        "left_value_eur": left_eur,
        "throughput_kwh": outcome.hourly["battery_kwh"].abs().sum(),
        "imbalance_kwh": own["energy_kwh"][own["item"] == "imbalance"].sum(),
    }
    return {name: float(total) / batteries for name, total in totals.items()}


class Case(NamedTuple):
    """Without a service there are no batteries."""

    seed: int
    sloped: bool
    service: str = ""
    batteries: int = 0


def grow(parameters: Parameters) -> tuple[pd.DataFrame, Runs[Case, Outcome]]:
    """A row a fleet, and the runs. At fixed prices earnings are in proportion, so only the two end sizes are run."""
    scenarios = {}
    for seed, sloped in product(parameters.all_seeds, (True, False)):
        scenarios[Case(seed, sloped)] = empty = market(parameters, seed, sloped)
        fleets = parameters.fleets if sloped else (parameters.fleets[0], parameters.fleets[-1])
        for service, batteries in product(SERVICES, fleets):
            scenarios[Case(seed, sloped, service, batteries)] = with_fleet(empty, parameters, batteries, service)
    runs = compare(scenarios, whole, parameters.workers)
    rows = [_row(parameters, case, runs[case], runs[Case(case.seed, case.sloped)]) for case in runs if case.service]
    return pd.DataFrame(rows), runs


def _row(parameters: Parameters, case: Case, outcome: Outcome, nothing: Outcome) -> dict[str, Any]:
    before_eur = _profits_eur(nothing, parameters)
    lost_eur = {name: before_eur[name] - eur for name, eur in _profits_eur(outcome, parameters).items()}
    fleet_mw = case.batteries * parameters.power_kw / KWH_PER_MWH
    return (
        {"service": case.service, "batteries": case.batteries, "fleet_mw": fleet_mw}
        | {"prices": "moving" if case.sloped else "fixed", "seed": case.seed}
        | _fleet_figures(outcome, case.batteries)
        | _prices(outcome)
        | {f"first_{name}": value for name, value in _prices(nothing).items()}
        | {"producers_lost_eur": sum(lost_eur.values()), "producers_profit_eur": sum(before_eur.values())}
        | {"reserve_income_lost_eur": _plants_reserve_eur(nothing) - _plants_reserve_eur(outcome)}
        | {f"lost_eur.{name}": eur for name, eur in lost_eur.items()}
    )
