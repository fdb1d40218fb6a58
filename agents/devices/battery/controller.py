"""The batteries' side of selling reserve: schedule, bid, hold, cover for each other and deliver."""

from collections import Counter
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from agents.behaviour import Behaviour
from agents.bounds import power_for_change_kw, stored_change_kwh
from agents.devices.battery.baseline import BaselineBatteries
from agents.devices.battery.battery import AttachedBehaviour, Batteries, SelfConsumption
from agents.devices.battery.site import Sites
from agents.devices.device import FleetPart
from agents.planning import reserve as dp
from environment.clock import Calendar, MarketDay
from environment.markets.capacity import (
    EVENING,
    FCR_D,
    FCR_D_DOWN,
    FCR_N,
    FULL_DOWN,
    LASTING_DOWN,
    LASTING_UP,
    MFRR_DOWN,
    MFRR_UP,
    ActivationShares,
    Availability,
    Call,
    CapacityAward,
    CapacityBid,
    Delivery,
    Products,
    Tender,
    by_product,
    fitted_kw,
    gate_under_way,
)
from environment.messages import nothing
from environment.rules.settings import PRODUCTS
from environment.units import Bools, Floats, Ints

_HALVINGS = 30
_CLOSE_KWH = 1e-12
_NEGLIGIBLE_KW = 1e-9


def pro_rata_cover_kw(need_kw: Floats, offer_kw: Floats) -> Floats:
    """The same share of every offer, and no more in all than is needed."""
    offered_kw = float(offer_kw.sum())
    return offer_kw * (min(float(need_kw.sum()) / offered_kw, 1.0) if offered_kw > 0 else 0.0)


class Duties:
    """A battery sells a day's reserve through one aggregator, and keeps that duty if its home leaves."""

    def __init__(self, calendar: Calendar, batteries: int) -> None:
        self._calendar, self._batteries = calendar, batteries
        self._capacity_kw: dict[int, Floats] = {}
        """By the day's number: products by batteries by hours."""
        self._rows: dict[int, dict[str, Ints]] = {}

    def add(self, duty: CapacityAward) -> None:
        day = duty.day
        if day.number not in self._rows:
            self._capacity_kw[day.number] = np.zeros((len(PRODUCTS), self._batteries, day.length_h))
            self._rows[day.number] = {}
            for table in (self._capacity_kw, self._rows):
                for past in [number for number in table if number < day.number - 1]:
                    del table[past]
        self._capacity_kw[day.number][:, duty.rows] += duty.capacity_kw
        self._rows[day.number][duty.sender] = np.union1d(self._rows[day.number].get(duty.sender, duty.rows), duty.rows)

    def sellers(self, step: int) -> dict[str, Ints]:
        """Each aggregator's batteries on the day of a step."""
        return self._rows.get(self._calendar.day_of(step).number, {}) if step < self._calendar.steps else {}

    def is_free_for(self, seller: str, day: MarketDay) -> Bools:
        """Which batteries no other aggregator has called on for the day."""
        free = np.ones(self._batteries, bool)
        for name, rows in self._rows.get(day.number, {}).items():
            free[rows] = name == seller
        return free

    def any_from(self, step: int) -> Bools:
        """Which batteries have sold anything for the day of a step, or for a later one."""
        today = self._calendar.day_of(step).number
        sold = (capacity_kw.any(axis=(0, 2)) for number, capacity_kw in self._capacity_kw.items() if number >= today)
        return np.asarray(np.any([np.zeros(self._batteries, bool), *sold], axis=0))

    def during_kw(self, step: int) -> Floats:
        """Products by batteries."""
        if not self.sellers(step):
            return np.zeros((len(PRODUCTS), self._batteries))
        day = self._calendar.day_of(step)
        return self._capacity_kw[day.number][..., self._calendar.hour_of(step) - day.hours.start].copy()


