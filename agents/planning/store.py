"""The plans of stores, such as batteries, tanks and cars: value curves that hold at any level.

The least cost from a step on is convex in the level, and straight in pieces: a curve of widths and slopes. Going
backward, a step's own pieces are sorted in among those by their slopes. Where each lands is the level up to which it is
worth using. The first steps' curves are kept, and a step's power and offers are read off them with its real costs.
Costs are in kWh times EUR/MWh.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.bounds import power_for_change_kw
from agents.planning.tiers import Prices, fuse_room_kw, tier
from environment.compiled import also_compiled, compiled, compiled_method, run_rows
from environment.units import NEGLIGIBLE_KW, Floats, Ints

STORE = np.dtype(
    [
        ("steps", np.int64),  # how far it plans
        ("takes_kw", np.float64),
        ("gives_kw", np.float64),
        ("stays_in_home", np.bool_),  # whether it gives no more than its home takes
        ("efficiency", np.float64),  # each way
        ("wear_eur_per_mwh", np.float64),  # each way
        ("least_kwh", np.float64),
        ("stock_kwh", np.float64),
        ("most_kwh", np.float64),
        ("stock_worth", np.float64),  # of a kWh under `stock_kwh`, for a step
        ("holding_worth", np.float64),  # of any kWh, for a step
        ("end_worth", np.float64),
        ("shift_eur_per_mwh", np.float64),  # up to what cost it offers a kWh more or less
        ("haste_eur_per_mwh", np.float64),  # what waiting must save on a kWh; if negative, what acting now must
    ],
    align=True,
)
_PIECES = 4
_REACH, _SPENT = _PIECES + 1, 2 * _PIECES + 1
"""A step of a policy has its knots, the level up to which each piece is worth using, and the use that empties it."""
_WIDTH, _SLOPE = 0, 1
_LEVELS = 33
_SLIVER = 1e-10
_REST_EUR_PER_MWH = 1e-7
"""Breaks ties in favour of doing less."""
_SOONER_EUR_PER_MWH = 1e-4
"""For each hour's wait, so that it uses its home's own load and surplus sooner: later hours are only forecasts."""
_TIES_EUR_PER_MWH = 0.02
"""Less than this may come from breaking ties, and is neither a cost nor a bend."""


@compiled
def _step_costs(store: Any, terms: Any, lead: int, step_h: float, knots: Floats, slopes: Floats) -> bool:
    """Fill in a step's cost as a function of the change in content, and tell whether it is not convex.

    That happens where export pays more than import costs, or where a negative price rewards losses. A store that only
    takes then errs towards taking less. One variable a step means that none can charge and discharge at once.
    """
    power_kw = -min(store.gives_kw, max(terms.other_kw + (0.0 if store.stays_in_home else terms.export_kw), 0.0))
    most_kw, slope, is_bent = min(store.takes_kw, fuse_room_kw(terms)), -np.inf, False
    for piece in range(_PIECES + 1):
        per_kw = store.efficiency if power_kw >= 0 else 1 / store.efficiency
        knots[piece] = power_kw * per_kw * step_h
        if power_kw < most_kw:
            (price, until_kw), way = tier(terms, power_kw), 1.0 if power_kw >= 0 else -1.0
            is_own_use = (power_kw < -terms.other_kw) == (way > 0)
            own = (price + way * store.wear_eur_per_mwh) / per_kw
            own += is_own_use * way * _SOONER_EUR_PER_MWH * lead * step_h
            bends = store.gives_kw > 0 and own < slope - _TIES_EUR_PER_MWH
            slope, is_bent = own if bends else max(own, slope), is_bent or bends
            power_kw = min(until_kw, most_kw if way > 0 else 0.0)
        slopes[piece] = slope if slope > -np.inf else 0.0
    return is_bent


@compiled
def _keep(curve: Floats, head: int, tail: int, low_kwh: float, kept: Floats) -> None:
    """As pairs of a level and the slope up to it. Beyond its two ends, the slopes are infinite.

    If there is no room for all pieces, those whose slopes differ least are joined.
    """
    kept[0, 0], kept[0, _SLOPE], tolerance, index = low_kwh, -np.inf, 0.0, head
    while index < tail:
        index, last = head, 0
        while index < tail and last < len(kept) - 2:
            width, cost, first_slope, last = 0.0, 0.0, curve[index, _SLOPE], last + 1
            while index < tail and not abs(curve[index, _SLOPE] - first_slope) > tolerance:
                cost += curve[index, _WIDTH] * (curve[index, _SLOPE] - first_slope)
                width, index = width + curve[index, _WIDTH], index + 1
            kept[last, 0], kept[last, _SLOPE] = kept[last - 1, 0] + width, first_slope + cost / max(width, _SLIVER)
        kept[last + 1, 0], kept[last + 1, _SLOPE], tolerance = np.inf, np.inf, max(3 * tolerance, _TIES_EUR_PER_MWH)


@compiled
def _go_backward(store: Any, slopes: Floats, policy: Floats, curve: Floats, kept: Floats) -> None:
    """Fill the policy's reaches and the kept curves."""
    head, tail, low, high = 0, 1, store.least_kwh, store.most_kwh
    curve[0, _WIDTH], curve[0, _SLOPE] = high - low, -store.end_worth
    for step in range(store.steps - 1, -1, -1):
        # Cut the curve to the levels that are allowed.
        while tail - head > 1 and low + curve[head, _WIDTH] <= store.least_kwh + _SLIVER:
            low, head = low + curve[head, _WIDTH], head + 1
        while tail - head > 1 and high - curve[tail - 1, _WIDTH] >= store.most_kwh - _SLIVER:
            high, tail = high - curve[tail - 1, _WIDTH], tail - 1
        curve[head, _WIDTH] -= max(store.least_kwh - low, 0.0)
        curve[tail - 1, _WIDTH] -= max(high - store.most_kwh, 0.0)
        low, high = max(low, store.least_kwh), min(high, store.most_kwh)

        # Add the worth of the level itself. The top of the stock splits one piece.
        left, index = store.stock_kwh - low, head
        while store.stock_worth and left > _SLIVER and index < tail:
            if curve[index, _WIDTH] > left + _SLIVER:
                for later in range(tail, index, -1):
                    curve[later, _WIDTH], curve[later, _SLOPE] = curve[later - 1, _WIDTH], curve[later - 1, _SLOPE]
                curve[index, _WIDTH], curve[index + 1, _WIDTH], tail = left, curve[index, _WIDTH] - left, tail + 1
            curve[index, _SLOPE] -= store.stock_worth
            left, index = left - curve[index, _WIDTH], index + 1
        for index in range(head, tail if store.holding_worth else head):
            curve[index, _SLOPE] -= store.holding_worth
        if step < len(kept):
            _keep(curve, head, tail, low, kept[step])

        # Before the step, a higher level spares a piece of the choice.
        index, passed, slope = tail, high, -np.inf
        for piece in range(_PIECES):
            tail += policy[step, piece + 1] > policy[step, piece]
        place = tail
        for piece in range(_PIECES):
            start, end, slope = policy[step, piece], policy[step, piece + 1], max(slopes[step, piece], slope)
            reach = passed
            if end > start:
                worth = -slope - (_REST_EUR_PER_MWH if end > 0 else -_REST_EUR_PER_MWH)
                while index > head and worth < curve[index - 1, _SLOPE]:
                    index, place, passed = index - 1, place - 1, passed - curve[index - 1, _WIDTH]
                    curve[place, _WIDTH], curve[place, _SLOPE] = curve[index, _WIDTH], curve[index, _SLOPE]
                    reach = passed if worth + store.haste_eur_per_mwh < curve[index, _SLOPE] else reach
                place -= 1
                curve[place, _WIDTH], curve[place, _SLOPE] = end - start, -slope
            policy[step, _REACH + piece] = reach - start
        low, high = low - policy[step, _PIECES] + policy[step, _SPENT], high - policy[step, 0] + policy[step, _SPENT]


