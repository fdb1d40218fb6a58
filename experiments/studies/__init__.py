"""What every experiment shares: its parameters, its folder and its command line."""

import pkgutil
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, TypeVar

import pandas as pd
import tomli_w

from environment.schema.errors import InputError, suggest
from environment.schema.settings import Settings, key
from experiments.report.page import Page
from experiments.results.folder import check_writable, write_csv, writing
from experiments.scenario.overrides import checked, overridden

P = TypeVar("P", bound=Settings)


class ParallelParameters(Settings):
    """The base of an experiment whose runs go through `cluster.replicate`."""

    workers: int | None = key(None, "Processes that share the runs. One a core if left out.", ge=1)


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

    def run(self, values: Mapping[str, Any] | None = None, *, quick: bool = False, out: Path | None = None) -> Findings:
        table = overridden(overridden({}, self.quick if quick else {}), values or {})
        parameters = checked(self.parameters, table, "--set")
        if out:
            check_writable(out)
        findings = self.investigate(parameters)
        if quick:
            findings.page.notices.insert(0, "This is a quick run, with a smaller case than the experiment's own.")
        if out:
            with writing(out) as draft:
                for name, each in ({"results": findings.table} | findings.more_tables).items():
                    write_csv(each, draft / f"{name}.csv")
                resolved = tomli_w.dumps(parameters.model_dump(exclude_none=True))
                (draft / "parameters.toml").write_text(resolved, encoding="utf-8")
                findings.page.save(draft)
        return findings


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
