"""The paths of a run of several years, in its report."""

from typing import Any

import pandas as pd

from experiments.report.charts import chart, lines
from experiments.report.names import Currency, label
from experiments.report.page import Section
from experiments.report.template import shown

NAMES = {
    "pv_share": "Panels, % of homes",
    "battery_share": "Battery, % of homes",
    "heat_pump_share": "Heat pump, % of homes",
    "responsive_share": "Responding, % of homes",
    "enrolled_share": "Enrolled, % of homes",
    "energy_fee_eur_per_mwh": "The DSO's energy fee, EUR/MWh",
    "dso_revenue_eur": "The DSO's revenue, EUR",
    "allowed_revenue_eur": "Allowed, EUR",
    "reinforced_kw": "Added to the grid, kW",
    "peak_kw": "Highest load, kW",
    "cost_eur": "Cost of the mean home, EUR",
    "low_income_network_eur": "Lowest third by income, EUR a home",
    "high_income_network_eur": "Highest third by income, EUR a home",
    "pv_gain_eur": "Panels, EUR a year",
    "battery_gain_eur": "Battery, EUR a year",
    "heat_pump_gain_eur": "Heat pump, EUR a year",
    "smart_control_gain_eur": "Smart control, EUR a year",
}
_SHARES = [name for name in NAMES if name.endswith("_share")]


def _in(currency: Currency, years: pd.DataFrame) -> dict[str, tuple[str, float | None]]:
    texts = {name: NAMES.get(name) or label(name).replace(" price,", ",") for name in years.columns}
    return {name: (currency.label(text), currency.rate if "_eur" in name else None) for name, text in texts.items()}


def years_table(years: pd.DataFrame, currency: Currency) -> pd.DataFrame:
    columns = ["pv_share", "battery_share", "energy_fee_eur_per_mwh", "dso_revenue_eur", "peak_kw", "cost_eur"]
    return shown(years.astype({"year": str}), "year", *columns, names=_in(currency, years))


def years_section(years: pd.DataFrame, currency: Currency) -> Section:
    """A path that the run has nothing of is left out."""
    known = years.dropna(axis=1, how="all")
    changing = [name for name in _SHARES if years[name].nunique() > 1]
    paths: dict[str, list[str]] = {
        "Homes that have it": changing or _SHARES[:2],
        "What one would have earned": [name for name in NAMES if name.endswith("_gain_eur") and name in known],
        "The DSO's energy fee": ["energy_fee_eur_per_mwh"],
        "The DSO's revenue": [name for name in ("dso_revenue_eur", "allowed_revenue_eur") if name in known],
        "Network fees": ["low_income_network_eur", "high_income_network_eur"],
        "Prices of reserve": [str(name) for name in known.filter(regex="_price_eur_per_mw$")],
    }
    from_zero: dict[str, Any] = {"ylim": (0, 1.2 * years["dso_revenue_eur"].max())}
    panels = [
        lines(years, "year", own, title=title if len(own) > 1 else None, **from_zero if "revenue" in title else {})
        for title, own in paths.items()
        if own
    ]
    caption = "What a device would have earned is the mean of the homes that considered one in that year."
    about = (
        "Totals are those of the simulated homes. A home's cost is its bill, its discomfort, and a yearly share of "
        "what it paid for its devices. Below, totals cover all the years, and figures over time show the last."
    )
    figure = chart(
        "years",
        caption,
        *panels,
        names=_in(currency, years),
        columns=1,
        own_legends=True,
        sharex=True,
        height_in=1.8 * len(panels),
    )
    return Section("Year by year", [figure, years_table(years, currency), about])
