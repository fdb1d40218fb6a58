"""What a worker needs besides a scenario: the data files, and the user's own behaviours and strategies."""

import hashlib
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

from agents.aggregator.service import SERVICES
from agents.devices.behaviour import BEHAVIOURS
from environment.data.sources import Source, paths_of
from environment.schema.errors import InputError
from experiments.scenario.files import with_sources
from experiments.scenario.schema import Scenario


class Cargo:
    """The files are read once, so that every run sees the same bytes even if one is edited meanwhile."""

    def __init__(self, scenarios: Iterable[Scenario]) -> None:
        self.version = version("flexflock")
        self.contents: dict[str, bytes] = {}
        self._paths: dict[tuple[str, ...], list[str]] = {}
        for scenario in scenarios:
            with_sources(scenario, self._pack)
        self.digests = {path: hashlib.sha256(content).hexdigest() for path, content in self.contents.items()}
        self._strategies = {name: kind for name, kind in SERVICES.items() if _is_users(kind)}
        self._behaviours = [
            (device, name, kind)
            for device, named in BEHAVIOURS.items()
            for name, kind in named.items()
            if _is_users(kind)
        ]
        self._folder = Path()

    def unpack(self, folder: Path) -> None:
        """On the worker, before its first run."""
        self._folder = folder
        for path, content in self.contents.items():
            self._local(path).parent.mkdir(parents=True, exist_ok=True)
            self._local(path).write_bytes(content)
        SERVICES.update(self._strategies)
        for device, name, kind in self._behaviours:
            BEHAVIOURS.setdefault(device, {})[name] = kind

    def localised(self, scenario: Scenario) -> Scenario:
        """The scenario, reading the unpacked files."""
        if version("flexflock") != self.version:
            raise InputError(f"A worker has Flexflock {version('flexflock')}, not {self.version}. Install the same.")

        def local(source: Source) -> Source:
            files = tuple(str(self._local(path)) for path in self._paths.get(source.file, ()))
            return source.model_copy(update={"file": files}) if files else source

        localised: Scenario = with_sources(scenario, local)
        return localised

    def in_users_words(self, text: str) -> str:
        """A message with the user's own paths in place of the worker's."""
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
        return self._folder / self.digests[path][:16] / path.replace("\\", "/").rpartition("/")[2]


def _is_users(kind: type) -> bool:
    return not kind.__module__.startswith("agents.")
