"""An aggregator moves Gotland's heating to cut its cable's losses: the thesis's cases, on series with its totals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from environment.areas import AREAS, MARKET_TIMEZONE, AreaCode
from environment.clock import Calendar
from environment.data.loading import load_dataset
from environment.data.sources import DataSettings
from environment.rules.settings import PLAIN_RULES
from environment.schema.errors import InputError
from environment.schema.settings import key
from environment.units import KWH_PER_MWH, ONE_H, Floats
from experiments.report.intervals import over_seeds
from experiments.report.summary_tables import sources_of
from experiments.results.outcome import Digest, Outcome
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies._papers import PaperStudy
from experiments.study import Tables, published


class Parameters(PaperStudy):
    of_own_homes = (
        *("year", "load_gwh", "peak_load_mw", "wind_gwh", "wind_mw", "loss_per_mw", "load_error", "retail_eur_per_mwh"),
        *("spike_eur_per_mwh", "houses_per_agent", "season_houses_per_agent", "season_days", "sensitivities"),
        "day_seeds",
    )

    area: AreaCode = key("SE3", "The bidding area.")
    year: int = key(2010, "The calendar year of the series.", ge=1981, le=2098)
    data: DataSettings = key(DataSettings(), "")
    load_gwh: float = key(863.0, "The island's yearly load.", "GWh", gt=0)
    peak_load_mw: float = key(183.0, "Its highest load, above which no plan may raise it.", "MW", gt=0)
    wind_gwh: float = key(233.0, "Its yearly wind energy.", "GWh", gt=0)
    wind_mw: float = key(114.0, "Its highest wind power.", "MW", gt=0)
    loss_per_mw: float = key(0.0005, "The cable's loss in MW over the square of its flow.", "1/MW", gt=0, le=1)
    spike_eur_per_mwh: float = key(
        1200.0, "With synthetic prices, the expensive day's from 07 to 10 and 16 to 18.", "EUR/MWh", ge=0, le=4000
    )
    retail_eur_per_mwh: float | None = key(
        None, "The retailer's part of the households' price. The year's mean spot price if left out.", "EUR/MWh", ge=0
    )
    wind_error: float = key(0.14, "Season: standard error of wind 24 hours ahead, over capacity.", "share", ge=0, le=1)
    load_error: float = key(0.02, "Season: relative standard error of the load forecast.", "share", ge=0, le=0.3)
    co2_kg_per_mwh: float = key(40.0, "Emissions of imported energy.", "kg/MWh", ge=0)
    equipment_eur_per_house: float = key(250.0, "The aggregator's investment.", "EUR", ge=0)
    houses_per_agent: int = key(1, "Single days: how many equal houses or cars one agent stands for.", ge=1, le=250)
    season_houses_per_agent: int = key(250, "The same for the season, and for the days of `day_seeds`.", ge=1, le=250)
    season_days: int = key(247, "Days of the heating season, from 17 September.", ge=2, le=247)
    sensitivities: bool = key(True, "Whether the single days are run for every case, or only for the reference.")
    seeds: int = key(3, "Seasons, each with its own synthetic series and forecast errors.", ge=1, le=1000)
    day_seeds: int = key(10, "Synthetic years whose reference days show the spread of the results.", ge=1, le=1000)

    @property
    def spike(self) -> float | None:
        """The price that is put into the expensive day. Real prices get none."""
        return None if "spot_price" in self.data.sources() else self.spike_eur_per_mwh


@dataclass(frozen=True)
class Houses:
    count: int
    power_kw: float = 5.0
    setpoint_c: float = 20.0
    band_k: float = 2.0
    loss_w_per_k: float = 75.0
    time_constant_h: float = 150.0
    cop: float = 1.0
    """Above 1 they have heat pumps, and `power_kw` is their electric power."""


@dataclass(frozen=True)
class Case:
    houses: dict[str, Houses]
    wind_factor: float = 1.0
    load_factor: float = 1.0
    cars: int = 0

    @property
    def house_count(self) -> int:
        return sum(houses.count for houses in self.houses.values())


_COP = 3.5  # the paper's passive houses have heat pumps of no stated COP, so they get our default one
_REFERENCE = Houses(13_500)
_SUMMER = Houses(5_750, 3.0, 15.0, 5.0, 100.0, 75.0)
_PASSIVE = Houses(2_000, 8.0, 20.0, 1.0, 60.0, 300.0)
_CLUSTERS = {"summer": _SUMMER, "conventional": Houses(5_750), "passive": _PASSIVE}

DAY_CASES = {
    "reference": Case({"houses": _REFERENCE}),
    "three clusters": Case(_CLUSTERS),
    "5,000 houses": Case({"houses": Houses(5_000)}),
    "band of 1 K": Case({"houses": replace(_REFERENCE, band_k=1.0)}),
    "no band": Case({"houses": replace(_REFERENCE, band_k=15.0)}),
    "passive houses": Case({"houses": replace(_PASSIVE, count=13_500, power_kw=2.0, band_k=2.0, cop=_COP)}),
    "summer houses": Case({"houses": replace(_SUMMER, count=13_500)}),
    "time constant of 75 h": Case({"houses": replace(_REFERENCE, time_constant_h=_SUMMER.time_constant_h)}),
    "double wind": Case({"houses": _REFERENCE}, wind_factor=2.0),
    "5,000 cars": Case({"houses": _REFERENCE}, cars=5_000),
}
SEASON_CASES = {"2010": Case(_CLUSTERS), "2020": Case(_CLUSTERS, wind_factor=7.0, load_factor=0.95, cars=3_000)}

# The thesis's equation 4.6 moves the load only towards the wind. The modes with "any hour" leave that rule out.
MODES: dict[str, dict[str, object]] = {
    "free": {"end_temperature": "free", "only_towards_wind": True},
    "restored": {"end_temperature": "restored", "only_towards_wind": True},
    "every other day": {"end_temperature": "free", "only_towards_wind": True, "every_other_day": True},
    "free, any hour": {"end_temperature": "free"},
    "restored, any hour": {"end_temperature": "restored"},
}
DAY_MODES = ("free", "restored", "free, any hour", "restored, any hour")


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


OWN = "your homes"
_LABELS = ["case", "period", "mode"]
_HEADLINE = ["aggregator_gain_eur", "retailer_gain_eur", "household_gain_eur_per_house", "indoor_change_k"]
_HEADLINE += ["payback_years"]
_TAXES = {"electricity_eur_per_mwh": 35.0, "vat": 0.25}
_RETAIL_AND_NETWORK_EUR_PER_MWH = 68.2  # with Sweden's tax and VAT, the paper's 129 EUR/MWh
_MEMBER = {"contract": "fixed", "enrolled": 1.0, "override_probability": 0.0, "base_load_kwh_per_year": 0.0}
_CHARGER_KW, _TRIP_KWH = 3.0, 6.0
_SHOWN = ["area_load_kwh", "area_wind_kwh", "indoor_temperature_c", "heating_kwh", "temperature_c"]
_PRICED = ["cable_loss_kwh", "spot_price_eur_per_mwh"]
_FORESEEN = {"forecasts": {"foresight": "perfect", "temperature_error_k": 0.0, "wind_error": 0.0}}


@dataclass(frozen=True)
class Trials:
    rows: pd.DataFrame
    hourly: dict[tuple[str, str, int, str], pd.DataFrame]
    """By case, period, seed, and mode or `baseline`."""


def _split(count: int, per_agent: int) -> tuple[int, float]:
    """Equal houses behave alike, so one agent with their summed power and loss stands for several exactly."""
    agents = max(round(count / per_agent), 1)
    return agents, count / agents


def _heated(houses: Houses, per_agent: int) -> dict[str, Any]:
    agents, each = _split(houses.count, per_agent)
    building = {
        "model": "one_capacity",
        "loss_w_per_k": houses.loss_w_per_k * each,
        "time_constant_h": houses.time_constant_h,
        "setpoint_c": houses.setpoint_c,
        "comfort_band_k": houses.band_k,
        "gains": False,
        "airing": False,
        "mean_blocks": "fixed",  # no account: the thesis holds the mean by `end_temperature`, or not at all
    }
    heating: dict[str, Any] = {"direct_heating": {"power_kw": houses.power_kw * each}}
    if houses.cop > 1:
        steady = {"cop_fall_per_k": 0.0, "capacity_fall_per_k": 0.0, "backup_kw": 0.0}
        heating = {"heat_pump": steady | {"cop": houses.cop, "capacity_kw": houses.cop * houses.power_kw * each}}
    return _MEMBER | {"count": agents, "building": building} | heating


def _drivers(cars: int, per_agent: int) -> dict[str, Any]:
    agents, each = _split(cars, min(per_agent, 100))
    car = {"charger_kw": _CHARGER_KW * each, "energy_kwh_per_day": _TRIP_KWH * each}
    return _MEMBER | {"count": agents, "ev": car | {"arrival_hour": 20, "departure_hour": 7}}


def _retail_eur_per_mwh(parameters: Parameters, island: Island) -> float:
    """The paper's households have fixed prices that follow the mean spot price (its section 2.6.3)."""
    if parameters.retail_eur_per_mwh is not None:
        return parameters.retail_eur_per_mwh
    return max(float(island.year["spot_price"].mean()), 0.0)


