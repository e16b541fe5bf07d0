"""The result of screening."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..core._estimate import Estimate
from ..core._messages import listing
from ..methods.morris._selection import check_threshold, influential
from ..report import _screening_plots
from ..report._tables import Table, ranking_table
from ._result import Result
from ._views import Output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NONLINEAR = 0.5
"""The ratio of sigma to mu_star past which an input's effect is worth a remark."""


class MorrisOutput(Output):
    """The elementary effects on one output, in its units per range of each input or group."""

    @property
    def mu(self) -> Mapping[str, Estimate]:
        """The mean effect, with its sign."""
        return self._statistic("mu")

    @property
    def mu_star(self) -> Mapping[str, Estimate]:
        """The mean absolute effect: how much each input matters."""
        return self._statistic("mu_star")

    @property
    def sigma(self) -> Mapping[str, Estimate]:
        """The standard deviation of the effects: a sign of curvature or interaction."""
        return self._statistic("sigma")

    @property
    def total_bound(self) -> Mapping[str, Estimate]:
        """An estimate of an upper bound on each total Sobol' index. It may exceed 1.

        From gradients it holds for a continuous output. From steps it is close to the index itself.
        """
        return self._statistic("total_bound")

    def _statistic(self, name: str) -> Mapping[str, Estimate]:
        return self._by_label(self._result._findings[name], self._result._labels)


class MorrisResult(Result, kind="morris"):
    """The result of `MorrisDriver`."""

    _output = MorrisOutput

    def influential(self, threshold: float | None = None) -> list[str]:
        """The labels of the inputs and groups that matter to any output, strongest first.

        An input is left out if, for every output entry, it causes less than `threshold` of the
        standard deviation that the strongest input causes, and it and all weaker inputs together
        cause less than `threshold` of the variance.

        Parameters
        ----------
        threshold : float, optional
            From 0 to 1. By default the driver's option, which is 0.05 unless set.
        """
        threshold = self._threshold if threshold is None else threshold
        check_threshold("threshold", threshold)
        return [self._labels[i] for i in influential(self._findings["reach"], threshold)]

    def plot(self, output: str | None = None) -> Figure:
        """Draw each input's mean absolute effect against its sigma.

        Parameters
        ----------
        output : str, optional
            One output, or the label of one entry. By default, the first few entries.
        """
        outputs, found = self._study.outputs, self._findings
        panels = [
            _screening_plots.Effects(
                outputs.labels[j],
                outputs.units[j],
                found["mu_star"][j],
                found["sigma"][j],
                self._influential_for(j),
            )
            for j in self._drawn(output)
        ]
        return _screening_plots.effects(self._labels, panels)

    @property
    def _labels(self) -> list[str]:
        return self._findings["labels"]

    @property
    def _threshold(self) -> float:
        return self._study.options["threshold"]

    def _influential_for(self, j: int) -> np.ndarray:
        return influential(self._findings["reach"][[j]], self._threshold)

    def _verdict(self) -> str:
        kept = self.influential()
        names = f": {listing(kept, 8)}" if kept else ""
        return f"{len(kept)} of {len(self._labels)} inputs are influential{names}."

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{self._verdict()}"

    def _tables(self) -> list[Table]:
        outputs, tables = self._study.outputs, []
        for j in self._drawn(None):
            units = f"in {outputs.units[j]} " if outputs.units[j] else ""
            title = f"Effects on {outputs.labels[j]}, {units}per range of each input"
            names = ("total_bound", "mu", "sigma", "mu_star")
            table = ranking_table(title, self._labels, {n: self._findings[n][j] for n in names})
            # Ranked by its last column, which reads best first.
            order = (0, 4, 2, 3, 1)
            rows = [[row[i] for i in order] for row in table.rows]
            tables.append(Table(title, [table.header[i] for i in order], rows))
        return tables

    def _summary(self) -> list[str]:
        repeats, stepped = self._study.options["repeats"], self._findings["stepped"]
        source = "steps from" if stepped.all() else "gradients at"
        return [
            self._verdict(),
            *(sentence for j in self._drawn(None) for sentence in self._describe(j)),
            f"This rests on {source} {repeats} points: enough to tell large effects from small "
            "ones, but not to rank inputs whose intervals overlap.",
        ]

    def _describe(self, j: int) -> list[str]:
        label, units = self._study.outputs.labels[j], self._study.outputs.units[j]
        kept = self._influential_for(j)
        mu_star, sigma = (self._findings[name].value[j] for name in ("mu_star", "sigma"))
        if not kept.size:
            return [f"No input was seen to change {label}."]
        top, unit = kept[0], f" {units}" if units else ""
        sentences = [
            f"{self._labels[top]} causes the most spread in {label}, and changes it by about "
            f"{float(f'{mu_star[top]:.3g}'):,g}{unit} over its range."
        ]
        if uneven := [self._labels[i] for i in kept if sigma[i] > _NONLINEAR * mu_star[i]]:
            sentences.append(f"The effect of {listing(uneven)} varies much from point to point.")
        return sentences
