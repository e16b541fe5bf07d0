"""Pareto fronts: one quantity is minimized, under each of a series of budgets on another."""

from __future__ import annotations

import numpy as np
from scipy import special

from ...core._messages import listing, warn
from ._findings import Evidence, FrontFindings, Optimum
from ._goal import Goal
from ._problem import BudgetProblem, Evaluation
from ._search import Search, Solution
from ._spec import COST, Quantity

_LEAST_RISK = 1e-4
"""A front goes down to this risk, or to a hundredth of a smaller budget."""


def pareto_front(
    problem: BudgetProblem,
    evidence: Evidence,
    axes: tuple[Quantity, Quantity],
    points: int,
    search: Search,
) -> FrontFindings:
    """Plans that trade the two axes, each judged by the declared budgets."""
    spec, goal, solutions = problem.spec, Goal.of(problem), _trace(problem, axes, points, search)
    found = [solution.evaluation for solution in solutions]
    values = {name: np.array([e[q].value for e in found]) for name, q in spec.quantities.items()}
    for name, k in zip(spec.variable_names, problem.free, strict=False):
        values[name] = np.array([evaluation.design[k] for evaluation in found])
    optima = []
    for solution in solutions:
        missed = [q for q in goal.budgets if not goal.met(solution.evaluation, q)]
        optima.append(Optimum.of(solution, goal, missed, priced=False))
    return FrontFindings(
        [*map(spec.name, axes)], [*map(spec.budget, axes)], values, evidence, optima
    )


def _trace(
    problem: BudgetProblem, axes: tuple[Quantity, Quantity], points: int, search: Search
) -> list[Solution]:
    """Solutions that trade the two axes within the other budgets, in order of the first axis."""
    # Budgets make an even front where weights would leave gaps, and suit a risk's flat ends.
    least, swept = sorted(axes, key=lambda quantity: _KINDS.index(quantity.kind))
    declared = Goal.of(problem).budgets
    others = {quantity: most for quantity, most in declared.items() if quantity not in axes}
    weights = {least: _sign(problem, least)}
    first = search(problem, Goal(weights, others))
    if first.conflicts:
        names = [problem.spec.name(conflict.quantity) for conflict in first.conflicts]
        warn(f"The front is empty: the budget on {listing(names)} cannot be met. Loosen it.")
        return []

    floor = min(_LEAST_RISK, declared.get(swept, 1) / 100)
    if swept.kind == "risk":
        end = search(problem, Goal({}, others | {swept: floor}, swept)).evaluation
    else:
        end = search(problem, Goal({swept: _sign(problem, swept)}, others)).evaluation
    solutions = [first]
    for level in _levels(first.evaluation, end, swept, points, floor):
        # The swept budget comes last, so that it is the one to give way at the very end.
        goal = Goal(weights, others | {swept: level})
        solutions.append(search(problem, goal, solutions[-1].evaluation.design))
    return _undominated([solution for solution in solutions if not solution.conflicts], axes)


_KINDS = ("cost", "mean", "std", "risk")


def _levels(
    first: Evaluation, end: Evaluation, swept: Quantity, points: int, floor: float
) -> np.ndarray:
    """Budgets from after the first value to just short of the best; for a risk, even in index."""
    steps = np.linspace(0, 1 - 1e-3, points)[1:]
    ends = np.array([first[swept].value, end[swept].value])
    if swept.kind != "risk":
        return ends[0] + steps * (ends[1] - ends[0])
    scores = special.ndtri(np.clip(ends, floor, 1 - _LEAST_RISK))
    return special.ndtr(scores[0] + steps * (scores[1] - scores[0]))


def _sign(problem: BudgetProblem, quantity: Quantity) -> float:
    """-1 for a mean that the budget's weight rewards."""
    rewarded = quantity.kind == "mean" and problem.spec.targets[quantity.entry].mean_weight < 0
    return -1.0 if rewarded else 1.0


def _undominated(solutions: list[Solution], axes: tuple[Quantity, Quantity]) -> list[Solution]:
    """In order of the first axis, those that gain on the second."""
    problem = solutions[0].evaluation.problem
    values = np.array(
        [[_sign(problem, q) * s.evaluation[q].value for q in axes] for s in solutions]
    )
    scales = [problem.typical_cost if q == COST else problem.spread(q.entry) for q in axes]
    noise = 1e-6 * np.where([q.kind == "risk" for q in axes], np.abs(values).min(axis=0), scales)
    kept: list[int] = []
    for k in np.lexsort(values.T[::-1]):
        if kept and values[k, 1] >= values[kept[-1], 1] - noise[1]:
            continue
        if kept and values[k, 0] <= values[kept[-1], 0] + noise[0]:
            kept.pop()
        kept.append(k)
    return [solutions[k] for k in kept]
