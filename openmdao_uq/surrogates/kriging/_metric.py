"""The directions in which a model bends, from how its gradients vary between runs."""

from __future__ import annotations

import numpy as np

from ...core._arrays import ratio

_FOLDS = 6

_SHRINKAGE = np.array(
    [
        (0, 1),
        (0, 0.1),
        (0, 0.001),
        (0.03, 0.01),
        (0.3, 0.1),
        (0.7, 0.3),
        (0.97, 0.03),
        (0.999, 0.001),
    ]
)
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
        return _shrunk(residuals, np.array([[0.5, 0.02]]))[0]
    return _shrunk(residuals, _SHRINKAGE)[_deviances(residuals).argmin()]


def _shrunk(residuals: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Their scatter matrix (k, c, c), for each of k pairs of shares as in `_SHRINKAGE`."""
    scatter, (diagonal, average) = residuals.T @ residuals, shares.T[..., None, None]
    variances = diagonal * scatter.diagonal() + average * scatter.diagonal().mean() + 1e-12
    return (1 - diagonal - average) * scatter + variances * np.eye(len(scatter))


def _deviances(residuals: np.ndarray) -> np.ndarray:
    """Those of the directions of held-out residuals, so that a few large ones do not decide."""
    (n, c), total = residuals.shape, np.zeros(len(_SHRINKAGE))
    for fold in range(min(n, _FOLDS)):
        held = np.arange(n) % _FOLDS == fold
        centre = residuals[~held].mean(axis=0)
        covariances, new = _shrunk(residuals[~held] - centre, _SHRINKAGE), residuals[held] - centre
        distances = np.sum(new.T * np.linalg.solve(covariances, new.T[None]), axis=1)
        total += c * np.log(distances + 1e-300).sum(axis=1)
        total += len(new) * np.linalg.slogdet(covariances)[1]
    return total
