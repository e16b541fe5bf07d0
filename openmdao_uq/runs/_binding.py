"""A study's inputs and outputs, tied to the vectors of one model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
from openmdao.core.problem import Problem

from ..core._messages import GRAVE, listing, suggest, warn
from ..core._variables import Variable
from ..inputs._field_entries import FieldEntries, by_entry
from ..inputs._inputs import Inputs
from ._builder import builder_of
from ._catalog import Catalog, Location
from ._closure import freedom, left_open
from ._readout import Readout, Slots


class Binding:
    """Writes points into a model and reads outputs back, with units and indices resolved once.

    Attributes
    ----------
    space : Space
        It has the entries of any field.
    studied : Space
        As methods see it, with the weights of each field's modes in place of its entries.
    fields : FieldEntries
        The map between the two.
    outputs : Layout
    sources : list of str
        Absolute names of the outputs that hold the study's variables.
    stored : Readout or None
        What a store keeps of each run, if that is not just `outputs`.
    builder : Builder or None
        What made the problem, if a function did.
    differentiable : ndarray (d,) of bool
        Which inputs have totals: those that are continuous, and are variables of the model.
    """

    def __init__(self, problem: Problem, inputs: Inputs, outputs: Mapping[str, str | None]) -> None:
        self.problem, self.catalog = problem, Catalog(problem)
        self.vector, self._array = self.catalog.vector, self.catalog.vector.array
        self.written = Slots()
        self._discrete_inputs: list[tuple[int, Variable, object]] = []
        self.stored: Readout | None = None

        self.studied, found = self.catalog.space(inputs)
        self.space = self.studied
        if self.studied.fields:
            self.space, found = self.catalog.space(by_entry(inputs))
        self.fields = FieldEntries(self.studied)
        for variable in self.space.variables:
            if variable.name in found:
                self._bind_input(variable, found[variable.name])
                continue
            columns = self.space.columns(variable.key).ravel().tolist()
            for column, entry in zip(columns, variable.entries.ravel(), strict=True):
                self.written.parameters[column] = f"parameter {variable.name}[{entry}]"
        self._refuse_shared_entries()
        self.builder, self.differentiable = builder_of(problem), ~self.space.discrete
        self.differentiable[list(self.written.parameters)] = False

        self.asked = Readout(self.catalog, outputs)
        self.outputs, self.read_from = self.asked.layout, self.asked.slots
        self.sources = [at.source for at in found.values()] + self.asked.sources

    def write(self, x: np.ndarray) -> None:
        """Set the model's inputs to the point (d,)."""
        slots = self.written
        self._array[slots.positions] = slots.scale * x[slots.columns] + slots.shift
        self.vector.push(slots.sources)
        for column, variable, base in self._discrete_inputs:
            value = self.space.marginals[column].outcome(x[column])
            if variable.relative:
                value = base + value if variable.relative == "offset" else base * value
            self.problem.set_val(variable.name, value)

    def replaced(self) -> set[int | str]:
        """The addresses of the values that a point replaces, and does not just offset or scale."""
        addresses = zip(self.written.addresses(), self.space.relative, strict=True)
        return {address for address, relative in addresses if not relative}

    def refuse_overwritten(self, x: np.ndarray) -> None:
        """After a run at `x`, check that the model has left the inputs alone."""
        slots = self.written
        self.vector.pull(slots.sources)
        changed = self._array[slots.positions] - (slots.scale * x[slots.columns] + slots.shift)
        allowed = 1e-9 * (np.abs(self._array[slots.positions]) + np.abs(slots.shift))
        allowed += 1e-6 * np.abs(slots.scale) * self.space.spread[slots.columns]
        if (moved := slots.columns[np.abs(changed) > allowed]).size:
            raise ValueError(
                f"The model overwrites input {listing(self.space.labels[i] for i in moved)} "
                "when it runs. Make an input uncertain that it only reads."
            )

    def refuse_design_variables(self, fix: str = "Leave it out") -> None:
        """Check that no input is one that an optimizer would set."""
        for name, metadata in self.problem.model.get_design_vars(use_prom_ivc=True).items():
            if metadata["source"] not in self.written.sources:
                continue
            positions = self.vector.positions(metadata["source"])
            if metadata["indices"] is not None:
                positions = positions[metadata["indices"].as_array(flat=True)]
            if (both := self.written.columns[np.isin(self.written.positions, positions)]).size:
                raise ValueError(
                    f"Input {self.space.labels[both[0]]!r} is the design variable {name!r}, which "
                    f"the optimizer would overwrite. {fix}, or do not use optimize."
                )

    def warn_if_left_open(self) -> None:
        """Without its optimizer, say so if the model seems to rely on it for its physics.

        Then the design variables are largely states, and there are equalities to fix them.
        """
        model = self.problem.model
        free, equalities = freedom(model, self.read_from.sources)
        if sum(equalities.values()) >= free / 3 > 0 and (
            found := left_open(model, equalities, self.sources_written())
        ):
            warn(
                f"{GRAVE}{found}, and this study does not run it. If that is physics, as in dymos "
                "and Aviary, use the optimize option, or close the model with a solver."
            )

    def sources_written(self) -> list[str]:
        return [*self.written.sources, *self.written.discrete.values()]

    def jacobian_indices(self, sources: Iterable[str], positions: np.ndarray) -> np.ndarray:
        """Where entries of the output vector are along an axis of a Jacobian of whole sources."""
        axis = np.concatenate([self.vector.positions(source) for source in sources])
        order = np.argsort(axis)
        return order[np.searchsorted(axis, positions, sorter=order)]

    def _bind_input(self, variable: Variable, at: Location) -> None:
        name, columns = variable.name, self.space.columns(variable.key)
        marginal = self.space.marginals[columns.flat[0]]
        if not at.independent:
            raise ValueError(
                f"Input {name!r} is computed by the model (as {at.source!r}), which would "
                f"overwrite it. Choose an independent input. "
                f"{suggest(name, self.catalog.independent())}"
            )
        scale, shift = at.conversion(name, variable.units)
        if at.positions is None:
            if not marginal.discrete:
                raise ValueError(f"Input {name!r} is a discrete variable. Give it a uq.Choice.")
            self._discrete_inputs.append((int(columns), variable, self.catalog.value(name)))
            self.written.discrete[int(columns)] = at.source
            return
        if not marginal.numeric:
            raise ValueError(f"Input {name!r} holds floats, so its Choice must list numbers.")
        positions = at.positions[variable.entries.ravel()]
        base = self._array[positions]
        if variable.relative == "factor":
            # The factor multiplies the value that `get_val` shows, which matters for degC.
            zero = at.conversion(name, at.units)[1]
            if (base == zero).all():
                raise ValueError(
                    f"Input {name!r} is 0 in the model: a Factor would do nothing. Use uq.Offset."
                )
            self.written.add(columns, at.source, positions, base - zero, zero)
        else:
            self.written.add(
                columns, at.source, positions, scale, base if variable.relative else shift
            )

    def _refuse_shared_entries(self) -> None:
        addresses = self.written.addresses()
        if shared := [address for address, count in Counter(addresses).items() if count > 1]:
            columns = [i for i, address in enumerate(addresses) if address == shared[0]]
            raise ValueError(
                f"Inputs {listing(self.space.labels[i] for i in columns)} are one and the same "
                "in the model. Declare it once, under the name of its source."
            )
