"""The inputs of a study that are a function's parameters, and the values that it is given."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...core._origin import constants_in
from ...core._variables import split_key
from ...inputs._field_entries import by_entry
from ...inputs._inputs import Inputs
from ...inputs._space import Space
from ._component import Arrays, real
from ._function import defaults_of, parameters_among


class Arguments:
    """A parameter's default is its value in the model, on which a `Factor` or an `Offset` acts.

    Attributes
    ----------
    names, others : list of str
        The inputs and a table's constants that are parameters, and those that are not.
    space : Space or None
        Of the inputs that are parameters, if any is.
    arrays, objects : dict
        The value in the model of each parameter that holds numbers, and of each other.
    defaults : dict
        Those of the function.
    nominal : dict
        All their values at the nominal point.
    """

    def __init__(self, function: Callable[..., Any], inputs: Inputs) -> None:
        inputs = by_entry(inputs)
        constants = {split_key(constant.key)[0]: constant for constant in constants_in(inputs)}
        every = list(dict.fromkeys([*(split_key(key)[0] for key in inputs), *constants]))
        self.names = parameters_among(function, every)
        self.others = [name for name in every if name not in self.names]
        self.defaults = defaults = defaults_of(function, every)
        shapes = {n: s for n, v in defaults.items() if n in self.names and (s := shape_of(v))}
        own = {key: inputs[key] for key in inputs if split_key(key)[0] in self.names}
        self.space = Space.of(own if self.others else inputs, shapes) if own else None

        self.arrays: Arrays = {}
        self.objects: dict[str, Any] = {}
        self.nominal: dict[str, Any] = {}
        if self.space is not None:
            self._find_values_in_the_model(self.space)
            self.nominal = self.at(self.space, self.space.nominal)
        for name, constant in constants.items():
            if name in self.names and name not in self.nominal:
                whole = constant.key == name and not constant.relative
                value = constant.value if whole else defaults.get(name)
                if isinstance(value, float | list | np.ndarray):
                    self.nominal[name] = self.arrays[name] = real(value)
                else:
                    self.nominal[name] = self.objects[name] = value

    def at(self, space: Space, x: np.ndarray) -> dict[str, Any]:
        """The values at a point (d,) of a space that has these inputs, and maybe others."""
        values = {name: array.copy() for name, array in self.arrays.items()} | self.objects
        for v in (variable for variable in space.variables if variable.name in self.names):
            columns = space.columns(v.key)
            if v.name in self.objects:
                values[v.name] = space.marginals[int(columns)].outcome(x[columns])
                continue
            value, before = x[columns], self.arrays[v.name].ravel()[v.entries]
            if v.relative:
                value = before + value if v.relative == "offset" else before * value
            values[v.name].flat[v.entries.ravel()] = np.ravel(value)
        return values

    def as_found(self) -> dict[str, Any]:
        """The nominal values, less those of the inputs for which the function has a default."""
        uncertain = [variable.name for variable in self.space.variables] if self.space else []
        return {
            n: v for n, v in self.nominal.items() if not (n in uncertain and n in self.defaults)
        }

    def _find_values_in_the_model(self, space: Space) -> None:
        for v in space.variables:
            marginal = space.marginals[space.columns(v.key).flat[0]]
            default = self.defaults.get(v.name)
            whole = len(space.columns(v.name).ravel()) == np.prod(v.shape)
            if (v.relative or not whole) and shape_of(default) is None:
                needs = "acts on" if v.relative else "leaves other entries at"
                raise ValueError(
                    f"Input {v.key!r} {needs} the model's value, which for a function is its "
                    f"parameter's default. Give {v.name!r} a default that is a number or an array."
                )
            if marginal.discrete and not (v.shape or v.relative or v.units):
                self.objects[v.name] = marginal.outcome(marginal.nominal)  # an int stays an int
            else:
                own = np.asarray(default if v.relative or not whole else 0.0)
                self.arrays.setdefault(v.name, np.array(np.broadcast_to(own, v.shape), dtype=float))


def plain(values: Mapping[str, Any]) -> dict[str, Any]:
    """With floats in place of arrays that have no axis, and with copies of the other arrays."""
    return {
        name: (v.copy() if v.ndim else v.item()) if isinstance(v, np.ndarray) else v
        for name, v in values.items()
    }


def shape_of(value: Any) -> tuple[int, ...] | None:
    """That of a number or an array of numbers, and None for anything else."""
    with suppress(TypeError, ValueError):
        if value is not None and np.asarray(value).dtype.kind in "biufc":
            return np.shape(value)
    return None
