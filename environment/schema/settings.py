"""The base of the scenario schema: each key has a type, unit, range, default and description."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from environment.schema.errors import suggest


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
        return cls.__pydantic_fields__

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            known = list(cls.known_keys())
            for name in table:
                if name not in known:
                    raise KeyedError(str(name), f"unknown key. {suggest(str(name), known)}")
        return table


def key(default: Any, description: str, unit: str = "", **limits: Any) -> Any:
    """Declare a key. `limits` are pydantic's (`ge`, `gt`, `le`, `lt`); a default of `...` makes it required."""
    return Field(default, description=description, json_schema_extra={"unit": unit}, **limits)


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
        elif detail["type"].startswith("date_"):
            problem = f"should be a date such as 2021-02-01, but is {detail['input']!r}."
        elif detail["type"] in ("model_type", "dict_type"):
            problem = f"should be a table, such as {{ key = value }}, but is {detail['input']!r}."
        else:
            problem = f"{detail['msg'].removeprefix('Input ')}, but is {detail['input']!r}."
        found.append((".".join(path), problem))
    # A list that loses a bad element is also called too short, which only confuses.
    return [(path, text) for path, text in found if not any(other.startswith(f"{path}.") for other, _ in found)]
