"""Sparse regression by forward and backward selection, for models in which few terms matter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...inputs._designs import generator
from ..polynomials._expansion import DRAWS, Expansion
from ..polynomials._terms import DEGREE, distinct
from ._observations import Observations
from ._posterior import Candidate, CoefficientPosterior, mean_square

_ROUNDS, _PATIENCE = 14, 3
"""The most rounds of adding and removing terms, and how many in a row may gain nothing. It is
fitted: benchmarks/surrogates/hdmr.py would derive it again."""


_ALONE = 1e7
"""The variance of a held-out prediction, over that of a run, from which it is only the prior's."""

_EXACT = 1e-26
"""A mean square residual that is only round-off."""


def fit_sparse(data: Observations, most: int) -> Candidate:
    """Fit outputs that share one set of at most `most` terms."""
    degrees, optimism = choose_terms(data, most)
    # With gradients, several equations of each run had a say in the terms that then predict it.
    return least_squares(data, degrees, optimism ** (1 + np.log(data.width)))


def choose_terms(data: Observations, most: int) -> tuple[np.ndarray, float]:
    """The degrees of the best terms, and how much the choice may have flattered their error."""
    best = _Search(data[data.some(1500, least=12)], most).run()
    return best.degrees, best.optimism


def least_squares(data: Observations, degrees: np.ndarray, optimism: float = 1.0) -> Candidate:
    """Weighted least squares on given terms. `optimism` multiplies its held-out error.

    What the terms leave out is not noise but other terms, and may alias onto any of them. So
    each coefficient is taken to be as uncertain as the whole fit.
    """
    posterior = CoefficientPosterior(data, degrees, np.full(len(degrees), 1e10), data.roughness)
    c = posterior.mean(data.targets)
    for _ in range(2):  # refinement undoes the prior's pull, and the normal equations' round-off
        c += posterior.mean(data.targets - data.fitted(degrees, c))
    residuals, variances = posterior.left_out(data.targets, c)
    # A run that sets a term by itself is fitted exactly, but the others cannot predict it.
    alone = variances > _ALONE * data.roughness[:, 0]
    residuals[alone] = data.targets[alone, 0]
    held_out = mean_square(data, residuals) + _EXACT
    error = np.minimum(optimism * held_out, np.maximum(held_out, 1))
    deviations = generator(0).standard_normal((DRAWS, len(degrees), 1)) * np.sqrt(error)
    return Candidate(Expansion(data.bases, degrees, c, deviations), residuals, error)


@dataclass(frozen=True, eq=False)
class _Choice:
    """A set of terms, and how good it is."""

    degrees: np.ndarray
    sizes: np.ndarray
    """Each term's squared coefficient."""
    cost: float
    """The length of a description of the runs by these terms."""
    exact: bool
    optimism: float
    """How much choosing these terms among many may have flattered the squared residual."""