@also_compiled
def _step_cost(policy: Floats, slopes: Floats, step: int, change_kwh: float) -> float:
    cost = 0.0
    for piece in range(_PIECES):
        cost += slopes[step, piece] * min(max(change_kwh, policy[step, piece]), policy[step, piece + 1])
    return cost


@compiled
def _go_backward_on_grid(store: Any, slopes: Floats, policy: Floats, curve: Floats, kept: Floats) -> None:
    """Replace the kept curves where costs are not convex, by a dynamic programme over evenly spaced levels.

    Each step tries every level that it can reach, and every knot of its own cost, between two levels.
    """
    spacing = max(store.most_kwh - store.least_kwh, _SLIVER) / (_LEVELS - 1)
    after, before = np.empty(_LEVELS), np.empty(_LEVELS)
    for step in range(store.steps - 1, -1, -1):
        for level in range(_LEVELS):
            later = -store.end_worth * level * spacing if step == store.steps - 1 else before[level]
            stock_kwh = min(level * spacing, store.stock_kwh - store.least_kwh)
            after[level] = later - store.holding_worth * level * spacing - store.stock_worth * stock_kwh
            before[level] = np.inf
        if step < len(kept):
            for level in range(_LEVELS - 1):
                curve[level, _WIDTH], curve[level, _SLOPE] = spacing, (after[level + 1] - after[level]) / spacing
            _keep(curve, 0, _LEVELS - 1, store.least_kwh, kept[step])
        least, most = max(policy[step, 0] / spacing, 1.0 - _LEVELS), min(policy[step, _PIECES] / spacing, _LEVELS - 1.0)
        for move in range(int(least), int(most) + _PIECES + 2):
            levels = move if move <= int(most) else min(max(policy[step, move - int(most) - 1] / spacing, least), most)
            cost, whole = _step_cost(policy, slopes, step, levels * spacing), int(np.floor(levels))
            part, reached = levels - whole, int(np.ceil(levels))
            for level in range(max(-whole, 0), _LEVELS - max(reached, 0)):
                later = (1 - part) * after[level + whole] + part * after[level + reached]
                before[level] = min(before[level], cost + later)


