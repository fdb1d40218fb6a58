"""The same homes under hourly and quarter-hourly prices, and what is measured of them."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from environment.areas import AreaCode
from environment.rules.tariffs import TariffSettings
from environment.schema.settings import key
from environment.units import Floats
from experiments.results.outcome import Outcome
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies._population import HomeParameters
from experiments.sweeps.cases import Provenance, replicate

DEVICES = {
    "ev": "car",
    "heat_pump": "heat pump",
    "direct_heating": "direct heater",
    "hot_water": "water heater",
    "appliances": "appliances",
    "battery": "battery",
}
PASSIVE, RESPONSIVE = "passive", "price_responsive"
HOURLY_RUN, BY_HOUR, BY_QUARTER = "hourly run", "by the hour", "by the quarter"
"""A run in steps of an hour, and two in quarters: billed at each hour's mean price, and at each quarter's own."""


class Parameters(HomeParameters):
    area: AreaCode = key("SE3", "The bidding area.")
    start: date = key(date(2025, 10, 1), "The first market day.")
    days: int = key(182, "Number of market days.", ge=2, le=7320)
    households: int = key(40, "Homes with each device.", ge=1, le=100_000)
    tariff: TariffSettings = key(TariffSettings(), "The network tariff.")

    @classmethod
    def keys_from(cls, scenario: Scenario) -> dict[str, Any]:
        """Every device gets homes of its own, so the scenario's number of homes is not taken."""
        return {name: value for name, value in super().keys_from(scenario).items() if name != "households"}


@dataclass(frozen=True)
class Case:
    behaviour: str
    prices: str
    seed: int


@dataclass(frozen=True)
class Run:
    """Of the mean home with each device."""

    load_kw: pd.DataFrame
    """A row a step, by local time."""
    spot_eur_per_mwh: Floats
    cost_eur: "pd.Series[float]"
    """The bill, less what is left in store."""
    burden_eur: "pd.Series[float]"
    """Wear and discomfort."""
    provenance: Provenance


def scenario_of(parameters: Parameters, case: Case) -> Scenario:
    home: dict[str, Any] = {"count": parameters.households, "behaviour": case.behaviour}
    home |= {"hourly_mean_price": True} if case.prices == BY_HOUR else {}
    groups: dict[str, Any] = {
        device: home | parameters.home_with_only(**{name: {} for name in (device, *["pv"] * (device == "battery"))})
        for device in DEVICES
    }
    values = {"households": groups, "dso.tariff": parameters.tariff.model_dump(exclude_unset=True)}
    return parameters.scenario(case.seed, values | {"step_minutes": 60 if case.prices == HOURLY_RUN else 15})


def live(scenario: Scenario) -> Run:
    model = Simulation(scenario)
    homes, calendar, loads_kw = model.households, model.calendar, []
    while model.running:
        model.step()
        loads_kw.append(np.bincount(homes.cohort, homes.load_kwh) / np.bincount(homes.cohort) / model.step_h)
    outcome = Outcome.of(model)
    means = outcome.households.groupby(outcome.parameters["group"]).mean()
    return Run(
        pd.DataFrame(loads_kw, calendar.times[: calendar.steps].tz_convert(calendar.area.timezone), list(DEVICES)),
        model.hourly.by_step("spot_price_eur_per_mwh"),
        means["bill_eur"] - means["left_value_eur"],
        means["battery_wear_eur"] + means["heating_discomfort_eur"],
        Provenance.of(model),
    )


def live_all(parameters: Parameters) -> tuple[dict[Case, Run], Provenance]:
    cases = [
        Case(behaviour, prices, seed)
        for behaviour in (RESPONSIVE, PASSIVE)
        for prices in (BY_QUARTER, BY_HOUR, HOURLY_RUN)
        for seed in parameters.all_seeds
    ]
    runs, provenance = (
        replicate(live, [scenario_of(parameters, case) for case in cases], parameters.workers),
        Provenance(),
    )
    for case, run in zip(cases, runs, strict=True):
        if case.prices != HOURLY_RUN:  # which would only add that it averaged the quarters
            provenance.add(run.provenance)
    return dict(zip(cases, runs, strict=True)), provenance


def daily_peak_kw(load_kw: pd.DataFrame, of_hours: bool = False) -> "pd.Series[float]":
    """The mean of each day's highest step, or of its highest hour."""
    return (load_kw.resample("h").mean() if of_hours else load_kw).resample("D").max().mean()


def by_device(parameters: Parameters, runs: dict[Case, Run]) -> pd.DataFrame:
    """A row a device and seed. Money is for one home over the whole period."""
    tables = []
    for seed in parameters.all_seeds:
        passive, active = (
            {prices: runs[Case(behaviour, prices, seed)] for prices in (HOURLY_RUN, BY_HOUR, BY_QUARTER)}
            for behaviour in (PASSIVE, RESPONSIVE)
        )
        columns = {
            "hourly_run_saving_eur": passive[HOURLY_RUN].cost_eur - active[HOURLY_RUN].cost_eur,
            "saving_by_hour_eur": passive[BY_HOUR].cost_eur - active[BY_HOUR].cost_eur,
            "gain_from_quarters_eur": active[BY_HOUR].cost_eur - active[BY_QUARTER].cost_eur,
            "extra_wear_and_discomfort_eur": active[BY_QUARTER].burden_eur - active[BY_HOUR].burden_eur,
            "passive_gain_from_quarters_eur": passive[BY_HOUR].cost_eur - passive[BY_QUARTER].cost_eur,
        }
        for name, run in {
            "passive": passive[BY_QUARTER],
            "by_hour": active[BY_HOUR],
            "by_quarter": active[BY_QUARTER],
        }.items():
            columns[f"{name}_peak_kw"] = daily_peak_kw(run.load_kw)
            columns[f"{name}_hourly_peak_kw"] = daily_peak_kw(run.load_kw, of_hours=True)
        tables.append(pd.DataFrame(columns).loc[list(DEVICES)].reset_index(names="device").assign(seed=seed))
    return pd.concat(tables, ignore_index=True)
