"""A budget study: fit, optimize, verify on the real model, and refit where the two disagree."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...core._estimate import Estimate
from ...core._messages import warn
from ...core._model import Model, Runs
from ...inputs._space import Space
from ...propagation._surrogate_distribution import SurrogateDistribution
from ...surrogates._fit import Fit
from ..hdmr import fit_hdmr
from ._goal import Goal
from ._problem import BudgetProblem
from ._search import Conflict, Search, Solution
from ._terms import COST, Quantity, Terms
from ._training_domain import around, confined, covering
from ._verification import Verification, verify

DEFAULT_TOLERANCE = 0.005
REFITS = 2


@dataclass(frozen=True)
class Outcome:
    """A solution for `goal`, and the evidence for it.

    Attributes
    ----------
    fits : list of (Space, Fit)
        The first covers every shift, and the solution rests on the last.
    missed : list of Quantity
        The budgets that the solution is meant to meet, and clearly does not.
    """

    goal: Goal
    solution: Solution
    fits: list[tuple[Space, Fit]]
    verification: Verification | None
    missed: list[Quantity]
    runs: Runs


def make_plan(
    evaluator: Model, terms: Terms, search: Search, options: Mapping[str, Any]
) -> Outcome:
    """`options` has those of `fit_hdmr`, and the number of runs in each check as "verify"."""
    space, reach, tolerance = terms.space, terms.reach(), options["tolerance"] or DEFAULT_TOLERANCE
    bounds, fits, batches, verification = reach, [], [], None
    for attempt in range(1 + REFITS):
        seed, covered = options["seed"] + attempt, covering(space, *bounds)
        fit = fit_hdmr(evaluator, covered, {**options, "seed": seed}, DEFAULT_TOLERANCE)
        fits.append((covered, fit))
        batches.append(fit.runs)
        if attempt == 0:
            trade = BudgetProblem(terms, fit.expansion)
            goal = Goal.of(trade)
            solution = search(trade, goal)
            lost = [conflict for conflict in solution.conflicts if conflict.quantity != COST]
        else:
            solution = _again(search, trade.near(fit.expansion, *bounds), goal, solution, lost)
        # A budget that only the edge of a refit keeps out of reach leads the next one.
        ends = [*(c.nearest for c in solution.conflicts[len(lost) :]), solution.forecast]
        focus, planned = trade.split(ends[0].choice), trade.split(ends[-1].choice)
        stopped, last = confined(space, focus, bounds, reach), solution.forecast.trade
        if not stopped or attempt == REFITS:
            distribution = SurrogateDistribution(fit, space.moved(*planned), last.aim, last.lines)
            if options["verify"]:
                verification = verify(
                    evaluator, distribution, terms.targets, options["verify"], seed
                )
                batches += [verification.sampled, verification.probes]
            checks = list(_checks(terms, goal, distribution, verification, tolerance))
            if not (stopped or any(check.disputed for check in checks)):
                break
        bounds = around(space, focus if stopped else planned, bounds, reach)
    else:
        disputed = [check for check in checks if check.disputed]
        warn(_unsettled(terms, disputed[0]) if disputed else _CONFINED.format(stopped))
    missed = _missed(terms, [check for check in checks if check.quantity in solution.goal.budgets])
    return Outcome(goal, solution, fits, verification, missed, Runs.join(batches))


def _again(
    search: Search, near: BudgetProblem, goal: Goal, last: Solution, lost: list[Conflict]
) -> Solution:
    """Optimize near the last solution, without the budgets that were beyond all reach."""
    if given_up := {conflict.quantity for conflict in lost}:
        goal = Goal({COST: 1.0}, {q: most for q, most in goal.budgets.items() if q not in given_up})
    solution = search(near, goal, last.forecast.choice)
    return Solution(solution.forecast, solution.goal, lost + solution.conflicts)


class _Check(NamedTuple):
    """One quantity as planned and as found, and how far apart they may be."""

    quantity: Quantity
    planned: float
    found: Estimate
    allowed: float
    budget: float
    weighted: bool

    @property
    def disputed(self) -> bool:
        """Whether the two differ, clearly and by enough to change the plan."""
        binding = max(self.planned, self.found.value) > self.budget - self.allowed
        apart = abs(self.found.value - self.planned) > max(self.allowed, self.found.error)
        return (self.weighted or binding) and apart

    @property
    def missed(self) -> bool:
        return self.found.low > self.budget + self.allowed


def _checks(
    terms: Terms,
    goal: Goal,
    distribution: SurrogateDistribution,
    runs: Verification | None,
    tolerance: float,
) -> Iterator[_Check]:
    mean, std = distribution.moments
    for quantity in dict.fromkeys([*goal.budgets, *goal.weights]):
        (kind, j), budget = quantity, goal.budgets.get(quantity, np.inf)
        if kind == "risk":
            # The fit's error is needed only where no runs take its place, and not by counting.
            limits = terms.targets[j].upper, terms.targets[j].lower
            planned = (
                distribution.tail(j, *limits).integral
                if runs
                else distribution.entry_risk(j, *limits, 0)
            )
            allowed = 10 * tolerance * (budget if budget < 1 else max(planned.value, 0.01))
        elif kind != "cost":
            planned, allowed = (mean if kind == "mean" else std)[j], tolerance * std.value[j]
        else:
            continue
        found = runs.findings["risks" if kind == "risk" else kind][j] if runs else planned
        allowed += 1e-12 * abs(mean.value[j]) * (kind != "risk")
        yield _Check(quantity, planned.value, found, allowed, budget, quantity in goal.weights)


def _missed(terms: Terms, checks: list[_Check]) -> list[Quantity]:
    missed = [check for check in checks if check.missed]
    fix = "Use risk_method='integrated'." if terms.linearized else "Raise runs, or tighten it."
    for check in missed:
        warn(
            f"The plan misses its budget: {terms.name(check.quantity)} is {check.found.value:.4g}, "
            f"and may be {check.budget:.4g} at most. {fix}"
        )
    return [check.quantity for check in missed]


_CONFINED = (
    "A better plan may exist: input {!r} stopped at the edge of the last refit. Raise runs, so "
    "that the first surrogate is closer."
)


def _unsettled(terms: Terms, check: _Check) -> str:
    quantity, planned, found, *_ = check
    return (
        f"After {REFITS} refits the real model still disagrees with the surrogate: "
        f"{terms.name(quantity)} is {found} in the new runs, and {planned:.4g} in the plan. Rely "
        "on plan.verified, and raise runs."
    )
