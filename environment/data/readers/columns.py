"""Finds a series' column by its heading, and refuses one that its file shows to be something else."""

import re
from collections.abc import Callable
from pathlib import PurePath

import numpy as np

from environment.areas import AREAS
from environment.data.kinds import KINDS, VOCABULARY, WORD, Kind, expanded
from environment.data.readers.units import currency_in, fits, is_unit_of, power_in, unit_texts
from environment.data.tables.cells import Table, distinct, has_value, quoted, says, words
from environment.data.tables.times import untimed_columns
from environment.schema.errors import InputError

Choice = tuple[Table, int, str]
"""The rows, the column, and its heading after any label that chose the rows."""
_FOREIGN_AREA = (
    r"^(ee|lv|lt|at|be|de|fr|nl|pl|uk|ger)(?: lu)?(?: price\b.*)?$"
    r"|\b(?:bzn|cty|cta|(?:sweden|norway|denmark)(?= (?:se|no|dk)$)) (\w+)"
)
_AREAS = {code: rf"\b({code.lower()}|{VOCABULARY['areas'].get(code, code.lower())})\b" for code in (*AREAS, "SYS")}
_MOST_LABELS = 60


class NoSuchColumnError(InputError):
    """The table does not seem to hold the series."""


def areas_in(text: str) -> list[str]:
    """The Nordic bidding areas that a text names."""
    spaced = [code.upper().replace(" ", "") for code in re.findall(r"\b(?:se|no|dk) [1-5]\b", words(text))]
    return list(dict.fromkeys([code for code, pattern in _AREAS.items() if says(text, pattern)] + spaced))


def area_in(text: str) -> str | None:
    """The one bidding area that a heading or a cell names."""
    found = areas_in(text) or ["".join(codes).upper() for codes in re.findall(_FOREIGN_AREA, words(text))[:1]]
    return found[0] if len(found) == 1 else None


def names(text: str, name: str) -> bool:
    """Whether a text says that it is of this series."""
    return says(text, *KINDS[name].names) and not says(text, KINDS[name].never)


def titles(table: Table) -> list[str]:
    return [text for text in table.preamble[:6] if len(text) < 100]


def choose(table: Table, name: str, area: str | None, heading: str | None, notices: list[str]) -> list[Choice]:
    """The column of a series; or several, when they are parts that add up to it."""
    kind = KINDS[name]
    table = _rows_of_area(table, kind, area)
    headings, others = table.headings, untimed_columns(table)

    def the_one(columns: list[int]) -> Choice:
        columns = _narrowed(columns, lambda n: has_value(table.columns[n]).any())
        columns = _narrowed(columns, lambda n: currency_in(headings[n]))
        columns = _narrowed(columns, lambda n: getattr(currency_in(headings[n]), "label", "") == "EUR")
        # Molde and Trondheim are both NO3, and eSett's two imbalance prices have been one since 2021.
        first, *rest = columns = _narrowed(columns, lambda n: not says(headings[n], "molde"))
        if not all(table.columns[n].equals(table.columns[first]) for n in rest):
            raise InputError(f"several columns could be {name}: {quoted(map(table.heading, columns))}. Set `column`.")
        return table if heading else _without_other_products(table, kind), first, table.heading(first)

    if heading:
        named = _narrowed(table.named(heading, "column"), lambda n: n in others)
        return [the_one(_of_area(table, named, kind, area) if len(named) > 1 else named)]
    numeric = _narrowed(
        [n for n in others if table.holds_numbers(n) and (headings[n] or table.labels(n))], headings.__getitem__
    )
    own = _of_area(table, [n for n in numeric if not says(headings[n], WORD.link)], kind, area)
    usable = [n for n in own if fits(headings[n], kind) and not says(headings[n], kind.never)]
    candidates = _narrowed(
        [n for n in usable if says(headings[n], *kind.names)], lambda n: has_value(table.columns[n]).any()
    )
    for named in filter(None, ([n for n in candidates if says(headings[n], pattern)] for pattern in kind.names)):
        parts = [n for n in named if says(headings[n], kind.parts)]
        if len(parts) == len(named) > 1 and len({area_in(headings[n]) for n in parts}) == 1:
            return [the_one([n]) for n in parts]
        return [the_one(_narrowed(named, lambda n: not says(headings[n], kind.parts)))]

    plain = [n for n in usable if _is_plain(headings[n], name)]
    if any(_means_another(headings[n], name) or not fits(headings[n], kind) for n in numeric):
        # Among columns of other quantities, a plain one must at least be a value, an area or in the series' unit.
        is_area = {n: bool(area_in(headings[n])) and " " not in words(headings[n]) for n in plain}
        plain = [n for n in plain if is_area[n] or says(headings[n], WORD.the_value) or is_unit_of(headings[n], kind)]
    texts = [n for n in others if n not in numeric]
    labelled = _labelled_rows(table, texts, name)
    if (another := not labelled and _said_to_be_another(table, texts, name)) or not plain:
        raise NoSuchColumnError(
            f"no column looks like {name}. {f'It says {another!r}, and its' if another else 'Its'} columns are "
            f"{quoted(map(table.heading, others), 30) or 'only times'}. Check the file, or set `column`."
        )
    plain = _narrowed(plain, lambda n: area_in(headings[n]) == area and has_value(table.columns[n]).any())
    rows, column, text = the_one(_narrowed(plain, lambda n: says(headings[n], WORD.the_value)))
    is_price = name == "spot_price" and (says(text, WORD.the_value) or currency_in(text) or area_in(text))
    if not (labelled or is_price or any(says(each, *kind.names) for each in (*table.preamble, table.name))):
        notices.append(f"nothing says that '{text}' is {name}. If it is, set `column`; if not, change the file.")
    return [(own_rows, column, f"{label} {text}") for label, own_rows in labelled.items()] or [(rows, column, text)]


