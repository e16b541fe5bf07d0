"""The Gaussian copula that gives stated Pearson correlations (Nataf's model)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np
from scipy import optimize, special

from ..core._messages import listing
from ._marginals import Marginal

_NODES, _WEIGHTS = special.roots_hermitenorm(96)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()

_REACH = 1 - 1e-9
"""The strongest correlation."""

_ROUND_OFF, _BY_SHAPE = 1e-4, 3e-3
"""How far a correlation is moved, unasked, to make a matrix possible: for round-off, and where
only the shapes of the distributions make it impossible."""

Pairs = Mapping[tuple[str, str], float]


def factor_of_scores(marginals: Mapping[str, Marginal | None], pearson: Pairs) -> np.ndarray:
    """The lower factor of the scores' correlation matrix. An unknown marginal counts as normal."""
    labels, scores = list(marginals), {}
    for pair, value in pearson.items():
        a, b = (marginals[label] for label in pair)
        scores[pair] = normal_correlation(pair, a, b, value) if a and b else value
    matrix = _matrix(labels, scores)
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(matrix)
    stated, possible = _matrix(labels, pearson), _positive(matrix, 1e-10)
    allowed = _BY_SHAPE if np.abs(_positive(stated, 0) - stated).max() < _ROUND_OFF else _ROUND_OFF
    if np.abs(possible - matrix).max() < allowed:
        return np.linalg.cholesky(possible)
    raise _impossible(marginals, stated, nearest_correlation(matrix, 2e-4 * len(labels)))


def nearest_correlation(matrix: np.ndarray, floor: float) -> np.ndarray:
    """The nearest correlation matrix with no eigenvalue much below `floor`.

    See Higham (2002), "Computing the nearest correlation matrix - a problem from finance".
    """
    found, correction = matrix.copy(), np.zeros(matrix.shape)
    for _ in range(200):
        sizes, axes = np.linalg.eigh(shifted := found - correction)
        found = (axes * np.maximum(sizes, floor)) @ axes.T
        correction, apart = found - shifted, np.abs(found.diagonal() - 1).max()
        np.fill_diagonal(found, 1)
        if apart < 1e-7:
            break
    return _positive(found, floor)


def nearest_possible(marginals: Mapping[str, Marginal], pearson: np.ndarray) -> dict:
    """By pair, the Pearson correlations nearest to a matrix of them that the copula can give."""
    laws, scores = [*marginals.values()], np.eye(len(marginals))
    for i, j in np.transpose(np.triu_indices(len(laws), 1)):
        scores[i, j] = scores[j, i] = _inverted(_pearson_of(laws[i], laws[j]), pearson[i, j])
    return pearson_pairs(marginals, nearest_correlation(scores, 1e-8))


def pearson_pairs(marginals: Mapping[str, Marginal | None], scores: np.ndarray) -> dict:
    """The Pearson correlations, by pair and without zeros, for a matrix of the scores'."""
    found, named = {}, [*marginals.items()]
    for i, j in np.argwhere(np.triu(scores, 1)).tolist():
        (first, a), (second, b) = named[i], named[j]
        rho = float(np.clip(scores[i, j], -_REACH, _REACH))
        pearson = _pearson_of(a, b)(rho) if a and b else rho
        found[first, second] = float(np.clip(pearson, -_REACH, _REACH))
    return found


def normal_correlation(labels: tuple[str, str], a: Marginal, b: Marginal, pearson: float) -> float:
    """The correlation of normal scores at which two inputs have the given Pearson correlation."""
    if not all(m.numeric and np.isfinite(m.std) for m in (a, b)):
        raise ValueError(
            f"{listing(labels)} cannot have a Pearson correlation: both must be numbers with a "
            "finite std. Remove it, or truncate the distribution."
        )
    if any(m.box and m.box.family == "constant" for m in (a, b)):
        raise ValueError(
            f"{listing(labels)} cannot be correlated, since an Interval has no distribution. "
            "Remove that correlation."
        )
    if a.family == b.family == "norm":
        return pearson
    achieved = _pearson_of(a, b)
    least, most = achieved(-_REACH), achieved(_REACH)
    if not least - 1e-6 < pearson < most + 1e-6:
        raise ValueError(
            f"A correlation of {pearson} between {listing(labels)} is impossible: their "
            f"distributions allow only {least:.3f} to {most:.3f}."
        )
    return _inverted(achieved, pearson)


