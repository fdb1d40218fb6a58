"""Losses, the feeding grid's fee and investment, before and after demand response (Eklund 2014).

The defaults are those of the thesis's DSO, in SEK. Its load is not public, so one is built to what it says of it.
"""

from calendar import isleap
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from agents.forecasting.load import PROFILES
from environment.areas import AREAS, MARKET_TIMEZONE, AreaCode
from environment.clock import HOUR, Calendar
from environment.data.loading import load_dataset
from environment.data.readers.columns import area_in
from environment.data.readers.hourly import SHORT_GAP_H
from environment.data.readers.series import read
from environment.data.sources import DataSettings, SeriesSource
from environment.grid.economy import FeedingTariff, GrowthSettings, LossSettings, contract_years
from environment.rules.settings import PLAIN_RULES
from environment.schema.errors import InputError
from environment.schema.settings import key
from environment.units import KWH_PER_MWH, ONE_H, Bools, Floats, Ints
from environment.wording import counted
from experiments.report.summary_tables import source_line, sources_of
from experiments.results.outcome import Outcome
from experiments.results.summary import summarise
from experiments.runner import with_baseline
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies._papers import PaperStudy
from experiments.study import Tables, published

PAPERS_CUSTOMERS, PAPERS_MWH = 13_211, 199_690.0


class Tariff(FeedingTariff):
    """Prices are in the experiment's currency."""

    price_per_kw: float = key(185.0, "Yearly price of subscribed power.", "currency/kW", ge=0)
    penalty_per_kw: float = key(277.5, "Price of a year's excess.", "currency/kW", ge=0)
    energy_per_mwh: float = key(10.0, "Fee on imported energy. The paper gives none.", "currency/MWh", ge=0)


class Investment(GrowthSettings):
    assets: float = key(133_989_000.0, "The grid's present worth.", "currency", ge=0)


class Parameters(PaperStudy):
    of_own_homes = ("load", "year", "yearly_mwh", "customers", "scenario", "households", "days", "seeds")
    not_taken = ("dso.feeding_grid.", "dso.investment.", "dso.feeders.")

    load: SeriesSource | None = key(
        None, "The DSO's hourly load over one or more years. Built to the paper's figures if left out.", "MW"
    )
    production: SeriesSource | None = key(None, "Production within its grid, which lowers the import.", "MW")
    data: DataSettings = key(DataSettings(), "")
    area: AreaCode | None = key(None, "The bidding area. If left out, the one that the load names, or SE3.")
    year: int = key(2012, "The year of a synthetic load, and of the built-in simulation.", ge=1981, le=2099)
    yearly_mwh: float = key(PAPERS_MWH, "The energy of a synthetic load.", "MWh", gt=0)
    customers: int | None = key(None, "The DSO's customers. If left out, as many for each MWh as the paper's.", ge=1)
    currency: str = key("SEK", "The name of the currency of all prices and results.")
    currency_per_eur: float = key(8.7, "Turns spot prices into that currency.", gt=0)
    shift: float = key(0.1, "Time of use: the part of the load from 09 to 20 that moves.", "share", ge=0, le=1)
    reduction: float = key(0.0, "Above 0, a programme that cuts every hour by this.", "share", ge=0, lt=1)
    scenario: str | None = key(None, "The scenario to compare with its baseline. Without `load`, a built-in one.")
    households: int = key(300, "Households of the built-in scenario.", ge=1, le=1_000_000)
    days: int = key(365, "Days of the built-in scenario.", ge=1, le=7320)
    seed: int = key(1, "The seed of synthetic series.", ge=0, lt=2**63)
    seeds: int = key(10, "Synthetic loads, from that seed on, whose median is shown with their spread.", ge=1, le=1000)
    losses: LossSettings = key(LossSettings(), "")
    tariff: Tariff = key(Tariff(), "")
    investment: Investment = key(Investment(), "")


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


@dataclass(frozen=True)
class Curves:
    """The load before demand response and after each programme, and the production within the grid."""

    calendar: Calendar
    before_kw: Floats
    after_kw: dict[str, Floats]
    production_kw: Floats

    @property
    def years(self) -> float:
        return float(contract_years(self.calendar.times[: self.calendar.hours])[1].sum())

    def mean_day_kw(self, load_kw: Floats) -> Floats:
        """The mean of one of its loads in each local hour."""
        hour = self.calendar.local_hour[: self.calendar.hours]
        return np.asarray(np.bincount(hour, load_kw) / np.bincount(hour))

    def curves(self) -> pd.DataFrame:
        """A row for each hour, before and after each programme."""
        hour, loads = self.calendar.local_hour[: self.calendar.hours], {"before": self.before_kw} | self.after_kw
        table = pd.concat(pd.DataFrame({"programme": name, "hour": hour, "load": kw}) for name, kw in loads.items())
        return table.assign(duration=table.groupby("programme")["load"].rank("first", ascending=False, pct=True))

    @property
    def whole_years(self) -> bool:
        """Whether its sums can stand for a year. A few days may be missing."""
        return self.years > 0.98


