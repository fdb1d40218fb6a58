"""The quadratic programme of least cable losses, on HiGHS."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csc_array

from environment.units import Floats

_CURVATURE = 1e3  # HiGHS's active-set method cycles when the largest curvature is near 1
_TIE_BREAK = 1e-6 * _CURVATURE
_EXCESS_OVER_LOSSES = 20.0


@dataclass(frozen=True)
class Shiftable:
    """Load that can be moved: its limits in each hour, and limits on linear sums of the hours."""

    least_mw: Floats
    most_mw: Floats
    sums: Floats
    """Limits by hours."""
    least_sums: Floats
    most_sums: Floats


def least_loss_mw(price_eur_per_mwh: Floats, flow_mw: Floats, room_mw: Floats, parts: list[Shiftable]) -> Floats | None:
    """Parts by hours: the loads that make the sum of price x (flow + loads)^2 least. None if HiGHS finds none.

    The loads stay within `room_mw` wherever they can. At a negative price the cost is concave, and its tangent
    stands in for it. That keeps the programme convex and never understates a cost, so no plan is expected to lose.
    """
    hours, count = len(flow_mw), len(parts) * len(flow_mw)
    unit_mw = max(sum(float(np.abs([part.least_mw, part.most_mw]).max()) for part in parts), 1e-6)
    weight = price_eur_per_mwh * _CURVATURE / max(float(np.abs(price_eur_per_mwh).max()), 1e-6)
    sums, eye = block_diag(*(part.sums for part in parts)), np.eye(hours)
    size, total = np.abs(sums).max(axis=1) * unit_mw, np.tile(eye, len(parts))
    # The columns are each part's load, and then the excess of their total over the room, all in `unit_mw`.
    matrix = csc_array(np.block([[sums * unit_mw / size[:, None], np.zeros((len(sums), hours))], [total, -eye]]))
    slope, endless = total.T @ (weight * flow_mw / unit_mw), np.full(hours, np.inf)
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = np.concatenate([slope, np.full(hours, _EXCESS_OVER_LOSSES * max(np.abs(slope).max(), _CURVATURE))])
    lp.col_lower_ = np.concatenate([*(part.least_mw / unit_mw for part in parts), np.zeros(hours)])
    lp.col_upper_ = np.concatenate([*(part.most_mw / unit_mw for part in parts), endless])
    lp.row_lower_ = np.concatenate([np.concatenate([part.least_sums for part in parts]) / size, -endless])
    lp.row_upper_ = np.concatenate([np.concatenate([part.most_sums for part in parts]) / size, room_mw / unit_mw])
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    hessian = block_diag(total.T * np.maximum(weight, 0.0) @ total + _TIE_BREAK * np.eye(count), _CURVATURE * eye)
    columns = _solve(lp, hessian)
    return None if columns is None else columns[:count].reshape(len(parts), hours) * unit_mw


def _solve(lp: highspy.HighsLp, hessian: Floats) -> Floats | None:
    model, lower = highspy.HighsModel(), csc_array(np.tril(hessian))
    model.lp_ = lp
    model.hessian_.dim_ = len(hessian)
    model.hessian_.start_, model.hessian_.index_, model.hessian_.value_ = lower.indptr, lower.indices, lower.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)  # as in SparseLp: one process can have only one number of threads
    highs.setOptionValue("qp_iteration_limit", 100 * len(hessian))
    highs.passModel(model)
    highs.run()
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(highs.getSolution().col_value) if solved else None
