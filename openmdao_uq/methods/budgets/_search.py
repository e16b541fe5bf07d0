"""The best choice within the budgets; or, where there is none, which budgets are in conflict."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...core._messages import warn
from ...inputs._designs import Design
from ...propagation._line_sampling import FINE_LINES, ROUGH_LINES
from ._goal import Goal
from ._nlp import NLP, Optimizer, scipy_optimizer, shadow_prices
from ._problem import BudgetProblem, Forecast
from ._terms import COST, Quantity


class Conflict(NamedTuple):
    """A budget that cannot be met: the nearest it gets, and the budgets that hold it there."""

    quantity: Quantity
    nearest: Forecast
    against: list[Quantity]


@dataclass(frozen=True)
class Solution:
    """A choice, the goal that it is best for, and the budgets that this goal had to give up."""

    forecast: Forecast
    goal: Goal
    conflicts: list[Conflict] = field(default_factory=list)


@dataclass(frozen=True)
class Search:
    """An optimizer, run from `starts` points: the first changes least, and the rest are spread."""

    optimizer: Optimizer
    starts: int
    seed: int

    def __call__(
        self, trade: BudgetProblem, goal: Goal, first: np.ndarray | None = None
    ) -> Solution:
        """Explore with rough risks, and finish with fine ones that are aimed at what was found."""
        if not (goal.weights or goal.chased):
            goal = Goal({COST: 1.0}, goal.budgets)
        first = trade.settled(trade.start if first is None else first)
        rough = trade.aimed(first, ROUGH_LINES)
        found = self._solve(rough, goal, [first, *self._other_starts(rough, goal)])
        choices = [found.forecast.choice, *(c.nearest.choice for c in found.conflicts)]
        return self._solve(goal.resolved(trade, choices[0], FINE_LINES), goal, choices, polish=True)

    def _other_starts(self, trade: BudgetProblem, goal: Goal) -> list[np.ndarray]:
        u = Design("sobol", len(trade.low), self.seed, stream=61).draw(self.starts - 1)
        starts = [trade.settled(choice) for choice in trade.low + u * (trade.high - trade.low)]
        # A weighted risk is flat at 1, so one more start is placed where it is not.
        for quantity in goal.weights:
            if quantity.kind == "risk" and quantity not in goal.budgets:
                afford = {COST: goal.budgets[COST]} if COST in goal.budgets else {}
                chase = Goal({}, afford | {quantity: 0.5}, quantity)
                starts += [
                    f.choice for f in self._optima(trade, chase, [trade.settled(trade.start)])
                ]
        return starts + _all_on_one_lever(trade, goal)[: 2 * (self.starts - 1)]

    def _solve(
        self, trade: BudgetProblem, goal: Goal, starts: list[np.ndarray], polish: bool = False
    ) -> Solution:
        conflicts: list[Conflict] = []
        found = self._optima(trade, goal, starts[:1], polish)
        if not found:
            # Whether a budget can be met must not hang on the tuning of the user's optimizer.
            sturdy = replace(self, optimizer=scipy_optimizer("SLSQP"))
            witness, kept, conflicts = sturdy._sort_out(trade, goal, starts)
            goal = Goal({COST: 1.0}, kept) if conflicts else goal
            found = self._optima(trade, goal, [witness.choice], polish)
            if polish and not found:
                warn(
                    "The optimizer did not converge, so a better plan may exist. Raise starts, or "
                    "use another optimizer."
                )
            found.append(witness)
        found += self._optima(trade, goal, starts[1:], polish)
        return Solution(_best(found, goal), goal, conflicts)

    def _sort_out(
        self, trade: BudgetProblem, goal: Goal, starts: list[np.ndarray]
    ) -> tuple[Forecast, dict[Quantity, float], list[Conflict]]:
        """Take on the budgets in turn, giving up each that cannot join those before it."""
        kept: dict[Quantity, float] = {}
        witness, conflicts = Forecast(trade, starts[0]), []
        for quantity in goal.constrained:
            chase, tried = Goal({}, kept | {quantity: goal.budgets[quantity]}, quantity), [witness]
            for start in [witness.choice, *starts[1:]]:
                if not chase.met(_best(tried, chase), quantity):
                    tried += self._optima(trade, chase, [start])
            nearest = _best(tried, chase)
            if chase.met(nearest, quantity):
                witness, kept = nearest, chase.budgets
            else:
                against = [q for q, price in shadow_prices(nearest, chase).items() if price]
                conflicts.append(Conflict(quantity, nearest, against))
        return witness, kept, conflicts

    def _optima(
        self, trade: BudgetProblem, goal: Goal, starts: Iterable[np.ndarray], polish: bool = False
    ) -> list[Forecast]:
        """Where the optimizer ends from each start, if that is within the budgets."""
        found = []
        for start in starts:
            cost = Forecast(trade, start)[COST].value
            program = NLP(trade, goal, max(cost, 1e-6 * trade.typical_cost) if polish else None)
            last = self.optimizer(program, program.variables(start))
            for v in (_tidy(last, program), last, program.best[1]):
                if v is not None and np.isfinite(v).all():
                    forecast = Forecast(trade, trade.settled(program.choice(v)))
                    if all(goal.met(forecast, quantity) for quantity in goal.constrained):
                        found.append(forecast)
                        break
        return found


def _all_on_one_lever(trade: BudgetProblem, goal: Goal) -> list[np.ndarray]:
    """Starts for costs with economies of scale, where changing nothing is a local optimum.

    Each takes one such change to its end. Those that ease the budgets most for their cost lead.
    """
    starts = []
    for (kind, _, curve), k in zip(trade.terms.levers, trade.free, strict=False):
        ends = [(curve.low, trade.low[k]), (curve.high, trade.high[k])]
        for change, value in ends if kind == "shift" else [(curve.high, trade.low[k])]:
            if curve(change / 8)[0] > 1.01 * curve(change / 2)[0] / 4:
                starts.append(
                    trade.settled(np.where(np.arange(len(trade.low)) == k, value, trade.start))
                )

    def shortfall(choice: np.ndarray) -> float:
        forecast = Forecast(trade, choice)
        return -sum(min(goal.room(forecast, q).value, 0) for q in goal.constrained if q != COST)

    now = shortfall(trade.start) if starts else 0.0
    return sorted(starts, key=lambda c: (shortfall(c) - now) / (trade.costs(c)[1].value or 1))


def _tidy(v: np.ndarray, program: NLP) -> np.ndarray:
    """Put what is all but unchanged, or all but on a bound, exactly there."""
    for mark in (program.low, program.high, 0.0):
        v = np.where(np.abs(v - mark) < 1e-6, mark, v)
    return v


def _best(found: list[Forecast], goal: Goal) -> Forecast:
    """The lowest objective and, among ties, the cheapest."""
    values = np.array([goal.objective(forecast).value for forecast in found])
    tied = values <= values.min() + 1e-8 * goal.scaling(found[0].trade)[1]
    return min((found[k] for k in np.flatnonzero(tied)), key=lambda forecast: forecast[COST].value)
