"""The dashboard's panels. Each takes the model, and is drawn again after every step."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd
import solara

from environment.wording import counted
from experiments.dashboard.live import HOUSEHOLD_HOURS, LiveSimulation
from experiments.report.charts import Panel, chart, lines
from experiments.report.names import actor, format_cell, heading, series_name
from experiments.report.run_figures import home_lines
from experiments.report.style import styled
from experiments.report.summary_tables import about_baseline

_SHOWN_HOURS = 72
_NAMES = {"time": "Local time", "baseline": "Baseline, kW", "run": "This run, kW"}
_NAMES |= {"last": "Last step, % of capacity", "highest": "Highest so far, % of capacity"}


def status(model: LiveSimulation) -> Any:
    """The time, the load and the price, how far the run has come, its baseline and its notices."""
    now, small = "Press Play or Step to start.", {"font-size": "0.85em"}
    if model.now:
        load_kw, price = model.load_kwh / model.step_h, model.spot_price_eur_per_mwh
        now = (
            f"{model.local_times()[model.now - 1]:%a %d %b %Y, %H:%M}: load {load_kw:,.0f} kW at {price:,.0f} EUR/MWh."
        )
    baseline = about_baseline(model.settings.baseline_values())
    if not model.settings.baseline:
        baseline += (
            " Its homes behave as these do, so responding to prices shows no gain. Choose passive homes for that."
        )
    synthetic = sorted(set(model.data.used) - model.data.given)
    which = ", ".join(map(series_name, synthetic)) if model.data.given else "all of it"
    with solara.Column(gap="0", style={"margin-bottom": "8px"}) as panel:
        homes, done = counted(model.households.size, "household"), f"{model.hour:,g} of {model.calendar.hours:,} hours"
        solara.Text(
            f"{homes} in {model.calendar.area.code}, {done}. {now}", classes=["status"], style={"font-weight": "600"}
        )
        solara.ProgressLinear(max(100 * model.now / model.calendar.steps, 0.01))
        solara.Text(baseline, classes=["baseline"], style=small)
        with solara.Column(gap="0", classes=["notices"], style={"max-height": "4.5em", "overflow": "auto"}):
            for notice in [*[f"Synthetic data: {which}."] * bool(synthetic), *model.all_notices()]:
                solara.Text(notice, style=small)
    return panel


def gains(model: LiveSimulation) -> Any:
    """Each actor's cash."""
    table = model.gains().round(2)
    return _table(
        "Who gains so far in cash, against the baseline", table.assign(Actor=table["Actor"].map(actor)), "gains"
    )


def load_and_price(model: LiveSimulation) -> Any:
    """Of the last three days."""
    prices = ["spot_price_eur_per_mwh", "imbalance_price_eur_per_mwh"]
    table = pd.DataFrame({name: model.hourly.by_step(name)[: model.now] for name in prices}).assign(
        time=model.local_times()[: model.now],
        baseline=model.baseline.hourly.by_step("load_kwh")[: model.now] / model.step_h,
        run=model.hourly.by_step("load_kwh")[: model.now] / model.step_h,
    )
    table, span = table.tail(model.calendar.steps_in(_SHOWN_HOURS)), _span(model, _SHOWN_HOURS)
    load = lines(table, "time", ["baseline", "run"], title="Load and price", xlim=span)
    return _picture(load, lines(table, "time", prices), columns=1, sharex=True)


def _span(model: LiveSimulation, hours: int) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Local time: the last hours, or the first before that many have passed."""
    first = model.local_times()[max(model.now - model.calendar.steps_in(hours), 0)]
    return first, first + pd.Timedelta(hours=hours)


def feeders(model: LiveSimulation) -> Any:
    dso = model.dso
    table = pd.DataFrame({"last": np.copysign(dso.loading, dso.flow_kw), "highest": dso.peak_loading})
    table["feeder"] = table.index + 1
    return _picture(lines(table, "feeder", ["last", "highest"], title="Feeders", style="dots", level=100))


def household(model: LiveSimulation, number: int) -> Any:
    """One home's devices over the last two days. Homes count from 1."""
    if not 1 <= number <= model.households.size:
        return solara.Text(
            f"There is no home {number}: the scenario has {model.households.size:,}.", classes=["household"]
        )
    home = model.households.agents[number - 1]
    facts = [home.group, "enrolled" if home.enrolled else "not enrolled", f"bill {home.bill_eur:z,.2f} EUR"]
    facts += [f"{device.indoor_c:.1f} °C indoors" for device in home.devices.values() if hasattr(device, "indoor_c")]
    with solara.Column(gap="0", classes=["household"]) as column:
        solara.Text(f"Home {number}: {', '.join(facts)}")
        if model.now:
            _picture(home_lines(model.power_kw_of(number - 1), xlim=_span(model, HOUSEHOLD_HOURS)))
    return column


def orders(model: LiveSimulation) -> Any:
    table = pd.DataFrame(model.orders, columns=["Time", "What", "From", "To", "Side", "Size", "Price"])
    table["Time"] = model.local_times()[table["Time"].to_numpy(np.int64)].strftime("%d %b %H:%M")
    return _table("Bids, awards and signals for the simulated homes, the newest first", table, "orders")


def settlements(model: LiveSimulation) -> Any:
    rows = [(heading(each.item), actor(each.sender), actor(each.recipient), each.amount_eur) for each in model.payments]
    return _table("The last step's payments", pd.DataFrame(rows, columns=["What", "From", "To", "EUR"]), "settlements")


def _picture(*panels: list[Panel], **layout: Any) -> Any:
    canvas = chart("", "", *panels, names=_NAMES, height_in=3.5, width_in=5.8, **layout).figure
    with styled():
        return solara.FigureMatplotlib(canvas, format="png", dpi=110, dependencies=[canvas])


def _table(title: str, table: pd.DataFrame, name: str) -> Any:
    cells = table.map(format_cell).to_html(index=False, border=0, escape=True)
    return solara.HTML(unsafe_innerHTML=f"<b>{escape(title)}</b>{cells}", classes=["figures", name])
