"""Bayesian linear regression on listed terms, and its errors when whole runs are left out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...inputs._designs import generator
from ..polynomials._expansion import DRAWS, Expansion, side_by_side
from ._observations import Observations

_HELD_OUT = 3000
"""Leaving runs out stops at about this many equations, which tell the error well enough."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """One route's fit to standardized outputs.

    Attributes
    ----------
    expansion : Expansion
    residuals : ndarray (n, m)
        Each run's value less its prediction from the others; NaN where not worked out.
    error : ndarray (m,)
        The mean square error to expect at new points.
    """

    expansion: Expansion
    residuals: np.ndarray
    error: np.ndarray


def mixture(fits: list[Candidate], weights: np.ndarray) -> Candidate:
    """The weighted average of some fits, whose alternatives come from each in proportion."""
    if len(fits) == 1:
        return fits[0]
    weights, every = weights / weights.sum(), side_by_side([fit.expansion for fit in fits])
    shape = len(every.degrees), len(fits), -1
    each, deviations = every.coefficients.reshape(shape), every.deviations.reshape(DRAWS, *shape)
    c = np.einsum("k,rkm->rm", weights, each)
    source = np.searchsorted(np.cumsum(weights), (np.arange(DRAWS) + 0.5) / DRAWS)
    deviations = deviations[np.arange(DRAWS), :, source] + each.transpose(1, 0, 2)[source] - c
    unresolved = weights @ every.unresolved.reshape(len(fits), -1)
    residuals = np.tensordot(weights, [fit.residuals for fit in fits], 1)
    error = weights @ np.array([fit.error for fit in fits])
    return Candidate(every.with_coefficients(c, deviations, unresolved), residuals, error)


class CoefficientPosterior:
    """Coefficients with independent normal priors, given equations with independent noise.

    Parameters
    ----------
    observations : Observations
    degrees : ndarray (terms, d)
    variances : ndarray (terms,)
    noise : ndarray (n, w)
        The variance of each equation's error.
    """

    def __init__(
        self,
        observations: Observations,
        degrees: np.ndarray,
        variances: np.ndarray,
        noise: np.ndarray,
    ) -> None:
        self._data, self._degrees, self._prior = observations, degrees, np.sqrt(variances)
        self._weights = observations.known / np.sqrt(noise)
        self._noise = noise
        # Factor the smaller of the two matrices; it is also the better conditioned.
        self._by_equation = observations.known.size < 1.2 * len(degrees)
        if self._by_equation:
            self._matrix = self._whitened(np.arange(len(observations))).reshape(noise.size, -1)
            gram = self._matrix @ self._matrix.T
        else:
            gram = np.zeros((len(degrees), len(degrees)))
            for _, _, terms, block in self._blocks():
                gram[np.ix_(terms, terms)] += block @ block.T
        np.fill_diagonal(gram, gram.diagonal() * (1 + 1e-14) + 1)
        self._factor = cholesky(gram)

    def mean(self, targets: np.ndarray) -> np.ndarray:
        """The likeliest coefficients (terms, m) for targets (n, w, m)."""
        return self._prior[:, None] * self._solve(targets * self._weights[:, :, None])

    def draws(self) -> np.ndarray:
        """Samples (draws, terms) of the coefficients' error."""
        rng = generator(0)
        free = rng.standard_normal((len(self._degrees), DRAWS))
        if self._by_equation:
            data = self._matrix @ free + rng.standard_normal((len(self._matrix), DRAWS))
            errors = free - self._solve(data)
        else:
            errors = linalg.solve_triangular(self._factor, free, lower=True, trans="T")
        return errors.T * self._prior

    def left_out(self, targets: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Errors (n, m) in each run's value, as predicted without that run and its gradient.

        Also their expected variances (n,). Both are NaN for the runs that were not tried.
        """
        n, w = self._noise.shape
        runs = np.arange(n) if self._by_equation else self._data.some(_HELD_OUT, least=32)
        whitened = targets[runs] * self._weights[runs, :, None]
        if self._by_equation:
            root = linalg.lapack.dtrtri(self._factor, lower=True)[0].T.reshape(n, w, -1)
            precision = root @ root.transpose(0, 2, 1)
            misfit = linalg.cho_solve((self._factor, True), whitened.reshape(n * w, -1))
        else:
            matrix = self._whitened(runs)
            misfit = whitened - matrix @ (mean / self._prior[:, None])
            flat = matrix.reshape(-1, len(mean)).T
            root = linalg.solve_triangular(self._factor, flat, lower=True, overwrite_b=True)
            root = root.T.reshape(matrix.shape)
            precision = (1 + 1e-11) * np.eye(w) - root @ root.transpose(0, 2, 1)
        first = np.linalg.inv(precision)[:, 0]
        residuals, variances = np.full((n, mean.shape[1]), np.nan), np.full(n, np.nan)
        residuals[runs] = np.einsum("nw,nwm->nm", first, misfit.reshape(whitened.shape))
        variances[runs] = np.abs(first[:, 0])
        return residuals * np.sqrt(self._noise[:, :1]), variances * self._noise[:, 0]

    def resolution(self, count: int) -> np.ndarray:
        """How far the equations, not the prior, set the first coefficients: 1 for wholly."""
        if self._by_equation:
            root = linalg.solve_triangular(self._factor, self._matrix[:, :count], lower=True)
            return root.T @ root
        unit = np.eye(len(self._degrees), min(count, len(self._degrees)))
        root = linalg.solve_triangular(self._factor, unit, lower=True)
        return unit[:count] - root.T @ root

    def _solve(self, whitened: np.ndarray) -> np.ndarray:
        if self._by_equation:
            flat = whitened.reshape(len(self._matrix), -1)
            return self._matrix.T @ linalg.cho_solve((self._factor, True), flat)
        projected = np.zeros((len(self._degrees), whitened.shape[2]))
        for runs, equation, terms, block in self._blocks():
            projected[terms] += block @ whitened[runs, equation]
        return linalg.cho_solve((self._factor, True), projected)

    def _whitened(self, runs: np.ndarray) -> np.ndarray:
        matrix = self._data[runs].design(self._degrees)
        matrix *= self._prior
        matrix *= self._weights[runs, :, None]
        return matrix

    def _blocks(self) -> Iterator[tuple[slice, int, np.ndarray, np.ndarray]]:
        """The whitened design in pieces, skipping the zeros that fill derivatives' equations."""
        for runs in self._data.chunks(len(self._degrees)):
            for equation, terms, block in self._data[runs].blocks(self._degrees):
                block *= self._prior[terms, None]
                yield runs, equation, terms, block * self._weights[runs, equation]


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower factor of a matrix that is positive definite but for round-off."""
    diagonal = matrix.diagonal().copy()
    for jitter in (1e-12, 1e-9, 1e-6):
        factor, failed = linalg.lapack.dpotrf(matrix.T, lower=True)
        if not failed:
            return factor
        np.fill_diagonal(matrix, diagonal * (1 + jitter))
    return linalg.cholesky(matrix, lower=True)


def mean_square(observations: Observations, residuals: np.ndarray) -> np.ndarray:
    """The mean square (m,) over the inputs' distribution, from the residuals that are known."""
    tried = ~np.isnan(residuals[:, 0])
    return np.average(residuals[tried] ** 2, axis=0, weights=observations.mass[tried])
