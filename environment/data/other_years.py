"""One year's data on the dates of another, and the weeks that best stand for a whole year."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from environment.clock import Calendar
from environment.data.dataset import Dataset, Series
from environment.data.kinds import REGULATING
from environment.units import Floats, Ints, ratio

MOST_SAMPLE_WEEKS = 50
"""A year's first and last week are never taken, since matching weekdays may move them out of another year."""
_WEEK_H, _WEEKS_A_YEAR, _PASSES = 168, 52, 3
_FEWEST_WITH_COLDEST = 8
_HEATED_BELOW_C = 15.0
_FOLLOW_SPOT = ("spot_price", *REGULATING)


def days_ahead(run: Calendar, source: Calendar) -> int:
    """From -3 to 3: how many days into the source lies the weekday that the run's first day repeats."""
    return ((run.start - source.start).days + 3) % 7 - 3


def same_steps(run: Calendar, source: Calendar) -> Ints:
    """For each step of the run, the source's at the same time of day, on the nearest day of the same weekday."""
    if run.start == source.start:
        return np.asarray(source.times.get_indexer(run.times[: run.steps]), np.int64)

    def wall_steps(calendar: Calendar, day: Ints) -> Ints:
        steps = np.arange(calendar.steps)
        hours: Ints = day * 24 + calendar.market_hour[steps]
        return hours * calendar.steps_an_hour + np.asarray(steps % calendar.steps_an_hour, np.int64)

    day = (run.market_date[: run.steps] - np.datetime64(run.start)).astype(np.int64) + days_ahead(run, source)
    day += 7 * (day < 0) - 7 * (day >= len(source.days))
    return np.searchsorted(np.maximum.accumulate(wall_steps(source, source.market_day)), wall_steps(run, day))


def at_steps(series: Series, steps: Ints) -> Series:
    """These steps of a series, with all that came before the first as their history."""
    return replace(series, values=series.values[steps], history=np.append(series.history, series.values[: steps[0]]))


def on_dates_of(run: Calendar, data: Dataset, source: Calendar) -> Dataset:
    """The data of the source's calendar, for the run's."""
    return data.changed(partial(_by_name, partial(at_steps, steps=same_steps(run, source)), None))


def with_spot_moved(data: Dataset, more_eur_per_mwh: Floats) -> Dataset:
    """The regulating prices keep their distance to it."""
    return data.changed(partial(_by_name, partial(_raised, more_eur_per_mwh), _FOLLOW_SPOT))


def _raised(more: Floats, series: Series) -> Series:
    return replace(series, values=series.values + more)


def _by_name(change: Callable[[Series], Series], names: tuple[str, ...] | None, name: str, series: Series) -> Series:
    return change(series) if names is None or name in names else series


def typical_weeks(data: Dataset, year: Calendar, count: int) -> list[int]:
    """The first days of one week from each of so many equal parts of the year.

    Each is like its part, and together they are like the year: in temperature, sunshine, the spot price, its daily
    range and its worth to panels, and any price of reserve that a file gives. Where there are enough others to make
    up for it, one has the coldest day, which sizes the grid.
    """

    def by_hour(name: str) -> Floats:
        return np.asarray(year.in_hours(data[name].values).mean(axis=1)[: _WEEKS_A_YEAR * _WEEK_H])

    of_reserve = sorted(name for name in data.given if name.endswith("_price") and name not in _FOLLOW_SPOT)
    series = [by_hour(name) for name in ("temperature", "radiation", "spot_price", *of_reserve)]
    series += [np.ptp(by_hour("spot_price").reshape(-1, 24), axis=1), by_hour("radiation") * by_hour("spot_price")]
    if "temperature" in data.given:  # real cold spells are deep and dear, and heat pumps take ever more in them
        cold = np.maximum(_HEATED_BELOW_C - by_hour("temperature"), 0.0) ** 2
        series += [cold, cold * by_hour("spot_price")]
    weeks = np.column_stack([each.reshape(_WEEKS_A_YEAR, -1).mean(axis=1) for each in series])
    weeks = ratio(weeks - weeks.mean(axis=0), weeks.std(axis=0).round(9))
    parts = np.array_split(np.arange(1, MOST_SAMPLE_WEEKS + 1), count)
    chosen = np.array([weeks[part].mean(axis=0) for part in parts])
    coldest = 1 + by_hour("temperature").reshape(_WEEKS_A_YEAR, 7, 24).mean(axis=2).min(axis=1)[1:-1].argmin()
    parts = [part[part == coldest] if coldest in part and count >= _FEWEST_WITH_COLDEST else part for part in parts]
    days = [0] * count
    for place, part in [*enumerate(parts)] * _PASSES:
        from_year = weeks[part] + chosen.sum(axis=0) - chosen[place]
        best = part[np.argmin((from_year**2 + (weeks[part] - weeks[part].mean(axis=0)) ** 2).sum(axis=1))]
        chosen[place], days[place] = weeks[best], 7 * int(best)
    return days
