"""A study: a scenario, a table of cases, a measure and a report. `docs/studies.md` says how to write one."""

import hashlib
import re
import shutil
import sys
import tomllib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar, Self, TypeVar

import pandas as pd

from environment.areas import AREAS
from environment.clock import Calendar
from environment.data.loading import check_files, load_dataset
from environment.schema.errors import InputError, suggest
from environment.schema.settings import Settings, checked, key
from experiments.jobs.pool import WorkerInputs, check_place, complete
from experiments.jobs.store import Store
from experiments.report.headline import at_prices
from experiments.report.intervals import over_seeds
from experiments.report.notices import merged
from experiments.report.page import Page
from experiments.report.summary_tables import source_line
from experiments.report.template import filled
from experiments.results.folder import REPORT, check_writable, held, write_csv, writing
from experiments.results.net_gain import beside_cash_eur
from experiments.results.outcome import series_of
from experiments.results.results import Results
from experiments.runner import Progress
from experiments.scenario.explained import explained_toml
from experiments.scenario.overrides import overridden, split_key
from experiments.scenario.plugins import is_users, load_installed
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.years.periods import first_days_of_data
from experiments.years.run import finished

R = TypeVar("R")
Keys = Mapping[str, Any]
Tables = dict[str, Any]
STUDIES: dict[str, type["Study"]] = {}
_BUNDLED = Path(__file__).with_name("studies")
_MOST_TRIALS, _CLOSE_ENOUGH = 12, 1e-4
_USUAL_REPORT = """# {{ study.name }}

{{ study.question() }}

## The cases

{{ table(results) }}
"""


@dataclass(frozen=True)
class Findings:
    """What `Study.run` gives."""

    tables: Tables
    """Each is written as `NAME.csv`."""
    page: Page
    """The report."""

    @property
    def table(self) -> pd.DataFrame:
        """The main one, `results`."""
        return pd.DataFrame(self.tables["results"])


@dataclass
class _Bench:
    """Where a study's runs are made, and what they have said of their data."""

    store: Store | None = None
    progress: Progress | None = None
    folder: Path | None = None
    """Holds the copies of the data files, so that each is parsed once."""
    calls: int = 0
    series: dict[str, dict[str, Any]] = field(default_factory=dict)
    notices: dict[str, bool] = field(default_factory=dict)
    """Each with whether it is about the data."""


_BENCH: ContextVar[_Bench] = ContextVar("bench")


def note(model: Simulation) -> None:
    """For a job that runs its own models: let the report say where this one's series came from."""
    if bench := _BENCH.get(None):
        bench.series |= series_of(model)
        bench.notices |= {text: ".meters:" in text for text in model.notices} | dict.fromkeys(model.data.notices, True)


def grid(**levels: Iterable[Any]) -> list[dict[str, Any]]:
    """Every combination of these values, the last changing fastest."""
    return [dict(zip(levels, values, strict=True)) for values in product(*levels.values())]


