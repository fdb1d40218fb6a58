"""A series as it would be from another year, at another size, or with another mean and swing."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from environment.areas import MARKET_TIMEZONE
from environment.clock import HOUR, Calendar
from environment.data.dataset import Dataset, Series
from environment.data.kinds import KINDS, NOMINAL_HZ, REGULATING
from environment.data.readers.series import Reading
from environment.data.sources import SeriesSource
from environment.schema.errors import InputError
from environment.units import Floats

_HISTORY, _DAY = pd.Timedelta(days=56), pd.Timedelta(days=1)


def from_year(reading: Reading, year: int | None, calendar: Calendar) -> Reading:
    """Each day gets that year's nearest of the same weekday. Days before the run's first year get the year before."""
    if year is None or reading.is_typical:
        return reading
    known = pd.DatetimeIndex(reading.values.index).tz_convert(MARKET_TIMEZONE).tz_localize(None)
    times = pd.date_range(calendar.times[0] - _HISTORY, calendar.hourly.times[calendar.hours], freq="15min")
    wall = times.tz_convert(MARKET_TIMEZONE).tz_localize(None)
    day, years = wall.normalize(), year + np.minimum(wall.year.to_numpy() - calendar.start.year, 0)
    first, last = ((years - 1970 + more).astype("datetime64[Y]").astype("datetime64[D]") - more for more in (0, 1))
    same = pd.DatetimeIndex(first + (day.day_of_year.to_numpy() - 1))
    taken = same + (((day - same).days + 3) % 7 - 3) * _DAY
    is_early = (taken < first) | (taken < known[0].ceil("D"))
    is_late = (taken > last) | (taken + _DAY > known[-1] + HOUR)
    taken += pd.to_timedelta(7 * (is_early.astype(int) - is_late), "D")
    there = (taken + (wall - day)).tz_localize(MARKET_TIMEZONE, ambiguous=np.ones(len(day), bool), nonexistent=HOUR)
    there = times.where(taken == day, there.tz_convert("UTC"))
    values = reading.values.reindex(there[::4]).set_axis(times[::4]).dropna()
    if not (values.index >= calendar.times[0]).any():
        raise InputError(
            f"it has nothing of the run's days in {year}, since it covers "
            f"{known[0]:%Y-%m-%d} to {known[-1]:%Y-%m-%d}. Change `year`."
        )
    quarters = (
        reading.quarters if reading.quarters is None else reading.quarters.reindex(there).set_axis(times).dropna()
    )
    return replace(reading, values=values, quarters=quarters)


def repeated_over(typical: "pd.Series[float]", times: pd.DatetimeIndex) -> "pd.Series[float]":
    """A typical year's values on the same days of a run, and of the weeks before. 29 February repeats the 28th."""
    wanted = pd.date_range(times[0] - _HISTORY / 2, times[-1], freq="h")
    own, others = (
        pd.DatetimeIndex(each).strftime("%m-%d %H").str.replace("02-29", "02-28") for each in (typical.index, wanted)
    )
    borrowed = typical.groupby(own).first().reindex(others).set_axis(wanted)
    repeated = typical.reindex(wanted).fillna(borrowed).dropna()
    return repeated if len(repeated) else typical


def varied(data: Dataset, sources: Mapping[str, SeriesSource]) -> Dataset:
    """Under the keys `scale`, `mean` and `spread`."""
    own = {name: each for name, each in sources.items() if (each.scale, each.mean, each.spread) != (1, None, 1)}
    return data.changed(partial(_varied, own, data)) if own else data


def _varied(sources: Mapping[str, SeriesSource], data: Dataset, name: str, series: Series) -> Series:
    source, whole = sources.get(name), np.append(series.history, series.values)
    if name in REGULATING:  # its distance to the spot price stays, or is scaled
        spots = data["spot_price"], _varied(sources, data, "spot_price", data["spot_price"])
        before, after = (np.append(each.history, each.values)[-len(whole) :] for each in spots)
        whole = after + (source.scale if source else 1.0) * (whole[-len(before) :] - before)
    elif source:
        origin = NOMINAL_HZ if name == "frequency" else 0.0
        whole = origin + source.scale * (whole - origin)
        if source.mean is not None or source.spread != 1:
            whole = _with_mean_and_spread(whole, len(series.values), source, KINDS[name].possible[0])
        whole = np.clip(whole, *KINDS[name].possible) if KINDS[name].quantity == "share" else whole
    else:
        return series
    history, values = np.split(whole, [-len(series.values)])
    return replace(series, values=values, history=history, peak=max(series.peak, float(values.max())))


def _with_mean_and_spread(prices: Floats, steps: int, source: SeriesSource, lowest: float) -> Floats:
    """Over the last so many steps. Where the lowest price cuts the swings off, the rest is lowered to keep the mean."""
    swings = source.spread * (prices - prices[-steps:].mean())
    mean = float(prices[-steps:].mean()) if source.mean is None else source.mean
    if mean < lowest:
        raise InputError(f"data: a `mean` of {mean:g} is under the lowest price that there can be, {lowest:g}.")

    def too_high(level: float) -> float:
        return float(np.maximum(level + swings[-steps:], lowest).mean() - mean)

    is_cut = mean + swings[-steps:].min() < lowest
    level = float(brentq(too_high, lowest - swings.max() - 1, mean)) if is_cut else mean
    return np.asarray(np.maximum(level + swings, lowest))
