"""Price-responsive charging."""

from dataclasses import replace

import numpy as np

from agents.bounds import fill_tiers_kw, power_for_change_kw
from agents.devices.battery.planner import storage_costs, storage_problem, within_limits
from agents.devices.ev.vehicle import ElectricVehicle, ElectricVehicles
from agents.devices.offers import Planner
from agents.households.prices import Prices
from agents.planning.solving import solve_stores
from environment.units import HORIZON_H, Floats, Ints, ratio

_TIE_BREAK_EUR_PER_MWH = 1e-4
"""For each hour of waiting, so that the earlier of two equal hours is taken."""
_READY_OVER_DEAREST = 10.0
"""What the charge at departure is worth, so that no price buys it."""
_LEAST_DAYS_SEEN = 3
"""A car's first stays say little about how often it charges."""


class CheapestHours(Planner, name="price_responsive", device=ElectricVehicle):
    """Charges where it adds least to its home's bill before it leaves, and plans anew each step.

    One that may discharge does so where that pays for its losses and its wear.
    """

    def decide(self, fleet: ElectricVehicles, rows: Ints) -> Floats:
        self.rows, offering, horizon = rows, fleet.shift_limit_eur_per_mwh(rows).any(), fleet.model.calendar.horizon
        self.plans_kw = np.zeros((3 if offering else 1, len(rows), horizon))
        self.costs = np.zeros(self.plans_kw.shape[:2])
        giving = fleet.discharge.least_kw(rows) < 0
        for these, plan in (((fleet.need_kwh[rows] > 0) & ~giving, self._plan), (giving, self._plan_both_ways)):
            if these.any():
                plans_kw, self.costs[:, these] = plan(fleet, rows[these], len(self.plans_kw))
                self.plans_kw[:, these, : plans_kw.shape[2]] = plans_kw[..., :horizon]
        return self.plans_kw[0, :, 0]

    def _outlook(self, fleet: ElectricVehicles, rows: Ints) -> tuple[Prices, Prices, Floats]:
        """The true prices until the last of the rows leaves, those that it acts on, and the charger's power."""
        left_h, step_h = fleet.hours_to_departure[rows], fleet.model.step_h
        true = fleet.prices(rows, min(max(float(left_h.max()), step_h), 2 * HORIZON_H))
        plugged_in = np.arange(true.other_kw.shape[1]) * step_h < left_h[:, None]
        return true, self.seen_prices(fleet, rows, true), fleet.charger_kw[rows, None] * plugged_in

    def _plan_both_ways(self, fleet: ElectricVehicles, rows: Ints, variants: int) -> tuple[Floats, Floats]:
        """As a battery that must end where charging alone would."""
        (_, seen, most_kw), step_h = self._outlook(fleet, rows), fleet.model.step_h
        efficiency, need_kwh = fleet.efficiency[rows, None], fleet.need_kwh[rows]
        # A battery pays its wear both ways, and this much each way comes to the car's for a kWh that it gives.
        wear = fleet.discharge.wear_eur_per_mwh[rows, None] / (1 + 1 / efficiency**2)
        prices = seen.import_eur_per_mwh, seen.export_eur_per_mwh
        knots, slopes = storage_costs(seen.other_kw, *prices, most_kw, efficiency, wear, step_h)
        knots[..., 0] = np.where(fleet.discharge.stays_in_home[rows, None], knots[..., 1], knots[..., 0])
        slopes += _TIE_BREAK_EUR_PER_MWH * np.arange(most_kw.shape[1])[:, None] * step_h * (knots[..., :-1] >= 0)
        knots, slopes = within_limits(knots, slopes, seen, _peak_room_kw(fleet, rows, seen, most_kw), efficiency)
        shift, least_kwh = fleet.shift_limit_eur_per_mwh(rows), -fleet.discharge.spare_kwh(rows)
        levels_kwh = np.column_stack([least_kwh, least_kwh, need_kwh * efficiency[:, 0]])
        worth = np.zeros(len(rows)), _READY_OVER_DEAREST * (np.abs(slopes).max(axis=(1, 2)) + shift + 1)
        plans = solve_stores(storage_problem(knots, slopes, levels_kwh, worth, shift, step_h), fleet.model.threads)
        return power_for_change_kw(plans.choices[:variants], efficiency, step_h), plans.extra_cost[:variants]

    def _plan(self, fleet: ElectricVehicles, rows: Ints, variants: int) -> tuple[Floats, Floats]:
        (true, seen, most_kw), need_kwh, step_h = self._outlook(fleet, rows), fleet.need_kwh[rows], fleet.model.step_h
        lead = np.arange(most_kw.shape[1])
        room_kw = _peak_room_kw(fleet, rows, seen, most_kw)
        width_kw, price = seen.tiers(most_kw, room_kw)
        shift = fleet.shift_limit_eur_per_mwh(rows)[:, None, None] * (lead == 0)[:, None]
        signs = (0, 1, -1)[:variants]
        plans_kw = np.array([fill_tiers_kw(need_kwh, width_kw, price + sign * shift, step_h) for sign in signs])
        return plans_kw, true.cost(plans_kw, room_kw).sum(axis=2)


def _peak_room_kw(fleet: ElectricVehicles, rows: Ints, prices: Prices, most_kw: Floats) -> Floats:
    """A higher peak is paid once and serves again each night, so one night bears only its share of the fee."""
    need_kwh, calendar = fleet.need_kwh[rows], fleet.model.calendar
    room_kw = prices.peak_room_kw(need_kwh, most_kw)
    if not prices.has_peak_fee:
        return room_kw
    today = calendar.times[fleet.model.now].tz_convert(calendar.area.timezone)
    nights = today.days_in_month - today.day + 1
    shared = replace(prices, peak_eur_per_mwh=prices.peak_eur_per_mwh / nights)
    plan_kw = fill_tiers_kw(need_kwh, *shared.tiers(most_kw, room_kw), prices.step_h)
    raised_kw = room_kw + np.maximum((plan_kw - room_kw).max(axis=1, keepdims=True), 0.0)
    if (stepped := fleet.households.tariffs.has_steps[fleet.household[rows]]).any():
        raised_kw[stepped] = _room_in_best_step_kw(fleet, rows[stepped], prices[stepped], most_kw[stepped], nights)
    return np.asarray(raised_kw)


def _room_in_best_step_kw(fleet: ElectricVehicles, rows: Ints, prices: Prices, most_kw: Floats, nights: int) -> Floats:
    """The home's next step, if what it saves on this charge would pay for it over the month's charges."""
    need_kwh, model = fleet.need_kwh[rows], fleet.model
    higher_kw = fleet.households.tariffs.free_kw(fleet.household[rows], model.now, most_kw.shape[1], steps_up=1)
    rooms_kw = [each.peak_room_kw(need_kwh, most_kw) for each in (prices, replace(prices, paid_peak_kw=higher_kw))]
    here, higher = (
        prices.cost(fill_tiers_kw(need_kwh, *prices.tiers(most_kw, room_kw), prices.step_h), room_kw).sum(axis=1)
        for room_kw in rooms_kw
    )
    daily_kwh = (fleet.energy_kwh[rows] + need_kwh) / max(model.hour / 24 + 1, _LEAST_DAYS_SEEN)
    charges = np.maximum(nights * np.minimum(ratio(daily_kwh, need_kwh), 1.0), 1.0)
    return np.where(((here - higher) * charges > prices.own_peak_eur_per_mwh)[:, None], rooms_kw[1], rooms_kw[0])
