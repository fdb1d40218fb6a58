"""Which columns and rows of meter data are homes' use. Ids, codes, sums, export and other quantities are not."""

import re

import numpy as np
import pandas as pd

from environment.data.kinds import WORD
from environment.data.readers.units import currency_in, power_in
from environment.data.tables.cells import LEADING, Table, distinct, has_value, matches, quoted, says, words
from environment.schema.errors import InputError
from environment.units import Bools

_SAMPLED_ROWS = 100


def id_column_of(table: Table, others: list[int], heading: str | None) -> int | None:
    """The column that says whose reading a row is. One that differs in every row numbers the rows instead."""
    for column in table.named(heading, "id_column") if heading else others[:10]:
        sample = table.sample(column)
        is_named = says(table.headings[column], WORD.meter_id) and not matches(sample, r"^\d*[.,]\d+$").any()
        is_id = len(sample) and (is_named or matches(sample, r"^\d{18}$").all())
        if heading or (is_id and 2 * len(table.columns[column].unique()) <= len(table.lines)):
            return column
    return None


def is_export(heading: str) -> bool:
    """Whether a column's heading says that it holds export or production, and not use."""
    is_outward = re.search(r"(?i)(^|\s)[AP]-(\s|$)", heading) is not None
    return (is_outward or says(heading, WORD.export, WORD.only_export)) and not says(heading, WORD.consumed)


def rows_labelled(table: Table, columns: list[int], pattern: str) -> Bools:
    """The rows in which a label, or a product's code, says this."""
    rows = np.zeros(len(table.lines), bool)
    for n in columns[:LEADING]:
        if not table.holds_numbers(n) or says(table.headings[n], "product|tuot|obis"):
            texts, codes = distinct(table.columns[n])
            rows |= np.isin(codes, [code for code, text in enumerate(texts[:2000].to_pylist()) if says(text, pattern)])
    return rows


def homes_among(
    table: Table, numeric: list[int], is_long: bool, is_given: bool, adds: bool | None, notices: list[str]
) -> list[list[int]]:
    """Each home's column, or the phases or tariff periods that add up to it. In a long table there is one for all.

    `is_given` says that the table came from Python, and `adds` is the user's word on whether columns are parts.
    """
    headings = table.headings
    numeric = [n for n in numeric if headings[n] or not any(headings)]
    columns = [n for n in numeric if _may_be_use(headings[n])]
    columns = columns or [n for n in numeric if says(headings[n], WORD.sum) and _is_generic(headings[n])]
    codes = [] if is_given else _codes(table, columns)
    usable = [n for n in columns if n not in codes]
    usable = [n for n in usable if not says(headings[n], WORD.register)] or usable
    homes = _homes(table, usable, is_long) if adds is None else [usable] if adds else [[n] for n in usable]
    if not any(homes):
        raise InputError(
            f"no column is clearly the use of a home. Set `column` to one of {quoted(map(table.heading, numeric))}, "
            "or `add_columns` to say whether they are parts of one home."
        )
    notices += [f"{len(home)} columns were added up as parts of one home." for home in homes if len(home) > 1]
    if doubtful := sorted(set(columns).difference(*homes)):
        numbers = ", ".join(str(n + 1) for n in doubtful[:5])
        notices.append(f"column {numbers} was not taken for a home. `column` chooses another.")
    return homes


def _may_be_use(heading: str) -> bool:
    is_code = says(heading, WORD.code) and not power_in(heading)
    is_other = says(heading, WORD.not_a_meter, WORD.sum, WORD.not_electricity) and not says(heading, "import.* export")
    is_reactive = re.match(r"(?i)[RQ][-+](\s|$)", heading) is not None
    return not (is_code or is_other or is_reactive or is_export(heading) or currency_in(heading))


def _is_named(heading: str) -> bool:
    return says(heading, WORD.use, "^(delivered|received)$") or power_in(heading) is not None


