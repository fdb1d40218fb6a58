"""The portfolios as scenarios, and what one run of them yields."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal, cast

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from agents.aggregator.other_customers import OtherCustomersSettings
from agents.aggregator.services.load_shifting import LoadShifting
from agents.devices.scheduled import WinterHeatingInBlocks
from environment.areas import AREAS, AreaCode
from environment.clock import Calendar
from environment.data.loading import load_dataset
from environment.data.sources import DataSettings
from environment.rules.settings import PLAIN_RULES
from environment.schema.settings import key
from experiments.results.outcome import Outcome
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies._papers import PaperParameters
from experiments.studies._population import ParallelParameters

Period = Literal["year", "week"]
Forecast = Literal["paper", "perfect", "error_20", "last_hour", "honest"]
BASELINE = "baseline"
OWN_PERIOD = "period"
"""That of a user's scenario."""
PRICES = ["time", "spot_price_eur_per_mwh", "imbalance_price_eur_per_mwh"]

FORECASTS: dict[str, dict[str, Any]] = {
    "perfect": {"forecast": "perfect"},
    "paper": {"forecast": "noisy"},
    "error_20": {"forecast": "noisy", "price_error": 0.2},
    "last_hour": {"forecast": "last_hour"},
    "honest": {"forecast": "honest"},
}

# fmt: off
DEVICES: dict[str, dict[int, tuple[int, int, int, int, int]]] = {
    "year": {
        1: (18, 0, 0, 0, 0), 2: (0, 18, 0, 0, 0), 3: (0, 0, 73, 43, 54), 4: (6, 6, 24, 14, 18),
        5: (9, 9, 0, 0, 0), 6: (9, 0, 36, 21, 27), 7: (0, 9, 36, 21, 27),
    },
    "week": {
        1: (214, 0, 0, 0, 0), 2: (0, 68, 0, 0, 0), 3: (0, 0, 764, 444, 561), 4: (71, 23, 255, 148, 187),
        5: (107, 34, 0, 0, 0), 6: (107, 0, 382, 222, 280), 7: (0, 34, 382, 222, 280),
    },
}
"""The paper's table 3: cars, heat pumps, washing machines, dryers and dishwashers. Each is one contract."""
# fmt: on
NAMES = {1: "EV", 2: "HP", 3: "Appl.", 4: "All", 5: "EV+HP", 6: "EV+appl.", 7: "HP+appl."}
PARTS = {4: (1, 2, 3), 5: (1, 2), 6: (1, 3), 7: (2, 3)}
"""The pure portfolios of which each mix takes equal shares."""

SIDE_EFFECTS = dict.fromkeys(("mean_indoor_c", "cold_degree_hours", "hot_degree_hours"), "mean") | dict.fromkeys(
    ("ev_missing_kwh", "heat_left_kwh", "ev_pending_kwh", "appliance_pending_kwh", "import_kwh", "bill_eur"), "sum"
)
"""What is compared with the baseline, and how it is taken over a portfolio's households."""

_SEASON_KWH, _SEASON_H = 2800.0, 212 * 24
_WEEK_KWH = 10_000 / DEVICES["week"][2][1]
_SETPOINT_C, _COP = 21.0, 3.5


class ThousandCustomers(OtherCustomersSettings):
    """The households whose imbalance the aggregator carries."""

    households: int = key(1000, "Their number.", ge=1, le=10_000_000)
    imbalance: float = key(0.02, "Their imbalance over their load, in every hour.", "share", gt=0, le=1)


class Parameters(PaperParameters, ParallelParameters):
    of_own_homes = ("year", "days", "week", "periods")

    area: AreaCode = key("DK2", "The bidding area.")
    year: int = key(2021, "The year that is run.", ge=1980, le=2099)
    days: int = key(365, "Length of the period `year`, from 1 January.", ge=1, le=366)
    week: int = key(4, "The ISO number of the winter week.", ge=1, le=52)
    periods: tuple[Period, ...] = key(("year", "week"), "The periods to run.", min_length=1)
    portfolios: tuple[Annotated[int, Field(ge=1, le=7)], ...] = key(tuple(NAMES), "Which to run.", min_length=1)
    forecast: Forecast = key("paper", "The aggregator's forecast in the main results.")
    other_forecasts: tuple[Forecast, ...] = key(
        ("perfect", "error_20", "last_hour", "honest"), "Forecasts to compare it with."
    )
    seeds: int = key(4, "Replications of the main results.", ge=1, le=1000)
    other_seeds: int = key(1, "Replications of each other forecast over the year; at most `seeds`.", ge=1, le=1000)
    other_customers: ThousandCustomers = key(ThousandCustomers(), "")
    data: DataSettings = key(DataSettings(), "")

    @field_validator("periods", "portfolios", "other_forecasts")
    @classmethod
    def _each_once(cls, values: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(values))


@dataclass(frozen=True, eq=False)
class Case:
    parameters: Parameters
    period: str
    forecast: str
    """A key of `FORECASTS`, or `BASELINE`."""
    seed: int


@dataclass(frozen=True)
class Replication:
    case: Case
    table: pd.DataFrame
    """A row a portfolio."""
    hourly: pd.DataFrame
    """Prices, and under each portfolio's number its change of load."""
    aggregator_cash_eur: float


