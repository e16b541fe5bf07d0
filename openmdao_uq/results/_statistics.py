"""The one class through which users ask about an output's distribution."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core._estimate import Estimate, exact, stacked
from ..core._limits import FlatLimits
from ..core._messages import listing, suggest, warn
from ..core._variables import Variable
from ..inputs._jacobians import movable
from ..methods.derived._series import overall
from ..propagation._distribution import OutputDistribution
from ..propagation.sensitivities._averages import Measure
from ..propagation.sensitivities._tangent_plane import Constraint, Plane, likeliest_point
from ._derivatives import Sensitivities, TangentPlane
from ._result import Result
from ._views import Output, by_label, input_samples

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Admissible = Callable[[Mapping[str, np.ndarray]], ArrayLike]

_STATISTICS = ("mean", "std", "risk")

_POOR_PLANE = 0.3
"""The misfit at which a plane leaves a tenth of the variance unexplained."""


class Statistics(Output):
    """The statistics of one output, from runs or from a surrogate. None of them runs the model.

    Each is an `Estimate`, shaped like the output.
    """

    def __init__(
        self, result: Result, name: str, of: OutputDistribution, declared: FlatLimits | None = None
    ) -> None:
        """`declared` has the limits of all output entries, if the study had any."""
        super().__init__(result, name)
        self._of, self._declared = of, declared
        self._flat = self._columns.ravel()

    @property
    def mean(self) -> Estimate:
        """The expected value."""
        return self._pick(self._of.moments[0])

    @property
    def std(self) -> Estimate:
        """The standard deviation."""
        return self._pick(self._of.moments[1])

    def risk(
        self,
        *,
        upper: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        units: str | None = None,
    ) -> Estimate:
        """The probability of being above `upper` or below `lower`.

        Parameters
        ----------
        upper, lower : array_like, optional
            For a plan and its verification, they are the budget's by default.
        units : str, optional
            The units of `upper` and `lower`. By default they are the output's.

        Returns
        -------
        Estimate
            Failed runs count as safe in ``.low``, and as past the limit in ``.high``.
        """
        return self._shaped(self._of.risk(self._flat, self._limits(upper, lower, units)))

    def quantile(self, p: ArrayLike) -> Estimate:
        """The value that the output stays below with probability `p`.

        Parameters
        ----------
        p : float or list of float
            Strictly between 0 and 1. A list adds a first axis to the result.

        Returns
        -------
        Estimate
            Its interval allows for failed runs on either side. A bound that the runs cannot
            support is infinite.
        """
        levels = levels_in(self.name, p)
        found = [self._shaped(self._of.quantile(self._flat, float(level))) for level in levels.flat]
        return stacked(found) if levels.ndim else found[0]

    def margin(self, p: ArrayLike) -> Estimate:
        """What to add to the `baseline`, for the output to stay below the sum with probability `p`.

        It is ``quantile(p) - baseline``. For an output that must not be too low, use a small `p`.
        """
        return self.quantile(p) - exact(self._required_baseline())

    @property
    def grid(self) -> np.ndarray:
        """The positions of a series' entries along its axis."""
        variable = self._series()
        assert variable.axis is not None
        first = self._result._study.outputs.columns(variable.key).flat[0]
        return np.array(variable.axis.grid)[self._flat - first]

    @property
    def max(self) -> Self:
        """The highest value of a series in each case, as an output."""
        return self._result[f"{self._series().key}:max"]

    @property
    def min(self) -> Self:
        """The lowest value of a series in each case, as an output."""
        return self._result[f"{self._series().key}:min"]

    @property
    def final(self) -> Self:
        """The last value of a series in each case, wherever that ends, as an output."""
        return self._result[f"{self._series().key}:final"]

    def sensitivities(
        self,
        of: str = "mean",
        *,
        upper: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        method: str = "auto",
        admissible: Admissible | None = None,
    ) -> Sensitivities:
        """Derivatives of a statistic by every input's mean and std.

        Parameters
        ----------
        of : {"mean", "std", "risk"}
        upper, lower : array_like, optional
            The limits of a risk.
        method : {"auto", "pathwise", "score", "surrogate", "plane"}
            "auto" is "surrogate" for a surrogate. For samples it is "pathwise" if they have
            gradients that help, and otherwise "score". "plane" differences the `tangent_plane`.
        admissible : callable, optional
            As in `tangent_plane`. The statistic is then that of the admissible points only, and
            the method is "plane".

        Returns
        -------
        Sensitivities
            With ``.mean[label]``, ``.std[label]`` and ``.method``.
        """
        statistics = self._statistics(of, upper, lower)
        method = "plane" if method == "auto" and admissible is not None else method
        if method not in (valid := ("auto", *self._of.methods, "plane")):
            raise ValueError(f"This result has no method {method!r}. {suggest(method, valid)}")
        if method != "plane" and admissible is not None:
            raise ValueError(f"admissible needs method='plane', not {method!r}.")
        with self._keeping_warnings():
            if method == "plane":
                entries = self._derivatives_of_planes(statistics, self._constraint(admissible))
            else:
                method, entries = self._of.derivatives(self.name, self._flat, statistics, method)
        return Sensitivities(self, of, method, entries)

    def tangent_plane(self, admissible: Admissible | None = None) -> TangentPlane:
        """The plane that touches the output at the inputs' likeliest point.

        Parameters
        ----------
        admissible : callable, optional
            Takes arrays of inputs by label, like ``result.x``, and returns numbers that are
            positive where a point is admissible, as ``lambda x: x["span"] - 8 * x["chord"]``
            does. If the likeliest point is not, the plane is at the likeliest on the boundary.

        Returns
        -------
        TangentPlane

        References
        ----------
        Melchers and Ahammed (2003), "Numerical Estimation of Sensitivities for Complex
        Probabilistically-Described Systems", doi:10.4203/ccp.77.120.
        """
        self._require_movable()
        return TangentPlane(self, self._planes(self._constraint(admissible)))

    def _series(self) -> Variable:
        variable = self._result._study.outputs.variable_at(self._flat[0])
        if variable.axis is None:
            raise AttributeError(f"{self.name!r} is not a series. See result.series.")
        return variable

    def _limits(
        self, upper: ArrayLike | None, lower: ArrayLike | None, units: str | None = None
    ) -> FlatLimits:
        if upper is None and lower is None and (declared := self._declared):
            own = FlatLimits(declared.upper[self._flat], declared.lower[self._flat])
            if np.isfinite(own).any(axis=0).all():
                return own
        return self._checked_limits(upper, lower, units)

    def _planes(self, constraint: Constraint | None) -> list[Plane]:
        point = likeliest_point(self._of.space, constraint, self._of.seed)
        return [self._of.plane(j, point, constraint) for j in self._flat.tolist()]

    def _derivatives_of_planes(
        self, statistics: list[Measure], constraint: Constraint | None
    ) -> list[Estimate]:
        planes = self._planes(constraint)
        if (misfit := max(plane.relative_misfit for plane in planes)) > _POOR_PLANE:
            warn(
                f"A plane misses {self.name!r} by {misfit:.0%} of its std, so these sensitivities "
                "are rough. The default method has no such limit."
            )
        return [
            plane.derivatives(self._of.space, statistic, constraint, self._of.seed)
            for plane, statistic in zip(planes, statistics, strict=True)
        ]

    def _statistics(self, of: str, upper: Any, lower: Any) -> list[Measure]:
        self._require_movable()
        if of not in _STATISTICS:
            raise ValueError(f"of must be one of {listing(_STATISTICS)}, not {of!r}.")
        if of == "risk":
            return [Measure(of, *pair) for pair in self._limits(upper, lower).entries()]
        if upper is not None or lower is not None:
            raise ValueError(f"The {of} of {self.name!r} has no limit. Use of='risk'.")
        return [Measure(of)] * self._columns.size

    def _require_movable(self) -> None:
        if not movable(self._of.space).any():
            raise ValueError(
                f"Sensitivities need a continuous input with a finite std, and "
                f"{listing(self._of.space.labels)} is not one."
            )

    def _constraint(self, admissible: Admissible | None) -> Constraint | None:
        if admissible is None:
            return None
        if not callable(admissible):
            raise TypeError(f"admissible must be a function of the inputs, not {admissible!r}.")

        def constraint(x: np.ndarray) -> np.ndarray:
            values = np.asarray(admissible(input_samples(self._of.space, x)))
            if values.shape != (len(x),) or values.dtype == bool or np.isnan(values).any():
                raise ValueError(
                    "admissible must return one number for each point, positive where it is "
                    "admissible: x['a'] - 2 rather than x['a'] > 2, and the np.minimum of several."
                )
            return values

        return constraint


