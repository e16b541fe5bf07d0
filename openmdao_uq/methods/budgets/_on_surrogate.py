"""A budget laid over a surrogate that the user already has."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...core._messages import listing, suggest
from ...core._variables import Layout, Variable, entries_of, split_key
from ...inputs._fields import modes_key
from ...inputs._space import Space
from ...surrogates._changed_inputs import changed
from ...surrogates._named_fit import NamedFit
from ._declaration import Budget
from ._findings import Evidence
from ._problem import BudgetProblem
from ._spec import BudgetSpec, declared_outputs
from ._training_domain import training_inputs


def problem_on(
    inputs: Mapping[str, Any], budget: Budget, surrogate: NamedFit
) -> tuple[BudgetProblem, Evidence, Layout]:
    """The problem, what it rests on, and the budget's outputs. Warns where it would extrapolate."""
    wanted, space = declared_outputs(budget), changed(surrogate.space, inputs)
    space.require_precise("A budget")
    declared = {
        i for key in inputs for own in (key, modes_key(key)) for i in entries_of(own, space)
    }
    if missing := [label for i, label in enumerate(space.labels) if i not in declared]:
        raise ValueError(f"inputs lacks {listing(missing)}, which the surrogate has. Add it.")
    outputs = Layout(_variable(name, units, surrogate.outputs) for name, units in wanted.items())
    spec = BudgetSpec.of(budget, space, outputs)
    surrogate.warn_of_extrapolation(_furthest(spec, surrogate.space))
    columns = [surrogate.outputs.labels.index(label) for label in outputs.labels]
    surrogate.warn_of_kinks(columns)
    evidence = Evidence(spec.tabulated(), surrogate, columns)
    return BudgetProblem(spec, evidence.first_fit), evidence, outputs


def _variable(name: str, units: str | None, known: Layout) -> Variable:
    if not entries_of(name, known):
        raise ValueError(f"The surrogate has no output {name!r}. {suggest(name, known.keys)}")
    variable = next(v for v in known.variables if v.name == split_key(name)[0])
    if units not in (None, variable.units):
        raise ValueError(
            f"The surrogate gives {name!r} with units={variable.units!r}, and the budget has "
            f"{units!r}. State the budget in the surrogate's."
        )
    return replace(variable, key=name)


def _furthest(spec: BudgetSpec, fitted: Space) -> Space:
    """Each input at the shift that takes it furthest from those that were fitted, if any does."""
    low, high = spec.full_range()
    needed, marginals = training_inputs(spec.space, low, high), list(fitted.marginals)
    for i, (own, have) in enumerate(zip(spec.space.marginals, marginals, strict=True)):
        past = (needed.marginals[i].ppf([1e-3, 1 - 1e-3]) - have.ppf([1e-3, 1 - 1e-3])) * [-1, 1]
        if past.max() > 1e-3 * own.std:
            marginals[i] = own.moved((low, high)[int(np.argmax(past))][0, i], own.std)
    return Space(fitted.variables, marginals)
