"""The experiment's report."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from experiments.report.page import Chart, Page, Section
from experiments.report.spread import about_bands, draw_band, plus_minus, with_intervals
from experiments.report.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, figure
from experiments.studies.saturation.runs import Parameters
from experiments.sweeps.cases import Provenance

_SERVICES = {
    "reserve": ("FCR-N", BLUE),
    "fcr_d": ("FCR-D", PURPLE),
    "mfrr": ("mFRR", RED),
    "spot": ("spot, bid as a store", ORANGE),
    "both": ("all at once", GREEN),
}
_PRICES = {"reserve": "fcr_n", "fcr_d": "fcr_d", "mfrr": "mfrr_up"}
_OTHERS = {
    "consumers_gain_eur": "Other consumers gain on spot",
    "producers_lost_eur": "Producers lose on spot",
    "tso_saving_eur": "The TSO saves on reserve",
}
_BATTERY = {
    "earnings_eur": ("earnings (EUR)", 2, 1.0),
    "reserve_income_eur": ("reserve income (EUR)", 2, 1.0),
    "wear_eur": ("wear (EUR)", 2, 1.0),
    "left_value_eur": ("left in store (EUR)", 2, 1.0),
    "throughput_kwh": ("in and out (kWh)", 0, 1.0),
    "imbalance_kwh": ("imbalance (kWh)", 0, 1.0),
}


def _of(table: pd.DataFrame, service: str, prices: str = "moving") -> pd.DataFrame:
    return table[(table["service"] == service) & (table["prices"] == prices)]


def _draw(panel: Axes, table: pd.DataFrame, columns: dict[str, str], scale: float = 1.0) -> None:
    """`columns` has the one to draw for each service."""
    for service, column in columns.items():
        label, colour = _SERVICES[service]
        draw_band(panel, _of(table, service), "batteries", column, scale, label=label, color=colour, marker="o", ms=3)
    panel.set(xscale="log", xlabel="batteries")
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))


def _earnings(table: pd.DataFrame, days: int) -> Chart:
    with figure(1, 3, height_in=3.7) as (canvas, panels):
        _draw(panels[0], table, dict.fromkeys(_SERVICES, "earnings_eur"))
        _draw(panels[1], table, {service: f"{name}_price_eur_per_mw" for service, name in _PRICES.items()})
        _draw(panels[2], table, dict.fromkeys(("spot", "both"), "spread_eur_per_mwh"))
        panels[0].axhline(0, color=GREY, linewidth=0.8)
        panels[0].set(title="Earnings of one battery", ylabel=f"EUR in {days} days, after wear")
        panels[1].set(title="Price of (upward) reserve", ylabel="EUR/MW an hour", ylim=(0, None))
        panels[2].set(title="Daily spot spread", ylabel="EUR/MWh", ylim=(0, None))
        canvas.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return Chart("earnings", canvas, about_bands(table))


def _others(table: pd.DataFrame, days: int) -> Chart:
    with figure(1, len(_OTHERS), height_in=3.4, sharey=True) as (canvas, panels):
        for panel, (column, title) in zip(panels, _OTHERS.items(), strict=True):
            _draw(panel, table, dict.fromkeys(_SERVICES, column), 1e-6)
            panel.set(title=title)
        panels[0].set(ylabel=f"million EUR in {days} days")
        canvas.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return Chart("producers", canvas, about_bands(table))


def _shown(rows: pd.DataFrame, columns: dict[str, tuple[str, int, float]]) -> pd.DataFrame:
    front = rows[["service", "prices", "batteries"]].assign(service=[_SERVICES[each][0] for each in rows["service"]])
    return pd.concat([front, with_intervals(rows, columns)], axis=1)


def halved_at(rows: pd.DataFrame) -> int | None:
    """The first fleet in which a battery earns under half of what it does in the smallest, if that earns anything."""
    first_eur = rows["earnings_eur"].iloc[0]
    halved = rows["batteries"][rows["earnings_eur"] < first_eur / 2]
    return int(halved.iloc[0]) if first_eur > 0 and len(halved) else None


def _story(table: pd.DataFrame, service: str) -> str:
    rows = _of(table, service)
    first, last, fixed = rows.iloc[0], rows.iloc[-1], _of(table, service, "fixed").iloc[-1]
    name = _SERVICES[service][0].partition(",")[0]
    halved = f", under half of that as one of {fleet:,}" if (fleet := halved_at(rows)) else ""
    return (
        f"From {name}, a battery earns {plus_minus(first, 'earnings_eur')} EUR as one of "
        f"{first['batteries']:,}{halved}, and {plus_minus(last, 'earnings_eur')} as one of {last['batteries']:,} "
        f"({plus_minus(fixed, 'earnings_eur')} at fixed prices)."
    )


def _finding(table: pd.DataFrame) -> str:
    reserve, spot = (_of(table, service) for service in ("reserve", "spot"))

    def left(rows: pd.DataFrame) -> str:
        first_eur, last_eur = rows["earnings_eur"].iloc[[0, -1]]
        return f"{last_eur / first_eur:.0%}" if first_eur > 0 and last_eur > 0 else "nothing"

    return (
        f"In a fleet of {reserve['batteries'].iloc[-1]:,}, a battery keeps {left(reserve)} of what it earns from "
        f"FCR-N in the smallest fleet, and {left(spot)} of what it earns on the spot market."
    )


def page(parameters: Parameters, table: pd.DataFrame, runs: Provenance) -> Page:
    others = {column: (f"{title} (million EUR)", 2, 1e-6) for column, title in _OTHERS.items()}
    largest = table[(table["batteries"] == parameters.fleets[-1]) & (table["prices"] == "moving")]
    sections = [
        Section(
            "Earnings and prices",
            [
                *(_story(table, service) for service in _SERVICES),
                "Earnings are those of the owner and the aggregator together, after wear and imbalance, and before the "
                "battery's price. A fleet that is bid as a store gets its hours from the auction, and delivers them. "
                "One that does all at once answers the published prices, and pays for the imbalance that this makes. "
                "At fixed prices the markets take any amount.",
                _earnings(table, parameters.days),
            ],
        ),
        Section(
            "Who else gains",
            [
                "Against history, for the whole area. The TSO's saving is the other sellers' loss, and reaches "
                "consumers through its fees.",
                _others(table, parameters.days),
                _shown(largest, others),
            ],
        ),
        Section("For one battery", [_shown(table, _BATTERY)]),
    ]
    notices = list(runs.notices)
    notices += [
        "The fleet comes on top of the batteries that history had. `flexflock rules` says which slopes are estimated.",
        f"{parameters.days} days, not a year. Batteries of {parameters.capacity_kwh:g} kWh and {parameters.power_kw:g} "
        f"kW, with no other load behind their meters, and fees and taxes of {parameters.fees_eur_per_mwh:g} EUR/MWh.",
        f"± gives the 95% confidence interval over {parameters.seeds} seeds. Seeds draw only the synthetic series, "
        "so with prices from files the intervals say nothing of other weeks."
        if parameters.seeds > 1
        else "One seed, so there are no intervals.",
    ]
    return Page("Saturation", _finding(table), runs.source, sections, notices)
