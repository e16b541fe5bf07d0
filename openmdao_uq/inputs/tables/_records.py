"""One input as a table has it, with any cell that holds several things taken apart."""

from __future__ import annotations

import copy
import difflib
import re
from collections.abc import Mapping
from typing import Any

from ...core._messages import listing
from ._columns import NOTES, NUMERIC, PARAMETERS, Column, column_of, plain
from ._families import FAMILIES, family_named
from ._numbers import number_part

_BLANKS = {"", "-", "--", "–", "—", "n/a", "na", "none", "null"}
_LONGEST_CELL = 10_000
_CALL = re.compile(r"~?\s*([^\W\d][\w -]*?)\s*[(\[{](.*\d.*)[)\]}]\s*([^\d()].*)?")
_PLUS_MINUS = re.compile(r"\s*(?:±|\+/-|\+/−|\+-)\s*")
_RANGE = re.compile(r"\s*(?:;|\.\.+|…|\bto\b)\s*|,\s+|\s+[-–—]\s+|(?<=[\d%])[–—]")

RELATIVE = {
    **dict.fromkeys(("factor", "multiplier", "multiplicative", "scalefactor", "scaler"), "factor"),
    **dict.fromkeys(("offset", "additive", "delta", "shift", "increment"), "offset"),
    **dict.fromkeys(("absolute", "no", "false"), None),
}
FLAGS = {
    **dict.fromkeys(("yes", "y", "true", "on", "x", "✓", "✔", "1", "1e0"), True),
    **dict.fromkeys(("no", "n", "false", "off", "✗", "✘", "0", "0e0"), False),
}


def is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in _BLANKS


def flag(cell: Any) -> bool | None:
    """What a cell says as a yes or a no; None if it is neither."""
    return FLAGS.get(str(cell).strip().casefold())


def describes_distribution(cell: Any) -> bool:
    """Whether a cell is like ``N(0.38, 0.01)`` or ``0.38 ± 0.02``."""
    if not isinstance(cell, str) or len(cell) > _LONGEST_CELL:
        return False
    call = _CALL.fullmatch(cell.strip())
    return bool(
        family_named(call[1]) if call else re.match(rf"\W*\d\S*.*{_PLUS_MINUS.pattern}\d", cell)
    )


def split_list(text: str) -> list[str]:
    """The items of a list that is separated by semicolons, bars, commas or spaces."""
    text = re.sub(r"^[(\[{](.*)[)\]}]$", r"\1", text.strip())
    separator = next((mark for mark in (";", "|", ", ", ",") if mark in text), None)
    return [item.strip() for item in text.split(separator)]


def _ends_of(cell: Any) -> list[str]:
    """Those of ``400 to 600 N``, ``400..600`` or ``[400, 600]``, each with any units."""
    if not isinstance(cell, str):
        return []
    bracketed = re.fullmatch(r"\[(.+)\]\s*(.*)", cell)
    ends = split_list(bracketed[1]) if bracketed else re.split(r"\.\.+|…|\bto\b", cell)
    if len(ends) != 2 or not all(re.search(r"\d", end) for end in ends):
        return []
    low, high = ends[0].strip(), f"{ends[1]} {bracketed[2] if bracketed else ''}".strip()
    after = "%" if high.endswith("%") else f" {number_part(high)[1]}"
    return [(low + after).strip() if low[-1] in "0123456789." else low, high]