@compiled
def _plan(
    first: int, stop: int, rows: Ints, stores: Any, prices: Prices, step_h: float, policy: Floats, kept: Floats
) -> None:
    slopes, curve = np.empty((prices.shape[1], _PIECES + 1)), np.empty((prices.shape[1] * (_PIECES + 1) + _LEVELS, 2))
    for place in range(first, stop):
        row, is_bent = rows[place], False
        for step in range(stores[row].steps):
            is_bent |= _step_costs(stores[row], prices[place, step], step, step_h, policy[row, step], slopes[step])
        _go_backward(stores[row], slopes, policy[row], curve, kept[row])
        if is_bent:
            _go_backward_on_grid(stores[row], slopes, policy[row], curve, kept[row])


@also_compiled
def _followed(policy: Floats, row: int, step: int, level_kwh: float) -> tuple[float, float]:
    """The change that the policy makes in a step from this level, and the level after it."""
    change_kwh, level_kwh = policy[row, step, 0], level_kwh - policy[row, step, _SPENT]
    for piece in range(_PIECES):
        width_kwh = policy[row, step, piece + 1] - policy[row, step, piece]
        change_kwh += min(max(policy[row, step, _REACH + piece] - level_kwh, 0.0), width_kwh)
    return change_kwh, level_kwh + change_kwh