def _scenario(
    parameters: Parameters, case: Case, series: pd.DataFrame, days: int, per_agent: int, retail_eur_per_mwh: float
) -> Scenario:
    """The island's load includes the houses' heating, so the rest is what their steady need leaves of it."""
    start = date(parameters.year, 9, 17)
    calendar = Calendar(AREAS[parameters.area], start, days)
    series = series.iloc[: calendar.hours].set_axis(calendar.times[: calendar.hours])
    heating_kw = sum(
        each.count
        * (each.loss_w_per_k / 1000 / each.cop * (each.setpoint_c - series["temperature"])).clip(0, each.power_kw)
        for each in case.houses.values()
    )
    rest_mw = (series["load"] * case.load_factor - heating_kw / KWH_PER_MWH).clip(lower=0.0)
    series = series.assign(load=rest_mw, wind=series["wind"] * case.wind_factor)
    groups = {name: _heated(houses, per_agent) for name, houses in case.houses.items()}
    if case.cars:
        groups["drivers"] = _drivers(case.cars, per_agent)
    contract = {"fixed_price_eur_per_mwh": retail_eur_per_mwh}
    cable = {
        "wind_mw": float(series["wind"].max()),
        "other_load_peak_mw": float(rest_mw.max()),
        "loss_per_mw": parameters.loss_per_mw,
        "max_load_mw": parameters.peak_load_mw,
        "load_error": 0.0,
    }
    return Scenario().with_values(
        {
            "area": parameters.area,
            "start": start,
            "days": days,
            "data": {name: series[name] for name in series.columns},
            "households": {name: group | contract for name, group in groups.items()},
            "aggregator": {"role": "independent", "bonus_share": 0.0},
            "dso": {
                "cable": cable,
                "feeders": {"loss_at_capacity": 0.0},
                "tariff": {"energy_eur_per_mwh": max(_RETAIL_AND_NETWORK_EUR_PER_MWH - retail_eur_per_mwh, 0.0)},
            },
            "taxes": _TAXES,
            "rules": PLAIN_RULES,
        }
    )


