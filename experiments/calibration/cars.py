"""Fitting the habits of cars to charging sessions. Run as a script on a file of them, it prints `habits.toml`."""

import sys
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import ndtri

from agents.devices.ev.journeys import Habits, midwinter, plugs_in, weekday
from agents.devices.ev.vehicle import EvSettings
from environment.data.readers.sessions import Sessions, SessionSource, read_sessions
from environment.streams import Streams
from environment.units import Floats

SHORTEST_RECORD_DAYS = 28
_STAYS_AN_HOUR = 16
_LONGEST_STAY_H = 96
_TRIED_CARS, _TRIED_DAYS = 1500, range(18_000, 18_364)
_CREDIT = """\
# Written by experiments/calibration/cars.py; habits.py explains each number. Fitted to charging sessions in the garages
# of ten Norwegian blocks of flats, 2018 to 2021, by Sørensen et al. (2024), doi:10.5281/zenodo.13896176, CC BY 4.0.
"""


def long_records(sessions: Sessions) -> pd.DataFrame:
    """The sessions of users whose record spans four weeks. A shorter one overstates how often its user charges."""
    table = pd.DataFrame({name: getattr(sessions, name) for name in ("start_h", "end_h", "energy_kwh")})
    table["user"], table["day"] = np.array(sessions.users)[sessions.user], (sessions.start_h // 24).astype(np.int64)
    days = table.groupby("user")["day"]
    table["first_day"], table["days"] = days.transform("min"), days.transform("max") - days.transform("min") + 1
    return table[table["days"] >= SHORTEST_RECORD_DAYS]


def daily_kwh(table: pd.DataFrame) -> "pd.Series[float]":
    """By user, for every day of that user's record."""
    users = table.groupby("user")[["first_day", "days"]].first()
    days = [(user, day) for user, first, count in users.itertuples() for day in range(first, first + count)]
    every = pd.MultiIndex.from_tuples(days, names=["user", "day"])
    return table.groupby(["user", "day"])["energy_kwh"].sum().reindex(every, fill_value=0.0)


def fit_habits(table: pd.DataFrame) -> Habits:
    """From `long_records`. Each day of a record weighs the same, and each session as its energy."""
    by_day = daily_kwh(table)
    day = by_day.index.get_level_values("day").to_numpy()
    swing_kwh, mean_kwh = np.polyfit(midwinter(day), by_day, 1)
    level_kwh = by_day / (1 + swing_kwh / mean_kwh * midwinter(day))
    driving_kwh = level_kwh.groupby("user").transform("mean") * EvSettings().efficiency
    hour = np.floor(table["start_h"] + 0.5) % 24
    arrivals = table["energy_kwh"].groupby([weekday(table["day"].to_numpy()) >= 5, hour]).sum().unstack(fill_value=0)
    rank = pd.Series(ndtri(hour.rank() / (len(hour) + 1)), table.index)
    habits = Habits(
        driving_kwh_per_day=[round(float(each), 2) for each in (driving_kwh.mean(), driving_kwh.std())],
        plug_in_soc=[],
        winter_swing=round(float(swing_kwh / mean_kwh), 2),
        weekdays=(level_kwh.groupby(weekday(day)).mean() / level_kwh.mean()).round(2).tolist(),
        regularity=round(float(rank.groupby(table["user"]).transform("mean").var() / rank.var()), 2),
        arrivals=arrivals.div(arrivals.sum(axis=1), axis=0).round(4).to_numpy().tolist(),
        stays_h=[_stays_h(table[hour == each]) for each in range(24)],
    )
    return replace(habits, plug_in_soc=_plug_in_soc(habits, _plugging(np.asarray(by_day, np.float64))))


def _stays_h(table: pd.DataFrame) -> list[int]:
    stay_h = np.clip(np.floor(table["end_h"] + 0.5) - np.floor(table["start_h"] + 0.5), 1, _LONGEST_STAY_H)
    shares = (np.arange(_STAYS_AN_HOUR) + 0.5) / _STAYS_AN_HOUR
    return [int(each) for each in np.quantile(stay_h, shares, weights=table["energy_kwh"], method="inverted_cdf")]


def _plugging(kwh: Floats) -> Floats:
    """Of cars' days: the share with charging, and the size of the charge that the mean kWh is part of."""
    return np.array([(kwh > 0).mean(), (kwh**2).sum() / kwh.sum()])


def _plug_in_soc(habits: Habits, measured: Floats) -> list[float]:
    """The even spread with which cars, followed day by day, plug in as often and take as much at a time."""
    draws = Streams(0).draws("cars", _TRIED_CARS)
    car = EvSettings.model_validate({"driving_kwh_per_day": {"lognormal": habits.driving_kwh_per_day}})
    keys = ("capacity_kwh", "driving_kwh_per_day", "charger_kw", "efficiency")
    capacity_kwh, driving_kwh, charger_kw, efficiency = (car.quantile(key, draws.uniform(key)) for key in keys)
    driven_kwh = [driving_kwh * habits.driving(draws, "", day) for day in _TRIED_DAYS]
    visits = [habits.visit(draws, "", day, bool(weekday(np.array(day)) >= 5)) for day in _TRIED_DAYS]

    def miss(ends: Floats) -> float:
        wanted_kwh = capacity_kwh * (ends.min() + np.ptp(ends) * draws.uniform("plug_in_soc"))
        stored_kwh, leaves_h, charged_kwh = (capacity_kwh + wanted_kwh) / 2, np.zeros(_TRIED_CARS), []
        for (hour, stay_h), today_kwh, tomorrow_kwh in zip(visits, driven_kwh, driven_kwh[1:], strict=False):
            stored_kwh = np.maximum(stored_kwh - today_kwh, 0.0)
            plugged = (leaves_h <= hour) & plugs_in(stored_kwh, wanted_kwh, tomorrow_kwh)
            charged_kwh.append(np.minimum((capacity_kwh - stored_kwh) / efficiency, charger_kw * stay_h) * plugged)
            stored_kwh += charged_kwh[-1] * efficiency
            leaves_h = np.where(plugged, hour + stay_h, leaves_h) - 24
        return float(np.square(_plugging(np.array(charged_kwh)) / measured - 1).sum())

    best = minimize(miss, [0.6, 0.95], method="Nelder-Mead", bounds=[(0, 1)] * 2, options={"xatol": 0.004})
    return sorted(round(float(end), 2) for end in best.x)


def as_toml(habits: Habits) -> str:
    """With a line for each row of a table."""

    def written(value: object) -> str:
        is_table = isinstance(value, list) and isinstance(value[0], list)
        return "[\n" + "".join(f"    {row},\n" for row in value) + "]" if is_table else str(value)  # type: ignore[attr-defined]

    return _CREDIT + "".join(f"{name} = {written(value)}\n" for name, value in asdict(habits).items())


if __name__ == "__main__":
    source = SessionSource.model_validate(sys.argv[1])
    print(as_toml(fit_habits(long_records(read_sessions(source, "Europe/Oslo")))), end="")
