import numpy as np
import pytest

from environment import Phase
from experiments import run
from tests.helpers import data_files, record, scenario

NO_FEES = {"taxes": {"electricity_eur_per_mwh": 0, "vat": 0}, "dso__tariff__energy_eur_per_mwh": 0}


def trader(tmp_path, spot, **battery):
    home = {"count": 1, "behaviour": "price_responsive", "base_load_kwh_per_year": 0, "margin_eur_per_mwh": 0}
    battery = {
        "min_soc": 0,
        "max_soc": 1,
        "initial_soc": 0,
        "efficiency": 0.9,
        "capacity_kwh": 4.5,
        "standby_w": 0,
    } | battery
    data = data_files(tmp_path, spot_price=spot)
    return scenario(home | {"export_fee_eur_per_mwh": 0, "battery": battery}, days=1, data=data, **NO_FEES)


def test_one_cycle_by_hand(tmp_path):
    spot = np.full(24, 100.0)
    spot[3], spot[18] = 10, 300
    results = run(trader(tmp_path, spot, wear_eur_per_mwh=10))
    expected = np.zeros(24)
    expected[3], expected[18] = 5, -4.05
    np.testing.assert_allclose(results.hourly["battery_kwh"], expected, atol=1e-9)
    assert results.households["bill_eur"][0] == pytest.approx(5 * 0.010 - 4.05 * 0.300)
    assert results.summary["comfort"]["battery_wear_eur"] == pytest.approx(9.05 * 0.010)


def test_wear_stops_a_cycle_that_would_not_pay(tmp_path):
    spot = np.where(np.arange(24) == 18, 150.0, 100.0)
    assert run(trader(tmp_path, spot, wear_eur_per_mwh=5)).hourly["battery_kwh"].any()
    assert not run(trader(tmp_path, spot, wear_eur_per_mwh=20)).hourly["battery_kwh"].round(9).any()


@pytest.mark.parametrize("behaviour", ["passive", "price_responsive"])
def test_limits_hold_and_energy_flows_one_way_even_at_negative_prices(tmp_path, behaviour):
    data = data_files(tmp_path, "2021-06-01", spot_price=np.random.default_rng(0).choice([-500.0, -300.0, 400.0], 72))
    home = {"count": 5, "behaviour": behaviour, "pv": {}, "battery": {"power_kw": 3.0, "wear_eur_per_mwh": 0}}
    _, power, stored = record(scenario(home, data=data, start="2021-06-01"), "battery", "power_kw", "stored_kwh")
    np.testing.assert_allclose(
        np.diff(stored, axis=0, prepend=5.0), np.where(power > 0, power * 0.95, power / 0.95), atol=1e-9
    )
    assert np.abs(power).max() <= 3
    assert stored.min() > 1 - 1e-9
    assert stored.max() == pytest.approx(9)


def test_a_passive_battery_zeroes_the_meter_while_it_can():
    home = {"count": 3, "pv": {}, "battery": {"capacity_kwh": 1000.0, "power_kw": 100.0}}
    hourly = run(scenario(home, start="2021-06-01")).hourly
    np.testing.assert_allclose(hourly["load_kwh"], 0, atol=1e-9)
    assert hourly["battery_kwh"].min() < 0 < hourly["battery_kwh"].max()


def test_a_planning_battery_with_a_fixed_price_still_serves_its_own_home():
    home = {"count": 5, "contract": "fixed", "pv": {}, "battery": {}}
    bills = {
        name: run(scenario(home | tables, start="2021-06-01", days=7)).households["bill_eur"].sum()
        for name, tables in {
            "none": {"battery": {"share": 0}},
            "passive": {},
            "plans": {"behaviour": "price_responsive"},
        }.items()
    }
    assert bills["none"] - bills["plans"] > 0.9 * (bills["none"] - bills["passive"]) > 0


def test_energy_that_flows_both_ways_loses_and_wears_each_way():
    def reserve(model):
        model.clock.every_hour(Phase.CONTROL, "test", lambda hour: model.fleets["battery"].both_ways_kw.fill(0.5))

    home = {"count": 1, "base_load_kwh_per_year": 0, "battery": {"standby_w": 0}}
    _, stored, wear = record(scenario(home, days=1), "battery", "stored_kwh", "wear_eur", prepare=reserve)
    assert (stored[0, 0], wear[0, 0]) == pytest.approx((5 + 0.5 * 0.95 - 0.5 / 0.95, 1.0 * 0.020))
