"""What to minimize and what to stay within, as well-scaled smooth functions of a choice."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ._problem import SMOOTH_COST, BudgetProblem, Dual, Forecast
from ._terms import COST, Quantity

TOLERANCE = 1e-6
"""By how much of its scale a budget may be overspent, and still count as met."""

_MOST_WORK = 2**19
"""Lines times terms, past which a risk keeps the error that it has."""


@dataclass(frozen=True)
class Goal:
    """A weighted sum to minimize, and the most that some quantities may be.

    With `chased`, the aim is instead to get as far within that one budget as the others allow.
    For a mean whose weight in the budget is negative, its budget is the least that it may be.
    """

    weights: dict[Quantity, float] = field(default_factory=dict)
    budgets: dict[Quantity, float] = field(default_factory=dict)
    chased: Quantity | None = None

    @classmethod
    def of(cls, trade: BudgetProblem) -> Goal:
        """The goal that a trade's terms declare. The budget on cost comes last."""
        terms, weights = trade.terms, {}
        for j, target in enumerate(terms.targets):
            mean, std, risk = (Quantity(kind, j) for kind in ("mean", "std", "risk"))
            weights[risk] = target.risk_weight / _divisor(target.max_risk, 1)
            weights[std] = target.std_weight / _divisor(target.max_std, trade.spread(j))
            weights[mean] = target.mean_weight / max(abs(trade.before[mean].value), trade.spread(j))
        weights[COST] = terms.cost_weight / _divisor(terms.total_cost, 1)
        return cls(
            {quantity: weight for quantity, weight in weights.items() if weight},
            {q: terms.budget(q) for q in terms.quantities.values() if terms.budget(q) < np.inf},
        )

    @property
    def constrained(self) -> list[Quantity]:
        return [quantity for quantity in self.budgets if quantity != self.chased]

    def objective(self, forecast: Forecast, smooth: bool = True) -> Dual:
        """The sum to minimize; if `smooth`, with slacks in place of the costs' kinks."""
        if self.chased is not None:
            room, gradient = self.room(forecast, self.chased)
            return Dual(-room, -gradient)
        total, gradient = 0.0, np.zeros(len(forecast.choice))
        for quantity, weight in self.weights.items():
            term = forecast[SMOOTH_COST if smooth and quantity == COST else quantity]
            total, gradient = total + weight * term.value, gradient + weight * term.gradient
        return Dual(total, gradient)

    def scaling(self, trade: BudgetProblem, cost: float | None = None) -> tuple[float, float]:
        """The objective's constant part and how much it varies, for plans of about this cost."""
        offset = size = 0.0
        for quantity, weight in self.weights.items():
            kind, j = quantity
            if kind == "risk":
                size += weight * self.budgets.get(quantity, 0.1)
            elif kind == "cost":
                size += weight * (cost or trade.typical_cost)
            else:
                size += abs(weight) * trade.spread(j)
            if kind == "mean":
                offset += weight * trade.before[quantity].value
        return offset, size or 1.0

    def room(self, forecast: Forecast, quantity: Quantity) -> Dual:
        """How far within its budget a quantity is, on a scale of about 1. Negative if over."""
        most, scale = self.budgets[quantity], self._scale(forecast.trade, quantity)
        if quantity.kind == "risk":
            # A risk is flat at 0 and at 1, and its margin is not.
            value, gradient = forecast.margin(quantity.entry, most)[0]
            return Dual(value / scale, gradient / scale)
        value, gradient = forecast[SMOOTH_COST if quantity == COST else quantity]
        return Dual((most - value) / scale, -gradient / scale)

    def easing(self, forecast: Forecast, quantity: Quantity) -> float:
        """The derivative of `room` with respect to the budget."""
        rate = 1 / self._scale(forecast.trade, quantity)
        if quantity.kind != "risk":
            return rate
        return rate / (forecast.margin(quantity.entry, self.budgets[quantity])[1] or np.inf)

    def met(self, forecast: Forecast, quantity: Quantity) -> bool:
        return self.room(forecast, quantity).value >= -TOLERANCE

    def resolved(self, trade: BudgetProblem, choice: np.ndarray, lines: int) -> BudgetProblem:
        """The trade aimed at a choice, with more lines if these leave a risk 1% in doubt there."""
        risks = {q for q in [*self.budgets, *self.weights] if q.kind == "risk"}
        work = len(trade.expansion.pruned(1e-6).degrees) + 10 * len(trade.terms.space)
        while True:
            forecast = Forecast(trade.aimed(choice, lines), choice)
            found = [forecast.tail(q.entry, self.budgets.get(q)).integral for q in risks]
            clear = all(risk.error <= 0.01 * risk.value + 1e-12 for risk in found)
            if clear or lines * work > _MOST_WORK:
                return forecast.trade
            lines *= 4

    def _scale(self, trade: BudgetProblem, quantity: Quantity) -> float:
        kind, j = quantity
        if kind in ("cost", "std"):
            return self.budgets[quantity] or (trade.typical_cost if kind == "cost" else 1.0)
        rising = kind == "mean" and trade.terms.targets[j].mean_weight < 0
        return -trade.spread(j) if rising else trade.spread(j)


def _divisor(budget: float, otherwise: float) -> float:
    return budget if 0 < budget < np.inf else otherwise
