"""Tables with one row of headings and no times, as a network's files are."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pyarrow as pa

from environment.data.sources import Source
from environment.data.tables.cells import Table, filled, quoted
from environment.data.tables.files import frame_cells, read_sheets
from environment.schema.errors import InputError
from environment.units import Floats, Ints

_NOT_OF_A_NAME = re.compile(r"[\W_]")
_REMARK = re.compile(r"%|#+(\s|$)")
"""A spreadsheet's error, such as #N/A, is none."""
_HIGHEST_ID = 2**30


@dataclass(frozen=True)
class PlainTable:
    """Its columns are found by their headings, whatever their letter case and punctuation."""

    table: Table
    decimal: str | None

    @classmethod
    def read(cls, path: Path | None, source: Source, *headings: str) -> "PlainTable":
        """The rows under the first that has one of these headings. Without a path, the source's pandas object."""
        grids = read_sheets(path, source.sheet) if path else [frame_cells(source.held.frame)] if source.held else []
        grid = next(iter(grids), None)
        head = grid.head(50) if grid else []
        first = next((n for n, row in enumerate(head) if set(map(_plain, row)) & set(map(_plain, headings))), None)
        if grid is None or first is None:
            raise InputError(f"it has no column '{headings[0]}'. Give it a row of headings.")
        columns = [column[first + 1 :] for column in grid.columns]
        table = Table(columns, grid.lines[first + 1 :], grid.delimiter, headings=head[first])
        used = np.any([filled(column) for column in columns], axis=0)
        is_remark = np.array([bool(_REMARK.match(cell)) for cell in columns[0].to_pylist()], bool)
        return cls(_within_headings(table.rows(used & ~is_remark)), source.decimal)

    def __len__(self) -> int:
        return len(self.table.lines)

    def has(self, *headings: str) -> bool:
        """Whether a column goes by one of these."""
        return bool(self._columns(headings))

    def texts(self, *headings: str) -> list[str]:
        """The cells of the column that goes by one of these."""
        return [normalize("NFC", cell) for cell in self.table.columns[self._column(headings)].to_pylist()]

    def numbers(self, *headings: str, empty: float | None = None) -> Floats:
        """A column as numbers. Without a value for `empty` cells, it and all its cells are needed."""
        if empty is not None and not self.has(*headings):
            return np.full(len(self), empty)
        column = self._column(headings)
        values = self.table.numbers(column, self.decimal or ("." if self.table.delimiter == "," else None))
        if empty is None and (missing := np.isnan(values)).any():
            place = self.table.place(int(missing.argmax()))
            raise InputError(f"{place}: '{self.table.heading(column)}' is empty. Give it a number.")
        return np.where(np.isnan(values), empty or 0.0, values)

    def whole_numbers(self, *headings: str, empty: float | None = None) -> Ints:
        """A column as whole numbers, for ids and counts."""
        return as_ids(self.numbers(*headings, empty=empty), headings[0])

    def _columns(self, headings: tuple[str, ...]) -> list[int]:
        return [n for n, own in enumerate(self.table.headings) if _plain(own) in map(_plain, headings)]

    def _column(self, headings: tuple[str, ...]) -> int:
        found = self._columns(headings)
        if len(found) > 1:
            raise InputError(f"it has {len(found)} columns '{headings[0]}'. Keep one.")
        if not found:
            raise InputError(f"it has no column '{headings[0]}', only {quoted(filter(None, self.table.headings), 20)}.")
        return found[0]


def _within_headings(table: Table) -> Table:
    """A row with more cells than headings was split at a decimal comma, which only a lone column can get over."""
    width = max(place for place, heading in enumerate(table.headings) if heading) + 1
    if not (is_long := np.any([filled(column) for column in table.columns[width:]], axis=0)).any():
        return table
    if len(table.columns) > 2 or table.delimiter != ",":
        raise InputError(f"{table.place(int(is_long.argmax()))}: it has more cells than there are headings. Mend it.")
    parts = zip(*(column.to_pylist() for column in table.columns), strict=True)
    return replace(
        table, columns=[pa.array([".".join(filter(None, each)) for each in parts])], headings=table.headings[:1]
    )


def as_ids(values: Floats, name: str) -> Ints:
    """Numbers that must be whole, and fit power-grid-model's ids."""
    if len(wrong := values[~((values >= 0) & (values <= _HIGHEST_ID) & (values == np.round(values)))]):
        raise InputError(f"'{name}' is {wrong[0]:g}, and must be a whole number from 0 to {_HIGHEST_ID:,}.")
    return values.astype(np.int64)


def _plain(heading: str) -> str:
    return _NOT_OF_A_NAME.sub("", heading).casefold()
