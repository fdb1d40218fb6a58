"""The hours of a run: UTC inside, local for habits and tariffs, CET for the market day."""

from dataclasses import dataclass
from datetime import date

import holidays
import numpy as np
import pandas as pd

from environment.areas import MARKET_TIMEZONE, Area
from environment.units import Bools, Ints

HOUR = pd.Timedelta(hours=1)
_HOURS_PAST_THE_END = 120


class Timeline:
    """What the wall clock and the calendar say in each of a row of hours."""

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
    """A day in CET: 23, 24 or 25 hours, from hour `start` of the run up to, but not including, `stop`."""

    number: int
    start: int
    stop: int

    @property
    def hours(self) -> slice:
        return slice(self.start, self.stop)

    def __len__(self) -> int:
        return self.stop - self.start


class Calendar(Timeline):
    """Hour 0 is the run's first. The arrays reach some days past its last, because agents plan ahead."""

    def __init__(self, area: Area, start: date, days: int) -> None:
        midnights = pd.date_range(start, periods=days + 1, freq="D", tz=MARKET_TIMEZONE).tz_convert("UTC")
        edges = [int(hours) for hours in (midnights - midnights[0]) // HOUR]
        self.hours = edges[-1]
        self.days = [MarketDay(number, edges[number], edges[number + 1]) for number in range(days)]
        super().__init__(pd.date_range(midnights[0], periods=self.hours + _HOURS_PAST_THE_END, freq="h"), area)
        self.market_hour: Ints = self.times.tz_convert(MARKET_TIMEZONE).hour.to_numpy(np.int64)
        self.market_day: Ints = np.repeat(np.arange(days), np.diff(edges))

    def with_history(self, hours: int) -> Timeline:
        """The given number of hours before the run, followed by this calendar's."""
        first = self.times[0] - hours * HOUR
        return Timeline(pd.date_range(first, periods=hours + len(self.times), freq="h"), self.area)

    def day_of(self, hour: int) -> MarketDay:
        """The market day that an hour of the run lies in."""
        return self.days[int(self.market_day[hour])]

    def closes_month(self, hour: int) -> bool:
        """Whether monthly accounts fall due after this hour: the local month's last, or the run's."""
        return hour == self.hours - 1 or bool(self.month[hour + 1] != self.month[hour])

    def share_of_month(self, hour: int) -> float:
        """How much of this hour's local month the run has covered when the hour ends."""
        first = self.times[hour].tz_convert(self.area.timezone).normalize().replace(day=1)
        whole = first + pd.DateOffset(months=1) - first
        return float((self.times[hour] + HOUR - max(first, self.times[0])) / whole)
