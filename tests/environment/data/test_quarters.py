"""Series by the quarter-hour: read, spread from hours, and synthetic."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from environment.areas import AREAS
from environment.clock import Calendar
from environment.data.dataset import spread
from environment.data.loading import load_dataset
from environment.data.sources import DataSettings
from environment.schema.errors import InputError
from experiments.report.inspection import inspect
from tests.helpers import data_files, record, scenario


def loaded(data, start="2021-03-01", days=1, minutes=15, area="DK2", seed=1):
    return load_dataset(DataSettings(**data), Calendar(AREAS[area], date.fromisoformat(start), days, minutes), seed)


def written(folder, heading, rows):
    (folder / "file.csv").write_text("\n".join([f"time,{heading}", *(f"2025-11-03T{t}:00Z,{v}" for t, v in rows)]))
    return {"file": str(folder / "file.csv")}


def test_a_file_keeps_its_quarters_and_its_hourly_prices_repeat(tmp_path):
    rows = [("00:00", 5), ("01:00", 1), ("01:15", 2), ("01:30", 3), ("01:45", 4), ("02:00", 7), ("02:30", 8)]
    rows += [("03:00", 1), ("03:15", ""), ("03:30", 3), ("03:45", 4)]
    found = inspect("spot_price", written(tmp_path, "Spot price (EUR/MWh)", rows), "SE3", 15)
    assert found.values.tolist() == [5, 5, 5, 5, 1, 2, 3, 4, 7, 7, 8, 8, 1, 1, 3, 4]
    assert found.csv().splitlines()[6] == "2025-11-03T01:15:00Z,2"
    assert found.facts["Steps"] == "16 quarter-hours: 12 as in the file, 4 from hourly values"
    assert found.notices == ("1 quarter-hour without a value took the one beside.",)


@pytest.mark.parametrize(("unit", "power_mw"), [("MWh", [4, 8, 12, 16]), ("MW", [1, 2, 3, 4])])
def test_a_quarters_energy_becomes_power(tmp_path, unit, power_mw):
    rows = [(f"00:{15 * part:02}", part + 1) for part in range(4)]
    assert inspect("load", written(tmp_path, f"Load ({unit})", rows), None, 15).values.tolist() == power_mw


def test_another_step_is_refused(tmp_path):
    with pytest.raises(InputError, match="--step-minutes 30: it must be 60 or 15"):
        inspect("load", written(tmp_path, "Load (MW)", [("00:00", 1)]), None, 30)


def test_weather_is_interpolated_with_its_energy_and_its_nights_kept():
    hourly = np.array([0, 0, 100, 200, 300, 500, 20, 0.0])
    quarters = spread("radiation", hourly)
    assert quarters.mean(axis=1) == pytest.approx(hourly)
    assert quarters[3].tolist() == [162.5, 187.5, 212.5, 237.5]
    assert quarters.min() == quarters[[0, 1, 7]].max() == 0


def test_an_hourly_regulating_price_keeps_its_premium_over_quarterly_spot(tmp_path):
    spot = np.tile([40.0, 50, 70, 80], 24)
    data = data_files(tmp_path, minutes=15, spot_price=spot)
    data |= data_files(tmp_path, up_price=np.resize([60.0, 90], 24), down_price=np.full(24, 60.0))
    series = loaded(data)
    assert series["up_price"].values - spot == pytest.approx(np.resize([0] * 4 + [30] * 4, 96))
    assert series["down_price"].values == pytest.approx(spot)


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_metered_home_keeps_its_quarters_or_else_its_hours_energy(tmp_path, minutes):
    times = pd.date_range("2021-02-22", periods=14 * 24 * 60 // minutes, freq=f"{minutes}min", tz="UTC")
    kwh = pd.Series(np.random.default_rng(1).uniform(0.1, 1, len(times)).round(3), times.rename("time"))
    kwh.rename("Consumption (kWh)").to_csv(tmp_path / "home.csv")
    model = record(scenario({"count": 1, "meters": str(tmp_path / "home.csv")}, days=2, step_minutes=15), "")[0]
    steps = model.hourly.step_table().set_index("time")["load_kwh"]
    ours = steps.resample(f"{minutes}min").sum()
    assert ours.to_numpy() == pytest.approx(kwh[ours.index].to_numpy(), rel=1e-5)
    assert np.ptp(steps.to_numpy().reshape(-1, 4), axis=1).any()


def within_the_hour(spot, premium):
    """The share of the daily range and of the premium's variance that hourly means lose; hours with both signs."""
    spot, premium = spot[: len(spot) // 96 * 96].reshape(-1, 24, 4), premium.reshape(-1, 4)
    range_lost = 1 - np.ptp(spot.mean(axis=2), axis=1).mean() / np.ptp(spot, axis=(1, 2)).mean()
    both = (premium > 0.5).any(axis=1) & (premium < -0.5).any(axis=1)
    return np.array([range_lost, 1 - premium.mean(axis=1).var() / premium.var(), both.mean()])


def figures_of(data):
    spot = data["spot_price"].values
    return within_the_hour(spot, data["imbalance_price"].values - spot)


def test_synthetic_prices_vary_within_the_hour_as_se3s_did_after_the_fit(shared):
    folder, period = shared / "data/se3_2025_2026", {"start": "2026-01-02", "days": 100, "area": "SE3"}
    regulating = {"file": str(folder / "esett_imbalance_SE3_2026.csv"), "max_gap_h": 24}
    files = {"spot_price": str(folder / "spot_SE3_2026.csv"), "up_price": regulating, "down_price": regulating}
    real = figures_of(
        loaded(files | {"imbalance_price": regulating | {"column": "imbl_sales_price_eur_mwh"}}, **period)
    )
    ours = np.mean([figures_of(loaded({}, **period, seed=seed)) for seed in range(3)], axis=0)
    assert ours == pytest.approx(real, abs=0.07)


@pytest.mark.parametrize("name", ["spot_price", "imbalance_price", "temperature", "radiation", "wind", "fcr_n_price"])
def test_a_synthetic_hour_has_the_same_mean_at_both_steps(name):
    hours, quarters = (loaded({}, days=5, minutes=minutes)[name] for minutes in (60, 15))
    assert quarters.values.reshape(-1, 4).mean(axis=1) == pytest.approx(hours.values)
    assert quarters.history.reshape(-1, 4).mean(axis=1) == pytest.approx(hours.history)
    assert np.ptp(quarters.values.reshape(-1, 4), axis=1).any() == (name != "fcr_n_price")


def test_a_longer_run_begins_with_the_same_prices():
    short, long = (loaded({}, days=days)["up_price"].values for days in (2, 4))
    assert long[: len(short)] == pytest.approx(short)
