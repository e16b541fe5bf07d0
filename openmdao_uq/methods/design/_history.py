"""All the runs of a search, and which of them tell of a given design."""

from __future__ import annotations

import numpy as np
from scipy import special

from ...core._arrays import ratio
from ...core._limits import FlatLimits
from ...core._model import Model, Runs
from ...inputs._designs import Design
from ..reliability import Experience, listed_outcomes
from ._spec import Criterion, DesignSpec

_MOST_OBSERVED, _FEWEST_RUNS = 1400, 12
"""The values and derivatives that a fit takes at most, unless that leaves it fewer runs."""

_NEIGHBOURHOOD = 3.0
"""In radii of the trust region, how far off a run may be before a fit is better without it."""

_SPARE = 3
"""A first fit has so many runs more than its trend needs."""

_CLIPPED = 6
"""An output that equals its limit at so many designs is taken to be clipped there."""

_STREAM = 3000
"""The first of the streams of random numbers that this package draws from."""


class RunHistory:
    """Runs at points (n, D), of which it may make so many more as are `left`.

    Attributes
    ----------
    runs : Runs
    fitted : ndarray (n,)
        Which of them a fit may take.
    alive : ndarray (q,)
        The last design at which the model has run.
    dead : list of ndarray (q,)
        The designs at which the model fails with its nominal inputs.
    was_cut_short : bool
        Whether too few runs were left for the last points.
    """

    def __init__(self, model: Model, spec: DesignSpec, earlier: Runs | None, allowed: int) -> None:
        self._model, self._spec, self._allowed, self._made = model, spec, allowed, 0
        empty = Runs(spec.centre(spec.start)[None][:0], np.empty((0, len(model.outputs))))
        self.runs = empty if earlier is None else earlier
        self.alive, self.dead, self.was_cut_short = spec.start, list[np.ndarray](), False
        # Only a failure at a design that is known to work tells where the inputs cause them.
        self.fitted, self._failed_by_inputs = ~self.runs.failed, np.zeros(len(self.runs), bool)

    @property
    def left(self) -> int:
        return self._allowed - self._made if self.may_fail else 0

    @property
    def may_fail(self) -> bool:
        """Whether one more failure would be within ``max_failures``."""
        return not self.runs.failed.any() or self._model.failures_left > 0

    def run(self, points: np.ndarray, fitted: bool = True) -> np.ndarray:
        """Run as many of the points as are left, and give the rows of those that succeeded."""
        first = len(self.runs)
        while count := int(min(len(points), self.left, max(self._model.failures_left, 1))):
            new, points = self._model(points[:count], self._model.has_gradients), points[count:]
            self.runs, self._made = Runs.join([self.runs, new]), self._made + count
            self.fitted = np.append(self.fitted, fitted & ~new.failed)
            failed = new.failed & self._spec.are_at(new.x, self.alive)
            self._failed_by_inputs = np.append(self._failed_by_inputs, failed)
        self.was_cut_short = len(points) > 0
        return first + np.flatnonzero(~self.runs.failed[first:])

    def tried(self, points: np.ndarray, p: np.ndarray) -> np.ndarray | None:
        """As `run`, for points at or near a new design. It is None if that turns out dead."""
        first, nominal = len(self.runs), self._spec.centre(p)[None]
        if self.dead and p is not self.alive:  # a run is then better spent than several lost
            points = points if len(self.run(nominal)) else points[:0]
        self.run(points)
        own = self._spec.are_at(self.runs.x[first:], p)
        if own.any() and self.runs.failed[first:][own].all():
            if p is not self.alive and (self.dead or not len(self.run(nominal))):
                self.dead.append(p)
                self._failed_by_inputs[first:] = False
                return None
            own = self._spec.are_at(self.runs.x[first:], p)
        self.alive = p if own.any() else self.alive
        self._failed_by_inputs[first:] = own & self.runs.failed[first:]
        return first + np.flatnonzero(~self.runs.failed[first:])

    def start(self, low: np.ndarray, high: np.ndarray, seed: int) -> None:
        """Enough runs for a first fit: at the start, and at other designs within these bounds."""
        spec, space = self._spec, self._spec.space
        inputs = Design("sobol", len(space), seed, _STREAM)
        designs = Design("sobol", len(low), seed, _STREAM + 1)

        def typical(count: int) -> np.ndarray:
            return space.from_normal(np.clip(1.3 * special.ndtri(inputs.draw(count)), -3, 3))

        if self._left_to_start() > self.left:
            self._refuse_so_few_runs()
        for i, outcomes, _ in listed_outcomes(space):
            seen = spec.parameters.inputs_at(self.runs.x, spec.start)[:, i]
            if len(unseen := outcomes[~np.isclose(outcomes[:, None], seen, 1e-9, 0).any(axis=1)]):
                x = typical(len(unseen))
                x[:, i] = unseen
                self.run(spec.points(x, spec.start))
        while self.left and (count := self._lacking(spec.parameters.columns)) > 0:
            self.run(spec.points(typical(count), spec.start))
        shrink = 1.0
        while self.left and (count := self._lacking(spec.certain)) > 0:
            p = spec.start + shrink * (low + (high - low) * designs.draw(count) - spec.start)
            shrink /= 1 if len(self.run(spec.points(typical(count), p))) == count else 2
        if self._left_to_start() > 0:
            self._refuse_so_few_runs()

    def near(self, p: np.ndarray, radius: np.ndarray) -> Runs:
        """The runs for a fit around a design, in the order in which they were made."""
        rows = np.flatnonzero(self.fitted)
        distances, runs = self._distances(p, radius)[rows], self.runs[rows]
        slopes = 0 if runs.gradients is None else np.isfinite(runs.gradients[:, 0]).sum()
        least = max(_FEWEST_RUNS, 4 * (1 + runs.x.shape[1] - slopes // len(rows)))
        most = _MOST_OBSERVED * len(rows) // (len(rows) + slopes)
        count = max(least, min(most, np.sum(distances <= _NEIGHBOURHOOD)))
        # Of runs that are within the trust region, the latest are kept.
        order = np.lexsort([-rows, np.maximum(distances, 1)])
        return runs[np.sort(order[:count])]

    def has_run_near(self, p: np.ndarray, radius: np.ndarray) -> bool:
        near = self._distances(p, radius / 4)[self.fitted].min() <= 1
        return bool(near) and not self.may_be_dead(p, radius)

    def may_be_dead(self, p: np.ndarray, radius: np.ndarray) -> bool:
        """Whether a design is not far nearer to the last that worked than to all that did not."""
        away = np.linalg.norm(ratio(np.array([self.alive, *self.dead]) - p, radius), axis=1)
        return bool(np.any(away[1:] < 10 * away[0]))

    def seen_from(self, p: np.ndarray, radius: np.ndarray) -> Runs:
        """The nearby runs, at the inputs that would give much the same columns at this design."""
        own = (self._distances(p, radius) <= 1.5) & (self._failed_by_inputs | ~self.runs.failed)
        return Runs(self._spec.parameters.inputs_at(self.runs.x[own], p), self.runs.y[own])

    def experience(self, p: np.ndarray, radius: np.ndarray) -> Experience:
        """Where, among the inputs, the model has run near this design and where it has failed."""
        space, seen = self._spec.space, self.seen_from(p, radius)
        ended = Runs(np.vstack([space.nominal, seen.x]), np.append(0, 0 * seen.y[:, 0])[:, None])
        return Experience(space, ended, FlatLimits(np.ones(1), -np.ones(1)))

    def fixed(self) -> np.ndarray:
        """Which outputs (m,) the inputs have not moved, by any derivative or at any one design."""
        runs, spec = self.runs[~self.runs.failed], self._spec
        designs = runs.x[:, spec.certain]
        _, first, design = np.unique(designs, axis=0, return_index=True, return_inverse=True)
        moves = np.abs(runs.y - runs.y[first[design.ravel()]]).max(axis=0)
        if runs.gradients is not None:
            slopes = np.abs(np.nan_to_num(runs.gradients)) @ spec.spread(spec.start)
            moves = np.maximum(moves, slopes.max(axis=0))
        return (moves <= 1e-12 * np.abs(runs.y).max(axis=0)) & (len(first) < len(runs))

    def shows_clipped(self, criterion: Criterion) -> bool:
        """Whether an output is exactly on its limit at several designs, though not in all runs."""
        runs = self.runs[~self.runs.failed]
        on_it = criterion.excess(runs.y[:, criterion.column]) == 0
        if not criterion.limits_a_risk or on_it.all() or on_it.sum() < _CLIPPED:
            return False
        # That is no sign if it happens only while some design variable is on its bound.
        free = self._spec.free[self._spec.free < len(self._spec.design)]
        designs = np.unique(runs.x[on_it][:, free], axis=0)
        return len(designs) >= _CLIPPED and bool(np.ptp(designs, axis=0).all())

    def _left_to_start(self) -> int:
        """The fewest further runs for a first fit. The very first serves for both its parts."""
        of_inputs, of_design = map(
            self._lacking, (self._spec.parameters.columns, self._spec.certain)
        )
        return max(of_inputs, 0) + max(of_design - (not self.fitted.any()), 0)

    def _refuse_so_few_runs(self) -> None:
        raise ValueError(
            f"A first fit needs at least {self._left_to_start()} more successful runs than the "
            f"{self.fitted.sum()} that it has. Raise runs."
        )

    def _lacking(self, columns: np.ndarray) -> int:
        """The further runs that a linear trend in some columns needs, with a few to spare."""
        runs, spec = self.runs[self.fitted], self._spec
        varying = np.setdiff1d(columns, np.setdiff1d(spec.certain, spec.free))
        if not len(varying):
            return 0
        sloped = np.zeros(len(varying), dtype=bool)
        if runs.gradients is not None and len(runs):
            sloped = np.isfinite(runs.gradients[..., varying]).all(axis=1).any(axis=0)
        # Discrete inputs may have fewer outcomes than the runs that are wanted.
        discrete = np.isin(varying, spec.parameters.columns[spec.space.discrete]).all()
        count = len(runs) if discrete else len(np.unique(runs.x[:, varying], axis=0))
        lacking = _SPARE + int(np.sum(~sloped)) - count
        untried = self.left and not self._made and self._model.has_gradients
        return min(lacking, _SPARE) if untried else lacking

    def _distances(self, p: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Of each run from a design, in radii, beyond where that design's inputs reach.

        However wide the radius, an entry that cannot be 0 is far from a multiple of itself.
        """
        spec = self._spec
        beyond = np.maximum(np.abs(self.runs.x - spec.centre(p)) - 3 * spec.spread(p), 0)
        reach = spec.reach(p, radius)
        own = np.intersect1d(spec.signed, spec.certain)
        multiples = 2 * np.abs(np.log(np.abs(self.runs.x[:, own] / p[own]) + 1e-300))
        radii = ratio(beyond, (reach + spec.spread(p)) * (reach > 0))
        return np.hstack([radii, multiples]).max(axis=1)
