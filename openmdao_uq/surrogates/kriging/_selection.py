"""The choice of a kernel, of coordinates and of a warp, by their marginal likelihood."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...core._limits import FlatLimits
from ...core._model import Runs
from ._features import Features
from ._metric import bending
from ._process import Data, Kernel, Process

_MOST_COMPARED = 640
"""Settings are compared on the latest runs that have no more than so many values and slopes."""

_LENGTHS = (0.35, 100.0)
"""The shortest and the longest correlation length, in stds of the inputs."""

_SHORTER = {1.5: 1.0, 2.5: 2.0, np.inf: 2.8}
"""For each smoothness, about how many times shorter its best length is than the roughest's."""

_NOISES = (1e-11, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1)


class Tuning(NamedTuple):
    """All that is chosen for a process. The noises are places in `_NOISES`.

    The metric is the gradients' covariance to the power `anisotropy`, over the `length` squared.
    """

    standardized: bool = False
    logarithmic: bool = False
    squares: bool = False
    anisotropy: float = 0.0
    smoothness: float = 2.5
    length: float = 4.0
    value_noise: int = 0
    slope_noise: int = 0


class Warp(NamedTuple):
    """From m outputs to the values that a process follows: their logarithms, if a `sign` is given.

    The scale makes the geometric mean of its slope at the runs the same with logarithms as
    without, so that their likelihoods can be compared (Box and Cox, 1964).
    """

    sign: np.ndarray | None
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, size: np.ndarray, logarithmic: bool) -> Warp:
        if not logarithmic:
            return cls(None, np.median(y, axis=0), size)
        sign, centre = np.sign(y[0]), np.log(np.abs(y)).mean(axis=0)
        return cls(sign, sign * centre, size / np.exp(centre))

    def __call__(self, y: np.ndarray) -> np.ndarray:
        """Values that the logarithm cannot reach are infinite."""
        if self.sign is not None:
            with np.errstate(divide="ignore"):
                y = self.sign * np.log(np.maximum(self.sign * y, 0))
        return (y - self.centre) / self.scale

    def inverse(self, values: np.ndarray) -> np.ndarray:
        y = self.centre + self.scale * values
        return y if self.sign is None else self.sign * np.exp(np.clip(self.sign * y, -300, 300))

    def slope(self, y: np.ndarray) -> np.ndarray:
        return 1 / (self.scale * (np.ones_like(y) if self.sign is None else np.abs(y)))


