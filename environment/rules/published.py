"""The rules that come with Flexflock, read from the files in `data`."""

import tomllib
from dataclasses import dataclass, replace
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

Value = float | bool | str
_FOLDER = Path(__file__).with_name("data")
_CENTS = {"DKK": "øre", "NOK": "øre", "SEK": "öre"}


@dataclass(frozen=True)
class Rule:
    """One value of a rule, which holds until the next."""

    since: date
    value: Value
    source: str
    check: str
    """`verified` in the rule-maker's own text, `measured`, `second-hand` or `unverified`; for a slope, `estimated` or
    `assumed`; empty for a user's."""


@cache
def _file(name: str) -> dict[str, Any]:
    return tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))


def known_days() -> tuple[date, date]:
    """The first and the last day for which the rules are known."""
    return _file("sources")["known_from"], _file("sources")["known_until"]


def units_per_eur(currency: str, year: int) -> float:
    """The year's mean exchange rate, or the newest before it."""
    if currency == "EUR":
        return 1.0
    rates = {int(since): float(rate) for since, rate in _file("sources")["exchange_rates"][currency].items()}
    return rates[max((since for since in rates if since <= year), default=min(rates))]


@cache
def history(name: str, area: str) -> tuple[Rule, ...]:
    """A rule's values in an area, oldest first. There is none where, or before, it does not exist."""
    product, _, last = name.rpartition(".")
    rows = (_file("reserves")[product] if product else _file("taxes") | _file("markets"))[last]
    closeness = [
        max((len(place) for place in row.get("where", "").split(" ") if area.startswith(place)), default=-1)
        for row in rows
    ]
    own = [row for row, close in zip(rows, closeness, strict=True) if close == max(*closeness, 0)]
    ends = [*(row["since"] for row in own[1:]), date.max]
    return tuple(rule for row, end in zip(own, ends, strict=False) for rule in _in_euros(row, end))


def _in_euros(row: dict[str, Any], end: date) -> list[Rule]:
    """An amount in another currency changes with each year's rate."""
    rule = Rule(row.get("since", date.min), row["value"], _file("sources")["sources"][row["source"]], row["check"])
    if not (currency := row.get("cents_of")):
        return [rule]
    new_years = (date(int(year), 1, 1) for year in _file("sources")["exchange_rates"][currency])
    converted = []
    for since in (rule.since, *(day for day in new_years if max(rule.since, known_days()[0]) < day < end)):
        rate = units_per_eur(currency, since.year)
        source = f"{row['value']:g} {_CENTS[currency]}/kWh at {rate:g} {currency}/EUR. {rule.source}"
        converted.append(replace(rule, since=since, value=round(10 * row["value"] / rate, 1), source=source))
    return converted
