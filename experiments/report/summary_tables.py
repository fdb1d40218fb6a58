"""A run's summary as tables and sentences, for the report and the terminal."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import pandas as pd

from environment.data.dataset import SYNTHETIC, Dataset
from environment.wording import counted
from experiments.report.charts import bars, chart
from experiments.report.headline import span
from experiments.report.names import Currency, actor, format_cell, heading, label, series_name, words
from experiments.report.page import Section

_SECTION_HEADINGS = {"moved_prices": "Moved prices in the real area, against passive homes"}
REST_OF_SYSTEM = (
    "The rest of the system is everyone outside the model: the plants that sell it energy, and the other sellers of "
    "reserve. It loses what the homes save on energy, and the reserve that they take over."
)
LABELS = {
    "comfort": {
        "mean_indoor_c": "Mean indoor temperature, °C",
        "cold_degree_hours": "Below the comfort band, degree-hours a heated home",
        "hot_degree_hours": "Above the comfort band, degree-hours a heated home",
        "mean_shortfall_degree_hours": "Short of the mean temperature's rule, degree-hours a heated home",
        "heating_discomfort_eur": "Discomfort of leaving the thermostat's temperature (not in the cash), EUR",
        "cold_water_kwh": "Heat that taps lacked when the water ran cold, kWh",
        "ev_missing_kwh": "EV energy missing at departure, kWh",
        "ev_away_kwh": "EV energy that had to be charged elsewhere (not in the cash), kWh",
        "battery_wear_eur": "Battery wear (not in the cash), EUR",
    },
    "stores": {
        "heat_left_kwh": "Heat in the buildings at the end, against the start, kWh",
        "tank_left_kwh": "Hot water at the end, against the start, as electricity, kWh",
        "battery_left_kwh": "Energy in batteries at the end, against the start, kWh",
        "ev_pending_kwh": "EV charging still to do at the end, kWh",
        "appliance_pending_kwh": "Appliance runs and other use still to do at the end, kWh",
        "left_value_eur": "Worth of the households' stores, less what is to do or was not given (not in the cash), EUR",
        "water_left_kwh": "Water in reservoirs at the end, against the start, kWh",
    },
    "peaks": {
        "load_kw": "Highest load, kW",
        "hourly_load_kw": "Highest load as an hour's mean, kW",
        "feeder_loading": "Highest feeder load over its capacity",
        "overloaded_feeder_hours": "Overloaded feeder-hours",
    },
    "network": {
        "lowest_voltage_pu": "Lowest voltage, pu",
        "highest_voltage_pu": "Highest voltage, pu",
        "hours_outside_voltage": "Hours with a home outside the voltage limits",
        "homes_outside_voltage": "Homes that were outside them",
        "line_loading": "Highest load of a line over its rating",
        "transformer_loading": "Highest load of a transformer over its rating",
        "copies": "Copies of the network",
        "failed_flows": "Power flows that did not converge",
    },
    "emissions": {"co2_kg": "Emissions of the homes' net load and the grid's losses, kg CO2"},
    "energy": {
        "load_kwh": "Households' net load, kWh",
        "production_kwh": "Producers' output, kWh",
        "grid_loss_kwh": "Grid losses, kWh",
        "up_regulation_kwh": "Up-regulation sold, kWh",
        "down_regulation_kwh": "Down-regulation bought, kWh",
        "absolute_imbalance_kwh": "Net imbalance of all parties, either way, kWh",
        "absolute_steered_kwh": "Load moved by the aggregator, either way, kWh",
    },
}
_STAGES = {"passive": "Passive homes", "responsive": "Responding to prices", "services": "With the aggregator"}
_HEADINGS = {
    "net_gain_eur": "A home gains, net, EUR",
    "wear_and_discomfort_eur": "Wear and discomfort in that, EUR",
    "aggregator_gain_eur": "The aggregator gains on it, EUR",
    "peak_kw": "Highest load, kW a home",
}


def who_gains(summary: dict[str, Any]) -> pd.DataFrame:
    """For the real homes that the simulated ones stand for."""
    headings = {
        "cash_eur": "Cash",
        "baseline_cash_eur": "Baseline",
        "gain_eur": "Cash gain",
        "net_gain_eur": "Net gain",
    }
    table = summary["real_homes_per_home"] * pd.DataFrame.from_dict(summary["actors"], orient="index", dtype=float)
    table = Currency.of(summary).columns(table.rename(columns=headings).add_suffix(", EUR"))
    return (
        table.round(2).dropna(axis=1, how="all").rename(index=actor).reset_index(names=of_real_homes("Actor", summary))
    )


def of_real_homes(heading: str, summary: dict[str, Any]) -> str:
    """The heading of a table of totals that are scaled up."""
    homes = counted(summary["real_homes_per_home"] * summary["households"], "real home")
    return heading if summary["real_homes_per_home"] == 1 else f"{heading}, for {homes}"


def beside_baseline(summary: dict[str, Any], *sections: str) -> pd.DataFrame:
    """The sections' figures, leaving out those that the scenario has nothing to say about."""
    rows = [
        (text, summary[section][name], summary[section][f"baseline_{name}"])
        for section in sections
        for name, text in LABELS[section].items()
        if summary[section].get(name) is not None  # an earlier release may not have had it
        and (
            section in ("comfort", "peaks", "network") or summary[section][name] or summary[section][f"baseline_{name}"]
        )
    ]
    table = pd.DataFrame(rows, columns=["Measure", "Run", "Baseline"]).astype({"Run": float, "Baseline": float})
    table = Currency.of(summary).rows(table)
    if summary["real_homes_per_home"] != 1:
        table = table.rename(columns={"Measure": f"Measure, for {counted(summary['households'], 'simulated home')}"})
    if summary["baseline"] is None:
        return table.drop(columns="Baseline")
    return table.assign(Change=table["Run"] - table["Baseline"])


