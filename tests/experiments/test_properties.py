"""What must hold in every valid scenario, under every strategy. The scenarios are random, and seeded."""

import os
import pickle

import numpy as np
import pandas as pd
import pytest

from agents.aggregator.service import SERVICES
from agents.behaviour import registered
from agents.devices.device import DEVICE_TABLES
from environment.areas import AREAS
from environment.rules import tariffs
from environment.rules.settings import PRODUCTS
from experiments import Scenario, Simulation, run
from experiments.results.outcome import Outcome
from tests.helpers import EVERYTHING, data_files, wavy_prices

OURS = sorted(name for name, kind in SERVICES.items() if kind.__module__.startswith("agents."))
AT_BOTH_STEPS = [
    (name, minutes) for name in OURS for minutes in (60, 15) if minutes == 60 or not SERVICES[name].hourly_only
]
SUPPLIERS_ONLY = ("heating_band", "day_ahead")
SEEDS = range(int(os.environ.get("FLEXFLOCK_PROPERTY_SEEDS", "1")))
SMALL_PROGRAMMES = {"aggregator.heating_band": {"drawn_scenarios": 6, "scenarios": 2}}
BIDS_OF_ANY_SIZE = {"markets.balancing.minimum_bid_mw": 0, "markets.reserve.minimum_bid_mw": 0}
BEFORE_THE_HOUR = ["habits", "intraday_bids", "intraday_results", "plans", "storage_plans", "offers", "balancing_bids"]
CASES = {
    "nobody enrolled": {"households.homes.enrolled": 0},
    "one household": {"households": {"homes": EVERYTHING | {"count": 1, "enrolled": 1, "heat_pump": {"share": 0.7}}}},
    "no devices": {"households": {"homes": {"count": 3, "enrolled": 1}}},
    "extremes on a leap day": {"start": "2024-02-28"},
    "a network with caps": {
        "dso.network": {"preset": "rural", "households": 7, "transformer_kva": 50},
        "dso.conditional_connection": {"devices": ["ev", "heating", "hot_water", "pv"], "target_loading": 0.4},
    },
    "spring": {"start": "2021-03-27"},
    "autumn": {"start": "2021-10-30"},
}


def random_values(rng, strategy, minutes=60):
    def pick(*options):
        return options[rng.integers(len(options))]

    def group():
        table = {"count": pick(2, 9), "enrolled": pick(0.5, 1.0), "contract": pick("spot", "spot", "fixed")}
        for name, schema in sorted(DEVICE_TABLES.items()):
            known = registered(schema.agent_class)
            behaviours = sorted(each for each, kind in known.items() if kind.__module__.startswith("agents."))
            behaviours = [each for each in behaviours if minutes == 60 or not known[each].hourly_only]
            table[name] = {"share": pick(0.3, 0.5) if schema.slot else pick(0.5, 1.0), "behaviour": pick(*behaviours)}
        table["battery"] |= {"capacity_kwh": pick(0.0, {"uniform": [1, 30]}, 10), "efficiency": pick(0.8, 1.0)}
        table["ev"] |= {"charger_kw": pick(0.5, 11.0), "discharge": pick("none", "home", "grid"), "habit": 0.5}
        table["second_ev"] |= {"discharge": pick("none", "home", "grid"), "plug_in_soc": pick(0.9, 1.0)}
        table["hot_water"] |= {"control": pick("thermostat", "night_timer"), "volume_l": pick(30, 200)}
        building = {"model": pick("one_capacity", "two_capacity"), "comfort_band_k": pick(0, 2, 2)}
        building |= {"night_setback_k": pick(0, 3), "away_setback_k": pick(0, 1)}
        table |= {"behaviour": pick("passive", "manual"), "notice_chance": 1.0}
        return table | {"building": building | {"time_constant_h": pick(10, {"uniform": [30, 200]})}}

    plants = {
        kind: {"kind": kind, "capacity_mw": 0.02, "marginal_cost_eur_per_mwh": pick(0, 60)}
        for kind in ("wind", "thermal", "hydro")
    }
    return (
        {
            "area": pick(*AREAS),
            "start": pick("2021-01-30", "2021-06-29"),
            "days": 3,
            "step_minutes": minutes,
            "seed": int(rng.integers(1000)),
            "households": {"homes": group(), "others": group()},
            "producers": pick({}, plants),
            "aggregator.strategy": strategy,
            "aggregator.role": "retailer" if strategy in SUPPLIERS_ONLY else pick("retailer", "independent"),
            "aggregator.compensates_retailer": pick(True, False),
            "dso.tariff.kind": pick("flat", "time_of_use", "monthly_peak"),
            "dso.cable": {"wind_mw": 0.05, "other_load_peak_mw": 0.05} if strategy == "wind_following" else None,
            "dso.feeders": {"households": 5, "capacity_kw_per_household": 3},
            "markets.balancing.settlement": pick("one_price", "two_price"),
            "markets.balancing.slope_eur_per_mwh_per_mw": pick(0, 300),
            "markets.day_ahead.slope_eur_per_mwh_per_mw": pick(0, 100),
            "markets.intraday": {} if strategy == "intraday" else pick(None, {}),
        }
        | SMALL_PROGRAMMES
        | BIDS_OF_ANY_SIZE
    )


