"""Runs the jobs that have no stored answer: in this process, in a pool of local ones, or on a Dask cluster."""

import hashlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol, TypeVar

import cloudpickle
import numba

from environment.compiled import THREAD_NAME, default_threads
from environment.data.readers.pipeline import REMEMBERED
from environment.data.sources import Source, paths_of
from environment.schema.errors import InputError
from environment.schema.settings import Settings
from experiments.scenario.files import with_sources
from experiments.scenario.plugins import UserCode

T = TypeVar("T")


class WorkerInputs:
    """The files are read once, so that every run sees the same bytes even if one is edited meanwhile."""

    def __init__(self, scenarios: Sequence[Settings]) -> None:
        self.version = version("flexflock")
        self.contents: dict[str, bytes] = {}
        self._paths: dict[tuple[str, ...], list[str]] = {}
        for scenario in scenarios:
            with_sources(scenario, self._pack)
        self.digests = {path: hashlib.sha256(content).hexdigest() for path, content in self.contents.items()}
        self.code = UserCode(scenarios)
        self.folder: Path | None = None
        """Where they are unpacked."""

    def unpack(self, folder: Path) -> None:
        """On the worker, before its first run."""
        self.folder = folder
        for path, content in self.contents.items():
            if not self._local(path).exists():
                self._local(path).parent.mkdir(parents=True, exist_ok=True)
                self._local(path).write_bytes(content)

    def install_code(self) -> None:
        """In a worker that is no copy of the user's process, after `unpack`."""
        self.code.install(Path(self.folder or "", f"code-{os.getpid()}"))

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """With arguments that read the unpacked files. An error speaks of the user's own."""
        function, arguments = self._localised((function, arguments))
        try:
            return function(*arguments)
        except InputError as error:
            raise InputError(self._in_users_words(str(error))) from None

    def _localised(self, scenario: T) -> T:
        if version("flexflock") != self.version:
            raise InputError(f"A worker has Flexflock {version('flexflock')}, not {self.version}. Install the same.")

        def local(source: Source) -> Source:
            files = tuple(str(self._local(path)) for path in self._paths.get(source.file, ()))
            return source.model_copy(update={"file": files}) if files else source

        localised: T = with_sources(scenario, local)
        return localised

    def _in_users_words(self, text: str) -> str:
        for patterns, paths in self._paths.items():
            text = text.replace(", ".join(str(self._local(path)) for path in paths), ", ".join(patterns))
        for path in self.contents:
            text = text.replace(str(self._local(path)), path)
        return text

    def _pack(self, source: Source) -> Source:
        if not source.held and source.file not in self._paths:
            self._paths[source.file] = [str(path) for path in paths_of(source)]
            for path in self._paths[source.file]:
                try:
                    self.contents[path] = self.contents.get(path) or Path(path).read_bytes()
                except OSError as error:
                    raise InputError(f"{path}: {error.strerror}.") from None
        return source

    def _local(self, path: str) -> Path:
        # The name is kept: a reader may take the area, or a home's name, from it.
        return Path(self.folder or "", self.digests[path][:16], path.replace("\\", "/").rpartition("/")[2])


Job = Callable[[WorkerInputs], Any]
Submit = Callable[[str], Future[Any]]
_WAIT_S = 0.1
_OWN: dict[str, Any] = {}
"""In a local worker: the inputs, and in a fork the jobs."""


class Answers(Protocol):
    """Where finished jobs are kept."""

    def get(self, key: str) -> Any: ...
    def put(self, key: str, answer: Any) -> None: ...


def can_fork() -> bool:
    """A fork is safe only on Linux, and only if no other thread may hold a lock, which rules out a notebook."""
    threads = sum(not thread.name.startswith(THREAD_NAME) for thread in threading.enumerate())
    return sys.platform == "linux" and threads == 1 and not multiprocessing.current_process().daemon


