"""Finding the header among the rows of a table, and the meaning of each column."""

from __future__ import annotations

import re
from itertools import zip_longest
from typing import NamedTuple

from ...core._messages import listing
from ._columns import COLUMNS, NUMERIC, PARAMETERS, Column, column_of, identify, known, plain
from ._families import family_named
from ._records import RELATIVE, describes_distribution, flag, is_blank
from ._sheets import Rows
from ._units import UnitSystem, tidy_units

HEADER_WITHIN = 100
_REQUIRED = {"name", "distribution"}
_SPANS = ("lower", "mode", "upper"), ("mean", "std"), ("minus", "plus")
_TELLING_HEADING = re.compile(
    r"[\d%±σ]|factor|multipl|offset|delta|deviation|toleran|relative|sigma|\bl(og|n)\b",
    re.IGNORECASE,
)


class Header(NamedTuple):
    cells: list[str]
    """Of its one row, or of two rows joined."""
    end: int
    """The index of the first row below it."""
    columns: dict[int, Column]
    unread: list[str]
    """Headings above the numeric columns that may say something, and are not understood."""


def likeliest_header(rows: Rows) -> tuple[int, set[str]]:
    """The row that is most like a header, and the main columns that it names."""
    named = [known(row) for row in rows[:HEADER_WITHIN]] or [set()]
    # A title or a comment may list more columns than the header has.
    best = max(named, key=lambda columns: (columns >= _REQUIRED, len(columns)))
    return named.index(best), best


def read_header(rows: Rows, system: UnitSystem) -> Header:
    top, named = likeliest_header(rows)
    first_column = known([row[0] for row in rows[:HEADER_WITHIN] if row])
    if first_column >= _REQUIRED and len(first_column) > len(named):
        raise ValueError(
            "the table is transposed, with a column for each input. Give each input a row, under "
            "a header; in Excel, Paste Special has Transpose."
        )
    if len(named) < 2:
        raise ValueError(f"no row is a header. One must name columns from {listing(COLUMNS, 9)}.")
    cells, end = rows[top], top + 1
    unread = _unread_headings(rows[top - 1], cells, system) if top else []
    if top and _is_upper_half(rows[top - 1], cells, system):
        cells = _joined(rows[top - 1], cells, system)
    if end < len(rows) and _is_lower_half(cells, rows[end], system):
        cells, end = _joined(cells, rows[end], system), end + 1
    try:
        body = [row for row in rows[end:] if row != rows[top]]
        columns = _by_content(identify(cells, system), cells, body, system)
        if all(column.role != "name" for column in columns.values()):
            raise ValueError("the header has no column 'name'. Add it.")
    except ValueError as error:
        raise ValueError(f"row {top + 1}: {error}") from None
    return Header(cells, end, columns, unread)


def settle(column: Column, cells: list[object], taken: set[str]) -> Column | None:
    """What a column with a vague title, such as "type", holds; None if it is nothing of ours."""
    words = [plain(str(cell)) for cell in cells if not is_blank(cell)]
    if column.role == "type":
        if (
            "relative" not in taken
            and any(map(RELATIVE.get, words))
            and RELATIVE.keys() >= {*words}
        ):
            return column._replace(role="relative")
        names = any(family_named(str(c)) or describes_distribution(c) for c in cells)
        return (
            column._replace(role="distribution") if names and "distribution" not in taken else None
        )
    flags = [flag(cell) for cell in cells if not is_blank(cell)]
    if column.role == "active" and all(each is None for each in flags):
        return None
    # A number under "factor" or "offset" is no yes.
    if column.role in ("factor", "offset") and (
        None in flags or any(w[:1].isdigit() for w in words)
    ):
        is_name = column.role == "factor" and "name" not in taken  # as in a design of experiments
        return column._replace(role="name") if is_name else None
    if column.role == "relative" and column.rank and not any(map(RELATIVE.get, words)):
        return None
    return column


