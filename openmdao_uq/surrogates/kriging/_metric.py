"""The directions in which a model bends, from how its gradients vary between runs."""

from __future__ import annotations

import numpy as np

from ...core._arrays import ratio

_SHRINKAGE = [(0, 1), (0.7, 0.3), (0.97, 0.03), (0.3, 0.1), (0, 0.1), (0.03, 0.01), (0.999, 0.001)]
_SHRINKAGE += [(0, 0.001)]
"""The shares of a covariance matrix that give way to its diagonal, and to its average variance."""


def bending(t: np.ndarray, slopes: np.ndarray, squares: bool, measured: bool) -> np.ndarray:
    """The covariance (c, c) of the slopes (n, c) at points (n, c) about a trend's, to any scale.

    For a stationary process it is proportional to the metric. Slopes that were `measured` show by
    cross-validation how far it must be shrunk. Those of a fit cannot, and it is shrunk well.
    """
    (n, c), residuals = slopes.shape, slopes - slopes.mean(axis=0)
    if squares:
        t = t - t.mean(axis=0)
        residuals -= t * ratio(np.sum(t * residuals, axis=0), np.sum(t * t, axis=0))
    size = np.abs(residuals).max()
    if n < 4 + squares or not size > 1e-9 * np.abs(slopes).max():
        return np.eye(c)
    residuals /= size
    if not measured:
        return _shrunk(residuals, 0.5, 0.02)
    return _shrunk(residuals, *min(_SHRINKAGE, key=lambda shares: _deviance(residuals, *shares)))


def _shrunk(residuals: np.ndarray, diagonal: float, average: float) -> np.ndarray:
    scatter = residuals.T @ residuals
    variances = diagonal * scatter.diagonal() + average * scatter.diagonal().mean()
    return (1 - diagonal - average) * scatter + np.diag(variances + 1e-12)


def _deviance(residuals: np.ndarray, diagonal: float, average: float) -> float:
    """That of the directions of held-out residuals, so that a few large ones do not decide it."""
    (n, c), total = residuals.shape, 0.0
    for fold in range(min(n, 6)):
        held = np.arange(n) % 6 == fold
        centre = residuals[~held].mean(axis=0)
        covariance = _shrunk(residuals[~held] - centre, diagonal, average)
        new = residuals[held] - centre
        distances = np.sum(new.T * np.linalg.solve(covariance, new.T), axis=0)
        total += c * np.log(distances + 1e-300).sum() + len(new) * np.linalg.slogdet(covariance)[1]
    return total
