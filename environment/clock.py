"""Time: the steps of a run, and the SimPy clock that takes each through its phases.

Time is UTC inside, local for habits and tariffs, and CET for the market day.
"""

from bisect import insort
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from datetime import date
from enum import IntEnum, auto
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Any, Literal

import holidays
import numpy as np
import pandas as pd
import simpy
from simpy.core import EmptySchedule, StopSimulation

from environment.areas import MARKET_TIMEZONE, Area
from environment.units import HORIZON_H, Bools, Floats, Hours, Ints

StepMinutes = Literal[60, 15]
HOUR = pd.Timedelta(hours=1)
_HOURS_PAST_THE_END = 120
_BALANCING_GATE_H = 0.75


class Timeline:
    """What the wall clock and the calendar say in each of a row of steps."""

    def __init__(self, times: pd.DatetimeIndex, area: Area) -> None:
        local = times.tz_convert(area.timezone)
        self.area = area
        self.times = times
        self.local_hour: Ints = local.hour.to_numpy(np.int64)
        self.weekday: Ints = local.day_of_week.to_numpy(np.int64)
        self.day_of_year: Ints = local.day_of_year.to_numpy(np.int64)
        self.month: Ints = local.month.to_numpy(np.int64)
        dates = local.tz_localize(None).to_numpy().astype("datetime64[D]")
        self.local_day: Ints = dates.astype(np.int64)
        """Days since 1970 by the local calendar."""
        feasts = holidays.country_holidays(area.country, years=set(local.year))
        # Sweden lists every Sunday as a holiday, so Sundays count as plain Sundays everywhere.
        self.holiday: Bools = np.isin(dates, np.array(list(feasts), dtype="datetime64[D]")) & (self.weekday != 6)
        self.day_off: Bools = self.holiday | (self.weekday >= 5)


