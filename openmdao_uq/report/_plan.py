"""The report of a plan."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..core._estimate import Estimate, round_to_error
from ..core._requirements import NamedLimits
from ..methods.budgets._findings import PlanFindings, UnmetBudget
from ..methods.budgets._spec import COST, Quantity
from ..propagation._counting import sample
from ..propagation._surrogate_distribution import SurrogateDistribution
from . import _plan_figures
from ._base import Report
from ._brief import Brief
from ._numbers import with_units
from ._tables import Cell, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PlanReport(Report[PlanFindings]):
    @property
    def distribution(self) -> SurrogateDistribution:
        return self.found.after

    def verdict(self) -> list[str]:
        return _verdict(self.found)

    def lead(self) -> list[str]:
        return self.summary()

    def values(self, columns: np.ndarray) -> tuple[np.ndarray, None]:
        x = sample(self.distribution.space, 4096)[0]
        return self.distribution.fit.select(columns).values(x), None

    def _brief(
        self, limits: NamedLimits | None = None, labels: Mapping[str, str] | None = None
    ) -> Brief | None:
        """A plan has its own account of its outputs, unless there are further requirements."""
        return None if limits is None else super()._brief(limits, labels)

    def tables(self) -> list[Table]:
        return [_inputs(self.found), _outputs(self.found), *_prices(self.found)]

    def summary(self) -> list[str]:
        return _summary(self.found)

    def figures(self) -> list[Figure]:
        plan = self.found
        figures = [_plan_figures.outputs(plan, self.drawn()), _plan_figures.inputs(plan)]
        if len(plan.spec.design_variables) > 1:
            figures.append(_plan_figures.trade(plan, None, None))
        return figures


def _verdict(plan: PlanFindings) -> list[str]:
    """Whether the budgets are met and at what cost; if not, which stand in each other's way."""
    total = plan.spec.total_cost
    spent = f"{plan.optimum.costs.sum():.4g}" + (f" (budget {total:.4g})" if total < np.inf else "")
    if plan.optimum.feasible:
        return [f"Every budget is met, at a cost of {spent}."]
    conflicts = plan.optimum.conflicts
    lines = [_conflict_sentence(plan, conflict) for conflict in conflicts]
    lines += [f"The plan misses its budget on {name}." for name in plan.optimum.missed]
    last = "The least cost that meets the rest is" if conflicts else "It costs"
    return ["The budgets are not all met.", *lines, f"{last} {spent}."]


def _conflict_sentence(plan: PlanFindings, conflict: UnmetBudget) -> str:
    quantity = plan.spec.quantities[conflict.budget]
    most, nearest = (_amount(quantity, v) for v in (plan.spec.budget(quantity), conflict.nearest))
    cause = "is out of reach of the allowed changes"
    if against := conflict.against:
        cause = (
            f"conflicts with {', '.join(against[:6])}{' and others' if len(against) > 6 else ''}"
        )
    best = "" if quantity == COST else f": it gets no lower than {nearest}"
    return f"The budget of {most} on {conflict.budget} {cause}{best}."


def _summary(plan: PlanFindings) -> list[str]:
    space, found, spec = plan.spec.space, plan.optimum, plan.spec
    steps = []
    for k in [k for k in np.argsort(-found.costs, kind="stable") if found.changes[k]][:3]:
        (kind, i, _), change = spec.design_variables[k], found.changes[k]
        moved = f"{'raise' if change > 0 else 'lower'} {space.labels[i]} by {abs(change):.3g}"
        shrunk = f"cut the std of {space.labels[i]} by {change:.0%}"
        steps.append(f"{moved} {space.units[i] or ''}".strip() if kind == "shift" else shrunk)
    what = f"The main steps are to {'; to '.join(steps)}." if steps else "No input changes."
    sentences, verified = [*_verdict(plan), what], plan.evidence.verified
    for q in [q for q in _ranked(plan) if spec.budget(q) < np.inf][:4]:
        before, after = (_amount(q, plan.estimate(q, of).value) for of in (plan.before, plan.after))
        check = f", and new runs give {_cell(plan, q, verified.estimate(q))}" if verified else ""
        label = spec.targets[q.entry].label
        sentences.append(f"The {q.kind} of {label} goes from {before} to {after}{check}.")
    if verified is None:
        sentences.append("The plan has not been checked on the real model.")
    return sentences


def _inputs(plan: PlanFindings) -> Table:
    before, after = plan.spec.space, plan.after.space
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


def _outputs(plan: PlanFindings) -> Table:
    rows: list[list[Cell]] = []
    for quantity in _ranked(plan):
        target, name = plan.spec.targets[quantity.entry], plan.spec.name(quantity)
        sides = [("<", target.lower), (">", target.upper)]
        limits = " or ".join(f"{sign} {limit:.8g}" for sign, limit in sides if np.isfinite(limit))
        estimates = [
            plan.estimate(quantity, distribution) for distribution in (plan.before, plan.after)
        ]
        budget, verified = plan.spec.budget(quantity), plan.evidence.verified
        rows.append(
            [
                f"{name} ({with_units(limits, target.units)})" if quantity.kind == "risk" else name,
                None if quantity.kind == "risk" else target.units,
                *(_cell(plan, quantity, estimate) for estimate in estimates),
                _amount(quantity, budget) if budget < np.inf else None,
                _cell(plan, quantity, verified.estimate(quantity)) if verified else None,
            ]
        )
    header = ["quantity", "units", "before", "after", "budget", "verified"]
    return Table("Outputs (± one standard error)", header, rows)


def _prices(plan: PlanFindings) -> list[Table]:
    rows: list[list[Cell]] = []
    for name, price in plan.optimum.prices.items():
        if price:
            budget = plan.spec.budget(plan.spec.quantities[name])
            rows.append([name, price, price * budget / 100 if budget < np.inf else None])
    in_cost = plan.spec.cost_weight or plan.optimum.conflicts
    title = f"Shadow prices: the {'cost' if in_cost else 'objective'} saved by loosening a budget"
    return [Table(title, ["budget", "by one unit", "by 1% of itself"], rows)] if rows else []


def _ranked(plan: PlanFindings) -> list[Quantity]:
    """The outputs' quantities: first those of outputs with a budget that binds or is not met."""
    quantities = plan.spec.quantities
    binding = [
        *(conflict.budget for conflict in plan.optimum.conflicts),
        *plan.optimum.missed,
        *(name for name, price in plan.optimum.prices.items() if price),
    ]
    first = {quantities[name].entry for name in binding if quantities[name] != COST}
    listed = [quantity for quantity in quantities.values() if quantity != COST]
    return sorted(listed, key=lambda quantity: quantity.entry not in first)


def _cell(plan: PlanFindings, quantity: Quantity, estimate: Estimate) -> str:
    """An estimate to at most about four useful digits; a risk in per cent."""
    value, error, unit = estimate.value, estimate.error, ""
    if quantity.kind == "risk":
        value, error, unit = 100 * value, 100 * error, "%"
    size = value
    if quantity.kind == "mean":
        size = max(plan.before.moments[1].value[quantity.entry], 1e-6 * abs(value))
    if error <= size / 10_000:
        return round_to_error(size / 100, value, size)[0] + unit
    return "{} ± {}".format(*round_to_error(error, value, error)) + unit


def _amount(quantity: Quantity, value: float) -> str:
    return f"{100 * value:.3g}%" if quantity.kind == "risk" else f"{value:.4g}"
