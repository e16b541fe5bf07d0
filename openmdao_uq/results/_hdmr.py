"""The surrogate that users hold, and the result of a study that made one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core._estimate import Estimate, rearrange
from ..core._messages import collect_warnings, listing
from ..core._model import Runs
from ..inputs._inputs import Inputs
from ..inputs._space import Space
from ..methods._study import Study
from ..methods.hdmr import Decomposition
from ..methods.hdmr._doubts import warn_of_doubts
from ..methods.hdmr._fitting import regression
from ..methods.intervals import IntervalFindings
from ..propagation._counting import sample
from ..report._hdmr import HDMRReport
from ..storage._files import PathLike, write_saved
from ..storage._schemas import to_data
from ..surrogates._changed_inputs import changed_or_fixed
from ..surrogates._fit import Fit
from ..surrogates._given_data import read_points, read_runs
from ..surrogates._named_fit import NamedFit
from ..surrogates.regression._sample_size import check_runs
from ._result import Result
from ._statistics import WithIndices, plot_distribution
from ._views import by_label, by_output_and_input, check_interaction, chosen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Arrays = Mapping[str, ArrayLike]


class HDMR:
    """A polynomial surrogate of a model, which knows its own error.

    Get one as ``result.surrogate``, from `HDMR.fit`, or from `uq.load`. It is plain data, with
    no reference to the model. Values are in the units of the study that made it, and an `Offset`
    or `Factor` input is the offset or factor itself.

    References
    ----------
    Opgenoord (2016), "Uncertainty Budgeting Methods for Conceptual Aircraft Design", S.M. thesis,
    MIT, section 3.3.

    Sudret (2008), "Global sensitivity analysis using polynomial chaos expansions",
    doi:10.1016/j.ress.2007.04.002.

    Examples
    --------
    >>> x = np.linspace(0, 1, 20)
    >>> hdmr = uq.HDMR.fit({"x": uq.Uniform(0, 1)}, {"x": x}, {"y": x**2})
    >>> hdmr.predict({"x": [0.5, 0.9]})["y"].round(3).tolist()
    [0.25, 0.81]
    """

    def __init__(self, named: NamedFit) -> None:
        self._named, self._space, self._outputs = named, named.space, named.outputs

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
            The best of a Bayesian and a sparse regression, the second alone, or least squares.
        max_order, degree : int, optional
            The most inputs in one term, and the highest degree in any one input.
        units : dict, optional
            Those of the outputs, and of inputs whose distributions state none.

        Returns
        -------
        HDMR

        Examples
        --------
        >>> x = np.linspace(0, 1, 20)
        >>> hdmr = uq.HDMR.fit({"x": uq.Uniform(0, 1)}, {"x": x}, {"y": x**2})
        >>> hdmr.outputs
        {'y': None}
        """
        space, outputs, runs = read_runs(inputs, x, y, gradients, units or {})
        check_runs(space, len(runs), runs.gradients is not None, method, max_order, degree)
        fit = regression(space, runs, method, max_order, degree)
        warn_of_doubts(fit, space, outputs)
        return cls(NamedFit(space, outputs, fit))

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
        y = self._named.best.predict(points)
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
        slopes = by_output_and_input(self._space, self._outputs, self._named.best.gradients(points))
        return {of: {wrt: v[first] for wrt, v in own.items()} for of, own in slopes.items()}

    def component(self, *names: str) -> HDMR:
        """The component function of these inputs: what they do together, and no fewer of them do.

        For one input it is the main effect, E[y | x] - E[y]. Its mean is zero, and its `predict`
        needs only these inputs.
        """
        columns = [self._space.columns_of(name) for name in names]
        if not names or len(np.unique(np.concatenate(columns))) < sum(map(len, columns)):
            raise ValueError(f"component needs one or more different inputs, not {names}.")
        return HDMR(self._named.component(columns))

    def statistics(
        self,
        inputs: Mapping[str, Any] | None = None,
        groups: Mapping[str, Sequence[str]] | None = None,
    ) -> HDMRResult:
        """Moments, indices, risks and quantiles, as from `HDMRDriver`, with no model runs.

        Parameters
        ----------
        inputs : dict or Inputs, optional
            New distributions for some or all inputs, in the surrogate's units. A value fixes an
            input, and any that are correlated with it get their distributions given that value.
            It warns if they reach past the runs.
        groups : dict, optional
            Maps a new label to a list of inputs, which then share one index under that label.

        Returns
        -------
        HDMRResult
            If any input has an interval, a result as from `IntervalDriver`.

        Examples
        --------
        >>> x = np.linspace(0, 1, 20)
        >>> hdmr = uq.HDMR.fit({"x": uq.Uniform(0, 1)}, {"x": x}, {"y": x**2})
        >>> round(hdmr.statistics({"x": uq.Uniform(0, 0.6)})["y"].mean, 3)
        0.12
        """
        named = self._named
        with collect_warnings() as warnings:
            if inputs is not None:
                named = named.under(changed_or_fixed(named.space, inputs))
            warn_of_doubts(named.fit, named.space, named.outputs)
        listed = groups and {
            label: names if isinstance(names, str) else [*names] for label, names in groups.items()
        }
        named.space.groups(listed)
        options = {"seed": 0, "groups": listed}
        study = Study("HDMR", named.space, named.outputs, options, warnings=warnings)
        if named.space.imprecise:  # such a result has a surrogate, so its module imports this one
            kind = import_module("._intervals", __package__).IntervalResult
            return kind(study, named.fit.runs, IntervalFindings(named.fit, named.space))
        return HDMRResult(study, named.fit.runs, Decomposition(named.fit, named.space, options))

    def save(self, path: PathLike) -> None:
        """Write the surrogate to one file, which `uq.load` reads back without the model."""
        write_saved(path, "hdmr surrogate", to_data(self._named))

    def __repr__(self) -> str:
        return (
            f"<HDMR of {listing(self._outputs.keys)} in {listing(self._space.keys)}: "
            f"{len(self._named.best.degrees):,} terms from {len(self._named.fit.runs):,} runs, "
            f"fit_error {self._named.fit.fit_error.max():.2g}>"
        )

    def _points(self, x: Arrays) -> tuple[np.ndarray, slice | int]:
        """Points (n, d), and the subscript that drops their axis if the caller gave none."""
        points, many = read_points(self._space, x, self._named.fit.expansion.limits > 0)
        return points, slice(None) if many else 0


