"""Importance sampling from several densities at once, weighted by their mixture."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from ..core._arrays import ratio
from ..core._estimate import Estimate
from ..core._replicates import Replicates
from ..inputs._designs import BLOCKS, Design
from ..inputs._space import Space

_FEWEST_HITS = 20
"""With a smaller effective sample size past the limit, the weights count as degenerate. It is
fitted: benchmarks/methods/reliability.py would derive it again."""


class Event(Protocol):
    """A rare event in the values of a model, or of a surrogate."""

    @property
    def space(self) -> Space: ...

    def values(self, u: np.ndarray) -> np.ndarray:
        """The values (n,) at normal coordinates (n, d); NaN where a run failed."""

    def rare(self, y: np.ndarray) -> np.ndarray:
        """Which values are in the event."""


class Density(Protocol):
    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Points u (n, d) from uniform coordinates."""

    def log(self, u: np.ndarray) -> np.ndarray:
        """The log density, but for the factor (2 pi)^(-d/2)."""


@dataclass(frozen=True)
class Isotropic:
    """Normal about the origin. With a scale of 1 it is the inputs' own density."""

    scale: float = 1.0

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        return self.scale * special.ndtri(unit)

    def log(self, u: np.ndarray) -> np.ndarray:
        return -np.sum((u / self.scale) ** 2, axis=1) / 2 - u.shape[1] * np.log(self.scale)


@dataclass(frozen=True)
class Cube:
    """Uniform out to `edge`: it reaches far in every direction, yet no one input goes further."""

    edge: float

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        return self.edge * (2 * unit - 1)

    def log(self, u: np.ndarray) -> np.ndarray:
        inside = u.shape[1] * np.log(np.sqrt(np.pi / 2) / self.edge)
        return np.where(np.abs(u).max(axis=1) <= self.edge, inside, -np.inf)


@dataclass(frozen=True, eq=False)
class CrossFitted:
    """A density that was fitted to one half of a sample, and serves only the other `half`, 0 or 1.

    A density is too high at the very points that it was fitted to. If it counted in their
    weights, the estimate would be too low.
    """

    density: Density
    half: int

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        return self.density.from_unit(unit)

    def log(self, u: np.ndarray) -> np.ndarray:
        return self.density.log(u)


class ImportanceSample:
    """All the samples so far. Each is weighted as if drawn from the mixture of all densities.

    That is Veach and Guibas's balance heuristic. It lets samples drawn before a design point
    was known, and those drawn only to look for one, count in the estimate. Each density has a
    stream of random numbers of its own, from `stream` on.

    Attributes
    ----------
    u, y : ndarray (n, d), (n,)
    halves : ndarray (n,)
        The half of each sample, 0 or 1. Either half alone would give an estimate.
    """

    def __init__(self, event: Event, seed: int, stream: int = 10) -> None:
        self._event, self._seed, self._stream = event, seed, stream
        self._designs: dict[Density, Design] = {}
        self._source = np.empty(0, dtype=int)
        self.u, self.y = np.empty((0, len(event.space))), np.empty(0)
        self.weights, self.halves = np.empty(0), np.empty(0, dtype=int)

    def __len__(self) -> int:
        return len(self.y)

    @property
    def space(self) -> Space:
        return self._event.space

    def seen_as(self, event: Event, y: np.ndarray) -> ImportanceSample:
        """The same points and weights, with the values (n,) of another event."""
        other = copy(self)
        other._event, other.y = event, y
        return other

    def of(self, density: Density) -> np.ndarray:
        """Which samples were drawn from one density."""
        known = list(self._designs)
        return self._source == (known.index(density) if density in known else -1)

    @property
    def hits(self) -> np.ndarray:
        """Which samples are in the rare event."""
        return self._event.rare(self.y)

    @property
    def effective_hits(self) -> float:
        """How many equally weighted hits would tell as much (Kish)."""
        weights = self.weights[self.hits]
        weights = ratio(weights, weights.max(initial=0.0))
        return float(ratio(weights.sum() ** 2, weights @ weights))

    @property
    def degenerate(self) -> bool:
        return self.effective_hits < _FEWEST_HITS

    @property
    def local(self) -> np.ndarray:
        """Which samples were drawn around a place on the limit, and not around the origin."""
        central = np.array([isinstance(density, Isotropic | Cube) for density in self._designs])
        return ~central[self._source]

    def fill(self, shares: Mapping[Density, float], n: int) -> None:
        """Add n samples, so that the counts approach the given proportions."""
        have = np.array([self.of(density).sum() for density in shares])
        wanted = np.array([*shares.values()]) / sum(shares.values()) * (have.sum() + n)
        short = np.maximum(wanted - have, 0)
        # Whole rounds of blocks, so that each density's replicates are alike.
        ends = np.rint(np.cumsum(short) / short.sum() * (n // BLOCKS)).astype(int)
        self.add(dict(zip(shares, BLOCKS * np.diff(ends, prepend=0), strict=True)))

    def add(self, counts: Mapping[Density, int]) -> None:
        """Draw and run so many samples from each density, in one batch."""
        points, sources, halves = [], [self._source], [self.halves]
        for density, count in counts.items():
            if not count:
                continue
            if density not in self._designs:
                stream = self._stream + len(self._designs)
                self._designs[density] = Design("sobol", self.u.shape[1], self._seed, stream)
            points.append(density.from_unit(self._designs[density].draw(int(count))))
            sources.append(np.full(count, list(self._designs).index(density)))
            if isinstance(density, CrossFitted):
                halves.append(np.full(count, density.half))
            else:
                halves.append(2 * np.arange(count) // count)
        u = np.vstack(points)
        self.y = np.concatenate([self.y, self._event.values(u)])
        self.u, self._source = np.vstack([self.u, u]), np.concatenate(sources)
        self.halves = np.concatenate(halves)
        logs = [self._log_in_half(density) for density in self._designs]
        mixture = special.logsumexp(logs, axis=0, b=np.bincount(self._source)[:, None])
        self.weights = np.exp(Isotropic().log(self.u) - mixture)

    def _log_in_half(self, density: Density) -> np.ndarray:
        """A density's log at each sample. One that serves a single half counts twice there."""
        log = density.log(self.u)
        if isinstance(density, CrossFitted):
            return np.where(self.halves == density.half, log + np.log(2), -np.inf)
        return log

    @property
    def blocks(self) -> np.ndarray:
        """The replicate of each sample, among those of its density."""
        blocks = np.empty(len(self), dtype=int)
        for source, design in enumerate(self._designs.values()):
            blocks[self._source == source] = design.blocks()
        return blocks

    def integral(self, values: np.ndarray) -> Estimate:
        """The expectation under the inputs' own density of values (n, k)."""
        replicates = Replicates(self.blocks, self._source)
        return replicates.estimate(values * (self.weights / replicates.weights)[:, None])
