"""What a table's reader needs to know of units, which it leaves to the model's framework."""

from __future__ import annotations

import re
from typing import Protocol

_SYMBOLS = {"°C": "degC", "°F": "degF", "°R": "degR", "°": "deg", "^": "**", "²": "**2", "³": "**3"}
_SYMBOLS |= {"µ": "u", "μ": "u", "·": "*"}


class UnitSystem(Protocol):
    def knows(self, units: str) -> bool:
        """Whether a text is a way to write some units."""

    def conversion(self, old: str, new: str) -> tuple[float, float] | None:
        """The scale and shift from one to the other, if there is exactly one."""


def tidy_units(units: str) -> str | None:
    """Units without brackets or typographic symbols; None for a dash."""
    for symbol, spelling in _SYMBOLS.items():
        units = units.replace(symbol, spelling)
    units = re.sub(r"^\[(.*)\]$|^\(([^()]*)\)$", r"\1\2", units.strip()).strip()
    return None if units in ("", "-", "–", "—") else units
