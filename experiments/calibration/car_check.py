"""Simulated cars beside measured ones that their habits were not fitted to.

Run as a script on the Norwegian sessions, it prints the manual's table. Both sides charge at once at 11 kW, and are cut
into stretches of four weeks from a Monday, since users' records cover different dates.
"""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agents.devices.ev.journeys import Habits, weekday
from environment.data.readers.sessions import SessionSource, read_sessions
from environment.units import Floats, Ints
from experiments.calibration.cars import fit_habits, long_records
from experiments.calibration.scores import peak_a_home_kw
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation

_CHARGER_KW = 11.0
_DAYS, _STRETCHES_A_YEAR = 28, 13
_HOURS = 24 * _DAYS
_FIRST_MONDAY = np.datetime64("2019-01-07")


@dataclass(frozen=True)
class PlanningIntervals:
    """Four weeks of one car in each row."""

    load_kw: Floats
    plug_in_days: Floats
    season: Ints
    """Which four weeks of the year they are."""


def measured_stretches(table: pd.DataFrame) -> PlanningIntervals:
    """From `long_records`, at the times that were recorded."""
    rows = []
    for _, own in table.groupby("user"):
        first, stop = int(own["day"].min()), int(own["day"].max()) + 1
        start_h, energy_kwh = own["start_h"].to_numpy(), own["energy_kwh"].to_numpy()
        for monday in range(first + int(-weekday(np.array(first)) % 7), stop - _DAYS + 1, _DAYS):
            since_h = 24 * monday + np.arange(_HOURS + 1)[:, None] - start_h
            load_kw = np.diff(np.clip(since_h * _CHARGER_KW, 0.0, energy_kwh).sum(axis=1))
            season = round((monday - _FIRST_MONDAY.astype(np.int64)) / _DAYS) % _STRETCHES_A_YEAR
            rows.append((load_kw, np.isin(monday + np.arange(_DAYS), own["day"]).sum(), season))
    return PlanningIntervals(*map(np.array, zip(*rows, strict=True)))


def simulated_stretches(habits: Habits, seasons: Ints, cars: int = 300) -> PlanningIntervals:
    """From a year in the simulator, with the seasons mixed as those given."""
    car = {
        "driving_kwh_per_day": {"lognormal": habits.driving_kwh_per_day},
        "plug_in_soc": {"uniform": habits.plug_in_soc},
    }
    values = {"area": "NO1", "start": str(_FIRST_MONDAY), "days": _DAYS * _STRETCHES_A_YEAR}
    model = Simulation(Scenario().with_values(values | {"households.drivers": {"count": cars, "ev": car}}))
    fleet: Any = model.fleets["ev"]
    fleet.journeys.habits, calendar = habits, model.calendar
    load_kw, plugs_in = np.zeros((2, cars, calendar.hours))
    for step in range(calendar.hours):
        was_away = fleet.hours_to_departure == 0
        model.step()
        hour = 24 * (calendar.local_day[step] - calendar.local_day[0]) + calendar.local_hour[step]
        load_kw[:, hour] += fleet.power_kw
        plugs_in[:, hour] += was_away & (fleet.power_kw > 0)
    season = np.resize(seasons, 10 * cars)
    which = np.arange(len(season)) % cars, season
    days = plugs_in.reshape(cars, _STRETCHES_A_YEAR, _HOURS)[which].sum(axis=1)
    return PlanningIntervals(load_kw.reshape(cars, _STRETCHES_A_YEAR, _HOURS)[which], days, season)


def compared(habits: Habits, table: pd.DataFrame) -> pd.DataFrame:
    """The cars of these sessions as `measured`, beside those with these habits as `ours`."""
    measured = measured_stretches(table)
    sides = {"measured": measured, "ours": simulated_stretches(habits, measured.season)}
    day_kw = pd.DataFrame({name: side.load_kw.reshape(-1, 24).mean(axis=0) for name, side in sides.items()})
    rows: dict[str, Any] = {
        "days with a plug-in, %": [100 * side.plug_in_days.mean() / _DAYS for side in sides.values()],
        "energy, kWh a day": day_kw.sum(),
        "average day: highest hour, kW": day_kw.max(),
        "average day: correlation": day_kw.corr()["measured"],
    } | {
        f"peak a car of {size}, kW": [
            peak_a_home_kw(side.load_kw, size, np.ones(_HOURS, bool)) for side in sides.values()
        ]
        for size in (1, 10, 100)
    }
    return pd.DataFrame([list(row) for row in rows.values()], list(rows), list(sides))


if __name__ == "__main__":
    sessions = long_records(read_sessions(SessionSource.model_validate(sys.argv[1]), "Europe/Oslo"))
    in_trondheim = sessions["user"].str.startswith("TRO")
    for label, judged in (("Trondheim", in_trondheim), ("the other sites", ~in_trondheim)):
        print(
            f"At {label}, with habits fitted elsewhere:",
            compared(fit_habits(sessions[~judged]), sessions[judged]).round(2),
            sep="\n",
        )
    print("At all sites, with the default habits:", compared(fit_habits(sessions), sessions).round(2), sep="\n")
