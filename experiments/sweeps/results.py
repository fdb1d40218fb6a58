"""A finished sweep."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from environment.schema.errors import InputError
from experiments.report.names import Currency
from experiments.report.notebook import as_html, figure_of
from experiments.results.folder import writing
from experiments.sweeps.design import read_manifest
from experiments.sweeps.measures import percentiles
from experiments.sweeps.report import View, headline, sweep_finding, sweep_page, sweep_title

_MOST_ROWS = 30


@dataclass(frozen=True, repr=False)
class SweepResults:
    """The tables of a finished sweep, as `sweep` returns them and `load` reads them."""

    runs: pd.DataFrame
    """A row a finished run: the varied keys, `seed`, and the summary's figures under dotted names."""
    failures: pd.DataFrame
    """A row a failed run: the varied keys, `seed` and `cause`."""
    keys: list[str]
    """The varied keys."""
    sampled: bool
    """Whether the variants are a Latin hypercube, and not a grid."""
    series: dict[str, dict[str, Any]]
    """Where each series came from, as in a run's summary."""
    notices: list[str]
    """What to know before using the numbers."""
    currency: str = "EUR"
    """That of the report. `runs` is in euros."""
    exchange_rate: float = 1.0
    """Units of that currency for a euro."""

    def __repr__(self) -> str:
        return f"<SweepResults: {len(self.runs):,} runs, {len(self.failures):,} failed. {sweep_finding(self)}>"

    def _repr_html_(self) -> str:
        table = headline(self).head(_MOST_ROWS) if len(self.runs) else self.failures
        return as_html(sweep_title(self), sweep_finding(self), table, notices=self.notices)

    @property
    def percentiles(self) -> pd.DataFrame:
        """`P10`, `P50` and `P90` of the gains and the revenue over all runs, for the real homes and in the currency."""
        return percentiles(self.runs, Currency(self.currency, self.exchange_rate)).set_index("Figure")

    def plot(self, measure: str | Sequence[str] = (), x: str | None = None, lines: str | None = None) -> Figure:
        """One or more measures against the varied key `x`, with a line for each value of the key `lines`.

        A measure is a column of `runs`, or one of those that `docs/sweeps.md` lists. What is left out is chosen.
        """
        view = View((measure,) if isinstance(measure, str) else tuple(measure), x, lines)
        return figure_of(sweep_page(self, view), None)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "SweepResults":
        """Read a sweep's folder. Raises `InputError` if the sweep has not finished."""
        path = Path(folder)
        read_manifest(path)
        try:
            about = json.loads((path / "about.json").read_text(encoding="utf-8"))
            return cls(pd.read_parquet(path / "runs.parquet"), pd.read_parquet(path / "failures.parquet"), **about)
        except (OSError, ValueError, TypeError):
            raise InputError(f"The sweep in {path} has not finished. Run the same command again.") from None

    def save(self, folder: Path) -> None:
        """Write the tables into the sweep's folder. `sweep` does this for you."""
        names = "keys", "sampled", "series", "notices", "currency", "exchange_rate"
        with writing(folder) as draft:
            self.runs.to_parquet(draft / "runs.parquet", index=False)
            self.failures.to_parquet(draft / "failures.parquet", index=False)
            about = json.dumps({name: getattr(self, name) for name in names}, indent=1)
            (draft / "about.json").write_text(about, encoding="utf-8")
