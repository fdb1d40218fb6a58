"""The lines of `flexflock benchmark`."""

from time import perf_counter

import pandas as pd

from agents.devices.heating import HeatingFleet
from agents.devices.heating_planner import LeastCostHeating
from agents.planning.compiled import default_threads
from agents.planning.highs import HighsHouse
from agents.planning.problems import HeatingProblem
from environment.arrays import Floats, Ints
from experiments.scenario import Scenario
from experiments.simulation import Simulation

Line = tuple[str, float, str, str, float | None, float | None]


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


class _KeepingProblems(LeastCostHeating):
    def __init__(self) -> None:
        self.problems: list[HeatingProblem] = []

    def solve(self, fleet: HeatingFleet, rows: Ints, problem: HeatingProblem) -> Floats:
        self.problems.append(problem)
        return super().solve(fleet, rows, problem)


def house_planning(households: int, days: int) -> Line:
    """The programmes that houses met in a run, solved again by both. Only HiGHS's `run` is timed."""
    model = Simulation(mixed_population(households, days).with_values({"aggregator.strategy": "none"}))
    keepers = {name: _KeepingProblems() for name in ("direct_heating", "heat_pump")}
    for name, keeper in keepers.items():
        model.fleets[name].assign(model.fleets[name].rows, keeper)
    model.run_model()
    ours_s = theirs_s = solves = 0.0
    for name, keeper in keepers.items():
        houses = [HighsHouse() for _ in range(model.fleets[name].size)]
        for hour, problem in enumerate(keeper.problems):
            counted = hour > 0  # the first hour has no basis to start from
            start = perf_counter()
            problem.solve(threads=1)
            ours_s += counted * (perf_counter() - start)
            for row, house in enumerate(houses):
                house.load(problem, row)
                start = perf_counter()
                house.run()
                theirs_s += counted * (perf_counter() - start)
                house.heat_kw()
            solves += counted * len(houses)
    return (
        "House planning, one thread",
        solves / ours_s,
        "plans/s",
        "warm-started highspy",
        solves / theirs_s,
        theirs_s / ours_s,
    )


def whole_model(households: int, days: int) -> Line:
    model = Simulation(mixed_population(households, days))
    model.step()  # loads the compiled kernels
    start = perf_counter()
    model.run_model()
    rate = model.households.size * (model.calendar.hours - 1) / (perf_counter() - start)
    return (
        f"Whole model, {households:,} households, {default_threads()} threads",
        rate,
        "household-hours/s",
        "",
        None,
        None,
    )


def measure_all(quick: bool) -> pd.DataFrame:
    lines = [house_planning(100 if quick else 300, 1 if quick else 2), whole_model(1000, 3 if quick else 28)]
    return pd.DataFrame(lines, columns=["Work", "Ours", "Unit", "Baseline", "Its speed", "Times faster"])
