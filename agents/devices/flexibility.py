"""Turning plans into offers."""

import numpy as np

from environment.messaging.messages import Flexibility
from environment.units import HORIZON_H, Floats, Ints, ratio

_NEGLIGIBLE_KW = 1e-6


def between_plans(plan_kw: Floats, other_kw: Floats, extra_cost: Floats) -> Flexibility:
    """The flexibility of changing to another plan. `extra_cost` is in kWh times EUR/MWh."""
    change = other_kw - plan_kw
    power_kw = np.abs(change[:, 0])
    power_kw[power_kw < _NEGLIGIBLE_KW] = 0.0
    per_kw = ratio(np.ones(1), power_kw)
    rebound = change * (-np.sign(change[:, 0]) * per_kw)[:, None]
    rebound[:, 0] = 0.0
    return Flexibility(power_kw, np.maximum(extra_cost * per_kw, 0.0), rebound)


def between_priced_plans(plans_kw: Floats, costs: Floats) -> tuple[Flexibility, Flexibility]:
    """From a plan, one that takes less now and one that takes more, stacked in that order, and the cost of each."""
    up, down = (between_plans(plans_kw[0], plans_kw[other], costs[other] - costs[0]) for other in (1, 2))
    return up, down


def shifted(power_kw: Floats, lead_h: Ints, price_eur_per_mwh: Floats, sign: float) -> Flexibility:
    """Taking more (`sign` 1) or less (-1) now, and making up for all of it `lead_h` hours later."""
    rows, lead_h = np.arange(len(power_kw)), np.clip(lead_h, 1, HORIZON_H - 1)
    rebound = np.zeros((len(rows), HORIZON_H))
    rebound[rows, lead_h] = 1.0
    cost = sign * (price_eur_per_mwh[:, 0] - price_eur_per_mwh[rows, lead_h])
    return Flexibility(np.where(power_kw < _NEGLIGIBLE_KW, 0.0, power_kw), np.maximum(cost, 0.0), rebound)
