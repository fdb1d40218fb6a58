"""The quadratic programme of least cable losses, on HiGHS."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from environment.programme import NoOptimumError, Programme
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
    hours, eye = len(flow_mw), np.eye(len(flow_mw))
    # Loads count in this unit, which keeps the solver's tolerances meaningful at any size.
    unit_mw = max(sum(float(np.abs([part.least_mw, part.most_mw]).max()) for part in parts), 1e-6)
    weight = price_eur_per_mwh * _CURVATURE / max(float(np.abs(price_eur_per_mwh).max()), 1e-6)
    slope = weight * flow_mw / unit_mw

    programme = Programme()
    loads = [programme.variables((hours,), part.least_mw / unit_mw, part.most_mw / unit_mw, -slope) for part in parts]
    excess = programme.variables((hours,), 0.0, np.inf, -_EXCESS_OVER_LOSSES * max(np.abs(slope).max(), _CURVATURE))
    for part, load in zip(parts, loads, strict=True):
        size = np.abs(part.sums).max(axis=1) * unit_mw
        sums = part.sums * unit_mw / size[:, None]
        programme.constrain_sums(sums, load, part.least_sums / size, part.most_sums / size)
    programme.constrain([*((1.0, load) for load in loads), (-1.0, excess)], -np.inf, room_mw / unit_mw)

    total = np.tile(eye, len(parts))
    of_loads = total.T * np.maximum(weight, 0.0) @ total + _TIE_BREAK * np.eye(total.shape[1])
    try:
        values, _ = programme.solve(curvature=block_diag(of_loads, _CURVATURE * eye))
    except NoOptimumError:
        return None
    return np.asarray(values[np.array(loads)] * unit_mw)
