"""Pareto fronts of a budget, on a surrogate."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

from openmdao.core.driver import Driver

from ..components._names import variable_name
from ..core._messages import collect_warnings, suggest
from ..core._sizes import MOST_OPTIMIZATIONS, limit_count
from ..methods.budgets._declaration import Budget
from ..methods.budgets._front import trace
from ..methods.budgets._search import Search
from ..methods.budgets._terms import Quantity, Terms
from ..results._hdmr import HDMR
from ..results._plan_front import Front
from ..results._plan_surrogate import trade_on
from ..results._study import Study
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
    starts, optimizer, seed
        As in `BudgetDriver`, for each plan.

    Examples
    --------
    >>> front = uq.pareto(inputs, budget, plan.surrogate, "cost", "MTOW:risk")
    >>> front["cost"], front["MTOW:risk"], front.plans[3].inputs
    """
    for name, count, least in (("points", points, 2), ("starts", starts, 1), ("seed", seed, 0)):
        if not (isinstance(count, numbers.Integral) and count >= least):
            raise ValueError(f"{name} must be a whole number, {least} or more, not {count!r}.")
    limit_count("points", points, MOST_OPTIMIZATIONS)
    limit_count("starts", starts, MOST_OPTIMIZATIONS)
    search = Search(optimizer_of(optimizer), starts, seed)
    with collect_warnings() as warnings:
        trade, outputs = trade_on(inputs, budget, surrogate)
        axes = _quantity(first, trade.terms), _quantity(second, trade.terms)
        if axes[0] == axes[1]:
            raise ValueError(f"A front needs two different quantities, but got {first!r} twice.")
        solutions = trace(trade, axes, points, search)
    options = {"points": int(points), "starts": int(starts), "seed": int(seed)}
    study = Study("pareto", trade.terms.space, outputs, options, warnings=warnings)
    return Front._of(study, trade, surrogate, axes, solutions)


def _quantity(name: str, terms: Terms) -> Quantity:
    known = terms.quantities
    for own, quantity in known.items():
        if name in (own, variable_name(own)):
            return quantity
    hint = "A risk needs a limit in the budget. " * str(name).endswith(":risk")
    raise ValueError(f"The budget has no quantity {name!r}. {hint}{suggest(name, known)}")