def cases_of(given: Parameters) -> list[Case]:
    """The first seed also gets a baseline, which shows what shifting does to comfort."""
    cases = []
    for period in given.periods:
        others = min(given.other_seeds, given.seeds) if period != "week" else given.seeds
        seeds: dict[str, int] = dict.fromkeys(given.other_forecasts, others)
        seeds |= {given.forecast: given.seeds, BASELINE: 1}
        cases += [Case(given, period, name, 1 + seed) for name, count in seeds.items() for seed in range(count)]
    return cases


def scenario_of(case: Case) -> Scenario:
    """One group for each portfolio. Under one price, and taking prices, no group's result depends on another's."""
    given = case.parameters
    year = case.period == "year"
    start = date(given.year, 1, 1) if year else date.fromisocalendar(given.year, given.week, 1)
    calendar = Calendar(AREAS[given.area], start, given.days if year else 7)
    loss_w_per_k = _loss_w_per_k(case, calendar)
    return Scenario().with_values(
        {
            "area": given.area,
            "start": start,
            "days": len(calendar.days),
            "seed": case.seed,
            "data": given.data.model_dump(exclude_none=True),
            "households": {_group_name(n): _group(DEVICES[case.period][n], loss_w_per_k) for n in given.portfolios},
            "aggregator": aggregator_of(case),
            "taxes": {"electricity_eur_per_mwh": 0.0, "vat": 0.0},
            "rules": PLAIN_RULES,
        }
    )


def aggregator_of(case: Case) -> dict[str, Any]:
    """Independent, it answers for its shifts alone: as in the paper, the original schedules cause no imbalance."""
    return {
        "strategy": "none" if case.forecast == BASELINE else "load_shifting",
        "role": "independent",
        "bonus_share": 0.0,
        "other_customers": case.parameters.other_customers.model_dump(),
        "load_shifting": FORECASTS.get(case.forecast, {}) | {"hourly_offers": False},
    }


def _group_name(portfolio: int) -> str:
    return f"portfolio{portfolio}"


def _loss_w_per_k(case: Case, calendar: Calendar) -> float:
    """The house whose heat pump uses what the paper states, in this period's weather."""
    outdoor_c = load_dataset(case.parameters.data, calendar, case.seed)["temperature"].values
    heated = np.isin(calendar.month[: calendar.hours], WinterHeatingInBlocks.months)
    degree_hours = float(np.maximum(_SETPOINT_C - outdoor_c[heated], 0.0).sum())
    energy_kwh = _SEASON_KWH * int(heated.sum()) / _SEASON_H if case.period == "year" else _WEEK_KWH
    return 1000 * energy_kwh * _COP / degree_hours if degree_hours else 100.0


def _group(devices: tuple[int, ...], loss_w_per_k: float) -> dict[str, Any]:
    cars, pumps, washers, dryers, dishwashers = devices
    count = max(devices)
    late = {"emptied": "at_window_end"}
    night = {"arrival_hour": 21, "departure_hour": 7}
    steady_pump = {"cop": _COP, "cop_fall_per_k": 0, "capacity_kw": 30, "capacity_fall_per_k": 0}
    return {
        "count": count,
        "enrolled": 1.0,
        "override_probability": 0.0,
        "building": {
            "model": "one_capacity",
            "loss_w_per_k": loss_w_per_k,
            "time_constant_h": 100,
            "setpoint_c": _SETPOINT_C,
            "gains": False,
        },
        "ev": {"share": cars / count, "behaviour": "scheduled"}
        | {"charger_kw": 1.95, "energy_kwh_per_day": 7.8, "efficiency": 1, **night},
        "heat_pump": {"share": pumps / count, "behaviour": "scheduled_winter", **steady_pump},
        "appliances": {
            "share": washers / count,
            "behaviour": "scheduled",
            "washing_machine": late,
            "dryer": {"share": dryers / max(washers, 1), **late}
            | {"loading_delay_h": {"choice": [0, 1, 2]}, "first_loading_hour": 6},
            "dishwasher": {
                "share": dishwashers / max(washers, 1),
                "most_days_in_a_row": 2,
                "most_idle_days": 3,
                **late,
            },
        },
    }


def measure(case: Case, model: Simulation, outcome: Outcome) -> Replication:
    hourly = outcome.hourly[PRICES].copy()
    rows = []
    for portfolio in case.parameters.portfolios:
        group, contracts = _group_name(portfolio), sum(DEVICES[case.period][portfolio])
        row = row_of(case, portfolio, contracts, outcome.households[outcome.parameters["group"] == group])
        if case.forecast != BASELINE:
            book = cast(LoadShifting, model.aggregator.strategy).book
            row |= book.figures(group)
            hourly[str(portfolio)] = book.change_kwh[book.groups.index(group), : len(hourly)]
        rows.append(row)
    return Replication(case, pd.DataFrame(rows), hourly, model.aggregator.cash_eur)


def row_of(case: Case, portfolio: int, contracts: int, households: pd.DataFrame) -> dict[str, Any]:
    """A portfolio's labels, and how its households fared."""
    row = {"portfolio": portfolio, "period": case.period, "forecast": case.forecast, "seed": case.seed}
    return (
        row | {"contracts": contracts} | {name: float(households[name].agg(how)) for name, how in SIDE_EFFECTS.items()}
    )
