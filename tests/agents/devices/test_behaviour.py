"""Behaviours written for one agent at a time give the fleet's results."""

import numpy as np
import pandas as pd
import pytest

from agents import Behaviour
from experiments import Simulation, run
from tests.helpers import EAGER, EVERYTHING, busy_scenario, scenario


class OneByOne(Behaviour):
    def __init__(self, rule):
        self.rule = rule

    def power_kw(self, device):
        return self.rule(device)


PASSIVE = {
    "direct_heating": lambda heater: heater.power_to_reach_kw(heater.setpoint_c),
    "heat_pump": lambda heater: heater.power_to_reach_kw(heater.setpoint_c),
    "battery": lambda battery: -battery.site_load_kw,
    "ev": lambda car: car.charger_kw,
    "dryer": lambda dryer: dryer.start_kw,
}


def cheapest_hours(car):
    if car.hours_to_departure == 0:
        return 0.0
    prices = car.import_price_eur_per_mwh(car.hours_to_departure)
    return car.need_kwh - (prices < prices[0]).sum() * car.charger_kw


def assert_same(settings, rules):
    def copy_for_every_other_agent(model):
        for kind, rule in rules.items():
            behaviour = OneByOne(rule)
            for device in model.fleets[kind].agents[::2]:
                device.behaviour = behaviour

    fleet, mixed = (run(settings, baseline=False, prepare=prepare) for prepare in (None, copy_for_every_other_agent))
    pd.testing.assert_frame_equal(fleet.hourly, mixed.hourly, rtol=1e-9)
    pd.testing.assert_frame_equal(fleet.households, mixed.households, rtol=1e-9)
    return fleet


def test_copies_of_the_passive_behaviours_under_a_trading_aggregator():
    settings = busy_scenario(households__homes=EVERYTHING | {"behaviour": "passive"})
    assert assert_same(settings, PASSIVE).hourly["steered_kwh"].any()


def test_a_copy_of_price_responsive_charging():
    assert (
        assert_same(scenario(EVERYTHING | EAGER, households__homes__pv=None), {"ev": cheapest_hours})
        .hourly["ev_kwh"]
        .any()
    )


def test_physical_limits_hold_whatever_a_behaviour_asks():
    model = Simulation(scenario())
    for battery in model.fleets["battery"].agents:
        battery.behaviour = OneByOne(lambda _: 1e9)
    model.run_model()
    np.testing.assert_allclose(model.fleets["battery"].stored_kwh, 9.0)


def test_a_behaviour_that_returns_nothing_is_named():
    model = Simulation(scenario())
    model.fleets["ev"].agents[0].behaviour = OneByOne(lambda _: None)
    with pytest.raises(ValueError, match="OneByOne gave no number"):
        model.step()
