"""The sampling method: find a design point, sample around it, and look for more."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core._estimate import half_width
from ...core._refinement import Precision, refine
from ...inputs._designs import BLOCKS, generator
from ...propagation._importance_sampling import (
    CrossFitted,
    Cube,
    Density,
    ImportanceSample,
    Isotropic,
)
from ...propagation._mixture import mixture
from ._design_point import MOST_POINTS, NEGLIGIBLE, DesignPoint, depth, with_curvature
from ._findings import rare_probability
from ._limit_state import LimitState
from ._proposals import SORMProposal, proposals
from ._search import search, search_from_beyond

DEFAULT_RUNS = 1000
"""For each event. Searches and first batches are sized for so many at most."""

_MAJOR = 0.03
"""Three design points that each hold this share of the risk suggest that there are more."""

_STREAM = 901
"""The stream of random numbers that this module draws from, which no other uses."""


class Learnt(NamedTuple):
    """What a surrogate that was too rough to answer has shown.

    Attributes
    ----------
    shares : dict
        Densities that cover where it thinks that the rare event may be.
    points : list of DesignPoint
        Its own.
    u, y : ndarray (n, d), (n,)
        Its runs that were in the event.
    """

    shares: dict[Density, float]
    points: list[DesignPoint]
    u: np.ndarray
    y: np.ndarray


class Analysis:
    """The course of the study of one event, in so many `runs`, some of which may be spent.

    Attributes
    ----------
    history : list
        After each stage, the runs left, and the risk with the ends of its interval.
    """

    def __init__(self, state: LimitState, runs: int, seed: int, learnt: Learnt | None) -> None:
        self.state, self._learnt, self._rng = state, learnt, generator(seed, _STREAM)
        self.sample = ImportanceSample(state, seed)
        self.points, self.history = list[DesignPoint](), list[tuple[int, float, float, float]]()
        self._allowed, self._runs = runs, runs if learnt is None else state.left
        self._size = min(self._runs, DEFAULT_RUNS)
        self._proposals: dict[DesignPoint, dict[SORMProposal, float]] = {}
        self._followed: set[int] = set()
        self._far = np.empty((0, len(state.space)))
        self._futile, self.unfinished = 0, False

    def run(self, tolerance: float | None) -> None:
        state = self.state
        if not state.space.discrete.any():
            self._search()
        elif self._learnt is not None:  # a search cannot move a discrete input
            for point in self._learnt.points:
                self._accept(point)
        self._sample(max(self._size // 8, BLOCKS))
        self._explore()
        # Without a tolerance, every stage is run.
        stages = list(self._stages(None)) if tolerance is None else self._stages(tolerance)
        refine(stages, self._precision, tolerance, [state.label], "runs")

    def _search(self) -> None:
        """From the origin, and from a few of the learnt runs that no design point accounts for."""
        state, learnt = self.state, self._learnt
        for side in state.sides:
            if point := search(state, side, np.zeros(len(state.space)), self.points, self._keep):
                self._accept(point)
                # An output that is even in an input has a design point opposite.
                self._accept(search(state, side, -point.u, self.points, self._keep))
        if learnt is not None:
            nearest, searches = np.argsort(np.linalg.norm(learnt.u, axis=1)), 0
            for u, y in zip(learnt.u[nearest], learnt.y[nearest], strict=True):
                if searches < 3 and depth(self.points, u[None])[0] < -1:
                    self._accept(search_from_beyond(state, u, y, self.points, self._keep))
                    searches += 1

    def _stages(self, tolerance: float | None) -> Iterator[ImportanceSample]:
        """The sample, each time that it has doubled and its leads have been followed.

        After a fit, it grows by no more than the tolerance seems to need.
        """
        state, sample = self.state, self.sample
        while True:
            if not state.space.discrete.any():
                self._follow_leads()
                self._explore_further()
            rare = rare_probability(sample, self.points)
            risk = 1 - rare if state.inverted else rare
            self.history.append((state.left, risk.value, risk.low, risk.high))
            yield sample
            if state.left < BLOCKS:
                return
            count = len(sample) if state.left > 1.5 * len(sample) else state.left
            if self._learnt is not None and tolerance is not None:
                short = min(self._precision(sample).widths[0] / tolerance, 2) ** 2 - 1
                count = min(count, max(int(np.clip(1.2 * short, 0.25, 1) * len(sample)), BLOCKS))
            self._sample(count)

    def _accept(self, point: DesignPoint | None) -> bool:
        """Keep a new design point, and go on from it if it proves to be a saddle."""
        if point is None:
            return False
        state = self.state
        if point.mass > NEGLIGIBLE * sum(known.mass for known in self.points):
            point = with_curvature(state, point, min(self._size // 6, state.left - self._keep))
        self._proposals[point] = proposals(point)
        self.points = sorted([*self.points, point], key=lambda known: known.beta)
        if point.saddle and len(self.points) < 3:
            side = next(side for side in state.sides if side.limit == point.level)
            for start in point.beside():
                self._accept(search(state, side, start, self.points, self._keep))
        return True

    def _sample(self, n: int) -> None:
        shares = self._shares()
        if self._learnt is not None and (fitted := self._fitted_shares(self._learnt)):
            weight = 2 * sum(shares.values()) / sum(fitted.values())
            for density, share in fitted.items():
                shares[density] = shares.get(density, 0.0) + weight * share
        self.sample.fill(shares, min(n, self.state.left))

    def _fitted_shares(self, learnt: Learnt) -> dict[Density, float]:
        """The fit's densities and, once there are enough, some that follow the samples' hits."""
        sample, hits = self.sample, self.sample.hits
        if len(sample) and not hits.any():
            return {}
        if sample.effective_hits < 20 + 5 * len(sample.space):
            return learnt.shares
        shares, size = dict(learnt.shares), sample.effective_hits / 2
        for half in (0, 1):
            if (rows := hits & (sample.halves != half)).any():
                quarters = sample.blocks[rows] % 2 == 0
                fit = mixture(sample.u[rows], sample.weights[rows], quarters, size, self._rng)
                shares |= {CrossFitted(density, half): part / 2 for density, part in fit.items()}
        return shares

    def _shares(self) -> dict[Density, float]:
        """In what proportions to sample: each design point by its probability.

        The numbers are fitted: benchmarks/methods/reliability.py would derive them again.
        """
        if not self.points or (len(self.sample) and not self.sample.hits.any()):
            return (
                {Isotropic(): 0.7, Isotropic(2.0): 0.3} if len(self.sample) else {Isotropic(): 1.0}
            )
        masses = np.array([point.mass for point in self.points])
        shares: dict[Density, float] = {Isotropic(): min(2 * masses.sum(), 1.0)}
        if len(self.points) > 2 or any(point.bulge > 0.7 for point in self.points):
            # The limit may wrap round the origin, as a sphere does, with no one nearest point.
            shares[Isotropic(max(self.points[0].beta / np.sqrt(len(self.state.space)), 1.0))] = 0.3
        for point, share in zip(self.points, masses / masses.sum(), strict=True):
            if share > NEGLIGIBLE:
                shares |= {
                    proposal: part * share**0.8 for proposal, part in self._proposals[point].items()
                }
        return shares

    def _explore(self) -> None:
        """Sample far out all round. A limit as near as the known one cuts off a tenth of these."""
        state = self.state
        cube = Cube(max(1.35 * self.points[0].beta, 3.0) if self.points else 6.0)
        wanted, failures = min(max(self._size // 12, BLOCKS), state.left), state.log.failures
        while wanted and state.log.model.failures_left > max(state.log.failures - failures, 0):
            count = int(min(wanted, state.log.model.failures_left))
            self.sample.add({cube: count})
            self._far = np.vstack([self._far, self.sample.u[-count:]])
            wanted -= count

    def _explore_further(self) -> None:
        """With several design points, explore until enough samples have fallen clear of them all.

        Only those samples can lead to another point, and each known point makes them fewer.
        """
        state = self.state
        while len(self._far) < self._size // 2 and not self.unfinished:
            masses = np.array([point.mass for point in self.points])
            clear = np.sum(depth(self.points, self._far) < -1)
            if np.sum(masses > _MAJOR * masses.sum()) < 3 or clear >= self._size // 24:
                return
            if state.left - self._keep < self._size // 12 + BLOCKS:
                self.unfinished = True
                return
            before = len(self._far)
            self._explore()
            self._follow_leads()
            if len(self._far) == before:  # the model may fail no more
                return

    def _follow_leads(self) -> None:
        """Search from the samples beyond the limit that no design point accounts for."""
        state, sample = self.state, self.sample
        while (lead := self._lead()) is not None:
            able = (
                state.left - self._keep > 6 + 2 * state.step_cost
                and state.log.model.failures_left >= 1
            )
            if self._futile > self._size // 10:
                return
            if not able or len(self.points) >= MOST_POINTS:
                self.unfinished |= not self._futile and state.left >= BLOCKS
                return
            self._followed.add(lead)
            before = state.left
            point = search_from_beyond(
                state, sample.u[lead], sample.y[lead], self.points, self._keep
            )
            self._futile = 0 if self._accept(point) else self._futile + before - state.left

    def _lead(self) -> int | None:
        depths, weights = depth(self.points, self.sample.u), self.sample.weights * self.sample.hits
        heavy = (weights > 0.1 * weights.sum()) & (depths < -0.3)
        leads = self.sample.hits & ((depths < -1) | heavy)
        leads[list(self._followed)] = False
        if not leads.any():
            return None
        nearness = -np.linalg.norm(self.sample.u, axis=1)
        priority = np.where(heavy, np.inf, -depths) if self.points else nearness
        return int(np.flatnonzero(leads)[priority[leads].argmax()])

    def _precision(self, sample: ImportanceSample) -> Precision:
        if not sample.hits.any():
            # More of the same runs would not help, and the findings warn of it.
            width = 0.0 if len(sample) >= DEFAULT_RUNS or self.state.left < BLOCKS else np.inf
        else:
            rare = rare_probability(sample, self.points)
            if self._learnt is not None:  # no number of runs would narrow what failures add
                rare = sample.integral(1.0 * sample.hits[:, None])[0]
            probability = 1 - rare.value if self.state.inverted else rare.value
            usable = probability and not sample.degenerate
            width = float(half_width(rare)) / probability if usable else np.inf
        return Precision(np.array([width]), self._allowed - self.state.left)

    @property
    def _keep(self) -> int:
        """The runs that searches must leave for samples."""
        allowed = min(max(self._size // 2, 8 * self.state.step_cost), 3 * self._runs // 4)
        return max(self._runs - allowed - len(self.sample), 0)
