"""From the runs to tables."""

import numpy as np
import pandas as pd

from experiments.studies.portfolio.cases import BASELINE, NAMES, PARTS, SIDE_EFFECTS, Replication
from experiments.studies.portfolio.published import PUBLISHED, ROLLING_SD_EUR_PER_MWH
from experiments.sweeps.intervals import over_seeds

_KEYS = ["portfolio", "period", "forecast", "contracts"]
_FIRST = ["saving_eur", "compensation_eur", "break_even_contract_eur", "saving_percent", "forecast_saving_eur"]
_A_FEW_EUR = 10.0


def by_seed(runs: list[Replication]) -> pd.DataFrame:
    table = pd.concat([run.table for run in runs if run.case.forecast != BASELINE], ignore_index=True)
    before, forecast_before = table["imbalance_payment_before_eur"], table["forecast_payment_before_eur"]
    table = table.drop(columns=list(SIDE_EFFECTS)).assign(
        break_even_contract_eur=table["saving_eur"] / table["contracts"],
        saving_percent=100 * table["saving_eur"] / before.where(before > 0),
        forecast_saving_percent=100 * table["forecast_saving_eur"] / forecast_before.where(forecast_before > 0),
        payment_after_eur=before - table["saving_eur"],
        forecast_gap_eur=table["forecast_saving_eur"] - table["saving_eur"],
        shifted_percent=100 * table["shifted_kwh"] / table["flexible_kwh"],
    )
    return table[list(dict.fromkeys([*_KEYS, "seed", *_FIRST, *table.columns]))]


def over_replications(seeds: pd.DataFrame) -> pd.DataFrame:
    table = over_seeds(seeds, _KEYS, [name for name in seeds.columns if name not in (*_KEYS, "seed")])
    table.insert(len(_KEYS), "seeds", seeds.groupby(_KEYS, sort=False).size().to_numpy())
    return table


def best_portfolios(means: pd.DataFrame) -> pd.DataFrame:
    """The ranges of contract cost in which each portfolio has the highest net saving, while that is positive."""
    ranges = []
    for (period, forecast), table in means.groupby(["period", "forecast"], sort=False):
        # Doing nothing is a last choice, with no saving and no contracts.
        saving, contracts = (np.append(table[name].to_numpy(float), 0.0) for name in ("saving_eur", "contracts"))
        best, since = int(np.lexsort((contracts, -saving))[0]), 0.0
        while contracts[best]:
            fewer = np.flatnonzero(contracts < contracts[best])
            overtakes_at = (saving[best] - saving[fewer]) / (contracts[best] - contracts[fewer])
            until = float(overtakes_at.min())
            if until > since + 1e-9:  # three lines can cross in one point
                ranges.append((period, forecast, table["portfolio"].iloc[best], since, until))
            best, since = int(fewer[overtakes_at.argmin()]), until
    return pd.DataFrame(ranges, columns=["period", "forecast", "portfolio", "from_contract_eur", "to_contract_eur"])


def side_effects(runs: list[Replication]) -> pd.DataFrame:
    """The first seed's figures, less those of its baseline."""
    first = pd.concat([run.table for run in runs if run.case.seed == 1]).set_index(["period", "portfolio"])
    baseline = first[first["forecast"] == BASELINE][list(SIDE_EFFECTS)]
    shifted = first[first["forecast"] != BASELINE]
    change = shifted[list(SIDE_EFFECTS)] - baseline.loc[shifted.index].to_numpy()
    return pd.concat([shifted[["forecast"]], change.add_prefix("change_in_")], axis=1).reset_index()


def ledger_gap_eur(runs: list[Replication]) -> float:
    """The most by which the first seed's summed savings differ from the aggregator's gain over the baseline."""
    first = [run for run in runs if run.case.seed == 1]
    baseline_eur = {run.case.period: run.aggregator_cash_eur for run in first if run.case.forecast == BASELINE}
    return max(
        abs(run.aggregator_cash_eur - baseline_eur[run.case.period] - float(run.table["saving_eur"].sum()))
        for run in first
        if run.case.forecast != BASELINE
    )


def price_variation(hourly: pd.DataFrame) -> pd.DataFrame:
    """The mean rolling standard deviations of the prices, beside those of the paper's table 8."""
    rows = []
    for hours, published in ROLLING_SD_EUR_PER_MWH.items():
        row: dict[str, float] = {"window_h": hours}
        for name, theirs in zip(("spot", "imbalance"), published, strict=True):
            row[f"{name}_sd_eur_per_mwh"] = float(hourly[f"{name}_price_eur_per_mwh"].rolling(hours).std().mean())
            row[f"published_{name}_sd_eur_per_mwh"] = theirs
        rows.append(row)
    return pd.DataFrame(rows)


def published_year() -> pd.DataFrame:
    table = pd.DataFrame(PUBLISHED["year"]).assign(portfolio=list(NAMES))
    return table.assign(shifted_percent=table["shifted_kwh"] / 500)  # of 50 MWh


def span(values: "pd.Series[float]", digits: int = 1) -> str:
    low, high = (f"{value:,.{digits}f}" for value in (values.min(), values.max()))
    return "none" if values.isna().all() else low if low == high else f"{low} to {high}"


def best_and_worst(saving_by_portfolio: "pd.Series[float]") -> tuple[int, int]:
    ranking = saving_by_portfolio.sort_values(kind="stable").index.tolist()
    return ranking[-1], ranking[0]


def conclusions(table: pd.DataFrame) -> dict[str, tuple[bool, str]]:
    """Whether each of the paper's conclusions holds in one forecast's results for all seven, and the evidence."""
    table = table.set_index("portfolio")
    saving, share, profit = table["saving_eur"], table["saving_percent"], table["household_profit_eur"]
    best, worst = best_and_worst(saving)
    lead_eur = saving[list(PARTS)].max() - saving.drop(list(PARTS)).max()
    optimism = table["forecast_saving_eur"] - saving
    return {
        "Every portfolio saves": (bool((saving > 0).all()), f"{span(saving)} EUR"),
        "The saving is 4.7 to 7.4%": (bool(share.round(1).between(4.7, 7.4).all()), f"{span(share)}%"),
        "Appliances are best": (best == 3, NAMES[best]),
        "Heat pumps are worst": (worst == 2, NAMES[worst]),
        "Under half of the flexibility is used": (
            bool((table["shifted_percent"] < 50).all()),
            f"{span(table['shifted_percent'], 0)}%",
        ),
        "No mix beats the best pure portfolio": (bool(lead_eur <= 0), f"{lead_eur:+.1f} EUR"),
        f"Households gain under {_A_FEW_EUR:.0f} EUR in all": (
            bool((profit < _A_FEW_EUR).all()),
            f"{span(profit)} EUR",
        ),
        "The aggregator is too optimistic": (bool((optimism > 1e-6).all()), f"{span(optimism.round(6) + 0.0)} EUR"),
    }
