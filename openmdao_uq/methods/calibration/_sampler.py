"""Sequential Monte Carlo with tempering, in the prior's independent normal coordinates.

The likelihood is switched on in stages. At each, the particles are weighed, resampled and moved by
Metropolis steps. See Del Moral, Doucet and Jasra (2006), "Sequential Monte Carlo samplers". There
are several populations, which share no particles, so that their differences show the error.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

Map = Callable[[np.ndarray], np.ndarray]

POPULATIONS = 16
_SIZE, _KEPT = 512, 4
"""The particles in each population, and how many times they are all kept at the end."""

_MOST_STAGES, _MOST_SWEEPS = 200, 30

_FORGOTTEN = 0.25
"""The particles have moved enough once they correlate less than this with where they were."""


class Draws(NamedTuple):
    """Points (n, d), the misfit (n,) and the population (n,) of each, and the diagnostics.

    Attributes
    ----------
    r_hat : float
        Gelman and Rubin's, for the worst coordinate. It is near 1 if the populations agree.
    effective : float
        How many independent draws would be as good, for a typical coordinate.
    """

    u: np.ndarray
    misfits: np.ndarray
    populations: np.ndarray
    r_hat: float
    effective: float


def sample(misfit: Map, inputs: Map, d: int, rng: np.random.Generator) -> Draws:
    """Draws from the standard normal density times ``exp(-misfit(inputs(u)) / 2)``."""
    swarm = _Particles(lambda u: misfit(inputs(u)), d, rng)
    for _ in range(_MOST_STAGES):
        if swarm.power < 1:
            swarm.heat()
            swarm.mix()
    kept = []
    for _ in range(_KEPT):
        swarm.mix()
        kept.append(np.column_stack([swarm.u, swarm.misfits]))
    # The populations alternate, so that the first draws stand for all.
    values = np.reshape(kept, (_KEPT, POPULATIONS, _SIZE, -1)).swapaxes(1, 2)
    values = values.reshape(-1, POPULATIONS, d + 1)
    between, within = values.mean(axis=0).var(axis=0, ddof=1), values.var(axis=0).mean(axis=0)
    shares = between / (within + 1e-300)
    r_hat = np.sqrt(1 + shares.max()) if swarm.power == 1 else np.inf
    flat, populations = values.reshape(-1, d + 1), np.tile(np.arange(POPULATIONS), len(values))
    effective = min(POPULATIONS / np.median(shares[:d]), len(flat))
    return Draws(flat[:, :d], flat[:, d], populations, float(r_hat), float(effective))


class _Particles:
    """Draws u (populations * size, d) from the prior times the likelihood to a `power`."""

    def __init__(self, misfit: Map, d: int, rng: np.random.Generator) -> None:
        self._misfit, self._rng, self.power = misfit, rng, 0.0
        self.u = rng.standard_normal((POPULATIONS * _SIZE, d))
        self.misfits = misfit(self.u)
        self._first = np.repeat(np.arange(POPULATIONS) * _SIZE, _SIZE)
        self._renewal, self._stride = 1.0, 1.7 / np.sqrt(d)

    def heat(self) -> None:
        """Raise the power as far as leaves half of the particles effective, and resample."""
        misfits = self.misfits.reshape(POPULATIONS, _SIZE)

        def weights(step: float) -> np.ndarray:
            return special.softmax(-step * misfits / 2, axis=1)

        def spare(log_step: float) -> float:
            return float(np.median(1 / np.sum(weights(np.exp(log_step)) ** 2, axis=1)) - _SIZE / 2)

        left = 1 - self.power
        step = (
            left if spare(np.log(left)) >= 0 else np.exp(optimize.brentq(spare, -700, np.log(left)))
        )
        self.power = 1.0 if step == left else self.power + step
        marks = (self._rng.random((POPULATIONS, 1)) + np.arange(_SIZE)) / _SIZE
        picks = [*map(np.searchsorted, np.cumsum(weights(step), axis=1), marks)]
        rows = self._first + np.ravel(picks).clip(max=_SIZE - 1)
        self.u, self.misfits = self.u[rows], self.misfits[rows]

    def mix(self) -> None:
        """Move the particles until they have forgotten where they were."""
        before = self._standardized()
        for _ in range(_MOST_SWEEPS):
            self._crank_nicolson()
            self._differential()
            if np.mean(before * self._standardized(), axis=0).max() < _FORGOTTEN:
                return

    def _crank_nicolson(self) -> None:
        """A step that leaves the particles' own normal law alone, and so suits many inputs.

        See Cotter, Roberts, Stuart and White (2013), "MCMC Methods for Functions".
        """
        mean, (sizes, axes) = self.u.mean(axis=0), np.linalg.eigh(np.atleast_2d(np.cov(self.u.T)))
        stds = np.sqrt(np.maximum(sizes, 1e-15 * sizes.max()))
        old, share = (self.u - mean) @ axes / stds, self._renewal
        new = np.sqrt(1 - share**2) * old + share * self._rng.standard_normal(old.shape)
        taken = self._try(mean + (new * stds) @ axes.T, np.sum(new**2 - old**2, axis=1) / 2)
        self._renewal = min(share * np.exp(2 * (taken - 0.25)), 1.0)

    def _differential(self) -> None:
        """A step along the difference of two particles, which can jump between peaks.

        See ter Braak (2006), "A Markov Chain Monte Carlo version of the genetic algorithm
        Differential Evolution".
        """
        a, b = self._first + self._rng.integers(_SIZE, size=(2, len(self.u)))
        strides = self._stride * np.exp(self._rng.standard_normal(len(self.u)))
        strides[self._rng.random(len(self.u)) < 0.1] = 1.0
        taken = self._try(self.u + strides[:, None] * (self.u[a] - self.u[b]), 0.0)
        self._stride *= np.exp(2 * (taken - 0.25))

    def _try(self, u: np.ndarray, correction: np.ndarray | float) -> float:
        """Metropolis's rule. Returns the share of the proposals that it takes."""
        misfits = self._misfit(u)
        worse = self.power * (misfits - self.misfits) + np.sum(u**2 - self.u**2, axis=1)
        taken = worse / 2 - correction < self._rng.exponential(size=len(u))
        self.u, self.misfits = (
            np.where(taken[:, None], u, self.u),
            np.where(taken, misfits, self.misfits),
        )
        return float(taken.mean())

    def _standardized(self) -> np.ndarray:
        values = np.column_stack([self.u, self.misfits])
        return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)
