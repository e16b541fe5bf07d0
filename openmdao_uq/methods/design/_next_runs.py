"""Where to run the model next: where the design's constraints, or its optimality, are in doubt."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...core._arrays import distinct_rows, ratio
from ...surrogates._next_points import most_informative
from ._assessment import DesignAssessment
from ._region import TrustRegion
from ._subproblem import Step, Subproblem

_CHALLENGERS = 6

_SECANT, _AWAY = 0.15, 0.4
"""In radii: the step over which a gradient's error is taken, and the least to a run for it."""

_MOST_ROWS = 6
"""So many criteria at most choose runs at a time, or have their gradients doubted."""


class Doubts:
    """What is still in doubt at a solution, and the runs that would settle it.

    Whether it is optimal is judged by Thompson sampling. The subproblem is solved again with
    plausible errors in the gradients, and each of these challengers gains something over it.
    """

    def __init__(
        self,
        at: DesignAssessment,
        subproblem: Subproblem,
        step: Step,
        region: TrustRegion,
        rng: np.random.Generator,
    ) -> None:
        self._at, self._subproblem, self._step, self._region, self._rng = (
            at,
            subproblem,
            step,
            region,
            rng,
        )
        # A constraint that cannot be met need only be known well enough to tell that.
        self.shortfalls = ratio(
            at.doubts, at.needs + (not step.feasible) * at.broken * np.abs(at.values) / 4
        )
        known = not step.feasible or at.surrogate.fixed[at.criteria[0].column]
        self.shortfalls[0] = 0 if known else at.doubts[0] / max(at.needs[0], step.tolerance)

    @property
    def are_small(self) -> bool:
        return bool(self.shortfalls.max() <= 1 and self.regret <= self._step.tolerance)

    @property
    def regret(self) -> float:
        """The merit that a design may yet gain, on average."""
        return float(np.mean([gain for _, gain, _ in self._challengers]))

    def next_points(self, count: int, gain: float) -> np.ndarray:
        """Some points (n, D), about `count` for each doubt that matters beside a step's `gain`."""
        at, step = self._at, self._step
        order = [row for row in np.argsort(-self.shortfalls, kind="stable") if row in at.readings]
        # Far from the optimum, only a doubt that rivals the step is worth a run of its own.
        rivals = (self._weights * at.doubts > 0.2 * gain) & (self.shortfalls > 1)
        rows = [order[0], *(row for row in order[1:_MOST_ROWS] if rivals[row])]
        doubted = gain < 300 * step.tolerance or at.surrogate.runs.gradients is None
        doubted = doubted and self.regret > max(step.tolerance, 0.2 * gain)
        points = [self._for_value(row, count) for row in rows]
        if doubted and self.shortfalls.max() <= 1 and gain <= step.tolerance:
            points = []
        points += [self._for_optimality(count)] if doubted else []
        found = np.vstack(points)
        found = found if len(found) else at.spec.centre(at.p)[None]
        return found[distinct_rows(found)]

    @cached_property
    def _weights(self) -> np.ndarray:
        """How much the merit depends on each criterion (R,), where that is broken by its doubt."""
        at, step = self._at, self._step
        values = np.append(step.values[0], np.maximum(step.values[1:], 0))
        changes = np.diag(at.floors)
        base = step.merit(values, step.p)
        return (
            np.array([step.merit(values + change, step.p) - base for change in changes]) / at.floors
        )

    @cached_property
    def _challengers(self) -> list[tuple[np.ndarray, float, int]]:
        """Each one's design, its gain, and the criterion whose error did most for it."""
        at, step = self._at, self._step
        weights = self._weights * np.append(True, (step.values + at.swings)[1:] > 0)
        rows = [
            row for row in np.argsort(-weights * at.swings, kind="stable") if row in at.readings
        ]
        errors = np.zeros((_CHALLENGERS // 2, len(weights), len(step.p)))
        for row in rows[:_MOST_ROWS]:
            errors[:, row] = self._gradient_errors(row, len(errors))
        found = []
        for error in (*errors, *-errors):
            p, gain = self._subproblem.challenger(step, error)
            parts = np.abs(weights * (error @ (p - step.p)))[rows]
            found.append((p, gain, rows[int(np.argmax(parts))]))
        return found

    def _gradient_errors(self, row: int, count: int) -> np.ndarray:
        """Plausible ones (count, q), of one criterion."""
        at, spec = self._at, self._at.spec
        x, weights = at.runnable(row, int(np.clip(256 // (1 + len(spec.free)), 3, 32)))
        errors, inwards = (
            np.zeros((count, len(at.p))),
            np.where(spec.high - at.p > at.p - spec.low, 1, -1),
        )
        if len(x):
            steps = (_SECANT * inwards * self._region.radius)[spec.free]
            designs = at.p + np.vstack([0 * at.p, np.eye(len(at.p))[spec.free] * steps[:, None]])
            points = np.vstack([spec.points(x, p) for p in designs])
            differences = np.kron(
                np.hstack([-np.ones((len(steps), 1)), np.eye(len(steps))]), weights
            )
            covariance = at.surrogate[at.criteria[row].column].covariance(points)
            sizes, axes = np.linalg.eigh(differences @ covariance @ differences.T)
            normal = self._rng.standard_normal((count, len(sizes)))
            errors[:, spec.free] = normal * np.sqrt(np.maximum(sizes, 0)) @ axes.T / steps
        return errors

    def _for_value(self, row: int, count: int) -> np.ndarray:
        at, spec = self._at, self._at.spec
        x, weights = at.runnable(row, 128)
        if row in at.rivals:
            x, weights = at.rivals[row], np.ones(len(at.rivals[row]))
        elif (tail := at.tails.get(row)) is not None and len(tail.doubt.u) >= 32:
            return spec.points(next(iter(at.parts[row])).inputs(tail.next_points(count)), at.p)
        points = spec.points(x, at.p)
        if len(x) < 2:
            return points
        covariance = at.surrogate[at.criteria[row].column].covariance(points)
        return points[most_informative(covariance / covariance.max(), np.abs(weights), count)]

    def _for_optimality(self, count: int) -> np.ndarray:
        """The runs that would best tell the strongest challengers from the solution."""
        at, spec, found = self._at, self._at.spec, []
        strongest = sorted(self._challengers, key=lambda each: -each[1])[: 1 + count // 2]
        for p, _, row in strongest:
            length = np.abs(ratio(p - at.p, self._region.radius)).max()
            p = np.clip(at.p + (p - at.p) * max(ratio(_AWAY, length), 1), spec.low, spec.high)
            x, weights = at.runnable(row, 32)
            points = np.vstack([spec.points(x, p), spec.points(x, at.p)])
            if len(x):
                both = np.vstack([np.eye(len(points)), np.append(weights, -weights)])
                covariance = (
                    both @ at.surrogate[at.criteria[row].column].covariance(points) @ both.T
                )
                target, each = np.arange(len(both)) == len(points), -(-count // len(strongest))
                points = points[
                    most_informative(covariance / covariance.max(), 1.0 * target, each, len(points))
                ]
            found.append(points)
        return np.vstack(found)
