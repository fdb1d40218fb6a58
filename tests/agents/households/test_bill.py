"""Each home plans against its real bill."""

import os
from types import SimpleNamespace

import numpy as np
import pytest

from agents.devices.heating.heater import electricity_kw
from agents.devices.heating.programme import Programme
from agents.planning.tiers import TERMS, accept_needed_peak, cost_of_runs, fuse_room_kw, tier, water_level
from experiments import Simulation, run
from tests.helpers import EVERYTHING, fared, record, scenario

SEEDS = range(int(os.environ.get("FLEXFLOCK_PROPERTY_SEEDS", "2")))
DEVICES = ["direct_heating", "heat_pump", "hot_water", "ev", "appliances", "battery"]
NO_BASE = {"base_load_kwh_per_year": 0.0}


def prices(other_kw, fuse_kw=6.0):
    return np.array([[(200.0, 50.0, each, 3.0, fuse_kw, 5000.0, np.inf) for each in other_kw]], TERMS)


def bill(seen, power_kw):
    """For each step by itself."""
    return cost_of_runs(seen.T, np.reshape(power_kw, (-1, 1)), np.zeros(seen.size), 1.0)[:, 0]


def test_the_tiers_of_a_bill_by_hand():
    seen = prices([-2, 1, 4])
    assert [tier(seen.view(np.recarray)[0, 0], kw) for kw in (0, 2, 5)] == [(50, 2), (200, 5), (5200, np.inf)]
    assert fuse_room_kw(seen).tolist() == [[8, 5, 2]]
    assert bill(seen, [6.0, 2, 1]).tolist() == [100 + 800 + 5000, 400, 5200]


def test_a_need_that_does_not_fit_raises_the_peak_as_little_as_it_can():
    for need_kwh, paid_kw in ((4.0, 3), (8.5, 5)):
        seen = prices([0, 1, 4], fuse_kw=np.inf)
        accept_needed_peak(seen, np.array([need_kwh]), np.array([[3.5, 11, 11]]), 1.0)
        assert seen["paid_peak_kw"].tolist() == [[paid_kw] * 3]
    assert water_level(np.array([[0.0, 5]]), np.array([[1.0, 6]]), np.array([1.5])).tolist() == [5.5]


def test_the_cost_of_heat_is_the_bill_for_its_power():
    rng = np.random.default_rng(1)
    seen = prices(rng.uniform(-4, 5, 200))
    cop, compressor_kw, none = rng.uniform(1, 4, (1, 200)), rng.uniform(0, 8, (1, 200)), np.zeros((1, 200))
    pump = {"cop": cop, "compressor_kw": compressor_kw, "backup_kw": np.array([4.0]), "thermostat_kw": none}
    knots, slopes, _ = Programme.heat_costs(
        SimpleNamespace(prices=seen, length_h=np.ones(200), by_account=False, _min_saving=np.zeros(1), **pump)
    )
    heat_kw = rng.random((1, 200)) * knots[..., -1]
    cost = (slopes * np.clip(heat_kw[..., None] - knots[..., :-1], 0, np.diff(knots))).sum(axis=2)
    assert cost[0] == pytest.approx(bill(seen, electricity_kw(heat_kw, cop, compressor_kw)))
    most_kw = np.minimum(compressor_kw / cop + 4, fuse_room_kw(seen))
    assert electricity_kw(knots[..., -1], cop, compressor_kw) == pytest.approx(most_kw)


@pytest.mark.parametrize("seed", SEEDS)
def test_over_a_month_responding_leaves_no_group_worse_off(seed):
    rng, groups = np.random.default_rng(seed), {}
    for own in [*([name] for name in DEVICES), ["heat_pump", *DEVICES[2:]], ["direct_heating", "ev"]]:
        for panels in ([], ["pv"]):
            contract = str(rng.choice(["spot", "fixed"]))
            groups["_".join(own + panels)] = {name: {} for name in own + panels} | {"count": 8, "contract": contract}
    values = {
        "seed": seed,
        "start": f"2021-{(3 + 7 * seed) % 12 + 1:02}-01",
        "days": 28,
        "dso.tariff.kind": ["monthly_peak", "time_of_use", "flat"][seed % 3],
    }
    passive, responsive = (
        fared(scenario(households={name: group | {"behaviour": how} for name, group in groups.items()}, **values))
        .groupby("group")
        .mean()
        for how in ("passive", "price_responsive")
    )
    gain = responsive - passive
    # What is left in store is valued at a mean price, which may be off by some cents.
    assert gain["net_eur"].min() > -0.1
    assert gain["net_eur"].mean() > 2
    assert gain["mean_indoor_c"].min() > -12.5 / (28 * 24)
    assert gain["ev_missing_kwh"].max() < 1e-6


