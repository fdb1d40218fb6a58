"""Reports name files but no folder or meter, and a user's text stays text wherever it goes."""

import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from experiments import run, sweep
from tests.cli import flexflock
from tests.helpers import data_files, scenario

METER = "735999100000012"


def test_a_report_and_a_summary_hold_no_path_and_no_meters_id(tmp_path):
    times = pd.date_range("2021-03-01", periods=24 * 14, freq="h", tz="Europe/Copenhagen")
    homes = pd.DataFrame({f"{METER}{n}": kw for n, kw in enumerate((1.0, 0.001, 2.0))}, times.rename("time"))
    homes.iloc[20:200, 2] = np.nan
    homes.assign(**{f"{METER}9 export": 1.0}).to_csv(tmp_path / "meters.csv")
    group = {"count": 2, "meters": {"file": str(tmp_path / "meters.csv"), "unit": "kWh"}}
    run(scenario(group, data=data_files(tmp_path / "private", spot_price=range(72))), out=tmp_path / "out")
    for name in ("report.html", "summary.json"):
        text = (tmp_path / "out" / name).read_text(encoding="utf-8")
        assert all(said in text for said in ("meters.csv", "spot_price.csv", "left out 1 home", "1 home used almost"))
        assert not any(secret in text for secret in (METER, tmp_path.name, "private"))


@pytest.mark.usefixtures("vector_formats")
def test_a_sweep_over_files_tells_them_apart_without_their_folders(tmp_path):
    (dear := tmp_path / "a client").mkdir()
    files = [
        data_files(each, spot_price=np.full(48, price))["spot_price"] for each, price in ((tmp_path, 9), (dear, 90))
    ]
    (dear / "lost.csv").write_text("time,price\n2001-01-01T00:00Z,50\n2001-01-01T01:00Z,60\n")
    sweep(scenario(days=2), {"data.spot_price": [*files, str(dear / "lost.csv")]}, out=tmp_path / "out", workers=1)
    shown = [path.read_text("utf-8") for path in (tmp_path / "out").rglob("*") if path.suffix in (".html", ".svg")]
    assert not [text for text in shown if "a client" in text or tmp_path.name in text]
    assert "spot_price.csv (2)" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.usefixtures("vector_formats")
def test_dollars_and_control_characters_stay_text(tmp_path):
    file = Path(data_files(tmp_path, spot_price=range(24))["spot_price"]).rename(tmp_path / "prices_$5_$10.csv")
    groups = {"a\x1b[2J\x07$_$": {"count": 1, "record": [0], "ev": {}, "behaviour": "price_responsive"}}
    settings = scenario(households=groups, days=1, data={"spot_price": str(file)}, aggregator__strategy="balancing")
    (tmp_path / "my.toml").write_text(settings.to_toml(), encoding="utf-8")
    status, printed, _ = flexflock("run", tmp_path / "my.toml", "--out", tmp_path / "out")
    assert status == 0
    figures = ["".join(ElementTree.parse(path).getroot().itertext()) for path in tmp_path.glob("out/figures/*.svg")]
    for text in (printed, (tmp_path / "out/report.html").read_text(encoding="utf-8"), "".join(figures)):
        assert r"a\x1b[2J\x07$_$" in text
        assert "\x1b" not in text
    assert "prices_$5_$10.csv" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_terminal_that_lacks_a_letter_still_gets_the_results(tmp_path, encoding):
    (tmp_path / "my.toml").write_text('days = 1\n[households."Łódź"]\ncount = 1\nheat_pump = {}', encoding="utf-8")
    command = [
        sys.executable,
        "-m",
        "experiments.cli",
        "run",
        tmp_path / "my.toml",
        "--no-report",
        "--out",
        tmp_path / "o",
    ]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": encoding}, capture_output=True)
    assert (done.returncode, b"Results:" in done.stdout) == (0, True)
