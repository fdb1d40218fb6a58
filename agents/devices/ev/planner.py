"""Price-responsive charging."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.devices.ev.vehicle import ElectricVehicle, ElectricVehicles
from agents.devices.planners import StorePlanner
from agents.planning.store import STORE, StorePlans
from agents.planning.tiers import Prices, accept_needed_peak, cost_of_runs, dearest_eur_per_mwh
from environment.units import HORIZON_H, Bools, Floats, Ints, ratio

_TIE_BREAK_EUR_PER_MWH = 1e-4
"""The worth of an hour with a fuller battery, so that the earlier of two equal hours is taken."""
_READY_OVER_DEAREST = 10.0
"""What the charge at departure is worth, so that no price buys it."""
_LEAST_DAYS_SEEN = 3
"""A car's first stays say little about how often it charges."""


class CheapestHours(StorePlanner, name="price_responsive", device=ElectricVehicle):
    """Charges where it adds least to its home's bill before it leaves, but waits only for its least saving.

    One that may discharge does so where that pays for its losses and its wear. Its level counts from the charge that it
    wants to leave with.
    """

    horizon_h = 2 * HORIZON_H
    bytes_a_plan = 9_500

    def level_kwh(self, fleet: ElectricVehicles, rows: Ints) -> Floats:
        return -(fleet.need_kwh * fleet.efficiency)[rows]

    def is_outdated(self, fleet: ElectricVehicles, rows: Ints) -> Bools | bool:
        """A car that was too empty to give plans anew once it can."""
        cannot_give = self.plans.stores["gives_kw"] == 0
        return fleet.discharge.any_is_able and (fleet.discharge.least_kw(rows) < 0) & cannot_give[rows]

    def follow(self, fleet: ElectricVehicles, rows: Ints, age: Ints, prices: Prices) -> Floats:
        """Within its margin it takes whatever it still lacks."""
        return np.where(
            fleet.hours_to_ready(rows) > 0, super().follow(fleet, rows, age, prices), fleet.charger_kw[rows]
        )

    def plan(self, fleet: ElectricVehicles, rows: Ints) -> Floats:
        stores, level_kwh = np.zeros(len(rows), STORE), self.level_kwh(fleet, rows)
        gives = fleet.discharge.least_kw(rows) < 0
        left_h = np.minimum(fleet.hours_to_ready(rows), self.horizon_h) * (gives | (level_kwh < 0))
        prices, efficiency = self.prices(fleet, rows, max(float(left_h.max()), fleet.step_h)), fleet.efficiency[rows]
        stores["steps"], stores["shift_eur_per_mwh"] = left_h / fleet.step_h, fleet.shift_limit_eur_per_mwh(rows)
        stores["takes_kw"], stores["efficiency"] = fleet.charger_kw[rows], efficiency
        stores["least_kwh"], stores["holding_worth"] = level_kwh, _TIE_BREAK_EUR_PER_MWH * fleet.step_h
        stores["haste_eur_per_mwh"] = fleet.min_saving_eur_per_mwh(rows) / efficiency
        if fleet.households.outlook.has_limits:
            is_too_tight = prices["fuse_kw"] - prices["other_kw"] < fleet.min_kw[rows, None]
            prices["fuse_kw"][is_too_tight] = prices["other_kw"][is_too_tight]
        if np.count_nonzero(gives):
            stores["gives_kw"] = stores["takes_kw"] * gives
            stores["stays_in_home"] = fleet.discharge.stays_in_home[rows]
            # A store pays its wear both ways, and this much each way comes to the car's for a kWh that it gives.
            stores["wear_eur_per_mwh"] = gives * fleet.discharge.wear_eur_per_mwh[rows] / (1 + 1 / efficiency**2)
            stores["least_kwh"] -= gives * fleet.discharge.spare_kwh(rows)
        dearest = (dearest_eur_per_mwh(prices) + stores["wear_eur_per_mwh"]) / efficiency
        stores["end_worth"] = _READY_OVER_DEAREST * (dearest + stores["shift_eur_per_mwh"])
        if fleet.households.outlook.has_peak_fee and np.count_nonzero(stays := stores["steps"] > 0):
            prices["paid_peak_kw"][stays] = _worthwhile_peak_kw(fleet, rows[stays], stores[stays], prices[stays])
        self.plans.solve(rows, stores, prices, threads=fleet.model.threads)
        return np.asarray(prices["paid_peak_kw"])


def _charging_kw(fleet: ElectricVehicles, rows: Ints, stores: NDArray[Any], prices: Prices) -> Floats:
    """Cars by steps: the cheapest way to meet the need without giving. It raises the paid peak if it must."""
    plugged_in, need_kwh = np.arange(prices.shape[1]) < stores["steps"][:, None], fleet.need_kwh[rows]
    accept_needed_peak(prices, need_kwh, stores["takes_kw"][:, None] * plugged_in, fleet.step_h)
    plans, stores = StorePlans(len(rows), prices.shape[1], 1, fleet.step_h), stores.copy()
    stores["gives_kw"] = 0.0
    plans.solve(plans.rows, stores, prices)
    plans.read_kw(plans.rows, plans.age, -need_kwh * stores["efficiency"], prices)
    return plans.ahead_kw(plans.rows, prices.shape[1])


def _worthwhile_peak_kw(fleet: ElectricVehicles, rows: Ints, stores: NDArray[Any], prices: Prices) -> Floats:
    """A higher peak is paid once and serves again each night, so one night bears only its share of the fee."""
    calendar, shared = fleet.model.calendar, prices.copy()
    today = calendar.times[fleet.model.now].tz_convert(calendar.area.timezone)
    shared["peak_eur_per_mwh"] /= (nights := today.days_in_month - today.day + 1)
    plan_kw, paid_kw = _charging_kw(fleet, rows, stores, shared), shared["paid_peak_kw"]
    over_kw = plan_kw - np.maximum(paid_kw - prices["other_kw"], 0.0)
    paid_kw += np.maximum(over_kw.max(axis=1, keepdims=True), 0.0)
    if (stepped := fleet.households.tariffs.has_steps[fleet.household[rows]]).any():
        paid_kw[stepped] = _best_step_kw(fleet, rows[stepped], stores[stepped], prices[stepped], nights)
    return np.asarray(paid_kw)


def _best_step_kw(fleet: ElectricVehicles, rows: Ints, stores: NDArray[Any], here: Prices, nights: int) -> Floats:
    """The home's next step, if what it saves on this charge would pay for it over the month's charges."""
    need_kwh, model, higher = fleet.need_kwh[rows], fleet.model, here.copy()
    tariffs, homes = fleet.households.tariffs, fleet.household[rows]
    higher["paid_peak_kw"] = tariffs.free_kw(homes, model.now, here.shape[1], steps_up=1)
    costs = [
        cost_of_runs(each, _charging_kw(fleet, rows, stores, each), np.zeros(len(rows)), fleet.step_h)[:, :1]
        for each in (here, higher)
    ]
    daily_kwh = (fleet.energy_kwh[rows] + need_kwh) / max(model.hour / 24 + 1, _LEAST_DAYS_SEEN)
    charges = np.maximum(nights * np.minimum(ratio(daily_kwh, need_kwh), 1.0), 1.0)[:, None]
    pays = (costs[0] - costs[1]) * charges > here["peak_eur_per_mwh"][:, :1]
    return np.where(pays, higher["paid_peak_kw"], here["paid_peak_kw"])
