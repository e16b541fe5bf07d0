"""Reading what users hand to a surrogate: named arrays of points and of runs."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core._messages import listing, suggest, warn
from ..core._model import Runs
from ..core._variables import Layout, Variable, least_shape, split_key
from ..inputs._inputs import Inputs
from ..inputs._marginals import Marginal
from ..inputs._space import Space
from .regression._design_diagnostics import warn_of_gaps


def read_points(space: Space, x: Any, needed: np.ndarray) -> tuple[np.ndarray, bool]:
    """Points (n, d) from arrays by name, and whether any had a point axis.

    Inputs that are not `needed` may be left out, and are then nominal.
    """
    x, units = from_frame(x)
    _refuse_other_units(space, units)
    x = _with_weights(space, {name: x[name] for name in _names(x, "x")})
    given = [(space.columns(name), _values(space, name, x[name])) for name in x]
    lengths = {name: len(v) for name, (c, v) in zip(x, given, strict=True) if v.ndim > c.ndim}
    if len(set(lengths.values()) - {1}) > 1:
        raise ValueError(f"The arrays in x must have the same length, but have {lengths}.")
    points = np.empty((next((n for n in lengths.values() if n != 1), 1), len(space)), order="F")
    missing = np.ones(len(space), dtype=bool)
    for columns, values in given:
        points[:, columns], missing[columns] = values, False
    free = np.array([not marginal.fixed for marginal in space.marginals])
    if (lacking := np.flatnonzero(missing & needed & free)).size:
        raise ValueError(f"x has no values for input {listing(space.labels[i] for i in lacking)}.")
    points[:, missing] = space.nominal[missing]
    space.require_as_fixed(points)
    return points, bool(lengths)


def read_runs(
    inputs: Mapping[str, Any], x: Any, y: Any, gradients: Any, units: Mapping[str, str]
) -> tuple[Space, Layout, Runs]:
    """The inputs, the outputs and the usable runs that the arguments of `HDMR.fit` describe."""
    inputs = Inputs(inputs)
    x, x_units = from_frame(x)
    y, y_units = from_frame(y)
    units = {split_key(label)[0]: own for label, own in x_units.items()} | y_units | dict(units)
    space = Space.of(inputs, _shapes(inputs, x), units)
    _refuse_other_units(space, x_units)
    points = read_points(space, x, np.ones(len(space), dtype=bool))[0]
    variables, columns = [], []
    for name in _names(y, "y"):
        values = _numbers(y[name], f"y[{name!r}]")
        if values.shape[:1] != (len(points),):
            raise ValueError(
                f"y[{name!r}] has shape {values.shape}, but x has {len(points)} runs. "
                "The run must be the first axis."
            )
        variables.append(Variable(name, least_shape(name, values.shape[1:]), units.get(name)))
        columns.append(values.reshape(len(points), variables[-1].entries.size))
    outputs = Layout(variables)
    for name in set(units) - {v.name for v in space.variables} - set(y):
        raise ValueError(f"units: there is no {name!r}. {suggest(name, [*space.keys, *y])}")
    slopes = None if gradients is None else _slopes(space, outputs, gradients, points)
    runs = _usable(space, Runs(points, np.hstack(columns), slopes))
    warn_of_gaps(space, runs.x)
    return space, outputs, runs


def from_frame(table: Any) -> tuple[Any, dict[str, str]]:
    """A pandas DataFrame as a dict, and the units that its titles give, as in "rho (kg/m**3)"."""
    if isinstance(table, Mapping) or not hasattr(table, "columns"):
        return table, {}
    arrays: dict[str, np.ndarray] = {}
    units: dict[str, str] = {}
    for title in table.columns:
        match = re.fullmatch(r"(\S+) \((.+)\)", str(title))
        name = match[1] if match else str(title)
        if name in arrays or np.ndim(table[title]) > 1:
            raise ValueError(f"The DataFrame has two columns for {name!r}. Keep one.")
        arrays[name] = np.asarray(table[title])
        units |= {name: match[2]} if match else {}
    return arrays, units


def _with_weights(space: Space, x: dict[str, Any]) -> dict[str, Any]:
    """With the weights of its modes in place of each field that is given by its entries."""
    for name in {field.of.name for field in space.fields}.intersection(x) - {*space.entries.keys}:
        x |= _in_parts(space.entries, name, _numbers(x.pop(name), f"x[{name!r}]"))
    for field in [field for field in space.fields if field.of.key in x]:
        key, shape = field.of.key, field.of.entries.shape
        entries = _numbers(x.pop(key), f"x[{key!r}]")
        if entries.ndim and entries.shape[-len(shape) :] != shape:
            raise ValueError(f"x[{key!r}] has shape {entries.shape}, but the Field has {shape}.")
        rows = (entries + np.zeros(shape)).reshape(-1, field.of.entries.size)
        weights, left = field.modes.project(rows)
        if np.any(left > 0.1):
            warn(
                f"The values of {key!r} are rougher than its Field can be. The nearest that its "
                "modes can give are used."
            )
        x[field.key] = weights.reshape(*entries.shape[: -len(shape)], *field.entries.shape)
    return x


def _in_parts(layout: Layout, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """The values of a variable that is declared under several keys, by key."""
    columns = layout.columns(name).ravel()
    if values.shape[-1:] not in ((), columns.shape):
        raise ValueError(
            f"x[{name!r}] has shape {values.shape}, but the input has {columns.shape}."
        )
    values = values + np.zeros(len(columns))
    keys = [v.key for v in layout.variables if v.name == name]
    return {key: values[..., np.searchsorted(columns, layout.columns(key))] for key in keys}


def _refuse_other_units(space: Space, units: Mapping[str, str]) -> None:
    for name, given in units.items():
        if (own := space.units[space.columns(name).flat[0]]) != given:
            raise ValueError(
                f"The column for input {name!r} is in {given!r}, and its distribution in {own!r}. "
                "Convert one of them."
            )


def _names(arrays: Any, argument: str) -> list[str]:
    if not isinstance(arrays, Mapping) or not all(isinstance(name, str) for name in arrays):
        raise TypeError(
            f"{argument} must be a dict of arrays or a DataFrame, not {type(arrays).__name__}."
        )
    if not arrays:
        raise ValueError(f"{argument} is empty. Give a dict of name to array.")
    return list(arrays)


def _numbers(values: Any, what: str) -> np.ndarray:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{what} must be an array of numbers.") from None


def outcomes_of(marginal: Marginal) -> list[Any] | None:
    return None if marginal.numeric else list(marginal.law.outcomes)


def _values(space: Space, name: str, values: Any) -> np.ndarray:
    """Coordinates shaped like the name's columns, with or without a point axis before them."""
    columns = space.columns(name)
    if (outcomes := outcomes_of(space.marginals[columns.flat[0]])) is not None:
        given = np.asarray(values, dtype=object)
        if unknown := [value for value in given.flat if value not in outcomes]:
            raise ValueError(f"Input {name!r} is one of {listing(outcomes)}, not {unknown[0]!r}.")
        values = np.reshape([outcomes.index(value) for value in given.flat], given.shape)
    values = _numbers(values, f"x[{name!r}]")
    if values.shape in ((), columns.shape):
        return values
    if values[:1].size != columns.size and len(values):
        raise ValueError(
            f"x[{name!r}] has shape {values.shape}, but the input has shape {columns.shape}. "
            "Give an array with the point as first axis."
        )
    return values.reshape(len(values), *columns.shape)


