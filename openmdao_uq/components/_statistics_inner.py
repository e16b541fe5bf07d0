"""The inner problem of a `StatisticsComp`, seen as a function of inputs and parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
from openmdao.core.driver import Driver
from openmdao.core.problem import Problem

from ..core._variables import split_key
from ..inputs._inputs import Inputs
from ..methods.statistics._statistic import as_difference
from ..runs import _openmdao
from ..runs._binding import Binding
from ..runs._description import Description
from ..runs._design_columns import DesignColumns
from ..runs._names import variable_name
from ..runs._optimizers import require_optimizer

_MOMENT_SIZE = 10
"""In stds. A mean and a std are differenced with the step that suits the input itself."""


class Inner:
    """A set-up problem as it stands now, with a design and uncertain inputs found in it.

    Attributes
    ----------
    space : Space
    parameters : Parameters
    ports : dict
        The units and the part of the parameter vector of each component input, by name.
    found : ndarray (q,)
        The parameters' values in the problem and the declaration.
    """

    def __init__(
        self,
        problem: Problem,
        inputs: Inputs,
        design_vars: Mapping[str, str | None],
        adjustable: Sequence[str],
        optimizer: Driver | None,
    ) -> None:
        if optimizer is not None:
            require_optimizer(optimizer, "optimize")
        self.optimizer = optimizer
        self.problem, self._inputs = problem, inputs
        self._vector = problem.model.get_nonlinear_vectors()[1].asarray()
        self._columns = columns = DesignColumns(problem, inputs, design_vars, adjustable)
        self.space, self._design = columns.space, columns.design
        self.space.require_precise("StatisticsComp")
        self.parameters, self.found = columns.parameters, columns.found
        self.ports = self._ports(adjustable)
        self._state: Description | None = None

    def is_current(self) -> bool:
        """Whether the problem still has its vectors, and is as the last `note_state` found it."""
        _openmdao.finish_setup(self.problem)
        vector = self.problem.model.get_nonlinear_vectors()[1].asarray()
        return np.may_share_memory(vector, self._vector) and self._state == self._describe()

    def note_state(self) -> None:
        """Call this after running the problem, which may change counters and caches in it."""
        self._state = self._describe()

    def refuse_negative_stds(self, p: np.ndarray) -> None:
        chosen = self.parameters.adjustable
        # An optimizer, or a difference, may step a little past a bound of 0.
        if (negative := chosen[self.parameters.split(p)[2] < -0.01 * self.space.std[chosen]]).size:
            raise ValueError(
                f"The std of input {self.space.labels[negative[0]]!r} is negative. "
                "Give that design variable a lower bound, of 0 or more."
            )

    def sizes(self, p: np.ndarray) -> np.ndarray:
        """A typical size of each parameter, for an optimization that starts at p."""
        sizes = self.parameters.split(np.maximum(np.abs(p), np.abs(self.found)))[0]
        for key in self._design.keys:
            own = self._design.columns(key)
            sizes[own] = np.where(sizes[own] > 0, sizes[own], sizes[own].max() or 1.0)
        moments = _MOMENT_SIZE * self.space.std[self.parameters.adjustable]
        return np.concatenate([sizes, moments, moments])

    def bind(self, outputs: Mapping[str, str | None], p: np.ndarray) -> Binding:
        """The design, centred on p, and then the inputs that do not act through it, as columns."""
        centre = self.parameters.apply(self.space.nominal[None], p[None])[0]
        binding = Binding(self.problem, self._columns.as_inputs(centre, self.sizes(p)), outputs)
        if self.optimizer is not None:
            binding.refuse_design_variables()
        return binding

    @contextmanager
    def set_to(self, p: np.ndarray) -> Iterator[Inputs]:
        """Give the problem the design in p for a while, and yield the inputs as p has them."""
        (design, *moments), chosen = self.parameters.split(p), self.parameters.adjustable
        mean, std = self.space.mean.copy(), self.space.std.copy()
        # A distribution needs some spread, where the optimizer may have left none.
        mean[chosen], std[chosen] = moments[0], np.maximum(moments[1], 1e-6 * std[chosen])
        columns = self._columns
        saved = self._vector[columns.positions]
        self._vector[columns.positions] = columns.scale * design + columns.shift
        try:
            yield self.space.moved(mean, std).to_inputs() if len(chosen) else self._inputs
        finally:
            self._vector[columns.positions] = saved

    def _describe(self) -> Description:
        return Description.of(self.problem, self.optimizer)

    def _ports(self, adjustable: Sequence[str]) -> dict[str, tuple[str | None, np.ndarray]]:
        ports = {
            variable_name(v.key): (v.units, self._design.columns(v.key))
            for v in self._design.variables
        }
        first, count = len(self._design), len(self.parameters.adjustable)
        for name in adjustable:
            own = self.space.columns(name)
            place = first + np.arange(own.size).reshape(own.shape)
            units = self.space.units[own.flat[0]]
            offset = any(v.relative for v in self.space.variables if v.name == split_key(name)[0])
            ports[f"{variable_name(name)}:mean"] = (
                as_difference(units) if offset else units,
                place,
            )
            ports[f"{variable_name(name)}:std"] = (as_difference(units), place + count)
            first += own.size
        return ports
