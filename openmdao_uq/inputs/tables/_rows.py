"""The records in the rows of a CSV file or of a sheet."""

from __future__ import annotations

import re
from itertools import pairwise

from ...core._messages import listing, suggest, warn
from . import _sheets
from ._columns import COLUMNS, PARAMETERS, Column
from ._correlations import Pair, is_about_correlation, pairs_in_sheet
from ._families import family_named
from ._header import HEADER_WITHIN, likeliest_header, read_header
from ._records import Record, is_blank
from ._sheets import Rows
from ._units import UnitSystem

Ignored = dict[str, list[str]]
"""The names of what a file holds and the reader does not use, by kind: column, sheet or key."""


def delimiter_of(text: str) -> tuple[str, bool]:
    """The likeliest one, and whether any row is then a header."""
    top = text[:100_000].replace('"', "").splitlines()[:HEADER_WITHIN]
    headers = {mark: likeliest_header([line.split(mark) for line in top]) for mark in ",;\t|"}
    mark = max(headers, key=lambda mark: len(headers[mark][1]))
    row, columns = headers[mark]
    # SALib's files often begin with such a comment.
    is_comment = columns <= {"name", "lower", "upper"} and "".join(top[row : row + 1])[:1] == "#"
    return mark, len(columns) >= 2 and not is_comment


def of_text(text: str, delimiter: str, system: UnitSystem) -> tuple[list[Record], Ignored]:
    """The records of a delimited table, and what it ignores."""
    rows = _sheets.delimited(text, delimiter)
    rows = list(map(_rejoined, rows)) if delimiter == "," else rows
    return _records(rows, system, delimiter)


def of_workbook(
    content: bytes, name: str | None, system: UnitSystem
) -> tuple[list[Record], Ignored, list[Pair]]:
    sheets, hidden = _sheets.worksheets(content, system.knows)
    if name is not None and name not in sheets:
        raise ValueError(f"there is no sheet {name!r}. {suggest(name, sheets)}")
    named = {title: likeliest_header(rows)[1] for title, rows in sheets.items()}
    tables = [
        title
        for title, columns in named.items()
        if len(columns) >= 4 or columns >= {"name", "distribution"}
    ]
    tables = [title for title in tables if "distribution" in named[title]] or tables
    if name is None and len(tables) > 1:
        raise ValueError(f"sheets {listing(tables)} each hold inputs. Choose one with sheet=.")
    chosen = name or max(tables or named, key=lambda title: len(named[title]), default="")
    records, ignored = _records(sheets.get(chosen, []), system)
    # Whoever names one of several tables knows of the others.
    others = [t for t, rows in sheets.items() if t != chosen and t not in tables and any(rows)]
    linking = [title for title in others if is_about_correlation(title, chosen)]
    linking = [title for title in linking if not is_about_correlation(title)] or linking
    if len(linking) > 1:
        raise ValueError(f"sheets {listing(linking)} each hold correlations. Keep one.")
    names = [record.cells["name"] for record in records if "name" in record.cells]
    pairs = pairs_in_sheet(linking[0], sheets[linking[0]], names) if linking else []
    others = [title for title in others if not (pairs and title in linking)]
    return records, ignored | {"sheet": others + hidden}, pairs


def _records(rows: Rows, system: UnitSystem, delimiter: str = "") -> tuple[list[Record], Ignored]:
    header, end, columns, headings = read_header(rows, system)
    body = [
        (number, row)
        for number, row in enumerate(rows[end:], end + 1)
        if row not in rows[max(end - 2, 0) : end] and not _is_comment(number, row, columns)
    ]
    ignored: list[str] = []
    records, unread = [], set()
    for number, row in body:
        cells = {column: row[i] if i < len(row) else "" for i, column in columns.items()}
        records.append(record := Record(f"row {number}", cells, ignored))
        if "name" in record.cells:
            unread |= {i for i, cell in enumerate(row) if i not in columns and not is_blank(cell)}
        if not record.fixed:
            _check_commas(record, row, columns, max(len(header), max(columns) + 1), delimiter)
    titles = [cell.strip() for cell in header]
    is_starter = set(titles) >= {*COLUMNS, "notes"}
    for i in sorted(unread):
        title = "".join(titles[i : i + 1]) or f"no. {i + 1}"
        if not (is_starter and title == "notes"):
            ignored.append(title)
    return records, {"column": ignored, "heading": headings}


def _is_comment(number: int, row: list[str], columns: dict[int, Column]) -> bool:
    """Whether a row begins with "#". That is said aloud unless it is the name that does."""
    if not "".join(row).lstrip().startswith("#"):
        return False
    cells = {column.role: row[i].strip() for i, column in columns.items() if i < len(row)}
    name = cells.get("name", "#")
    if family_named(cells.get("distribution", "")) and (name[:1] != "#" or name[-1:] in "!?"):
        warn(f"Row {number} ({name!r}) begins with '#', so it is taken for a comment.")
    return True


def _rejoined(row: list[str]) -> list[str]:
    """A row in which the commas of an unquoted ``N(0.38, 0.01)`` do not end its cell."""
    for i, cell in enumerate(row):
        if (start := re.fullmatch(r"([\w -]+)\([^()]*", cell)) and family_named(start[1]):
            for j in range(i + 1, min(i + 20, len(row))):
                if ")" in row[j]:
                    return [*row[:i], ", ".join(row[i : j + 1]), *row[j + 1 :]]
    return row


def _check_commas(
    record: Record, row: list[str], columns: dict[int, Column], width: int, delimiter: str
) -> None:
    """Look for a number that its own comma has cut in two, which shifts the cells after it."""
    at = {i: column.role for i, column in columns.items() if column.role in PARAMETERS}
    excess = "".join(row[width:]).strip()
    for i, (left, right) in enumerate(pairwise(row)):
        whole = f"{left.strip()},{right}"
        if not (delimiter == "," and i in at and re.fullmatch(r"[+-]?\d+,\d[\d.eE+-]*", whole)):
            continue
        if len(row) > width and (excess or len(right) == 3 or left.strip() == "0"):
            raise record.error(
                at[i],
                f"the row is longer than the header, so {whole!r} is ambiguous: one number, or "
                "two cells. Write numbers without commas, and give every row the same length",
            )
        thousands = re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}(\.\d*)?", whole)
        followed = re.fullmatch(r"[\d.]*[1-9][\d.]*", "".join(row[i + 2 : i + 3]))
        if thousands and followed and at[i] == "mean" and abs(float(left)) < float(right):
            warn(
                f"In {record.place}, {whole!r} is read as two cells, so {record.name!r} has a mean "
                f"of {left}. If it is one number, write it without the comma."
            )
    if excess and max(columns) == width - 1:
        raise ValueError(
            f"{record.place} has {len(row)} cells, and the header {width}. "
            f"Put quotation marks around any cell that holds {delimiter!r}."
        )
