"""The aggregator's revenue by market and month, who bears its swings, and all that as a workbook."""

from pathlib import Path
from typing import Any

import pandas as pd

from environment.messages import PAY
from environment.wording import printable
from experiments.report.charts import bars, chart
from experiments.report.names import Currency, actor, heading
from experiments.report.page import Chart, Section
from experiments.report.statement import BEST_DAYS, by_month, market_revenue, months_of, on_best_days
from experiments.report.summary_tables import of_real_homes, title

_NAMES = {"fcr_d": "FCR-D up", "balancing": "Balancing energy"}
_NAMES |= {"supply": "Spot, intraday and imbalance", "floor_top_up": "Top-up to the floor"}
_FEWEST_HOURS_OF_A_MONTH, _MOST_MONTHS, _WIDEST = 28 * 24 - 1, 13, 100


class Accounts:
    """For the real homes, in the scenario's currency."""

    def __init__(
        self, summary: dict[str, Any], ledger: pd.DataFrame, baseline_ledger: pd.DataFrame | None, steps: pd.DataFrame
    ) -> None:
        self._summary, self._currency, self._revenue = summary, Currency.of(summary), market_revenue(ledger, steps)
        self._factor = self._currency.rate * summary["real_homes_per_home"]
        self._months = self._factor * by_month(ledger, baseline_ledger, steps)
        self._hours = months_of(steps["time"]).value_counts() * summary.get("step_minutes", 60) / 60

    def table(self, months: pd.DataFrame | None = None) -> pd.DataFrame:
        """A row an item, a column a month, and the sums both ways."""
        table = (self._months if months is None else months).T.rename(
            index=lambda item: _NAMES.get(item) or heading(item)
        )
        table.loc["The aggregator's " + ("cash" if self._summary["baseline"] is None else "gain")] = table.sum()
        return table.assign(**{"In all": table.sum(axis=1)}).reset_index(
            names=of_real_homes(self._currency.code, self._summary)
        )

    def section(self) -> Section:
        months = (
            self._months
            if len(self._months) <= _MOST_MONTHS
            else self._months.groupby(self._months.index.str[:4]).sum().rename_axis("month")
        )
        markets = list(months.columns[: list(months.columns).index("supply") + 1])
        names = {market: f"{_NAMES.get(market) or heading(market)}, {self._currency.code}" for market in markets}
        panels = bars(months.reset_index(), "month", markets, stacked=True, title="")
        about = (
            "Capacity is after penalties, and energy counts by what it was paid over the spot price. Spot, intraday "
            "and imbalance is all else that it trades, against the baseline if there is one."
        )
        parts: list[str | pd.DataFrame | Chart] = [
            chart("revenue", about, panels, names=names),
            self.table(months).round(),
        ]
        return Section("The aggregator's revenue", [*parts, *self._best_days(), *self._risk()])

    def _best_days(self) -> list[str | pd.DataFrame]:
        if len(self._revenue) == 0 or self._summary["days"] <= BEST_DAYS or self._summary.get("weeks_a_year"):
            return []
        parts = {_NAMES.get(str(name)) or heading(str(name)): own for name, own in self._revenue.groupby("market")}
        table = pd.DataFrame({name: on_best_days(own) for name, own in (parts | {"All": self._revenue}).items()}).T
        headings = {
            "revenue_eur": f"Revenue, {self._currency.code}",
            "best_days_share": f"Its best {BEST_DAYS} days, %",
            "days_for_half": "Days that made half",
        }
        text = f"The best {BEST_DAYS} of {self._summary['days']} days made {table['best_days_share']['All']:.0%} of "
        text += "the revenue from these markets. Other seeds keep a file's prices, and so hide that risk."
        shown = (table * [self._factor, 100, 1]).round().rename(columns=headings).reset_index(names="Market")
        return [text, shown] if table["revenue_eur"]["All"] > 0 else []

    def _risk(self) -> list[str | pd.DataFrame]:
        """Over the whole months. The shares of the swings are the slopes of each side's income on their sum."""
        months = self._months[self._hours[self._months.index] >= _FEWEST_HOURS_OF_A_MONTH]
        members = -months.filter(PAY).sum(axis=1)
        sides = pd.DataFrame({"Members, beyond compensation": members, "The aggregator": months.sum(axis=1)})
        if len(sides) < 2 or not (total := sides.sum(axis=1)).std():
            return []
        code, borne = self._currency.code, sides.apply(total.cov) / total.var()
        table = {
            f"Worst month, {code}": sides.min(),
            f"Mean month, {code}": sides.mean(),
            f"Best month, {code}": sides.max(),
            "Share of the swings, %": 100 * borne,
        }
        text = f"Under this contract the aggregator bears {borne.iloc[1]:z.0%} of the swings from month to month, "
        text += f"and its members {borne.iloc[0]:z.0%}."
        return [text, pd.DataFrame(table).round().reset_index(names="Who bears the risk")]

    def write_workbook(self, path: Path, statement: pd.DataFrame, keys: dict[str, Any]) -> None:
        """No text becomes a formula or a link, and files are named without their folders."""
        summary, code = self._summary, self._currency.code
        entries = {
            "Month": statement["month"],
            "Actor": statement["actor"].map(actor),
            "Item": statement["item"].map(heading),
            code: statement["amount_eur"] * self._currency.rate,
        }
        facts = [
            ("Run", title(summary)),
            ("Flexflock", summary["flexflock"]),
            *(("Note", text) for text in summary["notices"]),
        ]
        facts += [(f"Data: {name}", origin["source"]) for name, origin in summary["series"].items()]
        facts += [(f"Rule: {rule['rule']}, from {rule['since']}", rule["value"]) for rule in summary.get("rules", ())]
        facts += [
            (name, _without_folders(name, value))
            for name, value in keys.items()
            if not name.startswith("published_rules")
        ]
        sheets = {
            "Aggregator": self.table(),
            "Statement": pd.DataFrame(entries),
            "Assumptions": pd.DataFrame(facts, columns=["What", "Value"]),
        }
        options = {"options": {"strings_to_formulas": False, "strings_to_urls": False}}
        with pd.ExcelWriter(path, engine="xlsxwriter", engine_kwargs=options) as writer:
            book: Any = writer.book
            money, left = book.add_format({"num_format": "#,##0;[Red]-#,##0"}), book.add_format({"align": "left"})
            for name, table in sheets.items():
                table.map(lambda cell: printable(cell) if isinstance(cell, str) else cell).to_excel(
                    writer, sheet_name=name, index=False, freeze_panes=(1, 1)
                )
                sheet = writer.sheets[name]
                sheet.write_row(0, 0, table.columns, book.add_format({"bold": True, "bottom": 1}))
                for place, (column, cells) in enumerate(table.items()):
                    is_money = cells.dtype.kind == "f"
                    sheet.set_column(
                        place,
                        place,
                        14 if is_money else min(max(map(len, map(str, [column, *cells]))) + 2, _WIDEST),
                        money if is_money else left,
                    )
            writer.sheets["Aggregator"].set_row(
                len(sheets["Aggregator"]),
                None,
                book.add_format({"num_format": money.num_format, "bold": True, "top": 1}),
            )
            writer.sheets["Statement"].autofilter(0, 0, len(statement), len(entries) - 1)


def _without_folders(name: str, value: Any) -> Any:
    value = [Path(each).name for each in value] if name.endswith(".file") else value
    return (
        value
        if isinstance(value, int | float | str)
        else ", ".join(map(str, value))
        if isinstance(value, list)
        else str(value)
    )
