"""A surrogate of several outputs whose doubt is local: small near its runs, and large elsewhere."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core._arrays import ratio
from ...core._limits import FlatLimits
from ...core._model import Runs
from ...inputs._designs import generator
from ...inputs._space import Space
from ..regression._posterior import cholesky
from ._features import Features, can_standardize
from ._process import Process
from ._selection import Selection, Tuning, Warp

_MOST_TUNED = 5
"""So many of the outputs that are nearest their limits have kernels of their own."""


@dataclass(frozen=True)
class _Group:
    """Outputs that share a kernel."""

    columns: np.ndarray
    tuning: Tuning
    features: Features
    warp: Warp
    process: Process


@dataclass(frozen=True)
class Kriging:
    """Gaussian processes for m outputs, as functions of normal coordinates u (n, d).

    Values are on a scale of the fit's own, on which its errors are normal and an output's std is
    about 1. `scaled` puts the model's values, or limits on them, on that scale. `inflation`
    multiplies every doubt.
    """

    groups: tuple[_Group, ...]
    inflation: float = 1.0

    @classmethod
    def fit(
        cls, space: Space, u: np.ndarray, runs: Runs, limits: FlatLimits, last: Kriging | None
    ) -> Kriging:
        """The fit to successful runs at u. Its search for kernels starts from the `last` fit's."""
        kinds = (False, True) if can_standardize(space).any() else (False,)
        features = {kind: Features(space, kind) for kind in kinds}
        distances = _distances(runs.y, limits) if last is None else last.distances(limits)
        return cls.tuned(features, u, runs, limits, np.argsort(distances, kind="stable"), last)

    @classmethod
    def tuned(
        cls,
        features: dict[bool, Features],
        u: np.ndarray,
        runs: Runs,
        limits: FlatLimits,
        order: np.ndarray,
        last: Kriging | None,
        sweeps: int = 2,
    ) -> Kriging:
        """As `fit`, in these features, and with the outputs that matter most first in `order`.

        A kernel of the `last` fit is improved in so many `sweeps` over its settings.
        """
        groups = []
        tunings = {int(group.columns[0]): group.tuning for group in last.groups} if last else {}
        for columns in np.split(order, np.arange(1, min(len(order), _MOST_TUNED + 1))):
            start = tunings.get(int(columns[0]), Tuning(standardized=max(features)))
            start = start._replace(standardized=start.standardized and True in features)
            leader = Selection(features, u, runs.select(columns[:1]), limits.select(columns[:1]))
            tuning = leader.best(start, sweeps if int(columns[0]) in tunings else 4)
            if len(columns) > 1:
                tuning = tuning._replace(logarithmic=False, anisotropy=0.0)
                leader = Selection(features, u, runs.select(columns), limits.select(columns))
                tuning = leader.best(tuning, 1)
            own = features[tuning.standardized], leader.warp(tuning), leader.process(tuning)
            groups.append(_Group(columns, tuning, *own))
        return cls(tuple(groups))

    @property
    def space(self) -> Space:
        return self.groups[0].features.space

    @property
    def typical(self) -> np.ndarray:
        """The best values (n, m) at some points that are drawn from the inputs."""
        return self._typical / self._spread

    def select(self, column: int) -> Kriging:
        """The fit of one of the outputs."""
        group, k = self._places[column]
        warp = Warp(*(None if part is None else part[[k]] for part in group.warp))  # type: ignore[arg-type]
        own = replace(group, columns=np.array([0]), warp=warp, process=group.process.select(k))
        return Kriging((own,), self.inflation)

    def inflated(self, factor: float) -> Kriging:
        return replace(self, inflation=factor)

    def seen_in(self, features: Callable[[Features], Features]) -> Kriging:
        """The same processes over other inputs, whose features follow from the present ones."""
        groups = (replace(group, features=features(group.features)) for group in self.groups)
        return Kriging(tuple(groups), self.inflation)

    def unscaled(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `scaled` at values (n, m), and its slope."""
        y, slopes = np.empty((2, *values.shape))
        for group in self.groups:
            own, spread = group.columns, self._spread[group.columns]
            y[:, own] = group.warp.inverse(values[:, own] * spread)
            slopes[:, own] = spread / group.warp.slope(y[:, own])
        return y, slopes

    def scaled(self, y: np.ndarray) -> np.ndarray:
        """Values (..., m) of the outputs, on the fit's scale."""
        return self._gathered([group.warp(y[..., group.columns]) for group in self.groups])

    def limits(self, limits: FlatLimits) -> FlatLimits:
        """Limits on the fit's scale.

        A run that equals a limit is within it. Discrete inputs can make that likely, so such a
        limit is then moved out past the fit's round-off. If all runs equal it, it is moved so far
        that the output never comes nearest.
        """
        upper, lower = np.clip(self.scaled(np.array(limits)), -1e150, 1e150)
        y = self._gathered([group.process.data.values for group in self.groups])
        room = np.where(np.ptp(y, axis=0) > 0, 1e-3 * self.space.discrete.any(), 20.0)
        return FlatLimits(upper + room * (y == upper).any(0), lower - room * (y == lower).any(0))

    def predict(self, u: np.ndarray) -> np.ndarray:
        """The best values (n, m)."""
        return self._gathered([g.process.mean(g.features.at(u)) for g in self.groups])

    def doubt(self, u: np.ndarray) -> np.ndarray:
        """The std (n, m) of their errors."""
        parts = [g.process.doubt(g.features.at(u))[:, None] * self._size(g) for g in self.groups]
        return self._gathered(parts)

    def gradients(self, u: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The gradient (n, d) by u, at each point, of the output that `columns` (n,) names."""
        found = np.empty(u.shape)
        for column in np.unique(columns):
            group, k = self._places[column]
            at = u[columns == column]
            slopes = group.process.gradients(group.features.at(at), k)
            found[columns == column] = group.features.by_normal(at, slopes) / self._spread[column]
        return found

    def errors(self, u: np.ndarray, columns: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """Plausible errors (n, k) in the outputs that `columns` (n,) names, from normal numbers."""
        found = np.empty(normal.shape)
        for rows, covariance in self._blocks(u, columns):
            found[rows] = _root(covariance) @ normal[rows]
        return found

    def alternatives(self, u: np.ndarray, normal: np.ndarray) -> Iterator[np.ndarray]:
        """Values (n, m) of k functions that the runs cannot tell from the fit.

        `normal` (j, k) sets their errors at the first j points, which should span the others.
        """
        best = self.predict(u)
        errors = [g.process.error_paths(g.features.at(u), normal) for g in self.groups]
        for k in range(normal.shape[1]):
            parts = [e[:, [k]] * self._size(g) for e, g in zip(errors, self.groups, strict=True)]
            yield best + self._gathered(parts)

    def covariance(self, u: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """That (n, n) of those errors."""
        found = np.zeros((len(u), len(u)))
        for rows, covariance in self._blocks(u, columns):
            found[np.ix_(rows, rows)] = covariance
        return found

    def distances(self, limits: FlatLimits) -> np.ndarray:
        """Roughly how many of its stds each output (m,) is from its limits."""
        centre = np.zeros((1, len(self.space)))
        return -self.limits(limits).excess(self.predict(centre))[0]

    def _blocks(self, u: np.ndarray, columns: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Outputs that share a kernel are taken to err together, and others independently."""
        blocks = []
        for group in self.groups:
            if len(rows := np.flatnonzero(np.isin(columns, group.columns))):
                size = self._size(group)[[self._places[j][1] for j in columns[rows]]]
                size = size / self._spread[columns[rows]]
                covariance = group.process.covariance(group.features.at(u[rows]))
                blocks.append((rows, covariance * np.outer(size, size)))
        return blocks

    def _size(self, group: _Group) -> np.ndarray:
        """The amplitudes, raised as Student's law has it where few runs have set them."""
        dof = max(group.process.dof, 1)
        return self.inflation * (1 + 3 / dof) * group.process.amplitude

    def _gathered(self, parts: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(parts, axis=-1)[..., self._order] / self._spread

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(np.concatenate([group.columns for group in self.groups]))

    @cached_property
    def _places(self) -> dict[int, tuple[_Group, int]]:
        return {int(j): (group, k) for group in self.groups for k, j in enumerate(group.columns)}

    @cached_property
    def _typical(self) -> np.ndarray:
        u = generator(0).standard_normal((256, len(self.space)))
        return np.hstack([g.process.mean(g.features.at(u)) for g in self.groups])[:, self._order]

    @cached_property
    def _spread(self) -> np.ndarray:
        return np.maximum(self._typical.std(axis=0), 1e-6)


def _distances(y: np.ndarray, limits: FlatLimits) -> np.ndarray:
    """As `Kriging.distances`, from the values (n, m) of some runs."""
    return ratio(-limits.excess(y).mean(axis=0), y.std(axis=0), np.inf)


def _root(covariance: np.ndarray) -> np.ndarray:
    """A factor of a covariance matrix that is a small difference of large ones."""
    try:
        return cholesky(covariance + 1e-4 * np.diag(covariance.diagonal()))
    except np.linalg.LinAlgError:
        sizes, axes = np.linalg.eigh(covariance)
        return axes * np.sqrt(np.maximum(sizes, 0))
