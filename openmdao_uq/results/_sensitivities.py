"""The `sensitivities` and `tangent_plane` of outputs that have samples or a surrogate."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from .._messages import listing, suggest
from ..estimate import Estimate
from ..methods.sensitivities import _surrogate
from ..methods.sensitivities._coordinates import movable
from ..methods.sensitivities._plane import Constraint, Plane, likeliest_point
from ..methods.sensitivities._sampled import Sample
from ..methods.sensitivities._surface import FEWEST_RUNS, Tangent
from ..methods.sensitivities._terms import Statistic
from ..polynomials._expansion import Expansion
from ._derivatives import Sensitivities, TangentPlane
from ._views import WithMoments, input_samples

Admissible = Callable[[Mapping[str, np.ndarray]], ArrayLike]

_STATISTICS = ("mean", "std", "risk")
_FEWEST_BEYOND = 5
_POOR_PLANE = 0.3
"""The misfit at which a plane leaves a tenth of the variance unexplained."""

_SAMPLES: WeakKeyDictionary[Any, dict[int, Sample]] = WeakKeyDictionary()
"""By result and output column. Each keeps its fits, which take longer than all the rest."""


class _Differentiable(WithMoments):
    _methods: tuple[str, ...]

    def sensitivities(
        self,
        of: str = "mean",
        *,
        upper: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        method: str = "auto",
        admissible: Admissible | None = None,
    ) -> Sensitivities:
        """Derivatives of a statistic by every input's mean and std, with no new model runs.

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
        statistics, study = self._statistics(of, upper, lower), self._result._study
        method = "plane" if method == "auto" and admissible is not None else method
        if method not in (valid := ("auto", *self._methods, "plane")):
            raise ValueError(f"This result has no method {method!r}. {suggest(method, valid)}")
        if method != "plane":
            if admissible is not None:
                raise ValueError(f"admissible needs method='plane', not {method!r}.")
            return Sensitivities(self, of, *self._derivatives(statistics, method))
        constraint = self._constraint(admissible)
        planes, seed = self._planes(constraint), study.options["seed"]
        if (misfit := max(plane.relative_misfit for plane in planes)) > _POOR_PLANE:
            self._warn(
                f"A plane misses {self.name!r} by {misfit:.0%} of its std, so these sensitivities "
                "are rough. The default method has no such limit."
            )
        entries = [
            plane.derivatives(study.space, statistic, constraint, seed)
            for plane, statistic in zip(planes, statistics, strict=True)
        ]
        return Sensitivities(self, of, method, entries)

    def tangent_plane(self, admissible: Admissible | None = None) -> TangentPlane:
        """The plane that touches the output at the inputs' likeliest point, with no new runs.

        Parameters
        ----------
        admissible : callable, optional
            Takes arrays of inputs by label, like ``result.x``, and returns numbers that are
            positive where a point is admissible, as ``lambda x: x["span"] - 8 * x["chord"]``
            does. If the likeliest point is not, the plane is at the likeliest on the boundary.

        References
        ----------
        Melchers and Ahammed, "Numerical Estimation of Sensitivities for Complex
        Probabilistically-Described Systems".
        """
        self._require_movable()
        return TangentPlane(self, self._planes(self._constraint(admissible)))

    def _derivatives(self, statistics: list[Statistic], method: str) -> tuple[str, list[Estimate]]:
        """The method that was used, and the derivatives for each entry."""
        raise NotImplementedError

    def _planes_at(self, point: np.ndarray, constraint: Constraint | None) -> list[Plane]:
        raise NotImplementedError

    def _planes(self, constraint: Constraint | None) -> list[Plane]:
        study = self._result._study
        point = likeliest_point(study.space, constraint, study.options["seed"])
        return self._planes_at(point, constraint)

    def _statistics(self, of: str, upper: Any, lower: Any) -> list[Statistic]:
        self._require_movable()
        if of not in _STATISTICS:
            raise ValueError(f"of must be one of {listing(_STATISTICS)}, not {of!r}.")
        if of == "risk":
            return [Statistic(of, *pair) for pair in zip(*self._limits(upper, lower), strict=True)]
        if upper is not None or lower is not None:
            raise ValueError(f"The {of} of {self.name!r} has no limit. Use of='risk'.")
        return [Statistic(of)] * self._columns.size

    def _require_movable(self) -> None:
        if not movable(space := self._result._study.space).any():
            raise ValueError(
                f"Sensitivities need a continuous input with a finite std, and "
                f"{listing(space.labels)} is not one."
            )

    def _constraint(self, admissible: Admissible | None) -> Constraint | None:
        if admissible is None:
            return None
        if not callable(admissible):
            raise TypeError(f"admissible must be a function of the inputs, not {admissible!r}.")

        def constraint(x: np.ndarray) -> np.ndarray:
            values = np.asarray(admissible(input_samples(self._result._study.space, x)))
            if values.shape != (len(x),) or values.dtype == bool or np.isnan(values).any():
                raise ValueError(
                    "admissible must return one number a point, positive where it is admissible: "
                    "x['a'] - 2 rather than x['a'] > 2, and the np.minimum of several."
                )
            return values

        return constraint