class WithIndices(Statistics):
    """The statistics of an output that also has Sobol' indices."""

    @property
    def overall_first_order(self) -> Mapping[str, Estimate]:
        """For a series or an array: each input's first-order index for all entries together."""
        return self._overall(0)

    @property
    def overall_total_order(self) -> Mapping[str, Estimate]:
        """For a series or an array: each input's total index for all entries together.

        Each entry counts by its variance and, in a series, by its share of the axis.
        """
        return self._overall(1)

    def _overall(self, which: int) -> Mapping[str, Estimate]:
        labels, *indices = self._result._report.sobol_indices()
        grid = getattr(self, "grid", None)
        found = overall(indices[which][self._flat], self._of.moments[1].value[self._flat], grid)
        return by_label(found, self._of.space, labels)


def levels_in(name: str, p: ArrayLike) -> np.ndarray:
    """The one or several probabilities that a user has asked an output's quantiles for."""
    try:
        levels = np.asarray(p, dtype=float)
    except (TypeError, ValueError):
        levels = np.array(np.nan)
    if levels.ndim > 1 or not levels.size or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(
            f"A quantile of {name!r} needs a probability strictly between 0 and 1, such "
            f"as 0.95, or a list of them, but got {p!r}."
        )
    return levels


def plot_distribution(result: Any, output: str | None, upper: Any, lower: Any) -> Figure:
    """The histograms of a result whose outputs are `Statistics`, with any limits on one of them."""
    report, keys = result._report, result._study.outputs.keys
    if upper is None and lower is None:
        if report.series(output):
            return report.history(output)
        return report.histograms(report.drawn(output))
    if output is None and len(keys) > 1:
        raise ValueError(f"Say which output the limit is for, as in plot({keys[0]!r}, upper=...).")
    view: Statistics = result[output or keys[0]]
    return report.histograms_with_limits(view.name, view._limits(upper, lower), view._of)
