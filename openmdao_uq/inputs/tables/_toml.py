"""The records in a TOML file."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator
from typing import Any

from ._columns import Column, identify, known
from ._correlations import Pair, is_about_correlation, pairs_in_toml
from ._header import settle
from ._records import Record, describes_distribution
from ._rows import Ignored
from ._units import UnitSystem

_DEEPEST = 50
_NAME, _DISTRIBUTION = Column("name", "name"), Column("distribution", "distribution")


def of_toml(text: str, system: UnitSystem) -> tuple[list[Record], Ignored, list[Pair]]:
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise _too_deep() from None
    ignored: list[str] = []
    tables = [
        document,
        *(document[k] for k in ("input", "inputs") if isinstance(document.get(k), dict)),
    ]
    linking = {
        key: table.pop(key)
        for table in tables
        for key, own in [*table.items()]
        if is_about_correlation(key) and isinstance(own, dict | list) and not _holds_inputs(own)
    }
    records = list(_records(document, (), system, ignored))
    names = [record.cells["name"] for record in records if "name" in record.cells]
    found = {key: pairs_in_toml(key, own, names) for key, own in linking.items()}
    pairs = [pair for own in found.values() for pair in own]
    ignored += [key for key, own in found.items() if not own]
    return records, {"key": list(dict.fromkeys(ignored))}, pairs


def _holds_inputs(node: Any) -> bool:
    """Whether a table is an input, or has one, whatever its title says."""
    return isinstance(node, dict) and (
        any(
            key.lower().startswith("dist") or describes_distribution(own)
            for key, own in node.items()
        )
        or any(map(_holds_inputs, node.values()))
    )


def _records(
    node: Any, path: tuple[str, ...], system: UnitSystem, ignored: list[str]
) -> Iterator[Record]:
    """Every table of our keys, and every text like ``N(0, 1)``, named by its path."""
    if len(path) > _DEEPEST:
        raise _too_deep()
    if describes_distribution(node):
        yield Record(f"key {'.'.join(path)}", _named(path) | {_DISTRIBUTION: node}, [])
    elif isinstance(node, list) and any(isinstance(item, dict) for item in node):
        for i, item in enumerate(node):
            yield from _records(item, (*path, f"#{i + 1}"), system, ignored)
    elif not isinstance(node, dict):
        ignored.append(".".join(path))
    elif path and path[-1].lower().startswith("correlation") and not _is_input(node):
        ignored.append(path[-1])
    else:
        own = _plain_keys(node) if path and _is_input(node) else []
        if own:
            yield _record(node, own, path, system, ignored)
        for key in [key for key in node if key not in own]:
            yield from _records(node[key], (*path, key), system, ignored)


def _record(
    table: dict[str, Any],
    keys: list[str],
    path: tuple[str, ...],
    system: UnitSystem,
    ignored: list[str],
) -> Record:
    place = f"table [{'.'.join(path)}]"
    try:
        columns = identify(keys, system)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
    cells, taken, unread = _named(path), {column.role for column in columns.values()}, []
    for i, key in enumerate(keys):
        column = settle(columns[i], [table[key]], taken | {"name"}) if i in columns else None
        # The table's own title is its name, unless a key says otherwise in so many words.
        if column is None or (column.role == "name" and column.rank and _NAME in cells):
            unread.append(key)
        else:
            cells[_NAME if column.role == "name" else column] = table[key]
    ignored += unread
    return Record(place, {_DISTRIBUTION: ""} | cells, unread)


def _named(path: tuple[str, ...]) -> dict[Column, Any]:
    under_inputs = path[0].lower() in ("input", "inputs") and len(path) > 1
    name = ".".join(path[1:] if under_inputs else path)
    return {} if "#" in name else {_NAME: name}


def _is_input(table: dict[str, Any]) -> bool:
    keys = [key for key in _plain_keys(table) if not describes_distribution(table[key])]
    columns = known(keys) | known([key for key in table if key.lower().startswith("dist")])
    described = any(describes_distribution(table.get(key)) for key in ("value", "nominal"))
    return described or len(columns) > 1 or bool(columns & {"distribution", "mean", "std"})


def _plain_keys(table: dict[str, Any]) -> list[str]:
    return [key for key, value in table.items() if not isinstance(value, dict)]


def _too_deep() -> ValueError:
    return ValueError(f"it is nested more deeply than the limit of {_DEEPEST} levels. Flatten it.")
