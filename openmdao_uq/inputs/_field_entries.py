"""Between the weights of fields' modes, which methods see, and the entries that a model takes."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from scipy import linalg

from ..core._model import Runs
from ..core._variables import split_key
from ._copula import pearson_pairs
from ._distributions import declare
from ._fields import FieldVariable, modes_key
from ._inputs import Inputs
from ._marginals import Marginal
from ._space import Space


class FieldEntries:
    """The map from points (n, d) of a space to points (n, D) with the entries of its fields.

    Without fields it changes nothing.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.layout = space.entries
        self._fields = [
            (f.modes, space.columns(f.key).ravel(), self.layout.columns(f.of.key).ravel())
            for f in space.fields
        ]
        self._own = np.setdiff1d(np.arange(len(space)), [i for f in self._fields for i in f[1]])
        self._same = np.setdiff1d(
            np.arange(len(self.layout)), [i for f in self._fields for i in f[2]]
        )

    def expand(self, x: np.ndarray) -> np.ndarray:
        if not self._fields:
            return x
        # Row by row, so that a point's last digits do not depend on its batch.
        rows = [self.space.expanded(point[None]) for point in x]
        return np.reshape(rows, (len(x), len(self.layout)))

    def project(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest points (n, d) of the space, and which (n,) of them give the same entries."""
        x, reached = np.empty((len(points), len(self.space))), np.ones(len(points), dtype=bool)
        x[:, self._own] = points[:, self._same]
        for modes, weights, entries in self._fields:
            x[:, weights], left = modes.project(points[:, entries])
            reached &= left < 1e-6
        return x, reached

    def pull_back(self, x: np.ndarray, gradients: np.ndarray | None) -> np.ndarray | None:
        """Gradients (n, m, D) at the entries of the points x, as gradients (n, m, d)."""
        if gradients is None or not self._fields:
            return gradients
        found = np.empty((*gradients.shape[:2], len(self.space)))
        found[..., self._own] = gradients[..., self._same]
        for modes, weights, entries in self._fields:
            for i, w in enumerate(x[:, weights]):
                found[i][:, weights] = gradients[i][:, entries] @ modes.slopes(w[None])[0]
        return found

    def at(self, x: np.ndarray, runs: Runs) -> Runs:
        """Runs that were made with the entries of the points x, in the columns of the space."""
        return Runs(x, runs.y, self.pull_back(x, runs.gradients))


def by_entry(inputs: Inputs) -> Inputs:
    """With each field as a plain array, whose means are its entries at the nominal weights."""
    fields = {key: own for key, own in inputs.items() if own._modes is not None}
    if not fields:
        return inputs
    plain = {}
    for key, own in fields.items():
        centre = own._modes.expand(np.array([weight.nominal for weight in own._modes.weights]))
        moved = [m.moved(x, m.std) for m, x in zip(own._marginals.flat, centre, strict=True)]
        marginals = np.reshape(np.array(moved, dtype=object), own._marginals.shape)
        plain[key] = declare(marginals, own.units, own._relative, own._origin)
    weights = set(map(modes_key, fields))
    kept = {
        pair: r
        for pair, r in inputs.correlation.items()
        if weights.isdisjoint(split_key(label)[0] for label in pair)
    }
    return Inputs({**inputs} | plain, kept)


def as_correlated_arrays(space: Space, keys: Collection[str]) -> Inputs:
    """The inputs, with the fields that have these keys as arrays whose entries are correlated."""
    declared, blocks, marginals = {**space.to_inputs()}, [], dict[str, Marginal]()
    for v in space.variables:
        columns = space.columns(v.key).ravel()
        if isinstance(v, FieldVariable) and v.of.key in keys:
            own = declared[v.of.key]
            declared[v.of.key] = declare(own._marginals, own.units, own._relative, own._origin)
            marginals |= zip(v.of.labels, own._marginals.flat, strict=True)
            blocks.append(v.modes.shapes * space.std[columns])
        else:
            marginals |= {space.labels[i]: space.marginals[i] for i in columns}
            blocks.append(np.eye(len(columns)))
    factor = linalg.block_diag(*blocks) @ space.copula_factor
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return Inputs(declared, pearson_pairs(marginals, factor @ factor.T))
