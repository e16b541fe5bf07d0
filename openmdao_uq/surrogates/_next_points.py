"""Where further runs would teach a surrogate most."""

from __future__ import annotations

import numpy as np
from scipy import linalg, spatial

from ..core._arrays import ratio
from ..inputs._space import Space
from .polynomials._expansion import Expansion

CANDIDATES = 1024
"""Enough points to choose among, and over which to average an error."""

_MOST_OUTPUTS, _MOST_KNOWN = 16, 1024
"""Only the outputs with the largest errors count, and only the latest runs."""

_UNFORESEEN = 0.2
"""The share of a fit's error that is taken to lie wherever runs are few, whatever the fit says."""


def next_points(
    expansion: Expansion,
    space: Space,
    known: np.ndarray,
    candidates: np.ndarray,
    count: int,
    relevance: np.ndarray | None = None,
) -> np.ndarray:
    """The rows of the `count` candidates (n, d) whose runs would most reduce the fit's error.

    The error is its mean square over the candidates, each weighted by its `relevance` (n,) to the
    question. `known` has the points that were run already, failed ones too.
    """
    weights = np.ones(len(candidates)) if relevance is None else relevance
    return most_informative(_error_covariance(expansion, space, known, candidates), weights, count)


def most_informative(
    covariance: np.ndarray, weights: np.ndarray, count: int, among: int | None = None
) -> np.ndarray:
    """Which `count` of n errors, once known, would leave the least weighted sum of variances.

    A batch is chosen one point at a time, each given those before it, which needs none of their
    values. It may be limited to the first few, `among`, if the others cannot be observed. See
    Cohn (1996), "Neural Network Exploration Using Optimal Experiment Design".
    """
    noise, chosen = 1e-3 * np.median(covariance.diagonal()[:among]) + 1e-300, list[int]()
    for _ in range(min(count, len(weights[:among]))):
        gain = np.einsum("i,ij,ij->j", weights, covariance, covariance)
        gain /= covariance.diagonal() + noise
        gain[chosen] = -1
        chosen.append(best := int(np.argmax(gain[:among])))
        along = covariance[best] / np.sqrt(covariance[best, best] + noise)
        covariance = covariance - np.outer(along, along)
    return np.array(chosen, dtype=int)


def _error_covariance(
    expansion: Expansion, space: Space, known: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Between the points x, summed over the outputs as shares of their variances."""
    whole = expansion.variance + expansion.error_variance
    worst = np.argsort(-ratio(expansion.error_variance, whole), kind="stable")[:_MOST_OUTPUTS]
    own = expansion.select(worst)
    scaled = ratio(own.deviations, np.sqrt(whole[worst] * max(len(own.deviations), 1)))
    errors = own.with_coefficients(np.hstack([0 * own.coefficients, *scaled])).predict(x)
    size = np.mean(errors**2, axis=0).sum() + ratio(own.unresolved, whole[worst]).sum()

    u, seen = _levels(space, x), _levels(space, known[-_MOST_KNOWN:])
    factor = linalg.cholesky(_nearness(seen, seen) + 1e-4 * np.eye(len(seen)), lower=True)
    explained = linalg.solve_triangular(factor, _nearness(seen, u), lower=True)
    gaps = _nearness(u, u) - explained.T @ explained
    # So few alternatives covary by chance between distant points, which nearness tapers off.
    sampled = ratio(errors @ errors.T, size) * _nearness(u, u)
    return sampled + max(1 - sampled.diagonal().mean(), _UNFORESEEN) * gaps / gaps.diagonal().mean()


def _levels(space: Space, x: np.ndarray) -> np.ndarray:
    return (x - space.nominal) / np.where(space.spread > 0, space.spread, 1)


def _nearness(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Matérn's 3/2 correlation, which is about a half between two typical points."""
    r = spatial.distance.cdist(a, b) * np.sqrt(1.5 / a.shape[1])
    return (1 + r) * np.exp(-r)
