"""The report's section on the DSO's network."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, TwoSlopeNorm

from environment.areas import AREAS
from experiments.report.charts import chart, lines
from experiments.report.page import Chart, Section
from experiments.report.run_figures import NAMES
from experiments.report.style import BLACK, BLUE, ORANGE, PURPLE, RED, figure
from experiments.report.summary_tables import beside_baseline

_LOADING = LinearSegmentedColormap.from_list("loading", ["#CFE3F0", BLUE, "#002238"]).with_extremes(
    over=RED, bad="#DDDDDD"
)
_VOLTAGE = LinearSegmentedColormap.from_list(
    "voltage", ["#7A0000", RED, ORANGE, "#FFFFFF", "#E8C7DA", PURPLE, "#5B1F45"]
)
_MOST_NAMED_BUSES = 120


def network_section(
    summary: dict[str, Any], steps: pd.DataFrame, buses: pd.DataFrame, branches: pd.DataFrame
) -> Section:
    """`steps` is as `run_figures` takes it."""
    zone, parts = AREAS[summary["area"]].timezone, list[str | pd.DataFrame | Chart]()
    failed = summary["network"]["failed_flows"]
    if failed:
        parts.append(
            f"{failed:,.0f} power flows did not converge. The figures show the others, so they miss the worst."
        )
    if buses["lowest_voltage_pu"].notna().any():
        lowest = buses.iloc[int(buses["lowest_voltage_pu"].argmin())]
        when = f"{lowest['lowest_voltage_time'].tz_convert(zone):%Y-%m-%d %H:%M}"
        if not failed:
            parts.append(
                f"The voltage was lowest at bus {lowest['bus']}: {lowest['lowest_voltage_pu']:.3f} pu, at {when}."
            )
        parts += [_map(buses, branches, zone, int(summary["network"]["copies"])), _over_time(steps)]
    return Section("The network", [*parts, beside_baseline(summary, "network")])


def _layout(buses: pd.DataFrame, branches: pd.DataFrame) -> tuple[dict[int, tuple[float, float]], str]:
    """Each bus's place as a tree from the source, and what the horizontal axis counts.

    A bus's longest branch goes straight on, and the others hang below it.
    """
    of_lines_m = branches.loc[branches["kind"] == "line", "length_m"]
    in_metres = len(of_lines_m) and of_lines_m.notna().all()
    lengths = branches["length_m"].fillna(of_lines_m.mean()) if in_metres else np.ones(len(branches))
    length_of = dict(
        zip(map(frozenset, zip(branches["from_bus"], branches["to_bus"], strict=True)), lengths, strict=True)
    )
    below = buses.groupby("fed_from")["bus"].agg(list).to_dict()
    sources = buses.loc[buses["fed_from"].isna(), "bus"].tolist()
    # A transformer has no length, so one that the network starts with is drawn left of 0.
    lines = branches.loc[branches["kind"] == "line", ["from_bus", "to_bus"]].to_numpy()
    distance = {
        bus: 0.0 if bus in lines or bus not in below else -float(length_of[frozenset((bus, below[bus][0]))])
        for bus in sources
    }
    outwards = list(sources)
    for bus in outwards:
        distance |= {each: distance[bus] + length_of[frozenset((bus, each))] for each in below.get(bus, [])}
        outwards += below.get(bus, [])
    reach: dict[int, float] = {}
    for bus in reversed(outwards):
        reach[bus] = max([distance[bus], *(reach[each] for each in below.get(bus, []))])
    places, row, waiting = {}, 0, sources[::-1]
    while waiting:
        bus = waiting.pop()
        places[bus] = float(distance[bus]), float(row)
        waiting += sorted(below.get(bus, []), key=reach.__getitem__)
        row += bus not in below
    return places, "Distance along the lines, m" if in_metres else "Branches from the source"


def _map(buses: pd.DataFrame, branches: pd.DataFrame, zone: str, copies: int) -> Chart:
    places, distance = _layout(buses, branches)
    x, y = np.array([places[bus] for bus in buses["bus"]]).T
    spread_pu = max(float((buses["worst_voltage_pu"] - 1).abs().max()), 0.1)
    voltage = ScalarMappable(TwoSlopeNorm(1.0, 1 - spread_pu, 1 + spread_pu), _VOLTAGE)
    when = f"{buses['worst_time'].iloc[0].tz_convert(zone):%Y-%m-%d %H:%M}"
    with figure(height_in=float(np.clip(1.8 + 0.14 * y.max(), 2.8, 10))) as (canvas, panel):
        drawn = _draw_branches(panel, branches, places)
        sizes = np.where(buses["homes"] > 0, 60, 22) * min(1.0, 300 / len(buses))
        colours = voltage.to_rgba(buses["worst_voltage_pu"].to_numpy())
        panel.scatter(x, y, sizes, colours, edgecolors=BLACK, linewidths=0.5, zorder=3)
        for bus, homes in zip(buses["bus"], buses["homes"], strict=True):
            if homes and len(buses) <= _MOST_NAMED_BUSES:
                name = f"{bus}" + f" ({homes} homes)" * (homes > 1)
                is_end = bus not in buses["fed_from"].dropna().to_numpy()
                panel.annotate(name, places[bus], (6, -2 if is_end else 5), textcoords="offset points", size=7)
        panel.set(title=f"The most strained step: {when}", xlabel=distance, yticks=[], ylim=(y.max() + 1, -1.5))
        panel.margins(x=0.08)
        panel.grid(visible=False)
        panel.spines["left"].set_visible(False)
        canvas.colorbar(drawn, ax=panel, label="Lines: load, % of rating", extend="max", aspect=35, pad=0.04)
        canvas.colorbar(voltage, ax=panel, label="Buses: voltage, pu", aspect=35, pad=0.01)
    copy = f" It is feeder {buses['worst_feeder'].iloc[0]}, the worst of {copies:,} copies." * (copies > 1)
    caption = "Large dots have homes, and a thick line is a transformer. Red lines are overloaded, grey ones unrated."
    return Chart("network", canvas, caption + copy)


def _draw_branches(panel: Axes, branches: pd.DataFrame, places: dict[int, tuple[float, float]]) -> LineCollection:
    """Down from the nearer bus, and then across. The most loaded are drawn last, where lines share a stretch."""
    branches = branches.sort_values("worst_loading", na_position="first")
    ends = [sorted((places[a], places[b])) for a, b in zip(branches["from_bus"], branches["to_bus"], strict=True)]
    drawn = LineCollection(
        [[near, (near[0], far[1]), far] for near, far in ends],
        array=np.ma.masked_invalid(100 * branches["worst_loading"].to_numpy()),
        cmap=_LOADING,
        norm=Normalize(0, 100),
        linewidths=np.where(branches["kind"] == "line", 1.8, 7.0),
    )
    panel.add_collection(drawn)
    return drawn


def _over_time(steps: pd.DataFrame) -> Chart:
    steps = steps.dropna(subset="lowest_voltage_pu")
    steps = steps.assign(loading=steps[["line_loading", "transformer_loading"]].max(axis=1))
    return chart(
        "network-over-time",
        "The extremes of all copies of the network.",
        lines(steps, "time", "highest_voltage_pu", "lowest_voltage_pu", by="case"),
        lines(steps, "time", "loading", by="case", level=100, ylim=(0, None)),
        names=NAMES | {"loading": "The most loaded line or transformer, % of its rating"},
        columns=1,
        sharex=True,
    )
