"""An experiment's cases on the sweep engine, which brings workers, a cluster, and going on after a stop."""

import hashlib
import json
import shutil
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import closing, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from environment.schema.settings import Settings
from experiments.report.summary_tables import source_line
from experiments.results.outcome import Outcome, series_of
from experiments.scenario.files import replace_whole
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.sweeps.inputs import WorkerInputs
from experiments.sweeps.plain import from_plain, to_plain
from experiments.sweeps.workers import Job, complete, finished

K = TypeVar("K", bound=Hashable)
A = TypeVar("A")
R = TypeVar("R")


class Bench:
    """Where an experiment's runs are made, and kept as plain data until it has ended. Use it in a `with` block."""

    def __init__(self, parameters: Settings | None = None, folder: Path | None = None) -> None:
        self._parameters = [parameters] if parameters else []
        self._folder = folder
        self._scheduler: str | None = getattr(parameters, "scheduler", None)
        self._calls = 0

    def __enter__(self) -> None:
        self._token = _BENCH.set(self)

    def __exit__(self, error: object, *details: object) -> None:
        _BENCH.reset(self._token)
        if self._folder and not error:
            shutil.rmtree(self._folder, ignore_errors=True)

    def get(self, key: str) -> Any:
        """A kept answer, or None."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            return from_plain(json.loads((self._folder / f"{key}.json").read_bytes())) if self._folder else None

    def put(self, key: str, record: Any) -> None:
        """Keep an answer, if it is plain data and there is room: the experiment can end without."""
        if self._folder:
            with suppress(OSError, TypeError, ValueError):
                content = json.dumps(to_plain(record)).encode()
                self._folder.mkdir(parents=True, exist_ok=True)
                replace_whole(self._folder / f"{key}.json", lambda path: path.write_bytes(content))

    def run(self, jobs: Sequence[Job], scenarios: Sequence[Scenario], workers: int | None) -> list[Any]:
        """The answers, in order. A job is known by its place in an experiment of the same keys, files and code."""
        worker_inputs, self._calls = WorkerInputs([*self._parameters, *scenarios]), self._calls + 1
        keys = [each.model_dump(exclude={"workers", "scheduler"}) for each in self._parameters]
        identity = repr(
            [keys, self._calls, worker_inputs.version, worker_inputs.digests, worker_inputs.code.identity()]
        )
        named = {f"{hashlib.sha256(identity.encode()).hexdigest()[:16]}-{n}": job for n, job in enumerate(jobs)}
        answers = {}
        with closing(complete(named, worker_inputs, self, workers, self._scheduler)) as arriving:
            for key, answer in arriving:
                if isinstance(answer, Exception):
                    raise answer
                answers[key] = answer
        return [answers[key] for key in named]

    def replicate(self, function: Callable[[A], R], cases: Sequence[A], workers: int | None) -> list[R]:
        """Only a cluster's workers lack the user's files."""
        return self.run([partial(_call, function, case, bool(self._scheduler)) for case in cases], [], workers)


_BENCH: ContextVar[Bench] = ContextVar("bench")


class Provenance:
    """Where the series of some runs came from, and the runs' notices."""

    def __init__(self) -> None:
        self.series: dict[str, dict[str, Any]] = {}
        self.notices: list[str] = []
        self.data_notices: list[str] = []
        """Those of them that are about the data."""

    @classmethod
    def of(cls, model: Simulation) -> Self:
        """Of one run, so far."""
        own = cls()
        own.series = series_of(model)
        own.data_notices = [*model.data.notices, *(text for text in model.notices if ".meters:" in text)]
        own.notices = [*model.data.notices, *model.notices]
        return own

    def add(self, other: "Provenance") -> None:
        """Take in more runs'."""
        self.series = dict(sorted((self.series | other.series).items()))
        self.notices = list(dict.fromkeys(self.notices + other.notices))
        self.data_notices = list(dict.fromkeys(self.data_notices + other.data_notices))

    @property
    def source(self) -> str:
        """The report's line on the data."""
        return source_line(self.series)


class Runs(Provenance, dict[K, R]):
    """What was measured of each case."""


def whole(case: object, model: Simulation, outcome: Outcome) -> Outcome:
    """The measure that keeps all of a run."""
    return outcome


def compare(
    scenarios: Mapping[K, Scenario], measure: Callable[[K, Simulation, Outcome], R], workers: int | None = None
) -> Runs[K, R]:
    """Run each case's scenario, and keep what a module-level function measures. Cases of one seed share their luck."""
    jobs = [partial(_measure, measure, case, scenario) for case, scenario in scenarios.items()]
    answers, runs = _BENCH.get(Bench()).run(jobs, list(scenarios.values()), workers), Runs[K, R]()
    for case, (measured, provenance) in zip(scenarios, answers, strict=True):
        runs[case] = measured
        runs.add(provenance)
    return runs


def replicate(function: Callable[[A], R], cases: Sequence[A], workers: int | None = None) -> list[R]:
    """Call a module-level function on each case: for those that step or change their models themselves."""
    return _BENCH.get(Bench()).replicate(function, cases, workers)


def _measure(
    measure: Callable[[K, Simulation, Outcome], R], case: K, scenario: Scenario, worker_inputs: WorkerInputs
) -> Any:
    model, outcome = finished(scenario, worker_inputs)
    return measure(case, model, outcome), Provenance.of(model)


def _call(function: Callable[[A], R], case: A, is_far: bool, worker_inputs: WorkerInputs) -> R:
    return function(worker_inputs.localised(case) if is_far else case)
