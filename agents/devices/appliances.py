"""Washing machines, dryers and dishwashers: when they are used, and their runs, each whole and within a window."""

from abc import abstractmethod
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from agents.behaviour import Behaviour
from agents.bounds import Runs
from agents.devices.device import Device, DeviceFleet, DeviceSettings
from agents.devices.planners import PriceTaker
from agents.fleet import Cohort, Column
from agents.households.homes import Households
from agents.planning.tiers import Prices, cost_of_runs
from environment.clock import MarketDay
from environment.compiled import also_compiled, compiled_method, compiled_pass
from environment.messages import Flexibility, both_ways
from environment.schema.distributions import Varying, VaryingSettings, varying
from environment.schema.settings import key
from environment.units import ONE_H, Bools, Floats, Hours, Ints

Profile = Annotated[tuple[Annotated[float, Field(gt=0, le=100)], ...], Field(min_length=1, max_length=12)]
_BISECTIONS = 40
_IDLE = -1
_NEVER = np.iinfo(np.int64).max
_HABIT_DAYS = 28
"""Days of use drawn before the run, so that the owners do not all start in step."""


class MachineSettings(VaryingSettings):
    share: float = key(1.0, "Share of the households with appliances that have this one.", "share", ge=0, le=1)
    emptied: Literal["when_done", "at_window_end"] = key(
        "when_done", "When its owner comes back. At the window's end, shifting a run moves no later one."
    )


class WashingMachineSettings(MachineSettings):
    runs_per_week: Varying = varying(5.0, "Mean number of runs; at most one a day.", "1/week", 0, 7)
    profile_kwh: Profile = key((0.5, 0.37), "Energy in each hour of a run.", "kWh")
    window_h: Varying = varying(6.0, "A run ends within this time of being loaded.", "h", 1, 24)
    loading_hour: Varying = varying(
        {"uniform": [6.0, 24.0]}, "When it is loaded, drawn for each day.", "local hour", 0, 24
    )
    most_days_in_a_row: int | None = key(None, "Longest spell of daily use. No limit if left out.", "days", ge=1)
    most_idle_days: int | None = key(None, "Longest spell without use. No limit if left out.", "days", ge=1)


class DryerSettings(MachineSettings):
    runs_per_week: Varying = varying(3.0, "Mean number of runs; each follows a wash.", "1/week", 0, 7)
    profile_kwh: Profile = key((2.5,), "Energy in each hour of a run.", "kWh")
    window_h: Varying = varying(3.0, "A run ends within this time of being loaded.", "h", 1, 24)
    loading_delay_h: Varying = varying(
        0.0, "Whole hours from emptying the washing machine to loading, drawn for each wash.", "h", 0, 12
    )
    first_loading_hour: int = key(
        0, "It is not loaded from midnight to this hour; a night's wash waits.", "local hour", ge=0, le=23
    )


class DishwasherSettings(WashingMachineSettings):
    runs_per_week: Varying = varying(3.0, "Mean number of runs; at most one a day.", "1/week", 0, 7)
    profile_kwh: Profile = key((1.98,), "Energy in each hour of a run.", "kWh")


def _share_of_days(chance: Floats, most_in_a_row: Floats, most_idle: Floats) -> Floats:
    """Spells of use and of rest alternate, and the length of each is geometric, cut off at its limit."""
    busy_days = (1 - chance**most_in_a_row) / (1 - chance)
    idle_days = (1 - (1 - chance) ** most_idle) / chance
    return np.asarray(busy_days / (busy_days + idle_days))


class UseDays:
    """Decides day by day who uses a machine: by chance, unless a spell has reached its limit, which may be infinite."""

    def __init__(self, share_of_days: Floats, most_in_a_row: Floats, most_idle: Floats) -> None:
        self._most_in_a_row = most_in_a_row
        self._most_idle = np.where(share_of_days > 0, most_idle, np.inf)
        least, most = 1 / (1 + self._most_idle), 1 - 1 / (1 + most_in_a_row)
        self.attainable: Bools = (least - 1e-9 <= share_of_days) & (share_of_days <= most + 1e-9)
        self._chance = share_of_days.copy()
        limited = (np.minimum(most_in_a_row, most_idle) < np.inf) & (share_of_days > 0)
        chance = np.full(limited.sum(), 0.5)
        for halving in range(2, _BISECTIONS):
            too_often = _share_of_days(chance, most_in_a_row[limited], most_idle[limited]) > share_of_days[limited]
            chance += np.where(too_often, -1, 1) * 0.5**halving
        self._chance[limited] = chance
        self._spell_days = np.zeros(len(share_of_days), np.int64)
        """Positive in a spell of use, negative in one of rest."""

    def next_day(self, luck: Floats) -> Bools:
        spell = self._spell_days
        used = ((luck < self._chance) | (-spell >= self._most_idle)) & (spell < self._most_in_a_row)
        self._spell_days = np.where(used, np.maximum(spell, 0) + 1, np.minimum(spell, 0) - 1)
        return used


