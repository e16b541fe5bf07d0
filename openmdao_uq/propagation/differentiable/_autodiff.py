"""Reverse-mode automatic differentiation, so that an estimator needs no separate derivative.

This is reverse-mode differentiation, for the few operations that the estimators use.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

Pullback = Callable[[np.ndarray], ArrayLike]
"""From the derivative with respect to a result, that with respect to one of its arguments."""

_serial = itertools.count()


class Var:
    """A value, and for each argument that it was computed from, a pullback."""

    __array_ufunc__ = None  # so that `array * traced` comes here

    def __init__(self, value: ArrayLike, *sources: tuple[Operand, Pullback]) -> None:
        self.value, self._serial = np.asarray(value, dtype=float), next(_serial)
        self._sources = [(a, pullback) for a, pullback in sources if isinstance(a, Var)]

    def gradient(self, *arguments: Var) -> list[np.ndarray]:
        """The derivatives of this scalar, each shaped like its argument."""
        pending: dict[Var, np.ndarray] = {self: np.ones(())}
        found = {}
        while pending:
            # Whatever uses a value was made after it, so the newest has all its contributions.
            node = max(pending, key=lambda traced: traced._serial)
            found[node] = adjoint = pending.pop(node)
            for source, pullback in node._sources:
                part = np.asarray(pullback(adjoint))
                part = part.sum(axis=tuple(range(part.ndim - source.value.ndim)))
                pending[source] = pending.get(source, 0.0) + part
        return [found.get(a, np.zeros_like(a.value)) for a in arguments]

    def __add__(self, other: Operand) -> Var:
        return Var(self.value + _plain(other), (self, lambda g: g), (other, lambda g: g))

    def __mul__(self, other: Operand) -> Var:
        a, b = self.value, _plain(other)
        return Var(a * b, (self, lambda g: g * b), (other, lambda g: g * a))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Var:
        return self * -1.0

    def __sub__(self, other: Operand) -> Var:
        return self + -other

    def __rsub__(self, other: Operand) -> Var:
        return -self + other

    def __truediv__(self, other: Operand) -> Var:
        return self * other**-1.0

    def __pow__(self, power: float) -> Var:
        return Var(self.value**power, (self, lambda g: g * power * self.value ** (power - 1)))

    def __matmul__(self, other: Operand) -> Var:
        return _product(self, other)

    def __rmatmul__(self, other: np.ndarray) -> Var:
        return _product(other, self)

    def __getitem__(self, index: int | slice | np.ndarray) -> Var:
        """Entries of a vector."""
        size = len(self.value)
        entries = np.arange(size)[index]
        return Var(
            self.value[index], (self, lambda g: np.bincount(entries.ravel(), g.ravel(), size))
        )

    def sum(self) -> Var:
        return Var(self.value.sum(), (self, lambda g: np.full(self.value.shape, g)))

    def mean(self) -> Var:
        return self.sum() / self.value.size


Operand = Var | np.ndarray | float


def outer_square(vector: Var) -> Var:
    v = vector.value
    return Var(np.outer(v, v), (vector, lambda g: (g + g.T) @ v))


def solve(matrix: Var, vector: Var) -> Var:
    """The solution of a symmetric positive definite system."""
    factor = linalg.cho_factor(matrix.value, check_finite=False)
    x = linalg.cho_solve(factor, vector.value, check_finite=False)
    shared = Var(x, (vector, lambda g: g), (matrix, lambda g: -np.outer(g, x)))
    return Var(x, (shared, lambda g: linalg.cho_solve(factor, g, check_finite=False)))


def _plain(operand: Operand) -> np.ndarray:
    return operand.value if isinstance(operand, Var) else np.asarray(operand)


def _product(left: Operand, right: Operand) -> Var:
    """A matrix times a matrix or a vector, or the inner product of two vectors."""
    a, b = _plain(left), _plain(right)
    return Var(
        a @ b,
        (left, lambda g: g @ b.T if b.ndim == 2 else np.multiply.outer(g, b)),
        (right, lambda g: a.T @ g if a.ndim == 2 else g * a),
    )
