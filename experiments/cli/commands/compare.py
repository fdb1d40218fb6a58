"""`flexflock compare`"""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.terminal import print_table

Folder = Annotated[Path, typer.Argument(help="A result folder.")]


def command(first: Folder, second: Folder) -> None:
    """Show how two results differ: in their scenarios, and in their figures."""
    import pandas as pd

    from experiments.report.names import Currency
    from experiments.results.results import Results
    from experiments.scenario.overrides import flattened

    this, other = Results.load(first), Results.load(second)
    one, two = (flattened(tomllib.loads(results.scenario_toml)) for results in (this, other))
    keys = [
        (name, str(one.get(name, "")), str(two.get(name, ""))) for name in one | two if one.get(name) != two.get(name)
    ]
    if keys:
        print_table(pd.DataFrame(keys, columns=["Key", "First", "Second"]))
    else:
        print("The scenarios are the same.")
    figures = this.compare(other).dropna(how="all")
    figures = figures[figures["difference"] != 0].reset_index()
    if (currency := Currency.of(this.summary)) == Currency.of(other.summary):
        figures = currency.rows(figures)
    if len(figures):
        print_table(figures.set_axis(["Figure", "First", "Second", "Difference"], axis=1))
    else:
        print("The figures are the same.")
