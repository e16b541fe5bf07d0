"""The risks and quantiles of one output entry of a surrogate.

Line sampling reaches any risk, and is nearly exact where the limit is nearly flat. Counting is
better on a wavy model. Where enough points lie in a tail, the one with the smaller error is used.
Further out, lines can miss a limit that curves or has several branches, so subset simulation checks
them, and takes their place if they fail.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..core._arrays import ratio
from ..core._estimate import Estimate, clipped, exact, half_width, independent_sum, widened
from ..core._limits import ALWAYS_PAST, Limits
from ..inputs._space import Space
from ..surrogates.polynomials._expansion import Expansion
from ._counting import Count, TailCount, points_to_count
from ._line_crossings import BEYOND_ENDS
from ._line_sampling import FINE_LINES, Tail, Tails, aimed_sampler, can_sample_lines
from ._subset_simulation import RAREST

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

_FEWEST_HITS = 5
"""A count notices a change in a risk that moves so many points across the limit."""

_CLOSE_FIT = 1e-3
"""With an rms error below this fraction of the std, a fit's effect on a tail is linear."""


@dataclass(eq=False)
class SurrogateTails:
    """An expansion with one output, whose mean and std under the inputs in `space` are given.

    Given an optimizer's `reference` and `lines`, a risk is integrated just as it saw it, unless
    that is clearly wrong. `points` is how many can be afforded for counting.
    """

    own: Expansion
    space: Space
    mean: float
    std: float
    seed: int
    reference: Space | None = None
    lines: int = FINE_LINES
    _tails: dict[tuple[float, float, float | None], Tail] = field(default_factory=dict, init=False)
    _checked: dict[tuple[float, float], TailCount | None] = field(default_factory=dict, init=False)
    _risks: dict[tuple[float, float, int], Estimate] = field(default_factory=dict, init=False)

    def risk(self, upper: float, lower: float, points: int) -> Estimate:
        """With the errors of the integral and of the fit, as if no run had failed."""
        if (key := (upper, lower, points)) not in self._risks:
            self._risks[key] = clipped(self._risk(upper, lower, points), 0, 1)
        return self._risks[key]

    def quantile(self, p: float, points: int) -> Estimate:
        if self.reference is not None:
            return self._unplanned.quantile(p, points)
        if not self._has_lines or (rarer := min(p, 1 - p)) < RAREST:
            return independent_sum(*self._count(points).quantile(p))
        # The quantile is where a limit at the mean ends up, when it is moved to the right risk.
        side = 1 if p > 0.5 else -1
        upper, lower = (self.mean, -np.inf) if side > 0 else (np.inf, self.mean)
        edge = self.tail(upper, lower, rarer)
        integral, by_lines = edge.integral, None
        # At an atom, as of a discrete input, no line crosses the limit at the right risk.
        if edge.density > 0 and abs(integral.value / rarer - 1) < 1e-3:
            by_lines = self.mean + side * ((integral - integral.value) / edge.density - edge.value)
        if rarer * points >= _ENOUGH_HITS and not (by_lines and self._is_settled(edge, points)):
            counted, of_fit = self._count(points).quantile(p)
            best = self._better(counted, by_lines, edge) if by_lines else counted
            return independent_sum(best, of_fit)
        if by_lines and not self._in_place_of_lines(upper - edge.value, lower + edge.value, edge):
            best, of_fit = by_lines, side * self._overshoot(edge)
        else:
            count = self._tail_count(upper, lower, 1, points, rarer)
            best, of_fit = self.mean + side * count.level(rarer), count.fit_error(self.own, rarer)
        found = independent_sum(best, of_fit)
        if self._is_close:
            return found
        # A rough fit's alternatives may have tails where it has none, which only a count sees.
        return _wider(found, independent_sum(best, self._count(points).quantile(p)[1]))

    def integral(self, upper: float, lower: float) -> Estimate:
        """The best fit's risk by line sampling or, where that fails, by what takes its place."""
        tail = self.tail(upper, lower)
        if self.reference is not None and min(tail.value, 1 - tail.value) <= _LARGE_RISK:
            found = self._unplanned.integral(upper, lower)
            return found if _apart(found, tail.integral) else tail.integral
        if (count := self._in_place_of_lines(upper, lower, tail)) is None:
            return tail.integral
        return count.probability() if tail.value < 0.5 else 1 - count.probability()

    def risk_if(self, upper: float, lower: float, overshoot: Estimate) -> Estimate:
        """The risk, if the model is this much further out than the surrogate near the limits."""
        by_lines, integral = self.tail(upper, lower).value, self.integral(upper, lower)
        value, low, high = (
            self.tail(upper - by, lower + by).value - by_lines
            for by in (overshoot.value, overshoot.low, overshoot.high)
        )
        error = ratio((high - low) * overshoot.error, overshoot.high - overshoot.low)
        change, missed = Estimate(value, error, low, high), ratio(integral.value, by_lines, 1.0)
        risk = independent_sum(integral, change * missed)
        return clipped(replace(risk, high=risk.high + BEYOND_ENDS), 0, 1)

    def tail(self, upper: float, lower: float, p: float | None = None) -> Tail:
        """By line sampling on the best fit: the risk or, given a risk p, the margin."""
        if (key := (upper, lower, p)) not in self._tails:
            lines = self._along_lines[0]
            self._tails[key] = (
                lines.risk(upper, lower) if p is None else lines.margin(upper, lower, p)
            )
        return self._tails[key]

    def edge(self, upper: float, lower: float, least: float = _FAR_OUT) -> Tail:
        """The margin to where an error matters: the limits, or a tail with the `least` risk."""
        p = float(np.clip(self.tail(upper, lower).value, least, 1 - least))
        return self.tail(upper, lower, p)

    def _risk(self, upper: float, lower: float, points: int) -> Estimate:
        if np.isinf(upper) and np.isinf(lower):
            return exact(0.0)
        if max(-upper, lower) >= ALWAYS_PAST:
            return exact(1.0)
        if not self._has_lines:
            return independent_sum(*self._count(points).risk(upper, lower))
        tail = self.tail(upper, lower)
        rarer = min(tail.value, 1 - tail.value)
        if rarer * points >= _ENOUGH_HITS and not self._is_settled(tail, points):
            counted, of_fit = self._count(points).risk(upper, lower)
            return independent_sum(self._better(counted, tail.integral, tail), of_fit)
        best = self.integral(upper, lower)
        if self.reference is not None and _apart(best, tail.integral):
            return self._unplanned.risk(upper, lower, points)
        if count := self._in_place_of_lines(upper, lower, tail):
            found = independent_sum(best, count.fit_error(self.own))
        else:
            edge = self.edge(upper, lower, _NO_RISK if rarer > _NO_RISK else _FAR_OUT)
            found = self.risk_if(upper, lower, self._overshoot(edge))
        if self._is_close or not points:
            return found
        # A shift of the whole limit overstates a rough fit's error, once a count could see it.
        seen = clipped(found - best.value, -_FEWEST_HITS / points, _FEWEST_HITS / points)
        seen = replace(seen, error=min(seen.error, _FEWEST_HITS / points))
        counted = independent_sum(best, self._count(points).risk(upper, lower)[1])
        return _wider(_wider(best, seen + best.value), counted)

    def _is_settled(self, tail: Tail, points: int) -> bool:
        """Whether lines leave nothing for a count to add, which is no surer than its last point."""
        sharp = self.reference is not None or tail.integral.error < 10 / points
        return self._is_close and sharp and tail.is_even

    def _better(self, counted: Estimate, by_lines: Estimate, tail: Tail) -> Estimate:
        sharper = tail.is_even and half_width(by_lines) <= half_width(counted)
        preferred = sharper or self.reference is not None
        return by_lines if preferred and not _apart(counted, by_lines) else counted

    def _in_place_of_lines(self, upper: float, lower: float, tail: Tail) -> TailCount | None:
        """Subset simulation of the rarer side of the limits, if lines do not estimate it well."""
        if (key := (upper, lower)) not in self._checked:
            self._checked[key] = self._check_lines(upper, lower, tail)
        return self._checked[key]

    def _check_lines(self, upper: float, lower: float, tail: Tail) -> TailCount | None:
        side = 1 if tail.integral.value < 0.5 else -1
        by_lines = tail.integral if side > 0 else 1 - tail.integral
        if len(self.space) == 1 or self.reference is not None or by_lines.value > _LARGE_RISK:
            return None
        rough = self._tail_count(upper, lower, side, _CHECKING_POINTS).probability()
        confirmed = tail.is_even and rough.low <= by_lines.high
        if confirmed or max(rough.value, by_lines.value) < _NO_RISK:
            return None
        count = self._tail_count(upper, lower, side, points_to_count(self._along_lines[1], 1))
        found = count.probability()
        # Either method fails by missing part of the tail, so where they differ the larger is right.
        if tail.is_even:
            better = found.value - by_lines.value > 4 * np.hypot(found.error, by_lines.error)
        else:
            sharper = 2 * half_width(by_lines) < half_width(found) and not _apart(found, by_lines)
            better = not sharper and by_lines.value - by_lines.error <= found.high
        return count if better else None

    def _overshoot(self, edge: Tail) -> Estimate:
        """How much further out than the fit the model may be, at the points of an edge."""
        own, integrated = self.own, self._along_lines[1]
        terms = edge.weights @ own.matrix(edge.x)
        dropped = terms @ own.coefficients - edge.weights @ integrated.predict(edge.x)
        # What the terms leave out acts as noise, which widens the output and so moves its tail.
        index = special.ndtri(edge.crossings.mass.mean())
        widening = min(abs(index), 5) * (np.sqrt(self.std**2 + own.unresolved) - self.std)
        leverage = ratio(widening * (own.variance + own.unresolved), own.unresolved)
        shifts = own.summarize([np.zeros(1), *terms @ own.deviations], leverage)
        return widened(shifts, np.abs(dropped))[0]

    def _count(self, points: int) -> Count:
        return Count(self.own, self.space, points, self.seed)

    def _tail_count(
        self, upper: float, lower: float, side: int, points: int, p: float = 0.0
    ) -> TailCount:
        limits = Limits(np.array([upper]), np.array([lower]))
        return TailCount(self._along_lines[1], self.space, points, self.seed, limits, side, p)

    @cached_property
    def _along_lines(self) -> tuple[Tails, Expansion]:
        """The lines, and the terms that they integrate."""
        seed = self.seed if self.reference is None else None
        sampler, terms = aimed_sampler(self.own, self.reference or self.space, self.lines, seed)
        return sampler.evaluate(terms, self.space.mean, self.space.std), terms

    @cached_property
    def _unplanned(self) -> SurrogateTails:
        return replace(self, reference=None, lines=FINE_LINES)

    @property
    def _has_lines(self) -> bool:
        return self.reference is not None or (can_sample_lines(self.space) and self.std > 0)

    @property
    def _is_close(self) -> bool:
        return self.own.error_variance[0] <= (_CLOSE_FIT * self.std) ** 2


def _apart(first: Estimate, second: Estimate) -> bool:
    return first.low > second.high or second.low > first.high


def _wider(first: Estimate, second: Estimate) -> Estimate:
    """The first value, with an interval that holds both."""
    bounds = min(first.low, second.low), max(first.high, second.high)
    return Estimate(first.value, max(first.error, second.error), *bounds)