def test_a_car_takes_its_homes_surplus_before_any_cheap_import():
    car = {"arrival_hour": 8, "departure_hour": 6, "energy_kwh_per_day": 5.0}
    homes = {"count": 4, "behaviour": "price_responsive", "ev": car, "pv": {"peak_kw": 10.0}} | NO_BASE
    cars = fared(scenario(homes, start="2021-06-15"))
    assert cars["ev_kwh"].to_numpy() == pytest.approx(3 * 5 / 0.9)
    assert cars["import_kwh"].sum() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("behaviour", ["passive", "price_responsive"])
def test_devices_and_signals_stay_within_the_main_fuse(behaviour):
    homes = EVERYTHING | {"count": 12, "behaviour": behaviour, "main_fuse_kw": 7.0, "base_load_noise": 0.0}
    values = {"start": "2021-01-10", "aggregator.strategy": "balancing", "markets.balancing.minimum_bid_mw": 0}
    within, free = (fared(scenario(homes | fuse, **values)) for fuse in ({}, {"main_fuse_kw": None}))
    assert within["peak_kw"].max() == pytest.approx(7.0)
    assert free["peak_kw"].max() > 11
    assert within["ev_kwh"].sum() + within["ev_pending_kwh"].sum() / 0.9 == pytest.approx(
        free["ev_kwh"].sum() + free["ev_pending_kwh"].sum() / 0.9, rel=0.02
    )
    assert within["cold_degree_hours"].max() < 1e-6


def test_a_fuse_that_the_base_load_passes_is_reported():
    notices = run(scenario({"count": 2, "main_fuse_kw": 0.2}, days=1)).summary["notices"]
    assert sum("passed main_fuse_kw" in notice for notice in notices) == 1


def test_no_signal_sets_a_new_peak():
    homes = EVERYTHING | {"count": 16, "enrolled": 1.0, "responsive_share": 0.5}
    values = {"start": "2021-01-10", "aggregator.strategy": "stacked", "markets.balancing.minimum_bid_mw": 0}
    model, raised_kw = Simulation(scenario(homes, **values, dso__tariff__kind="monthly_peak")), 0.0
    while model.running:
        paid_kw = model.households.month_peak_kw.copy()
        model.step()
        load_kw, planned_kw = model.households.load_kwh, model.households.planned_kw
        assert (load_kw <= np.maximum(paid_kw, planned_kw) + 1e-6).all()
        raised_kw += np.maximum(load_kw - planned_kw, 0).sum()
    assert raised_kw > 10


@pytest.mark.parametrize("behaviour", ["passive", "price_responsive"])
def test_no_rebound_raises_the_homes_peaks(behaviour):
    homes = {
        "count": 16,
        "enrolled": 1.0,
        "behaviour": behaviour,
        "heat_pump": {},
        "ev": {"habit": 0.5},
        "appliances": {},
    }
    values = {"start": "2021-01-10", "days": 8, "markets.balancing.minimum_bid_mw": 0}
    idle, stacked = (
        fared(scenario(homes, **values, dso__tariff__kind="monthly_peak", aggregator__strategy=strategy))
        for strategy in ("none", "stacked")
    )
    assert stacked["compensation_eur"].sum() > 0
    assert (stacked["peak_kw"] - idle["peak_kw"]).mean() < 0.05


def test_peak_aware_is_another_name():
    def power_kw(name):
        homes = {"count": 4, "heat_pump": {"behaviour": name}, "ev": {"habit": 0.5, "behaviour": name}}
        return record(scenario(homes, days=2, dso__tariff__kind="monthly_peak"), "heat_pump", "power_kw")[1]

    np.testing.assert_array_equal(power_kw("peak_aware"), power_kw("price_responsive"))
