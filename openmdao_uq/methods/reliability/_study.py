"""A reliability study: find a design point, sample around it, look for more, and judge."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core._estimate import half_width
from ...core._limits import Limits
from ...core._messages import warn
from ...core._model import Model, Runs
from ...inputs._designs import BLOCKS
from ...inputs._space import Space
from ._design_point import DesignPoint, depth, with_curvature
from ._findings import findings, rare_probability
from ._importance_sampling import Cube, Density, ImportanceSample, Isotropic, SORMProposal, layers
from ._limit_state import LimitState, Log
from ._search import search, search_from_beyond

DEFAULT_RUNS, DEFAULT_CAP, FEWEST_RUNS = 1000, 20_000, 32
"""For each output entry. Searches and first batches are sized for `DEFAULT_RUNS` at most."""

_MOST_POINTS = 12

_MOST_INPUTS = 10_000
"""The search holds matrices with a row and a column for each input."""

_NEGLIGIBLE = 3e-3
"""The share of the probability below which a design point is not worth runs."""


def reliability(
    evaluator: Model,
    space: Space,
    limits: Limits,
    runs: int | None,
    tolerance: float | None,
    max_failures: float,
    seed: int,
) -> tuple[Runs, dict[str, Any]]:
    """P(y > upper or y < lower) for each output entry, which share the runs equally."""
    space.require_continuous("ReliabilityDriver")
    if len(space) > _MOST_INPUTS:
        raise ValueError(
            f"ReliabilityDriver takes up to {_MOST_INPUTS:,} inputs, and there are {len(space):,}. "
            "Screen them with MorrisDriver, or use SDESDriver."
        )
    m = len(evaluator.outputs)
    share = runs // m if runs else DEFAULT_RUNS if tolerance is None else DEFAULT_CAP
    _require_runs(share, FEWEST_RUNS, evaluator, "")
    if not evaluator.has_gradients:
        share = share if runs else max(share, 12 * (len(space) + 1))
        why = f" Without total derivatives, each step of the search takes {len(space) + 1}."
        _require_runs(share, 5 * (len(space) + 2), evaluator, why)
    log, entries = Log(evaluator, max_failures), []
    for j, (upper, lower) in enumerate(limits.entries()):
        study = _Study(LimitState(log, space, j, upper, lower, share), share, seed)
        study.run(tolerance)
        entries.append(findings(study.state, study.pool, study.points, study.unfinished))
    return Runs.join(log.batches), {"entries": entries}


def _require_runs(share: int, least: int, evaluator: Model, why: str) -> None:
    if share < least:
        m, key = len(evaluator.outputs), evaluator.outputs.keys[0]
        each = f" ({least} for each of the {m} entries of {key!r})" if m > 1 else ""
        raise ValueError(f"ReliabilityDriver needs runs={least * m} or more{each}.{why}")


class _Study:
    """The course of the study of one output entry."""

    def __init__(self, state: LimitState, runs: int, seed: int) -> None:
        self.state, self.pool, self.points = (
            state,
            ImportanceSample(state, seed),
            list[DesignPoint](),
        )
        self._runs, self._size = runs, min(runs, DEFAULT_RUNS)
        self._layers: dict[DesignPoint, dict[SORMProposal, float]] = {}
        self._followed: set[int] = set()
        self._futile, self.unfinished = 0, False

    def run(self, tolerance: float | None) -> None:
        state, pool = self.state, self.pool
        for side in state.sides:
            if point := search(state, side, np.zeros(len(state.space)), self.points, self._keep):
                self._accept(point)
                # An output that is even in an input has a design point opposite.
                self._accept(search(state, side, -point.u, self.points, self._keep))
        self._sample(max(self._size // 8, BLOCKS))
        self._scout()
        while True:
            self._follow_leads()
            if state.left < BLOCKS or self._settled(tolerance):
                break
            self._sample(len(pool) if state.left > 1.5 * len(pool) else state.left)
        if tolerance is not None and self.pool.hits.any() and not self._settled(tolerance):
            warn(
                f"tolerance={tolerance} was not reached for {state.label!r}: the half-width is "
                f"{self._width:.2g} of the probability. Raise runs, or loosen the tolerance."
            )

    def _accept(self, point: DesignPoint | None) -> bool:
        """Keep a new design point, and go on from it if it proves to be a saddle."""
        if point is None:
            return False
        state = self.state
        if point.mass > _NEGLIGIBLE * sum(known.mass for known in self.points):
            point = with_curvature(state, point, min(self._size // 6, state.left - self._keep))
        self._layers[point] = layers(point)
        self.points = sorted([*self.points, point], key=lambda known: known.beta)
        if point.saddle and len(self.points) < 3:
            side = next(side for side in state.sides if side.limit == point.level)
            for start in point.beside():
                self._accept(search(state, side, start, self.points, self._keep))
        return True

    def _sample(self, n: int) -> None:
        self.pool.fill(self._shares(), min(n, self.state.left))

    def _shares(self) -> dict[Density, float]:
        """In what proportions to sample: each design point by its probability."""
        if not self.points or (len(self.pool) and not self.pool.hits.any()):
            return {Isotropic(): 0.7, Isotropic(2.0): 0.3} if len(self.pool) else {Isotropic(): 1.0}
        masses = np.array([point.mass for point in self.points])
        shares: dict[Density, float] = {Isotropic(): min(2 * masses.sum(), 1.0)}
        if len(self.points) > 2 or any(point.bulge > 0.7 for point in self.points):
            # The limit may wrap round the origin, as a sphere does, with no one nearest point.
            shares[Isotropic(max(self.points[0].beta / np.sqrt(len(self.state.space)), 1.0))] = 0.3
        for point, share in zip(self.points, masses / masses.sum(), strict=True):
            if share > _NEGLIGIBLE:
                shares |= {layer: part * share**0.8 for layer, part in self._layers[point].items()}
        return shares

    def _scout(self) -> None:
        """Sample far out all round. A limit as near as the known one cuts off a tenth of these."""
        state = self.state
        cube = Cube(max(1.35 * self.points[0].beta, 3.0) if self.points else 6.0)
        wanted, failures = min(max(self._size // 12, BLOCKS), state.left), state.log.failures
        while wanted and state.log.room > max(state.log.failures - failures, 0):
            count = int(min(wanted, state.log.room))
            self.pool.add({cube: count})
            wanted -= count

    def _follow_leads(self) -> None:
        """Search from the samples beyond the limit that no design point accounts for."""
        state, pool = self.state, self.pool
        while (lead := self._lead()) is not None:
            able = state.left - self._keep > 6 + 2 * state.step_cost and state.log.room >= 1
            if self._futile > self._size // 10:
                return
            if not able or len(self.points) >= _MOST_POINTS:
                self.unfinished |= not self._futile and state.left >= BLOCKS
                return
            self._followed.add(lead)
            before = state.left
            point = search_from_beyond(state, pool.u[lead], pool.y[lead], self.points, self._keep)
            self._futile = 0 if self._accept(point) else self._futile + before - state.left

    def _lead(self) -> int | None:
        depths, weights = depth(self.points, self.pool.u), self.pool.weights * self.pool.hits
        heavy = (weights > 0.1 * weights.sum()) & (depths < -0.3)
        leads = self.pool.hits & ((depths < -1) | heavy)
        leads[list(self._followed)] = False
        if not leads.any():
            return None
        nearness = -np.linalg.norm(self.pool.u, axis=1)
        priority = np.where(heavy, np.inf, -depths) if self.points else nearness
        return int(np.flatnonzero(leads)[priority[leads].argmax()])

    def _settled(self, tolerance: float | None) -> bool:
        if tolerance is None:
            return False
        if not self.pool.hits.any():
            return len(self.pool) >= DEFAULT_RUNS
        return self._width <= tolerance and not self.pool.degenerate

    @property
    def _keep(self) -> int:
        """The runs that searches must leave for samples."""
        allowed = min(max(self._size // 2, 8 * self.state.step_cost), 3 * self._runs // 4)
        return max(self._runs - allowed - len(self.pool), 0)

    @property
    def _width(self) -> float:
        rare = rare_probability(self.pool, self.points)
        probability = 1 - rare.value if self.state.inverted else rare.value
        return float(half_width(rare)) / probability if probability else np.inf
