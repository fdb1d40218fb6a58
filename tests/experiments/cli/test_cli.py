import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from experiments import Results, run
from tests.cli import flexflock
from tests.helpers import busy_scenario, scenario

SMALL = ("--set", "days=2", "--set", "households.houses.count=20", "--set", "households.flats.count=5")


def test_run_writes_the_folder_and_prints_who_gains(tmp_path):
    status, printed, _ = flexflock("run", *SMALL, "--out", tmp_path / "out", "--csv")
    assert status == 0
    assert all(text in printed for text in ("Net gain, EUR", "Households: houses", "is synthetic", "report.html"))
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["format"], summary["hours"], summary["households"]) == (2, 48, 25)
    assert set(summary["actors"]["aggregator"]) == {"cash_eur", "baseline_cash_eur", "gain_eur", "net_gain_eur"}
    ledger = pd.read_parquet(tmp_path / "out/ledger.parquet")
    assert list(ledger) == ["time", "payer", "payee", "item", "energy_kwh", "amount_eur"]
    assert len(pd.read_csv(tmp_path / "out/ledger.csv")) == len(ledger)
    html = (tmp_path / "out/report.html").read_text()
    headings = ["Who gains", "Load and price", "The average day", "Comfort", "Market activity"]
    assert sorted(headings, key=lambda heading: html.index(f"<h2>{heading}")) == headings
    assert html.count("data:image/png") == 6


def test_the_resolved_scenario_gives_the_same_result(tmp_path):
    first = run(busy_scenario(days=1, baseline={"households": {"homes": {"behaviour": "passive"}}}))
    first.save(tmp_path / "first", report=False)
    assert "loss_at_capacity" in first.scenario_toml
    again, loaded = run(tmp_path / "first/scenario.toml"), Results.load(tmp_path / "first")
    assert again.summary == loaded.summary == first.summary
    pd.testing.assert_frame_equal(again.households, loaded.households, check_exact=True)


def test_without_a_baseline_there_are_no_gains(tmp_path):
    assert flexflock("run", *SMALL, "--no-baseline", "--out", tmp_path / "out")[0] == 0
    results = Results.load(tmp_path / "out")
    assert results.summary["actors"]["aggregator"]["gain_eur"] is None
    assert results.baseline_hourly is None


@pytest.mark.parametrize(
    ("text", "message"),
    [("dayz = 3", "dayz: unknown key. Did you mean 'days'?"), ("days = 3\narea = DK2", "line 2"), (None, "no such")],
)
def test_bad_input_ends_with_status_2_and_no_folder(tmp_path, text, message):
    if text:
        (tmp_path / "bad.toml").write_text(text)
    status, _, error = flexflock("run", tmp_path / "bad.toml", "--out", tmp_path / "out")
    assert status == 2
    assert "bad.toml" in error
    assert message in error
    assert not (tmp_path / "out").exists()


def test_the_version_is_the_packages():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert flexflock("--version")[:2] == (0, f"flexflock {project['version']}\n")


@pytest.mark.parametrize("options", [(), ("--all",)])
def test_init_writes_a_scenario_that_runs_and_never_overwrites(tmp_path, options):
    file = tmp_path / "mine.toml"
    assert flexflock("init", file, *options)[0] == 0
    assert (len(file.read_text().splitlines()) > 50) == bool(options)
    assert flexflock("run", file, "--set", "days=1", "--no-report", "--out", tmp_path / "out")[0] == 0
    file.write_text("mine")
    assert flexflock("init", file)[0] == 2
    assert file.read_text() == "mine"


def test_list_names_scenarios_and_strategies():
    printed = flexflock("list")[1]
    assert "winter-month" in printed
    assert "balancing" in printed


def python(*arguments):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, check=True)


def test_the_list_that_is_read_without_the_simulator_is_up_to_date():
    assert python("-m", "experiments.cli", "list").stdout == python("-m", "experiments.cli.listing").stdout + "\n", (
        "Run make docs."
    )


@pytest.mark.parametrize("command", ["list", "init", "compare"])
def test_a_command_that_simulates_nothing_does_not_load_the_simulator(tmp_path, command):
    folders = [tmp_path / "run"] * 2
    if command == "compare":
        run(scenario(days=1), out=folders[0], report=False)
    arguments = {"list": [], "init": [tmp_path / "new.toml"], "compare": folders}[command]
    done = python("-X", "importtime", "-m", "experiments.cli", command, *arguments)
    assert not {"mesa", "numba", "matplotlib"} & set(done.stderr.split())


def test_the_benchmark_prints_a_ratio_and_a_rate():
    printed = flexflock("benchmark", "--quick")[1]
    assert "warm-started highspy" in printed
    assert "household-hours/s" in printed
    assert all(text in printed for text in ("Power flow", "in arrays", "without its report"))


def test_users_names_stay_text(tmp_path):
    name = '=1+1`<script>`$x^$"'
    run(scenario(days=1).with_values({"households": {name: {"count": 2}}})).save(tmp_path / "out", csv=True)
    assert "<script>" not in (tmp_path / "out/report.html").read_text()
    assert pd.read_csv(tmp_path / "out/households.csv")["group"][0] == f"'{name}"
    assert Results.load(tmp_path / "out").households["group"][0] == name


def test_compare_names_the_keys_and_figures_that_differ(tmp_path):
    for count in (2, 3):
        run(scenario({"count": count}, days=1)).save(tmp_path / str(count), report=False)
    printed = flexflock("compare", tmp_path / "2", tmp_path / "3")[1]
    assert all(text in printed for text in ("households.homes.count", "peaks.load_kw"))
    assert "hours " not in printed
    assert flexflock("compare", tmp_path / "2", tmp_path)[0] == 2


def test_help_loads_none_of_the_heavy_libraries():
    script = "import sys, experiments.cli; print({'numpy', 'pandas', 'mesa', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