def business_case(summary: dict[str, Any]) -> pd.DataFrame:
    """A row for each device that has a price."""
    figures = pd.DataFrame.from_dict(summary["business_case"], orient="index", dtype=float)
    years = figures.filter(like="payback").map(lambda each: format_cell(round(each, 1)) or "never")
    paybacks = {"The median home's payback, years": years["payback_years"]}  # all that an earlier release gave
    if "p10_payback_years" in years:
        paybacks = {"The mean home's payback, years": years["payback_years"]}
        paybacks["Best tenth, median and worst tenth, years"] = years.iloc[:, 1:].agg(" / ".join, axis=1)
    columns = {
        "Homes": figures["homes"],
        "Price, EUR": figures["price_eur"],
        "Mean gain a year, EUR": figures["yearly_gain_eur"],
        **paybacks,
        "NPV, EUR": figures["npv_eur"],
        "Homes with NPV above 0, %": 100 * figures["profitable_share"],
    }
    return Currency.of(summary).columns(pd.DataFrame(columns)).rename(index=heading).reset_index(names="Device")


def title(summary: dict[str, Any]) -> str:
    """Who, where and when."""
    homes, days = counted(summary["households"], "household"), span(summary)
    by_quarter = ", by the quarter-hour" * (summary.get("step_minutes", 60) < 60)
    sampled = f", by {counted(weeks, 'sample week')} a year" if (weeks := summary.get("weeks_a_year")) else ""
    return f"{homes} in {summary['area']}, {days} from {summary['start']}{by_quarter}{sampled}"


def about_baseline(keys: Mapping[str, Any] | None) -> str:
    """From the dotted keys that it sets."""
    if keys is None:
        return "No baseline was run."
    changed = {name: value for name, value in keys.items() if not name.endswith(".strategy") or value != "none"}
    changes = "".join(f", and “{label(name)}” is {words(str(value))}" for name, value in changed.items())
    return (
        f"In the baseline the aggregator is {'steering too' if 'aggregator.strategy' in changed else 'idle'}{changes}."
    )