class Selection:
    """Processes for some outputs of successful runs at normal coordinates u, under any `Tuning`.

    `features` has those that are worth trying, by whether they are standardized.
    """

    def __init__(
        self, features: dict[bool, Features], u: np.ndarray, runs: Runs, limits: FlatLimits
    ) -> None:
        self._features, self._u, self._runs = features, u, runs
        y = runs.y
        size = np.abs(y - np.median(y, axis=0)).mean(axis=0)
        self._size = np.where(size > 0, size, np.where(y[0] != 0, np.abs(y[0]), 1.0))
        # A logarithm makes a difference only to values that span a good part of their size.
        reached = np.isinf(limits) | (np.sign(limits) == np.sign(y[0]))
        varied = np.all(y * np.sign(y[0]) > 0) and np.all(size > 1e-3 * np.abs(y[0]))
        self._may_warp = bool(varied and reached.all())
        self._data, self._metric = cache(self._data_in), cache(self._metric_of)

    def warp(self, tuning: Tuning) -> Warp:
        return Warp.of(self._runs.y, self._size, tuning.logarithmic)

    def process(self, tuning: Tuning, rows: slice = slice(None)) -> Process:
        metric = self._metric(*tuning[:4]) / tuning.length**2
        noises = _NOISES[tuning.value_noise], _NOISES[tuning.slope_noise]
        kernel = Kernel(tuning.smoothness, metric, *noises, tuning.squares)
        return Process(kernel, self._data(*tuning[:2]).rows(rows))

    def best(self, start: Tuning, sweeps: int) -> Tuning:
        """The likeliest tuning that changes of one setting at a time lead to."""
        data = self._data(False, False)
        observed, terms = np.cumsum(1 + data.known.sum(axis=1)[::-1]), 1 + data.t.shape[1]
        count = max(int(np.searchsorted(observed, max(_MOST_COMPARED, 3 * terms))), 12)

        @cache
        def deviance(tuning: Tuning) -> float:
            if tuning.squares and observed[-1] < 3 * terms:
                return np.inf
            try:
                return self.process(tuning, slice(-count, None)).deviance + _penalty(tuning)
            except np.linalg.LinAlgError:
                return np.inf

        start = start._replace(logarithmic=start.logarithmic and self._may_warp)
        best = min(start, Tuning(start.standardized, anisotropy=start.anisotropy), key=deviance)
        for _ in range(sweeps):
            before = best
            for name in ("length", *Tuning.__annotations__):
                while (better := min(best, *self._changes(best, name), key=deviance)) != best:
                    best = better
            if best == before:
                break
        return best

    def _changes(self, tuning: Tuning, name: str) -> Iterator[Tuning]:
        """The tuning with other values of one setting, and perhaps its own."""
        now, data = getattr(tuning, name), self._data(False, False)
        noises = [k for k in (0, now - 1, now + 1, now + 2) if 0 <= k < len(_NOISES)]
        values: dict[str, Sequence[Any]] = {
            "standardized": [*self._features],
            "logarithmic": [False, self._may_warp],
            "squares": [False, data.slopes.shape[2] > 0],
            "anisotropy": [0.0, 0.5, 1.0] if data.slopes.shape[2] > 1 else [0.0],
            "smoothness": [*_SHORTER],
            "length": [now / 1.5, now * 1.5],
            "value_noise": noises,
            "slope_noise": noises if data.known.any() else [0],
        }
        for value in values[name]:
            changed = tuning._replace(**{name: value})
            if name == "logarithmic":  # a product is linear only in scores and logarithms at once
                yield changed._replace(standardized=False)
            shorter = _SHORTER[changed.smoothness] / _SHORTER[tuning.smoothness]
            for length in (changed.length, changed.length / shorter):
                yield changed._replace(length=round(float(np.clip(length, *_LENGTHS)), 6))

    def _data_in(self, standardized: bool, logarithmic: bool) -> Data:
        features, runs = self._features[standardized], self._runs
        warp = Warp.of(runs.y, self._size, logarithmic)
        slopes = np.full((*runs.y.shape, len(features.continuous)), np.nan)
        if runs.gradients is not None:
            slopes = features.slopes(self._u, runs.gradients) * warp.slope(runs.y)[..., None]
        return Data(features.at(self._u, runs.x), warp(runs.y), slopes)

    def _metric_of(
        self, standardized: bool, logarithmic: bool, squares: bool, anisotropy: float
    ) -> np.ndarray:
        """A metric whose eigenvalues average 1. Discrete features have that average."""
        data = self._data(standardized, logarithmic)
        metric, c = np.eye(data.t.shape[1]), data.slopes.shape[2]
        if not anisotropy or c < 2:
            return metric
        complete = np.flatnonzero(data.known.sum(axis=1) == c)
        if measured := len(complete) >= max(len(data.t) // 4, 4):
            t, slopes = data.t[complete], data.slopes[complete, 0]
        else:
            plainer = Tuning(standardized, logarithmic, squares, anisotropy - 0.5)
            t, slopes = data.t, self.process(plainer).gradients(data.t, 0)[:, :c]
        sizes, axes = np.linalg.eigh(bending(t[:, :c], slopes, squares, measured))
        sizes = np.maximum(sizes, 0) ** anisotropy
        metric[:c, :c] = (axes * sizes / sizes.mean()) @ axes.T
        return metric


def _penalty(tuning: Tuning) -> float:
    """The evidence that is asked for what would make a fit bolder, or blind to detail."""
    noises = tuning.value_noise + tuning.slope_noise
    bold = 4 * (tuning.smoothness == np.inf) + 4 * tuning.anisotropy + 2 * tuning.logarithmic
    return bold + noises
