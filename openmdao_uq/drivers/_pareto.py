"""Pareto fronts of a budget, on a surrogate."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from openmdao.core.driver import Driver

from ..core._messages import collect_warnings, suggest
from ..core._model import Runs
from ..core._sizes import MOST_OPTIMIZATIONS, limit_count
from ..methods._study import Study
from ..methods.budgets._declaration import Budget
from ..methods.budgets._front import pareto_front
from ..methods.budgets._on_surrogate import problem_on
from ..methods.budgets._search import Search
from ..methods.budgets._spec import BudgetSpec, Quantity
from ..results._hdmr import HDMR, fit_of
from ..results._plan_front import Front
from ..runs._names import variable_name
from ._budget import optimizer_of


def pareto(
    inputs: Mapping[str, Any],
    budget: Budget,
    surrogate: HDMR,
    first: str,
    second: str,
    *,
    points: int = 9,
    starts: int = 2,
    optimizer: str | Driver = "SLSQP",
    seed: int = 0,
) -> Front:
    """The plans that cannot gain in one quantity without losing in another. It runs no model.

    Budgets on the two quantities are lifted, so that the front shows what lies past them. All
    other budgets hold.

    Parameters
    ----------
    inputs : dict or Inputs
        The distributions before any change.
    budget : Budget
    surrogate : HDMR
        Such as ``plan.surrogate``.
    first, second : str
        "cost", or as in "MTOW:risk", "MTOW:std" and "MTOW:mean". Lower is better, except for a
        mean with a negative `mean_weight`.
    points : int
        The most plans on the front.
    starts : int
        How many points to optimize from, for each plan.
    optimizer : {"SLSQP", "trust-constr", "COBYLA"} or openmdao Driver
    seed : int
        Fixes those points.

    Returns
    -------
    Front
        ``front[name]`` is an array with a value for each of ``front.plans``.

    References
    ----------
    Opgenoord (2016), "Uncertainty Budgeting Methods for Conceptual Aircraft Design", S.M. thesis,
    MIT, chapter 5.

    Examples
    --------
    >>> inputs = {"a": uq.Normal(0, 3), "b": uq.Normal(0, 3)}
    >>> budget = uq.Budget({"a": uq.Cost(shrink=lambda s: 9 * s**2)})
    >>> budget.add_output("y", max_std=13**0.5)
    >>> plan = uq.analyze(lambda a, b: a + b, uq.BudgetDriver(inputs, budget, runs=16, seed=0))
    >>> front = uq.pareto(inputs, budget, plan.surrogate, "cost", "y:std", points=3)
    >>> front["y:std"].round(1).tolist()
    [4.2, 3.6, 3.0]
    """
    for name, count, least in (("points", points, 2), ("starts", starts, 1), ("seed", seed, 0)):
        if not (isinstance(count, numbers.Integral) and count >= least):
            raise ValueError(f"{name} must be a whole number, {least} or more, not {count!r}.")
    limit_count("points", points, MOST_OPTIMIZATIONS)
    limit_count("starts", starts, MOST_OPTIMIZATIONS)
    search = Search(optimizer_of(optimizer), starts, seed)
    with collect_warnings() as warnings:
        problem, evidence, outputs = problem_on(inputs, budget, fit_of(surrogate))
        axes = _quantity(first, problem.spec), _quantity(second, problem.spec)
        if axes[0] == axes[1]:
            raise ValueError(f"A front needs two different quantities, but got {first!r} twice.")
        findings = pareto_front(problem, evidence, axes, points, search)
    options = {"points": int(points), "starts": int(starts), "seed": int(seed)}
    study = Study("pareto", problem.spec.space, outputs, options, warnings=warnings)
    no_runs = Runs(np.empty((0, len(study.space))), np.empty((0, len(outputs))))
    return Front(study, no_runs, findings)


def _quantity(name: str, spec: BudgetSpec) -> Quantity:
    known = spec.quantities
    for own, quantity in known.items():
        if name in (own, variable_name(own)):
            return quantity
    hint = "A risk needs a limit in the budget. " if str(name).endswith(":risk") else ""
    raise ValueError(f"The budget has no quantity {name!r}. {hint}{suggest(name, known)}")
