"""The tails of a surrogate by counting: its values, and its alternatives', at many points."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ..core._estimate import Estimate, independent_sum
from ..core._limits import FlatLimits
from ..core._model import Runs
from ..core._replicates import Replicates
from ..inputs._designs import Design, generator
from ..inputs._interpolation import InterpolatedInputs
from ..inputs._space import Space
from ..surrogates._fit import Fit
from ..surrogates.polynomials._expansion import Expansion
from . import _sample_tails
from ._control_variate import ControlVariate
from ._failures import FailingCases
from ._sample_moments import plain_moments
from ._subset_simulation import RAREST, REPLICATES, simulate

_STREAM = 3
"""The stream of random numbers that this module draws from, which no other uses."""


_WORK = 2**28
"""Points times terms, which takes about a third of a second."""


class Count:
    """One output entry of a fit, and of the fits that its runs cannot tell from it, as samples.

    Each method gives the statistic with its sampling error, and then the fit's error about 0.
    """

    def __init__(self, own: Expansion, values: np.ndarray, replicates: Replicates) -> None:
        self._own, self._y, self._replicates = own, values, replicates

    @classmethod
    def of(cls, own: Expansion, space: Space, points: int, seed: int) -> Count:
        x, replicates = sample(space, points, seed)
        return cls(own, ensemble_values(own, x)[..., 0], replicates)

    def moments(self) -> tuple[Estimate, Estimate]:
        """The mean and the std, each with both errors."""
        found = plain_moments(Runs(self._y[:, :0], self._y[:, :1]), self._replicates)
        mean, std = (fit_error(self._own, f(self._y, axis=0)) for f in (np.mean, np.std))
        return independent_sum(found.mean[0], mean), independent_sum(found.std[0], std)

    def risk(self, upper: float, lower: float) -> tuple[Estimate, Estimate]:
        limits = FlatLimits(np.array([upper]), np.array([lower]))
        found = _sample_tails.risk(self._y[:, :1], self._replicates, limits)[0]
        return found, fit_error(self._own, np.mean(limits.excess(self._y) > 0, axis=0))

    def quantile(self, p: float) -> tuple[Estimate, Estimate]:
        found = _sample_tails.quantile(self._y[:, :1], self._replicates, p)[0]
        return found, fit_error(self._own, np.quantile(self._y, p, axis=0))


class TailCount:
    """Like `Count`, for a tail too thin to count, by subset simulation with so many points a level.

    The tail is that past the limits if `side` is 1, and that within them if it is -1. Given a
    probability `p`, the limits move until the tail has it. `best` is the fit without small terms.
    With several entries, the tail is where any is past its limits, each measured in its `scale`.
    """

    def __init__(
        self,
        best: Expansion,
        space: Space,
        points: int,
        seed: int,
        limits: FlatLimits,
        side: int,
        p: float = 0.0,
        scale: ArrayLike = 1.0,
    ) -> None:
        self._inputs, self._limits, self._side = InterpolatedInputs(space), limits, side
        self._scale, first = np.asarray(scale), best.factored(0)

        def score(u: np.ndarray) -> np.ndarray:
            x = self._inputs.from_normal(u.T).T
            single = len(best.mean) == 1
            return self._score(first.values(x)[:, None] + best.mean if single else best.predict(x))

        self._points = simulate(score, len(space), points, seed, np.inf if p else 0.0, p)

    def probability(self) -> Estimate:
        _, scores, weights = self._points
        found = _replicated(np.sum(weights * (scores > 0), axis=1))
        return replace(found, high=found.high + RAREST)

    def failing_cases(self) -> FailingCases:
        u, scores, weights = self._points
        blocks, _ = past = np.nonzero(scores > 0)
        return FailingCases(self._inputs.from_normal(u[past].T).T, weights[past], blocks)

    def level(self, p: float) -> Estimate:
        """How far past the limits the tail with probability p begins."""
        _, scores, weights = self._points
        levels = [upper_quantile(*one, p) for one in zip(scores, weights, strict=True)]
        found, commonest = _replicated(levels), stats.mode(levels)
        if commonest.count <= REPLICATES / 2:
            return found
        # The level is an atom, as of a discrete input, and an average would fall beside it.
        atom = commonest.mode
        return Estimate(atom, found.error, min(found.low, atom), max(found.high, atom))

    def fit_error(self, own: Expansion, p: float = 0.0) -> Estimate:
        """That of `probability` or, given p, of `level`, from one replicate's points."""
        u, weights = self._points.u[0], self._points.weights[0]
        scores = self._score(ensemble_values(own, self._inputs.from_normal(u.T).T))
        if not p:
            return fit_error(own, weights @ (scores > 0))
        return fit_error(own, np.array([upper_quantile(each, weights, p) for each in scores.T]))

    def _score(self, y: np.ndarray) -> np.ndarray:
        return self._side * self._limits.worst_excess(y, self._scale)


def ensemble_values(own: Expansion, x: np.ndarray) -> np.ndarray:
    """The values (n, 1 + draws, m) of a fit and of its alternatives, with their noise."""
    shape = len(x), 1 + len(own.deviations), len(own.mean)
    noise = generator(0, _STREAM, 1).standard_normal(shape)
    noise[:, 0] = 0
    return own.ensemble().predict(x).reshape(shape) + noise * own.unresolved**0.5


def output_values(fit: Fit, j: int, x: np.ndarray) -> np.ndarray:
    """The `ensemble_values` (n, 1 + draws) of one output, with any point masses that it has."""
    values, masses = ensemble_values(fit.for_tails(j), x)[..., 0], (fit.masses or {}).get(str(j))
    return values if masses is None else masses.snapped(values)


def fit_error(own: Expansion, values: np.ndarray) -> Estimate:
    """About 0, from a statistic's values (1 + draws,) on one output's fit and its alternatives."""
    return own.summarize(values[:, None], leverage=0)[0] - values[0]


def _replicated(values: ArrayLike) -> Estimate:
    return Replicates(np.arange(REPLICATES)).estimate(np.reshape(values, (-1, 1)))[0]


def upper_quantile(values: np.ndarray, weights: np.ndarray, p: ArrayLike) -> np.ndarray:
    """The value of a weighted sample above which lies the weight p, or each of several."""
    order = np.argsort(-values)
    return values[order].take(np.searchsorted(np.cumsum(weights[order]), p), mode="clip")


def control_variate(own: Expansion, space: Space, x: np.ndarray, y: np.ndarray) -> ControlVariate:
    """A surrogate as control variate for the risks and quantiles of values y (n, m) at x."""
    best, (points, replicates) = own.pruned(), sample(space, 2**14)
    return ControlVariate(best.predict(x), best.predict(points), replicates).fitted_to(y)


def points_to_count(expansion: Expansion, entries: int) -> int:
    """How many points each of so many entries can afford."""
    work = (len(expansion.degrees) + 8 * len(expansion.bases) + 200) * (1 + entries)
    return 2 ** int(np.clip(np.log2(_WORK / work), 12, 17))


def sample(space: Space, n: int, seed: int = 0) -> tuple[np.ndarray, Replicates]:
    """Points (n, d) at which to sample a surrogate, apart from those that it was fitted on."""
    design = Design("sobol", len(space), seed, stream=_STREAM)
    return space.from_unit(design.draw(n)), Replicates(design.blocks())
