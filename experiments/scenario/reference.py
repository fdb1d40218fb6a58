"""The scenario reference and the starter file, both written from the schema."""

import json
import types
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from agents.devices.ev.vehicle import SecondEvSettings
from environment.data.readers.meters import MeterSource
from environment.data.readers.sessions import SessionSource
from environment.data.sources import SeriesSource, Source
from environment.rules.settings import PRODUCTS
from environment.rules.tariffs import Period, Weight
from environment.schema.distributions import Distribution
from environment.schema.settings import FORMAT, OpenSettings, Settings
from experiments.scenario.schema import Scenario

_TYPE_NAMES = {bool: "true or false", int: "whole number", float: "number", str: "text", date: "date", dict: "table"}
_LIMITS = {"ge": "from", "gt": "above", "le": "to", "lt": "below"}
_BY_THE_RULES = "By the area and date if left out."
_TOLD_ELSEWHERE = {
    "households.NAME.tariff",
    "rules.changes",
    ".published_rules",
    *(f"rules.{name}" for name in PRODUCTS[1:]),
}
"""Tables with the keys of another."""
_STARTER = {
    "": {"format": FORMAT, "area": "DK2", "start": date(2025, 1, 1), "days": 28},
    "households.NAME": {"preset": "dk_detached", "count": 500, "behaviour": "price_responsive", "enrolled": 0.5},
    "households.NAME.heat_pump": {"share": 0.5},
    "households.NAME.ev": {"share": 0.4},
    "aggregator": {"strategy": "balancing"},
    "markets.balancing": {"minimum_bid_mw": 0.1},
}


@dataclass(frozen=True)
class Key:
    name: str
    kind: str
    unit: str
    limits: str
    default: Any
    description: str


@dataclass(frozen=True)
class Table:
    path: str
    description: str
    keys: list[Key]


def tables(schema: type[Settings] = Scenario, path: str = "", description: str = "") -> Iterator[Table]:
    """The schema's tables, each followed by those below it."""
    keys, below = [], []
    for name, field in schema.model_fields.items():
        inner = _inner_table(field.annotation)
        if inner and name == "competitors":
            keys.append(
                Key(f"{name}.NAME", "table", "", "", None, f"{field.description} Its keys are those of [aggregator].")
            )
        elif inner and not issubclass(inner, Source) and f"{path}.{name}" not in _TOLD_ELSEWHERE:
            named = get_origin(field.annotation) is dict
            below.append((inner, f"{path}.{name}".lstrip(".") + ".NAME" * named, field.description or ""))
        elif name in getattr(schema, "ruled", ()):
            keys.append(replace(_key(name, field), default=None, description=f"{field.description} {_BY_THE_RULES}"))
        elif name not in PRODUCTS:
            keys.append(_key(name, field))
    if issubclass(schema, OpenSettings):
        below += [
            (inner, f"{path}.{name}", "") for name, inner in sorted(schema.further_tables().items()) if _ours(inner)
        ]
    yield Table(path, description or (path and vars(schema).get("__doc__")) or "", keys)
    for inner, place, text in below:
        if inner is SecondEvSettings:
            yield Table(place, inner.__doc__ or "", [_key("share", inner.model_fields["share"])])
        else:
            yield from tables(inner, place, text)


def _source_tables() -> Iterator[Table]:
    """The keys that every source of data has, then each kind's own, and those of the tables that stand in lists."""
    kinds: dict[str, type[Settings]] = {
        "ANY_SOURCE": Source,
        "data.SERIES": SeriesSource,
        "households.NAME.meters": MeterSource,
        "households.NAME.ev.sessions": SessionSource,
        "[dso.tariff.periods]": Period,
        "[dso.tariff.peak.weights]": Weight,
    }
    for path, kind in kinds.items():
        own = [item for item in kind.model_fields.items() if kind is Source or item[0] not in Source.model_fields]
        yield Table(path, kind.__doc__ or "", [_key(*item) for item in own])


def reference_page() -> str:
    lines = [
        "# Scenario reference",
        "",
        "[Scenarios](scenarios.md) explains the file.",
    ]
    for table in (*tables(), *_source_tables()):
        if table.keys:
            lines += ["", f"## `[{table.path}]`" if table.path else "## Top level", ""]
            lines += [" ".join(table.description.split()), ""] if table.description else []
            lines += ["| key | type | unit | range | default | meaning |", "| --- " * 6 + "|"]
            for k in table.keys:
                default = "required" if k.default is ... else "" if k.default is None else f"`{toml_value(k.default)}`"
                lines.append(f"| `{k.name}` | {k.kind} | {k.unit} | {k.limits} | {default} | {k.description} |")
    return "\n".join(lines) + "\n"


def starter_scenario() -> str:
    """A small scenario that runs, with every other key as a comment."""
    lines = [
        "# A Flexflock scenario. Remove the # before a key, and before its [table], to change it from its default.",
        "# The preset has its own values for the house, its heating, its hot water and its base load.",
        "# Here half of the houses have its heat pump and tank. The others have no electric heating.",
    ]
    for table in tables():
        if table.keys:
            chosen: dict[str, Any] = _STARTER.get(table.path, {})  # type: ignore[assignment]
            name = table.path.replace("households.NAME", "households.homes").replace("NAME", "plant")
            lines += [
                "",
                f"{'' if chosen else '# '}[{name}]  # {' '.join(table.description.split())}".rstrip("# "),
            ] * bool(name)
            for k in table.keys:
                value = chosen.get(k.name, k.default)
                shown = "..." if value is None or value is ... else toml_value(value)
                facts = ", ".join(fact for fact in (k.unit, k.limits) if fact)
                line = f"{k.name} = {shown}  # {k.description}" + (f" ({facts})" if facts else "")
                lines.append(line if k.name in chosen else f"# {line}")
    return "\n".join(lines) + "\n"


def toml_value(value: Any) -> str:
    if isinstance(value, Settings):
        value = value.model_dump(exclude_none=True)
    if isinstance(value, dict):
        return (
            "{ " + ", ".join(f"{name} = {toml_value(inner)}" for name, inner in value.items()) + " }" if value else "{}"
        )
    return str(value) if isinstance(value, date) else json.dumps(value)


def _ours(schema: type) -> bool:
    return schema.__module__.startswith("agents.")


def _options(annotation: Any) -> tuple[Any, ...]:
    union = get_origin(annotation) in (Union, types.UnionType)
    return tuple(option for option in get_args(annotation) if option is not type(None)) if union else (annotation,)


def _inner_table(annotation: Any) -> type[Settings] | None:
    for option in _options(get_args(annotation)[1] if get_origin(annotation) is dict else annotation):
        if isinstance(option, type) and issubclass(option, Settings) and option is not Distribution:
            return option
    return None


def _key(name: str, field: FieldInfo) -> Key:
    extra: Any = field.json_schema_extra or {}
    limits = [
        f"{word} {getattr(rule, limit)}"
        for rule in field.metadata
        for limit, word in _LIMITS.items()
        if hasattr(rule, limit)
    ]
    first = _options(field.annotation)[0]
    kind = _TYPE_NAMES.get(get_origin(first) or first, "list")
    if inner := _inner_table(first):
        kind = "file or table" if issubclass(inner, Source) else "table"
    if "range" in extra:
        kind, limits = "number or distribution", ["from {:g} to {:g}".format(*extra["range"])]
    elif get_origin(first) is Literal:
        kind, limits = "text", [", ".join(map(str, get_args(first)))]
    return Key(
        name,
        kind,
        extra.get("unit", ""),
        " ".join(limits),
        ... if field.is_required() else field.default,
        field.description or "",
    )
