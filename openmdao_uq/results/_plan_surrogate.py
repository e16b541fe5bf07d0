"""A budget laid over a surrogate that the user already has."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core._messages import listing, suggest
from ..core._variables import Layout, split_key
from ..inputs._space import Space
from ..methods.budgets._declaration import Budget
from ..methods.budgets._problem import BudgetProblem
from ..methods.budgets._terms import Terms, entries_of, require_budget
from ..methods.budgets._training_domain import covering
from ._hdmr import HDMR
from ._hdmr_data import changed


def trade_on(
    inputs: Mapping[str, Any], budget: Budget, surrogate: HDMR
) -> tuple[BudgetProblem, Layout]:
    """The trade, and the layout of the budget's outputs. Warns where it would extrapolate."""
    require_budget(budget)
    if not isinstance(surrogate, HDMR):
        raise TypeError(
            "surrogate must be a uq.HDMR, such as plan.surrogate, but got "
            f"{type(surrogate).__name__}."
        )
    space = changed(surrogate._space, inputs)
    declared = {column for key in inputs for column in entries_of(key, space)}
    if missing := [label for i, label in enumerate(space.labels) if i not in declared]:
        raise ValueError(f"inputs lacks {listing(missing)}, which the surrogate has. Add it.")
    outputs = Layout(_variable(name, units, surrogate) for name, units in budget._units.items())
    terms = Terms.of(budget, space, outputs)
    surrogate._check_reach(_furthest(terms, surrogate._space))
    columns = [surrogate._outputs.labels.index(label) for label in outputs.labels]
    return BudgetProblem(terms, surrogate._expansion.select(columns)), outputs


def _variable(name: str, units: str | None, surrogate: HDMR) -> Any:
    known = surrogate._outputs
    if not entries_of(name, known):
        raise ValueError(f"The surrogate has no output {name!r}. {suggest(name, known.keys)}")
    variable = next(v for v in known.variables if v.name == split_key(name)[0])
    if units not in (None, variable.units):
        raise ValueError(
            f"The surrogate gives {name!r} with units={variable.units!r}, and the budget has "
            f"{units!r}. State the budget in the surrogate's."
        )
    return replace(variable, key=name)


def _furthest(terms: Terms, fitted: Space) -> Space:
    """Each input at the shift that takes it furthest from those that were fitted, if any does."""
    low, high = terms.reach()
    needed, marginals = covering(terms.space, low, high), list(fitted.marginals)
    for i, (own, have) in enumerate(zip(terms.space.marginals, marginals, strict=True)):
        past = (needed.marginals[i].ppf([1e-3, 1 - 1e-3]) - have.ppf([1e-3, 1 - 1e-3])) * [-1, 1]
        if past.max() > 1e-3 * own.std:
            marginals[i] = own.moved((low, high)[int(np.argmax(past))][0, i], own.std)
    return Space(fitted.variables, marginals)
