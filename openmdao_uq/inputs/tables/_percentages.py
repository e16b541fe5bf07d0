"""What the percentages in one row stand for.

There are three cases. The input may be a factor, as with "-5%" to "+5%" and no value. It may be a
percentage itself, as with an efficiency of 90% ± 2%. Or the percentages may be of its own value, as
with 1200 ± 5%.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ._amounts import PERCENT_UNITS, PLACES, WIDTHS, Amount
from ._records import Record

_RANGE = ("lower", "mode", "upper")


class Plain(NamedTuple):
    """A row's numbers by role, without percentages."""

    values: dict[str, Any]
    units: str | None
    relative: str | None


class Percentages:
    def __init__(self, record: Record, amounts: dict[str, Amount], units: str | None) -> None:
        self._record, self._units = record, units
        amounts = _with_signs(amounts)
        self._values = {role: amount.value for role, amount in amounts.items()}
        self._roles = [role for role, amount in amounts.items() if amount.percent and role != "cov"]
        self._places = [role for role in self._roles if role in PLACES]
        # With a sign, as in -5% to +5%, they are changes. Otherwise they are like 95% to 105%.
        self._changes = any(amounts[role].signed for role in self._places)

    def worked_out(self) -> Plain:
        record, values = self._record, self._values
        if odd := [role for role in self._roles if role not in PLACES + WIDTHS]:
            raise record.error(odd[0], "it cannot be a percentage. Give the number itself")
        centres = [role for role in ("mean", "nominal", "mode") if role in values]
        plain_centre = next((role for role in centres if role not in self._roles), None)
        if record.relative == "factor":
            return self._of_a_factor()
        only_a_cov = values.keys() == {"cov"} and record.relative is None
        if not (self._roles or only_a_cov):
            return Plain(values, self._units, record.relative)
        if self._units in PERCENT_UNITS or {"mean", "nominal"} & {*self._roles}:
            return self._of_a_percentage(centres)
        if plain_centre is not None or record.relative == "offset":
            return self._of_the_value(plain_centre)
        if self._places and not self._changes:
            raise self._ambiguous("the value itself, or a factor on the model's value")
        self._refuse_plain_numbers()
        return self._of_a_factor()._replace(units=None)

    def _of_a_factor(self) -> Plain:
        values = dict(self._values)
        for role in self._places if self._changes else ():
            values[role] = 1 + values[role]
        for role in self._roles:
            if role in WIDTHS and self._base(role) in ("mean", "mode") and "mean" in values:
                values[role] = values[role] * np.abs(values["mean"])
        if "nominal" in self._places:
            values.setdefault("mean", values.pop("nominal"))
        units = None if self._units in (*PERCENT_UNITS, "unitless") else self._units
        return Plain(values, units, "factor")

    def _of_a_percentage(self, centres: Sequence[str]) -> Plain:
        values, unit = dict(self._values), 100 if self._units in PERCENT_UNITS else 1
        if self._units not in (None, "unitless", *PERCENT_UNITS):
            raise self._record.error(self._roles[0], f"a percentage cannot be in {self._units!r}")
        if unit == 1:
            self._refuse_plain_numbers()
        for role in sorted(self._roles, key=lambda role: role in WIDTHS):
            of_centre = role in WIDTHS and self._base(role) and centres
            values[role] = values[role] * (values[centres[0]] if of_centre else unit)
        return Plain(values, self._units or "unitless", self._record.relative)

    def _of_the_value(self, centre: str | None) -> Plain:
        record, values = self._record, dict(self._values)
        of_nominal = any(self._base(role) in ("nominal", "baseline") for role in self._roles)
        if record.relative == "offset" or (of_nominal and "nominal" in values):
            centre = "nominal" if "nominal" in values else None
        if centre is None or not np.all(value := values[centre]):
            raise record.error(
                self._roles[0],
                "a percentage needs a mean or a nominal value other than 0. Give the number "
                "itself, or make the input relative as a factor around 1",
            )
        if re.fullmatch(r"(deg ?)?[CF]", self._units or ""):
            raise self._ambiguous(f"of the value in {self._units}, or of that in kelvin")
        if self._places and not self._changes:
            low, high = (values[r] if r in self._places else np.nan for r in ("lower", "upper"))
            if not np.all((low <= 1) & (high >= 1)):
                raise self._ambiguous(f"that much of the {centre}, or a change in it")
            if np.any((low <= value) & (value <= high) & (value != 1)):
                raise self._ambiguous(f"that much of the {centre}, or the value itself")
        for role in self._roles:
            change = values[role] if role in WIDTHS or self._changes else values[role] - 1
            absolute = role in PLACES and record.relative is None
            values[role] = change * np.abs(value) + (value if absolute else 0)
        return Plain(values, self._units, record.relative)

    def _base(self, role: str) -> str | None:
        column = self._record.columns.get(role)
        return column.base if column else None

    def _refuse_plain_numbers(self) -> None:
        for role, value in self._values.items():
            if role in PLACES + WIDTHS and role not in self._roles and np.any(value):
                raise self._record.error(
                    role, "it is a plain number, and the others are percentages. Write both alike"
                )

    def _ambiguous(self, readings: str) -> ValueError:
        return self._record.error(
            (self._places or self._roles)[0],
            f"this percentage is ambiguous: it may be {readings}. Give the number itself, a "
            "change with its sign as in -5% and +5%, or 'factor' in a column 'relative'",
        )


def _with_signs(amounts: dict[str, Amount]) -> dict[str, Amount]:
    """Fill in what a range of changes leaves unsaid: "0" for "0%", and "5%, 5%" for "-5%, +5%"."""
    amounts, ends = dict(amounts), [role for role in _RANGE if role in amounts]
    if any(amounts[role].percent and amounts[role].signed for role in ends):
        for role in ends:
            if not np.any(amounts[role].value):
                amounts[role] = amounts[role]._replace(percent=True)
    lower, upper = (amounts.get(role, Amount(np.nan)) for role in ("lower", "upper"))
    if lower.percent and np.all((lower.value == upper.value) & (lower.value < 0.5)):
        amounts["lower"] = lower._replace(value=-lower.value, signed=True)
    return amounts