@dataclass(frozen=True)
class Grid(Curves):
    """A grid's curves, with its prices and customers."""

    spot_eur_per_mwh: Floats
    customers: int
    source: str
    notices: list[str]
    billed: Curves | None = None
    """The years over which the feeding grid's fee is found, if they are others than its own."""


def time_of_use_kw(load_kw: Floats, calendar: Calendar, shift: float) -> Floats:
    """Moves a part of each local day's load from 09 to 20 evenly into its hours from 23 to 08."""
    hour, day = calendar.local_hour[: calendar.hours], calendar.local_day[: calendar.hours] - calendar.local_day[0]
    peak, night = peak_and_off_peak(hour)
    moved_kw = shift * load_kw * peak
    return np.asarray(load_kw - moved_kw + night * (np.bincount(day, moved_kw) / np.bincount(day, night))[day])


def flat_kw(load_kw: Floats, calendar: Calendar) -> Floats:
    year, _ = contract_years(calendar.times[: calendar.hours])
    return np.asarray((np.bincount(year, load_kw) / np.bincount(year))[year])


def _span(times: pd.DatetimeIndex, notices: list[str]) -> tuple[date, int]:
    """The file's market days, cut to whole years: a last part of one would count a season for a year."""
    first, last = (time.tz_convert(MARKET_TIMEZONE).tz_localize(None) for time in (times[0], times[-1] + HOUR))
    start, stop = (first - SHORT_GAP_H * HOUR).ceil("D"), (last + SHORT_GAP_H * HOUR).floor("D")
    if stop <= start:
        raise InputError("load: the file holds no whole day. Give one or more years of hourly load.")
    years = int((stop - start).days / 365.25 + 0.02)
    if years and (end := start + pd.DateOffset(years=years)) < stop:
        notices.append(f"The load ends with {counted((stop - end).days, 'day')} beyond its whole years, left out.")
        stop = end
    return start.date(), (stop - start).days


def _years(parameters: Parameters, count: int) -> Calendar:
    start = date(parameters.year, 1, 1)
    return Calendar(AREAS[parameters.area or "SE3"], start, (date(parameters.year + count, 1, 1) - start).days)


def _calendar(parameters: Parameters, source: SeriesSource | None, notices: list[str]) -> Calendar:
    if not source:
        return _years(parameters, 1)
    reading = read("load", source, parameters.area)
    area = AREAS.get(parameters.area or source.area or area_in(reading.parts[0].heading) or "", AREAS["SE3"])
    return Calendar(area, *_span(pd.DatetimeIndex(reading.values.index), notices))


def _production_kw(parameters: Parameters, calendar: Calendar, notices: list[str]) -> Floats:
    if not parameters.production:
        return np.zeros(calendar.hours)
    try:
        local = load_dataset(DataSettings(load=parameters.production), calendar, parameters.seed)
    except InputError as error:
        raise InputError(f"production: {str(error).removeprefix('data.load: ')}") from None
    notices += [notice.replace("load:", "production:", 1) for notice in local.notices]
    return local["load"].values * KWH_PER_MWH


def _programmes_kw(parameters: Parameters, load_kw: Floats, calendar: Calendar) -> dict[str, Floats]:
    after_kw = {"time_of_use": time_of_use_kw(load_kw, calendar, parameters.shift), "flat": flat_kw(load_kw, calendar)}
    if parameters.reduction:
        after_kw["reduction"] = load_kw * (1 - parameters.reduction)
    return after_kw


