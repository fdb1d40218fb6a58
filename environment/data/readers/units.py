"""Units, from wherever a file states them."""

import re
from dataclasses import dataclass, replace

from environment.data.kinds import Kind
from environment.data.tables.cells import says, words
from environment.schema.errors import InputError

DKK_PER_EUR = 7.46038
"""The krone's central rate in ERM II."""
_CURRENCY = r"(eur|dkk|sek|nok|\b(?:usd|gbp|pln|chf|czk|isk))(?:os?)?(?:\b|(?=per))( ?(?:per )?[km]w)?"
CROWNS = {"DK": "DKK", "NO": "NOK", "SE": "SEK"}
_PREFIXES_MW = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_PER = re.compile(r"(?i)/\s*[km]w")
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
    notice: str = ""
    is_assumed: bool = False
    """Whether the file leaves all or part of it unsaid."""
    currency: str = ""
    """Of a price, if it is stated."""
    assumes_mwh: bool = False
    """Whether a price does not say what it is per."""


def currency_in(text: str, country: str = "") -> tuple[str, float] | None:
    """The currency that a text names, and the size of the unit in it: 0.01 for öre and cents."""
    small = says(text, r"\b(o?re|ore|c|ct|cents?|snt|eurocents?) (per )?kwh|\bore\b|\bcents?\b")
    size = 0.01 if small else 1.0
    found = re.findall(_CURRENCY, words(text.replace("$", " usd ").replace("£", " gbp ")))
    if found:
        # A title may also give the rate, as in "SEK/MWh, at 10.5 per EUR".
        currency, per = min(found, key=lambda named: (not named[1], named[0] == "eur"))
        return currency.upper(), 1.0 if per.endswith("mw") else size
    if says(text, r"\bo?re (per )?kwh|\bore\b|\bkr\b(?! sand)|\bkron[oe]r\b"):
        danish = "ø" in text.casefold() and country != "SE"
        return "SEK" if "ö" in text.casefold() else CROWNS.get(country, "DKK or NOK" if danish else "crowns"), size
    return ("EUR", size) if small else None


def power_in(text: str) -> tuple[str, float, bool] | None:
    """The unit of power or energy that a text names: its label, its size in MW or MWh, and whether it is energy."""
    spelt = _SPELT_OUT.sub(lambda m: f"{m[1][0]}w{'h' * bool(m[2])}", words(text))
    found = next((m for m in _POWER.finditer(spelt) if m[1] or m[2] or re.search(r"[(\[]W[)\]]|^W$", text)), None)
    if not found or "m" in (found[3] or ""):
        return None
    label = f"{found[1].upper().replace('K', 'k')}W{found[2]}{'/h' if found[3] else ''}"
    return label, _PREFIXES_MW[found[1]], bool(found[2]) and not found[3]


def fits(heading: str, kind: Kind) -> bool:
    """False if the heading's unit belongs to another quantity."""
    money, power = currency_in(heading), power_in(heading)
    if kind.quantity in ("price", "capacity_price"):
        return bool(money or not power or says(heading, r"price|pris|hinta|per [km]w") or _PER.search(heading))
    return (
        not money and not says(heading, r"price|pris|hinta") and (not power or kind.quantity in ("power", "emissions"))
    )


def unit_of(kind: Kind, texts: list[str], exchange_rate: float | None, country: str) -> Unit:
    """`texts` are the places that may state the unit, the most trusted first."""
    if kind.quantity in ("price", "capacity_price"):
        return _price_unit(kind, texts, exchange_rate, country)
    if kind.quantity == "power":
        return power_unit(texts, "MW")
    for text in texts:
        for pattern, unit in _PLAIN_UNITS[kind.quantity].items():
            if says(text, pattern):
                return unit
    return Unit(kind.unit, is_assumed=True)


def power_unit(texts: list[str], default: str) -> Unit:
    """Gives MW or MWh."""
    stated = next(filter(None, map(power_in, texts)), None)
    label, size, is_energy = stated or power_in(default) or (default, 1.0, False)
    notice = "" if stated else f"the file states no unit, so {default} was assumed. `unit` sets another."
    return Unit(label, size, is_energy=is_energy, notice=notice, is_assumed=not stated)


