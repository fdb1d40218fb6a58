"""Means and confidence intervals over seeds."""

import numpy as np
import pandas as pd
from scipy.stats import t


def over_seeds(table: pd.DataFrame, by: list[str], columns: list[str] | None = None) -> pd.DataFrame:
    """A row for each combination of `by`: each column's mean, and in `COLUMN_ci95` half its 95% interval.

    The interval is Student's, and is missing where there is only one seed. Without `columns`, it takes all but `seed`.
    """
    columns = columns or list(table.columns.drop([*by, "seed"]))
    groups = table.groupby(by, sort=False, dropna=False)[columns]
    count = groups.count()
    half = groups.sem() * t.ppf(0.975, np.where(count > 1, count - 1, np.nan))
    return pd.concat([groups.mean(), half.add_suffix("_ci95")], axis=1).reset_index()
