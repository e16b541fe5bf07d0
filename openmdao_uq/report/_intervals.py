"""The report of a study of inputs with intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..core._requirements import NamedLimits, Requirement, joined, limits_by_column, requirements_on
from ..methods.hdmr import Decomposition
from ..methods.intervals import IntervalFindings
from ..propagation._bounds import Bounds
from ._base import Report
from ._brief import checked_labels, entry_name
from ._hdmr import HDMRReport
from ._numbers import percent, percent_interval, rounded, with_units
from ._plots import COLORS, LIMIT, caption, panels, ranked_bars
from ._tables import Cell, Table, interval, ranking_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 6


@dataclass(frozen=True)
class IntervalReport(Report[IntervalFindings]):
    limits: NamedLimits | None = None
    labels: Mapping[str, str] = field(default_factory=dict)

    def page(
        self,
        title: str | None = None,
        limits: NamedLimits | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> str:
        checked = checked_labels(labels or {}, self.study.space, self.study.outputs)
        return Report.page(replace(self, limits=limits, labels=checked), title)

    def verdict(self) -> list[str]:
        if self.limits is None:
            return []
        low, high = self.found.bounds.risk(*joined(self._requirements))
        return [
            f"The chance that a requirement is broken is from {percent(low.value)} to "
            f"{percent(high.value)}, according to where the intervals lie. With the surrogate's "
            f"error it may be up to {percent(high.high)}."
        ]

    def summary(self) -> list[str]:
        return [*self.verdict(), *super().summary()]

    def describe(self, j: int) -> list[str]:
        bounds, name, units = self.found.bounds, self._name(j), self.study.outputs.units[j]
        if not self.varies[j]:
            return [f"{name} does not vary."]
        mean = with_units(" to ".join(self._numbers(j, bounds.mean(j))), units)
        words = f"{name} may be anywhere from {mean}."
        if bounds.members.are_random:
            highest = with_units(self._numbers(j, bounds.quantile(j, 0.9))[1], units)
            words = (
                f"The mean of {name} may be anywhere from {mean}. Wherever the intervals lie, it "
                f"is below {highest} in 9 cases out of 10."
            )
        shares = bounds.pinching(j).value
        if len(shares) > 1 and shares.max() >= 0.05:
            words += (
                f" Knowing {self._intervals[int(shares.argmax())]} would gain most: it would "
                f"remove {shares.max():.0%} of what the intervals leave open."
            )
        return [words]

    def tables(self) -> list[Table]:
        title = "The share of the p-box of {} that knowing each interval would remove"
        rankings = [
            ranking_table(
                title.format(self._name(j)),
                self._intervals,
                {"share": self.found.bounds.pinching(j)},
            )
            for j in self._ranked(self.drawn())
        ]
        every = [self._risks(), *self._statistics(), *rankings, self._of_fit.fit_errors()]
        return [table for table in every if table.rows]

    def figures(self) -> list[Figure]:
        limited = [own.columns[0] for own in self._requirements if len(own.columns) == 1]
        return [self.boxes([*dict.fromkeys([*map(int, limited), *self.drawn()])][:4])]

    def error_figures(self) -> list[Figure]:
        return [self.parity(self.drawn())] if len(self.runs) else []

    def worst_case(self, limits: NamedLimits) -> HDMRReport:
        """That of the inputs which make breaking a limit likeliest."""
        bounds, limited = self.found.bounds, requirements_on(self.study.outputs, limits)
        fit, space = bounds.fit_at(bounds.extreme_risk(*joined(limited), side=1)[0])
        found = Decomposition(fit, space, self.study.options)
        return HDMRReport(replace(self.study, space=space), fit.runs, found)

    def parity(self, columns: Sequence[int]) -> Figure:
        return self._of_fit.parity(columns)

    def boxes(self, columns: Sequence[int]) -> Figure:
        """A row for each entry: its p-box and, with several intervals, what each would gain."""
        figure, grid = panels(len(columns), 1 + bool(self._ranked(columns)))
        for row, j in zip(grid, columns, strict=True):
            self._box(row[0], j)
            if self._ranked([j]):
                ranked_bars(row[1], self._intervals, {"share": self.found.bounds.pinching(j)}, 10)
                row[1].set_xlabel("share of the area that knowing it would remove")
            elif len(row) > 1:
                row[1].set_visible(False)
        return figure

    @cached_property
    def varies(self) -> np.ndarray:
        return self.found.fit.expansion.variance > 0

    def _box(self, axes: Axes, j: int) -> None:
        values = self.found.bounds.bounding_samples(j)
        values = np.repeat(values, 1 + (values.shape[1] == 1), axis=1)
        p = np.linspace(0, 1, values.shape[1])
        shown = slice(len(p) // 1000, len(p) - len(p) // 1000)
        ends = values.min(axis=0)[shown], values.max(axis=0)[shown]
        axes.fill_betweenx(p[shown], *ends, color=COLORS[0], alpha=0.25, linewidth=0)
        for end in ends:
            axes.plot(end, p[shown], color=COLORS[0])
        limits = limits_by_column(self.study.outputs, self.limits or {}).select(np.array([j]))
        if len(marks := np.array(limits)[np.isfinite(limits)]):
            low, high = (
                percent(end.value) for end in self.found.bounds.risk(np.array([j]), limits)
            )
            axes.vlines(marks, 0, 1, LIMIT, "--", label=f"risk: {low} to {high}")
            axes.legend(loc="upper left", fontsize="small", framealpha=0.9)
        name = caption(self._name(j), self.study.outputs.units[j])
        axes.set(xlabel=name, ylabel="probability below", ylim=(0, 1))
        axes.locator_params(axis="x", nbins=5)

    def _statistics(self) -> list[Table]:
        bounds, rows, errors = self.found.bounds, list[list[Cell]](), list[list[Cell]]()
        for j in self.leading(_MOST_ROWS):
            found = {"value": bounds.mean(j)}
            if bounds.members.are_random:
                found = {"mean": bounds.mean(j), "std": bounds.std(j)}
                found |= {f"P{p:.0%}"[:-1]: bounds.quantile(j, p) for p in (0.1, 0.9)}
            for k, (statistic, own) in enumerate(found.items()):
                start = [self._name(j), self.study.outputs.units[j]] if k == 0 else [None, None]
                rows.append([*start, statistic, *self._numbers(j, own)])
                errors.append([start[0], statistic, *map(interval, own)])
        header = ["output", "units", "statistic", "least", "greatest"]
        return [
            Table("Bounds over all values of the intervals", header, rows),
            Table("95% intervals of those bounds", [header[0], *header[2:]], errors, True),
        ]

    def _risks(self) -> Table:
        rows = []
        for own in self._requirements:
            low, high = self.found.bounds.risk(own.columns, own.limits)
            ends = percent(low.value), percent(high.value), percent_interval(high)
            rows.append([entry_name(self.labels, own.name), *ends])
        return Table("Risks", ["requirement", "least", "greatest", "95% interval of that"], rows)

    def _numbers(self, j: int, bounds: Bounds) -> list[str]:
        return [rounded(end.value, self.found.fit.expansion.std[j]) for end in bounds]

    def _ranked(self, columns: Sequence[int]) -> list[int]:
        return [j for j in columns if self.varies[j] and len(self._intervals) > 1]

    def _name(self, j: int) -> str:
        return entry_name(self.labels, self.study.outputs.labels[j])

    @cached_property
    def _intervals(self) -> list[str]:
        space = self.study.space
        return [entry_name(self.labels, space.labels[i]) for i in space.imprecise]

    @cached_property
    def _requirements(self) -> list[Requirement]:
        return [] if self.limits is None else requirements_on(self.study.outputs, self.limits)

    @property
    def _of_fit(self) -> HDMRReport:
        return HDMRReport(
            self.study, self.runs, Decomposition(self.found.fit, self.study.space, {})
        )
