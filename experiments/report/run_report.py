"""The report of one run."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from environment.areas import AREAS, MARKET_TIMEZONE
from experiments.report import run_figures
from experiments.report.accounts import Accounts
from experiments.report.headline import beside_the_ledger, finding
from experiments.report.names import EUR, SYNTHETIC_NOTICE, Currency, heading, series_name
from experiments.report.network import network_section
from experiments.report.page import Chart, Page, Section
from experiments.report.summary_tables import (
    REST_OF_SYSTEM,
    beside_baseline,
    business_case,
    caveats,
    other_sections,
    rule_tables,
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
    money: list[str | pd.DataFrame | Chart] = [*filter(None, [caveats(summary), beside_the_ledger(summary)])]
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
        if not origin["synthetic"]
    ]
    return Page(
        title=title(summary),
        finding=finding(summary),
        source=source_line(summary["series"]),
        notices=[text for text in summary["notices"] if not text.startswith(SYNTHETIC_NOTICE)]
        + [f"Money is shown at {currency.rate:g} {currency.code} a euro."] * (currency != EUR),
        leading=1,
        sections=[
            Section("Who gains and who pays", [actors, REST_OF_SYSTEM]),
            *([] if years is None else [years_section(years, currency)]),
            *([stage_section(summary)] if "stages" in summary else []),
            *([Section("The gain in each home", money)] if money else []),
            *([] if summary["strategy"] == "none" else [Accounts(summary, ledger, baseline_ledger, hourly).section()]),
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
                ],
            ),
            *(Section(heading, [table]) for heading, table in other_sections(summary).items()),
            *[Section("Data", [pd.DataFrame(origins, columns=["Series", "Source", "Hours filled"])])] * bool(origins),
            *([Section("Rules", [_ABOUT_RULES, *rule_tables(summary["rules"])])] if summary.get("rules") else []),
        ],
    )


def _business_case(summary: dict[str, Any], households: pd.DataFrame, currency: Currency) -> list[Section]:
    if "business_case" not in summary:
        return []
    about = (
        "Each home against itself without the device, and with direct heating in place of a heat pump. The gain is "
        "after discomfort, and repeats each year. A battery's is before its wear, and fades with its capacity. "
        f"The NPV is at {100 * summary['discount_rate']:g}% a year. A payback is undiscounted, and never comes "
        "if the gain fades away first. The price, the gain and the NPV are means."
    )
    chart = run_figures.net_present_values(households, list(summary["business_case"]), currency)
    return [Section("The business case", [business_case(summary), about, chart])]