def _by_content(
    columns: dict[int, Column], header: list[str], body: Rows, system: UnitSystem
) -> dict[int, Column]:
    def below(i: int) -> list[str]:
        return [row[i] for row in body if i < len(row) and not is_blank(row[i])]

    def are_units(i: int) -> bool:
        cells = {tidy_units(cell) for cell in below(i)} - {None}
        letters = all(re.fullmatch("[A-J]", str(cell)) for cell in cells)  # grades, or revisions
        return not letters and len(cells) < 1000 and all(system.knows(str(c)) for c in cells)

    taken, settled = {column.role for column in columns.values()}, {}
    for i, column in columns.items():
        if plain(column.title).startswith("dimension") and not are_units(i):
            continue  # it holds the sizes of arrays, or words such as "length"
        if (found := settle(column, list(below(i)), taken)) is not None:
            settled[i] = found
    if all(column.role != "units" for column in settled.values()):
        after_numbers = [i + 1 for i, column in settled.items() if column.role in NUMERIC]
        untitled = [i for i in after_numbers if not "".join(header[i : i + 1]).strip()]
        if len(found_at := list(filter(are_units, untitled))) == 1:
            settled[found_at[0]] = Column("units", "units")
    return settled


def _is_upper_half(above: list[str], header: list[str], system: UnitSystem) -> bool:
    """Whether the row above has headings for some columns, and is not a title or a comment."""
    if "".join(above).lstrip().startswith("#") or not "".join(above[1:]).strip():
        return False
    return _says_more(_joined(above, header, system), header)


def _is_lower_half(header: list[str], below: list[str], system: UnitSystem) -> bool:
    """Whether the row below holds units or the rest of the titles, and is not an input."""
    if any(re.match(r"\W*\d[\d.,]*(e\S*)?\s*$", c) or describes_distribution(c) for c in below):
        return False
    for title, cell in zip(header, below, strict=False):
        column, filled = column_of(title), tidy_units(cell) and cell != title
        if column and column.role in _REQUIRED and filled and not column_of(f"{title} {cell}"):
            return False
    return _says_more(_joined(header, below, system), header)


def _says_more(joined: list[str], header: list[str]) -> bool:
    """Whether two rows name other columns than one alone, and lose none but vague ones."""
    before, after = ([*filter(None, map(column_of, row))] for row in (header, joined))
    return before != after and known(joined) >= known(header) - {"bounds", "nominal"}


def _joined(upper: list[str], lower: list[str], system: UnitSystem) -> list[str]:
    """One title for each column of a header that takes two rows."""
    titles, heading = [], ""
    covered: tuple[str | None, ...] = ()
    for top, bottom in zip_longest(upper, lower, fillvalue=""):
        role = column.role if (column := column_of(bottom)) else None
        if top.strip():
            # A heading spans the columns that belong with the one below it, and no others.
            heading, covered = top.strip(), next((own for own in _SPANS if role in own), (role,))
        heading = heading if role in covered else ""
        titles.append(_title(top.strip(), bottom.strip(), heading, system))
    return titles


def _unread_headings(above: list[str], header: list[str], system: UnitSystem) -> list[str]:
    if "".join(above).lstrip().startswith("#"):
        return []
    pairs = zip(above, header, _joined(above, header, system), strict=False)
    return [
        top.strip()
        for top, cell, title in pairs
        if (column := column_of(cell)) and column.role in NUMERIC and title == cell.strip()
        if _TELLING_HEADING.search(top) and top.strip() != title
    ]


def _title(top: str, bottom: str, heading: str, system: UnitSystem) -> str:
    units = tidy_units(bottom)
    if units is None or bottom == top:
        return top
    above, below, both = (column_of(title) for title in (top, bottom, f"{top} {bottom}"))
    numeric = above is not None and above.role in (*PARAMETERS, "nominal")
    if numeric and system.knows(units):
        return f"{top} ({units})"  # "mean" over "[mm]"
    if top and both and not both.units:  # "Standard" over "deviation"
        return both.title
    if below is None:
        return top or bottom
    bare = below.role in NUMERIC and not (below.units or below.percent)
    added = _qualifier(heading, system) if bare else None  # "Deviation (%)" over "min"
    return f"{bottom} ({added})" if added else bottom


def _qualifier(heading: str, system: UnitSystem) -> str | None:
    """The units or the per cent sign that a heading gives to the columns below it."""
    if re.search(r"(?<!\d)%", heading):
        return "%"
    if system.knows(heading) and len(heading) < 8:
        return heading
    match = re.search(r"[(\[](.+)[)\]]", heading)
    return match[1] if match and system.knows(tidy_units(match[1]) or "") else None
