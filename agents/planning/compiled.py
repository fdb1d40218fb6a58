"""Compiling kernels, and spreading their rows over threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np

from environment.units import Bools, Floats, Ints

F = TypeVar("F", bound=Callable[..., Any])
THREAD_NAME = "flexflock-planning"
_FEWEST_ROWS_A_THREAD = 48
_NUMBERS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
_ELEMENTS: dict[Any, Any] = {Floats: numba.float64, Ints: numba.int64, Bools: numba.boolean}


def _njit(function: Callable[..., Any], *signatures: Any, **options: Any) -> Any:
    """Where neither the install nor the home folder can be written, it compiles anew in each process."""
    try:
        return numba.njit(*signatures, cache=True, error_model="numpy", **options)(function)
    except RuntimeError:
        return numba.njit(*signatures, error_model="numpy", **options)(function)


def compiled(function: F) -> F:
    """Compile with Numba, release the GIL, and keep the machine code between runs.

    The cache notices changes to the function's own file only, so a kernel calls no other file's code but `lanes`.
    """
    return cast(F, _njit(function, nogil=True, fastmath={"contract"}))


def compiled_pass(function: F) -> F:
    """Compile a function that only reads its arguments, once, for the types that it is annotated with.

    That one version takes views, broadcasts and frozen arrays alike. It checks its indices, and rounds as NumPy does.
    """
    kernel: Callable[..., Any] | None = None

    def type_of(annotation: Any, value: Any) -> Any:
        if annotation in _NUMBERS:
            return _NUMBERS[annotation]
        return numba.types.Array(_ELEMENTS[annotation], np.ndim(value), "A", readonly=True)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal kernel
        if kernel is None:
            signature = tuple(map(type_of, function.__annotations__.values(), arguments))
            kernel = _njit(function, [signature], boundscheck=True)
        return kernel(*arguments)

    return cast(F, call)


def also_compiled(function: F) -> F:
    """Leave a function as plain Python for arrays, and let kernels in the same file call it on numbers."""
    return cast(F, numba.extending.register_jitable(function))


def default_threads() -> int:
    """The number of cores, unless NUMBA_NUM_THREADS says otherwise."""
    return int(numba.config.NUMBA_NUM_THREADS)


def run_rows(kernel: Callable[..., None], rows: int, threads: int | None, *arguments: Any) -> None:
    """Call `kernel(first, stop, *arguments)` on slices that cover the rows.

    Plain threads are used because none of Numba's own pools survives both a fork and concurrent callers.
    """
    parts = max(1, min(threads or default_threads(), rows // _FEWEST_ROWS_A_THREAD))
    edges = [rows * part // parts for part in range(parts + 1)]
    others = [_pool(os.getpid()).submit(kernel, *edges[part : part + 2], *arguments) for part in range(1, parts)]
    kernel(0, edges[1], *arguments)
    for other in others:
        other.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process: a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(os.cpu_count(), f"{THREAD_NAME}-{process}")


def across_steps(by_row: Floats, steps: int) -> Floats:
    """Rows by steps, with each row's one value in all its steps, as a read-only view. `np.broadcast_to` is slower."""
    by_row = np.ascontiguousarray(by_row, np.float64)
    view: Floats = np.ndarray((len(by_row), steps), np.float64, by_row, 0, (by_row.itemsize, 0))
    view.setflags(write=False)
    return view
