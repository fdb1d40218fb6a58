"""The ledger by month, and an aggregator's revenue by market."""

import numpy as np
import pandas as pd

from environment.areas import MARKET_TIMEZONE
from environment.messages import AGGREGATOR, PAY
from environment.units import KWH_PER_MWH

BEST_DAYS = 3
_MARKETS = {
    "fcr_n": "^fcr_n_|^reserve_energy$",
    "fcr_d": "^fcr_d_(?:capacity|penalty)",
    "fcr_d_down": "^fcr_d_down_",
    "mfrr_up": "^mfrr_up_",
    "mfrr_down": "^mfrr_down_",
    "balancing": "^balancing$",
    "relief": "^relief|^loss_saving$",
}
"""Each with its items in the ledger. Day-ahead and intraday trades cannot be told from a supplier's purchases there."""
_FOR_ENERGY = ("reserve_energy", "balancing")
TO_MEMBERS = ("compensation", *PAY)
_COSTS = ("fixed_cost", "contract_cost")


def months_of(times: "pd.Series[pd.Timestamp]") -> "pd.Series[str]":
    """Such as 2026-01, by the market's clock."""
    months = times.dt.tz_convert(MARKET_TIMEZONE).dt.tz_localize(None).dt.to_period("M").astype("category")
    return months.cat.rename_categories(str).astype(str)


def statement(ledger: pd.DataFrame, scale: float) -> pd.DataFrame:
    """What each actor received in each month, less what it paid."""
    entries = ledger.assign(month=months_of(ledger["time"]))
    paid, got = (
        entries.rename(columns={side: "actor"}).groupby(["month", "actor", "item"])["amount_eur"].sum()
        for side in ("payer", "payee")
    )
    return (scale * got.sub(paid, fill_value=0.0)).reset_index()


def market_revenue(ledger: pd.DataFrame, steps: pd.DataFrame) -> pd.DataFrame:
    """The aggregator's, with a row for each `time` and `market`. It is after penalties, and energy counts over spot."""
    own = ledger[(ledger["payer"] == AGGREGATOR) | (ledger["payee"] == AGGREGATOR)]
    items = pd.Series(own["item"].unique())
    markets = {
        item: market for market, pattern in _MARKETS.items() for item in items[items.astype(str).str.contains(pattern)]
    }
    own = own[own["item"].isin(list(markets))]
    spot = steps.set_index("time")["spot_price_eur_per_mwh"].reindex(own["time"]).to_numpy()
    over_eur = own["amount_eur"] - own["item"].isin(_FOR_ENERGY) * own["energy_kwh"] * spot / KWH_PER_MWH
    return pd.DataFrame(
        {
            "time": own["time"],
            "market": own["item"].map(markets),
            "amount_eur": over_eur * np.where(own["payee"] == AGGREGATOR, 1, -1),
        }
    )


def on_best_days(revenue: pd.DataFrame) -> dict[str, float]:
    """The sum, the share of it that the best days made, and the fewest days that made half."""
    days_eur = revenue.groupby(revenue["time"].dt.tz_convert(MARKET_TIMEZONE).dt.floor("D"))["amount_eur"].sum()
    so_far_eur, total_eur = days_eur.sort_values(ascending=False).cumsum(), float(days_eur.sum())
    if total_eur <= 0:
        return {"revenue_eur": total_eur, "best_days_share": np.nan, "days_for_half": np.nan}
    best = {"best_days_share": so_far_eur.iloc[:BEST_DAYS].iloc[-1] / total_eur}
    return {"revenue_eur": total_eur} | best | {"days_for_half": 1.0 + (so_far_eur >= total_eur / 2).argmax()}


def revenue_figures(ledger: pd.DataFrame, steps: pd.DataFrame) -> dict[str, float]:
    """The summary's section. Empty if the aggregator sold on none of these markets."""
    if (revenue := market_revenue(ledger, steps)).empty:
        return {}
    return {
        f"{market}_eur": eur for market, eur in revenue.groupby("market")["amount_eur"].sum().items()
    } | on_best_days(revenue)


def by_month(ledger: pd.DataFrame, baseline_ledger: pd.DataFrame | None, steps: pd.DataFrame) -> pd.DataFrame:
    """Months by the aggregator's markets, and then what else makes up its gain, or without a baseline its cash."""
    revenue, months = market_revenue(ledger, steps), months_of(steps["time"]).unique()
    table = revenue.pivot_table("amount_eur", months_of(revenue["time"]), "market", "sum").reindex(months)
    table = table.filter(list(_MARKETS)).fillna(0.0)

    def by_item(entries: pd.DataFrame) -> pd.DataFrame:
        own = statement(entries, 1.0).query("actor == @AGGREGATOR")
        return own.pivot_table("amount_eur", "month", "item", "sum").reindex(months).fillna(0.0)

    items = (
        by_item(ledger) if baseline_ledger is None else by_item(ledger).sub(by_item(baseline_ledger), fill_value=0.0)
    )
    outlay = items.filter([*TO_MEMBERS, *_COSTS])
    table["supply"] = items.sum(axis=1) - outlay.sum(axis=1) - table.sum(axis=1)
    return table.join(outlay).rename_axis(index="month", columns=None)
