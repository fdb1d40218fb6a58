"""The synthetic series beside real years. Run as a script on a folder of data, it prints the manual's tables."""

import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from environment.areas import AREAS
from environment.clock import Calendar
from environment.data.kinds import SYNTHESISED
from environment.data.loading import load_dataset
from environment.data.readers.series import read_series
from environment.data.sources import DataSettings
from environment.markets.balancing import BalancingSettings
from environment.rules.regulation import premium_eur_per_mwh
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation

SEEDS = range(1, 11)
_TOLERANCE_EUR_PER_MWH = BalancingSettings().price_tolerance_eur_per_mwh
_ACTIVATION = {"file": "dk2_2021/fcr_activation_derived", "timezone": "Europe/Helsinki"}
REAL_YEARS: dict[tuple[str, int, int], dict[str, Any]] = {
    ("DK2", 2021, 2021): {
        "spot_price": "dk2_2021/Elspotprices.csv",
        "temperature": {"file": "dk2_2021/temperature", "timezone": "+01:00"},
        "frequency": {"file": "dk2_2021/frequency_Q1.csv"},
        **dict.fromkeys(("up_price", "down_price"), "dk2_2021/RegulatingBalancePowerdata.csv"),
        **dict.fromkeys(("fcr_n_price", "fcr_d_price"), "dk2_2021/FcrReservesDK2.csv"),
        **dict.fromkeys(("fcr_n_up_activation", "fcr_n_down_activation", "fcr_d_activation"), _ACTIVATION),
    },
    ("DK2", 2014, 2014): {
        "spot_price": "dk2_2014/elspot-prices_2014_hourly_dkk.csv",
        **dict.fromkeys(("temperature", "radiation"), "dk2_2014/ninja_weather_copenhagen_2014.csv"),
    },
    ("FI", 2018, 2018): {
        "spot_price": "fi_2018/entsoe_dayahead_FI_2018.csv",
        "temperature": "fi_2018/fmi_temperature_2018.csv",
        "load": "fi_2018/entsoe_load_FI_2018.csv",
        "wind": "fi_2018/entsoe_generation_FI_2018.csv",
        **dict.fromkeys(("up_price", "down_price"), "fi_2018/regulating-prices_2018_hourly_eur.csv"),
    },
    ("SE3", 2023, 2024): {
        "spot_price": "se3_2023_2024/Elspotprices_SE3_SE4_2023-2024.csv",
        "temperature": "se3_2023_2024/openmeteo_stockholm_2023-2024.csv",
    },
}


def _premium(hours: pd.DataFrame) -> Any:
    spot, up, down = (hours[name].to_numpy() for name in ("spot_price", "up_price", "down_price"))
    return pd.Series(premium_eur_per_mwh(spot, up, down, _TOLERANCE_EUR_PER_MWH))


def _daily_range(values: Any) -> float:
    days = values.resample("D")
    return float((days.max() - days.min()).mean())


STATISTICS: dict[str, Callable[[Any], float]] = {
    "spot: mean, EUR/MWh": lambda h: h["spot_price"].mean(),
    "spot: standard deviation, EUR/MWh": lambda h: h["spot_price"].std(),
    "spot: mean daily range, EUR/MWh": lambda h: _daily_range(h["spot_price"]),
    "spot: negative hours, %": lambda h: 100 * (h["spot_price"].dropna() < 0).mean(),
    "spot: correlation with the day before": lambda h: h["spot_price"].autocorr(24),
    "spot: correlation with temperature": lambda h: h["spot_price"].corr(h["temperature"]),
    "spot: correlation with wind": lambda h: h["spot_price"].corr(h["wind"]),
    "regulation: hours up, %": lambda h: 100 * (_premium(h) > 0).mean(),
    "regulation: hours down, %": lambda h: 100 * (_premium(h) < 0).mean(),
    "regulation: direction repeats, %": lambda h: 100 * (np.diff(np.sign(_premium(h))) == 0).mean(),
    "regulation: mean premium up, EUR/MWh": lambda h: _premium(h).loc[lambda p: p > 0].mean(),
    "regulation: mean premium down, EUR/MWh": lambda h: -_premium(h).loc[lambda p: p < 0].mean(),
    "regulation: premium's correlation with the hour before": lambda h: _premium(h).autocorr(1),
    "FCR-N price: mean, EUR/MW": lambda h: h["fcr_n_price"].mean(),
    "FCR-N price: standard deviation, EUR/MW": lambda h: h["fcr_n_price"].std(),
    "FCR-D price: mean, EUR/MW": lambda h: h["fcr_d_price"].mean(),
    "frequency: standard deviation of hours, mHz": lambda h: 1000 * h["frequency"].std(),
    "FCR-N activation up: mean, %": lambda h: 100 * h["fcr_n_up_activation"].mean(),
    "FCR-N activation down: mean, %": lambda h: 100 * h["fcr_n_down_activation"].mean(),
    "FCR-N net activation: correlation with the hour before": lambda h: (
        h["fcr_n_up_activation"] - h["fcr_n_down_activation"]
    ).autocorr(1),
    "FCR-D activation: mean, %": lambda h: 100 * h["fcr_d_activation"].mean(),
    "temperature: mean, degC": lambda h: h["temperature"].mean(),
    "temperature: standard deviation, K": lambda h: h["temperature"].std(),
    "temperature: mean daily range, K": lambda h: _daily_range(h["temperature"]),
    "radiation: mean, W/m2": lambda h: h["radiation"].mean(),
    "wind: mean over highest hour, %": lambda h: 100 * h["wind"].mean() / h["wind"].max(),
    "wind: correlation with the day before": lambda h: h["wind"].autocorr(24),
    "load: mean, MW": lambda h: h["load"].mean(),
    "load: highest hour, MW": lambda h: h["load"].max(),
    "load: correlation with temperature": lambda h: h["load"].corr(h["temperature"]),
}


