"""The behaviour `scheduled`: fix each job's hours once, tell the aggregator, and move them only if paid."""

from typing import Any, ClassVar

import numpy as np

from agents.behaviour import Behaviour
from agents.bounds import Charges, Jobs, compensation_factor
from agents.devices.appliances import Appliance, Appliances
from agents.devices.device import DeviceFleet, FleetPart
from agents.devices.ev.vehicle import ElectricVehicle, ElectricVehicles
from agents.devices.heating.heater import Heater, HeatingFleet
from environment.messages import BaselineReading, ControlSignal, Flexibility, Offer
from environment.units import HORIZON_H, ONE_H, Bools, Floats, Ints

_ROUNDING_EUR = 1e-12


class Timetable(FleetPart):
    """A fleet's schedules, and its owners' side of the bargaining. Hour `h` is in column `h % HORIZON_H`."""

    def __init__(self, fleet: DeviceFleet, address: str, possible_shifts: Floats) -> None:
        self.fleet = fleet
        self.address = address
        self.possible_shifts = possible_shifts
        self.shifts = np.zeros(fleet.size)
        self.original_kw, self.agreed_kw = np.zeros((2, fleet.size, HORIZON_H))
        self.open_until: Ints = np.zeros(fleet.size, np.int64)
        """The hour at which each one's newest window closes."""
        self._shifted_until: Ints = np.zeros(fleet.size, np.int64)
        self._shifted_by: Ints = np.zeros(fleet.size, np.int64)
        fleet.model.post.listen(address, ControlSignal, self._answer)
        fleet.fleet_parts.append(self)

    def enter(self, rows: Ints, jobs: Jobs, aggregator: str | None) -> None:
        """Schedule new jobs at the least cost, and give notice of them if there is an aggregator to tell."""
        homes = self.fleet.household[rows]
        price = self.fleet.households.import_price_eur_per_mwh(homes, int(jobs.window_h.max()))
        schedule_kw = jobs.cheapest_kw(price)
        cells = self._cells(rows, schedule_kw)
        self.original_kw[cells] += schedule_kw
        self.agreed_kw[cells] += schedule_kw
        self.open_until[rows] = self.fleet.model.now + jobs.window_h
        if aggregator:
            factor = compensation_factor(self.shifts[rows] + 1, self.possible_shifts[rows])
            terms: Any = {"bounds": jobs, "price_eur_per_mwh": price, "compensation_factor": factor}
            self._notice = Offer(self.address, aggregator, rows, homes, schedule_kw, baseline_kw=schedule_kw, **terms)
            self.fleet.model.post.send(self._notice)

    def _cells(self, rows: Ints, schedule_kw: Floats) -> tuple[Ints, Ints]:
        return rows[:, None], (self.fleet.model.now + np.arange(schedule_kw.shape[1])) % HORIZON_H

    def _answer(self, signal: ControlSignal) -> None:
        """Accept what does the job and pays for the dearer energy and the discomfort, and offer that as their plans."""
        notice, households = self._notice, self.fleet.households
        schedule_kw, paid_eur = notice.planned_kw.copy(), np.full(len(notice.rows), -np.inf)
        places = notice.rows.searchsorted(signal.rows)
        schedule_kw[places], paid_eur[places] = signal.power_kw, signal.compensation_eur
        accepted = paid_eur >= notice.extra_cost_eur(schedule_kw) * notice.compensation_factor - _ROUNDING_EUR
        accepted &= notice.bounds.done_by(schedule_kw) & ~households.overrides(notice.households)
        rows, change_kw = notice.rows[accepted], (schedule_kw - notice.planned_kw)[accepted]
        self.agreed_kw[self._cells(rows, change_kw)] += change_kw
        self.shifts[rows] += 1
        self._shifted_until[rows] = self.open_until[rows]
        self._shifted_by[rows] = households.aggregators.index(signal.sender)
        self.fleet.model.post.send(
            Offer(self.address, signal.sender, rows, notice.households[accepted], schedule_kw[accepted])
        )

    def acted(self, hour: int) -> None:
        fleet, column = self.fleet, hour % HORIZON_H
        if (shifted := self._shifted_until > hour).any():
            change_kwh = (fleet.power_kw - self.original_kw[:, column]) * ONE_H
            shifted &= np.abs(change_kwh) > 1e-9
            for index, aggregator in enumerate(fleet.households.aggregators):
                if len(rows := np.flatnonzero(shifted & (self._shifted_by == index))):
                    reading = BaselineReading(self.address, aggregator, fleet.household[rows], change_kwh[rows])
                    fleet.model.post.send(reading)
        self.original_kw[:, column] = self.agreed_kw[:, column] = 0.0