class Record:
    """One input as written.

    Attributes
    ----------
    place : str
        Where it stands, for messages.
    cells : dict
        By role, without the blank ones.
    columns : dict of Column
        By role, for every column of the table.
    ignored : list of str
        The titles of the table's other columns.
    """

    def __init__(self, place: str, cells: Mapping[Column, Any], ignored: list[str]) -> None:
        self.place, self.ignored = place, ignored
        self.columns = {column.role: column for column in cells}
        self.cells: dict[str, Any] = {}
        for column, cell in cells.items():
            cell = cell.strip().strip("\ufeff\u200b") if isinstance(cell, str) else cell
            # A name is never a placeholder, and "nA" is a unit.
            if not is_blank(cell) or (column.role in ("name", "units") and cell in ("na", "nA")):
                self.cells[column.role] = cell

    @property
    def fixed(self) -> bool:
        """Whether it says nothing about uncertainty, like a heading or an untouched starter row."""
        values = [self.cells.get(role) for role in ("mean", "nominal")]
        quiet = {"name", "mean", "nominal", "units", "active", "location", *NOTES}
        return set(self.cells) <= quiet and not any(map(describes_distribution, values))

    @property
    def active(self) -> bool:
        if (active := flag(self.cells.get("active", "yes"))) is None:
            raise self.error("active", f"it must be yes or no, not {self.cells['active']!r}")
        return active

    @property
    def name(self) -> str:
        return self.text("name", "Give the variable's name in the model")

    @property
    def family(self) -> str:
        if "distribution" not in self.columns and "distribution" not in self.cells:
            raise ValueError(f"the header has no column 'distribution'. Add it.{self._others()}")
        written = self.text("distribution", f"Write one of {', '.join(FAMILIES)}")
        if (family := family_named(written)) is None:
            # A name that is only somewhat like this one is quite another distribution.
            near = difflib.get_close_matches(written.lower(), FAMILIES, 1, 0.8)
            guess = f" Did you mean {near[0]!r}?" if near else ""
            raise self.error(
                "distribution",
                f"{written!r} is unknown.{guess} A table can name {', '.join(FAMILIES)}. Add any "
                "other from scipy.stats in Python, as in uq.Inputs({**inputs, 'x': stats.t(5)})",
            )
        if "%" in written:
            raise self.error(
                "distribution", "put the per cent sign with the numbers that it is for"
            )
        return family

    @property
    def relative(self) -> str | None:
        """ "factor", "offset" or None."""
        if (word := plain(str(self.cells.get("relative", "no")))) not in RELATIVE:
            written = self.cells["relative"]
            raise self.error("relative", f"it must be 'factor', 'offset' or empty, not {written!r}")
        flagged = [k for k in ("factor", "offset") if flag(self.cells.get(k))]
        kinds = {RELATIVE[word], *flagged} - {None}
        if len(kinds) > 1:
            raise self.error("relative", "it cannot be both a factor and an offset. Choose one")
        return kinds.pop() if kinds else None

    def text(self, role: str, fix: str) -> str:
        if not isinstance(text := self.cells.get(role), str):
            raise self.error(role, f"{'it is empty' if text is None else 'it is not text'}. {fix}")
        return text

    def error(self, role: str, cause: str) -> ValueError:
        title = self.columns[role].title if role in self.columns else role
        title = role if plain(title) == role else title
        return ValueError(f"{self._where()}, column {title!r}: {cause.rstrip('.')}.")

    def missing(self, role: str, need: str) -> ValueError:
        if role in self.columns and role not in self.cells:
            return self.error(role, f"it is empty, and {need}")
        return ValueError(
            f"{self._where()}: there is no column {role!r}, and {need}.{self._others()}"
        )

    def take_apart(self) -> None:
        """Spread ``N(0.38, 0.01)``, ``0.38 ± 0.02`` and ``2 to 4`` over separate cells."""
        for role, cell in self.cells.items():
            if isinstance(cell, str) and len(cell) > _LONGEST_CELL and role not in NOTES:
                raise self.error(role, f"it is longer than the limit of {_LONGEST_CELL:,} letters")
        for role in ("distribution", "mean", "nominal", "mode"):
            if describes_distribution(cell := self.cells.get(role, "")):
                del self.cells[role]
                if call := _CALL.fullmatch(cell):
                    self._take_call(role, *call.groups())
                else:
                    self._take_plus_minus(role, cell)
        for role in ("std", "cov", "plusminus", "tolerance", "lower", "upper", "bounds"):
            cell = self.cells.get(role, "")
            if isinstance(cell, str) and (sign := _PLUS_MINUS.match(cell)):
                self.cells[role] = cell[sign.end() :]
                if role in ("lower", "upper", "bounds"):
                    self._put("halfrange", self.cells.pop(role), role)
        if "bounds" in self.cells and not {"lower", "upper"} & set(self.cells):
            self._take_bounds(self.cells["bounds"])

    def at_ends(self) -> list[Record]:
        """If a parameter is like ``400 to 600``, a copy with each such at either end."""
        ends = {role: _ends_of(self.cells[role]) for role in PARAMETERS if role in self.cells}
        copies = [copy.copy(self) for _ in range(2 * any(ends.values()))]
        for k, own in enumerate(copies):
            own.cells = self.cells | {role: both[k] for role, both in ends.items() if both}
        return copies

    def _take_call(self, role: str, name: str, arguments: str, units: str | None) -> None:
        family, items = str(family_named(name)), split_list(arguments)
        if family_named(str(self.cells.setdefault("distribution", name))) != family:
            raise self.error(role, f"it is {family}, and the distribution is another. Keep one")
        if units:
            self._put("units", units, role)
        if family == "discrete":
            return self._put("values", arguments, role)
        forms, order = FAMILIES[family]
        required = forms[0].required if forms else order
        for i, item in enumerate(items):
            keyword, _, value = item.rpartition("=")
            column = column_of({"var": "variance"}.get(keyword.strip(), keyword))
            if column is not None and column.role in NUMERIC:
                self._put(column.role, value.strip(), role)
                self.columns[column.role] = column
            elif not keyword and i < len(order) and len(items) in (len(order), len(required)):
                # N(0.38, 0.01²) writes the variance as the square of the std.
                self._put(
                    order[i],
                    re.sub(r"(?<=\d)(²|\^2)$", "", value) if order[i] == "std" else value,
                    role,
                )
            else:
                example = ", ".join(f"{p}=..." for p in required)
                raise self.error(
                    role,
                    f"tools differ on what {item!r} means in {name}({arguments}). Name each "
                    f"number, as in {name}({example})",
                )

    def _take_plus_minus(self, role: str, cell: str) -> None:
        centre, spread = _PLUS_MINUS.split(cell, 1)
        if bracketed := re.fullmatch(r"(.*)\)\s*(.*)", spread) if centre.startswith("(") else None:
            centre, spread = f"{centre[1:]} {bracketed[2]}".strip(), bracketed[1]
        elif (units := re.search(r"\s+([^\d\s%].*)$", spread)) and re.search(r"[\d.]$", centre):
            centre = f"{centre} {units[1]}"
        self.cells.setdefault("distribution", "normal")
        self._put("mean" if role != "mode" and "mean" not in self.cells else role, centre, role)
        self._put("plusminus", spread, role)

    def _take_bounds(self, cell: Any) -> None:
        """Beside a std, a "range" may only say what is usual, so it is then left unused."""
        truncates = re.search(
            "bound|trunc", plain(f"{self.columns['bounds'].title}{self.cells.get('distribution')}")
        )
        if (
            self.cells.keys() & {"std", "cov", "variance"}
            and not truncates
            and self.family != "beta"
        ):
            return
        if isinstance(cell, str):
            inside = re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell)
            parts = _RANGE.split(inside)
            ends = parts if len(parts) > 1 else re.split(r",|(?<=[\d%])-(?=[\d.])", inside)
        else:
            ends = cell if isinstance(cell, list) else []
        if len(ends) != 2:
            raise self.error("bounds", f"{cell!r} is not two numbers. Write it as '2 to 4'")
        del self.cells["bounds"]
        if str(ends[1]).endswith("%") and str(ends[0])[-1:].isdigit():  # 95-105%
            ends = [f"{ends[0]}%", ends[1]]
        for role, end in zip(("lower", "upper"), ends, strict=True):
            self._put(role, end, "bounds")

    def _put(self, role: str, cell: Any, origin: str) -> None:
        """Fill a cell from a part of the cell `origin`, whose header then speaks for it."""
        if self.cells.setdefault(role, cell) != cell:
            raise self.error(origin, "another cell says part of the same. Keep one")
        if origin in self.columns and role in (*PARAMETERS, "nominal", "plusminus", "halfrange"):
            self.columns[role] = self.columns[origin]

    def _where(self) -> str:
        return self.place + (f" ({self.cells['name']!r})" if "name" in self.cells else "")

    def _others(self) -> str:
        return f" The reader does not understand {listing(self.ignored)}." if self.ignored else ""
