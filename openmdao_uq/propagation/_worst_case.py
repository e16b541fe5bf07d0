"""The position in some intervals at which a statistic of a cheap function is largest.

The statistic is taken from one fixed sample of the inputs' scores, and so is smooth in the
position. L-BFGS-B climbs it from the best of many starts. The sample is small, so the value is only
rough, but the position is good. Callers work out the statistic there in full.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, spatial, special

from ..core._arrays import ratio
from ..inputs._designs import Design
from ..inputs._members import Members

_STREAM = 20

_RARE = 0.03
"""A tail with a smaller probability has its sample aimed at it."""

_BAND = 0.5
"""A quantile is averaged over the risks whose logarithms are within this of its own."""

_STARTS, _RIVALS, _CASES, _AIMS = 3, 24, 16, 8


class Score(NamedTuple):
    """A function of the inputs (n, d): its values (n,) and its gradients (n, d)."""

    values: Callable[[np.ndarray], np.ndarray]
    gradients: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Functional:
    """So many means, plus so many stds, plus so many times the quantile with `risk` above it.

    If `beyond`, the mean above that quantile takes its place. Negative weights seek the least.
    """

    mean: float = 0.0
    std: float = 0.0
    quantile: float = 0.0
    risk: float = 0.5
    beyond: bool = False

    def __call__(self, y: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
        """Its value for a weighted sample (n,), and its derivatives (n,) by the values."""
        if self.quantile:
            slopes = self.quantile * self._in_tail(y, weights)
            return float(slopes @ y), slopes
        centred = y - weights @ y
        std = np.sqrt(weights @ centred**2)
        slopes = weights * (self.mean + self.std * ratio(centred, std))
        return float(self.mean * (weights @ y) + self.std * std), slopes

    @property
    def rare_side(self) -> int:
        """1 or -1 if it lies far out in the upper or the lower tail, and otherwise 0."""
        return bool(self.quantile) * (int(self.risk < _RARE) - int(self.risk > 1 - _RARE))

    def _in_tail(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        side = 1 if self.risk <= 0.5 or self.beyond else -1
        order, p = np.argsort(-side * y), self.risk if side > 0 else 1 - self.risk
        passed = np.cumsum(weights[order])
        share = passed / p if self.beyond else 0.5 + np.log(passed / p + 1e-300) / (2 * _BAND)
        found = np.empty(len(y))
        found[order] = np.diff(np.append(share[:-1].clip(0, 1), 1), prepend=0)
        return found


class Position(NamedTuple):
    """A place t (K,) in the intervals, the statistic there, and the cases that it rests on.

    A small change dy of the function changes the statistic by ``weights @ dy(x)``.
    """

    t: np.ndarray
    value: float
    x: np.ndarray
    weights: np.ndarray

    def thinned(self) -> Position:
        """With a few cases that stand for all."""
        sizes, count = np.abs(self.weights), min(_CASES, len(self.x))
        rows = np.searchsorted(np.cumsum(sizes), sizes.sum() * (np.arange(count) + 0.5) / count)
        rows = rows.clip(max=len(sizes) - 1)
        return self._replace(
            x=self.x[rows], weights=np.sign(self.weights[rows]) * sizes.sum() / count
        )


class Largest(NamedTuple):
    """The `best` position, and other good ones."""

    best: Position
    rivals: list[Position]

    def challenger(self, doubt: Callable[[np.ndarray], np.ndarray]) -> tuple[Position, float]:
        """The position that may well be the best, and by how much it may pass the best's interval.

        `doubt` gives the std (n,) of the function's error at inputs (n, d).
        """
        every = [own.thinned() for own in (self.best, *self.rivals)]
        ends = np.cumsum([len(own.x) for own in every])[:-1]
        doubts = np.split(doubt(np.vstack([own.x for own in every])), ends)
        reach = [
            own.value + 2 * np.abs(own.weights) @ s for own, s in zip(every, doubts, strict=True)
        ]
        k = int(np.argmax(reach))
        return every[k], float(reach[k] - reach[0])


class _Sample(NamedTuple):
    """Scores (n, d), the inputs that they give apart from any intervals, and their weights."""

    z: np.ndarray
    x: np.ndarray
    weights: np.ndarray


class WorstCase:
    """The search among some `Members`, on samples of so many points."""

    def __init__(self, members: Members, points: int = 1024, starts: int = 64) -> None:
        self.members, self._space = members, members.space
        n = points if members.are_random else 1
        self._u = special.ndtri(Design("sobol", len(self._space), 0, _STREAM).draw(n))
        self._plain = self._sample(self._u, np.full(n, 1 / n))
        inside = Design("sobol", len(members), 1, _STREAM).draw(starts * (1 if n > 1 else 16) // 2)
        self._starts = np.vstack(
            [np.full(len(members), 0.5), np.unique(inside.round(), axis=0), inside]
        )

    def largest(
        self, score: Score, of: Functional, held: np.ndarray | None = None, starts: tuple = ()
    ) -> Largest:
        """The intervals that are `held` (K,) stay at their middles. `starts` are good guesses."""
        free = np.ones(len(self.members), dtype=bool) if held is None else ~held
        tried = np.unique(np.where(free, np.vstack([*starts, self._starts]), 0.5), axis=0)
        # A tail may lie in another direction at another position.
        spread = np.unique(np.linspace(0, len(tried) - 1, _AIMS).astype(int))
        others = self._design_points(score, of, tried[spread])
        sample = self._aimed(score, of, np.array(starts[-1]) if starts else self._starts[0], others)
        found = self._screened(score, of, sample, tried)
        scale = found[0].value - found[-1].value
        if not (scale > 0 and free.any()):
            return Largest(found[0], found[1:_RIVALS])
        climbed = [self._climbed(score, of, sample, own, free, scale) for own in found[:_STARTS]]
        best = max(climbed, key=lambda own: own.value)
        if (again := self._aimed(score, of, best.t, others)) is not sample:
            # Its value is kept, so that it can be set beside its rivals'.
            best = self._climbed(score, of, again, best, free, scale)._replace(value=best.value)
        return Largest(best, climbed + found[:_RIVALS])

    def at(self, score: Score, of: Functional, t: np.ndarray) -> Position:
        """The statistic at one position."""
        return self._at(score, of, self._aimed(score, of, t), t)[0]

    def points(self, t: np.ndarray) -> np.ndarray:
        """A fair sample (n, d) of the inputs at a position."""
        return self._points(self._plain, t[None])[0]

    def _screened(
        self, score: Score, of: Functional, sample: _Sample, tried: np.ndarray
    ) -> list[Position]:
        """The statistic at some positions (c, K), with the largest first."""
        found, batches = [], -(-len(tried) * sample.x.size // 2**21)
        for part in np.array_split(tried, min(batches, len(tried))):
            x = self._points(sample, part)
            y = score.values(x.reshape(-1, x.shape[-1])).reshape(x.shape[:2])
            for t, own, values in zip(part, x, y, strict=True):
                value, weights = of(values, sample.weights)
                found.append(Position(t, value, own, weights).thinned())
        return sorted(found, key=lambda own: -own.value)

    def _climbed(
        self,
        score: Score,
        of: Functional,
        sample: _Sample,
        start: Position,
        free: np.ndarray,
        scale: float,
    ) -> Position:
        def objective(t: np.ndarray) -> tuple[float, np.ndarray]:
            own, z = self._at(score, of, sample, t)
            slopes = score.gradients(own.x)[:, self.members.owners] * self.members.slopes(z, t)
            return (start.value - own.value) / scale, -(own.weights @ slopes) / scale

        bounds = optimize.Bounds(np.where(free, 0, 0.5), np.where(free, 1, 0.5))
        options = {"maxfun": 40, "ftol": 1e-9, "gtol": 1e-7}
        found = optimize.minimize(objective, start.t, jac=True, bounds=bounds, options=options)
        return self._at(score, of, sample, found.x.clip(0, 1))[0]

    def _at(
        self, score: Score, of: Functional, sample: _Sample, t: np.ndarray
    ) -> tuple[Position, np.ndarray]:
        """With the scores of its cases."""
        x = self._points(sample, t[None])[0]
        value, weights = of(score.values(x), sample.weights)
        rows = np.flatnonzero(weights) if weights.any() else np.arange(1)
        return Position(t, value, x[rows], weights[rows]), sample.z[rows]

    def _aimed(
        self, score: Score, of: Functional, t: np.ndarray, others: Sequence[np.ndarray] = ()
    ) -> _Sample:
        """For a rare tail: points around its design point, the centre and the opposite side.

        Half go to the `others`, which are design points too, if any of those lies elsewhere.
        """
        if not (found := self._design_points(score, of, t[None])):
            return self._plain
        chosen = [found[0], found[0], 0 * found[0], -found[0]]
        while others and len(chosen) < 8:
            apart = spatial.distance.cdist(others, chosen).min(axis=1)
            if apart.max() < 1:
                break
            chosen.append(others[int(apart.argmax())])
        centres = np.array(chosen[:4] + (4 * chosen[4:])[:4])
        shifted = self._u + np.repeat(centres, len(self._u) // len(centres), axis=0)
        densities = shifted @ centres.T - np.sum(centres**2, axis=1) / 2
        weights = len(centres) / len(shifted) * np.exp(-special.logsumexp(densities, axis=1))
        return self._sample(shifted, weights)

    def _design_points(self, score: Score, of: Functional, tried: np.ndarray) -> list[np.ndarray]:
        """For each position, the likeliest coordinates (d,) in the tail; none if it is not rare."""
        if not (of.rare_side and self.members.are_random):
            return []
        d, index, found = len(self._space), abs(float(special.ndtri(of.risk))), []
        steps = 0.05 * np.vstack([np.zeros(d), np.eye(d)])
        for t in tried:
            u = self._u[np.argmax(of.rare_side * score.values(self.points(t)))]
            for _ in range(3):
                around = self._sample(u + steps, np.ones(1 + d))
                y = of.rare_side * score.values(self._points(around, t[None])[0])
                u = index * ratio(y[1:] - y[0], np.linalg.norm(y[1:] - y[0]))
            found.append(u)
        return found

    def _sample(self, u: np.ndarray, weights: np.ndarray) -> _Sample:
        return _Sample(u @ self._space.copula_factor.T, self._space.from_normal(u), weights)

    def _points(self, sample: _Sample, t: np.ndarray) -> np.ndarray:
        x = np.tile(sample.x, (len(t), 1, 1))
        x[..., self._space.imprecise] = self.members.values(sample.z, t)
        return x
