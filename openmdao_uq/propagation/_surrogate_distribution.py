"""The distribution of a surrogate's outputs, with the errors of the fit and of the integral.

Tails come from line sampling, which reaches any risk and is nearly exact where the limit is nearly
flat, and from counting, which is better on a wavy model. Where enough points lie in a tail, the one
with the smaller error is used. Further out, lines can miss a limit that curves or has several
branches, so subset simulation checks them, and takes their place if they fail.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from ..core._arrays import ratio
from ..core._estimate import Estimate, clipped, exact, half_width, independent_sum, stacked, widened
from ..core._limits import ALWAYS_PAST, Limits
from ..inputs._space import Space
from ..surrogates._correlated import decorrelated
from ..surrogates._fit import Fit
from ..surrogates.polynomials._expansion import Expansion
from ._counting import Count, TailCount, points_to_count
from ._expansion_moments import moments_of
from ._line_crossings import BEYOND_ENDS
from ._line_sampling import FINE_LINES, Tail, Tails, aimed_sampler, can_sample_lines
from ._subset_simulation import RAREST
from .sensitivities import _from_expansion
from .sensitivities._averages import Measure
from .sensitivities._tangent_plane import Constraint, Plane

_FAR_OUT = 1e-6
"""The errors near a limit that is out of reach are taken where the tail has this probability."""

_NO_RISK = 1e-13
"""A limit with a smaller risk is out of reach."""

_LARGE_RISK = 0.002
"""Lines see a larger risk well enough to need no check by subset simulation."""

_CHECKING_POINTS = 2**12
"""At each level of the subset simulation that checks the lines. It finds a risk to about 25%."""

_ENOUGH_HITS = 100
"""Counting needs so many points on each side of a limit."""

_CLOSE_FIT = 1e-3
"""With an rms error below this fraction of the std, a fit's effect on a tail is linear."""