def _inverted(achieved: Callable[[float], float], pearson: float) -> float:
    """The correlation of the scores that comes nearest to achieving a Pearson correlation."""
    if not achieved(-_REACH) < pearson < achieved(_REACH):
        return float(np.sign(pearson) * _REACH)
    return float(optimize.brentq(lambda rho: achieved(rho) - pearson, -_REACH, _REACH, xtol=1e-12))


def _pearson_of(a: Marginal, b: Marginal) -> Callable[[float], float]:
    """The Pearson correlation of two inputs, as a function of that of their scores."""
    if a.family == b.family == "norm":
        return float
    if a.discrete and b.discrete:
        # Jumps in both make Mehler's series slow, but the orthant probabilities are at hand.
        return partial(_discrete_pearson, a, b)
    series = _hermite(a) * _hermite(b)
    return lambda rho: float(series @ rho ** np.arange(1, len(series) + 1))


def _matrix(labels: list[str], pairs: Pairs) -> np.ndarray:
    matrix, position = np.eye(len(labels)), {label: i for i, label in enumerate(labels)}
    for (a, b), value in pairs.items():
        matrix[position[a], position[b]] = matrix[position[b], position[a]] = value
    return matrix


def _positive(matrix: np.ndarray, floor: float) -> np.ndarray:
    """With its eigenvalues raised to `floor`, and then scaled back to ones on the diagonal."""
    sizes, axes = np.linalg.eigh(matrix)
    raised = (axes * np.maximum(sizes, floor)) @ axes.T
    return raised / np.sqrt(np.outer(raised.diagonal(), raised.diagonal()))


def _impossible(
    marginals: Mapping[str, Marginal | None], stated: np.ndarray, nearest: np.ndarray
) -> ValueError:
    rounded = {pair: round(r, 4) for pair, r in pearson_pairs(marginals, nearest).items()}
    valid = {pair: r for pair, r in rounded.items() if r}
    change = np.abs(_matrix(list(marginals), valid) - stated).max()
    error = ValueError(
        f"The correlations among {listing(marginals)} are impossible together: their matrix is not "
        f"positive definite. Those left out count as 0. The nearest valid ones differ by at most "
        f"{change:.2g}, and are {f'{valid}, and also ' * (len(valid) <= 28)}this error's .nearest."
    )
    error.nearest = valid  # type: ignore[attr-defined]
    return error


@lru_cache(maxsize=1024)
def _hermite(marginal: Marginal, degree: int = 40) -> np.ndarray:
    """Coefficients 1 to `degree` of the standardized input, in Hermite polynomials of its score."""
    k = np.arange(1, degree + 1)[:, None]
    if marginal.discrete:
        scores, jumps = _steps(marginal)
        density = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
        moments = special.eval_hermitenorm(k - 1, scores) @ (jumps * density)
    else:
        standard = (marginal.from_normal(_NODES) - marginal.mean) / marginal.std
        moments = special.eval_hermitenorm(k, _NODES) @ (_WEIGHTS * standard)
    return moments / np.sqrt(special.factorial(k[:, 0]))


def _steps(marginal: Marginal) -> tuple[np.ndarray, np.ndarray]:
    """The normal scores at which a discrete input jumps, and the jumps in units of its std."""
    points, weights = marginal.atoms
    scores = special.ndtri(np.clip(np.cumsum(weights)[:-1], 1e-16, 1 - 1e-16))
    return scores, np.diff(points) / marginal.std


def _discrete_pearson(a: Marginal, b: Marginal, rho: float) -> float:
    """Plackett's identity: the covariance grows with rho by the joint density at the jumps."""
    (s, jump_a), (t, jump_b) = _steps(a), _steps(b)
    nodes, weights = special.roots_legendre(48)
    half, total = np.arcsin(rho) / 2, 0.0
    for angle, weight in zip(half * (nodes + 1), half * weights, strict=True):
        distance = s[:, None] ** 2 - 2 * np.sin(angle) * np.outer(s, t) + t**2
        total += weight * jump_a @ np.exp(-distance / (2 * np.cos(angle) ** 2)) @ jump_b
    return total / (2 * np.pi)
