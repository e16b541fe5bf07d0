"""The numbers of one input, brought to the same units."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ._columns import Column
from ._numbers import Numbers, number_part
from ._records import Record
from ._units import UnitSystem, tidy_units

PLACES = ("mean", "nominal", "mode", "lower", "upper", "location")
WIDTHS = ("std", "plusminus", "tolerance", "halfrange", "minus", "plus", "scale")
PERCENT_UNITS = ("%", "percent", "pct")

_MOST_AXES = 8


class Amount(NamedTuple):
    """A cell's number, with what the cell or its header says of it."""

    value: Any
    """A percentage is in hundredths."""
    units: str | None = None
    percent: bool = False
    signed: bool = False


class Amounts:
    """Reads the numeric cells of a record, each with its units or as a percentage."""

    def __init__(self, record: Record, numbers: Numbers, system: UnitSystem) -> None:
        self._record, self._numbers, self._system = record, numbers, system

    def of(self, role: str, cell: Any) -> Amount:
        """One cell, or one item of a cell that is a list."""
        column = self._record.columns.get(role, Column(role, role))
        if isinstance(cell, str):
            text, rest = number_part(re.sub(r"\s*per ?cent$", "%", cell))
            units = tidy_units(rest)
            # Some programs write a negative number as 0.02-.
            if (units and not self._system.knows(units)) or re.search(r"\d[-–—]$", cell):
                raise self._record.error(
                    role, f"{cell!r} is not a number, or a number and units as in 3.5 mm"
                )
            try:
                value = self._numbers.read(text)
            except ValueError as error:
                raise self._record.error(role, str(error)) from None
            marked, signed = text.endswith("%"), bool(re.match(r"[+\-−–]", text))
        else:
            value, units, marked = self._array(role, cell), None, False
            signed = bool(np.any(value < 0))
        # A factor whose units are per cent is written in per cent throughout.
        in_percent = self.row_units() in PERCENT_UNITS and self._record.relative == "factor"
        percent = marked or ((column.percent or in_percent) and units is None)
        value = value / (100 if percent and not marked else 1) / column.sigmas
        return Amount(value, None if percent else units or column.units, percent, signed)

    def row_units(self) -> str | None:
        record = self._record
        if "units" not in record.cells:
            return None
        units = tidy_units(record.text("units", "Write OpenMDAO units, such as 'kg'"))
        if units and "units" not in record.columns and not self._system.knows(units):
            raise record.error("distribution", f"{units!r} is not units. Remove it")
        return units

    def in_common_units(self, amounts: dict[str, Amount]) -> tuple[dict[str, Amount], str | None]:
        """The same amounts in the units of the row, or else of its first place; and those units."""
        try:
            np.broadcast_shapes(*(np.shape(amount.value) for amount in amounts.values()))
        except ValueError:
            raise self._record.error(next(iter(amounts)), "its arrays differ in shape") from None
        units = self.row_units() or self._stated_units(amounts)
        return {role: self._converted(role, a, units) for role, a in amounts.items()}, units

    def _array(self, role: str, cell: Any) -> Any:
        level, axes = [cell], 0
        while axes <= _MOST_AXES and level and all(isinstance(item, list) for item in level):
            level, axes = [item for items in level for item in items], axes + 1
        try:
            if axes <= _MOST_AXES and all(type(item) in (int, float) for item in level):
                return np.array(cell, dtype=float)[()]
        except (OverflowError, ValueError):
            pass
        raise self._record.error(
            role, f"{cell!r:.60} is not a number, or an array of up to {_MOST_AXES} axes"
        )

    def _stated_units(self, amounts: dict[str, Amount]) -> str | None:
        stated = _present([*PLACES, *WIDTHS], {r: a for r, a in amounts.items() if a.units})
        if not stated:
            return None
        for role in _present(PLACES, amounts) if stated[0] in WIDTHS else ():
            if np.any(amounts[role].value):
                raise self._record.error(
                    role,
                    f"it has no units, while the spread is in {amounts[stated[0]].units!r}. "
                    "State them here too, or for the whole row in a column 'units'",
                )
        return amounts[stated[0]].units

    def _converted(self, role: str, amount: Amount, units: str | None) -> Amount:
        if amount.units is None or amount.units == units:
            return amount
        conversion = self._system.conversion(amount.units, units or "")
        if conversion is None or role not in PLACES + WIDTHS:
            rest = f"in {units!r}" if units else "without units"
            raise self._record.error(
                role,
                f"it is in {amount.units!r}, and the rest of the row {rest}. Give all its numbers "
                "in the same 'units'",
            )
        scale, shift = conversion
        is_place = role in PLACES and not self._record.relative
        return amount._replace(value=scale * amount.value + (shift if is_place else 0))


def _present(roles: Sequence[str], amounts: dict[str, Amount]) -> list[str]:
    return [role for role in roles if role in amounts]
