"""A Pareto front of plans."""

from __future__ import annotations

import csv
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..core._messages import suggest
from ..core._model import Runs
from ..core._variables import UnknownName
from ..methods.budgets._goal import Goal
from ..methods.budgets._problem import BudgetProblem
from ..methods.budgets._search import Solution
from ..methods.budgets._terms import Quantity
from ..report import _budget_plots
from ..report._tables import Cell, Table, inert
from ..storage._files import PathLike, replacing
from . import _plan_pictures, _plan_words
from ._hdmr import HDMR
from ._plan import Plan, describe, grounds
from ._result import Result
from ._study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Front(Result, kind="pareto front"):
    """The result of `pareto`: plans that cannot gain on one axis without losing on the other.

    ``front["cost"]``, ``front["MTOW:risk"]`` and the like are arrays, with a value for each of
    `plans`, which it iterates over. It is empty if the budgets that are not on its axes cannot
    all be met.
    """

    @classmethod
    def _of(
        cls,
        study: Study,
        trade: BudgetProblem,
        surrogate: HDMR,
        axes: tuple[Quantity, Quantity],
        solutions: list[Solution],
    ) -> Self:
        terms, forecasts = trade.terms, [solution.forecast for solution in solutions]
        values = {n: np.array([f[q].value for f in forecasts]) for n, q in terms.quantities.items()}
        for name, k in zip(terms.variables, trade.free, strict=False):
            values[name] = np.array([forecast.choice[k] for forecast in forecasts])
        findings = {
            "axes": [terms.name(quantity) for quantity in axes],
            "budgets": [terms.budget(quantity) for quantity in axes],
            "values": values,
            "grounds": grounds(terms, surrogate, study),
            "plans": [_on_front(solution, Goal.of(trade)) for solution in solutions],
        }
        no_runs = Runs(np.empty((0, len(study.space))), np.empty((0, len(study.outputs))))
        return cls(study, no_runs, findings)

    @property
    def axes(self) -> tuple[str, str]:
        """The names of the two quantities that are traded."""
        first, second = self._findings["axes"]
        return first, second

    @cached_property
    def plans(self) -> list[Plan]:
        """The plans, unverified. One past a budget on the axes is not `feasible`."""
        shared = self._findings["grounds"]
        return [Plan(self._study, self._samples, shared | own) for own in self._findings["plans"]]

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._findings["values"]:
            raise UnknownName(
                f"The front has no {name!r}. {suggest(name, self._findings['values'])}"
            )
        return self._findings["values"][name].copy()

    def __iter__(self) -> Iterator[Plan]:  # type: ignore[override]
        return iter(self.plans)

    def __len__(self) -> int:
        return len(self._findings["plans"])

    def plot(self) -> Figure:  # type: ignore[override]
        """Draw the front, with any budgets on its axes."""
        budgets = self._findings["budgets"]
        return _budget_plots.front(self.axes, [self[name] for name in self.axes], budgets)

    def plot_radar(self) -> Figure:
        """Draw how much of each allowed change is made at the front's ends and middle."""
        if not self.plans:
            raise ValueError(f"The front is empty. {' '.join(self.warnings)}")
        picks = sorted({0, len(self) // 2, len(self) - 1})
        titles = [", ".join(f"{name} {self[name][k]:.3g}" for name in self.axes) for k in picks]
        return _plan_pictures.radar({t: self.plans[k] for t, k in zip(titles, picks, strict=True)})

    def to_csv(self, path: PathLike) -> None:
        """Write a row for each plan: its cost, its outputs' statistics and its changed inputs."""
        with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            values = self._findings["values"]
            writer.writerow(map(inert, values))
            writer.writerows(np.column_stack([*values.values()]).tolist())

    def _heading(self) -> str:
        return f"Pareto front of {self.axes[0]} and {self.axes[1]}: {len(self)} plans"

    def _tables(self) -> list[Table]:
        rows: list[list[Cell]] = [
            [str(k), *(float(self[name][k]) for name in self.axes), _plan_words.most_spent_on(plan)]
            for k, plan in enumerate(self.plans)
        ]
        return [Table("Plans", ["plan", *self.axes, "most is spent on"], rows)] * bool(rows)

    def _summary(self) -> list[str]:
        if not self.plans:
            return ["No plan meets the budgets that are not on the axes."]
        spans = [
            f"{name} goes from {self[name][0]:.4g} to {self[name][-1]:.4g}" for name in self.axes
        ]
        return [f"As {spans[0]}, {spans[1]}.", "The plans have not been checked on the real model."]

    def _figures(self) -> list[Figure]:
        return [self.plot(), self.plot_radar()] if self.plans else []


def _on_front(solution: Solution, goal: Goal) -> dict[str, Any]:
    """A plan's findings, judged by the declared `goal`, for which it has no shadow prices."""
    forecast = solution.forecast
    missed = [forecast.trade.terms.name(q) for q in goal.budgets if not goal.met(forecast, q)]
    return describe(solution, goal) | {"missed": missed, "prices": {}}
