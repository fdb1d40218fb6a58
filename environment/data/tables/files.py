"""Opens a file by what it holds, whatever its name says."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import lxml.html
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from charset_normalizer import from_bytes
from python_calamine import CalamineWorkbook

from environment.data.tables.cells import Table, as_text, check_size, matches, quoted, respelt, table_of, trimmed
from environment.data.tables.documents import json_table, xml_table
from environment.schema.errors import InputError

MAX_BYTES = 500_000_000
TYPICAL_YEAR = "EnergyPlus weather"
"""The title that an EPW file gets."""
_UNPACK = "it is an archive. Unpack it, and name the files or their folder."
_OTHER_FORMATS = {
    "a PDF document": (b"%PDF",), "NetCDF": (b"CDF\x01", b"CDF\x02"), "HDF5 or NetCDF": (b"\x89HDF",),
    "GRIB": (b"GRIB",), "an SQLite database": (b"SQLite format",), "Arrow or Feather": (b"ARROW1",),
    "EDIFACT": (b"UNA:+", b"UNB+"), "a picture": (b"\x89PNG", b"\xff\xd8\xff"),
}  # fmt: skip
_MARKET_DOCUMENT = re.compile(rb"<[\w:]+_MarketDocument\b")
_EPW_VALUES = {6: ("Air temperature (degC)", r"^99\.9"), 13: ("Global horizontal radiation (W/m2)", r"^9999")}
"""By field: the heading, and the mark of a missing value."""


def content_of(path: Path) -> bytes:
    try:
        _check_bytes(path.stat().st_size, "it has")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None


def decode(content: bytes) -> str:
    encodings = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
    if (text := from_bytes(content, cp_isolation=encodings, threshold=1.0).best()) is None:
        raise InputError("it is no text in UTF-8, UTF-16 or Windows-1252. Save it as CSV in UTF-8.")
    return str(text)


def read_sheets(path: Path, sheet: str | None = None) -> Iterator[Table]:
    """The file's cells: one table, or one for each sheet of a workbook."""
    content = content_of(path)
    for name in (name for name, starts in _OTHER_FORMATS.items() if content.startswith(starts)):
        raise InputError(f"it is {name}, which is not read. Save the data as CSV, xlsx, Parquet or JSON.")
    if content.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"BZh9", b"7z\xbc\xaf")):
        raise InputError(_UNPACK)
    if content.startswith(b"PK\x03\x04") and (documents := _unpacked(content)):
        yield xml_table(map(decode, documents))
    elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        yield from _workbook(content, sheet)
    elif content.startswith(b"PAR1"):
        with _damaged("Parquet file"):
            file = pq.ParquetFile(io.BytesIO(content))
            check_size(file.metadata.num_rows, file.metadata.num_columns)
            _check_bytes(sum(file.metadata.row_group(n).total_byte_size for n in range(file.num_row_groups)))
            table = _typed(file.schema_arrow.names, file.read().columns)
        yield table
    else:
        yield _from_text(decode(content))


def _check_bytes(size: int, it: str = "it unpacks to") -> None:
    if size > MAX_BYTES:
        raise InputError(f"{it} {size / 1e6:,.0f} MB, past the limit of {MAX_BYTES // 10**6} MB. Split it.")


