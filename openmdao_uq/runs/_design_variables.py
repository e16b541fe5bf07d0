"""The variables that a design study sets: the problem's own, or those that the user lists."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from openmdao.core.problem import Problem

from ..core._limits import FlatLimits, check_limits
from ..core._messages import listing, suggest, warn
from ..core._variables import Layout, select, split_key
from ..inputs._inputs import Inputs
from . import _openmdao
from ._catalog import Catalog
from ._limits import declared_entries
from .functions._function import defaults_of, parameters_among

_KEYS = ("lower", "upper", "units")


class Bounded(NamedTuple):
    """Some entries of the design variable `name`, and what an optimizer would take as 1 of them.

    That `unit` is NaN where no scaling was declared.
    """

    name: str
    units: str | None
    upper: Any
    lower: Any
    unit: Any = np.nan


class Ranges(NamedTuple):
    """The columns of each design variable, and the start, bounds and sizes (n,) of its entries."""

    columns: dict[str, np.ndarray]
    start: np.ndarray
    low: np.ndarray
    high: np.ndarray
    sizes: np.ndarray


def listed_variables(design_vars: Any) -> dict[str, Bounded]:
    """By key, from the option ``design_vars``, checked."""
    example = "{'area': (1050, 1500)}"
    if not (isinstance(design_vars, Mapping) and design_vars):
        raise TypeError(
            f"design_vars must map names to bounds, as in {example}, not {design_vars!r}."
        )
    found = {}
    for key, given in design_vars.items():
        if isinstance(given, tuple | list) and len(given) == 2:
            given = dict(zip(_KEYS, given, strict=False))
        if not (isinstance(key, str) and isinstance(given, Mapping)):
            raise TypeError(
                f"Design variable {key!r} needs its bounds as (lower, upper), or a dict with "
                f"'lower', 'upper' and 'units', not {given!r}."
            )
        if unknown := [name for name in given if name not in _KEYS]:
            raise ValueError(
                f"Design variable {key!r} has the key {unknown[0]!r}. {suggest(unknown[0], _KEYS)}"
            )
        upper, lower = (
            end if given.get(side) is None else given[side]
            for side, end in (("upper", np.inf), ("lower", -np.inf))
        )
        check_limits(key, upper, lower)
        found[key] = Bounded(key, given.get("units"), upper, lower)
    return found


def own_variables(problem: Problem) -> dict[str, Bounded]:
    """By key, those of the problem. One that has ``indices`` takes a key for each entry."""
    catalog, found = Catalog(problem), {}
    for declared in _openmdao.optimization_variables(problem.model):
        if declared.role == "design" and catalog.is_discrete(declared.source):
            raise ValueError(
                f"Design variable {declared.name!r} is discrete. List the continuous ones in "
                "design_vars, and make a study for each of its values."
            )
    for name, own in declared_entries(problem, "design").items():
        (entries,) = own.names.values()
        units = np.abs(1 / own.per_unit[entries])
        parts = np.array([*own.bounds.select(entries), np.where(units == 1, np.nan, units)])
        if np.array_equal(entries, range(len(own.per_unit))):
            found[name] = Bounded(name, own.units, *parts)
        else:
            found |= {
                f"{name}[{i}]": Bounded(name, own.units, *v)
                for i, v in zip(entries, parts.T, strict=True)
            }
    if not found:
        raise ValueError(
            "The problem has no design variable. Add one with add_design_var, or give "
            "design_vars={'name': (lower, upper)}."
        )
    return found


def laid_out(variables: Mapping[str, Bounded], design: Layout, found: np.ndarray) -> Ranges:
    """For a design that was `found` (n,) in the model, and that may lie outside its bounds."""
    upper, lower, unit = np.empty((3, len(design)))
    for key, own in variables.items():
        columns = design.columns(key)
        flat = columns.ravel()
        upper[flat], lower[flat] = FlatLimits.checked(key, columns.shape, own.upper, own.lower)
        unit[flat] = own.unit
    if np.all(upper == lower):
        raise ValueError("The bounds leave no design variable free. Widen those of at least one.")
    room = 1e-6 * np.abs(found) + 1e-9  # optimizers stop a little past their bounds
    if len(outside := np.flatnonzero((found > upper + room) | (found < lower - room))):
        warn(
            f"The design variable {listing(design.labels[i] for i in outside)} is outside its "
            "bounds. The search starts at the nearest bound, and that is the design 'before'."
        )
    start, largest, places = found.clip(lower, upper), np.empty(len(design)), {}
    for name in dict.fromkeys(own.name for own in variables.values()):
        parts = [design.columns(key) for key, own in variables.items() if own.name == name]
        places[name] = parts[0] if len(parts) == 1 else np.array(parts)
        largest[places[name]] = np.abs(start[places[name]]).max()
    return Ranges(places, start, lower, upper, _sizes(start, largest, unit, upper, lower))


def starts_in(
    function: Callable[..., Any], variables: Mapping[str, Bounded], inputs: Inputs
) -> dict[str, np.ndarray]:
    """By key, where those design variables start that are parameters of a function.

    That is the parameter's default or, lacking one, midway between its bounds.
    """
    names = [split_key(key)[0] for key in (*variables, *inputs)]
    defaults, starts = defaults_of(function, names), {}
    for key, own in variables.items():
        if (name := split_key(key)[0]) not in parameters_among(function, names):
            continue
        if defaults.get(name) is not None:
            value = np.asarray(defaults[name], dtype=float)
            starts[key] = value.ravel()[select(key, value.shape)]
        elif np.isfinite(np.subtract(own.upper, own.lower)).all():
            starts[key] = np.add(own.upper, own.lower) / 2
        else:
            raise ValueError(
                f"Design variable {key!r} has nowhere to start. Give it a default in the function, "
                "or both bounds."
            )
    return starts


def _sizes(
    start: np.ndarray, largest: np.ndarray, unit: np.ndarray, upper: np.ndarray, lower: np.ndarray
) -> np.ndarray:
    """A change of each entry over which the model may change altogether.

    It is the entry itself if its bounds keep it from 0, and otherwise its variable's `largest`
    entry. But a value near 0 may say nothing, so the scaling and the bounds have a say too.
    """
    span = np.where(upper > lower, upper - lower, np.inf)
    tenth = np.where(np.isfinite(span), span / 10, 1.0)
    otherwise = np.where(largest < 1e-8 * tenth, tenth, np.minimum(tenth, 1) * np.isfinite(span))
    sizes = np.maximum(largest, np.where(np.isnan(unit), otherwise, unit))
    return np.minimum(np.where((lower > 0) | (upper < 0), np.abs(start), sizes), span)
