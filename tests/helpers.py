"""Small scenarios and data files for tests."""

import numpy as np
import pandas as pd

from environment.rules.settings import PLAIN_RULES
from experiments import Scenario, Simulation
from experiments.results.outcome import Outcome

EVERYTHING = {
    "count": 30,
    "behaviour": "price_responsive",
    "enrolled": 0.7,
    "direct_heating": {"share": 0.3},
    "heat_pump": {"share": 0.5},
    "ev": {"habit": 0.5, "share": 0.5},
    "battery": {"share": 0.4},
    "pv": {"share": 0.5},
    "appliances": {"share": 1.0},
}
EAGER = {"min_saving_eur_per_mwh": 0.0}
"""A home that moves its devices for any saving, so that its plans are the cheapest ones."""


def scenario(homes=None, **values):
    """Three days of one group, `homes`, under plain rules. Double underscores in a keyword stand for dots."""
    base = {"start": "2021-03-01", "days": 3, "rules": PLAIN_RULES, "households.homes": homes or EVERYTHING}
    return Scenario().with_values(base | {name.replace("__", "."): value for name, value in values.items()})


def busy_scenario(**values):
    """Every kind of agent, with the aggregator trading."""
    everyone = {
        "households__passive": EVERYTHING | {"count": 12, "behaviour": "passive", "contract": "fixed"},
        "producers__wind": {"kind": "wind", "capacity_mw": 0.2},
        "producers__gas": {"kind": "thermal", "capacity_mw": 0.1, "marginal_cost_eur_per_mwh": 70.0},
        "producers__dam": {"kind": "hydro", "capacity_mw": 0.1, "water_value_eur_per_mwh": 65.0},
        "aggregator__strategy": "balancing",
        "markets__balancing__minimum_bid_mw": 0.002,
    }
    return scenario(**everyone | values)


def data_files(folder, start="2021-03-01", minutes=60, **series):
    """Write series that begin with the market day `start`, and return the `[data]` table."""
    headings = {
        "spot_price": "SpotPriceEUR",
        "up_price": "BalancingPowerPriceUpEUR",
        "down_price": "BalancingPowerPriceDownEUR",
        "imbalance_price": "ImbalancePriceEUR",
        "up_volume": "mFRRUpActBal",
        "down_volume": "mFRRDownActBal",
        "fcr_n_price": "FCR_N_PriceEUR",
        "fcr_d_price": "FCR_D_UpPriceEUR",
        "fcr_d_down_price": "FCR_D_DownPriceEUR",
        "mfrr_up_price": "mFRR_UpPriceEUR",
        "mfrr_down_price": "mFRR_DownPriceEUR",
        "temperature": "Middeltemperatur",
        "wind": "Wind [MW]",
        "load": "Load [MW]",
    }
    folder.mkdir(exist_ok=True)
    table = {}
    for name, values in series.items():
        times = pd.date_range(start, periods=len(values), freq=f"{minutes}min", tz="Europe/Brussels").tz_convert("UTC")
        table[name] = str(folder / f"{name}.csv")
        columns = {"HourUTC": times.strftime("%Y-%m-%d %H:%M"), headings.get(name, name): np.asarray(values, float)}
        pd.DataFrame(columns).to_csv(table[name], index=False)
    return table


def wavy_prices(hours, seed=0, parts=1):
    """Spot, up and down prices with a daily shape and spells of regulation, in so many parts an hour."""
    rng, steps = np.random.default_rng(seed), hours * parts
    spot = (60 + 30 * np.sin(np.arange(steps) / parts * 2 * np.pi / 24 - 2) + rng.normal(0, 8, steps)).round(2)
    premium = np.repeat(rng.choice([-50.0, 0.0, 90.0], steps // 3 + 1), 3)[:steps]
    return {"spot_price": spot, "up_price": spot + np.maximum(premium, 0), "down_price": spot + np.minimum(premium, 0)}


def record(settings, fleet, *columns, prepare=None):
    """Run a scenario, and return the model and each column of a fleet as hours by rows, after each hour."""
    model = Simulation(settings)
    if prepare:
        prepare(model)
    seen = {name: [] for name in columns}
    while model.running:
        model.step()
        for name in columns:
            seen[name].append(getattr(model.fleets[fleet], name).copy())
    return model, *(np.array(seen[name]) for name in columns)


def fared(settings):
    """The table of households after one run, with each one's group, and its cash and stores less wear as `net_eur`."""
    model = Simulation(settings)
    model.run_model()
    outcome = Outcome.of(model)
    homes = outcome.households.assign(group=outcome.parameters["group"].to_numpy())
    return homes.assign(net_eur=homes["left_value_eur"] - homes["bill_eur"] - homes["battery_wear_eur"])
