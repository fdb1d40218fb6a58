import numpy as np
import pytest
from scipy.optimize import minimize

from agents.aggregator.services.wind_following import Shiftable, least_loss_mw
from environment.schema.errors import InputError
from experiments import Simulation, run
from tests.helpers import data_files, record, scenario

HOUSE = {"model": "one_capacity", "loss_w_per_k": 75.0, "time_constant_h": 150.0, "setpoint_c": 20.0, "gains": False}
HOMES = {"count": 10, "enrolled": 1.0, "override_probability": 0.0, "base_load_kwh_per_year": 0.0}
HEATED = HOMES | {"building": HOUSE, "direct_heating": {"power_kw": 5.0}}
MIXED = HOMES | {
    "direct_heating": {"share": 0.5},
    "heat_pump": {"share": 0.5},
    "ev": {"habit": 0.5},
    "override_probability": 0.1,
}
CABLE = {"wind_mw": 0.1, "other_load_peak_mw": 0.15, "loss_per_mw": 0.5, "load_error": 0.0}
EXACT = {"foresight": "perfect", "temperature_error_k": 0.0, "wind_error": 0.0}


def island(homes, following=None, **values):
    terms = {"strategy": "wind_following", "bonus_share": 0.0, "wind_following": following or {}}
    return scenario(homes, **{"aggregator": terms, "dso__cable": CABLE, "forecasts": EXACT} | values)


def test_the_programme_matches_another_solver():
    rng = np.random.default_rng(0)
    price, flow = rng.uniform(20, 90, 12), rng.uniform(-30, 60, 12)
    room = np.full(12, 6.0)
    store = Shiftable(np.full(12, -5.0), np.full(12, 9.0), np.tri(12), np.full(12, -12.0), np.r_[np.full(11, 12.0), 0])
    (ours,) = least_loss_mw(price, flow, room, [store])
    limits = [{"type": "ineq", "fun": lambda x: np.r_[x.cumsum() + 12, store.most_sums - x.cumsum()]}]
    other = minimize(
        lambda x: price @ (flow + x) ** 2 / 1e4, np.zeros(12), bounds=[(-5, 6)] * 12, constraints=limits, tol=1e-12
    )
    assert ours == pytest.approx(other.x, abs=0.02)


@pytest.mark.parametrize("parts", [1, 3])
def test_towards_the_wind_the_load_never_passes_it(parts):
    # Without the rule it would heat in the cheap first hour, and past the wind in the second, to cut in the last.
    price, flow = np.array([1.0, 1.0, 90.0]), np.array([2.0, -3.0, 40.0])
    same_energy = Shiftable(np.full(3, -9.0), np.full(3, 9.0), np.ones((1, 3)), np.zeros(1), np.zeros(1))
    free, bound = (least_loss_mw(price, flow, np.full(3, 99.0), [same_energy] * parts, rule) for rule in (False, True))
    assert (free.sum(axis=0)[:2] > [1, 4]).all()
    assert bound.sum(axis=0) == pytest.approx([0, 3, -3], abs=1e-4)


def test_towards_the_wind_houses_heat_more_only_in_its_surplus():
    following = {"end_temperature": "free", "only_towards_wind": True}
    homes = HEATED | {"building": HOUSE | {"mean_blocks": "fixed"}}
    results = run(island(homes, following, dso__cable__wind_mw=0.5))
    before = results.baseline_hourly
    surplus_kwh = (before["area_wind_kwh"] - before["area_load_kwh"]).to_numpy()
    change_kwh = (results.hourly["area_load_kwh"] - before["area_load_kwh"]).to_numpy()
    assert change_kwh.min() < -1 < 1 < change_kwh.max()
    assert change_kwh == pytest.approx(change_kwh.clip(surplus_kwh.clip(max=0), surplus_kwh.clip(min=0)), abs=1e-3)