def _own_words(heading: str, *also: str) -> str:
    """What a heading says beside quantity and unit: the home's name, if anything."""
    return " ".join(re.sub("|".join((*also, WORD.generic)), " ", words(heading)).split())


def _is_generic(heading: str) -> bool:
    own = _own_words(heading)
    return bool(heading) and (not own or (says(own, f"{WORD.sum}$") and own != words(heading)))


def _homes(table: Table, columns: list[int], is_long: bool) -> list[list[int]]:
    """Empty if it is not clear which they are."""
    headings = table.headings
    named = [n for n in columns if _is_named(headings[n])]
    generic = [n for n in named if _is_generic(headings[n])]
    if len(generic) > 1:
        energies = [n for n in generic if getattr(power_in(headings[n]), "is_energy", True)]
        return [energies] if len(energies) == 1 else []
    if generic or (len(named) == 1 and (is_long or len(columns) <= 3)):
        return [generic or named]
    parts = [n for n in columns if re.search(WORD.part, words(headings[n]))]
    wholes = {_family(headings[n]) for n in columns if n not in parts}  # L1 to L9 are no phases
    homes: dict[str | int, list[int]] = {}
    for n in sorted({*_without_their_sum(table, columns), *parts}):
        is_part = n in parts and _family(headings[n]) not in wholes
        homes.setdefault(_own_words(headings[n], WORD.part) if is_part else n, []).append(n)
    lone_parts = sum(len(own) == 1 for name, own in homes.items() if isinstance(name, str))
    if is_long or "" in homes:  # the rest, such as appliances, is then no other home
        homes = {name: own for name, own in homes.items() if len(own) > 1} or homes
    return [] if (is_long and len(homes) > 1) or 1 < lone_parts == len(homes) else list(homes.values())


def _codes(table: Table, columns: list[int]) -> list[int]:
    """Columns that by their values are ids, row numbers, constants or flags, and whose headings do not gainsay it."""
    kinds = {n: has_value(table.columns[n].unique()[:20]).sum() for n in columns}
    lively = [_family(table.headings[n]) for n in columns if kinds[n] > 3]

    def is_code(n: int) -> bool:
        cells, first = table.sample(n), table.columns[n][:_SAMPLED_ROWS].to_pylist()
        numbers_rows = len(first) > 3 and any(first == [str(k + s) for k in range(len(first))] for s in (0, 1))
        is_flat = kinds[n] == 1 or (kinds[n] <= 3 and matches(cells, r"^\d+$").all())
        stands_empty = len(lively) > 1 and matches(cells, r"^0+([.,]0*)?$").all()
        is_odd = bool(lively) and len(first) > 5 and _family(table.headings[n]) not in lively
        is_id = matches(cells, r"^\d{9,}$|^\d[.,]\d+e\+\d\d$").all()
        return bool(len(cells) and (is_id or numbers_rows or (is_flat and is_odd and not stands_empty)))

    return [n for n in columns if not _is_named(table.headings[n]) and is_code(n)]


def _family(heading: str) -> str:
    """Homes in one file tend to have headings that differ only in a number or a letter."""
    return re.sub(r"\d+|\b\w\b", "", words(heading))


def _without_their_sum(table: Table, columns: list[int]) -> list[int]:
    """But for one that is the sum of two or more others."""
    if len(columns) < 3:
        return columns
    rows = np.arange(0, len(table.lines), len(table.lines) // _SAMPLED_ROWS + 1)
    cells = ([cell.replace(",", ".") for cell in table.columns[n].take(rows).to_pylist()] for n in columns)
    values = np.nan_to_num([np.asarray(pd.to_numeric(each, errors="coerce"), np.float64) for each in cells])
    largest = int(values.sum(axis=1).argmax())
    is_sum = np.allclose(2 * values[largest], values.sum(axis=0), rtol=0.005) and len(set(values[largest])) > 3
    return [n for n in columns if n != columns[largest] or not is_sum or values.any(axis=1).sum() <= 2]
