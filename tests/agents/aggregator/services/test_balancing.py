import numpy as np
import pytest

from agents import Strategy
from agents.aggregator.pool import in_blocks, in_merit_order
from experiments import Simulation, run
from tests.helpers import EVERYTHING, busy_scenario, data_files, record, scenario, wavy_prices

CARS = {
    "count": 10,
    "enrolled": 1.0,
    "override_probability": 0,
    "base_load_kwh_per_year": 0,
    "ev": {"charger_kw": 10.0, "efficiency": 1.0, "energy_kwh_per_day": 10.0, "arrival_hour": 18, "departure_hour": 6},
}


class Greedy(Strategy, name="test_greedy"):
    def control(self, hour):
        self.aggregator.signal(np.full(self.aggregator.pool.size, 99.0 if hour // 9 % 2 else -99.0))


def one_up_hour(tmp_path, cars=CARS, **values):
    """Ten cars would take 100 kWh at 18, when up-regulation pays 250. Spot is 50 then, and 60 in the next hour."""
    spot = np.full(24, 50.0)
    spot[19] = 60
    data = data_files(tmp_path, spot_price=spot, up_price=spot + 200 * (np.arange(24) == 18), down_price=spot)
    market = {"markets__balancing__minimum_bid_mw": 0.05, "taxes__vat": 0}
    return run(scenario(cars, days=1, data=data, aggregator__strategy="balancing", **market | values))


@pytest.mark.parametrize("role", ["retailer", "independent"])
def test_one_activation_by_hand(tmp_path, role):
    results = one_up_hour(tmp_path, aggregator__role=role)
    assert results.hourly["ev_kwh"][[18, 19]].tolist() == pytest.approx([0, 100])
    premium, compensation = 0.1 * 200, 0.1 * 10
    gains = results.actors["gain_eur"]
    assert gains[["households.homes", "aggregator"]].tolist() == pytest.approx([(premium - compensation) / 2] * 2)
    assert gains["retailer"] == pytest.approx(0, abs=1e-9)


def test_without_compensation_the_retailer_pays_for_the_energy_sold(tmp_path):
    gains = one_up_hour(tmp_path, aggregator__role="independent", aggregator__compensates_retailer=False).actors[
        "gain_eur"
    ]
    assert gains["retailer"] == pytest.approx(-0.1 * 50)


def test_a_pool_under_the_minimum_bid_sells_nothing(tmp_path):
    assert not one_up_hour(tmp_path, markets__balancing__minimum_bid_mw=0.2).hourly["up_regulation_kwh"].any()


def test_a_pool_that_is_often_too_small_is_noticed():
    for minimum_mw, expected in ((1.0, True), (0.001, False)):
        settings = scenario(days=1, aggregator__strategy="balancing", markets__balancing__minimum_bid_mw=minimum_mw)
        assert ("minimum_bid_mw" in str(run(settings, baseline=False).summary["notices"])) == expected


def test_overriding_households_keep_their_plans_and_the_premium_is_paid_back_as_imbalance(tmp_path):
    results = one_up_hour(tmp_path, CARS | {"override_probability": 1})
    assert results.hourly.loc[18, ["up_regulation_kwh", "ev_kwh"]].tolist() == pytest.approx([100, 100])
    np.testing.assert_allclose(results.actors["gain_eur"], 0, atol=1e-9)


def test_it_steers_against_its_own_imbalance_when_it_cannot_bid(tmp_path):
    spot = wavy_prices(120)["spot_price"]
    data = data_files(tmp_path, spot_price=spot, up_price=spot + 150, down_price=spot)
    results = run(scenario(days=5, data=data, aggregator__strategy="balancing", markets__balancing__minimum_bid_mw=99))
    steered = results.hourly["steered_kwh"]
    assert not results.hourly["up_regulation_kwh"].any()
    assert steered.max() <= 0
    assert steered.min() < -1


def test_trading_costs_no_comfort_and_leaves_the_unenrolled_alone(tmp_path):
    data = data_files(tmp_path, **wavy_prices(168))
    results = run(scenario(days=7, data=data, aggregator__strategy="balancing", markets__balancing__minimum_bid_mw=0))
    comfort, homes = results.summary["comfort"], results.households
    assert results.summary["energy"]["absolute_steered_kwh"] > 100
    assert (comfort["cold_degree_hours"], comfort["ev_missing_kwh"]) == pytest.approx((0, 0), abs=1e-9)
    assert comfort["mean_shortfall_degree_hours"] < 0.01
    assert (homes["gain_eur"][~homes["enrolled"]] == 0).all()
    assert results.actors["gain_eur"]["aggregator"] > 0


def test_devices_clip_a_signal_that_would_harm_their_owners():
    homes = EVERYTHING | {"enrolled": 1, "building": {"time_constant_h": 20}}
    settings = busy_scenario(aggregator__strategy="test_greedy", households__homes=homes)
    model, indoor = record(settings, "direct_heating", "indoor_c")
    assert (indoor.min(), indoor.max()) == pytest.approx((19, 23))
    assert model.fleets["ev"].missing_kwh.max() == pytest.approx(0, abs=1e-9)


def test_blocks_reach_the_minimum_and_cost_as_their_dearest_offer():
    power, cost = in_blocks(np.array([40.0, 70, 30, 90, 500]), np.array([4.0, 1, 2, 9, np.inf]), 100)
    assert (power.tolist(), cost.tolist()) == ([100, 100], [2, 9])
    assert in_merit_order(np.array([40.0, 70, 30]), np.array([4.0, 1, 2]), 110).tolist() == [10, 70, 30]


def test_an_offer_counts_the_sunshine_that_a_shift_would_export():
    car = CARS["ev"] | {"arrival_hour": 12, "departure_hour": 23}
    costs = []
    for panels in ({"share": 0}, {"peak_kw": 500.0}):
        model = Simulation(
            scenario(CARS | {"ev": car, "pv": panels}, start="2021-06-01", aggregator__strategy="balancing")
        )
        for _ in range(13):
            model.step()
        costs.append(model.aggregator.pool.up.cost_eur_per_mwh[model.aggregator.pool.fleets["ev"]])
    now, after = model.prices.spot(12, 2)
    bought_now, bought_after = ((spot + 5 + 40 + 121) * 1.25 for spot in (now, after))
    np.testing.assert_allclose(costs[0], max(bought_after - bought_now, 0))
    np.testing.assert_allclose(costs[1] - costs[0], bought_now - (now - 2))


def test_energy_taken_before_the_run_ends_is_valued_beside_the_gain(tmp_path):
    spot = np.full(24, 50.0)
    data = data_files(tmp_path, spot_price=spot, up_price=spot + 200 * (np.arange(24) == 23), down_price=spot)
    cars = CARS | {"ev": CARS["ev"] | {"arrival_hour": 23}}
    values = {"aggregator__strategy": "balancing", "markets__balancing__minimum_bid_mw": 0.05}
    stores = run(scenario(cars, days=1, data=data, **values)).summary["stores"]
    assert stores["left_value_eur"] - stores["baseline_left_value_eur"] == pytest.approx(-0.1 * (55 + 40 + 121) * 1.25)


@pytest.mark.parametrize(("start", "outdoor_c"), [("2021-03-01", 3.0), ("2021-07-01", 20.0)])
def test_a_thermostat_is_compensated_for_the_heat_that_a_warmer_house_leaks(tmp_path, start, outdoor_c):
    spot = np.full(120, 50.0)
    down = spot - 400 * (np.arange(120) < 72)
    data = data_files(
        tmp_path, start, spot_price=spot, up_price=spot, down_price=down, temperature=np.full(120, outdoor_c)
    )
    building = {"gains": False, "time_constant_h": 30}
    homes = {"count": 5, "enrolled": 1, "direct_heating": {}, "building": building}
    trading = {"aggregator": {"strategy": "balancing", "role": "independent", "bonus_share": 0}}
    results = run(scenario(homes, start=start, days=5, data=data, markets__balancing__minimum_bid_mw=0, **trading))
    homes = results.households
    assert (homes["direct_heating_kwh"] > 1.02 * homes["baseline_direct_heating_kwh"]).all()
    assert (homes["gain_eur"] > -0.15 * homes["compensation_eur"]).all()
