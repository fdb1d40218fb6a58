"""Refuses a column whose heading fits a series, when the rest of its file says that it is something else."""

import re
from pathlib import PurePath

from environment.areas import AREAS
from environment.data.kinds import KINDS, VOCABULARY, WORD, expanded
from environment.data.readers.columns import Choice, NoSuchColumnError, area_in, areas_in, names, titles
from environment.data.readers.units import currency_in, power_in, unit_texts
from environment.data.tables.cells import says, words

_MEND = "Use another file, or set `column` to read it all the same."


def check_is_the_series(choice: Choice, name: str, area: str | None, has_unit: bool) -> None:
    """Capacity is not energy, a volume no price, a forecast no outcome, and a sum of areas not one of them."""
    table, _, heading = choice
    columns = (n for n in table.headed(".") if not table.holds_numbers(n))
    labels = {table.headings[n]: own[0] for n in columns if len(own := table.labels(n)) == 1}
    stem = PurePath(table.name).stem
    if other := _other_subject(heading, stem, name) or _other_quantity(choice, labels, stem, name, has_unit):
        raise NoSuchColumnError(f"no column looks like {name}: '{heading}' is {other}. {_MEND}")
    if area not in AREAS or not KINDS[name].by_area:
        return
    for over, text in (("", heading), *labels.items()):
        is_whole = says(text, WORD.all_areas) and (says(over, WORD.area) or not says(text, r"^(all|tot|sum|no$)"))
        if is_whole or _is_several(text, "" if over else WORD.country):
            raise NoSuchColumnError(f"it holds '{text}' as one, not {area} alone. {_MEND}")
    if area not in map(area_in, (heading, *table.preamble, *labels.values())):
        for text in (
            text for text in (*titles(table), stem) if _is_several(text, rf"\b(in|for|i|all|hela) {WORD.country}")
        ):
            raise NoSuchColumnError(f"by '{text}', it holds several areas as one, not {area} alone. {_MEND}")
        if (named := areas_in(stem)) and named != [area] and says(stem, rf"\b{named[0][:3].lower()}"):
            raise NoSuchColumnError(f"by its name it holds '{named[0]}', not {area}. Use another file, or set `area`.")


def _is_several(text: str, country: str) -> bool:
    is_range = re.search(r"(?i)\b(SE|NO|DK)[1-5] ?[-\u2013+&/] ?[1-5]\b", text) is not None
    return is_range or len(set(areas_in(text)) - {"SYS"}) > 1 or (says(text, country) and not area_in(text))


def _other_subject(heading: str, stem: str, name: str) -> str | None:
    """By the file's name, unless the heading says more: that it is the series, or that it is an outcome."""
    for family in VOCABULARY["file_names"] if not names(heading, name) else ():
        found = ((re.search(rf"\w*({expanded(each)})\w*", words(stem)), held) for each, held in family.items())
        said = {word[0]: held for word, held in found if word and (held or not says(heading, WORD.actual))}
        of_none = [word for word, held in said.items() if not held]
        is_of_family, is_said = (any(name in held for held in each.values()) for each in (family, said))
        if said and is_of_family and (of_none or not is_said):
            return f"in a file whose name says '{(of_none or list(said))[0]}'"
    return None


def _other_quantity(choice: Choice, labels: dict[str, str], stem: str, name: str, has_unit: bool) -> str | None:
    (table, column, heading), quantity = choice, KINDS[name].quantity
    around, is_named = [*titles(table), *labels.values(), stem], names(heading, name)
    product = " ".join(label for over, label in labels.items() if says(over, "product|direction|reserve"))
    if (
        quantity.endswith("price")
        and says(product, WORD.reserve_product)
        and not (is_named or names(f"{product} price", name))
    ):
        return f"that of '{product}'"
    texts = unit_texts(table, column, is_price=True) if quantity.endswith("price") and not has_unit else []
    per = next(filter(None, map(power_in, texts)), None)
    if quantity == "capacity_price" and per and per.is_energy and (name.startswith("mfrr") or not is_named):
        return f"a price of energy, per {per.label}, not of capacity"
    is_money = any(map(currency_in, texts)) or says(heading, WORD.price) or re.search(r"(?i)(/|per ?)[km]wh", heading)
    is_titled = (per or says(" ".join(around), "volum|volym")) and not says(" ".join(around), WORD.price)
    if quantity == "price" and texts and not is_money and (is_titled or says(heading, WORD.sold)):
        return "a volume, not a price"
    if quantity == "price" and per and not per.is_energy and name != "spot_price":  # which people write per MW too
        return f"a price of capacity, per {per.label}, not of energy"
    is_said = any(says(text, WORD.capacity_market) and not says(text, WORD.energy_market) for text in around)
    is_said |= bool(table.headed("procured|demand mw$" + "|eur (per )?mw$" * (quantity == "power")))
    is_capacity = says(heading, WORD.capacity) or (is_said and not says(heading, WORD.energy_market))
    is_of_energy = quantity == "price" or name.endswith("_volume")
    return "from a market for reserve capacity, not for energy" if is_of_energy and is_capacity else None