def _narrowed(columns: list[int], better: Callable[[int], object]) -> list[int]:
    return [n for n in columns if better(n)] or columns


def _other_area(found: list[str], area: str | None) -> InputError:
    if area is None:
        return InputError(f"it holds the areas {quoted(found, 25)}. Set `area` to one of them.")
    return InputError(f"it holds {quoted(found, 25)}, not {area}. Use another file, or set `area` to read that area.")


def _rows_of_area(table: Table, kind: Kind, area: str | None) -> Table:
    """In a file that lists areas below each other, the rows of one. A sum of areas is left to be refused for that."""
    for column in table.headed():
        sample = table.labels(column)
        counts_sums = kind.by_area and len(sample) > 1
        known = sum(bool(area_in(text) or (counts_sums and areas_in(text))) for text in sample[:_MOST_LABELS])
        if known and (2 * known >= len(sample) or says(table.headings[column], WORD.area)):
            texts, codes = distinct(table.columns[column])
            areas = [area_in(text) or text.upper() for text in texts[:1000].to_pylist()]
            if area in areas:
                return table.rows(np.isin(codes, [n for n, name in enumerate(areas) if name == area]))
            named = sorted({name for name in areas if name and not says(name, WORD.area)})
            if len(named) > 1 or (area and kind.by_area):
                raise _other_area(named, area)
    return table


def _of_area(table: Table, columns: list[int], kind: Kind, area: str | None) -> list[int]:
    areas = {n: area_in(table.headings[n]) for n in columns}
    in_headings = list(dict.fromkeys(filter(None, areas.values())))
    named = in_headings or list(dict.fromkeys(filter(None, map(area_in, table.preamble))))
    if area in named:  # among several areas' columns, one that names none may be an area that we do not know
        return [n for n in columns if areas[n] == area or not (areas[n] or (kind.by_area and len(in_headings) > 1))]
    if kind.by_area and (len(named) > 1 or (named and area)):
        raise _other_area(named, area)
    return columns


def _is_plain(heading: str, name: str) -> bool:
    """Whether a heading leaves open what its column is. Nord Pool heads an area's consumption as a volume."""
    is_volume = name == "load" and says(heading, r"^\w+ volume [km]wh?$") and area_in(heading) is not None
    return is_volume or not (_means_another(heading, name) or says(heading, WORD.unspecific))


def _means_another(text: str, name: str) -> bool:
    return says(text, WORD.foreign) or any(says(text, *kind.names) for other, kind in KINDS.items() if other != name)


def _said_to_be_another(table: Table, texts: list[int], name: str) -> str | None:
    """A title, or the labels of all rows, by which the file is about something else."""
    for labels in (table.labels(n) for n in texts if says(table.headings[n], WORD.label)):
        if labels and all(_means_another(label, name) for label in labels):
            return labels[0]
    kind, said = KINDS[name], titles(table) + [table.name] * says(table.name, WORD.telling_file_name)
    for text in said:
        if says(text, kind.never) and says(text, "regulat|volume|prognos|forecast"):
            return text
        if says(text, *kind.names):
            return None
    return next((text for text in said if _means_another(text, name) or not fits(text, kind)), None)


def _labelled_rows(table: Table, texts: list[int], name: str) -> dict[str, Table]:
    """Where a column of labels says what each row is, the rows of each label that means the series."""
    kind = KINDS[name]
    for column in texts:
        labels, codes = distinct(table.columns[column])
        labels = labels.to_pylist() if len(labels) <= _MOST_LABELS else []
        for pattern in kind.names:
            hits = [label for label in labels if says(label, pattern) and not says(label, kind.never)]
            if len(hits) > 1 and not all(says(label, kind.parts) for label in hits):
                raise InputError(f"'{table.heading(column)}' has {quoted(hits)}. Keep one of them with `where`.")
            if hits:
                return {label: table.rows(codes == labels.index(label)) for label in hits}
    return {}


def _without_other_products(table: Table, kind: Kind) -> Table:
    """Where each row names its reserve, those of a reserve that the series is never of are left out."""
    for texts, codes in (distinct(table.columns[n]) for n in table.headed(WORD.label)):
        labels = texts[:_MOST_LABELS].to_pylist()
        others = [n for n, text in enumerate(labels) if says(text, WORD.automatic_reserve) and says(text, kind.never)]
        table = table.rows(~np.isin(codes, others)) if 0 < len(others) < len(texts) else table
    return table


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
