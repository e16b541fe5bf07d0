"""The report of a Pareto front."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..methods.budgets._findings import FrontFindings
from . import _budget_plots, _plan_figures
from ._base import Report
from ._tables import Cell, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FrontReport(Report[FrontFindings]):
    def heading(self) -> str:
        first, second = self.found.axes
        return f"Pareto front of {first} and {second}: {len(self.found.plans)} plans"

    def tables(self) -> list[Table]:
        rows: list[list[Cell]] = []
        for k, plan in enumerate(self.found.plans):
            label, cost = max(plan.costs.items(), key=lambda item: item[1])
            rows.append(
                [str(k), *(float(v[k]) for v in self._axes.values()), label if cost else ""]
            )
        return (
            [Table("Plans", ["plan", *self.found.axes, "most is spent on"], rows)] if rows else []
        )

    def summary(self) -> list[str]:
        if not self.found.plans:
            return ["No plan meets the budgets that are not on the axes."]
        spans = [f"{name} goes from {v[0]:.4g} to {v[-1]:.4g}" for name, v in self._axes.items()]
        return [f"As {spans[0]}, {spans[1]}.", "The plans have not been checked on the real model."]

    def figures(self) -> list[Figure]:
        return [self.front(), self.radar()] if self.found.plans else []

    def front(self) -> Figure:
        return _budget_plots.front(self.found.axes, [*self._axes.values()], self.found.budgets)

    def radar(self) -> Figure:
        """That of the plans at the two ends and in the middle."""
        plans, shown = self.found.plans, {}
        for k in sorted({0, len(plans) // 2, len(plans) - 1}):
            shown[", ".join(f"{name} {v[k]:.3g}" for name, v in self._axes.items())] = plans[k]
        return _plan_figures.radar(shown)

    @property
    def _axes(self) -> dict[str, np.ndarray]:
        return {name: self.found.values[name] for name in self.found.axes}
