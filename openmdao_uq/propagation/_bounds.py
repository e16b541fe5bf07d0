"""The least and the greatest that a surrogate's statistics can be, when inputs have intervals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..core._arrays import ratio
from ..core._cache import Cache
from ..core._estimate import Estimate, clipped, enclosing, exact, widened
from ..core._limits import FlatLimits
from ..inputs._designs import generator
from ..inputs._members import Members
from ..inputs._space import Space
from ..surrogates._fit import Fit
from ..surrogates.polynomials._expansion import Expansion
from ._failures import scale_of
from ._surrogate_distribution import SurrogateDistribution
from ._worst_case import Functional, Largest, Position, Score, WorstCase

_SIDES = (-1, 1)

_LEAST_RISK = 1e-9
"""Smaller risks are taken to be worst where this one is."""

_SAMPLED, _CONVERGED = 1e-3, 1e-7
"""The search's own error, with a sample of random inputs and without. It is fitted:
benchmarks/methods/inputs_intervals.py would derive it again."""

_AREA_RULE = special.roots_sh_legendre(4)
"""The probabilities at which the width of a p-box is taken, and their weights in its area."""


class Bounds(NamedTuple):
    """The least and the greatest that a statistic can be, over all values of the intervals.

    Each is an `Estimate`, whose error is that of the surrogate. So ``lower.low`` to ``upper.high``
    allows for both.
    """

    lower: Estimate
    upper: Estimate

    def __str__(self) -> str:
        return f"from {self.lower} to {self.upper}"

    def __format__(self, spec: str) -> str:
        return f"from {self.lower:{spec}} to {self.upper:{spec}}"


class IntervalDistribution:
    """Bounds on the statistics of a fit's outputs, for the inputs in `space`.

    Each bound is the ordinary statistic of the one distribution that gives it. That distribution is
    found by optimizing over the intervals.
    """

    def __init__(self, fit: Fit, space: Space) -> None:
        self.fit, self.space, self.members = fit, space, Members(space)
        self._search, self._spaces = WorstCase(self.members), Cache[Space](64)
        self._found, self._answers = Cache[Largest](1024), Cache[Bounds](1024)
        self._entries = Cache[SurrogateDistribution](16)
        self._pinched = Cache[Estimate](64)

    def mean(self, j: int) -> Bounds:
        return self._bounds(j, Functional(mean=1), lambda own: own.moments[0][0])

    def std(self, j: int) -> Bounds:
        if not self.members.are_random:
            return Bounds(exact(0.0), exact(0.0))
        found = self._bounds(j, Functional(std=1), lambda own: own.moments[1][0])
        return Bounds(*(clipped(end, 0, np.inf) for end in found))

    def quantile(self, j: int, p: float) -> Bounds:
        if not self.members.are_random:
            return self.mean(j)
        of = Functional(quantile=1, risk=1 - p)
        return self._bounds(j, of, lambda own: own.quantile(np.arange(1), p)[0])

    def risk(self, columns: np.ndarray, limits: FlatLimits) -> Bounds:
        """The chance that any of some entries is past a limit."""

        def work_out() -> Bounds:
            ends = (self.extreme_risk(columns, limits, side)[1] for side in _SIDES)
            return Bounds(*sorted(ends, key=lambda end: end.value))

        return self._answers.get((columns.tobytes(), np.array(limits).tobytes()), work_out)

    def extreme_risk(
        self, columns: np.ndarray, limits: FlatLimits, side: int
    ) -> tuple[np.ndarray, Estimate]:
        """The position with the greatest risk or, if `side` is -1, the least; and that risk.

        A risk p is the greatest if no position has a greater quantile with p above it. So the
        search is for such quantiles, which have a slope even where a risk is 0 or 1.
        """
        if not len(columns):
            return np.full(len(self.members), 0.5), exact(0.0)
        own = self.fit.expansion.select(columns)
        scale = scale_of(own.mean, own.std)
        score, p = _excess(own.pruned(1e-12), limits, scale), 0.1
        tried: dict[tuple, Estimate] = {}
        for _ in range(6):
            found = self._search.largest(score, Functional(quantile=side, risk=p), None, (*tried,))
            if (t := tuple(found.best.t.round(6))) in tried:
                break
            tried[t] = self._risk_at(found.best.t, columns, limits)
            last, p = p, float(np.clip(tried[t].value, _LEAST_RISK, 1 - _LEAST_RISK))
            if abs(special.ndtri(p) - special.ndtri(last)) < 0.1:
                break
        t = max(tried, key=lambda t: side * tried[t].value)
        rival, beyond = found.challenger(lambda x: (_doubt(own, x) / scale).max(axis=1))
        other = self._risk_at(rival.t, columns, limits) if beyond > 0 else tried[t]
        index = special.ndtri(other.low if side < 0 else other.high)
        reach = special.ndtr(index + side * self._search_error(np.array(t)))
        return np.array(t), enclosing(tried[t], reach, reach)

    def pinching(self, j: int) -> Estimate:
        """For each input with intervals, the share (k,) of the p-box's area that it causes.

        That is the share which goes if its intervals shrink to their middles. See Ferson and Tucker
        (2006), "Sensitivity analysis using probability bounding".
        """

        def work_out() -> Estimate:
            held = [self.members.owners == i for i in self.space.imprecise]
            whole, *pinched = (self._areas(j, own) for own in (None, *held))
            shares = np.array([ratio(whole - own, whole) for own in pinched]).T
            found = self.fit.expansion.select(j).summarize(shares[..., None], leverage=1)[:, 0]
            return clipped(widened(found, 2e-3 * self.members.are_random), 0, 1)

        return self._pinched.get(j, work_out)

    def bounding_samples(self, j: int) -> np.ndarray:
        """Sorted values (c, n) of an entry, at positions that together bound its cdf."""
        every = [
            self.extreme(j, Functional(quantile=side, risk=risk)).best.t
            for side in _SIDES
            for risk in (0.035, *_AREA_RULE[0], 0.965)
        ]
        best, dense = self._best(j), WorstCase(self.members, 2**13)
        return np.sort(
            [best.values(dense.points(t)) for t in np.unique(np.round(every, 3), axis=0)]
        )

    def extreme(self, j: int, of: Functional) -> Largest:
        return self._found.get((j, of), lambda: self._search.largest(self._best(j), of))

    def challenger(self, j: int, of: Functional) -> tuple[Position, float]:
        """As `Largest.challenger`."""
        own = self.fit.expansion.select(j)
        return self.extreme(j, of).challenger(lambda x: _doubt(own, x)[:, 0])

    def fit_at(self, t: np.ndarray, columns: np.ndarray | None = None) -> tuple[Fit, Space]:
        """The fit of some entries, or of all, and the inputs at one position."""
        space = self._spaces.get(t.tobytes(), lambda: self.members.at(t))
        fit = self._with_doubts if columns is None else self._with_doubts.select(columns)
        return fit.under(space), space

    def _bounds(
        self, j: int, of: Functional, exactly: Callable[[SurrogateDistribution], Estimate]
    ) -> Bounds:
        def end(side: int) -> Estimate:
            sought = replace(
                of, mean=side * of.mean, std=side * of.std, quantile=side * of.quantile
            )
            t = self.extreme(j, sought).best.t
            found = exactly(self._member(t, np.array([j])))
            room = self.challenger(j, sought)[1] + self._search_error(t) * self.fit.expansion.std[j]
            reach = (found.high if side > 0 else found.low) + side * room
            return enclosing(found, reach, reach)

        return self._answers.get((j, of), lambda: Bounds(*map(end, _SIDES)))

    def _search_error(self, t: np.ndarray) -> float:
        """In stds, how far the search may fall short. At a corner it does not."""
        is_inside = np.any((t > 0) & (t < 1))
        return float(is_inside) * (_SAMPLED if self.members.are_random else _CONVERGED)

    def _member(self, t: np.ndarray, columns: np.ndarray) -> SurrogateDistribution:
        key = t.tobytes(), columns.tobytes()
        return self._entries.get(key, lambda: SurrogateDistribution(*self.fit_at(t, columns)))

    def _risk_at(self, t: np.ndarray, columns: np.ndarray, limits: FlatLimits) -> Estimate:
        own, every = self._member(t, columns), np.arange(len(columns))
        if self.members.are_random:
            return own.risk_of_any(every, limits) if len(every) > 1 else own.risk(every, limits)[0]
        y = own.moments[0]
        surely = np.any((y.low > limits.upper) | (y.high < limits.lower))
        maybe = np.any((y.high > limits.upper) | (y.low < limits.lower))
        return enclosing(exact(1.0 * np.any(limits.excess(y.value) > 0)), 1.0 * surely, 1.0 * maybe)

    def _areas(self, j: int, held: np.ndarray | None) -> np.ndarray:
        """The area (1 + draws,) of the p-box of the fit, and of each of its alternatives."""
        rule = zip(*_AREA_RULE, strict=True) if self.members.are_random else [(0.5, 1.0)]
        ensemble, total = self.fit.expansion.select(j).ensemble(), 0.0
        for risk, weight in rule:
            for of in (Functional(quantile=side, risk=risk) for side in _SIDES):
                found = self.extreme(j, of).best
                if held is not None:
                    found = self._nearby.largest(self._best(j), of, held, (found.t,)).best
                    found = self._search.at(self._best(j), of, found.t)
                total += weight * found.weights @ ensemble.predict(found.x)
        return np.asarray(total)

    def _best(self, j: int) -> Score:
        own = self.fit.expansion.select(j).pruned(1e-12)
        return Score(lambda x: own.predict(x)[:, 0], lambda x: own.gradients(x)[:, 0])

    @cached_property
    def _nearby(self) -> WorstCase:
        """A quick search, for when there is a good guess."""
        return WorstCase(self.members, 256, 4)

    @cached_property
    def _with_doubts(self) -> Fit:
        """What the terms leave out averages away over random inputs, but not at one position."""
        own = self.fit.expansion
        deviations = own.deviations.copy()
        shifts = generator(0).standard_normal(len(deviations))[:, None]
        deviations[:, 0] += shifts * np.sqrt(own.unresolved)
        doubted = own.with_coefficients(own.coefficients, deviations, own.unresolved)
        return replace(self.fit, expansion=doubted)


def _doubt(own: Expansion, x: np.ndarray) -> np.ndarray:
    """The std (n, m) of a fit's errors at some points."""
    errors = own.matrix(x) @ own.deviations
    return np.sqrt(np.sum(errors**2, axis=0) / max(len(errors), 1) + own.unresolved)


def _excess(best: Expansion, limits: FlatLimits, scale: np.ndarray) -> Score:
    """How far past its limits the entry is that is furthest, over its scale."""

    def gradients(x: np.ndarray) -> np.ndarray:
        y = best.predict(x)
        own = np.arange(len(x)), np.argmax(limits.excess(y) / scale, axis=1)
        signs = np.where(y - limits.upper >= limits.lower - y, 1, -1) / scale
        return signs[own][:, None] * best.gradients(x)[own]

    return Score(lambda x: limits.worst_excess(best.predict(x), scale), gradients)