@dataclass(frozen=True)
class MarketDay:
    """A day in CET, of 23, 24 or 25 hours: from step `start` of the run up to, but not including, `stop`."""

    number: int
    start: int
    stop: int
    steps_an_hour: int = 1

    @property
    def steps(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def step_numbers(self) -> Ints:
        return np.arange(self.start, self.stop)

    @property
    def hours(self) -> slice:
        """Its place in an array with one number an hour."""
        return slice(self.start // self.steps_an_hour, self.stop // self.steps_an_hour)

    @property
    def length_h(self) -> int:
        return len(self) // self.steps_an_hour

    def __len__(self) -> int:
        return self.stop - self.start


class Calendar(Timeline):
    """Step 0 is the run's first. The arrays have a value a step, and reach past its last, because agents plan ahead.

    With `weeks`, only the weeks that begin so many days after `start` are lived, one after the other. They stand for
    all the `days` of a year, and each counts wholly to the month of its middle.
    """

    def __init__(
        self, area: Area, start: date, days: int, step_minutes: StepMinutes = 60, weeks: Sequence[int] = ()
    ) -> None:
        midnights = pd.date_range(start, periods=days + 1, freq="D", tz=MARKET_TIMEZONE).tz_convert("UTC")
        self.start, self.step_minutes = start, step_minutes
        self.steps_an_hour = parts = 60 // step_minutes
        self.step_h: float = 1 if parts == 1 else 1 / parts
        """An int in an hourly run, so that its times in hours can serve as indices."""
        every_edge = np.asarray((midnights - midnights[0]) // HOUR) * parts
        lived = np.add.outer(weeks, np.arange(7)).ravel() if weeks else np.arange(days)
        edges = [0, *np.diff(every_edge)[lived].cumsum().tolist()]
        self.steps, self.hours = edges[-1], edges[-1] // parts
        self.weight = float(every_edge[-1] / self.steps)
        """How many hours each of its own stands for."""
        self.steps_a_day = 24 * parts
        """But for the days on which the clock changes."""
        self.horizon = HORIZON_H * parts
        """The steps that a device plans ahead."""
        self.gate_lead = int(_BALANCING_GATE_H / self.step_h)
        """By how many whole steps the balancing gate comes before the step that it is for: 0 in an hourly run."""
        self.days = [MarketDay(number, *span, parts) for number, span in enumerate(pairwise(edges))]
        self.market_day: Ints = np.repeat(np.arange(len(lived)), np.diff(edges))
        day = np.pad(self.market_day, (0, _HOURS_PAST_THE_END * parts), "edge")
        since_start = np.arange(len(day)) + (every_edge[lived] - edges[:-1])[day]
        times = pd.date_range(midnights[0], periods=since_start[-1] + 1, freq=f"{step_minutes}min")
        super().__init__(times[since_start] if weeks else times, area)
        market_time = self.times.tz_convert(MARKET_TIMEZONE).tz_localize(None)
        self.market_hour: Ints = market_time.hour.to_numpy(np.int64)
        self.market_date = market_time.to_numpy().astype("datetime64[D]")
        self.local_step: Ints = self.local_hour * parts + np.arange(len(day)) % parts
        """Steps since local midnight, by the wall clock."""
        self.lived_day: Ints = self.local_day - (lived - np.arange(len(lived)))[day]
        """As `local_day`, but it counts on over the weeks that are left out."""
        self.seen_share: Floats = np.ones(len(day))
        """How much of a mean month the sample weeks of each step's month cover. It is 1 without any."""
        if weeks:
            self.month = self.month[edges[3::7]][day // 7]
            self.seen_share = np.bincount(self.month[: self.steps])[self.month] * 12 / every_edge[-1]
        self.hourly: Calendar = self if parts == 1 else Calendar(area, start, days, weeks=weeks)
        """This run's calendar in hours, for habits and for what is traded or billed by the hour."""

    def steps_in(self, hours: float) -> int:
        """The length of a time in steps."""
        return round(hours * self.steps_an_hour)

    def after(self, step: int, hours: float) -> int:
        """The step that begins so many hours after another."""
        if isinstance(step, float):
            raise TypeError(f"{step} is a time in hours, where the number of a step is wanted. Use model.now.")
        return step + self.steps_in(hours)

    def steps_at(self, hours: Hours) -> Ints:
        """The steps that begin so many hours into the run."""
        return np.asarray(hours * self.steps_an_hour, np.int64)

    def hours_at(self, steps: Ints) -> Hours:
        """How many hours into the run these steps begin."""
        return steps * self.step_h

    def hour_of(self, step: int) -> int:
        """The hour of the run that a step lies in."""
        return step // self.steps_an_hour

    def steps_left_in_hour(self, step: int) -> int:
        """The steps from this one to the hour's end, itself included."""
        return self.steps_an_hour - step % self.steps_an_hour

    def by_step(self, by_hour: Floats) -> Floats:
        """Each hour's value, on the last axis, for each of its steps."""
        return by_hour if self.steps_an_hour == 1 else np.repeat(by_hour, self.steps_an_hour, axis=-1)

    def in_hours(self, by_step: Floats) -> Floats:
        """Whole hours' values, with the last axis split into hours by their steps."""
        return by_step.reshape(*by_step.shape[:-1], by_step.shape[-1] // self.steps_an_hour, self.steps_an_hour)

    def with_history(self, hours: int) -> Timeline:
        """By the hour: the given number before the run, followed by this calendar's."""
        before = pd.date_range(self.times[0] - hours * HOUR, periods=hours, freq="h")
        return Timeline(pd.DatetimeIndex(before.append(self.hourly.times)), self.area)

    def day_of(self, step: int) -> MarketDay:
        """The market day that a step of the run lies in."""
        return self.days[int(self.market_day[step])]

    def closes_month(self, step: int) -> bool:
        """Whether monthly accounts fall due after this step: the local month's last, or the run's."""
        return step == self.steps - 1 or bool(self.month[step + 1] != self.month[step])

    def closing_steps(self, period_days: int | None) -> Bools:
        """The steps after which accounts are closed: each period's last, or each local month's, and the run's."""
        if period_days is None:
            return np.array([self.closes_month(step) for step in range(self.steps)])
        closes = np.zeros(self.steps, bool)
        closes[[day.stop - 1 for day in (*self.days[period_days - 1 :: period_days], self.days[-1])]] = True
        return closes

    @cached_property
    def part_of_month(self) -> Floats:
        """Each step's length over that of its local month, or with sample weeks over a mean month's."""
        months = self.times.tz_convert(self.area.timezone).tz_localize(None).to_period("M")
        first, stop = (each.to_timestamp().tz_localize(self.area.timezone) for each in (months, months + 1))
        mean_h = np.full(len(months), self.hours * self.weight / 12)
        return np.asarray(self.step_h / (mean_h if self.weight > 1 else (stop - first) / HOUR))

    def share_of_month(self, step: int) -> float:
        """How much of this step's local month the run has covered when the step ends."""
        if self.weight > 1:
            return float(self.seen_share[step])
        first = self.times[step].tz_convert(self.area.timezone).normalize().replace(day=1)
        whole = first + pd.DateOffset(months=1) - first
        return float((self.times[step + 1] - max(first, self.times[0])) / whole)


class Phase(IntEnum):
    """The order of events in one step."""

    # Before the step
    HABITS = auto()
    INTRADAY_BIDS = auto()
    INTRADAY_RESULTS = auto()
    PLANS = auto()
    STORAGE_PLANS = auto()
    OFFERS = auto()
    BALANCING_BIDS = auto()
    # On the hour, once a day, about the next market day
    NIGHT_RESERVE_BIDS = auto()
    NIGHT_RESERVE_RESULTS = auto()
    MORNING_RESERVE_BIDS = auto()
    MORNING_RESERVE_RESULTS = auto()
    DECLARATIONS = auto()
    DAY_AHEAD_BIDS = auto()
    DAY_AHEAD_RESULTS = auto()
    SCHEDULES = auto()
    RESERVE_BIDS = auto()
    RESERVE_RESULTS = auto()
    # In the step
    ACTIVATION = auto()
    CONTROL = auto()
    PHYSICS = auto()
    METERING = auto()
    # After the step
    SETTLEMENT = auto()
    SHARING = auto()
    TAXES = auto()


DAILY_AT_CET = {
    Phase.NIGHT_RESERVE_BIDS: 0,
    Phase.NIGHT_RESERVE_RESULTS: 0,
    Phase.MORNING_RESERVE_BIDS: 7,
    Phase.MORNING_RESERVE_RESULTS: 7,
    Phase.DECLARATIONS: 12,
    Phase.DAY_AHEAD_BIDS: 12,
    Phase.DAY_AHEAD_RESULTS: 13,
    Phase.SCHEDULES: 18,
    Phase.RESERVE_BIDS: 18,
    Phase.RESERVE_RESULTS: 18,
}


@cache
def _phases_at(market_hour: int | None) -> list[Phase]:
    """The phases of a step that begins this hour, or with None of one that has no daily phases."""
    return [phase for phase in Phase if DAILY_AT_CET.get(phase, market_hour) == market_hour]


class Order(IntEnum):
    """Where in its phase an action runs. Of equals, the model's own come first, and the rest by their owners' names."""

    EARLY = auto()
    NORMAL = auto()
    LATE = auto()
    LAST = auto()


_INSTANT = 2.0**-20


def _share_of_step(phase: Phase, steps_an_hour: int) -> float:
    """When in a step a phase runs. Powers of two are exact in binary, so the phases never drift out of order.

    An hour is an abstraction, whose phases are spread over it. A quarter's come at its start and at its end.
    """
    if steps_an_hour == 1:
        return phase / 32
    return phase * _INSTANT if phase < Phase.PHYSICS else 1 - (32 - phase) * _INSTANT


class _Environment(simpy.Environment):
    """Stops for good at the first error, because the step that it broke off cannot be finished or undone."""

    failure: BaseException | None = None

    def __init__(self, clock: "Clock", time_h: float) -> None:
        super().__init__(time_h)
        self._clock = clock

    def skips_to(self, time_h: float) -> bool:
        """Go on to this time at once, unless another event comes by then. An event costs as much as a small phase."""
        if is_free := self.peek() > time_h:
            self._now = time_h
        return is_free

    def refuse_if_broken(self) -> None:
        if self.failure:
            problem = f"This run broke off in hour {int(self.now)} with {self.failure!r}, and cannot go on."
            raise RuntimeError(f"{problem} Build the model anew.") from self.failure

    def step(self) -> None:
        self.refuse_if_broken()
        calendar = self._clock.calendar
        self._clock.step = int(min(self.peek(), calendar.hours) * calendar.steps_an_hour)
        try:
            super().step()
        except (StopSimulation, EmptySchedule):
            raise
        except BaseException as error:
            self.failure = error
            raise


class Clock:
    """One SimPy process wakes each phase's subscribers in turn. SimPy's time is in hours."""

    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar
        self.phase = Phase.HABITS
        """The phase under way, or the last that ran."""
        self._actions: dict[Phase, list[tuple[Order, str, Callable[[Any], None]]]] = {phase: [] for phase in Phase}
        self._passed_h: float | None = None
        """The time of the last phase that ran."""
        self.step = 0
        """The step under way; between steps, the next to run."""
        self._offset_h = {phase: _share_of_step(phase, calendar.steps_an_hour) * calendar.step_h for phase in Phase}
        self._wind_up(0)

    def __getstate__(self) -> dict[str, Any]:
        """Generators cannot be pickled. The clock's own holds no state, so it is simply started anew."""
        if self.env.failure:
            raise TypeError("it broke off with an error.")
        if any(event.callbacks and event is not self._process.target for *_, event in self.env._queue):
            raise TypeError("it has SimPy processes of its own. Use clock.every_step instead.")
        return vars(self) | {"env": self.env.now, "_process": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._wind_up(state["env"])

    def _wind_up(self, time_h: float) -> None:
        self.env = _Environment(self, time_h)
        self._process = self.env.process(self._tick())

    @property
    def hour(self) -> float:
        """How many hours into the run that step begins."""
        return self.step * self.calendar.step_h

    def every_step(self, phase: Phase, owner: str, action: Callable[[int], None], order: Order = Order.NORMAL) -> None:
        """Call `action(step)` in this phase of each step."""
        if phase in DAILY_AT_CET:
            raise ValueError(f"{phase.name} comes once a day: use every_day.")
        insort(self._actions[phase], (order, owner, action), key=lambda entry: entry[:2])

    def every_hour(self, phase: Phase, owner: str, action: Callable[[int], None], order: Order = Order.NORMAL) -> None:
        """Call `action(hour)` once an hour: in this phase of its first step, or from `METERING` on of its last."""
        place = self.calendar.steps_an_hour - 1 if phase >= Phase.METERING else 0
        self.every_step(phase, owner, partial(self._once_an_hour, place, action), order)

    def _once_an_hour(self, place: int, action: Callable[[int], None], step: int) -> None:
        if step % self.calendar.steps_an_hour == place:
            action(self.calendar.hour_of(step))

    def every_day(
        self, phase: Phase, owner: str, action: Callable[[MarketDay], None], order: Order = Order.NORMAL
    ) -> None:
        """Call `action(day)` in this phase of the day before; for the first day, before the first step."""
        if phase not in DAILY_AT_CET:
            raise ValueError(f"{phase.name} comes every step: use every_step or every_hour.")
        insort(self._actions[phase], (order, owner, action), key=lambda entry: entry[:2])

    def add_own(self, phase: Phase, *actions: Callable[[Any], None], order: Order = Order.NORMAL) -> None:
        """Add actions of the model's own timetable, which run as they are listed."""
        for action in actions:
            insort(self._actions[phase], (order, "", action), key=lambda entry: entry[:2])

    def advance(self, until: Phase | None = None) -> None:
        """Run the rest of the step, or up to the start of a phase that is still to come in it."""
        time_h = self.hour + (self.calendar.step_h if until is None else self._offset_h[until])
        if time_h > self.env.now:
            self.env.run(until=time_h)

    def is_to_come(self, phase: Phase) -> bool:
        """Whether this phase has yet to run in the step under way."""
        return self.step < self.calendar.steps and phase in dict(self._phases_left(self.step))

    def _phases_left(self, step: int) -> list[tuple[Phase, int | MarketDay]]:
        """Those that have yet to run in a step, each with the step or the day that it is about."""
        calendar, passed_h = self.calendar, (self._passed_h or 0.0) - step * self.calendar.step_h
        tomorrow = calendar.market_day.item(step) + 1
        has_gates = tomorrow < len(calendar.days) and not step % calendar.steps_an_hour
        hour = calendar.market_hour.item(step) if has_gates else None
        phases = (phase for phase in _phases_at(hour) if self._offset_h[phase] > passed_h)
        return [(phase, calendar.days[tomorrow] if phase in DAILY_AT_CET else step) for phase in phases]

    def _tick(self) -> Generator[simpy.Event, None, None]:
        env, step_h = self.env, self.calendar.step_h
        if self._passed_h is None:
            for phase in DAILY_AT_CET:
                self._run(phase, self.calendar.days[0])
        for step in range(self.step, self.calendar.steps):
            for phase, subject in self._phases_left(step):
                if not env.skips_to(time_h := step * step_h + self._offset_h[phase]):
                    yield env.timeout(time_h - env.now)
                self.step = step
                self._run(phase, subject)
        yield env.timeout(self.calendar.hours - min(env.now, self.calendar.hours))

    def _run(self, phase: Phase, subject: int | MarketDay) -> None:
        self.phase, self._passed_h = phase, self.env.now
        for _, _, action in self._actions[phase]:
            action(subject)
