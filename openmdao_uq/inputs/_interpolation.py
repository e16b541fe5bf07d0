"""The inputs as splines in their normal scores, since many of scipy's quantiles are very slow."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import interpolate, special

from ._marginals import Z_MAX, Marginal
from ._space import Space

_CELLS = 1024


class InterpolatedInputs:
    """Inputs with finite stds. Each method takes and gives arrays (d, k), for k points."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._cubics = np.concatenate([_cubics(marginal) for marginal in space.marginals], axis=1)

    def from_normal(self, u: np.ndarray) -> np.ndarray:
        """The inputs at independent standard normal coordinates."""
        space = self._space
        z = space.copula_factor @ u if space.correlation else u
        x = space.mean[:, None] + space.std[:, None] * self.standard(z)
        for i in np.flatnonzero(space.discrete):
            values, weights = space.marginals[i].atoms
            x[i] = values[np.searchsorted(_score_edges(weights), z[i])]
        return x

    def standard(self, z: np.ndarray) -> np.ndarray:
        """The standardized inputs at their normal scores; 0 for a discrete one."""
        cell, s = _cells(z)
        values = self._cubics[0].take(cell)
        for coefficients in self._cubics[1:]:
            values *= s
            values += coefficients.take(cell)
        return values

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        """The derivatives of `standard` with respect to the scores."""
        cell, s = _cells(z)
        a, b, c = self._cubics[:3].take(cell, axis=1)
        return ((3 * a * s + 2 * b) * s + c) * (np.abs(z) < Z_MAX) * (_CELLS / (2 * Z_MAX))


def _score_edges(weights: np.ndarray) -> np.ndarray:
    """The normal scores at which one outcome gives way to the next, accurate in both tails."""
    below, above = np.cumsum(weights)[:-1], np.cumsum(weights[::-1])[-2::-1]
    return np.copysign(special.ndtri(np.minimum(below, above)), below - above)


def _cells(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cubic that holds at each score, and how far along it the score is."""
    position = np.clip((z + Z_MAX) * (_CELLS / (2 * Z_MAX)), 0, _CELLS - 1e-9)
    cell = position.astype(np.intp)
    position -= cell
    cell += _CELLS * np.arange(len(z))[:, None]
    return cell, position


def _cubics(marginal: Marginal) -> np.ndarray:
    """The standardized input as a cubic in each cell of its normal score, (4, cells)."""
    if marginal.discrete:
        return np.zeros((4, _CELLS))
    cubics = _cubics_of_law(marginal.law, marginal.shapes) * (marginal.scale / marginal.std)
    cubics[3] += (marginal.loc - marginal.mean) / marginal.std
    return cubics


@lru_cache(maxsize=256)
def _cubics_of_law(law: Any, shapes: tuple[float, ...]) -> np.ndarray:
    plain = Marginal(law, shapes, 0.0, 1.0, np.nan, np.nan, (-np.inf, np.inf))
    x = plain.from_normal(np.linspace(-Z_MAX, Z_MAX, _CELLS + 1))
    finite = x[np.isfinite(x)]
    x = np.nan_to_num(x, nan=finite[-1], posinf=finite[-1], neginf=finite[0])
    return interpolate.PchipInterpolator(np.arange(_CELLS + 1), x).c
