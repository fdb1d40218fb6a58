"""The page of a calibration, and the fitted file."""

from hashlib import sha256
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from environment.schema.settings import FORMAT
from experiments.calibration.calibrate import LOADS, Calibration
from experiments.calibration.fit import FEWEST_METERS, SWING
from experiments.calibration.knobs import BASE, LOSS, TIME, Knob, mean_of
from experiments.report.charts import chart, lines
from experiments.report.page import Chart, Page, Section
from experiments.report.summary_tables import source_line
from experiments.scenario.schema import Scenario

_NAMES = {load: f"{load.capitalize()}, kW a home" for load in LOADS}
_NAMES |= {"time": "Time", "hour": "Local hour", "outdoor_c": "Outdoors, °C", "homes": "Homes together"}
_SCORES = {
    "mean_kw": ("Mean load, kW a home", 1),
    "nmbe": ("Bias (NMBE), %", 100),
    "cv_rmse": ("Hourly error (CV(RMSE)), %", 100),
    "slope_w_per_k": ("Slope on days under 12 °C, W/K", 1),
    "day_correlation": ("Average day: correlation", 1),
    "lowest_hour": ("Average day: hour of least use", 1),
    "highest_hour": ("Average day: hour of most use", 1),
    "peak_kw": ("Highest hour, kW a home", 1),
    "coincidence": ("Coincidence: that over the homes' own peaks", 1),
}
_MOSTLY_OPEN = 0.7


def fitted_toml(fitted: Scenario, has_fitted_homes: bool = True) -> str:
    """The scenario's own keys and the fitted ones. Its paths are absolute."""
    table = {"format": FORMAT} | fitted.model_dump(exclude_unset=True, exclude_none=True)
    remark = "# Its numbers for base load, heating and hot water belong together.\n" * has_fitted_homes
    return _stamped(remark + tomli_w.dumps(table))


def _stamped(text: str) -> str:
    return f"# Fitted by flexflock calibrate ({sha256(text.encode()).hexdigest()[:12]}).\n{text}"


def is_as_fitted(path: Path) -> bool:
    """Whether a file is a fitted scenario that nobody has edited."""
    text = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
    return text == _stamped(text.partition("\n")[2])


def finding(calibration: Calibration) -> str:
    error, days = calibration.scores["cv_rmse"], calibration.judged["day"].nunique()
    return (
        f"On {days} days that the fit did not see, the fitted homes miss the hourly load by {error['fitted']:.1%}. "
        f"A plain regression misses it by {error['regression']:.1%}, and the scenario as it was by "
        f"{error['before']:.1%}."
    )


def score_table(calibration: Calibration) -> pd.DataFrame:
    found = calibration.scores
    found.loc["measured", ["nmbe", "cv_rmse", "day_correlation"]] = np.nan
    rows = {label: found[name] * factor for name, (label, factor) in _SCORES.items()}
    table = pd.DataFrame(rows).T.dropna(how="all").rename(columns=str.capitalize)
    return table.reset_index(names="Measure")


def _mean_over_homes(scenario: Scenario, knob: Knob) -> float:
    groups = [(group.count, table) for group in scenario.households.values() if (table := knob.table_of(group))]
    return float(np.average([mean_of(table, knob.key) for _, table in groups], weights=[count for count, _ in groups]))


def number_table(calibration: Calibration) -> pd.DataFrame:
    levels, rows = calibration.levels, []
    for knob in levels.setting.levels:
        before, after = (_mean_over_homes(scenario, knob) for scenario in (calibration.before, calibration.fitted))
        unit = next(
            table for group in calibration.fitted.households.values() if (table := knob.table_of(group))
        ).unit_of(knob.key)
        error = (
            levels.left_open(knob) * knob.doubt * (after if knob.is_factor else 1) if knob in levels.knobs else np.nan
        )
        spread = 100 * levels.setting.spreads.get(knob, np.nan)
        rows.append(
            (f"{knob.label.capitalize()}, {knob.unit or unit}".rstrip(", "), before, after, error, round(spread, 0))
        )
    columns = ["Mean of the homes", "Before", "Fitted", "Uncertain by", "Spread between homes, %"]
    return pd.DataFrame(rows, columns=columns).dropna(axis=1, how="all")


