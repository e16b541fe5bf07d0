"""The risk of a Gaussian process: its size, its derivatives, and how much of it is in doubt."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..core._arrays import ratio
from ..core._estimate import Estimate, enclosing, exact, half_width
from ..inputs._designs import generator
from ..inputs._jacobians import by_parameter, jacobian
from ..surrogates._next_points import most_informative
from ._fitted_event import PLAUSIBLE, FittedEvent, chances
from ._importance_sampling import Density, ImportanceSample, Isotropic
from ._mixture import Gaussian, flattened, mixture
from ._subset_simulation import simulate

_DOUBTFUL, _ALTERNATIVES = 320, 400
"""At so many points, so many plausible errors of the fit are drawn."""

_RAREST = 1e-13
"""Subset simulation goes no further. A rarer event is found only by its likeliest points."""

_SHARPER = (2**12, 2**14, 2**16, 2**18)
"""The sizes of ever better samples, each drawn from densities that are fitted to the last."""

_STREAM = 1000
"""The first of the streams of random numbers that this module draws from."""


class Doubt(NamedTuple):
    """What the fit's error does to the probability of an event.

    Attributes
    ----------
    change : Estimate
        About 0.
    u, columns, weights, margins : ndarray (n, d), (n,), (n,), (n,)
        Points that may be on the other side than the fit says, the output that decides each, the
        probability that each stands for, and how many doubts inside the event the fit puts it.
    """

    change: Estimate
    u: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    margins: np.ndarray

    @property
    def one_sided(self) -> float:
        """The 95% half-width of the change, were all those points to err the same way."""
        return float(2.5 * self.weights @ special.ndtr(-np.abs(self.margins)))


class KrigingTail:
    """A sample of all points that may be in an event, and what follows from it.

    Subset simulation finds them, and importance sampling around what it finds weighs them. A part
    of the event that is steep may escape the first, so the likeliest points that the `known`
    points (n, d) lead to are sampled around too. `excluded` tells where runs are not to be had.

    Attributes
    ----------
    anchors : ndarray (k, d)
        Those likeliest points.
    shares : dict
        The densities of the `sample`, and their shares of it.
    """

    def __init__(
        self,
        event: FittedEvent,
        known: np.ndarray,
        points: int,
        seed: int,
        excluded: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self.event, self._excluded, self._seed = event, excluded, seed
        self._rng = generator(seed, _STREAM)
        u, scores, weights = simulate(event.at_most, len(event.space), 1024, seed, 0.0, _RAREST)
        self._deepest, past = u[np.arange(len(u)), scores.argmax(axis=1)], scores > 0
        self.anchors = event.likeliest(np.vstack([known, self._deepest]))
        self.shares = self._shares(u[past], weights[past], np.nonzero(past)[0], past.sum() / 8)
        self.sample = ImportanceSample(event, seed, _STREAM + 1)
        self.sample.fill(self.shares, points)
        self.doubt = self._doubt()

    @property
    def probability(self) -> float:
        """That of the event on the fit, to a few percent."""
        return float(self.sample.weights @ self.sample.hits)

    @property
    def ways(self) -> np.ndarray:
        """Those anchors (k, d) that each stand for a good part of the probability."""
        masses = self.event.masses(self.anchors)
        return self.anchors[masses > 0.05 * masses.max(initial=0.0)]

    def sharpened(self, precision: float) -> ImportanceSample:
        """A larger sample, with a 95% half-width of that share of the probability if it can."""
        sample = self.sample
        for k, points in enumerate(_SHARPER):
            hits = sample.hits
            shares = self._shares(
                sample.u[hits], sample.weights[hits], sample.blocks[hits], sample.effective_hits
            )
            sample = ImportanceSample(self.event, self._seed, _STREAM + 100 * (k + 1))
            sample.fill(shares, points)
            found = counted(sample)
            if k and half_width(found) <= precision * found.value:
                break
        return sample

    def change_to(self, other: FittedEvent) -> float:
        """How much likelier the event is on another fit, where runs can tell the two apart."""
        sample = self.sample
        hits = other.side * self.event.side * other.values(sample.u) > 0
        return float((sample.weights * ~self._excluded(sample.u)) @ (1.0 * hits - sample.hits))

    def next_points(self, count: int) -> np.ndarray:
        """The points (count, d) whose runs would leave the least probability in doubt."""
        _, u, columns, weights, margins = self.doubt
        covariance, wrong = self.event.fit.covariance(u, columns), special.ndtr(-np.abs(margins))
        scale = np.sqrt(wrong * (1 - wrong) / covariance.diagonal())
        weights = weights / weights.max()
        return u[most_informative(covariance * np.outer(scale, scale), weights, count)]

    def on_the_limit(self, count: int) -> np.ndarray:
        """Up to `count` points on the fit's limit, drawn as the event's probability lies.

        If the fit has no limit, they are where it comes nearest to one.
        """
        weights, u = self.sample.weights * self.sample.hits, self._deepest[:count]
        if weights.any():
            rows = self._rng.choice(len(weights), count, p=weights / weights.sum())
            u = self.event.onto_limit(self.sample.u[np.unique(rows)])
        return u[~self._excluded(u)]

    def _shares(
        self, u: np.ndarray, weights: np.ndarray, blocks: np.ndarray, size: float
    ) -> dict[Density, float]:
        """Densities that follow some points in the event, and others around the anchors."""
        shares: dict[Density, float] = {Isotropic(): 0.02}
        if len(u) > 8 and weights.any():
            shares |= mixture(u, weights, blocks % 2 == 0, size, self._rng)
        masses = self.event.masses(self.anchors)
        kept, space = masses > 1e-4 * masses.max(initial=0.0), self.event.space
        for anchor, share in zip(self.anchors[kept], flattened(masses[kept]), strict=True):
            # It keeps mostly to the outcomes of the discrete inputs, however unlikely they are.
            stds = 1.5 * chances(space, anchor[None])[0] * np.exp(anchor[space.discrete] ** 2 / 2)
            axes = np.eye(len(space))[:, space.discrete]
            shares[Gaussian(anchor, axes, np.minimum(stds, 1.0))] = 0.2 * share
        return shares

    def _doubt(self) -> Doubt:
        event, sample, fit = self.event, self.sample, self.event.fit
        y, doubts = fit.predict(sample.u), fit.doubt(sample.u)
        margins = np.clip(event.limits.excess(y) / doubts, -1e9, 1e9)
        columns, margins = margins.argmax(axis=1), event.side * margins.max(axis=1)
        undecided = (np.abs(margins) < PLAUSIBLE + 0.5) & ~self._excluded(sample.u)
        rows, chance = _thinned(undecided * sample.weights * np.exp(-(margins**2) / 4), self._rng)
        u, columns, margins = sample.u[rows], columns[rows], margins[rows]
        weights, changes = sample.weights[rows] / chance, np.zeros(1)
        if len(rows):
            errors = fit.errors(u, columns, self._rng.standard_normal((len(u), _ALTERNATIVES)))
            errors *= (event.signs(y) / doubts)[rows, columns, None]
            changes = weights @ (margins[:, None] + errors > 0) - weights @ (margins > 0)
        change = enclosing(exact(0.0), *np.quantile(changes, [0.025, 0.975]))
        return Doubt(change, u, columns, weights, margins)


def counted(sample: ImportanceSample) -> Estimate:
    """The probability of the sample's event, taken to be no surer than from independent points.

    Its few blocks may agree by luck, and more points of a surrogate cost little.
    """
    found = sample.integral(1.0 * sample.hits[:, None])[0]
    spread = max(float(ratio(1, sample.effective_hits)) - 1 / len(sample), 0.0)
    half = 2 * found.value * np.sqrt(spread)
    return enclosing(found, found.value - half, found.value + half)


def flow(event: FittedEvent, sample: ImportanceSample, width: float) -> Estimate:
    """The derivatives (2 d,) of the event's probability by the inputs' means, then by their stds.

    They are what flows through the limit, averaged over the samples within a `width` of it.
    """
    space, (depth, normal) = event.space, event.tangent(sample.u)
    rows, terms = np.abs(depth) < width, np.zeros((len(sample), 2 * len(space)))
    u = sample.u[rows]
    slopes = ratio(np.linalg.solve(space.copula_factor.T, normal[rows].T).T, jacobian(space, u))
    kernel = (1 - np.abs(depth[rows]) / width) / width
    terms[rows] = kernel[:, None] * by_parameter(space, space.from_normal(u), slopes)
    return sample.integral(terms)


def _thinned(sizes: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """About `_DOUBTFUL` rows, drawn in proportion to their sizes, and each one's chance of that."""
    rows = np.flatnonzero(sizes > 0)
    if len(rows) <= _DOUBTFUL:
        return rows, np.ones(len(rows))
    chance = np.minimum(_DOUBTFUL * sizes[rows] / sizes.sum(), 1)
    drawn = np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0) > 0
    return rows[drawn], chance[drawn]
