"""The data behind a plan's pictures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ..core._messages import suggest
from ..methods.budgets._problem import BudgetProblem, Forecast
from ..methods.budgets._terms import COST, Quantity
from ..propagation._counting import sample
from ..report import _budget_plots
from ..report._budget_plots import Axis, Change, Surface

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._plan import Plan

_GRID, _LINES = 17, 64

_LENIENCE = 1 + 1e-4
"""So that a budget which is just met, and which the two variables do not affect, shows as met."""


def outputs(plan: Plan, columns: list[int]) -> Figure:
    before, after = (
        distribution.expansion.select(columns)
        .pruned()
        .predict(sample(distribution.space, 2**15)[0])
        for distribution in (plan._before, plan._after)
    )
    changes = []
    for k, j in enumerate(columns):
        target, notes = plan._terms.targets[j], ["", ""]
        if target.limited:
            risks = (plan._estimate(Quantity("risk", j), p) for p in (plan._before, plan._after))
            notes = [f": risk {100 * risk.value:.3g}%" for risk in risks]
        curves = [_budget_plots.density(values[:, k]) for values in (before, after)]
        limits = [limit for limit in (target.lower, target.upper) if np.isfinite(limit)]
        changes.append(Change(target.label, target.units, curves, notes, limits))
    return _budget_plots.before_and_after(changes, most_columns=2)


def inputs(plan: Plan) -> Figure:
    space, changes = plan._study.space, []
    for label, cost in sorted(plan.costs.items(), key=lambda item: -item[1])[:9]:
        i, curves = space.labels.index(label), []
        for marginal in (space.marginals[i], plan._after.space.marginals[i]):
            x = np.linspace(marginal.ppf(5e-4), marginal.isf(5e-4), 200)
            curves.append((x, marginal.pdf(x)))
        changes.append(Change(label, space.units[i], curves, ["", f": cost {cost:.3g}"]))
    return _budget_plots.before_and_after(changes, most_columns=3)


def trade(plan: Plan, x: str | None, y: str | None) -> Figure:
    terms, levers = plan._terms, _two_levers(plan, x, y)
    model = BudgetProblem(terms, plan._before.expansion, _LINES)
    planned = model.start.copy()
    planned[: 2 * len(terms.space)] = plan._findings["choice"].ravel()
    model, entries = model.aimed(planned, _LINES), model.free[levers]
    grids = [np.linspace(model.low[e], model.high[e], _GRID) for e in entries]
    budgeted = [q for q in terms.quantities.values() if terms.budget(q) < np.inf and q != COST]
    shown = [COST, *(budgeted or [Quantity("std", 0)])]

    values = np.empty((len(shown), _GRID, _GRID))
    for row, column in np.ndindex(_GRID, _GRID):
        choice = planned.copy()
        choice[entries] = grids[0][column], grids[1][row]
        forecast = Forecast(model, choice)
        values[:, row, column] = [forecast[quantity].value for quantity in shown]
    # The grid's risks are rough, so they are anchored on the plan's own.
    for k, quantity in enumerate(shown):
        if quantity.kind == "risk" and not terms.linearized:
            rough = Forecast(model, planned)[quantity].value
            if 0 < rough < 1 and 0 < (fine := plan._estimate(quantity, plan._after).value) < 1:
                values[k] = special.ndtr(
                    special.ndtri(values[k]) + special.ndtri(fine) - special.ndtri(rough)
                )
    names, units = terms.variables, terms.space.units
    first, second = (
        Axis(names[k], units[terms.levers[k].column], grid, model.start[e], planned[e])
        for k, e, grid in zip(levers, entries, grids, strict=True)
    )
    surfaces = [
        Surface(terms.name(q), z, terms.budget(q) * _LENIENCE, probability=q.kind == "risk")
        for q, z in zip(shown, values, strict=True)
    ]
    return _budget_plots.trade(first, second, surfaces)


def radar(plans: Mapping[str, Plan]) -> Figure:
    terms = next(iter(plans.values()))._terms
    names, used = terms.variables, {}
    for title, plan in plans.items():
        if not hasattr(plan, "_terms") or plan._terms.variables != names:
            raise ValueError(f"{title!r} must be a plan with costs for the same inputs.")
        # A shrink lowers the std, so it points inwards like a shift down.
        used[title] = [
            change
            / (curve.high if change > 0 else -curve.low or 1)
            * (1 if kind == "shift" else -1)
            for (kind, _, curve), change in zip(
                terms.levers, plan._findings["changes"], strict=True
            )
        ]
    return _budget_plots.radar(names, used)


def _two_levers(plan: Plan, x: str | None, y: str | None) -> list[int]:
    names = plan._terms.variables
    for name in (x, y):
        if name is not None and name not in names:
            raise ValueError(f"The plan cannot change {name!r}. {suggest(name, names)}")
    if len(names) < 2 or (x is not None and x == y):
        raise ValueError("plot_trade needs two different variables that have a cost.")
    by_cost = np.argsort(-plan._findings["costs"], kind="stable")
    spare = (int(k) for k in by_cost if names[k] not in (x, y))
    return [next(spare) if name is None else names.index(name) for name in (x, y)]
