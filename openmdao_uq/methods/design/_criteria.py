"""From the objective, limits and risks that a user has asked for to the criteria of a search."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...core._limits import FlatLimits
from ...core._messages import listing, suggest, warn
from ...core._variables import Layout, entries_of
from ..budgets import BudgetSpec
from ..statistics import Statistic
from ._spec import Criterion

OBJECTIVES = ("mean", "quantile", "mean_plus_std", "cvar")

_LEAST_RISK = 1e-9

Risk = float | Mapping[str, float]


def risks_in(risk: Any) -> list[Risk]:
    """The one or several values of the option ``risk``, checked."""
    risk = risk.tolist() if isinstance(risk, np.ndarray) else risk
    risks = list(risk) if isinstance(risk, Sequence) and not isinstance(risk, str) else [risk]
    for own in risks or [risk]:
        for name, value in own.items() if isinstance(own, Mapping) else [(None, own)]:
            if not (isinstance(value, numbers.Real) and _LEAST_RISK <= float(value) < 1):
                raise ValueError(
                    f"{'risk' if name is None else f'The risk of {name!r}'} must be a probability "
                    f"from {_LEAST_RISK:g} to below 1, such as 0.01 for 1%, but got {value!r}."
                )
    return risks


def warn_of_likely_failure(risks: Sequence[Risk]) -> None:
    """A risk above one half is more often a reliability that was given in its place."""
    values = [v for own in risks for v in (own.values() if isinstance(own, Mapping) else [own])]
    if (most := max(values, default=0)) > 0.5:
        warn(
            f"risk={most:g} allows a constraint to be broken in most cases. For a design that "
            f"meets it with that probability, give risk={1 - most:g}."
        )


def objective_of(name: str, options: Mapping[str, Any]) -> Statistic:
    """The statistic that the options ``objective``, ``level`` and ``k`` describe, checked."""
    given = {key: options[key] for key in ("level", "k") if options[key] is not None}
    return Statistic(name, options["objective"], given)


def objective_criterion(statistic: Statistic, column: int, maximized: bool) -> Criterion:
    """What is maximized is taken at the other side, so a level of 0.9 is cautious either way."""
    sides = (np.inf, 0.0) if maximized else (0.0, -np.inf)
    risk = 1 - statistic.arguments.get("level", 0.5)
    k = statistic.k if statistic.kind == "mean_plus_std" else 0.0
    return Criterion(statistic.output, statistic.kind, column, *sides, float(risk), float(k))


def constraints(
    outputs: Layout, limits: FlatLimits, risk: Risk, aliases: Mapping[str, Sequence[int]]
) -> Iterator[Criterion]:
    """One for each of the m outputs that has a limit. Where the two are equal, it is an equality.

    `aliases` has the columns of the constraints that have names of their own.
    """
    equal = limits.upper == limits.lower
    limited = np.isfinite(limits).any(axis=0) & ~equal
    risks = np.full(len(outputs), np.nan if isinstance(risk, Mapping) else risk)
    if isinstance(risk, Mapping):
        named = {
            key: np.array(aliases.get(key) or entries_of(key, outputs), dtype=int) for key in risk
        }
        for key in sorted(named, key=lambda key: -len(named[key])):  # an entry overrules its array
            if not limited[named[key]].any():
                valid = [
                    *(v.key for v in outputs.variables if limited[outputs.columns(v.key)].any()),
                    *aliases,
                ]
                raise ValueError(
                    f"risk names {key!r}, which is no inequality constraint. "
                    f"{suggest(key, dict.fromkeys(valid))}"
                )
            risks[named[key]] = risk[key]
    if missing := [outputs.labels[j] for j in np.flatnonzero(limited & np.isnan(risks))]:
        raise ValueError(
            f"risk has no value for the constraint {listing(missing)}. Add one, or give one number "
            "for all."
        )
    for j, (upper, lower) in enumerate(limits.entries()):
        if equal[j]:
            yield Criterion(outputs.labels[j], "equality", j, upper, -np.inf)
        elif limited[j]:
            yield Criterion(
                outputs.labels[j], "quantile", j, upper, lower, float(risks[j]), limits_a_risk=True
            )


def budgeted(budget: BudgetSpec | None, outputs: Layout) -> Iterator[Criterion]:
    """The constraints that a budget puts on the risks and stds of outputs."""
    for target in budget.targets if budget else ():
        name, j = target.label, int(outputs.columns(target.label))
        if target.risk_weight or target.std_weight or target.mean_weight:
            raise ValueError(
                f"The budget gives {name!r} a weight, but a design has an objective of its own. "
                "Leave the weight out, and use the options minimize and objective."
            )
        if np.isfinite(target.max_risk):
            sides = target.upper, target.lower
            yield Criterion(
                f"{name}:risk", "quantile", j, *sides, target.max_risk, limits_a_risk=True
            )
        if np.isfinite(target.max_std):
            yield Criterion(f"{name}:std", "std", j, target.max_std, -np.inf)