_PLAIN_UNITS = {
    "temperature": {
        r"celsius|deg c\b|(^|temp\w* (2m )?)o?c$": Unit("degC"),
        r"fahrenheit|deg f\b|(^|temp\w* (2m )?)o?f$": Unit("degF", 5 / 9, -160 / 9),
        r"kelvin|(^|temp\w* (2m )?|t2m )k$": Unit("K", offset=-273.15),
    },
    "radiation": {
        r"\bkwh m 2": Unit("kWh/m2", 1000.0, is_energy=True),
        r"\bkw m 2": Unit("kW/m2", 1000.0),
        r"\bwh m 2": Unit("Wh/m2", is_energy=True),
        r"\bw m 2": Unit("W/m2"),
        r"\bmj m 2": Unit("MJ/m2", 1e6 / 3600, is_energy=True),
        r"\bkj m 2": Unit("kJ/m2", 1e3 / 3600, is_energy=True),
        r"\bj cm 2": Unit("J/cm2", 1e4 / 3600, is_energy=True),
        r"\bj m 2": Unit("J/m2", 1 / 3600, is_energy=True),
    },
    "emissions": {
        r"\bkg ?(co ?2 ?(eq?)? )?(per )?kwh": Unit("kg/kWh", 1000.0),
        r"\b(t|tonnes?|tons?) ?(co ?2 ?(eq?)? )?(per )?mwh": Unit("t/MWh", 1000.0),
        r"\b(g ?(co ?2 ?(eq?)? )?(per )?kwh|kg ?(co ?2 ?(eq?)? )?(per )?mwh)": Unit("g/kWh"),
    },
    "sign": {},
    "frequency": {r"\bhz\b": Unit("Hz")},
    "share": {r"^share$": Unit("share"), r"percent": Unit("%", 0.01)},
}


def is_unit_of(text: str, kind: Kind) -> bool:
    if kind.quantity in ("price", "capacity_price"):
        return currency_in(text) is not None
    if kind.quantity == "power":
        return power_in(text) is not None and not currency_in(text)
    return any(says(text, pattern) for pattern in _PLAIN_UNITS[kind.quantity])


def _price_unit(kind: Kind, texts: list[str], rate: float | None, country: str) -> Unit:
    money = next((found for text in texts if (found := currency_in(text, country))), None)
    power = next(filter(None, map(power_in, texts)), None)
    if power and power[1] != 1 and not money:
        raise InputError(
            f'the prices are per {power[0]} in no stated currency. Set `unit`, such as "öre/kWh" or "EUR/kWh".'
        )
    currency, size = money or ("EUR" if rate is None else "another currency", 1.0)
    per, per_mw = power[:2] if power else ("kWh", 1e-3) if size < 1 else (kind.unit[4:], 1.0)
    label, assumes_mwh = f"{'1/100 ' * (size < 1)}{currency}/{per}", not power and size == 1
    unit = Unit(
        label,
        size / per_mw,
        is_assumed=assumes_mwh or not money,
        currency=currency * bool(money),
        assumes_mwh=assumes_mwh,
    )
    if currency == "EUR" and not money:
        return replace(unit, notice=f"the file states no currency, so {label} was assumed. `unit` sets another.")
    if currency == "EUR":
        return replace(unit, notice="the prices are in euros, so `exchange_rate` was not used." * (rate is not None))
    if rate is None and currency != "DKK":
        raise InputError(f"the prices are in {currency}. Set `exchange_rate`, in {currency} per euro.")
    if rate is not None and rate < 1 and currency in CROWNS.values():
        raise InputError(f"`exchange_rate` is in {currency} per euro, so {rate:g} is upside down. Give {1 / rate:.4g}.")
    notice = f"prices in {label} were converted at {rate or DKK_PER_EUR:g} per euro."
    notice += " The file states no currency. `unit` sets one." * (not money)
    return replace(unit, factor=unit.factor / (rate or DKK_PER_EUR), notice=notice)
