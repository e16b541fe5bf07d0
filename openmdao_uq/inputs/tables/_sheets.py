"""Rows of text from a table, however it was saved: CSV, TSV or xlsx."""

from __future__ import annotations

import codecs
import csv
import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ._columns import MOST_COLUMNS

Rows = list[list[str]]

_MOST_BYTES, _MOST_UNZIPPED = 5_000_000, 100_000_000
_MOST_ROWS = 100_000
_USUAL_WIDTH = 100
"""So many columns are read even if a sheet states a smaller size, which some writers get wrong."""


def contents(path: Path) -> bytes:
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise ValueError(
            f"it is larger than the limit of {_MOST_BYTES // 10**6} MB. Keep only the table in it."
        )
    return content


def is_workbook(content: bytes, sheet: str | None) -> bool:
    """Whether a file is xlsx, as it must be if a `sheet` is asked for."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an xls or a password-protected workbook. Save it as xlsx or CSV.")
    if sheet is not None and not content.startswith(b"PK\x03\x04"):
        raise ValueError(f"it is not a workbook, so it has no sheet {sheet!r}.")
    return content.startswith(b"PK\x03\x04")


def decode(content: bytes) -> str:
    """UTF-8, UTF-16 with or without its mark, or else the Windows code page."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif content.count(0) > len(content) // 4:
        encodings = ["utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = content.decode(encoding).rstrip("\x00\x1a")
        except UnicodeDecodeError:
            continue
        if "\x00" not in text:
            return text
    raise ValueError("it is not a text file. Save it as CSV in UTF-8, or as xlsx.")


def delimited(text: str, delimiter: str) -> Rows:
    """The rows that `text` has if its cells are split by `delimiter`."""
    # The last row shows whether a stray quotation mark has swallowed the end of the file.
    stream = io.StringIO(f"{text}\nend", newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    rows: Rows = []
    try:
        rows.extend(reader)
    except csv.Error as error:
        raise ValueError(f'row {len(rows) + 1}: {error}. Look for a stray " there.') from None
    if rows[-1] != ["end"]:
        raise ValueError(f'row {len(rows)}: a " is never closed. Close it, or remove it.')
    return rows[:-1]


def worksheets(
    content: bytes, is_units: Callable[[str], bool]
) -> tuple[dict[str, Rows], list[str]]:
    """The visible sheets of an xlsx workbook by name, and the names of the hidden ones."""
    try:
        import openpyxl
    except ImportError:
        raise ImportError(
            "Reading xlsx needs openpyxl: pip install openpyxl, or save as CSV."
        ) from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unzipped = sum(member.file_size for member in archive.infolist())
        if unzipped <= _MOST_UNZIPPED:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which are not read
                values, formulas = (
                    openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only)
                    for only in (True, False)
                )
                shown = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
                sheets = {
                    sheet.title: _rows(sheet, formulas[sheet.title], is_units) for sheet in shown
                }
            for title, cells in _merged_ranges(content):
                _fill_down(sheets.get(title, []), *openpyxl.utils.range_boundaries(cells))
            return sheets, [title for title in values.sheetnames if title not in sheets]
    except Exception as error:  # a damaged archive fails in any of several libraries
        raise ValueError(f"it is not a valid xlsx workbook ({error}). Save it again.") from None
    raise ValueError(
        f"it unzips to more than {_MOST_UNZIPPED // 10**6} MB. Save the inputs' sheet on its own."
    )


def _merged_ranges(content: bytes) -> Iterator[tuple[str, str]]:
    """Each sheet's ranges of merged cells, which openpyxl gives only by loading every cell."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        book = next(
            name for name in archive.namelist() if re.fullmatch(r".*/workbook\d*\.xml", name)
        )
        folder, file = posixpath.split(book)
        links = ElementTree.fromstring(archive.read(f"{folder}/_rels/{file}.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        for sheet in ElementTree.fromstring(archive.read(book)).iterfind("{*}sheets/{*}sheet"):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            path = posixpath.normpath(posixpath.join("/", folder, targets[link])).lstrip("/")
            for cells in re.findall(rb"mergeCell\s+ref=.([A-Z]+\d+:[A-Z]+\d+)", archive.read(path)):
                yield sheet.get("name", ""), cells.decode()


def _fill_down(rows: Rows, left: int, top: int, right: int, bottom: int) -> None:
    """Repeat a merged cell in each row that it spans, unless that row is otherwise empty."""
    if top <= len(rows) and left <= len(rows[top - 1]):
        for row in filter(None, rows[top:bottom]):
            row[left - 1] = rows[top - 1][left - 1]


def _rows(values: Any, formulas: Any, is_units: Callable[[str], bool]) -> Rows:
    width = max(_USUAL_WIDTH, min(values.max_column or 0, MOST_COLUMNS + 1))
    both = (sheet.iter_rows(1, _MOST_ROWS + 1, 1, width) for sheet in (values, formulas))
    rows: Rows = []
    for cells, sources in zip(*both, strict=True):
        pairs = (
            zip(cells, sources, strict=True) if any(c.value is not None for c in sources) else ()
        )
        rows.append([_text(cell, source, is_units) for cell, source in pairs])
    if len(rows) > _MOST_ROWS and rows[-1]:
        raise ValueError(f"sheet {values.title!r} has more than {_MOST_ROWS:,} rows")
    return rows


def _text(cell: Any, source: Any, is_units: Callable[[str], bool]) -> str:
    """A cell as text. Numbers get an exponent, so that no locale can misread them."""
    if cell.value is None:  # a formula that was never calculated must not pass for a blank
        return "" if source.value is None or cell.data_type == "str" else str(source.value)
    if isinstance(cell.value, bool) or not isinstance(cell.value, int | float):
        return str(cell.value)
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{100 * cell.value:.14e}%"
    number = repr(cell.value) if "e" in repr(cell.value) else f"{cell.value!r}e0"
    # A format such as 0.0" mm" shows units that the value does not have.
    literal = re.search(r'[0#]\s*((?:"[^"]*"|\\.)+)$', (cell.number_format or "").partition(";")[0])
    shown = re.sub(r'["\\]', "", literal[1]).strip() if literal else ""
    return f"{number} {shown}" if shown and is_units(shown) else number
