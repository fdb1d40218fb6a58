"""Each row's earnings, divided among the actors."""

import numpy as np
import pandas as pd

from experiments.report.page import Chart
from experiments.report.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, figure

ACTOR_STYLES = {
    "households": ("household", BLUE),
    "aggregator": ("aggregator", ORANGE),
    "retailer": ("retailer", RED),
    "dso": ("DSO", GREEN),
    "tso": ("TSO", SKY),
    "producers": ("producers", PURPLE),
    "state": ("state", GREY),
}


def split(name: str, rows: pd.DataFrame, unit: str, caption: str) -> Chart:
    """A bar for each row, named by its `label`: gains stacked to the right, and losses to the left."""
    places = np.arange(len(rows))
    with figure(height_in=1.3 + 0.36 * len(rows)) as (canvas, panel):
        right, left = np.zeros((2, len(rows)))
        for actor, (label, colour) in ACTOR_STYLES.items():
            gain = rows[f"{actor}_eur"].to_numpy()
            if np.abs(gain).max() > 1e-6:
                panel.barh(places, gain, 0.66, left=np.where(gain > 0, right, left), label=label, color=colour)
            right, left = right + np.maximum(gain, 0), left + np.minimum(gain, 0)
        error = rows["earned_eur_ci95"].fillna(0.0)
        panel.errorbar(rows["earned_eur"], places, xerr=error, fmt="D", ms=5, color=BLACK, mec="white", label="earned")
        panel.axvline(0, color=BLACK, linewidth=0.8)
        panel.set_yticks(places, rows["label"])
        panel.set(xlabel=unit, ylim=(len(rows) - 0.5, -0.5))
        panel.grid(axis="y", visible=False)
        panel.use_sticky_edges = False
        canvas.legend(loc="outside upper center", ncols=8)
    return Chart(name, canvas, caption)