def todays_values(rng, strategy):
    """To be set over `random_values`: a later date with its rules, a real tariff, more reserves, and a grid."""

    def pick(*options):
        return options[rng.integers(len(options))]

    area, devices = pick(*AREAS), ["battery", *rng.choice(["ev", "hot_water", "heating"], 2, replace=False).tolist()]
    reserve = {"products": rng.choice(PRODUCTS, 3, replace=False).tolist(), "devices": devices}
    network = {"preset": pick("rural", "suburban", "urban"), "households": pick(4, 20), "power_factor": pick(0.9, 1.0)}
    caps = {"devices": [pick("ev", "pv"), pick("heating", "hot_water")], "target_loading": pick(0.05, 0.9)}
    values = {
        "area": area,
        "start": pick("2023-08-30", "2024-01-30", "2025-09-29", "2025-12-30", "2026-06-29"),
        "dso.tariff": {"preset": pick(*tariffs.presets())},
        "dso.network": pick(None, network, {"transformer_kva": 50, "households": 6}),
        "dso.conditional_connection": pick(None, caps),
        "households.homes.main_fuse_kw": pick(None, 11.0),
        "households.others.contract": "norgespris" if area.startswith("NO") else "spot",
        "rules.norgespris_eur_per_mwh": 35.0,
        "households.others.hourly_mean_price": pick(True, False),
    }
    tables = {"stacked": "stacked.reserve", "reserve": "reserve", "frequency_reserve": "frequency_reserve"}
    return values | ({f"aggregator.{tables[strategy]}": reserve} if strategy in tables else {})


def living_values(rng, values):
    """To be set over those: parties that adapt, a fleet that moves prices, real limits, and other contracts."""

    def pick(*options):
        return options[rng.integers(len(options))]

    return {f"producers.{name}.behaviour": pick("default", "learns_markup") for name in values["producers"]} | {
        "start": pick("2021-01-31", "2024-06-30", "2025-12-31"),
        "dso.behaviour": pick("default", "follows_load"),
        "tso.behaviour": pick("default", "cautious"),
        "retailer.behaviour": pick("default", "leans"),
        "households.homes.decisions": pick("default", "cheapest_contract"),
        "households.homes.new": pick(True, False),
        "households.homes.min_saving_eur_per_mwh": pick(0.0, 20.0),
        "households.others.responsive_share": pick(0.0, 0.5, 1.0),
        "households.others.export_limit_kw": pick(None, 0.0, 2.0),
        "markets.real_homes_per_home": pick(1, 1000, 100_000),
        "markets.day_ahead.slope_eur_per_mwh_per_mw": None,
        "markets.balancing.slope_eur_per_mwh_per_mw": None,
        "markets.reserve.rivals_mw": pick(0, 300, 5000),
        "aggregator.monthly_payment_eur": pick(0, 5),
        "aggregator.revenue_share": pick(0, 0.4),
        "aggregator.monthly_floor_eur": pick(0, 10),
    }


def living_scenario(seed, strategies):
    rng = np.random.default_rng([seed, len(strategies)])
    strategy = strategies[seed % len(strategies)]
    values = random_values(rng, strategy)
    values |= todays_values(rng, strategy) if rng.random() < 0.5 else {}
    return values | living_values(rng, values)


def check_limits(model):
    for fleet in model.fleets.values():
        takes_kw, gives_kw = fleet.rating_kw()
        assert (-gives_kw - 1e-6 <= fleet.power_kw).all(), fleet.name
        assert (fleet.power_kw <= takes_kw + 1e-6).all(), fleet.name
    for cars in (fleet for name, fleet in model.fleets.items() if name.endswith("ev")):
        assert (cars.discharge.spare_kwh(cars.rows)[cars.power_kw < -1e-9] >= -1e-6).all()
        assert (cars.stored_kwh >= 0).all()
    if tanks := model.fleets.get("hot_water"):
        assert (tanks.water_c <= tanks.setpoint_c + 1e-6).all()
    if batteries := model.fleets.get("battery"):
        assert (batteries.stored_kwh >= batteries.min_soc * batteries.capacity_kwh - 1e-6).all()
        assert (batteries.stored_kwh <= batteries.max_soc * batteries.capacity_kwh + 1e-6).all()


