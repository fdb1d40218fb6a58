"""The SimPy clock: every hour runs the same named phases in the same order."""

from bisect import insort
from collections.abc import Callable, Generator
from enum import IntEnum, auto
from itertools import product
from typing import Any

import simpy
from simpy.core import EmptySchedule, StopSimulation

from environment.time.calendar import Calendar, MarketDay


class Phase(IntEnum):
    """The order of events in one step."""

    # Before the hour
    HABITS = auto()
    INTRADAY_BIDS = auto()
    INTRADAY_RESULTS = auto()
    PLANS = auto()
    STORAGE_PLANS = auto()
    OFFERS = auto()
    BALANCING_BIDS = auto()
    # On the hour, once a day, about the next market day
    DECLARATIONS = auto()
    DAY_AHEAD_BIDS = auto()
    DAY_AHEAD_RESULTS = auto()
    SCHEDULES = auto()
    RESERVE_BIDS = auto()
    RESERVE_RESULTS = auto()
    # In the hour
    ACTIVATION = auto()
    CONTROL = auto()
    PHYSICS = auto()
    METERING = auto()
    # After the hour
    SETTLEMENT = auto()
    SHARING = auto()
    TAXES = auto()


DAILY_AT_CET = {
    Phase.DECLARATIONS: 12,
    Phase.DAY_AHEAD_BIDS: 12,
    Phase.DAY_AHEAD_RESULTS: 13,
    Phase.SCHEDULES: 18,
    Phase.RESERVE_BIDS: 18,
    Phase.RESERVE_RESULTS: 18,
}


class Order(IntEnum):
    """Where in its phase an action runs. Ties go by the owners' names, and then by who subscribed first."""

    EARLY = auto()
    NORMAL = auto()
    LATE = auto()
    LAST = auto()


def _time_h(hour: int, phase: Phase) -> float:
    """Multiples of 1/32 are exact in binary, so the phases never drift out of order."""
    return hour + phase / 32


class _Environment(simpy.Environment):
    """Stops for good at the first error, because the hour that it broke off cannot be finished or undone."""

    failure: BaseException | None = None

    def refuse_if_broken(self) -> None:
        if self.failure:
            problem = f"This run broke off in hour {int(self.now)} with {self.failure!r}, and cannot go on."
            raise RuntimeError(f"{problem} Build the model anew.") from self.failure

    def step(self) -> None:
        self.refuse_if_broken()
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
        self._wind_up(0)

    def __getstate__(self) -> dict[str, Any]:
        """Generators cannot be pickled. The clock's own holds no state, so it is simply started anew."""
        if self.env.failure:
            raise TypeError("it broke off with an error.")
        if any(event.callbacks and event is not self._process.target for *_, event in self.env._queue):
            raise TypeError("it has SimPy processes of its own. Use clock.every_hour instead.")
        return vars(self) | {"env": self.env.now, "_process": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._wind_up(state["env"])

    def _wind_up(self, time_h: float) -> None:
        self.env = _Environment(time_h)
        self._process = self.env.process(self._tick())

    @property
    def hour(self) -> int:
        """The hour under way; between steps, the next to run."""
        return min(int(self.env.now), self.calendar.hours)

    def every_hour(self, phase: Phase, owner: str, action: Callable[[int], None], order: Order = Order.NORMAL) -> None:
        """Call `action(hour)` in this phase of each hour."""
        if phase in DAILY_AT_CET:
            raise ValueError(f"{phase.name} comes once a day: use every_day.")
        insort(self._actions[phase], (order, owner, action), key=lambda entry: entry[:2])

    def every_day(
        self, phase: Phase, owner: str, action: Callable[[MarketDay], None], order: Order = Order.NORMAL
    ) -> None:
        """Call `action(day)` in this phase of the day before; for the first day, before the first hour."""
        if phase not in DAILY_AT_CET:
            raise ValueError(f"{phase.name} comes every hour: use every_hour.")
        insort(self._actions[phase], (order, owner, action), key=lambda entry: entry[:2])

    def advance(self, until: Phase | None = None) -> None:
        """Run the rest of the hour, or up to the start of a phase that is still to come in it."""
        time_h = self.hour + 1 if until is None else _time_h(self.hour, until)
        if time_h > self.env.now:
            self.env.run(until=time_h)

    def is_to_come(self, phase: Phase) -> bool:
        """Whether this phase has yet to run in the hour under way."""
        return self.hour < self.calendar.hours and self._subject(self.hour, phase) is not None

    def _subject(self, hour: int, phase: Phase) -> int | MarketDay | None:
        """The hour or the day that a phase is about. None if it has passed, or does not fall in this hour."""
        if _time_h(hour, phase) <= (self._passed_h or 0.0):
            return None
        if phase not in DAILY_AT_CET:
            return hour
        tomorrow = self.calendar.market_day[hour] + 1
        is_due = self.calendar.market_hour[hour] == DAILY_AT_CET[phase] and tomorrow < len(self.calendar.days)
        return self.calendar.days[tomorrow] if is_due else None

    def _tick(self) -> Generator[simpy.Event, None, None]:
        if self._passed_h is None:
            for phase in DAILY_AT_CET:
                self._run(phase, self.calendar.days[0])
        for hour, phase in product(range(self.hour, self.calendar.hours), Phase):
            if (subject := self._subject(hour, phase)) is not None:
                yield self.env.timeout(_time_h(hour, phase) - self.env.now)
                self._run(phase, subject)
        yield self.env.timeout(self.calendar.hours - min(self.env.now, self.calendar.hours))

    def _run(self, phase: Phase, subject: int | MarketDay) -> None:
        self.phase, self._passed_h = phase, self.env.now
        for *_, action in self._actions[phase]:
            action(subject)
