"""The distribution of a surrogate's outputs, with the errors of the fit and of the integral.

Tails come from line sampling, which reaches any risk and is nearly exact where the limit is nearly
flat, and from counting, which is better on a wavy model. The one with the smaller error is used.
The fit's error is counted too if enough points lie in the tail. Further out, it is how far the
fit's alternatives move the limit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from ..core._arrays import ratio
from ..core._estimate import Estimate, clipped, half_width, independent_sum, stacked, widened
from ..core._limits import Limits
from ..inputs._space import Space
from ..surrogates._correlated import decorrelated
from ..surrogates._fit import Fit
from ..surrogates.polynomials._expansion import Expansion
from ._counting import Count, points_to_count
from ._expansion_moments import moments_of
from ._line_sampling import FINE_LINES, Tail, Tails, aimed_sampler, can_sample_lines
from .sensitivities import _from_expansion
from .sensitivities._averages import Statistic
from .sensitivities._tangent_plane import Constraint, Plane

_FAR_OUT = 1e-6
"""The fit's error is taken at the limit or, if the risk is smaller than this, at this risk."""

_ENOUGH_HITS = 100
"""Counting needs so many points on each side of a limit."""

_CLOSE_FIT = 1e-3
"""With an rms error below this fraction of the std, a fit's effect on a tail is linear."""


