"""Fits the series of a scenario to its hours."""

import numpy as np
import pandas as pd

from environment.arrays import Floats
from environment.calendar import HOUR, Calendar
from environment.data.dataset import Dataset, Series
from environment.data.reader import read_series
from environment.data.sources import DataSettings, Source
from environment.data.synthetic import Synthesiser
from environment.errors import InputError
from environment.streams import Streams

LONGEST_FILLED_GAP_H = 3
_REGULATING = ("up_price", "down_price")


def load_dataset(settings: DataSettings, calendar: Calendar, seed: int) -> Dataset:
    sources = settings.sources()
    if any(name in sources for name in _REGULATING) and not {"spot_price", *_REGULATING} <= set(sources):
        raise InputError("data: regulating prices only make sense together. Give spot_price, up_price and down_price.")
    given: dict[str, Series] = {}
    notices = []
    for name, source in sources.items():
        try:
            values = read_series(name, source, calendar.area.code)
            given[name] = _fit(name, values, source, calendar, given.get("spot_price"))
        except InputError as error:
            raise InputError(f"data.{name}: {error}") from None
        if given[name].filled_hours:
            notices.append(f"{name}: {given[name].filled_hours} missing hour(s) were filled.")
    return Dataset(given, Synthesiser(calendar, Streams(seed), given), notices)


def _fit(name: str, values: "pd.Series[float]", source: Source, calendar: Calendar, spot: Series | None) -> Series:
    label = ", ".join(source.file)
    first, last = calendar.times[0], calendar.times[calendar.hours - 1]
    hourly = values.reindex(pd.date_range(min([first, *values.index[:1]]), last, freq="h"))
    past = len(hourly) - calendar.hours
    missing = hourly.isna().to_numpy()
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    unbroken_from = 0
    for start, stop in edges[edges[:, 1] - edges[:, 0] > LONGEST_FILLED_GAP_H]:
        if stop - max(start, past) > LONGEST_FILLED_GAP_H:
            since, until = hourly.index[max(start, past)], hourly.index[stop - 1]
            covers = f"{values.index[0]:%Y-%m-%d} to {values.index[-1]:%Y-%m-%d}" if len(values) else "no hours"
            raise InputError(
                f"{label} has no values from {since:%Y-%m-%d %H:%M} to {until:%Y-%m-%d %H:%M} UTC "
                f"({(until - since) // HOUR + 1} hours). It covers {covers}. Change `start` or `days`, or the file."
            )
        unbroken_from = min(stop, past)
    hourly, past = hourly.iloc[unbroken_from:], past - unbroken_from
    # A price is never filled from a later one, which nobody could have known.
    hourly = hourly.ffill() if name.endswith("price") else hourly.interpolate()
    filled: Floats = np.array(hourly.bfill(), np.float64)
    gaps = missing[-calendar.hours :]
    if name in _REGULATING and spot:
        filled[past:][gaps] = spot.values[gaps]
    return Series(filled[past:], filled[:past], label, float(values.max()), int(gaps.sum()))
