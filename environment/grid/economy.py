"""What a load curve costs a DSO: the regional grid's fee with its subscription, losses, and investment."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from environment.clock import HOUR, Calendar
from environment.schema.settings import Settings, key
from environment.units import KWH_PER_MWH, ONE_H, Floats, Ints

_WINTER_MONTHS = (11, 12, 1, 2, 3)
_SAME_COST = 1e-12


@dataclass(frozen=True)
class Level:
    """One subscribed power: what a kW of it costs over the whole period, and the peaks that are held against it."""

    price_per_kw: float
    peaks_kw: Floats
    penalties_per_kw: Floats

    def cost(self, subscribed_kw: float) -> float:
        excess_kw = np.maximum(self.peaks_kw - subscribed_kw, 0.0)
        return self.price_per_kw * subscribed_kw + float(self.penalties_per_kw @ excess_kw)

    def best_kw(self) -> float:
        """The cost is convex and straight between the peaks, so it is least at one of them, or at zero.

        Where a whole range costs the same, as over three or six years at a penalty of 1.5, it is the range's top.
        """
        costs = {level_kw: self.cost(level_kw) for level_kw in [*self.peaks_kw.tolist(), 0.0]}
        least = min(costs.values())
        return max(level_kw for level_kw, cost in costs.items() if cost <= least + _SAME_COST * abs(least))


def contract_years(times: pd.DatetimeIndex) -> tuple[Ints, Floats]:
    """Each hour's year, counted from the first hour, and how much of each year the hours cover."""
    edges = pd.DatetimeIndex([times[0] + pd.DateOffset(years=n) for n in range(len(times) // 8760 + 2)])
    year = edges.searchsorted(times, side="right") - 1
    hours = np.bincount(year)
    return year, hours / ((edges[1:] - edges[:-1]) / HOUR).to_numpy()[: len(hours)]


def _mean_of_two_highest(values: Floats, group: Ints) -> Floats:
    return np.array([np.sort(values[group == each])[-2:].mean() for each in np.unique(group)])


class FeedingTariff(Settings):
    """Prices are in EUR in a scenario."""

    kind: Literal["monthly_peaks", "weekly_peaks", "winter_weekdays"] = key(
        "monthly_peaks",
        "What is held against the subscription: the mean of a year's two highest monthly peaks (Vattenfall), of each "
        "week's two highest hours (Fortum), or a year's highest hour on winter weekdays and in the rest (E.ON).",
    )
    price_per_kw: float = key(21.3, "Yearly price of subscribed power.", "EUR/kW", ge=0)
    penalty_per_kw: float = key(31.9, "Price of a year's excess.", "EUR/kW", ge=0)
    weekly_penalty_share: float = key(0.1, "Weekly peaks: a week's penalty over that.", "share", ge=0)
    winter_share: float = key(0.7, "Winter weekdays: their level's part of price and penalty.", "share", ge=0, le=1)
    energy_per_mwh: float = key(1.0, "Fee on imported energy.", "EUR/MWh", ge=0)

    def levels(self, import_kw: Floats, timeline: Calendar) -> list[Level]:
        """The tariff's one level, or its two with the winter weekdays' first. Part of a year pays its part."""
        hours = len(import_kw)
        year, covered = contract_years(timeline.times[:hours])
        price, month, weekday = self.price_per_kw * covered.sum(), timeline.month[:hours], timeline.weekday[:hours]
        if self.kind == "weekly_peaks":
            peaks_kw = _mean_of_two_highest(import_kw, timeline.lived_day[:hours] - weekday)
            return [Level(price, peaks_kw, np.full(len(peaks_kw), self.penalty_per_kw * self.weekly_penalty_share))]
        if self.kind == "monthly_peaks":
            months, place = np.unique(year * 12 + month - 1, return_inverse=True)
            peaks_kw = _mean_of_two_highest(_highest(import_kw, place), months // 12)
            return [Level(price, peaks_kw, self.penalty_per_kw * covered)]
        hour = timeline.local_hour[:hours]
        winter = np.isin(month, _WINTER_MONTHS) & (weekday < 5) & (hour >= 6) & (hour < 22)
        return [
            Level(price * share, _highest(import_kw * these, year), self.penalty_per_kw * share * covered)
            for these, share in ((winter, self.winter_share), (~winter, 1 - self.winter_share))
        ]

    def energy_fee(self, import_kw: Floats) -> float:
        return self.energy_per_mwh * float(import_kw.sum()) * ONE_H / KWH_PER_MWH


def _highest(values: Floats, group: Ints) -> Floats:
    highest = np.zeros(group.max() + 1)
    np.maximum.at(highest, group, values)
    return highest


class LossSettings(Settings):
    share: float = key(0.043, "All losses over the energy, on the curve before.", "share", gt=0, le=0.5)
    fixed_to_variable: float = key(0.2, "Fixed over variable losses.", "", ge=0)
    exponent: int = key(2, "Variable loss goes with the load's square (2), or with its cube (3).", ge=2, le=3)

    def hourly_kwh(self, load_kwh: Floats, before_kwh: Floats) -> tuple[float, Floats]:
        """The fixed loss of a step and the variable loss of each, in a grid calibrated on the curve before."""
        total_kwh = self.share * float(np.abs(before_kwh).sum())
        variable_kwh = total_kwh / (1 + self.fixed_to_variable)
        weights = np.abs(load_kwh) ** self.exponent / (np.abs(before_kwh) ** self.exponent).sum()
        return (total_kwh - variable_kwh) / len(before_kwh), variable_kwh * weights


class GrowthSettings(Settings):
    """The grid's assets grow with its peak, so a lower peak puts off the next years' investments."""

    growth: float = key(0.016, "Yearly growth of the peak, and of the assets.", "share", ge=1e-4, le=1)
    discount_rate: float = key(0.052, "Yearly discount rate.", "share", ge=0, le=1)

    def deferred_years(self, before_kw: float, after_kw: float) -> int:
        """The whole years until growth has undone a fall of the peak; negative for a rise."""
        if after_kw > before_kw:
            return -self.deferred_years(after_kw, before_kw)
        return math.floor(math.log(before_kw / after_kw) / math.log1p(self.growth) + 1e-9)

    def deferral_npv(self, assets: float, years: int) -> float:
        """The present value of those years' investments, in the currency of `assets`; a cost for negative years."""
        year = np.arange(1, abs(years) + 1)
        discounted = ((1 + self.growth) / (1 + self.discount_rate)) ** year / (1 + self.growth)
        return float(np.sign(years) * assets * self.growth * discounted.sum())
