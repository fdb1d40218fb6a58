"""How far an area's day-ahead price answers demand, estimated from its price, load and wind."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from environment.schema.errors import InputError

_FEWEST_WEEKS = 8
_MW_PER_GW = 1000.0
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
    table = pd.DataFrame({"price": price, "calm": -wind_mw / _MW_PER_GW, "load": load_mw / _MW_PER_GW}).dropna()
    times = pd.DatetimeIndex(table.index).tz_convert("CET")
    week = np.asarray((times - times.min()).days // 7)
    if (weeks := len(set(week))) < _FEWEST_WEEKS:
        raise InputError(f"Price, load and wind share {weeks} weeks, and a slope takes {_FEWEST_WEEKS}. Give more.")
    level = float(table["price"].abs().mean())
    for _ in range(_SWEEPS):
        table -= table.groupby(week).transform("mean")
        table -= table.groupby([times.year, times.month, times.hour, times.dayofweek > 4]).transform("mean")
    causes, prices = table[["calm", "load"]].to_numpy(), table["price"].to_numpy()
    if np.linalg.matrix_rank(causes, tol=1e-6) < 2:
        raise InputError("Load and wind must each vary, and not in step with each other. Check their columns.")
    inverse = np.linalg.pinv(causes)
    weights = inverse @ prices
    by_week = np.bincount(week, inverse[0] * (prices - causes @ weights))
    return Slope(float(weights[0]), 1.96 * float(np.linalg.norm(by_week)), level, weeks)
