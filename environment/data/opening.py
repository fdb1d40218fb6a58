"""What every reader does with a source: open its tables, and remember the result."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from environment.arrays import Floats
from environment.data.sources import Source, paths_of
from environment.data.tables.cells import distinct, matches, says
from environment.data.tables.table import Table, blaming, frame_table, read_table, version_of
from environment.errors import InputError

T = TypeVar("T")
_MOST_REMEMBERED = 32
_remembered: OrderedDict[tuple[Any, ...], Any] = OrderedDict()


def tables_of(source: Source) -> Iterator[tuple[str, Table]]:
    """Each file's path and table, with only the rows that `where` asks for."""
    if held := source.held:
        with blaming(held):
            table = frame_table(held.frame).where(source.where)
        yield str(held), table
    for path in paths_of(source):
        with blaming(path):
            table = read_table(path, source.sheet)
            _check_row_widths(table)
            table = table.where(source.where)
        yield str(path), table


def _check_row_widths(table: Table) -> None:
    """An unquoted decimal comma in a comma-separated file splits a number in two, and the first half looks right."""
    headed = [n for n, heading in enumerate(table.headings) if heading]
    if table.delimiter != "," or not headed or headed[-1] + 1 == len(table.columns):
        return
    if (extra := matches(table.columns[headed[-1] + 1], r"^\d+(\.\d+)?$")).any():
        raise InputError(
            f"{table.place(int(extra.argmax()))} has more cells than the header. If commas also mark decimals or "
            "thousands, save the file with semicolons, or with the numbers in quotes."
        )


def remembered(source: Source, purpose: tuple[Any, ...], read: Callable[[], T]) -> T:
    """The result of `read`, kept until a file's size or time changes. A run and its baseline read the same files."""
    key = (purpose, repr(source), *map(version_of, paths_of(source)))
    if key not in _remembered:
        _remembered[key] = read()
        if len(_remembered) > _MOST_REMEMBERED:
            _remembered.popitem(last=False)
    _remembered.move_to_end(key)
    result: T = _remembered[key]
    return result


def unit_texts(table: Table, column: int, given: str | None) -> list[str]:
    """Where a column's unit may be stated, the most trusted first."""
    in_rows: list[str] = []
    for other, heading in enumerate(table.headings[:40]):
        if says(heading, r"^(currency|valuta|valuutta|units?|enhe[td]|yksikko|measure unit)$"):
            stated = {text.upper(): text for text in distinct(table.columns[other])[0][:20].to_pylist() if text}
            stated.pop(heading.upper(), None)
            if len(stated) > 1:
                raise InputError(
                    f"'{heading}' has both {' and '.join(list(stated)[:2])}. Keep one of them with `where`."
                )
            in_rows += stated.values()
    titles = [text for text in table.preamble if len(text) < 300]
    return [given or "", table.headings[column], *in_rows, *titles]


def check_possible(table: Table, column: int, values: Floats, limits: tuple[float, float], unit: str) -> None:
    low, high = limits
    if (wrong := (values < low - 1e-9) | (values > high + 1e-9)).any():
        row = int(np.argmax(wrong))
        raise InputError(
            f"{table.place(row)}: {table.cell(column, row)} under '{table.heading(column)}' is impossible: it gives "
            f"{values[row]:,.6g} {unit}, outside {low:,g} to {high:,g}. Mend the cell, or set `unit` or `column`."
        )


def held_notices(source: Source) -> list[str]:
    return ["it was given from Python, so scenario.toml alone does not repeat this run."] if source.held else []