def doubts(calibration: Calibration) -> list[str]:
    """What the data could not tell."""
    levels, meters = calibration.levels, calibration.measured.meters_kw
    told = [f"The data cannot tell {first.label} from {second.label}." for first, second in levels.confounded()]
    if unknown := [knob.label for knob in levels.knobs if knob != SWING and levels.left_open(knob) > _MOSTLY_OPEN]:
        told.append(f"It says little about these, which rest mostly on the scenario: {', '.join(unknown)}.")
    if far := [knob.label for knob in levels.at_limits()]:
        told.append(f"These went as far as they may, and likely stand in for something else: {', '.join(far)}.")
    if TIME in levels.knobs:
        told.append(
            "Thermostats show the time constant only as a lag behind the weather. Check it before you shift heat."
        )
    if len(calibration.fitted.households) > 1:
        told.append("It cannot tell the groups apart: all were scaled alike, and share one daily shape.")
    if meters is None or len(meters) < FEWEST_METERS:
        how = "each distribution became its mean" if calibration.measured.homes == 1 else "the scenario's is kept"
        told.append(f"The spread between homes takes {FEWEST_METERS} meters or more, so {how}.")
    elif same := [
        knob.label for knob in (BASE, LOSS, TIME) if knob in levels.knobs and knob not in levels.setting.spreads
    ]:
        told.append(f"The readings show no lasting differences in these, which keep their spread: {', '.join(same)}.")
    return told


def page(calibration: Calibration) -> Page:
    judged = calibration.judged
    method = (
        "The error is the root of the mean squared error, and the bias the mean error, both over the measured mean. "
        "The regression has a number for each hour of a workday and of a day off, and for each degree under 17 °C in "
        "the hour and in the last three days. Fitted and Before are runs of the simulator, with 100 to 200 homes."
    )
    numbers = "The daily shape of base load is fitted too. The uncertainty is a rough standard deviation."
    sections = [
        Section("Against the meters", [score_table(calibration), method, _over_time(calibration), _patterns(judged)]),
        Section("The fitted numbers", [number_table(calibration), numbers, *doubts(calibration)]),
    ]
    if len(calibration.peaks_kw) > 1:
        sections[0].parts.append(_coincidence(calibration.peaks_kw))
    homes = calibration.measured.homes
    title = f"Homes fitted to {'one measured home' if homes == 1 else f'{homes:,} measured homes'}"
    return Page(title, finding(calibration), source_line(calibration.series), sections, calibration.notices)


def _over_time(calibration: Calibration) -> Chart:
    hours = calibration.hours.set_axis(pd.DatetimeIndex(calibration.hours.index, name="time").tz_localize(None))
    daily, peak = hours.resample("D").mean().reset_index(), hours["measured"].where(hours["kept_back"]).argmax()
    highest, half = hours.index[int(peak)], pd.Timedelta(hours=12)
    week = hours[hours["kept_back"] & (abs(hours.index - highest) < pd.Timedelta(days=3.5))].reset_index()
    kept_back = [(day - half, day + half) for day in daily["time"][daily["kept_back"] > 0]]
    return chart(
        "load",
        "The mean home's load. The shaded days were kept back.",
        lines(daily, "time", LOADS, title="Daily means", shade=kept_back, ylim=(0, None)),
        lines(week, "time", LOADS, title=f"Around {highest:%Y-%m-%d}, the highest of those kept back", ylim=(0, None)),
        names=_NAMES,
        columns=1,
    )


def _patterns(judged: pd.DataFrame) -> Chart:
    day, days = judged.groupby("hour").mean().reset_index(), judged.groupby("day").mean()
    return chart(
        "patterns",
        "On the days that were kept back.",
        lines(day, "hour", LOADS, title="The average day", ylim=(0, None)),
        lines(days, "outdoor_c", LOADS, title="Daily means by temperature", style="dots", ylim=(0, None)),
        names=_NAMES,
    )


def _coincidence(peaks_kw: pd.DataFrame) -> Chart:
    table, loads = peaks_kw.reset_index(names="homes"), [load for load in LOADS if load in peaks_kw]
    panels = lines(table, "homes", loads, title="The highest hour", xscale="log", ylim=(0, None))
    caption = "On the days that were kept back. A sum of homes gives one measured point at most."
    return chart("coincidence", caption, panels, names=_NAMES, width_in=6.0)
