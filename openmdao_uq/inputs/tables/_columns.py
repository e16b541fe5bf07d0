"""The columns of an input table, under the names that people give them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from ._units import UnitSystem, tidy_units

_FIRST_NAMES = {
    "name": "variable",
    "distribution": "dist",
    "mean": "average",
    "std": "sd stdev stddev standarddeviation stddeviation sigma",
    "lower": "min minimum low lowerbound lowerlimit",
    "mode": "mostlikely",
    "upper": "max maximum high upperbound upperlimit",
    "units": "unit",
    "relative": "",
}
"""The main columns. Two of these names for one column are an error, and so is a misspelling."""

_OTHER_NAMES = {
    "name": "variablename varname modelvariable openmdaoname inputname parametername inputvariable "
    "randomvariable uncertainvariable uncertaininput uncertainparameter input parameter param",
    "distribution": "distributiontype disttype probabilitydistribution distr distrib pdf family",
    "mean": "meanvalue avg expectedvalue expectation mu μ",
    "std": "σ standarddev standarduncertainty stdv",
    "lower": "lb lo minvalue minimumvalue minval lowervalue lowvalue lowbound minbound truncmin "
    "trunclow trunclower truncationmin lowertruncation intervallow",
    "mode": "mostlikelyvalue likeliest likely mostprobable modalvalue peak",
    "upper": "ub hi maxvalue maximumvalue maxval uppervalue highvalue highbound maxbound truncmax "
    "trunchigh truncupper truncationmax uppertruncation intervalhigh",
    "units": "uom unitofmeasure unitsofmeasure unitofmeasurement inputunits inputunit "
    "physicalunits dimension dimensions",
    "relative": "applyas appliedas application",
    "nominal": "nominalvalue nom baseline baselinevalue basevalue bestestimate centralvalue value",
    "cov": "cv coefficientofvariation coeffofvariation coefofvariation rsd relstd "
    "relativestd stdmean σμ stdrel stdrelative stdfraction",
    "variance": "sigma2 σ2 std2",
    "plusminus": "",
    "tolerance": "tol uncertainty halfwidth",
    "minus": "lowertol lowertolerance minustol",
    "plus": "uppertol uppertolerance plustol",
    "bounds": "range interval limits truncation",
    "values": "outcomes choices levels",
    "probabilities": "probability probs prob weights",
    "shape": "shapeparameter k",
    "scale": "scaleparameter eta η theta θ",
    "location": "loc locationparameter",
    "rate": "",
    "lambda": "λ",
    "alpha": "α a shape1",
    "beta": "β b shape2",
    "active": "enabled include included use vary uncertain",
    "factor": "multiplier",
    "offset": "",
    "type": "kind",
    "label": "",
    "source": "",
    "group": "",
}
"""These count only where no column has one of the first names, and the earlier ones first."""

COLUMNS = tuple(_FIRST_NAMES)
PARAMETERS = ("mean", "std", "lower", "mode", "upper")
SPREADS = ("cov", "variance", "plusminus", "tolerance")
SHAPES = ("shape", "scale", "location", "rate", "lambda", "alpha", "beta")
NUMERIC = (*PARAMETERS, "nominal", "minus", "plus", *SPREADS, *SHAPES)
NOTES = ("label", "source", "group")

MOST_COLUMNS = 1000

_FIRST = {word: role for role, words in _FIRST_NAMES.items() for word in (role, *words.split())}
_OTHER = {word: role for role, words in _OTHER_NAMES.items() for word in (role, *words.split())}
_RANK = dict.fromkeys(_FIRST, 0) | {w: i for i, w in enumerate(_OTHER, 1) if w not in _FIRST}
_TELLING = {*COLUMNS, "nominal", "cov", "variance", "bounds", "values"}
_OTHER_WORDS = {
    "model",
    "code",
    "node",
    "power",
    "layer",
    "date",
    "main",
    "step",
    "contribution",
    "nsigma",
}
_REMARKS = {"", "abs", "absolute", "optional", "value"}

_PERCENT = re.compile(
    r"(?:\bin )?(?:%|(?<![a-z])(?:per ?cent(?:age)?|pct)\b)"
    r"(?: of (?:the )?(mean|nominal|baseline|value|mode))?",
    re.IGNORECASE,
)
_SIGMAS = re.compile(r"([1-9](?:\.\d+)?) ?[-*x×]? ?(?:sigmas?|σ|sd|std)\b", re.IGNORECASE)
_QUALIFIED = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\]|(?:,|/| in ) ?(.+))")


class Column(NamedTuple):
    """What a header says of the cells below it."""

    title: str
    role: str
    rank: int = 0
    """0 for one of the first names alone. Of two columns for one role, the lower rank counts."""
    units: str | None = None
    percent: bool = False
    base: str | None = None
    """What the header says that its percentages are of, such as "mean"."""
    sigmas: float = 1.0
    """How many standard deviations a cell is."""


def plain(text: str) -> str:
    """Only the letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def column_of(cell: str) -> Column | None:
    """The column that a header names. Its `units` are whatever the header adds, units or not."""
    title = " ".join(cell.split())
    if not title or len(title) > 60:
        return None
    text = re.sub(r"\+/?-", "±", title).replace("‰", "per mille")
    percent, sigmas = _PERCENT.search(text), _SIGMAS.search(text)
    word, added = _split(
        _SIGMAS.sub("std", _PERCENT.sub("", text), 1) if sigmas else _PERCENT.sub("", text)
    )
    role = _FIRST.get(word) or _OTHER.get(word)
    if sigmas:
        spreads = (
            "std",
            *(f"{name}std" for name in ("uncertainty", "tolerance", "tol", "std", "sigma")),
        )
        word, role = "std", "std" if word in spreads else None
    elif role == "tolerance" and (sign := re.search(r"^[-+−]|[-+−]\)?$", text)):
        role = "plus" if "+" in sign[0] else "minus"
    if role is None:
        return None
    is_remark = (
        added is None or role not in (*NUMERIC, "bounds", "values") or _is_remark(added, role)
    )
    return Column(
        title,
        role,
        rank=_RANK[word] or int(bool(percent or sigmas) or plain(title) != word),
        units=None if is_remark else tidy_units(str(added)),
        percent=percent is not None,
        base=percent[1].lower() if percent and percent[1] else None,
        sigmas=float(sigmas[1]) if sigmas else 1.0,
    )


