"""`flexflock init`"""

from pathlib import Path
from typing import Annotated

import typer


def command(file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("scenario.toml")) -> None:
    """Write a scenario to start from, with every key explained."""
    from environment.schema.errors import InputError
    from experiments.scenario.reference import starter_scenario

    text = starter_scenario()
    try:
        with file.open("x", encoding="utf-8") as new:
            new.write(text)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. Name another file: flexflock init FILE.") from None
    print(f"Wrote {file}. Run it with: flexflock run {file}")
