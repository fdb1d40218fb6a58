"""Tables whose rows lack the date or the hour, laid out with both in each row."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from environment.data.kinds import CELL, WORD
from environment.data.tables.cells import LEADING, Table, check_size, matches, says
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
