"""Series fitted to a run, and the synthetic ones."""

import pickle
import tomllib
from datetime import date

import numpy as np
import pandas as pd
import pytest

from docs.rerun.synthetic_months import fitted
from environment.areas import AREAS
from environment.clock import Calendar
from environment.data.kinds import SYNTHESISED
from environment.data.loading import load_dataset
from environment.data.sources import DataSettings, paths_of
from environment.data.synthetic.months import FILE, figures_of
from environment.schema.errors import InputError
from experiments import Scenario, Simulation
from experiments.calibration.realism import statistics, synthetic_years
from tests.cli import flexflock
from tests.helpers import data_files, scenario, wavy_prices


def dataset(days=3, area="DK2", seed=1, **sources):
    return load_dataset(DataSettings(**sources), Calendar(AREAS[area], date(2021, 3, 1), days), seed)


def with_gaps(*gaps):
    values = np.arange(72.0) / 2
    for gap in gaps:
        values[gap] = np.nan
    return values


def test_short_gaps_are_filled_and_counted_at_the_edges_too(tmp_path):
    values = with_gaps(slice(0, 2), slice(10, 13), slice(69, 72))
    data = dataset(**data_files(tmp_path, temperature=values, spot_price=values))
    np.testing.assert_allclose(data["temperature"].values, np.clip(np.arange(72) / 2, 1, 34))
    assert data["spot_price"].values[9:14].tolist() == [4.5, 4.5, 4.5, 4.5, 6.5]
    assert data["spot_price"].filled_hours == 8
    assert data.notices == ["spot_price, temperature: filled 8 missing hours."]


def test_a_long_gap_is_refused_unless_allowed(tmp_path):
    file = data_files(tmp_path, spot_price=with_gaps(slice(30, 34)))["spot_price"]
    with pytest.raises(InputError, match=r"from 2021-03-02 05:00 to 2021-03-02 08:00 UTC.*`max_gap_h` = 4"):
        dataset(spot_price=file)
    assert dataset(spot_price={"file": file, "max_gap_h": 4})["spot_price"].values[30:34].tolist() == [3, 3.5, 4, 4.5]
    assert dataset(days=1, spot_price=file)["spot_price"].filled_hours == 0


def test_a_file_of_another_year_is_refused_whatever_gaps_are_allowed(tmp_path):
    file = data_files(tmp_path, "2020-12-01", spot_price=np.ones(48))["spot_price"]
    with pytest.raises(InputError, match="covers 2020-11-30 to 2020-12-02"):
        dataset(spot_price={"file": file, "max_gap_h": 8000})


def test_a_missing_regulating_price_means_no_regulation(tmp_path):
    spot = np.arange(72.0)
    data = dataset(**data_files(tmp_path, spot_price=spot, up_price=with_gaps(5) + 100, down_price=spot))
    assert data["up_price"].values[4:7].tolist() == [102, 5, 103]


def test_activations_follow_a_given_frequency(tmp_path):
    data = dataset(**data_files(tmp_path, frequency=np.tile([49.95, 50.05], 36)))
    assert data["fcr_n_up_activation"].values[:2] == pytest.approx([0.5, 0])
    assert "fcr_d_activation" in data.given


def test_a_pandas_series_survives_copies_and_says_that_the_file_cannot_repeat_it(tmp_path):
    prices = pd.Series(np.arange(72) + 0.125, pd.date_range("2021-03-01", periods=72, freq="h", tz="Europe/Oslo"))
    settings = pickle.loads(pickle.dumps(scenario({"count": 1}, data__spot_price=prices).with_values({"seed": 2})))
    data = Simulation(settings.baseline_scenario()).data
    assert data["spot_price"].values.tolist() == prices.tolist()
    assert any("scenario.toml" in notice for notice in data.notices)
    assert paths_of(settings.data.spot_price) == []
    assert settings != settings.with_values({"data.spot_price": prices + 1})
    with pytest.raises(InputError, match="given from Python"):
        Simulation(Scenario.model_validate(tomllib.loads(settings.to_toml())))


def test_a_scenario_saved_on_windows(tmp_path):
    data_files(tmp_path / "väder", temperature=np.full(72, -3.0))
    text = "start = 2021-03-01\r\ndays = 1\r\n[data]\r\ntemperature = 'väder\\temperature.csv'\r\n"
    (tmp_path / "run.toml").write_bytes(text.encode("utf-16"))
    assert set(Simulation(tmp_path / "run.toml").data["temperature"].values) == {-3}


def test_data_show(tmp_path):
    file = data_files(tmp_path, load=[1, np.nan, np.nan, 4])["load"]
    status, out, _ = flexflock("data", "show", file, "--series", "load", "--plot", tmp_path / "load.png")
    assert status == 0
    assert all(fact in out for fact in ("'Load [MW]'", "UTC", "2 h from 2021-03-01 00:00", "2.500 MW"))
    assert (tmp_path / "load.png").read_bytes().startswith(b"\x89PNG")
    status, out, err = flexflock("data", "show", file, "--series", "load", "--csv", "--set", "peak_mw=8")
    assert out == "time,value\n2021-02-28T23:00:00Z,2\n2021-03-01T02:00:00Z,8\n"
    assert "scaled by 2" in err
    status, _, err = flexflock("data", "show", file, "--series", "wind")
    assert (status, "--column" in err) == (2, True)


