"""The replications' means and intervals, and the shares at which the peaks turn."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from experiments.sweeps.intervals import over_seeds

_CASE = ["market", "remedy", "share"]


def turning_points(rows: pd.DataFrame) -> dict[str, Any]:
    """For one seed and market, by rising share. The last two are missing if no share gets there."""
    by_share = rows.set_index("share")
    peak_kw, cheap = by_share["daily_peak_kw"], by_share["cheap_peak_share"]
    lowest = peak_kw.idxmin()
    return {
        "lowest_peak_at": lowest,
        "lowest_feeder_loading_at": by_share["daily_feeder_loading"].idxmin(),
        "lowest_imbalance_at": by_share["imbalance_share"].idxmin(),
        "peak_in_cheap_hours_from": min(cheap.index[cheap > 0.5], default=np.nan),
        "above_passive_from": min(
            peak_kw.index[(peak_kw > peak_kw.iloc[0]) & (peak_kw.index > lowest)], default=np.nan
        ),
    }


def with_extra_costs(runs: pd.DataFrame) -> pd.DataFrame:
    """Each run beside the same homes without a remedy, and passive, so that the seeds' own differences drop out."""
    pair = ["market", "share", "seed"]
    plain = runs[pair].merge(runs[runs["remedy"] == "none"], on=pair, how="left")
    names = ("bill_eur", "suppliers_eur", "total_cost_eur", "left_value_eur")
    passive = runs[["market", "seed"]].merge(runs.query("remedy == 'none' and share == 0"), how="left")
    extra = {f"extra_{name}": runs[name] - plain[name] for name in names}
    return runs.assign(**extra, net_gain_eur=passive["net_cost_eur"] - runs["net_cost_eur"])


@dataclass(frozen=True)
class Tables:
    runs: pd.DataFrame
    cases: pd.DataFrame
    turns: pd.DataFrame
    profiles: pd.DataFrame
    rebounds: pd.DataFrame
    activations: pd.DataFrame

    @classmethod
    def of(cls, runs: pd.DataFrame, profiles: pd.DataFrame, rebounds: pd.DataFrame, activations: pd.DataFrame) -> Self:
        runs = with_extra_costs(runs)
        groups = runs[runs["remedy"] == "none"].groupby(["market", "seed"], sort=False)
        by_seed = pd.DataFrame(
            {"market": market, "seed": seed} | turning_points(rows) for (market, seed), rows in groups
        )
        turns = over_seeds(by_seed, ["market"])
        # A mean over only the seeds that got there would be too low.
        for name, unreached in by_seed.set_index("market").isna().groupby("market", sort=False).any().items():
            if unreached.any():
                turns.loc[unreached.to_numpy(), [str(name), f"{name}_ci95"]] = np.nan
        return cls(
            runs,
            over_seeds(runs, _CASE),
            turns,
            over_seeds(profiles, [*_CASE, "hour"]),
            over_seeds(rebounds, ["share", "release", "since_h"]),
            over_seeds(activations, ["share", "release"]),
        )
