"""Price-responsive heating: each house solves its own linear programme every step."""

from dataclasses import replace

import numpy as np

from agents.devices.flexibility import Planner
from agents.devices.heating.heater import Heater, HeatingFleet, electricity_kw
from agents.devices.heating.programme import Situation, heating_problem
from agents.planning.problems import PlanningProblem, Plans
from agents.planning.solving import solve
from environment.messaging.messages import Flexibility
from environment.units import Floats, Ints

_BATCH = 1024
"""Houses planned at once: enough for the threads, and few enough to stay in the processor's cache."""


class LeastCostHeating(Planner, name="price_responsive", device=Heater):
    """Heats at the least sum of bill and discomfort, within the comfort band and with the mean temperature held."""

    def solve(self, fleet: HeatingFleet, rows: Ints, problem: PlanningProblem) -> Plans:
        return solve(problem, fleet.model.threads)

    def decide(self, fleet: HeatingFleet, rows: Ints) -> Floats:
        self.rows, shift_limit = rows, fleet.shift_limit_eur_per_mwh(rows)
        self.plans_kw = np.empty((3 if shift_limit.any() else 1, len(rows), len(fleet.stretches.kind)))
        """By stretch, not by step."""
        self.costs = np.empty(self.plans_kw.shape[:2])
        for rule, follows in fleet.mean_rules.items():
            alike = np.flatnonzero(follows[rows])
            for first in range(0, len(alike), _BATCH):
                these = alike[first : first + _BATCH]
                own = rows[these]
                seen = Situation.now(fleet, own, prices=self.seen_prices(fleet, own, fleet.prices(own)))
                plans = self.solve(fleet, own, heating_problem(fleet, own, rule, seen, shift_limit[these]))
                self.plans_kw[:, these] = electricity_kw(plans.choices, *fleet.performance(own, seen.outdoor_c))
                self.costs[:, these] = plans.extra_cost
        return self.plans_kw[0, :, 0]

    def ahead_kw(self, fleet: HeatingFleet, rows: Ints) -> Floats:
        return fleet.stretches.by_step(super().ahead_kw(fleet, rows))

    def flexibility(self, fleet: HeatingFleet, rows: Ints) -> tuple[Flexibility, Flexibility]:
        """Under a peak fee it sells no cold: it needs its account to give way to loads that it cannot foresee."""
        up, down = super().flexibility(fleet, rows)
        if not fleet.stretches.are_steps:
            up, down = (replace(each, rebound=fleet.stretches.by_step(each.rebound)) for each in (up, down))
        if (has_fee := fleet.households.tariffs.has_peak_fee[fleet.household]).any():
            up = replace(up, power_kw=up.power_kw * ((fleet.account_kh >= 0) | ~fleet.keeps_account | ~has_fee)[rows])
        return up, down
