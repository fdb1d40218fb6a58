"""Fitting a scenario's homes to meter readings, and judging the fit on hours that it did not see."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from environment.clock import Calendar
from environment.data.dataset import SYNTHETIC
from environment.data.readers.meters import MeterSource, read_meters
from environment.data.tables.zones import HOUR_S
from environment.schema.errors import InputError
from environment.units import HOURS_A_YEAR, Bools, Floats, ratio
from experiments.calibration.fit import FEWEST_METERS, Levels, fit_levels, fit_noise, fit_spreads
from experiments.calibration.knobs import LOSS, NOISE, Setting, as_one_home, left_alone, live
from experiments.calibration.scores import hours_of, peak_a_home_kw, regression_kw, scores
from experiments.calibration.surrogate import Surrogate
from experiments.results.outcome import Outcome, series_of
from experiments.scenario.overrides import join_key
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation

_SMALLEST_HOME_KW, _LARGEST_HOME_KW = 0.02, 15.0
"""As a mean: 175 and 130,000 kWh a year."""
_ODD_METER = 10.0


@dataclass(frozen=True)
class Measured:
    homes: int
    mean_kw: Floats
    """Of a home, by hour; NaN where half the meters or more have no reading."""
    meters_kw: Floats | None
    """Homes by hours, if there are several meters."""
    notices: list[str]


def read_measured(source: MeterSource, homes: int | None, calendar: Calendar) -> Measured:
    """`homes` is how many a single meter stands for."""
    meters = read_meters(source, calendar.area.timezone, homes_a_meter=homes or 1, checks_size=False)
    place = int(calendar.times[0].timestamp() - meters.utc[0]) // HOUR_S + np.arange(calendar.hours)
    inside = (place >= 0) & (place < len(meters.utc))
    kw = np.full((len(meters.homes), calendar.hours), np.nan)
    kw[:, inside] = meters.kwh[place[inside]].T
    hours = np.isfinite(kw).sum(axis=1)
    if not hours.any():
        first, last = meters.utc[[0, -1]].astype("datetime64[s]").astype("datetime64[D]")
        raise InputError(
            f"{source.label} covers {first} to {last}, and none of the scenario. Change `start` or `days`."
        )
    if len(kw) > 1 and homes not in (None, len(kw)):
        raise InputError(
            f"--homes is for one sum, but {source.label} has {len(kw)} meters. Remove it, or set meters.column."
        )
    kept = (hours >= hours.max() / 2) & (np.nansum(kw, axis=1) > 0)
    if not kept.any():
        raise InputError(f"{source.label} shows no use in the scenario's period. Set meters.column, or change `start`.")
    notices = [
        *meters.notices,
        *[f"{(~kept).sum()} of the meters lack half the hours or show no use, and were left out."] * (not kept.all()),
    ]
    kw, each = kw[kept], (homes or 1) if len(kw) == 1 else 1
    level_kw, has = np.nanmean(kw, axis=1), np.isfinite(kw)
    if len(kw) == 1 and homes is None and level_kw[0] > _LARGEST_HOME_KW:
        problem = f"{source.label} has a mean of {level_kw[0]:,.0f} kW, which is too much for one home."
        raise InputError(f"{problem} Say with --homes how many it sums.")
    if np.nanmin(kw) == np.nanmax(kw):
        raise InputError(
            f"every reading in {source.label} is {level_kw[0]:g}, which is no home's use. Set meters.column."
        )
    if (home_kw := level_kw.mean() / each) < _SMALLEST_HOME_KW:
        problem = f"{source.label} gives {home_kw * HOURS_A_YEAR:.3g} kWh a home and year, which is too little."
        raise InputError(f"{problem} Set meters.unit, such as MW, or lower --homes.")
    if home_kw > _LARGEST_HOME_KW and not source.unit:
        problem = f"{source.label} gives {home_kw * HOURS_A_YEAR:,.0f} kWh a home and year, which is too much."
        raise InputError(f"{problem} Set meters.unit, such as Wh, or kWh if the homes are that large.")
    if (times := level_kw.max() / np.median(level_kw)) > _ODD_METER:
        name = np.array(meters.homes)[kept][level_kw.argmax()]
        notices.append(
            f"The meter {name} uses {times:,.0f} times the median. If it is no home, remove it and fit again."
        )
    # Where a meter has a gap, it is taken to rise and fall as the others do.
    mean_kw = ratio(np.nansum(kw, axis=0), level_kw @ has, np.nan) * level_kw.mean() / each
    mean_kw[has.mean(axis=0) <= 0.5] = np.nan
    return Measured(len(kw) * each, mean_kw, kw if len(kw) > 1 else None, notices)


_FEWEST_DAYS = 14
_MOST_ROUNDS = 3
"""Of fitting and simulating, where panels or batteries answer the load that is fitted."""
_LEAST_WEATHER_CORRELATION = 0.5
LOADS = ("measured", "fitted", "before", "regression")


@dataclass(frozen=True)
class Calibration:
    before: Scenario
    fitted: Scenario
    levels: Levels
    measured: Measured
    hours: pd.DataFrame
    """Those with a reading. The columns of `LOADS` are kW a home, and `kept_back` says which the fit did not see."""
    peaks_kw: pd.DataFrame
    """In the hours that are judged: the peak a home by the number of homes together, for the loads that have one."""
    series: dict[str, str]
    notices: list[str]

    @property
    def judged(self) -> pd.DataFrame:
        """The hours that were kept back."""
        return self.hours[self.hours["kept_back"]]

    @property
    def scores(self) -> pd.DataFrame:
        """By load. Coincidence is the peak of all homes together over the mean of their own peaks."""
        table = pd.DataFrame({load: scores(self.judged, load) for load in LOADS}).T
        return table.assign(
            coincidence=self.peaks_kw.iloc[-1] / self.peaks_kw.iloc[0] if len(self.peaks_kw) > 1 else np.nan
        )


def calibrate(
    scenario: Scenario, source: MeterSource, homes: int | None = None, fit_until: date | None = None
) -> Calibration:
    """The fit does not see the days after `fit_until`, or else every fourth week."""
    model = Simulation(left_alone(scenario))
    measured = read_measured(source, homes, model.calendar)
    hours = hours_of(model.calendar, model.data["temperature"].values).assign(measured=measured.mean_kw)
    kept_back = _kept_back(hours, fit_until)
    notices = [*measured.notices, *model.data.notices, *_notices(scenario, model, hours[~kept_back])]
    start = as_one_home(scenario) if measured.homes == 1 else scenario
    model = Simulation(left_alone(start)) if measured.homes == 1 else model
    before = live(model)
    seen_kw = np.where(kept_back, np.nan, measured.mean_kw)
    meters_kw = None if measured.meters_kw is None else np.where(kept_back, np.nan, measured.meters_kw)
    lived = before
    for _ in range(_MOST_ROUNDS):
        surrogate = Surrogate(model, lived)
        levels = _fit(surrogate, seen_kw, meters_kw)
        fitted = with_setting(start, levels.setting)
        lived = live(after := Simulation(left_alone(fitted)))
        if surrogate.is_exact:
            break
    each_kw = {"fitted": lived.import_kw, "before": before.import_kw}
    loads_kw = {name: kw.mean(axis=0) for name, kw in each_kw.items()} | {"regression": regression_kw(hours, seen_kw)}
    hours = hours.assign(kept_back=kept_back, **loads_kw)
    judged = np.isfinite(measured.mean_kw) & kept_back
    series = {name: used["source"] for name, used in series_of(model).items() if name in ("temperature", "radiation")}
    if (cold_kh := Outcome.of(after).digest.figures["comfort"]["cold_degree_hours"] or 0.0) > scenario.days:
        notices.append(
            f"The fitted homes were too cold for {cold_kh:,.0f} degree-hours each. Give them larger heaters."
        )
    peaks_kw = _peaks_kw(measured, each_kw, judged)
    return Calibration(
        scenario, fitted, levels, measured, hours.dropna(), peaks_kw, {"meters": source.names} | series, notices
    )


def with_setting(scenario: Scenario, setting: Setting) -> Scenario:
    """With the keys of a setting in each of its groups."""
    return scenario.with_values(
        {
            join_key(["households", name, *dotted.split(".")]): value
            for name, group in scenario.households.items()
            for dotted, value in setting.keys(group).items()
        }
    )


def _fit(surrogate: Surrogate, mean_kw: Floats, meters_kw: Floats | None) -> Levels:
    levels = fit_levels(surrogate, mean_kw, {})
    if meters_kw is None or len(meters_kw) < FEWEST_METERS:
        return levels
    for _ in range(2):  # each rests on the other
        if spreads := fit_spreads(surrogate, levels.setting, meters_kw):
            levels = fit_levels(surrogate, mean_kw, spreads)
    noise = {NOISE: fit_noise(surrogate, levels.setting, meters_kw)}
    return replace(levels, setting=replace(levels.setting, levels=levels.setting.levels | noise))


def _kept_back(hours: pd.DataFrame, fit_until: date | None) -> Bools:
    readings = hours.groupby("day")["measured"].count()
    days = readings.index[readings >= 12].to_numpy()
    if fit_until:
        unseen = days > np.datetime64(fit_until, "D").astype(np.int64)
    else:
        unseen = np.arange(len(days)) // np.clip(len(days) // 4, 1, 7) % 4 == 3
    if (~unseen).sum() < _FEWEST_DAYS or not unseen.any():
        problem = (
            f"the meters cover {len(days)} of the scenario's days: {(~unseen).sum()} to fit and {unseen.sum()} to judge"
        )
        raise InputError(f"{problem}. It takes {_FEWEST_DAYS} and 1. Change `start`, `days` or --fit-until.")
    return np.isin(hours["day"], days[unseen])


def _notices(scenario: Scenario, model: Simulation, hours: pd.DataFrame) -> list[str]:
    """Refuses invented weather for heated homes, unless the meters follow it, as a simulator's own do."""
    groups, notices = scenario.households.values(), []
    is_heated = any(LOSS.table_of(group) for group in groups)
    changes = hours.groupby("day")[["outdoor_c", "measured"]].mean().diff().dropna()
    follows = (
        changes["measured"].nunique() > 1
        and changes["measured"].corr(changes["outdoor_c"]) < -_LEAST_WEATHER_CORRELATION
    )
    if is_heated and model.data["temperature"].source == SYNTHETIC and not follows:
        raise InputError("heating cannot be fitted to synthetic weather. Give the measured one as data.temperature.")
    if follows and not is_heated:
        notices.append("The meters follow the temperature, but no home has electric heating. Add some, or a preset.")
    if is_heated and model.data["radiation"].source == SYNTHETIC:
        notices.append("The sunshine is synthetic, so the solar gain follows the seasons only. Give data.radiation.")
    if any((device.behaviour or group.behaviour) != "passive" for group in groups for device, _ in group.devices()):
        notices.append("The measured homes were taken to be passive. The fitted file keeps the scenario's behaviours.")
    return notices


def _peaks_kw(measured: Measured, each_kw: dict[str, Floats], judged: Bools) -> pd.DataFrame:
    most = min(measured.homes, *map(len, each_kw.values()))
    sizes = sorted({size for size in (1, 2, 5, 10, 20, 50, 100) if 1.5 * size < most} | {most})
    if (meters_kw := measured.meters_kw) is not None:
        level_kw = np.nanmean(meters_kw, axis=1)
        likely_kw = np.outer(level_kw / level_kw.mean(), measured.mean_kw)
        each_kw = each_kw | {"measured": np.where(np.isnan(meters_kw), likely_kw, meters_kw)}
    table = pd.DataFrame(
        {name: [peak_a_home_kw(kw, size, judged) for size in sizes] for name, kw in each_kw.items()}, sizes
    )
    if measured.meters_kw is None and most == measured.homes:
        table.loc[most, "measured"] = measured.mean_kw[judged].max()
    return table
