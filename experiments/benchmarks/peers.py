"""The usual ways to do the same work, which the benchmark measures against."""

import math
from collections.abc import Generator
from time import perf_counter

import numpy as np
import simpy

from agents.devices.heating.heater import HeatingFleet
from agents.devices.heating.planner import LeastCostHeating
from agents.planning.highs import HighsHouse
from agents.planning.problems import HeatingProblem
from environment.programme import quiet_highs
from environment.units import Floats, Ints


class HighsHeating(LeastCostHeating):
    """Plans, and finds its offers, with warm-started highspy. Times HiGHS's own work apart from the rest."""

    def __init__(self, houses: int) -> None:
        solver = quiet_highs(presolve="off")
        self._houses = [HighsHouse(solver) for _ in range(houses)]
        self.reset_timers()

    def reset_timers(self) -> None:
        self.solving_s = self.planning_s = self.kernel_s = 0.0

    def solve(self, fleet: HeatingFleet, rows: Ints, problem: HeatingProblem) -> Floats:
        began = perf_counter()
        plans = np.empty((3 if problem.shift_limit_eur_per_mwh.any() else 1, *problem.free_c.shape))
        for index, row in enumerate(rows):
            house, shift_limit = self._houses[row], problem.shift_limit_eur_per_mwh[index]
            house.load(problem, index)
            plans[:, index] = self._run(house, keep_basis=True)
            most_kw = problem.compressor_kw[index, 0] + problem.backup_kw[index]
            for variant, change, limit_kw in ((1, shift_limit, 0.0), (2, -shift_limit, most_kw)):
                if shift_limit and plans[0, index, 0] != limit_kw:
                    house.reprice_first_hour(problem.price_eur_per_mwh[index, 0] + change, problem.cop[index, 0])
                    plans[variant, index] = self._run(house, keep_basis=False)
        self.planning_s += perf_counter() - began
        return plans

    def _run(self, house: HighsHouse, keep_basis: bool) -> Floats:
        began = perf_counter()
        house.run()
        self.solving_s += perf_counter() - began
        return house.heat_kw(keep_basis)


class TimedHeating(HighsHeating):
    """Also gives each programme to the kernel, on one thread."""

    def solve(self, fleet: HeatingFleet, rows: Ints, problem: HeatingProblem) -> Floats:
        super().solve(fleet, rows, problem)
        began = perf_counter()
        plans = problem.solve(threads=1)
        self.kernel_s += perf_counter() - began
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
