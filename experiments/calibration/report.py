"""The page of a calibration, and the fitted file."""

from hashlib import sha256
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from environment.schema.settings import FORMAT
from experiments.calibration.calibrate import LOADS, Calibration
from experiments.calibration.homes import mean_of
from experiments.calibration.knobs import BASE, LOSS, TIME, Knob
from experiments.calibration.levels import SWING
from experiments.calibration.spreads import FEWEST_METERS
from experiments.report.page import Chart, Page, Section
from experiments.report.style import BLACK, BLUE, GREY, ORANGE, date_axis, figure
from experiments.report.summary_tables import source_line
from experiments.scenario.schema import Scenario

_LOOKS = dict(
    zip(LOADS, [("Measured", BLACK), ("Fitted", BLUE), ("Before", GREY), ("Regression", ORANGE)], strict=True)
)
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
    table = pd.DataFrame(rows).T.dropna(how="all").rename(columns=lambda load: _LOOKS[load][0])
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
    hours = calibration.hours.set_axis(pd.DatetimeIndex(calibration.hours.index).tz_localize(None))
    daily, peak = hours.resample("D").mean(), hours["measured"].where(hours["kept_back"]).argmax()
    highest = hours.index[int(peak)]
    week = hours[hours["kept_back"] & (abs(hours.index - highest) < pd.Timedelta(days=3.5))]
    with figure(2, 1, 5.4) as (canvas, (top, bottom)):
        for load, (label, colour) in _LOOKS.items():
            order = 3 if load == "measured" else 2
            top.plot(daily.index, daily[load], color=colour, label=label, lw=1, zorder=order)
            bottom.plot(week.index, week[load], color=colour, lw=1, zorder=order)
        shade = {"color": "#EBEBEB", "lw": 0, "zorder": 0, "step": "mid", "transform": top.get_xaxis_transform()}
        top.fill_between(daily.index, 0, daily["kept_back"] > 0, label="Kept back", **shade)
        for panel, title in (
            (top, "Daily means"),
            (bottom, f"Around {highest:%Y-%m-%d}, the highest of those kept back"),
        ):
            panel.set(title=title, ylabel="kW a home", ylim=(0, None))
            date_axis(panel, 9)
        canvas.legend(loc="outside upper center", ncols=5)
    return Chart("load", canvas, "The mean home's load.")


def _patterns(judged: pd.DataFrame) -> Chart:
    day, days = judged.groupby("hour").mean(), judged.groupby("day").mean()
    with figure(1, 2, 3.5) as (canvas, (left, right)):
        for load, (label, colour) in _LOOKS.items():
            left.plot(day.index, day[load], color=colour, label=label)
            right.plot(days["outdoor_c"], days[load], ".", color=colour, ms=4, zorder=3 if load == "measured" else 2)
        left.set(
            title="The average day", xlabel="Local hour", ylabel="kW a home", xticks=range(0, 24, 6), ylim=(0, None)
        )
        right.set(title="Daily means by temperature", xlabel="Outdoors, °C", ylim=(0, None))
        canvas.legend(loc="outside upper center", ncols=4)
    return Chart("patterns", canvas, "On the days that were kept back.")


def _coincidence(peaks_kw: pd.DataFrame) -> Chart:
    with figure(1, 1, 3.0, 6.0) as (canvas, panel):
        for load in (each for each in LOADS if each in peaks_kw):
            panel.plot(peaks_kw.index, peaks_kw[load], "o-", color=_LOOKS[load][1], label=_LOOKS[load][0], ms=4)
        panel.set(xscale="log", xlabel="Homes together", ylabel="Highest hour, kW a home", ylim=(0, None))
        panel.legend()
    return Chart(
        "coincidence", canvas, "On the days that were kept back. A sum of homes gives one measured point at most."
    )