def _figures(parameters: Parameters, case: Case, run: Digest, baseline: Digest) -> dict[str, Any]:
    gain_eur = pd.Series(run.cash_eur) - pd.Series(baseline.cash_eur)
    now, before = (pd.json_normalize(each.figures).iloc[0].astype(float) for each in (run, baseline))
    change = now - before
    return {
        **{f"{actor}_gain_eur": gain_eur[actor] for actor in ("aggregator", "retailer", "dso", "state")},
        "household_gain_eur_per_house": gain_eur.filter(like="households.").sum() / case.house_count,
        "paid_saving_eur": now["cable.paid_saving_eur"],
        "loss_cost_reduction": -change["cable.loss_cost_eur"] / before["cable.loss_cost_eur"],
        "baseline_loss_cost_eur": before["cable.loss_cost_eur"],
        "dso_extra_imbalance_eur": now["cable.extra_imbalance_cost_eur"],
        "wind_share": now["cable.wind_share"],
        "baseline_wind_share": before["cable.wind_share"],
        "co2_saved_kg": -change["cable.import_kwh"] / KWH_PER_MWH * parameters.co2_kg_per_mwh,
        "peak_load_mw": now["cable.peak_load_kw"] / KWH_PER_MWH,
        "indoor_change_k": change["comfort.mean_indoor_c"],
        "cold_degree_hours": change["comfort.cold_degree_hours"],
        "borrowed_kwh_per_house": -change["stores.heat_left_kwh"] / case.house_count,
        "ev_missing_kwh": change["comfort.ev_missing_kwh"],
        "unsolved_programmes": now["wind_following.unsolved_programmes"],
    }


