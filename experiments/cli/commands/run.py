"""`flexflock run`"""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.terminal import Assignments, Plugins, print_table, say
from experiments.scenario.bundled import DEFAULT_SCENARIO


def command(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or the name of a bundled scenario.")] = DEFAULT_SCENARIO,
    assignments: Assignments = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The result folder. [default: results/SCENARIO]")
    ] = None,
    no_baseline: Annotated[bool, typer.Option("--no-baseline", help="Skip the baseline, and so the gains.")] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip report.html and the figures.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Also write each table as CSV.")] = False,
    xlsx: Annotated[bool, typer.Option("--xlsx", help="Also write the monthly statement as statement.xlsx.")] = False,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the run here as it goes, and resume from it.")
    ] = None,
    checkpoint_days: Annotated[int, typer.Option(metavar="N", help="Simulated days between checkpoints.")] = 7,
    plugins: Plugins = None,
) -> None:
    """Run a scenario and its baseline, and show who gains."""
    from environment.schema.errors import InputError
    from experiments import Scenario, runner
    from experiments.cli.run_bar import run_bar
    from experiments.report import summary_tables
    from experiments.report.headline import beside_the_ledger, finding
    from experiments.report.names import SYNTHETIC_NOTICE, Currency
    from experiments.report.summary_tables import stage_table
    from experiments.report.years import years_table
    from experiments.results.folder import check_writable
    from experiments.scenario.overrides import parse_assignments

    settings = Scenario.load(scenario, parse_assignments(assignments or []))
    out = out or Path("results") / Path(scenario).stem
    check_writable(out)
    try:
        with run_bar() as progress:
            results = runner.run(
                settings,
                out=out,
                baseline=not no_baseline,
                report=not no_report,
                csv=csv,
                xlsx=xlsx,
                progress=progress,
                checkpoint=checkpoint,
                checkpoint_days=checkpoint_days,
            )
    except InputError as error:
        raise InputError(f"{scenario}: {error}") from None
    say(finding(results.summary))
    if results.years is not None:
        print_table(years_table(results.years, Currency.of(results.summary)))
    if "stages" in results.summary:
        print_table(stage_table(results.summary).iloc[:, [0, 1, -1]])
    actors = summary_tables.who_gains(results.summary)
    print_table(actors.loc[actors.iloc[:, 1:].any(axis=1), ~actors.columns.str.startswith("Baseline")])
    if moved := beside_the_ledger(results.summary):
        say(moved)
    say(summary_tables.about_baseline(results.summary["baseline"]) + " “Rest of system” is everyone outside the model.")
    if "network" in results.summary:
        print_table(summary_tables.beside_baseline(results.summary, "network"))
    if "business_case" in results.summary:
        print_table(summary_tables.business_case(results.summary))
    for notice in results.summary["notices"]:
        is_all = notice.startswith(SYNTHETIC_NOTICE) and all(
            each["synthetic"] for each in results.summary["series"].values()
        )
        say("Note: All data is synthetic. `flexflock data fetch` gets real prices." if is_all else f"Note: {notice}")
    say(f"Results: {out}" if no_report else f"Report: {out / 'report.html'}")
