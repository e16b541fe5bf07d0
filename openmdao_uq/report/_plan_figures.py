"""A plan's figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..core._messages import suggest
from ..methods.budgets._findings import PlanFindings
from ..methods.budgets._spec import Quantity
from ..methods.budgets._trade_map import trade_map
from ..propagation._counting import sample
from . import _budget_plots
from ._budget_plots import BeforeAndAfter, Contours, TradeAxis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LENIENCE = 1 + 1e-4
"""So that a budget which is just met, and which the two variables do not affect, shows as met."""


def outputs(plan: PlanFindings, columns: list[int]) -> Figure:
    before, after = (
        distribution.fit.select(columns).values(sample(distribution.space, 2**15)[0])
        for distribution in (plan.before, plan.after)
    )
    changes = []
    for k, j in enumerate(columns):
        target, notes = plan.spec.targets[j], ["", ""]
        if target.limited:
            risks = (plan.estimate(Quantity("risk", j), p) for p in (plan.before, plan.after))
            notes = [f": risk {100 * risk.value:.3g}%" for risk in risks]
        curves = [_budget_plots.density(values[:, k]) for values in (before, after)]
        limits = [limit for limit in (target.lower, target.upper) if np.isfinite(limit)]
        changes.append(BeforeAndAfter(target.label, target.units, curves, notes, limits))
    return _budget_plots.before_and_after(changes, most_columns=2)


def inputs(plan: PlanFindings) -> Figure:
    space, changes = plan.spec.space, []
    for label, cost in sorted(plan.costs.items(), key=lambda item: -item[1])[:9]:
        i, curves = space.labels.index(label), []
        for marginal in (space.marginals[i], plan.after.space.marginals[i]):
            x = np.linspace(marginal.ppf(5e-4), marginal.isf(5e-4), 200)
            curves.append((x, marginal.pdf(x)))
        changes.append(BeforeAndAfter(label, space.units[i], curves, ["", f": cost {cost:.3g}"]))
    return _budget_plots.before_and_after(changes, most_columns=3)


def trade(plan: PlanFindings, x: str | None, y: str | None) -> Figure:
    spec, variables, axes = plan.spec, _two_variables(plan, x, y), []
    found = trade_map(plan, variables)
    for k, grid, start, planned in zip(
        variables, found.grids, found.start, found.planned, strict=True
    ):
        units = spec.space.units[spec.design_variables[k].column]
        axes.append(TradeAxis(spec.variable_names[k], units, grid, start, planned))
    surfaces = [
        Contours(spec.name(q), z, spec.budget(q) * _LENIENCE, probability=q.kind == "risk")
        for q, z in found.values.items()
    ]
    return _budget_plots.trade(axes[0], axes[1], surfaces)


def radar(plans: Mapping[str, PlanFindings]) -> Figure:
    spec = next(iter(plans.values())).spec
    names, used = spec.variable_names, {}
    for title, plan in plans.items():
        if plan.spec.variable_names != names:
            raise ValueError(f"{title!r} must be a plan with costs for the same inputs.")
        # A shrink lowers the std, so it points inwards like a shift down.
        used[title] = [
            change
            / (curve.high if change > 0 else -curve.low or 1)
            * (1 if kind == "shift" else -1)
            for (kind, _, curve), change in zip(
                spec.design_variables, plan.optimum.changes, strict=True
            )
        ]
    return _budget_plots.radar(names, used)


def _two_variables(plan: PlanFindings, x: str | None, y: str | None) -> list[int]:
    names = plan.spec.variable_names
    for name in (x, y):
        if name is not None and name not in names:
            raise ValueError(f"The plan cannot change {name!r}. {suggest(name, names)}")
    if len(names) < 2 or (x is not None and x == y):
        raise ValueError("plot_trade needs two different variables that have a cost.")
    by_cost = np.argsort(-plan.optimum.costs, kind="stable")
    spare = (int(k) for k in by_cost if names[k] not in (x, y))
    return [next(spare) if name is None else names.index(name) for name in (x, y)]
