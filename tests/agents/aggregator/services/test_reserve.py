import numpy as np
import pandas as pd
import pytest

from agents.aggregator.service import SERVICES
from agents.aggregator.services.balancing import Balancing, BalancingStrategySettings
from agents.aggregator.services.reserve.service import ReserveService, ReserveServiceSettings
from environment import ControlSignal, InputError, Phase
from experiments import Simulation, run
from tests.reserve import LOSSLESS, paid_eur, reserve_scenario, watched, with_loads, with_past, with_series

BOTH = {"products": ["fcr_n", "fcr_d"]}
BEHAVIOURS = ["peak_and_reserve", "co_optimised"]


def three_batteries(pooled):
    """Three batteries of 10 kWh hold 1 to 9 kWh and bid 4 kW. Loads are 2 kW, and thresholds 6 kW.

    The past has a peak of 8 kW at 22:00 on A and B. On C it is at 10:00, and fails to come today.
    A instead meets a surprise of 9 kW at 10:00. The frequency draws half the bid at 00:00, and gives a
    quarter at 10:00.
    """
    past, today = np.full((24, 3), 2.0), np.full((24, 3), 2.0)
    past[22, :2] = today[22, :2] = past[10, 2] = 8.0
    today[10, 0] = 9.0
    battery, home = LOSSLESS | {"threshold_share": 0.75}, {"base_load_kwh_per_year": 0}
    model = Simulation(reserve_scenario(battery=battery, home=home, service={"pooled": pooled}, days=1))
    hours = np.arange(24)
    with_series(model, fcr_n_price=50.0, fcr_d_activation=0.0)
    with_series(model, fcr_n_up_activation=0.5 * (hours == 0), fcr_n_down_activation=0.25 * (hours == 10))
    return watched(with_past(with_loads(model, today), past), "stored_kwh", "power_kw", "held_kw")


def test_three_pooled_batteries_by_hand():
    model, stored, power, held = three_batteries(pooled=True)
    names = np.array(["NOSE", "PS", "PIPS", "FR", "PIFR"])[model.fleets["battery"].behaviours[0].flags[:24]]
    # FR may leave 1 kWh, and the peak takes 2 above that. One hour's charging is enough, so FR at 20:00 is allowed.
    assert list(names[:, 0]) == ["FR", "PIFR"] * 10 + ["FR", "PIPS", "PS", "PIFR"]
    # After its peak C may hold 1 to 7 kWh, which one hour brings back to 5.
    assert list(names[:, 2]) == ["FR", "PIFR"] * 4 + ["FR", "PIPS", "PS", "PIFR"] + ["FR", "PIFR"] * 6
    bid = np.where(np.arange(24) % 2, 0.0, 12.0)
    bid[10], bid[22] = 8, 4
    np.testing.assert_allclose(model.hourly["fcr_n_awarded_kw"], bid)

    # At 10:00 A leaves FR and needs 4 kW. C has no peak and offers 4 kW: 11:00 can undo that either way.
    np.testing.assert_allclose(held[10, 0], [0, 4, 4])
    expected = np.zeros((24, 3))
    expected[0], expected[1] = -2, 2
    expected[10], expected[11] = [-3, 1, 1], [3, -1, -1]
    expected[22], expected[23] = [-2, -2, 0], [2, 2, 0]
    np.testing.assert_allclose(power, expected, atol=1e-9)
    np.testing.assert_allclose(stored, 5 + expected.cumsum(axis=0))
    np.testing.assert_allclose(model.hourly["fcr_n_delivered_kw"], bid)
    np.testing.assert_allclose(paid_eur(model, "tso", "aggregator", "fcr_n_capacity"), bid * 0.050)
    assert not paid_eur(model, "aggregator", "tso", "fcr_n_penalty").any()
    np.testing.assert_allclose(model.fleets["battery"].controller.sites.shaved_kw(), [3, 2, 0], atol=1e-9)
    up, down = model.hourly["up_price_eur_per_mwh"][0], model.hourly["down_price_eur_per_mwh"][10]
    assert paid_eur(model, "tso", "aggregator", "reserve_energy").sum() == pytest.approx(0.006 * up)
    assert paid_eur(model, "aggregator", "tso", "reserve_energy").sum() == pytest.approx(0.002 * down)
    # Peaks of 6, 6 and 4 kW at 5 EUR, for one day of March's 743 hours.
    assert model.households.paid_eur["peak_tariff"] == pytest.approx(np.array([6, 6, 4]) * 5 * 24 / 743)