class SurrogateDistribution:
    """An `OutputDistribution` of a fit's outputs, for the inputs in `space`.

    Given an optimizer's `reference` and `lines`, risks are integrated just as it saw them.
    """

    methods, seed = ("surrogate",), 0

    def __init__(
        self, fit: Fit, space: Space, reference: Space | None = None, lines: int = FINE_LINES
    ) -> None:
        self.expansion, self.space = fit.expansion, space
        self._fit, self._reference, self._lines = fit, reference, lines
        self._tails: dict[int, Tails] = {}
        self._integrated: dict[int, Expansion] = {}
        self._found: dict[tuple[int, float, float, float | None], Tail] = {}
        self._tail_counts: dict[tuple[int, float, float], TailCount | None] = {}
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
        if not (failed := self._fit.runs.failed).any():
            return risk
        # The fit has already counted those failed runs that it puts past the limit.
        guessed = self.expansion.select(columns).predict(self._fit.runs.x[failed])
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
        self, name: str, columns: np.ndarray, statistics: Sequence[Measure], method: str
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

    def integral(self, j: int, upper: float, lower: float) -> Estimate:
        """The best fit's risk as an optimizer saw it or, where its lines fail, as it truly is."""
        by_lines = self.tail(j, upper, lower).integral
        if min(by_lines.value, 1 - by_lines.value) > _LARGE_RISK:
            return by_lines
        if self._reference is not None:
            found = self._unplanned.integral(j, upper, lower)
            return found if _apart(found, by_lines) else by_lines
        if (count := self._in_place_of_lines(j, upper, lower, self.tail(j, upper, lower))) is None:
            return by_lines
        return count.probability() if by_lines.value < 0.5 else 1 - count.probability()

    def risk_if(self, j: int, upper: float, lower: float, overshoot: Estimate) -> Estimate:
        """The risk, if the model is this much further out than the surrogate near the limits."""
        by_lines, integral = self.tail(j, upper, lower).value, self.integral(j, upper, lower)
        value, low, high = (
            self.tail(j, upper - by, lower + by).value - by_lines
            for by in (overshoot.value, overshoot.low, overshoot.high)
        )
        error = ratio((high - low) * overshoot.error, overshoot.high - overshoot.low)
        change, missed = Estimate(value, error, low, high), ratio(integral.value, by_lines, 1.0)
        risk = independent_sum(integral, change * missed)
        return clipped(replace(risk, high=risk.high + BEYOND_ENDS), 0, 1)

    def tail(self, j: int, upper: float, lower: float, p: float | None = None) -> Tail:
        """By line sampling on the best fit: an entry's risk or, given a risk p, its margin."""
        if j not in self._tails:
            reference, optimized = self._reference or self.space, self._reference is not None
            sampler, own = aimed_sampler(self.expansion, j, reference, self._lines, optimized)
            self._integrated[j] = own
            self._tails[j] = sampler.evaluate(own, self.space.mean, self.space.std)
        if (key := (j, upper, lower, p)) not in self._found:
            tails = self._tails[j]
            self._found[key] = (
                tails.risk(upper, lower) if p is None else tails.margin(upper, lower, p)
            )
        return self._found[key]

    def edge(self, j: int, upper: float, lower: float, least: float = _FAR_OUT) -> Tail:
        """The margin to where an error matters: the limits, or a tail with the `least` risk."""
        p = float(np.clip(self.tail(j, upper, lower).value, least, 1 - least))
        return self.tail(j, upper, lower, p)

    @cached_property
    def _unplanned(self) -> SurrogateDistribution:
        """The same, with no regard for how an optimizer saw it."""
        return SurrogateDistribution(self._fit, self.space)

    @cached_property
    def _under_these_inputs(self) -> Expansion:
        pairs = zip(self.expansion.bases, self.space.marginals, strict=True)
        same = all(basis.marginal is marginal for basis, marginal in pairs)
        return self.expansion if same else self.expansion.under(self.space.marginals)

    @property
    def _failed_share(self) -> float:
        return float(self._fit.runs.failed.mean()) if len(self._fit.runs) else 0.0

    def _risk(self, j: int, upper: float, lower: float, points: int) -> Estimate:
        if np.isinf(upper) and np.isinf(lower):
            return exact(0.0)
        if max(-upper, lower) >= ALWAYS_PAST:
            return exact(1.0)
        if not self._has_lines(j):
            return independent_sum(*self._count(j, points).risk(upper, lower))
        tail = self.tail(j, upper, lower)
        if self._is_worth_counting(j, tail, points):
            counted, of_fit = self._count(j, points).risk(upper, lower)
            return independent_sum(self._better(counted, tail.integral, tail), of_fit)
        if self._reference is not None:
            if _apart(self.integral(j, upper, lower), tail.integral):
                return self._unplanned.entry_risk(j, upper, lower, points)
        elif (count := self._in_place_of_lines(j, upper, lower, tail)) is not None:
            of_fit = count.fit_error(self.expansion.select(j))
            return independent_sum(self.integral(j, upper, lower), of_fit)
        least = _NO_RISK if _NO_RISK < tail.value < 1 - _NO_RISK else _FAR_OUT
        return self.risk_if(j, upper, lower, self._overshoot(j, self.edge(j, upper, lower, least)))

    def _entry_quantile(self, j: int, p: float, points: int) -> Estimate:
        if self._reference is not None:
            return self._unplanned._entry_quantile(j, p, points)
        rarer = min(p, 1 - p)
        if not self._has_lines(j) or rarer < RAREST:
            return independent_sum(*self._count(j, points).quantile(p))
        # The quantile is where a limit at the mean ends up, when it is moved to the right risk.
        mean, side = self.moments[0].value[j], 1 if p > 0.5 else -1
        upper, lower = (mean, -np.inf) if side > 0 else (np.inf, mean)
        edge = self.tail(j, upper, lower, rarer)
        integral, moved = edge.integral, (upper - edge.value, lower + edge.value)
        # At an atom, as of a discrete input, no line crosses the limit at the right risk.
        crossed = edge.density > 0 and abs(integral.value / rarer - 1) < 1e-3
        if not crossed and rarer * points >= _ENOUGH_HITS:
            return independent_sum(*self._count(j, points).quantile(p))
        if crossed:
            by_lines = mean + side * ((integral - integral.value) / edge.density - edge.value)
            if self._is_worth_counting(j, edge, points):
                counted, of_fit = self._count(j, points).quantile(p)
                return independent_sum(self._better(counted, by_lines, edge), of_fit)
            if self._in_place_of_lines(j, *moved, edge) is None:
                return independent_sum(by_lines, side * self._overshoot(j, edge))
        count = self._tail_count(j, upper, lower, 1, points, rarer)
        of_fit = count.fit_error(self.expansion.select(j), rarer)
        return mean + side * independent_sum(count.level(rarer), of_fit)

    def _better(self, counted: Estimate, by_lines: Estimate, tail: Tail) -> Estimate:
        """A plan keeps the value that its optimizer saw, unless the count contradicts it."""
        if _apart(counted, by_lines):
            return counted
        trusted = tail.is_even and half_width(by_lines) <= half_width(counted)
        return by_lines if trusted or self._reference is not None else counted

    def _in_place_of_lines(
        self, j: int, upper: float, lower: float, tail: Tail
    ) -> TailCount | None:
        """Subset simulation of the rarer side of the limits, if lines do not estimate it well."""
        if (key := (j, upper, lower)) not in self._tail_counts:
            self._tail_counts[key] = self._check_lines(j, upper, lower, tail)
        return self._tail_counts[key]

    def _check_lines(self, j: int, upper: float, lower: float, tail: Tail) -> TailCount | None:
        side, points = (
            1 if tail.integral.value < 0.5 else -1,
            points_to_count(self._integrated[j], 1),
        )
        by_lines = tail.integral if side > 0 else 1 - tail.integral
        if len(self.space) == 1 or by_lines.value > _LARGE_RISK:
            return None
        rough = self._tail_count(j, upper, lower, side, _CHECKING_POINTS).probability()
        if max(rough.value, by_lines.value) < _NO_RISK or (
            tail.is_even and rough.low <= by_lines.high
        ):
            return None
        count = self._tail_count(j, upper, lower, side, points)
        found = count.probability()
        if tail.is_even:
            return (
                count
                if found.value - by_lines.value > 4 * np.hypot(found.error, by_lines.error)
                else None
            )
        # Either method fails by missing part of the tail, so where they differ the larger is right.
        if by_lines.value - by_lines.error > found.high:
            return None
        sharper = 2 * half_width(by_lines) < half_width(found)
        return None if sharper and not _apart(found, by_lines) else count

    def _tail_count(
        self, j: int, upper: float, lower: float, side: int, points: int, p: float = 0.0
    ) -> TailCount:
        limits = Limits(np.array([upper]), np.array([lower]))
        return TailCount(self._integrated[j], self.space, points, limits, side, p)

    def _has_lines(self, j: int) -> bool:
        return self._reference is not None or (
            can_sample_lines(self.space) and self.moments[1].value[j] > 0
        )

    def _is_worth_counting(self, j: int, tail: Tail, points: int) -> bool:
        """Whether enough points would fall in a tail, and lines leave anything in doubt."""
        by_lines, own = tail.integral, self.expansion.select(j)
        close = own.error_variance[0] <= (_CLOSE_FIT * self.moments[1].value[j]) ** 2
        # No count is surer than its last point.
        sharp = self._reference is not None or by_lines.error < 10 / points
        rarer = min(by_lines.value, 1 - by_lines.value)
        return rarer * points >= _ENOUGH_HITS and not (close and sharp and tail.is_even)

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
        leverage = ratio(widening * (own.variance + own.unresolved), own.unresolved)
        return widened(own.summarize([np.zeros(1), *shifts], leverage)[0], abs(dropped))


def _apart(first: Estimate, second: Estimate) -> bool:
    return first.low > second.high or second.low > first.high