class Appliance(Device):
    """A behaviour starts a waiting run by asking for at least half of `start_kw`."""

    fleet: "Appliances"
    runs_per_week = Column[float]()
    """The mean number of times a week that it is loaded."""
    start_kw = Column[float]()
    """The power at which a run begins."""
    slack_h = Column[float]()
    """How many more hours a waiting run can be put off; -1 if none waits."""
    runs = Column[int]()
    """Runs finished so far."""


class WashingMachine(Appliance):
    """An appliance that is loaded on a drawn share of the days, and whose runs may load the dryer."""


class Dryer(Appliance):
    """An appliance that is loaded after a share of the washing machine's runs."""


class Dishwasher(Appliance):
    """An appliance that is loaded on a drawn share of the days."""


class ApplianceSettings(DeviceSettings):
    """A washing machine, a dryer and a dishwasher. Set one's `share` to 0 to do without it."""

    table = "appliances"
    agent_class = Appliance
    agents_a_household = 3

    washing_machine: WashingMachineSettings = key(WashingMachineSettings(), "")
    dryer: DryerSettings = key(DryerSettings(), "")
    dishwasher: DishwasherSettings = key(DishwasherSettings(), "")

    @classmethod
    def build(cls, households: Households, cohorts: list[Cohort]) -> list[DeviceFleet]:
        washers = WashingMachines(households, "washing_machine", cohorts)
        return [washers, Dryers(households, "dryer", cohorts, washers), Dishwashers(households, "dishwasher", cohorts)]


@also_compiled
def _cheapest(costs: Floats, least_saving: float = 0.0) -> int:
    """The first step that costs no more than this over the cheapest. Rounding errors must not break a tie."""
    enough, step = costs.min() + least_saving + 1e-6, 0
    while costs[step] > enough:
        step += 1
    return step


@compiled_pass
def _nearer_kw(wanted_kw: Floats, least_kw: Floats, most_kw: Floats) -> Floats:
    return np.where(wanted_kw >= most_kw / 2, most_kw, least_kw)


