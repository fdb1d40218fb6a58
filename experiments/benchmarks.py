"""The lines of `flexflock benchmark`. `docs/speed.md` gives the method."""

import math
import subprocess
import sys
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import partial
from tempfile import TemporaryDirectory
from time import perf_counter
from timeit import repeat
from typing import Any

import numpy as np
import simpy

from agents.behaviour import Behaviour
from agents.devices.heating.heater import HeatingFleet
from agents.devices.heating.planner import LeastCostHeating
from agents.planning.solving import HighsPlanner, PlanningProblem, Plans, solve
from environment.compiled import default_threads
from environment.forecasts import ISSUED_EVERY_H
from environment.markets.auction import Outside, clear
from environment.messages import HEATERS
from environment.programme import quiet_highs
from environment.units import Floats, Ints
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.years.run import finished


class HighsHeating(LeastCostHeating):
    """Plans, and finds its offers, with warm-started highspy and then with the kernel on one thread, and times both."""

    def __init__(self, houses: int) -> None:
        solver = quiet_highs(presolve="off")
        self._houses = [HighsPlanner(solver) for _ in range(houses)]
        self.spent = np.zeros(4)
        """The number of plans, and the seconds of HiGHS itself, of the kernel, and in all."""

    def solve(self, fleet: HeatingFleet, rows: Ints, problem: PlanningProblem) -> Plans:
        began, plans = perf_counter(), Plans.for_problem(problem)
        for index, house in enumerate(self._houses[row] for row in rows):
            house.solving_s = 0.0
            house.plan(problem, index, plans)
            self.spent[:2] += 1, house.solving_s
        between, plans = perf_counter(), solve(problem, threads=1)
        self.spent[2:] += perf_counter() - between, perf_counter() - began
        return plans


class ProcessHouse:
    """A thermostat, a meter and a bill in a SimPy process of their own. No markets, grid or ledger."""

    def __init__(self, env: simpy.Environment, loss_kw_per_k: float, time_constant_h: float) -> None:
        self.env, self.loss_kw_per_k, self.kept = env, loss_kw_per_k, math.exp(-1 / time_constant_h)
        self.indoor_c, self.energy_kwh, self.bill_eur = 21.0, 0.0, 0.0

    def live(self, outdoor_c: list[float], price_eur_per_kwh: list[float]) -> Generator[simpy.Event, None, None]:
        for outdoor, price in zip(outdoor_c, price_eur_per_kwh, strict=True):
            drift_c = outdoor + (self.indoor_c - outdoor) * self.kept
            power_kw = min(max((21.0 - drift_c) * self.loss_kw_per_k / (1 - self.kept), 0.0), 8.0)
            self.indoor_c = drift_c + power_kw * (1 - self.kept) / self.loss_kw_per_k
            self.energy_kwh += power_kw
            self.bill_eur += power_kw * price
            yield self.env.timeout(1)


class BelowMean(Behaviour):
    """Charges a car while the price is under the next day's mean, one agent at a time."""

    def power_kw(self, device: Any) -> float:
        price = device.import_price_eur_per_mwh()
        return float(device.charger_kw * (price[0] < price.mean()))


class BelowMeanInArrays(Behaviour):
    def decide(self, fleet: Any, rows: Ints) -> Floats:
        price = fleet.import_price(rows)
        return np.asarray(fleet.charger_kw[rows] * (price[:, 0] < price.mean(axis=1)))


_HOUSEHOLD_HOURS = "household-hours/s"


@dataclass(frozen=True)
class Line:
    work: str
    ours: float
    baseline: str
    theirs: float
    unit: str

    @property
    def ratio(self) -> str:
        return f"{self.ours / self.theirs:.1f} times " + ("the time" if self.unit in ("s", "ms") else "as fast")


def _seconds(model: Simulation, steps: int) -> float:
    began = perf_counter()
    for _ in range(steps):
        model.step()
    return perf_counter() - began


def _rate(model: Simulation) -> float:
    """Household-hours a second, after a first hour that loads the compiled kernels."""
    model.step()
    hours = model.calendar.steps - 1
    return model.households.size * hours / _seconds(model, hours)


