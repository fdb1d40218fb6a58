import re

import numpy as np
import pandas as pd
import pytest

from environment import InputError
from experiments import Scenario, run
from experiments.scenario.bundled import bundled_scenarios
from tests.helpers import data_files, scenario


@pytest.mark.parametrize(
    ("dotted", "value", "message"),
    [
        ("households.homes.ev.shar", 1, "households.homes.ev.shar: unknown key. Did you mean 'share'?"),
        ("households.homes.heatpump.share", 1, "Did you mean 'heat_pump'?"),
        ("households.hmes.count", 1, "Did you mean 'homes'?"),
        ("agregator.strategy", "none", "Did you mean 'aggregator'?"),
        ("aggregator.strategy", "balance", "Did you mean 'balancing'?"),
        (
            "aggregator.balancing.margin",
            1,
            "aggregator.balancing.margin: unknown key. Did you mean 'margin_eur_per_mwh'?",
        ),
        ("households.homes.ev.behaviour", "pasive", "Did you mean 'passive'?"),
        ("households.homes.ev.share", 1.2, "households.homes.ev.share: should be less than or equal to 1, but is 1.2"),
        ("households.homes.heat_pump.share", 0.8, "one heating system at most, but the shares add up to 1.1"),
        ("households.homes.count", -3, "households.homes.count: should be greater than or equal to 0"),
        ("households.homes.battery.capacity_kwh", -1, "battery.capacity_kwh: should be from 0 to"),
        ("households.homes.battery.capacity_kwh", {"uniform": [-1, 4]}, "should be from 0 to"),
        ("households.homes.battery.capacity_kwh", {"unifrom": [1, 4]}, "Did you mean 'uniform'?"),
        ("households.homes.battery.capacity_kwh", float("nan"), "should be a number or a distribution"),
        ("households.homes.battery.min_soc", 0.95, "households.homes.battery: min_soc is above max_soc"),
        ("households.homes.appliances.washing_machine.window_h", 1, "window_h is shorter than a run"),
        ("households.homes.ev", 0.4, "households.homes.ev: should be a table"),
        ("producers.dam", {"kind": "wind", "reservoir_h": 5}, "only hydro uses this key"),
        ("producers.dam", {"capacity_mw": 5}, "producers.dam.kind: this key is required"),
        ("area", "DK3", "area: should be 'DK1', 'DK2'"),
        ("format", 3, "reads formats 1 to 2, not 3"),
        ("baseline", {"seed": 2}, "seed must be the same as in the run"),
    ],
)
def test_bad_input_is_refused_with_its_key_and_mend(dotted, value, message):
    with pytest.raises(InputError, match=re.escape(message)):
        run(scenario().with_values({dotted: value}))


def test_a_period_outside_the_data_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"spot_price.*2021-03-02 23:00.*2021-03-03 22:00"):
        run(scenario(data=data_files(tmp_path, spot_price=np.ones(48))))


def test_paths_are_relative_to_the_file_and_windows_files_load(tmp_path):
    data_files(tmp_path / "dåta [1]", spot_price=np.arange(24))
    text = 'start = 2021-03-01\r\ndays = 1\r\n[data]\r\nspot_price = "dåta [1]/spot*.csv"\r\n[households.a]\r\n'
    contents = [text.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")]
    for content in (*contents, text.replace("\n", "").encode(), text.replace(" = ", "\xa0=\xa0").encode()):
        (tmp_path / "s.toml").write_bytes(content)
        assert run(tmp_path / "s.toml").hourly["spot_price_eur_per_mwh"].tolist() == list(range(24))


def test_the_baseline_can_differ_in_any_key():
    results = run(Scenario.load("smart-charging", {"days": 5}))
    passive = run(Scenario.load("smart-charging", {"days": 5, "households.drivers.behaviour": "passive"}))
    pd.testing.assert_frame_equal(results.baseline_hourly, passive.hourly)
    assert results.actors["gain_eur"]["households.drivers"] > 0


@pytest.mark.parametrize("name", bundled_scenarios())
def test_bundled_scenarios_run_and_say_that_their_data_is_synthetic(name):
    summary = run(Scenario.load(name, {"days": 1})).summary
    assert summary["series"]["spot_price"]["synthetic"]
    assert "Synthetic" in summary["notices"][0]


def test_the_main_scenario_runs_on_real_data(shared):
    results = run(Scenario.load(shared / "scenarios/dk2-2021.toml", {"days": 4}))
    assert results.summary["households"] == 1000
    assert results.hourly["spot_price_eur_per_mwh"][:2].tolist() == pytest.approx([50.87, 48.19])
    assert not results.summary["series"]["up_price"]["synthetic"]


def test_setting_a_key_of_a_source_keeps_its_file(tmp_path):
    path = data_files(tmp_path, spot_price=np.ones(72))["spot_price"]
    source = scenario(data__spot_price=path, data__spot_price__max_gap_h=5).data.spot_price
    assert (source.file, source.max_gap_h) == ((path,), 5)


@pytest.mark.parametrize("text", ["", "\ufeff\r\n", "# days = 3\n"])
def test_an_empty_file_is_refused(tmp_path, text):
    (tmp_path / "my.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match="sets no key"):
        Scenario.load(tmp_path / "my.toml")
