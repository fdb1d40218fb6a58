"""A table as columns of text, and the words and numbers in them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import islice, zip_longest
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from environment.data.kinds import CELL
from environment.schema.errors import InputError
from environment.units import Bools, Floats, Ints

LIMITS = {"rows": 10_000_000, "columns": 20_000, "cells": 100_000_000}
LEADING = 40
"""Times, labels and units are looked for in this many columns."""
Cells: TypeAlias = Any
"""An Arrow array of trimmed text; an empty cell is the empty string."""
_BLANKS = " \t\r\n\u00a0\u202f\u2009\u200b\ufeff\x00\x1a'\""
_LETTERS = str.maketrans({"ø": "o", "æ": "a", "€": " eur ", "¢": " cent ", "%": " percent "})
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_WRITTEN_WITH = {
    ",": r"^[-+]?([1-9]\d{0,2}(\.\d{3})+(,\d*)?|\d*,\d*(e[-+]?\d+)?)$",
    ".": r"^[-+]?([1-9]\d{0,2}(,\d{3})+(\.\d*)?|\d*\.\d*(e[-+]?\d+)?)$",
}
_RESPELLINGS = (
    *[(r"(\d)[\s'\x{2019}\x{a0}\x{202f}\x{2009}](\d{3})", r"\1\2")] * 2,
    (r"^[-\x{2212}\x{2013}]\s?", "-"),
    (r"^\((\d.*)\)$|^(\d[\d.,]*)-$", r"-\1\2"),
)


class NoRowsError(InputError):
    """A publisher's reply that is whole, but holds no data."""


class BadNumberError(InputError):
    """The column is the right one, but a cell of it cannot be used."""


