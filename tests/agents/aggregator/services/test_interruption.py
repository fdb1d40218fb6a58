import numpy as np
import pytest

from experiments import run
from tests.helpers import scenario

CARS = {"arrival_hour": 17, "departure_hour": 7, "energy_kwh_per_day": 9.0}


def charging_kw(**keys):
    homes = {"count": 400, "enrolled": 1.0, "override_probability": 0.0, "ev": CARS}
    values = {"aggregator.strategy": "interruption", "aggregator.interruption": keys}
    return run(scenario(homes, days=4, **values), baseline=False).hourly["ev_kwh"].to_numpy() / 400


def test_all_that_was_held_comes_back_at_the_release_on_the_chosen_days():
    power_kw = charging_kw(duration_h=4, first_day=1, every_days=2)
    assert np.flatnonzero(power_kw).tolist() == [17, 24 + 21, 48 + 17, 72 + 21]
    assert power_kw.max() == pytest.approx(10)


def test_a_gradual_release_divides_the_rebound():
    assert charging_kw(duration_h=4, release_h=3)[45:49] == pytest.approx([2.5] * 4, abs=0.7)