def _hourly_figures(mode: str, hourly: pd.DataFrame, baseline: pd.DataFrame) -> dict[str, float]:
    """What the losses and the load fell by. Active days are all but those of rest, and their sums are at spot."""
    day, _ = pd.factorize(pd.DatetimeIndex(hourly.index).tz_convert(MARKET_TIMEZONE).date)
    rests = (day % 2 == 1) & bool(MODES[mode].get("every_other_day"))
    saved_mwh, spot = (baseline - hourly)[~rests] / KWH_PER_MWH, hourly["spot_price_eur_per_mwh"][~rests]
    return {
        "loss_saved_mwh": float((baseline - hourly)["cable_loss_kwh"].sum() / KWH_PER_MWH),
        "active_days_saving_eur": float((saved_mwh["cable_loss_kwh"] * spot).sum()),
        "active_days_shed_load_eur": float((saved_mwh["area_load_kwh"] * spot).sum()),
    }


def _shown(model: Simulation, outcome: Outcome) -> tuple[Digest, pd.DataFrame]:
    return outcome.digest, outcome.hourly.set_index("time")[_SHOWN + _PRICED]


def _trials(
    parameters: Parameters, cases: dict[str, Case], idle: dict[tuple[str, str, int], Scenario], modes: Sequence[str]
) -> Trials:
    """Each scenario under each mode, against itself with the aggregator idle."""
    keys = {mode: {"aggregator.strategy": "wind_following", "aggregator.wind_following": MODES[mode]} for mode in modes}
    keys["baseline"] = {}
    scenarios = {(*trial, mode): idle[trial].with_values(keys[mode]) for trial, mode in product(idle, keys)}
    runs, rows = parameters.compare(scenarios, _shown), []
    for (name, period, seed), mode in product(idle, modes):
        (run, hourly), (baseline, idle_hourly) = (runs[name, period, seed, each] for each in (mode, "baseline"))
        labels = {"case": name, "period": period, "seed": seed, "mode": mode}
        rows.append(
            labels | _figures(parameters, cases[name], run, baseline) | _hourly_figures(mode, hourly, idle_hourly)
        )
    return Trials(pd.DataFrame(rows), {trial: hourly for trial, (_, hourly) in runs.items()})


def single_days(
    parameters: Parameters, names: list[str], days: dict[str, pd.DataFrame], modes: Sequence[str] = ("free", "restored")
) -> Trials:
    """As in the paper's chapter 5, everything about the day is known the day before."""
    retail, idle = _retail_eur_per_mwh(parameters, Island.of(parameters, seed=1)), {}
    for name, (day, series) in product(names, days.items()):
        scenario = _scenario(parameters, DAY_CASES[name], series, 1, parameters.houses_per_agent, retail)
        idle[name, day, 1] = scenario.with_values(_FORESEEN)
    return _trials(parameters, DAY_CASES, idle, modes)


def days_of_many_years(parameters: Parameters) -> Trials:
    """The reference houses on the three days of each seed's year."""
    idle, per_agent = {}, parameters.season_houses_per_agent
    for seed in range(1, parameters.day_seeds + 1):
        island = Island.of(parameters, seed)
        retail = _retail_eur_per_mwh(parameters, island)
        for day, series in island.days(parameters.spike).items():
            scenario = _scenario(parameters, DAY_CASES["reference"], series, 1, per_agent, retail)
            idle["reference", day, seed] = scenario.with_values(_FORESEEN)
    return _trials(parameters, DAY_CASES, idle, ["free", "restored"])