@dataclass(frozen=True)
class Response:
    """The first three are products by batteries."""

    held_kw: Floats
    up_kw: Floats
    down_kw: Floats
    both_ways_kw: Floats

    @classmethod
    def within_content(
        cls, fleet: Batteries, rows: Ints, held_kw: Floats, shares: ActivationShares, called_kw: float
    ) -> "Response":
        """One that would run empty or full has held only the share that it could deliver.

        `called_kw` is the change of load that the TSO asks of their mFRR, which they share as they hold it.
        """
        ways = shares.by_product()
        way, product = (1, MFRR_DOWN) if called_kw > 0 else (0, MFRR_UP)
        ways[way, product] = abs(called_kw) / max(float(held_kw[product].sum()), abs(called_kw), 1e-12)
        least_kwh, most_kwh = (room[rows] for room in fleet.room_kwh())

        def of(share: Floats | float) -> tuple[Response, Bools]:
            kept_kw = held_kw * share
            up_kw, down_kw = ways[..., None] * kept_kw
            own_kw = fleet.power_kw[rows] + down_kw[MFRR_DOWN] - up_kw[MFRR_UP]
            flows_kw = shares.flows_kw(own_kw, kept_kw[FCR_N], kept_kw[FCR_D], kept_kw[FCR_D_DOWN])
            change_kwh = stored_change_kwh(*flows_kw, fleet.efficiency[rows], fleet.model.step_h)
            fits = (change_kwh >= least_kwh - _CLOSE_KWH) & (change_kwh <= most_kwh + _CLOSE_KWH)
            return cls(kept_kw, up_kw, down_kw, np.minimum(*flows_kw)), fits

        response, fits = of(1.0)
        if fits.all():
            return response
        share = fits.astype(np.float64)
        for halving in range(1, _HALVINGS):
            more = np.minimum(share + 0.5**halving, 1.0)
            share = np.where(of(more)[1], more, share)
        return of(share)[0]


@dataclass(frozen=True)
class Demand:
    """The calls for one day, as they reach some batteries. Both arrays begin with products by batteries."""

    wanted: Bools
    """What is bid now. A product that has a worth, and is not wanted, is bid at a later gate."""
    worth_eur_per_mw: Floats


class _Call(NamedTuple):
    """A call for mFRR's energy, over as many steps as it has lasted."""

    sign: float
    first_step: int
    first_plans_kw: Floats


class ReserveBehaviour(AttachedBehaviour):
    """Schedules once a day. Its `decide` should respect `controller.duty_kw`: the reserve gets what is left."""

    bids_at_every_gate: ClassVar[bool] = False
    """If not, it schedules when FCR-N or FCR-D is called for, or else in the evening."""
    without_reserve: ClassVar[type[Behaviour]] = SelfConsumption
    """What its battery would do if it sold nothing. The owner is repaid the difference."""

    def join(self, fleet: Batteries) -> None:
        controller_of(fleet)

    def schedule(self, fleet: Batteries, rows: Ints, day: MarketDay, demand: Demand) -> Floats:
        """Products by rows by hours: the kW to bid."""
        raise NotImplementedError

    def willing_kw(self, fleet: Batteries, rows: Ints) -> Floats:
        """Products by rows: the most that those just decided will hold in this step, if they can."""
        return np.full((len(PRODUCTS), len(rows)), np.inf)


