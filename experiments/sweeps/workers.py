"""Running a sweep's simulations, here or on Dask."""

import tempfile
import uuid
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from environment.schema.errors import InputError
from experiments.results.outcome import Outcome
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.sweeps.cargo import Cargo
from experiments.sweeps.cluster import connect

Answer = dict[str, Any] | str
"""A `Digest` as a dict, or the cause of the failure."""


def simulate(scenario: Scenario, cargo: Cargo) -> Answer:
    try:
        model = Simulation(cargo.localised(scenario), threads=1)
        model.run_model()
        digest = asdict(Outcome.of(model).digest)
    except Exception as error:
        return cargo.in_users_words(str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")
    for origin in digest["series"].values():
        origin["source"] = cargo.in_users_words(origin["source"])
    return digest | {"notices": [cargo.in_users_words(notice) for notice in digest["notices"]]}


def run_here(scenarios: dict[str, Scenario], cargo: Cargo) -> Iterator[tuple[str, Answer]]:
    with tempfile.TemporaryDirectory(prefix="flexflock-") as folder:
        cargo.unpack(Path(folder))
        for key, scenario in scenarios.items():
            yield key, simulate(scenario, cargo)


def run_on_dask(
    scenarios: dict[str, Scenario], cargo: Cargo, workers: int | None, scheduler: str | None
) -> Iterator[tuple[str, Answer]]:
    """Yields each answer as it arrives."""
    with connect(workers, scheduler) as client:
        from distributed import as_completed

        # A plug-in, unlike scattered data, also reaches workers that join or restart later.
        name = f"flexflock-{uuid.uuid4().hex}"
        client.register_plugin(_delivery(cargo), name=name)
        try:
            keys = {client.submit(_simulate_on_worker, each, name, pure=False): key for key, each in scenarios.items()}
            for future in as_completed(list(keys), loop=client.loop):
                try:
                    answer = future.result()
                except Exception as error:
                    answer = f"{type(error).__name__}: {error}"
                yield keys.pop(future), answer
        finally:
            if scheduler and client.status == "running":
                client.unregister_worker_plugin(name)


def _delivery(cargo: Cargo) -> Any:
    from distributed import WorkerPlugin

    class Delivery(WorkerPlugin):  # type: ignore[misc]
        def __init__(self, cargo: Cargo) -> None:
            self.cargo = cargo

        def setup(self, worker: Any) -> None:
            self.folder = tempfile.TemporaryDirectory(dir=worker.local_directory)
            self.cargo.unpack(Path(self.folder.name))

        def teardown(self, worker: Any) -> None:
            self.folder.cleanup()

    return Delivery(cargo)


def _simulate_on_worker(scenario: Scenario, delivery: str) -> Answer:
    from distributed import get_worker

    return simulate(scenario, get_worker().plugins[delivery].cargo)
