"""Units, from wherever a file states them."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from environment.data.kinds import WORD, Kind
from environment.data.tables.cells import Table, distinct, same_words, says, words
from environment.schema.errors import InputError
from environment.units import Floats

DKK_PER_EUR = 7.46038
"""The krone's central rate in ERM II."""
_CURRENCY = r"(eur|dkk|sek|nok|\b(?:usd|gbp|pln|chf|czk|isk))(?:os?)?(?:\b|(?=per))( ?(?:per )?[km]w)?"
_CROWNS = {"DK": "DKK", "NO": "NOK", "SE": "SEK"}
_PREFIXES_MW = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_SPELT_OUT = re.compile(r"(kilo|mega|giga)watt(?:s|i)? ?(hours?|timm\w*|timer?|tunti\w*)?")
_POWER = re.compile(r"\b([kmg]?)w(h?)( h\b| m ?2\b)?(?![a-z])")


@dataclass(frozen=True)
class Unit:
    """How a file's values become the series': times `factor`, plus `offset`."""

    label: str
    factor: float = 1.0
    offset: float = 0.0
    is_energy: bool = False
    """Whether values within an hour add up."""
    words: str = ""
    is_assumed: bool = False
    """Whether the file leaves all or part of it unsaid."""


def currency_in(text: str, country: str = "") -> Unit | None:
    """The currency that a text names. Öre and cents have a factor of 0.01."""
    size = 0.01 if says(text, WORD.cents) else 1.0
    if found := re.findall(_CURRENCY, words(text.replace("$", " usd ").replace("£", " gbp "))):
        # A title may also give the rate, as in "SEK/MWh, at 10.5 per EUR".
        currency, per = min(found, key=lambda named: (not named[1], named[0] == "eur"))
        return Unit(currency.upper(), 1.0 if per.endswith("mw") else size)
    if says(text, WORD.crowns):
        return Unit("SEK" if "ö" in text.casefold() else _CROWNS.get(country, "crowns"), size)
    return Unit("EUR", size) if size < 1 else None


def power_in(text: str) -> Unit | None:
    """The unit of power or energy that a text names, as a factor to MW or MWh."""
    spelt = _SPELT_OUT.sub(lambda m: f"{m[1][0]}w{'h' * bool(m[2])}", words(text))
    found = next((m for m in _POWER.finditer(spelt) if m[1] or m[2] or re.search(r"[(\[]W[)\]]|^W$", text)), None)
    if not found or "m" in (found[3] or ""):
        return None
    label = f"{found[1].upper().replace('K', 'k')}W{found[2]}{'/h' if found[3] else ''}"
    return Unit(label, _PREFIXES_MW[found[1]], is_energy=bool(found[2]) and not found[3])


def fits(heading: str, kind: Kind) -> bool:
    """False if the heading's unit belongs to another quantity."""
    is_money, power = bool(currency_in(heading)) or says(heading, WORD.price), power_in(heading)
    if kind.quantity.endswith("price"):
        return bool(is_money or not power or re.search(r"(?i)(/|per)[\s_]*[km]w", heading))
    return not is_money and (not power or kind.quantity in ("power", "emissions"))


def is_unit_of(text: str, kind: Kind) -> bool:
    if kind.quantity.endswith("price"):
        return currency_in(text) is not None
    if kind.quantity == "power":
        return power_in(text) is not None and not currency_in(text)
    return any(says(text, unit["words"]) for unit in kind.units.values())


def unit_texts(table: Table, column: int, given: str | None = None, is_price: bool = False) -> list[str]:
    """Where a column's unit may be stated, the most trusted first. Without a `given` one, they must agree."""
    in_rows: list[str] = []
    for other in (n for n in table.headed() if _states_unit(table, n, column, is_price)):
        stated = {words(text): text for text in distinct(table.columns[other])[0][:20].to_pylist() if text}
        stated.pop(words(table.headings[other]), None)
        if len(stated) > 1:
            both = " and ".join(list(stated.values())[:2])
            raise InputError(f"'{table.headings[other]}' has both {both}. Keep one of them with `where`.")
        in_rows += stated.values()
    in_cells = table.cell_units.get(column, "")
    own = table.headings[column].removesuffix(f"({in_cells})").strip(), in_cells
    # A column of currencies may be meant for another price.
    is_only_price = is_price and sum(bool(currency_in(table.headings[n])) for n in table.headed() * bool(in_rows)) == 1
    readings: tuple[set[Any], ...] = (
        {money.label == "EUR" for text in (*own, *in_rows * is_only_price) if (money := currency_in(text))},
        *({(unit.factor, unit.is_energy) for unit in map(find, own) if unit} for find in (currency_in, power_in)),
    )
    if not given and max(map(len, readings)) > 1:
        others = " and ".join(filter(None, (in_cells, *in_rows)))
        raise InputError(f"'{own[0]}' has its cells in {others}, and the units differ. Set `unit` to the right one.")
    return [given or "", table.headings[column], *in_rows, *(text for text in table.preamble if len(text) < 300)]


