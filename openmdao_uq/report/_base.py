"""What the reports of all results share: their layout as text and as a page."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from ..core._limits import Limits
from ..core._messages import GRAVE, printable
from ..core._model import Runs
from ..methods._study import Study
from ..propagation._distribution import OutputDistribution
from . import _html, _plots
from ._record import cautions, record
from ._tables import Table, as_text
from ._words import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Findings = TypeVar("Findings", covariant=True)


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
            (ledger.failures, f"{len(ledger.failures):,} failed"),
            (ledger.gradient_runs, counted(ledger.gradient_runs, "gradient")),
            (ledger.check_runs, f"{ledger.check_runs} to check"),
        ]
        counts = [counted(ledger.runs, "run"), *(words for count, words in extras if count)]
        verdict = f"\nTotal derivatives {ledger.gradients}." if ledger.gradients else ""
        return f"{self.study.method}: {', '.join(counts)}{verdict}"

    def tables(self) -> list[Table]:
        """The findings, with the rows that matter most first."""
        return []

    def summary(self) -> list[str]:
        """The findings in a few plain sentences, which open the page."""
        return [sentence for j in self.drawn() for sentence in self.describe(j)]

    def describe(self, j: int) -> list[str]:
        """The sentences of the summary on one output entry."""
        return []

    def figures(self) -> list[Figure]:
        return [self.histograms(self.drawn())]

    def text(self) -> str:
        tables = [as_text(table) for table in self.tables()]
        grave, others = (
            "\n".join(f"Warning: {w}" for w in self.study.warnings if w.startswith(GRAVE) == first)
            for first in (True, False)
        )
        return printable("\n\n".join(filter(None, [self.heading(), grave, *tables, others])))

    def page(self) -> str:
        return printable(_html.page(self._contents(), self.figures(), record(self.study)))

    def fragment(self) -> str:
        """The page without its figures and closing sections, for a notebook."""
        return _html.fragment(self._contents())

    def drawn(self, output: str | None = None, most: int = 4) -> list[int]:
        """The output columns to show: a few, spread over the outputs and along arrays."""
        outputs = self.study.outputs
        keys = outputs.keys[:most] if output is None else [output]
        drawn = []
        for key in keys:
            columns = outputs.columns(key).ravel()
            picks = np.linspace(0, columns.size - 1, min(most // len(keys), columns.size))
            drawn += columns[np.rint(picks).astype(int)].tolist()
        return drawn

    def histograms(self, columns: Sequence[int]) -> Figure:
        return _plots.distributions([self.histogram(j) for j in columns])

    def histograms_with_limits(self, output: str, limits: Limits, of: OutputDistribution) -> Figure:
        """Those of one output, with each of its limits marked and labelled with its risk."""
        entries, panels = self.study.outputs.columns(output).ravel().tolist(), []
        for j in self.drawn(output):
            (upper, lower), marks = limits.entries()[entries.index(j)], []
            sides = [("upper", upper, (upper, -np.inf)), ("lower", lower, (np.inf, lower))]
            for side, limit, alone in sides:
                if np.isfinite(limit):
                    risk = of.risk(np.array([j]), Limits(*np.reshape(alone, (2, 1))))[0]
                    marks.append((limit, f"{side} limit: risk {risk:.2%}"))
            panels.append(replace(self.histogram(j), limits=marks))
        return _plots.distributions(panels)

    def histogram(self, j: int) -> _plots.Histogram:
        y = self.runs.y[:, j]
        return _plots.Histogram(*self.named(j), y[~np.isnan(y)])

    def named(self, j: int) -> tuple[str, str | None]:
        """The label and the units of an output entry."""
        return self.study.outputs.labels[j], self.study.outputs.units[j]

    def _contents(self) -> _html.Contents:
        warnings, outputs = self.study.warnings, self.study.outputs.keys
        grave = [message for message in warnings if message.startswith(GRAVE)]
        summary = [*grave, *self.summary(), *cautions(self.study)]
        return _html.Contents(outputs, self.heading(), summary, self.tables(), warnings)
