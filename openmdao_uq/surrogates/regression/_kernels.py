"""The prior covariance of all equations, with no term ever listed.

With k_i the sum over degrees of ``joint`` times p(t) p(t'), two values covary by
1 + (prod(1 + k_i) - 1) / coupling, plus the like sums of ``extra``. Each kernel has that `matrix`,
(n, w, n, w), and `slopes`: the derivatives of sum(weights * matrix), for symmetric weights, by the
logarithms of the prior's alone, joint and coupling.
"""

from __future__ import annotations

import numpy as np

from ._observations import Observations
from ._prior import Prior

Slopes = tuple[np.ndarray, np.ndarray, float]


class ValueKernel:
    """For values alone. It holds one input's matrix at a time, as the runs may be many."""

    def __init__(self, prior: Prior, data: Observations) -> None:
        self._prior, self._p = prior, data.polynomials[0]
        self._excess = np.zeros((len(data), len(data)))
        for p, joint in zip(self._p, prior.joint, strict=True):
            _multiply(self._excess, p * joint @ p.T)
        every = np.hstack(list(self._p))
        matrix = 1 + self._excess / prior.coupling + every * prior.extra.ravel() @ every.T
        self.matrix = matrix[:, None, :, None]

    def slopes(self, weights: np.ndarray) -> Slopes:
        prior, plain = self._prior, weights[:, 0, :, 0]
        through = plain * (1 + self._excess) / prior.coupling
        by_joint = [
            np.sum(p * (through / _factor(p * joint @ p.T) @ p), axis=0)
            for p, joint in zip(self._p, prior.joint, strict=True)
        ]
        by_extra = np.sum(self._p * (plain @ self._p), axis=1)
        return _by_logarithms(prior, by_extra, np.array(by_joint), np.sum(plain * self._excess))


class GradientKernel:
    """For values and derivatives.

    A derivative by input i swaps that input's factor for its slope, which is to multiply the
    product by a ratio. So the whole matrix costs no more to form than to store.
    """

    def __init__(self, prior: Prior, data: Observations) -> None:
        p, slope = data.polynomials
        self._prior, self._pairs = prior, [(p, p), (slope, p), (slope, slope)]
        n, w = data.known.shape
        joint, extra = self._sums(prior.joint), self._sums(prior.extra)
        self._excess = np.zeros((n, n))
        for k in joint[0]:
            _multiply(self._excess, k)
        self._factors, self._product = _factor(joint[0]), (1 + self._excess) / prior.coupling
        self._ratio, self._both = joint[1] / self._factors, joint[2] / self._factors

        self.matrix, i = np.empty((n, w, n, w)), np.arange(1, w)
        left = np.ascontiguousarray((self._ratio * self._product).transpose(1, 0, 2))
        right = np.ascontiguousarray(self._ratio.transpose(2, 1, 0))
        np.multiply(left[..., None], right[:, None], out=self.matrix[:, 1:, :, 1:])
        self.matrix[:, i, :, i] = self._both * self._product + extra[2]
        self.matrix[:, 1:, :, 0] = left + extra[1].transpose(1, 0, 2)
        self.matrix[:, 0, :, 1:] = self.matrix[:, 1:, :, 0].transpose(2, 0, 1)
        self.matrix[:, 0, :, 0] = 1 + self._excess / prior.coupling + extra[0].sum(axis=0)

    def slopes(self, weights: np.ndarray) -> Slopes:
        plain, i = weights[:, 0, :, 0], np.arange(1, weights.shape[1])
        mixed, same = weights[:, 1:, :, 0].transpose(1, 0, 2), weights[:, i, :, i]
        right = self._ratio.transpose(0, 2, 1)
        crossed = np.einsum("piqj,jpq->ipq", weights[:, 1:, :, 1:], right) - same * right
        sloped = np.sum(self._ratio * (2 * mixed + crossed) + same * self._both, axis=0)
        by_ratio, share = mixed + crossed, self._product / self._factors
        own = self._ratio * by_ratio
        others = plain + sloped - own - own.transpose(0, 2, 1) - same * self._both
        by_extra = self._by_degree([plain, 2 * mixed, same])
        by_joint = self._by_degree([share * others, 2 * share * by_ratio, share * same])
        scaled = np.sum(plain * self._excess + sloped * (1 + self._excess))
        return _by_logarithms(self._prior, by_extra, by_joint, scaled)

    def _sums(self, variances: np.ndarray) -> list[np.ndarray]:
        """Each input's k(t, t'), and its derivatives by t and by both, as (d, n, n)."""
        return [(a * variances[:, None]) @ b.transpose(0, 2, 1) for a, b in self._pairs]

    def _by_degree(self, by_sums: list[np.ndarray]) -> np.ndarray:
        """Derivatives (d, degrees) by the variances, from those by the three `_sums`."""
        pairs = zip(by_sums, self._pairs, strict=True)
        return np.sum([np.sum(a * (slope @ b), axis=1) for slope, (a, b) in pairs], axis=0)


def _multiply(excess: np.ndarray, k: np.ndarray) -> None:
    """Multiply 1 + excess by 1 + k, never adding the 1, which would lose small digits."""
    product = excess * k
    excess += k
    excess += product


def _factor(k: np.ndarray) -> np.ndarray:
    """1 + k, in place, and never exactly zero."""
    k += 1
    k += 1e-300
    return k


def _by_logarithms(prior: Prior, extra: np.ndarray, joint: np.ndarray, scaled: float) -> Slopes:
    """From derivatives by extra, by joint within the product, and by 1 / coupling there."""
    removed = extra * prior.joint / prior.coupling
    by_coupling = removed.sum() - scaled / prior.coupling
    return extra * prior.alone, joint * prior.joint - removed, by_coupling
