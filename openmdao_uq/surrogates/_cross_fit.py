"""Cheap models of one output entry, and fits that leave some runs out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core._model import Runs, only_round_off
from ..inputs._designs import generator
from ..inputs._space import Space
from .polynomials._basis import Basis
from .polynomials._expansion import Expansion
from .regression._regression import fit_runs, observe
from .regression._sparse import fit_sparse

FEWEST_RUNS = 16
_FOLDS, _MOST_EQUATIONS, _MOST_DEGREE = 4, 1000, 24

_EXACT = 1e-6
"""A fit with no more error than this is the model itself, whichever runs it has seen."""


@dataclass(frozen=True, eq=False)
class Tangent:
    """What a gradient, and perhaps a Hessian, at `centre` say of how an output varies."""

    centre: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray | None = None

    def values(self, x: np.ndarray) -> np.ndarray:
        return np.sum((x - self.centre) * (self.slope + self.gradients(x)), axis=1) / 2

    def gradients(self, x: np.ndarray) -> np.ndarray:
        if self.curvature is None:
            return np.broadcast_to(self.slope, x.shape)
        return self.slope + (x - self.centre) @ self.curvature


@dataclass(frozen=True, eq=False)
class Fence:
    """A box beyond which a polynomial is not believed, and the slopes to go on with instead.

    Attributes
    ----------
    ends, slopes : ndarray (2, d)
        Below and above.
    scatter : ndarray (d,)
        The std of the slopes within the box, which is the doubt in those beyond.
    """

    ends: np.ndarray
    slopes: np.ndarray
    scatter: np.ndarray

    @classmethod
    def around(cls, space: Space, x: np.ndarray, expansion: Expansion) -> Fence:
        """The box of the points x, left open toward any bound that is close by.

        It leaves out the last point on each side, which is too lonely to hold a polynomial down.
        """
        ends, support = np.sort(x, axis=0)[[1, -2]], [m.support for m in space.marginals]
        close = (np.abs(ends - np.transpose(support)) < space.spread / 2) | space.discrete
        slopes = expansion.gradients(np.clip(x[:256], *ends))[:, 0]
        ends = np.where(close, [[-np.inf], [np.inf]], ends)
        return cls(ends, np.tile(slopes.mean(axis=0), (2, 1)), slopes.std(axis=0))

    def tilted(self, side: int) -> Fence:
        return replace(self, slopes=self.slopes + np.outer(np.arange(2) == side, self.scatter))


@dataclass(frozen=True, eq=False)
class Surface:
    """A cheap model of one output entry: an expansion within any fence, on top of any tangent."""

    expansion: Expansion
    tangent: Tangent | None = None
    fence: Fence | None = None

    def values(self, x: np.ndarray) -> np.ndarray:
        inside, beyond = self._fenced(x)
        y = self.expansion.predict(inside)[:, 0] + np.sum((x - inside) * beyond, axis=1)
        return y if self.tangent is None else y + self.tangent.values(x)

    def gradients(self, x: np.ndarray) -> np.ndarray:
        inside, beyond = self._fenced(x)
        slopes = np.where(x == inside, self.expansion.gradients(inside)[:, 0], beyond)
        return slopes if self.tangent is None else slopes + self.tangent.gradients(x)

    def _fenced(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The nearest points within the fence, and the slopes from there out."""
        if self.fence is None:
            return x, 0.0
        return np.clip(x, *self.fence.ends), np.where(x < self.fence.ends[0], *self.fence.slopes)


@dataclass(frozen=True, eq=False)
class CrossFit:
    """Surfaces that take turns by block, each fitted without the runs of its own blocks.

    So a run's residual is a fair sample of the error of the surface that its block selects.
    """

    surfaces: Sequence[Surface]

    def values(self, x: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        y = np.empty(len(x))
        for surface, rows in self._parts(blocks):
            y[rows] = surface.values(x[rows])
        return y

    def gradients(self, x: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        slopes = np.empty(x.shape)
        for surface, rows in self._parts(blocks):
            slopes[rows] = surface.gradients(x[rows])
        return slopes

    def tilted(self, side: int) -> CrossFit:
        """The same, with other slopes as likely as its own below (0) or above (1) the fences."""
        return CrossFit([replace(s, fence=s.fence and s.fence.tilted(side)) for s in self.surfaces])

    @property
    def fenced(self) -> bool:
        return self.surfaces[0].fence is not None

    def _parts(self, blocks: np.ndarray) -> list[tuple[Surface, np.ndarray]]:
        fold = blocks % len(self.surfaces)
        return [(self.surfaces[k], fold == k) for k in np.unique(fold)]


def fit(
    space: Space, runs: Runs, tangent: Tangent | None, quick: bool = False
) -> tuple[Surface, float]:
    """A surface through runs of one entry, with the tangent if that helps, and its rms error."""
    fits = []
    for base in [None] if tangent is None else [tangent, None]:
        rest = runs if base is None else Runs(runs.x, runs.y - base.values(runs.x)[:, None])
        if quick and not only_round_off(rest.y)[0]:
            expansion, error = _greedy(space, rest)
        else:
            found = fit_runs(space, rest)
            expansion, error = found.expansion, found.fit_error[0]
        fits.append((Surface(expansion, base), float(error * rest.y.std())))
    return min(fits, key=lambda pair: pair[1])


def _greedy(space: Space, runs: Runs) -> tuple[Expansion, float]:
    """The sparse regression alone, which takes a fraction of the time of a full fit."""
    centre, scale = runs.y.mean(), runs.y.std()
    gradients = None if runs.gradients is None else runs.gradients / scale
    bases = [Basis(marginal) for marginal in space.marginals]
    seen = observe(bases, Runs(runs.x, (runs.y - centre) / scale, gradients), None, _MOST_DEGREE)
    found = fit_sparse(seen, max(2 * len(space), 80))
    c = scale * found.expansion.coefficients
    c[0] += centre
    return found.expansion.with_coefficients(c), float(np.sqrt(found.error[0]))


def cross_fit(space: Space, runs: Runs, blocks: np.ndarray, tangent: Tangent | None) -> CrossFit:
    """Sparse fits to runs of one entry, which come in the given blocks."""
    # Shuffled, so that the first runs are a fair sample where there are too many to fit.
    order = generator(0).permutation(len(runs))
    most = max(_MOST_EQUATIONS // (1 if runs.gradients is None else 1 + len(space)), 64)
    surfaces, fold = [], blocks[order] % _FOLDS
    for k in range(_FOLDS):
        seen = runs[order[fold != k][:most]]
        surface, error = fit(space, seen, tangent, quick=True)
        if error < _EXACT * runs.y.std():
            return CrossFit([surface])
        fence = Fence.around(space, seen.x, surface.expansion)
        surfaces.append(replace(surface, fence=fence))
    free = [replace(surface, fence=None) for surface in surfaces]
    return CrossFit(free if _agree_in_tails(space, free, surfaces) else surfaces)


def _agree_in_tails(space: Space, free: list[Surface], fenced: list[Surface]) -> bool:
    """Whether the fits differ much less from each other, far out, than fences would move them."""
    u = generator(0).standard_normal((512, len(space)))
    u[np.arange(512), np.arange(512) % len(space)] = np.where(
        np.arange(512) // len(space) % 2, 4.0, -4.0
    )
    x = space.from_normal(u)
    own, tame = (np.array([surface.values(x) for surface in each]) for each in (free, fenced))
    return bool(np.linalg.norm(own - own.mean(axis=0)) <= 0.1 * np.linalg.norm(own - tame))
