"""Limits on several outputs, by name, and the same laid over the columns of a result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._limits import FlatLimits, check_limits
from ._messages import suggest
from ._units import conversion
from ._variables import Layout, UnknownName, Variable, entries_of, split_key

_KEYS = ("upper", "lower", "units")

NamedLimits = Mapping[str, Mapping[str, Any]]


class Requirement(NamedTuple):
    """The limits on one output: on these columns, in their units, and none of them infinite."""

    name: str
    columns: np.ndarray
    limits: FlatLimits


def checked(limits: Any) -> dict[str, dict[str, Any]]:
    """Refuse all that can be refused before the outputs are known."""
    example = "{'fuel': {'upper': 14100, 'units': 'lbm'}}"
    if not isinstance(limits, Mapping):
        raise TypeError(f"limits must be a uq.Limits or a dict such as {example}, not {limits!r}.")
    if not limits:
        raise ValueError(f"limits is empty. Give at least one, as in {example}.")
    for name, own in limits.items():
        if not (isinstance(name, str) and isinstance(own, Mapping)):
            raise TypeError(f"The limits on {name!r} must be a dict, as in {example}, not {own!r}.")
        if unknown := [key for key in own if key not in _KEYS]:
            raise ValueError(
                f"The limits on {name!r} have the key {unknown[0]!r}. {suggest(unknown[0], _KEYS)}"
            )
        check_limits(name, own.get("upper"), own.get("lower"))
    return {name: dict(own) for name, own in limits.items()}


def requirements_on(outputs: Layout, limits: Any) -> list[Requirement]:
    return [_requirement(outputs, name, own) for name, own in checked(limits).items()]


def joined(requirements: Sequence[Requirement]) -> tuple[np.ndarray, FlatLimits]:
    """All their columns, each once, with the tightest of its limits."""
    every = np.concatenate([own.columns for own in requirements])
    columns, where = np.unique(every, return_inverse=True)
    upper, lower = np.full(len(columns), np.inf), np.full(len(columns), -np.inf)
    np.minimum.at(upper, where, np.concatenate([own.limits.upper for own in requirements]))
    np.maximum.at(lower, where, np.concatenate([own.limits.lower for own in requirements]))
    return columns, FlatLimits(upper, lower)


def limits_by_column(outputs: Layout, limits: NamedLimits) -> FlatLimits:
    """The tightest limits on each of the outputs' entries; infinite for those without any."""
    flat = FlatLimits(np.full(len(outputs), np.inf), np.full(len(outputs), -np.inf))
    if limits:
        columns, given = joined(requirements_on(outputs, limits))
        flat.upper[columns], flat.lower[columns] = given
    return flat


def _requirement(outputs: Layout, name: str, given: Mapping[str, Any]) -> Requirement:
    shapes = [v.shape for v in outputs.variables if v.name == split_key(name)[0]]
    if not shapes:
        raise UnknownName(
            f"There is a limit on {name!r}, which is not among the outputs. Study it too, or leave "
            f"it out. {suggest(name, outputs.keys)}"
        )
    whole, sides = Variable(name, shapes[0]), (given.get("upper"), given.get("lower"))
    labels, shape = whole.labels, whole.entries.shape
    if name == whole.name and all(np.asarray(side).size != len(labels) for side in sides):
        # A name without a subscript stands for those of its entries that were studied.
        labels = [outputs.labels[j] for j in entries_of(name, outputs)]
        shape = outputs.columns(name).shape
    flat = FlatLimits.checked(name, shape, *sides)
    axis = outputs.variable_at(outputs.columns(whole.name).flat[0]).axis
    if (
        axis
        and axis.stands_for_all
        and name == whole.name
        and not any(np.asarray(side).ndim for side in sides)
    ):
        labels = [f"{name}:max", f"{name}:min"]
        flat = FlatLimits(np.array([flat.upper[0], np.inf]), np.array([-np.inf, flat.lower[0]]))
    limited = np.flatnonzero(np.isfinite(flat).any(axis=0))
    columns = np.array([outputs.columns(labels[i]) for i in limited], dtype=int)
    units = outputs.units[outputs.columns(split_key(name)[0]).flat[0]]
    scale, shift = conversion(f"Output {name!r}", given.get("units"), units)
    return Requirement(name, columns, FlatLimits(*(scale * side[limited] + shift for side in flat)))
