"""Saving a run under way, so that it can go on after a stop."""

import hashlib
import os
import pickle
from importlib.metadata import version
from pathlib import Path
from typing import Any

from environment.schema.errors import InputError
from experiments.results.outcome import Outcome
from experiments.scenario.files import digest_of, replace_whole, source_files
from experiments.scenario.plugins import UserCode
from experiments.scenario.schema import Scenario

_MARK = b"flexflock checkpoint "
State = tuple[dict[str, Outcome], Any]
"""The finished runs, and the model or the years under way."""


class Checkpoint:
    """The store of a single run, which also keeps the model that is under way, and so must be a pickle.

    It is one file, which opens with a line that names what is being run. It serves that run on this version only.
    """

    def __init__(self, path: str | os.PathLike[str], runs: list[Scenario], prepare: object = None) -> None:
        self.path = Path(path)
        files = sorted({file for scenario in runs for file in source_files(scenario)})
        identity = [version("flexflock"), version("mesa"), *(each.to_toml() for each in runs), *map(digest_of, files)]
        identity.append(UserCode(None if prepare else runs).identity(prepare) or "no code of a user's")
        self._heading = _MARK + hashlib.sha256("\n".join(identity).encode()).hexdigest().encode() + b"\n"
        if not self.path.resolve().parent.is_dir():
            raise InputError(f"--checkpoint {self.path}: its folder does not exist.")
        state: State = self._load() if self.path.exists() else ({}, None)
        self._finished, self.model = state

    def get(self, key: str) -> Outcome | None:
        return self._finished.get(key)

    def put(self, key: str, answer: Outcome) -> None:
        """It is written with the next model."""
        self._finished[key], self.model = answer, None

    def _load(self) -> State:
        try:
            with self.path.open("rb") as file:
                heading = file.readline(len(self._heading))
                if heading == self._heading:
                    state: State = pickle.load(file)
                    return state
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise InputError(f"--checkpoint {self.path} cannot be read ({error}). Delete it to start anew.") from None
        another = "another scenario, other data, other code of your own or another version"
        holds = another if heading.startswith(_MARK) else "something else"
        raise InputError(f"--checkpoint {self.path} holds {holds}. Name another file, or delete it.")

    def save(self, model: object) -> None:
        def write(draft: Path) -> None:
            with draft.open("wb") as file:
                file.write(self._heading)
                pickle.dump((self._finished, model), file, pickle.HIGHEST_PROTOCOL)

        try:
            replace_whole(self.path, write)
        except OSError as error:
            raise InputError(f"--checkpoint {self.path}: {error.strerror}. The last checkpoint is untouched.") from None
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(f"This run cannot be saved to a checkpoint: {error}") from None