def surrogate_in(given: Any, function: str) -> HDMR:
    """A surrogate that a function is given, or that of a result."""
    if not isinstance(surrogate := getattr(given, "surrogate", given), HDMR):
        raise TypeError(
            f"{function} takes a surrogate, not a {type(given).__name__}. Pass result.surrogate "
            "from HDMRDriver, or uq.HDMR.fit(result.inputs, result.x, result.y)."
        )
    return surrogate


def fit_of(surrogate: HDMR) -> NamedFit:
    """What a surrogate holds, for the other packages of this library."""
    if not isinstance(surrogate, HDMR):
        raise TypeError(
            "surrogate must be a uq.HDMR, such as plan.surrogate, but got "
            f"{type(surrogate).__name__}."
        )
    return surrogate._named


def cases_on(fit: Fit, space: Space) -> Runs:
    """A fit's successful runs, and many more cases from the fit itself."""
    x, runs = sample(space, 1024)[0], fit.runs[~fit.runs.failed]
    return Runs.join([Runs(runs.x, runs.y), Runs(x, fit.expansion.pruned(1e-12).predict(x))])


class HDMROutput(WithIndices):
    """The statistics of one output, from a surrogate. Every error includes the surrogate's."""

    @property
    def fit_error(self) -> Any:
        """The surrogate's rms error at points that it has not seen, over the output's std."""
        error = self._result._findings.fit.fit_error[self._columns]
        return error if error.ndim else float(error)

    @property
    def first_order(self) -> Mapping[str, Estimate]:
        """By input or group: the share of the variance that knowing it alone would remove."""
        return self._by_label(
            self._result._findings.indices[0], list(self._result._findings.groups)
        )

    @property
    def total_order(self) -> Mapping[str, Estimate]:
        """By input or group: the share of the variance that involves it, alone or with others."""
        return self._by_label(
            self._result._findings.indices[1], list(self._result._findings.groups)
        )

    @property
    def shapley(self) -> Mapping[str, Estimate]:
        """By input or group: its Shapley effect, a fair share of the variance. They sum to 1.

        Unlike Sobol' indices, they exist for correlated inputs too. An input then gets credit for
        what it tells of the others, even if the model does not use it.
        """
        found: Decomposition = self._result._findings
        effects = found.shapley(self._flat, found.groups)
        shaped = rearrange(effects, lambda field: field.reshape(*self._columns.shape, -1))
        return by_label(shaped, found.space, list(found.groups))

    def interaction(self, *labels: str) -> Estimate:
        """The share of the variance that needs all these inputs or groups, and no other."""
        found: Decomposition = self._result._findings
        check_interaction(labels, found.independent_groups())
        return self._shaped(found.interaction(self._flat, labels))


class HDMRResult(Result):
    """The result of `HDMRDriver`, `CollocationDriver` and `HDMR.statistics`.

    Its ``x`` and ``y`` are the runs behind the surrogate, which need not be a fair sample.
    """

    _kind, _findings_type, _report_type = "hdmr", Decomposition, HDMRReport
    _findings: Decomposition
    _report: HDMRReport

    def __getitem__(self, output: str) -> HDMROutput:
        return HDMROutput(self, output, self._findings.distribution)

    @cached_property
    def surrogate(self) -> HDMR:
        """The surrogate itself: to predict, to try other distributions, or to put in a model."""
        return HDMR(NamedFit(self._study.space, self._study.outputs, self._findings.fit))

    def _cases(self) -> Runs:
        return cases_on(self._findings.fit, self._study.space)

    def plot(
        self,
        output: str | None = None,
        *,
        kind: str | None = None,
        upper: ArrayLike | None = None,
        lower: ArrayLike | None = None,
    ) -> Figure:
        """Draw the Sobol' indices, or another view of the surrogate.

        Parameters
        ----------
        output : str, optional
            One output, or the label of one entry. By default, the first few entries.
        kind : {"indices", "effects", "fit", "distribution"}, optional
            Sobol' indices, or Shapley effects if inputs are correlated; the largest main effects;
            predicted against actual values; or the histogram, which is the default if there are
            limits or no Sobol' indices. A series is drawn against its axis by default.
        upper, lower : array_like, optional
            Limits on that output, to mark on its histogram.
        """
        report, limited = self._report, upper is not None or lower is not None
        if kind is None and not limited and report.series(output):
            return report.history(output)
        kind = kind or ("indices" if self._findings.has_indices and not limited else "distribution")
        kinds = {"indices": report.indices, "effects": report.effects, "fit": report.parity}
        draw = chosen(kind, kinds | {"distribution": report.histograms})
        if kind == "distribution":
            return plot_distribution(self, output, upper, lower)
        return draw(report.drawn(output))
