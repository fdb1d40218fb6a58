"""Planning a sweep, running what is missing, and putting the table together."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from importlib.metadata import version
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from environment.schema.errors import InputError
from experiments.jobs.pool import WorkerInputs, check_place, complete
from experiments.report.notices import merged
from experiments.results.business_case import business_case, homes_of, priced_devices, without
from experiments.results.folder import held
from experiments.results.outcome import Digest
from experiments.results.results import flat_figures
from experiments.results.summary import summarise
from experiments.runner import Progress, with_baseline
from experiments.scenario.doubts import NO_EFFECT
from experiments.scenario.overrides import split_key
from experiments.scenario.reference import toml_value
from experiments.scenario.schema import Scenario
from experiments.sweeps.design import MOST_RUNS, Between, Levels, check_folder, open_folder, variants
from experiments.sweeps.report import save_report
from experiments.sweeps.results import SweepResults
from experiments.years.run import finished

Answer = tuple[Digest, pd.DataFrame | None] | str
"""With the homes, where a business case needs them; or the cause of the failure."""


@dataclass
class _Run:
    values: dict[str, Any]
    seed: int
    simulations: dict[str, Scenario] = field(default_factory=dict)
    """By key: the run's own, and then its baseline if that differs."""
    withouts: dict[str, tuple[str, Scenario]] = field(default_factory=dict)
    """For each kind of device that has a price: the key and the scenario of the same homes without it."""
    refusal: str = ""


def sweep(
    scenario: Scenario | str | os.PathLike[str],
    vary: Mapping[str, Levels],
    *,
    out: str | os.PathLike[str],
    seeds: int = 1,
    samples: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    baseline: bool = True,
    progress: Progress | None = None,
) -> SweepResults:
    """Run the grid of `vary`, or a Latin hypercube of `samples` points, each with `seeds` seeds.

    What `out` already holds of the same sweep is not run again. A run that fails is listed in `failures`.
    """
    for name, number in (("seeds", seeds), ("samples", samples), ("workers", workers)):
        if number is not None and number < 1:
            raise InputError(f"--{name} {number}: it must be 1 or more.")
    check_place(workers, scheduler)
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    vary = {name: _typed(scenario, name, levels) for name, levels in vary.items()}
    points = variants(vary, samples, scenario.seed)
    if len(points) * seeds > MOST_RUNS:
        raise InputError(f"That makes {len(points) * seeds:,} runs, and the limit is {MOST_RUNS:,}. Use fewer seeds.")
    runs = [_plan(scenario, values, scenario.seed + n, baseline) for values in points for n in range(seeds)]
    _refuse_useless_values(runs, vary)
    simulations = {key: each for run in runs for key, each in (*run.simulations.items(), *run.withouts.values())}
    inputs = WorkerInputs(list(simulations.values()))
    identity: dict[str, Any] = {"flexflock": version("flexflock"), "scenario": scenario.to_toml(), "variants": points}
    identity |= {"baseline": baseline, "files": inputs.digests, "code": inputs.code.identity()}
    check_folder(folder := Path(out))
    with held(folder):
        has_prices, store = any(run.withouts for run in runs), open_folder(folder, identity)
        jobs = {key: partial(_job, each, has_prices) for key, each in simulations.items()}
        answers: dict[str, Answer] = {}
        with closing(complete(jobs, inputs, store, workers, scheduler)) as arriving:
            for key, answer in arriving:
                answers[key] = _cause(answer, inputs) if isinstance(answer, Exception) else answer
                if progress:
                    progress(len(answers), len(jobs))
        results = _collect(runs, answers, list(vary), samples is not None, baseline)
        results = replace(results, currency=scenario.currency, exchange_rate=scenario.units_per_eur)
        if scenario.stages:
            results.notices.append("A sweep gives no stages. Vary the behaviour and the strategy for those.")
        results.save(folder)
        save_report(results, folder)
    return results


def simulate(scenario: Scenario, with_homes: bool) -> Answer:
    outcome = finished(scenario, threads=1)[1]
    return outcome.digest, homes_of(outcome) if with_homes else None


def _job(scenario: Scenario, with_homes: bool, inputs: WorkerInputs) -> Answer:
    return inputs.call(simulate, scenario, with_homes)


