"""Finds the header and the rows of data among a file's cells."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from environment.data.kinds import CELL, PUBLISHERS, WORD
from environment.data.tables.cells import (
    LEADING,
    NoRowsError,
    Table,
    check_size,
    filled,
    matches,
    quoted,
    respelt,
    says,
    trimmed,
)
from environment.data.tables.files import read_sheets
from environment.schema.errors import InputError
from environment.units import Bools, Ints

DATE = re.compile(CELL.date, re.IGNORECASE)
_DATE_IN_TEXT = re.compile(
    r"(?<![\d./-])(\d{4}-\d\d-\d\d|\d\d?[-./]\d\d?[-./]\d{4}|\d\d?\.? [^\W\d]{3,11}\.? \d{4})(?![T ,]+\d\d?:\d\d|\d)"
)
_CLOCK = r"^(klo?\.? ?)?\d\d?(:\d\d(:\d\d)?|([:.]\d\d)?[^\d.,]{1,3}\d\d?([:.]\d\d)?)$"
_HOUR_HEADING = re.compile(r"(?i)(?:h|he|hour|timme|time|tunti|klo?)?[ ._]*(\d\d?(?::\d\d){0,2}(?:\D{1,3}[\d:]{1,5})?)")


def with_dated_rows(table: Table) -> Table:
    """For cells with only the time of day in their rows, and the date in a heading or a title."""
    head = table.head()
    for clock, cells in enumerate(table.columns[:3]):
        is_named = any(says(row[clock], WORD.hours) for row in head[:30])
        pattern = r"^\d\d?$" if is_named and matches(cells[: len(head)], _CLOCK).sum() < 3 else _CLOCK
        rows = np.flatnonzero(matches(cells[: len(head)], pattern))
        if len(rows) < 3 or not rows[0] or any(map(DATE.match, head[rows[0]][:LEADING])):
            continue
        header = head[rows[0] - 1]
        if not any(says(heading, WORD.date) for n, heading in enumerate(header[:LEADING]) if n != clock):
            if days := [n for n, cell in enumerate(header) if n > clock and DATE.match(cell)]:
                return _from_day_columns(table, clock, days, np.flatnonzero(matches(cells, pattern)))
            return _from_day_blocks(table, clock, matches(cells, pattern))
    return table


def _from_day_columns(table: Table, clock: int, days: list[int], rows: Ints) -> Table:
    """A column for each day, as on Nord Pool's web pages."""
    *above, header = table.head(rows[0])
    columns = [
        [pa.array(["Date"]), *(pa.repeat(header[day], len(rows)) for day in days)],
        [pa.array([header[clock] or "Hours"]), *[table.columns[clock].take(rows)] * len(days)],
        [pa.array(["Value"]), *(table.columns[day].take(rows) for day in days)],
    ]
    lines = table.lines[np.r_[rows[0] - 1, np.tile(rows, len(days))]]
    titles = (" ".join(filter(None, row)) for row in above if any(row))
    return replace(
        table, columns=list(map(pa.concat_arrays, columns)), lines=lines, preamble=(*table.preamble, *titles)
    )


def _from_day_blocks(table: Table, clock: int, is_hour: Bools) -> Table:
    """Each block of hours takes the last date above it."""
    cells, day = table.columns[clock].to_pylist(), ""
    for row in range(len(cells)):
        if is_hour[row] and not day:
            return table
        if is_hour[row]:
            cells[row] = f"{day} {cells[row]}"
            continue
        text = " ; ".join(column[row].as_py() for column in table.columns[:8])
        if len(found := set(_DATE_IN_TEXT.findall(text))) == 1 and not says(text, WORD.bookkeeping):
            day, cells[row] = found.pop(), "Hours" if DATE.match(cells[row]) else cells[row]
    return replace(table, columns=[*table.columns[:clock], pa.array(cells, pa.string()), *table.columns[clock + 1 :]])


def with_hours_in_rows(table: Table) -> Table:
    """For a table with a row for each day, and a column for each of its hours, half-hours or quarters."""
    labels = {n: found[1] for n, text in enumerate(table.headings[:120]) if (found := _HOUR_HEADING.fullmatch(text))}
    if len(labels) not in (24, 25, 48, 50, 96, 100) or int(re.split(r"\D", labels[first := min(labels)])[0]) > 1:
        return table
    before, days = table.columns[:first], len(table.lines)
    has_clock = any(matches(cells, r"\d:[0-5]\d").sum() > matches(cells, r"\b00:00").sum() for cells in before)
    has_clock |= any(says(text, f"{WORD.hours}$") for text in table.headings[1:first])
    if has_clock or not any(matches(cells, CELL.date).any() for cells in before):
        return table
    check_size(days * len(labels), first + 2)
    row, hour = np.divmod(np.arange(days * len(labels)), len(labels))
    values = pa.concat_arrays([table.columns[n] for n in labels]).take(hour * days + row)
    columns = [*(cells.take(row) for cells in before), pa.array(list(labels.values())).take(hour), values]
    notice = f"each row was read as a day, and {len(labels)} of its columns as the times of that day."
    headings = [*table.headings[:first], "Hour", "Value"]
    return replace(table, headings=headings, columns=columns, lines=table.lines[row], notices=(notice,))


