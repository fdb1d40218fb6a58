"""The behaviour `peak_aware`: price-responsive heating and charging that also answer a monthly peak tariff.

Each hour a device makes two plans: the cheapest, and the cheapest that keeps its household under the month's
peak so far, raised only as far as comfort or the next trip demands. It takes the first only if the saving,
repeated on each day left in the month, outweighs the fee on the higher peak.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from agents.devices.device import DeviceFleet
from agents.devices.ev.vehicle import CheapestHours, ElectricVehicle, ElectricVehicles
from agents.devices.heating.heater import Heater, HeatingFleet, electricity_kw
from agents.devices.heating.planner import LeastCostHeating
from agents.households.household import Households
from agents.planning.problems import HeatingProblem
from environment.units import HORIZON_H, KWH_PER_MWH, STEP_H, Bools, Floats, Ints

_HALVINGS = 10


def other_load_kw(fleet: DeviceFleet, rows: Ints, set_aside_kw: Floats) -> Floats:
    """Rows by hours: the usual base load and what is set aside; in the coming hour, at least what is planned."""
    households, homes, now = fleet.households, fleet.household[rows], fleet.model.hour
    load_kw = households.base_load.usual_kw(households.base_load_kwh_per_year, homes, slice(now, now + HORIZON_H))
    load_kw = load_kw + set_aside_kw[:, None]
    load_kw[:, 0] = np.maximum(households.planned_kw[homes], households.base_load_kw[homes] + set_aside_kw)
    return load_kw


def lowest_level_kw(low_kw: Floats, high_kw: Floats, suffices: Callable[[Floats], Bools]) -> Floats:
    """For each row the lowest level from `low_kw` up that suffices, by bisection; `high_kw` if none does."""
    enough = suffices(low_kw)
    if enough.all():
        return low_kw
    high_kw = np.where(enough, low_kw, np.maximum(high_kw, low_kw))
    for _ in range(_HALVINGS):
        middle_kw = (low_kw + high_kw) / 2
        enough = suffices(middle_kw)
        low_kw, high_kw = np.where(enough, low_kw, middle_kw), np.where(enough, middle_kw, high_kw)
    return high_kw


def peak_pays(fleet: DeviceFleet, rows: Ints, free_kw: Floats, held_kw: Floats, other_kw: Floats) -> Bools:
    """Whether the plan without a limit is the cheaper one over the rest of the month."""
    households, calendar = fleet.households, fleet.model.calendar
    today = calendar.times[fleet.model.hour].tz_convert(calendar.area.timezone)
    saving_eur = ((held_kw - free_kw) * fleet.import_price(rows)).sum(axis=1) * STEP_H / KWH_PER_MWH
    so_far_kw = households.month_peak_kw[fleet.household[rows]]
    free_peak_kw, held_peak_kw = (np.maximum((plan + other_kw).max(axis=1), so_far_kw) for plan in (free_kw, held_kw))
    fee_eur = (free_peak_kw - held_peak_kw) * households.tariff.charged_peak_eur_per_kw * (1 + households.vat)
    return np.asarray(saving_eur * (today.days_in_month - today.day + 1) > fee_eur)


def _limited(problem: HeatingProblem, room_kw: Floats) -> HeatingProblem:
    """The programme with at most this electric power. The backup has one limit for all hours: the tightest."""
    room_kw = np.maximum(room_kw, 0.0)
    spare_kw = (room_kw - problem.compressor_kw / problem.cop).min(axis=1)
    compressor_kw = np.minimum(problem.compressor_kw, room_kw * problem.cop)
    return replace(problem, compressor_kw=compressor_kw, backup_kw=np.clip(spare_kw, 0.0, problem.backup_kw))


def _can_keep_warm(problem: HeatingProblem) -> Bools:
    """Whether full power holds the band and the blocks' means, counting no warmth above the band."""
    heat_kw = np.pad(problem.compressor_kw + problem.backup_kw[:, None], ((0, 0), (HORIZON_H - 1, 0)))
    earlier_kw = sliding_window_view(heat_kw, HORIZON_H, axis=1)[:, :, ::-1]
    air_c = np.minimum(
        problem.free_c + np.einsum("dhl,dl->dh", earlier_kw, problem.response_k_per_kw), problem.ceiling_c
    )
    blocks = np.unique(problem.block)
    sums_c = air_c @ (problem.block[:, None] == blocks)
    in_band = (air_c >= problem.floor_c[:, None]).all(axis=1)
    return np.asarray(in_band & (sums_c >= problem.block_sum_c[:, blocks] - 1e-6).all(axis=1))


