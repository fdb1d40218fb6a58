"""Series with Gotland's totals, and the days and the season that are cut from them."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from environment.areas import AREAS, MARKET_TIMEZONE
from environment.clock import Calendar
from environment.data.loading import load_dataset
from environment.schema.errors import InputError
from environment.units import ONE_H, Floats
from experiments.report.summary_tables import sources_of
from experiments.studies.wind_following.parameters import Parameters

_MWH_PER_GWH = 1000.0
_SPIKE_HOURS = [7, 8, 9, 16, 17]
_FEBRUARY = 2


def reshaped_mw(name: str, values: Floats, energy_gwh: float, peak_mw: float) -> Floats:
    """A series with this energy and peak: a power of the given one, which keeps the order of its hours.

    Merely scaled down, a whole area's wind is too smooth ever to exceed the island's load.
    """
    relative, mean = (
        np.maximum(values, 0.0) / max(values.max(), 1e-9),
        energy_gwh * _MWH_PER_GWH / len(values) / peak_mw,
    )
    if not (relative**50).mean() < mean < (relative**0.02).mean():
        raise InputError(
            f"{name}: its series cannot give {energy_gwh:g} GWh with a peak of {peak_mw:g} MW. Change one."
        )
    return np.asarray(peak_mw * relative ** brentq(lambda power: (relative**power).mean() - mean, 0.02, 50))


def with_mean_import(day: pd.DataFrame, import_mw: float) -> pd.DataFrame:
    """The same day with a constant added to its load, so that the load exceeds the wind by this on average."""
    return day.assign(load=day["load"] + import_mw - (day["load"] - day["wind"]).mean())


def _movable_mwh(day: pd.DataFrame) -> float:
    """The lesser of a day's import and its export."""
    import_mw = day["load"] - day["wind"]
    return float(min(import_mw.clip(lower=0).sum(), -import_mw.clip(upper=0).sum()) * ONE_H)


@dataclass(frozen=True)
class Island:
    year: pd.DataFrame
    """The series by their names in `[data]`, in CET."""
    source: str
    notices: list[str]

    @classmethod
    def of(cls, parameters: Parameters, seed: int) -> "Island":
        start = date(parameters.year, 1, 1)
        calendar = Calendar(AREAS[parameters.area], start, (date(parameters.year + 1, 1, 1) - start).days)
        data = load_dataset(parameters.data, calendar, seed)
        series = {name: data[name].values for name in ("spot_price", "up_price", "down_price", "temperature")}
        series["load"] = reshaped_mw("load_gwh", data["load"].values, parameters.load_gwh, parameters.peak_load_mw)
        series["wind"] = reshaped_mw("wind_gwh", data["wind"].values, parameters.wind_gwh, parameters.wind_mw)
        source = sources_of(data, "load", "wind", "spot_price", "up_price", "down_price", "temperature")
        return cls(
            pd.DataFrame(series, calendar.times[: calendar.hours].tz_convert(MARKET_TIMEZONE)), source, data.notices
        )

    def season(self) -> pd.DataFrame:
        """17 September to 21 May: the year's end, followed by its own beginning."""
        times = pd.DatetimeIndex(self.year.index)
        month_day = times.month * 100 + times.day
        return pd.concat([self.year[month_day >= 917], self.year[month_day <= 521]])

    def days(self, spike_eur_per_mwh: float | None) -> dict[str, pd.DataFrame]:
        """The windy, the expensive and the average day, as the paper's section 5.1.1 describes them.

        The windy day has the most energy to move from hours of import to hours of export. The expensive one is
        February's calmest with the spike put in, and without a spike the season's dearest.
        Like the paper's days, they have no regulation, and a windy one with negative prices gets the average day's.
        """
        season = self.season()
        times = pd.DatetimeIndex(season.index)
        days = [day for _, day in season.groupby(times.date) if len(day) == 24]
        windy = max(days, key=lambda day: (_movable_mwh(day), day["wind"].sum()))
        if spike_eur_per_mwh:
            february = [day for day in days if day.index[0].month == _FEBRUARY]
            expensive = min(february, key=lambda day: day["wind"].sum()).copy()
            expensive.loc[expensive.index[_SPIKE_HOURS], "spot_price"] = spike_eur_per_mwh
        else:
            expensive = max(days, key=lambda day: day["spot_price"].mean())
        average = season.groupby(times.hour).mean()
        if windy["spot_price"].min() < 0:
            windy = windy.assign(spot_price=average["spot_price"].to_numpy())
        chosen = {"windy": windy, "expensive": expensive, "average": average}
        return {
            name: day.assign(up_price=day["spot_price"], down_price=day["spot_price"]) for name, day in chosen.items()
        }
