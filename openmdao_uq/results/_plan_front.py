"""A Pareto front of plans."""

from __future__ import annotations

import csv
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..core._messages import suggest
from ..core._variables import UnknownName
from ..methods.budgets._findings import FrontFindings
from ..report._front import FrontReport
from ..report._tables import inert
from ..storage._files import PathLike, replacing
from ._plan import Plan
from ._result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Front(Result):
    """The result of `pareto`: plans that cannot gain on one axis without losing on the other.

    ``front["cost"]``, ``front["MTOW:risk"]`` and the like are arrays, with a value for each of
    `plans`, which it iterates over. It is empty if the budgets that are not on its axes cannot
    all be met.
    """

    _kind, _findings_type, _report_type = "pareto front", FrontFindings, FrontReport
    _findings: FrontFindings
    _report: FrontReport

    @property
    def axes(self) -> tuple[str, str]:
        """The names of the two quantities that are traded."""
        first, second = self._findings.axes
        return first, second

    @cached_property
    def plans(self) -> list[Plan]:
        """The plans, unverified. One past a budget on the axes is not `feasible`."""
        return [Plan(self._study, self._samples, plan) for plan in self._findings.plans]

    def __getitem__(self, name: str) -> np.ndarray:  # type: ignore[override]
        if name not in self._findings.values:
            raise UnknownName(f"The front has no {name!r}. {suggest(name, self._findings.values)}")
        return self._findings.values[name].copy()

    def __contains__(self, plan: object) -> bool:
        return plan in self.plans

    def __iter__(self) -> Iterator[Plan]:  # type: ignore[override]
        return iter(self.plans)

    def __len__(self) -> int:
        return len(self._findings.plans)

    def plot(self) -> Figure:  # type: ignore[override]
        """Draw the front, with any budgets on its axes."""
        return self._report.front()

    def plot_radar(self) -> Figure:
        """Draw how much of each allowed change is made at the front's ends and middle."""
        if not self.plans:
            raise ValueError(f"The front is empty. {' '.join(self.warnings)}")
        return self._report.radar()

    def to_csv(self, path: PathLike) -> None:
        """Write a row for each plan: its cost, its outputs' statistics and its changed inputs."""
        with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            values = self._findings.values
            writer.writerow(map(inert, values))
            writer.writerows(np.column_stack([*values.values()]).tolist())
