"""Spreading runs over Dask workers."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, TypeVar

from agents.planning.compiled import default_threads
from environment.schema.errors import InputError

A = TypeVar("A")
R = TypeVar("R")

_ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def has_dask() -> bool:
    return find_spec("distributed") is not None


def require_dask() -> None:
    if not has_dask():
        raise InputError('Several workers need Dask. Use one, or in the project folder: pip install ".[sweep]"')


@contextmanager
def connect(workers: int | None, scheduler: str | None = None) -> Iterator[Any]:
    """A Dask client: of the scheduler at that address, or else of new local processes with one thread each."""
    require_dask()
    from distributed import Client, LocalCluster

    if scheduler:
        try:
            client = Client(scheduler, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {scheduler}: no Dask scheduler answers there ({error}).") from None
        with client:
            yield client
        return
    cluster = LocalCluster(
        n_workers=workers or default_threads(),
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        env=_ONE_THREAD | {"PYTHONPATH": os.environ.get("PYTHONPATH", "")},
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def replicate(function: Callable[[A], R], cases: Sequence[A], workers: int | None = None) -> list[R]:
    """Call a module-level function on each case, and return the answers in the same order.

    `workers` of None means one a core. With one worker, or without Dask, the calls are made in this process.
    """
    count = min(workers or (default_threads() if has_dask() else 1), len(cases))
    if count <= 1:
        return [function(case) for case in cases]
    with connect(count) as client:
        return list(client.gather([client.submit(_call, function, _Sealed(case), pure=False) for case in cases]))


class _Sealed:
    """Keeps Dask from searching a case for tasks of its own, and from rebuilding its tuples and dataclasses."""

    def __init__(self, case: Any) -> None:
        self.case = case


def _call(function: Callable[[Any], R], sealed: _Sealed) -> R:
    return function(sealed.case)