class Appliances(DeviceFleet):
    load_column = "appliance_kwh"
    rating_columns = ("profile_kw", "runs_per_week")
    is_divisible = False

    def __init__(self, households: Households, name: str, cohorts: list[Cohort]) -> None:
        super().__init__(households, name, cohorts)
        self.runs_per_week = self.draw("runs_per_week")
        self.runs_per_week *= self._owned()
        profiles = [getattr(cohort.settings, name).profile_kwh for cohort in cohorts]
        self.length_h: Ints = self.by_cohort([len(profile) for profile in profiles])
        longest = max(map(len, profiles))
        by_hour_kw = self.by_cohort([[*p, *[0.0] * (longest - len(p))] for p in profiles]) / ONE_H
        self.profile_kw: Floats = np.pad(self.model.calendar.by_step(by_hour_kw), ((0, 0), (0, 1)))
        """Rows by the steps of a run, with zeros after its end."""
        self.start_kw, self.run_kwh = self.profile_kw[:, 0], self.profile_kw.sum(axis=1) * self.step_h
        self.window_h: Ints = np.floor(self.draw("window_h") + 0.5).astype(np.int64)
        self.require(self.window_h >= self.length_h, "window_h is shorter than a run. Lengthen it.")
        self.longest_window_h = max(int(self.window_h.max()), 2)
        hours = type(self.model.step_h)
        self.slack_h: Hours = np.full(self.size, _IDLE, hours)
        self.running_h: Hours = np.zeros(self.size, hours)
        """Hours of the present run that have passed."""
        self.queued, self.runs = np.zeros(self.size, np.int64), np.zeros(self.size, np.int64)
        self.emptied: Bools = np.zeros(self.size, bool)
        """Who was emptied at the end of the last step."""
        self._emptied_late: Bools = self.setting("emptied") == "at_window_end"
        self._occupied_h: Hours = np.zeros(self.size, hours)

    def setting(self, name: str) -> Any:
        """A column of a key that is the same throughout a group."""
        return self.by_cohort([getattr(self.table_of(cohort), name) for cohort in self.cohorts])

    def _owned(self) -> Bools:
        """Exactly the share of each group. All machines go by one ranking, so the owners of dryers also wash."""
        order = np.lexsort((self.draws.uniform("has machine"), self.cohort))
        place = np.argsort(order) - np.searchsorted(self.cohort, self.cohort)
        return np.asarray(place + 0.5 <= self.setting("share") * np.bincount(self.cohort)[self.cohort] + 1e-9)

    def table_of(self, cohort: Cohort) -> VaryingSettings:
        settings: VaryingSettings = getattr(cohort.settings, self.name)
        return settings

    @abstractmethod
    def loaded(self, step: int) -> Bools:
        """Who is loaded at the start of this step."""

    @abstractmethod
    def typical_starts(self, day: MarketDay) -> Ints:
        """The local hours, or -1, of an invented day of starting at once, with other luck than the real one."""

    def prepare(self, step: int) -> None:
        if len(begun := self._take_in(self.loaded(step)).nonzero()[0]):
            self.tell_of_arrival(begun)

    @compiled_method
    def _take_in(self, loaded: Bools) -> Bools:
        """Returns who was free, and now has a run waiting."""
        begins = np.empty(self.size, np.bool_)
        for row in range(self.size):
            begins[row] = self.queued[row] + loaded[row] > 0 and self._occupied_h[row] == 0
            self.queued[row] += int(loaded[row]) - int(begins[row])
            if begins[row]:
                self._occupied_h[row], self.slack_h[row] = self.window_h[row], self.window_h[row] - self.length_h[row]
        return begins

    @compiled_method
    def limits_kw(self) -> tuple[Floats, Floats]:
        least_kw, most_kw = np.zeros(self.size), np.zeros(self.size)
        for row in range(self.size):
            if self.running_h[row] > 0 or self.slack_h[row] >= 0:
                most_kw[row] = self.profile_kw[row, int(self.running_h[row] / self.step_h)]
                least_kw[row] = most_kw[row] * (self.slack_h[row] <= 0)
        return least_kw, most_kw

    def feasible_kw(self, wanted_kw: Floats) -> Floats:
        return _nearer_kw(wanted_kw, *self.limits_kw())

    def follow(self, rows: Ints, asked_kw: Floats) -> Floats:
        return _nearer_kw(asked_kw, *self.tolerated_kw(rows))

    def waiting_runs(self, rows: Ints) -> Runs:
        """The runs that wait in these rows, in what is left of their windows."""
        return Runs(self.slack_h[rows] + self.length_h[rows], self.profile_kw[rows], self.model.step_h)

    def start_costs(self, rows: Ints, prices: Prices) -> Floats:
        """What each row's waiting run adds to the bill if it starts in each step; infinite where that is too late."""
        return cost_of_runs(prices, self.profile_kw.take(rows, 0), self.slack_h[rows] / self.step_h, self.step_h)

    @compiled_method
    def offers(
        self, rows: Ints, waiting: Ints, start_costs: Floats, cheapest_later: bool, steps: int
    ) -> tuple[Floats, Floats, Floats]:
        """A run that can wait either starts now, or later: in the cheapest step, or else in the next."""
        power_kw, cost, rebound = np.zeros((2, len(rows))), np.zeros((2, len(rows))), np.zeros((2, len(rows), steps))
        for place, row in enumerate(rows):
            if self.slack_h[row] > 0:
                costs, way = start_costs[np.searchsorted(waiting, row)], int(self.planned_kw[row] == 0)
                later, start_kw = 1 + (_cheapest(costs[1:]) if cheapest_later else 0), self.profile_kw[row, 0]
                power_kw[way, place] = start_kw
                cost[way, place] = max((2 * way - 1) * (costs[0] - costs[later]), 0.0) / start_kw / self.step_h
                for lead, run_kw in enumerate(self.profile_kw[row, :steps]):
                    rebound[way, place, lead] -= run_kw / start_kw * (lead > 0)
                    if later + lead < steps:
                        rebound[way, place, later + lead] += run_kw / start_kw
        return power_kw, cost, rebound

    def with_export_losses(self, rows: Ints, up: Flexibility, down: Flexibility) -> tuple[Flexibility, Flexibility]:
        """The costs of starts already tell import from export."""
        return up, down

    def plain_ahead_kw(self, rows: Ints) -> Floats:
        return self.runs_ahead_kw(rows, np.zeros(self.size, np.int64), self.model.calendar.horizon)

    @compiled_method
    def runs_ahead_kw(self, rows: Ints, start: Ints, steps: int) -> Floats:
        """Rows by steps: what is left of the runs that are on, and those that `start` so many steps later."""
        power_kw = np.zeros((len(rows), steps))
        for place, row in enumerate(rows):
            if start[row] > 0 or self.planned_kw[row] > 0:
                first = start[row] or -int(self.running_h[row] / self.step_h)
                for lead in range(max(first, 0), min(first + self.profile_kw.shape[1], steps)):
                    power_kw[place, lead] = self.profile_kw[row, lead - first]
        return power_kw

    def plain_flexibility(self, rows: Ints) -> tuple[Flexibility, Flexibility]:
        waiting = rows[self.slack_h[rows] > 0]
        prices = self.households.outlook.prices(self.name, self.household[waiting], self.longest_window_h)
        costs = self.start_costs(waiting, prices)
        return both_ways(*self.offers(rows, waiting, costs, False, self.model.calendar.horizon))

    @compiled_method
    def advance(self, power_kw: Floats, step: int) -> None:
        for row in range(self.size):
            is_on = power_kw[row] > 0
            self.slack_h[row] = _IDLE if is_on or self.slack_h[row] <= 0 else self.slack_h[row] - self.step_h
            self.running_h[row] += is_on * self.step_h
            finished = self.running_h[row] == self.length_h[row]
            if finished:
                self.running_h[row], self.runs[row] = 0, self.runs[row] + 1
            self.emptied[row] = self._occupied_h[row] == self.step_h if self._emptied_late[row] else finished
            self._occupied_h[row] = 0 if self.emptied[row] else max(self._occupied_h[row] - self.step_h, 0)

    def rating_kw(self) -> tuple[Floats, Floats]:
        return self.profile_kw.max(axis=1), np.zeros(self.size)

    def typical_kw(self, rows: Ints, day: MarketDay) -> Floats:
        calendar = self.model.calendar
        start = self.typical_starts(day)[rows] * calendar.steps_an_hour
        steps = (start[start >= 0, None] + np.arange(self.profile_kw.shape[1])) % calendar.steps_a_day
        by_step = np.bincount(steps.ravel(), self.profile_kw[rows[start >= 0]].ravel(), calendar.steps_a_day)
        return np.asarray(by_step[calendar.local_step[day.steps]], np.float64)

    def runs_to_start(self) -> Ints:
        return self.queued + (self.slack_h >= 0)

    def outcomes(self) -> dict[str, Floats]:
        whole = self.runs_to_start() * self.profile_kw.sum(axis=1)
        into_run_h = np.arange(self.profile_kw.shape[1]) * self.model.step_h
        ahead = (into_run_h >= self.running_h[:, None]) & (self.running_h[:, None] > 0)
        return {"appliance_pending_kwh": (whole + (self.profile_kw * ahead).sum(axis=1)) * self.model.step_h}


