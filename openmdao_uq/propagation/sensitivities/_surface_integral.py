"""The derivatives of a cheap model's risk, from where lines cross its limit.

A risk changes by what flows through the limit. Along a line u + t e in normal coordinates, each
crossing adds phi(t) (dy / d parameter) / |dy / dt|. That is exact along the line, needs no
smoothing, and holds as far into the tails as the model does.
"""

from __future__ import annotations

import numpy as np
from scipy import stats

from ...core._arrays import ratio
from ...inputs._jacobians import by_parameter, pull_back
from ...inputs._space import Space
from ...surrogates._cross_fit import CrossFit
from .._line_crossings import Lines

_NODES = 41
"""At so many points on each line, crossings are looked for."""


def risk_terms(
    space: Space, model: CrossFit, u: np.ndarray, blocks: np.ndarray, upper: float, lower: float
) -> np.ndarray:
    """Terms (n, 2 d) that average to the derivatives, from lines through the points u (n, d)."""
    terms = np.zeros((len(u), 2 * len(space)))
    for limit, sign in ((upper, 1), (lower, -1)):
        if np.isfinite(limit):
            directions, shares = _directions(space, model, u, blocks, limit)
            for k in range(len(shares)):
                terms += sign * _flow(space, model, u, blocks, limit, directions, shares, k)
    return terms


def _directions(
    space: Space, model: CrossFit, u: np.ndarray, blocks: np.ndarray, limit: float
) -> tuple[np.ndarray, np.ndarray]:
    """The principal directions (k, d) of the limit's normals, and their shares."""
    near = np.argsort(np.abs(model.values(space.from_normal(u), blocks) - limit))[: len(u) // 8]
    gradients = pull_back(space, u[near], model.gradients(space.from_normal(u[near]), blocks[near]))
    gradients = ratio(gradients, np.abs(gradients).max(axis=1, keepdims=True))
    normals = ratio(gradients, np.linalg.norm(gradients, axis=1, keepdims=True))
    _, sizes, directions = np.linalg.svd(normals, full_matrices=False)
    kept = np.flatnonzero(sizes > 0.15 * sizes[0])[:3]
    return directions[kept], sizes[kept] ** 2


def _flow(
    space: Space,
    model: CrossFit,
    u: np.ndarray,
    blocks: np.ndarray,
    limit: float,
    directions: np.ndarray,
    shares: np.ndarray,
    k: int,
) -> np.ndarray:
    """The terms from direction k, which answers most for where it meets the limit squarely."""
    e = directions[k]
    feet = u - np.outer(u @ e, e)

    def along_lines(lines: np.ndarray, t: np.ndarray) -> np.ndarray:
        return model.values(space.from_normal(feet[lines] + t[:, None] * e), blocks[lines])

    found = Lines(along_lines, np.ones(len(u)), _NODES).crossings(limit, -np.inf)
    lines, t, terms = found.line, found.t, np.zeros((len(u), 2 * len(space)))
    if not len(lines):
        return terms
    # A discrete input that is correlated with the others makes jumps, through which nothing flows.
    near, far = (along_lines(lines, t + h) - along_lines(lines, t - h) for h in (1e-4, 1e-2))
    smooth = np.abs(near) <= np.abs(far) / 2
    points = feet[lines] + t[:, None] * e
    x = space.from_normal(points)
    gradients = model.gradients(x, blocks[lines])
    along = np.abs(pull_back(space, points, gradients) @ directions.T)
    squares = shares * ratio(along, along.max(axis=1, keepdims=True)) ** 2
    weights = smooth * stats.norm.pdf(t) * ratio(ratio(squares[:, k], squares.sum(1)), along[:, k])
    np.add.at(terms, lines, weights[:, None] * by_parameter(space, x, gradients))
    return terms
