"""The planning kernel: a dual simplex for one small linear programme a device.

Every programme has 24 decisions, one an hour, and 27 rows that are linear in them. Decisions and rows
alike have a convex cost in three straight pieces between four knots. That one form holds a heat pump's
backup, a battery's import and export prices, and comfort limits that bend when they cannot be kept, with no
extra columns. As every variable is boxed, any basis can be made dual feasible by moving the nonbasic ones
to the right knot, so there is no first phase and a changed price is re-solved in a few pivots.
"""

from typing import Any

import numpy as np

from agents.planning.compiled import compiled
from environment.units import Floats, Ints

HOURS = 24
BLOCKS = 3
ROWS = HOURS + BLOCKS
VARIABLES = HOURS + ROWS

# Penalties for a degree-hour, in units of the dearest cost of one degree in one hour. They are steep enough
# that comfort is never sold for money, and the band ranks above the mean.
COLD_PENALTY = 1e5
HOT_PENALTY = 1e4
MEAN_PENALTY = 1e3
FAR_K = 300.0

_TOLERANCE = 1e-9
_CAUTIOUS_AFTER = 200
_GIVE_UP_AFTER = 5000

# A record gives the compiler every size and offset, and is passed around without reference counting.
WORK = np.dtype(
    [
        ("tableau", np.float64, (ROWS, HOURS)),  # change of each basic variable with each nonbasic one
        ("marginal", np.float64, (HOURS,)),  # what a rise of each nonbasic variable costs through the basic ones
        ("rise", np.float64, (HOURS,)),  # each nonbasic variable's own slope above its knot, and below
        ("fall", np.float64, (HOURS,)),
        ("line", np.float64, (HOURS,)),
        ("ratio", np.float64, (HOURS,)),
        ("value", np.float64, (ROWS,)),  # of each basic variable, with the ends of its piece
        ("low", np.float64, (ROWS,)),
        ("high", np.float64, (ROWS,)),
        ("knots", np.float64, (VARIABLES, 4)),
        ("slopes", np.float64, (VARIABLES, 5)),  # slopes[k] ends at knots[k]; the outer two are infinite
        ("place", np.uint8, (VARIABLES,)),  # a nonbasic variable's knot, or the first knot of a basic one's piece
        ("basic", np.uint8, (ROWS,)),
        ("nonbasic", np.uint8, (HOURS,)),
    ],
    align=True,
)


@compiled
def _set_cost(w: Any, variable: int, knots: Any, slopes: Any) -> None:
    for k in range(4):
        w.knots[variable, k] = knots[k]
    w.slopes[variable, 0] = -np.inf
    for k in range(3):
        w.slopes[variable, k + 1] = slopes[k]
    w.slopes[variable, 4] = np.inf


@compiled
def _rest_at(w: Any, column: int, knot: int) -> None:
    variable = w.nonbasic[column]
    w.place[variable] = knot
    w.fall[column] = w.slopes[variable, knot]
    w.rise[column] = w.slopes[variable, knot + 1]


@compiled
def _use_piece(w: Any, row: int, piece: Any) -> None:
    variable = w.basic[row]
    w.place[variable] = piece
    w.low[row] = w.knots[variable, piece]
    w.high[row] = w.knots[variable, piece + 1]


@compiled
def _move(w: Any, column: int, knot: Any) -> None:
    """Move a nonbasic variable to another knot."""
    variable = w.nonbasic[column]
    change = w.knots[variable, knot] - w.knots[variable, w.place[variable]]
    if change != 0.0:
        for row in range(ROWS):
            w.value[row] += w.tableau[row, column] * change
    _rest_at(w, column, knot)


@compiled
def _restore_duals(w: Any) -> None:
    for column in range(HOURS):
        while w.rise[column] + w.marginal[column] < -_TOLERANCE:
            _move(w, column, w.place[w.nonbasic[column]] + 1)
        while w.fall[column] + w.marginal[column] > _TOLERANCE:
            _move(w, column, w.place[w.nonbasic[column]] - 1)


@compiled
def _start(w: Any, zero_knot: Any) -> None:
    """Make the rows basic. `value` must hold them with each decision at its `zero_knot`."""
    for column in range(HOURS):
        w.nonbasic[column] = column
        w.marginal[column] = 0.0
        _rest_at(w, column, zero_knot[column])
    for row in range(ROWS):
        w.basic[row] = HOURS + row
        _use_piece(w, row, 1)
        slope = w.slopes[HOURS + row, 2]
        if slope != 0.0:
            for column in range(HOURS):
                w.marginal[column] += slope * w.tableau[row, column]
    _restore_duals(w)


