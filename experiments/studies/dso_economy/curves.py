"""The load curves before and after each programme."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from environment.areas import AREAS, MARKET_TIMEZONE
from environment.clock import HOUR, Calendar
from environment.data.loading import SHORT_GAP_H, load_dataset
from environment.data.readers.columns import area_in
from environment.data.readers.series import read
from environment.data.sources import DataSettings, SeriesSource
from environment.grid.regional_fee import contract_years
from environment.rules.settings import PLAIN_RULES
from environment.schema.errors import InputError
from environment.units import KWH_PER_MWH, ONE_H, Floats
from environment.wording import counted
from experiments.report.summary_tables import source_line, sources_of
from experiments.results.summary import summarise
from experiments.runner import with_baseline
from experiments.scenario.schema import Scenario
from experiments.studies.dso_economy.parameters import PAPERS_CUSTOMERS, PAPERS_MWH, Parameters
from experiments.studies.dso_economy.town import PRODUCTION_KW, YEARS, peak_and_off_peak, town_load_kw
from experiments.sweeps.cases import compare, whole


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
    area = AREAS.get(parameters.area or source.area or area_in(reading.columns[0]) or "", AREAS["SE3"])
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
    calendar = _years(parameters, 1 if parameters.production or parameters.data.temperature else YEARS)
    weather = DataSettings(temperature=parameters.data.temperature, cold_spell=parameters.data.cold_spell)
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
    return _grid_of(scenario, parameters.scenario or "the built-in scenario", parameters.workers)


def own_grid(parameters: Parameters) -> Grid:
    """A user's homes when passive, with the programmes that are rules and with their own behaviours."""
    assert parameters.population
    scenario = parameters.own_scenario(parameters.seed, parameters.groups(parameters.population.homes, {}), {})
    passive = {"behaviour": "passive"}
    groups = {
        name: passive | {device.table: passive for device, _ in group.devices() if device.behaviour}
        for name, group in scenario.households.items()
    }
    grid = _grid_of(scenario.with_values({"baseline": {"households": groups}}), "your scenario", parameters.workers)
    after_kw = _programmes_kw(parameters, grid.before_kw, grid.calendar) | grid.after_kw
    return replace(grid, after_kw=after_kw, production_kw=_production_kw(parameters, grid.calendar, grid.notices))


def _grid_of(scenario: Scenario, name: str, workers: int | None) -> Grid:
    outcomes = list(compare(dict(enumerate(with_baseline(scenario))), whole, workers).values())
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