def _states_unit(table: Table, other: int, column: int, is_price: bool) -> bool:
    """Whether another column holds this one's unit: by its heading, or because its cells are units of the kind."""
    heading, owners = table.headings[other], [table.headings[column], *["price"] * is_price]
    if says(heading, WORD.unit) or any(same_words(heading, f"{owner} unit") for owner in owners):
        return True
    if not len(table.lines) or not says(table.cell(other, 0), WORD.price_unit if is_price else WORD.power_unit):
        return False
    owner = re.sub(r"\bunit\b", "", words(heading))
    return not any(same_words(owner, table.headings[n]) for n in table.headed() if n not in (column, other))


def power_unit(texts: list[str], default: str, notices: list[str]) -> Unit:
    """Gives MW or MWh."""
    if stated := next(filter(None, map(power_in, texts)), None):
        return stated
    notices.append(f"the file states no unit, so {default} was assumed. `unit` sets another.")
    return replace(power_unit([default], default, notices), is_assumed=True)


def unit_of(kind: Kind, texts: list[str], rate: float | None, country: str, notices: list[str]) -> Unit:
    """`rate` is the file's currency per euro. A price without a currency could be anything, and is refused."""
    if kind.quantity == "power":
        return power_unit(texts, "MW", notices)
    if not kind.quantity.endswith("price"):
        found = (
            Unit(label, **unit) for text in texts for label, unit in kind.units.items() if says(text, unit["words"])
        )
        return next(found, Unit(kind.unit, is_assumed=True))
    money, power = (
        next(filter(None, each), None) for each in ((currency_in(t, country) for t in texts), map(power_in, texts))
    )
    if not money:
        usual = {"FI": '"c/kWh"', "SE": '"SEK/kWh" or "öre/kWh"', "DK": '"DKK/kWh"'}.get(
            country, '"NOK/kWh" or "øre/kWh"'
        )
        raise InputError(f'the prices state no currency. Set `unit` to theirs, such as "{kind.unit}" or {usual}.')
    per = power or (Unit("kWh", 1e-3) if money.factor < 1 else Unit(kind.unit[4:], is_assumed=True))
    label, currency = f"{'1/100 ' * (money.factor < 1)}{money.label}/{per.label}", money.label
    if currency == "EUR":
        notices += ["the prices are in euros, so `exchange_rate` was not used."] * (rate is not None)
    elif rate is None and currency != "DKK":
        raise InputError(f"the prices are in {currency}. Set `exchange_rate`, in {currency} per euro.")
    elif rate is not None and rate < 1 and currency in _CROWNS.values():
        raise InputError(f"`exchange_rate` is in {currency} per euro, so {rate:g} is upside down. Give {1 / rate:.4g}.")
    else:
        notices.append(f"prices in {label} were converted at {rate or DKK_PER_EUR:g} per euro.")
    per_eur = 1.0 if currency == "EUR" else rate or DKK_PER_EUR
    return Unit(label, money.factor / per.factor / per_eur, is_assumed=per.is_assumed)


def check_assumed(values: Floats, kind: Kind, unit: Unit, heading: str) -> None:
    """Refuses a series whose size leaves an assumed unit in doubt, and names one in which the size is usual."""
    if not unit.is_assumed or len(set(values[values > 0][:1000])) < 3:
        return
    high, (least, most) = np.percentile(values[values > 0], 95), kind.usual
    if not least <= high <= most:
        others = [Unit(label, **each) for label, each in kind.units.items()]
        others = others or [Unit(unit.label.replace("MW", "kW"), 1e3 if high < least else 1e-3)]
        likely = next((each for each in others if least <= high * each.factor + each.offset <= most), None)
        raise InputError(
            f"'{heading}' states no full unit, and as it was read its mean is {np.nanmean(values):,.6g} {kind.unit}. "
            + (f'Set `unit` = "{likely.label}" if that is what it is, or else to its own.' if likely else "Set `unit`.")
        )
