"""How near a load comes to a measured one, and the plain regression that a fit is set beside."""

import numpy as np
import pandas as pd

from environment.clock import Calendar
from environment.units import Bools, Floats

_HEATING_BELOW_C = 17.0
_COLD_DAY_C = 12.0


def hours_of(calendar: Calendar, outdoor_c: Floats) -> pd.DataFrame:
    """A row for each hour of a run, by local time, to which loads are added as columns."""
    hours = slice(calendar.hours)
    columns = {"day": calendar.local_day[hours], "hour": calendar.local_hour[hours], "day_off": calendar.day_off[hours]}
    return pd.DataFrame(columns | {"outdoor_c": outdoor_c}, calendar.times[hours].tz_convert(calendar.area.timezone))


def regression_kw(hours: pd.DataFrame, measured_kw: Floats) -> Floats:
    """A number for each hour of a workday and of a day off, and for the cold of the hour and of the last three days."""
    kinds, known = np.eye(48)[hours["day_off"] * 24 + hours["hour"]], np.isfinite(measured_kw)
    outdoors_c = hours["outdoor_c"], hours["outdoor_c"].rolling(72, min_periods=1).mean()
    design = np.column_stack([kinds, *(np.maximum(_HEATING_BELOW_C - each_c, 0) for each_c in outdoors_c)])
    return np.asarray(design @ np.linalg.lstsq(design[known], measured_kw[known], rcond=None)[0])


def slope_w_per_k(hours: pd.DataFrame, load: str) -> float:
    """Of the daily mean load on days under 12 degC; NaN if there are under five of them."""
    days = hours.groupby("day")[["outdoor_c", load]].mean()[hours.groupby("day").size() >= 20]
    cold = days[days["outdoor_c"] < _COLD_DAY_C]
    return (
        -1000 * float(np.polyfit(cold["outdoor_c"], cold[load], 1)[0]) if cold["outdoor_c"].nunique() >= 5 else np.nan
    )


def scores(hours: pd.DataFrame, load: str) -> dict[str, float]:
    """Of one column against the column `measured`, in kW a home."""
    error_kw, mean_kw = hours[load] - hours["measured"], hours["measured"].mean()
    day_kw = hours.groupby("hour")[list({load, "measured"})].mean()
    return {
        "mean_kw": hours[load].mean(),
        "nmbe": error_kw.mean() / mean_kw,
        "cv_rmse": np.sqrt((error_kw**2).mean()) / mean_kw,
        "slope_w_per_k": slope_w_per_k(hours, load),
        "day_correlation": day_kw[load].corr(day_kw["measured"]) if day_kw.nunique().min() > 1 else np.nan,
        "lowest_hour": float(day_kw[load].argmin()),
        "highest_hour": float(day_kw[load].argmax()),
        "peak_kw": hours[load].max(),
    }


def peak_a_home_kw(homes_kw: Floats, size: int, hours: Bools, deals: int = 20) -> float:
    """The highest of these hours for so many homes together, over their number: the mean of many seeded groups."""
    luck, homes_kw = np.random.default_rng(size), np.nan_to_num(homes_kw[:, hours])
    groups = (luck.permutation(len(homes_kw))[: len(homes_kw) // size * size].reshape(-1, size) for _ in range(deals))
    return float(np.mean([homes_kw[dealt].mean(axis=1).max(axis=1).mean() for dealt in groups]))
