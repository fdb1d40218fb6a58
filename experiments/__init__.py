"""What a user runs: scenarios, simulations and their results."""

from functools import partial
from typing import TYPE_CHECKING

from environment.moved import on_first_use

if TYPE_CHECKING:
    from experiments.results.results import Results
    from experiments.runner import run
    from experiments.scenario.schema import Scenario
    from experiments.simulation import Simulation
    from experiments.sweeps.design import Between
    from experiments.sweeps.results import SweepResults
    from experiments.sweeps.sweep import sweep

__all__ = ["Between", "Results", "Scenario", "Simulation", "SweepResults", "run", "sweep"]

_HOMES = {
    "Results": "results.results",
    "Scenario": "scenario.schema",
    "Simulation": "simulation",
    "run": "runner",
    "Between": "sweeps.design",
    "SweepResults": "sweeps.results",
    "sweep": "sweeps.sweep",
}
__getattr__ = partial(on_first_use, __name__, _HOMES)
