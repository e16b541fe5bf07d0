"""How points move: with their normal coordinates, and with the inputs' means and stds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ._marginals import Marginal
from ._space import Space

_STEP = 1e-4


def jacobian(space: Space, u: np.ndarray, offset: float = 0.0) -> np.ndarray:
    """The derivative of each input by its own normal score, `offset` above that at u (n, d).

    It is 0 for a discrete input.
    """
    scores = offset + (u @ space.copula_factor.T if space.correlation else u)
    slopes = np.zeros(u.shape)
    for i in np.flatnonzero(~space.discrete):
        slopes[:, i] = marginal_jacobian(space.marginals[i], scores[:, i])
    return slopes


def marginal_jacobian(marginal: Marginal, z: np.ndarray) -> np.ndarray:
    """dx/dz of a continuous input at its normal scores z (n,)."""
    # Without its location, a narrow input far from zero keeps its digits.
    ends = replace(marginal, loc=0.0).from_normal(z + np.array([[-_STEP], [_STEP]]))
    return (ends[1] - ends[0]) / (2 * _STEP)


def pull_back(space: Space, u: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Gradients (n, d) by the inputs as gradients by the independent normal coordinates."""
    by_score = gradients * jacobian(space, u)
    return by_score @ space.copula_factor if space.correlation else by_score


def movable(space: Space) -> np.ndarray:
    """Which inputs have a mean and a std that can be changed smoothly."""
    return ~space.discrete & np.isfinite(space.std)


def by_parameter(space: Space, x: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Gradients (n, d) by the inputs as derivatives (n, 2 d) by their means, then their stds.

    A point x = m + s t moves by 1 with m and by t with s, whatever its support does.
    """
    standard = (x - space.nominal) / space.spread
    return np.where(np.tile(movable(space), 2), np.hstack([gradients, gradients * standard]), 0.0)
