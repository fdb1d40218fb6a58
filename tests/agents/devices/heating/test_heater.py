import numpy as np
import pytest
from scipy.integrate import solve_ivp

from agents.devices.heating.building import next_temperatures_c, step_coefficients
from experiments import run
from tests.helpers import EAGER, data_files, record, scenario, wavy_prices

PLAIN = {"model": "one_capacity", "loss_w_per_k": 100.0, "time_constant_h": 50.0, "gains": False}


def houses(tmp_path, outdoor_c, behaviour="passive", days=3, spot=None, start="2021-03-01", **tables):
    hours = 24 * days + 1
    spot = wavy_prices(hours)["spot_price"] if spot is None else spot
    data = data_files(tmp_path, start, temperature=np.zeros(hours) + outdoor_c, spot_price=spot)
    return scenario({"count": 4, "behaviour": behaviour, "building": PLAIN} | tables, data=data, days=days, start=start)


def coefficients(two, step_h):
    return step_coefficients(*np.array([[0.12], [80.0]]), np.array([two]), *np.array([[0.1], [8.0], [0.3]]), step_h)


def test_one_capacity_follows_the_exponential():
    air, _ = next_temperatures_c(coefficients(False, 2.5), 19.0, 19.0, -5.0, 4.0)
    settles = -5 + 4 / 0.12
    assert air == pytest.approx(settles + (19 - settles) * np.exp(-2.5 / 80))


@pytest.mark.parametrize("step_h", [0.25, 1.0, 5000.0])
def test_two_capacities_follow_the_differential_equations(step_h):
    capacity, coupling = 0.12 * 80, 0.12 * 8
    mass_to_out = 1 / (1 / (0.3 * 0.12) - 1 / coupling)

    def change(_, state):
        air, mass = state
        into_mass = coupling * (air - mass)
        return (
            (4 - 0.7 * 0.12 * (air + 5) - into_mass) / (0.1 * capacity),
            (into_mass - mass_to_out * (mass + 5)) / (0.9 * capacity),
        )

    exact = solve_ivp(change, (0, step_h), [19.0, 22.0], method="LSODA", rtol=1e-10, atol=1e-10).y[:, -1]
    ours = np.ravel(next_temperatures_c(coefficients(True, step_h), 19.0, 22.0, -5.0, 4.0))
    np.testing.assert_allclose(ours, exact, rtol=1e-7)


@pytest.mark.parametrize("model", ["one_capacity", "two_capacity"])
def test_a_thermostat_takes_the_loss_less_the_gains(tmp_path, model):
    building = PLAIN | {"model": model, "gains": True, "internal_gain_w": 500.0, "solar_aperture_m2": 0.0}
    hourly = run(houses(tmp_path, 1.0, direct_heating={}, building=building)).hourly
    np.testing.assert_allclose(hourly["heating_kwh"], 4 * (0.1 * 20 - 0.5))
    np.testing.assert_allclose(hourly["indoor_temperature_c"], 21)


@pytest.mark.parametrize(("outdoor_c", "power_kw"), [(7.0, 1.4 / 3.5), (-13.0, 1.8 / 2.1 + 3.4 - 1.8)])
def test_a_heat_pump_loses_cop_and_capacity_and_then_uses_its_backup(tmp_path, outdoor_c, power_kw):
    hourly = run(houses(tmp_path, outdoor_c, heat_pump={"capacity_kw": 3.0})).hourly
    np.testing.assert_allclose(hourly["heating_kwh"], 4 * power_kw)


@pytest.mark.parametrize("start", ["2021-03-01", "2021-03-26", "2021-10-29"])
@pytest.mark.parametrize(("error_k", "shortfall_k"), [(0, 1e-6), (1.2, 0.01)])
@pytest.mark.parametrize("device", ["direct_heating", "heat_pump"])
def test_realised_half_days_keep_the_set_point_and_the_band_and_cost_less(
    tmp_path, device, start, error_k, shortfall_k
):
    outdoor_c = 2 + 4 * np.sin(np.arange(121) / 4)
    tables = {device: {}, "building": {"mean_blocks": "fixed"}, "days": 5, "start": start}
    settings = houses(tmp_path, outdoor_c, "price_responsive", **tables)
    model, indoor = record(settings.with_values({"forecasts.temperature_error_k": error_k}), device, "indoor_c")
    block = model.fleets[device].block[: len(indoor)]
    assert min(indoor[block == each].mean(axis=0).min() for each in np.unique(block)) > 21 - shortfall_k
    assert 19 - 1e-6 < indoor.min() < 20.5
    assert 21.5 < indoor.max() < 23 + 1e-6
    passive = run(houses(tmp_path, outdoor_c, **tables))
    assert (model.households.bill_eur < passive.households["bill_eur"]).all()


def test_rolling_blocks_let_the_house_stay_cold_and_that_is_reported(tmp_path):
    building = PLAIN | {"mean_blocks": "rolling"}
    settings = houses(
        tmp_path, 0.0, "price_responsive", spot=np.full(73, 50.0), direct_heating={}, building=building, **EAGER
    )
    comfort = run(settings).summary["comfort"]
    assert comfort["mean_indoor_c"] < 20
    assert comfort["mean_shortfall_degree_hours"] > 72


def test_a_heater_too_small_runs_flat_out_and_the_shortfall_is_recorded(tmp_path):
    results = run(houses(tmp_path, -20.0, "price_responsive", direct_heating={"power_kw": 2.0}))
    np.testing.assert_allclose(results.hourly["heating_kwh"], 8.0)
    indoor = 21 * np.exp(-np.arange(1, 73) / 50)  # settles at -20 + 2 / 0.1 = 0
    assert results.summary["comfort"]["cold_degree_hours"] == pytest.approx(np.maximum(19 - indoor, 0).sum())
    assert any("below their comfort band" in notice for notice in results.summary["notices"])


def test_nobody_heats_in_a_heat_wave_even_when_paid_to(tmp_path):
    results = run(houses(tmp_path, 33.0, "price_responsive", spot=np.full(73, -500.0), heat_pump={}))
    assert results.hourly["heating_kwh"].max() == pytest.approx(0, abs=1e-9)
    assert results.summary["comfort"]["hot_degree_hours"] > 100


@pytest.mark.parametrize(("airing", "warmest_c"), [(True, 23.0), (False, 35 - 14 * np.exp(-72 / 50))])
def test_windows_open_above_the_band(tmp_path, airing, warmest_c):
    building = PLAIN | {"gains": True, "internal_gain_w": 2000.0, "solar_aperture_m2": 0.0, "airing": airing}
    hourly = run(houses(tmp_path, 15.0, direct_heating={}, building=building)).hourly
    assert hourly["indoor_temperature_c"].max() == pytest.approx(warmest_c)


def test_the_check_house(shared):
    results = run(shared / "scenarios/check-house.toml")
    np.testing.assert_allclose(results.households["direct_heating_kwh"], 1015.695, atol=5e-4)
