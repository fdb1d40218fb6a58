"""`flexflock dashboard`"""

import os
import socket
import warnings
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

from experiments.cli.terminal import Plugins
from experiments.dashboard import FIRST_SCENARIO, SCENARIO_VARIABLE

_LOOPBACK = "127.0.0.1"


def command(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or the name of a bundled scenario.")] = FIRST_SCENARIO,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port on this machine.")] = 8765,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not open a browser.")] = False,
    plugins: Plugins = None,
) -> None:
    """Watch the model run in a browser, and change its scenario."""
    from environment.schema.errors import InputError
    from experiments.simulation import Simulation

    if find_spec("solara") is None:
        raise InputError('The dashboard needs Solara. In the project folder: pip install ".[dashboard]"')
    Simulation(scenario).step()  # bad input is refused here, and the kernels are compiled before the first click
    try:
        socket.create_server((_LOOPBACK, port)).close()
    except OSError as error:
        raise InputError(f"Port {port} cannot be used ({error.strerror}). Choose another with --port.") from None
    os.environ[SCENARIO_VARIABLE] = scenario
    os.environ["SOLARA_TELEMETRY_MIXPANEL_ENABLE"] = "False"
    os.environ["SOLARA_THEME_SHOW_BANNER"] = "False"
    warnings.filterwarnings("ignore", category=UserWarning, module="solara")  # advice for those who embed it
    options = [
        "--host",
        _LOOPBACK,
        "--port",
        str(port),
        "--production",
        "--no-check-version",
        "--no-open" if no_browser else "--open",
    ]
    import_module("solara.__main__").cli(["run", "experiments.dashboard.app", *options])
