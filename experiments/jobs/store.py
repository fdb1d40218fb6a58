"""A folder of finished jobs' answers, as JSON. Unlike a pickle, such a file cannot run code when it is read."""

import base64
import io
import json
import sys
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from environment.schema.errors import InputError
from environment.schema.settings import Settings
from experiments.scenario.files import replace_whole
from experiments.scenario.plugins import is_users


class Store:
    """Each answer is one file, which appears whole or not at all."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def get(self, key: str) -> Any:
        """A kept answer, or None."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            return from_plain(json.loads((self.folder / f"{key}.json").read_bytes()))

    def put(self, key: str, answer: Any) -> None:
        """One that is not plain data is not kept, and so is worked out again after a stop."""
        try:
            content = json.dumps(to_plain(answer)).encode()
        except (TypeError, ValueError):
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            replace_whole(self.folder / f"{key}.json", lambda path: path.write_bytes(content))
        except OSError as error:
            problem = f"{self.folder / key}.json could not be written: {error.strerror}."
            raise InputError(f"{problem} Finished runs are kept; the same command goes on from them.") from None


def to_plain(value: Any) -> Any:
    """In JSON's types: a number or a text as it is, and all else as its kind and its parts. Raises `TypeError`."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (list, tuple):
        return [type(value).__name__, [to_plain(each) for each in value]]
    if type(value) is dict:
        return ["dict", [[to_plain(name), to_plain(each)] for name, each in value.items()]]
    if type(value) is date:
        return ["date", value.isoformat()]
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        np.save(content := io.BytesIO(), value)
        return ["array", base64.b64encode(content.getvalue()).decode()]
    if isinstance(value, pd.Series):
        return ["series", to_plain(value.name), to_plain(value.to_frame(0))]
    if isinstance(value, pd.DataFrame):
        table = value.set_axis([f"column {place}" for place in range(value.shape[1])], axis=1).to_parquet()
        times = {place: str(kind) for place, kind in enumerate(value.dtypes) if kind.kind == "M"}
        return ["table", to_plain([list(value.columns), value.columns.name, times]), base64.b64encode(table).decode()]
    kind = type(value)
    if is_users(kind) or isinstance(value, dict) or not hasattr(value, "__dict__"):
        raise TypeError(f"A {kind.__name__} is not plain data.")
    state = value.model_dump(exclude_unset=True) if isinstance(value, Settings) else vars(value)
    return ["object", kind.__module__, kind.__name__, to_plain(state)]


def from_plain(plain: Any) -> Any:
    """The value again. It imports nothing, and makes objects of Flexflock's own classes only."""
    match plain:
        case ["list" | "tuple" as kind, list(items)]:
            return (list if kind == "list" else tuple)(map(from_plain, items))
        case ["dict", list(pairs)]:
            return {from_plain(name): from_plain(each) for name, each in pairs}
        case ["date", str(text)]:
            return date.fromisoformat(text)
        case ["array", str(content)]:
            return np.load(io.BytesIO(base64.b64decode(content)), allow_pickle=False)
        case ["series", name, table]:
            return from_plain(table)[0].rename(from_plain(name))
        case ["table", headings, str(content)]:
            columns, name, times = from_plain(headings)
            table = pd.read_parquet(io.BytesIO(base64.b64decode(content)))
            # Parquet has no seconds, and gives a UTC that pandas will not join with its own.
            table = table.astype({f"column {place}": kind for place, kind in times.items()})
            return table.set_axis(pd.Index(columns, name=name), axis=1)
        case ["object", str(module), str(name), state]:
            found = vars(sys.modules[module]).get(name) if module in sys.modules else None
            if not isinstance(found, type) or is_users(found):
                raise ValueError(f"{name} is no class of Flexflock's.")
            if issubclass(found, Settings):
                return found.model_validate(from_plain(state))
            made: Any = object.__new__(found)
            vars(made).update(from_plain(state))
            return made
        case list() | dict():
            raise ValueError("It is not plain data.")
    return plain
