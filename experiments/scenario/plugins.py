"""A user's own behaviours, services and devices: loading them, and carrying them to a worker."""

import hashlib
import os
import pickle
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cache, cached_property, partial
from importlib.metadata import entry_points
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from agents.behaviour import REGISTRY
from agents.devices.device import DEVICE_TABLES, FLEETS
from environment.schema.errors import InputError
from environment.schema.settings import Settings
from experiments.scenario.bundled import ENTRY_POINTS
from experiments.scenario.files import digest_of

_OURS = ("agents", "environment", "experiments")
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))


def is_users(thing: type | str) -> bool:
    """Whether a class, or the module of this name, is not Flexflock's own."""
    return (thing if isinstance(thing, str) else thing.__module__).partition(".")[0] not in _OURS


def fingerprint(things: list[Any]) -> str:
    """A digest of classes and functions, and of what they refer to outside libraries.

    A module counts by its file. A script does not, so that its plotting can be edited: it counts by the code and the
    data that these things reach in it.
    """
    own = {getattr(thing, "__module__", "") for thing in things}
    return hashlib.sha256(repr(_described(things, own, set(), True)).encode()).hexdigest()


def _described(thing: Any, own: set[str], seen: set[int], with_data: bool) -> Any:
    """`own` names the modules to look into even if they are installed. `with_data` counts mutable values too."""
    inner = partial(_described, own=own, seen=seen, with_data=with_data)
    if isinstance(thing, type | FunctionType | ModuleType):
        name = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
        module = sys.modules.get(name)
        file = getattr(module, "__file__", None) or ""
        is_library = name not in own and (file.startswith(_LIBRARIES) or not (file or name == "__main__"))
        if is_library or not is_users(name) or id(thing) in seen:
            return thing.__name__
        seen.add(id(thing))
        has_file = name != "__main__" and Path(file).is_file()
        return has_file and digest_of(Path(file)), [inner(part, with_data=not has_file) for part in _parts(thing)]
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_names, inner(thing.co_consts)
    if isinstance(thing, staticmethod | classmethod | property | cached_property | partial):
        return inner(tuple(getattr(thing, name, None) for name in ("__func__", "fget", "func", "args", "keywords")))
    if isinstance(thing, tuple) or (with_data and isinstance(thing, list | dict)):
        return [inner(part) for part in (thing.items() if isinstance(thing, dict) else thing)]
    if isinstance(thing, frozenset) or (with_data and isinstance(thing, set)):
        return sorted(repr(inner(part)) for part in thing)
    if with_data and isinstance(thing, np.ndarray | pd.Series | pd.DataFrame):
        return np.asarray(thing).tolist()
    return thing if isinstance(thing, str | bytes | int | float | date | np.generic | Path) else None


def _parts(thing: type | FunctionType | ModuleType) -> list[Any]:
    if isinstance(thing, type):
        members = vars(thing).items()
        return [*thing.__bases__, *(each for each in members if callable(each[1]) or not each[0].startswith("__"))]
    if isinstance(thing, FunctionType):
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        reached = [thing.__globals__.get(name) for name in _names(thing.__code__)]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *cells, *reached]
    return []


def _names(code: CodeType) -> list[str]:
    return [*code.co_names, *(name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))]


T = TypeVar("T", bound=type)


@dataclass(frozen=True)
class PlugIn:
    """A file as it was when it was loaded, with the modules that it imported from its folder."""

    path: Path
    code: bytes
    helpers: dict[str, bytes] = field(default_factory=dict)
    """By their paths from that folder."""

    def load(self, folder: Path) -> None:
        """Run it as a module, whose name follows from its code, with its helpers looked for in the folder."""
        name = f"flexflock_plugin_{hashlib.sha256(self.code).hexdigest()[:12]}"
        sys.path += [str(folder)] * (str(folder) not in sys.path)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(self.path)
        try:
            exec(compile(self.code, self.path, "exec"), vars(module))
        except Exception as error:
            lines = [
                each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == module.__file__
            ]
            where = f"{self.path}, line {lines[-1]}" if lines else self.path
            raise InputError(f"--plugin {where}: {type(error).__name__}: {error}") from error


LOADED: dict[Path, PlugIn] = {}


def load_plugin(file: str | os.PathLike[str]) -> None:
    """Run a Python file, so that scenarios can name what it defines."""
    path = Path(file).resolve()
    try:
        plugin = PlugIn(path, path.read_bytes())
    except OSError as error:
        raise InputError(f"--plugin {file}: {error.strerror}. Name a Python file.") from None
    plugin.load(path.parent)
    for name, module in list(sys.modules.items()):
        own = Path(*name.split("."))
        for helper in (own.with_name(f"{own.name}.py"), own / "__init__.py"):
            if vars(module).get("__file__") == str(path.parent / helper) and is_users(name):
                plugin.helpers[helper.as_posix()] = (path.parent / helper).read_bytes()
    LOADED[path] = plugin


@cache
def load_installed() -> None:
    """Import what installed packages list under the entry point `flexflock.plugins`."""
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            entry.load()
        except Exception as error:
            raise InputError(
                f"The installed plug-in {entry.value} failed ({error!r}). Mend or uninstall it."
            ) from error


class UserCode:
    """The loaded plug-ins, and the user's classes that some settings name; with None, all of the user's classes."""

    def __init__(self, settings: Iterable[Settings] | None) -> None:
        text = None if settings is None else "".join(repr(each.model_dump(exclude_none=True)) for each in settings)

        def named(kinds: Mapping[str, T]) -> dict[str, T]:
            return {name: kind for name, kind in kinds.items() if is_users(kind) and (not text or repr(name) in text)}

        self._plugins, self._tables = list(LOADED.values()), named(DEVICE_TABLES)
        agents = [table.agent_class for table in self._tables.values()]
        self._fleets = {agent: FLEETS[agent] for agent in agents if agent in FLEETS}
        self._behaviours = {
            device: own
            for device, kinds in REGISTRY.items()
            if (own := named(kinds)) and (not is_users(device) or any(issubclass(agent, device) for agent in agents))
        }

    def identity(self, *more: object) -> str | None:
        """A text that changes if that code does, or the further functions that are given. None if there is none."""
        classes = [*self._tables.values(), *self._fleets.values()]
        classes += [kind for kinds in self._behaviours.values() for kind in kinds.values()]
        files = sorted(code for plugin in self._plugins for code in (plugin.code, *plugin.helpers.values()))
        things = [*files, *sorted(classes, key=lambda kind: kind.__qualname__), *filter(None, more)]
        return fingerprint(things) if things else None

    def __getstate__(self) -> dict[str, Any]:
        """The classes travel sealed, because a worker can unpickle them only once it has the plug-ins."""
        import cloudpickle

        classes = self._tables, self._fleets, self._behaviours
        return {"_plugins": self._plugins, "_sealed": vars(self).get("_sealed") or cloudpickle.dumps(classes)}

    def install(self, folder: Path) -> None:
        """In a worker that this was sent to, before its first run."""
        for number, plugin in enumerate(self._plugins):
            for name, code in plugin.helpers.items():
                (folder / str(number) / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / str(number) / name).write_bytes(code)
                sys.modules.pop(name.removesuffix(".py").removesuffix("/__init__").replace("/", "."), None)
            plugin.load(folder / str(number))
        tables, fleets, behaviours = pickle.loads(vars(self)["_sealed"])
        for registry, kinds in ((DEVICE_TABLES, tables), (FLEETS, fleets)):
            registry.update(kinds)
        for device, kinds in behaviours.items():
            REGISTRY.setdefault(device, {}).update(kinds)
