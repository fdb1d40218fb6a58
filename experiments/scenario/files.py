"""The files that a scenario reads, and writing a file whole."""

import hashlib
import os
import uuid
from collections.abc import Callable
from dataclasses import is_dataclass, replace
from pathlib import Path
from types import MethodType
from typing import Any

from environment.data.sources import Source, paths_of
from environment.schema.settings import Settings

DRAFT_SUFFIX = ".partial"


def with_sources(table: Any, change: Callable[[Source], Source]) -> Any:
    """A copy of a scenario, of a part of one or of an experiment's case, with every source of data changed."""
    if isinstance(table, Source):
        return change(table)
    if isinstance(table, Settings):
        changed = {name: with_sources(value, change) for name, value in table if name in table.model_fields_set}
        return table.model_copy(update=changed)
    if isinstance(table, dict):
        return {name: with_sources(value, change) for name, value in table.items()}
    if isinstance(table, MethodType):
        return MethodType(table.__func__, with_sources(table.__self__, change))
    if is_dataclass(table) and not isinstance(table, type):
        return replace(table, **{name: with_sources(value, change) for name, value in vars(table).items()})
    return tuple(with_sources(part, change) for part in table) if type(table) is tuple else table


def _sources(scenario: Settings) -> list[Source]:
    found: list[Source] = []

    def note(source: Source) -> Source:
        found.append(source)
        return source

    with_sources(scenario, note)
    return found


def named_files(scenario: Settings) -> set[str]:
    """As it names them, whether or not they are there."""
    return {file for source in _sources(scenario) for file in source.file}


def source_files(scenario: Settings) -> list[Path]:
    return [path for source in _sources(scenario) for path in paths_of(source)]


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def replace_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Have `write` fill a draft beside the file, and then put that in its place."""
    draft = path.with_name(f".{uuid.uuid4().hex}{DRAFT_SUFFIX}")
    try:
        write(draft)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
