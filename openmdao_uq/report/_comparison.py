"""The report of a comparison of two designs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core._estimate import Estimate
from ..core._limits import FlatLimits
from ..core._messages import printable
from . import _brief_plots, _html
from ._base import Report
from ._brief import Brief
from ._numbers import percent, percent_interval, rounded, with_units
from ._record import record
from ._tables import Cell, Table, as_text


@dataclass(frozen=True)
class ComparisonReport:
    """The report of the differences, and the means (m,) of each design."""

    differences: Report[Any]
    means: tuple[Estimate, Estimate]

    def text(self) -> str:
        brief = self._brief(None)
        warnings = "\n".join(f"Warning: {w}" for w in brief.study.warnings)
        parts = [warnings, "\n".join(self._sentences(brief)), as_text(self._table(brief))]
        return printable("\n\n".join(filter(None, parts)))

    def page(self, title: str | None, labels: Mapping[str, str] | None) -> str:
        brief, report = self._brief(labels), self.differences
        contents = _html.Contents(
            title or "The second design minus the first",
            brief.study.warnings,
            self._sentences(brief),
            [self._table(brief), brief.causes_table()],
            report.heading(),
            errors=[
                replace(t, title=f"{t.title}: differences") for t in report.tables() if t.of_errors
            ],
        )
        figures = _html.Figures(_brief_plots.figures(brief))
        return printable(_html.page(contents, figures, record(brief.study)))

    def _brief(self, labels: Mapping[str, str] | None) -> Brief:
        assert self.differences.distribution is not None
        return Brief(self.differences, self.differences.distribution, labels=labels)

    def _sentences(self, brief: Brief) -> list[str]:
        sentences = []
        for j in brief.entries[:3]:
            mean, name = brief.of.moments[0].value[j], brief.output_name(j)
            if not (mean or brief.source.varies[j]):
                sentences.append(f"{name} is the same in both designs.")
                continue
            size = with_units(str(brief.number(j, abs(mean))), brief.study.outputs.units[j])
            sentences.append(
                f"{name} is {size} {'lower' if mean < 0 else 'higher'} in the second design, on "
                f"average. The chance that it is lower is {percent(_lower(brief, j).value)}."
            )
        return sentences

    def _table(self, brief: Brief) -> Table:
        rows: list[list[Cell]] = []
        for j in brief.entries:
            mean, std = (moment[j] for moment in brief.of.moments)
            spread = max(std.value, abs(mean.value), 10 * self.means[0].error[j])
            means = [rounded(own.value[j], spread) for own in self.means]
            ends = [brief.number(j, value) for value in brief.percentiles(j).value[::2]]
            lower = _lower(brief, j)
            start = [brief.output_name(j), brief.study.outputs.units[j], *means]
            rows.append([*start, mean, *ends, percent(lower.value), percent_interval(lower)])
        header = ["output", "units", "first", "second", "difference", "P10", "P90"]
        header += ["chance lower", "95% interval"]
        return Table("Means, and the second minus the first (± one standard error)", header, rows)


def _lower(brief: Brief, j: int) -> Estimate:
    return brief.of.risk(np.array([j]), FlatLimits(np.full(1, np.inf), np.zeros(1)))[0]