def check_balances(outcome):
    hourly, ledger = outcome.hourly if outcome.steps is None else outcome.steps, outcome.ledger
    no_such_part = [
        name for name in ("line_loading", "transformer_loading") if hourly.filter([name]).isna().all(axis=None)
    ]
    numbers = hourly.drop(columns=["time", "indoor_temperature_c", *no_such_part[:1]], errors="ignore")
    assert np.isfinite(numbers).all(axis=None), list(numbers.columns[numbers.isna().any()])
    assert hourly["indoor_temperature_c"].isna().all() or hourly["indoor_temperature_c"].between(-40, 60).all()
    assert np.isfinite(outcome.households["bill_eur"]).all()

    def total(*names):
        return hourly.filter([f"{name}_kwh" for name in names]).sum(axis=1)

    np.testing.assert_allclose(
        total("load", "pv"), total("base_load", "heating", "hot_water", "appliance", "ev", "battery"), atol=1e-6
    )
    bought = total("day_ahead", "intraday", "down_regulation", "reserve_down", "imbalance")
    np.testing.assert_allclose(
        total("load", "cable_loss", "up_regulation", "reserve_up"), total("production") + bought, atol=1e-6
    )
    cash = ledger.groupby("payee")["amount_eur"].sum().sub(ledger.groupby("payer")["amount_eur"].sum(), fill_value=0)
    for actor, amount in outcome.digest.cash_eur.items():
        assert amount == pytest.approx(cash.get(actor, 0.0), abs=1e-6)
    homes = sum(amount for actor, amount in cash.items() if actor.startswith("households."))
    assert outcome.households["bill_eur"].sum() == pytest.approx(-homes, abs=1e-6)


def simulate(values):
    model = Simulation(Scenario().with_values(values))
    while model.running:
        model.step()
        check_limits(model)
    outcome = Outcome.of(model)
    check_balances(outcome)
    return outcome


@pytest.mark.parametrize(
    ("strategy", "minutes", "seed"),
    # Quarter-hours take five times as long, so each seed has them for `stacked` and a quarter of the others.
    [
        pytest.param(name, minutes, seed, marks=() if minutes == 60 or name == "stacked" else pytest.mark.long)
        for number, (name, minutes) in enumerate(AT_BOTH_STEPS)
        for seed in SEEDS
        if minutes == 60 or name == "stacked" or (number + seed) % 4 == 0
    ],
)
def test_random_scenarios_balance_keep_their_limits_and_never_see_the_future(tmp_path, strategy, minutes, seed):
    parts, rng = 60 // minutes, np.random.default_rng([seed, *strategy.encode()])
    values, prices = random_values(rng, strategy, minutes) | {"trace": True}, wavy_prices(72, seed, parts)
    values |= todays_values(rng, strategy) if rng.random() < 0.7 else {}
    first = simulate(values | {"data": data_files(tmp_path / "a", values["start"], minutes, **prices)})
    # The third day's spot prices come at 13:00 on the second, in hour 37; that step's regulation comes later in it.
    spot = np.concatenate([prices["spot_price"][: 48 * parts], 500 - 3 * prices["spot_price"][48 * parts :]])
    later = np.arange(72 * parts) >= 37 * parts
    prices = {name: np.where(later, spot + 70 * (name == "up_price"), series) for name, series in prices.items()}
    second = simulate(values | {"data": data_files(tmp_path / "b", values["start"], minutes, **prices)})
    traces = first.trace, second.trace
    known = int(np.argmax((traces[0]["time"] == first.hourly["time"][37]) & ~traces[0]["phase"].isin(BEFORE_THE_HOUR)))
    assert known > 37
    pd.testing.assert_frame_equal(traces[0][:known], traces[1][:known])
    assert not first.hourly.equals(second.hourly)


