"""A user's meter readings, laid on the hours of a scenario."""

from dataclasses import dataclass

import numpy as np

from environment.clock import Calendar
from environment.data.readers.meters import MeterSource, read_meters
from environment.data.tables.zones import HOUR_S
from environment.schema.errors import InputError
from environment.units import HOURS_A_YEAR, Floats, ratio

_SMALLEST_HOME_KW, _LARGEST_HOME_KW = 0.02, 15.0
"""As a mean: 175 and 130,000 kWh a year."""
_ODD_METER = 10.0


@dataclass(frozen=True)
class Measured:
    homes: int
    mean_kw: Floats
    """Of a home, by hour; NaN where half the meters or more have no reading."""
    meters_kw: Floats | None
    """Homes by hours, if there are several meters."""
    notices: list[str]


def read_measured(source: MeterSource, homes: int | None, calendar: Calendar) -> Measured:
    """`homes` is how many a single meter stands for."""
    meters = read_meters(source, calendar.area.timezone, homes_a_meter=homes or 1, checks_size=False)
    place = int(calendar.times[0].timestamp() - meters.utc[0]) // HOUR_S + np.arange(calendar.hours)
    inside = (place >= 0) & (place < len(meters.utc))
    kw = np.full((len(meters.homes), calendar.hours), np.nan)
    kw[:, inside] = meters.kwh[place[inside]].T
    hours = np.isfinite(kw).sum(axis=1)
    if not hours.any():
        first, last = meters.utc[[0, -1]].astype("datetime64[s]").astype("datetime64[D]")
        raise InputError(
            f"{source.label} covers {first} to {last}, and none of the scenario. Change `start` or `days`."
        )
    if len(kw) > 1 and homes not in (None, len(kw)):
        raise InputError(
            f"--homes is for one sum, but {source.label} has {len(kw)} meters. Remove it, or set meters.column."
        )
    kept = (hours >= hours.max() / 2) & (np.nansum(kw, axis=1) > 0)
    if not kept.any():
        raise InputError(f"{source.label} shows no use in the scenario's period. Set meters.column, or change `start`.")
    notices = [
        *meters.notices,
        *[f"{(~kept).sum()} of the meters lack half the hours or show no use, and were left out."] * (not kept.all()),
    ]
    kw, each = kw[kept], (homes or 1) if len(kw) == 1 else 1
    level_kw, has = np.nanmean(kw, axis=1), np.isfinite(kw)
    if len(kw) == 1 and homes is None and level_kw[0] > _LARGEST_HOME_KW:
        problem = f"{source.label} has a mean of {level_kw[0]:,.0f} kW, which is too much for one home."
        raise InputError(f"{problem} Say with --homes how many it sums.")
    if np.nanmin(kw) == np.nanmax(kw):
        raise InputError(
            f"every reading in {source.label} is {level_kw[0]:g}, which is no home's use. Set meters.column."
        )
    if (home_kw := level_kw.mean() / each) < _SMALLEST_HOME_KW:
        problem = f"{source.label} gives {home_kw * HOURS_A_YEAR:.3g} kWh a home and year, which is too little."
        raise InputError(f"{problem} Set meters.unit, such as MW, or lower --homes.")
    if home_kw > _LARGEST_HOME_KW and not source.unit:
        problem = f"{source.label} gives {home_kw * HOURS_A_YEAR:,.0f} kWh a home and year, which is too much."
        raise InputError(f"{problem} Set meters.unit, such as Wh, or kWh if the homes are that large.")
    if (times := level_kw.max() / np.median(level_kw)) > _ODD_METER:
        name = np.array(meters.homes)[kept][level_kw.argmax()]
        notices.append(
            f"The meter {name} uses {times:,.0f} times the median. If it is no home, remove it and fit again."
        )
    # Where a meter has a gap, it is taken to rise and fall as the others do.
    mean_kw = ratio(np.nansum(kw, axis=0), level_kw @ has, np.nan) * level_kw.mean() / each
    mean_kw[has.mean(axis=0) <= 0.5] = np.nan
    return Measured(len(kw) * each, mean_kw, kw if len(kw) > 1 else None, notices)