def test_alone_a_battery_keeps_its_promise_and_takes_the_peak():
    model, _, power, held = three_batteries(pooled=False)
    np.testing.assert_allclose(held[10, 0], [4, 4, 0])
    np.testing.assert_allclose(power[10], [1, 1, 0])
    # A's meter shows 9 + 1 kW, so its threshold rises to 10 kW and the evening's 8 kW is left alone.
    np.testing.assert_allclose(power[22], [0, -2, 0])
    np.testing.assert_allclose(model.fleets["battery"].controller.sites.shaved_kw(), [-1, 2, 0], atol=1e-9)


def test_a_battery_off_its_middle_needs_the_difference_and_pays_for_it():
    """Half the bid drains 2 kWh. A load of 5.5 kW under the threshold of 6 lets only 0.5 back in (eq. 15)."""
    past, today = np.full((24, 1), 2.0), np.full((24, 1), 2.0)
    past[22], today[1] = 8.0, 5.5
    battery, home = LOSSLESS | {"threshold_share": 0.75}, {"base_load_kwh_per_year": 0}
    model = Simulation(reserve_scenario(count=1, battery=battery, home=home, days=1))
    with_series(model, fcr_n_price=50.0, fcr_n_up_activation=0.5 * (np.arange(24) == 0), fcr_n_down_activation=0.0)
    watched(with_past(with_loads(with_series(model, fcr_d_activation=0.0), today), past))
    assert model.hourly["fcr_n_need_kw"][:4] == pytest.approx([0, 0, 1.5, 0])
    assert model.hourly["fcr_n_delivered_kw"][2] == pytest.approx(2.5)
    assert paid_eur(model, "aggregator", "tso", "fcr_n_penalty").sum() == pytest.approx(2 * 1.5 * 0.050)


@pytest.mark.parametrize("behaviour", BEHAVIOURS)
@pytest.mark.parametrize("products", [["fcr_n"], ["fcr_d"], ["fcr_n", "fcr_d"]])
def test_limits_hold_under_the_worst_activation_and_what_is_held_could_be_delivered(behaviour, products):
    battery = {"capacity_kwh": {"uniform": [0, 12]}, "power_kw": {"uniform": [0, 12]}, "efficiency": 0.9}
    settings = reserve_scenario(behaviour, 25, battery, {"pv": {}}, {"products": products}, start="2021-03-27")
    model, rng = Simulation(settings), np.random.default_rng(1)
    up = rng.choice([0.0, 0.4, 1.0], 71)
    with_series(model, fcr_n_up_activation=up, fcr_n_down_activation=(1 - up) * rng.choice([0.0, 1.0], 71))
    with_series(model, fcr_d_activation=up * rng.choice([0.0, 1.0], 71), fcr_n_price=rng.uniform(50, 300, 71))
    fleet = model.fleets["battery"]
    first = fleet.stored_kwh.copy()
    _, stored, power, own, both, held = watched(
        model, "stored_kwh", "power_kw", "planned_kw", "both_ways_kw", "held_kw"
    )
    before, n, d = np.vstack([first, stored[:-1]]), held[:, 0], held[:, 1]

    def change(kw):
        return np.where(kw > 0, kw * 0.9, kw / 0.9)

    assert held.sum() > 100
    assert (stored >= 0.1 * fleet.capacity_kwh - 1e-9).all()
    assert (stored <= 0.9 * fleet.capacity_kwh + 1e-9).all()
    assert (np.maximum(own + n, n + d - own) <= fleet.max_power_kw + 1e-9).all()
    assert (before + change(own + n) <= 0.9 * fleet.capacity_kwh + 1e-9).all()
    for rest_h in (0, 2 / 3):
        assert (before + change(own - n - d) / 3 + change(own - n) * rest_h >= 0.1 * fleet.capacity_kwh - 1e-9).all()
    np.testing.assert_allclose(stored - before, change(power) + both * (0.9 - 1 / 0.9), atol=1e-9)
    np.testing.assert_allclose(model.hourly["battery_kwh"], power.sum(axis=1), atol=1e-9)
    np.testing.assert_allclose(model.hourly["fcr_n_delivered_kw"], n.sum(axis=1), atol=1e-9)
    np.testing.assert_allclose(model.hourly["fcr_d_delivered_kw"], d.sum(axis=1), atol=1e-9)