class SurrogateDistribution:
    """An `OutputDistribution` of a fit's outputs, for the inputs in `space`.

    Given an optimizer's `aim` and `lines`, risks are integrated just as it saw them.
    """

    methods, seed = ("surrogate",), 0

    def __init__(
        self, fit: Fit, space: Space, aim: Space | None = None, lines: int = FINE_LINES
    ) -> None:
        self.expansion, self.space = fit.expansion, space
        self._runs, self._aim, self._lines = fit.runs, aim, lines
        self._tails: dict[int, Tails] = {}
        self._integrated: dict[int, Expansion] = {}
        self._found: dict[tuple[int, float, float, float | None], Tail] = {}
        self._risks: dict[tuple[int, float, float, int], Estimate] = {}

    @cached_property
    def orthonormal(self) -> Expansion:
        """The expansion on terms that are orthonormal under these inputs."""
        return decorrelated(self._under_these_inputs, self.space)

    @cached_property
    def moments(self) -> tuple[Estimate, Estimate]:
        return moments_of(self.orthonormal)

    def risk(self, columns: np.ndarray, limits: Limits) -> Estimate:
        points = points_to_count(self.expansion, len(columns))
        entries = zip(columns.tolist(), limits.entries(), strict=True)
        risk = stacked(self.entry_risk(j, *pair, points) for j, pair in entries)
        if not (failed := self._runs.failed).any():
            return risk
        # The fit has already counted those failed runs that it puts past the limit.
        guessed = self.expansion.select(columns).predict(self._runs.x[failed])
        past = np.sum(limits.excess(guessed) > 0, axis=0) / len(failed)
        return clipped(
            replace(risk, low=risk.low - past, high=risk.high + failed.mean() - past), 0, 1
        )

    def quantile(self, columns: np.ndarray, p: float) -> Estimate:
        points, share = points_to_count(self.expansion, len(columns)), self._failed_share

        def at(level: float) -> Estimate:
            return stacked(self._entry_quantile(j, level, points) for j in columns.tolist())

        if not share:
            return at(p)
        low = at(p - share).low if p > share else -np.inf
        return replace(at(p), low=low, high=at(p + share).high if p + share < 1 else np.inf)

    def derivatives(
        self, name: str, columns: np.ndarray, statistics: Sequence[Statistic], method: str
    ) -> tuple[str, list[Estimate]]:
        pairs = zip(map(self._under_these_inputs.select, columns), statistics, strict=True)
        found = [_from_expansion.derivatives(own, self.space, of, self.seed) for own, of in pairs]
        return "surrogate", found

    def plane(self, j: int, point: np.ndarray, constraint: Constraint | None) -> Plane:
        own = self._under_these_inputs.select(j)
        return _from_expansion.plane(own, self.space, point, constraint, self.seed)

    def entry_risk(self, j: int, upper: float, lower: float, points: int) -> Estimate:
        """One entry's risk as if no run had failed, counting on so many points if that helps."""
        if (key := (j, upper, lower, points)) not in self._risks:
            self._risks[key] = clipped(self._risk(j, upper, lower, points), 0, 1)
        return self._risks[key]

    def risk_if(self, j: int, upper: float, lower: float, overshoot: Estimate) -> Estimate:
        """The risk, if the model is this much further out than the surrogate near the limits."""
        value, low, high = (
            self.tail(j, upper - by, lower + by).value
            for by in (overshoot.value, overshoot.low, overshoot.high)
        )
        error = ratio((high - low) * overshoot.error, overshoot.high - overshoot.low)
        integral = self.tail(j, upper, lower).integral
        risk = independent_sum(Estimate(value, error, low, high), integral - integral.value)
        return clipped(risk, 0, 1)

    def tail(self, j: int, upper: float, lower: float, p: float | None = None) -> Tail:
        """By line sampling on the best fit: an entry's risk or, given a risk p, its margin."""
        if j not in self._tails:
            aim, optimized = self._aim or self.space, self._aim is not None
            sampler, own = aimed_sampler(self.expansion, j, aim, self._lines, optimized)
            self._integrated[j] = own
            self._tails[j] = sampler.evaluate(own, self.space.mean, self.space.std)
        if (key := (j, upper, lower, p)) not in self._found:
            tails = self._tails[j]
            self._found[key] = (
                tails.risk(upper, lower) if p is None else tails.margin(upper, lower, p)
            )
        return self._found[key]

    def edge(self, j: int, upper: float, lower: float) -> Tail:
        """The margin to where an error matters: the limits or, if they are far out, the tail."""
        p = float(np.clip(self.tail(j, upper, lower).value, _FAR_OUT, 1 - _FAR_OUT))
        return self.tail(j, upper, lower, p)

    @cached_property
    def _under_these_inputs(self) -> Expansion:
        pairs = zip(self.expansion.bases, self.space.marginals, strict=True)
        same = all(basis.marginal is marginal for basis, marginal in pairs)
        return self.expansion if same else self.expansion.under(self.space.marginals)

    @property
    def _failed_share(self) -> float:
        return float(self._runs.failed.mean()) if len(self._runs) else 0.0

    def _risk(self, j: int, upper: float, lower: float, points: int) -> Estimate:
        if np.isinf(upper) and np.isinf(lower):
            return Estimate(0.0, 0.0, 0.0, 0.0)
        if not self._has_lines(j):
            return independent_sum(*self._count(j, points).risk(upper, lower))
        by_lines = self.tail(j, upper, lower).integral
        if self._is_worth_counting(j, by_lines, points):
            counted, of_fit = self._count(j, points).risk(upper, lower)
            better = self._aim is None and half_width(counted) < half_width(by_lines)
            return independent_sum(counted if better else by_lines, of_fit)
        return self.risk_if(j, upper, lower, self._overshoot(j, self.edge(j, upper, lower)))

    def _entry_quantile(self, j: int, p: float, points: int) -> Estimate:
        if not self._has_lines(j):
            return independent_sum(*self._count(j, points).quantile(p))
        # The quantile is where a limit at the mean ends up, when it is moved to the right risk.
        mean, side = self.moments[0].value[j], 1 if p > 0.5 else -1
        upper, lower = (mean, -np.inf) if side > 0 else (np.inf, mean)
        edge = self.tail(j, upper, lower, min(p, 1 - p))
        integral, value = edge.integral, mean - side * edge.value
        # At an atom, as of a discrete input, no line crosses the limit at the right risk.
        if not edge.density or abs(integral.value / min(p, 1 - p) - 1) > 1e-3:
            return independent_sum(*self._count(j, points).quantile(p))
        by_lines = value + side * (integral - integral.value) / edge.density
        if self._is_worth_counting(j, integral, points):
            counted, of_fit = self._count(j, points).quantile(p)
            better = half_width(counted) < half_width(by_lines)
            return independent_sum(counted if better else by_lines, of_fit)
        return independent_sum(by_lines, side * self._overshoot(j, edge))

    def _has_lines(self, j: int) -> bool:
        return self._aim is not None or (
            can_sample_lines(self.space) and self.moments[1].value[j] > 0
        )

    def _is_worth_counting(self, j: int, by_lines: Estimate, points: int) -> bool:
        """Whether enough points would fall in a tail, and lines leave anything in doubt."""
        rarer, own = min(by_lines.value, 1 - by_lines.value), self.expansion.select(j)
        close = own.error_variance[0] <= (_CLOSE_FIT * self.moments[1].value[j]) ** 2
        # No count is surer than its last point.
        settled = close and (self._aim is not None or by_lines.error < 10 / points)
        return rarer * points >= _ENOUGH_HITS and not settled

    def _count(self, j: int, points: int) -> Count:
        return Count(self.expansion.select(j), self.space, points)

    def _overshoot(self, j: int, edge: Tail) -> Estimate:
        """How much further out than the fit the model may be, at the points of an edge."""
        own = self.expansion.select(j)
        terms = edge.weights @ own.matrix(edge.x)
        shifts = terms @ own.deviations
        dropped = (terms @ own.coefficients)[0] - edge.weights @ self._integrated[j].predict(
            edge.x
        )[:, 0]
        # What the terms leave out acts as noise, which widens the output and so moves its tail.
        std, index = self.moments[1].value[j], special.ndtri(edge.crossings.mass.mean())
        widening = min(abs(index), 5) * (np.sqrt(std**2 + own.unresolved) - std)
        reach = ratio(widening * (own.variance + own.unresolved), own.unresolved)
        return widened(own.summarize([np.zeros(1), *shifts], reach)[0], abs(dropped))
