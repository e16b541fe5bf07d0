"""A Gaussian process with a polynomial trend, conditioned on values and gradients.

See Morris, Mitchell and Ylvisaker (1993), "Bayesian design and analysis of computer experiments:
use of derivatives in surface prediction".
"""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..regression._posterior import cholesky

_PART = 2**20
"""How many covariances between points and observations are held at once."""


class Kernel(NamedTuple):
    """The prior of a process, but for its amplitude.

    Attributes
    ----------
    smoothness : float
        Matérn's: 1.5, 2.5, or infinity for the squared exponential.
    metric : ndarray (p, p)
        The squared distance between two points is their difference's quadratic form in it.
    value_noise, slope_noise : float
        As shares of the prior variance of a value, and of the average derivative.
    squares : bool
        Whether the trend, which is otherwise linear, has the square of each continuous feature.
    """

    smoothness: float
    metric: np.ndarray
    value_noise: float
    slope_noise: float
    squares: bool

    def profile(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Between points (n, p) and (k, p): the correlation, and -d/(r dr) of it once and twice."""
        stretched = a @ self.metric
        r = stretched @ (-2 * b.T)
        r += np.einsum("ij,ij->i", stretched, a)[:, None]
        r += np.einsum("ij,ij->i", b @ self.metric, b)
        if self.smoothness == np.inf:
            return (np.exp(-r / 2),) * 3
        r = np.sqrt(np.maximum(r, 0))
        e = np.exp(-r)
        if self.smoothness == 1.5:
            return (1 + r) * e, e, e / np.maximum(r, 1e-6)
        first = (1 + r) * e / 3
        return 3 * first + r * r * e / 3, first, e / 3


class Data(NamedTuple):
    """Points (n, p), values (n, m), and slopes (n, m, c) by the first c features, or else NaN."""

    t: np.ndarray
    values: np.ndarray
    slopes: np.ndarray

    def rows(self, kept: np.ndarray | slice) -> Data:
        return Data(*(part[kept] for part in self))

    @property
    def known(self) -> np.ndarray:
        """Which slopes (n, c) all outputs have."""
        return np.isfinite(self.slopes).all(axis=1)


class Process:
    """The posterior of m outputs that share a kernel, each with its own `amplitude` (m,).

    The trend has a flat prior, so a model that it follows is fitted exactly and leaves no doubt.
    """

    def __init__(self, kernel: Kernel, data: Data) -> None:
        self.kernel, self.data, self._c = kernel, data, data.slopes.shape[2]
        known = data.known
        self._sloped = np.flatnonzero(known.any(axis=1))
        self._kept = known[self._sloped].ravel()
        self._factor = cholesky(self._prior())
        targets = np.vstack([data.values, data.slopes.transpose(0, 2, 1)[known]])
        trend = np.vstack([self._trend(data.t), self._trend_slopes(data.t)[known]])
        white, terms = (self._whitened(part) for part in (targets, trend))
        # The ridge only settles terms that no run informs, such as an outcome that always failed.
        ridge = 1e-9 * np.eye(terms.shape[1])
        self._basis, self._triangle = linalg.qr(np.vstack([terms, ridge]), mode="economic")
        self._basis = self._basis[: len(terms)]
        projected = self._basis.T @ white
        self.coefficients = linalg.solve_triangular(self._triangle, projected)
        self._residuals = white - self._basis @ projected
        self.dof = len(targets) - terms.shape[1]
        self.amplitude = np.sqrt(np.sum(self._residuals**2, axis=0) / max(self.dof, 1) + 1e-20)

    @property
    def deviance(self) -> float:
        """Minus twice the log marginal likelihood, summed over the outputs, less a constant.

        Each square in the trend counts as drawn from the normal law that fits them all best.
        """
        if self.dof < 1:
            return np.inf
        diagonals = np.abs(np.append(self._factor.diagonal(), self._triangle.diagonal()))
        each = 2 * self.dof * np.log(self.amplitude) + 2 * np.log(diagonals).sum()
        if self.kernel.squares:
            doubts = np.mean(self._triangle.diagonal()[-self._c :] ** -2.0) * self.amplitude**2
            each += self._c * np.log(np.mean(self.coefficients[-self._c :] ** 2, axis=0) + doubts)
            each += 4
        return float(each.sum())

    def select(self, k: int) -> Process:
        """The process of one of the outputs."""
        own = copy(self)
        own.data = Data(self.data.t, self.data.values[:, [k]], self.data.slopes[:, [k]])
        own.coefficients, own.amplitude = self.coefficients[:, [k]], self.amplitude[[k]]
        own._weights = tuple(part[..., [k]] for part in self._weights)  # type: ignore[assignment]
        return own

    def mean(self, t: np.ndarray) -> np.ndarray:
        """The best values (n, m) at points (n, p)."""
        by_value, by_slope, offsets = self._weights
        correlation, first, _ = self.kernel.profile(t, self.data.t)
        values = self._trend(t) @ self.coefficients + correlation @ by_value
        if len(self._sloped):
            first = first[:, self._sloped]
            pull = (first @ by_slope.reshape(len(by_slope), -1)).reshape(len(t), t.shape[1], -1)
            values += np.einsum("np,npm->nm", t, pull) - first @ offsets
        return values

    def gradients(self, t: np.ndarray, column: int) -> np.ndarray:
        """Those (n, p) of one output's `mean`."""
        by_value, by_slope, offsets = (part[..., column] for part in self._weights)
        _, first, second = self.kernel.profile(t, self.data.t)
        toward = first * by_value
        toward[:, self._sloped] += second[:, self._sloped] * (t @ by_slope.T - offsets)
        found = (toward @ self.data.t - toward.sum(axis=1)[:, None] * t) @ self.kernel.metric
        found += first[:, self._sloped] @ by_slope
        found += self.coefficients[1 : 1 + t.shape[1], column]
        if self.kernel.squares:
            found[:, : self._c] += 2 * t[:, : self._c] * self.coefficients[-self._c :, column]
        return found

    def doubt(self, t: np.ndarray) -> np.ndarray:
        """The std (n,) of a run's difference from the `mean`, for an amplitude of 1."""
        step, variances = max(_PART // len(self._factor), 64), []
        for start in range(0, len(t), step):
            explained, trend = self._explained(t[start : start + step])
            variances.append(1 - _squares(explained) + _squares(trend))
        return np.sqrt(np.maximum(np.concatenate(variances), 0) + self.kernel.value_noise)

    def covariance(self, t: np.ndarray) -> np.ndarray:
        """That (n, n) whose diagonal is the square of `doubt`."""
        explained, trend = self._explained(t)
        found = self.kernel.profile(t, t)[0] - explained.T @ explained + trend.T @ trend
        np.fill_diagonal(found, np.maximum(found.diagonal(), 0) + self.kernel.value_noise)
        return found

    def error_paths(self, t: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """Plausible errors (n, k) for an amplitude of 1, from normal numbers (j, k).

        They are drawn at the first j points, and interpolated to the rest (Nyström's method).
        """
        first = t[: len(normal)]
        sizes, axes = np.linalg.eigh(self.covariance(first))
        kept = sizes > 1e-8 * sizes[-1]
        weights = axes[:, kept] / np.sqrt(sizes[kept]) @ normal[kept]
        of_runs, of_trend = (factor @ weights for factor in self._explained(first))
        errors = []
        for part in np.array_split(t, 1 + len(t) * len(self._factor) // _PART):
            explained, trend = self._explained(part)
            prior = self.kernel.profile(part, first)[0] @ weights
            errors.append(prior - explained.T @ of_runs + trend.T @ of_trend)
        return np.vstack(errors)

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of the values (n, m), and for each run with slopes a plane (g, p, m), (g, m)."""
        n, metric = len(self.data.t), self.kernel.metric
        weights = linalg.solve_triangular(self._factor, self._residuals, lower=True, trans="T")
        slopes = np.zeros((len(self._kept), weights.shape[1]))
        slopes[self._kept] = weights[n:]
        planes = metric[:, : self._c] @ slopes.reshape(len(self._sloped), self._c, weights.shape[1])
        return weights[:n], planes, np.einsum("gp,gpm->gm", self.data.t[self._sloped], planes)

    def _explained(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Factors of the variance that the runs remove, and of that which the trend adds."""
        correlation, first, _ = self.kernel.profile(t, self.data.t)
        explained = self._whitened(np.hstack([correlation, self._with_slopes(t, first)]).T)
        trend = linalg.solve_triangular(self._triangle, self._trend(t).T, trans="T")
        return explained, trend - self._basis.T @ explained

    def _with_slopes(self, t: np.ndarray, first: np.ndarray) -> np.ndarray:
        """The prior covariance of values at t with the observed slopes."""
        found = self._offsets(t)
        found *= first[:, self._sloped, None]
        found = found.reshape(len(t), -1)
        return found if self._kept.all() else found[:, self._kept]

    def _offsets(self, t: np.ndarray) -> np.ndarray:
        """The metric times each point's difference from each run with slopes, (n, g, c)."""
        metric = self.kernel.metric[:, : self._c]
        return (t @ metric)[:, None] - self.data.t[self._sloped] @ metric

    def _prior(self) -> np.ndarray:
        kernel, t, sloped, c = self.kernel, self.data.t, self._sloped, self._c
        correlation, first, second = kernel.profile(t, t)
        values = correlation + kernel.value_noise * np.eye(len(t))
        if not len(sloped):
            return values
        across, offsets = self._with_slopes(t, first), self._offsets(t[sloped])
        first, second = first[np.ix_(sloped, sloped)], second[np.ix_(sloped, sloped)]
        slopes = first[:, None, :, None] * kernel.metric[None, :c, None, :c]
        slopes -= (second[..., None] * offsets).transpose(0, 2, 1)[..., None] * offsets[:, None]
        slopes = slopes.reshape(len(self._kept), -1)
        slopes = slopes if self._kept.all() else slopes[np.ix_(self._kept, self._kept)]
        slopes[np.diag_indices_from(slopes)] += kernel.slope_noise * slopes.diagonal().mean()
        return np.block([[values, across], [across.T, slopes]])

    def _trend(self, t: np.ndarray) -> np.ndarray:
        return np.hstack([np.ones((len(t), 1)), t, t[:, : self._c * self.kernel.squares] ** 2])

    def _trend_slopes(self, t: np.ndarray) -> np.ndarray:
        """The derivatives (n, c, terms) of the trend's terms."""
        n, p = t.shape
        linear = np.broadcast_to(np.eye(self._c, 1 + p, 1), (n, self._c, 1 + p))
        squares = 2 * t[:, : self._c, None] * np.eye(self._c, self._c * self.kernel.squares)
        return np.concatenate([linear, squares], axis=2)

    def _whitened(self, observations: np.ndarray) -> np.ndarray:
        return linalg.solve_triangular(self._factor, observations, lower=True, check_finite=False)


def _squares(factor: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", factor, factor)
