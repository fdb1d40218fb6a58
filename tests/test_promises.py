"""What a release promises: its files open, and its names stay. Never rewrite `format_1`; add a migration."""

import tomllib
from pathlib import Path

import pytest

import agents
import environment
import experiments
from experiments import Results, Scenario, SweepResults, run
from experiments.overrides import flattened

FORMAT_1 = Path(__file__).parent / "format_1"
PROMISED = {
    experiments: "Between Results Scenario Simulation SweepResults run sweep",
    environment: "Award Bid ControlSignal InputError MeterReading Offer Phase Settings Settlement key",
    agents: "Aggregator Appliance Battery Behaviour DirectHeater Dishwasher Dryer Dso ElectricVehicle HeatPump Heater "
    "Household Producer Retailer SolarPanel Strategy Tso WashingMachine",
}


@pytest.mark.parametrize("package", PROMISED, ids=lambda package: package.__name__)
def test_promised_names_stay(package):
    for name in PROMISED[package].split():
        assert name in package.__all__
        assert getattr(package, name).__name__ == name


def test_a_result_folder_opens_whole():
    results = Results.load(FORMAT_1 / "result")
    assert (len(results.hourly), len(results.baseline_hourly), len(results.households)) == (23, 23, 6)
    received = results.ledger.groupby("payee")["amount_eur"].sum()
    assert results.actors["cash_eur"]["state"] == pytest.approx(received["state"])


@pytest.mark.parametrize("file", ["scenario.toml", "result/scenario.toml"])
def test_a_scenario_keeps_its_meaning_and_its_outputs(file):
    then, now = Results.load(FORMAT_1 / "result"), run(Scenario.load(FORMAT_1 / file))
    old_keys, new_keys = (flattened(tomllib.loads(results.scenario_toml)) for results in (then, now))
    assert {name: new_keys.get(name) for name in old_keys} == old_keys
    assert set(flattened(then.summary)) <= set(flattened(now.summary))
    for table in ("hourly", "ledger", "households"):
        assert set(getattr(then, table)) <= set(getattr(now, table))


def test_a_sweep_folder_opens_whole():
    results = SweepResults.load(FORMAT_1 / "sweep")
    assert results.runs[["aggregator.bonus_share", "seed"]].to_numpy().tolist() == [[0, 7], [1, 7]]
    assert results.runs["actors.aggregator.gain_eur"].notna().all()
