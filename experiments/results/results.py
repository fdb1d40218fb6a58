"""A run beside its baseline, in memory and as a folder."""

import json
import os
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from environment.areas import AREAS
from environment.schema.errors import InputError, suggest
from environment.schema.settings import FORMAT
from experiments.results.folder import REPORT, check_writable, held, write_csv, writing
from experiments.results.net_gain import add_net_gains, net_gain_eur

# The simulator and Matplotlib are imported where they are used, since reading a folder needs neither.
if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from experiments.report.page import Page
    from experiments.results.business_case import BusinessCase
    from experiments.results.outcome import Outcome
    from experiments.scenario.schema import Scenario

_NOT_FIGURES = (
    "format",
    "step_minutes",
    "seed",
    "weeks_a_year",
    "exchange_rate",
    "discount_rate",
    "series",
    "baseline",
    "real_homes_per_home",
)


@dataclass(frozen=True, repr=False)
class Results:
    """The tables of a result folder; `docs/results.md` describes them. A table that was not made is None."""

    summary: dict[str, Any]
    """The run's main figures and notices, as in `summary.json`."""
    scenario_toml: str
    """The scenario, with every key resolved."""
    hourly: pd.DataFrame
    """A row for each hour."""
    ledger: pd.DataFrame
    """A row for each payment."""
    households: pd.DataFrame
    """A row for each household, with its parameters, bill, gain and comfort."""
    baseline_hourly: pd.DataFrame | None = None
    """The baseline's `hourly`."""
    baseline_ledger: pd.DataFrame | None = None
    """The baseline's `ledger`."""
    trace: pd.DataFrame | None = None
    """A row for each message, if the key `trace` was set."""
    steps: pd.DataFrame | None = None
    """The columns of `hourly` by the quarter-hour, if that was the step."""
    baseline_steps: pd.DataFrame | None = None
    """The baseline's `steps`."""
    buses: pd.DataFrame | None = None
    """Of the DSO's network, if it has one."""
    branches: pd.DataFrame | None = None
    """The loading of each line and transformer of that network."""
    recorded: pd.DataFrame | None = None
    """The homes that the key `record` lists: a row for each step, home and device."""
    baseline_recorded: pd.DataFrame | None = None
    """The baseline's `recorded`."""
    years: pd.DataFrame | None = None
    """A row for each year, if the key `years` was set."""
    baseline_years: pd.DataFrame | None = None
    """The baseline's `years`."""

    def __repr__(self) -> str:
        from experiments.report.headline import finding
        from experiments.report.summary_tables import title

        return f"<Results: {title(self.summary)}. {finding(self.summary)}>"

    def _repr_html_(self) -> str:
        from experiments.report.headline import finding
        from experiments.report.notebook import as_html
        from experiments.report.summary_tables import beside_baseline, stage_table, title, who_gains

        tables = [stage_table(self.summary)] if "stages" in self.summary else []
        tables += [who_gains(self.summary), beside_baseline(self.summary, "peaks")]
        return as_html(title(self.summary), finding(self.summary), *tables, notices=self.summary["notices"])

    def plot(self, name: str | None = None, *, by: str | Sequence[str] = ()) -> "Figure":
        """A figure of the report, by the name of its file, such as `load-and-price`. Without a name, the first.

        `by` names columns of `households`, and gives `who-gains` divided by them.
        """
        from experiments.report.notebook import figure_of

        return figure_of(self._page([by] if isinstance(by, str) else by), "who-gains" if by else name)

    def messages(self, time: str | datetime, party: str | None = None) -> str:
        """The messages of the hour that begins then, as readable lines. A time without a zone is local."""
        from experiments.report.messages import message_lines

        if self.trace is None:
            raise InputError("The run kept no messages. Run it with trace = true.")
        zone, trace = AREAS[self.summary["area"]].timezone, self.trace
        try:
            start = pd.Timestamp(time)
            start = start if start.tzinfo else start.tz_localize(zone)
        except ValueError:
            raise InputError(f"'{time}' is not one local time. Write it as 2026-01-12 18:00, or with +01:00.") from None
        parties = sorted({*trace["sender"], *trace["recipient"]})
        if party and party not in parties:
            raise InputError(f"Nobody named '{party}' sent or got a message. {suggest(party, parties)}")
        if not len(shown := trace[trace["time"].between(start, start + pd.Timedelta(hours=1), inclusive="left")]):
            first, last = (f"{each.tz_convert(zone):%Y-%m-%d %H:%M}" for each in self.hourly["time"].iloc[[0, -1]])
            raise InputError(f"The run has no hour at {time}. Its hours begin from {first} to {last}, local time.")
        shown = shown[(shown["sender"] == party) | (shown["recipient"] == party)] if party else shown
        return "\n".join(message_lines(shown, self.households, zone))

    @property
    def actors(self) -> pd.DataFrame:
        """Who gains: `cash_eur`, `baseline_cash_eur`, `gain_eur` in cash and `net_gain_eur`, by actor."""
        return pd.DataFrame.from_dict(self.summary["actors"], orient="index", dtype=float).rename_axis("actor")

    @property
    def statement(self) -> pd.DataFrame:
        """For the real homes: the `amount_eur` that each `actor` got in each `month`, less what it paid, by `item`."""
        from experiments.report.statement import statement

        return statement(self.ledger, self.summary["real_homes_per_home"])

    def compare(self, other: "Results") -> pd.DataFrame:
        """Every summary figure of both, as `this` and `other`, and the `difference` from this to the other."""
        table = pd.DataFrame({"this": flat_figures(self.summary), "other": flat_figures(other.summary)}, dtype=float)
        return table.assign(difference=table["other"] - table["this"]).rename_axis("figure")

    @classmethod
    def from_outcomes(
        cls,
        scenario: "Scenario",
        run: "Outcome",
        baseline: "Outcome | None",
        case: "BusinessCase | None" = None,
        stages: dict[str, dict[str, float]] | None = None,
    ) -> "Results":
        """Join the outcomes of a run and its baseline. `run` does this for you."""
        from experiments.results.summary import summarise

        households = pd.concat([run.parameters, run.households], axis=1)
        if baseline:
            who = ["group", "number"]
            before = pd.concat([baseline.parameters[who], baseline.households.add_prefix("baseline_")], axis=1)
            households = households.merge(before, how="left", on=who)
        else:
            households["baseline_bill_eur"] = np.nan
        households["gain_eur"] = households["baseline_bill_eur"] - households["bill_eur"]
        households["net_gain_eur"] = net_gain_eur(households)
        summary = summarise(scenario, run.digest, baseline.digest if baseline else None)
        if case:
            households = households.join(case.households)
            summary |= {"business_case": case.figures, "discount_rate": scenario.discount_rate}
            summary["notices"] += case.notices
        if stages:
            summary["stages"] = stages
        tables: dict[str, Any] = run.network | {"households": households, "trace": run.trace}
        for name in ("hourly", "ledger", "steps", "recorded", "years"):
            tables |= {name: getattr(run, name), f"baseline_{name}": getattr(baseline, name, None)}
        return cls(summary, scenario.to_toml(), **tables)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Results":
        """Read a result folder. Raises `InputError` if it is not one, or is of a later format."""
        path = Path(folder)
        if not (path / "summary.json").is_file():
            raise InputError(f"{path} is not the folder of a run: it has no summary.json.")
        try:
            summary = json.loads((path / "summary.json").read_text(encoding="utf-8"))
            if summary["format"] not in range(1, FORMAT + 1):
                raise InputError(
                    f"{path} has format {summary['format']}, and this Flexflock reads {FORMAT}. Upgrade it."
                )
            files = {name: path / f"{name}.parquet" for name in _TABLES}
            needed = (*_TABLES[:3], *["steps"] * (summary.get("step_minutes", 60) < 60))
            needed += ("buses", "branches") * ("network" in summary) + ("years",) * ("years" in summary)
            tables = {name: pd.read_parquet(file) for name, file in files.items() if name in needed or file.exists()}
            scenario_toml = (path / "scenario.toml").read_text(encoding="utf-8")
            if summary["format"] == 1:
                summary["real_homes_per_home"] = tomllib.loads(scenario_toml)["markets"].get("real_homes_per_home", 1.0)
                add_net_gains(summary, tables["households"])
            return cls(summary, scenario_toml, **tables)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is not a whole result folder: {error}") from None

    def save(
        self, folder: str | os.PathLike[str], *, report: bool = True, csv: bool = False, xlsx: bool = False
    ) -> None:
        """Write the result folder. `report` adds the HTML report, `csv` each table as CSV, and `xlsx` the statement."""
        check_writable(Path(folder))
        self._write(Path(folder), report, csv, xlsx)

    def _write(self, folder: Path, report: bool, csv: bool, xlsx: bool) -> None:
        with held(folder):
            with writing(folder) as draft:
                text = json.dumps(self.summary, indent=2, ensure_ascii=False, allow_nan=False)
                for name, content in (("summary.json", text + "\n"), ("scenario.toml", self.scenario_toml)):
                    (draft / name).write_text(content, encoding="utf-8", errors="backslashreplace")
                for name in _TABLES:
                    if (table := getattr(self, name)) is not None:
                        table.to_parquet(draft / f"{name}.parquet", index=False)
                        if csv:
                            write_csv(table, draft / f"{name}.csv")
                if xlsx:
                    from experiments.report.accounts import Accounts
                    from experiments.scenario.overrides import flattened

                    steps = self.hourly if self.steps is None else self.steps
                    accounts = Accounts(self.summary, self.ledger, self.baseline_ledger, steps)
                    accounts.write_workbook(
                        draft / "statement.xlsx", self.statement, flattened(tomllib.loads(self.scenario_toml))
                    )
            if report:
                with writing(folder, REPORT) as draft:
                    self._page().save(draft)

    def _page(self, by: Sequence[str] = ()) -> "Page":
        from experiments.report.run_report import run_page

        run, baseline = (self.hourly, self.baseline_hourly) if self.steps is None else (self.steps, self.baseline_steps)
        ledgers, homes = (self.ledger, self.baseline_ledger), self.households
        if baseline is not None and len(homes):
            homes = homes.assign(net_gain_eur=net_gain_eur(homes))  # which a folder of an earlier version lacks
        return run_page(
            self.summary, run, baseline, *ledgers, homes, self.buses, self.branches, self.recorded, self.years, by
        )


_TABLES = tuple(field.name for field in fields(Results))[2:]


def flat_figures(summary: dict[str, Any]) -> dict[str, float]:
    """Such as `actors.aggregator.gain_eur` and `peaks.load_kw`. A null becomes NaN."""

    def flatten(table: dict[str, Any], prefix: str) -> dict[str, float]:
        figures: dict[str, float] = {}
        for name, value in table.items():
            if isinstance(value, dict):
                figures |= flatten(value, f"{prefix}{name}.")
            elif value is None or isinstance(value, int | float):
                figures[prefix + name] = float("nan") if value is None else value
        return figures

    return flatten({name: value for name, value in summary.items() if name not in _NOT_FIGURES}, "")
