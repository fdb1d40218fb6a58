"""A sparse linear programme for HiGHS, written in whole arrays of variables and constraints."""

import highspy
import numpy as np
from scipy.sparse import csc_array

from environment.units import Floats, Ints

Numbers = Floats | float
ABSENT = -1
"""In an array of variables: this term is left out of this row."""


class SparseLp:
    """Maximises. A variable is known by its index."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._column_count = self._row_count = 0

    def variables(self, shape: tuple[int, ...], lower: Numbers, upper: Numbers, gain: Numbers = 0.0) -> Ints:
        self._columns.append(_stacked(shape, lower, upper, gain))
        first, self._column_count = self._column_count, self._column_count + self._columns[-1].shape[1]
        return np.arange(first, self._column_count).reshape(shape)

    def constrain(self, terms: list[tuple[Numbers, Ints]], lower: Numbers, upper: Numbers) -> None:
        """Bound the sum of factors times variables: a row for each element of the first term's variables."""
        shape = terms[0][1].shape
        self._rows.append(_stacked(shape, lower, upper))
        rows = self._row_count + np.arange(self._rows[-1].shape[1])
        self._row_count += len(rows)
        for factor, variables in terms:
            factors, columns = _stacked(shape, factor, variables)
            self._entries.append((rows, columns.astype(np.int64), factors))

    def solve(self, interior_point: bool = False) -> tuple[Floats, float]:
        """The variables' values, and the objective's."""
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        if interior_point:
            highs.setOptionValue("solver", "ipm")
        else:
            highs.setOptionValue("presolve", "off")
        highs.passModel(self._as_highs())
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise ArithmeticError(f"HiGHS ended with {highs.getModelStatus()}.")
        return np.array(highs.getSolution().col_value), float(highs.getObjectiveValue())

    def _as_highs(self) -> highspy.HighsLp:
        rows, columns, factors = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        kept = (columns != ABSENT) & (factors != 0)
        matrix = csc_array((factors[kept], (rows[kept], columns[kept])), (self._row_count, self._column_count))
        lp = highspy.HighsLp()
        lp.sense_ = highspy.ObjSense.kMaximize
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_lower_, lp.col_upper_, lp.col_cost_ = np.hstack(self._columns)
        lp.row_lower_, lp.row_upper_ = np.hstack(self._rows)
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
        return lp


def _stacked(shape: tuple[int, ...], *parts: Numbers | Ints) -> Floats:
    """Each part spread over the shape and flattened, one to a row."""
    stack = np.empty((len(parts), *shape))
    for index, part in enumerate(parts):
        stack[index] = part
    return stack.reshape(len(parts), -1)
