"""What to minimize and what to stay within, as well-scaled smooth functions of a design."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ._problem import SMOOTH_COST, BudgetProblem, Dual, Evaluation
from ._spec import COST, Quantity

TOLERANCE = 1e-6
"""By how much of its scale a budget may be overspent, and still count as met."""

_MOST_WORK = 2**19
"""Lines times terms, past which a risk keeps the error that it has."""


@dataclass(frozen=True)
class Goal:
    """A weighted sum to minimize, and the most that some quantities may be.

    With `pursued`, the aim is instead to get as far within that one budget as the others allow.
    For a mean whose weight in the budget is negative, its budget is the least that it may be.
    """

    weights: dict[Quantity, float] = field(default_factory=dict)
    budgets: dict[Quantity, float] = field(default_factory=dict)
    pursued: Quantity | None = None

    @classmethod
    def of(cls, problem: BudgetProblem) -> Goal:
        """The goal that a problem's budget declares. The budget on cost comes last."""
        spec, weights = problem.spec, {}
        for j, target in enumerate(spec.targets):
            mean, std, risk = (Quantity(kind, j) for kind in ("mean", "std", "risk"))
            weights[risk] = target.risk_weight / _divisor(target.max_risk, 1)
            weights[std] = target.std_weight / _divisor(target.max_std, problem.spread(j))
            weights[mean] = target.mean_weight / max(
                abs(problem.before[mean].value), problem.spread(j)
            )
        weights[COST] = spec.cost_weight / _divisor(spec.total_cost, 1)
        return cls(
            {quantity: weight for quantity, weight in weights.items() if weight},
            {q: spec.budget(q) for q in spec.quantities.values() if spec.budget(q) < np.inf},
        )

    @property
    def constrained(self) -> list[Quantity]:
        return [quantity for quantity in self.budgets if quantity != self.pursued]

    def objective(self, evaluation: Evaluation, smooth: bool = True) -> Dual:
        """The sum to minimize; if `smooth`, with slacks in place of the costs' kinks."""
        if self.pursued is not None:
            constraint, gradient = self.constraint(evaluation, self.pursued)
            return Dual(-constraint, -gradient)
        total, gradient = 0.0, np.zeros(len(evaluation.design))
        for quantity, weight in self.weights.items():
            term = evaluation[SMOOTH_COST if smooth and quantity == COST else quantity]
            total, gradient = total + weight * term.value, gradient + weight * term.gradient
        return Dual(total, gradient)

    def scaling(self, problem: BudgetProblem, cost: float | None = None) -> tuple[float, float]:
        """The objective's constant part and how much it varies, for plans of about this cost."""
        offset = size = 0.0
        for quantity, weight in self.weights.items():
            kind, j = quantity
            if kind == "risk":
                size += weight * self.budgets.get(quantity, 0.1)
            elif kind == "cost":
                size += weight * (cost or problem.typical_cost)
            else:
                size += abs(weight) * problem.spread(j)
            if kind == "mean":
                offset += weight * problem.before[quantity].value
        return offset, size or 1.0

    def constraint(self, evaluation: Evaluation, quantity: Quantity) -> Dual:
        """How far within its budget a quantity is, on a scale of about 1. Negative if over."""
        most, scale = self.budgets[quantity], self._scale(evaluation.problem, quantity)
        if quantity.kind == "risk":
            # A risk is flat at 0 and at 1, and its margin is not.
            value, gradient = evaluation.margin(quantity.entry, most)[0]
            return Dual(value / scale, gradient / scale)
        value, gradient = evaluation[SMOOTH_COST if quantity == COST else quantity]
        return Dual((most - value) / scale, -gradient / scale)

    def easing(self, evaluation: Evaluation, quantity: Quantity) -> float:
        """The derivative of `constraint` with respect to the budget."""
        rate = 1 / self._scale(evaluation.problem, quantity)
        if quantity.kind != "risk":
            return rate
        return rate / (evaluation.margin(quantity.entry, self.budgets[quantity])[1] or np.inf)

    def met(self, evaluation: Evaluation, quantity: Quantity) -> bool:
        return self.constraint(evaluation, quantity).value >= -TOLERANCE

    def resolved(self, problem: BudgetProblem, design: np.ndarray, lines: int) -> BudgetProblem:
        """The problem aimed at a design, with more lines if these leave a risk 1% in doubt."""
        risks = {q for q in [*self.budgets, *self.weights] if q.kind == "risk"}
        work = len(problem.expansion.pruned(1e-6).degrees) + 10 * len(problem.spec.space)
        while True:
            evaluation = Evaluation(problem.aimed(design, lines), design)
            found = [evaluation.tail(q.entry, self.budgets.get(q)).integral for q in risks]
            clear = all(risk.error <= 0.01 * risk.value + 1e-12 for risk in found)
            if clear or lines * work > _MOST_WORK:
                return evaluation.problem
            lines *= 4

    def _scale(self, problem: BudgetProblem, quantity: Quantity) -> float:
        kind, j = quantity
        if kind in ("cost", "std"):
            return self.budgets[quantity] or (problem.typical_cost if kind == "cost" else 1.0)
        rising = kind == "mean" and problem.spec.targets[j].mean_weight < 0
        return -problem.spread(j) if rising else problem.spread(j)


def _divisor(budget: float, otherwise: float) -> float:
    return budget if 0 < budget < np.inf else otherwise
