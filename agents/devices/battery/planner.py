"""A price-responsive battery: plans 24 hours against its household's import and export prices."""

import numpy as np

from agents.devices.battery.battery import Batteries, Battery
from agents.devices.behaviour import Behaviour
from agents.devices.flexibility import between_priced_plans
from agents.planning.problems import PlanningProblem
from agents.planning.solving import solve
from agents.protocols.storage import power_for_change_kw, stored_change_kwh
from environment.knowledge.daily_profile import FadingProfile
from environment.messaging.messages import Flexibility
from environment.units import HORIZON_H, STEP_H, Floats, Ints

_LEARNING_RATE = 0.25
_TIE_BREAK_EUR_PER_MWH = 1e-4
_STOCK_SHARE = 0.25
_HOURS_BETWEEN_SHORTFALLS = 30.0
"""Longer than the horizon, so that nothing is imported just to be kept."""
_HOURS_BETWEEN_PEAKS = 720.0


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
    covers_kwh = _change_kwh(covers_kw, efficiency)
    knots, slopes = np.empty((*site_kw.shape, 4)), np.empty((*site_kw.shape, 3))
    knots[..., 0], knots[..., 3] = -power_kw / efficiency * STEP_H, power_kw * efficiency * STEP_H
    knots[..., 1], knots[..., 2] = np.minimum(covers_kwh, 0.0), np.maximum(covers_kwh, 0.0)
    # A piece of no width takes its neighbour's slope, so that its own cannot lower the others.
    own_use = np.where(importing, (bought - wear) * efficiency, (sold + wear) / efficiency)
    slopes[..., 2] = np.where(covers_kw < power_kw, (bought + wear) / efficiency, own_use)
    slopes[..., 1] = np.minimum(own_use, slopes[..., 2])
    slopes[..., 0] = np.minimum((sold - wear) * efficiency, slopes[..., 1])
    return knots, slopes


def with_peak_fee(
    knots: Floats, slopes: Floats, free_kwh: Floats, fee_eur_per_mwh: float, efficiency: Floats
) -> tuple[Floats, Floats]:
    """The same costs with one more knot, at the change in content above which the home sets a new peak."""
    free_kwh = np.clip(free_kwh, knots[..., 0], knots[..., -1])[..., None]
    split = (knots[..., 1:-1] < free_kwh).sum(axis=-1, keepdims=True)
    knots, piece = np.sort(np.concatenate([knots, free_kwh], axis=-1)), np.arange(slopes.shape[-1] + 1)
    power_per_content = np.where(knots[..., :-1] < 0, efficiency[..., None], 1 / efficiency[..., None])
    fee = fee_eur_per_mwh * power_per_content * (piece > split)
    return knots, np.take_along_axis(slopes, piece - (piece > split), axis=-1) + fee


def storage_problem(
    knots: Floats, slopes: Floats, levels_kwh: Floats, worth: tuple[Floats, Floats], shift: Floats
) -> PlanningProblem:
    """Least cost of the changes in content, less the worth of the content.

    `levels_kwh` is stores by 3, counted from the present content: the least, the top of the safety stock, and the most.
    `worth` is that of the stock in each hour, and that of what is added by the end.
    """
    stores = len(knots)
    level_slopes = np.zeros((stores, HORIZON_H, 2))
    level_slopes[..., 0] = -worth[0][:, None] * STEP_H
    level_slopes[:, -1] -= worth[1][:, None]
    return PlanningProblem(
        carry=np.tile([1.0, 0.0, 1.0, 0.0, 0.0, 0.0], (stores, 1, 1)),
        step_kind=np.zeros(HORIZON_H, np.int64),
        choice_knots=knots,
        choice_slopes=slopes,
        level_knots=np.repeat(levels_kwh[:, None], HORIZON_H, axis=1),
        level_slopes=level_slopes,
        sum_weights=np.zeros((0, 2, HORIZON_H)),
        sum_knots=np.zeros((stores, 0, 2)),
        sum_slopes=np.zeros((stores, 0, 1)),
        shift=shift,
    )


def _change_kwh(power_kw: Floats, efficiency: Floats) -> Floats:
    return stored_change_kwh(np.maximum(power_kw, 0), np.maximum(-power_kw, 0), efficiency, STEP_H)


class LeastCostStorage(Behaviour, name="price_responsive", device=Battery):
    """Expects each hour's load to be as on recent days, and the sun as forecast.

    What is left after 24 hours is valued at the cheapest way to charge within them. Forecasts err, so it likes to
    keep a safety stock wherever an empty battery would mean importing what the sun gives cheaply, or a new peak.
    """

    weighs_whole_bill = True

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

    def problem(self, fleet: Batteries, rows: Ints) -> PlanningProblem:
        site_kw, prices, efficiency = (
            self.expected_site_kw(fleet, rows),
            fleet.prices(rows),
            fleet.efficiency[rows, None],
        )
        limits = (fleet.max_power_kw[rows, None], efficiency, fleet.wear_eur_per_mwh[rows, None])
        knots, slopes = storage_costs(site_kw, prices.import_eur_per_mwh, prices.export_eur_per_mwh, *limits)
        # Among equally good plans, use the store sooner: later hours are only forecasts.
        slopes[..., 1] -= np.sign(site_kw) * _TIE_BREAK_EUR_PER_MWH * np.arange(HORIZON_H)
        slopes[..., 1] = np.clip(slopes[..., 1], slopes[..., 0], slopes[..., 2])
        refill = np.where(site_kw < 0, slopes[..., 1], slopes[..., 2]).min(axis=1)
        if fleet.households.outlook.has_limits:
            knots = np.minimum(knots, _change_kwh(np.maximum(prices.fuse_kw - site_kw, 0.0), efficiency)[..., None])
        if prices.peak_eur_per_mwh:
            # No battery holds a peak under the mean load for long.
            free_kw = np.maximum(prices.paid_peak_kw, site_kw.mean(axis=1, keepdims=True)) - site_kw
            knots, slopes = with_peak_fee(
                knots, slopes, _change_kwh(free_kw, efficiency), prices.peak_eur_per_mwh, efficiency
            )
        least_kwh, most_kwh = (room[rows] for room in fleet.room_kwh())
        levels_kwh = np.column_stack([least_kwh, least_kwh + _STOCK_SHARE * (most_kwh - least_kwh), most_kwh])
        sunshine_gain = np.maximum(prices.import_eur_per_mwh.min(axis=1) - refill, 0.0)
        stock_worth = sunshine_gain / _HOURS_BETWEEN_SHORTFALLS + prices.peak_eur_per_mwh / _HOURS_BETWEEN_PEAKS
        worth = stock_worth, refill - _TIE_BREAK_EUR_PER_MWH
        return storage_problem(knots, slopes, levels_kwh, worth, fleet.shift_limit_eur_per_mwh(rows))

    def decide(self, fleet: Batteries, rows: Ints) -> Floats:
        self.rows = rows
        self._plans = solve(self.problem(fleet, rows), fleet.model.threads)
        return power_for_change_kw(self._plans.choices[0, :, 0], fleet.efficiency[rows], STEP_H)

    def flexibility(self, fleet: Batteries, rows: Ints) -> tuple[Flexibility, Flexibility]:
        these = np.searchsorted(self.rows, rows)
        plans_kw = power_for_change_kw(self._plans.choices[:, these], fleet.efficiency[rows, None], STEP_H)
        return between_priced_plans(plans_kw, self._plans.extra_cost[:, these])
