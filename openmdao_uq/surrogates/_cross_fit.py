"""Cheap models of one output entry, and fits that leave some runs out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core._model import Runs, only_round_off
from ..inputs._designs import generator
from ..inputs._space import Space
from ._taylor import Tangent
from .polynomials._expansion import Expansion
from .regression._regression import fit_quickly, fit_runs

FEWEST_RUNS = 16
"""That a fit with runs left out needs."""

_FOLDS, _MOST_EQUATIONS = 4, 1000
"""How many fits take turns, and the most equations that each is given."""


_EXACT = 1e-6
"""A fit with no more error than this is the model itself, whichever runs it has seen."""


@dataclass(frozen=True, eq=False)
class TrainingBox:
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
    def around(cls, space: Space, x: np.ndarray, expansion: Expansion) -> TrainingBox:
        """The box of the points x, left open toward any bound that is close by.

        It leaves out the last point on each side, which is too lonely to hold a polynomial down.
        """
        ends, support = np.sort(x, axis=0)[[1, -2]], [m.support for m in space.marginals]
        close = (np.abs(ends - np.transpose(support)) < space.spread / 2) | space.discrete
        slopes = expansion.gradients(np.clip(x[:256], *ends))[:, 0]
        ends = np.where(close, [[-np.inf], [np.inf]], ends)
        return cls(ends, np.tile(slopes.mean(axis=0), (2, 1)), slopes.std(axis=0))

    def tilted(self, side: int) -> TrainingBox:
        return replace(self, slopes=self.slopes + np.outer(np.arange(2) == side, self.scatter))


@dataclass(frozen=True, eq=False)
class Predictor:
    """A cheap model of one output entry: an expansion within any box, on top of any tangent."""

    expansion: Expansion
    tangent: Tangent | None = None
    box: TrainingBox | None = None

    def values(self, x: np.ndarray) -> np.ndarray:
        inside, beyond = self._boxed(x)
        y = self.expansion.predict(inside)[:, 0] + np.sum((x - inside) * beyond, axis=1)
        return y if self.tangent is None else y + self.tangent.values(x)

    def gradients(self, x: np.ndarray) -> np.ndarray:
        inside, beyond = self._boxed(x)
        slopes = np.where(x == inside, self.expansion.gradients(inside)[:, 0], beyond)
        return slopes if self.tangent is None else slopes + self.tangent.gradients(x)

    def _boxed(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The nearest points within the box, and the slopes from there out."""
        if self.box is None:
            return x, 0.0
        return np.clip(x, *self.box.ends), np.where(x < self.box.ends[0], *self.box.slopes)


@dataclass(frozen=True, eq=False)
class CrossFit:
    """Predictors that take turns by block, each fitted without the runs of its own blocks.

    So a run's residual is a fair sample of the error of the predictor that its block selects.
    """

    predictors: Sequence[Predictor]

    def values(self, x: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        y = np.empty(len(x))
        for predictor, rows in self._parts(blocks):
            y[rows] = predictor.values(x[rows])
        return y

    def gradients(self, x: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        slopes = np.empty(x.shape)
        for predictor, rows in self._parts(blocks):
            slopes[rows] = predictor.gradients(x[rows])
        return slopes

    def tilted(self, side: int) -> CrossFit:
        """The same, with other slopes as likely as its own below (0) or above (1) the box."""
        return CrossFit([replace(s, box=s.box and s.box.tilted(side)) for s in self.predictors])

    @property
    def boxed(self) -> bool:
        return self.predictors[0].box is not None

    def _parts(self, blocks: np.ndarray) -> list[tuple[Predictor, np.ndarray]]:
        fold = blocks % len(self.predictors)
        return [(self.predictors[k], fold == k) for k in np.unique(fold)]


def fit(
    space: Space, runs: Runs, tangent: Tangent | None, quick: bool = False
) -> tuple[Predictor, float]:
    """A predictor through runs of one entry, with the tangent if that helps, and its rms error."""
    fits = []
    for base in [None] if tangent is None else [tangent, None]:
        rest = runs if base is None else Runs(runs.x, runs.y - base.values(runs.x)[:, None])
        if quick and not only_round_off(rest.y)[0]:
            expansion, error = fit_quickly(space, rest)
        else:
            found = fit_runs(space, rest)
            expansion, error = found.expansion, found.fit_error[0]
        fits.append((Predictor(expansion, base), float(error * rest.y.std())))
    return min(fits, key=lambda pair: pair[1])


def cross_fit(space: Space, runs: Runs, blocks: np.ndarray, tangent: Tangent | None) -> CrossFit:
    """Sparse fits to runs of one entry, which come in the given blocks."""
    # Shuffled, so that the first runs are a fair sample where there are too many to fit.
    order = generator(0).permutation(len(runs))
    most = max(_MOST_EQUATIONS // (1 if runs.gradients is None else 1 + len(space)), 64)
    predictors, fold = [], blocks[order] % _FOLDS
    for k in range(_FOLDS):
        data = runs[order[fold != k][:most]]
        predictor, error = fit(space, data, tangent, quick=True)
        if error < _EXACT * runs.y.std():
            return CrossFit([predictor])
        box = TrainingBox.around(space, data.x, predictor.expansion)
        predictors.append(replace(predictor, box=box))
    free = [replace(predictor, box=None) for predictor in predictors]
    return CrossFit(free if _agree_in_tails(space, free, predictors) else predictors)


def _agree_in_tails(space: Space, free: list[Predictor], boxed: list[Predictor]) -> bool:
    """Whether the fits differ much less from each other, far out, than boxes would move them."""
    u = generator(0).standard_normal((512, len(space)))
    u[np.arange(512), np.arange(512) % len(space)] = np.where(
        np.arange(512) // len(space) % 2, 4.0, -4.0
    )
    x = space.from_normal(u)
    own, limited = (np.array([predictor.values(x) for predictor in each]) for each in (free, boxed))
    return bool(np.linalg.norm(own - own.mean(axis=0)) <= 0.1 * np.linalg.norm(own - limited))
