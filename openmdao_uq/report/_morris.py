"""The report of a screening."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..core._messages import listing
from ..methods.morris import influential
from ..methods.morris._screening import MorrisFindings
from . import _screening_plots
from ._base import Report
from ._tables import Table, ranking_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_NONLINEAR = 0.5
"""The ratio of sigma to mu_star past which an input's effect is worth a remark."""


class MorrisReport(Report[MorrisFindings]):
    def text(self) -> str:
        return f"{super().text()}\n\n{self._verdict()}"

    def tables(self) -> list[Table]:
        found, tables = self.found, []
        for j in self.drawn():
            label, units = self.named(j)
            title = f"Effects on {label}, {f'in {units} ' if units else ''}per range of each input"
            columns = {"mu_star": found.mu_star[j], "mu": found.mu[j], "sigma": found.sigma[j]}
            columns["total_bound"] = found.total_bound[j]
            tables.append(ranking_table(title, found.labels, columns, by="mu_star"))
        return tables

    def summary(self) -> list[str]:
        source = "steps from" if self.found.stepped.all() else "gradients at"
        return [
            self._verdict(),
            *super().summary(),
            f"This rests on {source} {self.study.options['repeats']} points: enough to tell large "
            "effects from small ones, but not to rank inputs whose intervals overlap.",
        ]

    def describe(self, j: int) -> list[str]:
        (label, units), labels, kept = self.named(j), self.found.labels, self._influential([j])
        mu_star, sigma = self.found.mu_star.value[j], self.found.sigma.value[j]
        if not kept.size:
            return [f"No input was seen to change {label}."]
        top, unit = kept[0], f" {units}" if units else ""
        sentences = [
            f"{labels[top]} causes the most spread in {label}, and changes it by about "
            f"{float(f'{mu_star[top]:.3g}'):,g}{unit} over its range."
        ]
        if uneven := [labels[i] for i in kept if sigma[i] > _NONLINEAR * mu_star[i]]:
            sentences.append(f"The effect of {listing(uneven)} varies much from point to point.")
        return sentences

    def figures(self) -> list[Figure]:
        return [self.effects(self.drawn())]

    def effects(self, columns: Sequence[int]) -> Figure:
        mu_star, sigma, panel = self.found.mu_star, self.found.sigma, _screening_plots.EffectsPanel
        panels = [
            panel(*self.named(j), mu_star[j], sigma[j], self._influential([j])) for j in columns
        ]
        return _screening_plots.effects(self.found.labels, panels)

    def _influential(self, columns: list[int] | slice) -> np.ndarray:
        return influential(self.found.caused_std[columns], self.study.options["threshold"])

    def _verdict(self) -> str:
        kept = [self.found.labels[i] for i in self._influential(slice(None))]
        names = f": {listing(kept, 8)}" if kept else ""
        return f"{len(kept)} of {len(self.found.labels)} inputs are influential{names}."
