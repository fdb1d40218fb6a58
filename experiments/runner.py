"""Running a scenario and its baseline."""

import os
from collections.abc import Callable
from pathlib import Path

from experiments.bundled import DEFAULT_SCENARIO
from experiments.folder import check_writable
from experiments.outcome import Outcome
from experiments.results import Results
from experiments.scenario import Scenario
from experiments.simulation import Simulation

Progress = Callable[[int, int], None]


def essence(scenario: Scenario) -> str:
    """A text that is the same for two scenarios if their simulations must be."""
    return scenario.model_copy(
        update={"aggregator": scenario.aggregator.in_effect(), "baseline": {}, "trace": False}
    ).to_toml()


def run(
    scenario: Scenario | str | os.PathLike[str] = DEFAULT_SCENARIO,
    *,
    out: str | os.PathLike[str] | None = None,
    baseline: bool = True,
    prepare: Callable[[Simulation], None] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Results:
    """Run a scenario and its baseline, and with `out` save the result folder.

    `prepare` is called on each model before its first hour, the baseline's too: the place to change single
    agents. `progress` is told the hours done and the hours in all.
    """
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    if out is not None:
        check_writable(Path(out))
    reference = scenario.baseline_scenario() if baseline else scenario
    runs = [scenario]
    if essence(reference) != essence(scenario):
        runs.append(reference.with_values({"trace": False}))
    outcomes = []
    for number, each in enumerate(runs):
        model = Simulation(each, threads=threads)
        if prepare:
            prepare(model)
            model.notices.append("Agents were changed from Python, so scenario.toml alone does not repeat this run.")
        while model.running:
            model.step()
            if progress:
                progress(number * model.calendar.hours + model.hour, len(runs) * model.calendar.hours)
        outcomes.append(Outcome.of(model))
    results = Results.from_outcomes(scenario, outcomes[0], outcomes[-1] if baseline else None)
    if out is not None:
        results.save(out)
    return results
