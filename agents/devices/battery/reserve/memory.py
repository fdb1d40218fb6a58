"""What a battery remembers of its site, and the forecasts that it makes from that."""

from copy import copy
from datetime import date, timedelta
from functools import cache
from typing import Self

import holidays
import numpy as np

from environment.knowledge.daily_profile import DailyProfile
from environment.time.calendar import Timeline
from environment.units import Floats, Ints, ratio

_WEEKS = 4
_SUNNY_DAYS = 2
_SUNDAY = 6
_WEEK = np.arange(7 * 24).reshape(7, 24)
"""The hours of a week, by weekday and local hour."""
_HOURS_OF_A_KNOWN_MONTH = 24 * 14


@cache
def _holiday_name(country: str, local_day: int) -> str:
    day = date(1970, 1, 1) + timedelta(days=local_day)
    return str(holidays.country_holidays(country, years=day.year).get(day))


class SiteMemory:
    """Four of each weekday, two days of sun, each holiday and each month's peak: a fixed size for each site.

    It goes by the local calendar and not by the hours of a run, so one run can hand it to the next.
    """

    def __init__(self, sites: int) -> None:
        self._load_kw = DailyProfile(_WEEK.ravel(), sites, _WEEKS)
        self._sun_kw = DailyProfile(_WEEK[0], sites, _SUNNY_DAYS)
        self._holiday_kw: dict[tuple[str, int], Floats] = {}
        self._month_peak_kw: dict[int, Floats] = {}
        self._month, self._month_hours, self._peak_kw = 0, 0, np.zeros(sites)

    def of(self, sites: Ints) -> Self:
        """A copy that holds only these sites."""
        part = copy(self)
        part._load_kw, part._sun_kw = self._load_kw.of(sites), self._sun_kw.of(sites)
        part._holiday_kw = {holiday: load_kw[sites] for holiday, load_kw in self._holiday_kw.items()}
        part._month_peak_kw = {month: peak_kw[sites] for month, peak_kw in self._month_peak_kw.items()}
        part._peak_kw = self._peak_kw[sites]
        return part

    def learn(self, timeline: Timeline, hour: int, load_kw: Floats, sun_kw: Floats) -> None:
        """Take in an hour's load and solar output, both without the battery."""
        weekday, clock = timeline.weekday[hour], int(timeline.local_hour[hour])
        if timeline.holiday[hour]:
            self._holiday_kw[self._holiday(timeline, hour)] = load_kw.copy()
        else:
            self._load_kw.add(_WEEK[weekday, clock], load_kw)
        self._sun_kw.add(clock, sun_kw)
        if timeline.month[hour] != self._month:
            self._month, self._month_hours, self._peak_kw = int(timeline.month[hour]), 0, np.zeros(len(load_kw))
        self._month_hours += 1
        self._peak_kw = np.maximum(self._peak_kw, load_kw - sun_kw)
        if timeline.month[hour + 1] != self._month and self._month_hours >= _HOURS_OF_A_KNOWN_MONTH:
            self._month_peak_kw[self._month] = self._peak_kw

    def load_kw(self, timeline: Timeline, hour: int) -> Floats | None:
        """The mean of the last four such weekdays that were no holidays; for a holiday, its load a year ago.

        With less history: as many such weekdays as there are, Sundays for a holiday not yet seen, then
        all days seen. None if this hour of the day has never been seen.
        """
        weekday, clock = timeline.weekday[hour], timeline.local_hour[hour]
        if timeline.holiday[hour]:
            if (last_year_kw := self._holiday_kw.get(self._holiday(timeline, hour))) is not None:
                return last_year_kw
            weekday = _SUNDAY
        if self._load_kw.days_seen(_WEEK[weekday, clock]):
            return self._load_kw.usual(_WEEK[weekday, clock])
        days = self._load_kw.days_seen(_WEEK[:, clock]).sum()
        return self._load_kw.remembered(_WEEK[:, clock]).sum(axis=(0, 1)) / days if days else None

    def sun_kw(self, timeline: Timeline, hour: int) -> Floats | None:
        """The mean of the last two days, or the only one; None if there is none."""
        clock = timeline.local_hour[hour]
        return self._sun_kw.usual(clock) if self._sun_kw.days_seen(clock) else None

    def peak_kw(self, month: int) -> Floats | None:
        """The month's peak a year ago; failing that, the highest load of the last four weeks, or None."""
        if month in self._month_peak_kw:
            return self._month_peak_kw[month]
        return self._load_kw.highest(_WEEK).max(axis=(0, 1)) if self._load_kw.days_seen(_WEEK).any() else None

    def yearly_peak_kw(self) -> Floats:
        """The highest net load of the last twelve months and the one under way."""
        return np.asarray(np.max([self._peak_kw, *self._month_peak_kw.values()], axis=0))

    def surprises(self, timeline: Timeline, hour: int, sites: Ints, threshold_kw: Floats) -> tuple[Floats, Floats]:
        """How often the net load of this hour of the day would lately have passed the threshold, and by how much."""
        clock, sun_kw = timeline.local_hour[hour], self.sun_kw(timeline, hour)
        limit_kw = threshold_kw if sun_kw is None else threshold_kw + sun_kw[sites]
        excess_kw = np.maximum(self._load_kw.remembered(_WEEK[:, clock])[..., sites] - limit_kw, 0.0)
        times = np.count_nonzero(excess_kw, axis=(0, 1))
        days = max(self._load_kw.days_seen(_WEEK[:, clock]).sum(), 1)
        return times / days, ratio(excess_kw.sum(axis=(0, 1)), times)

    @staticmethod
    def _holiday(timeline: Timeline, hour: int) -> tuple[str, int]:
        """By name, because Easter moves."""
        return _holiday_name(timeline.area.country, int(timeline.local_day[hour])), int(timeline.local_hour[hour])
