"""Surrogates inside OpenMDAO models."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from openmdao.core.explicitcomponent import ExplicitComponent
from openmdao.surrogate_models.surrogate_model import SurrogateModel

from ..core._variables import Layout
from ..inputs._distributions import Uniform
from ..methods.statistics._statistic import as_difference
from ..results._hdmr import HDMR, fit_of
from ..runs._names import variable_name
from ..surrogates._given_data import read_points
from ..surrogates.polynomials._expansion import Expansion
from ..surrogates.regression._sample_size import REGRESSIONS


class HDMRComp(ExplicitComponent):
    """A surrogate as a component, with its units and exact partials.

    Variables are named as in the study, with colons for dots; an entry declared as ``h[3]`` is
    ``h:3``. Inputs start at their nominal values. One declared by `Offset` or `Factor` is that
    offset or factor, and a `Choice` of names is a discrete input.

    Parameters
    ----------
    surrogate : HDMR
    vec_size : int
        How many points to evaluate at once. Above 1, it is every variable's first axis.

    Examples
    --------
    >>> x = np.linspace(0, 1, 20)
    >>> hdmr = uq.HDMR.fit({"x": uq.Uniform(0, 1)}, {"x": x}, {"y": x**2})
    >>> prob = om.Problem(reports=False)
    >>> _ = prob.model.add_subsystem("square", uq.HDMRComp(surrogate=hdmr), promotes=["*"])
    >>> prob.setup().run_model()
    >>> prob["y"].round(3).item()
    0.25
    """

    def initialize(self) -> None:
        self.options.declare("surrogate", types=HDMR, recordable=False, desc="What to evaluate.")
        self.options.declare("vec_size", 1, types=int, lower=1, desc="Points evaluated at once.")

    def setup(self) -> None:
        surrogate, n = fit_of(self.options["surrogate"]), self.options["vec_size"]
        space, outputs = surrogate.space, surrogate.outputs
        self._numeric, self._named, self._predicted = {}, {}, {}
        for label, columns in _variables(space):
            marginal, name = space.marginals[columns.flat[0]], variable_name(label)
            if marginal.numeric:
                self._numeric[name] = columns
                value = np.broadcast_to(space.nominal[columns], self._shape_of(columns))
                units, relative = space.units[columns.flat[0]], space.relative[columns.flat[0]]
                units = as_difference(units) if relative == "offset" else units
                self.add_input(name, value.copy(), units=units)
            else:
                self._named[name] = label
                self.add_discrete_input(name, marginal.outcome(marginal.nominal))
        for label, rows in _variables(outputs):
            name, units = variable_name(label), outputs.units[rows.flat[0]]
            self._predicted[name] = rows
            self.add_output(name, shape=self._shape_of(rows), units=units)
            for wrt, columns in self._numeric.items():
                point, i, j = np.indices((n, rows.size, columns.size)).reshape(3, -1)
                pattern = {"rows": point * rows.size + i, "cols": point * columns.size + j}
                self.declare_partials(name, wrt, **pattern)

    def compute(
        self, inputs: Any, outputs: Any, discrete_inputs: Any = None, discrete_outputs: Any = None
    ) -> None:
        y = _predict(fit_of(self.options["surrogate"]).best, self._points(inputs, discrete_inputs))
        for name, rows in self._predicted.items():
            outputs[name] = y[:, rows].reshape(self._shape_of(rows))

    def compute_partials(self, inputs: Any, partials: Any, discrete_inputs: Any = None) -> None:
        x = self._points(inputs, discrete_inputs).real
        slopes = fit_of(self.options["surrogate"]).best.gradients(x)
        for name, rows in self._predicted.items():
            for wrt, columns in self._numeric.items():
                partials[name, wrt] = slopes[:, rows.reshape(-1, 1), columns.ravel()].ravel()

    def _shape_of(self, columns: np.ndarray) -> tuple[int, ...]:
        n = self.options["vec_size"]
        return (n, *columns.shape) if n > 1 else columns.shape or (1,)

    def _points(self, inputs: Any, discrete_inputs: Any) -> np.ndarray:
        space, n = fit_of(self.options["surrogate"]).space, self.options["vec_size"]
        x = np.zeros((n, len(space)), complex if self.under_complex_step else float)
        if named := {label: discrete_inputs[name] for name, label in self._named.items()}:
            x[:] = read_points(space, named, np.zeros(len(space), dtype=bool))[0]
        for name, columns in self._numeric.items():
            x[:, columns.ravel()] = inputs[name].reshape(n, -1)
        space.require_as_fixed(x.real)
        return x


class HDMRSurrogate(SurrogateModel):
    """`HDMR.fit` as a surrogate for `om.MetaModelUnStructuredComp`.

    Each input is taken as uniform over the range of its training values.

    Parameters
    ----------
    method : {"auto", "sparse", "random"}
        The best of a Bayesian and a sparse regression, the second alone, or least squares.
    max_order, degree : int, optional
        The most inputs in one term, and the highest degree in any one input.

    Attributes
    ----------
    hdmr : HDMR
        Once trained. Its inputs are the entries ``x[i]`` that vary, and its output is ``y``.

    Examples
    --------
    >>> x, surrogate = np.linspace(0, 1, 20)[:, None], uq.HDMRSurrogate()
    >>> surrogate.train(x, x**2)
    >>> surrogate.predict(np.array([0.5])).round(3).item()
    0.25
    """

    def _declare_options(self) -> None:
        declare = self.options.declare
        declare("method", "auto", values=REGRESSIONS, desc="Which regression to use.")
        count = {"types": int, "lower": 1, "allow_none": True}
        declare("max_order", None, desc="The most inputs in one term.", **count)
        declare("degree", None, desc="The highest degree in any one input.", **count)

    def train(self, x: np.ndarray, y: np.ndarray) -> None:
        """Fit training points (n, d) and their values (n, m)."""
        x = np.reshape(x, (len(x), -1))
        low, high = np.nanmin(x, axis=0), np.nanmax(x, axis=0)
        self._varying = high > low
        if not self._varying.any():
            raise ValueError("HDMRSurrogate needs training points that differ from each other.")
        columns = {f"x[{i}]": i for i in np.flatnonzero(self._varying)}
        inputs = {label: Uniform(low[i], high[i]) for label, i in columns.items()}
        points = {label: x[:, i] for label, i in columns.items()}
        self.hdmr = HDMR.fit(inputs, points, {"y": y}, **dict(self.options.items()))
        super().train(x, y)

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Values (n, m) at one point (d,) or several (n, d)."""
        super().predict(x)
        return _predict(fit_of(self.hdmr).best, self._points(x))

    def linearize(self, x: np.ndarray) -> np.ndarray:
        """The Jacobian (m, d) at one point."""
        super().predict(x)
        slopes = fit_of(self.hdmr).best.gradients(self._points(x).real)[0]
        jacobian = np.zeros((len(slopes), len(self._varying)))
        jacobian[:, self._varying] = slopes
        return jacobian

    def _points(self, x: np.ndarray) -> np.ndarray:
        return np.reshape(x, (-1, len(self._varying)))[:, self._varying]


def _variables(layout: Layout) -> Iterator[tuple[str, np.ndarray]]:
    """Whole variables by name, and the entries of slices by label, with their columns."""
    for variable in layout.variables:
        for label in [variable.key] if variable.key == variable.name else variable.labels:
            yield label, layout.columns(label)


def _predict(expansion: Expansion, x: np.ndarray) -> np.ndarray:
    """`Expansion.predict`, carrying a complex step through to first order."""
    y = expansion.predict(x.real)
    if np.iscomplexobj(x):
        return y + 1j * np.einsum("nmd,nd->nm", expansion.gradients(x.real), x.imag)
    return y
