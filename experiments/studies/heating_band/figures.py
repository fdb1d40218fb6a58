"""Counterparts of the paper's figures 2 to 4, and the month."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from experiments.report.page import Chart
from experiments.report.style import BLACK, BLUE, COLOURS, GREEN, GREY, ORANGE, PURPLE, figure

LABELS = {"base": "Base", "base_rt": "Base+RT", "mean_rt": "Mean+RT", "da_rt": "DA+RT"}
KNOWLEDGE = {"perfect": "The paper's foresight", "none": "Honest forecasts"}
PUBLISHED_PROFIT_EUR = {"base": 0.18, "da_rt": 0.53}
PUBLISHED_COST_EUR = {"base": 2.70, "base_rt": 2.66, "da_rt": 2.65}
_CASE_COLOURS = {"base_rt": ORANGE, "mean_rt": GREEN, "da_rt": BLUE}
_HOUR_LABEL = "Hour of the market day (CET)"


def _paths(hours: pd.DataFrame, case: str, column: str) -> np.ndarray:
    """Runs by hours."""
    own = hours[hours["case"] == case]
    return own[column].to_numpy().reshape(own["run"].nunique(), -1)


def scenarios(hours: pd.DataFrame) -> Chart:
    fixed_kw, spot = _paths(hours, "base", "base_load_kwh"), _paths(hours, "base", "spot_price_eur_per_mwh")[0]
    alpha = float(np.clip(25 / len(fixed_kw), 0.05, 0.5))
    with figure(1, 2) as (canvas, (load, price)):
        load.plot(fixed_kw.T, color=GREY, alpha=alpha, linewidth=0.7)
        load.plot(fixed_kw.mean(axis=0), color=BLACK, label="Mean")
        load.set(title="Fixed load", xlabel=_HOUR_LABEL, ylabel="kW a house")
        load.legend()
        for side in ("up", "down"):
            paths = _paths(hours, "base", f"{side}_price_eur_per_mwh")
            price.plot(paths.T, color=COLOURS[side], alpha=alpha, linewidth=0.7)
            price.plot([], color=COLOURS[side], label=side.capitalize())
        price.plot(spot, color=COLOURS["price"], label="Spot")
        price.set_yscale("symlog", linthresh=100, linscale=2)
        price.yaxis.set_major_formatter("{x:,.0f}")
        low, high = price.get_ylim()
        price.set_yticks([tick for tick in (-1000, -100, -50, 0, 50, 100, 300, 1000, 3000) if low <= tick <= high])
        price.set(title="Regulating prices", xlabel=_HOUR_LABEL, ylabel="EUR/MWh (logarithmic beyond 100)")
        canvas.legend(*price.get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return Chart(
        "scenarios", canvas, f"The {len(fixed_kw)} fresh scenarios, as the runs met them (the paper's figure 2)."
    )


def operation(hours: pd.DataFrame) -> Chart:
    def draw(panel: Axes, paths: np.ndarray, label: str, colour: str, line: str = "-") -> None:
        panel.stairs(paths.mean(axis=0), baseline=None, label=label, color=colour, linestyle=line, linewidth=1.5)

    def of(column: str) -> np.ndarray:
        return _paths(hours, "da_rt", column)

    with figure(3, 1, 7.0, sharex=True) as (canvas, (load, moves, indoor)):
        draw(load, of("band_forecast_kwh"), "Day-ahead forecast", BLACK)
        draw(load, of("day_ahead_kwh"), "Day-ahead purchase", GREEN)
        draw(load, of("load_kwh"), "Metered load", BLUE, "--")
        draw(load, of("base_load_kwh"), "Fixed load", COLOURS["base_load"])
        load.set(title="Load and purchase", ylabel="kW a house")
        draw(moves, -of("up_regulation_kwh"), "Up-regulation", COLOURS["up"])
        draw(moves, of("down_regulation_kwh"), "Down-regulation", COLOURS["down"])
        draw(moves, np.maximum(of("band_adjustment_kwh"), 0), "Adjustment to more", ORANGE, "--")
        draw(moves, np.minimum(of("band_adjustment_kwh"), 0), "Adjustment to less", PURPLE, "--")
        moves.set(title="Regulation and adjustments", ylabel="Change of load, kW a house")
        edges = np.arange(of("indoor_c").shape[1]) + 1
        planned_c = of("planned_c").mean(axis=0)
        indoor.fill_between(edges, *np.quantile(of("indoor_c"), [0.05, 0.95], axis=0), color=BLUE, alpha=0.15, lw=0)
        indoor.plot(edges, _paths(hours, "base", "indoor_c").mean(axis=0), color=GREY, label="Base")
        indoor.plot(edges, planned_c, color=BLACK, label="The houses' own plan")
        indoor.plot(edges, of("indoor_c").mean(axis=0), "--", color=BLUE, label="After control (5-95%)")
        indoor.set(title="Indoor temperature", ylabel="degC", xlabel=_HOUR_LABEL, xticks=range(0, 25, 3))
        for panel in (load, moves, indoor):
            panel.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return Chart("operation", canvas, "DA+RT hour by hour, as means over the scenarios (the paper's figure 3).")


def profit(results: pd.DataFrame) -> Chart:
    places, names = np.arange(len(results)), [LABELS[case] for case in results["case"]]
    parts = {"Balancing": ("balancing", BLUE), "Imbalance": ("imbalance", ORANGE), "Energy": ("energy_trading", GREEN)}
    volumes = {
        "Up-regulation": (-results["up_regulation_kwh"], COLOURS["up"]),
        "Down-regulation": (results["down_regulation_kwh"], COLOURS["down"]),
        "Long": (results["long_kwh"], ORANGE),
        "Short": (-results["short_kwh"], PURPLE),
        "Sold less bought": (results["load_kwh"] - results["day_ahead_kwh"], GREEN),
    }
    with figure(1, 2, 4.0) as (canvas, (money, energy)):
        above, below = np.zeros((2, len(results)))
        for label, (part, colour) in parts.items():
            amount_eur = results[f"{part}_eur"].to_numpy()
            money.bar(places, amount_eur, 0.5, np.where(amount_eur > 0, above, below), color=colour, label=label)
            above, below = above + np.maximum(amount_eur, 0), below + np.minimum(amount_eur, 0)
        money.plot(places, results["profit_eur"], "o", color=BLACK, markerfacecolor="white", label="Profit")
        for place, profit_eur in enumerate(results["profit_eur"]):
            money.annotate(f"{profit_eur:.2f}", (place + 0.28, profit_eur), va="center")
        published = results["case"].map(PUBLISHED_PROFIT_EUR)
        money.plot(places, published, "x", color=COLOURS["published"], label="Published profit")
        money.use_sticky_edges = False
        money.set(title="The aggregator's profit", ylabel="EUR a house and day", xlim=(-0.4, len(places) - 0.3))
        for offset, (label, (energy_kwh, colour)) in enumerate(volumes.items()):
            energy.bar(places + 0.16 * (offset - 2), energy_kwh, 0.15, color=colour, label=label)
        energy.set(title="Energy traded", ylabel="kWh a house and day")
        for panel in (money, energy):
            panel.set_xticks(places, names)
            panel.axhline(0, color=BLACK, linewidth=0.6)
            panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2)
    return Chart("profit", canvas, "Daily means over the scenarios, before the bonus (the paper's figure 4).")


def month(days: pd.DataFrame) -> Chart:
    with figure(1, 2, sharey=True) as (canvas, panels):
        for panel, (foresight, title) in zip(panels, KNOWLEDGE.items(), strict=True):
            for case, colour in _CASE_COLOURS.items():
                own = days[(days["foresight"] == foresight) & (days["case"] == case)]
                panel.plot([0, *own["gain_eur"].cumsum()], color=colour, label=LABELS[case])
            panel.axhline(0, color=BLACK, linewidth=0.6)
            panel.locator_params(axis="x", integer=True)
            panel.set(title=title, xlabel="Days since the start")
        panels[0].set(ylabel="Profit over Base so far, EUR a house")
        panels[0].legend()
    return Chart("month", canvas, "The aggregator's gain over Base with the same knowledge, before the bonus.")
