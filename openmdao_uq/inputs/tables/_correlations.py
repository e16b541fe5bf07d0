"""Correlations in a sheet of a workbook, or in a table of a TOML file."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core._messages import listing, suggest, warn
from ...core._variables import split_key
from .._correlation_matrix import labelled_pairs
from ._numbers import Numbers
from ._records import is_blank
from ._sheets import Rows


class Pair(NamedTuple):
    """One correlation, and where it stands in the file."""

    place: str
    first: str
    second: str
    value: float


_NOTES = "source|reference|notes?|comments?|description|type"
_TITLES = {"corr", "correlation", "correlations"}
_PLAIN = {"input", "inputs", "matrix", "table", "coefficients", "pearson", "of", "for", "the"}


def is_about_correlation(title: str, of: str = "") -> bool:
    """Whether a title says that, and nothing more, unless it is the title `of` the inputs' table.

    A "CFD correlation" or a "drag_corr" is something else.
    """
    words, theirs = (set(re.findall(r"[^\W_]+", text.lower())) for text in (title, of))
    return bool(words & _TITLES) and words - _TITLES - _PLAIN in (set(), theirs - _PLAIN)


def pairs_in_sheet(title: str, rows: Rows, names: Collection[str]) -> list[Pair]:
    """From a matrix with names along both sides, or from rows of two names and a number."""
    known = {split_key(name)[0] for name in names}
    numbers = Numbers(cell for row in rows for cell in row)
    filled = {
        number: {i: cell.strip() for i, cell in enumerate(row) if not is_blank(cell)}
        for number, row in enumerate(rows, 1)
        if not "".join(row).lstrip().startswith("#")
    }
    named = {
        n: row for n, row in filled.items() if any(split_key(c)[0] in known for c in row.values())
    }
    if not any(map(_numeric, named.values())):
        return []
    _refuse_ranks(f"sheet {title!r}", [cell for row in rows for cell in row], known)

    def read(number: int, cell: str | None) -> float:
        try:
            return np.nan if cell is None else numbers.read(cell)
        except ValueError as error:
            raise ValueError(f"sheet {title!r}, row {number}: {error}.") from None

    first = next(n for n, row in named.items() if _numeric(row))
    if min(_numeric(named[first])) > sorted(named[first])[1]:  # two names come before the number
        pairs = []
        for number, row in filled.items():
            cells, place = [*row.values()], f"sheet {title!r}, row {number}"
            if number >= first and cells and len(cells) < 3:
                raise ValueError(f"{place}: give two names and their correlation.")
            if cells and (number >= first or (len(cells) > 2 and _numeric({2: cells[2]}))):
                pairs.append(Pair(place, cells[0], cells[1], read(number, cells[2])))
        return pairs
    if (top := min(named)) == first:
        raise ValueError(f"sheet {title!r}: write the inputs' names above the matrix too.")
    side = min(named[first])
    header = {i: name for i, name in named[top].items() if i > side}
    body = {n: row for n, row in filled.items() if n > top and side in row and len(row) > 1}
    matrix = np.array([[read(n, row.get(i)) for i in header] for n, row in body.items()])
    return _of_matrix(
        f"sheet {title!r}", matrix, [row[side] for row in body.values()], [*header.values()]
    )


def pairs_in_toml(key: str, node: Any, names: Collection[str]) -> list[Pair]:
    """From ``"a, b" = 0.4``, ``a.b = 0.4`` or ``["a", "b", 0.4]``, or names and a matrix."""
    known = {split_key(name)[0] for name in names}
    _refuse_ranks(f"key {key}", words := re.findall(r"[\w:]+", repr(node)), known)
    if {part for name in known for part in name.split(".")}.isdisjoint(words) and not _holds_matrix(
        node
    ):
        return []
    return list(_walk(node, f"key {key}", (), known))


def among(pairs: list[Pair], uncertain: Collection[str], listed: Collection[str]) -> dict:
    """By pair of labels, those between `uncertain` inputs. The file has `listed` others too."""
    used, every = ({split_key(name)[0] for name in names} for names in (uncertain, listed))
    found, idle = dict[tuple[str, str], float](), dict[str, None]()
    for place, first, second, value in pairs:
        for label in [label for label in (first, second) if split_key(label)[0] not in every]:
            raise ValueError(f"{place}: {label!r} is not an input. {suggest(label, listed)}")
        if found.get((first, second), value) != value:
            raise ValueError(f"{place}: the correlation of {(first, second)} is given twice.")
        fixed = [label for label in (first, second) if split_key(label)[0] not in used]
        idle |= dict.fromkeys(fixed if value else ())
        if value and not fixed and (first, value) != (second, 1):
            found[first, second] = value
    if idle:
        warn(f"Input {listing(idle)} is not uncertain, so its correlations are left out.")
    return found


def _refuse_ranks(place: str, texts: Collection[str], known: set[str]) -> None:
    if any(re.search(r"\b(spearman|kendall|rank)\b", t.lower()) for t in texts if t not in known):
        raise ValueError(f"{place}: rank correlations are not read. Give Pearson correlations.")


def _numeric(row: Mapping[int, str]) -> list[int]:
    return [i for i, cell in row.items() if re.match(r"[-+−–]?\s*[.,]?\d", cell)]


def _of_matrix(place: str, matrix: np.ndarray, rows: list[str], columns: list[str]) -> list[Pair]:
    """One side may leave out the name that has only blanks, as beside a triangle."""
    labels = [*dict.fromkeys(rows + columns)]
    if len(labels) > max(len(rows), len(columns)) + 1 or len({*rows}) + len({*columns}) < sum(
        matrix.shape
    ):
        raise ValueError(
            f"{place}: name the same inputs, each once, along both sides of the matrix."
        )
    whole = np.full((len(labels), len(labels)), np.nan)
    whole[np.ix_(*([*map(labels.index, side)] for side in (rows, columns)))] = matrix
    try:
        return [Pair(place, *pair, r) for pair, r in labelled_pairs(whole, labels, labels).items()]
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _walk(node: Any, place: str, path: tuple[str, ...], known: set[str]) -> Iterator[Pair]:
    items = [*node.values()] if isinstance(node, dict) else node
    if _is_number(node):
        yield Pair(place, *_two_names(".".join(path), place, known), float(node))
    elif isinstance(node, str) and path and re.fullmatch(_NOTES, path[-1], re.IGNORECASE):
        return
    elif not isinstance(items, list):
        raise ValueError(f'{place}: {node!r:.40} is not a correlation. Write "a, b" = 0.4.')
    elif matrix := [own for own in items if _is_matrix(own)]:
        labels = next(filter(_are_names, items), list[str]())
        if any(len(row) != len(labels) for row in (matrix[0], *matrix[0])):
            raise ValueError(
                f"{place}: give a square matrix, and a list names with one for each row."
            )
        if len(matrix) > 1 or any(_is_number(own) or isinstance(own, dict) for own in items):
            raise ValueError(f"{place}: give one matrix, or pairs, and not both.")
        yield from _of_matrix(place, np.array(matrix[0], dtype=float), labels, labels)
    elif len(values := [*filter(_is_number, items)]) == 1 and (labels := _names_in(items, known)):
        if len(labels) != 2:
            raise ValueError(f"{place}: a correlation needs two names, and has {listing(labels)}.")
        yield Pair(place, labels[0], labels[1], float(values[0]))
    elif isinstance(node, dict):
        for key, own in node.items():
            yield from _walk(own, place, (*path, key), known)
    else:
        for own in node:
            yield from _walk(own, place, (), known)


def _two_names(key: str, place: str, known: set[str]) -> tuple[str, str]:
    """A comma parts them or, failing that, the one dot that leaves the names of two inputs."""
    if len(parts := re.split(r"\s*,\s*(?![^\[]*\])", key)) == 2:
        return parts[0], parts[1]
    splits = [(key[: dot.start()], key[dot.end() :]) for dot in re.finditer(r"\.", key)]
    found = [two for two in splits if all(split_key(name)[0] in known for name in two)] or splits
    if len(found) != 1:
        raise ValueError(f'{place}: {key!r} does not name two inputs. Write "a, b" = 0.4.')
    return found[0]


def _is_number(node: Any) -> bool:
    return type(node) in (int, float)


def _are_names(node: Any) -> bool:
    return isinstance(node, list) and all(isinstance(own, str) for own in node)


def _is_matrix(node: Any) -> bool:
    rows = node if isinstance(node, list) else ()
    return bool(rows) and all(isinstance(row, list) and all(map(_is_number, row)) for row in rows)


def _holds_matrix(node: Any) -> bool:
    return any(map(_is_matrix, [node, *(node.values() if isinstance(node, dict) else ())]))


def _names_in(items: list, known: set[str]) -> list[str]:
    """A list of names, or else the texts, less any that can only be remarks."""
    listed = [name for own in items if _are_names(own) for name in own]
    texts = [own for own in items if isinstance(own, str)]
    inputs = [text for text in texts if split_key(text)[0] in known]
    return listed or (texts if len(inputs) == 1 else inputs)
