"""Fits the series of a scenario to its steps."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from environment.areas import AREAS, MARKET_TIMEZONE, AreaCode
from environment.clock import HOUR, Calendar
from environment.data.dataset import Dataset, Series, by_quarter, own_quarters, spread
from environment.data.kinds import ACTIVATIONS_HZ, GROUPS, KINDS, PUBLISHED_WITH, REGULATING
from environment.data.readers.hourly import SHORT_GAP_H, runs_of
from environment.data.readers.series import Reading, read, read_beside
from environment.data.sources import LONGEST_GAP_H, DataSettings, SeriesSource, paths_of
from environment.data.synthetic.quarters import QuarterSynthesiser
from environment.data.synthetic.series import Synthesiser
from environment.data.what_if import from_year, repeated_over, varied
from environment.schema.errors import InputError, blaming
from environment.streams import Streams
from environment.units import Floats
from environment.wording import counted

_SAME_PRICE_EUR_PER_MWH = 0.011
_AFRR_IN_IMBALANCE_PRICE = {"DK": date(2025, 3, 1), "FI": date(2024, 6, 1)}


def load_dataset(settings: DataSettings, calendar: Calendar, seed: int, prices_follow_year: bool = True) -> Dataset:
    sources = settings.sources()
    check_files(sources, calendar.area.code, calendar.times[0].tz_convert(MARKET_TIMEZONE).date(), len(calendar.days))
    if any(name in sources for name in REGULATING) and not {"spot_price", "up_price", "down_price"} <= set(sources):
        raise InputError("data: regulating prices only make sense together. Give spot_price, up_price and down_price.")
    if "up_price" not in sources and {"up_volume", "down_volume"} & set(sources):
        raise InputError(
            "data: activated volumes belong with the same hours' prices. Give up_price and down_price too."
        )
    if "frequency" in sources:
        sources |= {name: sources["frequency"] for name in ACTIVATIONS_HZ if name not in sources}
    given: dict[str, Series] = {}
    by_step: dict[str, Series] = {}
    notices: dict[str, list[str]] = {}
    for name, source in sources.items():
        with blaming(f"data.{name}"):
            reading = read(name, source, calendar.area.code, calendar.step_minutes)
            if name.endswith("_volume"):
                reading = shared_need(name, reading, source, calendar.area.code)
            peak, reading = float(reading.values.max()), from_year(reading, source.year, calendar)
            values = repeated_over(reading.values, calendar.hourly.times) if reading.is_typical else reading.values
            given[name] = by_step[name] = replace(
                _fit(name, values, source, calendar.hourly, given.get("spot_price")), peak=peak
            )
        filled = [f"filled {counted(given[name].filled_hours, 'missing hour')}."] * bool(given[name].filled_hours)
        if reading.is_typical and calendar.times[0] not in reading.values.index:
            filled.append("the file is taken for a typical year, and its days stand for the same days of the run.")
        if reading.quarters is not None:
            spot = by_step["spot_price"] if name in REGULATING else None
            by_step[name] = _in_quarters(name, given[name], reading.quarters, calendar, spot, filled)
        for notice in (*reading.notices, *filled):
            notices.setdefault(notice, []).append(name)
    for series, steps in ((given, calendar.hourly), (by_step, calendar)):
        if direction := _find_beside(sources, steps, "direction"):
            series |= in_published_direction(series, direction)
    told = [f"{', '.join(names)}: {notice}" for notice, names in notices.items()]
    if "up_price" in sources and "imbalance_price" not in sources:
        told += [f"imbalance_price: without a file, {each}" for each in imbalance_stand_in(calendar)]
    streams = Streams(seed)
    hourly = Synthesiser(calendar.hourly, streams, given, settings.cold_spell, prices_follow_year, settings.year_of)
    synthesise = hourly if calendar.step_h == 1 else QuarterSynthesiser(calendar, streams, hourly, by_step)
    data = Dataset(by_step, synthesise, told, partial(_find_beside, sources, calendar))
    return varied(data, settings.tables() | _of_frequency(settings))


def imbalance_stand_in(calendar: Calendar) -> list[str]:
    """A notice, where and when the imbalance price is more than the regulating price that stands in for it."""
    since = _AFRR_IN_IMBALANCE_PRICE.get(calendar.area.code[:2], date.max)
    notice = f"the mFRR price of the direction stands in. From {since:%B %Y} the real one counts aFRR too."
    return [notice] * (calendar.times[calendar.steps - 1].date() >= since)


def _of_frequency(settings: DataSettings) -> dict[str, SeriesSource]:
    """An activation is scaled with the frequency's deviation, unless it has a table of its own."""
    tables = settings.tables()
    return {name: source for name in ACTIVATIONS_HZ if (source := tables.get(name) or tables.get("frequency"))}