@pytest.mark.parametrize(
    ("area", "minutes", "role", "tariff"),
    [
        pytest.param("SE3", 15, "retailer", "se_power", marks=pytest.mark.long),
        ("NO1", 60, "independent", "no_capacity_steps"),
        ("FI", 60, "retailer", "fi_night"),
    ],
)
def test_todays_rules_with_every_product_balance_keep_the_limits_and_repeat(tmp_path, area, minutes, role, tariff):
    rng = np.random.default_rng(list(area.encode()))
    prices = {name: 4 * series - 200 for name, series in wavy_prices(120, 1, 60 // minutes).items()}
    values = random_values(rng, "stacked", minutes) | {
        "area": area,
        "start": "2025-12-29",
        "days": 5,
        "data": data_files(tmp_path, "2025-12-29", minutes, **prices),
        "households.homes.battery": {"behaviour": "co_optimised"},
        "households.others.contract": "norgespris" if area == "NO1" else "spot",
        "aggregator.role": role,
        "aggregator.stacked.reserve": {"products": PRODUCTS, "devices": ["battery", "ev", "hot_water", "heating"]},
        "aggregator.stacked.opportunity_costs": False,
        "dso.tariff": {"preset": tariff},
    }
    outcome = simulate(values)
    assert outcome.hourly["mfrr_up_delivered_kw"].any()
    (tmp_path / "again.toml").write_text(Scenario().with_values(values).to_toml(), encoding="utf-8")
    again = Simulation(tmp_path / "again.toml")
    for _ in range(30):
        again.step()
    again = pickle.loads(pickle.dumps(again))
    again.run_model()
    assert Outcome.of(again).digest == outcome.digest


@pytest.mark.parametrize(
    ("strategy", "minutes", "case"),
    [
        # The short suite has each case under `stacked`, and under a third of the rest.
        pytest.param(*run, case, marks=() if run == ("stacked", 60) or (row + column) % 3 == 0 else pytest.mark.long)
        for row, run in enumerate([*((name, 60) for name in OURS), ("stacked", 15)])
        for column, case in enumerate(CASES)
    ],
)
def test_edge_cases(tmp_path, strategy, minutes, case):
    rng = np.random.default_rng([*case.encode(), *strategy.encode()])
    values = random_values(rng, strategy, minutes) | {"days": 2} | CASES[case]
    if case.startswith("extremes"):
        spot, step = rng.choice([-500.0, 0.0, 4000.0], 48), rng.choice([-900.0, 0.0, 900.0], 48)
        series = {"spot_price": spot, "up_price": spot + np.maximum(step, 0), "down_price": spot + np.minimum(step, 0)}
        values["data"] = data_files(tmp_path, values["start"], temperature=np.full(48, -35.0), **series)
    assert len(simulate(values).hourly) == {"spring": 47, "autumn": 49}.get(case, 48)


@pytest.mark.parametrize(
    ("strategy", "minutes"), [*((name, 60) for name in OURS), pytest.param("stacked", 15, marks=pytest.mark.long)]
)
def test_a_pickled_model_goes_on_to_the_same_result(strategy, minutes):
    values = random_values(np.random.default_rng(list(strategy.encode())), strategy, minutes)
    model = Simulation(Scenario().with_values(values))
    for _ in range(24 + 15):
        model.step()
    copy = pickle.loads(pickle.dumps(model))
    for each in (model, copy):
        each.run_model()
    assert Outcome.of(copy).digest == Outcome.of(model).digest


@pytest.mark.parametrize("seed", range(9 * len(SEEDS)))
def test_a_world_that_answers_balances_and_keeps_its_limits(seed):
    assert len(simulate(living_scenario(seed, OURS) | {"days": 2}).hourly) == 48


@pytest.mark.parametrize("seed", SEEDS)
def test_random_years_balance_and_homes_keep_what_they_buy(seed):
    values = living_scenario(seed, ["none", "balancing", "frequency_reserve", "stacked"])
    del values["days"]
    values |= {"years": 2, "weeks_a_year": 1, "dso.behaviour": "cost_recovery", "dso.cost_recovery": {}}
    values |= {"households.others.decisions": "invests", "households.others.invests.attention": 1.0}
    values |= {"households.others.pv": {"share": 0.0, "price_eur": 100.0, "life_years": 20}}
    results = run(Scenario().with_values(values), baseline=False, threads=1)
    years = results.years
    assert np.isfinite(years[["bill_eur", "dso_revenue_eur", "total_cost_eur", "peak_kw"]]).all(axis=None)
    assert years["pv_share"].is_monotonic_increasing
    assert results.actors["cash_eur"].sum() == pytest.approx(0, abs=1e-6 * results.actors["cash_eur"].abs().sum())
    homes_eur = results.actors["cash_eur"].filter(like="households.").sum()
    assert results.households["bill_eur"].sum() == pytest.approx(-homes_eur)