class DifferentiableSamples(_Differentiable):
    """For an output whose result has `_scheme`, and perhaps gradients or a Taylor model."""

    _methods = ("pathwise", "score")

    def _derivatives(self, statistics: list[Statistic], method: str) -> tuple[str, list[Estimate]]:
        pairs = list(zip(self._entry_samples, statistics, strict=True))
        able = all(sample.gradients is not None for sample, _ in pairs)
        if method == "pathwise" and not able:
            raise ValueError(
                "method='pathwise' needs a gradient at every run. Use "
                "MonteCarloDriver(..., gradients=True), or method='score'."
            )
        if statistics[0].name == "risk" and min(s.beyond(of) for s, of in pairs) < _FEWEST_BEYOND:
            self._warn(
                f"Fewer than {_FEWEST_BEYOND} runs lie on one side of the limit on {self.name!r}, "
                "so its sensitivities extrapolate a fit. Use more samples, or ReliabilityDriver."
            )
        scored = [sample.derivatives(of, pathwise=False) for sample, of in pairs]
        if method == "score" or not able:
            return "score", scored
        pathwise = [sample.derivatives(of, pathwise=True) for sample, of in pairs]
        if any(map(_disagree, scored, pathwise)):
            self._warn(
                f"The gradients of {self.name!r} do not account for how its values change, as "
                "happens where an output jumps. Only method='score' is right there."
            )
            if method == "auto":
                return "score", scored
        # A gradient says little of a risk unless its run is near the limit.
        if method == "auto" and self._error(pathwise) > 1.5 * self._error(scored):
            return "score", scored
        return "pathwise", pathwise

    def _error(self, entries: list[Estimate]) -> float:
        spread = np.tile(self._result._study.space.spread, 2)
        return float(np.linalg.norm([entry.error * spread for entry in entries]))

    def _planes_at(self, point: np.ndarray, constraint: Constraint | None) -> list[Plane]:
        return [sample.plane(point, constraint) for sample in self._entry_samples]

    @property
    def _entry_samples(self) -> list[Sample]:
        known = _SAMPLES.setdefault(self._result, {})
        for j in self._columns.ravel().tolist():
            known[j] = known.get(j) or self._sample(j)
        return [known[j] for j in self._columns.flat]

    def _sample(self, j: int) -> Sample:
        result, space = self._result, self._result._study.space
        runs, ok = result._samples, ~result._samples.failed
        if ok.sum() < FEWEST_RUNS:
            raise ValueError(
                f"Sensitivities need {FEWEST_RUNS} or more successful runs, and this study has "
                f"{ok.sum()}. Raise samples."
            )
        gradients, tangent = None if runs.gradients is None else runs.gradients[ok, j], None
        if gradients is not None and not np.isfinite(gradients[:, movable(space)]).all():
            gradients = None
        if taylor := result._findings.get("taylor"):
            bend = None if taylor["curvature"] is None else taylor["curvature"][:, j].mean(axis=0)
            tangent = Tangent(space.nominal, taylor["slope"][:, j].mean(axis=0), bend)
        scheme, seed = result._scheme[ok], result._study.options["seed"]
        return Sample(space, scheme, seed, runs.x[ok], runs.y[ok, j], gradients, tangent)


class DifferentiableSurrogate(_Differentiable):
    """For an output whose result has an `_expansion`."""

    _methods = ("surrogate",)

    def _derivatives(self, statistics: list[Statistic], method: str) -> tuple[str, list[Estimate]]:
        space, seed = self._result._study.space, self._result._study.options["seed"]
        pairs = zip(self._entry_expansions, statistics, strict=True)
        return "surrogate", [_surrogate.derivatives(own, space, of, seed) for own, of in pairs]

    def _planes_at(self, point: np.ndarray, constraint: Constraint | None) -> list[Plane]:
        space, seed = self._result._study.space, self._result._study.options["seed"]
        return [_surrogate.plane(e, space, point, constraint, seed) for e in self._entry_expansions]

    @property
    def _entry_expansions(self) -> list[Expansion]:
        return [self._result._expansion.select(j) for j in self._columns.flat]


def _disagree(a: Estimate, b: Estimate) -> bool:
    """Whether two estimates are further apart anywhere than chance could put them."""
    return bool((np.abs(a.value - b.value) > 1.25 * (a.high - a.low + b.high - b.low)).any())
