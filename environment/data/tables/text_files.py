"""Delimited text and HTML tables."""

import codecs
import csv
import html
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from environment.data.tables.cells import MAX_COLUMNS, Grid, check_size, grid_of
from environment.schema.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY_CODE_PAGES = ("cp1252", "cp850", "mac_roman")
_NORDIC_LETTERS = "åäöæøÅÄÖÆØé°²€\u00a0"
_MOST_LINES_IN_A_ROW = 10
_TAG = re.compile(r"<(/?)(\w*+)([^<>]*+)>([^<]*)")


def decode(content: bytes) -> str:
    """By the byte-order mark, else UTF-8, else the code page that gives the most Nordic letters."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    head = content[:2000]
    if head.count(0) > len(head) / 3:
        return content.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", "replace")
    if sum(byte < ord("\t") for byte in head.rstrip(b"\0")) > len(head) / 30:
        raise InputError("it is not a table. Give CSV, TSV, xlsx, xls, Parquet or JSON.")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        sample = content[:100_000]
        best = max(_LEGACY_CODE_PAGES, key=lambda page: sum(map(sample.decode(page, "replace").count, _NORDIC_LETTERS)))
        return content.removeprefix(codecs.BOM_UTF8).decode(best, errors="replace")


def delimited_grid(text: str) -> Grid:
    rows = max(text.count("\n"), text.count("\r"), 1)
    check_size(rows, 1)
    head = list(islice(io.StringIO(text[:2_000_000], newline=None), 200))
    delimiter = _delimiter(head)
    check_size(rows, text.count(delimiter) // rows)
    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="")
    if _wrapped_in_quotes(head, delimiter):
        lines = (line.strip()[1:-1].replace('""', '"') if line.startswith('"') else line for line in lines)
    return grid_of(_records(lines, delimiter), delimiter=delimiter)


def _delimiter(head: list[str]) -> str:
    """The first that most rows of data hold. The comma comes last, since it may be a decimal mark."""
    rows = [line for line in head if re.search(r"\d", line) and not line.startswith("#")][-20:]
    rows = [re.sub(r"(?i)\b(BZN|CTA|CTY|MBA|SCA)\|", "", row) for row in rows]
    for delimiter in ";\t|,":
        if 2 * sum(delimiter in row for row in rows) > len(rows):
            return delimiter
    return ","


def _wrapped_in_quotes(head: list[str], delimiter: str) -> bool:
    """A spreadsheet that expects another delimiter saves each line as one quoted cell."""
    rows = [row for _, row in _records(head[-3:], delimiter) if row]
    return bool(rows) and all(len(row) == 1 and delimiter in row[0] for row in rows)


def _records(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            if reader.line_num - line > _MOST_LINES_IN_A_ROW:
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line}: a quote is not closed, or a cell is far too long. Mend the line.") from None


def html_grid(text: str) -> Grid:
    """The rows of a page's tables, numbered as a spreadsheet shows them."""
    return grid_of(enumerate(_html_rows(text), 1))


def _html_rows(text: str) -> Iterator[list[str]]:
    row: list[str] = []
    cell: int | None = None
    reaching_down: dict[int, int] = {}
    for tag in _TAG.finditer(text):
        closes, name, attributes, after = tag.groups()
        name = name.lower()
        if name in ("tr", "table") and row:
            yield row
            row, cell = [], None
        elif name in ("td", "th") and closes:
            cell = None
        elif name in ("td", "th"):
            while reaching_down.get(len(row)):
                reaching_down[len(row)] -= 1
                row.append("")
            cell, wide = len(row), _span(attributes, "colspan")
            check_size(1, cell + wide)
            reaching_down |= dict.fromkeys(range(cell, cell + wide), _span(attributes, "rowspan") - 1)
            row += [""] * wide
        if cell is not None and len(row[cell]) < csv.field_size_limit():
            row[cell] += " " * (name == "br") + html.unescape(after)
    if row:
        yield row


def _span(attributes: str, name: str) -> int:
    found = re.search(rf"(?i){name}\s*=\W*(\d{{1,6}})", attributes) if "span" in attributes.lower() else None
    return min(max(int(found[1]), 1), MAX_COLUMNS) if found else 1
