"""A two-stage programme solved in parts, which is faster than whole once it has many scenarios.

This is the L-shaped method with a cut for each part, and a trust region that keeps its first steps short.
"""

import highspy
import numpy as np
from scipy.sparse import csr_array

from environment.programme import NoOptimumError, Programme, optimum, own_threads, quiet_highs
from environment.units import Floats

_DEVEX = 1
_WARM: dict[str, str | int] = {"presolve": "off", "simplex_dual_edge_weight_strategy": _DEVEX}
_FIRST_RADIUS, _LEAST_RADIUS = 0.05, 0.01
_RELATIVE_GAP = 1e-8
_SLACK = 1e-7
_MOST_ROUNDS = 200


class Part(Programme):
    """Some of the scenarios. Its first variables are those of the first stage, which all parts share."""

    def solver(self) -> highspy.Highs:
        """One that keeps its basis from one run to the next."""
        highs = quiet_highs(**_WARM)
        highs.passModel(self._as_highs())
        return highs


def solve_in_parts(
    parts: list[Part], weights: Floats, start: Floats, lower: Floats, upper: Floats
) -> tuple[list[Floats], float] | None:
    """Each part's values where the weighted sum of their objectives is greatest, and that sum. None if it stalls.

    The shared variables should be of size 1 or so, and every part must be feasible wherever they lie in their bounds.
    """
    solvers, model = [part.solver() for part in parts], _CutModel(weights, len(start))
    trial = centre = np.clip(start, lower, upper)
    best, promised, radius = -np.inf, np.inf, _FIRST_RADIUS
    with own_threads():
        for _ in range(_MOST_ROUNDS):
            objectives, slopes = _evaluate(solvers, trial)
            found = float(weights @ objectives)
            if found > best:
                if found - best > (promised - best) / 2 and np.abs(trial - centre).max() > 0.99 * radius:
                    radius *= 2
                best, centre = found, trial
                model.forget_slack_cuts()
            else:
                radius = max(0.6 * radius, _LEAST_RADIUS)
            model.add_cuts(trial, objectives, slopes)
            trial, promised = model.top(np.maximum(lower, centre - radius), np.minimum(upper, centre + radius))
            if promised - best <= _RELATIVE_GAP * max(abs(best), 1.0):
                _evaluate(solvers, centre)
                return [optimum(solver) for solver in solvers], best
    return None


def _evaluate(solvers: list[highspy.Highs], shared: Floats) -> tuple[Floats, Floats]:
    """Each part's optimum with the shared variables fixed, and its slopes in them."""
    count, columns = len(shared), np.arange(len(shared), dtype=np.int32)
    objectives, slopes = np.empty(len(solvers)), np.empty((len(solvers), count))
    for number, solver in enumerate(solvers):
        solver.changeColsBounds(count, columns, shared, shared)
        solver.run()
        if (status := solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise NoOptimumError(f"HiGHS ended with {status}.")
        objectives[number], slopes[number] = solver.getObjectiveValue(), solver.getSolution().col_dual[:count]
    return objectives, slopes


class _CutModel:
    """Each part's objective is concave in the shared variables, so it lies under all its tangents."""

    def __init__(self, weights: Floats, shared: int) -> None:
        self._parts, self._shared = len(weights), shared
        self._limits = np.zeros(0)
        self._highs, count = quiet_highs(**_WARM), shared + len(weights)
        self._highs.addVars(count, np.full(count, -np.inf), np.full(count, np.inf))
        self._highs.changeColsCost(self._parts, np.arange(shared, count, dtype=np.int32), -weights)

    def add_cuts(self, point: Floats, objectives: Floats, slopes: Floats) -> None:
        rows, limits = csr_array(np.hstack([-slopes, np.eye(self._parts)])), objectives - slopes @ point
        no_floor = np.full(self._parts, -np.inf)
        self._highs.addRows(self._parts, no_floor, limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        self._limits = np.append(self._limits, limits)

    def forget_slack_cuts(self) -> None:
        """Drop the cuts that do not bind, but for those of the last two rounds."""
        slack = self._limits - np.array(self._highs.getSolution().row_value)
        idle = np.flatnonzero(slack[: -2 * self._parts] > _SLACK).astype(np.int32)
        self._highs.deleteRows(len(idle), idle)
        self._limits = np.delete(self._limits, idle)

    def top(self, lower: Floats, upper: Floats) -> tuple[Floats, float]:
        """Where the tangents allow the most within these bounds, and how much."""
        self._highs.changeColsBounds(self._shared, np.arange(self._shared, dtype=np.int32), lower, upper)
        self._highs.run()
        return optimum(self._highs)[: self._shared], -float(self._highs.getObjectiveValue())
