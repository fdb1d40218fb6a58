"""What a sweep's report can show, and which of it changed most."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from environment.schema.errors import InputError, suggest
from experiments.report.intervals import half_interval
from experiments.report.names import Currency, label, words
from experiments.report.statement import BEST_DAYS
from experiments.report.summary_tables import LABELS

_USUAL = {
    "household_gain_eur": ("Net gain of a home, EUR", 1.0),
    "household_bill_eur": ("Bill of a home, EUR", 1.0),
    "aggregator_gain_eur": ("The aggregator's gain on a home, EUR", 1.0),
    "peak_kw": ("Highest load, kW a home", 0.1),
    "peaks.overloaded_feeder_hours": ("Overloaded feeder-hours", 50.0),
    "network.hours_outside_voltage": ("Hours outside the voltage limits", 50.0),
    "cold_degree_hours": ("Too cold, degree-hours a heated home", 10.0),
    "ev_missing_kwh": ("Charge missing at departure, kWh a home", 10.0),
    "battery_wear_eur": ("Battery wear, EUR a home", 5.0),
    "stored_eur": ("More in store at the end, EUR a home", 50.0),
}
"""The measures that a report chooses among, each with its label and a size that is not worth a headline."""
_NOISE, _ROUNDING = 1e-9, 1e-5


@dataclass(frozen=True)
class Measure:
    label: str
    values: "pd.Series[float]"
    """By run."""
    small: float = 0.0


def _usual_values(runs: pd.DataFrame) -> pd.DataFrame:
    net_eur, gain_eur, cash_eur = (
        runs.filter(regex=rf"^actors\.households\..*\.{name}_eur$") for name in ("net_gain", "gain", "cash")
    )
    if net_eur.columns.empty:  # a sweep of version 0.2 or earlier has only its parts
        parts = {"stores.{}left_value_eur": 1, "comfort.{}battery_wear_eur": -1, "comfort.{}heating_discomfort_eur": -1}
        net_eur = gain_eur.assign(
            **{
                name: sign * (runs.get(name.format(""), 0.0) - runs.get(name.format("baseline_"), 0.0))
                for name, sign in parts.items()
            }
        ).where(gain_eur.notna().any(axis=1))
    summed = {
        "household_gain_eur": net_eur.sum(axis=1, min_count=1),
        "household_bill_eur": -cash_eur.sum(axis=1),
        "aggregator_gain_eur": runs["actors.aggregator.gain_eur"],
        "peak_kw": runs["peaks.load_kw"],
        "ev_missing_kwh": runs["comfort.ev_missing_kwh"],
        "battery_wear_eur": runs["comfort.battery_wear_eur"],
        "stored_eur": runs["stores.left_value_eur"] - runs["stores.baseline_left_value_eur"],
    }
    per_home = pd.DataFrame(summed).div(runs["households"].clip(lower=1), axis=0)
    return per_home.assign(cold_degree_hours=runs["comfort.cold_degree_hours"]).join(runs.filter(list(_USUAL)))


def measures_of(runs: pd.DataFrame, names: tuple[str, ...], currency: Currency) -> list[Measure]:
    """Those named, or else the usual ones that are not nothing in every run."""
    usual, found = _usual_values(runs), []
    for name in names or [each for each in _USUAL if each in usual and usual[each].abs().max() > _NOISE]:
        if name in usual:
            (text, small), values = _USUAL[name], usual[name]
        elif name in runs.select_dtypes("number"):
            section, _, figure = name.partition(".")
            text, small, values = LABELS.get(section, {}).get(figure) or label(name), 0.0, runs[name]
        else:
            raise InputError(
                f"--measure: there is no '{name}'. {suggest(name, [*usual, *runs.select_dtypes('number')])}"
            )
        if values.isna().all():
            raise InputError(f"--measure: no run has a value of '{name}'. A gain needs the baselines.")
        rate = currency.rate if currency.label(text) != text else 1.0
        found.append(Measure(currency.label(text), values.astype(float) * rate, small * rate))
    return found or [Measure(_USUAL["peak_kw"][0], usual["peak_kw"])]


def percentiles(runs: pd.DataFrame, currency: Currency) -> pd.DataFrame:
    """Over all runs: the money of the real homes and their aggregator, and how much rests on the best days."""
    scale, usual = runs.get("real_homes_per_home", 1.0), _usual_values(runs).mul(runs["households"], axis=0)
    money = {"The homes' net gain": usual["household_gain_eur"], "The aggregator's gain": usual["aggregator_gain_eur"]}
    revenue = runs.filter(regex=r"^revenue\.(?!baseline_).*_eur$").fillna(0.0)
    for name in sorted(revenue.columns, key="revenue.revenue_eur".__ne__):
        market = name.removeprefix("revenue.").removesuffix("_eur")
        money["Revenue from its markets" if market == "revenue" else f"From {words(market)}"] = revenue[name]
    figures = {f"{name}, {currency.code}": (values * scale * currency.rate).round(2) for name, values in money.items()}
    if "revenue.best_days_share" in runs:
        figures[f"The best {BEST_DAYS} days, % of the revenue"] = 100 * runs["revenue.best_days_share"]
        figures["Days that made half of it"] = runs["revenue.days_for_half"]
    table = pd.DataFrame(figures).dropna(axis=1, how="all").quantile([0.1, 0.5, 0.9]).T
    return table.set_axis(["P10", "P50", "P90"], axis=1).reset_index(names="Figure")


@dataclass(frozen=True)
class Contrast:
    """The variants with a measure's lowest and highest mean, as rows of a table of variants by seeds."""

    low: int
    high: int
    difference: float
    half_interval: float
    """Of the difference, seed by seed. NaN with one seed."""
    weight: float
    """The difference over the measure's size: what decides which measure leads."""

    @classmethod
    def of(cls, by_seed: pd.DataFrame, small: float) -> "Contrast":
        """Between the extremes of a table of variants by seeds."""
        means = by_seed.mean(axis=1)
        low, high = int(means.argmin()), int(means.argmax())
        difference = float(means.iloc[high] - means.iloc[low])
        half = half_interval((by_seed.iloc[high] - by_seed.iloc[low]).to_frame().T).iloc[0]
        return cls(low, high, difference, float(half), difference / (float(means.abs().max()) + small + _NOISE))

    @property
    def is_change(self) -> bool:
        """Whether the two differ by more than rounding."""
        return self.weight > _ROUNDING

    @property
    def is_clear(self) -> bool:
        """Whether they do, and the seeds do not speak against it."""
        return self.is_change and not self.half_interval >= self.difference


