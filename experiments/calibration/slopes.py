"""How far an area's day-ahead price answers demand, estimated from its price, load and wind."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from environment.areas import AREAS, MARKET_TIMEZONE
from environment.data.readers.series import read_series
from environment.data.sources import SeriesSource
from environment.markets.day_ahead import DAY_AHEAD_RISE
from environment.schema.errors import InputError, blaming
from environment.units import MW_PER_GW
from experiments.scenario.schema import Scenario

_FEWEST_WEEKS = 8
_SWEEPS = 10


@dataclass(frozen=True)
class Slope:
    eur_per_mwh_per_gw: float
    error_eur_per_mwh_per_gw: float
    """Half of the 95% interval, with each week as one observation."""
    level_eur_per_mwh: float
    """The mean of the absolute prices."""
    weeks: int

    @property
    def share_per_gw(self) -> float:
        """The value for the rule `day_ahead_rise_per_gw`."""
        return self.eur_per_mwh_per_gw / self.level_eur_per_mwh


def day_ahead_slope(price: "pd.Series[float]", load_mw: "pd.Series[float]", wind_mw: "pd.Series[float]") -> Slope:
    """One GW less of wind is taken to do what one GW more of demand does. The series are hourly, by UTC time.

    Load is only held fixed, because the neighbours' moves with it and would double the slope. Each week's mean and
    each month's usual workday and weekend are taken out, and with them fuel prices, reservoirs and habits.
    """
    table = pd.DataFrame({"price": price, "calm": -wind_mw / MW_PER_GW, "load": load_mw / MW_PER_GW}).dropna()
    times = pd.DatetimeIndex(table.index).tz_convert(MARKET_TIMEZONE)
    week = np.asarray((times - times.min()).days // 7)
    if (weeks := len(set(week))) < _FEWEST_WEEKS:
        raise InputError(f"Price, load and wind share {weeks} weeks, and a slope takes {_FEWEST_WEEKS}. Give more.")
    level = float(table["price"].abs().mean())
    for _ in range(_SWEEPS):
        table -= table.groupby(week).transform("mean")
        table -= table.groupby([times.year, times.month, times.hour, times.day_of_week > 4]).transform("mean")
    causes, prices = table[["calm", "load"]].to_numpy(), table["price"].to_numpy()
    if np.linalg.matrix_rank(causes, tol=1e-6) < 2:
        raise InputError("Load and wind must each vary, and not in step with each other. Check their columns.")
    inverse = np.linalg.pinv(causes)
    weights = inverse @ prices
    by_week = np.bincount(week, inverse[0] * (prices - causes @ weights))
    return Slope(float(weights[0]), 1.96 * float(np.linalg.norm(by_week)), level, weeks)


def by_area(name: str, source: SeriesSource, area: str) -> dict[str, "pd.Series[float]"]:
    """A series for each of the country's areas that its files hold. Files that name no area give the same for all."""
    parts = {area: read_series(name, source, area)}
    for other in (code for code in AREAS if code[:2] == area[:2] and code != area and not source.area):
        with suppress(InputError):
            parts[other] = read_series(name, source, other)
    return parts


def _total(parts: dict[str, "pd.Series[float]"]) -> tuple["pd.Series[float]", list[str]]:
    """The sum of the series that differ, and their areas."""
    distinct: dict[str, pd.Series[float]] = {}
    for area, values in parts.items():
        if not any(map(values.equals, distinct.values())):
            distinct[area] = values
    return pd.DataFrame(distinct).sum(axis=1, skipna=False), sorted(distinct)


def fit_slope(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """The scenario with the slope that all of its files give, and what to tell the user."""
    sources, area = scenario.data.sources(), scenario.area
    if missing := [name for name in ("spot_price", "load", "wind") if name not in sources]:
        raise InputError(f"Give --meters to fit homes. To estimate the price's slope, add data.{missing[0]}.")
    with blaming("data.spot_price"):
        price = read_series("spot_price", sources["spot_price"], area)
    with blaming("data.load"):
        load_mw, _ = _total(by_area("load", sources["load"], area))
    with blaming("data.wind"):
        winds = by_area("wind", sources["wind"], area)
        if lacking := [code for code in AREAS if code[:2] == area[:2] and code not in winds]:
            raise InputError(
                f"it has no wind of {', '.join(lacking)}. That blows with {area}'s, so the slope would be too steep. "
                "Give every area of the country, without the key `area`, or their sum."
            )
    wind_mw, areas = _total(winds)
    slope = day_ahead_slope(price, load_mw, wind_mw)
    rise = f"{slope.eur_per_mwh_per_gw:.1f} ± {slope.error_eur_per_mwh_per_gw:.1f} EUR/MWh for each GW"
    if slope.eur_per_mwh_per_gw <= slope.error_eur_per_mwh_per_gw:
        raise InputError(f"The price rises by {rise} less of wind, which is no clear slope. Give more weeks.")
    told = [f"In {slope.weeks} weeks {area}'s price rose by {rise}, or {slope.share_per_gw:.1%} of its level."]
    if slope.weeks >= 2 * _FEWEST_WEEKS + 2:
        times = (price + load_mw + wind_mw).dropna().index
        halves = times[: len(times) // 2], times[len(times) // 2 :]
        first, second = (day_ahead_slope(price.loc[half], load_mw, wind_mw).share_per_gw for half in halves)
        told.append(f"The first and the second half by themselves give {first:.1%} and {second:.1%}.")
    if len(areas) > 1:
        told.append(f"Wind is the sum of {', '.join(areas)}.")
    elif area != "FI":
        told.append("Note: the wind's files name no area, so they are taken for the whole country's.")
    return scenario.with_values({f"rules.{DAY_AHEAD_RISE}": round(slope.share_per_gw, 4)}), told
