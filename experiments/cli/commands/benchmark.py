"""`flexflock benchmark`"""

from typing import Annotated

import typer

from experiments.cli.terminal import print_table


def command(
    quick: Annotated[bool, typer.Option("--quick", help="Smaller cases, with rougher figures.")] = False,
) -> None:
    """Measure speed on this machine, each line beside its baseline."""
    from experiments.benchmarks.suite import measure_all

    print_table(measure_all(quick))
