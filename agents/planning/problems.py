"""The linear programmes that houses and batteries solve, each for many devices at once.

A solution has the shape (variants, devices, hours). The first variant is the plan. If any device offers
to shift, two more follow: its plan were the first hour dearer by its shift limit, and cheaper by it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agents.planning import simplex
from agents.planning.compiled import run_rows
from environment.units import Floats, Ints


@dataclass(frozen=True)
class HeatingProblem:
    """Least cost of heat within the comfort band, with each block's mean at or above the set-point.

    Arrays are houses by hours unless noted. A limit that cannot be kept is broken as little as possible.
    """

    response_k_per_kw: Floats
    """The rise of the air temperature 0, 1, 2... hours after one hour of heating."""
    free_c: Floats
    """The air temperature at the end of each hour if nothing heats."""
    floor_c: Floats
    """By house."""
    ceiling_c: Floats
    block: Ints
    """By hour: which of the three averaging blocks it is in."""
    block_sum_c: Floats
    """Houses by blocks: the least sum of the block's temperatures."""
    price_eur_per_mwh: Floats
    cop: Floats
    compressor_kw: Floats
    """The most heat at that COP."""
    backup_kw: Floats
    """By house: the most resistive heat on top."""
    shift_limit_eur_per_mwh: Floats
    """By house."""

    def solve(self, threads: int | None = None) -> Floats:
        """Heat in kW."""
        return _solve(simplex.plan_heat, self, threads)


@dataclass(frozen=True)
class StorageProblem:
    """Least cost of the changes in a store's content, less the value of what is added by the end."""

    knots_kwh: Floats
    """Stores by hours by 4: the changes of content between which the cost is straight."""
    slopes_eur_per_mwh: Floats
    """Stores by hours by 3, rising."""
    room_kwh: Floats
    """Stores by 2: the least and the most content, counted from the present one."""
    end_value_eur_per_mwh: Floats
    shift_limit_eur_per_mwh: Floats

    def solve(self, threads: int | None = None) -> Floats:
        """Change of content in kWh."""
        return _solve(simplex.plan_storage, self, threads)


def _solve(kernel: Callable[..., None], problem: HeatingProblem | StorageProblem, threads: int | None) -> Floats:
    devices = len(problem.shift_limit_eur_per_mwh)
    plans = np.empty((3 if problem.shift_limit_eur_per_mwh.any() else 1, devices, simplex.HOURS))
    # One memory layout means one compiled version.
    arrays = [np.require(array, requirements=["C", "W"]) for array in vars(problem).values()]
    run_rows(kernel, devices, threads, *arrays, plans)
    if np.isnan(plans[:, :, 0]).any():
        raise ArithmeticError(f"A {type(problem).__name__} has no solution. Is one of its numbers NaN or absurd?")
    return plans
