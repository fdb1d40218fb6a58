"""Keeps the module paths and names of earlier releases importing, by the table in `moved.toml`."""

import gc
import sys
import tomllib
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

_TABLE = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
MODULES: dict[str, str] = _TABLE["modules"]
NAMES: dict[str, dict[str, str]] = _TABLE["names"]


def _warn(old: str, new: str) -> None:
    """Blames the line that imported, since Python hides a DeprecationWarning that is raised in a library."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("importlib", __name__)):
        level += "_bootstrap" not in frame.f_code.co_filename  # `warn` skips those frames by itself
        frame = frame.f_back
    warnings.warn(f"{old} has moved to {new}.", DeprecationWarning, stacklevel=level)


def moved_name(module: str, name: str) -> Any:
    """A module's `__getattr__`: what an earlier release had under that name."""
    if f"{module}.{name}" in MODULES and name not in NAMES.get(module, {}):
        return import_module(f"{module}.{name}")
    place = NAMES.get(module, {}).get(name) or f"{MODULES.get(module, module)}:{name}"
    home, _, new_name = place.partition(":")
    if place == f"{module}:{name}" or name.startswith("__") or not hasattr(import_module(home), new_name or name):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    _warn(f"{module}.{name}", f"{home}.{new_name or name}")
    return getattr(import_module(home), new_name or name)


class _Extending(SourceFileLoader):
    """Loads a module that is still there, though some of its names have left."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module).setdefault("__getattr__", partial(moved_name, module.__name__))


class _StandIn(ModuleType):
    """An old module path. What is read from it, or set on it, goes to the new one."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            names = [*vars(import_module(MODULES[self.__name__])), *NAMES.get(self.__name__, {})]
            return [each for each in names if not each.startswith("_")]
        return moved_name(self.__name__, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("__") or isinstance(value, _StandIn):
            super().__setattr__(name, value)
        else:
            setattr(import_module(MODULES[self.__name__]), name, value)


class _Finder:
    """Finds the modules that the table names, and loads those that are gone."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in MODULES and name not in NAMES:
            return None
        # A folder that is left over from an earlier release has no origin.
        if (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _Extending(name, spec.origin)
            return spec
        is_package = any(other.startswith(f"{name}.") for other in MODULES)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _StandIn(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        import_module(MODULES[module.__name__])
        _warn(module.__name__, MODULES[module.__name__])

    def get_code(self, name: str) -> CodeType:
        """For `python -m`."""
        return compile(f"import runpy; runpy.run_module({MODULES[name]!r}, run_name='__main__')", name, "exec")


sys.meta_path.insert(0, _Finder())


def on_first_use(package: str, homes: dict[str, str], name: str, libraries: Sequence[str] = ()) -> Any:
    """A root package's `__getattr__`. Its names load late, so that `flexflock --help` need not load Mesa.

    The `libraries` load first. Mesa inspects the whole stack as it loads, which is slow under many nested imports.
    """
    if name not in homes:
        return moved_name(package, name)
    collecting = gc.isenabled()
    gc.disable()  # an import makes many objects and no garbage
    try:
        for library in libraries:
            import_module(library)
        return getattr(import_module(f"{package}.{homes[name]}"), name)
    finally:
        if collecting:
            gc.enable()