class StorePlans:
    """For the rows of a fleet. Each plan reaches so many `steps`, and holds through the first `kept_steps`."""

    def __init__(self, size: int, steps: int, kept_steps: int, step_h: float, pieces: int = 32) -> None:
        self.step_h, self.rows = float(step_h), np.arange(size)
        self.stores = np.zeros(size, STORE)
        self._policy, self._curves = np.zeros((size, steps, _SPENT + 1)), np.zeros((size, kept_steps, pieces + 2, 2))
        self.age: Ints = np.zeros(size, np.int64)
        self._level_kwh, self._change_kwh, self._cost = np.zeros(size), np.zeros((size, 3)), np.zeros((size, 3))
        """Of the step last read: the level, and the plan's change and cost, and those of taking less and more."""

    def solve(
        self, rows: Ints, stores: NDArray[Any], prices: Prices, spent_kwh: Floats | float = 0.0, threads: int | None = 1
    ) -> None:
        """Plan anew for these rows. `spent_kwh` is what leaves each store in each step, whatever it does."""
        if not np.isfinite(prices["import_eur_per_mwh"].sum() + stores["least_kwh"].sum() + stores["end_worth"].sum()):
            raise ArithmeticError("A device's plan has no solution. Is one of its numbers NaN or absurd?")
        self.stores[rows], self._policy[rows, : prices.shape[1], _SPENT] = stores, spent_kwh
        run_rows(_plan, len(rows), threads, rows, self.stores, prices, self.step_h, self._policy, self._curves)

    def expect(self, rows: Ints, spent_kwh: Floats) -> None:
        """Put right the use of a few steps from the one last read. Only what it expects of itself changes."""
        self._policy[rows[:, None], self.age[rows, None] + np.arange(spent_kwh.shape[1]), _SPENT] = spent_kwh

    @compiled_method
    def read_kw(self, rows: Ints, age: Ints, level_kwh: Floats, prices: Prices) -> Floats:
        """The best power so many steps into each plan, from the real level, after the step's use, and at real prices.

        It also finds the best were the step dearer by the store's shift, and cheaper by it.
        """
        power_kw, knots, slopes, best = np.zeros(len(rows)), np.empty(_PIECES + 1), np.empty(_PIECES + 1), np.empty(3)
        for place, row in enumerate(rows):
            store, step, level = self.stores[row], age[place], level_kwh[place]
            self.age[row], self._level_kwh[row], self._change_kwh[row], best[:] = step, level, 0.0, np.inf
            if step >= store.steps:
                continue
            _step_costs(store, prices[place, 0], step, self.step_h, knots, slopes)
            curve, own, later, cost = self._curves[row, step], 0, 0, 0.0
            change = min(max(curve[0, 0] - level, knots[0]), knots[_PIECES])
            while True:  # from the least change to the most, through every bend of the step's cost and of the curve
                for variant in range(3):
                    shift = (0, 1, -1)[variant] * store.shift_eur_per_mwh - store.haste_eur_per_mwh
                    weighed = cost + shift * change + _REST_EUR_PER_MWH * abs(change)
                    if weighed < best[variant]:
                        best[variant], self._cost[row, variant] = weighed, cost
                        self._change_kwh[row, variant] = change if abs(change) > _SLIVER else 0.0
                while own < _PIECES and not knots[own + 1] > change + _SLIVER:  # negated, so that NaN ends it too
                    own += 1
                while curve[later, 0] - level <= change + _SLIVER:
                    later += 1
                if own == _PIECES or curve[later, _SLOPE] == np.inf:
                    break
                end = min(knots[own + 1], curve[later, 0] - level)
                cost += (slopes[own] + curve[later, _SLOPE]) * (end - change)
                change = end
            power_kw[place] = power_for_change_kw(self._change_kwh[row, 0], store.efficiency, self.step_h)
        return power_kw

    @compiled_method
    def ahead_kw(self, rows: Ints, steps: int) -> Floats:
        """Rows by steps from the one last read: what each does if all goes as expected."""
        power_kw = np.zeros((len(rows), steps))
        for place, row in enumerate(rows):
            store, change = self.stores[row], self._change_kwh[row, 0]
            level = self._level_kwh[row] + change
            for lead in range(min(steps, store.steps - self.age[row])):
                if lead:
                    change, level = _followed(self._policy, row, self.age[row] + lead, level)
                power_kw[place, lead] = power_for_change_kw(change, store.efficiency, self.step_h)
        return power_kw

    @compiled_method
    def offers(self, rows: Ints, steps: int) -> tuple[Floats, Floats, Floats]:
        """For the step last read, to take less and then more: the power, its cost, and the rebound over these steps."""
        power_kw, cost, rebound = np.zeros((2, len(rows))), np.zeros((2, len(rows))), np.zeros((2, len(rows), steps))
        for place, row in enumerate(rows):
            terms = self.stores[row].efficiency, self.step_h
            for way in range(2):
                change, other_change = self._change_kwh[row, 0], self._change_kwh[row, way + 1]
                moved_kw = power_for_change_kw(other_change, *terms) - power_for_change_kw(change, *terms)
                if abs(moved_kw) < NEGLIGIBLE_KW:
                    continue
                extra = (self._cost[row, way + 1] - self._cost[row, 0]) / abs(moved_kw) / self.step_h
                power_kw[way, place], cost[way, place] = abs(moved_kw), extra if extra > _TIES_EUR_PER_MWH else 0.0
                level, other = self._level_kwh[row] + change, self._level_kwh[row] + other_change
                for lead in range(1, min(steps, self.stores[row].steps - self.age[row])):
                    change, level = _followed(self._policy, row, self.age[row] + lead, level)
                    other_change, other = _followed(self._policy, row, self.age[row] + lead, other)
                    back_kw = power_for_change_kw(change, *terms) - power_for_change_kw(other_change, *terms)
                    rebound[way, place, lead] = back_kw / moved_kw
                    if abs(other - level) < _SLIVER:
                        break
        return power_kw, cost, rebound