class DailyAppliances(Appliances):
    """Loaded at most once a day, at an hour drawn for that day."""

    def __init__(self, households: Households, name: str, cohorts: list[Cohort]) -> None:
        super().__init__(households, name, cohorts)
        limits = (self.setting(name).astype(np.float64) for name in ("most_days_in_a_row", "most_idle_days"))
        self._use = UseDays(self.runs_per_week / 7, *(np.nan_to_num(days, nan=np.inf) for days in limits))
        self.require(self._use.attainable, "runs_per_week cannot be met within the limits on days. Loosen those.")
        first = int(self.model.calendar.lived_day[0])
        for day in range(first - _HABIT_DAYS, first):
            self._use.next_day(self.draws.uniform(f"{name} used", day))
        self._day = -1

    def _loading_hours(self, day: int, stream: str = "") -> Ints:
        hours = self.quantile("loading_hour", self.draws.uniform(f"{stream}{self.name} hour", day))
        return np.minimum(hours.astype(np.int64), 23)

    def loaded(self, step: int) -> Bools:
        calendar = self.model.calendar
        if (day := int(calendar.lived_day[step])) != self._day:
            used = self._use.next_day(self.draws.uniform(f"{self.name} used", day))
            self._day, self._due = day, np.where(used, self._loading_hours(day), _NEVER)
        due: Bools = self._due <= calendar.local_hour[step]
        self._due[due] = _NEVER
        return due

    def typical_starts(self, day: MarketDay) -> Ints:
        used = self.draws.uniform(f"profile {self.name} used", day.number) < self.runs_per_week / 7
        return np.where(used, self._loading_hours(day.number, "profile "), -1)


