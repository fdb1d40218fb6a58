"""The experiment's report."""

import pandas as pd

from experiments.report.page import Page, Section
from experiments.report.spread import with_intervals
from experiments.studies.herding.figures import MARKETS, RELEASES, REMEDIES, against_share, mean_days, rebound
from experiments.studies.herding.runs import REMEDY_MARKETS, Parameters
from experiments.studies.herding.tables import Tables
from experiments.sweeps.cases import Provenance
from experiments.sweeps.intervals import half_interval

_TURNS = {
    "lowest_peak_at": ("lowest peak at (%)", 0, 100.0),
    "lowest_feeder_loading_at": ("lowest feeder peak at (%)", 0, 100.0),
    "lowest_imbalance_at": ("lowest imbalance at (%)", 0, 100.0),
    "peak_in_cheap_hours_from": ("most peaks in cheap hours from (%)", 0, 100.0),
    "above_passive_from": ("peak above the passive one from (%)", 0, 100.0),
}
_PEAKS = {
    "daily_peak_kw": ("daily peak (kW)", 2, 1.0),
    "daily_feeder_loading": ("fullest feeder (%)", 0, 100.0),
    "overloaded_feeder_hours": ("overloaded feeder-hours", 0, 1.0),
    "imbalance_share": ("imbalance (% of load)", 0, 100.0),
}
_PRICES = {
    "cheap_shortage_share": ("short in cheap hours (% of load)", 0, 100.0),
    "spread_eur_per_mwh": ("daily spread (EUR/MWh)", 1, 1.0),
}
_GAINS = {
    "net_gain_eur": ("a home and its supplier (EUR)", 2, 1.0),
    "added_imbalance_mw": ("added imbalance (MW)", 0, 1.0),
    "other_consumers_gain_eur": ("other consumers (million EUR)", 2, 1e-6),
    "other_producers_gain_eur": ("producers (million EUR)", 2, 1e-6),
}
_COMFORT = {
    "cold_degree_hours": ("too cold (degree-hours)", 2, 1.0),
    "ev_missing_kwh": ("missing in cars (kWh)", 2, 1.0),
}
_COSTS = {
    "extra_bill_eur": ("bill (EUR)", 2, 1.0),
    "extra_suppliers_eur": ("suppliers' profit (EUR)", 2, 1.0),
    "extra_total_cost_eur": ("cost to all (EUR)", 2, 1.0),
    "extra_left_value_eur": ("left in store (EUR)", 2, 1.0),
    "mean_indoor_c": ("indoors (°C)", 2, 1.0),
}
_REBOUND = {
    "cut_kwh": ("cut (kWh)", 2, 1.0),
    "returned_kwh": ("taken back (kWh)", 2, 1.0),
    "rebound_kw": ("highest rebound (kW)", 2, 1.0),
    "peak_kw": ("peak (kW)", 2, 1.0),
    "usual_peak_kw": ("without activation (kW)", 2, 1.0),
}


def _shown(rows: pd.DataFrame, labels: list[str], columns: dict[str, tuple[str, int, float]]) -> pd.DataFrame:
    names = {"market": MARKETS, "remedy": REMEDIES, "release": RELEASES}
    front = {
        label: [names[label][value][0] if label in names else f"{value:.0%}" for value in rows[label]]
        for label in labels
    }
    return pd.concat([pd.DataFrame(front, index=rows.index), with_intervals(rows, columns)], axis=1)


def _finding(tables: Tables) -> str:
    """At fixed prices: where the daily peak is lowest, and what it is when most homes respond."""
    runs = tables.runs.query("market == 'fixed' and remedy == 'none'")
    by_seed = runs.pivot(index="share", columns="seed", values="daily_peak_kw")
    change, lowest, top = (
        by_seed - by_seed.iloc[0],
        by_seed.index[int(by_seed.mean(axis=1).argmin())],
        by_seed.index[-1],
    )
    share, half = change.iloc[-1].mean() / by_seed.iloc[0].mean(), half_interval(change).iloc[-1]
    most = "all" if top == 1 else f"{top:.0%}"
    text = f"When {most} of the homes respond to prices, their daily peak is {abs(share):.0%} "
    text += f"{'higher' if share > 0 else 'lower'} than when none do"
    if half >= abs(change.iloc[-1].mean()):
        return f"{text}, but the seeds differ too much to tell that from luck."
    return f"{text}." + (f" It is lowest when {lowest:.0%} respond." if 0 < lowest < top else "")


def page(parameters: Parameters, tables: Tables, runs: Provenance) -> Page:
    cases, top = tables.cases, parameters.shares[-1]
    ends = cases[(cases["remedy"] == "none") & cases["share"].isin([0.0, top])]
    remedied = cases[(cases["share"] == top) & cases["market"].isin(REMEDY_MARKETS)]
    remedied = remedied.sort_values("market", ascending=False, kind="stable")
    responding = cases[(cases["remedy"] == "none") & (cases["share"] > 0) & cases["market"].isin(REMEDY_MARKETS)]
    sections = [
        Section(
            "Where the peak turns",
            [
                "The same homes respond at each higher share. A cheap hour is in the cheapest quarter of the six hours "
                "either side. Turning points are among the shares that were run, and blank if some seed has none.",
                against_share(cases),
                _shown(tables.turns, ["market"], _TURNS),
            ],
        ),
        Section(
            "Prices and imbalance",
            [
                "With bids, the price answers what the retailer buys, and the homes answer that price afterwards. "
                "What it has not foreseen is imbalance, which moves its own price. At fixed prices it learns too.",
                _shown(ends, ["market", "share"], _PEAKS | _PRICES),
            ],
        ),
        Section(
            "Who gains",
            [
                f"Against passive homes, over all {parameters.days} days. The first column is the mean of all homes, "
                "responsive or not, net of stores and discomfort. The others are for the real area.",
                _shown(responding, ["market", "share"], _GAINS),
            ],
        ),
        Section(
            f"Remedies, with {top:.0%} responsive",
            [
                f"Delays of up to {parameters.max_delay_h} h; a fee of {parameters.peak_eur_per_kw:g} EUR/kW a month "
                f"on top of the energy fee; coordination to {parameters.coordination.target_loading:.0%} of capacity.",
                mean_days(tables.profiles, top),
                _shown(remedied, ["market", "remedy"], _PEAKS),
                f"For one household over all {parameters.days} days. Money is the change from no remedy. The cost to "
                "all is what the actors together pay for energy, losses and imbalance.",
                _shown(remedied, ["market", "remedy"], _COSTS | _COMFORT),
            ],
        ),
        Section(
            "The rebound after a long activation",
            [
                f"At fixed prices, on the second day. The gradual release takes {parameters.release_h} more hours. "
                "Figures are for one household, up to 24 hours after the start.",
                rebound(tables.rebounds, parameters),
                _shown(tables.activations, ["share", "release"], _REBOUND | _COMFORT),
            ],
        ),
    ]
    spread = f"± gives the 95% confidence interval over {parameters.seeds} seeds, which draw the households and any"
    notices = [
        "Fixed prices vary by the hour, but do not answer the load. With bids they do.",
        f"{parameters.households:,} households for {parameters.days} days; peaks, prices and imbalance leave out the "
        f"first {parameters.warm_up_days}.",
        f"{spread} synthetic series." if parameters.seeds > 1 else "One seed gives no intervals.",
        f"With bids the homes stand for {parameters.real_homes:,}. There is no intraday trade.",
    ]
    return Page("Herding", _finding(tables), runs.source, sections, runs.notices + notices)
