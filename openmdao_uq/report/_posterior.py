"""The report of a calibration."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..methods.calibration._findings import CalibrationFindings
from ..propagation._counting import sample
from ..propagation._posterior_distribution import PosteriorDistribution
from ..propagation._surrogate_distribution import SurrogateDistribution
from ._base import Report
from ._input_plots import density
from ._numbers import joined, rounded, with_units
from ._plots import COLORS, LIMIT, bins, caption, grid_of
from ._tables import Cell, Table, moments_table
from ._words import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED, _MOST_DRAWN = 8, 9

_BEFORE, _AFTER = "#333333", COLORS[6]


class PosteriorReport(Report[CalibrationFindings]):
    @property
    def distribution(self) -> PosteriorDistribution:
        return self.found.distribution

    def heading(self) -> str:
        found, runs = self.found, counted(len(self.found.prior.fit.runs), "run")
        return (
            f"Calibration: {counted(len(found.data.values), 'measurement')}, on a surrogate of "
            f"{runs}\nThe sampler's draws are worth {found.effective:,.0f} independent ones, with "
            f"an R-hat of {found.r_hat:.3f}."
        )

    def verdict(self) -> list[str]:
        sentences, (_, before), (_, after) = [], self._before, self.distribution.moments
        for j in self.leading(3):
            label, units = self.named(j)
            first, last = (rounded(std.value[j], after.value[j]) for std in (before, after))
            sentences.append(f"The std of {label} goes from {first} to {with_units(last, units)}.")
        if names := self.found.uninformed:
            rest = [f"{len(names) - _MOST_NAMED} more"] * (len(names) > _MOST_NAMED)
            sentences.append(
                f"The tests taught nothing about {joined(names[:_MOST_NAMED] + rest)}."
            )
        return sentences

    def lead(self) -> list[str]:
        return self.verdict()

    def summary(self) -> list[str]:
        return self.verdict()

    def tables(self) -> list[Table]:
        outputs, prior, space = self.study.outputs, self.found.prior.space, self.study.space
        before, after = (
            np.array([own.value for own in m]) for m in (self._before, self.distribution.moments)
        )
        shown = [_row(*self.named(j), before[:, j], after[:, j]) for j in range(len(outputs))]
        sampled = np.array([self.runs.x.mean(axis=0), self.runs.x.std(axis=0)])
        inputs = [
            _row(space.labels[i], space.units[i], [prior.mean[i], prior.std[i]], sampled[:, i])
            for i in self._by_change
            if prior.marginals[i].numeric
        ]
        ordered = sorted(space.correlation.items(), key=lambda item: -abs(item[1]))
        pairs: list[list[Cell]] = [[*pair, f"{r:.3f}"] for pair, r in ordered if abs(r) >= 0.2]
        header = ["units", "mean before", "mean after", "std before", "std after"]
        tables = [
            Table("Outputs", ["output", *header], shown),
            Table("Inputs, with those that have changed most first", ["input", *header], inputs),
            Table("Their strongest correlations", ["input", "with", "correlation"], pairs),
            moments_table(outputs.labels, outputs.units, *self.distribution.moments),
        ]
        return [table for table in tables if table.rows]

    def figures(self) -> list[Figure]:
        return [self.changes()]

    def changes(self) -> Figure:
        """The measured outputs and others, and the inputs that have changed most."""
        outputs = [*dict.fromkeys([*self.found.data.columns[:1].tolist(), *self.leading(3)])][:3]
        inputs, space = self._by_change[:_MOST_DRAWN], self.found.prior.space
        figure, every = grid_of(len(outputs) + len(inputs))
        for axes, j in zip(every, outputs, strict=False):
            self._output(axes, j)
        for axes, i in zip(every[len(outputs) :], inputs, strict=True):
            if space.discrete[i]:
                density(axes, self.study.space.marginals[i], _AFTER, width=9)
            else:
                axes.hist(x := self.runs.x[:, i], bins(x), density=True, color=_AFTER)
            density(axes, space.marginals[i], _BEFORE)
            axes.set_xlabel(caption(space.labels[i], space.units[i], 30))
        figure.legend(loc="outside upper center", ncols=3, frameon=False, **_entries(every))
        return figure

    def _output(self, axes: Axes, j: int) -> None:
        prior, data = self.found.prior, self.found.data
        before = prior.fit.expansion.select(j).pruned().predict(sample(prior.space, 2**13)[0])[:, 0]
        after = self.runs.y[:, j]
        axes.hist(after, bins(after), density=True, color=_AFTER, label="after")
        axes.hist(
            before, bins(before), density=True, histtype="step", color=_BEFORE, label="before"
        )
        if len(values := data.values[data.columns == j]):
            axes.plot(values, 0 * values, "|", color=LIMIT, ms=14, clip_on=False, label="measured")
        axes.set(xlabel=caption(*self.named(j), 30), ylabel="probability density")
        axes.locator_params(axis="x", nbins=4)

    @cached_property
    def _before(self) -> tuple:
        return SurrogateDistribution(self.found.prior.fit, self.found.prior.space).moments

    @cached_property
    def _by_change(self) -> list[int]:
        """The columns of the inputs that are not conditions."""
        changes, groups = self.found.changes, self.study.space.groups()
        return [int(i) for name in sorted(changes, key=lambda n: -changes[n]) for i in groups[name]]


def _row(label: str, units: str | None, before: Any, after: Any) -> list[Cell]:
    """From the mean and the std, before and after."""
    numbers = before[0], after[0], before[1], after[1]
    return [label, units, *(rounded(value, after[1]) for value in numbers)]


def _entries(every: list[Axes]) -> dict:
    """The handles and labels of a legend, each once."""
    found = {n: h for axes in every for h, n in zip(*axes.get_legend_handles_labels(), strict=True)}
    return {"handles": [*found.values()], "labels": [*found]}
