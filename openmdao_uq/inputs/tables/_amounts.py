"""The numbers of one input, brought to the same units, with percentages worked out."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ._columns import Column
from ._numbers import Numbers, number_part
from ._records import Record
from ._units import UnitSystem, tidy_units

_PLACES = ("mean", "nominal", "mode", "lower", "upper", "location")
_WIDTHS = ("std", "plusminus", "tolerance", "halfrange", "scale")
_CENTRES = ("mean", "nominal", "mode")
_PERCENT = ("%", "percent", "pct")
_MOST_AXES = 8


class Amount(NamedTuple):
    """A cell's number, with what the cell or its header says of it."""

    value: Any
    """In hundredths if `percent`."""
    units: str | None
    percent: bool
    of_centre: bool
    signed: bool


class Amounts:
    """Reads the numeric cells of a record.

    Attributes
    ----------
    values : dict
        By role.
    units : str or None
    relative : str or None
        That of the record, or "factor" where percentages can only be of the model's value.
    """

    def __init__(
        self, record: Record, roles: Sequence[str], numbers: Numbers, system: UnitSystem
    ) -> None:
        self._record, self._numbers, self._system = record, numbers, system
        self.relative = record.relative
        self._amounts = {role: self._amount(role) for role in roles}
        self.units = self._common_units()
        self.values = {role: self._converted(role, a) for role, a in self._amounts.items()}
        if percents := [
            r for r, a in self._amounts.items() if a.percent and r in _PLACES + _WIDTHS
        ]:
            self._work_out(percents)

    def _amount(self, role: str) -> Amount:
        record, cell = self._record, self._record.cells[role]
        column = record.columns.get(role, Column(role, role))
        if isinstance(cell, str):
            text, rest = number_part(cell)
            units = (
                tidy_units(rest) if rest and self._system.knows(tidy_units(rest) or "") else None
            )
            try:
                value = self._numbers.read(text if units else cell)
            except ValueError as error:
                raise record.error(role, str(error)) from None
            marked, signed = text.endswith("%"), bool(re.match(r"[+\-−–]", text))
        else:
            value, units, marked = self._array(role, cell), None, False
            signed = bool(np.any(value < 0))
        percent = marked or (column.percent and units is None)
        value = value / (100 if percent and not marked else 1) / column.sigmas
        units = None if percent else units or column.units
        return Amount(value, units, percent, column.of_centre, signed)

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

    def _common_units(self) -> str | None:
        record, amounts = self._record, self._amounts
        if "units" in record.cells and (
            units := tidy_units(record.text("units", "Write OpenMDAO units, such as 'kg'"))
        ):
            return units
        stated = [r for r in (*_PLACES, *_WIDTHS, "halfrange") if r in amounts and amounts[r].units]
        if not stated:
            return None
        for role in _PLACES if stated[0] in _WIDTHS else ():
            if role in amounts and np.any(amounts[role].value):
                raise record.error(
                    role,
                    f"it has no units, while the {stated[0]} is in {amounts[stated[0]].units!r}. "
                    "State them here too, or for the whole row in a column 'units'",
                )
        return amounts[stated[0]].units

    def _converted(self, role: str, amount: Amount) -> Any:
        if amount.units in (None, self.units):
            return amount.value
        conversion = self._system.conversion(str(amount.units), self.units or "")
        if conversion is None or role not in _PLACES + _WIDTHS:
            raise self._record.error(
                role,
                f"it is in {amount.units!r}, and the rest of the row in {self.units!r}. "
                "Give all its numbers in the same 'units'",
            )
        scale, shift = conversion
        return scale * amount.value + (shift if role in _PLACES and not self.relative else 0)

    def _work_out(self, roles: list[str]) -> None:
        """Replace each percentage with the number that it stands for."""
        values, amounts = self.values, self._amounts
        centre_role = next((role for role in _CENTRES if role in values), None)
        deviations = self._are_deviations(roles)
        in_percent = centre_role in roles and not (deviations and centre_role == "mode")
        if self.relative != "factor" and (self.units in _PERCENT or in_percent):
            return self._as_fractions(roles, centre_role)
        if self.relative is None and (centre_role is None or centre_role in roles):
            if any(role in ("lower", "upper") for role in roles) and not deviations:
                raise self._ambiguous(
                    roles[0], "the value itself, or a factor on the model's value"
                )
            self._refuse_mixture(roles)
            self.relative, self.units = "factor", None
        if self.relative == "factor":
            centre = 1.0 if centre_role in (None, "nominal") or deviations else values[centre_role]
            for role in roles:
                if role in _WIDTHS:
                    values[role] = values[role] * (np.abs(centre) if amounts[role].of_centre else 1)
                elif deviations and role in ("lower", "mode", "upper"):
                    values[role] = 1 + values[role]
            if "nominal" not in roles:  # any other is the model's value, which a factor multiplies
                values["nominal"] = 1.0
            return None
        return self._of_the_centre(roles, centre_role, deviations)

    def _are_deviations(self, roles: list[str]) -> bool:
        """Whether the bounds are like -5% and +5%, and not like 95% and 105%."""
        bounds = [role for role in ("lower", "upper") if role in roles]
        if len(bounds) == 2 and np.all(self.values["lower"] == self.values["upper"]):
            self.values["lower"] = -self.values["lower"]  # 5% below, and 5% above
            return True
        return any(self._amounts[role].signed for role in bounds)

    def _as_fractions(self, roles: list[str], centre_role: str | None) -> None:
        """The input is itself a percentage, such as an efficiency of 90% ± 2%."""
        values, unit = self.values, 100 if self.units in _PERCENT else 1
        if self.units not in (None, "unitless", *_PERCENT):
            raise self._record.error(roles[0], f"a percentage cannot be in {self.units!r}")
        if unit == 1:
            self._refuse_mixture(roles)
        for role in roles:
            of_centre = self._amounts[role].of_centre and centre_role not in (None, role)
            values[role] = values[role] * (values[str(centre_role)] if of_centre else unit)
        self.units = self.units or "unitless"

    def _of_the_centre(self, roles: list[str], centre_role: str | None, deviations: bool) -> None:
        values, record = self.values, self._record
        if self.relative == "offset":
            centre_role = "nominal" if "nominal" in values else None
        if centre_role is None or not np.all(centre := values[centre_role]):
            raise record.error(
                roles[0],
                "a percentage needs a mean or a nominal value other than 0. Give the number "
                "itself, or make the input relative as a factor around 1",
            )
        if self.units in ("degC", "degF", "C", "F"):
            raise self._ambiguous(roles[0], f"of the value in {self.units}, or of that in kelvin")
        places = [role for role in roles if role in _PLACES]
        low, high = (values[role] if role in roles else 1.0 for role in ("lower", "upper"))
        if places and not deviations and not (len(places) > 1 and np.all((low <= 1) & (high >= 1))):
            raise self._ambiguous(places[0], f"that much of the {centre_role}, or a change in it")
        for role in roles:
            share = values[role] if role in _WIDTHS or deviations else values[role] - 1
            shifted = role in _PLACES and self.relative is None
            values[role] = share * np.abs(centre) + (centre if shifted else 0)

    def _refuse_mixture(self, roles: list[str]) -> None:
        for role in self.values:
            if role in _PLACES + _WIDTHS and role not in roles and np.any(self.values[role]):
                raise self._record.error(
                    role, f"it is a plain number, and the {roles[0]} a percentage. Write both alike"
                )

    def _ambiguous(self, role: str, readings: str) -> ValueError:
        return self._record.error(
            role,
            f"this percentage is ambiguous: it may be {readings}. Give the number itself, a "
            "change with its sign as in -5% and +5%, or 'factor' in a column 'relative'",
        )
