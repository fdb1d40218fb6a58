"""The report of one run."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from environment.areas import AREAS, MARKET_TIMEZONE
from experiments.report import run_figures
from experiments.report.currency import EUR, Currency
from experiments.report.headline import beside_the_ledger, finding
from experiments.report.names import heading, series_name
from experiments.report.network import network_section
from experiments.report.page import Chart, Page, Section
from experiments.report.rule_tables import rule_tables
from experiments.report.summary_tables import (
    beside_baseline,
    business_case,
    caveats,
    of_real_homes,
    other_sections,
    source_line,
    stage_section,
    title,
    who_gains,
)
from experiments.report.years import years_section

_ABOUT_RULES = "The taxes and market rules that the run used, in euros and without VAT."


def run_page(
    summary: dict[str, Any],
    hourly: pd.DataFrame,
    baseline_hourly: pd.DataFrame | None,
    ledger: pd.DataFrame,
    baseline_ledger: pd.DataFrame | None,
    households: pd.DataFrame,
    buses: pd.DataFrame | None = None,
    branches: pd.DataFrame | None = None,
    recorded: pd.DataFrame | None = None,
    years: pd.DataFrame | None = None,
    by: Sequence[str] = (),
) -> Page:
    """The first two tables have a row a step. `by` names the columns that divide the homes' gains."""
    zone = AREAS[summary["area"]].timezone
    steps = pd.concat({"baseline": baseline_hourly, "run": hourly}, names=["case", "step"]).reset_index("case")
    if years is not None:
        last_year = pd.Timestamp(summary["start"], tz=MARKET_TIMEZONE) + pd.DateOffset(years=len(years) - 1)
        steps, by = steps[steps["time"] >= last_year], by or ["group", "income_eur"]
    steps = steps.assign(time=steps["time"].dt.tz_convert(zone).dt.tz_localize(None)).reset_index(drop=True)
    step_h = summary.get("step_minutes", 60) / 60
    steps[steps.filter(regex="_kwh$").columns] /= step_h
    actors, currency = who_gains(summary), Currency.of(summary)
    money: list[str | pd.DataFrame | Chart] = [actors, *filter(None, [beside_the_ledger(summary), caveats(summary)])]
    if baseline_hourly is not None and len(households):
        worse = households["net_gain_eur"] < -0.005
        worst = f", the worst by {currency.text(-households['net_gain_eur'].min())}" if worse.any() else ""
        money += [
            run_figures.gains(households, currency, by),
            f"{worse.sum():,} of {len(households):,} simulated households are worse off{worst}. "
            f"{summary['enrolled']:,} are enrolled.",
        ]
    comfort: list[str | pd.DataFrame | Chart] = [beside_baseline(summary, "comfort", "stores")]
    if summary["comfort"]["mean_indoor_c"] is not None:
        comfort.append(run_figures.indoor_temperature(steps))
    origins = [
        (heading(series_name(name)), origin["source"], origin["filled_hours"])
        for name, origin in summary["series"].items()
    ]
    return Page(
        title=title(summary),
        finding=finding(summary),
        source=source_line(summary["series"]),
        notices=summary["notices"]
        + [f"Money is shown at {currency.rate:g} {currency.code} a euro."] * (currency != EUR),
        sections=[
            *([] if years is None else [years_section(years, currency)]),
            *([stage_section(summary)] if "stages" in summary else []),
            Section("Who gains", money),
            *_business_case(summary, households, currency),
            Section(
                "Load and price",
                [run_figures.load_and_price(steps, currency), beside_baseline(summary, "peaks")],
            ),
            *([] if buses is None or branches is None else [network_section(summary, steps, buses, branches)]),
            Section("The average day by device", [run_figures.average_day(steps)]),
            *([] if recorded is None else [Section("Recorded homes", [*run_figures.homes(recorded, zone)])]),
            Section("Comfort, wear and what is left in store", comfort),
            Section(
                "Market activity",
                [
                    run_figures.market_activity(steps, step_h),
                    beside_baseline(summary, "energy", *["emissions"] * ("emissions" in summary)),
                    f"The aggregator's receipts less its payments, with the strategy {summary['strategy']}:",
                    currency.columns(_cash_by_item("aggregator", ledger, baseline_ledger, summary)).round(2),
                ],
            ),
            *(Section(heading, [table]) for heading, table in other_sections(summary).items()),
            Section("Data", [pd.DataFrame(origins, columns=["Series", "Source", "Hours filled"])]),
            *([Section("Rules", [_ABOUT_RULES, *rule_tables(summary["rules"])])] if summary.get("rules") else []),
        ],
    )


def _business_case(summary: dict[str, Any], households: pd.DataFrame, currency: Currency) -> list[Section]:
    if "business_case" not in summary:
        return []
    about = (
        "Each home against itself without the device, and with direct heating in place of a heat pump. The gain is "
        "after discomfort, and repeats each year. A battery's is before its wear, and fades with its capacity. "
        f"The NPV is at {100 * summary['discount_rate']:g}% a year. The payback is the median home's, undiscounted. "
        "The other figures are means."
    )
    chart = run_figures.net_present_values(households, list(summary["business_case"]), currency)
    return [Section("The business case", [business_case(summary), about, chart])]


def _cash_by_item(
    actor: str, ledger: pd.DataFrame, baseline_ledger: pd.DataFrame | None, summary: dict[str, Any]
) -> pd.DataFrame:
    def net(entries: pd.DataFrame) -> "pd.Series[float]":
        own = entries[(entries["payee"] == actor) | (entries["payer"] == actor)]
        return own["amount_eur"].where(own["payee"] == actor, -own["amount_eur"]).groupby(own["item"]).sum()

    columns = {"Run, EUR": net(ledger)} | ({} if baseline_ledger is None else {"Baseline, EUR": net(baseline_ledger)})
    table = pd.DataFrame(columns).fillna(0.0).mul(summary["real_homes_per_home"])
    if baseline_ledger is not None:
        table["Change, EUR"] = table["Run, EUR"] - table["Baseline, EUR"]
    return table.rename(index=heading).reset_index(names=of_real_homes("Item", summary))
