"""Solving a planning programme."""

import numpy as np

from agents.planning import simplex, store
from agents.planning.compiled import run_rows
from agents.planning.problems import PlanningProblem, Plans


def solve(problem: PlanningProblem, threads: int | None = None) -> Plans:
    """By a kernel. Should rounding errors make it give up on a device, HiGHS plans for that one."""
    shape = (3 if problem.shift.any() else 1, len(problem.shift))
    plans = Plans(np.empty((*shape, len(problem.step_kind))), np.zeros(shape))
    arrays = [array for array in vars(problem).values() if isinstance(array, np.ndarray)]
    arrays = [array if array.flags.carray else array.copy() for array in arrays]  # one layout, one compiled version
    if len(problem.step_kind) == simplex.STEPS:
        run_rows(simplex.plan, shape[1], threads, *arrays, problem.starts_from_levels, plans.choices, plans.extra_cost)
    else:
        run_rows(store.plan, shape[1], threads, *arrays[2:6], arrays[-1], plans.choices, plans.extra_cost)
    for device in sorted(set(np.isnan(plans.choices[:, :, 0]).nonzero()[1].tolist())):
        from agents.planning.highs import HighsPlanner  # slow to import, and hardly ever needed

        if not all(np.isfinite(array).all() for array in arrays):
            raise ArithmeticError("A device's plan has no solution. Is one of its numbers NaN or absurd?")
        HighsPlanner().plan(problem, device, plans)
    return plans
