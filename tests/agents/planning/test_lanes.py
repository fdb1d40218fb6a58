"""Lanes against NumPy."""

import numba
import numpy as np
import pytest

from agents.planning.lanes import lanes, least, put, where


def record(count):
    return np.zeros(1, [("odd", np.uint8), ("table", np.float64, (3, count)), ("line", np.float64, (count,))])[0]


@numba.njit(error_model="numpy")
def combine(w, factor):
    first, second = lanes(w.table, 0), lanes(w.table, 2)
    put(w.line, 0, where(first > second, (first - factor) / second, factor * first + 1.0))
    put(w.table, 1, factor)


@numba.njit
def least_of(w):
    return least(lanes(w.line, 0))


def test_lanes_round_as_numpy_does_and_write_their_own_row_alone():
    w = record(24)
    w["table"] = table = np.random.default_rng(1).normal(size=(3, 24))
    combine(w, 0.3)
    expected = np.where(table[0] > table[2], (table[0] - 0.3) / table[2], 0.3 * table[0] + 1.0)
    assert w["line"].tolist() == expected.tolist()
    assert w["table"].tolist() == [table[0].tolist(), [0.3] * 24, table[2].tolist()]


@pytest.mark.parametrize("count", [24, 32])
def test_the_first_of_the_least_is_found_in_every_place(count):
    w = record(count)
    for place in range(count):
        w["line"] = np.inf
        w["line"][[place, -1]] = -2.0
        assert least_of(w) == (place, -2.0)
    for value in (np.inf, np.nan):
        w["line"] = value
        assert least_of(w)[0] == 0
