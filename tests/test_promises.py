"""What a release promises: its files open, and its names stay. Never rewrite the fixtures; add a migration."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import agents
import environment
import experiments
from environment.rules.settings import PLAIN_RULES
from experiments import Results, Scenario, SweepResults, run
from experiments.scenario.overrides import flattened

FORMAT_1 = Path(__file__).parent / "format_1"
RELEASE_1 = Path(__file__).parent / "release_1"
RELEASE_2 = Path(__file__).parent / "release_2"
PROMISED = {
    experiments: "Between Results Scenario Simulation SweepResults run sweep",
    environment: "Award Bid ControlSignal InputError MeterReading Offer Phase Settings Settlement key "
    "Order Varying varying",
    agents: "Aggregator Appliance Battery Behaviour DirectHeater Dishwasher Dryer Dso ElectricVehicle HeatPump Heater "
    "Household Producer Retailer SolarPanel Strategy Tso WashingMachine "
    "Column Device DeviceFleet DeviceSettings Service",
}
MOVING = dict.fromkeys(
    [f"markets.{name}.slope_eur_per_mwh_per_mw" for name in ("day_ahead", "balancing")]
    + ["markets.reserve.slope_eur_per_mw_per_mw", "retailer.learns_price_response"]
)
"""Prices that no fleet could move gave wrong earnings, so a file that leaves these keys out gets the area's markets."""
MENDED_PRESET = r"houses\.(building\.loss_w_per_k|base_load_kwh_per_year|ev\.plug_in_soc|ev\.driving_kwh_per_day)"


@pytest.mark.parametrize("package", PROMISED, ids=lambda package: package.__name__)
def test_promised_names_stay(package):
    for name in PROMISED[package].split():
        assert name in package.__all__
        assert name == "Varying" or getattr(package, name).__name__ == name


def test_a_result_folder_opens_whole():
    results = Results.load(FORMAT_1 / "result")
    assert (len(results.hourly), len(results.baseline_hourly), len(results.households)) == (23, 23, 6)
    received = results.ledger.groupby("payee")["amount_eur"].sum()
    assert results.actors["cash_eur"]["state"] == pytest.approx(received["state"])


@pytest.mark.parametrize("file", ["scenario.toml", "result/scenario.toml"])
def test_a_scenario_keeps_its_meaning_and_its_outputs(file):
    then, now = Results.load(FORMAT_1 / "result"), run(Scenario.load(FORMAT_1 / file))
    old_keys, new_keys = (flattened(tomllib.loads(results.scenario_toml)) for results in (then, now))
    # Half-days fixed to the clock gave wrong savings, so a file that leaves the key out now gets the account.
    corrected = {name: "account" for name in old_keys if name.endswith(".mean_blocks") and file == "scenario.toml"}
    # Likewise, a car with no key of the daily one now has measured habits.
    daily = tuple(
        f".ev.{key}" for key in ("energy_kwh_per_day.normal", "arrival_hour.normal", "departure_hour.normal", "habit")
    )
    corrected |= {name: None for name in old_keys if name.endswith(daily) and file == "scenario.toml"}
    # And the keys that it leaves out follow the rules of its day, which stand under [published_rules].
    by_date = dict.fromkeys(("taxes.electricity_eur_per_mwh", "taxes.vat", "markets.balancing.settlement"))
    by_date |= {f"markets.reserve.{key}": None for key in ("minimum_bid_mw", "pricing", "fcr_d_endurance_h")}
    corrected |= by_date | MOVING if file == "scenario.toml" else {}
    assert {name: new_keys.get(name) for name in old_keys} == old_keys | corrected | {"format": 2}
    assert set(flattened(then.summary)) <= set(flattened(now.summary))
    for table in ("hourly", "ledger", "households"):
        assert set(getattr(then, table)) <= set(getattr(now, table))


def test_a_result_folder_of_the_second_release_opens_whole():
    results = Results.load(RELEASE_2 / "result")
    for file in (RELEASE_2 / "result").glob("*.parquet"):
        pd.testing.assert_frame_equal(getattr(results, file.stem), pd.read_parquet(file))
    assert (len(results.hourly), len(results.steps), len(results.households)) == (73, 4 * 73, 6)
    assert results.recorded["number"].unique().tolist() == [0]
    assert results.summary["reserve"]["fcr_n_awarded_kw"] > 0


@pytest.mark.parametrize("file", ["scenario.toml", "result/scenario.toml"])
def test_a_scenario_of_the_second_release_keeps_its_meaning_and_its_outputs(file):
    then, now = Results.load(RELEASE_2 / "result"), run(Scenario.load(RELEASE_2 / file))
    old_keys, new_keys = (flattened(tomllib.loads(results.scenario_toml)) for results in (then, now))
    mended = {name: new_keys[name] for name in old_keys if re.search(MENDED_PRESET, name)}
    corrected = MOVING | mended if file == "scenario.toml" else {}
    assert {name: new_keys.get(name) for name in old_keys} == old_keys | corrected | {"format": 2}
    assert set(flattened(then.summary)) <= set(flattened(now.summary))
    for table in (RELEASE_2 / "result").glob("*.parquet"):
        assert set(getattr(then, table.stem)) <= set(getattr(now, table.stem))


@pytest.mark.parametrize("release", [FORMAT_1, RELEASE_2], ids=["0.1", "0.2"])
def test_a_sweep_folder_opens_whole(release):
    results = SweepResults.load(release / "sweep")
    assert results.runs[["aggregator.bonus_share", "seed"]].to_numpy().tolist() == [[0, 7], [1, 7]]
    assert results.runs["actors.aggregator.gain_eur"].notna().all()


@pytest.mark.parametrize("page", ["extending", "results", "sweeps"])
def test_the_first_releases_manual_runs_unchanged(page, tmp_path):
    done = subprocess.run([sys.executable, RELEASE_1 / f"{page}.txt"], cwd=tmp_path, capture_output=True, check=True)
    assert b"gain_eur" in done.stdout


def test_the_upgrade_notes_give_the_rules_that_an_old_result_folder_keeps():
    page = (Path(__file__).parents[1] / "docs/upgrading.md").read_text(encoding="utf-8")
    rules = tomllib.loads(page.partition("```toml")[2].partition("```")[0])["rules"]
    taxes = {"electricity_tax_eur_per_mwh": 121, "vat": 0.25}
    assert rules | {"fcr_d": rules["fcr_n"]} == PLAIN_RULES | taxes


def test_only_a_file_of_format_1_is_judged_by_its_keys(tmp_path):
    text = (FORMAT_1 / "result/scenario.toml").read_text(encoding="utf-8")
    (tmp_path / "new.toml").write_text(text.replace("format = 1", "format = 2"), encoding="utf-8")
    assert not Scenario.load(FORMAT_1 / "result/scenario.toml").prices_follow_year
    assert Scenario.load(tmp_path / "new.toml").prices_follow_year
