"""The SimPy clock: every hour runs the same named phases in the same order."""

from bisect import insort
from collections.abc import Callable, Generator
from enum import IntEnum, auto
from typing import Any

import simpy

from environment.time.calendar import Calendar, MarketDay


class Phase(IntEnum):
    """The order of events in one step. Within a phase, actions run in the order of their owners' names."""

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


class Clock:
    """One SimPy process for each phase wakes that phase's subscribers. SimPy's time is in hours."""

    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar
        self.hour = 0
        """The hour under way; between steps, the next to run."""
        self.phase = Phase.HABITS
        self._actions: dict[Phase, list[tuple[str, Callable[[Any], None]]]] = {phase: [] for phase in Phase}
        self._wind_up()

    def __getstate__(self) -> dict[str, Any]:
        """Generators cannot be pickled. The clock's own hold no state, so they are simply started anew."""
        if any(event.callbacks and not self._is_own(event) for *_, event in self.env._queue):
            raise TypeError("it has SimPy processes of its own. Use clock.every_hour instead.")
        return {name: value for name, value in vars(self).items() if name not in ("env", "_processes")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._wind_up()

    def _wind_up(self) -> None:
        self.env = simpy.Environment(self.hour)
        self._processes = [self.env.process(self._wake(phase)) for phase in Phase]

    def _is_own(self, event: simpy.Event) -> bool:
        return any(process.target is event for process in self._processes)

    def every_hour(self, phase: Phase, owner: str, action: Callable[[int], None]) -> None:
        """Call `action(hour)` in this phase of each hour."""
        if phase in DAILY_AT_CET:
            raise ValueError(f"{phase.name} comes once a day: use every_day.")
        insort(self._actions[phase], (owner, action), key=lambda entry: entry[0])

    def every_day(self, phase: Phase, owner: str, action: Callable[[MarketDay], None]) -> None:
        """Call `action(day)` in this phase of the day before; for the first day, before the first hour."""
        if phase not in DAILY_AT_CET:
            raise ValueError(f"{phase.name} comes every hour: use every_hour.")
        insort(self._actions[phase], (owner, action), key=lambda entry: entry[0])

    def advance(self) -> None:
        """Run one hour."""
        if self.hour == 0:
            for phase in DAILY_AT_CET:
                self._run(phase, self.calendar.days[0])
        self.env.run(until=self.hour + 1)
        self.hour += 1

    def _wake(self, phase: Phase) -> Generator[simpy.Event, None, None]:
        # Multiples of 1/32 are exact in binary, so the phases never drift out of order.
        yield self.env.timeout(phase / 32)
        while True:
            if phase not in DAILY_AT_CET:
                self._run(phase, self.hour)
            elif self.calendar.market_hour[self.hour] == DAILY_AT_CET[phase]:
                tomorrow = self.calendar.market_day[self.hour] + 1
                if tomorrow < len(self.calendar.days):
                    self._run(phase, self.calendar.days[tomorrow])
            yield self.env.timeout(1)

    def _run(self, phase: Phase, when: int | MarketDay) -> None:
        self.phase = phase
        for _, action in self._actions[phase]:
            action(when)