@pytest.mark.parametrize("area", AREAS)
def test_every_area_has_every_series_and_a_longer_run_begins_alike(area):
    short, long = dataset(2, area), dataset(9, area)
    for name, kind in SYNTHESISED.items():
        np.testing.assert_allclose(short[name].values, long[name].values[:48], rtol=1e-12, atol=1e-12)
        assert kind.possible[0] <= long[name].values.min() < long[name].values.max() <= kind.possible[1], name
    assert not np.allclose(short["spot_price"].values, dataset(2, area, seed=2)["spot_price"].values)


def test_synthetic_series_do_not_depend_on_later_prices(tmp_path):
    spot = wavy_prices(72)["spot_price"]
    changed = np.where(np.arange(72) < 40, spot, 3 * spot)
    one, other = (dataset(**data_files(tmp_path / name, spot_price=s)) for name, s in (("a", spot), ("b", changed)))
    for name in SYNTHESISED:
        np.testing.assert_array_equal(one[name].values[:40], other[name].values[:40])
    assert (one["up_price"].values >= spot).all()
    assert (one["down_price"].values <= spot).all()


def test_cold_raises_load_and_price_and_wind_lowers_price(tmp_path):
    def given(name, value):
        return dataset(**data_files(tmp_path / str(value), **{name: np.r_[np.full(71, value), 10]}))

    cold, mild, calm, windy = given("temperature", -10), given("temperature", 5), given("wind", 1), given("wind", 9)
    assert (cold["load"].values > mild["load"].values)[:71].all()
    assert (cold["spot_price"].values > mild["spot_price"].values)[:71].all()
    assert (calm["spot_price"].values > windy["spot_price"].values)[:71].all()


def test_synthetic_dk2_regulates_as_2021_did():
    found = pd.DataFrame(statistics(synthetic_years("DK2", 2021, 2021, seed)) for seed in range(4)).mean()
    assert found["regulation: direction repeats, %"] == pytest.approx(75, abs=3)
    assert found["regulation: mean premium up, EUR/MWh"] == pytest.approx(42, rel=0.15)
    assert found["regulation: mean premium down, EUR/MWh"] == pytest.approx(33, rel=0.15)
    assert found["FCR-N activation up: mean, %"] == pytest.approx(16.4, abs=1)


def test_data_may_name_a_file_with_the_table(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "my.toml").write_text('data = "data/SE3.toml"')
    for text, said in [("[data", "SE3.toml: Expected"), ("days = 1", "no .data. table"), ("data.spot = 'a'", "spot")]:
        (tmp_path / "data/SE3.toml").write_text(text)
        with pytest.raises(InputError, match=said):
            Scenario.load(tmp_path / "my.toml")
    (tmp_path / "data/SE3.toml").write_text('[data]\nspot_price = ["a.json", "b.json"]')
    loaded = Scenario.load(tmp_path / "my.toml", {"data.spot_price.max_gap_h": 5})
    assert loaded.data.spot_price.file == (str(tmp_path / "data/a.json"), str(tmp_path / "data/b.json"))
    assert Scenario().with_values({"data": str(tmp_path / "data/SE3.toml")}).data.spot_price.max_gap_h == 3


def test_a_missing_file_says_where_it_was_sought(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="on the command line or in Python to the working directory") as caught:
        Simulation(scenario(data__spot_price="nowhere.csv"))
    assert str(tmp_path / "nowhere.csv") in str(caught.value)


def test_keys_can_be_set_over_a_table_from_a_file(tmp_path):
    (tmp_path / "all.toml").write_text('[data]\nspot_price = "a.csv"\ntemperature = "b.csv"\n')
    data = scenario(data=str(tmp_path / "all.toml"), data__spot_price__max_gap_h=9, data__temperature="/c.csv").data
    assert (data.spot_price.file, data.spot_price.max_gap_h) == ((str(tmp_path / "a.csv"),), 9)
    assert data.temperature.file == ("/c.csv",)


@pytest.mark.parametrize(
    ("area", "start", "mean", "daily_range"),
    [("SE3", "2026-01-01", 101.5, 74.2), ("SE3", "2025-06-01", 20.8, 50.4), ("DK2", "2014-03-01", 26.8, 20.9)],
)
def test_synthetic_prices_have_the_months_real_level_and_range(area, start, mean, daily_range):
    calendar = Calendar(AREAS[area], date.fromisoformat(start), 28)
    days = np.array([load_dataset(DataSettings(), calendar, seed)["spot_price"].values for seed in range(8)])
    assert days.mean() == pytest.approx(mean, rel=0.1)
    assert np.ptp(days.reshape(-1, 24), axis=1).mean() == pytest.approx(daily_range, rel=0.15)


def test_a_month_that_was_not_measured_has_the_premiums_of_its_side_of_the_reform():
    before, after, later = (figures_of("SE3", year * 12 + 4)["up_mean"] for year in (2023, 2025, 2027))
    assert after == later > 2 * before


@pytest.mark.long
def test_the_stored_months_are_those_of_the_real_files(shared):
    assert fitted(shared / "data") == FILE.read_text(encoding="utf-8")