class PeakAwareHeating(LeastCostHeating, name="peak_aware", device=Heater):
    """Heats at least cost, the fee on the household's monthly peak included."""

    def solve(self, fleet: HeatingFleet, rows: Ints, problem: HeatingProblem) -> Floats:
        free = super().solve(fleet, rows, problem)
        if not fleet.households.tariff.charged_peak_eur_per_kw:
            return free
        other_kw = other_load_kw(fleet, rows, np.zeros(len(rows)))
        level_kw = lowest_level_kw(
            fleet.households.month_peak_kw[fleet.household[rows]],
            (other_kw + problem.compressor_kw / problem.cop).max(axis=1) + problem.backup_kw,
            lambda level_kw: _can_keep_warm(_limited(problem, level_kw[:, None] - other_kw)),
        )
        held = super().solve(fleet, rows, _limited(problem, level_kw[:, None] - other_kw))
        free_kw, held_kw = (electricity_kw(heat[0], problem.cop, problem.compressor_kw) for heat in (free, held))
        return np.where(peak_pays(fleet, rows, free_kw, held_kw, other_kw)[:, None], free, held)


def _holding_kw(households: Households) -> Floats:
    """For each household, the power that holds its set-point in this hour's weather."""
    power_kw, outdoor_c = np.zeros(households.size), households.model.weather.temperature_c(households.model.hour, 1)
    for fleet in households.devices.values():
        if isinstance(fleet, HeatingFleet):
            cop, compressor_kw = (values[:, 0] for values in fleet.performance(fleet.rows, outdoor_c))
            loss_kw = fleet.loss_w_per_k / 1000 * np.maximum(fleet.setpoint_c - outdoor_c, 0.0)
            power_kw[fleet.household] = electricity_kw(loss_kw, cop, compressor_kw)
    return power_kw


def _fill_kw(need_kwh: Floats, room_kw: Floats, price: Floats) -> Floats:
    """Cars by hours: all the room of the cheapest hours, until the need is met."""
    order = np.argsort(price, axis=1, kind="stable")
    filled_kw = np.minimum(np.take_along_axis(room_kw, order, axis=1).cumsum(axis=1), need_kwh[:, None] / STEP_H)
    plan_kw = np.empty(room_kw.shape)
    np.put_along_axis(plan_kw, order, np.diff(filled_kw, prepend=0.0), axis=1)
    return plan_kw


class PeakAwareCharging(CheapestHours, name="peak_aware", device=ElectricVehicle):
    """Charges at least cost, the fee on the household's monthly peak included, and leaves room for the heating."""

    def decide(self, fleet: ElectricVehicles, rows: Ints) -> Floats:
        self.held: Bools = np.zeros(fleet.size, bool)
        """Who keeps under a limit in this hour."""
        self.room_kw = np.zeros((fleet.size, HORIZON_H))
        if fleet.households.tariff.charged_peak_eur_per_kw and len(charging := rows[fleet.need_kwh[rows] > 0]):
            self._choose_limits(fleet, charging)
        return super().decide(fleet, rows)

    def _choose_limits(self, fleet: ElectricVehicles, rows: Ints) -> None:
        homes, left_h = fleet.household[rows], fleet.hours_to_departure[rows]
        other_kw = other_load_kw(fleet, rows, _holding_kw(fleet.households)[homes])
        most_kw = fleet.charger_kw[rows, None] * (np.arange(HORIZON_H) < left_h[:, None])

        def room_kw(level_kw: Floats) -> Floats:
            return np.clip(level_kw[:, None] - other_kw, 0.0, most_kw)

        # A car that stays beyond the horizon owes it only its share of the need.
        due_kwh = fleet.need_kwh[rows] * HORIZON_H / np.maximum(left_h, HORIZON_H)
        level_kw = lowest_level_kw(
            fleet.households.month_peak_kw[homes],
            (other_kw + most_kw).max(axis=1),
            lambda level_kw: room_kw(level_kw).sum(axis=1) * STEP_H >= due_kwh,
        )
        self.room_kw[rows], price = room_kw(level_kw), fleet.import_price(rows)
        free_kw, held_kw = (_fill_kw(due_kwh, limit_kw, price) for limit_kw in (most_kw, self.room_kw[rows]))
        self.held[rows] = ~peak_pays(fleet, rows, free_kw, held_kw, other_kw)

    def plan_kw(self, fleet: ElectricVehicles, rows: Ints, surcharge: float = 0.0) -> Floats:
        plan_kw, held = super().plan_kw(fleet, rows, surcharge), self.held[rows]
        if len(rows := rows[held]):
            price = fleet.import_price(rows)
            price[:, 0] += surcharge * fleet.shift_limit_eur_per_mwh(rows)
            plan_kw[held] = _fill_kw(fleet.need_kwh[rows], self.room_kw[rows], price)
        return plan_kw
