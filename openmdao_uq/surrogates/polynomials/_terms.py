"""Lists of multi-indices. Row r of `degrees` (terms, d) is the term prod_i p_{degrees[r, i]}."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ._basis import Basis

DEGREE = np.uint8


def distinct(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, with the constant first if it is there, and where each row went."""
    rows = np.ascontiguousarray(degrees, dtype=DEGREE)
    keys = rows.view(f"S{rows.shape[1]}").ravel()
    _, first, where = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], where


def slices_along(degrees: np.ndarray, i: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct terms once input i is left out, and which of them each term is."""
    others = degrees.copy()
    others[:, i] = 0
    return distinct(others)


def merge(degrees: np.ndarray, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add up the coefficients of equal terms."""
    degrees, where = distinct(degrees)
    total = np.zeros((len(degrees), *coefficients.shape[1:]))
    np.add.at(total, where, coefficients)
    return degrees, total


def tensor(sizes: Sequence[int]) -> np.ndarray:
    """Every term below the given size in each input, the last input varying fastest."""
    varying = np.flatnonzero(np.asarray(sizes) > 1)
    degrees = np.zeros((math.prod(map(int, sizes)), len(sizes)), DEGREE)
    if varying.size:
        grid = np.indices([size for size in sizes if size > 1])
        degrees[:, varying] = grid.reshape(varying.size, -1).T
    return degrees


def up_to_order(limits: Sequence[int], order: int) -> np.ndarray:
    """Every term in at most `order` inputs, with degrees up to their limits."""
    blocks = []
    for size in range(order + 1):
        for inputs in itertools.combinations(range(len(limits)), size):
            member = np.isin(np.arange(len(limits)), inputs)
            blocks.append(tensor(np.where(member, limits, 1).tolist()) + member.astype(DEGREE))
    return np.concatenate(blocks)


def count_up_to_order(limits: Sequence[int], order: int) -> int:
    """The length of `up_to_order`, which may be far too great to list."""
    counts = [1] + [0] * order
    for limit in limits:
        counts = [1] + [counts[k] + int(limit) * counts[k - 1] for k in range(1, order + 1)]
    return sum(counts)


class BasisValues:
    """Every input's polynomials at some points, from which terms are multiplied out.

    Row 0 holds ones. Then come each input's polynomials, from degree 1 to its limit.
    """

    def __init__(
        self, bases: Sequence[Basis], limits: np.ndarray, x: np.ndarray, slopes: bool = False
    ) -> None:
        ends = np.cumsum(limits, dtype=int)
        self.values = np.empty((ends[-1] + 1, len(x)))
        self.derivatives = np.zeros((ends[-1] + 1 if slopes else 1, len(x)))
        # Each input's degree 0 lands on the last row of the one before, so they go in reverse.
        for i in np.flatnonzero(limits)[::-1].tolist():
            t, degree = bases[i].coordinate(x[:, i]), int(limits[i])
            bases[i].at(t, degree, out=self.values[ends[i] - degree : ends[i] + 1])
            if slopes:
                slope = bases[i].slopes_at(t, degree)[1:] * bases[i].jacobian(x[:, i])
                self.derivatives[ends[i] - degree + 1 : ends[i] + 1] = slope
        self.values[0] = 1

    @classmethod
    def in_parts(
        cls, bases: Sequence[Basis], limits: np.ndarray, x: np.ndarray, slopes: bool, step: int
    ) -> Iterator[tuple[slice, BasisValues]]:
        """Tables for `step` points at a time, cut from longer ones to save Python's overhead."""
        span = step * max(2**20 // (limits.sum() + 1) // step, 1)
        for first in range(0, len(x), span):
            table = cls(bases, limits, x[first : first + span], slopes)
            for start in range(0, min(span, len(x) - first), step):
                yield slice(first + start, first + start + step), table[start : start + step]

    def __getitem__(self, points: slice) -> BasisValues:
        part = copy.copy(self)
        part.values, part.derivatives = self.values[:, points], self.derivatives[:, points]
        return part


class Factors:
    """The few factors of each term that are not 1, so that cost does not grow with d.

    Attributes
    ----------
    inputs, rows : ndarray (terms, highest order)
        Each factor's input and its row in a `BasisValues`; -1 and 0 where a term has no more.
    """

    def __init__(self, degrees: np.ndarray, limits: np.ndarray) -> None:
        limits = np.asarray(limits, dtype=int)
        term, variable = np.nonzero(degrees)
        slot = np.arange(len(term)) - np.searchsorted(term, term)
        self.rows = np.zeros((len(degrees), slot.max(initial=0) + 1), dtype=int)
        self.inputs = np.full_like(self.rows, -1)
        self.rows[term, slot] = (np.cumsum(limits) - limits)[variable] + degrees[term, variable]
        self.inputs[term, slot] = variable

    def values(self, table: BasisValues) -> np.ndarray:
        """Every term at the table's points, (terms, n)."""
        return self._times(table.values[self.rows[:, 0]], table, slice(None), skip=0)

    def derivatives(self, table: BasisValues, slot: int) -> tuple[np.ndarray, np.ndarray]:
        """The terms that have a factor in `slot`, and their derivatives by that factor's input."""
        terms = np.flatnonzero(self.rows[:, slot])
        return terms, self._times(table.derivatives[self.rows[terms, slot]], table, terms, slot)

    def _times(
        self, product: np.ndarray, table: BasisValues, terms: np.ndarray | slice, skip: int
    ) -> np.ndarray:
        for slot, rows in enumerate(self.rows[terms].T):
            if slot == skip:
                continue
            having = np.flatnonzero(rows)
            if 3 * len(having) > len(rows):
                product *= table.values[rows]
            else:
                product[having] *= table.values[rows[having]]
        return product


def apply_along(
    matrix: np.ndarray, i: int, degrees: np.ndarray, sets: np.ndarray, share: float, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Apply a matrix to coefficients (terms, m, sets) along input i's degree, the others held.

    It keeps the `most` largest terms that hold more than `share` of some output's variance.
    """
    others, where = slices_along(degrees, i)
    # Bound each new term first, so as to form only those that may be kept.
    norms = np.zeros((matrix.shape[1], len(others), sets.shape[1]))
    norms[degrees[:, i], where] = np.sqrt(np.einsum("rmk,rmk->rm", sets, sets))
    bound = np.tensordot(np.abs(matrix), norms, 1).reshape(-1, sets.shape[1]) ** 2
    whole = bound[1:].sum(axis=0)
    size = np.max(bound / np.where(whole > 0, whole, np.inf), axis=1)
    size[0] = np.inf
    degree, other = np.divmod(largest(size, most, share), len(others))

    source = np.full(norms.shape[1::-1], -1)
    source[where, degrees[:, i]] = np.arange(len(degrees))
    new, old = np.nonzero(source[other] >= 0)
    entries = (matrix[degree[new], old], (new, source[other[new], old]))
    operator = sparse.csr_array(entries, shape=(len(degree), len(degrees)))
    degrees = others[other]
    degrees[:, i] = degree
    return degrees, (operator @ sets.reshape(len(sets), -1)).reshape(-1, *sets.shape[1:])


def largest(values: np.ndarray, count: int, least: float) -> np.ndarray:
    """Where the `count` largest values above `least` are, in their given order."""
    above = np.flatnonzero(values > least)
    if len(above) <= count:
        return above
    return np.sort(above[np.argpartition(-values[above], count)[:count]])
