import numpy as np
import pytest

from agents.aggregator.services.coordination import without_cheaper_room_kw
from experiments import run
from tests.helpers import EAGER, data_files, scenario

CARS = {"arrival_hour": 18, "departure_hour": 7, "energy_kwh_per_day": 9.0}
HOMES = {"count": 20, "behaviour": "price_responsive", "enrolled": 1.0, "base_load_kwh_per_year": 0.0, "ev": CARS}


def coordinated(tmp_path, days=2, **keys):
    """Each car needs 10 kWh, each hour is cheaper than the last until they leave, and there is room for 2.5 kW."""
    spot = 100.0 - (np.arange(24 * days) - 7) % 24
    values = {"aggregator.strategy": "coordination", "aggregator.coordination": {"target_loading": 0.5} | keys}
    homes, data = HOMES | EAGER | {"override_probability": 0.0}, data_files(tmp_path, spot_price=spot)
    return run(scenario(homes, days=days, data=data, dso__feeders__households=5, **values))


def test_cheaper_room_takes_only_later_excess():
    excess_kw, spot = np.array([-9.0, 3.0, -4.0, -5.0, 6.0]), np.array([50.0, 10.0, 40.0, 60.0, 10.0])
    assert without_cheaper_room_kw(excess_kw, spot).tolist() == [0, 3, 0, 0, 2]


@pytest.mark.parametrize("against", ["feeders", "system"])
def test_the_cars_fill_the_four_cheapest_hours_up_to_the_limit(tmp_path, against):
    done = coordinated(tmp_path, against=against)
    assert done.baseline_hourly["ev_kwh"][30] == pytest.approx(200)
    np.testing.assert_allclose(done.hourly["ev_kwh"][25:32], [0, 0, 50, 50, 50, 50, 0], atol=1e-6)
    assert (done.hourly["feeder_loading"].max() <= 0.5 + 1e-9) == (against == "feeders")
    assert done.summary["comfort"]["ev_missing_kwh"] == 0
    assert done.summary["actors"]["households.homes"]["gain_eur"] == pytest.approx(0, abs=1e-4)


def test_without_looking_ahead_it_is_too_late_to_cut(tmp_path):
    assert coordinated(tmp_path, look_ahead_h=0).hourly["ev_kwh"][30] == pytest.approx(200)


def test_as_a_supplier_it_learns_to_buy_the_spread_load(tmp_path):
    bought_kwh = coordinated(tmp_path, days=6).hourly["day_ahead_kwh"][-24:].to_numpy()
    assert bought_kwh[3:7] == pytest.approx([bought_kwh[6]] * 4, abs=1e-6)
    assert bought_kwh[6] > 25
