"""The month's cases on a user's homes, with their own load, contracts, tariff and taxes."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from environment.messages import HEATERS
from environment.schema.errors import InputError
from experiments.results.outcome import Outcome
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies.heating_band.parameters import Parameters
from experiments.studies.heating_band.runs import CASES, Job, Record, money
from experiments.sweeps.cases import compare

_COMFORT = ["heat_left_kwh", "cold_degree_hours", "hot_degree_hours", "mean_shortfall_degree_hours"]


def run_period(parameters: Parameters) -> Record:
    """Every case, with and without foresight."""
    cases = product(("perfect", "none"), CASES, range(1, parameters.seeds + 1))
    runs = compare({case: _scenario(parameters, *case) for case in cases}, _record, parameters.workers)
    whole = Record.joined(list(runs.values()))
    return Record(whole.hours, whole.houses, {name: each["source"] for name, each in runs.series.items()}, runs.notices)


def _scenario(parameters: Parameters, foresight: str, case: str, seed: int) -> Scenario:
    assert parameters.population
    groups = parameters.groups(parameters.population.homes, {}, enrolled=1.0)
    strategy = Job(parameters, case, foresight, seed).strategy(parameters.month_scenarios)
    scenario = parameters.own_scenario(seed, groups, strategy)
    devices = (device for group in scenario.households.values() for device, _ in group.devices())
    if not any(device.share and device.table in HEATERS for device in devices):
        raise InputError("--scenario: no home has a band to lend. Give a group direct_heating or a heat_pump.")
    return scenario


def _record(case: tuple[str, str, int], model: Simulation, outcome: Outcome) -> Record:
    """For the mean home. Its cost is its whole bill before the bonus, since moving heat changes fees and taxes too."""
    labels: dict[str, Any] = dict(zip(("foresight", "case", "run"), case, strict=True))
    homes, days = outcome.households, len(model.calendar.days)
    sums = outcome.hourly.filter(regex="_kwh$").assign(**money(model) | {"consumer_cost_eur": _bills_eur(outcome)})
    hours = (sums / len(homes)).assign(
        **labels, day=model.calendar.market_day, indoor_c=outcome.hourly["indoor_temperature_c"], largest_move_k=np.nan
    )
    fared = homes[["bonus_eur", *_COMFORT]].fillna(0.0).assign(consumer_cost_eur=homes["bill_eur"] + homes["bonus_eur"])
    groups = (fared / days).groupby(outcome.parameters["group"].rename("type"), sort=False)
    houses = groups.mean().assign(share=groups.size() / len(homes), **labels).reset_index()
    return Record(hours, houses, {}, [])


def _bills_eur(outcome: Outcome) -> "pd.Series[float]":
    ledger = outcome.ledger[outcome.ledger["item"] != "bonus"]
    pays, is_paid = (ledger[side].str.startswith("households.").astype(float) for side in ("payer", "payee"))
    by_time = (ledger["amount_eur"] * (pays - is_paid)).groupby(ledger["time"]).sum()
    return outcome.hourly["time"].map(by_time).fillna(0.0)
