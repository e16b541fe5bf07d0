"""The best design within the budgets; or, where there is none, which budgets are in conflict."""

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
from ._problem import BudgetProblem, Evaluation
from ._spec import COST, Quantity

_INACTIVE = 0.05
"""The margin, in stds of its output, past which a risk is not expected to bind. A wrong guess costs
time, which benchmarks/release.py measures, and never accuracy."""


class Conflict(NamedTuple):
    """A budget that cannot be met: the nearest it gets, and the budgets that hold it there."""

    quantity: Quantity
    nearest: Evaluation
    against: list[Quantity]


@dataclass(frozen=True)
class Solution:
    """A design, the goal that it is best for, and the budgets that this goal had to give up."""

    evaluation: Evaluation
    goal: Goal
    conflicts: list[Conflict] = field(default_factory=list)


@dataclass(frozen=True)
class Search:
    """An optimizer, run from `starts` points: the first changes least, and the rest are spread."""

    optimizer: Optimizer
    starts: int
    seed: int

    def __call__(
        self, problem: BudgetProblem, goal: Goal, first: np.ndarray | None = None
    ) -> Solution:
        """Explore with rough risks, and finish with fine ones that are aimed at what was found."""
        if not (goal.weights or goal.pursued):
            goal = Goal({COST: 1.0}, goal.budgets)
        first = problem.settled(problem.start if first is None else first)
        rough = problem.aimed(first, ROUGH_LINES)
        found = self._solve(rough, goal, [first, *self._other_starts(rough, goal)])
        designs = [found.evaluation.design, *(c.nearest.design for c in found.conflicts)]
        fine = goal.resolved(problem, designs[0], FINE_LINES)
        return self._solve(fine, goal, designs, polished=found.evaluation)

    def _other_starts(self, problem: BudgetProblem, goal: Goal) -> list[np.ndarray]:
        u = Design("sobol", len(problem.low), self.seed, stream=61).draw(self.starts - 1)
        starts = [
            problem.settled(design) for design in problem.low + u * (problem.high - problem.low)
        ]
        # A weighted risk is flat at 1, so one more start is placed where it is not.
        for quantity in goal.weights:
            if quantity.kind == "risk" and quantity not in goal.budgets:
                afford = {COST: goal.budgets[COST]} if COST in goal.budgets else {}
                pursuit = Goal({}, afford | {quantity: 0.5}, quantity)
                starts += [
                    f.design
                    for f in self._optima(problem, pursuit, [problem.settled(problem.start)])
                ]
        return starts + _all_on_one_variable(problem, goal)[: 2 * (self.starts - 1)]

    def _solve(
        self,
        problem: BudgetProblem,
        goal: Goal,
        starts: list[np.ndarray],
        polished: Evaluation | None = None,
    ) -> Solution:
        """`polished` is the rough solution that is to be refined, if there is one."""
        conflicts: list[Conflict] = []
        polish = polished is not None
        found = self._screened(problem, goal, starts[0], polished, polish)
        if not found:
            # Whether a budget can be met must not hang on the tuning of the user's optimizer.
            sturdy = replace(self, optimizer=scipy_optimizer("SLSQP"))
            feasible, kept, conflicts = sturdy._find_conflicts(problem, goal, starts)
            goal = Goal({COST: 1.0}, kept) if conflicts else goal
            found = self._optima(problem, goal, [feasible.design], polish)
            if polish and not found:
                warn(
                    "The optimizer did not converge, so a better plan may exist. Raise starts, or "
                    "use another optimizer."
                )
            found.append(feasible)
        for start in starts[1:]:
            found += self._screened(problem, goal, start, _best(found, goal), polish)
        return Solution(_best(found, goal), goal, conflicts)

    def _screened(
        self,
        problem: BudgetProblem,
        goal: Goal,
        start: np.ndarray,
        known: Evaluation | None,
        polish: bool,
    ) -> list[Evaluation]:
        """`_optima`, first without the risks that are far from binding at a `known` optimum.

        This is constraint screening. Those risks are evaluated once, and not at every step.
        """
        if known is not None and (inactive := _inactive_risks(known, goal)):
            active = {q: most for q, most in goal.budgets.items() if q not in inactive}
            found = self._optima(problem, replace(goal, budgets=active), [start], polish)
            if found and all(goal.met(found[0], risk) for risk in inactive):
                return found
        return self._optima(problem, goal, [start], polish)

    def _find_conflicts(
        self, problem: BudgetProblem, goal: Goal, starts: list[np.ndarray]
    ) -> tuple[Evaluation, dict[Quantity, float], list[Conflict]]:
        """Take on the budgets in turn, giving up each that cannot join those before it."""
        kept: dict[Quantity, float] = {}
        feasible, conflicts = Evaluation(problem, starts[0]), []
        for quantity in goal.constrained:
            pursuit = Goal({}, kept | {quantity: goal.budgets[quantity]}, quantity)
            tried = [feasible]
            for start in [feasible.design, *starts[1:]]:
                if not pursuit.met(_best(tried, pursuit), quantity):
                    tried += self._optima(problem, pursuit, [start])
            nearest = _best(tried, pursuit)
            if pursuit.met(nearest, quantity):
                feasible, kept = nearest, pursuit.budgets
            else:
                against = [q for q, price in shadow_prices(nearest, pursuit).items() if price]
                conflicts.append(Conflict(quantity, nearest, against))
        return feasible, kept, conflicts

    def _optima(
        self, problem: BudgetProblem, goal: Goal, starts: Iterable[np.ndarray], polish: bool = False
    ) -> list[Evaluation]:
        """Where the optimizer ends from each start, if that is within the budgets."""
        found = []
        for start in starts:
            cost = Evaluation(problem, start)[COST].value
            nlp = NLP(problem, goal, max(cost, 1e-6 * problem.typical_cost) if polish else None)
            last = self.optimizer(nlp, nlp.variables(start))
            for v in (_tidy(last, nlp), last, nlp.best[1]):
                if v is not None and np.isfinite(v).all():
                    evaluation = Evaluation(problem, problem.settled(nlp.design(v)))
                    if all(goal.met(evaluation, quantity) for quantity in goal.constrained):
                        found.append(evaluation)
                        break
        return found


