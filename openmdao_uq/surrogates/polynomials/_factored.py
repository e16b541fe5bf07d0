"""One output of an expansion, factored so that it is quick to evaluate at many points.

The sum of terms is a' C b, where a and b are the distinct products in each half of the inputs.
Those are far fewer than the terms, and each is one multiplication away from a shorter product.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ._basis import Basis
from ._terms import BasisValues, Factors, distinct

_CHUNK = 2**16
"""Products formed at once: few enough to stay in the processor's cache."""

_DENSE = 16
"""A dense product is the quicker one if more than one in so many entries of C is not zero."""


class FactoredSum:
    """The sum of `coefficients` (terms,) times the terms `degrees` (terms, d)."""

    def __init__(
        self, bases: Sequence[Basis], degrees: np.ndarray, coefficients: np.ndarray
    ) -> None:
        self._bases, self._limits = bases, degrees.max(axis=0, initial=0).astype(int)
        odd = np.arange(len(bases)) % 2 == 1
        self._left, self._right = (_Products(degrees * half, self._limits) for half in (odd, ~odd))
        shape = self._left.size, self._right.size
        matrix = sparse.csr_array((coefficients, (self._left.where, self._right.where)), shape)
        dense = _DENSE * len(coefficients) > shape[0] * shape[1]
        self._matrix = matrix.toarray() if dense else matrix
        self._transpose = self._matrix.T if dense else matrix.T.tocsr()
        inputs = np.repeat(np.arange(len(bases)), self._limits)
        self._by_input = _incidence(inputs, len(bases))

    def values(self, x: np.ndarray) -> np.ndarray:
        """The sum (n,) at points (n, d)."""
        y = np.empty(len(x))
        for rows, table in self._tables(x, slopes=False):
            a, b = self._left.values(table), self._right.values(table)
            y[rows] = np.einsum("rn,rn->n", a, self._matrix @ b)
        return y

    def gradients(self, x: np.ndarray) -> np.ndarray:
        """Its derivatives (n, d), by reverse-mode differentiation of `values`."""
        slopes = np.empty(x.shape)
        for rows, table in self._tables(x, slopes=True):
            a, b = self._left.values(table), self._right.values(table)
            by_row = self._left.pull_back(table, a, self._matrix @ b)
            by_row += self._right.pull_back(table, b, self._transpose @ a)
            slopes[rows] = (self._by_input @ (by_row * table.derivatives)[1:]).T
        return slopes

    def _tables(self, x: np.ndarray, slopes: bool) -> Iterator[tuple[slice, BasisValues]]:
        step = max(_CHUNK // max(self._left.size, self._right.size), 64)
        return BasisValues.in_parts(self._bases, self._limits, x, slopes, step)


class _Products:
    """The distinct products among some terms, as a tree: each is its parent times one factor.

    Attributes
    ----------
    where : ndarray (terms,)
        The product that each term has. Product 0 is the empty one.
    """

    def __init__(self, degrees: np.ndarray, limits: np.ndarray) -> None:
        own, inverse = distinct(degrees)
        factors, node = Factors(own, limits).rows, np.zeros(len(own), dtype=int)
        self.size, self._rows = 1, int(limits.sum()) + 1
        self._levels: list[tuple[slice, np.ndarray, np.ndarray]] = []
        for factor in factors.T:
            longer = factor > 0
            keys, child = np.unique(node[longer] * self._rows + factor[longer], return_inverse=True)
            self._levels.append(
                (slice(self.size, self.size + len(keys)), *divmod(keys, self._rows))
            )
            node[longer] = self.size + child
            self.size += len(keys)
        self.where = node[inverse]
        self._sums = [
            (_incidence(parents, nodes.start), _incidence(rows, self._rows))
            for nodes, parents, rows in self._levels
        ]

    def values(self, table: BasisValues) -> np.ndarray:
        products = np.empty((self.size, table.values.shape[1]))
        products[0] = 1
        for nodes, parents, rows in self._levels:
            np.multiply(products[parents], table.values[rows], out=products[nodes])
        return products

    def pull_back(
        self, table: BasisValues, products: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """The derivatives of the weighted sum of the products by each row of the table."""
        by_row = np.zeros(table.values.shape)
        for (nodes, parents, rows), (to_parents, to_rows) in zip(
            reversed(self._levels), reversed(self._sums), strict=True
        ):
            by_row += to_rows @ (weights[nodes] * products[parents])
            weights[: nodes.start] += to_parents @ (weights[nodes] * table.values[rows])
        return by_row


def _incidence(group: np.ndarray, groups: int) -> sparse.csr_array:
    """The matrix that sums rows by group."""
    entries = np.ones(len(group)), (group, np.arange(len(group)))
    return sparse.csr_array(entries, shape=(groups, len(group)))
