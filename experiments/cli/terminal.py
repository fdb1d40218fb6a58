"""Tables and progress bars in the terminal, and the options that commands share."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from environment.wording import printable

if TYPE_CHECKING:
    import pandas as pd

Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set a dotted key. May be repeated.")
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes. [default: one a core]")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster instead.")]
Measures = Annotated[
    list[str] | None,
    typer.Option("--measure", metavar="NAME", help="What to draw, such as peaks.load_kw. May be repeated."),
]
XAxis = Annotated[str | None, typer.Option("--x", metavar="KEY", help="The varied key on the horizontal axis.")]
Lines = Annotated[
    str | None, typer.Option("--lines", metavar="KEY", help="The varied key whose values get a line each.")
]


def _load_plugins(files: list[Path] | None) -> None:
    for file in files or ():
        from experiments.scenario.plugins import load_plugin

        load_plugin(file)


Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin",
        metavar="FILE",
        callback=_load_plugins,
        help="Run a Python file of your own behaviours, services or devices first. May be repeated.",
    ),
]


def say(text: str, file: TextIO | None = None) -> None:
    """Print a line that may hold a user's text."""
    print(printable(text), file=file)


def print_table(table: "pd.DataFrame") -> None:
    from experiments.report.names import format_cell

    shown = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for name, column in table.items():
        # Headings break at their underscores, to fit a terminal.
        heading = printable(str(name).replace("_", " ") if len(table.columns) > 4 else str(name))
        shown.add_column(heading, justify="right" if column.dtype.kind in "fi" else "left", overflow="fold")
    for row in table.itertuples(index=False):
        shown.add_row(*map(format_cell, row))
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    console.print(shown)
    console.print()


def empty_bar(auto_refresh: bool = True) -> Progress:
    """It shows only on a terminal, and leaves nothing behind."""
    console = Console(stderr=True)
    hidden = not console.is_terminal
    return Progress(console=console, transient=True, disable=hidden, auto_refresh=auto_refresh, refresh_per_second=4)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a function that takes the work done and the work in all."""
    with empty_bar() as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def going_on_after_a_stop() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        say("Stopped. What has finished is kept, and the same command runs the rest.", file=sys.stderr)
        raise typer.Exit(130) from None