_NUMBER = re.compile(r"[-+]?\d[\d.,\s]*")
_WITH_UNIT = re.compile(CELL.with_unit, re.IGNORECASE)
_LARGEST_CACHED_BYTES = 50_000_000


def version_of(path: Path) -> tuple[Path, int, int]:
    """What a cache tells files apart by."""
    return path, path.stat().st_size, path.stat().st_mtime_ns


def read_table(path: Path, sheet: str | None = None) -> Table:
    version = version_of(path)
    return (_read_table if version[1] <= _LARGEST_CACHED_BYTES else _read_table.__wrapped__)(version, sheet)


@lru_cache(maxsize=4)
def _read_table(version: tuple[Path, int, int], sheet: str | None) -> Table:
    sheets = list(read_sheets(version[0], sheet))
    if not (tables := [table for table in map(with_header, sheets) if table]):
        texts = [";".join(row) for each in sheets for row in each.head() if any(row)]
        if len(texts) == 1 and re.search(r"[;\t|]", texts[0]):
            raise NoRowsError("it has a header, but no rows below it. Check that the download covers some hours.")
        raise undated_error(sheets)
    first, *others = [table for table in tables if len(table.lines) > 2] or tables  # a cover may hold a date or two
    notice = f"sheet '{first.name}' was read, not {quoted(each.name for each in others)}. `sheet` chooses another."
    return replace(first, name=version[0].name, notices=(*first.notices, *[notice] * bool(others)))


def undated_error(tables: Iterable[Table]) -> InputError:
    """Quotes the first of the cells that look most like times."""
    columns = [
        [(table.place(row), cell) for row, cell in enumerate(cells) if re.search(CELL.like_a_time, cell[:60].lower())]
        for table in tables
        for cells in list(zip(*table.head(), strict=True))[:LEADING]
    ]
    if not any(columns):
        return InputError("no column was recognised as times. Give one in each row, such as 2021-01-31 23:00.")
    place, cell = max(columns, key=len)[0]
    if cell.isdigit() and len(cell) <= 14:
        return InputError(f"{place}: {cell} is read as a time only under a heading such as 'time'. Rename its column.")
    return InputError(
        f"{place}: times written like {cell[:50]!r} are not read. Write each with its date, as 2021-01-31 23:00."
    )


def with_header(cells: Table) -> Table | None:
    """None if no row has a date."""
    has_one_header = cells.delimiter == "typed" and len(cells.lines) > 1
    cells = cells if has_one_header else with_dated_rows(cells)
    head = cells.head()
    if (first := 1 if has_one_header else _first_data_row(head)) is None:
        return None
    if sum(bool(DATE.match(cell)) for cell in head[first][:LEADING]) > 30:
        raise InputError(f"{cells.place(first)}: times that run along a row are not read. Give a row for each time.")
    first -= _follows_a_broken_row(head, first)
    header, above = _header_rows(head[:first])
    titles = [" ".join(filter(None, row)) for row in above if any(row)]
    for names, values in pairwise(above):  # a row of names over a row of values
        if sum(map(bool, names)) == sum(map(bool, values)) > 1:
            titles += [f"{name} {value}" for name, value in zip(names, values, strict=True) if name]
    merged = [list(accumulate(row, _or_left)) for row in header[:-1]] + header[-1:]
    headings = [
        " ".join(" ".join(dict.fromkeys(row[n] for row in merged)).split()) * any(row[n] for row in header)
        for n in range(len(cells.columns))
    ]
    used = np.logical_or.reduce([filled(column) for column in cells.columns]) & (np.arange(len(cells.lines)) >= first)
    table = replace(cells, headings=headings, preamble=(*cells.preamble, *titles)).rows(used)
    return _with_units_in_headings(with_hours_in_rows(_with_layout(table)))


