"""What every experiment shares: its parameters, its folder and its command line."""

import pkgutil
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, TypeVar

import pandas as pd
from pydantic import BeforeValidator

from environment.schema.errors import InputError, suggest
from environment.schema.settings import Settings, checked
from experiments.report.headline import at_prices
from experiments.report.notices import merged
from experiments.report.page import Page
from experiments.results.folder import REPORT, check_writable, held, write_csv, writing
from experiments.scenario.overrides import overridden
from experiments.scenario.schema import Scenario
from experiments.studies._keys import explained_toml
from experiments.studies._left_out import scenario_notice
from experiments.studies._population import HomeParameters as HomeParameters
from experiments.studies._population import ParallelParameters as ParallelParameters
from experiments.studies._population import PeriodParameters as PeriodParameters
from experiments.studies._population import PopulationParameters
from experiments.sweeps.cases import Bench

P = TypeVar("P", bound=Settings)

OR_ONE = BeforeValidator(lambda values: [values] if isinstance(values, int | float) else values)
"""Lets a list of numbers be given as one."""


@dataclass(frozen=True)
class Findings:
    table: pd.DataFrame
    """The headline table, written as `results.csv`."""
    page: Page
    more_tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Written as `NAME.csv`."""


@dataclass(frozen=True)
class Study(Generic[P]):
    """A module in `experiments.studies` that defines `STUDY` is an experiment, named as the module with hyphens."""

    summary: str
    parameters: type[P]
    investigate: Callable[[P], Findings]
    quick: Mapping[str, Any] = field(default_factory=dict)
    """Dotted keys that bring it under 30 seconds. The user's own keys win over them."""
    why_no_scenario: str = "it simulates no households"
    """Why it cannot take a user's scenario, if its parameters are no `PopulationParameters`."""

    def run(
        self,
        values: Mapping[str, Any] | None = None,
        *,
        quick: bool = False,
        out: Path | None = None,
        scenario: Scenario | None = None,
    ) -> Findings:
        """With `out`, it writes that folder, and after a stop goes on from the runs that had finished."""
        table = self._table(scenario, self.quick if quick else {}, values or {})
        parameters = checked(self.parameters, table, "--set")
        if out:
            check_writable(out)
        with Bench(parameters, out and out / ".unfinished"):
            findings = self.investigate(parameters)
        if re.search("spot price[^;]*: SYNTHETIC", findings.page.source):
            findings = replace(findings, page=replace(findings.page, finding=at_prices(findings.page.finding, True)))
        findings.page.notices[:] = merged(findings.page.notices)
        if scenario and isinstance(parameters, PopulationParameters):
            findings.page.notices.insert(0, scenario_notice(scenario, type(parameters)))
        if quick:
            findings.page.notices.insert(0, "This is a quick run, with a smaller case than the experiment's own.")
        if out:
            with held(out):
                with writing(out) as draft:
                    for name, each in ({"results": findings.table} | findings.more_tables).items():
                        write_csv(each, draft / f"{name}.csv")
                    (draft / "parameters.toml").write_text(explained_toml(parameters), encoding="utf-8")
                with writing(out, REPORT) as draft:
                    findings.page.save(draft)
        return findings

    def _table(self, scenario: Scenario | None, quick: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
        if not scenario:
            return overridden(overridden({}, quick), values)
        if not issubclass(self.parameters, PopulationParameters):
            raise InputError(f"--scenario: this experiment cannot use your homes, because {self.why_no_scenario}.")
        return self.parameters.table_for(scenario, quick, values)


def study_names() -> list[str]:
    modules = pkgutil.iter_modules(__path__)
    return [module.name.replace("_", "-") for module in modules if not module.name.startswith("_")]


def find_study(name: str) -> Study[Any]:
    if name.replace("_", "-") not in study_names():
        raise InputError(f"No experiment is named '{name}'. {suggest(name, study_names())}")
    study: Study[Any] = import_module(f"{__name__}.{name.replace('-', '_')}").STUDY
    return study


def run_as_script(name: str) -> None:
    """Make `python -m experiments.studies.NAME ...` the same as `flexflock experiment NAME ...`."""
    sys.argv[1:1] = ["experiment", name]
    import_module("experiments.cli").main()
