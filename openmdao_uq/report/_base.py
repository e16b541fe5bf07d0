"""What the reports of all results share: their layout as text and as a page."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from ..core._limits import FlatLimits
from ..core._messages import GRAVE, printable
from ..core._model import Runs
from ..core._requirements import NamedLimits
from ..core._variables import Variable
from ..methods._study import Study
from ..propagation._distribution import OutputDistribution
from . import _brief_plots, _html, _plots
from ._brief import Brief
from ._record import cautions, record
from ._tables import Table, as_text
from ._words import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Findings = TypeVar("Findings", covariant=True)

_ALL_WELL = "No run failed, and the study gave no warning."


@dataclass(frozen=True)
class Report(Generic[Findings]):
    """A study's findings as tables, sentences and figures. Each method has a subclass."""

    study: Study
    runs: Runs
    found: Findings

    def heading(self) -> str:
        ledger = self.study.ledger
        extras = [
            (ledger.stored_runs, f"{ledger.stored_runs:,} from the store"),
            (ledger.reused_runs, f"{ledger.reused_runs or 0:,} reused"),
            (ledger.failures, f"{len(ledger.failures):,} failed"),
            (ledger.gradient_runs, counted(ledger.gradient_runs, "gradient")),
            (ledger.check_runs, counted(ledger.check_runs, "check run")),
        ]
        counts = [counted(ledger.runs, "run"), *(words for count, words in extras if count)]
        verdict = f"\nTotal derivatives {ledger.gradients}." if ledger.gradients else ""
        return f"{self.study.method}: {', '.join(counts)}{verdict}"

    def tables(self) -> list[Table]:
        """The findings, with the rows that matter most first."""
        return []

    @property
    def distribution(self) -> OutputDistribution | None:
        """That of the outputs, if the method finds it."""
        return None

    def lead(self) -> list[str]:
        """What the method itself has found for a decision. It opens the page."""
        return self.summary() if self.distribution is None else []

    def summary(self) -> list[str]:
        """The findings and their errors, in a few plain sentences."""
        return [sentence for j in self.drawn() for sentence in self.describe(j)]

    def describe(self, j: int) -> list[str]:
        """The sentences of the summary on one output entry."""
        return []

    def figures(self) -> list[Figure]:
        """Those of the method, beyond what a `Brief` draws."""
        return [self.histograms(self.drawn())] if self.distribution is None else []

    def error_figures(self) -> list[Figure]:
        return []

    def text(self) -> str:
        warnings = sorted(self.study.warnings, key=lambda message: not message.startswith(GRAVE))
        opening = "\n".join(f"Warning: {message}" for message in warnings)
        tables = sorted(self.tables(), key=lambda table: table.of_errors)
        if (brief := self._brief()) is not None:
            tables.insert(0, brief.ranges_table())
        parts = [self.heading(), opening, "\n".join(self.verdict()), *map(as_text, tables)]
        return printable("\n\n".join(filter(None, parts)))

    def verdict(self) -> list[str]:
        """The lines that are printed before any table."""
        return []

    def page(
        self,
        title: str | None = None,
        limits: NamedLimits | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> str:
        brief = self._brief(limits, labels)
        contents = self._contents(brief, title)
        own, errors = self.figures(), self.error_figures()
        figures = _html.Figures(own, [], errors)
        if brief is not None:
            figures = _html.Figures(_brief_plots.figures(brief), own, errors)
        return printable(_html.page(contents, figures, self.record()))

    def record(self) -> dict[str, list[Table]]:
        """The closing sections of the page."""
        return record(self.study)

    def fragment(self) -> str:
        """The page without its figures and closing sections, for a notebook."""
        return _html.fragment(self._contents(self._brief(), None))

    @cached_property
    def varies(self) -> np.ndarray:
        """Which entries (m,) vary by more than the last digits, which solvers leave to chance."""
        y = self.runs.y[~self.runs.failed]
        if len(y) > 1:
            return np.ptp(y, axis=0) > 1e-10 * np.abs(y).max(axis=0)
        found = self.distribution
        return np.ones(y.shape[1], dtype=bool) if found is None else found.moments[1].value > 0

    def drawn(self, output: str | None = None, most: int = 4) -> list[int]:
        """The output columns to show: a few that vary, spread over the outputs and along arrays."""
        outputs = self.study.outputs
        keys = self._varying_first()[:most] if output is None else [output]
        drawn: list[int] = []
        for key in keys:
            columns = outputs.columns(key).ravel()
            if columns.size > most // len(keys) and self.varies[columns].any():
                columns = columns[self.varies[columns]]
            count = min(most // len(keys), columns.size)
            picks = np.rint(np.linspace(0, columns.size - 1, count)).astype(int)
            drawn += [self._widest(columns)] if count == 1 else columns[picks].tolist()
        return drawn

    def with_indices(self) -> list[int]:
        """Those of the `drawn` columns whose indices would be more than noise."""
        return [j for j in self.drawn() if self.varies[j]]

    def leading(self, most: int) -> list[int]:
        """The columns that stand for the outputs: scalars, and the widest entry of each array.

        A series has its peak and its final value, and its axis has its end.
        """
        outputs, leading = self.study.outputs, []
        axes = {v.axis.name for v in outputs.variables if v.axis}
        for key in self._varying_first():
            columns = outputs.columns(key).ravel()
            variable = outputs.variable_at(columns[0])
            if variable.axis is None or columns.size == 1:
                leading.append(int(columns[-1]) if key in axes else self._widest(columns))
        # The highest or lowest value of a history is often its fixed start, or else its final one.
        parts = {f"{v.key}:{part}" for v in outputs.variables if v.axis for part in ("max", "min")}
        y = self.runs.y[~self.runs.failed]

        def adds_nothing(j: int) -> bool:
            label = outputs.labels[j]
            final = label in parts and int(outputs.columns(f"{label.rpartition(':')[0]}:final"))
            return label in parts and (not self.varies[j] or np.array_equal(y[:, j], y[:, final]))

        return [j for j in leading if not adds_nothing(j)][:most]

    def series(self, output: str | None) -> Variable | None:
        """That output if it is a whole series; by default, the first series."""
        outputs = self.study.outputs.variables
        found = (v for v in outputs if v.axis and v.entries.size > 1 and output in (None, v.key))
        return next(found, None)

    def history(self, output: str | None) -> Figure:
        brief, variable = self._brief(), self.series(output)
        assert brief is not None
        assert variable is not None
        return _brief_plots.history(brief, variable)

    def values(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """A fair sample (n, k) of some entries, and its weights if those differ."""
        return self.runs.y[~self.runs.failed][:, columns], None

    def histories(self, columns: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Some cases (n, k) of a series, and each input's total index (k,) if there are any."""
        return self.values(columns)[0], {}

    def shares(self, j: int, groups: Mapping[str, np.ndarray]) -> np.ndarray | None:
        """The share of an entry's variance that each group of inputs causes, if that is known."""
        return None

    def cheap_model(self, j: int) -> Callable[[np.ndarray], np.ndarray] | None:
        """From points (n, d) to an entry's values (n,), if the runs give a fair one."""
        return None

    def histograms(self, columns: Sequence[int]) -> Figure:
        return _plots.distributions([self.histogram(j) for j in columns])

    def histograms_with_limits(
        self, output: str, limits: FlatLimits, of: OutputDistribution
    ) -> Figure:
        """Those of one output, with each of its limits marked and labelled with its risk."""
        entries, panels = self.study.outputs.columns(output).ravel().tolist(), []
        for j in self.drawn(output):
            (upper, lower), marks = limits.entries()[entries.index(j)], []
            sides = [("upper", upper, (upper, -np.inf)), ("lower", lower, (np.inf, lower))]
            for side, limit, alone in sides:
                if np.isfinite(limit):
                    risk = of.risk(np.array([j]), FlatLimits(*np.reshape(alone, (2, 1))))[0]
                    marks.append((limit, f"{side} limit: risk {risk:.2%}"))
            panels.append(replace(self.histogram(j), limits=marks))
        return _plots.distributions(panels)

    def histogram(self, j: int) -> _plots.Histogram:
        values, weights = self.values(np.array([j]))
        return _plots.Histogram(*self.named(j), values[:, 0], weights)

    def named(self, j: int) -> tuple[str, str | None]:
        """The label and the units of an output entry."""
        return self.study.outputs.labels[j], self.study.outputs.units[j]

    def _brief(
        self, limits: NamedLimits | None = None, labels: Mapping[str, str] | None = None
    ) -> Brief | None:
        of = self.distribution
        return None if of is None else Brief(self, of, limits, labels)

    def _contents(self, brief: Brief | None, title: str | None) -> _html.Contents:
        warnings = sorted(self.study.warnings, key=lambda message: not message.startswith(GRAVE))
        lead, tables, opening = self.lead(), self.tables(), list[Table]()
        details = [sentence for sentence in self.summary() if sentence not in lead]
        keys = [v.key for v in self.study.outputs.variables if self._is_own(v)]
        if brief is not None:
            lead = [*brief.verdict(), *lead, *brief.sentences()]
            opening = [brief.requirements_table(), brief.ranges_table(), brief.causes_table()]
            tables, keys = [*tables, brief.errors_table()], [*map(brief.name, keys)]
        more = f" and {len(keys) - 2} more" if len(keys) > 2 else ""
        return _html.Contents(
            title or f"Uncertainty of {', '.join(keys[:2])}{more}",
            warnings,
            [*lead, *cautions(self.study)],
            opening,
            self.heading(),
            [table for table in tables if not table.of_errors],
            details if warnings or self.study.ledger.failures else [*details, _ALL_WELL],
            [table for table in tables if table.of_errors],
        )

    def _is_own(self, variable: Variable) -> bool:
        """Whether an output is more than the peak or the end of a series."""
        series = variable.key.rpartition(":")[0]
        return not any(v.axis and v.key == series for v in self.study.outputs.variables)

    def _varying_first(self) -> list[str]:
        outputs = self.study.outputs
        return sorted(outputs.keys, key=lambda key: not self.varies[outputs.columns(key)].any())

    def _widest(self, columns: np.ndarray) -> int:
        y = self.runs.y[~self.runs.failed][:, columns]
        if len(y) < 2 and self.distribution is not None:
            return int(columns[np.argmax(self.distribution.moments[1].value[columns])])
        return int(columns[np.argmax(y.std(axis=0))] if len(y) else columns[0])