@compiled
def _pivot(w: Any, row: int, column: int, sign: float, distance: float) -> None:
    """Bring the row's variable to its piece's end and make it nonbasic, in exchange for the column's."""
    entering, leaving = w.nonbasic[column], w.basic[row]
    inverse = 1.0 / w.tableau[row, column]
    change = sign * distance * inverse
    for j in range(HOURS):
        w.line[j] = -w.tableau[row, j] * inverse
    w.line[column] = inverse - 1.0  # so that the loop below leaves factor * inverse in this column
    for i in range(ROWS):
        factor = w.tableau[i, column]
        w.value[i] += factor * change
        for j in range(HOURS):
            w.tableau[i, j] += factor * w.line[j]
    for j in range(HOURS):
        w.tableau[row, j] = w.line[j]
    w.tableau[row, column] = inverse
    knot = np.int64(w.place[entering])
    w.value[row] = w.knots[entering, knot] + change
    w.basic[row], w.nonbasic[column] = entering, leaving
    _use_piece(w, row, knot if change > 0 else knot - 1)
    _rest_at(w, column, w.place[leaving] + (0 if sign > 0 else 1))


@compiled
def _ratio(w: Any, column: int, effect: float) -> Any:
    """The price on a row at which it pays to move this column in the row's favour."""
    slope = w.rise[column] if effect > 0 else w.fall[column]
    return (slope + w.marginal[column]) / effect if abs(effect) > _TOLERANCE else np.inf


@compiled
def _mend(w: Any, row: int) -> bool:
    """Raise the price on one row until it lies in its piece. False if no price does it."""
    variable = w.basic[row]
    upward = w.value[row] < w.low[row]
    sign = 1.0 if upward else -1.0
    own_slope = w.slopes[variable, w.place[variable] + 1]
    for j in range(HOURS):
        w.ratio[j] = _ratio(w, j, sign * w.tableau[row, j])
    while True:
        column, price = 0, w.ratio[0]
        for j in range(1, HOURS):
            if w.ratio[j] < price:
                column, price = j, w.ratio[j]
        piece = np.int64(w.place[variable]) + (-1 if upward else 1)
        own_price = sign * (own_slope - w.slopes[variable, piece + 1])
        distance = w.low[row] - w.value[row] if upward else w.value[row] - w.high[row]
        if own_price <= price:
            if own_price == np.inf:
                return False
            # Paying the next piece's slope is cheaper than moving anything else.
            _use_piece(w, row, piece)
            if w.low[row] - _TOLERANCE <= w.value[row] <= w.high[row] + _TOLERANCE:
                price, column = own_price, -1
                break
            continue
        effect = sign * w.tableau[row, column]
        other = w.nonbasic[column]
        knot = np.int64(w.place[other]) + (1 if effect > 0 else -1)
        if effect * (w.knots[other, knot] - w.knots[other, w.place[other]]) >= distance - _TOLERANCE / 2:
            break
        _move(w, column, knot)
        w.ratio[column] = _ratio(w, column, effect)
    step = sign * max(price, 0.0)
    for j in range(HOURS):
        w.marginal[j] -= step * w.tableau[row, j]
    if column >= 0:
        _pivot(w, row, column, sign, distance)
        w.marginal[column] = step - own_slope
    return True


@compiled
def _solve(w: Any) -> bool:
    for iteration in range(_GIVE_UP_AFTER):
        row, worst = -1, _TOLERANCE
        for i in range(ROWS):
            excess = max(w.low[i] - w.value[i], w.value[i] - w.high[i])
            if iteration > _CAUTIOUS_AFTER and excess > _TOLERANCE:
                excess = 1.0 + VARIABLES - w.basic[i]  # Bland's rule, against cycling
            if excess > worst:
                row, worst = i, excess
        if row < 0:
            return True
        if not _mend(w, row):
            return False
    return False


@compiled
def _solve_into(w: Any, plans: Floats, variant: int, device: int) -> None:
    """Write the best decisions, or NaN if there are none."""
    solved = _solve(w)
    for column in range(HOURS):
        variable = w.nonbasic[column]
        if variable < HOURS:
            plans[variant, device, variable] = w.knots[variable, w.place[variable]]
    for row in range(ROWS):
        if w.basic[row] < HOURS:
            plans[variant, device, w.basic[row]] = min(max(w.value[row], w.low[row]), w.high[row])
    if not solved:
        plans[variant, device, 0] = np.nan


