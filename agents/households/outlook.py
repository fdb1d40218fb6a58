"""What homes expect of the coming steps: their prices, and their own load."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from agents.planning.tiers import TERMS, Prices
from environment.bills import NO_FEE_KW, Tariffs
from environment.compiled import compiled_method, compiled_pass
from environment.messages import Flexibility
from environment.model import World
from environment.units import HORIZON_H, KWH_PER_MWH, ONE_H, Bools, Floats, Ints

_BASE = "base load"


class PriceTable:
    """All homes' import and export prices. They are worked out anew only when they may have changed."""

    def __init__(self, model: World, news: Ints, quote: Callable[[float], Floats], edition: Callable[[], Any]) -> None:
        """`quote` gives import and export by homes by the steps of some hours. It holds until `edition` changes."""
        self._model, self._quote, self._edition = model, quote, edition
        self._table, self._start = np.zeros((2, len(news), 0)), 0
        self._seen: tuple[int, Any] | None = None
        self._steps = model.calendar.horizon + 1
        self._news = news
        """The homes' count, which it raises with each weather forecast and each change of their prices."""

    def ahead(self, hours: float) -> Floats:
        """Import and export by homes by the steps of these hours, from the coming one. Do not change it."""
        model = self._model
        now, steps, edition = model.now, model.calendar.steps_in(hours), (model.weather.issued, self._edition())
        if edition != self._seen or steps > self._steps:
            self._steps, before = max(steps, self._steps), self._table[..., now - self._start :]
            reach = min(self._steps + model.weather.issue_steps, len(model.calendar.times) - now)
            self._table, self._start = self._quote(reach * model.step_h), now
            is_same_forecast = self._seen and self._seen[0] == edition[0]
            self._news += (self._table[..., : before.shape[2]] != before).any(axis=(0, 2)) if is_same_forecast else 1
            self._seen = edition
        return self._table[..., now - self._start : now - self._start + steps]