def _with_layout(table: Table) -> Table:
    """With what `layouts.toml` knows of it, and the meanings of the headings that do not give their own."""
    texts, layout = (*table.headings[:LEADING], *table.preamble), dict[str, Any](meanings={}, units={})
    row = [cell for cells in table.head(1) for cell in cells[:LEADING]]
    for known in PUBLISHERS["layouts"].values():
        is_named = all(any(says(text, pattern) for text in texts) for pattern in known.get("known_by", ()))
        if is_named and any(re.search(known.get("first_row", ""), cell) for cell in row):
            layout = known | layout | {name: layout[name] | known.get(name, {}) for name in ("meanings", "units")}
    meanings = [next((v for k, v in layout["meanings"].items() if says(text, k)), "") for text in texts[:LEADING]]
    headings = [f"{text} {meanings[n]}".strip() if n < LEADING else text for n, text in enumerate(table.headings)]
    return replace(table, headings=headings, layout=layout)


def _with_units_in_headings(table: Table) -> Table:
    """Numbers lose the unit that they all carry. Cells that differ in it stay as they are."""
    headings, columns, units = list(table.headings), list(table.columns), {}
    for n, cells in enumerate(table.columns):
        if any(map(_WITH_UNIT.match, cells[:30].to_pylist() + cells[-5:].to_pylist())):
            has_unit = matches(cells, CELL.with_unit)
            found = pc.extract_regex(
                cells.filter(has_unit), "(?P<unit>[^-+\u22120-9., \u00a0\u202f](?:.*m2|[^-+\u22120-9]*))"
            )
            if len(pc.utf8_lower(found := trimmed(found.field("unit"))).unique()) == 1:
                units[n] = found[0].as_py()
                bare = respelt(cells, (f"(?i)[ \u00a0\u202f]?{re.escape(units[n])}[ \u00a0\u202f]?", ""))
                columns[n], headings[n] = pc.if_else(has_unit, bare, cells), f"{headings[n]} ({units[n]})".strip()
    return replace(table, headings=headings, columns=columns, cell_units=units)


def _first_data_row(head: list[list[str]]) -> int | None:
    """The start of the first long block of dated rows. A block of facts above the header may hold dates too."""
    blocks: list[list[int]] = [[]]
    for number, row in enumerate(head):
        if any(map(DATE.match, row)) and not _labels_a_fact(row):
            blocks[-1].append(number)
        elif any(row) and (_names_a_time(row) or not any(map(_NUMBER.fullmatch, row))):
            blocks.append([])
    if long := [block[0] for block in blocks if len(block) > 2]:
        return long[0]
    last = max((block[0] for block in blocks if block), default=None)
    # Dates as numbers, or split over columns, are known only by their headings. A row of units may stand between.
    for number, row in enumerate(head):
        columns = [n for n, cell in enumerate(row[:LEADING]) if says(cell, WORD.counted_time)]
        for below in range(number + 1, min(number + 3, len(head))):
            if any(head[below][n][:1].isdigit() for n in columns) and (last is None or number > last):
                return below
    return last


def _follows_a_broken_row(head: list[list[str]], first: int) -> bool:
    """Whether the row above the first with a date is data with a bad time, which must not pass for the header."""
    if not 2 <= first < len(head):
        return False
    header, suspect, row = head[first - 2 : first + 1]
    is_alike = list(map(bool, header)) == list(map(bool, suspect)) == list(map(bool, row))
    has_values = any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in suspect) and not _names_a_time(suspect)
    return is_alike and has_values and not any(map(_NUMBER.fullmatch, header))


def _labels_a_fact(row: list[str]) -> bool:
    return row[0].startswith("#") or row[0].endswith(":")


def _names_a_time(row: list[str]) -> bool:
    return any(says(cell, WORD.time) for cell in row[:8])


def _or_left(left: str, cell: str) -> str:
    """A cell of an upper row also heads the empty ones to its right, as a merged cell does."""
    return cell or left


def _header_rows(rows: list[list[str]]) -> tuple[list[list[str]], list[list[str]]]:
    """The header's one to three rows, and those above it."""
    while rows and re.fullmatch(r"[-=_ ]*", "".join(rows[-1])):
        rows.pop()
    header = [rows.pop()] if any(any(row[1:]) for row in rows) else []
    while rows and 0 < len(header) < 3:
        upper, lower = rows[-1], header[0]
        is_title = not any(upper[1:]) or _labels_a_fact(upper) or any(map(DATE.match, upper))
        is_as_wide = _names_a_time(upper[:2]) and sum(map(bool, upper)) >= sum(map(bool, lower))
        if is_title or (upper[0] and lower[0] and not is_as_wide):
            break
        header.insert(0, rows.pop())
    return header, rows
