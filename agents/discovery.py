"""Finds a package's plug-ins, so that a new device, behaviour or strategy is one new file."""

import pkgutil
from functools import cache
from importlib import import_module


@cache
def import_all(package: str) -> None:
    """Import every module below the package. Classes register themselves as they are defined."""
    for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
        import_module(module.name)