def check_files(sources: Mapping[str, SeriesSource], area: str, start: date, days: int) -> None:
    """Refuse a file that is not there, with the command that downloads such data."""
    groups = [group for group, names in GROUPS.items() if sources.keys() & names]
    get = f" --get {','.join(groups)}" * bool({*groups} - {*list(GROUPS)[:4]})
    for name, source in sources.items():
        try:
            paths_of(source)
        except InputError as error:
            advice = (
                f" To download such data: flexflock data fetch --area {area} --start {start} --days {days}{get}\n"
                f"Then use it with --set data=data/{area}.toml"
            )
            can_fetch = "no such file" in str(error) and any(name in names for names in GROUPS.values())
            raise InputError(f"data.{name}: {error}{advice * can_fetch}") from None


def possible_starts(settings: DataSettings, area: str, days: int) -> list[date]:
    """The first days of the runs of this length that lie within all files. Empty if no file has dates of its own."""
    readings = [read(name, source, area, 60) for name, source in settings.sources().items() if not source.year]
    if not (times := [pd.DatetimeIndex(each.values.index) for each in readings if not each.is_typical]):
        return []
    first, end = max(each[0] for each in times), min(each[-1] for each in times) + HOUR
    first, end = (time.tz_convert(MARKET_TIMEZONE).tz_localize(None) for time in (first, end))
    return list(pd.date_range(first.ceil("D"), end.floor("D") - pd.Timedelta(days=days)).date)


def _find_beside(sources: dict[str, SeriesSource], calendar: Calendar, name: str) -> Series | None:
    """A series from the files of its price, if they have it: 0 in its gaps, and NaN before it begins and after."""
    source, area = sources.get(PUBLISHED_WITH[name]), calendar.area.code
    if not source or not (reading := read_beside(name, source, area, calendar.step_minutes)):
        return None
    reading = shared_need(name, reading, source, area) if name.endswith("_volume") else reading
    try:
        reading = from_year(reading, source.year, calendar)
    except InputError:
        return None
    known = reading.values if reading.quarters is None else by_quarter(name, reading.values, reading.quarters)
    step = f"{calendar.step_minutes}min"
    times = pd.date_range(min(calendar.times[0], known.index[0]), calendar.times[calendar.steps - 1], freq=step)
    history, values = np.split(
        np.asarray(known.asfreq(step, fill_value=0.0).reindex(times), np.float64), [-calendar.steps]
    )
    return Series(values, history, source.names, float(known.max()))


def check_covers(settings: DataSettings, area: AreaCode, start: date, days: int, keys: str) -> None:
    """For a period that an experiment reaches only after minutes. `keys` are those that set it."""
    with blaming(f"for the period of {keys}"):
        load_dataset(settings, Calendar(AREAS[area], start, days), seed=0)


def _fit(
    name: str, values: "pd.Series[float]", source: SeriesSource, calendar: Calendar, spot: Series | None
) -> Series:
    first, last = calendar.times[0], calendar.times[calendar.hours - 1]
    hourly = values.reindex(pd.date_range(min(first, values.index[0]), last, freq="h"))
    past = len(hourly) - calendar.hours
    missing = hourly.isna().to_numpy()
    unbroken_from = 0
    for start, stop in runs_of(missing):
        if (in_run := stop - max(start, past)) > source.max_gap_h or in_run == calendar.hours:
            longest = int(np.diff(runs_of(missing[past:])).max())
            fits_h = longest if longest < calendar.hours and longest <= LONGEST_GAP_H else None
            raise _gap_error(source, values, hourly.index[max(start, past)], hourly.index[stop - 1], fits_h)
        if stop - start > SHORT_GAP_H and start < past:
            unbroken_from = min(stop, past)
    hourly, past = hourly.iloc[unbroken_from:], past - unbroken_from
    filled = _filled(hourly, is_price=name.endswith("price"))
    if name.endswith("_volume"):
        filled[missing[unbroken_from:]] = 0.0
    if name in REGULATING and spot:
        # With nothing published, no regulation is assumed.
        spots = np.concatenate([spot.history, spot.values])[-len(filled) :]
        gaps = missing[-len(spots) :]
        filled[-len(spots) :][gaps] = spots[gaps]
    return Series(
        filled[past:], filled[:past], source.names, float(values.max()), int(missing[-calendar.hours :].sum())
    )


