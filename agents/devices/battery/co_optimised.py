"""The behaviour `co_optimised`: reserve, the peak tariff and energy prices in one plan, with losses and wear."""

from dataclasses import replace
from typing import Any

import numpy as np

from agents.devices.battery.battery import Batteries, Battery, LeastCostStorage
from agents.devices.battery.controller import Demand, ReserveBehaviour, controller_of
from agents.devices.battery.site import RING_H
from agents.planning import reserve as dp
from agents.planning.mix import LIMITS, Bases, bases_of, best_mix_kw
from environment.clock import MarketDay
from environment.compiled import run_rows
from environment.markets.capacity import FCR_N, KEPT_DOWN, KEPT_UP, LASTING_DOWN, LASTING_UP, Products
from environment.messages import Flexibility, joined
from environment.units import NEGLIGIBLE_KW, Floats, Ints, ratio

# A duty outranks any trade in energy. In a pool it yields to a peak that costs over 1 EUR a kW; alone it never does.
_POOLED_DUTY_EUR_PER_MW, _LONE_DUTY_EUR_PER_MW = 1e3, 1e6
_WITH_RESTORING = 1.25
"""What a kW of FCR-N is taken to need, to undo the last step's activation, where the rules leave no room for that."""
_USUAL_ACTIVATION = 0.16
"""Mean FCR-N activation each way, for a frequency that spreads normally by 0.04 Hz."""
_OFFERED_SHARES = np.array([0.0, 0.125, 0.25, 0.5, 1.0])
_NO_BIDS = bases_of(np.ones((LIMITS, 1)), np.zeros(1))
_ALWAYS_WORTH_EUR_PER_MW = 500.0


def fcr_n_cost_eur_per_mw(batteries: Floats, steps: Floats) -> Floats:
    """Batteries by steps: wear, losses, and the fees on energy that is exported and later bought back."""
    power_kw, efficiency, wear = (batteries[number, :, None] for number in (dp.POWER_KW, dp.EFFICIENCY, dp.WEAR))
    bought, sold, site_kw = steps[..., dp.BOUGHT], steps[..., dp.SOLD], steps[..., dp.SITE_KW]
    losses = (1 / efficiency - efficiency) * np.maximum(np.where(site_kw > 0, bought, sold), 0.0)
    turns_the_meter = np.maximum(1 - ratio(np.abs(site_kw), 2 * _USUAL_ACTIVATION * power_kw, 1.0), 0.0)
    return np.asarray(_USUAL_ACTIVATION * (2 * wear + losses + turns_the_meter * np.maximum(bought - sold, 0.0)))


def _bidding_needs(rules: Products) -> Floats:
    needs = rules.needs[:LIMITS].copy()
    needs[[KEPT_UP, KEPT_DOWN], FCR_N] = np.maximum(needs[[KEPT_UP, KEPT_DOWN], FCR_N], _WITH_RESTORING)
    if not rules.checked_at_start[FCR_N]:
        needs[[LASTING_UP, LASTING_DOWN], FCR_N] *= _WITH_RESTORING
    return needs


