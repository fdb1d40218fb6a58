"""What a user runs: scenarios, simulations and their results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.results import Results
    from experiments.runner import run
    from experiments.scenario import Scenario
    from experiments.simulation import Simulation
    from experiments.sweeps.design import Between
    from experiments.sweeps.results import SweepResults
    from experiments.sweeps.sweep import sweep

__all__ = ["Between", "Results", "Scenario", "Simulation", "SweepResults", "run", "sweep"]

_MODULES = {
    "Results": "results",
    "Scenario": "scenario",
    "Simulation": "simulation",
    "run": "runner",
    "Between": "sweeps.design",
    "SweepResults": "sweeps.results",
    "sweep": "sweeps.sweep",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `flexflock --help` need not load Mesa and Numba."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
