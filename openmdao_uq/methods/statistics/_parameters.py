"""What the optimizer sets, and how it combines with the uncertain inputs into a model's inputs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core._arrays import ratio
from ...core._model import Runs
from ...inputs._space import Space


@dataclass(frozen=True, eq=False)
class Parameters:
    """The map from a point x (d,) of `space` and parameters p (q,) to the evaluator's columns.

    p holds the design's entries, then the means of the adjustable inputs, then their stds. Points
    stay in the declared space: an adjustable input is shifted and scaled on its way to the model.

    Attributes
    ----------
    design : int
        How many entries the design has. They are the evaluator's first columns.
    columns : ndarray of int (d,)
        Each input's column. An offset or a factor of a design entry shares the entry's column.
    gain : ndarray (d,)
        The column's change for a unit change of the input, unless it is a factor of the design.
    pivot : ndarray (d,)
        For a factor of the design, the value that it leaves alone; otherwise NaN.
    adjustable : ndarray of int
        The inputs whose mean and std are parameters.
    """

    space: Space
    design: int
    columns: np.ndarray
    gain: np.ndarray
    pivot: np.ndarray
    adjustable: np.ndarray

    def split(self, p: np.ndarray) -> list[np.ndarray]:
        """The design, the means and the stds, along the last axis."""
        return np.split(p, [self.design, self.design + len(self.adjustable)], axis=-1)

    def apply(self, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The evaluator's points for inputs (n, d) and parameters (n, q)."""
        design, moved, factors = self.split(p)[0], self._moved(x, p), self._factors
        points = np.zeros((len(x), max(self.design, self.columns.max() + 1)))
        points[:, : self.design] = design
        points[:, self.columns[~factors]] += (self.gain * moved)[:, ~factors]
        scaled = self.pivot + self._leverage(p) * moved
        points[:, self.columns[factors]] = scaled[:, factors]
        return points

    def inputs_at(self, points: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The inverse of `apply`: the inputs (n, d) of some points, under parameters (q,)."""
        space, chosen, origin = self.space, self.adjustable, 0 * self.space.nominal[None]
        origin[:, chosen] = space.mean[chosen]
        x = ratio((points - self.apply(origin, p[None]))[:, self.columns], self._leverage(p[None]))
        x[:, chosen] *= space.std[chosen] / self.split(p)[2]
        return origin + x

    def as_columns(self, runs: Runs, p: np.ndarray) -> Runs:
        """Runs of the inputs under parameters (q,) that leave them as declared, by column."""
        points = self.apply(runs.x, np.tile(p, (len(runs), 1)))
        if runs.gradients is None:
            return Runs(points, runs.y)
        gradients = np.full((*runs.y.shape, points.shape[1]), np.nan)
        gradients[..., self.columns] = ratio(runs.gradients, self._leverage(p[None]), np.nan)
        return Runs(points, runs.y, gradients)

    def chain(
        self, x: np.ndarray, p: np.ndarray, gradients: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the evaluator's gradients, those by x (n, m, d) and by p (n, m, q)."""
        factors, adjustable = self._factors, self.adjustable
        by_design = gradients[:, :, : self.design].copy()
        by_design[:, :, self.columns[factors]] *= self._moved(x, p)[:, None, factors]
        by_x = gradients[:, :, self.columns] * self._leverage(p)[:, None]
        by_mean = by_x[:, :, adjustable]
        by_x[:, :, adjustable] *= (self.split(p)[2] / self.space.std[adjustable])[:, None]
        by_std = by_mean * self._standardized(x)[:, None]
        return by_x, np.concatenate([by_design, by_mean, by_std], axis=2)

    @property
    def _factors(self) -> np.ndarray:
        return ~np.isnan(self.pivot)

    def _leverage(self, p: np.ndarray) -> np.ndarray:
        """The change of each input's column for a unit change of the moved input, (n, d)."""
        leverage, factors = np.tile(self.gain, (len(p), 1)), self._factors
        leverage[:, factors] = p[:, self.columns[factors]] - self.pivot[factors]
        return leverage

    def _moved(self, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        moved, (_, mean, std) = x.copy(), self.split(p)
        moved[:, self.adjustable] = mean + std * self._standardized(x)
        return moved

    def _standardized(self, x: np.ndarray) -> np.ndarray:
        space, adjustable = self.space, self.adjustable
        return (x[:, adjustable] - space.mean[adjustable]) / space.std[adjustable]