def _cause(error: Exception, inputs: WorkerInputs) -> str:
    """It names files without their folders."""
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    for folder in sorted({str(Path(path).parent) for path in inputs.digests}, reverse=True):
        cause = cause.replace(folder + os.sep, "")
    return cause


def _typed(scenario: Scenario, name: str, levels: Levels) -> Levels:
    """A range gives whole numbers only if its key takes no others, so that 0:1 is any share."""
    if not isinstance(levels, Between):
        return levels
    value: Any = scenario.with_values({name: levels.low}, origin="--vary").model_dump()
    for part in split_key(name):
        value = value[part]
    kind = int if isinstance(value, int) else float
    return Between(kind(levels.low), kind(levels.high))


def _plan(scenario: Scenario, values: dict[str, Any], seed: int, baseline: bool) -> _Run:
    try:
        own = scenario.with_values(values | {"seed": seed, "trace": False}, origin="--vary")
        both = with_baseline(own) if baseline else [own]
        withouts = {kind: without(own, kind) for kind in priced_devices(own)}
    except InputError as error:
        return _Run(values, seed, refusal=str(error))
    keyed = {kind: (_key(each), each) for kind, each in withouts.items()}
    return _Run(values, seed, {_key(each): each for each in both}, keyed)


def _key(scenario: Scenario) -> str:
    return hashlib.sha256(scenario.identity().encode()).hexdigest()[:24]


def _refuse_useless_values(runs: list[_Run], vary: Mapping[str, Levels]) -> None:
    """A value that works in no variant is a slip. A combination that does not work is only a failed run."""
    by_value: dict[tuple[str, str], list[str]] = {("", ""): [run.refusal for run in runs]}
    for run in runs:
        for name, value in run.values.items():
            if not any(isinstance(levels, Between) for levels in vary.values()):
                by_value.setdefault((name, repr(value)), []).append(run.refusal)
    for refusals in by_value.values():
        if all(refusals):
            raise InputError(refusals[0])


def _collect(
    runs: list[_Run], answers: dict[str, Answer], keys: list[str], sampled: bool, baseline: bool
) -> SweepResults:
    labels = pd.DataFrame(
        {name: _column([run.values[name] for run in runs]) for name in keys} | {"seed": [run.seed for run in runs]}
    )
    figures, causes, notices = {}, {}, []
    series: dict[str, dict[str, Any]] = {}
    for number, run in enumerate(runs):
        found: list[Any] = [answers[key] for key in (*run.simulations, *(key for key, _ in run.withouts.values()))]
        if cause := run.refusal or next((answer for answer in found if isinstance(answer, str)), ""):
            causes[number] = cause
            continue
        own, (digest, homes), paired = next(iter(run.simulations.values())), found[0], len(run.simulations)
        summary = summarise(own, digest, found[paired - 1][0] if baseline else None)
        if run.withouts:
            withouts = {kind: answer[1] for kind, answer in zip(run.withouts, found[paired:], strict=True)}
            case = business_case(own, digest.hours, homes, withouts)
            summary |= {"business_case": case.figures, "notices": summary["notices"] + case.notices}
        figures[number] = {name: value for name, value in flat_figures(summary).items() if name not in keys}
        figures[number]["real_homes_per_home"] = summary["real_homes_per_home"]
        series |= summary["series"]
        notices += summary["notices"]
    done = labels.loc[list(figures)].join(pd.DataFrame.from_dict(figures, orient="index"))
    failed = labels.loc[list(causes)].assign(cause=pd.Series(causes, dtype=str))
    notices = [
        text if count >= len(figures) else f"In {count} of {len(figures)} runs: {text}"
        for text, count in merged(notices).items()
        if count >= len(figures) or NO_EFFECT not in text  # a key that counts in some variants is not set in vain
    ]
    return SweepResults(done.reset_index(drop=True), failed.reset_index(drop=True), keys, sampled, series, notices[:20])


def _column(values: list[Any]) -> list[Any]:
    """A key's values as they are, if a table's column can hold them; else as TOML text."""
    kinds = {Real if isinstance(value, Real) and not isinstance(value, bool) else type(value) for value in values}
    return values if len(kinds) == 1 and kinds <= {Real, bool, str, date} else [toml_value(value) for value in values]
