"""The Gaussian copula that gives stated Pearson correlations (Nataf's model)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import optimize, special

from ..core._messages import listing
from ._marginals import Marginal

_NODES, _WEIGHTS = special.roots_hermitenorm(96)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def cholesky(labels: Sequence[str], pairs: Mapping[tuple[str, str], float]) -> np.ndarray:
    """The lower factor of the matrix with the given correlations, which must be possible."""
    matrix, position = np.eye(len(labels)), {label: i for i, label in enumerate(labels)}
    for (a, b), value in pairs.items():
        matrix[position[a], position[b]] = matrix[position[b], position[a]] = value
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"The correlations among {listing(labels)} are impossible together: their matrix is "
            "not positive definite. Weaken them, or state those left out, which count as 0."
        ) from None


def normal_correlation(labels: tuple[str, str], a: Marginal, b: Marginal, pearson: float) -> float:
    """The correlation of normal scores at which two inputs have the given Pearson correlation."""
    if not all(m.numeric and np.isfinite(m.std) for m in (a, b)):
        raise ValueError(
            f"{listing(labels)} cannot have a Pearson correlation: both must be numbers with a "
            "finite std. Remove it, or truncate the distribution."
        )
    if a.family == b.family == "norm":
        return pearson
    if a.discrete and b.discrete:
        # Jumps in both make Mehler's series slow, but the orthant probabilities are at hand.
        series = None
    else:
        series = np.polynomial.Polynomial([0.0, *(_hermite(a) * _hermite(b))])

    def achieved(rho: float) -> float:
        return _discrete_pearson(a, b, rho) if series is None else float(series(rho))

    edge = 1 - 1e-9
    least, most = achieved(-edge), achieved(edge)
    if not least < pearson < most:
        raise ValueError(
            f"A correlation of {pearson} between {listing(labels)} is impossible: their "
            f"distributions allow only {least:.3f} to {most:.3f}."
        )
    return float(optimize.brentq(lambda rho: achieved(rho) - pearson, -edge, edge, xtol=1e-12))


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
