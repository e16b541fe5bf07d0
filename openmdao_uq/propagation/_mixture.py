"""A mixture of normal densities that follows weighted points, to sample where they lie.

Fitting the density of importance sampling to the failing cases is the cross-entropy method. See
Kurtz and Song (2013), "Cross-entropy-based adaptive importance sampling using Gaussian mixture".
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.cluster import vq

from ._importance_sampling import Density

_CLUSTERS = (1, 2, 4, 8)

_NARROW = 0.4
"""A std below this is widened well, or the far tail would have very large weights."""

_DEFENSIVE = 0.3
"""The share of the samples that come from wider densities, which keep the weights bounded."""


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Normal about a centre, with `stds` (k,) along orthonormal `axes` (d, k), and one `across`."""

    centre: np.ndarray
    axes: np.ndarray
    stds: np.ndarray
    across: float = 1.0

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        z = special.ndtri(unit)
        along = z @ self.axes * (self.stds - self.across)
        return self.centre + self.across * z + along @ self.axes.T

    def log(self, u: np.ndarray) -> np.ndarray:
        v, across = u - self.centre, self.across
        squares = np.einsum("ij,ij->i", v, v) / across**2
        squares += (v @ self.axes) ** 2 @ (self.stds**-2 - across**-2)
        return -squares / 2 - np.log(self.stds / across).sum() - u.shape[1] * np.log(across)

    def widened(self) -> Gaussian:
        more = 1 + 0.7 / np.sqrt(len(self.centre))
        stds = np.maximum(self.stds * max(more, 1.25), 1.0)
        return Gaussian(self.centre, self.axes, stds, more * self.across)


def mixture(
    u: np.ndarray, weights: np.ndarray, halves: np.ndarray, size: float, rng: np.random.Generator
) -> dict[Density, float]:
    """Densities and their shares, for points (n, d) that are worth `size` independent ones.

    The number of clusters is that which, fitted to one of two independent `halves` (n,) of the
    points, best explains the other. Small clusters get more than their due.
    """

    def held_out(count: int) -> float:
        parts = _fitted(u[halves], told[halves], weights[halves], count, size / 2, rng)
        logs = [np.log(share) + density.log(u[~halves]) for density, share in parts.items()]
        return float(weights[~halves] @ special.logsumexp(logs, axis=0))

    weights = weights / weights.max() + 1e-100
    whole = _gaussian(u, weights / weights.sum(), size)
    # The directions in which the points spread no more than the inputs do cannot part them.
    told = u @ whole.axes[:, whole.stds > 1]
    counts = [count for count in _CLUSTERS if 16 * count <= min(halves.sum(), (~halves).sum())]
    count = max(counts, key=held_out) if told.size and counts else 1
    parts = _fitted(u, told, weights, count, size, rng) if count > 1 else {whole: 1.0}
    shares: dict[Density, float] = {}
    for density, share in zip(parts, flattened([*parts.values()]), strict=True):
        shares |= {density: (1 - _DEFENSIVE) * share, density.widened(): _DEFENSIVE * share}
    return shares


def flattened(shares: list[float] | np.ndarray) -> np.ndarray:
    """Shares that add up to 1, and are nearer each other than those given."""
    roots = np.sqrt(shares)
    return roots / roots.sum()


def _fitted(
    u: np.ndarray,
    told: np.ndarray,
    weights: np.ndarray,
    count: int,
    size: float,
    rng: np.random.Generator,
) -> dict[Gaussian, float]:
    """A density for each cluster of the points, which k-means finds in the coordinates `told`."""
    weights, cluster = weights / weights.sum(), np.zeros(len(u), dtype=int)
    if count > 1:
        drawn = told[rng.choice(len(u), 256, p=flattened(weights))]
        with warnings.catch_warnings(action="ignore"):  # an empty cluster does no harm
            cluster = vq.vq(told, vq.kmeans2(drawn, count, minit="++", rng=rng)[0])[0]
    found = {}
    for rows in (cluster == k for k in np.unique(cluster)):
        share = float(weights[rows].sum())
        found[_gaussian(u[rows], weights[rows] / share, size * min(rows.mean(), share))] = share
    return found


def _gaussian(u: np.ndarray, weights: np.ndarray, size: float) -> Gaussian:
    """It keeps apart the variances that chance would not give (Marchenko and Pastur, 1967)."""
    centre = weights @ u
    variances, axes = np.linalg.eigh((u - centre).T * weights @ (u - centre))
    edge = np.sqrt(u.shape[1] / max(size, 1e-3))
    kept = (variances > (1 + edge) ** 2) | (variances < 0.5 * max(1 - edge, 0) ** 2)
    across = np.sqrt(max(variances[~kept].mean(), 0.8)) if not kept.all() else 1.0
    variances = np.maximum(variances[kept], 1e-8)
    stds = np.sqrt(np.maximum(1.1 * variances, np.minimum(6 * variances, _NARROW**2)))
    return Gaussian(centre, axes[:, kept], stds, across)
