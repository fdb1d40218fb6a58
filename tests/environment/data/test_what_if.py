"""The keys `year`, `scale`, `mean` and `spread`."""

import numpy as np
import pandas as pd
import pytest

from environment import InputError
from experiments import Simulation, run
from tests.helpers import data_files, scenario, wavy_prices


def series(name="spot_price", **keys):
    return Simulation(scenario({"count": 1}, **keys)).data[name]


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(("start", "days"), [("2028-01-01", 366), ("2027-10-01", 200), ("2028-03-26", 1)])
def test_any_year_runs_on_a_files_year_by_weekday_and_hour(tmp_path, start, days, minutes):
    there = pd.date_range("2025-01-01", "2026-01-01", freq=f"{minutes}min", tz="Europe/Brussels", inclusive="left")
    data = data_files(tmp_path, "2025-01-01", minutes, spot_price=np.arange(len(there)) / 100)
    model = Simulation(scenario({"count": 1}, start=start, days=days, step_minutes=minutes, data=data | {"year": 2025}))
    taken = there[np.round(100 * model.data["spot_price"].values).astype(int)]
    here = model.calendar.times[: model.calendar.steps].tz_convert("Europe/Brussels")
    assert (taken.day_of_week == here.day_of_week).all()
    assert (taken.minute == here.minute).all()
    assert (taken.hour != here.hour).sum() <= 60 // minutes, "the hour that spring lacks"
    assert np.abs(taken.day_of_year - here.day_of_year).max() <= 7


def test_its_own_year_changes_nothing_and_each_series_may_have_another(tmp_path):
    data = data_files(tmp_path, "2021-01-01", spot_price=np.arange(8760) / 10, temperature=np.repeat([1.0, 9.0], 8760))
    keys = {"start": "2021-10-25", "days": 14, "data": data}
    assert series(**keys, data__spot_price__year=2021).values.tolist() == series(**keys).values.tolist()
    assert set(series("temperature", **keys, data__temperature__year=2022).values) == {9}
    with pytest.raises(
        InputError, match=r"spot_price: it has nothing of the run's days in 2022, since it covers 2021-01-01"
    ):
        series(**keys, data__year=2022)


def test_synthetic_prices_take_another_years_level():
    keys = {"area": "SE3", "start": "2028-08-01", "days": 31}
    assert series(**keys, data__year=2022).values.mean() > 3 * series(**keys, data__spot_price__year=2024).values.mean()


@pytest.mark.parametrize("is_synthetic", [False, True])
def test_the_spot_price_takes_a_mean_and_a_spread_and_regulation_follows(tmp_path, is_synthetic):
    data = {} if is_synthetic else data_files(tmp_path, **wavy_prices(72))
    changes = {"data.spot_price.mean": 200, "data.spot_price.spread": 2, "data.down_price.scale": 0.5}
    before, after = (Simulation(scenario({"count": 1}, data=data, **keys)).data for keys in ({}, changes))
    old, new = before["spot_price"].values, after["spot_price"].values
    assert new == pytest.approx(200 + 2 * (old - old.mean()))
    assert after["up_price"].values - new == pytest.approx(before["up_price"].values - old)
    assert after["down_price"].values - new == pytest.approx((before["down_price"].values - old) / 2)


def test_a_capacity_price_keeps_its_mean_without_going_under_zero(tmp_path):
    data = data_files(tmp_path, fcr_d_price=np.resize([5.0, 20.0, 95.0], 72))
    assert series("fcr_d_price", data=data, data__fcr_d_price__mean=10).values[:3] == pytest.approx([0, 0, 30])


@pytest.mark.parametrize("name", ["spot_price", "radiation", "temperature", "load", "mfrr_up_price"])
def test_any_series_takes_a_scale_and_a_result_folder_keeps_it(tmp_path, name):
    settings = scenario({"count": 1}, **{f"data.{name}.scale": 0.5})
    (tmp_path / "again.toml").write_text(settings.to_toml())
    assert Simulation(tmp_path / "again.toml").data[name].values == pytest.approx(series(name).values / 2)


def test_a_scale_on_the_frequency_is_on_its_deviation():
    keys = {"data.frequency.scale": 0.0}
    assert set(series("frequency", **keys).values) == {50}
    assert not series("fcr_n_up_activation", **keys).values.any()


def test_meters_take_a_factor(tmp_path):
    times = pd.date_range("2021-02-01", periods=24 * 42, freq="h", tz="UTC")
    meters = pd.DataFrame({"home (kWh)": 1 + np.arange(len(times)) % 3}, times)
    kwh = [
        run(scenario({"count": 1, "meters": {"file": meters, "scale": each}})).households["import_kwh"][0]
        for each in (False, 1, 0.5)
    ]
    assert kwh == pytest.approx([144, 144, 72])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"data.temperature.mean": 5}, "only a price has"),
        ({"data.up_price.spread": 2}, "it follows the spot price's"),
        ({"data.up_price.year": 2020}, "Set `year` there"),
        ({"data.temperature.year": 2020}, "Give a `file`"),
        ({"data.spot_price.unit": "SEK/MWh"}, "file: this key is required"),
        ({"data.fcr_n_price.mean": -1}, "under the lowest price"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        series("fcr_n_price", **keys)