def explained_shares(variants: pd.DataFrame, means: "pd.Series[float]") -> "pd.Series[float] | None":
    """For each key, the share of the variance between variants that only it explains. None if they are too few.

    The fit is a sum of one parabola for each numeric key, and one level for each category. What a key would explain
    by chance is taken off.
    """
    variants, values = variants[means.notna()], means.dropna().to_numpy()
    terms = {}
    for key, levels in variants.items():
        if levels.dtype.kind in "fi" and levels.nunique() > 3:
            scaled = ((levels - levels.mean()) / levels.std()).to_numpy()
            terms[key] = np.column_stack([scaled, scaled**2])
        else:
            terms[key] = pd.get_dummies(levels, drop_first=True).to_numpy(float)

    def fit(without: object) -> tuple[float, int]:
        design = np.hstack([np.ones((len(values), 1)), *(own for key, own in terms.items() if key != without)])
        weights, _, rank, _ = np.linalg.lstsq(design, values)
        return float(np.square(values - design @ weights).sum()), int(rank)

    (left, rank), total = fit(None), np.square(values - values.mean()).sum()
    if len(values) < rank + 3 or total <= _NOISE**2:
        return None
    by_chance = left / (len(values) - rank)
    losses = {key: fit(key) for key in terms}
    return pd.Series(
        {key: max(own - left - (rank - less) * by_chance, 0.0) / total for key, (own, less) in losses.items()}
    )
