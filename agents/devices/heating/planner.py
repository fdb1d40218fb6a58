"""Price-responsive heating: each house solves its own linear programme every hour."""

from dataclasses import replace

import numpy as np

from agents.devices.behaviour import Behaviour
from agents.devices.flexibility import between_priced_plans
from agents.devices.heating.heater import Heater, HeatingFleet, electricity_kw
from agents.devices.heating.programme import Situation, heating_problem
from agents.households.bill import Prices
from agents.planning.problems import PlanningProblem, Plans
from agents.planning.solving import solve
from environment.messaging.messages import Flexibility
from environment.units import HORIZON_H, Floats, Ints

_BATCH = 1024
"""Houses planned at once: enough for the threads, and few enough to stay in the processor's cache."""


class LeastCostHeating(Behaviour, name="price_responsive", device=Heater):
    """Heats at the least sum of bill and discomfort, within the comfort band and with the mean temperature held."""

    weighs_whole_bill = True

    def seen_prices(self, fleet: HeatingFleet, rows: Ints, prices: Prices) -> Prices:
        """The prices that it acts on."""
        return prices

    def solve(self, fleet: HeatingFleet, rows: Ints, problem: PlanningProblem) -> Plans:
        return solve(problem, fleet.model.threads)

    def decide(self, fleet: HeatingFleet, rows: Ints) -> Floats:
        self.rows, shift_limit = rows, fleet.shift_limit_eur_per_mwh(rows)
        self.plans_kw = np.empty((3 if shift_limit.any() else 1, len(rows), HORIZON_H))
        """Electric power: the plan, and for those who offer, the plans that take less and more now."""
        self._extra_cost = np.empty(self.plans_kw.shape[:2])
        for rule, follows in fleet.mean_rules.items():
            alike = np.flatnonzero(follows[rows])
            for first in range(0, len(alike), _BATCH):
                these = alike[first : first + _BATCH]
                own, seen = rows[these], Situation.now(fleet, rows[these])
                seen = replace(seen, prices=self.seen_prices(fleet, own, seen.prices))
                plans = self.solve(fleet, own, heating_problem(fleet, own, rule, seen, shift_limit[these]))
                self.plans_kw[:, these] = electricity_kw(plans.choices, *fleet.performance(own, seen.outdoor_c))
                self._extra_cost[:, these] = plans.extra_cost
        return self.plans_kw[0, :, 0]

    def ahead_kw(self, fleet: HeatingFleet, rows: Ints) -> Floats:
        return np.asarray(self.plans_kw[0, np.searchsorted(self.rows, rows)])

    def flexibility(self, fleet: HeatingFleet, rows: Ints) -> tuple[Flexibility, Flexibility]:
        these = np.searchsorted(self.rows, rows)
        return between_priced_plans(self.plans_kw[:, these], self._extra_cost[:, these])
