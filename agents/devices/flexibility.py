"""Turning plans into offers."""

from typing import Any

import numpy as np

from agents.devices.behaviour import Behaviour
from agents.households.bill import Prices
from agents.planning.compiled import compiled_pass
from environment.messaging.messages import Flexibility
from environment.units import Floats, Ints

NEGLIGIBLE_KW = 1e-6


def between_plans(plan_kw: Floats, other_kw: Floats, extra_cost: Floats, step_h: float = 1.0) -> Flexibility:
    """The flexibility of changing to another plan. `extra_cost` is in kWh times EUR/MWh."""
    return Flexibility(*_difference(plan_kw, other_kw, extra_cost, step_h))


@compiled_pass
def _difference(plan_kw: Floats, other_kw: Floats, extra_cost: Floats, step_h: float) -> tuple[Floats, Floats, Floats]:
    devices, steps = plan_kw.shape
    power_kw, cost, rebound = np.zeros(devices), np.zeros(devices), np.zeros((devices, steps))
    for device in range(devices):
        change_kw = other_kw[device, 0] - plan_kw[device, 0]
        if abs(change_kw) >= NEGLIGIBLE_KW:
            power_kw[device], per_kw = abs(change_kw), 1 / change_kw
            cost[device] = max(extra_cost[device] * abs(per_kw) / step_h, 0.0)
            for step in range(1, steps):
                rebound[device, step] = (plan_kw[device, step] - other_kw[device, step]) * per_kw
    return power_kw, cost, rebound


def between_priced_plans(plans_kw: Floats, costs: Floats, step_h: float = 1.0) -> tuple[Flexibility, Flexibility]:
    """From a plan, one that takes less now and one that takes more, stacked in that order, and the cost of each."""
    up, down = (between_plans(plans_kw[0], plans_kw[other], costs[other] - costs[0], step_h) for other in (1, 2))
    return up, down


def shifted(power_kw: Floats, lead: Ints, price_eur_per_mwh: Floats, sign: float) -> Flexibility:
    """Taking more (`sign` 1) or less (-1) now, and making up for all of it `lead` steps later."""
    rows, lead = np.arange(len(power_kw)), np.clip(lead, 1, price_eur_per_mwh.shape[1] - 1)
    rebound = np.zeros(price_eur_per_mwh.shape)
    rebound[rows, lead] = 1.0
    cost = sign * (price_eur_per_mwh[:, 0] - price_eur_per_mwh[rows, lead])
    return Flexibility(np.where(power_kw < NEGLIGIBLE_KW, 0.0, power_kw), np.maximum(cost, 0.0), rebound)


def shifted_to_next_hour(power_kw: Floats, price_eur_per_mwh: Floats, sign: float, steps_an_hour: int) -> Flexibility:
    """The same, making up for it evenly over the hour that follows the step."""
    later, rebound = slice(1, 1 + steps_an_hour), np.zeros(price_eur_per_mwh.shape)
    rebound[:, later] = 1 / steps_an_hour
    cost = sign * (price_eur_per_mwh[:, 0] - price_eur_per_mwh[:, later].mean(axis=1))
    return Flexibility(np.where(power_kw < NEGLIGIBLE_KW, 0.0, power_kw), np.maximum(cost, 0.0), rebound)


class Planner(Behaviour):
    """Plans over the horizon in each `decide`, and offers the difference to its next best plans."""

    weighs_whole_bill = True
    rows: Ints
    plans_kw: Floats
    """Variants by those rows by steps: the plan, and for those who offer, the plans that take less and more now."""
    costs: Floats
    """Variants by those rows, in kWh times EUR/MWh. Only their differences count."""

    def seen_prices(self, fleet: Any, rows: Ints, prices: Prices) -> Prices:
        """The prices that it acts on."""
        return prices

    def ahead_kw(self, fleet: Any, rows: Ints) -> Floats:
        return np.asarray(self.plans_kw[0, self.rows.searchsorted(rows)])

    def soon_kw(self, fleet: Any, rows: Ints, steps: int) -> Floats:
        return np.asarray(self.plans_kw[0, np.searchsorted(self.rows, rows), :steps])

    def flexibility(self, fleet: Any, rows: Ints) -> tuple[Flexibility, Flexibility]:
        these = self.rows.searchsorted(rows)
        return between_priced_plans(self.plans_kw.take(these, axis=1), self.costs[:, these], fleet.model.step_h)
