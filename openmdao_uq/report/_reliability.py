"""The report of a reliability study."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..core._estimate import exact
from ..methods.reliability._findings import INACTIVE, ReliabilityFindings, RiskFindings
from . import _reliability_plots
from ._base import Report
from ._derivatives import SensitivitiesReport
from ._tables import Cell, Table, interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = {
    "surrogate": "The risk is that of a surrogate of the runs, and its interval includes the "
    "surrogate's error.",
    "sampling": "The risk is from importance sampling of the model.",
}


class ReliabilityReport(Report[ReliabilityFindings]):
    def drawn(self, output: str | None = None, most: int = 4) -> list[int]:
        """The entries that are most at risk."""
        if output is None:
            return self.found.ranking[:most]
        columns = self.study.outputs.columns(output).ravel().tolist()
        return sorted(columns, key=lambda j: self.found.entries[j].reliability_index.value)[:most]

    def figures(self) -> list[Figure]:
        shown = self.active()
        figures = [self.risks(shown, with_convergence=True)]
        if all(self.found.entries[j].points for j in shown):
            figures.append(self._sensitivities(shown).figure())
        return figures

    def risks(self, columns: Sequence[int], with_convergence: bool = False) -> Figure:
        space, views = self.study.space, []
        courses = self._courses(columns) if with_convergence else []
        for j in columns:
            entry, y = self.found.entries[j], self.runs.y[:, j]
            views.append(
                _reliability_plots.Risk(
                    f"P({self._event(j)}) = {entry.probability}",
                    entry.points[0].importance if entry.points else exact(np.zeros(len(space))),
                    np.reshape([point.x.value for point in entry.points], (-1, len(space))),
                    np.where(np.isnan(y), np.nan, (y > entry.upper) | (y < entry.lower)),
                )
            )
        kinds = zip(space.labels, space.discrete, strict=True)
        labels = [label + " (discrete)" * bool(discrete) for label, discrete in kinds]
        return _reliability_plots.risks(
            labels, space.units, self.runs.x, space.nominal, views, courses
        )

    def convergence(self, columns: Sequence[int]) -> Figure:
        if not (courses := self._courses(columns)):
            raise ValueError(
                "This result was saved without the course of its estimate. Run the study again."
            )
        return _reliability_plots.convergence(courses)

    def _courses(self, columns: Sequence[int]) -> list[tuple[str, np.ndarray]]:
        named = {f"P({self._event(j)})": j for j in columns}
        if self._is_system:
            named = {"P(any limit is broken)": self.found.ranking[0]}
        courses = {name: self.found.entries[j].convergence for name, j in named.items()}
        return [(name, course) for name, course in courses.items() if course is not None]

    @property
    def _is_system(self) -> bool:
        return self.found.together and len(self.found.ranking) > 1

    def active(self) -> list[int]:
        """The `drawn` entries, less those of a system that are far from active."""
        least = INACTIVE * self.found.probability.value * self._is_system
        drawn = self.drawn()
        return [j for j in drawn if self.found.entries[j].probability.value >= least] or drawn

    def verdict(self) -> list[str]:
        entries, ranking = self.found.entries, self.found.ranking
        methods = {entries[j].method for j in ranking}
        lines = [_METHODS[methods.pop()]] if len(methods) == 1 else []
        return [*self._whole(), *lines] if entries[ranking[0]].convergence is not None else []

    def summary(self) -> list[str]:
        return [*self._whole(), *(line for j in self.active() for line in self.describe(j))]

    def _whole(self) -> list[str]:
        if not self._is_system:
            return []
        risk, first = self.found.probability, self.found.ranking[0]
        sentences = [
            f"The probability that any limit is broken is {risk.value:.3g}, and with 95% "
            f"confidence {interval(risk)}."
        ]
        if risk.value:
            share = min(self.found.entries[first].probability.value / risk.value, 1.0)
            sentences.append(
                f"The limit on {self.study.outputs.labels[first]} governs: it is broken in "
                f"{share:.0%} of those cases."
            )
        return sentences

    def _event(self, j: int) -> str:
        entry, outputs = self.found.entries[j], self.study.outputs
        units = f" {outputs.units[j]}" if outputs.units[j] else ""
        sides = [(">", entry.upper), ("<", entry.lower)]
        tests = [f"{sign} {limit:.6g}{units}" for sign, limit in sides if np.isfinite(limit)]
        return f"{outputs.labels[j]} {' or '.join(tests)}"

    def tables(self) -> list[Table]:
        entries, rows = self.found.entries, list[list[Cell]]()
        discrete = self.study.space.discrete.any()  # FORM knows nothing of an outcome's chance
        for j in self.drawn(None, len(entries)):
            risk, points = entries[j].probability, entries[j].points
            first_order: list[Cell] = [None, None]
            if points:
                alone = None if discrete else entries[j].first_order_probability
                first_order = [entries[j].beta.value, alone]
            verdict = None if entries[j].sound else "not sound: see the warning"
            if self._is_system and risk.value < INACTIVE * self.found.probability.value:
                verdict = verdict or "far from active"
            elif not entries[j].rare_probability.value:
                verdict = f"{'always' if risk.value else 'never'} in these runs"
            rows.append([self._event(j), risk, interval(risk), *first_order, verdict])
        header = ["event", "probability", "95% interval", "beta", "by FORM alone", ""]
        tables = [Table("Risk (± one standard error)", header, rows)]
        for j in self.active():
            if entries[j].points:
                tables.append(self._design_table(j))
                tables += self._sensitivities([j]).tables()
        return tables

    def _design_table(self, j: int) -> Table:
        space, points = self.study.space, self.found.entries[j].points
        shown, importance = points[:3], points[0].importance.value
        rows: list[list[Cell]] = [
            [space.labels[i], space.units[i], None if space.discrete[i] else f"{importance[i]:.3f}"]
            for i in range(len(space))
        ]
        for i, (row, marginal) in enumerate(zip(rows, space.marginals, strict=True)):
            values = [space.nominal[i], *(point.x.value[i] for point in shown)]
            row += [f"{x:.6g}" if marginal.numeric else str(marginal.outcome(x)) for x in values]
        header = ["input", "units", "importance", "nominal"]
        header += [f"at beta {point.beta.value:.3f}" for point in shown]
        count = f"{len(points)} design points" if len(points) > 1 else "Design point"
        order = np.argsort(-importance, kind="stable")
        return Table(f"{count} of {self.study.outputs.labels[j]}", header, [rows[i] for i in order])

    def describe(self, j: int) -> list[str]:
        entry, labels = self.found.entries[j], self.study.space.labels
        risk, points = entry.probability, entry.points
        sentences = [
            f"The probability that {self._event(j)} is {risk.value:.3g}, and with 95% confidence "
            f"{interval(risk)}."
        ]
        if points:
            shares = points[0].importance.value
            order = np.argsort(-shares, kind="stable")[:3]
            named = ", ".join(f"{labels[i]} ({shares[i]:.0%})" for i in order if shares[i] > 0.005)
            sentences.append(
                f"The likeliest point on the limit is {points[0].beta.value:.2f} standard "
                f"deviations out{f', mostly by way of {named}' if named else ''}."
            )
        if len(points) > 1:
            sentences.append(f"The search found {len(points)} ways of reaching the limit.")
        if not entry.sound:
            sentences.append("This figure is not sound: see the warnings.")
        return sentences

    def _sensitivities(self, columns: Sequence[int]) -> SensitivitiesReport:
        entries = {self.named(j)[0]: self.found.entries[j].sensitivities for j in columns}
        method = estimator([self.found.entries[j] for j in columns])
        return SensitivitiesReport(self.study.space, "risk", method, None, entries)


def estimator(entries: Sequence[RiskFindings]) -> str:
    """What gave the sensitivities of some entries."""
    fitted = any(entry.method == "surrogate" for entry in entries)
    sampled = any(entry.method == "sampling" and entry.limited for entry in entries)
    return "surrogate" if fitted and not sampled else "importance sampling"