def _in_quarters(
    name: str, hourly: Series, quarters: "pd.Series[float]", calendar: Calendar, spot: Series | None, notices: list[str]
) -> Series:
    """A regulating price of a whole hour keeps its distance to `spot`, or each quarter would pass for regulated."""
    hours, past = np.concatenate([hourly.history, hourly.values]), len(hourly.history)
    own, values = own_quarters(quarters, calendar.times[0] - past * HOUR, len(hours)), spread(name, hours)
    if spot:
        spots = calendar.in_hours(np.concatenate([spot.history, spot.values]))[-len(hours) :]
        values[-len(spots) :] += spots - spots.mean(axis=1, keepdims=True)
    if (coarse := int(np.isnan(own[past:, 0]).sum()) - hourly.filled_hours) > 0 and KINDS[name].quantity == "price":
        notices.append(f"{coarse:,} of the run's {calendar.hours:,} hours have one price, not four.")
    values = np.where(np.isnan(own), values, own)
    return replace(hourly, values=values[past:].ravel(), history=values[:past].ravel())


def _gap_error(
    source: SeriesSource, values: "pd.Series[float]", since: pd.Timestamp, until: pd.Timestamp, fits_h: int | None
) -> InputError:
    """`fits_h` is the `max_gap_h` with which the run would start, if there is one."""
    hours = (until - since) // HOUR + 1
    if source.year:
        return InputError(
            f"{source.label} lacks {counted(hours, 'hour')} of {source.year} for {since:%Y-%m-%d}. Change `year`"
            + (f", or set `max_gap_h` = {fits_h}." if fits_h else ".")
        )
    return InputError(
        f"{source.label} has no values from {since:%Y-%m-%d %H:%M} to {until:%Y-%m-%d %H:%M} UTC ({hours} hours). "
        f"It covers {values.index[0]:%Y-%m-%d} to {values.index[-1]:%Y-%m-%d}. Change `start` or `days`, or the file"
        + (
            f"; or set `max_gap_h` = {fits_h} to fill the run's longest gap."
            if fits_h and since <= values.index[-1] + HOUR and until >= values.index[0] - HOUR
            else "."
        )
    )


def _filled(hourly: "pd.Series[float]", is_price: bool) -> Floats:
    """A long gap repeats the day before it. A short one is bridged, but a price never by a later one."""
    values: Floats = np.array(hourly, np.float64)
    bridged = (hourly.ffill() if is_price else hourly.interpolate()).bfill().to_numpy()
    for start, stop in runs_of(np.isnan(values)):
        values[start:stop] = bridged[start:stop]
        if stop - start > SHORT_GAP_H and start >= 24:
            values[start:stop] = np.resize(values[start - 24 : start], stop - start)
    return values


def in_published_direction(prices: dict[str, Series], direction: Series) -> dict[str, Series]:
    """The up and down prices, each at spot wherever the area was not regulated that way.

    A marginal price is published for both directions, also when only a neighbour needed it. An hour has the direction
    of most of its quarters.
    """
    directed = {}
    for name, sign in (("up_price", 1), ("down_price", -1)):
        series = prices[name], prices["spot_price"], direction
        known = min(len(each.history) for each in series) + len(direction.values)
        whole, spot, way = (np.concatenate([each.history, each.values]) for each in series)
        whole[-known:] = np.where(sign * way[-known:] <= 0, spot[-known:], whole[-known:])
        history, values = np.split(whole, [len(prices[name].history)])
        directed[name] = replace(prices[name], values=values, history=history)
    return directed


def shared_need(name: str, own: Reading, source: SeriesSource, area: str) -> Reading:
    """An area's activated volume, plus that of its country's other areas in the same files while they had its price.

    Areas at one price have one merit order, so a bid in one of them meets the need of all.
    """

    def quarters(series: str, code: str) -> "pd.Series[float] | None":
        found = read_beside(series, source.model_copy(update={"area": code}), code, 15)
        return by_quarter(series, found.values, found.quarters) if found and found.quarters is not None else None

    price_name = name.replace("volume", "price")
    for other in (code for code in AREAS if code[:2] == area[:2] and code != area):
        if (volume := quarters(name, other)) is None or (our_volume := quarters(name, area)) is None:
            continue
        # A file that names no area gives the same numbers for each.
        if volume.equals(our_volume):
            continue
        ours, theirs = (quarters(price_name, code) for code in (area, other))
        if ours is not None and theirs is not None:
            shared = (volume * ((ours - theirs).abs() < _SAME_PRICE_EUR_PER_MWH)).fillna(0.0)
            hourly = own.values + shared.resample("h").mean().reindex(own.values.index, fill_value=0.0)
            finer = None if own.quarters is None else own.quarters + shared.reindex(own.quarters.index, fill_value=0.0)
            own = replace(own, values=hourly, quarters=finer)
    return own
