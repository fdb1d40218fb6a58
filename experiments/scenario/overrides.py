"""Dotted keys such as `households.villas.ev.share`, and their paths over the years."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from environment.data.tables.files import content_of, decode
from environment.schema.errors import InputError, blaming
from environment.schema.settings import KeyedError, slip_in
from environment.schema.settings import checked as checked

_DISTRIBUTIONS = {"uniform", "normal", "lognormal", "choice"}


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file, also as Windows editors save it."""
    with blaming(path):
        text = decode(content_of(path))
    # Old Mac editors end lines with CR alone, and text copied from a page has no-break spaces around its signs.
    text = re.sub(r"\r(?!\n)", "\n", text)
    text = re.sub(r"(?m)(^|(?<=[=,{\[]))\xa0+|\xa0+(?=[=}\]#]|\r?$)", " ", text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = "".join(text.split("\n")[int(number) - 1] for number in re.findall(r"at line (\d+)", str(error)))
        backslash = "In double quotes a backslash starts an escape: write paths with / or in 'single quotes'."
        mend = slip_in(line) or backslash * ("\\" in line) or "Mend the TOML there."
        raise InputError(f"{path}: {error}. {mend}") from None


def parse_value(text: str) -> Any:
    """A TOML value; anything else is taken as text, so that words and paths need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """The keys and values of `--set KEY=VALUE`."""
    values = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals or not name.strip():
            raise InputError(f"--set {assignment}: write it as KEY=VALUE, such as days=30.")
        values[name.strip()] = parse_value(text)
    return values


def split_key(dotted: str) -> list[str]:
    """The parts of a dotted key. A name with a dot in it is quoted, as in TOML."""
    if '"' not in dotted:
        return dotted.split(".")
    try:
        table: Any = tomllib.loads(f"{dotted} = 0")
    except tomllib.TOMLDecodeError:
        raise InputError(f'{dotted}: not a key. Write it as in TOML, such as households."a.b".count.') from None
    parts = []
    while isinstance(table, dict):
        ((name, table),) = table.items()
        parts.append(name)
    return parts


def join_key(parts: Sequence[str]) -> str:
    """The inverse of `split_key`."""
    plain = not any("." in part or '"' in part for part in parts)
    return ".".join(part if plain else json.dumps(part, ensure_ascii=False) for part in parts)


def overridden(table: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of nested tables with dotted keys set. A value of None removes the key."""
    result = deepcopy(dict(table))
    for dotted, value in values.items():
        *path, last = split_key(dotted)
        inner = result
        for name in path:
            if isinstance(inner.get(name), str | list):  # a bare path, whose other keys are now being set
                inner[name] = {"file": inner[name]}
            elif not isinstance(inner.get(name), dict):
                inner[name] = {}
            inner = inner[name]
        if last in _DISTRIBUTIONS and last not in inner:
            inner.clear()
        if value is None:
            inner.pop(last, None)
        else:
            inner[last] = deepcopy(value)
    return result


def flattened(table: Mapping[str, Any], path: tuple[str, ...] = ()) -> dict[str, Any]:
    """Nested tables as dotted keys. Keys at the top may already be dotted."""
    values: dict[str, Any] = {}
    for name, value in table.items():
        parts = (*path, name) if path else tuple(split_key(name))
        if isinstance(value, dict) and value:
            values |= flattened(value, parts)
        else:
            values[join_key(parts)] = value
    return values


Paths = dict[str, dict[str, Any]]
"""By dotted key, its values by year."""
OF_THE_WHOLE_RUN = {"area", "start", "days", "step_minutes", "seed", "years", "weeks_a_year", "data_years"}


def by_dotted_key(table: Any, above: tuple[str, ...] = ()) -> Paths:
    """The same whether a key was written in quotes or as nested tables."""
    if not isinstance(table, dict) or (above and not table):
        problem = f"should give values by year, such as {{ 2026 = 5000, 2035 = 2500 }}, but is {table!r}."
        raise KeyedError(join_key(above), problem)
    years = {str(name): value for name, value in table.items() if re.fullmatch(r"(19|2\d)\d\d", str(name))}
    if above and len(years) == len(table):
        if above[0] in {*OF_THE_WHOLE_RUN, "paths", "baseline", "format", "currency", "exchange_rate", "stages"}:
            raise KeyedError(join_key(above), "it holds for the whole run. Remove its path.")
        return {join_key(above): dict(sorted(years.items()))}
    found: Paths = {}
    for name, inner in table.items():
        for dotted, values in by_dotted_key(inner, (*above, *([str(name)] if above else split_key(name)))).items():
            found[dotted] = dict(sorted((found.get(dotted, {}) | values).items()))
    return found


def value_in(year: int, path: Mapping[str, Any]) -> Any:
    """Numbers run evenly from one listed year to the next, and all else holds until then. None before the first."""
    years, values = [int(each) for each in path], list(path.values())
    if year < years[0]:
        return None
    if all(type(value) in (int, float) for value in values):
        return float(np.interp(year, years, values))
    return values[int(np.searchsorted(years, year, side="right")) - 1]
