"""What the inputs' means and stds cost, among the parameters of a design."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..budgets import BudgetSpec
from ..statistics import Parameters


class Spending:
    """The costs of a budget, if there is one, as functions of the parameters p (q,).

    An optimizer needs smooth functions. So, as in a budget's own plan, a slack stands in for the
    kinked part of each cost, and is held above each straight piece of it.

    Attributes
    ----------
    weight, most : float
        Of the cost in the objective, and the most that may be spent. The budget's own weight is
        multiplied by `unit`, for an objective that is studied in other units than its own.
    """

    def __init__(
        self, budget: BudgetSpec | None, parameters: Parameters, start: np.ndarray, unit: float
    ) -> None:
        bought, space = budget.design_variables if budget else [], parameters.space
        self.weight = unit * budget.cost_weight if budget else 0.0
        self.most = budget.total_cost if budget else np.inf
        self._start, self._curves = start, [each.curve for each in bought]
        self._labels = [space.labels[each.column] for each in bought]
        self._kinked = [k for k, curve in enumerate(self._curves) if len(curve.kinks[0])]
        self._gains = np.zeros((len(bought), len(start)))
        _, means, stds = parameters.split(np.arange(len(start)))
        for gains, (kind, column, _) in zip(self._gains, bought, strict=True):
            own = parameters.adjustable == column
            if kind == "shift":
                gains[means[own]] = 1
            else:
                gains[stds[own]] = -1 / space.std[column]

    def __call__(self, p: np.ndarray) -> float:
        return float(sum(self.costs(p).values()))

    def costs(self, p: np.ndarray) -> dict[str, float]:
        """By the label of each input that has a cost."""
        costs = dict.fromkeys(self._labels, 0.0)
        for label, curve, change in zip(self._labels, self._curves, self._changes(p), strict=True):
            costs[label] += max(float(curve(change)[0]), 0.0)
        return costs

    def slacks(self, p: np.ndarray) -> np.ndarray:
        """The least (k,) that they can be."""
        changes = self._changes(p)
        return np.array([self._curves[k].kinked_part(changes[k])[0] for k in self._kinked])

    def smooth_part(self, p: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost less the `slacks`, and its gradient (q,)."""
        changes = self._changes(p)
        parts = np.reshape([c(v) for c, v in zip(self._curves, changes, strict=True)], (-1, 2))
        for k in self._kinked:
            parts[k] -= self._curves[k].kinked_part(changes[k])
        return float(parts[:, 0].sum()), parts[:, 1] @ self._gains

    def pieces(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The straight pieces: their values (n,), gradients (n, q), and slacks as a mask (n, k)."""
        lines = [self._curves[k].kinks[1:] for k in self._kinked]
        slopes, intercepts = np.hstack([np.empty((2, 0)), *lines])
        owners = linalg.block_diag(np.empty((0, 0)), *(np.ones((len(a), 1)) for a, _ in lines))
        gradients = slopes[:, None] * (owners @ self._gains[self._kinked])
        return intercepts + gradients @ (p - self._start), gradients, owners

    def _changes(self, p: np.ndarray) -> np.ndarray:
        return self._gains @ (p - self._start)
