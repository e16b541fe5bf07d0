"""The best design within the trust region, on a local model of the criteria."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ...core._multipliers import multipliers
from ._assessment import DesignAssessment
from ._local_model import LocalModel
from ._region import TrustRegion

_PENALTY = 1.5
"""A broken constraint weighs this many times its Lagrange multiplier in the merit of a design."""


@dataclass(frozen=True, eq=False)
class Step:
    """A solution, and the measure by which it is better than other designs.

    Attributes
    ----------
    values : ndarray (R,)
        The criteria there, on the model.
    feasible : bool
        Whether it meets the constraints. If not, the merit is only how far it breaks them.
    prices : ndarray (R + 1,)
        The Lagrange multipliers, with 1 for the objective, and last that of the total cost.
    merit : callable
        Of the criteria (R,) and the parameters (q,) of any design. Less is better.
    tolerance : float
        A difference in merit that does not matter.
    """

    p: np.ndarray
    values: np.ndarray
    feasible: bool
    prices: np.ndarray
    merit: Callable[[np.ndarray, np.ndarray], float]
    tolerance: float

    @property
    def binding(self) -> np.ndarray:
        """Which constraints (R,) it rests on."""
        return np.append(False, self.prices[1:-1] != 0)


class Subproblem:
    """The `LocalModel` of an assessment, within a trust region.

    Its variables are the free parameters' offsets from the centre, in radii, and then the slacks
    of any costs. A pull towards the centre, as strong as the `tolerance` on the objective, keeps
    still those parameters that do not matter.
    """

    def __init__(self, at: DesignAssessment, region: TrustRegion, tolerance: float) -> None:
        self._at, self._region, self._tolerance = at, region, tolerance
        self._spec, self._free = at.spec, at.spec.free
        self._model = LocalModel(at)
        self._rows = self._model.rows
        self._equal = at.equal
        self._scales = np.hypot(at.swings, at.stds) + at.floors
        spending, (low, high) = self._spec.spending, region.bounds()
        self._cost_scale = (
            max(abs(spending(end) - spending(region.centre)) for end in (low, high)) or 1.0
        )
        self._scales[0] = at.swings[0] + spending.weight * self._cost_scale + tolerance
        slacks = len(spending.slacks(at.p))
        self._bounds = optimize.Bounds(
            np.append(region.offsets(low)[self._free], np.full(slacks, -np.inf)),
            np.append(region.offsets(high)[self._free], np.full(slacks, np.inf)),
        )

    def solve(self, start: np.ndarray) -> Step:
        program = self._program(np.zeros((len(self._scales), len(start))), start)
        z, feasible = self._solved(program, start, 1e-3)
        p, rows, (found, normals) = self._design(z), self._rows, program(z)
        values = self._model(p)[0]
        ends = np.vstack([np.eye(len(z)), -np.eye(len(z))])
        gaps = np.concatenate([-found[1:], z - self._bounds.lb, self._bounds.ub - z])
        equal = np.pad(self._equal[rows[1:]], (0, len(gaps) - len(rows) + 1))
        scaled = multipliers(normals[0], np.vstack([-normals[1:], ends]), gaps, equal)
        prices = np.zeros(len(values) + 1)
        prices[rows] = np.append(1, scaled[: len(rows) - 1]) * self._scales[0] / self._scales[rows]
        prices[-1] = scaled[len(rows) - 1] * self._scales[0] / self._cost_scale
        # A constraint that the model did not expect to matter is weighed against the objective.
        weights = np.where(
            prices[:-1], _PENALTY * np.abs(prices[:-1]), self._scales[0] / self._scales
        )

        def merit(values: np.ndarray, p: np.ndarray) -> float:
            if not feasible:
                return float(np.linalg.norm(self._violations(values) / self._scales))
            spending = self._spec.spending
            return float(
                values[0] + spending.weight * spending(p) + weights @ self._violations(values)
            )

        tolerance = self._tolerance if feasible else 0.01 * merit(values, p)
        return Step(p, values, feasible, prices, merit, tolerance)

    def challenger(self, step: Step, errors: np.ndarray) -> tuple[np.ndarray, float]:
        """The best design if the gradients (R, q) at a solution had such errors, and its gain."""
        p = self._design(self._solved(self._program(errors, step.p), step.p, 3e-2)[0])
        values = self._model(p)[0] + errors @ (p - step.p)
        return p, max(step.merit(step.values, step.p) - step.merit(values, p), 0.0)

    def _violations(self, values: np.ndarray) -> np.ndarray:
        found = np.where(self._equal, np.abs(values), np.maximum(values, 0))
        return np.append(0, found[1:])

    def _design(self, z: np.ndarray) -> np.ndarray:
        region, free, p = self._region, self._free, self._region.centre.copy()
        p[free] += region.radius[free] * z[: len(free)]
        for bound in (self._spec.low, self._spec.high):  # round-off must not hide that it is on one
            p = np.where(np.abs(p - bound) < 1e-9 * region.radius, bound, p)
        return np.clip(p, self._spec.low, self._spec.high)

    def _program(
        self, errors: np.ndarray, about: np.ndarray
    ) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """From the variables to scaled values and their Jacobian.

        The objective is first. The rest must be 0 or less: the constraints, the total cost, the
        pieces of the costs less their slacks, and the cuts of the trust region.
        """
        rows, free, spending = self._rows, self._free, self._spec.spending
        scales, unit, (cuts, room) = self._scales[rows], self._cost_scale, self._region.cuts()
        share, pull = spending.weight * unit / scales[0], self._tolerance / scales[0]
        origin = self._at.values[0] / scales[0] + share * spending(about) / unit

        def program(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            p, (v, slacks) = self._design(z), np.split(z, [len(free)])
            values, gradients = self._model(p)
            (cost, by_p), (pieces, slopes, owners) = spending.smooth_part(p), spending.pieces(p)
            cost = cost / unit + slacks.sum()
            found = np.concatenate(
                [
                    (values + errors @ (p - about))[rows] / scales,
                    [cost - min(spending.most / unit, cost + 1e3)],
                    pieces / unit - owners @ slacks,
                    cuts[:, free] @ v - room,
                ]
            )
            by_design = np.vstack(
                [(gradients + errors)[rows] / scales[:, None], by_p / unit, slopes / unit]
            )
            by_offset = np.vstack([(by_design * self._region.radius)[:, free], cuts[:, free]])
            by_slack = np.pad(
                np.vstack([np.ones(len(slacks)), -owners]), ((len(rows), len(cuts)), (0, 0))
            )
            jacobian = np.hstack([by_offset, by_slack])
            found[0] += share * cost + pull * (v @ v) / 2 - origin
            jacobian[0] += share * jacobian[len(rows)] + pull * np.append(v, 0 * slacks)
            return found, jacobian

        return program

    def _solved(
        self,
        program: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
        start: np.ndarray,
        precision: float,
    ) -> tuple[np.ndarray, bool]:
        """The least violation first, and then the least objective that keeps to it."""
        slacks = self._spec.spending.slacks(start) / self._cost_scale
        z = np.append(self._region.offsets(start)[self._free], slacks).clip(
            self._bounds.lb, self._bounds.ub
        )
        rows, count = self._rows[1:], len(program(z)[0])
        soft, hard = np.arange(1, len(self._rows)), np.arange(len(self._rows), count)
        equal, allowed = self._equal[rows], 1e-3 * self._at.floors[rows] / self._scales[rows]

        def violations(z: np.ndarray) -> np.ndarray:
            return np.where(equal, program(z)[0][soft], np.maximum(program(z)[0][soft], 0))

        def constraint(kind: str, own: np.ndarray, level: np.ndarray | float) -> list[dict]:
            fun, jac = (lambda z: level - program(z)[0][own]), (lambda z: -program(z)[1][own])
            return [{"type": kind, "fun": fun, "jac": jac}] if len(own) else []

        if np.any(np.abs(first := violations(z)) > allowed):
            size = np.linalg.norm(first @ program(z)[1][soft]) + 1e-200

            def squares(z: np.ndarray) -> tuple[float, np.ndarray]:
                found = violations(z)
                slope = found @ program(z)[1][soft]
                return (found - first) @ (found + first) / (2 * size), slope / size

            z = self._minimize(
                squares, z, constraint("ineq", hard, 0.0), 1e-2 * allowed.min() ** 2 / size
            )
        left = violations(z)
        # A constraint that the design cannot move need only hold to within its own tolerance.
        met = np.abs(left) <= 100 * allowed
        within = met | (np.abs(left) <= self._at.aims[rows] / self._scales[rows])
        idle = within & (self._at.swings[rows] < self._at.floors[rows])
        feasible = bool(np.all(met | idle))
        level = 0 * left if feasible else left
        both, one = equal & ~idle, ~equal & ~idle
        constraints = constraint("eq", soft[both], level[both]) + constraint(
            "ineq", np.append(soft[one], hard), np.append(level[one], 0 * hard)
        )
        tolerance = min(precision * self._tolerance / self._scales[0], allowed.min(initial=1))
        best = self._minimize(
            lambda z: (program(z)[0][0], program(z)[1][0]), z, constraints, tolerance
        )
        room = np.abs(left) + 1e3 * allowed + 1e-3 * np.abs(first)
        kept = np.all((np.abs(violations(best)) <= room) | idle)
        return (best if kept and np.all(program(best)[0][hard] < 1e-4) else z), feasible

    def _minimize(
        self, f: Callable, z: np.ndarray, constraints: list[dict], tolerance: float
    ) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="scipy.optimize")  # on clipped steps
            found = optimize.minimize(
                lambda z: (f(z)[0], f(z)[1].copy()),
                z,
                jac=True,
                method="SLSQP",
                bounds=self._bounds,
                constraints=constraints,
                tol=tolerance,
                options={"maxiter": 30 + 4 * len(z)},
            ).x
        return found if np.isfinite(found).all() else z
