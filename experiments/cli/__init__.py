"""The `flexflock` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import sys

import typer

from experiments.cli import benchmark, experiment, init, listing, run

app = typer.Typer(
    help="Simulate demand flexibility in Nordic electricity markets.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("run")(run.run)
app.command("experiment")(experiment.experiment)
app.command("list")(listing.list_all)
app.command("init")(init.init)
app.command("benchmark")(benchmark.benchmark)


def main() -> None:
    try:
        app(prog_name="flexflock")
    except ValueError as error:
        from environment.errors import InputError

        if not isinstance(error, InputError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