@contextmanager
def _damaged(what: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        raise InputError(f"the {what} cannot be read ({error}). It is damaged or locked: save it again.") from None


def _unpacked(content: bytes) -> list[bytes]:
    """ENTSO-E's archives of documents. Empty for a workbook, whose reader keeps every cell up to the farthest."""
    with _damaged("workbook or archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_bytes(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        for sheet in (archive.read(name) for name in names if "worksheets/" in name):
            rows, columns = (
                set(re.findall(rb"""\br=["']%s["']""" % part, sheet))
                for part in (rb"[A-Z]*(\d{1,9})", rb"([A-Z]{1,3})\d+")
            )
            places = (sum((letter - 64) * 26**n for n, letter in enumerate(each[::-1])) for each in columns)
            check_size(max(map(int, rows), default=0), max(places, default=0))
        if any(name.startswith("xl/") or name == "content.xml" for name in names):
            return []
        documents = list(map(archive.read, names))
    if not documents or not all(_MARKET_DOCUMENT.search(each[:2000]) for each in documents):
        raise InputError(_UNPACK)
    return documents


def _workbook(content: bytes, wanted: str | None) -> Iterator[Table]:
    with _damaged("workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = [
        name for name in book.sheet_names if wanted is None or name.casefold().split() == wanted.casefold().split()
    ]
    if not names:
        raise InputError(f"it has no sheet '{wanted}'. Set `sheet` to one of {quoted(book.sheet_names)}.")
    for name in names:
        with _damaged("workbook"):
            sheet = book.get_sheet_by_name(name)
            check_size(sheet.total_height, sheet.total_width)
            rows = sheet.to_python(False)
        yield table_of(((line, list(map(_workbook_text, row))) for line, row in enumerate(rows, 1)), name=name)


def _workbook_text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    if isinstance(cell, datetime):  # a column filled by adding 1/24 drifts to 00:59:59.997
        cell = (min(cell, datetime(9999, 1, 1)) + timedelta(seconds=0.5)).replace(microsecond=0)
    return as_text(cell)


def frame_cells(frame: pd.DataFrame) -> Table:
    """The cells of a pandas table, with its index as the first column."""
    check_size(*frame.shape)
    first = int(isinstance(frame.index, pd.RangeIndex))
    columns = [frame.index, *(frame.iloc[:, number] for number in range(frame.shape[1]))][first:]
    try:
        arrays = [pa.chunked_array([pa.array(column, from_pandas=True)]) for column in columns]
    except pa.ArrowException as error:
        raise InputError(f"a column mixes types ({error}). Give numbers, with a DatetimeIndex.") from None
    return _typed(["time", *map(str, frame.columns)][first:], arrays)


def _typed(headings: list[str], arrays: list[Any]) -> Table:
    columns = []
    for heading, array in zip(headings, arrays, strict=True):
        if pa.types.is_nested(kind := array.type) or (heading.startswith("__index") and pa.types.is_integer(kind)):
            continue
        if pa.types.is_timestamp(kind) and kind.tz:
            array = pc.binary_join_element_wise(array.cast(pa.timestamp(kind.unit)).cast(pa.string()), "Z", "")
        text = array.cast(pa.string()).combine_chunks()
        if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            text = respelt(text, (r"(\.\d{3})$", r"\10"))
        columns.append(pa.concat_arrays([pa.array([heading], pa.string()), trimmed(text)]))
    return Table(columns, np.arange(len(columns[0]) if columns else 0), "typed")


def _from_text(text: str) -> Table:
    if not (first := text[:2000].lstrip()):
        raise InputError("the file is empty. Download it again.")
    if re.match(r'\{|\[\s*[\[\]{"]', first):
        return json_table(text)
    if not first.startswith("<"):
        table = _delimited(text)
        is_epw = first.upper().startswith("LOCATION") and matches(table.columns[0][:12], "^DATA PERIODS$").any()
        return _from_epw(table) if is_epw and len(table.columns) > max(_EPW_VALUES) else table
    if _MARKET_DOCUMENT.search(first.encode()):
        return xml_table([text])
    if re.search(r"(?i)<t[dh]\b", text):
        with _damaged("page"):
            return table_of(enumerate(_html_rows(text), 1))
    if re.search(r"(?i)<(!doctype )?html", first):
        raise InputError("it is a web page without a table. Download the data that the page offers.")
    root = "".join(re.findall(r"<[\w:]{1,60}", first)[:1])
    raise InputError(f"it is XML that is not read ({root}>); only ENTSO-E's market documents are. Save it as CSV.")


def _delimited(text: str) -> Table:
    """By the first delimiter that most rows of data hold. The comma comes last, since it may be a decimal mark."""
    check_size(count := max(text.count("\n"), text.count("\r"), 1), 1)
    head = list(islice(io.StringIO(text[:2_000_000], newline=None), 200))
    rows = [line for line in head if re.search(r"\d", line) and not line.startswith("#")][-20:] or head
    rows = [re.sub(r"(?i)\b(BZN|CTA|CTY|MBA|SCA)\|", "", row) for row in rows]
    delimiter = next((each for each in ";\t|" if 2 * sum(each in row for row in rows) > len(rows)), ",")
    check_size(count, text.count(delimiter) // count)
    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="")
    # A spreadsheet that expects another delimiter saves each line as one quoted cell.
    last = [row for _, row in _records(head[-3:], delimiter) if row]
    if last and all(len(row) == 1 and delimiter in row[0] for row in last):
        lines = (line.strip()[1:-1].replace('""', '"') if line.startswith('"') else line for line in lines)
    return table_of(_records(lines, delimiter), delimiter=delimiter)


def _records(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            if reader.line_num - line > 10:
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line}: a quote is not closed, or a cell is far too long. Mend the line.") from None


def _html_rows(text: str) -> Iterator[list[str]]:
    """As a spreadsheet shows them: a merged cell has its text in its first place."""
    covered_until: dict[int, int] = {}
    for number, row in enumerate(
        lxml.html.fromstring(text.encode(), parser=lxml.html.HTMLParser(encoding="utf-8")).iter("tr")
    ):
        cells: list[str] = []
        for cell in row.iterchildren("td", "th"):
            while covered_until.get(len(cells), 0) > number:
                cells.append("")
            check_size(1, end := len(cells) + max(int(cell.get("colspan") or 1), 1))
            covered_until |= dict.fromkeys(range(len(cells), end), number + int(cell.get("rowspan") or 1))
            cells += [" ".join(cell.itertext()), *[""] * (end - len(cells) - 1)]
        yield cells


def _from_epw(table: Table) -> Table:
    """An EnergyPlus file's weather under a header. Its hours, 1 to 24, end at that time of the place's winter time."""
    header, offset = int(matches(table.columns[0], "^DATA PERIODS$").argmax()), table.cell(8, 0).replace(",", ".")
    if table.cell(2, header) != "1":
        raise InputError("it is an EPW file with several records an hour, which is not read. Give an hourly one.")
    if not re.fullmatch(r"[-+]?(\d|1[0-4])(\.\d*)?", offset):
        raise InputError(f"line 1: the EPW file's time zone is {offset[:20]!r}. Give it in hours from UTC, such as 1.")
    minutes = round(float(offset) * 60) * (table.cell(4, 0) != "ECMWF/ERA")  # PVGIS keeps its rows in UTC
    zone = "UTC{}{:02}:{:02}".format("-" if minutes < 0 else "+", *divmod(abs(minutes), 60))
    fields = [cells[header + 1 :] for cells in table.columns]
    named = dict(zip(("Year", "Month", "Day", f"Hour ending ({zone})"), fields, strict=False))
    for field, (heading, missing) in _EPW_VALUES.items():
        named[heading] = pc.if_else(matches(fields[field], missing), "", fields[field])
    columns = [pa.concat_arrays([pa.array([heading]), cells]) for heading, cells in named.items()]
    return replace(table, columns=columns, lines=table.lines[header:], preamble=(TYPICAL_YEAR,))