def statistics(hours: pd.DataFrame) -> dict[str, float]:
    """Those that the given series allow."""
    found = {}
    for label, statistic in STATISTICS.items():
        try:
            found[label] = float(statistic(hours))
        except KeyError:
            continue
    return found


def synthetic_years(area: str, first: int, last: int, seed: int) -> pd.DataFrame:
    calendar = Calendar(AREAS[area], date(first, 1, 1), (date(last + 1, 1, 1) - date(first, 1, 1)).days)
    data = load_dataset(DataSettings(), calendar, seed)
    return pd.DataFrame({name: data[name].values for name in SYNTHESISED}, calendar.times[: calendar.hours])


def series_table(folder: Path) -> pd.DataFrame:
    """In each cell, the real value and the mean over seeds."""
    columns = {}
    for (area, first, last), files in REAL_YEARS.items():
        sources = DataSettings.model_validate(files, context={"folder": folder}).sources()
        years = [synthetic_years(area, first, last, seed) for seed in SEEDS]
        real = pd.DataFrame({name: read_series(name, source, area) for name, source in sources.items()})
        ours = pd.DataFrame(map(statistics, years)).mean()
        name = f"{area} {first}" + f"-{last}" * (last > first)
        columns[name] = _beside(statistics(real.reindex(years[0].index)), dict(ours))
    return pd.DataFrame(columns, index=list(STATISTICS))


def household_statistics(homes: dict[str, Any], area: str, start: date, days: int) -> dict[str, float]:
    """Of passive households through the simulator, so that the data is seen as a run sees it."""
    model = Simulation(Scenario().with_values({"area": area, "start": start, "days": days, "households.homes": homes}))
    hours = []
    for _ in range(model.calendar.hours):
        model.step()
        hours.append(model.households.base_load_kw)
    base_kw = np.array(hours)
    hour, month = (values[: len(hours)] for values in (model.calendar.local_hour, model.calendar.month))
    mean_kw = pd.Series(base_kw.mean(axis=1))
    return {
        "homes: mean use, kWh a year": mean_kw.mean() * 8760,
        "homes: standard deviation between homes, kWh a year": base_kw.mean(axis=0).std() * 8760,
        "homes: highest hour over mean, median home": np.median(base_kw.max(axis=0) / base_kw.mean(axis=0)),
        "homes: peak of all over the sum of their peaks": base_kw.sum(axis=1).max() / base_kw.max(axis=0).sum(),
        "homes: busiest over quietest hour of the day": mean_kw.groupby(hour).mean().pipe(lambda m: m.max() / m.min()),
        "homes: January over July": mean_kw[month == 1].mean() / mean_kw[month == 7].mean(),
    }


def households_table(folder: Path) -> pd.DataFrame:
    year = ("NO3", date(2019, 1, 1), 365)
    with tempfile.TemporaryDirectory() as homes:
        _unpack(folder / "households/london_lcl_2013_50homes.tar.xz", Path(homes))
        real = household_statistics({"count": 50, "meters": homes}, *year)
    return pd.DataFrame({"London": _beside(real, household_statistics({"count": 50}, *year))})


def _unpack(path: Path, folder: Path) -> None:
    """Plain files only, and all into `folder`. Before Python 3.11.4, `extractall` has no filter that does so."""
    with tarfile.open(path) as archive:
        for member in archive:
            if member.isfile() and (content := archive.extractfile(member)):
                (folder / Path(member.name).name).write_bytes(content.read())


def _beside(real: dict[str, float], ours: dict[str, float]) -> dict[str, str]:
    def shown(value: float) -> str:
        return f"{value:,.0f}" if abs(value) >= 20 else f"{value:.1f}" if abs(value) >= 1 else f"{value:.2f}"

    return {label: f"{shown(value)} / {shown(ours[label])}" for label, value in real.items()}


def _markdown(table: pd.DataFrame) -> Iterator[str]:
    yield "| " + " | ".join(["real / synthetic", *table.columns]) + " |"
    yield "| --- " * (len(table.columns) + 1) + "|"
    yield from ("| " + " | ".join(row) + " |" for row in table.fillna("").itertuples())


if __name__ == "__main__":
    for make in (series_table, households_table):
        print(*_markdown(make(Path(sys.argv[1]))), "", sep="\n")
