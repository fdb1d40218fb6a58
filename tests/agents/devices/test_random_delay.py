import numpy as np
import pytest

from experiments import Simulation
from tests.helpers import EVERYTHING, data_files, record, scenario

CARS = {"arrival_hour": 18, "departure_hour": 9, "energy_kwh_per_day": 9.0, "behaviour": "random_delay"}


def test_cars_start_evenly_over_the_hours_after_the_cheapest(tmp_path):
    data = data_files(tmp_path, spot_price=np.where(np.arange(72) % 24 == 2, 10.0, 50.0))
    model, power_kw = record(scenario({"count": 800, "ev": CARS}, data=data), "ev", "power_kw")
    first, second = (power_kw[start : start + 24].argmax(axis=0) for start in (24, 48))
    np.testing.assert_allclose(power_kw[26:30].sum(axis=0), 10.0)
    assert np.bincount(first)[2:] == pytest.approx([200] * 4, abs=40)
    assert (first == second).mean() == pytest.approx(0.25, abs=0.06)
    assert not model.fleets["ev"].missing_kwh.any()


def finished(behaviour, **homes):
    devices = {name: {"behaviour": behaviour} for name in ("ev", "heat_pump", "appliances")}
    model = Simulation(scenario({"count": 20} | devices | homes))
    model.run_model()
    return model


def test_delays_move_every_device_within_its_limits_and_no_delay_moves_none():
    plain, late, prompt = (
        finished("price_responsive"),
        finished("random_delay"),
        finished("random_delay", max_delay_h=0),
    )
    for column in ("ev_kwh", "heating_kwh", "appliance_kwh"):
        np.testing.assert_allclose(prompt.hourly[column], plain.hourly[column])
        assert np.abs(late.hourly[column] - plain.hourly[column]).max() > 1
    assert late.fleets["heat_pump"].cold_degree_hours.sum() == pytest.approx(0, abs=1e-3)


def test_a_higher_responsive_share_keeps_the_homes_of_a_lower_and_changes_nobody_else():
    models = [Simulation(scenario(EVERYTHING | {"responsive_share": share}, days=2)) for share in (0, 0.3, 0.6, 1)]
    for model in models:
        model.run_model()
    passive, few, more, everyone = (model.households for model in models)
    chosen = [homes.parameters["responsive"] > 0 for homes in (few, more)]
    assert [own.sum() for own in chosen] == [9, 18]
    assert chosen[1][chosen[0]].all()
    np.testing.assert_allclose(more.bill_eur, np.where(chosen[1], everyone.bill_eur, passive.bill_eur))
    assert everyone.bill_eur.sum() != pytest.approx(passive.bill_eur.sum())
