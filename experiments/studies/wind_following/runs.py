"""A case on the island as a scenario, and the figures that are read from its runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from environment.areas import AREAS, MARKET_TIMEZONE
from environment.clock import Calendar
from environment.rules.settings import PLAIN_RULES
from environment.schema.errors import InputError
from environment.units import KWH_PER_MWH
from experiments.results.outcome import Digest, Outcome
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies.wind_following.island import Island
from experiments.studies.wind_following.parameters import DAY_CASES, MODES, SEASON_CASES, Case, Houses, Parameters
from experiments.sweeps.cases import Provenance, compare

OWN = "your homes"
_TAXES = {"electricity_eur_per_mwh": 35.0, "vat": 0.25}
_RETAIL_AND_NETWORK_EUR_PER_MWH = 68.2  # with Sweden's tax and VAT, the paper's 129 EUR/MWh
_MEMBER = {"contract": "fixed", "enrolled": 1.0, "override_probability": 0.0, "base_load_kwh_per_year": 0.0}
_CHARGER_KW, _TRIP_KWH = 3.0, 6.0
_SHOWN = ["area_load_kwh", "area_wind_kwh", "indoor_temperature_c", "heating_kwh", "temperature_c"]
_PRICED = ["cable_loss_kwh", "spot_price_eur_per_mwh"]
_FORESEEN = {"forecasts": {"foresight": "perfect", "temperature_error_k": 0.0, "wind_error": 0.0}}


@dataclass(frozen=True)
class Trials:
    rows: pd.DataFrame
    hourly: dict[tuple[str, str, int, str], pd.DataFrame]
    """By case, period, seed, and mode or `baseline`."""
    notices: list[str]
    origin: Provenance


def _split(count: int, per_agent: int) -> tuple[int, float]:
    """Equal houses behave alike, so one agent with their summed power and loss stands for several exactly."""
    agents = max(round(count / per_agent), 1)
    return agents, count / agents


def _heated(houses: Houses, per_agent: int) -> dict[str, Any]:
    agents, each = _split(houses.count, per_agent)
    building = {
        "model": "one_capacity",
        "loss_w_per_k": houses.loss_w_per_k * each,
        "time_constant_h": houses.time_constant_h,
        "setpoint_c": houses.setpoint_c,
        "comfort_band_k": houses.band_k,
        "gains": False,
        "airing": False,
        "mean_blocks": "fixed",  # no account: the thesis holds the mean by `end_temperature`, or not at all
    }
    heating: dict[str, Any] = {"direct_heating": {"power_kw": houses.power_kw * each}}
    if houses.cop > 1:
        steady = {"cop_fall_per_k": 0.0, "capacity_fall_per_k": 0.0, "backup_kw": 0.0}
        heating = {"heat_pump": steady | {"cop": houses.cop, "capacity_kw": houses.cop * houses.power_kw * each}}
    return _MEMBER | {"count": agents, "building": building} | heating


def _drivers(cars: int, per_agent: int) -> dict[str, Any]:
    agents, each = _split(cars, min(per_agent, 100))
    car = {"charger_kw": _CHARGER_KW * each, "energy_kwh_per_day": _TRIP_KWH * each}
    return _MEMBER | {"count": agents, "ev": car | {"arrival_hour": 20, "departure_hour": 7}}


def _retail_eur_per_mwh(parameters: Parameters, island: Island) -> float:
    """The paper's households have fixed prices that follow the mean spot price (its section 2.6.3)."""
    if parameters.retail_eur_per_mwh is not None:
        return parameters.retail_eur_per_mwh
    return max(float(island.year["spot_price"].mean()), 0.0)