class Study(Settings):
    """A question that is answered by running cases with the same luck.

    `class Mine(Study, name="mine")` makes it an experiment. Its docstring is its question, and its keys can be `--set`.
    """

    name: ClassVar[str] = "unnamed"
    """What `flexflock experiment` calls it."""
    base_scenario: ClassVar[Scenario | str] = Scenario()
    """What all its cases start from, unless `--scenario` gives another. A text names a file or a bundled scenario."""
    quick: ClassVar[Keys] = {"days": 3, "seeds": 1}
    """The keys, of its own or of the scenario, that `--quick` sets."""
    report: ClassVar[str] = _USUAL_REPORT
    """The template of its report."""
    run_notices: ClassVar[str | None] = ""
    """Beside those on the data, the report has the runs' notices that hold this text."""

    workers: int | None = key(None, "Processes that share the runs. One a core if left out.", ge=1)
    scheduler: str | None = key(None, "The address of a Dask cluster, to use in their place.")
    seeds: int = key(3, "Replications.", ge=1, le=1000)
    _base: Scenario = Scenario()

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name:
            cls.name, STUDIES[name] = name, cls

    def base(self) -> Scenario:
        """The scenario that its cases start from, with `--scenario`, `--quick` and `--set`."""
        return self._base

    def case_keys(self) -> Mapping[str, Keys]:
        """By name: the dotted keys that each case changes in the scenario. The others are measured from the first."""
        raise InputError(f"{type(self).__name__} has no cases. Define its method `case_keys`.")

    def measure(self, model: Simulation, results: Results) -> Mapping[str, Any]:
        """Numbers by name, from one finished run. A `DataFrame` among them becomes a table of that name."""
        return {"bill_eur": results.households["bill_eur"].mean(), "peak_kw": results.summary["peaks"]["load_kw"]}

    def tables(self) -> Tables:
        """What the report shows: `runs` by case and seed, their means in `results`, and each home's gain in `homes`."""
        cases = self.case_keys()
        tables = self.run_cases(grid(case=cases), cases.__getitem__, self._with_homes)
        runs, homes, first = tables["runs"], tables["homes"], next(iter(cases))
        change = runs.drop(columns=["case", "seed"]) - runs.groupby("seed").transform("first").drop(columns="case")
        who = ["seed", "group", "number"]
        before = homes[who].merge(homes.loc[homes["case"] == first, [*who, "net_eur"]], how="left")
        homes["net_gain_eur"] = homes.pop("net_eur") - before["net_eur"]
        runs = runs.join(change.add_prefix("change_in_"))
        return tables | {"results": over_seeds(runs, ["case"]), "runs": runs, "homes": homes[homes["case"] != first]}

    def _with_homes(self, model: Simulation, results: Results) -> dict[str, Any]:
        homes = results.households.dropna(axis=1, how="all")
        return {
            "homes": homes.assign(net_eur=beside_cash_eur(homes) - homes["bill_eur"]),
            **self.measure(model, results),
        }

    def run_cases(
        self, cases: Sequence[Keys], keys_of: Callable[..., Keys], measure: Callable[..., Keys] | None = None
    ) -> Tables:
        """Run each case with each seed. A case has labels by name, and `keys_of(*labels)` gives its dotted keys.

        A case with the label `seed` is run with that alone. `runs` has a row for each run, with its labels and
        the measure's numbers. The measure's tables get the labels too.
        """
        base = self.base()
        seeds = range(base.seed, base.seed + self.seeds)
        pairs = [(case, seed) for seed in seeds for case in cases if "seed" not in case]
        pairs += [(case, case["seed"]) for case in cases if "seed" in case]
        labels = [{**case, "seed": seed} for case, seed in pairs]
        seeded = [base.with_values({**keys_of(*case.values()), "seed": seed}) for case, seed in pairs]
        rows, parts = [], defaultdict(list)
        for own, found in zip(labels, self.map(partial(_measured, measure or self.measure), seeded), strict=True):
            rows.append(own | {name: value for name, value in found.items() if not isinstance(value, pd.DataFrame)})
            for name in found.keys() - rows[-1].keys():
                parts[name].append(found[name].assign(**own)[[*own, *found[name].columns.drop(own, "ignore")]])
        return {"runs": pd.DataFrame(rows)} | {name: pd.concat(each, ignore_index=True) for name, each in parts.items()}

    def mean(self, figure: str, keys: Keys) -> float:
        """One of the measure's numbers for a case with these dotted keys, as the mean over the seeds."""
        runs = self.run_cases([{}], lambda: keys)["runs"]
        if figure not in runs:
            raise InputError(f"The measure has no number named '{figure}'. {suggest(figure, runs.columns)}")
        return float(runs[figure].mean())

    def solve(self, figure: str, target: float, keys_of: Callable[[float], Keys], first: float, second: float) -> float:
        """The value at which a case has this `mean`, to a ten-thousandth. The secant method starts from two guesses."""
        gaps: dict[float, float] = {}

        def gap(value: float) -> float:
            gaps[float(value)] = self.mean(figure, keys_of(float(value))) - target
            return 0.0 if abs(gaps[value]) <= _CLOSE_ENOUGH * (abs(target) or abs(gaps[first])) else gaps[value]

        trials = [(value, gap(value)) for value in (first, second)]
        while trials[-1][1] and trials[-1][1] != trials[-2][1] and len(trials) < _MOST_TRIALS:
            (earlier, earlier_gap), (last, last_gap) = trials[-2:]
            trials.append((value := last - last_gap * (last - earlier) / (last_gap - earlier_gap), gap(value)))
        if trials[-1][1]:
            tried = "; ".join(f"{value:.4g} gave {target + gaps[value]:.6g}" for value, _ in trials[-3:])
            raise InputError(f"No value was found at which {figure} is {target:.6g}: {tried}. Try other guesses.")
        return trials[-1][0]

    def map(self, function: Callable[[Any], R], cases: Sequence[Any]) -> list[R]:
        """Call a function on each case, on the workers. After a stop, those that had finished are not called again."""
        bench = _BENCH.get(_Bench())
        bench.calls += 1
        inputs = WorkerInputs([self, *(case for case in cases if isinstance(case, Scenario))])
        known = [self.model_dump(exclude={"workers", "scheduler"}), self.base().identity(), bench.calls, inputs.version]
        known += [case.identity() for case in cases if isinstance(case, Scenario)]
        known += [inputs.digests, inputs.code.identity(type(self) if is_users(type(self)) else None)]
        digest, answers = hashlib.sha256(repr(known).encode()).hexdigest()[:16], {}
        if bench.folder and cases and isinstance(cases[0], Scenario) and not self.scheduler:
            inputs.unpack(bench.folder)
            inputs.call(_parse_once, cases[0])
        jobs = {f"{digest}-{number}": partial(_job, function, case) for number, case in enumerate(cases)}
        with closing(complete(jobs, inputs, bench.store, self.workers, self.scheduler)) as arriving:
            for job, answer in arriving:
                if isinstance(answer, Exception):
                    raise answer
                answers[job] = answer
                if bench.progress:
                    bench.progress(len(answers), len(jobs))
        for _, series, notices in map(answers.__getitem__, jobs):
            bench.series, bench.notices = bench.series | series, bench.notices | notices
        return [answers[job][0] for job in jobs]

    @classmethod
    def question(cls) -> str:
        """The first line of its docstring."""
        return (cls.__doc__ or "").strip().partition("\n")[0]

    @classmethod
    def named(cls, name: str) -> type["Study"]:
        """A bundled experiment, or one of your own that has been defined."""
        load_installed()
        if (name := name.replace("_", "-") if name not in STUDIES else name) in _bundled_names():
            STUDIES.setdefault(name, import_module(f"experiments.studies.{name.replace('-', '_')}").STUDY)
        if name not in STUDIES:
            advice = "One of your own needs --plugin FILE."
            raise InputError(f"No experiment is named '{name}'. {suggest(name, study_names())} {advice}")
        return STUDIES[name]

    @classmethod
    def with_keys(cls, scenario: Scenario | None, quick: Keys, values: Keys) -> Self:
        """The study for a user's scenario, a quick run and their own values. Keys that it lacks are the scenario's."""
        keys = {**quick, **values}
        own = {name: value for name, value in keys.items() if split_key(name)[0] in cls.model_fields}
        for name in keys.keys() - own.keys():
            if split_key(name)[0] not in (known := [*cls.model_fields, *Scenario.known_keys()]):
                raise InputError(f"--set: {name}: unknown key. {suggest(name, known)}")
        study = checked(cls, overridden({}, own), "--set")
        base = scenario or cls.base_scenario
        base = base if isinstance(base, Scenario) else Scenario.load(base)
        study._base = base.with_values({name: value for name, value in keys.items() if name not in own}, origin="--set")
        return study

    def check_data(self) -> None:
        """Refuse a missing file before any run, with the command that downloads data for all of them."""
        base = self.base()
        check_files(base.data.sources(), base.area, base.start, base.days)

    def about_scenario(self, scenario: Scenario) -> list[str]:
        """Notices on what it takes of a user's scenario."""
        return []

    @classmethod
    def run(
        cls,
        values: Keys | None = None,
        *,
        quick: bool = False,
        out: str | Path | None = None,
        scenario: Scenario | None = None,
        progress: Progress | None = None,
    ) -> Findings:
        """With `out`, it writes that folder, and after a stop goes on from the runs that had finished."""
        study = cls.with_keys(scenario, cls.quick if quick else {}, values or {})
        check_place((values or {}).get("workers"), study.scheduler)
        study.check_data()
        if out:
            check_writable(out := Path(out))
        with TemporaryDirectory(prefix="flexflock-") as folder:
            bench = _Bench(Store(out / ".unfinished") if isinstance(out, Path) else None, progress, Path(folder))
            tables = _on(bench, study.tables)
        notices = ["This is a quick run, with a smaller case than the experiment's own."] * quick
        notices += study.about_scenario(scenario) if scenario else []
        wanted = cls.run_notices
        notices += [
            text for text, of_data in bench.notices.items() if of_data or (wanted is not None and wanted in text)
        ]
        own = {name: table for name, table in tables.items() if not name.startswith("_")}
        with held(out) if isinstance(out, Path) else nullcontext():
            # The tables are written first, so that a slip in the template loses none of them.
            if isinstance(out, Path):
                study._write(own, out)
            page = study._page(tables, dict(sorted(bench.series.items())), notices)
            if isinstance(out, Path):
                with writing(out, REPORT) as draft:
                    page.save(draft)
                shutil.rmtree(out / ".unfinished", ignore_errors=True)
        return Findings(own, page)

    def _page(self, tables: Tables, series: dict[str, dict[str, Any]], notices: list[str]) -> Page:
        """A table named with a leading underscore is for the report alone. `_source` replaces its line on the data."""
        own = _BUNDLED / self.name.replace("-", "_")
        template = own.with_suffix(".md").read_text("utf-8") if self.name in _bundled_names() else self.report
        values = {name.lstrip("_"): table for name, table in tables.items()}
        values |= {"study": self, "published": published(self.name)}
        page = filled(template, values, values.get("source") or source_line(series), notices)
        finding = (
            at_prices(page.finding, True) if re.search("spot price[^;]*: SYNTHETIC", page.source) else page.finding
        )
        if self.seeds > 1 and any(" ± " in str(cell) for table in page.tables() for cell in table.to_numpy().flat):
            page.notices.append(
                f"± gives the 95% interval over {self.seeds} seeds, which draw the homes and any synthetic series."
            )
        return replace(page, finding=finding, notices=list(merged(page.notices)))

    def _write(self, tables: Tables, out: Path) -> None:
        with writing(out) as draft:
            for name, table in tables.items():
                write_csv(table, draft / f"{name}.csv")
            (draft / "parameters.toml").write_text(explained_toml(self), encoding="utf-8")
            if self.base().households and is_users(type(self)):
                (draft / "scenario.toml").write_text(self.base().to_toml(), encoding="utf-8")

    @classmethod
    def main(cls) -> None:
        """For a script: do as `flexflock experiment NAME` does, with the script's arguments."""
        sys.argv[1:1] = ["experiment", cls.name]
        import_module("experiments.cli").main()


