"""Names of a root package that load when they are first used."""

import gc
from collections.abc import Sequence
from importlib import import_module
from typing import Any


def on_first_use(package: str, homes: dict[str, str], name: str, libraries: Sequence[str] = ()) -> Any:
    """A root package's `__getattr__`. Its names load late, so that `flexflock --help` need not load Mesa.

    The `libraries` load first. Mesa inspects the whole stack as it loads, which is slow under many nested imports.
    """
    if name not in homes:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    collecting = gc.isenabled()
    gc.disable()  # an import makes many objects and no garbage
    try:
        for library in libraries:
            import_module(library)
        return getattr(import_module(f"{package}.{homes[name]}"), name)
    finally:
        if collecting:
            gc.enable()
