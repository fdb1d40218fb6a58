"""`flexflock benchmark`"""

from typing import Annotated

import typer

from experiments.cli.terminal import print_table, progress_bar


def command(
    quick: Annotated[bool, typer.Option("--quick", help="Smaller cases, with rougher figures.")] = False,
) -> None:
    """Measure speed on this machine, each line beside its baseline."""
    import pandas as pd

    from experiments.benchmarks import measure_all

    with progress_bar("Measuring"):
        lines = [
            (line.work, line.ours, line.theirs, line.unit, line.baseline, line.ratio) for line in measure_all(quick)
        ]
    print_table(pd.DataFrame(lines, columns=["Work", "Ours", "Theirs", "Unit", "Baseline", "Ratio"]))
