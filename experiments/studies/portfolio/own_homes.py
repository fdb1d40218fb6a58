"""The portfolios on a user's homes: each is those of their devices that the aggregator has contracts with."""

from typing import cast

import pandas as pd

from agents.aggregator.services.load_shifting import LoadShifting
from environment.schema.errors import InputError
from experiments.results.outcome import Outcome
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies.portfolio import cases
from experiments.studies.portfolio.cases import BASELINE, OWN_PERIOD, PARTS, Case, Parameters, Replication
from experiments.sweeps.cases import Runs, compare

_TABLES = {1: ("ev", "second_ev"), 2: ("heat_pump", "direct_heating"), 3: ("appliances",)}
_FLEETS = _TABLES | {3: ("washing_machine", "dryer", "dishwasher")}


def _parts(portfolio: int) -> tuple[int, ...]:
    return PARTS.get(portfolio, (portfolio,))


def narrowed(given: Parameters) -> Parameters:
    """With the user's period, and only the portfolios whose devices the homes have."""
    assert given.population
    groups = Scenario().with_values({"households": given.groups(given.population.homes, {})}).households.values()
    owned = {device.table for group in groups for device, _ in group.devices() if device.share * group.count >= 0.5}
    portfolios = tuple(n for n in given.portfolios if all(owned.intersection(_TABLES[part]) for part in _parts(n)))
    if not portfolios:
        raise InputError("--scenario: its homes lack every portfolio's devices. Add cars, heating or appliances.")
    return given.model_copy(update={"periods": (OWN_PERIOD,), "portfolios": portfolios})


def compare_portfolios(given: Parameters) -> Runs[Case, Replication]:
    """A run for each portfolio, so that all meet the same homes with the same luck."""
    every = cases.cases_of(given)
    scenarios = {(case, number): _scenario(case, number) for case in every for number in given.portfolios}
    single = compare(scenarios, _measure, given.workers)
    runs = Runs[Case, Replication]()
    runs.add(single)
    for case in every:
        parts = [single[case, number] for number in given.portfolios]
        hourly = pd.concat([part.hourly for part in parts], axis=1)
        runs[case] = Replication(
            case,
            pd.concat([part.table for part in parts], ignore_index=True),
            hourly.loc[:, ~hourly.columns.duplicated()],
            sum(part.aggregator_cash_eur for part in parts),
        )
    return runs


def _scenario(case: Case, portfolio: int) -> Scenario:
    given = case.parameters
    assert given.population
    groups = given.groups(given.population.homes, {}, enrolled=1.0, responsive_share=1.0)
    contracted = {table for part in _parts(portfolio) for table in _TABLES[part]}
    for name, group in groups.items():
        for device, _ in given.population.households[name].devices():
            own = group.get(device.table) or {}
            if device.table in contracted:
                group[device.table] = own | {"behaviour": "scheduled"}
            elif str(device.behaviour).startswith("scheduled"):
                group[device.table] = own | {"behaviour": "passive"}
    return given.own_scenario(case.seed, groups, {"aggregator": cases.aggregator_of(case)})


def _measure(run: tuple[Case, int], model: Simulation, outcome: Outcome) -> Replication:
    case, portfolio = run
    fleets = (model.fleets.get(name) for part in _parts(portfolio) for name in _FLEETS[part])
    hourly = outcome.hourly[cases.PRICES].copy()
    row = cases.row_of(case, portfolio, sum(fleet.size for fleet in fleets if fleet), outcome.households)
    if case.forecast != BASELINE:
        book = cast(LoadShifting, model.aggregator.strategy).book
        row |= book.figures()
        hourly[str(portfolio)] = book.change_kwh[:, : len(hourly)].sum(axis=0)
    return Replication(case, pd.DataFrame([row]), hourly, model.aggregator.cash_eur)
