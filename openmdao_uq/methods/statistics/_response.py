"""A model as a function of inputs x and parameters p, with totals or else differences."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...core._model import Model
from ._parameters import Parameters


class FailedRun(Exception):
    """A run failed, at the evaluator's point that is the argument."""


@dataclass(frozen=True, eq=False)
class ParameterRuns:
    """Runs at inputs x (n, d) and parameters p (n, q). Derivatives are NaN without totals.

    Attributes
    ----------
    y : ndarray (n, m)
    by_x : ndarray (n, m, d)
    by_p : ndarray (n, m, q)
    """

    x: np.ndarray
    p: np.ndarray
    y: np.ndarray
    by_x: np.ndarray
    by_p: np.ndarray


@dataclass(frozen=True, eq=False)
class Response:
    """Runs and derivatives. A failed run that they cannot do without raises `FailedRun`.

    Attributes
    ----------
    sizes : ndarray (q,)
        A typical size of each parameter.
    step : float
        Of differences in a parameter, as a fraction of its value or its size, whichever is larger.
    central : bool
        Whether those differences are central.
    """

    model: Model
    parameters: Parameters
    sizes: np.ndarray
    step: float = 1e-4
    central: bool = True

    def run(self, x: np.ndarray, p: np.ndarray, totals: bool = False) -> ParameterRuns:
        """Run at inputs (n, d), with one set of parameters or one for each point."""
        p = np.broadcast_to(p, (len(x), len(self.sizes)))
        points = self.parameters.apply(x, p)
        runs = self.model(points, totals and self.model.has_gradients)
        if runs.failed.any():
            raise FailedRun(points[runs.failed][0])
        if runs.gradients is not None:
            return ParameterRuns(x, p, runs.y, *self.parameters.chain(x, p, runs.gradients))
        unknown = (np.broadcast_to(np.nan, (*runs.y.shape, v.shape[1])) for v in (x, p))
        return ParameterRuns(x, p, runs.y, *unknown)

    def by_parameters(self, batch: ParameterRuns) -> np.ndarray:
        """The derivatives (n, m, q) of a batch, by differences at the points that lack totals."""
        derivatives, missing = batch.by_p.copy(), np.isnan(batch.by_p).any(axis=(1, 2))
        if missing.any():
            x, y, q = batch.x[missing], batch.y[missing], len(self.sizes)
            ends, steps = self._beside(batch.p[0], self.central)
            points = self.parameters.apply(np.tile(x, (len(ends), 1)), np.repeat(ends, len(x), 0))
            values = self.model(points).y.reshape(-1, q, *y.shape)
            # A design on a bound may be one where the model ends, and then one side will do.
            sides = (values - y) / np.reshape(steps, (-1, q, 1, 1))
            if (lost := np.isnan(sides[..., 0]).all(axis=0).ravel()).any():
                raise FailedRun(points[np.argmax(lost)])
            derivatives[missing] = np.moveaxis(np.nanmean(sides, axis=0), 0, -1)
        return derivatives

    def slopes(self, batch: ParameterRuns) -> np.ndarray:
        """The change of each output per std of each input (m, d), at a batch's first point."""
        std = self.parameters.space.std
        if not np.isnan(batch.by_x[0]).any():
            return batch.by_x[0] * std
        y = self.run(self._around(batch.x[0], np.eye(len(std))), batch.p[0]).y
        return np.subtract(*np.split(y, 2)).T / (2 * self._input_step)

    def slopes_by_parameters(
        self, batch: ParameterRuns, weights: np.ndarray, outputs: np.ndarray
    ) -> np.ndarray:
        """The derivatives (k, q) of k sums of `slopes`, each of one output with weights (d,).

        These are mixed second derivatives. Their order is free, so totals are differenced along
        the few independent directions in `weights`, or along the parameters if those are fewer.
        """
        x, p, q = batch.x[0], batch.p[0], len(self.sizes)
        largest = np.abs(weights).max(axis=1, keepdims=True)
        if not largest.any() or not q:
            return np.zeros((len(weights), q))
        directions = linalg.orth((weights / np.where(largest > 0, largest, 1)).T, 1e-9).T
        if q < len(directions) and self.model.has_gradients:
            ends, steps = self._beside(p, central=True)
            by_x = self.run(np.tile(x, (2 * q, 1)), ends, totals=True).by_x
            if not np.isnan(by_x).any():
                change = np.subtract(*np.split(by_x, 2)) * self.parameters.space.std
                return np.einsum("kd,qkd->kq", weights, change[:, outputs]) / np.subtract(*steps)
        by_p = self.by_parameters(self.run(self._around(x, directions), p, totals=True))
        along = np.subtract(*np.split(by_p, 2)) / (2 * self._input_step)
        return np.einsum("kr,rkq->kq", weights @ directions.T, along[:, outputs])

    @property
    def _input_step(self) -> float:
        """In stds. It is long because it is central, and may be differenced once more."""
        return 5 * self.model.step

    def _around(self, x: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """A step along each direction, which is in stds of the inputs, and then back along each."""
        steps = self._input_step * directions * self.parameters.space.std
        return x + np.vstack([steps, -steps])

    def _beside(self, p: np.ndarray, central: bool) -> tuple[np.ndarray, np.ndarray]:
        """p with a step in each parameter, then one back if `central`; those steps (sides, q)."""
        step = (p + self.step * np.maximum(np.abs(p), self.sizes)) - p
        steps = np.array([step, -step] if central else [step])
        return p + np.vstack([np.diag(side) for side in steps]), steps