class ValuedContent(ReserveBehaviour):
    """Plans by the hour to the end of tomorrow when it bids, and values its content anew once the awards are in.

    Each step it then takes the power that is best by those values, its real content and its real load.
    """

    weighs_whole_bill = True
    bids_at_every_gate = True
    bytes_a_plan = LeastCostStorage.bytes_a_plan

    def __init__(self) -> None:
        self._rows: Ints = np.zeros(0, np.int64)
        self._start = self._stop = 0

    def schedule(self, fleet: Batteries, rows: Ints, day: MarketDay, demand: Demand) -> Floats:
        self._stop, self._rows = day.stop, rows[:0]
        if not demand.wanted.any():
            return np.zeros_like(demand.worth_eur_per_mw)
        controller, steps = controller_of(fleet), self._steps_ahead(fleet, rows, day.stop)
        batteries = controller.numbers(rows)
        batteries[dp.STEP_H] = 1.0
        hours = steps.reshape(len(rows), -1, day.steps_an_hour, dp.STEP_NUMBERS).mean(axis=2)
        tomorrow, worth = slice(-day.length_h, None), np.zeros((*hours.shape[:2], len(demand.wanted)))
        worth[:, tomorrow] = np.moveaxis(demand.worth_eur_per_mw, 0, -1)
        worth[..., FCR_N] -= fcr_n_cost_eur_per_mw(batteries, hours)
        bases = bases_of(_bidding_needs(controller.rules), worth)
        to_go = _values(fleet, rows, batteries, hours, worth, bases)
        room = _plans(fleet, rows, batteries, hours, worth, bases, to_go)[:, tomorrow, :LIMITS]
        mix_kw = best_mix_kw(bases, worth[:, tomorrow].reshape(-1, worth.shape[2]), room.reshape(-1, LIMITS))
        return np.moveaxis(mix_kw.reshape(len(rows), day.length_h, -1), -1, 0)

    def decide(self, fleet: Batteries, rows: Ints) -> Floats:
        now, controller = fleet.model.now, controller_of(fleet)
        batteries = controller.numbers(rows)
        if now >= self._stop or not np.array_equal(rows, self._rows):
            self._rows, self._start, self._stop = rows, now, max(self._stop, now + 1)
            self._steps = self._steps_ahead(fleet, rows, self._stop)
            self._to_go = _values(fleet, rows, batteries, self._steps, np.zeros_like(self._steps[..., :1]), _NO_BIDS)
        step = now - self._start
        self._step, self._later = self._steps[:, step : step + 1].copy(), self._to_go[:, step : step + 2].copy()
        self._step[:, 0, dp.SITE_KW] = fleet.site_load_kw[rows]
        self._step[:, 0, dp.THRESHOLD_KW] = controller.sites.allowed_kw(now)[rows]
        self._follow_own_tariffs(fleet, rows, self._step)
        return _plans(fleet, rows, batteries, self._step, np.zeros((len(rows), 1, 1)), _NO_BIDS, self._later)[:, 0, -1]

    def flexibility(self, fleet: Batteries, rows: Ints) -> tuple[Flexibility, Flexibility]:
        """The largest of a few moves within the uncommitted range that costs no more than the aggregator asks for."""
        these, planned_kw = np.searchsorted(self._rows, rows), fleet.planned_kw[rows, None]
        state = controller_of(fleet).numbers(rows), self._step[these], self._later[these], fleet.stored_kwh[rows]
        offers, calendar = [], fleet.model.calendar
        rebound = np.zeros((len(rows), calendar.horizon))
        rebound[:, 1 : 1 + calendar.steps_an_hour] = fleet.step_h  # evenly over the next hour
        for limit_kw in fleet.tolerated_kw(rows):
            move_kw = (limit_kw[:, None] - planned_kw) * _OFFERED_SHARES
            costs = planned_kw + move_kw
            run_rows(dp.price_powers, len(rows), fleet.model.threads, *state, costs)
            cost = ratio(np.maximum(costs - costs[:, :1], 0.0), np.abs(move_kw) * fleet.model.step_h)
            size_kw = np.abs(move_kw) * (cost <= fleet.shift_limit_eur_per_mwh(rows)[:, None])
            best = np.arange(len(rows)), size_kw.argmax(axis=1)
            offers.append(Flexibility(size_kw[best] * (size_kw[best] >= NEGLIGIBLE_KW), cost[best], rebound))
        return offers[0], offers[1]

    def _steps_ahead(self, fleet: Batteries, rows: Ints, stop: int) -> Floats:
        """Rows by steps from the one under way by their numbers, with the duties already taken on."""
        controller, homes, calendar, now = controller_of(fleet), fleet.households, fleet.model.calendar, fleet.model.now
        sites, (first, before) = controller.sites, divmod(now, calendar.steps_an_hour)
        hours = np.zeros((len(rows), calendar.hour_of(stop - 1) + 1 - first, dp.STEP_NUMBERS))
        hours[..., dp.THRESHOLD_KW] = sites.thresholds_kw(first, first + hours.shape[1])[:, rows].T
        duty_eur_per_mw = np.where(controller.pooled[rows], _POOLED_DUTY_EUR_PER_MW, _LONE_DUTY_EUR_PER_MW)
        for hour, numbers in enumerate(hours.swapaxes(0, 1), first):
            duty_kw = controller.duty_kw(calendar.steps_in(hour))[:, rows]
            numbers[:, dp.SITE_KW] = sites.forecast_kw[hour % RING_H, rows]
            numbers[:, dp.DUTY_WORTH] = duty_eur_per_mw * duty_kw.sum(axis=0)
            numbers[:, dp.DUTY :] = (controller.rules.needs @ duty_kw).T
        steps = np.repeat(hours, calendar.steps_an_hour, axis=1)[:, before : before + stop - now].copy()
        steps[..., dp.BOUGHT] = homes.import_price_eur_per_mwh(fleet.household[rows], (stop - now) * calendar.step_h)
        steps[..., dp.SOLD] = homes.export_price_eur_per_mwh(fleet.household[rows], (stop - now) * calendar.step_h)
        self._mean_site_kw = np.zeros(fleet.size)
        self._mean_site_kw[rows] = hours[..., dp.SITE_KW].mean(axis=1)
        self._follow_own_tariffs(fleet, rows, steps)
        for step, numbers in enumerate(steps.swapaxes(0, 1) if homes.tariffs.has_peak_fee.any() else (), now):
            if step == now or not step % calendar.steps_an_hour:
                surprises = sites.memory.surprises(
                    sites.calendar, calendar.hour_of(step), rows, numbers[:, dp.THRESHOLD_KW]
                )
            numbers[:, dp.SURPRISE_CHANCE], numbers[:, dp.SURPRISE_KW] = surprises
        return steps

    def _follow_own_tariffs(self, fleet: Batteries, rows: Ints, steps: Floats) -> None:
        """The sites' thresholds suit a fee on the month's one highest hour. Any other fee says itself what is free."""
        tariffs = fleet.households.tariffs
        if (own := (tariffs.has_peak_fee & ~tariffs.of_kind("monthly_peak"))[fleet.household[rows]]).any():
            free_kw = tariffs.free_kw(fleet.household[rows[own]], fleet.model.now, steps.shape[1])
            steps[own, :, dp.THRESHOLD_KW] = np.maximum(free_kw, self._mean_site_kw[rows[own], None])


