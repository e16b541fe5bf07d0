"""Columns of test data from a file."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...core._messages import suggest
from . import _sheets
from ._header import HEADER_WITHIN
from ._numbers import Numbers
from ._records import is_blank
from ._sheets import Rows

_SUMMARIES = {"total", "sum", "mean", "average", "std"}


def read_columns(path: Path, sheet: str | None, is_ours: Callable[[str], bool]) -> dict[str, Any]:
    """The cells under each title, as numbers where the title `is_ours` and they are such.

    The header is the row with the most of our titles. A blank cell is NaN.
    """

    def named(row: list[str]) -> int:
        return sum(is_ours(cell.strip()) for cell in row)

    def best(rows: Rows) -> int:
        return max(map(named, rows[:HEADER_WITHIN]), default=0)

    try:
        content, delimiter = _sheets.contents(path), ""
        if _sheets.is_workbook(content, sheet):
            sheets = _sheets.worksheets(content, lambda _: False)[0]
            if sheet is not None and sheet not in sheets:
                raise ValueError(f"there is no sheet {sheet!r}. {suggest(sheet, sheets)}")
            if len(found := [sheet] if sheet else [t for t in sheets if best(sheets[t])]) > 1:
                raise ValueError(f"sheets {found} each hold tests. Choose one with sheet=.")
            rows = sheets[found[0]] if found else []
        else:
            text = _sheets.decode(content)
            # With one column there is no delimiter, and a comma can only be a decimal mark.
            delimiter = max(";,\t|", key=lambda mark: best(_sheets.delimited(text, mark)))
            rows = _sheets.delimited(text, delimiter)
        if not best(rows):
            raise ValueError("no row is a header that names the surrogate's outputs or inputs.")
        top = next(k for k, row in enumerate(rows) if named(row) == best(rows))
        return _columns(rows, top, is_ours, delimiter)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None


def _columns(
    rows: Rows, top: int, is_ours: Callable[[str], bool], delimiter: str
) -> dict[str, Any]:
    titles = [cell.strip() for cell in rows[top]]
    ours, body = [i for i, title in enumerate(titles) if is_ours(title)], {}
    for number, row in enumerate(rows[top + 1 :], top + 2):
        row = [cell.strip() for cell in row] + [""] * (len(titles) - len(row))
        is_comment = "".join(row).startswith("#") and not "".join(row[1:])
        if row == titles or is_comment or all(is_blank(row[i]) for i in ours):
            continue
        if any(row[len(titles) :]):
            raise ValueError(
                f"row {number} has more cells than the header. Write numbers without {delimiter!r}."
            )
        if row[0].lower() in _SUMMARIES:
            raise ValueError(f"row {number}, {row[0]!r}, seems to sum up the tests. Remove it.")
        body[number] = row
    numbers = Numbers((row[i] for row in body.values() for i in ours), european=delimiter == ";")
    columns: dict[str, Any] = {title: [] for title in titles if title}
    for i in ours:
        if titles.count(titles[i]) > 1:
            raise ValueError(f"there are two columns {titles[i]!r}. Keep one.")
        for number, row in body.items():
            try:
                columns[titles[i]].append(np.nan if is_blank(row[i]) else numbers.read(row[i]))
            except ValueError as error:
                if not row[i][0].isalpha():
                    raise ValueError(f"row {number}, column {titles[i]!r}: {error}.") from None
                columns[titles[i]].append(row[i])
    return columns