@pytest.mark.parametrize("role", ["retailer", "independent"])
def test_the_dso_pays_what_the_baseline_run_shows_it_saved(role):
    results = run(island(MIXED, aggregator__role=role))
    cost = [
        (0.5 * ((run["area_load_kwh"] - run["area_wind_kwh"]) / 1000) ** 2 * run["spot_price_eur_per_mwh"]).sum()
        for run in (results.hourly, results.baseline_hourly)
    ]
    ledger = results.ledger.query("item == 'loss_saving'")
    assert ledger["amount_eur"] @ np.where(ledger["payer"] == "dso", 1, -1) == pytest.approx(cost[1] - cost[0])
    assert cost[0] < 0.97 * cost[1]
    change_kwh = results.hourly["load_kwh"] - results.baseline_hourly["load_kwh"]
    assert results.hourly["steered_kwh"].to_numpy() == pytest.approx(change_kwh.to_numpy(), abs=1e-6)
    assert results.summary["comfort"]["ev_missing_kwh"] == results.summary["comfort"]["baseline_ev_missing_kwh"]
    assert results.summary["comfort"]["cold_degree_hours"] == 0


@pytest.mark.parametrize("level", [50.0, -50.0])
def test_limits_hold_at_any_price(tmp_path, level):
    prices = level + 70 * np.sin(np.arange(72) / 3)
    settings = island(HEATED, data=data_files(tmp_path, spot_price=prices, temperature=np.zeros(72)))
    model, indoor_c, power_kw = record(settings, "direct_heating", "indoor_c", "power_kw")
    assert 0.3 < np.abs(indoor_c - 20).max() <= 2 + 1e-6
    assert indoor_c[23::24] == pytest.approx(20, abs=1e-4)
    assert power_kw.reshape(3, 24, -1).sum(axis=1).max() <= 24 * 1.5 + 1e-4
    assert not model.notices
    assert model.reporters["cable"]()["paid_saving_eur"] > 0


def test_a_free_end_borrows_two_degrees_and_a_day_of_rest_returns_them(tmp_path):
    data = data_files(tmp_path, spot_price=np.full(72, 50.0), temperature=np.zeros(72))
    settings = island(HEATED, {"end_temperature": "free", "every_other_day": True}, data=data, dso__cable__wind_mw=0.0)
    settings = settings.with_values({"households.homes.building.mean_blocks": "rolling"})
    model, indoor_c = record(settings, "direct_heating", "indoor_c")
    assert indoor_c[23::24, 0] == pytest.approx([18, 20, 18], abs=1e-3)
    assert model.fleets["direct_heating"].outcomes()["heat_left_kwh"] == pytest.approx(-22.5, abs=0.02)


def test_no_plan_raises_the_load_above_the_limit():
    unlimited = run(island(HEATED, dso__cable__wind_mw=0.5))
    limit_kw = unlimited.baseline_hourly["area_load_kwh"].max()
    assert unlimited.hourly["area_load_kwh"].max() > limit_kw + 1
    limited = run(island(HEATED, dso__cable__wind_mw=0.5, dso__cable__max_load_mw=limit_kw / 1000))
    assert limited.hourly["area_load_kwh"].max() <= limit_kw + 1e-3


def test_exact_forecasts_leave_no_imbalance():
    results = run(island(HEATED, aggregator__role="independent"))
    assert results.ledger.query("item == 'imbalance'")["energy_kwh"].max() < 1e-6
    assert results.actors.loc["aggregator", "gain_eur"] == pytest.approx(results.summary["cable"]["paid_saving_eur"])


def test_it_needs_a_cable_and_leaves_planners_alone():
    with pytest.raises(InputError, match=r"\[dso.cable\]"):
        Simulation(scenario(HEATED, aggregator__strategy="wind_following"))
    results = run(island(HEATED | {"behaviour": "price_responsive"}, days=1))
    assert results.summary["cable"]["paid_saving_eur"] == 0
    assert any("passive" in notice for notice in results.summary["notices"])


def test_batteries_blur_the_baseline_and_the_results_say_so():
    results = run(island(MIXED | {"pv": {}, "battery": {}}, days=2))
    saved_kwh = results.baseline_hourly["cable_loss_kwh"] - results.hourly["cable_loss_kwh"]
    saved_eur = saved_kwh @ results.hourly["spot_price_eur_per_mwh"] / 1000
    assert results.summary["cable"]["paid_saving_eur"] != pytest.approx(saved_eur, rel=0.01)
    assert any("batteries" in notice for notice in results.summary["notices"])
