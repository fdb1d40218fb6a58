"""Keys, actors and money in a reader's words and currency. Only reports and the terminal convert euros."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from environment.wording import printable

_UNITS = {
    "eur_per_mwh": "EUR/MWh",
    "eur_per_mw": "EUR/MW",
    "eur_per_kw": "EUR/kW",
    "eur_per_year": "EUR a year",
    "eur_per_month": "EUR a month",
    "kwh_per_year": "kWh a year",
    "kwh_per_day": "kWh a day",
    "kw_per_household": "kW a household",
    "w_per_k": "W/K",
    "eur": "EUR",
    "mwh": "MWh",
    "kwh": "kWh",
    "mw": "MW",
    "kw": "kW",
    "kva": "kVA",
    "pu": "pu",
    "c": "°C",
    "k": "K",
    "h": "h",
    "l": "litres",
}
"""By the ending of a name, the longer first."""
_SPELT = {"ev": "EV", "pv": "solar panels", "dso": "DSO", "tso": "TSO", "fcr": "FCR", "mfrr": "mFRR", "npv": "NPV"}
SYNTHETIC_NOTICE = "Synthetic data, not measured"
_SAID_BY_THE_REST = ("households", "markets", "actors")


def words(name: str) -> str:
    """Such as `second EV` for `second_ev`."""
    text = " ".join(_SPELT.get(word, word) for word in re.split(r"[_.]", name) if word)
    return re.sub(r"\bFCR ([nd])\b", lambda product: f"FCR-{product[1].upper()}", text)


def series_name(name: str) -> str:
    """Such as `up-regulation price` for the key `up_price` of `[data]`."""
    return re.sub(r"^(up|down) ", r"\1-regulation ", words(name))


def heading(name: str) -> str:
    """The same with a capital."""
    text = words(name)
    return text if text.startswith("mFRR") else text[:1].upper() + text[1:]


def actor(account: str) -> str:
    """Such as `DSO`, or `Households: my_villas`. A name of the user's own stays as it is."""
    kind, _, own = account.partition(".")
    return heading(kind) + (f": {printable(own)}" if own else "")


def split_unit(name: str) -> tuple[str, str]:
    """A name without its unit, and the unit, which may be empty."""
    ending = next((each for each in _UNITS if name.endswith(f"_{each}")), None)
    return (name.removesuffix(f"_{ending}"), _UNITS[ending]) if ending else (name, "")


def label(dotted: str) -> str:
    """Such as `Villas: EV charger, kW` for `households.villas.ev.charger_kw`."""
    name, unit = split_unit(dotted.replace('"', ""))
    first, *rest = name.split(".")
    first, *rest = rest if first in _SAID_BY_THE_REST and len(rest) > 1 else (first, *rest)
    return heading(first) + (f": {words('.'.join(rest))}" if rest else "") + (f", {unit}" if unit else "")


def format_cell(value: object) -> str:
    """Numbers with thousands separators and three or more significant digits; nothing for a missing one."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return "" if value is None or value is pd.NA else printable(str(value))
    number = float(value)
    if math.isnan(number):
        return ""
    if abs(number) < 5e-7:
        return "0"
    if abs(number) >= 1000 or number.is_integer():
        return f"{number:,.0f}"
    return (
        f"{number:.{1 if abs(number) >= 100 else 2 if abs(number) >= 1 else 2 - math.floor(math.log10(abs(number)))}f}"
    )


def value_text(value: object) -> str:
    """A key's value as it stands on an axis or in a sentence."""
    if isinstance(value, float):
        return f"{value:,.4g}" if abs(value) < 1000 else format_cell(value)
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return words(value) if isinstance(value, str) and value.isidentifier() else format_cell(value)


class Names:
    """Columns and their values in the words that were given for them, or else in those that their names suggest.

    A column's words are such as `Daily peak, kW a home`. With `%` in the unit, it holds shares, and with `million` it
    is shown in millions. The words may also be a pair with another factor.
    """

    def __init__(self, names: Mapping[str, Any]) -> None:
        self._names = {name: (own, None) if isinstance(own, str) else own for name, own in names.items()}

    def label(self, column: str) -> str:
        if column in self._names:
            return str(self._names[column][0])
        return label(column) if re.fullmatch(r"[\w.]+", column) else column

    def split(self, column: str) -> tuple[str, str]:
        """The label without its unit, and the unit."""
        name, _, unit = self.label(column).rpartition(", ")
        return (name, unit) if name else (unit, "")

    def factor(self, column: str) -> float:
        if column not in self._names:
            return 1.0
        unit = self.split(column)[1]
        return float(self._names[column][1] or (100 if "%" in unit else 1e-6 if "million" in unit else 1))

    def value(self, column: str | None, value: Any) -> str:
        if isinstance(value, str):
            return str(self._names[value][0]) if value in self._names else value_text(value)
        if column and isinstance(value, Real) and "%" in self.split(column)[1]:
            return f"{self.factor(column) * float(value):.4g}%"
        return value_text(value)


_IN_EUROS = re.compile(r"(?<=, )EUR\b|(?<=_)eur(?=_|$)")
"""As in the heading `Gain, EUR` and in the name `loss_cost_eur`."""


@dataclass(frozen=True)
class Currency:
    code: str = "EUR"
    rate: float = 1.0
    """Its units a euro."""

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> Self:
        return cls(summary.get("currency", "EUR"), summary.get("exchange_rate", 1.0))

    def text(self, amount_eur: float, digits: int = 9) -> str:
        return f"{format_cell(round(amount_eur * self.rate, digits))} {self.code}"

    def label(self, label: str) -> str:
        return _IN_EUROS.sub(lambda found: self.code if found[0] == "EUR" else self.code.lower(), label)

    def columns(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the columns whose headings are in euros converted."""
        converted = {name: table[name] * self.rate for name in table if _IN_EUROS.search(str(name))}
        return table.assign(**{str(name): column for name, column in converted.items()}).rename(columns=self.label)

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the rows converted whose first cell names a measure in euros."""
        labels, numbers = table.iloc[:, 0], table.iloc[:, 1:]
        factor = labels.map(lambda label: self.rate if _IN_EUROS.search(label) else 1.0).astype(float)
        return pd.concat([labels.map(self.label), numbers.mul(factor, axis=0)], axis=1)


EUR = Currency()
