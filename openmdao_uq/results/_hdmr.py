"""The surrogate that users hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core._arrays import ratio
from ..core._messages import collect_warnings, listing, warn
from ..core._model import Runs
from ..core._variables import Layout
from ..inputs._inputs import Inputs
from ..inputs._space import Space
from ..methods.hdmr._study import warn_of_doubts
from ..storage._files import Stored
from ..surrogates._fit import Fit
from ..surrogates.polynomials._expansion import Expansion
from ..surrogates.regression._design_diagnostics import beyond
from ..surrogates.regression._regression import fit_runs
from ..surrogates.regression._sample_size import check_runs
from . import _hdmr_data
from ._study import Study
from ._views import by_output_and_input

if TYPE_CHECKING:
    from ._hdmr_result import HDMRResult

Arrays = Mapping[str, ArrayLike]


class HDMR(Stored, kind="hdmr surrogate"):
    """A polynomial surrogate of a model, which knows its own error.

    Get one as ``result.surrogate``, from `HDMR.fit`, or from `uq.load`. It is plain data, with
    no reference to the model. Values are in the units of the study that made it, and an `Offset`
    or `Factor` input is the offset or factor itself.
    """

    def __init__(self, space: Space, outputs: Layout, fit: Fit) -> None:
        self._space, self._outputs, self._fit = space, outputs, fit
        self._expansion = fit.expansion

    @classmethod
    def fit(
        cls,
        inputs: Mapping[str, Any],
        x: Arrays,
        y: Arrays,
        gradients: Mapping[Any, Any] | None = None,
        *,
        method: str = "auto",
        max_order: int | None = None,
        degree: int | None = None,
        units: Mapping[str, str] | None = None,
    ) -> Self:
        """Fit a surrogate to runs that you already have. The arrays are not changed.

        Parameters
        ----------
        inputs : dict or Inputs
            The distributions under which statistics are wanted. The runs should span them.
        x, y : dict or pandas.DataFrame
            Arrays with the run as first axis, by label or whole variable, like ``result.x`` and
            ``result.y``. A run with a NaN is left out, with a warning.
        gradients : dict, optional
            Arrays (runs, output shape, input shape), as ``gradients[output][input]`` or
            ``gradients[output, input]``. Any may be missing or NaN.
        method : {"auto", "sparse", "random"}
        max_order, degree : int, optional
            As in `HDMRDriver`.
        units : dict, optional
            Those of the outputs, and of inputs whose distributions state none.

        Examples
        --------
        >>> x = np.linspace(0, 1, 20)
        >>> hdmr = uq.HDMR.fit({"x": uq.Uniform(0, 1)}, {"x": x}, {"y": np.exp(x)})
        """
        space, outputs, runs = _hdmr_data.read_runs(inputs, x, y, gradients, units or {})
        check_runs(space, len(runs), runs.gradients is not None, method, max_order, degree)
        fit = fit_runs(space, runs, method, max_order, degree)
        warn_of_doubts(fit, outputs)
        return cls(space, outputs, fit)

    @property
    def inputs(self) -> Inputs:
        """The uncertain inputs, with their units filled in."""
        return self._space.to_inputs()

    @property
    def outputs(self) -> dict[str, str | None]:
        """The outputs' names and units."""
        return {variable.key: variable.units for variable in self._outputs.variables}

    def predict(self, x: Arrays) -> dict[str, Any]:
        """The outputs at some points.

        Parameters
        ----------
        x : dict or pandas.DataFrame
            By label or whole variable, arrays with the point as first axis. A value without that
            axis holds for all points.

        Returns
        -------
        dict
            By output, an array (points, output shape); without the first axis if no input has it.
        """
        points, first = self._points(x)
        y = self._best.predict(points)
        return {key: y[:, self._outputs.columns(key)][first] for key in self._outputs.keys}

    def gradients(self, x: Arrays) -> dict[str, dict[str, Any]]:
        """The exact derivatives of `predict`, in the form that `fit` takes.

        Returns
        -------
        dict
            ``[output][input]`` is an array (points, output shape, input shape). Discrete inputs
            are left out.
        """
        points, first = self._points(x)
        slopes = by_output_and_input(self._space, self._outputs, self._best.gradients(points))
        return {of: {wrt: v[first] for wrt, v in own.items()} for of, own in slopes.items()}

    def component(self, *names: str) -> HDMR:
        """The component function of these inputs: what they do together, and no fewer of them do.

        For one input it is the main effect, E[y | x] - E[y]. Its mean is zero, and its `predict`
        needs only these inputs.
        """
        columns = [self._space.columns(name).ravel() for name in names]
        if not names or len(np.unique(np.concatenate(columns))) < sum(map(len, columns)):
            raise ValueError(f"component needs one or more different inputs, not {names}.")
        self._space.require_independent("A component function", self._space.groups())
        nothing = np.full((0, len(self._outputs)), np.nan)
        runs = Runs(self._fit.runs.x[:0], nothing)
        fit = Fit(self._expansion.component(columns), runs, self._fit.fit_error, nothing)
        return HDMR(self._space, self._outputs, fit)

    def statistics(
        self,
        inputs: Mapping[str, Any] | None = None,
        groups: Mapping[str, Sequence[str]] | None = None,
    ) -> HDMRResult:
        """Moments, indices, risks and quantiles, as from `HDMRDriver`, with no model runs.

        Parameters
        ----------
        inputs : dict or Inputs, optional
            New distributions for some or all inputs, in the surrogate's units. It warns if they
            reach past the runs.
        groups : dict, optional
            From a new label to the inputs that it stands for in the indices.
        """
        from ._hdmr_result import HDMRResult

        with collect_warnings() as warnings:
            moved = self if inputs is None else self._under(_hdmr_data.changed(self._space, inputs))
            warn_of_doubts(moved._fit, self._outputs)
        listed = groups and {
            label: names if isinstance(names, str) else [*names] for label, names in groups.items()
        }
        moved._space.groups(listed)
        return HDMRResult.of(moved._study("HDMR", {"groups": listed}, warnings), moved._fit)

    def __repr__(self) -> str:
        return (
            f"<HDMR of {listing(self._outputs.keys)} in {listing(self._space.keys)}: "
            f"{len(self._best.degrees):,} terms from {len(self._fit.runs):,} runs, "
            f"fit_error {self._fit.fit_error.max():.2g}>"
        )

    @cached_property
    def _best(self) -> Expansion:
        return self._expansion.pruned()

    def _points(self, x: Arrays) -> tuple[np.ndarray, slice | int]:
        """Points (n, d), and the subscript that drops their axis if the caller gave none."""
        points, many = _hdmr_data.read_points(self._space, x, self._expansion.limits > 0)
        return points, slice(None) if many else 0

    def _study(self, method: str, options: dict[str, Any], warnings: list[str]) -> Study:
        return Study(method, self._space, self._outputs, {"seed": 0} | options, warnings=warnings)

    def _under(self, space: Space) -> HDMR:
        """The same function and errors, for other distributions of the same inputs."""
        self._check_reach(space)
        old, new = self._expansion, self._expansion.under(space.marginals)
        before, after = (ratio(e.error_variance, e.variance) for e in (old, new))
        fit_error = np.minimum(self._fit.fit_error * np.sqrt(ratio(after, before, 1)), 1)
        return HDMR(space, self._outputs, replace(self._fit, expansion=new, fit_error=fit_error))

    def _check_reach(self, space: Space) -> None:
        """Warn if these inputs put clearly more probability beyond the runs than its own do."""
        x = self._fit.runs.x[~self._fit.runs.failed]
        outside = np.zeros(len(space))
        for i, (old, new) in enumerate(zip(self._space.marginals, space.marginals, strict=True)):
            if old.discrete:
                values, weights = new.atoms if new.discrete else (np.nan, np.ones(()))
                outside[i] = np.sum(weights * ~np.isin(values, old.atoms[0]))
            elif new is not old:
                low, high = np.where(np.isinf(old.support), _range(x[:, i], old.mean), old.support)
                own = beyond(old, low, high)
                outside[i] = (share := beyond(new, low, high)) * (share > 2 * own)
        if (far := np.flatnonzero(outside > 0.002)).size:
            warn(
                f"The surrogate extrapolates: input {listing(space.labels[i] for i in far)} now "
                f"has up to {outside.max():.1%} of its probability outside the range that it was "
                "fitted on. Check with new runs, or fit it on wider inputs."
            )

    def _to_data(self) -> dict[str, Any]:
        layouts = {"space": self._space.to_data(), "outputs": self._outputs.to_data()}
        return layouts | {"runs": self._fit.runs.to_data(), "fit": self._fit.to_data()}

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> Self:
        space = Space.from_data(data["space"])
        fit = Fit.from_data(space, Runs(**data["runs"]), data["fit"])
        return cls(space, Layout.from_data(data["outputs"]), fit)


def _range(values: np.ndarray, inside: float) -> tuple[float, float]:
    return values.min(initial=inside), values.max(initial=inside)