@dataclass(frozen=True)
class Table:
    """A file's cells. Until its header is found, it has no headings and all its rows."""

    columns: list[Cells]
    lines: Ints
    """Where each row stands in the file."""
    delimiter: str = ""
    """`typed` for records whose first row is the one header."""
    preamble: tuple[str, ...] = ()
    """The titles and facts above the header."""
    name: str = ""
    headings: list[str] = field(default_factory=list)
    notices: tuple[str, ...] = ()
    cell_units: dict[int, str] = field(default_factory=dict)
    """By column: the unit that stood in its cells, and has been moved to the end of its heading."""
    layout: dict[str, Any] = field(default_factory=dict)
    """What `layouts.toml` knows of it."""

    def place(self, row: Any) -> str:
        return f"{'record' if self.delimiter == 'typed' else 'line'} {self.lines[row]}"

    def cell(self, column: int, row: Any) -> str:
        return str(self.columns[column][int(row)].as_py())

    def heading(self, column: int) -> str:
        return self.headings[column] or f"column {column + 1}"

    def head(self, rows: int = 300) -> list[list[str]]:
        return [list(row) for row in zip(*(column[:rows].to_pylist() for column in self.columns), strict=True)]

    def headed(self, pattern: str = "^") -> list[int]:
        """Those of the leading columns whose heading says this."""
        return [n for n, heading in enumerate(self.headings[:LEADING]) if says(heading, pattern)]

    def sample(self, column: int) -> Cells:
        """Up to a few hundred cells that are not empty, from all over the column."""
        rows = np.flatnonzero(filled(self.columns[column]))
        return self.columns[column].take(rows[:: len(rows) // 300 + 1])

    def labels(self, column: int) -> list[str]:
        """The different texts in a column's sample."""
        return list(self.sample(column).unique().to_pylist())

    def rows(self, kept: Bools | Ints) -> "Table":
        rows = np.flatnonzero(kept) if kept.dtype == bool else kept
        return replace(self, columns=[column.take(rows) for column in self.columns], lines=self.lines[rows])

    def named(self, heading: str, key: str) -> list[int]:
        """The columns whose heading is the user's for `key`, in any letter case; failing that, has it as a part."""
        own = list(map(self.heading, range(len(self.headings))))
        found = [n for n, text in enumerate(own) if text == heading]
        found = found or [n for n, text in enumerate(own) if same_words(text, heading)]
        found = found or [n for n, text in enumerate(own) if f" {heading.casefold()} " in f" {text.casefold()} "]
        if not found:
            raise InputError(f"it has no column '{heading}'. Set `{key}` to one of {quoted(own, 30)}.")
        return found

    def holds_numbers(self, column: int) -> bool:
        """Whether a column is mostly numbers, or has nothing at all."""
        sample = self.sample(column)
        return bool(2 * matches(sample, f"{CELL.number}|{CELL.with_unit}").sum() >= has_value(sample).sum())

    def numbers(self, column: int, decimal: str | None, largest: float = np.inf) -> Floats:
        """A column's values, NaN where they are missing. `largest` is the highest that the column could hold."""
        cells, given = self.columns[column], has_value(self.columns[column])
        if (given & ~matches(cells, r"^-?[\d.,]+$")).any():
            cells = respelt(cells, *_RESPELLINGS)
        comma, point = (matches(cells, pattern) for pattern in _WRITTEN_WITH.values())
        if (comma & point).any():
            comma = comma & (~point | ((decimal or self._decimal_mark(column, cells, largest)) == ","))
        if comma.any():
            cells = pc.if_else(comma, pc.replace_substring(pc.replace_substring(cells, ".", ""), ",", "."), cells)
        cells = pc.if_else(point & ~comma, pc.replace_substring(cells, ",", ""), cells)
        valid = matches(cells, r"^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?$")
        values: Floats = pc.if_else(valid, cells, "nan").cast(pa.float64()).to_numpy().copy()
        for row in np.flatnonzero(given & ~np.isfinite(values)):
            raise BadNumberError(
                f"{self.place(row)}: {self.cell(column, row)[:40]!r} under '{self.heading(column)}' is not a number. "
                "Mend it, or empty the cell."
            )
        return values

    def _decimal_mark(self, column: int, cells: Cells, largest: float) -> str:
        """What 1,234 means: by the column's other numbers, what is possible, or the other columns."""
        shown, unclear = _marks_shown(cells), np.flatnonzero(matches(cells, _EITHER_WAY))
        texts = cells.take(unclear[:5000]).to_pylist()
        if not shown and len(written := {text[-4] for text in texts}) == 1:
            as_thousands = max(abs(float(text.replace(text[-4], ""))) for text in texts)
            if as_thousands > largest or (written == {"."} and self.delimiter == ","):
                return str(written.pop())
        others = (n for n in self.headed() if n != column and self.holds_numbers(n))
        shown = shown or {mark for n in others for mark in _marks_shown(self.sample(n))}
        if len(shown) != 1:
            raise BadNumberError(
                f"{self.place(unclear[0])}: in {texts[0]!r} the '{texts[0][-4]}' may mark decimals or thousands. "
                'Set `decimal` to "." or ",".'
            )
        return shown.pop()


def _marks_shown(cells: Cells) -> set[str]:
    """The decimal marks of the numbers that can be read only one way."""
    clear = ~matches(cells, _EITHER_WAY)
    return {mark for mark, pattern in _WRITTEN_WITH.items() if (clear & matches(cells, pattern)).any()}


def check_size(rows: int, columns: int) -> None:
    for count, (what, limit) in zip((rows, columns, rows * columns), LIMITS.items(), strict=True):
        if count > limit:
            raise InputError(f"it has more than {limit:,} {what}, which is the limit. Split it, or keep what you need.")


def table_of(rows: Iterable[tuple[int, Sequence[str]]], **facts: Any) -> Table:
    """Gather numbered rows into columns, a batch at a time so that few cells are Python objects at once."""
    remaining, lines, batches, width = iter(rows), [np.zeros(0, np.int64)], [], 0
    while batch := list(islice(remaining, 100 if not 0 < width < 4000 else 500)):
        numbers, cells = zip(*batch, strict=True)
        lines.append(np.array(numbers))
        check_size(numbers[-1], width := max(width, *map(len, cells)))
        columns = enumerate(zip_longest(*cells, fillvalue=""))
        batches.append(pa.table({"": numbers} | {str(n): pa.array(each, pa.string()) for n, each in columns}))
    whole = pa.concat_tables(batches, promote_options="default").columns[1:] if batches else []
    return Table([trimmed(column.combine_chunks()) for column in whole], np.concatenate(lines), **facts)


def trimmed(cells: Cells) -> Cells:
    return pc.utf8_trim(cells.fill_null(""), _BLANKS)


def as_text(value: Any) -> str:
    """A typed value as a cell. A float never gets three decimals, which could pass for thousands."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text
    return "" if value is None else str(value).encode(errors="replace").decode()


def matches(cells: Cells, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(cells, pattern, ignore_case=True).to_numpy(zero_copy_only=False))


def respelt(cells: Cells, *changes: tuple[str, str]) -> Cells:
    for pattern, replacement in changes:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def filled(cells: Cells) -> Bools:
    return np.asarray(pc.binary_length(cells).to_numpy() > 0)


def has_value(cells: Cells) -> Bools:
    """False where a cell is empty, or says in words that there is no value."""
    return ~matches(cells, CELL.missing)


def distinct(cells: Cells) -> tuple[Cells, Ints]:
    """The different texts in order of appearance, and each cell's place among them."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy().astype(np.int64)


def as_names(cells: Cells) -> Cells:
    """Names that differ only in letter case, or in how their letters are coded, all in their first spelling."""
    texts, codes = distinct(cells)
    _, alike = distinct(pc.utf8_lower(pc.utf8_normalize(texts, "NFKC")))
    return texts.take(np.unique(alike, return_index=True)[1][alike][codes])


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """Lower-case words without accents or punctuation: `SpotPrice_EUR` becomes `spot price eur`."""
    text = re.sub(r"(?i)(?<=[a-z])(?=[kmg]wh?(?![a-z]))", " ", text[:2000])
    text = re.sub(r"(?<=[a-z]{2}|Wh)(?=[A-Z])", " ", text).casefold().translate(_LETTERS)
    text = "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return re.sub(r"\b([kmg]) wh\b", r"\1wh", " ".join(re.findall(r"[^\W_]+", text)))


def same_words(one: str, other: str) -> bool:
    return words(one).replace(" ", "") == words(other).replace(" ", "")


@lru_cache(maxsize=65536)
def says(text: str, *patterns: str) -> bool:
    """Whether the words of a text match any of the patterns, in which a space is optional."""
    return any(re.search(pattern.replace(" ", " ?"), words(text)) for pattern in patterns if pattern)


def quoted(texts: Iterable[str], most: int = 12) -> str:
    """A short list for a message."""
    shown = [repr(text[:60]) for text in islice(texts, most + 1)]
    return ", ".join(shown[:most]) + ", ..." * (len(shown) > most)
