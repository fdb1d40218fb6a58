"""A gain is net: cash, plus what is in store, less wear and discomfort."""

from typing import Any

import pandas as pd

_SIGNS = {"left_value_eur": 1, "battery_wear_eur": -1, "heating_discomfort_eur": -1, "discomfort_eur": -1}
_SIGNS |= {"capital_eur": -1}


def beside_cash_eur(households: pd.DataFrame, prefix: str = "") -> "pd.Series[float]":
    """What each household has in store, less its wear and discomfort, from the columns with this prefix."""
    columns = households.reindex(columns=[prefix + name for name in _SIGNS], fill_value=0.0)
    return columns.astype(float).dot(list(_SIGNS.values()))


def net_cost_eur(households: pd.DataFrame) -> "pd.Series[float]":
    """Each household's bill, less all that."""
    return households["bill_eur"] - beside_cash_eur(households)


def net_gain_eur(households: pd.DataFrame) -> "pd.Series[float]":
    """Each household's, from a table that has the baseline's columns too."""
    return households["gain_eur"] + beside_cash_eur(households) - beside_cash_eur(households, "baseline_")


def add_net_gains(summary: dict[str, Any], households: pd.DataFrame) -> None:
    """Complete the summary of a result folder that was written without them."""
    by_group = net_gain_eur(households).groupby("households." + households["group"]).sum()
    for name, figures in summary["actors"].items():
        gain_eur = figures["gain_eur"]
        figures.setdefault("net_gain_eur", None if gain_eur is None else float(by_group.get(name, gain_eur)))
    for figures in summary.get("stages", {}).values():
        figures["net_gain_eur"] = figures["gain_eur"] - figures["wear_and_discomfort_eur"]
