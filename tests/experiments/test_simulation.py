import gc
import json
import re
import tracemalloc
import warnings
import weakref
from dataclasses import FrozenInstanceError
from pathlib import Path

import mesa
import numpy as np
import pandas as pd
import pytest

from agents import Battery, HeatPump, Household
from environment import Bid
from environment.messages import Message
from experiments import Simulation, run
from tests.helpers import EVERYTHING, busy_scenario, scenario


def test_the_same_seed_gives_the_same_tables_on_one_thread_or_two():
    settings = busy_scenario(days=2, households__homes__count=350)
    one, two = (run(settings, baseline=False, threads=threads) for threads in (1, 2))
    for table in ("hourly", "ledger", "households"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(two, table), check_exact=True)
    assert not run(settings.with_values({"seed": 2}), baseline=False).hourly.equals(one.hourly)


def test_a_finished_model_is_freed():
    model = Simulation(busy_scenario(days=1))
    mesa.Agent(model)
    model.run_model()
    assert len({agent.unique_id for agent in model.agents}) == len(model.agents)
    alive = weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None


def test_households_become_objects_only_when_asked_for_and_are_the_same_then():
    late, early = Simulation(busy_scenario(days=1)), Simulation(busy_scenario(days=1))
    listed = [(agent.unique_id, type(agent)) for agent in early.agents]
    late.run_model()
    assert not [each for each in gc.get_objects() if type(each) is Household and each.model is late]
    assert [(agent.unique_id, type(agent)) for agent in late.agents] == listed
    assert [number for number, _ in listed] == list(range(1, len(listed) + 1))
    assert list(late.agents_by_type[Household]) == late.households.agents
    assert len(late.households.agents) == 42


def test_memory_does_not_grow_with_households_times_hours():
    def growth(count):
        model = Simulation(busy_scenario(days=5, households__homes__count=count))
        tracemalloc.start()
        sizes = []
        while model.running:
            model.step()
            sizes.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        return sizes[-2] - sizes[22]

    Simulation(busy_scenario(days=5, households__homes__count=30)).run_model()  # or first uses count as growth
    assert growth(1030) - growth(30) < 1000 * 96  # one byte a household-hour


def test_agents_read_and_write_their_rows():
    model = Simulation(scenario(EVERYTHING | {"behaviour": "passive"}))
    (battery,) = model.agents_by_type[Battery].select(lambda agent: agent.row == 2)
    battery.stored_kwh = 7.5
    assert model.fleets["battery"].stored_kwh[2] == 7.5
    assert battery.household.devices["battery"] is battery
    assert len(model.agents.select(lambda agent: isinstance(agent, Household) and agent.enrolled)) == 21
    model.step()
    pumps = model.agents_by_type[HeatPump]
    before = pumps.agg("power_kw", sum)
    pumps.set("loss_w_per_k", 400.0)
    model.step()
    assert pumps.agg("power_kw", sum) > 2 * before


def test_a_data_collector_and_simpy_processes_work_on_the_model():
    model, rang = Simulation(scenario(days=1)), []
    model.datacollector = mesa.DataCollector({"load": "load_kwh"}, agenttype_reporters={Battery: {"kwh": "stored_kwh"}})

    def alarm():
        yield model.env.timeout(5)
        rang.append(model.hour)

    model.env.process(alarm())
    model.run_model()
    np.testing.assert_array_equal(model.datacollector.get_model_vars_dataframe()["load"], model.hourly["load_kwh"])
    assert model.datacollector.get_agenttype_vars_dataframe(Battery).shape == (24 * 12, 1)
    assert (rang, model.steps, model.env.now) == ([5], 24, 24)


def test_batch_run_varies_dotted_keys():
    parameters = {"scenario": [scenario({"count": 5}, days=1)], "households.homes.count": [5, 500]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        few, many = mesa.batch_run(Simulation, parameters, display_progress=False)
    assert many["load_kwh"] > 30 * few["load_kwh"] > 0


def test_the_trace_lets_one_follow_an_hour():
    trace = run(busy_scenario(days=2, trace=True), baseline=False).trace
    hour = trace[trace["time"] == trace.query("message == 'ControlSignal'")["time"].iloc[0]]
    order = list(hour["message"].drop_duplicates())
    assert order[:6] == ["Offer", "Bid", "Award", "ControlSignal", "MeterReading", "BalanceReport"]
    assert "amount_eur" in json.loads(hour.query("message == 'Settlement'")["content"].iloc[0])


def test_messages_are_frozen():
    bid = Bid("a", "b", np.arange(2), np.ones(2), np.ones(2))
    with pytest.raises(FrozenInstanceError):
        bid.sender = "c"
    with pytest.raises(ValueError, match="read-only"):
        bid.volume_mwh[0] = 9


def test_the_manual_names_every_kind_of_message_and_they_are_few():
    def kinds(base):
        return {name for kind in base.__subclasses__() for name in (kind.__name__, *kinds(kind))}

    page = (Path(__file__).parents[2] / "docs/hour.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`(\w+)`", page.partition("| about | messages |")[2].partition("\n\n")[0])) == kinds(Message)
    assert len(kinds(Message)) <= 25
