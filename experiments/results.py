"""A run beside its baseline, in memory and as a folder."""

import json
import os
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from environment.errors import InputError
from experiments.folder import write_csv, writing
from experiments.outcome import Outcome
from experiments.report.run_report import run_page
from experiments.scenario import Scenario

FORMAT = 1
_TABLES = ("hourly", "ledger", "households", "baseline_hourly", "baseline_ledger", "trace")
_ACTOR_ORDER = ("households.", "aggregator", "retailer", "dso", "tso", "producers.", "", "state", "rest_of_system")


@dataclass(frozen=True)
class Results:
    """The tables of a result folder; `docs/results.md` describes them. A table that was not made is None."""

    summary: dict[str, Any]
    scenario_toml: str
    hourly: pd.DataFrame
    ledger: pd.DataFrame
    households: pd.DataFrame
    baseline_hourly: pd.DataFrame | None = None
    baseline_ledger: pd.DataFrame | None = None
    trace: pd.DataFrame | None = None

    @property
    def actors(self) -> pd.DataFrame:
        """Who gains: `cash_eur`, `baseline_cash_eur` and `gain_eur` by actor."""
        return pd.DataFrame.from_dict(self.summary["actors"], orient="index", dtype=float).rename_axis("actor")

    @classmethod
    def from_outcomes(cls, scenario: Scenario, run: Outcome, baseline: Outcome | None) -> "Results":
        households = pd.concat([run.parameters, run.households], axis=1)
        if baseline:
            who = ["group", "number"]
            before = pd.concat([baseline.parameters[who], baseline.households.add_prefix("baseline_")], axis=1)
            households = households.merge(before, how="left", on=who)
        else:
            households["baseline_bill_eur"] = np.nan
        households["gain_eur"] = households["baseline_bill_eur"] - households["bill_eur"]
        hourly, ledger = (baseline.hourly, baseline.ledger) if baseline else (None, None)
        summary = _summary(scenario, run, baseline)
        return cls(summary, scenario.to_toml(), run.hourly, run.ledger, households, hourly, ledger, run.trace)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Results":
        path = Path(folder)
        try:
            summary = json.loads((path / "summary.json").read_text(encoding="utf-8"))
            if summary["format"] != FORMAT:
                raise InputError(
                    f"{path} has format {summary['format']}, and this Flexflock reads {FORMAT}. Upgrade it."
                )
            files = {name: path / f"{name}.parquet" for name in _TABLES}
            tables = {
                name: pd.read_parquet(file) for name, file in files.items() if name in _TABLES[:3] or file.exists()
            }
            return cls(summary, (path / "scenario.toml").read_text(encoding="utf-8"), **tables)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is not a whole result folder: {error}") from None

    def save(self, folder: str | os.PathLike[str], *, report: bool = True, csv: bool = False) -> None:
        with writing(Path(folder)) as draft:
            text = json.dumps(self.summary, indent=2, ensure_ascii=False, allow_nan=False)
            (draft / "summary.json").write_text(text + "\n", encoding="utf-8")
            (draft / "scenario.toml").write_text(self.scenario_toml, encoding="utf-8")
            for name in _TABLES:
                if (table := getattr(self, name)) is not None:
                    table.to_parquet(draft / f"{name}.parquet", index=False)
                    if csv:
                        write_csv(table, draft / f"{name}.csv")
            if report:
                run_page(
                    self.summary, self.hourly, self.baseline_hourly, self.ledger, self.baseline_ledger, self.households
                ).save(draft)


def _summary(scenario: Scenario, run: Outcome, baseline: Outcome | None) -> dict[str, Any]:
    def place(actor: str) -> int:
        return max((len(start), rank) for rank, start in enumerate(_ACTOR_ORDER) if actor.startswith(start))[1]

    actors = {}
    for name in sorted(run.cash_eur | (baseline.cash_eur if baseline else {}), key=place):
        cash, before = run.cash_eur.get(name, 0.0), baseline.cash_eur.get(name, 0.0) if baseline else None
        actors[name] = {
            "cash_eur": cash,
            "baseline_cash_eur": before,
            "gain_eur": None if before is None else cash - before,
        }
    summary = {
        "format": FORMAT,
        "flexflock": version("flexflock"),
        "area": scenario.area,
        "start": str(scenario.start),
        "days": scenario.days,
        "hours": len(run.hourly),
        "seed": scenario.seed,
        "households": len(run.households),
        "enrolled": int(run.parameters["enrolled"].sum()),
        "strategy": scenario.aggregator.strategy,
        "foresight": scenario.forecasts.foresight,
        "baseline": json.loads(json.dumps(scenario.baseline_values(), default=str)) if baseline else None,
        "series": run.series,
        "notices": _notices(scenario, run, baseline),
        "actors": actors,
    }
    for section, figures in run.figures.items():
        before_figures = baseline.figures.get(section, {}) if baseline else {}
        summary[section] = figures | {f"baseline_{name}": before_figures.get(name) for name in figures}
    return summary


def _notices(scenario: Scenario, run: Outcome, baseline: Outcome | None) -> list[str]:
    notices = []
    if synthetic := [name for name, origin in run.series.items() if origin["synthetic"]]:
        notices.append(f"Synthetic data, not measured: {', '.join(synthetic)}.")
    if scenario.forecasts.foresight != "none":
        notices.append(f"Agents had {scenario.forecasts.foresight} foresight of prices, which real ones lack.")
    if baseline is run:
        notices.append("The run is its own baseline, so every gain is zero. Choose a strategy, or fill in [baseline].")
    if scenario.aggregator.strategy != "none" and not run.parameters["enrolled"].any():
        notices.append("Nobody is enrolled with the aggregator. Set `enrolled` in a group of households.")
    comfort = run.figures["comfort"]
    if (cold := comfort["cold_degree_hours"] or 0.0) > 0.5:
        notices.append(f"Heated homes were below their comfort band for {cold:,.1f} degree-hours on average.")
    if (missing := comfort["ev_missing_kwh"] or 0.0) > 0.5:
        notices.append(f"Cars left with {missing:,.0f} kWh missing in all, for want of time at the charger.")
    return notices + run.notices
