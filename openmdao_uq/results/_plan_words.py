"""A plan in tables and sentences."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..core._estimate import Estimate, round_to_error
from ..methods.budgets._terms import COST, Quantity
from ..report._tables import Cell, Table

if TYPE_CHECKING:
    from ._plan import Plan


def tables(plan: Plan) -> list[Table]:
    return [_inputs(plan), _outputs(plan), *_prices(plan)]


def verdict(plan: Plan) -> list[str]:
    """Whether the budgets are met and at what cost; if not, which stand in each other's way."""
    total = plan._terms.total_cost
    spent = f"{plan.cost:.4g}" + (f" (budget {total:.4g})" if total < np.inf else "")
    if plan.feasible:
        return [f"Every budget is met, at a cost of {spent}."]
    conflicts = plan._findings["conflicts"]
    lines = [conflict_sentence(plan, conflict) for conflict in conflicts]
    lines += [f"The plan misses its budget on {name}." for name in plan._findings["missed"]]
    last = "The least cost that meets the rest is" if conflicts else "It costs"
    return ["The budgets are not all met.", *lines, f"{last} {spent}."]


def conflict_sentence(plan: Plan, conflict: dict) -> str:
    quantity = plan._terms.quantities[conflict["budget"]]
    most, nearest = (
        _amount(quantity, v) for v in (plan._terms.budget(quantity), conflict["nearest"])
    )
    cause = "is out of reach of the allowed changes"
    if against := conflict["against"]:
        cause = f"conflicts with {', '.join(against[:6])}{' and others' * (len(against) > 6)}"
    best = "" if quantity == COST else f": it gets no lower than {nearest}"
    return f"The budget of {most} on {conflict['budget']} {cause}{best}."


def summary(plan: Plan) -> list[str]:
    space, found, terms = plan._study.space, plan._findings, plan._terms
    steps = []
    for k in [k for k in np.argsort(-found["costs"], kind="stable") if found["changes"][k]][:3]:
        (kind, i, _), change = terms.levers[k], found["changes"][k]
        moved = f"{'raise' if change > 0 else 'lower'} {space.labels[i]} by {abs(change):.3g}"
        shrunk = f"cut the std of {space.labels[i]} by {change:.0%}"
        steps.append(f"{moved} {space.units[i] or ''}".strip() if kind == "shift" else shrunk)
    what = f"The main steps are to {'; to '.join(steps)}." if steps else "No input changes."
    effects = [
        f"The {q.kind} of {terms.targets[q.entry].label} goes from "
        f"{_amount(q, plan._estimate(q, plan._before).value)} to "
        f"{_amount(q, plan._estimate(q, plan._after).value)}"
        + (f", and new runs give {_cell(plan, q, _verified(plan, q))}." if plan.verified else ".")
        for q in [q for q in _ranked(plan) if terms.budget(q) < np.inf][:4]
    ]
    unchecked = ["The plan has not been checked on the real model."] * (plan.verified is None)
    return [*verdict(plan), what, *effects, *unchecked]


def _inputs(plan: Plan) -> Table:
    before, after = plan._study.space, plan._after.space
    rows: list[list[Cell]] = []
    for label, cost in sorted(plan.costs.items(), key=lambda item: -item[1]):
        i = before.labels.index(label)
        means = round_to_error(before.std[i] / 100, before.mean[i], after.mean[i])
        stds = round_to_error(before.std[i] / 100, before.std[i], after.std[i])
        units = " ".join(filter(None, [before.units[i], before.relative[i]]))
        rows.append([label, units, *_unless_same(*means), *_unless_same(*stds), cost])
    header = ["input", "units", "mean", "planned mean", "std", "planned std", "cost"]
    return Table("Changes to the inputs", header, rows)


def _unless_same(before: str, after: str) -> list[str]:
    return [before, "same" if after == before else after]


def _outputs(plan: Plan) -> Table:
    rows: list[list[Cell]] = []
    for quantity in _ranked(plan):
        target, name = plan._terms.targets[quantity.entry], plan._terms.name(quantity)
        sides = [("<", target.lower), (">", target.upper)]
        limits = " or ".join(f"{sign} {limit:.8g}" for sign, limit in sides if np.isfinite(limit))
        estimates = [
            plan._estimate(quantity, distribution) for distribution in (plan._before, plan._after)
        ]
        budget = plan._terms.budget(quantity)
        rows.append(
            [
                f"{name} ({limits})" if quantity.kind == "risk" else name,
                None if quantity.kind == "risk" else target.units,
                *(_cell(plan, quantity, estimate) for estimate in estimates),
                _amount(quantity, budget) if budget < np.inf else None,
                _cell(plan, quantity, _verified(plan, quantity)) if plan.verified else None,
            ]
        )
    header = ["quantity", "units", "before", "after", "budget", "verified"]
    return Table("Outputs (± one standard error)", header, rows)


def _prices(plan: Plan) -> list[Table]:
    rows: list[list[Cell]] = []
    for name, price in plan.shadow_prices.items():
        if price:
            budget = plan._terms.budget(plan._terms.quantities[name])
            rows.append([name, price, price * budget / 100 if budget < np.inf else None])
    in_cost = plan._terms.cost_weight or plan._findings["conflicts"]
    title = f"Shadow prices: the {'cost' if in_cost else 'objective'} saved by loosening a budget"
    return [Table(title, ["budget", "by one unit", "by 1% of itself"], rows)] * bool(rows)


def _ranked(plan: Plan) -> list[Quantity]:
    """The outputs' quantities: first those of outputs with a budget that binds or is not met."""
    quantities = plan._terms.quantities
    binding = [*plan.conflicts, *(name for name, price in plan.shadow_prices.items() if price)]
    first = {quantities[name].entry for name in binding if quantities[name] != COST}
    listed = [quantity for quantity in quantities.values() if quantity != COST]
    return sorted(listed, key=lambda quantity: quantity.entry not in first)


def _verified(plan: Plan, quantity: Quantity) -> Estimate:
    kind, j = quantity
    return plan._findings["verified"]["findings"]["risks" if kind == "risk" else kind][j]


def _cell(plan: Plan, quantity: Quantity, estimate: Estimate) -> str:
    """An estimate to at most about four useful digits; a risk in per cent."""
    value, error, unit = estimate.value, estimate.error, ""
    if quantity.kind == "risk":
        value, error, unit = 100 * value, 100 * error, "%"
    size = value
    if quantity.kind == "mean":
        size = max(plan._before.moments[1].value[quantity.entry], 1e-6 * abs(value))
    if error <= size / 10_000:
        return round_to_error(size / 100, value, size)[0] + unit
    return "{} ± {}".format(*round_to_error(error, value, error)) + unit


def _amount(quantity: Quantity, value: float) -> str:
    return f"{100 * value:.3g}%" if quantity.kind == "risk" else f"{value:.4g}"


def most_spent_on(plan: Plan) -> str:
    label, cost = max(plan.costs.items(), key=lambda item: item[1])
    return label if cost else ""
