import math
from datetime import date

import numpy as np
import pandas as pd
import pytest

from agents.devices.pv import pv_output_kw
from environment.schema.errors import InputError
from experiments.studies.battery_fleet import BatteryFleet, week
from experiments.studies.battery_fleet.earnings import largest_factor
from experiments.studies.battery_fleet.parameters import MIXES, Parameters
from experiments.studies.battery_fleet.sites import Sites
from tests.cli import flexflock
from tests.helpers import data_files


def test_a_small_run_writes_its_tables(tmp_path):
    small = ["sizes=[1,45]", "days=2", "history_days=7", "earnings.days=2", "margin.sizes=[10]", "margin.days=1"]
    small.append("reserve.minimum_bid_mw=0.06")
    settings = [part for value in small for part in ("--set", value)]
    status, _, error = flexflock("experiment", "battery-fleet", "--quick", *settings, "--out", tmp_path / "out")
    assert status == 0, error
    results = pd.read_csv(tmp_path / "out" / "results.csv").set_index(["sites", "mode"])
    accepted = results["accepted_bid_share"]
    assert accepted[1, "aggregated"] == accepted[45, "alone"] == 0 < accepted[45, "aggregated"]
    assert results["peak_shaved_kw"][45, "aggregated"] > results["peak_shaved_kw"][45, "alone"]
    np.testing.assert_allclose(results["bid_kw"] - results["delivered_kw"], results["shortfall_kw"], atol=1e-4)
    errors_kw = pd.read_csv(tmp_path / "out" / "site_errors.csv").set_index("site")["forecast_mae_kw"]
    assert errors_kw.mean() == pytest.approx(results["forecast_mae_kw"][45, "alone"], rel=1e-3)
    assert errors_kw[1] == pytest.approx(results["forecast_mae_kw"][1, "alone"], rel=1e-3)
    assert errors_kw.idxmax() == 16
    earnings = pd.read_csv(tmp_path / "out" / "earnings.csv")
    assert list(earnings["capacity_eur"] > 0) == [False, False, True, True, True, True]
    assert (earnings["wear_eur"] < 0).all()


def test_the_papers_mix_has_the_sizes_that_it_states():
    sites = Sites(Parameters(), "synthetic", 45, date(2020, 1, 1), 1, mix="paper")
    model = sites.model(45, 456, {"share": 0.0}, {})
    homes, panels, hours = model.households, model.fleets["pv"], model.calendar.hours
    yearly_kwh, noise = homes.base_load_kwh_per_year, homes.base_load_noise
    load_kw = np.array([homes.base_load.next_kw(yearly_kwh, noise, hour) for hour in range(hours)])
    sun_kw = pv_output_kw(panels.peak_kw, panels.performance_ratio, model.data["radiation"].values[:, None])
    first_kw = load_kw.mean(axis=0)[np.argsort(MIXES["paper"].numbers(45))].cumsum()
    assert first_kw[14] < 20
    found = [first_kw[15], first_kw[44], load_kw.max(), sun_kw.max(), sun_kw.mean()]
    assert found == pytest.approx([190, 350, 248.46, 202.1, 4.18], rel=0.05)


def test_a_ratio_is_that_of_the_means_with_the_interval_of_paired_seeds():
    """By hand: 3 over 6. The seeds depart from a half by 0, 1 and -1 kW, and t is 4.303."""
    shortfall_kw = {"aggregated": [1.0, 4.0, 4.0], "alone": [2.0, 6.0, 10.0]}
    runs = pd.DataFrame(
        {"population": "p", "sites": 1, "mode": mode, "variant": "v", "shortfall_kw": kw, "peak_shaved_kw": 0.0}
        for mode, seeds in shortfall_kw.items()
        for kw in seeds
    )
    (row,) = week._over_alone(runs).itertuples()
    assert (row.shortfall_ratio, row.shortfall_ratio_ci95) == pytest.approx((0.5, 4.303 / 6 / math.sqrt(3)), abs=1e-3)
    assert math.isnan(row.shaved_ratio)


def test_a_smaller_fleet_is_the_same_sites_each_sized_by_its_own_peak():
    sites = Sites(Parameters(history_days=3), "synthetic", 12, date(2021, 3, 25), 1).surveyed(0)
    past = sites.model(5, 3, {"share": 0.0}, {"start": date(2021, 3, 22)})
    past.run_model()
    fleet = sites.model(5, 1, {"behaviour": "peak_and_reserve"}, {}).fleets["battery"]
    np.testing.assert_allclose(fleet.capacity_kwh, past.households.peak_kw / 2)
    np.testing.assert_allclose(fleet.stored_kwh, fleet.max_power_kw / 2)


def test_a_short_history_does_not_hold_the_noise_of_the_run():
    sites = Sites(Parameters(history_days=7), "synthetic", 1, date(2021, 1, 20), 1).surveyed(1)
    model = sites.model(1, 1, {"behaviour": "peak_and_reserve"}, {})
    model.run_model()
    mean_kw = model.hourly["base_load_kwh"].mean()
    assert model.reporters["battery_sites"]()["forecast_mae_kw"] > 0.25 * mean_kw


@pytest.mark.parametrize(("limit", "found"), [(1.0, 1.0), (0.79, 0.7), (0.15, 0.1), (0.05, math.nan)])
def test_the_search_finds_the_largest_safe_factor(limit, found):
    assert largest_factor(lambda factor: factor <= limit, 0.1) == pytest.approx(found, nan_ok=True)


def test_files_that_lack_a_later_parts_period_are_refused_by_its_keys(tmp_path):
    data = data_files(tmp_path, "2021-03-25", spot_price=[50] * 96)
    with pytest.raises(InputError, match=r"`earnings\.start` and `earnings\.days`: data\.spot_price"):
        BatteryFleet.run({"data": data}, quick=True)