class CoOptimised(ValuedContent, name="co_optimised", device=Battery):
    """Weighs reserve against energy while it has sold any. With none, it is `price_responsive`, which plans finer."""

    without_reserve = LeastCostStorage

    def __init__(self) -> None:
        super().__init__()
        self._plain = LeastCostStorage()

    def decide(self, fleet: Batteries, rows: Ints) -> Floats:
        self._has_duty = controller_of(fleet).has_duty()
        power_kw = np.empty(len(rows))
        for planner, own in self._planners(rows):
            power_kw[own] = planner.decide(fleet, rows[own])
        return power_kw

    def soon_kw(self, fleet: Batteries, rows: Ints, steps: int) -> Floats:
        power_kw = np.empty((len(rows), steps))
        for planner, own in self._planners(rows):
            power_kw[own] = planner.soon_kw(fleet, rows[own], steps)
        return power_kw

    def flexibility(self, fleet: Batteries, rows: Ints) -> tuple[Flexibility, Flexibility]:
        planners = self._planners(rows)
        order = np.concatenate([own for _, own in planners]).argsort()
        ups, downs = zip(*(planner.flexibility(fleet, rows[own]) for planner, own in planners), strict=True)
        return joined(list(ups), order), joined(list(downs), order)

    def _planners(self, rows: Ints) -> list[tuple[Any, Ints]]:
        """Each planner that has some of the rows, with their places among them."""
        parts = (super(), self._has_duty[rows]), (self._plain, ~self._has_duty[rows])
        return [(planner, np.flatnonzero(own)) for planner, own in parts if own.any()]


def _values(fleet: Batteries, rows: Ints, batteries: Floats, steps: Floats, worth: Floats, bases: Bases) -> Floats:
    """What is left at the end is worth just under the cheapest way to charge before it."""
    price = np.where(steps[..., dp.SITE_KW] < 0, steps[..., dp.SOLD], steps[..., dp.BOUGHT]).min(axis=1)
    end_value = (price + fleet.wear_eur_per_mwh[rows]) / fleet.efficiency[rows] - 1e-3
    to_go = np.empty((len(rows), steps.shape[1] + 1, dp.LEVELS))
    run_rows(dp.value_contents, len(rows), fleet.model.threads, batteries, steps, worth, tuple(bases), end_value, to_go)
    return to_go


def _plans(
    fleet: Batteries, rows: Ints, batteries: Floats, steps: Floats, worth: Floats, bases: Bases, to_go: Floats
) -> Floats:
    plans, state = np.empty((*steps.shape[:2], LIMITS + 1)), (to_go, fleet.stored_kwh[rows])
    run_rows(dp.follow_values, len(rows), fleet.model.threads, batteries, steps, worth, tuple(bases), *state, plans)
    return plans


class ReserveOnly(ValuedContent, name="reserve_only", device=Battery):
    """Offers all the reserve that it can hold, whatever price it expects: the aggregator's least price is its ask.

    A fleet that stayed away after each low price would make the price swing from day to day. This one plans as
    `co_optimised` does, but blind to the steps' differences in price.
    """

    def schedule(self, fleet: Batteries, rows: Ints, day: MarketDay, demand: Demand) -> Floats:
        worth = np.zeros_like(demand.worth_eur_per_mw) + _ALWAYS_WORTH_EUR_PER_MW * demand.wanted[..., None]
        return super().schedule(fleet, rows, day, replace(demand, worth_eur_per_mw=worth))

    def _steps_ahead(self, fleet: Batteries, rows: Ints, stop: int) -> Floats:
        steps = super()._steps_ahead(fleet, rows, stop)
        for price in (dp.BOUGHT, dp.SOLD):
            steps[..., price] = steps[..., price].mean(axis=1, keepdims=True)
        return steps
