"""The heating programme on HiGHS: the reference for the kernel's answers and its speed."""

import highspy
import numpy as np
from scipy.sparse import csc_array

from agents.planning.problems import HeatingProblem
from agents.planning.simplex import BLOCKS, COLD_PENALTY, HOT_PENALTY, HOURS, MEAN_PENALTY, ROWS
from environment.programme import optimum, quiet_highs
from environment.units import Floats

_COLUMNS = 4 * HOURS + BLOCKS  # compressor, backup, too cold, too hot, and each block's shortfall


def column_costs(problem: HeatingProblem, house: int) -> Floats:
    price, cop = problem.price_eur_per_mwh[house], problem.cop[house]
    compressor, backup = problem.compressor_kw[house], problem.backup_kw[house]
    mean = price * (compressor / cop + backup) / np.maximum(compressor + backup, 1e-300)
    degree = max(1.0, np.abs(price).max()) / problem.response_k_per_kw[house, 0]
    penalties = degree * np.repeat([COLD_PENALTY, HOT_PENALTY, MEAN_PENALTY], [HOURS, HOURS, BLOCKS])
    return np.concatenate([np.where(price < 0, mean, price / cop), np.where(price < 0, mean, price), penalties])


class HighsHouse:
    """One house on HiGHS. Its basis is kept from hour to hour, so that each solve starts from the last."""

    def __init__(self, highs: highspy.Highs | None = None) -> None:
        """Houses may share a solver, if each is loaded, run and read before the next."""
        self.highs = highs or quiet_highs(presolve="off")
        self._basis = None
        # Once and not at each run, which is timed.
        highspy.Highs.resetGlobalScheduler(True)

    def load(self, problem: HeatingProblem, house: int) -> None:
        lag = np.subtract.outer(np.arange(HOURS), np.arange(HOURS))
        heat = np.where(lag >= 0, problem.response_k_per_kw[house, lag], 0.0)
        sums = (problem.block == np.arange(BLOCKS)[:, None]).astype(np.float64)
        heat = np.vstack([heat, sums @ heat])
        slack = np.eye(ROWS)
        matrix = csc_array(np.hstack([heat, heat, slack[:, :HOURS], -slack[:, :HOURS], slack[:, HOURS:]]))
        free = problem.free_c[house]
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_ = _COLUMNS, ROWS
        lp.col_cost_ = column_costs(problem, house)
        lp.col_lower_ = np.zeros(_COLUMNS)
        backup = np.full(HOURS, problem.backup_kw[house])
        lp.col_upper_ = np.concatenate([problem.compressor_kw[house], backup, np.full(2 * HOURS + BLOCKS, np.inf)])
        lp.row_lower_ = np.concatenate([problem.floor_c[house] - free, problem.block_sum_c[house] - sums @ free])
        lp.row_upper_ = np.concatenate([problem.ceiling_c[house] - free, np.full(BLOCKS, np.inf)])
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
        self.highs.passModel(lp)
        if self._basis is not None:
            self.highs.setBasis(self._basis)

    def reprice_first_hour(self, price_eur_per_mwh: float, cop: float) -> None:
        self.highs.changeColsCost(2, np.array([0, HOURS]), np.array([price_eur_per_mwh / cop, price_eur_per_mwh]))

    def run(self) -> None:
        self.highs.run()

    def heat_kw(self, keep_basis: bool = True) -> Floats:
        columns = optimum(self.highs)
        if keep_basis:
            self._basis = self.highs.getBasis()
        return np.asarray(columns[:HOURS] + columns[HOURS : 2 * HOURS])
