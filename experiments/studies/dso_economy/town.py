"""A load curve built to what the thesis says of its DSO, whose own curve is not public."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from agents.forecasting.load import PROFILES
from environment.clock import Calendar
from environment.grid.regional_fee import contract_years
from environment.units import KWH_PER_MWH, ONE_H, Bools, Floats, Ints
from experiments.studies.dso_economy.parameters import PAPERS_MWH, Tariff

YEARS = 6
"""The thesis finds its subscription over so many years, and takes losses and investment from one."""
PRODUCTION_KW = 3000.0
"""Its flat load subscribes about this much less than the mean load (table 11)."""
_JANUARY_KW, _JULY_KW, _SUBSCRIBED_KW = 29_760.0, 15_534.0, 42_302.0
_PROFILE_SHARES = {"home": 0.85, "shop": 0.15}
_HEATING_BELOW_C, _HEATING_LAG_H = 17.0, 12.0
_MOST_SWING = 1.5


def peak_and_off_peak(hour: Ints) -> tuple[Bools, Bools]:
    """Which local hours lie from 09 to 20, where the thesis's load is highest, and which from 23 to 08."""
    return (hour >= 9) & (hour < 20), (hour >= 23) | (hour < 8)


def _rhythm(calendar: Calendar) -> Floats:
    """The profiles of homes and shops, with the mean day's highest hours in the peak and its lowest off it."""
    hour, rhythm = calendar.local_hour[: calendar.hours], np.zeros(calendar.hours)
    for name, share in _PROFILE_SHARES.items():
        rhythm += share * PROFILES[name].model_copy(update={"winter_swing": 0.0}).shape(calendar)[: calendar.hours]
    mean_day = np.bincount(hour, rhythm) / np.bincount(hour)
    peak, off_peak = peak_and_off_peak(np.arange(24))
    reordered = np.empty(24)
    reordered[np.lexsort((mean_day, ~off_peak, peak))] = np.sort(mean_day)
    return np.asarray(rhythm * (reordered / mean_day)[hour])


def town_load_kw(calendar: Calendar, outdoor_c: Floats) -> tuple[Floats, bool]:
    """The load through whole years, and whether this weather let it meet each of the thesis's figures within 1%.

    It is a level times a daily rhythm. The level is a constant, heating and a half-yearly wave, whose sizes give
    the first year its January, its July and its energy. The rhythm's swing gives all years their subscription.
    """
    hours, rhythm = calendar.hours, _rhythm(calendar)
    cold_k = pd.Series(np.maximum(_HEATING_BELOW_C - outdoor_c, 0.0)).ewm(alpha=1 / _HEATING_LAG_H).mean()
    wave = np.cos(4 * np.pi * (calendar.day_of_year[:hours] - 15) / 365.25)
    levels = np.array([np.ones(hours), cold_k, wave])
    first_year, month = contract_years(calendar.times[:hours])[0] == 0, calendar.month[:hours]
    periods = [first_year & (month == 1), first_year & (month == 7), first_year]
    means_kw = np.array([_JANUARY_KW, _JULY_KW, PAPERS_MWH * KWH_PER_MWH / (first_year.sum() * ONE_H)])

    def with_swing_kw(swing: float) -> Floats:
        parts = levels * (1 + swing * (rhythm - 1))
        sizes_kw = np.linalg.lstsq([parts[:, period].mean(axis=1) for period in periods], means_kw)[0]
        return np.asarray(np.maximum(sizes_kw @ parts, 0.0))

    def excess_kw(swing: float) -> float:
        (level,) = Tariff().levels(with_swing_kw(swing) - PRODUCTION_KW, calendar)
        return level.best_kw() - _SUBSCRIBED_KW

    if excess_kw(0.0) < 0 < excess_kw(_MOST_SWING):
        swing = brentq(excess_kw, 0.0, _MOST_SWING, xtol=1e-6)
    else:
        swing = min(0.0, _MOST_SWING, key=lambda each: abs(excess_kw(each)))
    load_kw = with_swing_kw(swing)
    meets_means = np.allclose([load_kw[period].mean() for period in periods], means_kw, rtol=0.01)
    return load_kw, meets_means and abs(excess_kw(swing)) < 0.01 * _SUBSCRIBED_KW
