"""A logarithmic warp of the output, z = log(1 + kappa y) / kappa, and the way back.

Many models are nearly a product of powers, which the warp makes nearly a sum. As y is
standardized and kappa is learnt, neither the origin nor the units of an output matter.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._truncation_error import with_error
from ..polynomials._basis import Basis
from ..polynomials._expansion import Expansion
from ._observations import Observations, spread_points
from ._posterior import CoefficientPosterior

_CHECKS, _MOST_TERMS = 256, 512
"""The points that check the way back from a warp, and the terms that may be refitted for it."""


def warp_limits(targets: np.ndarray) -> tuple[float, float]:
    """The range of kappa for which every run has a logarithm."""
    return -0.999 / targets[:, 0].max(), -0.999 / targets[:, 0].min()


def warped(targets: np.ndarray, kappa: float) -> np.ndarray:
    """Values and derivatives (n, w, m) of z, from those of y."""
    if not kappa:
        return targets
    z = targets / (1 + kappa * targets[:, :1])
    z[:, 0] = np.log1p(kappa * targets[:, 0]) / kappa
    return z


def unwarped(z: np.ndarray, kappa: float) -> np.ndarray:
    """Values of y, from those of z."""
    return np.expm1(np.minimum(kappa * z, 50)) / kappa if kappa else z


def unwarp(
    z: Expansion,
    kappa: float,
    posterior: CoefficientPosterior,
    data: Observations,
    error: np.ndarray,
) -> tuple[Expansion, np.ndarray]:
    """The expansion of y from that of z, for one output, and the mean square that it loses.

    Split z into main effects and interactions r. The exponential of the first is a product of
    functions of one input, each of which acts on the coefficients as a small matrix. That of r
    is 1 + kappa r, and a small remainder that the regression interpolates. If that would add to
    the fit's mean square `error`, the remainder is fitted at many more points.
    """
    interacting = (np.count_nonzero(z.degrees, axis=1) > 1)[:, None]
    r = z.with_coefficients(kappa * z.coefficients * interacting)
    at_runs = data.fitted(z.degrees, r.coefficients)
    growth = np.expm1(np.minimum(at_runs[:, :1], 50))
    remainder = np.concatenate([growth - at_runs[:, :1], growth * at_runs[:, 1:]], axis=1)

    x = spread_points(z.bases, _CHECKS)
    terms = z.matrix(x)
    y, at_checks = unwarped(terms @ z.coefficients, kappa), terms @ r.coefficients

    def slip(c: np.ndarray) -> np.ndarray:
        """The mean square error in y from these coefficients of the remainder."""
        whole = np.exp(np.clip(at_checks, -50, 50))
        return np.mean(((y + 1 / kappa) * (1 - (1 + at_checks + terms @ c) / whole)) ** 2, axis=0)

    c = posterior.mean(remainder)
    if slip(c) > error / 20:
        c = min(c, _fitted_densely(r), key=slip)
    plain = _times_main_effects(z, r.coefficients + c, kappa, data)
    lost = np.mean((plain.predict(x) - y) ** 2, axis=0)
    # What is cut off is orthogonal to the terms that are kept, but this error falls on them.
    deviations = plain.deviations + with_error(plain, np.minimum(slip(c), lost)).deviations
    return plain.with_coefficients(plain.coefficients, deviations, plain.unresolved + lost), lost


def _fitted_densely(r: Expansion) -> np.ndarray:
    """The coefficients of exp(r) - 1 - r on the first terms of r, by ridge regression."""
    terms = r.matrix(spread_points(r.bases, 4 * _MOST_TERMS, seed=1))
    values, terms = np.minimum(terms @ r.coefficients, 50), terms[:, :_MOST_TERMS]
    # The ridge keeps out terms that have most of their variance beyond these points.
    gram = terms.T @ terms + 1e-3 * len(terms) * np.eye(terms.shape[1])
    c = np.zeros_like(r.coefficients)
    c[: len(gram)] = linalg.solve(gram, terms.T @ (np.expm1(values) - values), assume_a="pos")
    return c


def _times_main_effects(z: Expansion, c: np.ndarray, kappa: float, data: Observations) -> Expansion:
    """The expansion of y, given the coefficients of exp(kappa r) - 1."""
    c = c + np.eye(len(c), 1)
    matrices = {
        i: _multiplier(z.bases[i], kappa * z.main_effect(i)[:, 0], data.coordinates[i])
        for i in np.argsort(z.total_order()[:, 0]).tolist()
        if z.limits[i]
    }
    errors = np.mean(np.sum(z.deviations**2, axis=1))
    share = 1e-6 * errors / (z.variance[0] + errors)
    product = z.with_coefficients(c, kappa * z.deviations).mapped(matrices, z.bases, share)
    size = np.exp(kappa * z.mean) / kappa
    c = size * product.coefficients
    unresolved = z.unresolved * kappa**2 * np.sum(c**2)
    c[0] -= 1 / kappa
    return product.with_coefficients(c, size * product.deviations, unresolved)


def _multiplier(basis: Basis, effect: np.ndarray, data: np.ndarray) -> np.ndarray:
    """The matrix that multiplies a polynomial by the exponential of another, `effect`."""
    degree, (t, weights) = len(effect) - 1, basis.fine_rule
    p = basis.at(t, min(degree + 20, basis.max_degree))
    # Beyond the runs a polynomial may soar, and its exponential would then have no variance.
    within = effect[2:] @ basis.at(np.linspace(data.min(), data.max(), 65), degree)[2:]
    margin = min(30 * np.ptp(within), 2)
    curved = np.clip(effect[2:] @ p[2 : degree + 1], within.min() - margin, within.max() + margin)
    return (p * weights * np.exp(np.minimum(effect[1] * p[1] + curved, 300))) @ p[: degree + 1].T