def _scenario(
    parameters: Parameters, case: Case, series: pd.DataFrame, days: int, per_agent: int, retail_eur_per_mwh: float
) -> Scenario:
    """The island's load includes the houses' heating, so the rest is what their steady need leaves of it."""
    start = date(parameters.year, 9, 17)
    calendar = Calendar(AREAS[parameters.area], start, days)
    series = series.iloc[: calendar.hours].set_axis(calendar.times[: calendar.hours])
    heating_kw = sum(
        each.count
        * (each.loss_w_per_k / 1000 / each.cop * (each.setpoint_c - series["temperature"])).clip(0, each.power_kw)
        for each in case.houses.values()
    )
    rest_mw = (series["load"] * case.load_factor - heating_kw / KWH_PER_MWH).clip(lower=0.0)
    series = series.assign(load=rest_mw, wind=series["wind"] * case.wind_factor)
    groups = {name: _heated(houses, per_agent) for name, houses in case.houses.items()}
    if case.cars:
        groups["drivers"] = _drivers(case.cars, per_agent)
    contract = {"fixed_price_eur_per_mwh": retail_eur_per_mwh}
    cable = {
        "wind_mw": float(series["wind"].max()),
        "other_load_peak_mw": float(rest_mw.max()),
        "loss_per_mw": parameters.loss_per_mw,
        "max_load_mw": parameters.peak_load_mw,
        "load_error": 0.0,
    }
    return Scenario().with_values(
        {
            "area": parameters.area,
            "start": start,
            "days": days,
            "data": {name: series[name] for name in series.columns},
            "households": {name: group | contract for name, group in groups.items()},
            "aggregator": {"role": "independent", "bonus_share": 0.0},
            "dso": {
                "cable": cable,
                "feeders": {"loss_at_capacity": 0.0},
                "tariff": {"energy_eur_per_mwh": max(_RETAIL_AND_NETWORK_EUR_PER_MWH - retail_eur_per_mwh, 0.0)},
            },
            "taxes": _TAXES,
            "rules": PLAIN_RULES,
        }
    )


def _figures(parameters: Parameters, case: Case, run: Digest, baseline: Digest) -> dict[str, Any]:
    gain_eur = pd.Series(run.cash_eur) - pd.Series(baseline.cash_eur)
    now, before = (pd.json_normalize(each.figures).iloc[0].astype(float) for each in (run, baseline))
    change = now - before
    return {
        **{f"{actor}_gain_eur": gain_eur[actor] for actor in ("aggregator", "retailer", "dso", "state")},
        "household_gain_eur_per_house": gain_eur.filter(like="households.").sum() / case.house_count,
        "paid_saving_eur": now["cable.paid_saving_eur"],
        "loss_cost_reduction": -change["cable.loss_cost_eur"] / before["cable.loss_cost_eur"],
        "baseline_loss_cost_eur": before["cable.loss_cost_eur"],
        "dso_extra_imbalance_eur": now["cable.extra_imbalance_cost_eur"],
        "wind_share": now["cable.wind_share"],
        "baseline_wind_share": before["cable.wind_share"],
        "co2_saved_kg": -change["cable.import_kwh"] / KWH_PER_MWH * parameters.co2_kg_per_mwh,
        "peak_load_mw": now["cable.peak_load_kw"] / KWH_PER_MWH,
        "indoor_change_k": change["comfort.mean_indoor_c"],
        "cold_degree_hours": change["comfort.cold_degree_hours"],
        "borrowed_kwh_per_house": -change["stores.heat_left_kwh"] / case.house_count,
        "ev_missing_kwh": change["comfort.ev_missing_kwh"],
        "unsolved_programmes": now["wind_following.unsolved_programmes"],
    }


def _hourly_figures(mode: str, hourly: pd.DataFrame, baseline: pd.DataFrame) -> dict[str, float]:
    """What the losses and the load fell by. Active days are all but those of rest, and their sums are at spot."""
    day, _ = pd.factorize(pd.DatetimeIndex(hourly.index).tz_convert(MARKET_TIMEZONE).date)
    rests = (day % 2 == 1) & bool(MODES[mode].get("every_other_day"))
    saved_mwh, spot = (baseline - hourly)[~rests] / KWH_PER_MWH, hourly["spot_price_eur_per_mwh"][~rests]
    return {
        "loss_saved_mwh": float((baseline - hourly)["cable_loss_kwh"].sum() / KWH_PER_MWH),
        "active_days_saving_eur": float((saved_mwh["cable_loss_kwh"] * spot).sum()),
        "active_days_shed_load_eur": float((saved_mwh["area_load_kwh"] * spot).sum()),
    }


def _shown(case: object, model: Simulation, outcome: Outcome) -> tuple[Digest, pd.DataFrame]:
    return outcome.digest, outcome.hourly.set_index("time")[_SHOWN + _PRICED]


