"""Writing a folder of results: it appears whole or not at all, and nobody else's file is ever lost."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from environment.schema.errors import InputError
from experiments.scenario.files import digest_of

_MANIFEST = ".flexflock.json"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_writable(folder: Path) -> None:
    """Refuse, before any work is done, a folder that could not be replaced safely."""
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, so results cannot go to {folder}. Choose another --out.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"{existing} is not writable. Choose another --out.")
    if not folder.exists():
        return
    if Path.cwd().is_relative_to(folder.resolve()):
        raise InputError(
            f"{folder} holds the working directory, so it cannot be replaced. Choose a new folder for --out."
        )
    if any(folder.iterdir()) and not (folder / _MANIFEST).is_file():
        raise InputError(
            f"{folder} holds other files than the results of a run. Choose a new or empty folder for --out."
        )
    for name, digest in _manifest(folder).items():
        if (folder / name).is_file() and digest_of(folder / name) != digest:
            raise InputError(f"{folder / name} was changed after it was written. Move it, or choose another --out.")


@contextmanager
def writing(folder: Path) -> Iterator[Path]:
    """Give a draft folder to write into, which then takes the place of `folder`.

    Earlier results there are replaced. Files that a user has added are carried over.
    """
    check_writable(folder)
    folder = folder.resolve()
    draft, old = (folder.with_name(f".{folder.name}.{role}-{uuid.uuid4().hex[:8]}") for role in ("draft", "old"))
    try:
        draft.mkdir(parents=True)
        yield draft
        digests = {
            path.relative_to(draft).as_posix(): digest_of(path) for path in sorted(draft.rglob("*")) if path.is_file()
        }
        (draft / _MANIFEST).write_text(json.dumps(digests, indent=1), encoding="utf-8")
        if folder.exists():
            check_writable(folder)
            _carry_over(folder, draft)
            folder.rename(old)
        draft.rename(folder)
        shutil.rmtree(old, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"{folder} could not be written: {error.strerror or error}. Earlier results are untouched."
        ) from None
    finally:
        if old.exists() and not folder.exists():
            old.rename(folder)
        shutil.rmtree(draft, ignore_errors=True)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def as_text(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value

    texts = {str(name): table[name].map(as_text) for name in table.select_dtypes(["object", "string", "category"])}
    table.assign(**texts).rename(columns=as_text).to_csv(path, index=False)


def _carry_over(folder: Path, draft: Path) -> None:
    ours = {*_manifest(folder), _MANIFEST}
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder).as_posix()
        if path.is_dir() and not path.is_symlink():
            if not any(own.startswith(f"{name}/") for own in ours):
                (draft / name).mkdir(parents=True, exist_ok=True)
        elif name not in ours:
            if (draft / name).exists():
                raise InputError(
                    f"{path} is not Flexflock's, and would be overwritten. Move it, or choose another --out."
                )
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, draft / name, follow_symlinks=False)


def _manifest(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / _MANIFEST).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}