def caveats(summary: dict[str, Any]) -> str:
    """What the baseline is, and what the real homes' gains have cost besides money. Empty without a baseline."""
    if summary["baseline"] is None:
        return ""
    money, figures = Currency.of(summary), summary["comfort"] | summary["stores"]

    def more(name: str) -> float:
        both = figures.get(name), figures.get(f"baseline_{name}")
        return 0.0 if None in both else float(both[0] - both[1])

    def more_or_less(amount_eur: float) -> str:
        return f"{money.text(abs(amount_eur) * summary['real_homes_per_home'])} {'more' if amount_eur > 0 else 'less'}"

    wear_eur, discomfort_eur, stored_eur = map(more, ("battery_wear_eur", "heating_discomfort_eur", "left_value_eur"))
    colder_k, missing_kwh = -more("mean_indoor_c"), more("ev_missing_kwh") * summary["real_homes_per_home"]
    sentences = {
        about_baseline(summary["baseline"]): True,
        f"The batteries wore {more_or_less(wear_eur)} in all.": abs(wear_eur) >= 0.5,
        f"The households' discomfort was worth {more_or_less(discomfort_eur)}.": abs(discomfort_eur) >= 0.5,
        f"The homes were {colder_k:.2f} K colder on average.": colder_k >= 0.05,
        f"The cars lacked {format_cell(missing_kwh)} kWh more at departure.": missing_kwh >= 0.5,
        f"The homes end with {more_or_less(stored_eur)} of energy in store.": abs(stored_eur) >= 0.5,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def source_line(series: Mapping[str, Mapping[str, Any] | str]) -> str:
    """Which series came from which files, and which are synthetic. Takes a summary's `series`, or bare sources."""
    by_origin: dict[str, list[str]] = {}
    for name, origin in series.items():
        source = origin if isinstance(origin, str) else origin["source"]
        paths = list(dict.fromkeys(source.split(", ")))
        files = (
            ", ".join(map(_short, paths))
            if len(paths) <= 3
            else f"{len(paths)} files in {PurePath(paths[0]).parent.name}"
        )
        by_origin.setdefault("SYNTHETIC" if source == SYNTHETIC else files, []).append(series_name(name))
    return "Data: " + "; ".join(f"{', '.join(names)}: {origin}" for origin, names in by_origin.items()) + "."


def sources_of(data: Dataset, *names: str) -> str:
    """The same line, for some series that a study has loaded itself."""
    return source_line({name: data[name].source for name in names})


def _short(path: str) -> str:
    """The file's name, with its folder if the name is only a pattern."""
    parts = PurePath(path).parts
    return "/".join(parts[-2 if "*" in path else -1 :])


def other_sections(summary: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """The sections that a scenario's own markets and strategies added, by heading."""
    tables = {}
    for section, figures in summary.items():
        if section not in (*LABELS, "first_year", "last_year", "revenue") and isinstance(figures, dict):
            names = [name for name in figures if f"baseline_{name}" in figures]
            rows = [(label(name), figures[name], figures[f"baseline_{name}"]) for name in names]
            table = pd.DataFrame(rows, columns=["Measure", "Run", "Baseline"]).astype({"Run": float, "Baseline": float})
            if rows:
                table = Currency.of(summary).rows(table)
                tables[_SECTION_HEADINGS.get(section) or heading(section)] = table.dropna(axis=1, how="all")
    return tables


def stage_table(summary: dict[str, Any]) -> pd.DataFrame:
    """A row a stage, against passive homes."""
    table = pd.DataFrame.from_dict(summary["stages"], orient="index")[list(_HEADINGS)].rename(
        index=_STAGES, columns=_HEADINGS
    )
    return Currency.of(summary).columns(table).round(2).reset_index(names="Stage")


def stage_section(summary: dict[str, Any]) -> Section:
    """The table, with its first and last columns as bars."""
    table = stage_table(summary)
    panels = bars(table, "Stage", *table.columns[[1, -1]])
    caption = f"The same homes, weather and luck over {span(summary)}. Gains are over passive homes."
    about = "A home's gain is the fall in its bill, plus what it has left in store, less wear and discomfort."
    return Section("What each stage adds", [chart("stages", caption, panels, sharey=True), about, table])


def rule_tables(rules: list[dict[str, Any]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """From rows as in a summary's `rules`: the rules, and the sources that they refer to by number."""
    sources = list(dict.fromkeys(row["source"] for row in rules))
    rows = [
        (row["rule"], _text(row["value"]), row["since"], row["check"], sources.index(row["source"]) + 1)
        for row in rules
    ]
    return (
        pd.DataFrame(rows, columns=["Rule", "Value", "From", "Checked", "Source"]),
        pd.DataFrame(enumerate(sources, 1), columns=["Number", "Source"]),
    )


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{round(value, 3):,g}" if isinstance(value, float) else str(value)