@compiled
def _solve_variants(work: Any, shifts: Any, plans: Floats, device: int) -> None:
    """Solve, and solve again with the first hour's slopes raised and then lowered by `shifts`."""
    _solve_into(work[0], plans, 0, device)
    now = plans[0, device, 0]
    for variant in range(1, len(plans)):
        sign = 1.0 if variant == 1 else -1.0
        if shifts[0] == 0.0 or now == work[0].knots[0, 0 if variant == 1 else 3]:
            for hour in range(HOURS):
                plans[variant, device, hour] = plans[0, device, hour]
            continue
        work[1] = work[0]
        w = work[1]
        for k in range(3):
            w.slopes[0, k + 1] += sign * shifts[k]
        for column in range(HOURS):
            if w.nonbasic[column] == 0:
                _rest_at(w, column, w.place[0])
        for row in range(ROWS):
            if w.basic[row] == 0:
                for column in range(HOURS):
                    w.marginal[column] += sign * shifts[w.place[0]] * w.tableau[row, column]
        _restore_duals(w)
        _solve_into(w, plans, variant, device)


@compiled
def plan_heat(
    first: int,
    stop: int,
    response: Floats,
    free: Floats,
    floor: Floats,
    ceiling: Floats,
    block: Ints,
    block_sum: Floats,
    price: Floats,
    cop: Floats,
    compressor: Floats,
    backup: Floats,
    shift_limit: Floats,
    plans: Floats,
) -> None:
    """Solve houses `first` to `stop`; `HeatingProblem` names the arguments."""
    work = np.empty(2, WORK)
    w = work[0]
    zero_knot = np.zeros(HOURS, np.int64)
    for house in range(first, stop):
        scale = 1.0
        for hour in range(HOURS):
            scale = max(scale, abs(price[house, hour]))
        degree = 1.0 / response[house, 0]
        for row in range(HOURS, ROWS):
            w.value[row] = 0.0
            for column in range(HOURS):
                w.tableau[row, column] = 0.0
        for hour in range(HOURS):
            efficient, most = compressor[house, hour], compressor[house, hour] + backup[house]
            dear = price[house, hour] / scale
            cheap = dear / cop[house, hour]
            if cheap > dear and most > 0:  # a negative price: the backup cannot run before the compressor
                cheap = dear = (cheap * efficient + dear * backup[house]) / most
            _set_cost(w, hour, (0.0, efficient, most, most), (cheap, max(cheap, dear), max(cheap, dear)))
            limits = (floor[house] - FAR_K, floor[house], ceiling[house, hour], ceiling[house, hour] + FAR_K)
            _set_cost(w, HOURS + hour, limits, (-COLD_PENALTY * degree, 0.0, HOT_PENALTY * degree))
            total = HOURS + block[hour]
            w.value[hour] = free[house, hour]
            w.value[total] += free[house, hour]
            for column in range(HOURS):
                effect = response[house, hour - column] if column <= hour else 0.0
                w.tableau[hour, column] = effect
                w.tableau[total, column] += effect
        for b in range(BLOCKS):
            need, far = block_sum[house, b], HOURS * FAR_K
            _set_cost(w, 2 * HOURS + b, (need - far, need, need + far, need + far), (-MEAN_PENALTY * degree, 0.0, 0.0))
        _start(w, zero_knot)
        shift = shift_limit[house] / scale
        shift_cheap = shift / cop[house, 0]
        # A lower price must not make the backup look better than the compressor.
        shift = min(shift, shift_cheap + w.slopes[0, 2] - w.slopes[0, 1])
        _solve_variants(work, (shift_cheap, shift, shift), plans, house)


@compiled
def plan_storage(
    first: int,
    stop: int,
    knots: Floats,
    slopes: Floats,
    room: Floats,
    end_value: Floats,
    shift_limit: Floats,
    plans: Floats,
) -> None:
    """Solve stores `first` to `stop`; `StorageProblem` names the arguments."""
    work = np.empty(2, WORK)
    w = work[0]
    first_knot = np.zeros(HOURS, np.int64)
    for store in range(first, stop):
        low, high, level = room[store, 0], room[store, 1], 0.0
        for row in range(ROWS):
            for column in range(HOURS):
                w.tableau[row, column] = 1.0 if column <= row < HOURS else 0.0
            if row < HOURS:
                k, s = knots[store, row], slopes[store, row]
                _set_cost(w, row, (k[0], k[1], k[2], k[3]), (s[0], s[1], s[2]))
                level += k[0]
            w.value[row] = level if row < HOURS else low
            slope = -end_value[store] if row == HOURS - 1 else 0.0
            _set_cost(w, HOURS + row, (low, low, high, high), (slope, slope, slope))
        _start(w, first_knot)
        _solve_variants(work, (shift_limit[store], shift_limit[store], shift_limit[store]), plans, store)
