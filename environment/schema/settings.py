"""The base of the scenario schema: each key has a type, unit, range, default and description."""

import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, model_validator

from environment.schema.errors import PLUG_IN_ADVICE, InputError, suggest

FORMAT = 2
"""The version of scenario files, result folders and sweep folders."""
_CODES = ("area", "currency")
"""Keys that are read in any letter case."""
S = TypeVar("S", bound="Settings")


class KeyedError(ValueError):
    """Raised by a table's validator to blame one key below that table."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class Settings(BaseModel):
    """One table of a scenario file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def known_keys(cls) -> Iterable[str]:
        """The names of the keys that this table accepts."""
        return cls.__pydantic_fields__

    @classmethod
    def unit_of(cls, name: str) -> str:
        """A key's unit; empty if it has none."""
        extra: Any = getattr(cls.__pydantic_fields__.get(name), "json_schema_extra", None) or {}
        return str(extra.get("unit", ""))

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            known = list(cls.known_keys())
            for name in table:
                if name not in known:
                    advice = f" {PLUG_IN_ADVICE}" * (issubclass(cls, OpenSettings) and isinstance(table[name], dict))
                    raise KeyedError(str(name), f"unknown key. {suggest(str(name), known)}{advice}")
            return table | {code: table[code].strip().upper() for code in _CODES if isinstance(table.get(code), str)}
        return table


class OpenSettings(Settings):
    """A table that may hold further tables, whose kinds can be defined at any time. One that is left out is None."""

    model_config = ConfigDict(extra="allow")

    @classmethod
    def further_tables(cls) -> dict[str, type[Settings]]:
        """The kinds that are known by now, by key."""
        raise NotImplementedError

    @classmethod
    def implied_tables(cls, table: dict[str, Any]) -> Collection[str]:
        """The further tables that this one needs, and gets with their defaults if it leaves them out."""
        return ()

    @classmethod
    def known_keys(cls) -> Iterable[str]:
        return [*super().known_keys(), *cls.further_tables()]

    def __getattr__(self, name: str) -> Any:
        if name in self.further_tables():
            return (self.__pydantic_extra__ or {}).get(name)
        return super().__getattr__(name)  # type: ignore[misc]

    @model_validator(mode="before")
    @classmethod
    def _check_further_tables(cls, table: Any, info: ValidationInfo) -> Any:
        if not isinstance(table, dict):
            return table
        schemas, implied = cls.further_tables(), cls.implied_tables(table)
        checked = {name: value for name, value in table.items() if name not in schemas}
        for name, schema in sorted(schemas.items()):
            if table.get(name) is not None or name in implied:
                try:
                    checked[name] = schema.model_validate(table.get(name, {}), context=info.context)
                except ValidationError as error:
                    path, problem = problems(error)[0]
                    raise KeyedError(f"{name}.{path}".rstrip("."), problem) from None
        return checked


def key(default: Any, description: str, unit: str = "", **limits: Any) -> Any:
    """Declare a key. `limits` are pydantic's (`ge`, `gt`, `le`, `lt`); a default of `...` makes it required."""
    return Field(default, description=description, json_schema_extra={"unit": unit}, **limits)


def slip_in(line: str) -> str:
    """Advice, if a line gives a key a number as people write it and TOML does not."""
    if found := re.search(r"=\s*(-?\d+(?:[.,]\d+)?)\s*%", line):
        return f"A share is a number from 0 to 1: write {found[1]}% as {float(found[1].replace(',', '.')) / 100:g}."
    if found := re.search(r"=\s*(-?\d+),(\d+)\s*($|[,}#])", line):
        return f"Decimals follow a point, and thousands have no mark: write {found[1]}.{found[2]} or the whole number."
    return ""


def problems(error: ValidationError) -> list[tuple[str, str]]:
    """Each failed key's dotted path, with what is wrong in the words of a scenario file."""
    found = []
    for detail in error.errors():
        path = [str(part) for part in detail["loc"]]
        cause = detail.get("ctx", {}).get("error")
        if isinstance(cause, KeyedError):
            path.append(cause.key)
        if isinstance(cause, Exception):
            problem = str(cause)
        elif detail["type"] == "missing":
            problem = "this key is required. Add it."
        elif detail["type"] in ("tuple_type", "list_type"):
            problem = f"should be a list in brackets, such as [{detail['input']!r}]."
        elif detail["type"] == "too_long":
            problem = f"has {len(detail['input']):,} entries, and the limit is {detail['ctx']['max_length']:,}."
        elif detail["type"].startswith("date_"):
            problem = f"should be a date such as 2021-02-01, but is {detail['input']!r}."
        elif detail["type"] in ("model_type", "dict_type"):
            problem = f"should be a table, such as {{ key = value }}, but is {detail['input']!r}."
        else:
            problem = f"{detail['msg'].removeprefix('Input ')}, but is {detail['input']!r}."
        slip = slip_in(f"= {detail['input']}") if isinstance(detail["input"], str) else ""
        found.append((".".join(path), f"{problem} {slip}".rstrip()))
    # A list that loses a bad element is also called too short, which only confuses.
    return [(path, text) for path, text in found if not any(other.startswith(f"{path}.") for other, _ in found)]


def checked(
    schema: type[S], table: Mapping[str, Any], origin: str, folder: Path = Path(), given: Iterable[Any] = ()
) -> S:
    """Validate a table. `origin` names it in errors. Its paths are relative to `folder`, but for those `given`."""
    try:
        return schema.model_validate(table, context={"folder": folder, "given": list(given)})
    except ValidationError as error:
        lines = [": ".join(part for part in (origin, path, problem) if part) for path, problem in problems(error)]
        raise InputError("\n".join(lines)) from None
