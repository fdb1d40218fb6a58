"""One fleet of batteries in one market."""

from datetime import date
from itertools import product
from typing import Annotated, NamedTuple

import pandas as pd
from pydantic import Field, field_validator

from environment.areas import AreaCode
from environment.schema.settings import key
from environment.units import KWH_PER_MWH
from experiments.results.outcome import Outcome
from experiments.scenario.schema import Scenario
from experiments.studies import OR_ONE
from experiments.studies._population import PeriodParameters
from experiments.sweeps.cases import Runs, compare, whole

SERVICES: dict[str, tuple[str, tuple[str, ...]]] = {
    "reserve": ("reserve_only", ("fcr_n",)),
    "fcr_d": ("reserve_only", ("fcr_d", "fcr_d_down")),
    "mfrr": ("reserve_only", ("mfrr_up", "mfrr_down")),
    "spot": ("dispatched", ()),
    "both": ("co_optimised", ("fcr_n", "fcr_d", "fcr_d_down", "mfrr_up", "mfrr_down")),
}
"""The batteries' behaviour, and the reserve that they sell."""
_SITES = 5


class Parameters(PeriodParameters):
    area: AreaCode = key("SE3", "The bidding area.")
    start: date = key(date(2026, 1, 5), "The first market day.")
    days: int = key(28, "Number of market days.", ge=2, le=7320)
    fleets: Annotated[list[Annotated[int, Field(ge=100, le=10_000_000)]], OR_ONE] = key(
        [1_000, 10_000, 30_000, 100_000, 300_000, 1_000_000], "Numbers of batteries.", min_length=1
    )
    capacity_kwh: float = key(10.0, "Of one battery.", "kWh", gt=0, le=1000)
    power_kw: float = key(5.0, "Of one battery.", "kW", gt=0, le=1000)
    wear_eur_per_mwh: float = key(20.0, "Wear for energy through the terminals, each way.", "EUR/MWh", ge=0, le=1000)
    fees_eur_per_mwh: float = key(0.0, "Network fee and tax on what the batteries import.", "EUR/MWh", ge=0, le=1000)
    spot_slope: float | None = key(None, "Replaces the area's rise of the spot price.", "EUR/MWh per MW", gt=0, le=10)
    reserve_slope: float | None = key(None, "Replaces the reserves' curves.", "EUR/MW per MW", gt=0, le=10)
    reserve_ask_eur_per_mw: float = key(9.0, "What FCR-N alone asks, for its wear and losses.", "EUR/MW", ge=0, le=400)

    @field_validator("fleets")
    @classmethod
    def _rising(cls, fleets: list[int]) -> list[int]:
        return sorted(set(fleets))


class Case(NamedTuple):
    """At `fixed` prices the markets take any amount."""

    seed: int
    prices: str
    service: str
    batteries: int


def scenario_of(parameters: Parameters, case: Case) -> Scenario:
    """The batteries are alike and their sites have no other load, so a few stand for them all."""
    behaviour, products = SERVICES[case.service]
    battery = parameters.model_dump(include={"capacity_kwh", "power_kw", "wear_eur_per_mwh"})
    sites = {"count": _SITES, "enrolled": 1.0, "base_load_kwh_per_year": 0.0, "override_probability": 0.0}
    sites |= {"margin_eur_per_mwh": 0.0, "export_fee_eur_per_mwh": 0.0}
    reserve = {
        "products": products,
        "min_price_eur_per_mw": parameters.reserve_ask_eur_per_mw * (case.service == "reserve"),
    }
    aggregator = {"strategy": "frequency_reserve", "frequency_reserve": reserve}
    slopes = {
        "markets.day_ahead.slope_eur_per_mwh_per_mw": parameters.spot_slope,
        "markets.reserve.slope_eur_per_mw_per_mw": parameters.reserve_slope,
    }
    return parameters.scenario(
        case.seed,
        {
            "households": {"sites": sites | {"battery": battery | {"behaviour": behaviour, "initial_soc": 0.0}}},
            "aggregator": aggregator if products else {"strategy": "storage_bidding"},
            "taxes": {"electricity_eur_per_mwh": 0.0, "vat": 0.0},
            "dso.tariff.energy_eur_per_mwh": parameters.fees_eur_per_mwh,
            "dso.feeders": {"loss_at_capacity": 0.0},
            "retailer.learns_price_response": case.service == "both",
            "markets.real_homes_per_home": case.batteries / _SITES,
            **({"rules.market_size": "unlimited"} if case.prices == "fixed" else slopes),
        },
    )


def _market_figures(outcome: Outcome, batteries: int) -> dict[str, float]:
    """The gains are those of the real area."""
    hourly, figures = outcome.hourly, outcome.digest.figures
    days = hourly["spot_price_eur_per_mwh"].groupby(hourly["time"].dt.tz_convert("Europe/Brussels").dt.date)
    area, saving_eur = figures.get("moved_prices", {}), figures.get("reserve", {}).get("tso_saving_eur") or 0.0
    return {
        "spread_eur_per_mwh": float((days.max() - days.min()).mean()),
        **{name: float(hourly[name].mean()) for name in hourly.filter(regex="_price_eur_per_mw$").columns},
        "consumers_gain_eur": area.get("other_consumers_gain_eur") or 0.0,
        "producers_lost_eur": 0.0 - (area.get("other_producers_gain_eur") or 0.0),
        "tso_saving_eur": saving_eur * batteries / _SITES,
    }


def _fleet_figures(outcome: Outcome) -> dict[str, float]:
    """Earnings are the owners' and their aggregator's together, so the imbalance is in them."""
    cash_eur, figures, ledger = outcome.digest.cash_eur, outcome.digest.figures, outcome.ledger
    wear_eur, left_eur = figures["comfort"]["battery_wear_eur"] or 0.0, figures["stores"]["left_value_eur"] or 0.0
    own = ledger[(ledger["payer"] == "aggregator") | (ledger["payee"] == "aggregator")]
    income_eur = own["amount_eur"].where(own["payee"] == "aggregator", -own["amount_eur"])
    totals = {
        "earnings_eur": cash_eur["households.sites"] + cash_eur["aggregator"] - wear_eur + left_eur,
        "reserve_income_eur": income_eur[own["item"].str.startswith(("fcr_", "mfrr_"))].sum(),
        "wear_eur": wear_eur,
        "left_value_eur": left_eur,
        "throughput_kwh": outcome.hourly["battery_kwh"].abs().sum(),
        "imbalance_kwh": own["energy_kwh"][own["item"] == "imbalance"].sum(),
    }
    return {name: float(total) / _SITES for name, total in totals.items()}


def grow(parameters: Parameters) -> tuple[pd.DataFrame, Runs[Case, Outcome]]:
    """A row a fleet, and the runs. At fixed prices earnings are in proportion, so only the two end sizes are run."""
    fleets = {"moving": parameters.fleets, "fixed": (parameters.fleets[0], parameters.fleets[-1])}
    cases = (Case(*each, size) for each in product(parameters.all_seeds, fleets, SERVICES) for size in fleets[each[1]])
    runs = compare({case: scenario_of(parameters, case) for case in cases}, whole, parameters.workers)
    rows = [
        case._asdict()
        | {"fleet_mw": case.batteries * parameters.power_kw / KWH_PER_MWH}
        | _fleet_figures(outcome)
        | _market_figures(outcome, case.batteries)
        for case, outcome in runs.items()
    ]
    return pd.DataFrame(rows), runs
