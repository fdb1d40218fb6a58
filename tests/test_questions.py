"""The manual's worked pages run, at a smaller size, and end in their figures."""

import shlex
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from experiments import Results, SweepResults
from tests.cli import flexflock
from tests.helpers import data_files, wavy_prices
from tests.test_docs import ROOT, blocks


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


def code(page, language, **smaller):
    """A page's code, with each text in `smaller` replaced by the one beside it."""
    text = "\n".join(blocks(f"docs/{page}.md", language)).replace("\\\n", " ")
    for old, new in smaller.values():
        assert old in text
        text = text.replace(old, new)
    return text


def commands(page, **smaller):
    return [shlex.split(line)[1:] for line in code(page, "sh", **smaller).splitlines() if line]


def test_battery(tmp_path):
    files = data_files(tmp_path / "data", "2025-04-01", spot_price=3 * wavy_prices(48)["spot_price"])
    (tmp_path / "data/SE3.toml").write_text(f"[data]\nspot_price = '{files['spot_price']}'\n")
    exec(code("questions/battery", "python", days=('"days": 365', '"days": 2')), names := {})
    case = names["results"].summary["business_case"]["battery"]
    assert 0.75 < (case["npv_eur"] + 6000) / (case["yearly_gain_eur"] * 10.37966) < 0.9, "its capacity fades"
    assert case["yearly_gain_eur"] > 0
    assert (tmp_path / "battery.png").is_file()


def test_transformer(tmp_path):
    small = [
        "--quick",
        "--set",
        "placements=1",
        "--set",
        'cases=["passive"]',
        "--set",
        "network.max_transformer_loading=0.7",
    ]
    assert flexflock(*commands("questions/transformer")[0], *small)[0] == 0
    (row,) = pd.read_csv(tmp_path / "results/400/results.csv").to_dict("records")
    assert (row["most"], row["limit"]) == (80, "transformer")
    assert (tmp_path / "results/400/figures/capacity.png").is_file()


def test_sweep(tmp_path):
    smaller = {"size": ("days=14 --seeds 5", "days=2 --seeds 2 --workers 1"), "shares": ("0,0.25,0.5,1", "0,1")}
    assert [flexflock(*each)[0] for each in commands("questions/sweep", **smaller)] == [0, 0]
    runs = SweepResults.load("results/cars").runs.query("`households.drivers.ev.share` == 1")
    peak_kw = runs.groupby("households.drivers.behaviour")["peaks.load_kw"].mean()
    assert peak_kw["price_responsive"] > peak_kw["passive"]
    assert (tmp_path / "results/cars/figures/differences.png").is_file()


def test_strategy(tmp_path):
    """In processes of their own, as is the next, since a plug-in stays loaded."""
    shutil.copy(ROOT / "docs/examples/one_price.py", tmp_path)
    once, swept = commands("questions/strategy", seeds=("--seeds 8", "--workers 1"), asks=("0,20,60,150", "0,5000"))
    for command in ([*once, "--no-report"], swept):
        small = [
            "--set",
            "days=2",
            "--set",
            "households.houses.count=20",
            "--set",
            "markets.balancing.minimum_bid_mw=0",
        ]
        subprocess.run([sys.executable, "-m", "experiments.cli", *command, *small], check=True, capture_output=True)
    assert Results.load("results/mine").summary["strategy"] == "one_price"
    assert (SweepResults.load("results/premiums").runs["energy.up_regulation_kwh"] > 0).tolist() == [True, False]
    assert (tmp_path / "results/premiums/figures/lines.svg").is_file()


def test_device(tmp_path):
    shutil.copy(ROOT / "docs/examples/pool_pump.py", tmp_path)
    printed = subprocess.run(
        [sys.executable, "-c", code("questions/device", "python")], check=True, capture_output=True
    )
    assert b"the mean household gained" in printed.stdout
    assert (tmp_path / "pump.png").is_file()


def test_meters(tmp_path):
    times = pd.date_range("2017-01-01", periods=24 * 43, freq="h")
    outdoor_c = -5 + 8 * np.sin(np.arange(len(times)) / 70)
    use_kwh = 0.6 + 0.07 * (18 - outdoor_c) + np.random.default_rng(1).uniform(0, 0.3, len(times))
    pd.DataFrame({"time": times, "kWh": use_kwh.round(3), "Temperature": outdoor_c.round(1)}).to_csv(
        "house.csv", index=False
    )
    (tmp_path / "my.toml").write_text(code("questions/meters", "toml", days=("days = 729", "days = 42")))
    assert flexflock(*commands("questions/meters", until=("2017-12-31", "2017-01-31"))[0])[0] == 0
    assert "[households.house" in (tmp_path / "fitted.toml").read_text()
    assert (tmp_path / "fitted-report/figures/load.png").is_file()


def test_notebooks_and_learning():
    exec(code("notebooks", "python") + code("learning", "python"), names := {})
    assert len(names["heating"]) == 48
    assert names["info"]["gain_eur"] == names["reward_eur"]


def test_battery_size(example):
    example("se3-2023-2024")
    smaller = {"days": ('"days": 365', '"days": 3'), "homes": ('"count": 20', '"count": 3')}
    smaller |= {"sizes": ("(3, 5, 10, 20)", "(3, 20)"), "years": ("[2023, 2024]}", "[2024]}, workers=1")}
    exec(code("questions/battery-size", "python", **smaller), names := {})
    assert names["runs"]["business_case.battery.price_eur"].tolist() == [2050, 8000]
    assert "business_case.battery.npv_eur" in names["runs"]


def test_fleet(example, tmp_path):
    example("se3-fleet")
    smaller = {"days": ('fleet.toml")', 'fleet.toml", {"days": 2})'), "sweep": ("samples=10", "samples=2, workers=1")}
    exec(code("questions/fleet", "python", **smaller), names := {})
    revenue_eur = SweepResults.load("results/futures").runs["revenue.revenue_eur"]
    assert 0 < revenue_eur.min() < names["results"].summary["revenue"]["revenue_eur"]
    assert (tmp_path / "results/fleet/statement.xlsx").is_file()
