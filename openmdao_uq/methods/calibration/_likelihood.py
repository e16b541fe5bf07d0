"""How well some inputs explain the measurements, given the noise and the surrogate's own error."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from ...core._variables import Layout
from ...surrogates.polynomials._expansion import Expansion
from ...surrogates.polynomials._terms import distinct
from ._measurements import Measurements

_CHUNK = 2**22


class Predictions:
    """An expansion at every measurement, as terms in the unknown inputs times a matrix."""

    def __init__(self, own: Expansion, data: Measurements) -> None:
        is_known, self._data = np.isin(np.arange(len(own.bases)), data.known), data
        (unknown, row), (known, column) = (distinct(own.degrees * m) for m in (~is_known, is_known))
        self._terms = Expansion(own.bases, unknown, np.zeros((len(unknown), 1)))
        self._gather = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))))
        at_tests = Expansion(own.bases, known, np.zeros((len(known), 1))).matrix(data.conditions)
        self._at_tests = at_tests[data.tests][:, column].T

    def matrix(self, coefficients: np.ndarray) -> np.ndarray:
        """That (terms, n) for some of the expansion's coefficients."""
        return self._gather @ (coefficients[:, self._data.columns] * self._at_tests)

    def at(self, x: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """The terms at some inputs (p, d), times a matrix (terms, k)."""
        parts = np.array_split(x, 1 + len(x) * len(matrix) // _CHUNK)
        return np.vstack([self._terms.matrix(part) @ matrix for part in parts])


def error_covariance(
    own: Expansion, outputs: Layout, data: Measurements, x: np.ndarray
) -> np.ndarray:
    """That (n, n) of the surrogate's errors at the measurements, averaged over inputs x (p, d).

    Tests at like conditions share this error, so repeating them does not average it away. See
    Kaipio and Somersalo (2005), "Statistical and Computational Inverse Problems".
    """
    predictions, found = Predictions(own, data), np.zeros((len(data.values),) * 2)
    for deviation in own.deviations:
        errors = predictions.at(x, predictions.matrix(deviation))
        found += errors.T @ errors / (len(x) * len(own.deviations))
    # The alternatives of different outputs are drawn without regard to each other.
    names = np.array([outputs.variable_at(j).key for j in range(len(outputs))])[data.columns]
    same_entry, same_test = (np.equal.outer(v, v) for v in (data.columns, data.tests))
    unresolved = own.unresolved[data.columns] * same_entry * (1 + same_test) / 2
    return found * (names[:, None] == names) + unresolved


class Misfit:
    """The squared distance of the measurements from the predictions, in their joint errors.

    It has two parts. One depends on the inputs, and has `rank` degrees of freedom. The `scatter` is
    what no inputs could explain, such as the differences between repeated tests.
    """

    def __init__(self, best: Expansion, data: Measurements, of_surrogate: np.ndarray) -> None:
        self._predictions = Predictions(best, data)
        # Without the means, a large one cannot round the rest away.
        means, centred = best.mean[data.columns], best.coefficients.copy()
        centred[0] = 0
        self._factor = linalg.cholesky(np.diag(data.noise**2) + of_surrogate, lower=True)
        matrix = self._whitened(self._predictions.matrix(centred).T)
        target = self._whitened(data.values - means)
        axes, sizes, _ = np.linalg.svd(np.hstack([matrix, self._offsets(data)]), False)
        axes = axes[:, sizes > 1e-3]
        self._matrix, self._target, self.rank = matrix.T @ axes, target @ axes, axes.shape[1]
        self.scatter = float(np.sum((target - axes @ self._target) ** 2))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The part (p,) that depends on the inputs (p, d)."""
        return np.sum((self._predictions.at(x, self._matrix) - self._target) ** 2, axis=1)

    def is_like(self, other: Misfit) -> bool:
        """Whether the errors of the two are much the same in every direction."""
        ratios = linalg.svdvals(self._whitened(other._factor))
        return bool(np.all(np.abs(np.log(ratios)) < 0.1))

    def _whitened(self, values: np.ndarray) -> np.ndarray:
        return linalg.solve_triangular(self._factor, values, lower=True)

    def _offsets(self, data: Measurements) -> np.ndarray:
        """Directions (n, k) that shift each output entry, so that a bias is not called scatter."""
        found = self._whitened(1.0 * np.equal.outer(data.columns, np.unique(data.columns)))
        return found / np.linalg.norm(found, axis=0)
