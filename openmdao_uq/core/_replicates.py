"""Averages over a design, with intervals that cover."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from ._arrays import ratio
from ._estimate import Z95, Estimate


@dataclass(frozen=True, eq=False)
class Replicates:
    """How n points were drawn: all that the error of an average over them depends on.

    Attributes
    ----------
    blocks : ndarray (n,)
        The replicate of each point, from `Design.blocks`.
    cells : ndarray (n,), optional
        The stratum of each point. Strata are equally likely.
    """

    blocks: np.ndarray
    cells: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.blocks)

    def __getitem__(self, kept: np.ndarray) -> Replicates:
        return Replicates(self.blocks[kept], None if self.cells is None else self.cells[kept])

    @cached_property
    def weights(self) -> np.ndarray:
        counts = np.bincount(self._cells)
        return 1 / (np.count_nonzero(counts) * counts[self._cells])

    @property
    def independent(self) -> bool:
        """Whether every point is a replicate of its own."""
        return self._replicates[0].shape[0] == len(self)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The average of values (n, k)."""
        return self.weights @ values

    def scatter(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The standard error, degrees of freedom and skewness of the average of values (n, k)."""
        pool, stratum = self._replicates
        totals, mass, count = pool @ values, pool.sum(axis=1)[:, None], np.bincount(stratum)
        if len(totals) < 2:
            return np.full(values.shape[1], np.inf), np.ones(values.shape[1]), 0 * totals[0]
        gather = _incidence(stratum, np.ones(len(stratum)))
        deviations = totals - mass * ((gather @ totals) / (gather @ mass))[stratum]
        deviations *= np.sqrt(count / (count - 1))[stratum, None]
        largest = np.abs(deviations).max(axis=0)
        scaled = ratio(deviations, largest)  # so that fourth powers stay in range
        squares = scaled * scaled
        second, third, fourth = ((squares * power).sum(axis=0) for power in (1, scaled, squares))
        # Satterthwaite: a variance that rests on a few large deviations is poorly known.
        dof = ratio(2 * second**2, np.maximum(fourth - second**2 / len(totals), 0), np.inf)
        dof = np.clip(dof, 1, (count - 1).sum())
        return largest * np.sqrt(second), dof, ratio(third, second**1.5)

    def estimate(
        self, values: np.ndarray, value: np.ndarray | None = None, least: np.ndarray | float = 0.0
    ) -> Estimate:
        """The average of values (n, k), or a statistic `value` whose influence values they are.

        Student's interval is stretched on the side of the long tail (Cornish and Fisher). The error
        is no smaller than `least`.
        """
        value = self.mean(values) if value is None else value
        error, dof, skew = self.scatter(values)
        error = np.maximum(error, least)
        half, stretch = special.stdtrit(dof, 0.975), _STRETCH * skew
        low = value - error * (half + np.maximum(-stretch, 0))
        return Estimate(value, error, low, value + error * (half + np.maximum(stretch, 0)))

    def resolution(self, values: np.ndarray, discrete: bool = False) -> np.ndarray:
        """The least error (k,) to claim for the average of values (n, k) that may have a step.

        Blocks, or the points of a cell, may all agree on the side of a step by luck. So the count
        past it is only known to about a point, which is worth the step's height.
        """
        if self.cells is None and self.independent:
            return np.zeros(values.shape[1])
        return self._miscount * step_height(values, discrete) / len(self)

    def effective_size(self, hits: np.ndarray) -> np.ndarray:
        """How many independent points would give a proportion (n, k) as well as these do."""
        size = 1 / (self.weights @ self.weights)
        if self.cells is None and self.independent:
            return np.full(hits.shape[1], size)
        p, (error, dof, _) = self.mean(hits), self.scatter(hits.astype(float))
        # Blocks can agree by luck, but a count is never surer than its last point.
        variance = (error * special.stdtrit(dof, 0.975) / Z95) ** 2 + (self._miscount / size) ** 2
        return np.maximum(size, p * (1 - p) / variance)

    def proportion(self, hits: np.ndarray) -> Estimate:
        """The share of hits (n, k), with Clopper and Pearson's interval at the effective size."""
        p, n = np.clip(self.mean(hits), 0, 1), self.effective_size(hits)
        p = np.where(hits.all(axis=0), 1.0, p)
        k = p * n
        low = np.where(p > 0, special.betaincinv(k, n - k + 1, 0.025), 0.0)
        high = np.where(p < 1, special.betaincinv(k + 1, n - k, 0.975), 1.0)
        smoothed = (k + 0.5) / (n + 1)
        return Estimate(p, np.sqrt(smoothed * (1 - smoothed) / n), low, high)

    @property
    def _miscount(self) -> float:
        """The standard error, in points, of a count on which all replicates agree."""
        return 1.25 if self.independent else 0.5**0.5

    @cached_property
    def _cells(self) -> np.ndarray:
        return np.zeros(len(self), dtype=int) if self.cells is None else self.cells

    @cached_property
    def _replicates(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The matrix that sums weighted points into replicates, and the stratum of each."""
        span = self.blocks.max() + 1
        keys, replicate = np.unique(self._cells * span + self.blocks, return_inverse=True)
        stratum = keys // span
        # A cell with one replicate has no scatter of its own, so it is paired with a neighbour.
        lone = np.flatnonzero(np.bincount(stratum)[stratum] == 1)
        if len(lone) > 1:
            partners = np.minimum(np.arange(len(lone)) // 2, len(lone) // 2 - 1) * 2
            stratum[lone] = stratum[lone[partners]]
        elif len(lone) == 1:
            stratum[lone] = stratum[lone - 1]
        return _incidence(replicate, self.weights), np.unique(stratum, return_inverse=True)[1]


# Twice the first-order term, since samples that miss a long tail also understate its skewness.
_STRETCH = 2 * (2 * Z95**2 + 1) / 6
"""How far skewness stretches one side of an interval: twice the Cornish-Fisher term, as a sample
understates its skewness. It is fitted: benchmarks/methods/sampling_coverage.py would derive it
again."""


def step_height(values: np.ndarray, discrete: bool) -> np.ndarray:
    """How high a step values (n, k) may have: their widest gap.

    With `discrete` inputs there are steps for certain, even where other inputs fill the gaps.
    """
    gap = np.diff(np.sort(values, axis=0), axis=0).max(axis=0, initial=0.0)
    return np.maximum(gap, values.std(axis=0)) if discrete else gap


def _incidence(group: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((weights, (group, np.arange(len(group)))))
