"""Subset simulation: points that reach far into a tail of a cheap model, whatever its shape.

Each level keeps the eighth of its points that are furthest out, and grows them back to full number
by Markov chains that stay at least as far out. So the next level samples a tail that is eight times
rarer. See Au and Beck (2001), "Estimation of small failure probabilities in high dimensions by
subset simulation"; and for the chains Papaioannou and others (2015), "MCMC algorithms for subset
simulation".
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..inputs._designs import generator

REPLICATES = 16
"""Independent simulations, whose scatter gives the error."""

_CHAIN = 8
"""The length of each Markov chain, and so how many times rarer each level is than the last."""

RAREST = float(_CHAIN) ** -18
"""The probability of the deepest level, 6e-17."""

_ACCEPTANCE = 0.4
"""The share of moves that a chain should accept."""

_STREAM = 64
"""The stream of random numbers that this module draws from, which no other uses."""


class WeightedPoints(NamedTuple):
    """For each of r replicates, n normal points (r, n, d), with scores and weights (r, n).

    Each replicate's weights sum to 1.
    """

    u: np.ndarray
    scores: np.ndarray
    weights: np.ndarray


def simulate(
    score: Callable[[np.ndarray], np.ndarray],
    d: int,
    points: int,
    seed: int,
    level: float,
    rarest: float,
) -> WeightedPoints:
    """Points that resolve the upper tail of a `score` (n,) of standard normal points (n, d).

    It takes so many `points` a level, and stops at a tail that is past `level` or down to `rarest`.
    """
    rng, n = generator(seed, _STREAM), points // REPLICATES
    seeds, rows = n // _CHAIN, np.arange(REPLICATES)[:, None]

    def scored(u: np.ndarray) -> np.ndarray:
        # One more coordinate breaks the ties that discrete inputs make.
        return score(u[..., 1:].reshape(-1, d)).reshape(u.shape[:2]) + 1j * special.ndtr(u[..., 0])

    u = rng.standard_normal((REPLICATES, n, 1 + d))
    y, probability, step, parts = scored(u), 1.0, np.full((REPLICATES, 1, 1), 0.6), []
    while probability / _CHAIN > max(rarest, RAREST) and np.mean(y.real > level) < 1 / _CHAIN:
        order = np.argsort(y, axis=1)  # numpy orders complex numbers by real part first
        u, y = u[rows, order], y[rows, order]
        parts.append((u[:, :-seeds], y[:, :-seeds], np.full(y[:, :-seeds].shape, probability / n)))
        threshold, chain = y[:, [-seeds - 1]], [(u[:, -seeds:], y[:, -seeds:])]
        for _ in range(_CHAIN - 1):
            # A Crank-Nicolson proposal keeps the normal density, so only the score can reject it.
            here, value = chain[-1]
            there = np.sqrt(1 - step**2) * here + step * rng.standard_normal(here.shape)
            accepted = (new := scored(there)) > threshold
            chain.append(
                (np.where(accepted[..., None], there, here), np.where(accepted, new, value))
            )
            step = np.minimum(step * np.exp(accepted.mean(axis=1) - _ACCEPTANCE)[:, None, None], 1)
        u, y = (np.concatenate(states, axis=1) for states in zip(*chain, strict=True))
        probability /= _CHAIN
    parts.append((u, y, np.full(y.shape, probability / n)))
    u, y, weights = (np.concatenate(levels, axis=1) for levels in zip(*parts, strict=True))
    return WeightedPoints(u[..., 1:], y.real, weights)
