"""A goal in the standard form that optimizers take, and its Lagrange multipliers."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import optimize

from ...core._multipliers import ACTIVE, multipliers
from ._goal import Goal
from ._problem import BudgetProblem, Evaluation
from ._spec import COST, Quantity


class NLP:
    """A goal as a standard problem: minimize ``values(v)[0]`` with ``values(v)[1:] >= 0``.

    The variables v are the free entries of a design, scaled to be of order 1. Without the `cost`
    of a nearby optimum, by which to scale the objective, it is `rough`: a few digits will do.
    """

    def __init__(self, problem: BudgetProblem, goal: Goal, cost: float | None = None) -> None:
        self._problem, self._goal, self.rough = problem, goal, cost is None
        self._offset, self.size = goal.scaling(problem, cost)
        self._unit = problem.unit[problem.free]
        self.low, self.high = self.variables(problem.low), self.variables(problem.high)
        self._last: tuple[bytes, np.ndarray, np.ndarray] = (b"", np.empty(0), np.empty(0))
        self.best: tuple[float, np.ndarray | None] = (np.inf, None)
        """The lowest objective seen within the constraints, and where."""

    def variables(self, design: np.ndarray) -> np.ndarray:
        return (design - self._problem.start)[self._problem.free] / self._unit

    def design(self, v: np.ndarray) -> np.ndarray:
        design = self._problem.start.copy()
        design[self._problem.free] += v * self._unit
        return design

    def values(self, v: np.ndarray) -> np.ndarray:
        return self._evaluate(v)[1].copy()

    def jacobian(self, v: np.ndarray) -> np.ndarray:
        return self._evaluate(v)[2].copy()

    def restored(self, v: np.ndarray) -> np.ndarray:
        """A point just within the constraints, by Newton's steps from one that is just outside."""
        for _ in range(4):
            gaps, free = self.values(v)[1:], (self.low < v) & (v < self.high)
            if gaps.min(initial=0) >= 0:
                break
            near = gaps < ACTIVE
            normals, wanted = self.jacobian(v)[1:][near] * free, -2 * np.minimum(gaps[near], 0)
            v = np.clip(v + np.linalg.pinv(normals, 1e-8) @ wanted, self.low, self.high)
        return v

    def _evaluate(self, v: np.ndarray) -> tuple[bytes, np.ndarray, np.ndarray]:
        if v.tobytes() != self._last[0]:
            problem, goal = self._problem, self._goal
            evaluation, (matrix, offsets) = Evaluation(problem, self.design(v)), problem.kinks
            objective, gradient = goal.objective(evaluation)
            constraints = [goal.constraint(evaluation, quantity) for quantity in goal.constrained]
            scaled = [
                (objective - self._offset) / self.size,
                *(constraint.value for constraint in constraints),
            ]
            values = np.append(scaled, matrix @ evaluation.design + offsets)
            rows = np.vstack(
                [gradient / self.size, *(constraint.gradient for constraint in constraints), matrix]
            )
            self._last = (
                v.tobytes(),
                values,
                np.ascontiguousarray(rows[:, problem.free] * self._unit),
            )
            within = np.concatenate([values[1:], v - self.low, self.high - v]).min() >= -1e-7
            if within and values[0] < self.best[0]:
                self.best = values[0], v.copy()
        return self._last


Optimizer = Callable[[NLP, np.ndarray], np.ndarray]
"""Takes an NLP and a first point, and returns the last."""

SCIPY_OPTIONS: dict[str, dict[str, float]] = {
    "SLSQP": {"maxiter": 150},
    "trust-constr": {"maxiter": 500},
    "COBYLA": {"maxiter": 3000, "rhobeg": 0.3},
}


def scipy_optimizer(method: str) -> Optimizer:
    def minimize(nlp: NLP, v: np.ndarray) -> np.ndarray:
        constraints = {
            "type": "ineq",
            "fun": lambda v: nlp.values(v)[1:],
            "jac": lambda v: nlp.jacobian(v)[1:],
        }
        visited: list[np.ndarray] = []

        def objective(v: np.ndarray) -> float:
            visited.append(v.copy())
            if method == "SLSQP" and len(visited) > 24 and np.ptp(visited[-24:], 0).max() < 0.01:
                raise StopIteration  # its line search is circling a ripple in a risk
            return nlp.values(v)[0]

        tolerance = 5e-7 if nlp.rough else 1e-10
        with warnings.catch_warnings(), suppress(StopIteration):
            # It remarks on linear constraints and clipped steps, and its answer is checked anyway.
            warnings.filterwarnings("ignore", module="scipy.optimize")
            return optimize.minimize(
                objective,
                v,
                method=method,
                jac=None if method == "COBYLA" else lambda v: nlp.jacobian(v)[0],
                bounds=optimize.Bounds(nlp.low, nlp.high),
                constraints=[constraints] if len(nlp.values(v)) > 1 else [],
                tol=tolerance * (300 if method == "COBYLA" else 1),  # its own is on the step
                options=SCIPY_OPTIONS[method],
            ).x
        return nlp.restored(visited[-1])

    return minimize


def shadow_prices(evaluation: Evaluation, goal: Goal) -> dict[Quantity, float]:
    """How much the objective would fall for each unit by which each budget were loosened."""
    nlp = NLP(evaluation.problem, goal, evaluation[COST].value)
    v, identity = nlp.variables(evaluation.design), np.eye(len(nlp.low))
    gaps = np.concatenate([nlp.values(v)[1:], v - nlp.low, nlp.high - v])
    gradient, *normals = np.vstack([nlp.jacobian(v), identity, -identity])
    found = multipliers(gradient, np.array(normals), gaps)
    return {
        quantity: float(multiplier * nlp.size * goal.easing(evaluation, quantity))
        for quantity, multiplier in zip(goal.constrained, found, strict=False)
    }
