"""Shapley effects of a surrogate: each input's fair share of the variance, correlated or not.

Inputs are revealed one at a time. An input's effect is the variance that revealing it explains,
averaged over all orders. See Owen (2014), "Sobol' Indices and Shapley Value". With correlation, the
gains are estimated as by Goda (2021), "A simple algorithm for global sensitivity analysis with
Shapley effects", in the normal scores, and with the best linear function as a control variate.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import special

from ..core._arrays import ratio
from ..core._estimate import Estimate, clipped, exact, independent_sum, rearrange
from ..core._replicates import Replicates
from ..inputs._designs import BLOCKS, Design, generator
from ..inputs._interpolation import InterpolatedInputs
from ..inputs._space import Space
from ..surrogates.polynomials._expansion import Expansion
from ._expansion_moments import share

_STREAM = 19

_WORK = 2**31
"""Evaluations times terms, which takes a few seconds."""

_FEW = 6
"""The linear part is averaged over every order of so many groups, or fewer."""

_ORDERS = 128
"""In each replicate, the orders in which the surrogate itself is sampled."""


def of_independent(orthonormal: Expansion, groups: Sequence[np.ndarray]) -> Estimate:
    """The effects (m, k), exactly: each term's variance is split evenly among its groups."""
    return rearrange(share(orthonormal, lambda each: each.shapley(groups)), np.transpose)


def of_correlated(own: Expansion, space: Space, groups: Sequence[np.ndarray]) -> Estimate:
    """The effects (m, k), with the errors of the fit and of the integral."""
    best, game = own.pruned(1e-9), _Game(space, groups)
    work = (len(best.degrees) * (1 + len(own.mean) / 8) + 20 * len(space)) * (1 + len(groups))
    points = 2 ** int(np.clip(np.log2(_WORK / work / BLOCKS), 7, 14))
    slopes = game.linear_part(best.predict)

    def with_linear(x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.hstack([best.predict(x) - best.mean, z @ slopes])

    shares = []
    for replicate in range(BLOCKS):
        whole, linear = np.split(game.gains(with_linear, points, replicate), 2, axis=1)
        shares.append(_shares(whole - linear + game.linear_gains(slopes, replicate)))
    found = Replicates(np.arange(BLOCKS)).estimate(np.reshape(shares, (BLOCKS, -1)))
    found = rearrange(found, lambda field: field.reshape(len(groups), -1))

    # The alternatives are set beside the fit at the same few points.
    ensemble = own.ensemble()
    gains = game.gains(lambda x, _: ensemble.predict(x) - ensemble.mean, max(points // 16, 256), 0)
    others = np.moveaxis(_shares(gains).reshape(len(groups), -1, len(own.mean)), 1, 0)
    found = independent_sum(found, own.summarize(others - others[0], leverage=1))
    # Setting a share that is below 0 to 0 must not upset their sum.
    excess = _shares(np.maximum(found.value, 0)) - found.value
    return rearrange(clipped(found + exact(excess), 0, 1), np.transpose)


def correlated_discrete(space: Space) -> str | None:
    """A correlated input whose outcome tells less than its score, on which the gains rest."""
    labels = (label for pair in space.correlation for label in pair)
    return next((label for label in labels if space.discrete[space.columns(label)]), None)


def _shares(gains: np.ndarray) -> np.ndarray:
    return ratio(gains, gains.sum(axis=0))


class _Game:
    """Some groups of inputs, and what revealing them in any order gains."""

    def __init__(self, space: Space, groups: Sequence[np.ndarray]) -> None:
        self._space, self._groups, self._d = space, groups, len(space)
        # The small addition keeps a nearly singular matrix positive definite in every order.
        factor = space.copula_factor
        self._correlation = factor @ factor.T + 1e-12 * np.eye(self._d)
        self._owner = np.empty(self._d, dtype=int)
        for k, columns in enumerate(groups):
            self._owner[columns] = k
        self._inputs = InterpolatedInputs(Space(space.variables, space.marginals))

    def linear_part(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The slopes (d, m) of the least-squares plane in the inputs' scores."""
        z = special.ndtri(Design("sobol", self._d, 0, _STREAM).draw(4096 + 8 * self._d))
        z = z @ self._space.copula_factor.T
        y = function(self._inputs.from_normal(z.T).T)
        return np.linalg.lstsq(z - z.mean(axis=0), y - y.mean(axis=0), rcond=1e-4)[0]

    def linear_gains(self, slopes: np.ndarray, replicate: int) -> np.ndarray:
        """Each group's mean gain (k, m) for a linear function, which is known for every order."""
        count, gains = int(np.clip(2**26 // self._d**3, 16, 6000)), np.zeros(slopes.shape)
        orders = [*self._orders(count, replicate, _FEW)]
        for order in orders:
            columns, factor = self._factor(order)
            gains[columns] += (factor.T @ slopes[columns]) ** 2 / len(orders)
        return np.array([gains[columns].sum(axis=0) for columns in self._groups])

    def gains(self, function: Callable[..., np.ndarray], points: int, replicate: int) -> np.ndarray:
        """Each group's mean gain (k, m) for a function of the inputs (n, d) and their scores."""
        k, d = len(self._groups), self._d
        orders = [*self._orders(min(_ORDERS, points // 4), replicate, 4)]
        design, gains = Design("sobol", 2 * d, replicate, _STREAM), []
        size = 2 ** round(np.log2(points / len(orders)))
        for order in orders:
            columns, factor = self._factor(order)
            first, other = (w[:, columns] for w in np.split(special.ndtri(design.draw(size)), 2, 1))
            # Row i has the first i groups from one draw, and the rest anew, given those.
            revealed = np.argsort(order)[self._owner[columns]] < np.arange(k + 1)[:, None, None]
            z = np.empty(((k + 1) * size, d))
            z[:, columns] = np.where(revealed, first, other).reshape(-1, d) @ factor.T
            y = function(self._inputs.from_normal(z.T).T, z).reshape(k + 1, size, -1)
            found = ((y[-1] - (y[1:] + y[:-1]) / 2) * np.diff(y, axis=0)).mean(axis=1)
            gains.append(found[np.argsort(order)])
        return np.mean(gains, axis=0)

    def _orders(self, count: int, replicate: int, few: int) -> Iterator[np.ndarray]:
        """Every order of `few` groups or fewer, and otherwise about `count` random ones.

        Those come in sets of rotations, in which each group has each place equally often.
        """
        k, rng = len(self._groups), generator(replicate, _STREAM, count)
        if k <= few:
            yield from map(np.array, itertools.permutations(range(k)))
            return
        shifts = np.unique(np.linspace(0, k, min(k, count), endpoint=False).astype(int))
        for _ in range(max(count // len(shifts), 1)):
            order = rng.permutation(k)
            yield from (np.roll(order, shift) for shift in shifts)

    def _factor(self, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The columns in this order of the groups, and the Cholesky factor of their scores."""
        columns = np.concatenate([self._groups[k] for k in order])
        return columns, np.linalg.cholesky(self._correlation[np.ix_(columns, columns)])