@pytest.mark.parametrize("role", ["retailer", "independent"])
def test_activated_energy_causes_nobody_an_imbalance(role):
    """With no load at all, the imbalance is what the batteries take for themselves."""
    home = {"base_load_kwh_per_year": 0}
    settings = reserve_scenario("co_optimised", 4, {}, home, aggregator__role=role, retailer__learning_rate=0.0)
    model = with_series(Simulation(settings), fcr_n_price=300.0)
    _, own, reserve = watched(model, "planned_kw", "reserve_kw")
    assert np.abs(reserve).sum() > 10
    np.testing.assert_allclose(model.hourly["imbalance_kwh"], own.sum(axis=1), atol=1e-9)
    if role == "independent":
        bonus = model.households.paid_eur["bonus"].sum()
        assert model.aggregator.cash_eur == pytest.approx(model.aggregator.book.gain_eur + bonus)
        assert -bonus == pytest.approx(model.aggregator.cash_eur)


def test_the_safety_factor_scales_the_bid_and_only_a_pool_passes_the_minimum():
    def summary(**service):
        values = {"days": 1, "markets__reserve__minimum_bid_mw": 0.01}
        return run(reserve_scenario(count=20, service=service, **values), baseline=False).summary

    whole, safe, alone = summary(), summary(safety_factor=0.8), summary(pooled=False)
    assert safe["reserve"]["fcr_n_bid_kw"] == pytest.approx(0.8 * whole["reserve"]["fcr_n_bid_kw"])
    assert alone["reserve"]["accepted_bid_share"] == 0 < whole["reserve"]["accepted_bid_share"]
    assert any("minimum_bid_mw" in notice for notice in alone["notices"])


@pytest.mark.parametrize("behaviour", BEHAVIOURS)
def test_bids_know_neither_tomorrows_prices_nor_its_frequency(behaviour):
    def bids(later):
        model, after = Simulation(reserve_scenario(behaviour, service=BOTH)), np.arange(72) >= 48
        with_series(model, fcr_n_price=90 + 900 * later * after, fcr_d_price=20.0)
        with_series(model, fcr_n_up_activation=0.1 + 0.5 * later * (np.arange(72) >= 42))
        return watched(model)[0].tso.reserve.bid_mw

    assert bids(0)[:, 48:].any()
    np.testing.assert_array_equal(bids(0), bids(1))


@pytest.fixture
def stacked():
    class Stacked(Balancing, name="reserve_and_balancing"):
        settings_class = None

        def __init__(self, aggregator, settings):
            super().__init__(aggregator, BalancingStrategySettings())
            self.reserve = ReserveService(aggregator, ReserveServiceSettings(**BOTH, safety_factor=0.6))

    yield {"aggregator__strategy": Stacked.name, "aggregator__max_shift_cost_eur_per_mwh": 5000.0}
    del SERVICES[Stacked.name]


