"""Statistics under correlated inputs, for which products of polynomials are not orthogonal."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse, special

from ..inputs._designs import Design
from ..inputs._space import Space
from ._truncation_error import with_error
from .polynomials._expansion import Expansion
from .polynomials._terms import DEGREE, distinct, tensor

_POINTS = 2**13
"""About so many quadrature points integrate over one block of correlated inputs."""

_REPLICATES = 4
"""Rules of different sizes, whose differences give the error of the integral."""


_MOST_TERMS = 500
"""Of one block's products. The cost grows as its square, so smaller ones count as error."""


def blocks(space: Space) -> list[np.ndarray]:
    """The columns of each set of inputs that is independent of all others."""
    count, owner = sparse.csgraph.connected_components(space.copula_factor != 0, directed=False)
    return [np.flatnonzero(owner == k) for k in range(count)]


def decorrelated(expansion: Expansion, space: Space) -> Expansion:
    """Coefficients on terms made orthonormal under the joint distribution, block by block.

    Its moments, and its indices of groups that split no block, are the true ones. It does not
    predict: its degrees only say which blocks a term involves.
    """
    for block in blocks(space) if space.correlation else []:
        if len(block) > 1:
            expansion = _orthonormal_in(expansion, space, block)
    return expansion


def _orthonormal_in(expansion: Expansion, space: Space, block: np.ndarray) -> Expansion:
    inside = np.isin(np.arange(len(space)), block)
    own, row = distinct(expansion.degrees * inside)
    rest, column = distinct(expansion.degrees * ~inside)
    sets = np.concatenate([expansion.coefficients[None], expansion.deviations])
    sets[0, 0] = 0
    # The largest terms go first, so that the rounding of the smallest cannot disturb them.
    energy = np.sum(sets**2, axis=0)
    size = np.bincount(row, (energy / (energy.sum(axis=0) + 1e-300)).sum(axis=1))
    order = np.append(0, 1 + np.argsort(-size[1:], kind="stable"))
    own, row = own[order[:_MOST_TERMS]], np.argsort(order)[row]
    kept = row < _MOST_TERMS
    dropped = np.sum(sets[0, ~kept] ** 2 + np.mean(sets[:, ~kept] ** 2, axis=0), axis=0)
    sets, row, column = sets[:, kept], row[kept], column[kept]

    terms = Expansion(expansion.bases, own, np.zeros((len(own), 1)))
    factors = [_triangle(terms.matrix(x) * weights**0.5) for x, weights in _rules(space, block)]
    factor = _triangle(np.concatenate(factors) / len(factors) ** 0.5)
    # As the factor is triangular, a term feeds only those up to its own place.
    lengths = np.zeros(len(rest), dtype=int)
    np.maximum.at(lengths, column, row + 1)
    degrees, parts = [], []
    for k, length in enumerate(lengths):
        c, rows = sets[:, column == k], row[column == k]
        parts.append(factor[:length, rows] @ c)
        for j, replicate in enumerate(factors):
            scatter = (replicate[:length, rows] - factor[:length, rows]) @ c[0]
            parts[-1][1 + j :: len(factors)] += scatter
        degrees.append(own[:length] + rest[k])
    sets = np.concatenate(parts, axis=1)
    sets[0, 0] += expansion.mean
    new = np.concatenate(degrees, dtype=DEGREE)
    doubt = with_error(Expansion(expansion.bases, new, sets[0]), dropped)
    deviations = sets[1:] + doubt.deviations[: len(sets) - 1]
    return doubt.with_coefficients(sets[0], deviations, expansion.unresolved + dropped)


def _rules(space: Space, block: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """A few rules, as points (n, d) and weights (n, 1), whose differences show their error."""
    rules = []
    for replicate in range(_REPLICATES):
        if len(block) <= 4 and not space.discrete[block].any():
            size = min(int(_POINTS ** (1 / len(block))), 48) + replicate - 1
            nodes, weights = special.roots_hermitenorm(size)
            positions = tensor([size] * len(block))
            scores, weights = nodes[positions], weights[positions].prod(axis=1)
        else:
            scores = special.ndtri(Design("sobol", len(block), 0, replicate).draw(_POINTS))
            weights = np.ones(_POINTS)
        z = np.zeros((len(scores), len(space)))
        z[:, block] = scores
        rules.append((space.from_normal(z), weights[:, None] / weights.sum()))
    return rules


def _triangle(matrix: np.ndarray) -> np.ndarray:
    """The square upper triangle R with R'R = matrix' matrix and no negative diagonal."""
    top = linalg.qr(matrix, mode="r", overwrite_a=True)[0][: matrix.shape[1]]
    top *= np.where(top.diagonal() < 0, -1, 1)[:, None]
    return np.pad(top, [(0, matrix.shape[1] - len(top)), (0, 0)])
