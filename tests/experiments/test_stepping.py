"""The model as Mesa and SimPy users drive it."""

import pickle
import warnings

import mesa
import numpy as np
import pandas as pd
import pytest

from agents import Battery, DirectHeater, Household
from agents.devices.device import Device
from environment import InputError, Phase
from environment.clock import Order
from experiments import Simulation
from tests.helpers import EVERYTHING, busy_scenario, scenario
from tests.pinned.cases import scenario_of


@pytest.fixture(scope="module")
def whole():
    model = Simulation(busy_scenario(days=2))
    model.run_model()
    return model


def assert_same_run(model, other):
    pd.testing.assert_frame_equal(model.hourly.table(), other.hourly.table(), check_exact=True)
    pd.testing.assert_frame_equal(model.ledger.table(), other.ledger.table(), check_exact=True)


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_a_model_that_broke_off_refuses_to_go_on(error):
    def fail_once(hour):
        if hour == 3:
            raise error

    model = Simulation(scenario(days=1))
    model.clock.every_hour(Phase.PLANS, "mine", fail_once)
    with pytest.raises(error):
        model.run_model()
    for go_on in (model.step, model.run_model, lambda: model.env.run(until=9), lambda: model.advance_to(Phase.TAXES)):
        with pytest.raises(RuntimeError, match=f"broke off in hour 3 with {error.__name__}"):
            go_on()
    assert len(model.hourly.table()) == 3


@pytest.mark.parametrize("times", [[5], [0.4, 12.25, 30], [None], [1000]])
def test_simpy_may_drive_the_clock(whole, times):
    model = Simulation(busy_scenario(days=2))
    for until in times:
        model.env.run(until=until)
        assert model.hour == min(int(until or 48), 48)
    model.run_model()
    assert_same_run(model, whole)


def test_stopping_at_phases_and_pickling_there_changes_nothing(whole):
    model = Simulation(busy_scenario(days=2))
    model.advance_to(Phase.DAY_AHEAD_RESULTS)
    assert model.hour == 13
    for phase in (Phase.PHYSICS, Phase.PHYSICS, Phase.OFFERS):
        model.advance_to(phase)
        model = pickle.loads(pickle.dumps(model))
    assert (model.hour, model.clock.phase) == (14, Phase.STORAGE_PLANS)
    model.run_model()
    assert_same_run(model, whole)
    with pytest.raises(RuntimeError, match="has ended"):
        model.advance_to(Phase.PLANS)


def test_offers_can_be_read_and_acted_on_within_the_hour():
    homes = {"count": 4, "enrolled": 1.0, "override_probability": 0, "direct_heating": {}}
    model = Simulation(scenario(homes, aggregator__strategy="interruption"))
    model.advance_to(Phase.BALANCING_BIDS)
    offered_kw = model.aggregator.pool.up.power_kw
    model.advance_to(Phase.CONTROL)
    model.aggregator.signal(-offered_kw)
    model.step()
    assert model.hourly["steered_kwh"] == pytest.approx([-offered_kw.sum()])
    assert offered_kw.sum() > 1


def test_of_equals_the_models_own_actions_run_first_whatever_an_owner_is_named():
    model, seen = Simulation(scenario(days=1)), {}
    for order in (Order.EARLY, Order.NORMAL):
        model.clock.every_step(Phase.SETTLEMENT, "a", lambda _, o=order: seen.update({o: model.dso.cash_eur}), order)
    model.step()
    assert seen[Order.EARLY] == 0 < seen[Order.NORMAL]


def batch_loads_kwh(parameters, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        parameters |= {"scenario": [scenario({"count": 5}, days=1)]}
        return [row["load_kwh"] for row in mesa.batch_run(Simulation, parameters, display_progress=False, **options)]


def test_batch_run_replicates_differ_and_can_be_repeated():
    loads_kwh = batch_loads_kwh({}, iterations=3)
    assert len(set(loads_kwh)) == 3
    assert batch_loads_kwh({}, iterations=3) == loads_kwh
    assert batch_loads_kwh({"seed": [1, 1_000_001, 2_000_001]}) == loads_kwh
    assert len(set(batch_loads_kwh({"seed": [1, 2]}, iterations=2))) == 4


def test_rng_is_the_seed():
    def seed(**keys):
        return Simulation(scenario({"count": 1}, days=1, seed=9), **keys).settings.seed

    assert (seed(rng=3), seed(seed=3), seed(seed=None), seed(rng=None)) == (3, 3, 9, 9)
    assert seed(rng=np.random.default_rng(1)) == seed(rng=np.random.default_rng(1)) != 9
    with pytest.raises(InputError, match="Give one"):
        seed(seed=1, rng=2)


def test_an_attribute_that_nothing_reads_is_never_set_in_silence():
    model = Simulation(scenario())
    battery, heater = (next(iter(model.agents_by_type[kind])) for kind in (Battery, DirectHeater))
    for agent, name, advice in [
        (battery, "capacity_kw", "Did you mean 'capacity_kwh'"),
        (heater, "solar_aperture_m2", "Set it in the scenario"),
        (heater.household, "persons", "Set it in the scenario"),
        (model.aggregator, "bonus_share", "Set it in the scenario"),
    ]:
        with pytest.raises(AttributeError, match=advice):
            setattr(agent, name, 1.0)
    with pytest.warns(UserWarning, match="will not read it"):
        battery.colour = "red"
    battery._note = 1
    assert (battery.colour, battery._note) == ("red", 1)


@pytest.mark.parametrize("case", ["stacked", "load_shifting", "wind_following", "heating_band", "storage_bidding"])
def test_removed_homes_and_devices_take_no_more_power(case):
    model = Simulation(scenario_of(case).with_values({"days": 3}))
    model.env.run(until=19)
    model.agents_by_type[Household].select(lambda home: home.row % 2).do("remove")
    model.agents.select(lambda agent: isinstance(agent, Device) and agent.row == 0).do("remove")
    before_kwh = {name: fleet.energy_kwh.copy() for name, fleet in model.fleets.items()}
    while model.running:
        model.step()
        assert not model.households.load_kwh[1::2].any()
        assert model.households.load_kwh[::2].any()
    assert all(fleet.energy_kwh[0] == before_kwh[name][0] for name, fleet in model.fleets.items())


def test_a_market_party_cannot_be_removed_until_the_end():
    model = Simulation(scenario(EVERYTHING | {"count": 3}, days=1))
    with pytest.raises(RuntimeError, match="retailer is a party"):
        model.retailer.remove()
    model.run_model()
    model.remove_all_agents()
    assert len(model.agents) == 0


def test_agents_are_numbered_in_the_order_of_the_scenario_under_any_mesa():
    model = Simulation(scenario({"count": 3}))
    assert model.tso.unique_id == 4
    assert [agent.unique_id for agent in model.households.agents] == [1, 2, 3]


@pytest.mark.skipif(not hasattr(Simulation, "run_for"), reason="it came with Mesa 3.5")
def test_run_for_stops_at_the_end():
    model = Simulation(scenario({"count": 1}, days=1))
    model.run_for(30)
    assert (model.now, model.steps, len(model.datacollector.get_model_vars_dataframe())) == (24, 24, 24)