def _town(parameters: Parameters, year: Calendar, notices: list[str]) -> tuple[Calendar, Floats, float]:
    """The built-in load's years, the load, and its own production. A user's series need cover only the first year."""
    calendar = _years(parameters, 1 if parameters.production or "temperature" in parameters.data.sources() else YEARS)
    weather = DataSettings(
        temperature=parameters.data.temperature, cold_spell=parameters.data.cold_spell, year=parameters.data.year
    )
    outdoor_c = load_dataset(weather, calendar, parameters.seed)["temperature"].values
    load_kw, meets_figures = town_load_kw(calendar, outdoor_c)
    if not meets_figures:
        notices.append(f"With the weather of seed {parameters.seed}, the load misses the paper's by more than 1%.")
    scale = parameters.yearly_mwh * KWH_PER_MWH / (load_kw[: year.hours].sum() * ONE_H)
    return calendar, scale * load_kw, scale * PRODUCTION_KW


def measured_grid(parameters: Parameters) -> Grid:
    """The user's load or one built to the paper's figures, with the programmes that are rules."""
    source, notices = parameters.load or parameters.data.load, list[str]()
    calendar = _calendar(parameters, source, notices)
    data = load_dataset(parameters.data.model_copy(update={"load": source}), calendar, parameters.seed)
    production_kw, billed = _production_kw(parameters, calendar, notices), None
    if source:
        load_kw, origin = data["load"].values * KWH_PER_MWH, sources_of(data, "load", "spot_price")
    else:
        years, years_kw, own_kw = _town(parameters, calendar, notices)
        load_kw = years_kw[: calendar.hours]
        origin = sources_of(data, "temperature", "spot_price")
        origin += f" The load is built to the paper's figures, with seed {parameters.seed}."
        if not parameters.production:
            production_kw = np.full(calendar.hours, own_kw)
            billed = Curves(years, years_kw, _programmes_kw(parameters, years_kw, years), np.full(years.hours, own_kw))
    if not load_kw.any():
        raise InputError("load: every hour is zero. Name the right `column`.")
    yearly_mwh = load_kw.sum() * ONE_H / KWH_PER_MWH / contract_years(calendar.times[: calendar.hours])[1].sum()
    return Grid(
        calendar,
        load_kw,
        _programmes_kw(parameters, load_kw, calendar),
        production_kw,
        spot_eur_per_mwh=data["spot_price"].values,
        customers=parameters.customers or max(round(PAPERS_CUSTOMERS * yearly_mwh / PAPERS_MWH), 1),
        source=f"{origin} Area {calendar.area.code}.",
        notices=notices + data.notices,
        billed=billed,
    )


