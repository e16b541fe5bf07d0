"""The values and probabilities of a discrete input in a table."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .._distributions import Choice
from ._amounts import PERCENT_UNITS, Amount, Amounts
from ._records import Record, split_list

_MOST_INTEGERS = 10_000


def choice_of(record: Record, reader: Amounts) -> tuple[Choice, str | None, str | None, set[str]]:
    """The distribution, its units, whether it is relative, and the roles of the cells it used."""
    cells, chances = record.cells, None
    role = "values" if "values" in cells or "nominal" not in cells else "nominal"
    if "values" not in cells and cells.keys() >= {"lower", "upper"}:
        items, used = _integers(record, reader), {"lower", "upper"}
    elif role not in cells:
        raise record.missing(role, "a discrete input needs a list such as '150; 162; 180'")
    else:
        listed, used = _list(cells[role]), {role}
        pairs = [str(item).rpartition(":") for item in listed]
        if "probabilities" not in cells and all(value for value, _, _ in pairs):
            listed, chances = [value.strip() for value, _, _ in pairs], [p for *_, p in pairs]
        typed = isinstance(cells[role], list)  # TOML tells "2024" from 2024 by itself
        items = listed if typed else [_outcome(record, reader, role, item) for item in listed]
    if "probabilities" in cells:
        chances = _list(cells["probabilities"])
    odds = chances and [reader.of("probabilities", _stripped(p)).value for p in chances]
    values, units, relative = _plain(record, items, reader.row_units(), role)
    try:
        return Choice(values, odds), units, relative, used | {"probabilities"}
    except (TypeError, ValueError, OverflowError) as error:
        culprit = "probabilities" if "probabilit" in str(error) else role
        raise record.error(culprit, str(error)) from None


def _plain(
    record: Record, items: list[Any], units: str | None, role: str
) -> tuple[list[Any], str | None, str | None]:
    """The outcomes as plain values in one unit, with a whole number as an int."""
    amounts, relative = [item for item in items if isinstance(item, Amount)], record.relative
    stated = {units, *(amount.units for amount in amounts)} - {None}
    percents = {amount.percent for amount in amounts if amount.value}
    if len(stated) > 1 or len(percents) > 1:
        raise record.error(role, "its values are in different units. Give them all in the same")
    units, scale, shift = stated.pop() if stated else None, 1, 0
    if True in percents:
        if any(amount.signed for amount in amounts) and relative != "offset":
            units, relative, shift = None, "factor", 1
        elif relative == "factor":
            units = None
        else:
            units, scale = units or "unitless", 100 if units in PERCENT_UNITS else 1

    def value(item: Any) -> Any:
        if not isinstance(item, Amount):
            return item
        number = float(scale * item.value + shift)
        return int(number) if number.is_integer() else number

    return list(map(value, items)), units, relative


def _integers(record: Record, reader: Amounts) -> list[Any]:
    ends = {role: reader.of(role, record.cells[role]) for role in ("lower", "upper")}
    ends, units = reader.in_common_units(ends)
    low, high = (end.value for end in ends.values())
    if np.ndim(low + high) or low % 1 or high % 1 or not 0 < high - low < _MOST_INTEGERS:
        raise record.error(
            "lower",
            f"the bounds of a discrete input must be whole numbers, in order and less than "
            f"{_MOST_INTEGERS:,} apart. Otherwise list its 'values'",
        )
    return [Amount(value, units) for value in range(int(low), int(high) + 1)]


def _outcome(record: Record, reader: Amounts, role: str, item: str) -> Any:
    """An `Amount` for a number, and otherwise a name such as "2024-T3"."""
    if re.fullmatch(r"0\d\d", item):
        raise record.error(role, "it may have thousands in it. Separate the values by semicolons")
    try:
        return reader.of(role, item)
    except ValueError:
        if re.fullmatch(r"[+\-−]?[\d.,]+\s*%?", item):
            raise
    return {"true": True, "false": False}.get(item.lower(), item.strip("'\""))


def _list(cell: Any) -> list[Any]:
    return cell if isinstance(cell, list) else split_list(str(cell))


def _stripped(item: Any) -> Any:
    return item.strip() if isinstance(item, str) else item
