"""The experiment's figures."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from environment.data.dataset import SYNTHETIC
from environment.wording import counted
from experiments.report.page import Chart
from experiments.report.spread import about_bands, draw_band
from experiments.report.style import BLACK, BLUE, COLOURS, GREEN, GREY, ORANGE, PURPLE, RED, SKY, date_axis, figure
from experiments.studies.battery_fleet.sites import METERED, OWN

PUBLISHED_SITES = 45
PUBLISHED_SHAVED_KW = {"aggregated": 154.7, "alone": 115.6}
PUBLISHED_SHORTFALL_RATIO = 0.5
KINDS = {SYNTHETIC: "synthetic site", METERED: "metered home", OWN: "home"}
REGISTRY = {"peak_and_reserve": "the paper's rules", "co_optimised": "optimised schedules"}
_MODE_COLOURS = {"aggregated": BLUE, "alone": ORANGE}
_PARTS = {
    "capacity_eur": ("Reserve capacity", BLUE),
    "peak_tariff_eur": ("Peak tariff", GREEN),
    "energy_eur": ("Energy and fees", SKY),
    "penalty_eur": ("Penalties", RED),
    "wear_eur": ("Wear", GREY),
}


def _by_mode(panel: Axes, table: pd.DataFrame, column: str, title: str, unit: str, scale: float = 1.0) -> None:
    for mode, colour in _MODE_COLOURS.items():
        own = table[table["mode"] == mode]
        mean, half = scale * own[column], scale * own[f"{column}_ci95"].fillna(0.0)
        floor, ceiling = (-np.inf if column == "peak_shaved_kw" else 0.0), (100.0 if unit.startswith("%") else np.inf)
        panel.plot(own["sites"], mean, marker="o", markersize=3, color=colour, label=mode.capitalize())
        band = (mean - half).clip(lower=floor), (mean + half).clip(upper=ceiling)
        panel.fill_between(own["sites"], *band, color=colour, alpha=0.15, linewidth=0)
    panel.set(title=title, xlabel="Sites", ylabel=unit)


def growth(table: pd.DataFrame, population: str) -> Chart:
    own = table[table["population"] == population]
    pooled = own[own["mode"] == "aggregated"]
    with figure(2, 2, height_in=5.6) as (canvas, ((accepted, capacity), (shortfall, shaved))):
        _by_mode(accepted, own, "accepted_bid_share", "Bids accepted", "% of bids", 100)
        _by_mode(shortfall, own, "shortfall_kw", "Shortfall against the bid", "kW, mean of all hours")
        _by_mode(shaved, own, "peak_shaved_kw", "Peak shaved", "kW, sum over sites")
        for name, colour, line in (("bid", GREY, "-"), ("delivered", BLUE, "--"), ("spare", PURPLE, "-")):
            capacity.plot(pooled["sites"], pooled[f"{name}_kw"], line, color=colour, label=name.capitalize())
        capacity.set(title="FCR-N capacity, aggregated", xlabel="Sites", ylabel="kW, mean of all hours")
        if population == SYNTHETIC:
            for (mode, power_kw), marker in zip(PUBLISHED_SHAVED_KW.items(), "Ds", strict=True):
                shaved.plot(PUBLISHED_SITES, power_kw, marker, color=COLOURS["published"], label=f"Published, {mode}")
        accepted.set_ylim(-3, 103)
        for panel in (accepted, capacity, shortfall):
            panel.legend()
        shaved.legend(frameon=True, framealpha=1.0)
    caption = f"A growing fleet of {KINDS[population]}s. {about_bands(own)}"
    return Chart(f"growth-{population}", canvas, caption)


def reduction(table: pd.DataFrame, population: str) -> Chart:
    """How much of the lone batteries' shortfall pooling removes, by the fleet's size."""
    own = table[(table["population"] == population) & (table["mode"] == "aggregated")]
    own = own.assign(cut=1 - own["shortfall_ratio"], cut_ci95=own["shortfall_ratio_ci95"])
    with figure() as (canvas, panel):
        draw_band(panel, own, "sites", "cut", 100, color=BLUE, marker="o", markersize=3, label="Ours")
        if population == SYNTHETIC:
            published = 100 * (1 - PUBLISHED_SHORTFALL_RATIO)
            panel.plot(PUBLISHED_SITES, published, "D", color=COLOURS["published"], label="Published")
        panel.axhline(0, color=BLACK, linewidth=0.6)
        panel.set(title="Shortfall removed by pooling", xlabel="Sites", ylabel="% of the shortfall alone")
        panel.set_ylim(min(panel.get_ylim()[0], 0), 105)
        panel.legend()
    caption = f"For {KINDS[population]}s (the paper's figure 19). Below zero, pooling adds to it. {about_bands(own)}"
    return Chart(f"reduction-{population}", canvas, caption)


def forecasts(by_hour: pd.DataFrame, errors: pd.DataFrame) -> Chart:
    """The net load and its forecast for a few sizes of fleet, and each site's error."""
    fleets = by_hour.groupby("sites")
    with figure(len(fleets) + 1, 1, 2.0 * (len(fleets) + 1)) as (canvas, (*loads, by_site)):
        for panel, (_, own) in zip(loads, fleets, strict=True):
            panel.plot(own["time"], own["net_load_kw"], color=BLUE, label="Net load")
            panel.plot(own["time"], own["forecast_kw"], color=ORANGE, label="Forecast")
            panel.set(title=f"The first {counted(own['sites'].iloc[0], 'site')}", ylabel="kW")
            date_axis(panel, 9)
        canvas.legend(*loads[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
        by_site.bar(errors["site"], errors["forecast_mae_kw"], color=GREY)
        by_site.set(title="Mean absolute error", xlabel="Site, in the order of joining", ylabel="kW")
        by_site.locator_params(axis="x", integer=True)
    return Chart("forecasts", canvas, "The first draw of the sites, in UTC (the paper's figures 12 to 15).")


def earnings(table: pd.DataFrame) -> Chart:
    with figure(height_in=3.6) as (canvas, panel):
        gains, losses = np.zeros(len(table)), np.zeros(len(table))
        for column, (label, colour) in _PARTS.items():
            amounts = table[column].to_numpy()
            panel.barh(table["schedule"], amounts, 0.6, np.where(amounts > 0, gains, losses), color=colour, label=label)
            gains, losses = gains + np.maximum(amounts, 0), losses + np.minimum(amounts, 0)
        panel.plot(table["net_eur"], table["schedule"], "D", color=BLACK, label="Net")
        panel.use_sticky_edges = False
        panel.axvline(0, color=BLACK, linewidth=0.8)
        panel.invert_yaxis()
        panel.set(title="Earnings against having no battery", xlabel="EUR a battery and year")
        canvas.legend(loc="outside right center")
    return Chart("earnings", canvas, "What a site and the aggregator gain together, before the battery is paid for.")


def margins(table: pd.DataFrame, reliability: float) -> Chart:
    with figure(1, 2) as (canvas, (margin, later)):
        for (behaviour, own), colour in zip(table.groupby("behaviour", sort=False), (PURPLE, GREEN), strict=False):
            margin.plot(
                own["sites"], 100 * own["margin"], "o-", color=colour, label=REGISTRY[str(behaviour)].capitalize()
            )
            later.plot(own["sites"], 100 * own["later_full_delivery_share"], "o-", color=colour)
        later.axhline(100 * reliability, color=GREY, linestyle="--", label="Aim")
        if table["margin"].isna().all():
            later.set_ylim(0, 100)
        margin.set(title="Safety margin", ylabel="% of the batteries' own bids")
        later.set(title="Delivered in full on later days", ylabel="% of sold hours")
        for panel in (margin, later):
            panel.set(xlabel="Sites", xscale="log", xlim=(table["sites"].min() / 1.5, table["sites"].max() * 1.5))
            panel.set_xticks(table["sites"].unique(), [f"{count:,}" for count in table["sites"].unique()])
            panel.minorticks_off()
            panel.legend()
    return Chart("margins", canvas, "A point is missing where no margin was enough.")
