"""The Problem that stands for a function in one study."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from openmdao.core.problem import Problem
from openmdao.utils.mpi import MPI

from ...core._messages import suggest
from ...core._variables import split_key
from ...inputs._inputs import Inputs
from ...inputs._space import Space
from .._tables import constants_in
from .._units import spelled_alone
from ._component import Arrays, Caller, FunctionComp, Signature, column, real
from ._function import Function, defaults_of, name_of, named_outputs


def problem_of(
    function: Function, inputs: Inputs, outputs: Mapping[str, str | None]
) -> tuple[Problem, Callable[[], Problem]]:
    """A set-up problem, and a factory of its copies.

    The shapes of the outputs come from a call at the nominal point, which the study then takes for
    its nominal run.
    """
    constants = {split_key(constant.key)[0]: constant for constant in constants_in(inputs)}
    names = dict.fromkeys([*(split_key(key)[0] for key in inputs), *constants])
    defaults = defaults_of(function.function, names)
    space = Space.of(inputs, {n: s for n, v in defaults.items() if n in names and (s := _shape(v))})
    arrays, objects, nominal = _arguments(space, defaults)
    for name, constant in constants.items():
        value = (
            constant.value if constant.key == name and not constant.relative else defaults.get(name)
        )
        if name not in nominal:
            nominal[name] = objects[name] = value
            if isinstance(value, float | list | np.ndarray):
                nominal[name] = arrays[name] = real(objects.pop(name))

    stated = [(v.key, v.units) for v in space.variables] + [*outputs.items()]
    stated += [(constant.key, constant.units) for constant in constants.values()]
    units = {split_key(key)[0]: spelled_alone(key, own) for key, own in reversed(stated) if own}
    asked = tuple(dict.fromkeys(split_key(key)[0] for key in outputs))
    if both := [name for name in asked if name in names]:
        raise ValueError(
            f"{both[0]!r} is both an input and an output. Give the output another name."
        )
    caller = Caller(function, Signature(arrays, objects, {}, units, asked))
    values = {n: v[None] if n in arrays else column([v], caller) for n, v in nominal.items()}
    try:
        returned = caller.call(function.function, {name: v.copy() for name, v in values.items()})
    except Exception as error:
        error.add_note(f"This was at the nominal point: {space.describe(space.nominal)}.")
        raise
    named = named_outputs(returned, asked)
    shapes = _output_shapes(function, named, asked)
    shapes = {name: shape for name, shape in shapes.items() if name not in names}
    at_nominal = {name: real(named[name]) for name in asked}
    caller = Caller(function, replace(caller.signature, outputs=shapes, nominal=at_nominal))
    return _build(caller, (values, returned)), partial(_build, caller, None)


def _arguments(
    space: Space, defaults: Mapping[str, Any]
) -> tuple[Arrays, dict[str, Any], dict[str, Any]]:
    """The arrays and the other objects in the model, and all of them at the nominal point."""
    arrays: Arrays = {}
    objects, nominal = {}, {}
    for v in space.variables:
        columns = space.columns(v.key)
        marginal, default = space.marginals[columns.flat[0]], defaults.get(v.name)
        whole = len(space.columns(v.name).ravel()) == np.prod(v.shape)
        if (v.relative or not whole) and _shape(default) is None:
            needs = "acts on" if v.relative else "leaves other entries at"
            raise ValueError(
                f"Input {v.key!r} {needs} the model's value, which for a function is its "
                f"parameter's default. Give {v.name!r} a default that is a number or an array."
            )
        if marginal.discrete and not (
            v.shape or v.relative or v.units
        ):  # so that an int stays an int
            nominal[v.name] = objects[v.name] = marginal.outcome(marginal.nominal)
            continue
        own = np.asarray(default if v.relative or not whole else 0.0)
        base = arrays.setdefault(v.name, np.array(np.broadcast_to(own, v.shape), dtype=float))
        value, before = space.nominal[columns], base.ravel()[v.entries]
        if v.relative:
            value = before + value if v.relative == "offset" else before * value
        nominal.setdefault(v.name, base.copy()).flat[v.entries.ravel()] = np.ravel(value)
    return arrays, objects, nominal


def _shape(value: Any) -> tuple[int, ...] | None:
    """That of a number or an array of numbers, and None for anything else."""
    with suppress(TypeError, ValueError):
        if value is not None and np.asarray(value).dtype.kind in "biufc":
            return np.shape(value)
    return None


def _output_shapes(
    function: Function, returned: Mapping[str, Any], asked: tuple[str, ...]
) -> dict[str, tuple[int, ...]]:
    shapes = {
        n: s for n, v in returned.items() if isinstance(n, str) and (s := _shape(v)) is not None
    }
    for name in asked:
        if name not in returned:
            raise ValueError(
                f"Output {name!r} is not returned by {name_of(function.function)}. "
                f"{suggest(name, map(str, returned))}"
            )
        if name not in shapes or 0 in shapes[name]:
            raise ValueError(
                f"Output {name!r} must be a number or an array, not {returned[name]!r:.60}."
            )
    # With the one point that it was called at, a first axis of 1 is the point's.
    cut = {name: function.vectorized and shape[:1] == (1,) for name, shape in shapes.items()}
    return {
        name: shape[1:] if cut[name] else shape for name, shape in shapes.items() if 0 not in shape
    }


def _build(caller: Caller, first: tuple[Arrays, Any] | None) -> Problem:
    # A name of its own keeps it from taking the next of the numbers that name users' folders.
    name, comm = f"uq_function_{secrets.token_hex(6)}", MPI.COMM_SELF if MPI else None
    problem, component = Problem(name=name, comm=comm, reports=False), FunctionComp(caller, first)
    inputs, outputs = (
        [(own, name) for name, own in names.items()]
        for names in (component.input_names, component.output_names)
    )
    problem.model.add_subsystem(
        "function", component, promotes_inputs=inputs, promotes_outputs=outputs
    )
    return problem.setup()
