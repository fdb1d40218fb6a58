"""`flexflock calibrate`"""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.terminal import Assignments, Plugins, print_table, say


def command(
    scenario: Annotated[str, typer.Argument(help="The homes to start from, with the period and its temperature.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The fitted scenario. Its report goes to NAME-report beside it.")
    ],
    meters: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Readings of many homes, or one sum. --set meters.KEY=VALUE says how to read them."
        ),
    ] = None,
    homes: Annotated[int | None, typer.Option(metavar="N", min=1, help="How many homes one meter sums.")] = None,
    fit_until: Annotated[
        datetime | None,
        typer.Option(metavar="DATE", formats=["%Y-%m-%d"], help="Keep back the days after it, not every fourth week."),
    ] = None,
    assignments: Assignments = None,
    plugins: Plugins = None,
) -> None:
    """Fit a scenario's homes to measured ones, and judge the fit on days that it did not see.

    Without --meters, estimate how the spot price answers demand, from the scenario's files of price, load and wind.
    """
    from environment.data.readers.meters import MeterSource
    from environment.data.sources import paths_of
    from environment.schema.errors import InputError, blaming
    from environment.schema.settings import checked
    from experiments.calibration import report
    from experiments.calibration.calibrate import calibrate
    from experiments.calibration.slopes import fit_slope
    from experiments.results.folder import REPORT, check_writable, write_csv, writing
    from experiments.scenario.files import replace_whole
    from experiments.scenario.overrides import overridden, parse_assignments
    from experiments.scenario.schema import Scenario

    values = parse_assignments(assignments or [])
    of_meters = {name.removeprefix("meters."): values.pop(name) for name in list(values) if name.startswith("meters.")}
    settings, folder = Scenario.load(scenario, values), out.parent / f"{out.stem}-report"

    def check_out() -> None:
        if out.exists() and not (report.is_as_fitted(out) and out.resolve() != Path(scenario).resolve()):
            raise InputError(f"{out} exists, and would be lost. Move it, or choose another --out.")

    check_out()
    check_writable(folder)
    if meters is None:
        if homes or fit_until or of_meters:
            raise InputError("--homes, --fit-until and meters.KEY are about meters. Give --meters, or leave them out.")
        with blaming(scenario):
            fitted, told = fit_slope(settings)
        out.parent.mkdir(parents=True, exist_ok=True)
        replace_whole(out, lambda draft: draft.write_text(report.fitted_toml(fitted, False), encoding="utf-8"))
        say("\n".join([*told, f"Fitted scenario: {out}"]))
        return
    source = checked(MeterSource, overridden({"file": meters}, of_meters), "--meters")
    try:
        paths_of(source)
    except InputError:
        raise InputError(f"--meters {meters}: no such file, or no table in that folder.") from None
    with blaming(scenario):
        found = calibrate(settings, source, homes, fit_until.date() if fit_until else None)
    with writing(folder) as draft:
        write_csv(found.scores.reset_index(names="load"), draft / "scores.csv")
        write_csv(found.hours.reset_index(names="time"), draft / "hours.csv")
    check_out()
    replace_whole(out, lambda draft: draft.write_text(report.fitted_toml(found.fitted), encoding="utf-8"))
    with writing(folder, REPORT) as draft:
        report.page(found).save(draft)
    say(report.finding(found))
    print_table(report.score_table(found))
    print_table(report.number_table(found))
    for notice in (*report.doubts(found), *found.notices):
        say(f"Note: {notice}")
    say(f"Fitted scenario: {out}\nReport: {folder / 'report.html'}")