@pytest.mark.parametrize("behaviour", BEHAVIOURS)
@pytest.mark.parametrize("asked_kw", [-100.0, 100.0])
def test_offers_leave_the_reserve_out_and_no_signal_reaches_it(stacked, behaviour, asked_kw):
    home = {"override_probability": 0}
    model = with_series(Simulation(reserve_scenario(behaviour, 8, LOSSLESS, home, **stacked)), fcr_n_price=200.0)
    fleet, promised, offered = model.fleets["battery"], [], []

    def push(hour):
        pool = model.aggregator.pool
        promised.append(fleet.controller.held_kw.copy())
        offered.append([pool.planned_kw - pool.up.power_kw, pool.planned_kw + pool.down.power_kw, +fleet.stored_kwh])
        model.post.send(ControlSignal("aggregator", "battery", fleet.rows, np.full(fleet.size, asked_kw)))

    model.clock.every_hour(Phase.CONTROL, "test", push)
    _, held, power, planned, reserve = watched(model, "held_kw", "power_kw", "planned_kw", "reserve_kw")
    (least, most, before), n, d = np.swapaxes(offered, 0, 1), held[:, 0], held[:, 1]
    assert min(held.sum(), (most - least).sum(), np.abs(power - reserve - planned).sum()) > 10
    np.testing.assert_allclose(held, promised, atol=1e-9)
    assert (np.maximum(most + n, n + d - least) <= 10 + 1e-9).all()
    assert (before + most + n <= 9 + 1e-9).all()
    assert (before + least - n - d / 3 >= 1 - 1e-9).all()
    np.testing.assert_allclose(model.hourly["steered_kwh"], (power - reserve - planned).sum(axis=1), atol=1e-9)


@pytest.mark.parametrize("behaviour", ["passive", "price_responsive"])
def test_an_enrolled_battery_sells_what_a_co_optimised_one_does_and_one_that_is_not_keeps_its_behaviour(behaviour):
    plain, chosen = (
        Simulation(reserve_scenario(each, 4, home={"enrolled": 0.5}, service={"products": ["fcr_d"]}))
        for each in (behaviour, "co_optimised")
    )
    for model in (plain, chosen):
        model.run_model()
    assert plain.hourly["fcr_d_awarded_kw"].sum() > 100
    assert plain.hourly["fcr_d_awarded_kw"] == pytest.approx(chosen.hourly["fcr_d_awarded_kw"])
    names = {battery.household.enrolled: battery.behaviour.name for battery in plain.fleets["battery"].agents}
    assert names == {True: "co_optimised", False: behaviour}


def test_a_battery_whose_home_leaves_serves_out_its_duty_and_gets_its_own_behaviour_back():
    model = Simulation(reserve_scenario("passive", 2, days=4, service={"products": ["fcr_d"]}))
    model.households.give_notice(np.array([0, -1]))
    model.run_model()
    assert [battery.behaviour.name for battery in model.fleets["battery"].agents] == ["co_optimised", "passive"]
    assert model.hourly["fcr_d_delivered_kw"].sum() > 0.97 * model.hourly["fcr_d_awarded_kw"].sum() > 0


@pytest.mark.parametrize(
    ("battery", "said"), [({"behaviour": "manual"}, "leaves it no control"), ({"share": 0}, "has no battery, car")]
)
def test_it_says_so_when_nothing_can_sell(battery, said):
    notices = run(reserve_scenario(battery=battery, days=1), baseline=False).summary["notices"]
    assert sum(said in notice for notice in notices) == 1


def test_no_products_are_refused():
    with pytest.raises(InputError, match=r"frequency_reserve\.products: names no product"):
        reserve_scenario(service={"products": []})


@pytest.mark.parametrize("remove_bias", [False, True])
def test_energy_follows_the_measured_frequency_whose_bias_is_named(shared, remove_bias):
    path = shared / "data/dk2_2021/frequency_Q1.csv"
    frequency = {"file": str(path), "remove_bias": remove_bias}
    results = run(reserve_scenario(count=4, days=7, data={"frequency": frequency}), baseline=False)
    assert any("49.983" in notice for notice in results.summary["notices"])

    table, hourly = pd.read_csv(path), results.hourly.set_index("time")
    hz = pd.Series(table.iloc[:, -1].to_numpy(), pd.to_datetime(table.iloc[:, 0], utc=True))
    share = (10 * ((hz.mean() if remove_bias else 50) - hz)).clip(-1, 1)
    for column, side in (("reserve_up_kwh", share), ("reserve_down_kwh", -share)):
        expected_kwh = (side.clip(lower=0).resample("h").mean() * hourly["fcr_n_delivered_kw"]).sum()
        assert hourly[column].sum() == pytest.approx(expected_kwh, rel=0.03)
