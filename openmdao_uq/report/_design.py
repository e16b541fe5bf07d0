"""The report of a design study."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..core._estimate import Estimate, independent_sum, round_to_error
from ..core._requirements import NamedLimits
from ..core._variables import split_key
from ..methods.design._findings import DesignFindings, DesignOptimum
from ..methods.design._spec import Criterion
from ..methods.hdmr import Decomposition
from ..methods.intervals import IntervalFindings
from ..propagation._surrogate_distribution import SurrogateDistribution
from . import _design_plots, _html
from ._base import Report
from ._brief import Brief, checked_labels, entry_name
from ._hdmr import HDMRReport
from ._intervals import IntervalReport
from ._numbers import joined, with_units
from ._record import record
from ._tables import Cell, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_IN_CURVE = 4
"""The table for a list of risks has room for so many design entries."""


@dataclass(frozen=True)
class DesignReport(Report[DesignFindings]):
    labels: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def at_design(self) -> HDMRReport:
        """That of the inputs alone, at the new design."""
        optimum = self.found.optimum
        space, fit = optimum.surrogate.space, optimum.surrogate.fit
        options = {"seed": self.study.options["seed"]}
        # The failures' points have the design's columns too.
        ledger = replace(self.study.ledger, failures=[], stored_failures=0)
        study = replace(
            self.study, space=space, options=options, ledger=ledger, baseline=optimum.baseline
        )
        return HDMRReport(study, fit.runs, Decomposition(fit, space, options))

    @cached_property
    def of_intervals(self) -> IntervalReport | None:
        """What takes the place of `at_design`, if some inputs have intervals."""
        own = self.at_design
        found = IntervalFindings(own.found.fit, own.study.space)
        return IntervalReport(own.study, own.runs, found) if found.space.imprecise else None

    @property
    def distribution(self) -> SurrogateDistribution:
        return self.found.optimum.distribution

    def brief(self, limits: NamedLimits, labels: Mapping[str, str] | None = None) -> Brief:
        if self.of_intervals is not None:
            worst = self.of_intervals.worst_case(limits)
            return Brief(worst, worst.distribution, limits, labels)
        return Brief(self.at_design, self.distribution, limits, labels)

    def page(
        self,
        title: str | None = None,
        limits: NamedLimits | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> str:
        own = replace(
            self, labels=checked_labels(labels or {}, self.study.space, self.study.outputs)
        )
        return Report.page(own, title or "Design under uncertainty", limits, labels)

    def record(self) -> dict[str, list[Table]]:
        declared = self.at_design.study.space.moved(*self.found.moments)
        study = replace(self.at_design.study, space=declared, options=self.study.options)
        repeat = {title: tables for title, tables in record(study).items() if tables[0].rows}
        return super().record() | repeat

    def verdict(self) -> list[str]:
        optimum = self.found.optimum
        if optimum.converged:
            does = "meets its constraints" if len(optimum.criteria) > 1 else "is optimal"
            where = " wherever the model ran" if self.study.ledger.failures else ""
            opening = f"The design {does}, and new runs confirm that{where}."
        elif optimum.conflicts:
            opening = f"No design meets {joined([*optimum.conflicts])}. This one comes nearest."
        elif len(optimum.criteria) == 1:
            opening = "The search has not converged. This is its best design."
        else:
            seems = "seems to meet" if optimum.feasible else "does not meet"
            opening = f"The search has not converged. Its best design {seems} the constraints."
        worst = ["Each figure is for the values of the intervals that are worst for it."]
        sentences = [opening, self._objective_sentence(), *self._cost_sentences()]
        return sentences + worst * (self.of_intervals is not None)

    def lead(self) -> list[str]:
        return self.summary()

    def summary(self) -> list[str]:
        return [*self.verdict(), *self._price_sentences()]

    def tables(self) -> list[Table]:
        tables = [self._variables(), self._risks(), self._others(), self._inputs(), self._curve()]
        return [table for table in tables if table.rows]

    def figures(self) -> list[Figure]:
        return [self.changes(), *([self.curve()] if len(self.found.optima) > 1 else [])]

    def changes(self) -> Figure:
        return _design_plots.changes(self.found, self._name)

    def curve(self) -> Figure:
        return _design_plots.curve(self.found, self._objective_name, self._units(self._objective))

    def spread(self, output: str) -> Figure:
        limits = self.found.optimum.limits.select(self.study.outputs.columns(output).ravel())
        if self.of_intervals is not None:
            marked = replace(self.of_intervals, limits={output: limits._asdict()})
            return marked.boxes(marked.drawn(output))
        return self.at_design.histograms_with_limits(output, limits, self.distribution)

    def _brief(
        self, limits: NamedLimits | None = None, labels: Mapping[str, str] | None = None
    ) -> Brief | None:
        """A design has its own account of its outputs, unless there are further requirements."""
        of_design = {split_key(key)[0] for key in self.found.design.keys}
        others = {k: v for k, v in (labels or {}).items() if split_key(k)[0] not in of_design}
        return None if limits is None else self.brief(limits, others)

    def _contents(self, brief: Brief | None, title: str | None) -> _html.Contents:
        """The design and its risks come first, also where there are further requirements."""
        contents = super()._contents(brief, title)
        if brief is None:
            return contents
        own = [table for table in self.tables() if not table.of_errors]
        return replace(
            contents, opening=[*own, *contents.opening], findings=contents.findings[len(own) :]
        )

    def _name(self, label: str) -> str:
        return entry_name(self.labels, label)

    @property
    def _objective(self) -> Criterion:
        return self.found.optimum.criteria[0]

    @property
    def _maximized(self) -> bool:
        return bool(np.isinf(self._objective.upper))

    @property
    def _objective_name(self) -> str:
        own = self._objective
        level = f"{100 * (own.risk if self._maximized else 1 - own.risk):g}%"
        statistic = {
            "mean": "mean",
            "quantile": f"{level} quantile",
            "cvar": f"mean over the worst {100 * own.risk:g}%",
            "mean_plus_std": f"mean {'less' if self._maximized else 'plus'} {own.k:g} std",
        }
        return f"{statistic[own.kind]} of {self._name(own.name)}"

    def _units(self, criterion: Criterion) -> str | None:
        return self.study.outputs.units[criterion.column]

    def _objective_sentence(self) -> str:
        before, after = self.found.before.statistics[0], self.found.optimum.standing.statistics[0]
        change, units = independent_sum(after, -before), self._units(self._objective)
        size = max(abs(before.value), abs(after.value))
        error = max(change.error, min(1e-4 * size, abs(change.value) / 100), 1e-7 * size)
        first, last, by, off = round_to_error(
            error, before.value, after.value, abs(change.value), change.error
        )
        by = f"{by} ± {off}" if change.error > error / 10 else by
        share = (
            f" ({abs(change.value / before.value):.2%})"
            if abs(change.value) < 10 * abs(before.value)
            else ""
        )
        return (
            f"The {self._objective_name} goes from {first} to {with_units(last, units)}, "
            f"{'up' if change.value > 0 else 'down'} by {with_units(by, units)}{share}."
        )

    def _cost_sentences(self) -> list[str]:
        costs = self.found.optimum.costs
        return [f"The changes to the inputs cost {sum(costs.values()):.4g}."] if costs else []

    def _price_sentences(self) -> list[str]:
        optimum, units = self.found.optimum, self._units(self._objective)
        halving = {optimum.criteria[row].name: _halving(optimum, row) for row in optimum.risk_rows}
        dearest = sorted(filter(halving.get, halving), key=lambda name: -halving[name])[:3]
        costs = {self._name(name): with_units(f"{halving[name]:.3g}", units) for name in dearest}
        return [f"Halving the risk of {name} would cost about {v}." for name, v in costs.items()]

    def _variables(self) -> Table:
        found, rows = self.found, list[list[Cell]]()
        for i, (before, after) in enumerate(
            zip(found.before.values, found.optimum.standing.values, strict=True)
        ):
            bound = {found.low[i]: "lower", found.high[i]: "upper"}.get(after)
            rows.append(
                [
                    self._name(found.design.labels[i]),
                    found.design.units[i],
                    f"{before:.6g}",
                    f"{after:.6g}",
                    bound,
                ]
            )
        return Table("Design", ["variable", "units", "before", "after", "on its bound"], rows)

    def _risks(self) -> Table:
        optimum, before, rows = self.found.optimum, self.found.before.statistics, list[list[Cell]]()
        after = optimum.standing.statistics
        for row in sorted(
            optimum.risk_rows, key=lambda k: -after.value[k] / optimum.criteria[k].risk
        ):
            own, price = optimum.criteria[row], optimum.prices[optimum.criteria[row].name]
            slope = f"{price if self._maximized else -price:.3g}" if price else "0"
            costs = [slope, f"{_halving(optimum, row):.3g}"] if optimum.feasible else [None, None]
            limit = with_units(_limits(own), self._units(own))
            risks = _chance(own.risk), _risk(before[row]), _risk(after[row])
            rows.append([self._name(own.name), limit, *risks, *costs])
        units = self._units(self._objective)
        prices = [f"{name} ({units})" if units else name for name in ("slope", "cost of halving")]
        header = ["constraint", "limit", "allowed", "before", "after", *prices]
        return Table(
            "Risks with 95% intervals, and the objective's derivative by each risk", header, rows
        )

    def _others(self) -> Table:
        optimum, rows = self.found.optimum, list[list[Cell]]()
        for row, own in enumerate(optimum.criteria):
            if row and not own.limits_a_risk:
                asked = f"{'mean =' if own.kind == 'equality' else 'std ≤'} {own.upper:.6g}"
                asked = with_units(asked, self._units(own))
                found = self.found.before.statistics[row], optimum.standing.statistics[row]
                std = float(optimum.surrogate.fit.expansion.std[own.column])
                rows.append(
                    [
                        self._name(own.name),
                        asked,
                        *map(_shown, found),
                        f"{std:.3g}" if own.kind == "equality" else None,
                    ]
                )
        return Table("Other constraints", ["constraint", "asked", "before", "after", "std"], rows)

    def _inputs(self) -> Table:
        optimum, rows = self.found.optimum, list[list[Cell]]()
        (mean, std), new = self.found.moments, optimum.surrogate.space
        for label, cost in sorted(optimum.costs.items(), key=lambda item: -item[1]):
            i = int(new.columns(label))
            moments = mean[i], new.mean[i], std[i], new.std[i]
            rows.append(
                [self._name(label), new.units[i], *(f"{v:.5g}" for v in moments), float(cost)]
            )
        header = ["input", "units", "mean before", "mean after", "std before", "std after", "cost"]
        return Table("Changes to the inputs", header, rows)

    def _curve(self) -> Table:
        optima, rows = self.found.optima, list[list[Cell]]()
        for optimum in optima if len(optima) > 1 else ():
            risks = dict.fromkeys(_chance(optimum.criteria[row].risk) for row in optimum.risk_rows)
            state = "not converged" if optimum.feasible else "infeasible"
            state = "converged" if optimum.converged else state
            cost = sum(optimum.costs.values()) if optimum.costs else None
            values = [f"{v:.6g}" for v in optimum.standing.values[:_MOST_IN_CURVE]]
            objective = _shown(optimum.standing.statistics[0])
            rows.append([", ".join(risks), objective, cost, *values, state])
        names = map(self._name, self.found.design.labels[:_MOST_IN_CURVE])
        header = ["risk", self._objective_name, "cost", *names, "design"]
        return Table("The objective against the risk", header, rows)


def _halving(optimum: DesignOptimum, row: int) -> float:
    """What the objective would lose, were it to keep its slope against the risk's logarithm."""
    own = optimum.criteria[row]
    return float(optimum.prices[own.name] * own.risk * np.log(2))


def _limits(criterion: Criterion) -> str:
    sides = ("≥", criterion.lower), ("≤", criterion.upper)
    return ", ".join(f"{sign} {limit:.6g}" for sign, limit in sides if np.isfinite(limit))


def _chance(p: float) -> str:
    return f"{100 * p:.3g}%" if p >= 1e-5 or not p else f"{p:.2e}"


def _risk(risk: Estimate) -> str:
    value, low, high = map(_chance, (risk.value, risk.low, risk.high))
    if low == high:
        return value
    return f"under {high}" if risk.low == 0 and risk.high < 0.1 else f"{value} ({low} to {high})"


def _shown(estimate: Estimate) -> str:
    return f"{estimate.value:.6g}" if estimate.error < 1e-7 * abs(estimate.value) else str(estimate)