def _inactive_risks(evaluation: Evaluation, goal: Goal) -> list[Quantity]:
    risks = [quantity for quantity in goal.constrained if quantity.kind == "risk"]
    return [risk for risk in risks if goal.constraint(evaluation, risk).value > _INACTIVE]


def _all_on_one_variable(problem: BudgetProblem, goal: Goal) -> list[np.ndarray]:
    """Starts for costs with economies of scale, where changing nothing is a local optimum.

    Each takes one such change to its end. Those that ease the budgets most for their cost lead.
    """
    starts = []
    for (kind, _, curve), k in zip(problem.spec.design_variables, problem.free, strict=False):
        ends = [(curve.low, problem.low[k]), (curve.high, problem.high[k])]
        for change, value in ends if kind == "shift" else [(curve.high, problem.low[k])]:
            if curve(change / 8)[0] > 1.01 * curve(change / 2)[0] / 4:
                starts.append(
                    problem.settled(
                        np.where(np.arange(len(problem.low)) == k, value, problem.start)
                    )
                )

    def shortfall(design: np.ndarray) -> float:
        evaluation = Evaluation(problem, design)
        return -sum(
            min(goal.constraint(evaluation, q).value, 0) for q in goal.constrained if q != COST
        )

    now = shortfall(problem.start) if starts else 0.0
    return sorted(starts, key=lambda c: (shortfall(c) - now) / (problem.costs(c)[1].value or 1))


def _tidy(v: np.ndarray, nlp: NLP) -> np.ndarray:
    """Put what is all but unchanged, or all but on a bound, exactly there."""
    for mark in (nlp.low, nlp.high, 0.0):
        v = np.where(np.abs(v - mark) < 1e-6, mark, v)
    return v


def _best(found: list[Evaluation], goal: Goal) -> Evaluation:
    """The lowest objective and, among ties, the cheapest."""
    values = np.array([goal.objective(evaluation).value for evaluation in found])
    tied = values <= values.min() + 1e-8 * goal.scaling(found[0].problem)[1]
    return min(
        (found[k] for k in np.flatnonzero(tied)), key=lambda evaluation: evaluation[COST].value
    )
