"""Price-responsive charging."""

from dataclasses import replace

import numpy as np

from agents.devices.behaviour import Behaviour
from agents.devices.ev.vehicle import ElectricVehicle, ElectricVehicles
from agents.devices.flexibility import between_priced_plans
from agents.households.bill import Prices
from environment.messaging.messages import Flexibility
from environment.units import HORIZON_H, STEP_H, Floats, Ints


def fill_tiers_kw(need_kwh: Floats, width_kw: Floats, price: Floats) -> Floats:
    """Cars by hours: the cheapest of the hours' tiers until the need is met, and of equal ones the earliest."""
    cars, hours, _ = width_kw.shape
    order = np.argsort(price.reshape(cars, -1), axis=1, kind="stable")
    sorted_kw = np.take_along_axis(width_kw.reshape(cars, -1), order, axis=1)
    left_kw = need_kwh[:, None] / STEP_H - (sorted_kw.cumsum(axis=1) - sorted_kw)
    taken_kw = np.empty(order.shape)
    np.put_along_axis(taken_kw, order, np.clip(left_kw, 0.0, sorted_kw), axis=1)
    return np.asarray(taken_kw.reshape(cars, hours, -1).sum(axis=2))


class CheapestHours(Behaviour, name="price_responsive", device=ElectricVehicle):
    """Charges where it adds least to its home's bill before it leaves, and plans anew each hour."""

    weighs_whole_bill = True

    def seen_prices(self, fleet: ElectricVehicles, rows: Ints, prices: Prices) -> Prices:
        """The prices that it acts on."""
        return prices

    def decide(self, fleet: ElectricVehicles, rows: Ints) -> Floats:
        self.rows, offering = rows, fleet.shift_limit_eur_per_mwh(rows).any()
        self.plans_kw = np.zeros((3 if offering else 1, len(rows), HORIZON_H))
        """The plan, and for those who offer, the plans that take less and more now."""
        self._costs = np.zeros(self.plans_kw.shape[:2])
        if (charging := fleet.need_kwh[rows] > 0).any():
            plans_kw, self._costs[:, charging] = self._plan(fleet, rows[charging], len(self.plans_kw))
            self.plans_kw[:, charging] = plans_kw[..., :HORIZON_H]
        return self.plans_kw[0, :, 0]

    def _plan(self, fleet: ElectricVehicles, rows: Ints, variants: int) -> tuple[Floats, Floats]:
        need_kwh, left_h = fleet.need_kwh[rows], fleet.hours_to_departure[rows]
        hours = int(np.clip(left_h.max(), HORIZON_H, 2 * HORIZON_H))
        most_kw = fleet.charger_kw[rows, None] * (np.arange(hours) < left_h[:, None])
        true = fleet.prices(rows, hours)
        seen = self.seen_prices(fleet, rows, true)
        room_kw = _peak_room_kw(fleet, seen, need_kwh, most_kw)
        width_kw, price = seen.tiers(most_kw, room_kw)
        used = width_kw.any(axis=(0, 1)) | (np.arange(3) == 1)
        shift = fleet.shift_limit_eur_per_mwh(rows)[:, None, None] * (np.arange(hours) == 0)[:, None]
        width_kw, price = width_kw[..., used], price[..., used]
        plans_kw = np.array([fill_tiers_kw(need_kwh, width_kw, price + sign * shift) for sign in (0, 1, -1)[:variants]])
        return plans_kw, true.cost(plans_kw, room_kw).sum(axis=2)

    def ahead_kw(self, fleet: ElectricVehicles, rows: Ints) -> Floats:
        return np.asarray(self.plans_kw[0, np.searchsorted(self.rows, rows)])

    def flexibility(self, fleet: ElectricVehicles, rows: Ints) -> tuple[Flexibility, Flexibility]:
        these = np.searchsorted(self.rows, rows)
        return between_priced_plans(self.plans_kw[:, these], self._costs[:, these])


def _peak_room_kw(fleet: ElectricVehicles, prices: Prices, need_kwh: Floats, most_kw: Floats) -> Floats:
    """A higher peak is paid once and serves again each night, so one night bears only its share of the fee."""
    room_kw = prices.peak_room_kw(need_kwh, most_kw)
    if not prices.peak_eur_per_mwh:
        return room_kw
    calendar = fleet.model.calendar
    today = calendar.times[fleet.model.hour].tz_convert(calendar.area.timezone)
    shared = replace(prices, peak_eur_per_mwh=prices.peak_eur_per_mwh / (today.days_in_month - today.day + 1))
    plan_kw = fill_tiers_kw(need_kwh, *shared.tiers(most_kw, room_kw))
    return np.asarray(room_kw + np.maximum((plan_kw - room_kw).max(axis=1, keepdims=True), 0.0))
