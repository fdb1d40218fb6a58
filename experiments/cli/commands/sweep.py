"""`flexflock sweep`"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli.terminal import (
    Assignments,
    Lines,
    Measures,
    Plugins,
    Scheduler,
    Workers,
    XAxis,
    going_on_after_a_stop,
    print_table,
    say,
)


def command(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or the name of a bundled scenario.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The sweep's folder. An unfinished sweep there goes on.")],
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="A key and its values, or LOW:HIGH. May be repeated.")
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Replications of each variant.")] = 1,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="Draw a Latin hypercube of this size, not the grid.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    assignments: Assignments = None,
    no_baseline: Annotated[bool, typer.Option("--no-baseline", help="Skip the baselines, and so the gains.")] = False,
    plugins: Plugins = None,
    measure: Measures = None,
    x: XAxis = None,
    lines: Lines = None,
) -> None:
    """Run a scenario for many values of its keys, times seeds."""
    from environment.schema.errors import InputError
    from experiments.cli.run_bar import run_bar
    from experiments.scenario.overrides import parse_assignments
    from experiments.scenario.schema import Scenario
    from experiments.sweeps.design import parse_vary
    from experiments.sweeps.report import View, headline, save_report, sweep_finding
    from experiments.sweeps.sweep import sweep

    levels = dict(map(parse_vary, vary or []))
    if len(levels) < len(vary or []):
        raise InputError("--vary names a key twice. Give all its values at once, as KEY=A,B,C.")
    view = View(tuple(measure or ()), x, lines)
    view.check_keys(list(levels))
    settings = Scenario.load(scenario, parse_assignments(assignments or []))
    with going_on_after_a_stop(), run_bar() as progress:
        where: Any = {"out": out, "workers": workers, "scheduler": scheduler, "progress": progress}
        results = sweep(settings, levels, seeds=seeds, samples=samples, baseline=not no_baseline, **where)
    if len(results.runs):
        say(sweep_finding(results, view) if view == View() else save_report(results, out, view))
        print_table(headline(results, view=view))
    if "revenue.revenue_eur" in results.runs and len(results.runs) > 1:
        print_table(results.percentiles.reset_index())
    for notice in results.notices:
        say(f"Note: {notice}")
    for failure in results.failures.to_dict("records"):
        cause = failure.pop("cause")
        say(f"Failed: {', '.join(f'{name}={value}' for name, value in failure.items())}: {cause}", file=sys.stderr)
    say(f"{len(results.runs)} runs finished, {len(results.failures)} failed. Report: {out / 'report.html'}")
    if len(results.failures):
        raise typer.Exit(1)