def _with_highs(scenario: Scenario, hours: int) -> tuple[float, Floats]:
    """The time of so many hours, and what the houses' planners spent of it. The first hour's plans give the bases."""
    model = Simulation(scenario)
    planners = [HighsHeating(model.fleets[name].size) for name in HEATERS]
    for name, planner in zip(HEATERS, planners, strict=True):
        model.fleets[name].assign(model.fleets[name].rows, planner)
    model.step()
    for planner in planners:
        planner.spent[:] = 0.0
    return _seconds(model, hours), planners[0].spent + planners[1].spent


def house_planning(households: int) -> Line:
    scenario = mixed_population(households, 3).with_values({"aggregator.strategy": "none"})
    plans, highs_s, kernel_s, _ = _with_highs(scenario, 48)[1]
    return Line("House planning, one thread", plans / kernel_s, "warm-started highspy", plans / highs_s, "plans/s")


def whole_model(households: int, days: int) -> Line:
    ours = _rate(Simulation(mixed_population(households, days)))
    seconds, (_, highs_s, _, all_s) = _with_highs(mixed_population(households, 1), ISSUED_EVERY_H)
    # Handing the programmes to HiGHS from Python takes longer than solving them, and is not held against it.
    theirs = households * ISSUED_EVERY_H / (seconds - all_s + highs_s)
    work = f"Whole model, {households:,} households, {default_threads()} threads"
    return Line(work, ours, "the same, planning with highspy", theirs, _HOUSEHOLD_HOURS)


def passive(houses: int) -> Line:
    """Both take prices, so ours needs no passive twin."""
    model = Simulation(passive_houses(houses, 1).with_values({"rules.market_size": "unlimited"}))
    ours = _rate(model)
    env, fleet = simpy.Environment(), model.fleets["direct_heating"].parameters
    outdoor_c, price = model.hourly["temperature_c"].tolist(), (model.hourly["spot_price_eur_per_mwh"] / 1000).tolist()
    for loss, hours in zip(
        fleet["building_loss_w_per_k"].tolist(), fleet["building_time_constant_h"].tolist(), strict=True
    ):
        env.process(ProcessHouse(env, loss / 1000, hours).live(outdoor_c, price))
    env.run(until=1)
    began = perf_counter()
    env.run(until=13)
    theirs = houses * 12 / (perf_counter() - began)
    return Line(f"{houses:,} passive heated houses", ours, "one SimPy process a house", theirs, _HOUSEHOLD_HOURS)


def clearing(orders: int) -> Line:
    generator = np.random.default_rng(1)
    volumes, prices = generator.normal(size=orders), generator.uniform(-100, 300, orders)
    outside = Outside(50.0, slope_eur_per_mwh2=0.01)  # with no slope the auction need not sort at all
    ours = min(repeat(lambda: clear(volumes, prices, outside), number=1, repeat=20))
    theirs = min(repeat(lambda: np.argsort(prices), number=1, repeat=20))
    return Line(f"Clearing {orders:,} orders", 1000 * ours, "sorting them with NumPy", 1000 * theirs, "ms")


def scaling(households: int, days: int) -> Iterator[Line]:
    def seconds(count: int, length: int) -> float:
        began = perf_counter()
        Simulation(mixed_population(count, length)).run_model()
        return perf_counter() - began

    usual, label = seconds(households, days), f"{households:,} households, {days} days"
    yield Line("Ten times the households", seconds(10 * households, days), label, usual, "s")
    yield Line("Ten times the days", seconds(households, 10 * days), label, usual, "s")


def _in_turns_s(*models: Simulation) -> list[float]:
    """The runs take turns hour by hour, since the machine's speed drifts. The first hour loads the kernels."""
    hours = range(models[0].calendar.hours)
    seconds = [[_seconds(each, each.calendar.steps_an_hour) for each in models] for _ in hours]
    return list(np.sum(seconds[1:], axis=0).tolist())


def _with_and_without_s(households: int, days: int, keys: dict[str, Any]) -> list[float]:
    scenario = mixed_population(households, days)
    return _in_turns_s(Simulation(scenario.with_values(keys)), Simulation(scenario))


def own_behaviour(cars: int) -> Line:
    models = [Simulation(Scenario(), days=3, households={"homes": {"count": cars, "ev": {}}}) for _ in range(2)]
    for model, kind in zip(models, (BelowMean, BelowMeanInArrays), strict=True):
        model.fleets["ev"].assign(model.fleets["ev"].rows, kind())
    each, at_once = _in_turns_s(*models)
    return Line(f"{cars:,} cars that read prices one by one", each, "the same in arrays", at_once, "s")


