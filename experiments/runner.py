"""Running a scenario and its baseline."""

import gc
import multiprocessing
import os
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from mesa import DataCollector

from environment.compiled import default_threads
from environment.ledger import Trades
from environment.schema.errors import InputError
from experiments.checkpoint import Checkpoint
from experiments.jobs.pool import WorkerInputs, can_fork, complete
from experiments.results.business_case import business_case, homes_of, priced_devices, without
from experiments.results.folder import check_writable, held
from experiments.results.outcome import Outcome
from experiments.results.results import Results
from experiments.results.summary import earlier_stages, stage_figures
from experiments.scenario.bundled import DEFAULT_SCENARIO
from experiments.scenario.limits import estimated_bytes, memory_bytes
from experiments.scenario.plugins import UserCode
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.years.run import Years

Progress = Callable[[int, int], None]
Prepare = Callable[[Simulation], None]
_FEWEST_DAYS = 7
_MOST_HOUSEHOLDS = 100_000
"""Larger runs keep all cores busy with planning, and should not be in memory together."""


def with_baseline(scenario: Scenario) -> list[Scenario]:
    """The scenario, and then its baseline if that is another simulation."""
    reference = scenario.baseline_scenario().with_values({"trace": False})
    return [scenario] if reference.identity() == scenario.identity() else [scenario, reference]


def run(
    scenario: Scenario | str | os.PathLike[str] = DEFAULT_SCENARIO,
    *,
    out: str | os.PathLike[str] | None = None,
    baseline: bool = True,
    report: bool = True,
    csv: bool = False,
    xlsx: bool = False,
    prepare: Callable[[Simulation], None] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_days: int = 7,
) -> Results:
    """Run a scenario and its baseline, and with `out` save the result folder, as `report`, `csv` and `xlsx` say.

    Each kind of device that has a price takes one more run, without it, and `stages` takes up to two.
    `prepare` is called on each model before its first hour, the baseline's too: the place to change single
    agents. `threads` is the most cores to use. `progress` is told the hours done and the hours in all. The file
    `checkpoint` is written every `checkpoint_days` simulated days, or after each of `years`. It is resumed from if it
    is there, and removed at the end.
    """
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    if checkpoint_days < 1:
        raise InputError(f"--checkpoint-days {checkpoint_days}: it must be 1 or more.")
    if out is not None:
        check_writable(Path(out))
    if out is not None and checkpoint is not None:
        with held(Path(out)):  # so that the checkpoint may lie there
            pass
    paired, priced = with_baseline(scenario) if baseline else [scenario], list(priced_devices(scenario))
    runs = [*paired, *(without(scenario, kind) for kind in priced)]
    stages = {stage: _place_among(runs, each) for stage, each in earlier_stages(scenario).items() if baseline}
    saver = None if checkpoint is None else Checkpoint(checkpoint, runs, prepare)
    finished = _Turns(runs, prepare, saver, checkpoint_days, progress).outcomes(threads)
    outcomes, withouts = (
        finished[: len(paired)],
        dict(zip(priced, map(homes_of, finished[len(paired) :]), strict=False)),
    )
    case = business_case(scenario, outcomes[0].digest.hours, homes_of(outcomes[0]), withouts) if priced else None
    staged = {stage: finished[place] for stage, place in stages.items()} | {"services": outcomes[0]}
    figures = stage_figures(staged) if stages else None
    results = Results.from_outcomes(scenario, outcomes[0], outcomes[-1] if baseline else None, case, figures)
    if out is not None:
        results._write(Path(out), report, csv, xlsx)
    if saver:
        saver.path.unlink(missing_ok=True)
    return results


def _place_among(runs: list[Scenario], scenario: Scenario) -> int:
    """Of the run that is the same simulation. If none is, it is added."""
    identities = [each.identity() for each in runs]
    if (own := scenario.identity()) not in identities:
        runs.append(scenario)
    return [*identities, own].index(own)


