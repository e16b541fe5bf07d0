"""The event that a Gaussian process is past its limits, and the shape of its boundary."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..core._arrays import ratio
from ..core._estimate import Estimate, clipped
from ..core._limits import FlatLimits
from ..inputs._space import Space
from ..surrogates.kriging._kriging import Kriging

PLAUSIBLE = 2.5
"""A point may be in the event if the fit is no more than so many of its doubts short of it."""

SEARCH_RADIUS = 15.0
"""How far from the origin a limit is looked for. The risk beyond a plane there is 4e-51."""

_MOST_FOUND = 16


@dataclass(frozen=True, eq=False)
class FittedEvent:
    """That a fit is past any of its `limits` or, if `side` is -1, that it is within all.

    The limits are on the fit's own scale. Points are normal coordinates u (n, d), and values are
    positive in the event.
    """

    fit: Kriging
    limits: FlatLimits
    side: int

    @classmethod
    def rarer(cls, fit: Kriging, limits: FlatLimits) -> FittedEvent:
        """The less likely of the two events, for limits in the outputs' units."""
        scaled = fit.limits(limits)
        common = np.mean(scaled.excess(fit.typical).max(axis=1) > 0) > 0.5
        return cls(fit, scaled, -1 if common else 1)

    @property
    def space(self) -> Space:
        return self.fit.space

    def risk(self, probability: Estimate) -> Estimate:
        """The probability of being past a limit, from that of this event."""
        return clipped(probability if self.side > 0 else 1 - probability, 0, 1)

    def values(self, u: np.ndarray) -> np.ndarray:
        return self.side * self.limits.excess(self.fit.predict(u)).max(axis=1)

    def rare(self, y: np.ndarray) -> np.ndarray:
        return y > 0

    def at_most(self, u: np.ndarray) -> np.ndarray:
        """The largest `values` that are plausible."""
        excess = self.limits.excess(self.fit.predict(u))
        return self.side * (excess + self.side * PLAUSIBLE * self.fit.doubt(u)).max(axis=1)

    def slopes(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `values` (n,), and their gradients (n, d)."""
        y = self.fit.predict(u)
        own = np.arange(len(u)), self.limits.excess(y).argmax(axis=1)
        gradients = self.signs(y)[own][:, None] * self.fit.gradients(u, own[1])
        return self.side * self.limits.excess(y)[own], gradients

    def signs(self, y: np.ndarray) -> np.ndarray:
        """Whether a rise in each of the values (n, m) leads into the event, 1, or out of it, -1."""
        return self.side * np.where(y - self.limits.upper >= self.limits.lower - y, 1, -1)

    def tangent(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far inside the event each point is by its tangent plane, and that plane's normal."""
        values, gradients = self.slopes(u)
        sizes = np.linalg.norm(gradients, axis=1)
        return values / np.maximum(sizes, 1e-100), ratio(gradients, sizes[:, None])

    def blur(self, u: np.ndarray) -> np.ndarray:
        """The fit's doubt at points on the limit, as a distance across it."""
        worst = self.limits.excess(self.fit.predict(u)).argmax(axis=1)
        doubts = self.fit.doubt(u)[np.arange(len(u)), worst]
        return ratio(doubts, np.linalg.norm(self.slopes(u)[1], axis=1), np.inf)

    def onto_limit(self, u: np.ndarray) -> np.ndarray:
        """Points moved along their normals to the limit, as far as Newton's method gets them."""
        for _ in range(3):
            depth, normal = self.tangent(u)
            u = u - np.clip(depth, -1, 1)[:, None] * normal
        return u

    def likeliest(self, u: np.ndarray) -> np.ndarray:
        """Roughly the likeliest points (k, d) on the limit to which points lead, likeliest first.

        The discrete inputs keep their outcomes. If those alone lead into the event, the other
        inputs are at their medians.
        """
        medians = u * self.space.discrete
        inside = (self.values(medians) > 0) & self.space.discrete.any()
        for _ in range(10):
            depth, normal = self.tangent(u)
            foot = (np.sum(u * normal, axis=1) - np.clip(depth, -5, 5))[:, None] * normal
            u = np.where(self.space.discrete, u, u + 0.7 * (foot - u))
        u[inside] = medians[inside]
        u = u[(self.tangent(u)[0] > -0.5) & (np.linalg.norm(u, axis=1) < SEARCH_RADIUS)]
        # Points that give the same outcomes differ only in their continuous inputs.
        places = np.where(self.space.discrete, 10 * outcomes(self.space, u), u)
        found = list[int]()
        for k in np.argsort(-self.masses(u), kind="stable"):
            if np.all(np.linalg.norm(places[found] - places[k], axis=1) > 1):
                found.append(k)
        return u[found[:_MOST_FOUND]]

    def masses(self, u: np.ndarray) -> np.ndarray:
        """The first-order probability (n,) that lies beyond each of such points."""
        beta = np.linalg.norm(u[:, ~self.space.discrete], axis=1)
        return special.ndtr(-beta) * chances(self.space, u).prod(axis=1)


def outcomes(space: Space, u: np.ndarray) -> np.ndarray:
    """The place (n, d) of each discrete input's outcome among its values; 0 for the others."""
    places = np.zeros(u.shape, dtype=int)
    for i in np.flatnonzero(space.discrete):
        marginal = space.marginals[i]
        x = marginal.from_normal(u @ space.copula_factor[i])
        places[:, i] = np.searchsorted(marginal.atoms[0][:-1], x)
    return places


def chances(space: Space, u: np.ndarray) -> np.ndarray:
    """The probability (n, k) of the outcome of each of the k discrete inputs."""
    places, discrete = outcomes(space, u), np.flatnonzero(space.discrete)
    found = [space.marginals[i].atoms[1][places[:, i]] for i in discrete]
    return np.reshape(found, (len(discrete), len(u))).T
