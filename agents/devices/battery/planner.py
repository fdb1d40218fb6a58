"""A price-responsive battery: plans 24 hours against its household's import and export prices."""

import numpy as np

from agents.devices.battery.battery import Batteries, Battery
from agents.devices.behaviour import Behaviour
from agents.devices.flexibility import between_plans
from agents.planning.problems import StorageProblem
from agents.protocols.storage import power_for_change_kw, stored_change_kwh
from environment.knowledge.daily_profile import FadingProfile
from environment.messaging.messages import Flexibility
from environment.units import HORIZON_H, STEP_H, Floats, Ints

_LEARNING_RATE = 0.25
_TIE_BREAK_EUR_PER_MWH = 1e-4


def storage_costs(
    site_kw: Floats, bought: Floats, sold: Floats, power_kw: Floats, efficiency: Floats, wear: Floats
) -> tuple[Floats, Floats]:
    """The knots and slopes of each hour's cost, as a function of the change in content.

    One variable an hour means that a battery cannot charge and discharge at once. Where a negative price
    would reward that, the cost is not convex; discharging is then given the value of charging, which errs
    towards doing less.
    """
    importing = site_kw > 0
    covers_kw = np.clip(-site_kw, -power_kw, power_kw)
    covers_kwh = stored_change_kwh(np.maximum(covers_kw, 0), np.maximum(-covers_kw, 0), efficiency, STEP_H)
    knots, slopes = np.empty((*site_kw.shape, 4)), np.empty((*site_kw.shape, 3))
    knots[..., 0], knots[..., 3] = -power_kw / efficiency * STEP_H, power_kw * efficiency * STEP_H
    knots[..., 1], knots[..., 2] = np.minimum(covers_kwh, 0.0), np.maximum(covers_kwh, 0.0)
    # A piece of no width takes its neighbour's slope, so that its own cannot lower the others.
    own_use = np.where(importing, (bought - wear) * efficiency, (sold + wear) / efficiency)
    slopes[..., 2] = np.where(covers_kw < power_kw, (bought + wear) / efficiency, own_use)
    slopes[..., 1] = np.minimum(own_use, slopes[..., 2])
    slopes[..., 0] = np.minimum((sold - wear) * efficiency, slopes[..., 1])
    return knots, slopes


def plan_cost(change_kwh: Floats, problem: StorageProblem) -> Floats:
    """The programme's objective, up to a constant, in kWh times EUR/MWh."""
    knots, slopes = problem.knots_kwh, problem.slopes_eur_per_mwh
    pieces = np.minimum(np.maximum(change_kwh[..., None], knots[..., :-1]), knots[..., 1:])
    return np.asarray((pieces * slopes).sum(axis=(1, 2)) - problem.end_value_eur_per_mwh * change_kwh.sum(axis=1))


class LeastCostStorage(Behaviour, name="price_responsive", device=Battery):
    """Expects each hour's load to be as on recent days, and the sun as forecast.

    What is left after 24 hours is valued at the cheapest way to charge within them.
    """

    def __init__(self) -> None:
        self._load_kw: FadingProfile | None = None
        """Each battery's household's load, without sun and battery."""

    def expected_site_kw(self, fleet: Batteries, rows: Ints) -> Floats:
        """Rows by hours: the household's net load without the battery. Call it once an hour: it learns."""
        now, homes, local_hour = fleet.model.hour, fleet.households, fleet.model.calendar.local_hour
        if self._load_kw is None:
            base_kw = homes.base_load.usual_kw(homes.base_load_kwh_per_year, fleet.household, slice(now, now + 24))
            self._load_kw = FadingProfile(local_hour, fleet.size, _LEARNING_RATE, guess_days=np.inf)
            self._load_kw.values[:] = np.roll(base_kw.T, local_hour[now], axis=0)
        load_kw = self._load_kw.usual(slice(now, now + HORIZON_H))[:, rows].T
        site_kw = load_kw - homes.expected_sun_kw(fleet.household[rows])
        self._load_kw.correct(now, fleet.site_load_kw[rows] - site_kw[:, 0], rows)
        site_kw[:, 0] = fleet.site_load_kw[rows]
        return np.ascontiguousarray(site_kw)

    def problem(self, fleet: Batteries, rows: Ints) -> StorageProblem:
        site_kw = self.expected_site_kw(fleet, rows)
        sold = fleet.households.export_price_eur_per_mwh(fleet.household[rows])
        limits = (fleet.max_power_kw[rows, None], fleet.efficiency[rows, None], fleet.wear_eur_per_mwh[rows, None])
        knots, slopes = storage_costs(site_kw, fleet.import_price(rows), sold, *limits)
        # Among equally good plans, use the store sooner: later hours are only forecasts.
        slopes[..., 1] -= np.sign(site_kw) * _TIE_BREAK_EUR_PER_MWH * np.arange(HORIZON_H)
        slopes[..., 1] = np.clip(slopes[..., 1], slopes[..., 0], slopes[..., 2])
        refill = np.where(site_kw < 0, slopes[..., 1], slopes[..., 2]).min(axis=1)
        room_kwh = np.column_stack(fleet.room_kwh())[rows]
        return StorageProblem(
            knots, slopes, room_kwh, refill - _TIE_BREAK_EUR_PER_MWH, fleet.shift_limit_eur_per_mwh(rows)
        )

    def decide(self, fleet: Batteries, rows: Ints) -> Floats:
        self.rows = rows
        self._problem = self.problem(fleet, rows)
        self._changes_kwh = self._problem.solve(fleet.model.threads)
        return power_for_change_kw(self._changes_kwh[0, :, 0], fleet.efficiency[rows], STEP_H)

    def flexibility(self, fleet: Batteries, rows: Ints) -> tuple[Flexibility, Flexibility]:
        these = np.searchsorted(self.rows, rows)
        problem = StorageProblem(*(array[these] for array in vars(self._problem).values()))
        changes_kwh = self._changes_kwh[:, these]
        costs = [plan_cost(change, problem) for change in changes_kwh]
        plans_kw = power_for_change_kw(changes_kwh, fleet.efficiency[rows, None], STEP_H)
        up, down = (between_plans(plans_kw[0], plans_kw[other], costs[other] - costs[0]) for other in (1, 2))
        return up, down
