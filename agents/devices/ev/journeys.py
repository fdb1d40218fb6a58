"""When cars come and go, and what they need: by measured habits, every day, or as recorded sessions did."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from environment.clock import Calendar, MarketDay
from environment.data.readers.sessions import Sessions, read_sessions
from environment.schema.errors import InputError, blaming
from environment.streams import Draws
from environment.units import Bools, Floats, Ints, ratio
from environment.wording import counted

_DAILY_LOG_SD = 0.7
"""How much a car's driving differs from day to day. It is assumed, as sessions show only sums over several days."""
_DAYS_A_YEAR = 365.2425
_MIDWINTER_DAY = 14
_SHORTEST_RECORD_DAYS = 28
_YEAR_DAYS = 364
"""Whole weeks, so that weekdays are kept."""
_DAYS_A_USER = 1_000_000
_SATURDAY = 2  # 1 January 1970 was a Thursday
_NOTABLE_SHARE = 0.05


def midwinter(day: int | Ints) -> Floats:
    """From 1 in the middle of January to -1 in July, for days since 1970."""
    return np.asarray(np.cos(2 * np.pi * (day - _MIDWINTER_DAY) / _DAYS_A_YEAR))


def weekday(day: Ints) -> Ints:
    """From 0 on Monday, for days since 1970."""
    return (day + 3) % 7


@dataclass(frozen=True)
class Habits:
    """The numbers of `habits.toml`. Each method draws one local day, counted from 1970, for cars of one fleet."""

    driving_kwh_per_day: list[float]
    """The mean and the standard deviation between cars."""
    plug_in_soc: list[float]
    """The ends of an even spread between cars."""
    winter_swing: float
    weekdays: list[float]
    regularity: float
    """The share of the variance in the time of coming home that lies between cars, not days."""
    arrivals: list[list[float]]
    """For a workday and a day off: the share that comes home at each hour."""
    stays_h: list[list[int]]
    """For each of those hours: equally likely lengths of a stay at the charger."""

    def usual_driving(self, day: int) -> float:
        """Over the year's mean."""
        return float(self.weekdays[weekday(np.array(day))] * (1 + self.winter_swing * midwinter(day)))

    def driving(self, draws: Draws, name: str, day: int) -> Floats:
        """Over each car's mean."""
        return self.usual_driving(day) * draws.factor(f"{name} driving", day, _DAILY_LOG_SD)

    def visit(self, draws: Draws, name: str, day: int, day_off: bool) -> tuple[Ints, Ints]:
        """The hour at which each comes home, and how many hours it stays if it plugs in."""
        own, today = draws.normal(f"{name} comes home"), draws.normal(f"{name} comes home today", day)
        rank = ndtr(np.sqrt(self.regularity) * own + np.sqrt(1 - self.regularity) * today)
        edges, stays_h = np.cumsum(self.arrivals[day_off]), np.array(self.stays_h)
        hour = np.searchsorted(edges, rank * edges[-1])
        return hour, stays_h[hour, (draws.uniform(f"{name} stay", day) * stays_h.shape[1]).astype(np.int64)]


def plugs_in(stored_kwh: Floats, wanted_kwh: Floats, next_trip_kwh: Floats) -> Bools:
    """A car that comes home plugs in if it holds less than its owner likes, or than the next day takes."""
    return np.asarray(stored_kwh < np.maximum(wanted_kwh, next_trip_kwh))


NORWEGIAN_FLATS = Habits(**tomllib.loads(Path(__file__).with_name("habits.toml").read_text(encoding="utf-8")))


class Stays(NamedTuple):
    """Visits to the charger. A car may make several in a day."""

    rows: Ints
    arrival: Ints
    departure: Ints
    need_kwh: Floats