def seasons(parameters: Parameters) -> Trials:
    """With forecasts that err."""
    errors, idle = {"forecasts.wind_error": parameters.wind_error, "dso.cable.load_error": parameters.load_error}, {}
    days, per_agent = parameters.season_days, parameters.season_houses_per_agent
    for (name, case), seed in product(SEASON_CASES.items(), parameters.all_seeds):
        island = Island.of(parameters, seed)
        scenario = _scenario(
            parameters, case, island.season(), days, per_agent, _retail_eur_per_mwh(parameters, island)
        )
        idle[name, "season", seed] = scenario.with_values(errors | {"seed": seed})
    return _trials(parameters, SEASON_CASES, idle, list(MODES))


def own_period(parameters: Parameters) -> Trials:
    """A user's homes behind the user's cable. The service steers only passive devices."""
    own = parameters.population
    assert own
    if not own.dso.cable:
        raise InputError(
            "--scenario: the aggregator is paid the losses that it saves in an island's cable, and your scenario has "
            "none. Add [dso.cable], with the island's wind_mw and other_load_peak_mw."
        )
    groups = parameters.groups(own.homes, {}, "passive", enrolled=1.0)
    values = {"aggregator": {"role": "independent", "bonus_share": 0.0}, "forecasts.wind_error": parameters.wind_error}
    idle = {(OWN, "season", seed): parameters.own_scenario(seed, groups, values) for seed in parameters.all_seeds}
    return _trials(parameters, {OWN: Case({"homes": Houses(own.homes)})}, idle, list(MODES))


def heating_mw_per_k(hourly: pd.DataFrame, setpoint_c: float = 20.0) -> float:
    """What thermostats drew for each degree outdoors below the set-point."""
    return float(hourly["heating_kwh"].sum() / KWH_PER_MWH / np.maximum(setpoint_c - hourly["temperature_c"], 0).sum())


class WindFollowing(Parameters, name="wind-following"):
    """An aggregator moves an island's heating with the wind, and is paid the cable losses that it saves."""

    quick = {"houses_per_agent": 250, "season_days": 4, "sensitivities": False, "seeds": 1, "day_seeds": 1}
    run_notices = "HiGHS"

    def _with_payback(self, seasons: pd.DataFrame, houses: int, years: float) -> pd.DataFrame:
        """The seasons' means. One that is cut short tells no payback."""
        means = over_seeds(seasons, _LABELS)
        yearly_eur = means["aggregator_gain_eur"].where((means["aggregator_gain_eur"] > 0) & (years >= 1)) / years
        return means.assign(payback_years=self.equipment_eur_per_house * houses / yearly_eur)

    def tables(self) -> Tables:
        if own := self.population:
            details = self._with_payback(rows := own_period(self).rows, own.homes, own.days / 365)
            return {"results": details[_LABELS + _HEADLINE], "details": details, "seasons": rows}
        island = Island.of(self, seed=1)
        chosen, names = island.days(self.spike), list(DAY_CASES) if self.sensitivities else ["reference"]
        days, rows = single_days(self, names, chosen, DAY_MODES), seasons(self).rows
        lighter = with_mean_import(chosen["average"], published(self.name)["average_days_import_mw"])
        lighter_rows = single_days(self, ["reference"], {"average, at the paper's import": lighter}, ["free"]).rows
        means = self._with_payback(rows, SEASON_CASES["2010"].house_count, self.season_days / 247)
        details = pd.concat([days.rows, lighter_rows, means], ignore_index=True).drop(columns="seed")
        hours = {
            (day, mode): own.reset_index() for (name, day, _, mode), own in days.hourly.items() if name == names[0]
        }
        return {
            "results": details[_LABELS + _HEADLINE],
            "details": details,
            "seasons": rows,
            "days": days_of_many_years(self).rows,
            "_hours": pd.concat(hours, names=["period", "mode", "hour"]).reset_index(),
            "_heating_mw_per_k": heating_mw_per_k(hours["average", "baseline"]),
            "_island": island,
            "_source": island.source,
        }


STUDY = WindFollowing

if __name__ == "__main__":
    STUDY.main()
