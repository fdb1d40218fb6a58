"""The experiment's figures."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from environment.data.dataset import SYNTHETIC
from experiments.report.page import Chart
from experiments.report.style import BLACK, BLUE, COLOURS, GREEN, GREY, ORANGE, PURPLE, RED, SKY, figure

PUBLISHED_SITES = 45
PUBLISHED_SHAVED_KW = {"aggregated": 154.7, "alone": 115.6}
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
    return Chart(f"growth-{population}", canvas, f"A growing fleet of {population} sites. Bands are 95% intervals.")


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
            margin.plot(own["sites"], 100 * own["margin"], "o-", color=colour, label=behaviour)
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
