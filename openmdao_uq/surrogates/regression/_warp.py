"""A logarithmic warp of the output, z = log(1 + kappa y) / kappa, and the way back.

Many models are nearly a product of powers, which the warp makes nearly a sum. As y is
standardized and kappa is learnt, neither the origin nor the units of an output matter.
"""

from __future__ import annotations

import numpy as np

from ..polynomials._basis import Basis
from ..polynomials._expansion import Expansion
from ._observations import Observations
from ._posterior import Posterior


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


def unwarp(z: Expansion, kappa: float, posterior: Posterior, data: Observations) -> Expansion:
    """The expansion of y, with its errors, from that of z, for one output.

    Split z into main effects and interactions r. The exponential of the first is a product of
    functions of one input, each of which acts on the coefficients as a small matrix. That of r
    is 1 + kappa r, and a small remainder that the regression interpolates.
    """
    interacting = (np.count_nonzero(z.degrees, axis=1) > 1)[:, None]
    r = kappa * z.coefficients * interacting
    at_runs = data.fitted(z.degrees, r)
    growth = np.expm1(np.minimum(at_runs[:, :1], 50))
    remainder = np.concatenate([growth - at_runs[:, :1], growth * at_runs[:, 1:]], axis=1)
    c = r + posterior.mean(remainder)
    c[0] += 1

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
