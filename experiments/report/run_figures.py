"""The figures of a run's report.

`steps` has a row for each `case` and local `time`, with energies as mean power. The baseline's come first.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import pandas as pd

from environment.schema.errors import InputError, suggest
from experiments.report.charts import ABOUT_BOXES, Panel, chart, distribution, lines
from experiments.report.names import Currency, heading
from experiments.report.page import Chart

_MOST_HOMES = 6
_DEVICES = {
    "base_load_kwh": "Base load, kW",
    "heating_kwh": "Heating, kW",
    "hot_water_kwh": "Hot water, kW",
    "appliance_kwh": "Appliances, kW",
    "ev_kwh": "EVs, kW",
    "battery_kwh": "Batteries, kW",
    "pv_kwh": "Solar output, kW",
    "other_kwh": "Other devices, kW",
}
_TRADES = {
    "up_regulation_kwh": "Up-regulation sold, MWh so far",
    "down_regulation_kwh": "Down-regulation bought, MWh so far",
    "imbalance_kwh": "Imbalance either way, MWh so far",
}
NAMES = _DEVICES | _TRADES | {"time": "Local time", "hour": "Local hour", "run": "Run", "baseline": "Baseline"}
NAMES |= {"load_kwh": "Households' load, kW", "indoor_temperature_c": "Indoors, °C"}


def gains(homes: pd.DataFrame, currency: Currency, by: Sequence[str] = ()) -> Chart:
    """By these columns, or else by group and, where only some homes are enrolled, by that too."""
    for column in set(by) - set(homes.columns):
        raise InputError(f"The households have no column '{column}'. {suggest(column, homes.columns)}")
    by = by or ["group", *["enrolled"] * (homes["enrolled"].nunique() > 1)]
    names = {"net_gain_eur": (f"A home's net gain, {currency.code}", currency.rate)}
    caption = f"The gain in cash and stores over the baseline, less wear and discomfort. {ABOUT_BOXES}"
    return chart("who-gains", caption, distribution(homes, "net_gain_eur", *by), names=names, columns=1, sharex=True)


def net_present_values(homes: pd.DataFrame, devices: list[str], currency: Currency) -> Chart:
    names = {f"{device}_npv_eur": (f"Net present value, {currency.code}", currency.rate) for device in devices}
    panels = [distribution(homes, f"{device}_npv_eur", title=heading(device)) for device in devices]
    caption = f"The net present value for each home that has the device. {ABOUT_BOXES}"
    return chart("business-case", caption, *panels, names=names, columns=1)


def _daily(steps: pd.DataFrame) -> pd.DataFrame:
    return steps.set_index("time").groupby("case", sort=False).resample("D").mean(numeric_only=True).reset_index()


def _average_day(steps: pd.DataFrame) -> pd.DataFrame:
    hour = steps["time"].dt.hour + steps["time"].dt.minute / 60
    return steps.drop(columns="time").groupby(["case", hour.rename("hour")]).mean().reset_index()


def _around_the_peak(table: pd.DataFrame, load: "pd.Series[float]") -> pd.DataFrame:
    """Four days."""
    time, day = table["time"], pd.Timedelta(days=1)
    first = max(min(time[load.index].iloc[load.argmax()] - 2 * day, time.max() - 4 * day), time.min())
    return table[time.between(first, first + 4 * day)]


def load_and_price(steps: pd.DataFrame, currency: Currency) -> Chart:
    near, price = _around_the_peak(steps, steps["load_kwh"][steps["case"] == "run"]), "spot_price_eur_per_mwh"
    is_long = steps["time"].max() - steps["time"].min() > pd.Timedelta(days=14)
    whole = {"Daily means": _daily(steps)} if is_long else {"The whole run": steps}
    spans = whole | {"Around the highest load": near}
    return chart(
        "load-and-price",
        "Net load of all households, and the day-ahead price.",
        *(lines(table, "time", "load_kwh", by="case", title=title) for title, table in spans.items()),
        *(lines(table, "time", price, by="case", title="") for table in spans.values()),
        names=NAMES | {price: (f"Spot price, {currency.code}/MWh", currency.rate)},
        sharex="col",
    )


def average_day(steps: pd.DataFrame) -> Chart:
    """`other_kwh` is the load that no built-in device accounts for: that of a plug-in's."""
    day = _average_day(steps)
    day["other_kwh"] = (day["load_kwh"] - day.filter(list(_DEVICES)).sum(axis=1) + 2 * day["pv_kwh"]).round(6)
    shown = [device for device in _DEVICES if device in day and day[device].any()] or ["base_load_kwh"]
    caption = "Mean power by time of day, summed over all households."
    return chart("average-day", caption, lines(day, "hour", *shown, by="case"), names=NAMES)


def homes(recorded: pd.DataFrame, zone: str) -> Iterator[Chart]:
    """For each of the first recorded homes, its devices' power in the days around its highest load."""
    for (group, number), rows in islice(recorded.groupby(["group", "number"], sort=False), _MOST_HOMES):
        power_kw = rows.pivot(index="time", columns="device", values="power_kw")[rows["device"].unique()]
        power_kw = power_kw.tz_convert(zone).tz_localize(None).reset_index()
        yield chart(
            re.sub(r"[^a-z0-9]+", "-", f"home {group} {number}".lower()),
            "Each step's mean power. What is given to the home is negative.",
            home_lines(_around_the_peak(power_kw, power_kw["meter"]), title=f"Home {number} of {group}"),
            names=NAMES,
        )


def home_lines(power_kw: pd.DataFrame, title: str = "", **axes: Any) -> list[Panel]:
    """A line for each column beside `time`, which is the meter or a device."""
    devices = list(power_kw.columns.drop("time"))
    return lines(power_kw, "time", devices, title=title, style="steps", ylabel="kW", **axes)


def indoor_temperature(steps: pd.DataFrame) -> Chart:
    column, days, hours = "indoor_temperature_c", _daily(steps), _average_day(steps)
    shown = pd.concat([days[column], hours[column]])
    span = shown.min() - 0.3, shown.max() + 0.3
    return chart(
        "comfort",
        "Air temperature at the end of each step, as the mean of the heated homes.",
        lines(days, "time", column, by="case", title="Daily means", ylim=span),
        lines(hours, "hour", column, by="case", title="The average day", ylim=span),
        names=NAMES,
    )


def market_activity(steps: pd.DataFrame, step_h: float) -> Chart:
    totals = (steps[list(_TRADES)].abs() * step_h / 1000).groupby(steps["case"]).cumsum().join(steps[["case", "time"]])
    caption = "Running totals over all the model's parties, producers included."
    return chart("markets", caption, lines(totals, "time", *_TRADES, by="case"), names=NAMES)
