import numpy as np
import pytest

from agents.forecasting.premiums import RegulationForecast, RegulationForecastSettings
from experiments import Simulation
from tests.helpers import data_files, scenario, wavy_prices

HOURS = 24 * 200


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    prices = wavy_prices(HOURS)
    data = data_files(tmp_path_factory.mktemp("prices"), "2021-04-01", **prices)
    price = prices["up_price"] + prices["down_price"] - prices["spot_price"]
    return Simulation(scenario({"count": 1}, start="2021-04-01", days=200, data=data)), prices["spot_price"], price


def outlook(model, **settings):
    return RegulationForecast(model, RegulationForecastSettings(**settings), 0.5).outlook(0, HOURS)


@pytest.mark.parametrize("error", [0.05, 0.2])
def test_noisy_forecasts_have_the_stated_errors(world, error):
    model, spot, price = world
    seen, direction = outlook(model, forecast="noisy", price_error=error), np.sign((price - spot).round(6))
    before = np.append(0, direction[:-1])
    right = seen.direction == direction
    assert right[direction == before].all()
    assert right[direction != before].mean() == pytest.approx(1 / 3, abs=0.04)
    assert (seen.direction == before)[~right].all()
    ratio = ((spot + seen.premium_eur_per_mwh) / np.where(price == 0, np.nan, price))[right & (direction != 0)]
    assert (np.nanmin(ratio), np.nanmax(ratio)) == pytest.approx((1 - error, 1 + error), abs=0.002)


def test_last_hour_repeats_the_price_and_is_declared_as_foresight(world):
    model, spot, price = world
    assert (spot + outlook(model, forecast="last_hour").premium_eur_per_mwh)[1:] == pytest.approx(price[:-1])
    assert any("'last_hour'" in notice for notice in model.notices)
