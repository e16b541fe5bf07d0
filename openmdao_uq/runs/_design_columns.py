"""A design and uncertain inputs in one problem, as the columns of a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from openmdao.core.problem import Problem

from ..core._messages import listing
from ..core._variables import Layout, Variable, split_key
from ..inputs._distributions import Distribution, Normal, declare
from ..inputs._field_entries import as_correlated_arrays
from ..inputs._fields import FieldVariable
from ..inputs._inputs import Inputs
from ..methods.statistics._parameters import Parameters
from ._builder import builder_of, parameters_of
from ._catalog import Catalog

_CHECKED_RANGE = 0.01
"""Totals are checked within this fraction of the design's size from where it starts."""


class DesignColumns:
    """Design variables, by key with their units, and the inputs that may act on them.

    Attributes
    ----------
    inputs : Inputs
    space : Space
    design : Layout
    parameters : Parameters
        The design, and then the means and stds of the inputs that are `adjustable`.
    found : ndarray (q,)
        The parameters' values in the problem and the declaration.
    positions, scale, shift : ndarray
        Each design entry is ``scale * entry + shift`` in the model's output vector. An argument of
        the problem's builder has a negative position.
    """

    def __init__(
        self,
        problem: Problem,
        inputs: Inputs,
        design_vars: Mapping[str, str | None],
        adjustable: Sequence[str],
    ) -> None:
        self.inputs, self._catalog, self._builder = inputs, Catalog(problem), builder_of(problem)
        self._arguments, self._places = parameters_of(problem), dict[str, int]()
        self.space = self._catalog.space(inputs)[0]
        self.design = Layout(self._design_variable(*item) for item in design_vars.items())
        self.positions, self.scale, self.shift = self._slots(self.design)
        # A design entry is a column of its own, so a field on it must be seen entry by entry.
        if on_design := [
            field.of.key
            for field in self.space.fields
            if np.isin(self._slots(Layout([field.of]))[0], self.positions).any()
        ]:
            self.inputs = as_correlated_arrays(self.space, on_design)
            self.space = self._catalog.space(self.inputs)[0]
        self.parameters = self._parameters(self._adjustable(adjustable))

        design, chosen = np.empty(len(self.design)), self.parameters.adjustable
        for variable in self.design.variables:
            own = self.design.columns(variable.key)
            if self._builder and variable.name in self._arguments:
                design[own] = np.ravel(self._builder.arguments.nominal[variable.name])[
                    variable.entries
                ]
            else:
                design[own] = self._catalog.vector.array[self.positions[own]]
        design = (design - self.shift) / self.scale
        self.found = np.concatenate([design, self.space.mean[chosen], self.space.std[chosen]])

    def as_inputs(self, centre: np.ndarray, sizes: np.ndarray) -> Inputs:
        """The design's columns about a `centre`, and then the inputs that do not act through it."""
        n, columns = len(self.design), dict[str, Distribution]()
        # A builder has made its nominal problem already.
        centre = np.where(self.positions < 0, self.found[:n], centre[:n])
        for variable in self.design.variables:
            own = self.design.columns(variable.key)
            columns[variable.key] = Normal(
                centre[own], _CHECKED_RANGE * sizes[own], units=variable.units
            )
        shared = self.parameters.columns < n
        for variable in self.space.variables:
            own = self.space.columns(variable.key).ravel()
            if not shared[own].any():
                key = variable.of.key if isinstance(variable, FieldVariable) else variable.key
                columns[key] = self.inputs[key]
                continue
            for i in own[~shared[own]]:
                marginal = np.array(self.space.marginals[i], dtype=object)
                columns[self.space.labels[i]] = declare(
                    marginal, variable.units, variable.relative, variable.origin
                )
        return Inputs(columns)

    def _design_variable(self, key: str, units: str | None) -> Variable:
        name = split_key(key)[0]
        if self._builder and self._builder.arguments.space and name in self._arguments:
            arguments = self._builder.arguments.space
            return Variable(
                key, arguments.variable_at(arguments.columns(name).flat[0]).shape, units
            )
        try:
            at = self._catalog.locate(name, "Input")
        except ValueError as error:
            raise ValueError(f"design_vars: {error}") from None
        if not at.independent or at.positions is None:
            cause = "discrete" if at.independent else f"computed by the model, as {at.source!r}"
            raise ValueError(
                f"Design variable {name!r} is {cause}. Choose a continuous, independent input."
            )
        return Variable(key, at.shape, at.spelled(name, units) or at.units)

    def _slots(self, layout: Layout) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each column's place in the output vector, -1 if discrete, and its scale and shift."""
        positions, (scale, shift) = np.full(len(layout), -1), np.zeros((2, len(layout)))
        for variable in layout.variables:
            own = layout.columns(variable.key)
            if isinstance(variable, FieldVariable):
                continue
            if variable.name in self._arguments:
                places = [
                    self._places.setdefault(n, -2 - len(self._places)) for n in variable.labels
                ]
                positions[own.ravel()], scale[own] = places, 1.0
                continue
            at = self._catalog.locate(variable.name, "Input")
            scale[own], shift[own] = at.conversion(variable.name, variable.units or at.units)
            if at.positions is not None:
                positions[own] = at.positions[variable.entries]
        return positions, scale, shift

    def _parameters(self, adjustable: np.ndarray) -> Parameters:
        space, (positions, scale, zero) = self.space, self._slots(self.space)
        entry = {position: j for j, position in enumerate(self.positions)}
        columns = np.array([entry.get(position, -1) for position in positions])
        shared, gain, pivot = columns >= 0, np.ones(len(space)), np.full(len(space), np.nan)
        for i in np.flatnonzero(shared):
            j = columns[i]
            if space.relative[i] is None or np.count_nonzero(columns == j) > 1:
                raise ValueError(
                    f"Input {space.labels[i]!r} is the design variable {self.design.labels[j]!r}. "
                    "To make a design variable uncertain, give it one uq.Offset or uq.Factor."
                )
            if space.relative[i] == "offset":
                gain[i] = scale[i] / self.scale[j]
            else:
                pivot[i] = (zero[i] - self.shift[j]) / self.scale[j]
        columns[~shared] = len(self.design) + np.arange(np.count_nonzero(~shared))
        return Parameters(space, len(self.design), columns, gain, pivot, adjustable)

    def _adjustable(self, names: Sequence[str]) -> np.ndarray:
        space = self.space
        chosen = np.concatenate([np.arange(0), *(space.columns(name).ravel() for name in names)])
        if len(set(chosen)) < len(chosen):
            raise ValueError(f"adjustable names an input twice, among {listing(names)}. Keep one.")
        if unfit := [i for i in chosen if space.discrete[i] or not np.isfinite(space.std[i])]:
            raise ValueError(
                f"Input {space.labels[unfit[0]]!r} cannot be adjustable, as it is discrete or has "
                "no finite std. Give it a continuous distribution with one."
            )
        return chosen
