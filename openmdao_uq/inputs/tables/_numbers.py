"""Numbers as people type them, with a decimal point or a decimal comma."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ...core._messages import warn

_DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}%?")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|(?=[{mark}]\d))"  # the whole part
        rf"([{mark}]\d*)?(e[+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_TIDY = str.maketrans({"−": "-", "–": "-", "’": "'", "d": "e"})


class Numbers:
    """Reads the numbers of one table, whose other cells may settle what "1,234" means."""

    def __init__(self, cells: Iterable[str], european: bool = False) -> None:
        """A `european` table is one whose semicolons suggest that its decimal mark is a comma."""
        self._european = european
        readings = [_readings(cell) for cell in cells if not _DOUBTFUL.fullmatch(_tidy(cell))]
        self._marks = {next(iter(reading)) for reading in readings if len(reading) == 1}

    def read(self, cell: str) -> float:
        """The value of a cell, with per cent as hundredths. Errors give the cause alone."""
        text = _tidy(cell)
        if text.lstrip("+-") in ("inf", "infinity", "∞"):
            return float(text.replace("∞", "inf"))
        readings = _readings(cell)
        if not readings:
            raise ValueError(f"{cell!r} is not a number. Write it as 1234.5, with nothing else")
        if doubtful := _DOUBTFUL.fullmatch(text):
            mark = doubtful[1]
            if self._marks != {mark} and (mark == "," or "," in self._marks):
                decimal, whole = readings[mark], readings["." if mark == "," else ","]
                raise ValueError(
                    f"{cell!r} is ambiguous: it may be {decimal:g} or {whole:g}. "
                    f"Write {decimal:.4f} or {whole:g}"
                )
            if self._european and not self._marks:
                warn(
                    f"A point is read as the decimal mark, so {cell!r} is {readings['.']:g}. If it "
                    "separates thousands, remove it."
                )
                self._marks = {mark}
            return readings[mark]
        return next(iter(readings.values()))


def number_part(cell: str) -> tuple[str, str]:
    """The number that a cell begins with, and whatever follows it, such as units."""
    match = re.match(r"[+\-−–]?\s*[\d.,'’\s]*\d\.?(?:[eEdD][+\-−]?\d+)?\s*%?", cell)
    return (match[0].strip(), cell[match.end() :].strip()) if match else (cell, "")


def _tidy(cell: str) -> str:
    text = " ".join(cell.lower().split()).translate(_TIDY)
    return re.sub(r"(?<=^[+-]) | (?=%$)", "", text)


def _readings(cell: str) -> dict[str, float]:
    """What a cell is worth under each decimal mark that fits it."""
    text, found = _tidy(cell), {}
    for mark, form in _FORMS.items():
        if match := form.fullmatch(text.removesuffix("%")):
            whole, fraction, exponent = re.sub(r"\D", "", match[1]), match[2] or ".", match[3] or ""
            value = float(
                f"{('-' if text.startswith('-') else '')}0{whole}.{fraction[1:]}{exponent}"
            )
            found[mark] = value / 100 if text.endswith("%") else value
    return found