class WashingMachines(DailyAppliances):
    agent_class = WashingMachine


class Dishwashers(DailyAppliances):
    agent_class = Dishwasher


class Dryers(Appliances):
    agent_class = Dryer

    def __init__(self, households: Households, name: str, cohorts: list[Cohort], washers: WashingMachines) -> None:
        super().__init__(households, name, cohorts)
        self._washers = washers
        self._first_hour: Ints = self.setting("first_loading_hour")
        self._due: Ints = np.full(self.size, _NEVER)
        """When each is next loaded, in hours since 1970 by the wall clock."""

    def _follows(self, wash: int | Ints, stream: str = "", rows: Ints | slice = slice(None)) -> Bools:
        luck = self.draws[rows].uniform(f"{stream}dryer used", wash)
        return luck * self._washers.runs_per_week[rows] < self.runs_per_week[rows]

    def loaded(self, step: int) -> Bools:
        calendar, washes, rows = self.model.calendar, self._washers.runs, self._washers.emptied.nonzero()[0]
        midnight, local_hour = calendar.lived_day.item(step) * 24, calendar.local_hour.item(step)
        due: Bools = self._due <= midnight + local_hour
        self._due[due] = _NEVER
        # Counting washes, not hours, gives a shifted wash the same luck as in the baseline.
        if len(rows) and len(wet := rows[self._follows(washes[rows], rows=rows)]):
            delay_h = self.quantile("loading_delay_h", self.draws.uniform("dryer delay", washes))[wet].astype(np.int64)
            at = np.maximum(local_hour, self._first_hour[wet]) + delay_h
            at = np.where(self._first_hour[wet] > 0, np.minimum(at, 23), at)
            self.queued[wet] += due[wet] | (self._due[wet] != _NEVER)  # an earlier wash still waits: it goes in now
            self._due[wet], due[wet] = np.where(at > local_hour, midnight + at, _NEVER), at <= local_hour
        return due

    def runs_to_start(self) -> Ints:
        return np.asarray(super().runs_to_start() + (self._due != _NEVER))

    def typical_starts(self, day: MarketDay) -> Ints:
        wash = self._washers.typical_starts(day)
        return np.where((wash >= 0) & self._follows(day.number, "profile "), (wash + self._washers.length_h) % 24, -1)


class StartAtOnce(Behaviour, name="passive", device=Appliance):
    def decide(self, fleet: Appliances, rows: Ints) -> Floats:
        return np.asarray(fleet.start_kw[rows])


class CheapestStart(PriceTaker, name="price_responsive", device=Appliance):
    """Starts when no later start in the window saves enough. Choosing anew takes less than keeping the choice would."""

    def decide(self, fleet: Appliances, rows: Ints) -> Floats:
        self._waiting = waiting = rows[fleet.slack_h[rows] > 0]
        self._costs = fleet.start_costs(waiting, self.prices(fleet, waiting, fleet.longest_window_h))
        self._start = np.zeros(fleet.size, np.int64)
        worth = fleet.min_saving_eur_per_mwh(waiting) * fleet.run_kwh[waiting]
        return np.asarray(self._choose(fleet.start_kw, worth)[rows])

    @compiled_method
    def _choose(self, start_kw: Floats, least_saving: Floats) -> Floats:
        for place, row in enumerate(self._waiting):
            self._start[row] = _cheapest(self._costs[place], least_saving[place])
        return np.asarray(start_kw * (self._start == 0))

    def ahead_kw(self, fleet: Appliances, rows: Ints) -> Floats:
        return fleet.runs_ahead_kw(rows, self._start, fleet.model.calendar.horizon)

    def flexibility(self, fleet: Appliances, rows: Ints) -> tuple[Flexibility, Flexibility]:
        return both_ways(*fleet.offers(rows, self._waiting, self._costs, True, fleet.model.calendar.horizon))