class HomeOutlook:
    """Devices plan in turn. Each sees this step's plans of those before it, and the last step's of those after it.

    Only homes whose price depends on their load are followed: those with panels, a main fuse or a peak fee.
    """

    def __init__(
        self, model: World, table: PriceTable, fuse_kw: Floats, export_kw: Floats, tariffs: Tariffs, vat: Floats
    ) -> None:
        """The fuses, the limits on export and the tariffs are the households' own. The VAT is by step."""
        self._model, self._table, self._fuse_kw, self._tariffs, self._vat = model, table, fuse_kw, tariffs, vat
        self._export_kw, self._curtails, self.limits_export = export_kw, np.zeros(len(fuse_kw), bool), False
        self.has_peak_fee = bool(tariffs.has_peak_fee.any())
        self.is_limited: Bools = np.isfinite(fuse_kw) | tariffs.has_peak_fee
        self.followed = self.is_limited.copy()
        self.has_limits = self.is_read = bool(self.followed.any())
        """The second tells whether any device may look at the load. Until one does, no fleet enters its plans."""
        self._free_kw, self.fee_eur_per_mwh = np.full(len(fuse_kw), NO_FEE_KW), np.zeros(len(fuse_kw))
        """For the coming step. The fee for a kW above the paid peak has VAT, and is a price on one hour's energy."""

    def open(self, fleets: list[str]) -> None:
        """Once all devices are there."""
        self.followed_rows: Ints = np.flatnonzero(self.followed)
        self._place: Ints = np.where(self.followed, self.followed.cumsum() - 1, -1)
        self._slots = {name: slot for slot, name in enumerate([_BASE, *fleets])}
        self._plans_kw = np.zeros((len(self._slots), len(self.followed_rows), self._model.calendar.horizon))
        self._entered_at: Ints = np.zeros(len(self._slots), np.int64)

    def expect_export(self, homes: Ints, curtails: Bools | None = None) -> None:
        """These homes have a device that can give. `curtails` tells whose panels export nothing at a loss."""
        if curtails is not None:
            self._curtails[homes] = curtails
        self.limits_export |= bool((np.isfinite(self._export_kw[homes]) | self._curtails[homes]).any())

    def may_export_kw(self, rows: Ints) -> Floats:
        """In the coming step."""
        is_loss = self._table.ahead(self._model.step_h)[1, rows, 0] < 0
        return np.where(self._curtails[rows] & is_loss, 0.0, self._export_kw[rows])

    def room_to_give_kw(self, rows: Ints) -> Floats:
        """How far the coming step's load may fall under the plans made so far."""
        return np.asarray(np.maximum(self.may_export_kw(rows) + self._planned_kw[rows], 0.0))

    def metered_change_kw(self, rows: Ints, change_kw: Floats) -> Floats:
        """What the meters would have shown of this change of the step's plans, with the panels curtailed to suit."""
        if not self.limits_export:
            return change_kw
        least_kw = np.minimum(-self.may_export_kw(rows) - self._planned_kw[rows], 0.0)
        return np.asarray(np.maximum(change_kw - self.curtailed_kw[rows], least_kw))

    def under(self, tariffs: Tariffs) -> Self:
        """A copy with this expected load, in homes whose peaks so far are those that these tariffs have metered."""
        other = copy(self)
        other._tariffs = tariffs
        other._see_peaks()
        return other

    def begin_step(self, planned_kw: Floats) -> None:
        """`planned_kw` is the column in which all homes sum this step's plans."""
        self._planned_kw = planned_kw
        self._offered_kw, self._offered_less_kw, self._steered_kw, self.reserved_kw = np.zeros((4, len(planned_kw)))
        """The last is the room under the fuse that is kept for a battery's reserve."""
        self.curtailed_kw = np.zeros(len(planned_kw))
        self._see_peaks()

    def _see_peaks(self) -> None:
        if self.has_peak_fee:
            now, rows = self._model.now, np.arange(len(self._fuse_kw))
            self._free_kw = self._tariffs.free_kw(rows, now, 1)[:, 0]
            self.fee_eur_per_mwh = self._tariffs.peak_eur_per_kw(rows, now) * (1 + self._vat[now]) * KWH_PER_MWH / ONE_H

    def enter(self, homes: Ints, plan_kw: Floats, first_kw: Floats, fleet: str = _BASE) -> None:
        """Replace a fleet's plans, or the base load, in these followed homes. The coming step's power is `first_kw`."""
        self._entered_at[slot := self._slots[fleet]] = self._model.now
        _enter(self._plans_kw[slot], self._place, homes, plan_kw, first_kw)

    def prices(self, fleet: str | None, homes: Ints, hours: float = HORIZON_H) -> Prices:
        """For a fleet's devices in these homes, or with None for one more. Past the horizon, a home repeats its day."""
        table, slot = self._table.ahead(hours), self._slots[fleet] if fleet else -1
        prices = self._prices(homes, table, self._load_kw(homes, table.shape[2], slot, self._model.now))
        if self.has_peak_fee:
            prices["paid_peak_kw"] = self.paid_peak_kw(homes, prices.shape[1])
        return prices

    @compiled_method
    def _prices(self, homes: Ints, table: Floats, other_kw: Floats) -> Prices:
        prices = np.empty((len(homes), table.shape[2]), TERMS)
        for row, home in enumerate(homes):
            for step in range(prices.shape[1]):
                terms = prices[row, step]
                terms.import_eur_per_mwh, terms.export_eur_per_mwh = table[0, home, step], table[1, home, step]
                terms.fuse_kw, terms.peak_eur_per_mwh = self._fuse_kw[home], self.fee_eur_per_mwh[home]
                terms.export_kw = 0.0 if self._curtails[home] and table[1, home, step] < 0 else self._export_kw[home]
                terms.other_kw, terms.paid_peak_kw = other_kw[row, step % other_kw.shape[1]], NO_FEE_KW
        return prices

    @compiled_method
    def _load_kw(self, homes: Ints, steps: int, without_slot: int, now: int) -> Floats:
        """Homes by steps, up to the horizon. A plan from an earlier step ends by repeating its last."""
        horizon = self._plans_kw.shape[2]
        load_kw = np.zeros((len(homes), min(steps, horizon)))
        for slot in range(len(self._plans_kw)):
            age = min(now - self._entered_at[slot], horizon)
            for row, home in enumerate(homes):
                if slot != without_slot and self._place[home] >= 0:
                    plan_kw, sum_kw = self._plans_kw[slot, self._place[home]], load_kw[row]
                    for step, planned_kw in enumerate(plan_kw[age : age + steps]):
                        sum_kw[step] += planned_kw
                    for step in range(horizon - age, len(sum_kw)):
                        sum_kw[step] += plan_kw[-1]
        return load_kw

    def paid_peak_kw(self, homes: Ints, steps: int) -> Floats:
        """Homes by steps: the import that adds no peak fee."""
        return self._free_kw[homes, None] if steps == 1 else self._tariffs.free_kw(homes, self._model.now, steps)

    def room_for_kw(self, fleet: str, homes: Ints) -> tuple[Floats, Floats]:
        """How much a fleet's devices can add to the coming step's expected load: at no peak fee, and under the fuse."""
        other_kw = self._load_kw(homes, 1, self._slots[fleet], self._model.now)[:, 0]
        return self._free_kw[homes] - other_kw, np.maximum(self._fuse_kw[homes] - other_kw, 0.0)

    def under_fuse_kw(self, rows: Ints) -> Floats:
        """What the coming step's plans and reserve leave."""
        return np.asarray(np.maximum(self._fuse_kw[rows] - self._planned_kw[rows] - self.reserved_kw[rows], 0.0))

    def _room_kw(self, rows: Ints) -> Floats:
        """How far signals may raise the coming step's load: to the main fuse, and under a peak fee to no new peak."""
        return np.asarray(np.clip(self._free_kw[rows] - self._planned_kw[rows], 0.0, self.under_fuse_kw(rows)))

    def offer_to_take_more(self, rows: Ints, down: Flexibility, divisible: bool) -> Flexibility:
        """Cut offers to the room that their homes' other offers have left."""
        down = _at_most(down, np.maximum(self._room_kw(rows) - self._offered_kw[rows], 0.0), divisible)
        self._offered_kw[rows] += down.power_kw
        return down

    def offer_within_export(self, rows: Ints, up: Flexibility, divisible: bool) -> Flexibility:
        """Cut offers to take less, or to give, to the export that their homes' other offers have left."""
        up = _at_most(up, np.maximum(self.room_to_give_kw(rows) - self._offered_less_kw[rows], 0.0), divisible)
        self._offered_less_kw[rows] += up.power_kw
        return up

    def offer_to_take_less(self, rows: Ints, up: Flexibility, divisible: bool) -> Flexibility:
        """Cut offers so that their rebound is expected to set no new peak, and to stay under the fuse.

        What is put off can give way less later, so it must fit even if the base load is twice the expected.
        """
        load_kw = self._load_kw(rows, horizon := self._model.calendar.horizon, -1, self._model.now)
        paid_kw = self.paid_peak_kw(rows, horizon if self.has_peak_fee else 1)
        return _at_most(up, self._fitting_kw(rows, load_kw, paid_kw, up.rebound), divisible)

    @compiled_method
    def _fitting_kw(self, homes: Ints, load_kw: Floats, paid_kw: Floats, rebound: Floats) -> Floats:
        fits_kw = np.full(len(homes), np.inf)
        for row, home in enumerate(homes):
            highest_kw = load_kw[row].max()
            for step in range(min(load_kw.shape[1], rebound.shape[1]) if self._place[home] >= 0 else 0):
                if rebound[row, step] > 0:
                    limit_kw = min(max(paid_kw[row, step % paid_kw.shape[1]], highest_kw), self._fuse_kw[home])
                    room_kw = limit_kw - load_kw[row, step] - self._plans_kw[0, self._place[home], step]
                    fits_kw[row] = min(fits_kw[row], max(room_kw, 0.0) / rebound[row, step])
        return fits_kw

    def allow(self, rows: Ints, change_kw: Floats, divisible: bool) -> Floats:
        """The part of these signalled changes that the homes have room for, which is then taken."""
        left_kw = np.maximum(self._room_kw(rows) - self._steered_kw[rows], 0.0)
        change_kw = np.where(change_kw > left_kw + 1e-9, left_kw if divisible else 0.0, change_kw)
        if self.limits_export:
            left_kw = np.maximum(self.room_to_give_kw(rows) + self._steered_kw[rows], 0.0)
            change_kw = np.where(-change_kw > left_kw + 1e-9, -left_kw if divisible else 0.0, change_kw)
        self._steered_kw[rows] += change_kw
        return change_kw


@compiled_pass
def _enter(plans_kw: Floats, place: Ints, homes: Ints, plan_kw: Floats, first_kw: Floats) -> None:
    for row, home in enumerate(homes):
        for lead in range(plans_kw.shape[1]):
            plans_kw[place[home], lead] = plan_kw[row, lead] if lead else first_kw[row]


def _at_most(offers: Flexibility, most_kw: Floats, divisible: bool) -> Flexibility:
    return replace(offers, power_kw=np.where(offers.power_kw > most_kw, most_kw if divisible else 0.0, offers.power_kw))
