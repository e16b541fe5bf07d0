"""The derivatives of a cheap model's risk, from where lines cross its limit.

A risk changes by what flows through the limit. Along a line u + t e in normal coordinates, each
crossing adds phi(t) (dy / d parameter) / |dy / dt|. That is exact along the line, needs no
smoothing, and holds as far into the tails as the model does.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import stats

from ...core._arrays import ratio
from ...inputs._jacobians import by_parameter, pull_back
from ...inputs._space import Space
from ...surrogates._cross_fit import CrossFit

_GRID = np.sinh(np.linspace(-1, 1, 41) * np.arcsinh(8))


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


def root(
    function: Callable[[np.ndarray], np.ndarray],
    ends: np.ndarray,
    values: np.ndarray,
    steps: int = 6,
) -> np.ndarray:
    """Roots of many functions at once, between ends (2, n) with values of opposite signs."""
    (a, b), (fa, fb) = ends, values
    for _ in range(steps):  # the Illinois method
        c = b - fb * ratio(b - a, fb - fa)
        fc = function(c)
        kept = (fc > 0) == (fb > 0)
        a, fa, b, fb = np.where(kept, a, b), np.where(kept, fa / 2, fb), c, fc
    return b


def _scan(
    excess: Callable[[np.ndarray, np.ndarray], np.ndarray], n: int
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes along n lines and the values there, with a node on each crest that nears zero.

    Otherwise a line could cross the limit and come back between two nodes, unseen.
    """
    nodes = np.tile(_GRID, (n, 1))
    values = excess(nodes.ravel(), np.repeat(np.arange(n), len(_GRID))).reshape(n, -1)
    slopes, middles = np.diff(values) / np.diff(_GRID), (_GRID[1:] + _GRID[:-1]) / 2
    outward = np.sign(values[:, 1:-1])
    lines, k = np.nonzero((outward * slopes[:, :-1] < 0) & (outward * slopes[:, 1:] > 0))
    if len(lines):
        before, after = slopes[lines, k], slopes[lines, k + 1]
        nodes[lines, k + 1] = middles[k] + np.diff(middles)[k] * before / (before - after)
        values[lines, k + 1] = excess(nodes[lines, k + 1], lines)
    return nodes, values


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

    def excess(t: np.ndarray, lines: np.ndarray) -> np.ndarray:
        return model.values(space.from_normal(feet[lines] + t[:, None] * e), blocks[lines]) - limit

    nodes, grid = _scan(excess, len(u))
    lines, cell = np.nonzero(np.diff(grid > 0, axis=1))
    terms = np.zeros((len(u), 2 * len(space)))
    if not len(lines):
        return terms
    sides = np.array([cell, cell + 1])
    t = root(lambda t: excess(t, lines), nodes[lines, sides], grid[lines, sides])
    # A discrete input that is correlated with the others makes jumps, through which nothing flows.
    smooth = np.abs(excess(t, lines)) < 0.02 * np.ptp(grid[lines, sides], axis=0)
    points = feet[lines] + t[:, None] * e
    x = space.from_normal(points)
    gradients = model.gradients(x, blocks[lines])
    along = np.abs(pull_back(space, points, gradients) @ directions.T)
    squares = shares * ratio(along, along.max(axis=1, keepdims=True)) ** 2
    weights = smooth * stats.norm.pdf(t) * ratio(ratio(squares[:, k], squares.sum(1)), along[:, k])
    np.add.at(terms, lines, weights[:, None] * by_parameter(space, x, gradients))
    return terms