class ReplayedTrips:
    """Each of one group's cars follows one user. Copies of a user live other weeks of that user's record."""

    def __init__(
        self, sessions: Sessions, rows: Ints, charger_kw: Floats, luck: np.random.Generator, steps_an_hour: int = 1
    ) -> None:
        self.rows = rows
        self._sessions = sessions
        self._parts = steps_an_hour
        self._arrival: Ints = np.floor(sessions.start_h * steps_an_hour + 0.5).astype(np.int64)
        day = self._arrival // (24 * steps_an_hour)
        self._keys: Ints = sessions.user * _DAYS_A_USER + day
        starts = np.searchsorted(sessions.user, np.arange(len(sessions.users) + 1))
        self._first_day, self._days = day[starts[:-1]], day[starts[1:] - 1] - day[starts[:-1]] + 1
        # A record begins and ends with a session, so a short one overstates how often its user charges.
        shortest_days = min(_SHORTEST_RECORD_DAYS, self._days.max() // 7 * 7)
        if not shortest_days:
            raise InputError("no user's sessions span a week. Give a longer record, or set `user_column`.")
        users = luck.permutation(np.flatnonzero(self._days >= shortest_days))
        self.user: Ints = users[np.arange(len(rows)) % len(users)]
        self._weeks_later: Ints = np.arange(len(rows)) // len(users)
        self._typical_kw = self._mean_days_kw(float(charger_kw[rows].mean()))
        self.notices = [
            *sessions.notices,
            f"sessions of {counted(min(len(rows), len(users)), 'user')} are replayed by {counted(len(rows), 'car')}.",
        ]
        if short := len(sessions.users) - len(users):
            self.notices.append(f"left out {counted(short, 'user')} with under {shortest_days} days of sessions.")

    def on(self, day: int, charger_kw: Floats) -> Stays:
        """The stays that begin on a local day, with times in steps after its midnight."""
        sessions, recorded = self._sessions, self._recorded_day(day)
        first, stop = (
            np.searchsorted(self._keys, self.user * _DAYS_A_USER + recorded, side) for side in ("left", "right")
        )
        cars = np.repeat(np.arange(len(self.rows)), stop - first)
        found = first[cars] + np.arange(len(cars)) - np.searchsorted(cars, cars)
        arrival, need_kwh = self._arrival[found], sessions.energy_kwh[found]
        # Rounding to whole steps must not take away time that the car had, and needs.
        needed_h = need_kwh / np.maximum(charger_kw[self.rows[cars]], 1e-9)
        least = np.ceil(np.minimum(needed_h, sessions.end_h[found] - sessions.start_h[found]) * self._parts - 1e-9)
        stay = np.maximum(np.floor(sessions.end_h[found] * self._parts + 0.5) - arrival, least).astype(np.int64)
        after_midnight = arrival % (24 * self._parts)
        return Stays(self.rows[cars], after_midnight, after_midnight + stay, need_kwh)

    def typical_kw(self, rows: Ints, local_day: Ints, local_hour: Ints) -> Floats:
        """The summed mean load of those rows that are this group's, were they to charge at once."""
        users = self.user[np.isin(self.rows, rows)]
        week_kw = np.bincount(users, minlength=len(self._days)) @ self._typical_kw
        return np.asarray(week_kw[local_day % 7 * 24 + local_hour])

    def _recorded_day(self, day: int) -> Ints:
        """The day to replay: the same date, or else the same season. Beyond the record, its whole weeks repeat."""
        first, days = self._first_day[self.user], self._days[self.user]
        since = day - first
        whole_weeks = days // 7 * 7
        since = np.where((since >= 0) & (since < days), since, since % _YEAR_DAYS)
        as_recorded = (since < days) & (self._weeks_later == 0)
        return np.asarray(first + np.where(as_recorded, since, (since + 7 * self._weeks_later) % whole_weeks))

    def _mean_days_kw(self, charger_kw: float) -> Floats:
        """Users by the hours of a week that begins on Thursday."""
        week_kw, left_kwh = np.zeros((len(self._days), 168)), self._sessions.energy_kwh.copy()
        for hour in range(24):
            charged_kwh = np.minimum(left_kwh, charger_kw)
            np.add.at(week_kw, (self._sessions.user, (self._arrival // self._parts + hour) % 168), charged_kwh)
            left_kwh -= charged_kwh
        by_day = (week_kw * 7 / self._days[:, None]).reshape(-1, 7, 24)
        # Pooling days of a kind keeps the profile from giving away a single session.
        weekend = np.isin(np.arange(7), (_SATURDAY, _SATURDAY + 1))
        for kind in (weekend, ~weekend):
            by_day[:, kind] = by_day[:, kind].mean(axis=1, keepdims=True)
        return np.asarray(by_day.reshape(-1, 168))


class Journeys:
    """Plugs in the cars of a fleet of `ElectricVehicles`, and takes their driving from their batteries."""

    def __init__(self, fleet: Any) -> None:
        self._fleet = fleet
        self._calendar: Calendar = fleet.model.calendar
        self._wall_step = np.maximum.accumulate(
            self._calendar.lived_day * self._calendar.steps_a_day + self._calendar.local_step
        )
        kinds = fleet.by_cohort([cohort.settings.habits for cohort in fleet.cohorts])
        self._is_daily: Bools = kinds == "daily"
        self.is_measured: Bools = kinds == "measured"
        self._replays = [self._replay(n) for n, cohort in enumerate(fleet.cohorts) if cohort.settings.sessions]
        self.habits = NORWEGIAN_FLATS
        self._driving_kwh: Floats = fleet.draw("driving_kwh_per_day")
        self._waiting_kwh = np.zeros(fleet.size)
        """The driving of days that a car spent at its charger, which it does when it next goes out."""
        self.away_kwh = np.zeros(fleet.size)
        """What each has had to charge elsewhere so far."""
        self._day, self._skipped = -1, 0
        """The last is how many days sample weeks have left out so far."""

    def _replay(self, cohort: int) -> ReplayedTrips:
        fleet = self._fleet
        place = f"households.{fleet.cohorts[cohort].group}.{fleet.name}.sessions"
        rows, luck = fleet.rows[fleet.cohort == cohort], fleet.model.streams.generator(place)
        with blaming(place):
            sessions = read_sessions(fleet.cohorts[cohort].settings.sessions, self._calendar.area.timezone)
            replay = ReplayedTrips(sessions, rows, fleet.charger_kw, luck, self._calendar.steps_an_hour)
        fleet.model.notices += [f"{place}: {notice}" for notice in replay.notices]
        return replay

    def daily(self, day: int, stream: str | None = None) -> tuple[Ints, Ints, Floats]:
        """For one local day, were all cars daily ones: the steps at which each arrives and leaves, and its kWh."""
        fleet = self._fleet

        def drawn(name: str) -> Floats:
            own = fleet.draws.normal(f"{fleet.name} {name}")
            today = fleet.draws.normal(f"{stream or fleet.name} daily {name}", day)
            return np.asarray(fleet.quantile(name, ndtr(np.sqrt(fleet.habit) * own + np.sqrt(1 - fleet.habit) * today)))

        arrival, departure = (
            np.floor(drawn(name) + 0.5).astype(np.int64) for name in ("arrival_hour", "departure_hour")
        )
        departure = np.where(departure > arrival, departure, departure + 24)
        parts = self._calendar.steps_an_hour
        need_kwh = drawn("energy_kwh_per_day") / fleet.efficiency
        return *self._steps_of_run(day, arrival * parts, departure * parts), need_kwh

    def _steps_of_run(self, day: int, arrival: Ints, departure: Ints) -> tuple[Ints, Ints]:
        """From steps after a local midnight. A time that autumn repeats is taken the first time."""
        midnight = (day - self._skipped) * self._calendar.steps_a_day
        arrives, leaves = (np.searchsorted(self._wall_step, midnight + step) for step in (arrival, departure))
        before_the_run = midnight + arrival < self._wall_step[0]
        return np.where(before_the_run, -1, arrives), leaves

    def _begin_day(self, day: int, day_off: bool) -> None:
        fleet, parts = self._fleet, self._calendar.steps_an_hour
        rows = fleet.rows[self._is_daily]
        stays = [Stays(rows, *(each[rows] for each in (self.daily(day) if len(rows) else (rows, rows, rows))))]
        for replay in self._replays:
            rows, arrival, departure, need_kwh = replay.on(day, fleet.charger_kw)
            stays.append(Stays(rows, *self._steps_of_run(day, arrival, departure), need_kwh))
        self._day, self._stays = day, Stays(*map(np.concatenate, zip(*stays, strict=True)))
        hour, stay_h = self.habits.visit(fleet.draws, fleet.name, day, day_off)
        self._comes_home, self._leaves = self._steps_of_run(day, hour * parts, (hour + stay_h) * parts)
        self._today_kwh, self._tomorrow_kwh = (
            self._driving_kwh * self.habits.driving(fleet.draws, fleet.name, each) for each in (day, day + 1)
        )

    def come_home(self, step: int) -> None:
        """Let those arrive whose time it is."""
        fleet = self._fleet
        if (day := int(self._calendar.local_day[step])) != self._day:
            self._skipped = day - int(self._calendar.lived_day[step])
            self._begin_day(day, bool(self._calendar.day_off[step]))
        if len(now := (self._stays.arrival == step).nonzero()[0]):
            self._plug_in_for_stays(now[fleet.connected[self._stays.rows[now]]], step)
        if len(rows := (self._comes_home == step).nonzero()[0]):
            self._plug_in_by_need(rows[(self.is_measured & fleet.connected)[rows]], step)
        if step == self._calendar.steps - 1 and self.away_kwh.sum() > _NOTABLE_SHARE * max(fleet.energy_kwh.sum(), 100):
            fleet.model.note_once(f"Cars charged {self.away_kwh.sum():,.0f} kWh elsewhere, which is in no bill.")

    def _plug_in_for_stays(self, stays: Ints, step: int) -> None:
        """These cars leave full, and their next trip is taken to be as the last."""
        fleet, rows = self._fleet, self._stays.rows[stays]
        fleet.tell_of_arrival(rows)
        np.add.at(fleet.need_kwh, rows, self._stays.need_kwh[stays])
        stay_h = np.maximum(self._stays.departure[stays] - step, 1) * self._calendar.step_h
        np.maximum.at(fleet.hours_to_departure, rows, stay_h)
        fleet.next_trip_kwh[rows] = fleet.need_kwh[rows] * fleet.efficiency[rows]
        fleet.stored_kwh[rows] = np.maximum(fleet.capacity_kwh[rows] - fleet.next_trip_kwh[rows], 0.0)

    def _plug_in_by_need(self, rows: Ints, step: int) -> None:
        """A car asks for a full battery, or for what its stay has time for."""
        fleet = self._fleet
        self._waiting_kwh[rows] += self._today_kwh[rows]
        fleet.next_trip_kwh[rows] = self._tomorrow_kwh[rows]
        rows = rows[fleet.hours_to_departure[rows] == 0]
        left_kwh, self._waiting_kwh[rows] = fleet.stored_kwh[rows] - self._waiting_kwh[rows], 0.0
        self.away_kwh[rows] -= np.minimum(left_kwh, 0.0)
        fleet.stored_kwh[rows] = np.maximum(left_kwh, 0.0)
        rows = rows[plugs_in(left_kwh, fleet.plug_in_soc[rows] * fleet.capacity_kwh[rows], self._tomorrow_kwh[rows])]
        fleet.tell_of_arrival(rows)
        fleet.hours_to_departure[rows] = stay_h = np.maximum(self._leaves[rows] - step, 1) * self._calendar.step_h
        empty_kwh = fleet.capacity_kwh[rows] - fleet.stored_kwh[rows]
        fleet.need_kwh[rows] = np.minimum(empty_kwh / fleet.efficiency[rows], fleet.charger_kw[rows] * stay_h)

    def typical_kw(self, rows: Ints, day: MarketDay) -> Floats:
        """The rows' summed load if they charge at once, by what a supplier can know of them."""
        when = self._calendar.local_day[day.steps], self._calendar.local_hour[day.steps]
        replayed_kw = sum(replay.typical_kw(rows, *when) for replay in self._replays)
        daily, measured = rows[self._is_daily[rows]], rows[self.is_measured[rows]]
        daily_kw = self._invented_day_kw(daily, day) if len(daily) else 0.0
        return np.asarray(daily_kw + replayed_kw + self._expected_kw(measured, day))

    def _at_once_kw(self, rows: Ints, need_kwh: Floats, steps_since: Ints) -> Floats:
        charger_kw = self._fleet.charger_kw[rows, None]
        return np.asarray(np.clip(need_kwh[:, None] / self._calendar.step_h - steps_since * charger_kw, 0, charger_kw))

    def _invented_day_kw(self, rows: Ints, day: MarketDay) -> Floats:
        """The summed load of daily cars, with other luck than the real day's."""
        calendar, stream = self._calendar, "profile" if self._fleet.name == "ev" else f"profile {self._fleet.name}"
        arrives, _, need_kwh = self.daily(int(calendar.lived_day[day.stop]) + self._skipped + 1, stream)
        since = (calendar.local_step[day.steps] - calendar.local_step[arrives[rows], None]) % calendar.steps_a_day
        return np.asarray(self._at_once_kw(rows, need_kwh[rows], since).sum(axis=0))

    def _expected_kw(self, rows: Ints, day: MarketDay) -> Floats:
        """Each car's usual session, as often as its driving calls for, and spread over the hours of coming home."""
        fleet, calendar, noon = self._fleet, self._calendar, (day.start + day.stop) // 2
        driven_kwh = self._driving_kwh[rows] * self.habits.usual_driving(int(calendar.local_day[noon]))
        allowed_kwh = (1 - fleet.plug_in_soc[rows]) * fleet.capacity_kwh[rows]
        session_kwh = np.maximum(allowed_kwh + driven_kwh / 2, driven_kwh)
        by_lead_kw = self._at_once_kw(rows, session_kwh / fleet.efficiency[rows], np.arange(calendar.steps_a_day))
        by_lead_kw = (ratio(driven_kwh, session_kwh)[:, None] * by_lead_kw).sum(axis=0)
        since = (calendar.local_step[day.steps, None] - np.arange(24) * calendar.steps_an_hour) % calendar.steps_a_day
        return np.asarray(by_lead_kw[since] @ self.habits.arrivals[bool(calendar.day_off[noon])])
