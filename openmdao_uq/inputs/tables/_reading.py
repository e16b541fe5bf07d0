"""Inputs from a file."""

from __future__ import annotations

import re
from pathlib import Path

from ...core._messages import collect_warnings, listing, warn
from ...core._origin import Origin
from .._distributions import Distribution
from .._inputs import Inputs
from . import _rows, _sheets, _toml
from ._columns import NOTES, NUMERIC
from ._correlations import Pair, among
from ._entries import Entry
from ._numbers import Numbers, number_part
from ._other_tools import Found, read_foreign
from ._records import Record
from ._units import UnitSystem

_PROSE = re.compile(r"^(notes?|comments?|remarks?|description|title)$", re.IGNORECASE)


def read_table(path: Path, sheet: str | None, system: UnitSystem) -> tuple[Inputs, list[str]]:
    """The uncertain inputs, and the names of those that have a value and no distribution."""
    try:
        with collect_warnings() as warnings:
            table = _table(_sheets.contents(path), path.suffix.lower(), sheet, system)
            if isinstance(table, dict):
                return _of_another_tool(table, warnings), []
            records, ignored, pairs, delimiter = table
            used = [record for record in records if not record.fixed and record.active]
            entries = _entries(used, delimiter, system)
            made = _distributions(entries)
            listed = [record.cells["name"] for record in records if "name" in record.cells]
            inputs = Inputs(made, among(pairs, made, listed))
            constants = [entry.constant() for _, entry in entries if entry.family == "constant"]
            _warn_of_unmarked(used)
        unused = [
            f"{title} of {record.name}" for record, entry in entries for title in entry.unused()
        ]
        if message := _ignored(ignored | {"cell": unused}, bool(pairs)):
            warn(message)
            # Prose cannot change a number, so a study need not repeat that it was ignored.
            prose = all(_PROSE.search(name) for names in ignored.values() for name in names)
            warnings += [] if prose and not unused else [message]
    except ValueError as error:
        placed = ValueError(f"{path.name}: {error}")
        vars(placed).update({"nearest": error.nearest} if hasattr(error, "nearest") else {})
        raise placed from None
    shared = tuple(filter(None, constants)), tuple(warnings)
    for record, _ in entries:
        if record.name in inputs:
            notes = {role: _note(record.cells[role]) for role in NOTES if role in record.cells}
            inputs[record.name]._origin = Origin(notes, *shared)
    named = [record for record in records if record.fixed and "name" in record.cells]
    return inputs, [r.cells["name"] for r in named if r.cells.keys() & {"mean", "nominal"}]


def _table(
    content: bytes, suffix: str, sheet: str | None, system: UnitSystem
) -> tuple[list[Record], _rows.Ignored, list[Pair], str] | Found:
    """Its records, what it ignores, its correlations and delimiter; or another tool's inputs."""
    if _sheets.is_workbook(content, sheet):
        return *_rows.of_workbook(content, sheet, system), ""
    text = _sheets.decode(content)
    if suffix == ".toml":
        return *_toml.of_toml(text, system), ""
    delimiter, has_header = _rows.delimiter_of(text)
    found = None if has_header else read_foreign(text, suffix, system)
    return (*_rows.of_text(text, delimiter, system), [], delimiter) if found is None else found


def _of_another_tool(found: Found, warnings: list[str]) -> Inputs:
    for distribution, notes in found.values():
        distribution._origin = Origin(notes, (), tuple(warnings))
    return Inputs({name: distribution for name, (distribution, _) in found.items()})


def _entries(
    records: list[Record], delimiter: str, system: UnitSystem
) -> list[tuple[Record, Entry]]:
    places: dict[str, str] = {}
    for record in records:
        if (first := places.setdefault(record.name, record.place)) != record.place:
            raise record.error("name", f"it is in {first} too. Keep one")
        record.take_apart()
    cells = (record.cells.get(role) for record in records for role in NUMERIC)
    texts = [number_part(cell)[0] for cell in cells if isinstance(cell, str)]
    numbers = Numbers(texts, european=delimiter == ";")
    return [(record, Entry(record, numbers, system)) for record in records]


def _distributions(entries: list[tuple[Record, Entry]]) -> dict[str, Distribution]:
    made = {r.name: entry.distribution() for r, entry in entries if entry.family != "constant"}
    if not made:
        raise ValueError("no input has a distribution. Give one to each that is uncertain.")
    if doubtful := [name for name, distribution in made.items() if _looks_absolute(distribution)]:
        warn(
            f"Input {listing(doubtful)} is relative, but its mean is far from 1 for a factor, or "
            "from 0 for an offset. It acts on the model's value, so it should not repeat it."
        )
    return made


def _looks_absolute(distribution: Distribution) -> bool:
    """Whether a relative input seems to have kept the mean that a starter table gave it."""
    if distribution._relative is None:
        return False
    factor = distribution._relative == "factor"
    laws = distribution._marginals.flat
    return any(abs(own.mean - factor) > max(5 * own.std, 0.5 * factor) for own in laws)


def _ignored(ignored: _rows.Ignored, has_correlations: bool) -> str | None:
    """One message on all that the file holds and the inputs do not."""
    names = [name for own in ignored.values() for name in own]
    parts = [
        f"{kind}{'s' if len(own) > 1 else ''} {listing(own, 30)}"
        for kind, own in ignored.items()
        if own
    ]
    if not parts:
        return None
    message = (
        f"The {' and the '.join(parts)} in the file {'are' if len(names) > 1 else 'is'} ignored."
    )
    if any("corr" in name.lower() for name in names) and not has_correlations:
        message += (
            " The inputs are independent. Put correlations in a sheet or a TOML table called "
            "correlation, or use uq.Inputs(inputs, correlation=...)."
        )
    return message


def _warn_of_unmarked(records: list[Record]) -> None:
    """A column of ticks leaves open whether a row without one is in or out."""
    unmarked = [r.name for r in records if "active" in r.columns and "active" not in r.cells]
    if unmarked and any("active" in record.cells for record in records):
        title = next(r.columns["active"].title for r in records if "active" in r.columns)
        warn(
            f"Input {listing(unmarked)} has nothing under {title!r}, and is used. Write yes or no."
        )


def _note(cell: object) -> str:
    return re.sub(r"^([\d.]+)e0$", r"\1", str(cell))  # a workbook's numbers come with an exponent
