"""Which variants a sweep runs, and its folder's record of that."""

import itertools
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scipy.stats import qmc

from environment.schema.errors import InputError
from environment.schema.settings import FORMAT
from experiments.jobs.store import Store
from experiments.results.folder import check_writable, has_manifest, holds_files
from experiments.scenario.files import replace_whole
from experiments.scenario.overrides import parse_value

MOST_RUNS = 100_000


@dataclass(frozen=True)
class Between:
    """A range for a Latin-hypercube sample. For a key of whole numbers, both ends are included."""

    low: float
    """The lower end."""
    high: float
    """The upper end."""

    def at(self, share: float) -> float:
        """The value at this share of the range, from 0 to under 1. It is a whole number if both ends are."""
        if isinstance(self.low, int) and isinstance(self.high, int):
            return self.low + int(share * (self.high - self.low + 1))
        return self.low + share * (self.high - self.low)


Levels = Sequence[Any] | Between


def parse_vary(assignment: str) -> tuple[str, Levels]:
    """`KEY=A,B,C`, or `KEY=LOW:HIGH`."""
    name, equals, text = assignment.partition("=")
    if not (equals and name.strip() and text.strip()):
        raise InputError(f"--vary {assignment}: write it as KEY=A,B,C, or with --samples as KEY=LOW:HIGH.")
    if re.fullmatch(r"\s*[-+\d.e]+\s*:\s*[-+\d.e]+\s*", text):
        low, high = map(parse_value, text.split(":"))
        if isinstance(low, str) or isinstance(high, str):
            raise InputError(f"--vary {assignment}: the ends of a range are numbers, such as 0.0:1.0.")
        return name.strip(), Between(low, high)
    levels = parse_value(f"[{text}]")
    return name.strip(), levels if isinstance(levels, list) else [parse_value(part) for part in text.split(",")]


def variants(vary: Mapping[str, Levels], samples: int | None, seed: int) -> list[dict[str, Any]]:
    """The full grid, or with `samples` a Latin hypercube, which takes each key's levels equally often."""
    size = 1
    for name, levels in vary.items():
        if name == "seed":
            raise InputError("--vary seed: use --seeds N, which pairs the variants on the same seeds.")
        if isinstance(levels, Between):
            if samples is None:
                raise InputError(f"--vary {name}: a range needs --samples N. For a grid, list the values as A,B,C.")
        elif isinstance(levels, str) or len(levels) == 0:
            raise InputError(f"--vary {name}: give a list of one or more values.")
        elif any(level in list(levels[:index]) for index, level in enumerate(levels)):
            raise InputError(f"--vary {name}: a value stands twice. Remove one.")
        else:
            size *= len(levels)
    if (samples or size) > MOST_RUNS:
        raise InputError(f"That makes {samples or size:,} variants, and the limit is {MOST_RUNS:,}. Use --samples N.")
    if samples is None:
        lists = [list(levels) for levels in vary.values() if not isinstance(levels, Between)]
        return [dict(zip(vary, map(_plain, point), strict=True)) for point in itertools.product(*lists)]
    return [
        {name: _pick(levels, float(share)) for (name, levels), share in zip(vary.items(), point, strict=True)}
        for point in qmc.LatinHypercube(len(vary), seed=seed).random(samples)
    ]


def _pick(levels: Levels, share: float) -> Any:
    return levels.at(share) if isinstance(levels, Between) else _plain(levels[int(share * len(levels))])


def _plain(value: Any) -> Any:
    """NumPy's numbers as Python's."""
    return value.item() if hasattr(value, "item") else value


MANIFEST = "sweep.json"


def open_folder(folder: Path, identity: dict[str, Any]) -> Store:
    """For a sweep with this identity. It is refused if it holds another. The caller holds it."""
    identity = json.loads(json.dumps({"format": FORMAT} | identity, default=str))
    if (folder / MANIFEST).is_file():
        _require_same(folder, identity)
    try:
        replace_whole(folder / MANIFEST, lambda path: path.write_text(json.dumps(identity, indent=1), encoding="utf-8"))
    except OSError as error:
        raise InputError(f"{folder / MANIFEST} could not be written: {error.strerror}.") from None
    return Store(folder / "finished")


def check_folder(folder: Path) -> None:
    """Refuse a folder that holds anything but a sweep, or a sweep whose files were edited."""
    if holds_files(folder) and not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} holds files that are not a sweep's. Choose a new or empty folder for --out.")
    if has_manifest(folder) or not holds_files(folder):
        check_writable(folder)


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = dict(json.loads((folder / MANIFEST).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{folder} is not a sweep's folder: {error}") from None
    if manifest.get("format") not in range(1, FORMAT + 1):
        raise InputError(
            f"{folder} has format {manifest.get('format')}, and this Flexflock reads {FORMAT}. Upgrade it."
        )
    return manifest


def _require_same(folder: Path, identity: dict[str, Any]) -> None:
    before = read_manifest(folder)
    causes = {
        "flexflock": "another version of Flexflock",
        "scenario": "a scenario that has changed since",
        "variants": "other values for --vary or --samples",
        "files": "data files that have changed since",
        "baseline": "another choice of baseline",
        "code": "plug-ins, or classes of your own, that have changed since",
    }
    for part, cause in causes.items():
        if before.get(part) != identity[part]:
            if part == "files":
                files = before.get(part, {})
                changed = [path for path in files | identity[part] if files.get(path) != identity[part].get(path)]
                cause += f" ({changed[0]})"
            raise InputError(f"{folder} holds a sweep of {cause}. Choose another --out, or delete that folder.")