def published(name: str) -> dict[str, Any]:
    """The numbers of the paper that a bundled study follows. What has `columns` and `rows` becomes a table."""
    path = _BUNDLED / f"{name.replace('-', '_')}.toml"
    parts = tomllib.loads(path.read_text("utf-8")) if name in _bundled_names() and path.exists() else {}
    tables = {name: part for name, part in parts.items() if isinstance(part, dict) and "rows" in part}
    return parts | {name: pd.DataFrame(part["rows"], columns=part["columns"]) for name, part in tables.items()}


def _bundled_names() -> list[str]:
    return sorted(path.stem.replace("_", "-") for path in _BUNDLED.glob("*.md"))


def study_names() -> list[str]:
    load_installed()
    return list(dict.fromkeys([*_bundled_names(), *STUDIES]))


def _measured(measure: Callable[..., Keys], scenario: Scenario) -> dict[str, Any]:
    model, outcome = finished(scenario)
    found = dict(measure(model, Results.from_outcomes(scenario, outcome, None)))
    note(model)
    return found


def _parse_once(scenario: Scenario) -> None:
    scenario = (
        scenario.in_year(0).with_values({"start": first_days_of_data(scenario)[0], "days": 365})
        if scenario.years
        else scenario
    )
    calendar = Calendar(AREAS[scenario.area], scenario.start, scenario.days, scenario.step_minutes)
    load_dataset(scenario.data, calendar, scenario.seed)


def _on(bench: _Bench, work: Callable[[], R]) -> R:
    token = _BENCH.set(bench)
    try:
        return work()
    finally:
        _BENCH.reset(token)


def _job(function: Callable[[Any], Any], case: Any, inputs: WorkerInputs) -> Any:
    return _on(bench := _Bench(), partial(inputs.call, function, case)), bench.series, bench.notices