def check_place(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler:
        raise InputError("--workers starts local processes, and --scheduler uses a cluster's. Give one of them.")


def complete(
    jobs: Mapping[str, Job],
    inputs: WorkerInputs,
    kept: Answers | None,
    workers: int | None,
    scheduler: str | None = None,
    waiting: Callable[[], None] | None = None,
) -> Generator[tuple[str, Any], None, None]:
    """Yields each job's answer, or the exception that it ended with: first those that were kept, then as they come.

    `workers` of None means one a core. With `waiting`, this process is one of them: it takes the first job itself, and
    then calls that function until the others have ended.
    """
    missing = {}
    for key, job in jobs.items():
        if kept is None or (answer := kept.get(key)) is None:
            missing[key] = job
        else:
            yield key, answer
    with TemporaryDirectory(prefix="flexflock-") as folder:
        inputs.unpack(inputs.folder or Path(folder))
        count = min(workers or default_threads(), len(missing))
        while missing:
            with ExitStack() as stack:
                here = [] if scheduler else list(missing)[: None if count == 1 else int(bool(waiting))]
                futures = {}
                if others := [key for key in missing if key not in here]:
                    place = (
                        _cluster(scheduler, missing, inputs) if scheduler else _pool(count, len(here), missing, inputs)
                    )
                    submit = stack.enter_context(place)
                    futures = {submit(key): key for key in others}
                before = len(missing)
                for key, answer in _arriving({key: partial(missing[key], inputs) for key in here}, futures, waiting):
                    if not isinstance(answer, BrokenExecutor):  # the next pool takes over the job of a lost worker
                        if kept is not None and not isinstance(answer, Exception):
                            kept.put(key, answer)
                        del missing[key]
                        yield key, answer
            if len(missing) == before:
                del missing[key := next(iter(missing))]
                yield key, InputError("Its process was killed, perhaps for want of memory. Try fewer --workers.")


def _arriving(
    here: dict[str, Callable[[], Any]], futures: dict[Future[Any], str], waiting: Callable[[], None] | None
) -> Iterator[tuple[str, Any]]:
    for key, work in here.items():
        yield key, _attempt(work)
    while futures:
        for future in wait(futures, _WAIT_S).done:
            yield futures.pop(future), _attempt(future.result)
        if waiting:
            waiting()


def _attempt(work: Callable[[], Any]) -> Any:
    try:
        return work()
    except Exception as error:
        return error


@contextmanager
def _pool(count: int, taken: int, jobs: Mapping[str, Job], inputs: WorkerInputs) -> Iterator[Submit]:
    """A fork has the jobs already, and is ready at once. A new interpreter gets them sealed, and the parsed files."""
    forks, before = can_fork(), set(multiprocessing.active_children())
    if forks and "highspy" in sys.modules:
        sys.modules["highspy"].Highs.resetGlobalScheduler(True)  # a fork would wait for threads that it lacks
    context, threads = multiprocessing.get_context("fork" if forks else "spawn"), max(default_threads() // count, 1)
    read = {key: each for key, each in REMEMBERED.items() if inputs.folder and inputs.folder.name in repr(key)}
    pool = ProcessPoolExecutor(count - taken, context, _begin, (inputs, dict(jobs) if forks else None, threads, read))

    def submit(key: str) -> Future[Any]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # Python 3.12 counts NumPy's and Arrow's idle threads
            return pool.submit(_work_here, key if forks else cloudpickle.dumps(jobs[key]))

    try:
        yield submit
    finally:
        for process in set(multiprocessing.active_children()) - before:
            process.kill()
        pool.shutdown(cancel_futures=True)


def _begin(inputs: WorkerInputs, jobs: Mapping[str, Job] | None, threads: int, read: dict[Any, Any]) -> None:
    """Ctrl-C is the parent's business, and a worker ends with its parent."""

    def end_with(parent: Any) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with, args=[multiprocessing.parent_process()], daemon=True).start()
    os.environ["NUMBA_NUM_THREADS"], numba.config.NUMBA_NUM_THREADS = str(threads), threads
    REMEMBERED.update(read)
    _OWN.update(inputs=inputs, jobs=jobs)
    if jobs is None:
        inputs.install_code()


def _work_here(job: str | bytes) -> Any:
    return (pickle.loads(job) if isinstance(job, bytes) else _OWN["jobs"][job])(_OWN["inputs"])


@contextmanager
def _cluster(scheduler: str, jobs: Mapping[str, Job], inputs: WorkerInputs) -> Iterator[Submit]:
    """Jobs travel sealed, since neither Dask's scheduler nor a worker without the inputs could unpickle them."""
    try:
        from distributed import Client, WorkerPlugin
    except ImportError:
        raise InputError('--scheduler needs Dask. In the project folder: pip install ".[sweep]"') from None

    class Delivery(WorkerPlugin):  # type: ignore[misc]
        """Unlike scattered data, a plug-in also reaches workers that join or restart later."""

        def __init__(self, inputs: WorkerInputs) -> None:
            self.inputs = inputs

        def setup(self, worker: Any) -> None:
            self.folder = TemporaryDirectory(dir=worker.local_directory)
            self.inputs.unpack(Path(self.folder.name))
            self.inputs.install_code()

        def teardown(self, worker: Any) -> None:
            self.folder.cleanup()

    try:
        client, name = Client(scheduler, timeout=15, set_as_default=False), f"flexflock-{uuid.uuid4().hex}"
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: no Dask scheduler answers there ({error}).") from None
    with client:
        client.register_plugin(Delivery(inputs), name=name)
        try:
            executor = client.get_executor(pure=False)
            yield lambda key: executor.submit(_work_there, cloudpickle.dumps(jobs[key]), name)
        finally:
            if client.status == "running":
                client.unregister_worker_plugin(name)


def _work_there(job: bytes, delivery: str) -> Any:
    from distributed import get_worker

    return pickle.loads(job)(get_worker().plugins[delivery].inputs)
