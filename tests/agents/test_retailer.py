import numpy as np
import pytest

from agents.retailer import Regression
from experiments import run
from tests.helpers import EAGER, data_files, scenario

CARS = {"count": 60, "behaviour": "price_responsive", "ev": {"habit": 0.5}} | EAGER


def late_imbalance_kwh(settings):
    return run(settings).hourly["imbalance_kwh"][-240:].abs().sum()


def wandering_valley(tmp_path, days):
    """Prices whose cheapest hour is another hour of the night each day."""
    cheapest = np.random.default_rng(1).integers(0, 6, days)
    spot = 40 + np.abs(np.arange(24.0) - cheapest[:, None]).ravel()
    return data_files(tmp_path, spot_price=spot, up_price=spot, down_price=spot)


def test_the_regression_finds_a_known_law():
    features, regression = np.random.default_rng(0).normal(size=(2000, 2)) * [1, 1e-4], Regression(2)
    for row in features:
        regression.add(row, row @ [3, -2e4])
    assert regression.weights() == pytest.approx([3, -2e4], rel=0.03)


def test_the_limited_share_is_bought_step_by_step_less_as_the_price_surprises(tmp_path):
    spot = np.full(48, 50.0)
    spot[30:33] = 55, 75, 200  # on the second day it expects 50, so its limits are 60, 70 ... 100
    settings = scenario({"count": 20}, days=2, data=data_files(tmp_path, spot_price=spot))
    plain = run(settings).hourly["day_ahead_kwh"]
    limited = run(settings.with_values({"retailer.price_limited_share": 0.5})).hourly["day_ahead_kwh"]
    assert (limited / plain)[29:34].tolist() == pytest.approx([1, 1, 0.8, 0.5, 1])


def test_what_a_price_limit_left_unbought_is_bought_intraday(tmp_path):
    spot = np.where(np.arange(48) == 40, 200.0, 50.0)
    data = data_files(tmp_path, spot_price=spot, up_price=spot, down_price=spot)
    settings = scenario({"count": 20}, days=2, data=data, markets__intraday={})
    plain, limited = (run(settings.with_values({"retailer.price_limited_share": s})).hourly for s in (0, 0.5))
    assert limited["intraday_kwh"][40] - plain["intraday_kwh"][40] == pytest.approx(plain["day_ahead_kwh"][40] / 2)


def test_it_learns_that_cars_follow_the_cheapest_hour_and_need_not_know_which_that_will_be(tmp_path):
    settings = scenario(CARS, days=24, data=wandering_valley(tmp_path, 24))
    learns = {"retailer.learns_price_response": True}
    unaware = late_imbalance_kwh(settings)
    assert late_imbalance_kwh(settings.with_values(learns | {"markets.intraday": {}})) < 0.7 * unaware
    assert late_imbalance_kwh(settings.with_values(learns)) < 0.5 * unaware
