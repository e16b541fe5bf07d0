"""The one form that every surrogate takes, whatever fitted it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...core._estimate import Estimate, symmetric
from ...inputs._marginals import Marginal
from ._basis import Basis
from ._factored import FactoredSum
from ._terms import DEGREE, BasisValues, Factors, apply_along, distinct

DRAWS = 32
"""How many alternative coefficient sets stand for a fit's error."""

_CHUNK = 2**17
"""Entries of the term matrix formed at once: few enough to stay in the processor's cache."""

_ROUND_OFF = 4 * np.finfo(float).eps
"""The least relative error of any statistic."""


Groups = Iterable[Sequence[int] | np.ndarray]


class Expansion:
    """y(x) = sum over terms r of coefficients[r] * prod over inputs i of p_{degrees[r, i]}(x_i).

    Moments and indices are those under the bases' marginals, taken as independent. Every
    statistic has the m outputs along its last axis.

    Attributes
    ----------
    bases : list of Basis
    degrees : ndarray (terms, d) of uint8
        Distinct rows, of which the first is the constant. The set need not be downward closed.
    coefficients : ndarray (terms, m)
    deviations : ndarray (draws, terms, m)
        Plausible errors in the coefficients: the model could be `coefficients + deviations[k]`.
    unresolved : ndarray (m,)
        Variance that the model seems to have beyond these terms.
    limits : ndarray (d,)
        Each input's highest degree.
    """

    def __init__(
        self,
        bases: Sequence[Basis],
        degrees: np.ndarray,
        coefficients: np.ndarray,
        deviations: np.ndarray | None = None,
        unresolved: ArrayLike = 0.0,
    ) -> None:
        self.bases, self.degrees = list(bases), np.asarray(degrees, dtype=DEGREE)
        self.limits = self.degrees.max(axis=0).astype(int)
        self._factors = Factors(self.degrees, self.limits)
        self._set(coefficients, deviations, unresolved)

    def _set(self, c: np.ndarray, deviations: np.ndarray | None, unresolved: ArrayLike) -> None:
        self.coefficients = c
        self.deviations = np.zeros((0, *c.shape)) if deviations is None else deviations
        self.unresolved = np.zeros(c.shape[1]) + np.asarray(unresolved)

    def with_coefficients(
        self, c: np.ndarray, deviations: np.ndarray | None = None, unresolved: ArrayLike = 0.0
    ) -> Expansion:
        """The same terms with other coefficients, for any number of outputs. This is cheap."""
        other = copy.copy(self)
        other._set(c, deviations, unresolved)
        return other

    def select(self, outputs: ArrayLike) -> Expansion:
        """The expansion of some output columns, without the terms that only others use."""
        columns = np.ravel(outputs)
        c, deviations = self.coefficients[:, columns], self.deviations[:, :, columns]
        used = np.asarray(c.any(axis=1) | deviations.any(axis=(0, 2)))
        used[0] = True
        return Expansion(
            self.bases, self.degrees[used], c[used], deviations[:, used], self.unresolved[columns]
        )

    def pruned(self, share: float = 0.0) -> Expansion:
        """The best fit alone, less small terms that together hold at most `share` of a variance."""
        size = _share(self.coefficients**2, self.variance).max(axis=1)
        size[0] = np.inf
        order = np.argsort(size)
        kept = np.sort(order[np.cumsum(size[order]) > share])
        return Expansion(self.bases, self.degrees[kept], self.coefficients[kept])

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Values (n, m) at points (n, d), in bounded memory."""
        y = np.empty((len(x), self.coefficients.shape[1]))
        if y.shape[1] <= 4 and len(x) > 4096:
            for j, column in enumerate(y.T):
                column[:] = self.factored(j).values(x)
        else:
            for rows, table in self._tables(x, slopes=False):
                y[rows] = self._factors.values(table)[1:].T @ self.coefficients[1:]
        # The mean comes last, so that a large one does not round the other terms away.
        return y + self.coefficients[0]

    def gradients(self, x: np.ndarray) -> np.ndarray:
        """Derivatives (n, m, d) at points (n, d)."""
        m = self.coefficients.shape[1]
        if m <= 4 and len(x) * len(self.degrees) > _CHUNK:
            return np.stack([self.factored(j).gradients(x) for j in range(m)], axis=1)
        slopes = np.zeros((len(x), m, len(self.bases)))
        for rows, table in self._tables(x, slopes=True):
            for slot, inputs in enumerate(self._factors.inputs.T):
                terms, derivatives = self._factors.derivatives(table, slot)
                for i in np.unique(inputs[terms]):
                    own = inputs[terms] == i
                    slopes[rows, :, i] += derivatives[own].T @ self.coefficients[terms[own]]
        return slopes

    def matrix(self, x: np.ndarray) -> np.ndarray:
        """Every term's value (n, terms) at points (n, d)."""
        return self._factors.values(BasisValues(self.bases, self.limits, x)).T

    def factored(self, j: int) -> FactoredSum:
        """One output less its mean, in the form that is quickest at many points."""
        return FactoredSum(self.bases, self.degrees[1:], self.coefficients[1:, j])

    def _tables(self, x: np.ndarray, slopes: bool) -> Iterator[tuple[slice, BasisValues]]:
        step = max(_CHUNK // len(self.degrees), 32)
        return BasisValues.in_parts(self.bases, self.limits, x, slopes, step)

    @property
    def mean(self) -> np.ndarray:
        return self.coefficients[0]

    @property
    def variance(self) -> np.ndarray:
        return np.einsum("rm,rm->m", self.coefficients[1:], self.coefficients[1:])

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(self.variance)

    @property
    def error_variance(self) -> np.ndarray:
        """The mean square difference (m,) to expect between the model and the expansion."""
        return _mean_square(self.deviations).sum(axis=0) + self.unresolved

    def first_order(self, groups: Groups | None = None) -> np.ndarray:
        """First-order indices (groups, m) of groups of input columns; by default of each input."""
        inside = self._inside(groups)
        order = np.count_nonzero(self._factors.rows, axis=1)
        inside.data = 1.0 * (inside.data == order[inside.indices])
        return _share(inside @ self.coefficients**2, self.variance)

    def total_order(self, groups: Groups | None = None) -> np.ndarray:
        """Total indices (groups, m)."""
        return _share(self._inside(groups).sign() @ self.coefficients**2, self.variance)

    def shapley(self, groups: Groups | None = None) -> np.ndarray:
        """Shapley effects (groups, m), of groups that hold every input between them."""
        inside = self._inside(groups).sign()
        each = self.coefficients**2 / np.maximum(inside.sum(axis=0), 1)[:, None]
        return _share(inside @ each, self.variance)

    def interaction(self, groups: Groups) -> np.ndarray:
        """The share of variance (m,) that needs all these groups together, and no other input."""
        return _share(np.sum(self.coefficients[self._joining(groups)] ** 2, axis=0), self.variance)

    def component(self, groups: Groups) -> Expansion:
        """The HDMR component function of exactly these groups. Its mean is zero."""
        kept = np.union1d(0, np.flatnonzero(self._joining(groups)))
        c, deviations = self.coefficients[kept], self.deviations[:, kept]
        c[0] = deviations[:, 0] = 0
        return Expansion(self.bases, self.degrees[kept], c, deviations)

    def main_effect(self, i: int) -> np.ndarray:
        """Coefficients (limits[i] + 1, m) of E[y | x_i] - E[y] in input i's basis."""
        alone = (self._factors.inputs[:, 0] == i) & ~self._factors.rows[:, 1:].any(axis=1)
        effect = np.zeros((self.limits[i] + 1, self.coefficients.shape[1]))
        effect[self.degrees[alone, i]] = self.coefficients[alone]
        return effect

    def _inside(self, groups: Groups | None) -> sparse.csr_array:
        """How many of each term's inputs are in each group, (groups, terms). None may overlap."""
        members = list(np.arange(len(self.bases))[:, None] if groups is None else groups)
        owner = np.full(len(self.bases) + 1, -1)
        for g, columns in enumerate(members):
            owner[np.asarray(columns)] = g
        owners = owner[self._factors.inputs]
        term, slot = np.nonzero(owners >= 0)
        entries = (np.ones(len(term)), (owners[term, slot], term))
        return sparse.csr_array(entries, shape=(len(members), len(self.degrees)))

    def _joining(self, groups: Groups) -> np.ndarray:
        inside = self._inside(groups).toarray()
        order = np.count_nonzero(self._factors.rows, axis=1)
        return inside.all(axis=0) & (inside.sum(axis=0) == order)

    def under(self, marginals: Sequence[Marginal]) -> Expansion:
        """The same function, with its errors, in the bases of other marginals."""
        bases = [
            old if new is old.marginal else old.like(new)
            for old, new in zip(self.bases, marginals, strict=True)
        ]
        return self._in(bases)

    def rebased(self, bases: Sequence[Basis]) -> Expansion:
        """The same function in other bases of the same marginals. What they miss is unresolved."""
        bases = [
            old if (type(old), old.transformed) == (type(new), new.transformed) else new
            for old, new in zip(self.bases, bases, strict=True)
        ]
        if bases == self.bases:
            return self
        other = self._in(bases)
        other.unresolved = other.unresolved + np.abs(self.variance - other.variance)
        return other

    def _in(self, bases: Sequence[Basis]) -> Expansion:
        matrices = {
            i: old.change_to(new, self.limits[i])
            for i, (old, new) in enumerate(zip(self.bases, bases, strict=True))
            if new is not old and self.limits[i]
        }
        centred = self.coefficients.copy()
        centred[0] = 0
        moved = self.with_coefficients(centred, self.deviations, self.unresolved)
        moved = moved.mapped(matrices, bases)
        moved.coefficients[0] += self.mean
        return moved

    def mapped(
        self, matrices: dict[int, np.ndarray], bases: Sequence[Basis], share: float = 1e-26
    ) -> Expansion:
        """Apply a matrix along each input's degrees, dropping terms below `share` of the whole."""
        m = self.coefficients.shape[1]
        most = max(2 * len(self.degrees), min(2**22 // ((DRAWS + 1) * max(m, 1)), 8000))
        sets = np.concatenate([self.coefficients[None], self.deviations / DRAWS**0.5])
        degrees, sets = self.degrees, np.ascontiguousarray(sets.transpose(1, 2, 0))
        for i, matrix in matrices.items():
            degrees, sets = apply_along(matrix, i, degrees, sets, share, most)
        c, deviations = sets[:, :, 0].copy(), DRAWS**0.5 * sets[:, :, 1:].transpose(2, 0, 1)
        return Expansion(bases, degrees, c, np.ascontiguousarray(deviations), self.unresolved)

    def trimmed(self, most: int) -> Expansion:
        """At most so many terms, and none lost in the error. The rest count as `unresolved`."""
        energy = self.coefficients**2 + _mean_square(self.deviations)
        size = _share(energy, self.error_variance + 1e-30 * self.variance)
        size = size.max(axis=1, initial=0)
        size[self.degrees.sum(axis=1) == 1] += 1  # a slope is worth knowing, however small
        size[0] = np.inf
        order = np.argsort(size)
        kept = np.sort(order[np.cumsum(size[order]) > 0.01][-most:])
        unresolved = self.unresolved + np.delete(energy, kept, axis=0).sum(axis=0)
        c, deviations = self.coefficients[kept], self.deviations[:, kept]
        return Expansion(self.bases, self.degrees[kept], c, deviations, unresolved)

    def judged_by(self, judge: Expansion, most: int | None = None) -> Expansion:
        """These coefficients, with errors as if the model were one of the judge's alternatives."""
        m = len(self.mean)
        both = side_by_side([self.with_coefficients(self.coefficients), judge], most)
        c, other = np.split(both.coefficients, 2, axis=1)
        deviations = both.deviations[:, :, m:] + (other - c)
        return both.with_coefficients(c, deviations, both.unresolved[:m] + both.unresolved[m:])

    def alternatives(self) -> Iterator[Expansion]:
        """Expansions that the runs cannot tell from this one."""
        return (self.with_coefficients(self.coefficients + d) for d in self.deviations)

    def ensemble(self) -> Expansion:
        """This expansion and its alternatives side by side: (1 + draws) blocks of m outputs."""
        c = self.coefficients
        return self.with_coefficients(np.hstack([c, *(c + d for d in self.deviations)]))

    def estimate(
        self, statistic: Callable[[Expansion], ArrayLike], leverage: ArrayLike
    ) -> Estimate:
        """Any statistic (..., m) of the expansion, with the error that the fit leaves in it.

        `leverage` is how far the statistic could move if the variance doubled for reasons unknown:
        1 for an index, half the std for the std, and 0 for the mean. It prices `unresolved`.
        """
        return self.summarize(
            np.array([statistic(e) for e in (self, *self.alternatives())]), leverage
        )

    def summarize(self, values: ArrayLike, leverage: ArrayLike) -> Estimate:
        """Like `estimate`, from the statistic's values (1 + draws, ..., m) on the `ensemble`."""
        best, others = np.asarray(values)[0], np.asarray(values)[1:]
        scatter = np.sum((others - best) ** 2, axis=0) / max(len(others), 1)
        unknown = np.asarray(leverage) * _share(self.unresolved, self.variance + self.unresolved)
        error = np.sqrt(scatter + unknown**2 + (_ROUND_OFF * best) ** 2)
        return symmetric(best, error, DRAWS)

    def to_data(self) -> dict[str, Any]:
        """Plain data from which `from_data` rebuilds this expansion, given the marginals."""
        arrays = {name: getattr(self, name) for name in _STORED}
        return arrays | {"bases": [basis.to_data() for basis in self.bases]}

    @classmethod
    def from_data(cls, marginals: Sequence[Marginal], data: dict[str, Any]) -> Expansion:
        bases = [Basis.from_data(*pair) for pair in zip(marginals, data["bases"], strict=True)]
        return cls(bases, *(np.asarray(data[name]) for name in _STORED))


_STORED = ("degrees", "coefficients", "deviations", "unresolved")


def term_budget(m: int) -> int:
    """How many terms keep an expansion of m outputs, with its errors, within about 130 MB."""
    return 2**24 // ((DRAWS + 1) * m)


def side_by_side(parts: Sequence[Expansion], most: int | None = None) -> Expansion:
    """One expansion with the outputs of all the parts, which share their marginals.

    Past `most` terms, those that matter least to any output count as `unresolved`.
    """
    # A transformed basis holds a plain polynomial well, but not the other way round.
    choices = zip(*(part.bases for part in parts), strict=True)
    bases = [max(choice, key=lambda basis: basis.transformed) for choice in choices]
    parts = [part.rebased(bases) for part in parts]
    degrees, where = distinct(np.concatenate([part.degrees for part in parts]))
    places = np.split(where, np.cumsum([len(part.degrees) for part in parts])[:-1])
    energies = [part.coefficients**2 + _mean_square(part.deviations) for part in parts]
    size = np.zeros(len(degrees))
    for rows, energy in zip(places, energies, strict=True):
        share = _share(energy, energy[1:].sum(axis=0)).max(axis=1, initial=0)
        size[rows] = np.maximum(size[rows], share)
    size[0] = np.inf
    kept = np.sort(np.argsort(-size)[:most])

    unresolved = np.concatenate([part.unresolved for part in parts])
    c = np.zeros((len(kept), len(unresolved)))
    deviations = np.zeros((max(len(part.deviations) for part in parts), *c.shape))
    output = 0
    for part, rows, energy in zip(parts, places, energies, strict=True):
        own, columns = np.isin(rows, kept), slice(output, output + len(part.unresolved))
        rows, output = np.searchsorted(kept, rows[own]), columns.stop
        c[rows, columns] = part.coefficients[own]
        deviations[: len(part.deviations), rows, columns] = part.deviations[:, own]
        unresolved[columns] += energy[~own].sum(axis=0)
    return Expansion(bases, degrees[kept], c, deviations, unresolved)


def _mean_square(deviations: np.ndarray) -> np.ndarray:
    return np.einsum("krm,krm->rm", deviations, deviations) / max(len(deviations), 1)


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """part / whole, or 0 where an output does not vary."""
    return part / np.where(whole > 0, whole, np.inf)