def _shapes(inputs: Inputs, x: Any) -> dict[str, tuple[int, ...]]:
    """The shapes of the inputs' variables, as far as the arrays show them."""
    shapes: dict[str, tuple[int, ...]] = {}
    for key in [*_names(x, "x"), *inputs]:
        name, subscript = split_key(key)
        if name in x:
            shapes[name] = np.shape(x[name])[1:]
        elif subscript is not None:
            shapes[name] = max(shapes.get(name, ()), least_shape(key, ()))
    return shapes


def _slopes(space: Space, outputs: Layout, gradients: Any, x: np.ndarray) -> np.ndarray:
    usage = "gradients must be a dict, as gradients[output][input] or gradients[output, input]."
    if not isinstance(gradients, Mapping):
        raise TypeError(usage)
    pairs: dict[Any, Any] = {}
    for key, item in gradients.items():
        if not (isinstance(item, Mapping) or (isinstance(key, tuple) and len(key) == 2)):
            raise TypeError(usage)
        pairs |= (
            {(key, k): v for k, v in item.items()} if isinstance(item, Mapping) else {key: item}
        )
    n, fields = len(x), {field.of.key: field for field in space.fields}
    slopes = np.full((n, len(outputs), len(space)), np.nan)
    for (of, wrt), given in pairs.items():
        rows, columns = (
            outputs.columns(of),
            (space.entries if wrt in fields else space).columns(wrt),
        )
        values = _numbers(given, f"The gradient of {of!r} by {wrt!r}")
        if values.shape[:1] != (n,) or values.size != n * rows.size * columns.size:
            raise ValueError(
                f"The gradient of {of!r} by {wrt!r} must have shape "
                f"{(n, *rows.shape, *columns.shape)}, not {values.shape}."
            )
        values = values.reshape(n, rows.size, -1)
        if wrt in fields:
            columns = space.columns(fields[wrt].key)
            values = values @ fields[wrt].modes.slopes(x[:, columns.ravel()])
        slopes[:, rows.reshape(-1, 1), columns.ravel()] = values
    return slopes


def _usable(space: Space, runs: Runs) -> Runs:
    table = np.hstack([runs.x, runs.y])
    rows = np.flatnonzero(np.isfinite(table).all(axis=1))
    if len(rows) < len(runs):
        warn(
            f"{len(runs) - len(rows)} of {len(runs)} runs have a NaN or an infinity and are left "
            "out, which may bias the statistics."
        )
    # A copy would predict its twin, and so flatter the fit. Discrete inputs repeat by nature.
    distinct = np.sort(np.unique(table[rows], axis=0, return_index=True)[1])
    if len(distinct) < len(rows) and not space.discrete.all():
        warn(f"{len(rows) - len(distinct)} runs are duplicates of others and are left out.")
        rows = rows[distinct]
    return runs[rows]
