"""The experiment's figures."""

import pandas as pd
from matplotlib.ticker import PercentFormatter

from experiments.report.page import Chart
from experiments.report.spread import about_bands, draw_band
from experiments.report.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, figure
from experiments.studies.herding.runs import REMEDY_MARKETS, Parameters

MARKETS = {
    "fixed": ("fixed prices", BLACK),
    "bids_no_learning": ("bids, usual load", RED),
    "bids": ("bids, learned response", BLUE),
    "bids_limits": ("the same, with limits", SKY),
}
REMEDIES = {
    "none": ("no remedy", RED),
    "random_delay": ("random delays", PURPLE),
    "peak_tariff": ("peak tariff", ORANGE),
    "coordination": ("coordination", GREEN),
}
RELEASES = {"none": ("no activation", GREY), "at_once": ("released at once", RED), "gradual": ("gradually", BLUE)}


def against_share(cases: pd.DataFrame) -> Chart:
    columns = {
        "daily_peak_kw": ("Daily peak", "kW a household", 1),
        "daily_feeder_loading": ("Daily peak of the fullest feeder", "% of capacity", 100),
        "cheap_peak_share": ("Days whose peak is in a cheap hour", "% of days", 100),
        "imbalance_share": ("The retailer's imbalance", "% of load", 100),
    }
    with figure(2, 2, height_in=5.6, sharex=True) as (canvas, panels):
        for panel, (column, (title, unit, scale)) in zip(panels.flat, columns.items(), strict=True):
            for market, (label, colour) in MARKETS.items():
                rows = cases[(cases["market"] == market) & (cases["remedy"] == "none")]
                draw_band(panel, rows, "share", column, scale, label=label, color=colour, marker="o", ms=3)
            panel.set(title=title, ylabel=unit, ylim=(0, 102 if column == "cheap_peak_share" else None))
            panel.xaxis.set_major_formatter(PercentFormatter(1))
        canvas.supxlabel("price-responsive share of the households", size=10)
        canvas.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return Chart("shares", canvas, about_bands(cases))


def mean_days(profiles: pd.DataFrame, share: float) -> Chart:
    with figure(1, 2, height_in=3.5, sharey=True) as (canvas, panels):
        for panel, market in zip(panels, REMEDY_MARKETS, strict=True):
            own = profiles[profiles["market"] == market]
            draw_band(panel, own[own["share"] == 0], "hour", "load_kw", label="all passive", color=GREY)
            for remedy, (label, colour) in REMEDIES.items():
                rows = own[(own["share"] == share) & (own["remedy"] == remedy)]
                draw_band(panel, rows, "hour", "load_kw", label=label, color=colour)
            panel.set(title=MARKETS[market][0].capitalize(), xlabel="local hour", xticks=range(0, 24, 3))
        panels[0].set(ylabel="mean load (kW a household)", ylim=(0, None))
        canvas.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    caption = (
        f"The mean day with {share:.0%} responsive. A peak that moves from day to day is lower here than on any day."
    )
    return Chart("remedies", canvas, caption)


def rebound(rebounds: pd.DataFrame, parameters: Parameters) -> Chart:
    with figure(1, 2, height_in=3.4, sharey=True) as (canvas, panels):
        for panel, (share, own) in zip(panels, rebounds.groupby("share"), strict=True):
            panel.axvspan(-0.5, parameters.activation_h - 0.5, color=GREY, alpha=0.15, linewidth=0)
            for release, (label, colour) in RELEASES.items():
                draw_band(panel, own[own["release"] == release], "since_h", "load_kw", label=label, color=colour)
            panel.set(title=f"{share:.0%} responsive", xlabel="hours after 17:00")
        panels[0].set(ylabel="load (kW a household)", ylim=(0, None))
        canvas.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return Chart("rebound", canvas, f"The activation is shaded. {about_bands(rebounds)}")