def _split(title: str) -> tuple[str, str | None]:
    """The word for the column, and what follows it in brackets or after a comma."""
    added = None
    if plain(title) not in _RANK and (match := _QUALIFIED.fullmatch(title)):
        title, added = match[1], next(part for part in match.groups()[1:] if part is not None)
    word = plain(title) or ("plusminus" if "±" in title else "")
    return (
        (f"{word}std", None)
        if added is not None and plain(added) == "std" != word
        else (word, added)
    )


def known(cells: Sequence[str]) -> set[str]:
    """The main columns that a row would name if it were the header."""
    columns = map(column_of, [cell for cell in cells if cell][:MOST_COLUMNS])
    return {column.role for column in columns if column} & _TELLING


def identify(header: Sequence[str], units: UnitSystem) -> dict[int, Column]:
    """Our columns, by position. Errors give the column and the cause."""
    if sum(map(bool, header)) > MOST_COLUMNS:
        raise ValueError(f"it has more than the limit of {MOST_COLUMNS:,} columns. Remove some.")
    named = {i: column for i, cell in enumerate(header) if (column := column_of(cell))}
    chosen: dict[str, tuple[int, Column]] = {}
    for i, column in sorted(
        named.items(), key=lambda item: (item[1].rank, plain(item[1].title) != "name")
    ):
        if column.role == "std" and column.percent and "std" in chosen:
            column = column._replace(role="cov")
        if column.role not in chosen:
            chosen[column.role] = i, column
        elif _clash(first := chosen[column.role][1], column):
            raise ValueError(
                f"columns {first.title!r} and {column.title!r} both give the {column.role}. "
                "Rename or remove one."
            )
    for i, cell in enumerate(header):
        if i not in named and (meant := _meant(cell)):
            raise ValueError(
                f"column {cell.strip()!r} looks like a misspelling of {meant!r}. Call it that, "
                "or something quite different to have it ignored."
            )
    for _, column in chosen.values():
        if column.units and column.role in PARAMETERS and not units.knows(column.units):
            raise ValueError(
                f"column {column.title!r} adds {column.units!r}, which is neither units nor per "
                f"cent, and may change its meaning. Convert its numbers to the {column.role} of "
                "the input itself, and put any units in a column 'units'."
            )
    usable = (item for item in chosen.values() if not item[1].units or units.knows(item[1].units))
    return dict(sorted(usable))


def _clash(first: Column, second: Column) -> bool:
    """Whether there is no telling which of two columns is meant."""
    if first.role == "name":  # "variable" beside "name" is a description
        return plain(first.title) == plain(second.title) and not second.rank
    if first.role in PARAMETERS:
        return bool(first.rank) == bool(second.rank)
    return not second.rank


def _is_remark(added: str, role: str) -> bool:
    word = plain(added)
    is_name = len(word) > 1 or word in "μσ"  # "K" is kelvin, and not a Weibull shape
    return word in _REMARKS or (is_name and role == (_OTHER | _FIRST).get(word))


def _meant(cell: str) -> str | None:
    word = plain(cell)
    if word in _OTHER_WORDS:
        return None
    for spelling, role in _FIRST.items():
        allowed = 1 + (len(spelling) > 7)
        near = abs(len(word) - len(spelling)) <= allowed and (spelling == role or len(spelling) > 4)
        if near and _slips(word, spelling) <= allowed:
            return role
    return None


def _slips(a: str, b: str) -> int:
    """How many letters must be added, dropped, changed or swapped to turn a into b."""
    rows = [list(range(len(b) + 1))]
    for i, letter in enumerate(a, 1):
        row = [i]
        for j, other in enumerate(b, 1):
            cost = min(row[-1] + 1, rows[-1][j] + 1, rows[-1][j - 1] + (letter != other))
            swapped = i > 1 and j > 1 and (letter, a[i - 2]) == (b[j - 2], other)
            row.append(min(cost, rows[-2][j - 2] + 1) if swapped else cost)
        rows.append(row)
    return rows[-1][-1]