def _trials(
    parameters: Parameters, cases: dict[str, Case], idle: dict[tuple[str, str, int], Scenario], modes: Sequence[str]
) -> Trials:
    """Each scenario under each mode, against itself with the aggregator idle."""
    keys = {mode: {"aggregator.strategy": "wind_following", "aggregator.wind_following": MODES[mode]} for mode in modes}
    keys["baseline"] = {}
    scenarios = {(*trial, mode): idle[trial].with_values(keys[mode]) for trial, mode in product(idle, keys)}
    runs, rows = compare(scenarios, _shown, parameters.workers), []
    for (name, period, seed), mode in product(idle, modes):
        (run, hourly), (baseline, idle_hourly) = (runs[name, period, seed, each] for each in (mode, "baseline"))
        labels = {"case": name, "period": period, "seed": seed, "mode": mode}
        rows.append(
            labels | _figures(parameters, cases[name], run, baseline) | _hourly_figures(mode, hourly, idle_hourly)
        )
    notices = [notice for notice in runs.notices if "HiGHS" in notice]
    return Trials(pd.DataFrame(rows), {trial: hourly for trial, (_, hourly) in runs.items()}, notices, runs)


def single_days(
    parameters: Parameters, names: list[str], days: dict[str, pd.DataFrame], modes: Sequence[str] = ("free", "restored")
) -> Trials:
    """As in the paper's chapter 5, everything about the day is known the day before."""
    retail, idle = _retail_eur_per_mwh(parameters, Island.of(parameters, seed=1)), {}
    for name, (day, series) in product(names, days.items()):
        scenario = _scenario(parameters, DAY_CASES[name], series, 1, parameters.houses_per_agent, retail)
        idle[name, day, 1] = scenario.with_values(_FORESEEN)
    return _trials(parameters, DAY_CASES, idle, modes)


def days_of_many_years(parameters: Parameters) -> Trials:
    """The reference houses on the three days of each seed's year."""
    idle, per_agent = {}, parameters.season_houses_per_agent
    for seed in range(1, parameters.day_seeds + 1):
        island = Island.of(parameters, seed)
        retail = _retail_eur_per_mwh(parameters, island)
        for day, series in island.days(parameters.spike).items():
            scenario = _scenario(parameters, DAY_CASES["reference"], series, 1, per_agent, retail)
            idle["reference", day, seed] = scenario.with_values(_FORESEEN)
    return _trials(parameters, DAY_CASES, idle, ["free", "restored"])


def seasons(parameters: Parameters) -> Trials:
    """With forecasts that err."""
    errors, idle = {"forecasts.wind_error": parameters.wind_error, "dso.cable.load_error": parameters.load_error}, {}
    days, per_agent = parameters.season_days, parameters.season_houses_per_agent
    for (name, case), seed in product(SEASON_CASES.items(), range(1, parameters.seeds + 1)):
        island = Island.of(parameters, seed)
        scenario = _scenario(
            parameters, case, island.season(), days, per_agent, _retail_eur_per_mwh(parameters, island)
        )
        idle[name, "season", seed] = scenario.with_values(errors | {"seed": seed})
    return _trials(parameters, SEASON_CASES, idle, list(MODES))


def own_period(parameters: Parameters) -> Trials:
    """A user's homes behind the user's cable. The service steers only passive devices."""
    own = parameters.population
    assert own
    if not own.dso.cable:
        raise InputError(
            "--scenario: the aggregator is paid the losses that it saves in an island's cable, and your scenario has "
            "none. Add [dso.cable], with the island's wind_mw and other_load_peak_mw."
        )
    groups = parameters.groups(own.homes, {}, "passive", enrolled=1.0)
    values = {"aggregator": {"role": "independent", "bonus_share": 0.0}, "forecasts.wind_error": parameters.wind_error}
    seeds = range(1, parameters.seeds + 1)
    idle = {(OWN, "season", seed): parameters.own_scenario(seed, groups, values) for seed in seeds}
    return _trials(parameters, {OWN: Case({"homes": Houses(own.homes)})}, idle, list(MODES))


def heating_mw_per_k(hourly: pd.DataFrame, setpoint_c: float = 20.0) -> float:
    """What thermostats drew for each degree outdoors below the set-point."""
    return float(hourly["heating_kwh"].sum() / KWH_PER_MWH / np.maximum(setpoint_c - hourly["temperature_c"], 0).sum())
