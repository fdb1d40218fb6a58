import numpy as np
import pytest

from environment.messages import ImbalancePrices
from environment.rules.regulation import premium_eur_per_mwh
from experiments import Scenario, Simulation, run
from tests.helpers import data_files, scenario


def plants(tmp_path, premium, **values):
    """A day at a spot price of 50 with two idle plants of 2 MW, at 60 and 80."""
    spot = np.full(24, 50.0)
    data = data_files(tmp_path, spot_price=spot, up_price=spot + max(premium, 0), down_price=spot + min(premium, 0))
    producers = {f"at{c}": {"kind": "thermal", "capacity_mw": 2, "marginal_cost_eur_per_mwh": c} for c in (60, 80)}
    settings = {
        "start": "2021-03-01",
        "days": 1,
        "data": data,
        "producers": producers,
        "rules.market_size": "unlimited",
    }
    results = run(Scenario().with_values(settings | {k.replace("__", "."): v for k, v in values.items()}))
    return results.hourly.iloc[5], results.actors["cash_eur"] / 24


def test_bids_below_the_regulating_price_are_activated_and_paid_it(tmp_path):
    hour, cash = plants(tmp_path, 20)
    assert (hour["up_regulation_kwh"], hour["up_price_eur_per_mwh"]) == (2000, 70)
    assert cash[["producers.at60", "producers.at80", "tso"]].tolist() == pytest.approx([2 * (70 - 60), 0, 0])


def test_with_a_slope_the_last_bid_in_merit_order_sets_the_regulating_price(tmp_path):
    slope = {"markets__balancing__slope_eur_per_mwh_per_mw": 10}
    assert plants(tmp_path, 60, **slope)[0]["up_price_eur_per_mwh"] == 110  # history holds these plants
    hour, cash = plants(tmp_path, 60, producers__at60__new=True, producers__at80__new=True, **slope)
    assert (hour["up_regulation_kwh"], hour["up_price_eur_per_mwh"]) == pytest.approx((3000, 80))
    assert cash["producers.at60"] == pytest.approx(2 * (80 - 60))


def test_bids_under_the_minimum_and_against_the_direction_are_not_taken(tmp_path):
    assert plants(tmp_path, 60, markets__balancing__minimum_bid_mw=2.5)[0]["up_regulation_kwh"] == 0
    hour, _ = plants(tmp_path, -30)
    assert (hour["up_regulation_kwh"], hour["down_regulation_kwh"], hour["down_price_eur_per_mwh"]) == (0, 0, 20)


def test_a_running_plant_buys_back_in_a_down_hour(tmp_path):
    hour, cash = plants(tmp_path, -30, producers__at60__marginal_cost_eur_per_mwh=35)
    assert (hour["down_regulation_kwh"], hour["production_kwh"]) == (2000, 0)
    assert cash["producers.at60"] == pytest.approx(2 * (50 - 20))


def test_a_new_population_moves_the_spot_price_along_the_slope(tmp_path):
    data = data_files(tmp_path, spot_price=np.full(72, 50.0))
    hourly = run(
        scenario({"count": 50, "new": True}, data=data, markets__day_ahead__slope_eur_per_mwh_per_mw=100)
    ).hourly
    np.testing.assert_allclose(hourly["spot_price_eur_per_mwh"], 50 + 100 * hourly["day_ahead_kwh"] / 1000)
    assert hourly["spot_price_eur_per_mwh"].min() > 50.5


def test_imbalance_prices():
    assert ImbalancePrices.under("one_price", 50, 80) == ImbalancePrices(short=80, long=80)
    assert ImbalancePrices.under("two_price", 50, 80) == ImbalancePrices(short=80, long=50)
    assert ImbalancePrices.under("two_price", 50, -5) == ImbalancePrices(short=50, long=-5)


def test_dk2_2021_has_the_known_shares_of_regulated_hours(shared):
    data = Simulation(shared / "scenarios/dk2-2021.toml").data
    spot, up, down = (data[name].values for name in ("spot_price", "up_price", "down_price"))
    premium = premium_eur_per_mwh(spot, up, down, 0.5)
    assert (round((premium > 0).mean(), 3), round((premium < 0).mean(), 3)) == (0.223, 0.331)
    assert not ((up - spot > 0.5) & (spot - down > 0.5)).any()
