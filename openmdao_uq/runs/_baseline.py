"""The point at which a study's inputs leave the model as it was found."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..core._messages import warn
from ..core._variables import Variable
from ..inputs._marginals import Marginal
from ..inputs._space import Space
from ._binding import Binding
from ._units import conversion, usual_units
from .functions._component import caller_of

_MARGIN = 2.0
"""A value that lies this many spreads beyond an input's 0.1% tails was never set."""


def baseline_point(binding: Binding) -> np.ndarray | None:
    """The model's present values as a point (d,), unless one is far outside its distribution."""
    space, x = binding.space, _present_values(binding)
    if _far_outside(space, x):
        return None
    # A change of units may leave round-off, which is not worth a run.
    return np.where(np.abs(x - space.nominal) <= 1e-9 * space.spread, space.nominal, x)


def warn_of_other_units(binding: Binding, variables: Iterable[Variable]) -> None:
    """Warn of inputs whose distribution fits the model's own value only in other units."""
    if _defaults(binding) is not None:
        return
    space, slots, x = binding.space, binding.written, _present_values(binding)
    held = np.zeros(len(space))
    held[slots.columns] = binding.vector.array[slots.positions]
    far = _far_outside(space, x)
    for variable in variables:
        columns, units = space.columns(variable.key).ravel(), variable.units
        # A variable that was never set usually holds 0 or 1.
        if not units or far.isdisjoint(columns) or np.isin(held[columns], (0, 1)).all():
            continue
        low, high = np.transpose([space.marginals[i].ppf([0.01, 0.99]) for i in columns])
        for other in usual_units(units):
            scale, shift = conversion(units, other) or (np.nan, np.nan)
            values, i = scale * x[columns] + shift, min(far.intersection(columns))
            if ((low <= values) & (values <= high)).all():
                warn(
                    f"Input {space.labels[i]!r} is {x[i]:.6g} {units} in the model, which is far "
                    f"outside its distribution but would fit it as {scale * x[i] + shift:.6g} "
                    f"{other}. If the distribution is meant in {other}, give it units={other!r}."
                )
                break


def _present_values(binding: Binding) -> np.ndarray:
    """The point (d,) that the model holds, with NaN where it has no value for an input."""
    space, slots = binding.space, binding.written
    x = np.full(len(space), np.nan)
    own = binding.vector.array[slots.positions] - slots.shift
    x[slots.columns] = np.divide(own, slots.scale, out=np.ones(len(own)), where=slots.scale != 0)
    defaults = _defaults(binding)
    for variable in space.variables:
        columns = space.columns(variable.key).ravel()
        marginal = space.marginals[columns[0]]
        if variable.relative:
            x[columns] = 1.0 if variable.relative == "factor" else 0.0
        elif defaults is not None and (
            variable.name in defaults or columns[0] not in slots.columns
        ):
            x[columns] = _coded(
                marginal, defaults.get(variable.name), variable.shape, variable.entries
            )
        elif columns[0] in slots.discrete:
            x[columns] = _coded(
                marginal, binding.catalog.value(variable.name), (), variable.entries
            )
    return x


def _far_outside(space: Space, x: np.ndarray) -> set[int]:
    """The columns of a point that its distributions cannot explain. Relative inputs always fit."""
    far = set()
    for variable in space.variables:
        for i in [] if variable.relative else space.columns(variable.key).ravel().tolist():
            low, high = space.marginals[i].ppf([1e-3, 1 - 1e-3])
            margin = _MARGIN * space.spread[i] if space.marginals[i].numeric else np.inf
            if not low - margin <= x[i] <= high + margin:
                far.add(i)
    return far


def _defaults(binding: Binding) -> dict[str, Any] | None:
    """The value in the model of each input that is a function's parameter; None if it has none."""
    caller, builder = caller_of(binding.problem), binding.builder
    if builder is not None:
        return {name: builder.arguments.defaults.get(name) for name in builder.arguments.names}
    if caller is not None:
        return {v.name: caller.defaults.get(v.name) for v in binding.space.variables}
    return None


def _coded(marginal: Marginal, value: Any, shape: tuple[int, ...], entries: np.ndarray) -> Any:
    """A value as an input's columns hold it, or NaN."""
    try:
        if marginal.numeric:
            return np.broadcast_to(np.asarray(value, dtype=float), shape).ravel()[entries.ravel()]
        return next(code for code in marginal.atoms[0] if marginal.outcome(code) == value)
    except (TypeError, ValueError, StopIteration):
        return np.nan
