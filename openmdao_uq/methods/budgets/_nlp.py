"""A goal in the standard form that optimizers take, and its Lagrange multipliers."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import optimize

from ._goal import Goal
from ._problem import BudgetProblem, Forecast
from ._terms import COST, Quantity

_ACTIVE = 1e-4
"""How near to a scaled limit counts as on it."""


class NLP:
    """A goal as a standard problem: minimize ``values(v)[0]`` with ``values(v)[1:] >= 0``.

    The variables v are the free entries of a choice, scaled to be of order 1. Without the `cost`
    of a nearby optimum, by which to scale the objective, it is `rough`: a few digits will do.
    """

    def __init__(self, trade: BudgetProblem, goal: Goal, cost: float | None = None) -> None:
        self._trade, self._goal, self.rough = trade, goal, cost is None
        self._offset, self.size = goal.scaling(trade, cost)
        self._unit = trade.unit[trade.free]
        self.low, self.high = self.variables(trade.low), self.variables(trade.high)
        self._last: tuple[bytes, np.ndarray, np.ndarray] = (b"", np.empty(0), np.empty(0))
        self.best: tuple[float, np.ndarray | None] = (np.inf, None)
        """The lowest objective seen within the constraints, and where."""

    def variables(self, choice: np.ndarray) -> np.ndarray:
        return (choice - self._trade.start)[self._trade.free] / self._unit

    def choice(self, v: np.ndarray) -> np.ndarray:
        choice = self._trade.start.copy()
        choice[self._trade.free] += v * self._unit
        return choice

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
            near = gaps < _ACTIVE
            normals, wanted = self.jacobian(v)[1:][near] * free, -2 * np.minimum(gaps[near], 0)
            v = np.clip(v + np.linalg.pinv(normals, 1e-8) @ wanted, self.low, self.high)
        return v

    def _evaluate(self, v: np.ndarray) -> tuple[bytes, np.ndarray, np.ndarray]:
        if v.tobytes() != self._last[0]:
            trade, goal = self._trade, self._goal
            forecast, (matrix, offsets) = Forecast(trade, self.choice(v)), trade.kinks
            objective, gradient = goal.objective(forecast)
            rooms = [goal.room(forecast, quantity) for quantity in goal.constrained]
            scaled = [(objective - self._offset) / self.size, *(room.value for room in rooms)]
            values = np.append(scaled, matrix @ forecast.choice + offsets)
            rows = np.vstack([gradient / self.size, *(room.gradient for room in rooms), matrix])
            self._last = v.tobytes(), values, np.ascontiguousarray(rows[:, trade.free] * self._unit)
            within = np.concatenate([values[1:], v - self.low, self.high - v]).min() >= -1e-7
            if within and values[0] < self.best[0]:
                self.best = values[0], v.copy()
        return self._last


Optimizer = Callable[[NLP, np.ndarray], np.ndarray]
"""Takes a program and a first point, and returns the last."""

SCIPY_OPTIONS: dict[str, dict[str, float]] = {
    "SLSQP": {"maxiter": 150},
    "trust-constr": {"maxiter": 500},
    "COBYLA": {"maxiter": 3000, "rhobeg": 0.3},
}


def scipy_optimizer(method: str) -> Optimizer:
    def minimize(program: NLP, v: np.ndarray) -> np.ndarray:
        constraints = {
            "type": "ineq",
            "fun": lambda v: program.values(v)[1:],
            "jac": lambda v: program.jacobian(v)[1:],
        }
        visited: list[np.ndarray] = []

        def objective(v: np.ndarray) -> float:
            visited.append(v.copy())
            if method == "SLSQP" and len(visited) > 24 and np.ptp(visited[-24:], 0).max() < 0.01:
                raise StopIteration  # its line search is circling a ripple in a risk
            return program.values(v)[0]

        tolerance = 5e-7 if program.rough else 1e-10
        with warnings.catch_warnings(), suppress(StopIteration):
            # It remarks on linear constraints and clipped steps, and its answer is checked anyway.
            warnings.filterwarnings("ignore", module="scipy.optimize")
            return optimize.minimize(
                objective,
                v,
                method=method,
                jac=None if method == "COBYLA" else lambda v: program.jacobian(v)[0],
                bounds=optimize.Bounds(program.low, program.high),
                constraints=[constraints] * (len(program.values(v)) > 1),
                tol=tolerance * (300 if method == "COBYLA" else 1),  # its own is on the step
                options=SCIPY_OPTIONS[method],
            ).x
        return program.restored(visited[-1])

    return minimize


def shadow_prices(forecast: Forecast, goal: Goal) -> dict[Quantity, float]:
    """How much the objective would fall for each unit by which each budget were loosened.

    These are the Lagrange multipliers: at an optimum, the objective's gradient is a positive
    combination of those of the constraints and bounds that it rests on.
    """
    program = NLP(forecast.trade, goal, forecast[COST].value)
    v, identity = program.variables(forecast.choice), np.eye(len(program.low))
    gaps = np.concatenate([program.values(v)[1:], v - program.low, program.high - v])
    gradient, *normals = np.vstack([program.jacobian(v), identity, -identity])
    multipliers, active = np.zeros(len(gaps)), gaps < _ACTIVE
    if active.any():
        multipliers[active] = optimize.nnls(np.array(normals)[active].T, gradient)[0]
    multipliers[multipliers < 1e-7] = 0
    return {
        quantity: float(multiplier * program.size * goal.easing(forecast, quantity))
        for quantity, multiplier in zip(goal.constrained, multipliers, strict=False)
    }