class JobScheduler(Behaviour):
    """A subclass says when its devices get a job, and what the job is."""

    hourly_only = True

    def __init__(self) -> None:
        self.timetables: dict[str, Timetable] = {}

    def have_new_job(self, fleet: Any, rows: Ints) -> Bools:
        raise NotImplementedError

    def jobs(self, fleet: Any, rows: Ints) -> Jobs:
        raise NotImplementedError

    def possible_shifts(self, fleet: Any) -> Floats:
        """How many jobs each device can be expected to have in the whole run."""
        raise NotImplementedError

    def decide(self, fleet: Any, rows: Ints) -> Floats:
        if fleet.name not in self.timetables:
            address = f"{fleet.name}.timetable{fleet.behaviours.index(self)}"
            self.timetables[fleet.name] = Timetable(fleet, address, self.possible_shifts(fleet))
        timetable, households = self.timetables[fleet.name], fleet.households
        if len(new := rows[self.have_new_job(fleet, rows)]):
            enrolled_with = households.aggregator[fleet.household[new]]
            for place in np.unique(enrolled_with):
                own = new[enrolled_with == place]
                timetable.enter(own, self.jobs(fleet, own), [*households.aggregators, None][place])
        return np.asarray(timetable.agreed_kw[rows, fleet.model.now % HORIZON_H])

    def flexibility(self, fleet: Any, rows: Ints) -> tuple[Flexibility, Flexibility]:
        """None by the hour: its room was offered with its notice."""
        none = Flexibility.none(len(rows), HORIZON_H)
        return none, none


class ScheduledRun(JobScheduler, name="scheduled", device=Appliance):
    def have_new_job(self, fleet: Appliances, rows: Ints) -> Bools:
        return np.asarray((fleet.slack_h == fleet.window_h - fleet.length_h)[rows])

    def jobs(self, fleet: Appliances, rows: Ints) -> Jobs:
        return fleet.waiting_runs(rows)

    def possible_shifts(self, fleet: Appliances) -> Floats:
        return fleet.runs_per_week * len(fleet.model.calendar.days) / 7


class ScheduledCharging(JobScheduler, name="scheduled", device=ElectricVehicle):
    """A stay that is longer than the planning horizon makes several jobs."""

    def have_new_job(self, fleet: ElectricVehicles, rows: Ints) -> Bools:
        free = self.timetables[fleet.name].open_until <= fleet.model.now
        return np.asarray((free & (fleet.hours_to_departure > 0) & (fleet.need_kwh > 0))[rows])

    def jobs(self, fleet: ElectricVehicles, rows: Ints) -> Jobs:
        window_h, max_kw = np.minimum(fleet.hours_to_departure[rows], HORIZON_H), fleet.charger_kw[rows]
        return Charges(window_h, np.minimum(fleet.need_kwh[rows], max_kw * window_h * ONE_H), max_kw)

    def possible_shifts(self, fleet: ElectricVehicles) -> Floats:
        return np.full(fleet.size, float(len(fleet.model.calendar.days)))

    def decide(self, fleet: ElectricVehicles, rows: Ints) -> Floats:
        # A car that left and came back within a window has more need than was scheduled.
        return np.maximum(super().decide(fleet, rows), fleet.tolerated_kw(rows)[0])


class HeatingInBlocks(JobScheduler, name="scheduled", device=Heater):
    """Buys the heat of each three-hour block in its cheapest hour, or in as few as the compressor allows.

    The heat is what holds the set-point by the weather forecast. It does not depend on the room's temperature,
    so a shift changes no later block.
    """

    block_h: ClassVar[int] = 3
    months: ClassVar[tuple[int, ...]] = tuple(range(1, 13))

    def have_new_job(self, fleet: HeatingFleet, rows: Ints) -> Bools:
        in_season = fleet.model.calendar.month[fleet.model.now] in self.months
        return np.asarray(in_season & (self.timetables[fleet.name].open_until[rows] <= fleet.model.now))

    def jobs(self, fleet: HeatingFleet, rows: Ints) -> Jobs:
        hour = fleet.model.now
        # Blocks follow the wall clock, so a clock change makes one an hour shorter or longer.
        blocks = fleet.model.calendar.local_hour[hour : hour + self.block_h + 1] // self.block_h
        hours = int((blocks == blocks[0]).sum())
        cop, compressor_kw = fleet.performance(rows, fleet.model.weather.temperature_c(hour, hours))
        steady_kw = fleet.steady_kw(rows, hour, hours).mean(axis=1)
        efficient_kw = np.where(cop > 1, compressor_kw / cop, compressor_kw + fleet.backup_kw[rows, None]).min(axis=1)
        return Charges(np.full(len(rows), hours), steady_kw * hours * ONE_H, np.maximum(efficient_kw, steady_kw))

    def possible_shifts(self, fleet: HeatingFleet) -> Floats:
        calendar = fleet.model.calendar
        return np.full(fleet.size, np.isin(calendar.month[: calendar.hours], self.months).sum() / self.block_h)


class WinterHeatingInBlocks(HeatingInBlocks, name="scheduled_winter", device=Heater):
    """As `scheduled`, but switched off from May to September."""

    months = (10, 11, 12, 1, 2, 3, 4)
