"""Scenarios in which every reserve series and every site's load is set by the test."""

import numpy as np

from agents.devices.battery.controller import controller_of
from environment import Phase
from environment.clock import Calendar
from environment.data.dataset import Series
from experiments import Simulation
from tests.helpers import scenario

LOSSLESS = {"capacity_kwh": 10.0, "power_kw": 10.0, "efficiency": 1.0, "wear_eur_per_mwh": 0.0, "first_reserve_hour": 0}


def reserve_scenario(behaviour="peak_and_reserve", count=3, battery=None, home=None, service=None, **values):
    homes = {
        "count": count,
        "enrolled": 1.0,
        "battery": {"behaviour": behaviour, "standby_w": 0.0} | (battery or {}),
    } | (home or {})
    selling = {
        "aggregator": {"strategy": "frequency_reserve", "frequency_reserve": service or {}},
        "markets__reserve__minimum_bid_mw": 0.0,
        "dso__tariff__kind": "monthly_peak",
    }
    return scenario(homes, **selling | values)


def with_series(model, **series):
    """Replace series of the model's data. They have no history."""
    for name, values in series.items():
        hourly = np.zeros(model.calendar.steps) + values
        model.data.used[name] = Series(hourly, np.zeros(0), "test", float(hourly.max()))
    return model


def with_loads(model, load_kw):
    """Hours by households, in place of a base load of zero."""

    def live(hour):
        model.households.planned_kw += load_kw[hour]
        model.households.meter("base_load_kwh", model.households.rows, load_kw[hour])

    model.clock.every_hour(Phase.HABITS, "test", live)
    return model


def with_past(model, day_kw):
    """Teach the batteries a week in which every day had these loads, as hours by sites."""
    week = Calendar(model.calendar.area, np.datetime64("2021-02-15").item(), 7)
    memory = controller_of(model.fleets["battery"]).sites.memory
    for hour in range(week.hours):
        memory.learn(week, hour, day_kw[hour % 24], np.zeros(day_kw.shape[1]))
    return model


def watched(model, *columns):
    """Run to the end, and return the batteries' columns as hours by rows; `held_kw` as hours by products by rows."""
    model = model if isinstance(model, Simulation) else Simulation(model)
    fleet, seen = model.fleets["battery"], {name: [] for name in columns}
    while model.running:
        model.step()
        for name in columns:
            seen[name].append(getattr(fleet.controller if name == "held_kw" else fleet, name).copy())
    return model, *(np.array(seen[name]) for name in columns)


def paid_eur(model, payer, payee, item):
    """By hour."""
    ledger = model.ledger.table().query("payer == @payer and payee == @payee and item == @item")
    return ledger.set_index("time")["amount_eur"].reindex(model.calendar.times[: model.hour], fill_value=0).to_numpy()