class Controller(FleetPart):
    """One for the fleet. Reserve acts by itself, so households do not override it."""

    def __init__(self, fleet: Batteries) -> None:
        self.fleet = fleet
        self.model = model = fleet.model
        self.sites = Sites(fleet)
        self.held_kw = np.zeros((len(PRODUCTS), fleet.size))
        """The reserve that each holds in this step, cover for others included."""
        self.pooled: Bools = np.zeros(fleet.size, bool)
        self.wanted: Bools = np.zeros(self.held_kw.shape, bool)
        """The products that each one's aggregator last called for."""
        self.rules = Products.none_bought()
        """As of the last call."""
        self.flagged_hours: Counter[str] = Counter()
        self._tenders: dict[str, Tender] = {}
        """By aggregator: those of the gate under way."""
        self._duties = Duties(model.calendar, fleet.size)
        self._scheduled_day: Ints = np.full(fleet.size, -1)
        self._last_held_kw = self.held_kw.copy()
        self._called_kw: dict[str, float] = {}
        self._under_way: dict[str, _Call] = {}
        self._baseline = BaselineBatteries(fleet)
        self._enlisted: dict[str, Ints] = {}
        """The batteries that each aggregator sells reserve from."""
        self._own_behaviour: Ints = np.full(fleet.size, -1)
        """For a plain battery that is `co_optimised` only while it is enlisted: the behaviour that it has otherwise."""
        model.post.listen(fleet.name, CapacityAward, self._duties.add)
        model.post.listen(fleet.name, Call, self._take_call)
        fleet.fleet_parts.append(self)
        model.reporters["battery_sites"] = self.figures

    def take_tender(self, tender: Tender) -> None:
        self._enlist(tender.sender)
        if tender.products:
            self._tenders[tender.sender], self.rules = tender, tender.rules

    def _enlist(self, seller: str) -> None:
        """Let an aggregator sell from its members' batteries. One that has left still serves out the day's duty."""
        fleet, before = self.fleet, self._enlisted.get(seller, self.fleet.rows[:0])
        on_duty = self._duties.sellers(self.model.now).get(seller, before[:0])
        others = np.concatenate([before[:0], *(rows for name, rows in self._enlisted.items() if name != seller)])
        rows = np.setdiff1d(fleet.enrolled_with(seller), others)
        if not (fits := (fleet.max_power_kw <= fleet.households.export_limit_kw[fleet.household])[rows]).all():
            self.model.note_once("Batteries with more power than their homes may export sell no reserve.")
        rows = np.union1d(rows[fits], on_duty)
        left = np.setdiff1d(before, rows)
        for row in left[(self._own_behaviour[left] >= 0) & fleet.behaves_as("co_optimised")[left]]:
            fleet.assign(np.array([row]), fleet.behaviours[self._own_behaviour[row]])
        self._own_behaviour[left] = -1
        if len(plain := rows[(fleet.behaves_as("passive") | fleet.behaves_as("price_responsive"))[rows]]):
            self._own_behaviour[plain] = fleet.behaviour[plain]
            fleet.assign(plain, "co_optimised")
        self._enlisted[seller] = np.intersect1d(rows, self._scheduled_rows())
        self._baseline.rows_by_kind = self._rows_by_baseline()

    def has_duty(self) -> Bools:
        """Which batteries have sold anything for today or tomorrow."""
        return self._duties.any_from(self.model.now)

    def _rows_by_baseline(self) -> dict[type[Behaviour], Ints]:
        """The enlisted batteries, by how they would behave otherwise."""
        fleet, kinds = self.fleet, dict[type[Behaviour], Ints]()
        rows = np.sort(np.concatenate(list(self._enlisted.values())))
        own = np.where(self._own_behaviour < 0, fleet.behaviour, self._own_behaviour)[rows]
        for index in np.unique(own):
            kind = getattr(fleet.behaviours[index], "without_reserve", type(fleet.behaviours[index]))
            kinds[kind] = np.union1d(kinds.get(kind, rows[:0]), rows[own == index])
        return kinds

    def numbers(self, rows: Ints) -> Floats:
        """The batteries as `agents.planning.reserve` takes them: its numbers by rows."""
        fleet, numbers = self.fleet, np.empty((dp.BATTERY_NUMBERS, len(rows)))
        numbers[:2] = [fleet.capacity_kwh[rows] * soc[rows] for soc in (fleet.min_soc, fleet.max_soc)]
        numbers[2:5] = fleet.max_power_kw[rows], fleet.efficiency[rows], fleet.wear_eur_per_mwh[rows]
        numbers[dp.PEAK_PRICE] = fleet.households.outlook.fee_eur_per_mwh[fleet.household[rows]]
        numbers[dp.CHECKED_AT_START], numbers[dp.STEP_H] = self.rules.checked_at_start.any(), self.model.step_h
        # Only FCR-N is spread over the hour. The others may be called in full before any own energy has come in.
        numbers[dp.OWN_HELPS] = not (self.rules.checked_at_start.any() or self.wanted[FCR_D:].any())
        return numbers

    def duty_kw(self, step: int) -> Floats:
        """Products by all batteries: their parts of what has been sold for the hour."""
        return self._duties.during_kw(step)

    def figures(self) -> dict[str, float]:
        """The summary's section, over the batteries with a schedule. Errors are for one site and hour."""
        if not len(rows := self._scheduled_rows()):
            return {}
        sites, flagged = self.sites, self.flagged_hours.total()
        hours = max(self.model.calendar.hour_of(self.model.now), 1)
        return {
            "forecast_me_kw": float(sites.error_kw[rows].mean()) / hours,
            "forecast_mae_kw": float(sites.absolute_error_kw[rows].mean()) / hours,
            "peak_shaved_kw": float(sites.shaved_kw()[rows].sum()),
        } | {f"{flag}_share": count / flagged for flag, count in self.flagged_hours.items()}

    def _scheduled(self) -> list[tuple[ReserveBehaviour, Ints]]:
        return [(each, rows) for each, rows in self.fleet.groups.by_behaviour if isinstance(each, ReserveBehaviour)]

    def _scheduled_rows(self) -> Ints:
        return np.sort(np.concatenate([np.zeros(0, np.int64), *(rows for _, rows in self._scheduled())]))

    def _take_call(self, call: Call) -> None:
        """A battery may not undo a call by restoring its content. Only the plan that stood may go on, for an hour."""
        fleet, now, seller, sign = self.fleet, self.model.now, call.sender, float(np.sign(call.change_kw.sum()))
        self._called_kw[seller], first = float(call.change_kw.sum()), self._under_way.get(seller)
        if not first or first.sign != sign:
            first = self._under_way[seller] = _Call(sign, now, fleet.planned_kw.copy())
        rows = self._duties.sellers(now).get(seller, fleet.rows[:0])
        is_new = now < first.first_step + self.model.calendar.steps_an_hour
        allowed_kw = is_new * np.minimum(sign * first.first_plans_kw[rows], 0.0)
        fleet.power_kw[rows] = sign * np.maximum(sign * fleet.power_kw[rows], allowed_kw)

    def _needs(self, seller: str) -> Floats:
        """What a kW of each product needs. Under a call, mFRR spends what it kept, and needs a step's energy."""
        needs = self.rules.needs.copy()
        if call := self._under_way.get(seller):
            lasting = (LASTING_UP, MFRR_UP) if call.sign < 0 else (LASTING_DOWN, MFRR_DOWN)
            needs[lasting] = min(needs[lasting], self.model.step_h)
        return needs

    def schedule(self, day: MarketDay) -> None:
        fleet, homes, gate = self.fleet, self.fleet.households, gate_under_way(self.model.clock)
        calls, self._tenders = list(self._tenders.values()), {}
        if not (calls or gate == EVENING) or not len(scheduled := self._scheduled_rows()):
            return
        self.sites.forecast(day)
        aggregator = homes.next_aggregator[fleet.household[scheduled]]
        members = [scheduled[aggregator == homes.aggregators.index(call.sender)] for call in calls]
        members = [
            rows[self._duties.is_free_for(call.sender, day)[rows]] for call, rows in zip(calls, members, strict=True)
        ]
        wanted, worth = np.zeros(self.held_kw.shape, bool), np.zeros((*self.held_kw.shape, day.length_h))
        for call, rows in zip(calls, members, strict=True):
            wanted[np.ix_(call.products, rows)] = True
            worth[:, rows] = np.asarray(call.price_eur_per_mw)[:, None]
        called = sorted({product for call in calls for product in call.products})
        self.wanted[called] = wanted[called]
        bids_kw = self._bids_kw(day, Demand(wanted, worth), gate == EVENING)
        for call, rows in zip(calls, members, strict=True):
            if len(rows):
                cost, self.pooled[rows] = float(fleet.cycle_cost_eur_per_mwh(rows).mean()), call.is_pooled
                self.model.post.send(CapacityBid(fleet.name, call.sender, day, bids_kw[:, rows], nothing(), rows, cost))

    def _bids_kw(self, day: MarketDay, demand: Demand, is_last_gate: bool) -> Floats:
        bids_kw = np.zeros_like(demand.worth_eur_per_mw)
        is_due = (self._scheduled_day < day.number) & (demand.wanted[FCR_N] | demand.wanted[FCR_D] | is_last_gate)
        self._scheduled_day[is_due] = day.number
        for behaviour, all_rows in self._scheduled():
            if not behaviour.bids_at_every_gate and demand.wanted[FCR_D_DOWN:, all_rows].any():
                self.model.note_once(f"Batteries with the behaviour {behaviour.name} sell only fcr_n and fcr_d.")
            if len(rows := all_rows if behaviour.bids_at_every_gate else all_rows[is_due[all_rows]]):
                own = Demand(demand.wanted[:, rows], demand.worth_eur_per_mw[:, rows])
                bids_kw[:, rows] = by_product(behaviour.schedule(self.fleet, rows, day, own))
        return np.where(demand.wanted[..., None] & (bids_kw >= _NEGLIGIBLE_KW), bids_kw, 0.0)

    def planned(self, step: int) -> None:
        """Keep as much of the duty as the real content allows, and let the others cover the rest."""
        fleet, self._last_held_kw = self.fleet, self.held_kw.copy()
        self.held_kw[:] = 0.0
        if sellers := self._duties.sellers(step):
            willing_kw, duty_kw = np.zeros_like(self.held_kw), self.duty_kw(step)
            for behaviour, rows in self._scheduled():
                willing_kw[:, rows] = by_product(behaviour.willing_kw(fleet, rows))
            for seller, rows in sellers.items():
                self._cover(seller, rows, duty_kw[:, rows], willing_kw[:, rows])
        an_hour_on = step + self.model.calendar.steps_an_hour
        if sellers or self._duties.sellers(an_hour_on):
            self._protect(np.maximum(self.duty_kw(step + 1), self.duty_kw(an_hour_on)))

    def _possible_kw(
        self, seller: str, rows: Ints, own_kw: Floats, wanted_kw: Floats, under_fuse_kw: Floats | float = np.inf
    ) -> tuple[Floats, Floats]:
        """As much of the wanted reserve as there is room for, in the order of the products, and their whole room.

        Where endurance is checked as delivery begins, what goes on needs none, unless the battery trades meanwhile.
        """
        state, needs = (self.numbers(rows), self.fleet.stored_kwh[rows], own_kw), self._needs(seller)
        room, is_resting = np.array(dp.rooms(*state)), np.abs(dp.traded_kw(*state)) < _NEGLIGIBLE_KW
        going_on_kw = np.minimum(wanted_kw, self._last_held_kw[:, rows]) * self.rules.checked_at_start[:, None]
        room[FULL_DOWN] = np.minimum(room[FULL_DOWN], under_fuse_kw)
        endless = room.copy()
        endless[[LASTING_UP, LASTING_DOWN]] = np.inf
        going_on_kw = fitted_kw(going_on_kw * is_resting, endless, needs)
        return going_on_kw + fitted_kw(wanted_kw - going_on_kw, room - needs @ going_on_kw, needs), room

    def _cover(self, seller: str, rows: Ints, duty_kw: Floats, willing_kw: Floats) -> None:
        """One product after the other, so that no spare kilowatt is offered twice."""
        fleet, needs = self.fleet, self._needs(seller)
        homes, outlook, wanted_kw = fleet.household[rows], fleet.households.outlook, np.minimum(duty_kw, willing_kw)
        own_kw, room = self._possible_kw(seller, rows, fleet.planned_kw[rows], wanted_kw, outlook.under_fuse_kw(homes))
        held_kw, need_kw, spare_kw = own_kw.copy(), duty_kw - own_kw, np.maximum(willing_kw - own_kw, 0.0)
        for product in np.flatnonzero(self.wanted[:, rows].any(axis=1) | duty_kw.any(axis=1)).tolist():
            offer_kw = fitted_kw(spare_kw[product, None], room - needs @ held_kw, needs[:, product, None])[0]
            lacking_kw, offered_kw = need_kw[product].sum(), offer_kw.sum()
            if lacking_kw and offered_kw:
                held_kw[product] += (cover_kw := pro_rata_cover_kw(need_kw[product], offer_kw) * self.pooled[rows])
                offered_kw -= cover_kw.sum()
            self.model.hourly.add(f"{PRODUCTS[product]}_need_kw", lacking_kw)
            self.model.hourly.add(f"{PRODUCTS[product]}_spare_kw", offered_kw)
        self.held_kw[:, rows], outlook.reserved_kw[homes] = held_kw, needs[FULL_DOWN] @ held_kw
        self.model.post.send(Availability(fleet.name, seller, held_kw))

    def _protect(self, next_duty_kw: Floats) -> None:
        """Fence off this step's reserve, and the content with which a resting battery can hold the next hour's."""
        fleet, numbers, later = self.fleet, self.numbers(self.fleet.rows), self.rules.needs @ next_duty_kw
        least, most = dp.own_power_range_kw(numbers, fleet.stored_kwh, self.rules.needs @ self.held_kw)
        floor_kwh = numbers[dp.EMPTY_KWH] + later[LASTING_UP] / fleet.efficiency
        ceiling_kwh = numbers[dp.FULL_KWH] - later[LASTING_DOWN] * fleet.efficiency
        low, high = (
            power_for_change_kw(kwh - fleet.stored_kwh, fleet.efficiency, self.model.step_h)
            for kwh in (floor_kwh, ceiling_kwh)
        )
        fleet.uncommitted_kw = np.maximum(least, low), np.minimum(most, high)

    def acting(self, step: int) -> None:
        """Respond. What counts as delivered is checked anew, against the power that the signals have left."""
        fleet, step_h = self.fleet, self.model.step_h
        if self._enlisted:
            self._baseline.plan()
        self._under_way = {seller: self._under_way[seller] for seller in self._called_kw}
        called_kw, self._called_kw = self._called_kw, {}
        for seller, rows in self._duties.sellers(step).items():
            held_kw, _ = self._possible_kw(seller, rows, fleet.power_kw[rows], self.held_kw[:, rows])
            shares = ActivationShares.of(
                self.model.data, step, self.rules.fcr_d_endurance_h, step_h, held_kw[FCR_D_DOWN].any()
            )
            response = Response.within_content(fleet, rows, held_kw, shares, called_kw.get(seller, 0.0))
            self.held_kw[:, rows], fleet.both_ways_kw[rows] = response.held_kw, response.both_ways_kw
            fleet.reserve_kw[rows] = (response.down_kw - response.up_kw).sum(axis=0)
            energies_kwh = response.up_kw * step_h, response.down_kw * step_h
            self.model.post.send(Delivery(fleet.name, seller, response.held_kw, *energies_kwh, fleet.household[rows]))

    def acted(self, step: int) -> None:
        """Reserve energy reaches the meter after the fleet's own reading, so it never passes for a signal obeyed."""
        fleet = self.fleet
        if fleet.reserve_kw.any():
            fleet.power_kw = fleet.power_kw + fleet.reserve_kw
            fleet.energy_kwh += fleet.reserve_kw * self.model.step_h
            fleet.households.meter(fleet.load_column, fleet.household, fleet.reserve_kw * self.model.step_h)
        self.sites.read_meters(step)
        if self._enlisted:
            self._baseline.report(step, self._enlisted)


def controller_of(fleet: Batteries) -> Controller:
    """The fleet's controller. Once it has been made, all its batteries learn their sites."""
    if fleet.controller is None:
        fleet.controller = Controller(fleet)
    controller: Controller = fleet.controller
    return controller