class _Search:
    """Rounds of adding neighbours of the active terms, and dropping those that do not pay."""

    def __init__(self, data: Observations, most: int) -> None:
        self._data, self._rows = data, data.count
        self._weights = (1 / np.sqrt(data.roughness))[data.known][:, None]
        self._y = data.targets[data.known] * self._weights
        self._most = max(min(most, int(0.7 * self._rows)), 1)
        self._pool = max(2**21 // self._rows, 4 * len(data.bases))

    def run(self) -> _Choice:
        constant = np.zeros((1, len(self._data.bases)), DEGREE)
        best = active = _Choice(constant, np.ones(1), np.inf, False, 1.0)
        stale = 0
        for _ in range(_ROUNDS):
            pool, start = self._neighbours(active), len(active.degrees)
            matrix = self._data.design(pool)[self._data.known] * self._weights
            # A round that gains nothing is followed by a bolder one.
            extra = (stale + 1) * max(start // 2, len(self._data.bases), 6)
            chosen = self._forward(matrix, pool, start, min(start + extra, self._most))
            path = self._backward(matrix[:, chosen], pool[chosen])
            lowest = int(np.argmin([choice.cost for choice in path]))
            stale = 0 if path[lowest].cost < best.cost - 1 else stale + 1
            best = min(best, path[lowest], key=lambda choice: choice.cost)
            active = path[lowest // 2]  # terms that do not pay yet may lead to some that do
            if stale == _PATIENCE or best.exact:
                break
        return best

    def _neighbours(self, choice: _Choice) -> np.ndarray:
        """The active terms, then the likeliest of those one or two degrees from any of them."""
        data, active, d = self._data, choice.degrees, len(self._data.bases)
        sizes = np.append(np.inf, choice.sizes[1:]) ** 0.5
        importance = sizes[1:] @ (active[1:] > 0) + 1e-3 * sizes[1:].sum() / d + 1e-300
        steps = np.array([1, 2, -1, -2, 3, 4])
        moved = active[:, :, None] + steps
        order = np.count_nonzero(active, axis=1)[:, None]
        allowed = (moved >= 0) & (moved <= data.limits[:, None])
        allowed &= ((active > 0) | (order < data.max_order))[:, :, None]
        allowed[order[:, 0] > 0, :, 4:] = False
        joining = np.where(active > 0, 1, importance / importance.max())
        promise = (sizes[:, None] * joining)[:, :, None] / np.abs(steps)
        term, i, step = np.nonzero(allowed)
        best = np.lexsort([step, -promise[allowed]])[: self._pool]
        grown = active[term[best]]
        grown[np.arange(len(best)), i[best]] = moved[allowed][best]
        pool, where = distinct(np.concatenate([active, grown]))
        return np.concatenate([active, np.delete(pool, where[: len(active)], axis=0)])

    def _price(self, degrees: np.ndarray) -> np.ndarray:
        """Twice the log of how many terms are as simple as each: the cost of having picked it."""
        order = np.count_nonzero(degrees, axis=1)
        inputs = order * np.log1p(degrees.shape[1] / np.maximum(order, 1))
        return 2 * (1 + inputs + np.log(np.maximum(degrees, 1), dtype=float).sum(axis=1))

    def _forward(self, matrix: np.ndarray, pool: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Orthogonal least squares: from the first `start` columns, add the best up to `stop`."""
        q = np.empty((len(matrix), max(stop, start)), order="F")
        q[:, :start] = linalg.qr(matrix[:, :start], mode="economic")[0]
        residual = self._y - q[:, :start] @ (q[:, :start].T @ self._y)
        whole = np.einsum("nc,nc->c", matrix, matrix)
        left = whole - np.sum((q[:, :start].T @ matrix) ** 2, axis=0)
        overlap, chosen, price = matrix.T @ residual, list(range(start)), self._price(pool)
        while (k := len(chosen)) < stop and np.mean(residual**2) > _EXACT:
            gain = np.sum(overlap**2, axis=1) / np.where(left > 1e-8 * whole, left, np.inf)
            if not gain.any():
                break
            best = int(np.argmax(gain / price))
            column = matrix[:, best]
            for _ in range(2):
                column = column - q[:, :k] @ (column @ q[:, :k])
            q[:, k] = column / np.linalg.norm(column)
            along, taken = q[:, k] @ matrix, q[:, k] @ residual
            left -= along**2
            overlap -= np.outer(along, taken)
            residual -= np.outer(q[:, k], taken)
            chosen.append(best)
        return np.array(chosen)

    def _backward(self, matrix: np.ndarray, degrees: np.ndarray) -> list[_Choice]:
        """The sets met on dropping the weakest term again and again, down to the constant."""
        q, r = linalg.qr(matrix, mode="economic")
        root = linalg.solve_triangular(r, np.eye(len(r)))
        c, inverse = root @ (q.T @ self._y), root @ root.T
        floor = _EXACT * self._y.size
        squares = np.sum((self._y - q @ (q.T @ self._y)) ** 2) + floor
        price, kept, path = self._price(degrees), np.arange(len(r)), []
        while True:
            free, sizes = max(self._rows - len(kept), 1), np.sum(c[kept] ** 2, axis=1)
            loss, paid = (sizes / np.abs(inverse[kept, kept]))[1:], price[kept[1:]]
            cost = self._rows * np.log(squares / free) + paid.sum() * np.sqrt(self._rows / free)
            # A term that gains far more than its price was not picked by luck.
            luck = paid**2 / np.maximum(free * np.log1p(loss / squares), paid)
            optimism = np.exp(min(luck.sum() / free, 20))
            path.append(_Choice(degrees[kept], sizes, cost, squares < 2 * floor, optimism))
            if len(kept) == 1:
                return path
            weakest = np.argmin(loss / paid)
            j, kept = kept[1 + weakest], np.delete(kept, 1 + weakest)
            along = inverse[:, j] / inverse[j, j]
            c -= np.outer(along, c[j])
            inverse -= np.outer(along, inverse[j])
            squares += loss[weakest]