def commands(repeats: int) -> Iterator[Line]:
    """Each in a process of its own, as users call them."""

    def seconds(*words: str) -> float:
        call = partial(subprocess.run, [sys.executable, *words], cwd=folder, check=True, capture_output=True)
        return min(repeat(call, number=1, repeat=repeats))

    with TemporaryDirectory() as folder:
        flexflock, start_s = partial(seconds, "-m", "experiments.cli"), seconds("-c", "import pandas")
        run = partial(flexflock, "run", "smart-charging", "--out")
        bare_s, whole_s = run("bare", "--no-report"), run("whole")
        yield Line("run smart-charging", whole_s, "the same without its report", bare_s, "s")
        for words in (["list"], ["compare", "bare", "whole"]):
            yield Line(words[0], flexflock(*words), "starting Python with pandas", start_s, "s")


def quarter_hours(households: int, days: int) -> Line:
    quarters, hourly = _with_and_without_s(households, days, {"step_minutes": 15})
    return Line(f"Quarter-hours, {households:,} households", quarters, "the same in hours", hourly, "s")


def power_flow(households: int, days: int) -> Line:
    solved, summed = _with_and_without_s(households, days, {"dso.network.preset": "suburban"})
    return Line(f"Power flow, {households:,} households", solved, "the same on plain feeders", summed, "s")


def long_run(households: int, years: int, weeks: int) -> Line:
    """Houses that may buy panels and batteries, under a DSO that resets its fee."""
    houses: dict[str, Any] = {"preset": "se_detached", "count": households, "behaviour": "price_responsive"}
    plain = Scenario().with_values({"area": "SE3", "start": "2026-01-01", "households.houses": houses})
    houses |= {"decisions": "invests", "pv": {"share": 0.0, "peak_kw": 8.0, "price_eur": 9000.0, "life_years": 25}}
    houses |= {"battery": {"share": 0.0, "price_eur": 5000.0, "life_years": 15}}
    keys = {"years": years, "weeks_a_year": weeks, "households.houses": houses, "dso.behaviour": "cost_recovery"}
    runs = plain.with_values(keys), plain.with_values({"days": 7 * weeks * years})
    ours, theirs = (min(repeat(partial(finished, each, 1), number=1, repeat=2)) for each in runs)
    return Line(
        f"{years} years of {weeks} weeks, {households} homes", ours, "a plain run of as many weeks", theirs, "s"
    )


def measure_all(quick: bool) -> Iterator[Line]:
    yield house_planning(50 if quick else 500)
    yield whole_model(200, 1) if quick else whole_model(10_000, 3)
    yield passive(5_000 if quick else 100_000)
    yield clearing(100_000)
    yield quarter_hours(20, 1) if quick else quarter_hours(1_000, 3)
    yield power_flow(60, 1) if quick else power_flow(1_000, 3)
    yield own_behaviour(200 if quick else 5_000)
    yield long_run(20, 2, 1) if quick else long_run(200, 10, 8)
    yield from commands(1 if quick else 3)
    yield from scaling(100, 1) if quick else scaling(1_000, 7)


def mixed_population(households: int, days: int) -> Scenario:
    """Seven villas with devices to three flats, on synthetic January data."""
    villas = {
        "count": households * 7 // 10,
        "behaviour": "price_responsive",
        "enrolled": 0.6,
        "direct_heating": {"share": 0.3},
        "heat_pump": {"share": 0.5},
        "ev": {"share": 0.4, "charger_kw": {"choice": [3.7, 11.0]}},
        "battery": {"share": 0.2, "capacity_kwh": {"uniform": [8.0, 16.0]}},
        "pv": {"share": 0.3},
        "appliances": {"share": 1.0},
    }
    return Scenario().with_values(
        {
            "days": days,
            "households.villas": villas,
            "households.flats": {"count": households * 3 // 10, "appliances": {"share": 0.8}},
            "producers.wind_farm": {"kind": "wind", "capacity_mw": 2.0},
            "producers.peaker": {"kind": "thermal", "marginal_cost_eur_per_mwh": 120.0},
            "aggregator.strategy": "balancing",
            "markets.balancing.minimum_bid_mw": 0.1,
        }
    )


def passive_houses(households: int, days: int) -> Scenario:
    houses = {"count": households, "direct_heating": {}, "building": {"model": "one_capacity", "gains": False}}
    return Scenario().with_values({"days": days, "households.houses": houses})
