"""What an estimator makes of one output entry: its moments, and the shape of its distribution."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from ...inputs._designs import Design
from ...inputs._space import Space
from ._autodiff import Var
from ._smoothed_cdf import ProbitCurve, Smoothed

_BANDWIDTH = 0.008
"""Of the kernels that smooth the many points of a cheap model, in stds near the mean. It is fitted:
benchmarks/components/optimization.py would derive it again."""

_STREAM = 7
"""The stream of random numbers that this module draws from, which no other uses."""


class Law:
    """The distribution of an output entry, less a constant `origin` that would cost it digits.

    `shape` is called at most once, and only if a tail is asked for and the output varies.
    `misfit` is the variance that the estimator's model of the output is seen to miss, and
    `missed` is its share of the whole.
    """

    def __init__(
        self,
        origin: Var,
        mean: Var,
        variance: Var,
        shape: Callable[[Law], ProbitCurve],
        misfit: float = 0.0,
    ) -> None:
        self.origin, self.rise, self.mean, self._shape = origin, mean, origin + mean, shape
        rounding = 16 * np.finfo(float).eps * abs(self.mean.value)
        self.varies = bool(variance.value > rounding**2)
        self.std = variance**0.5 if self.varies else Var(0.0)
        self.missed = float(misfit / variance.value) if self.varies else 0.0

    @cached_property
    def curve(self) -> ProbitCurve:
        return self._shape(self)


class Resample:
    """Many fixed, weighted points, at which a cheap model of the output is evaluated.

    Half of them are spread wider than the inputs, and weighted to match, to reach further into
    the tails.

    Attributes
    ----------
    x : ndarray (N, d)
    weights : ndarray (N,)
    """

    def __init__(self, space: Space, seed: int) -> None:
        d = len(space)
        n = 2 ** int(np.clip(np.log2(2**21 / d), 12, 14))
        design = Design("sobol" if d < 20_000 else "lhs", d + 2, seed, _STREAM)
        u = design.draw(n)
        z = special.ndtri(u[:, : d + 1])
        # The widening that suits an index of 3.5, among d directions of which one matters.
        wide = min(np.sqrt(1 + 12 / (d + 1)), 2.0)
        z[n // 2 :] *= wide
        excess = (z**2).sum(axis=1) * (1 - wide**-2) / 2 - (d + 1) * np.log(wide)
        weights = special.expit(-excess)
        self._z, self._spare, self._lot, self._space = z[:, :d], z[:, d], u[:, -1], space
        self.x, self.weights = space.from_normal(self._z), weights / weights.sum()

    def picks(self, odds: np.ndarray) -> np.ndarray:
        """For each point, one of the runs, drawn with the given odds (n,)."""
        return np.searchsorted(np.cumsum(odds)[:-1], self._lot)

    def curve(self, law: Law, values: Var, slopes: Var) -> ProbitCurve:
        """From a model's values here (N,), and its linear terms (d,) in the standardized inputs.

        The normal sample is taken along those terms, so that it follows the output point by
        point. Where they explain little, it is taken along a spare coordinate instead.
        """
        along = self._space.copula_factor.T @ slopes / law.std
        explained = along @ along
        spare = 1.0 - explained
        normal = (self._z @ along + spare * self._spare) / (explained + spare**2) ** 0.5
        samples = (values - law.rise) / law.std, normal
        return ProbitCurve(*(Smoothed(sample, self.weights, _BANDWIDTH) for sample in samples))


def sample_curve(law: Law, values: Var) -> ProbitCurve:
    """From the runs alone, against evenly spaced normal quantiles."""
    n = len(values.value)
    normal = special.ndtri((np.arange(n) + 0.5) / n)
    samples = (values - law.rise) / law.std, Var(normal)
    bandwidth = 0.3 * n ** (-1 / 3)
    return ProbitCurve(*(Smoothed(sample, np.full(n, 1 / n), bandwidth) for sample in samples))