class _Turns:
    """The simulations of one call of `run`. Those that follow each other in a process share their passive twin."""

    def __init__(
        self,
        runs: list[Scenario],
        prepare: Prepare | None,
        saver: Checkpoint | None,
        days: int,
        progress: Progress | None,
    ) -> None:
        self._runs, self._prepare, self._saver, self._days, self._progress = runs, prepare, saver, days, progress
        self._passive_trades: dict[str, Trades] = {}
        self._twin: Simulation | None = None
        self._hours, self._process = multiprocessing.RawArray("q", len(runs) + 1), os.getpid()
        """Each run's so far, and a run's length. Forks write into it too."""

    def outcomes(self, threads: int | None) -> list[Outcome]:
        processes = 1 if self._saver or self._prepare else _processes_for(self._runs, threads)
        threads, answers = max((threads or default_threads()) // processes, 1), {}
        jobs = {str(place): partial(self._simulate, place, threads) for place in range(len(self._runs))}
        with closing(complete(jobs, WorkerInputs([]), self._saver, processes, waiting=self._report)) as arriving:
            for key, answer in arriving:
                if isinstance(answer, Exception):
                    raise answer
                answers[key], self._hours[int(key)] = answer, answer.digest.hours
        self._report()
        return [answers[key] for key in jobs]

    def _report(self) -> None:
        if self._progress and os.getpid() == self._process:
            self._progress(sum(self._hours[:-1]), len(self._runs) * self._hours[-1])

    def _live_years(self, place: int, threads: int) -> Outcome:
        scenario, kept = self._runs[place], self._saver and self._saver.model
        years = kept if isinstance(kept, Years) else Years(scenario)
        years.threads, self._hours[-1] = threads, 24 * scenario.all_days
        year_h = self._hours[-1] / (scenario.years or 1)

        def live(model: Simulation) -> None:
            """Each model of a year fills half of what the bar has left of it."""
            first_h, model.datacollector = self._hours[place], DataCollector()
            span_h = max((years.finished + 1) * year_h - first_h, 0.0) / 2
            while model.running:
                model.step()
                self._hours[place] = first_h + int(span_h * model.now / model.calendar.steps)
                self._report()

        while years.running:
            self._hours[place] = int(years.finished * year_h)
            years.live_year(live, self._prepared)
            if self._saver:
                self._saver.save(years)
        return years.outcome()

    def _prepared(self, model: Simulation) -> None:
        if self._prepare:
            self._prepare(model)
            model.notices.append("Agents were changed from Python, so scenario.toml alone does not repeat this run.")

    def _simulate(self, place: int, threads: int, _: WorkerInputs) -> Outcome:
        if self._runs[place].years:
            return self._live_years(place, threads)
        model, self._twin = (self._saver and self._saver.model) or self._model(self._runs[place]), None
        model.history.shared = None if self._prepare else self._passive_trades
        model.threads, self._hours[-1] = threads, model.calendar.hours
        while model.running:
            model.step()
            if self._saver and model.now % (model.calendar.steps_a_day * self._days) == 0:
                self._saver.save(model)
            self._hours[place] = model.calendar.hour_of(model.now)
            self._report()
        self._twin = None if self._prepare else model.history.twin
        return Outcome.of(model)

    def _model(self, scenario: Scenario) -> Simulation:
        if self._twin and self._twin.settings.identity() == scenario.identity():
            return self._twin
        if _households(scenario) > 10_000:
            self._twin = None
            gc.collect()  # a model is full of cycles, and two large ones should not be in memory at once
        model = Simulation(scenario)
        model.datacollector = DataCollector()  # nobody would read the usual one
        self._prepared(model)
        return model


def _households(scenario: Scenario) -> int:
    return sum(group.count for group in scenario.households.values())


def _processes_for(runs: list[Scenario], threads: int | None) -> int:
    """Only forks are ready soon enough. A user's own classes stay here, because they may keep notes for the user."""
    count = min(len(runs), threads or default_threads())
    if count < 2 or runs[0].days < _FEWEST_DAYS or _households(runs[0]) > _MOST_HOUSEHOLDS or not can_fork():
        return 1
    return count if 2 * count * estimated_bytes(runs[0]) < memory_bytes() and not UserCode(runs).identity() else 1
