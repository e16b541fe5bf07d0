"""Names, entries and labels: how variables map to the columns of an array."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ._messages import suggest
from ._origin import Origin


def split_key(key: str) -> tuple[str, str | None]:
    """Split "h[1:3]" into the name "h" and the subscript "1:3"."""
    match = re.fullmatch(r"([^\[\]]+)\[(.*)\]", key.strip())
    return (match[1], match[2]) if match else (key, None)


def select(key: str, shape: tuple[int, ...]) -> np.ndarray:
    """The flat indices that a key picks from a variable, shaped like the selection.

    One subscript counts through the flattened variable, as labels do; several go by axis.
    """
    name, subscript = split_key(key)
    entries = np.arange(math.prod(shape)).reshape(shape)
    if subscript is None:
        return entries
    try:
        index = tuple(_subscript(part) for part in subscript.split(","))
        chosen = np.asarray(entries[index] if len(index) > 1 else entries.ravel()[index])
    except (ValueError, TypeError, IndexError):
        chosen = np.arange(0)
    if chosen.size == 0:
        raise ValueError(
            f"{key!r} picks no entries of {name!r}, which has shape {shape}. "
            f"Write a flat index up to {name}[{entries.size - 1}], or a slice such as {name}[0:2]."
        )
    return chosen


def least_shape(key: str, parameters: tuple[int, ...]) -> tuple[int, ...]:
    """The least shape that a variable must have, for its key and its parameters' shape."""
    name, subscript = split_key(key)
    if subscript is None:
        return parameters
    last = subscript.rpartition(":")[2].strip()
    if not last.isdigit() or "," in subscript or subscript.count(":") > 1:
        raise ValueError(
            f"{key!r} depends on the shape of {name!r}, which is not known here. "
            f"Write flat indices from the start, as in {name}[3] or {name}[0:2]."
        )
    return (max(int(last) + (":" not in subscript), 2),)


def _subscript(text: str) -> int | slice:
    if ":" in text:
        return slice(*(int(part) if part.strip() else None for part in text.split(":")))
    return int(text)


class Axis(NamedTuple):
    """The positions of an output's entries, along a time or a span."""

    name: str
    units: str | None
    grid: tuple[float, ...]
    stands_for_all: bool = False
    """Whether it stands for whole histories, which may reach beyond it or peak within it."""


@dataclass(frozen=True)
class Variable:
    """The entries of a model variable that one key declares."""

    key: str
    shape: tuple[int, ...] = ()
    """Of the whole variable in the model."""
    units: str | None = None
    relative: str | None = None
    """"offset" or "factor" for an input declared so."""
    origin: Origin | None = field(default=None, compare=False)
    axis: Axis | None = None

    @property
    def name(self) -> str:
        return split_key(self.key)[0]

    @cached_property
    def entries(self) -> np.ndarray:
        """Flat indices into the whole variable, shaped as users see this key's values."""
        entries = select(self.key, self.shape)
        return entries.reshape(()) if entries.size == 1 else entries

    @property
    def labels(self) -> list[str]:
        if math.prod(self.shape) == 1:
            return [self.name]
        return [f"{self.name}[{i}]" for i in self.entries.flat]


class Layout:
    """Variables laid side by side, one column an entry.

    Attributes
    ----------
    variables : tuple of Variable
    labels, units, relative : list
        For each column.
    """

    def __init__(self, variables: Iterable[Variable]) -> None:
        self.variables = tuple(variables)
        self.labels: list[str] = []
        self.units: list[str | None] = []
        self.relative: list[str | None] = []
        self._columns: dict[str, np.ndarray] = {}
        for variable in self.variables:
            entries = variable.entries
            columns = len(self.labels) + np.arange(entries.size)
            self._columns[variable.key] = columns.reshape(entries.shape)
            self.labels += variable.labels
            self.units += [variable.units] * entries.size
            self.relative += [variable.relative] * entries.size
        by_label = {label: np.array(i) for i, label in enumerate(self.labels)}
        self._columns = by_label | self._columns

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def keys(self) -> list[str]:
        return [variable.key for variable in self.variables]

    def columns(self, name: str) -> np.ndarray:
        """The columns of a variable, with any subscript, shaped like it: no axes for a scalar."""
        if name in self._columns:
            return self._columns[name]
        variable = split_key(str(name))[0]
        parts = [v for v in self.variables if v.name == variable]
        if parts and variable == name:
            return np.concatenate([self._columns[v.key].ravel() for v in parts]).squeeze()
        try:
            picked = Variable(name, parts[0].shape)
            return np.reshape(
                [self._columns[label] for label in picked.labels], picked.entries.shape
            )
        except (IndexError, KeyError, ValueError):
            raise UnknownName(
                f"There is no {name!r} here. {suggest(name, self._columns)}"
            ) from None

    def variable_at(self, column: int) -> Variable:
        return next(v for v in self.variables if column in self._columns[v.key])

    def to_data(self) -> list[dict[str, Any]]:
        return [
            {"key": v.key, "shape": v.shape, "units": v.units, "relative": v.relative}
            | ({"origin": v.origin.to_data()} if v.origin else {})
            | ({"axis": [*v.axis[:2], list(v.axis.grid), v.axis.stands_for_all]} if v.axis else {})
            for v in self.variables
        ]

    @classmethod
    def from_data(cls, data: list[dict[str, Any]]) -> Layout:
        def variable(v: dict[str, Any]) -> Variable:
            origin = Origin.from_data(v["origin"]) if "origin" in v else None
            name, units, grid, whole = v.get("axis", (None, None, (), False))
            axis = Axis(name, units, tuple(grid), whole) if name else None
            return Variable(v["key"], tuple(v["shape"]), v["units"], v["relative"], origin, axis)

        return cls(map(variable, data))


class UnknownName(KeyError, ValueError):
    """A name that is not among the inputs or outputs: a failed look-up, and bad input."""

    __str__ = ValueError.__str__


def entries_of(key: str, layout: Layout) -> list[int]:
    """The columns of a label, variable or slice of a variable; none if any is not there."""
    try:
        return layout.columns(key).ravel().tolist()
    except UnknownName:
        return []
