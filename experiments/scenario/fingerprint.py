"""Telling whether a user's code has changed, also where it stands in a script or a notebook."""

import hashlib
import sys
import sysconfig
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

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