def grids_by_seed(parameters: Parameters) -> dict[int, Grid]:
    """The user's grid, or a built one for each seed. The first is the one whose mean day has the median range.

    A mild January makes heating steep, and leaves little of the subscription to the daily rhythm.
    """
    count = 1 if parameters.load or parameters.data.load else parameters.seeds
    seeds = range(parameters.seed, parameters.seed + count)
    grids = {seed: measured_grid(parameters.model_copy(update={"seed": seed})) for seed in seeds}
    typical = sorted(seeds, key=lambda seed: np.ptp(grids[seed].mean_day_kw(grids[seed].before_kw)))[count // 2]
    return {typical: grids[typical]} | grids


def _built_in_scenario(parameters: Parameters) -> Scenario:
    """Heating and cars that answer spot prices and a peak tariff, against the same homes passive."""
    devices = {"direct_heating": 0.3, "heat_pump": 0.5, "ev": 0.3}
    homes = {name: {"share": share, "behaviour": "peak_aware"} for name, share in devices.items()}
    homes["ev"]["habit"] = 0.5  # the daily car, as in every study of a paper
    return Scenario().with_values(
        {
            "area": parameters.area or "SE3",
            "start": date(parameters.year, 1, 1),
            "days": parameters.days,
            "seed": parameters.seed,
            "data": parameters.data.model_dump(exclude_unset=True),
            "households.homes": homes | {"count": parameters.households},
            "dso.tariff.kind": "monthly_peak",
            "rules": PLAIN_RULES,
            "baseline": {f"households.homes.{name}.behaviour": "passive" for name in devices},
        }
    )


def simulated_grid(parameters: Parameters) -> Grid:
    """A run and its baseline. Its customers are its households."""
    scenario = Scenario.load(parameters.scenario) if parameters.scenario else _built_in_scenario(parameters)
    return _grid_of(scenario, parameters.scenario or "the built-in scenario", parameters)


def own_grid(parameters: Parameters) -> Grid:
    """A user's homes when passive, with the programmes that are rules and with their own behaviours."""
    assert parameters.population
    scenario = parameters.own_scenario(parameters.seed, parameters.groups(parameters.population.homes, {}), {})
    passive = {"behaviour": "passive"}
    groups = {
        name: passive | {device.table: passive for device, _ in group.devices() if device.behaviour}
        for name, group in scenario.households.items()
    }
    grid = _grid_of(scenario.with_values({"baseline": {"households": groups}}), "your scenario", parameters)
    after_kw = _programmes_kw(parameters, grid.before_kw, grid.calendar) | grid.after_kw
    return replace(grid, after_kw=after_kw, production_kw=_production_kw(parameters, grid.calendar, grid.notices))


def _whole(model: Simulation, outcome: Outcome) -> Outcome:
    return outcome


def _grid_of(scenario: Scenario, name: str, parameters: Parameters) -> Grid:
    outcomes = list(parameters.compare(dict(enumerate(with_baseline(scenario))), _whole).values())
    run, baseline = outcomes[0], outcomes[-1]
    summary = summarise(scenario, run.digest, baseline.digest)
    before_kw, after_kw = (each.hourly["load_kwh"].to_numpy() / ONE_H for each in (baseline, run))
    if not before_kw.any():
        raise InputError(f"scenario: {name} has no load. Add a group of households.")
    comfort, homes = summary["comfort"], summary["households"]
    costs = [
        text.format(f"{comfort[measure]:,.1f}") + f" ({comfort[f'baseline_{measure}']:,.1f})"
        for measure, text in (
            ("mean_indoor_c", "{} °C indoors"),
            ("cold_degree_hours", "{} degree-hours too cold"),
            ("ev_missing_kwh", "{} kWh missing in cars"),
            ("battery_wear_eur", "{} EUR of battery wear"),
        )
        if comfort[measure] is not None and (comfort[measure] or comfort[f"baseline_{measure}"])
    ]
    notices = [notice for notice in summary["notices"] if not notice.startswith("Synthetic data")]
    source = f"Simulated: {counted(homes, 'household')} of {name}. {source_line(summary['series'])}"
    calendar = Calendar(AREAS[scenario.area], scenario.start, scenario.days)
    spot = run.hourly["spot_price_eur_per_mwh"].to_numpy(np.float64)
    notices = [f"The simulated homes: {notice}" for notice in notices]
    notices += [f"The simulated homes have {', '.join(costs)}. The baseline's figures are in brackets."] * bool(costs)
    return Grid(calendar, before_kw, {"simulated": after_kw}, np.zeros(len(spot)), spot, homes, source, notices)


def loss_figures(grid: Grid, after_kw: Floats, losses: LossSettings, currency_per_eur: float) -> dict[str, float]:
    fixed_kwh, before_kwh = losses.hourly_kwh(grid.before_kw * ONE_H, grid.before_kw * ONE_H)
    saved_kwh = before_kwh - losses.hourly_kwh(after_kw * ONE_H, grid.before_kw * ONE_H)[1]
    spot = grid.spot_eur_per_mwh
    cost_before = (fixed_kwh + before_kwh) @ spot
    return {
        "variable_loss_reduction": saved_kwh.sum() / before_kwh.sum(),
        "total_loss_reduction": saved_kwh.sum() / (fixed_kwh + before_kwh).sum(),
        "loss_saving": saved_kwh @ spot / KWH_PER_MWH * currency_per_eur / max(grid.years, 1),
        "loss_cost_reduction": saved_kwh @ spot / cost_before if cost_before > 0 else np.nan,
    }


def fee_figures(grid: Curves, after_kw: Floats, tariff: FeedingTariff) -> dict[str, float]:
    """Of two levels, `subscribed` is the one for the rest of the year."""
    figures = {}
    for when, load_kw in (("before", grid.before_kw), ("after", after_kw)):
        import_kw = np.maximum(load_kw - grid.production_kw, 0.0)
        levels = tariff.levels(import_kw, grid.calendar)
        figures[f"subscribed_{when}_kw"] = levels[-1].best_kw()
        if len(levels) > 1:
            figures[f"subscribed_winter_{when}_kw"] = levels[0].best_kw()
        fee = sum(level.cost(level.best_kw()) for level in levels) + tariff.energy_fee(import_kw)
        figures[f"fee_{when}"] = fee / max(grid.years, 1)
    return figures | {"fee_saving": figures["fee_before"] - figures["fee_after"]}


def programme_fee(grid: Grid, programme: str, tariff: FeedingTariff) -> dict[str, float]:
    """The fee's figures over all the years that the grid is billed for."""
    billed = grid.billed or grid
    return fee_figures(billed, billed.after_kw[programme], tariff)


def worth(grid: Grid, programme: str, parameters: Parameters, dso_customers: int) -> dict[str, Any]:
    """One row of results.csv. A simulated grid has the same assets for each customer as the DSO."""
    after_kw, investment = grid.after_kw[programme], parameters.investment
    figures = loss_figures(grid, after_kw, parameters.losses, parameters.currency_per_eur)
    figures |= programme_fee(grid, programme, parameters.tariff)
    before_peak_kw, after_peak_kw = float(np.abs(grid.before_kw).max()), float(np.abs(after_kw).max())
    years = investment.deferred_years(before_peak_kw, after_peak_kw)
    npv = investment.deferral_npv(investment.assets * grid.customers / dso_customers, years)
    saving = figures["loss_saving"] + figures["fee_saving"]
    return (
        {"programme": programme, "customers": grid.customers, "years": grid.years}
        | figures
        | {
            "peak_before_kw": before_peak_kw,
            "peak_after_kw": after_peak_kw,
            "deferred_years": years,
            "deferral_npv": npv,
            "saving": saving,
            "saving_per_customer": saving / grid.customers,
            "deferral_npv_per_customer": npv / grid.customers,
        }
    )


def papers_figures(grid: Grid, parameters: Parameters) -> pd.DataFrame:
    """A row for each of the paper's programmes, with losses by its cubic law."""
    cubic = parameters.model_copy(update={"losses": parameters.losses.model_copy(update={"exponent": 3})})
    rows = pd.DataFrame([worth(grid, programme, cubic, grid.customers) for programme in ("time_of_use", "flat")])
    return rows.assign(
        mean_day_peak_kw=grid.mean_day_kw(grid.before_kw).max(),
        loss_cut_percent=100 * rows["total_loss_reduction"],
        loss_cost_cut_percent=100 * rows["loss_cost_reduction"],
        loss_saving_per_customer=rows["loss_saving"] / grid.customers,
        subscription_cut_percent=100 * (1 - rows["subscribed_after_kw"] / rows["subscribed_before_kw"]),
        fee_saving_per_customer=rows["fee_saving"] / grid.customers,
    )[
        [
            "programme",
            "subscribed_before_kw",
            "peak_before_kw",
            "mean_day_peak_kw",
            *published("dso-economy")["figures"]["figure"].unique(),
        ]
    ]


class DsoEconomy(Parameters, name="dso-economy"):
    """What demand response saves a DSO in losses, grid fees and investment."""

    quick = {"households": 60, "days": 14, "seeds": 3}
    run_notices = None

    def check_data(self) -> None:
        self.check_period((date(self.year, 1, 1), 365 + isleap(self.year)), load=self.load)

    def tables(self) -> Tables:
        """A user's homes have no figures of the paper's to stand beside."""
        grids, more = [own_grid(self)] if self.population else [], {}
        if not self.population:
            by_seed = grids_by_seed(self)
            seeds = pd.concat({seed: papers_figures(each, self) for seed, each in by_seed.items()}, names=["seed"])
            grids, more = list(by_seed.values())[:1], {"seeds": seeds.reset_index("seed").reset_index(drop=True)}
            grids += [simulated_grid(self)] if self.scenario or not (self.load or self.data.load) else []
        has_own_assets = self.investment.assets != Investment().assets
        customers = PAPERS_CUSTOMERS if self.population and not has_own_assets else grids[0].customers
        cases = [(grid, name) for grid in grids for name in grid.after_kw]
        details = pd.DataFrame([worth(grid, name, self, customers) for grid, name in cases])
        losses = pd.DataFrame(
            {"programme": name, "exponent": law.exponent}
            | loss_figures(grid, grid.after_kw[name], law, self.currency_per_eur)
            for grid, name in cases
            for law in (self.losses.model_copy(update={"exponent": exponent}) for exponent in (2, 3))
        )
        fees = pd.DataFrame(
            {"programme": name, "tariff": kind}
            | programme_fee(grid, name, self.tariff.model_copy(update={"kind": kind}))
            for grid, name in cases
            for kind in get_args(FeedingTariff.model_fields["kind"].annotation)
        )
        headline = ["programme", "variable_loss_reduction", "subscribed_before_kw", "subscribed_after_kw"]
        headline += ["deferral_npv", "saving", "saving_per_customer"]
        shown = {"_grids": grids, "_has_own_assets": has_own_assets, "_source": " ".join(grid.source for grid in grids)}
        return {"results": details[headline], "details": details, "losses": losses, "tariffs": fees} | more | shown


STUDY = DsoEconomy

if __name__ == "__main__":
    STUDY.main()
