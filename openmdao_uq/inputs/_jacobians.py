"""How points move: with their normal coordinates, and with the inputs' means and stds."""

from __future__ import annotations

import numpy as np

from ._space import Space


def jacobian(space: Space, u: np.ndarray, offset: float = 0.0) -> np.ndarray:
    """The derivative of each input by its own normal score, `offset` above that at u (n, d).

    It is 0 for a discrete input.
    """
    scores = offset + (u @ space.copula_factor.T if space.correlation else u)
    slopes = np.zeros(u.shape)
    for i in np.flatnonzero(~space.discrete):
        slopes[:, i] = space.marginals[i].jacobian(scores[:, i])
    return slopes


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
