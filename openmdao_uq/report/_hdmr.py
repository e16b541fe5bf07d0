"""The report of a study that made a surrogate."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..core._estimate import Estimate
from ..methods.hdmr import Decomposition
from ..methods.hdmr._doubts import held_by_a_solver
from ..propagation._composition import kept_values
from ..propagation._counting import sample
from ..propagation._expansion_moments import shares_of
from ..propagation._surrogate_distribution import SurrogateDistribution
from ..surrogates._fit import POOR_FIT
from . import _plots, _surrogate_plots
from ._base import Report
from ._tables import Table, moments_table, ranking_table
from ._words import drivers_sentence, spread_sentence

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class HDMRReport(Report[Decomposition]):
    @property
    def distribution(self) -> SurrogateDistribution:
        return self.found.distribution

    def tables(self) -> list[Table]:
        return [self.moments(), *self.index_tables(), self.fit_errors()]

    def moments(self) -> Table:
        outputs = self.study.outputs
        return moments_table(outputs.labels, outputs.units, *self.found.distribution.moments)

    def index_tables(self) -> list[Table]:
        labels, groups = self.study.outputs.labels, [*self.found.groups]
        kind = "Sobol' indices" if self.found.has_indices else "Shapley effects"
        return [
            ranking_table(f"{kind} of {labels[j]}", groups, self._indices(j))
            for j in (self.with_indices() if self.found.has_shapley else [])
        ]

    def fit_errors(self) -> Table:
        labels, errors = self.study.outputs.labels, self.found.fit.fit_error
        rows = [[labels[j], f"{errors[j]:.2g}"] for j in np.argsort(-errors, kind="stable")]
        return Table("Error of the surrogate, over the std", ["output", "fit_error"], rows, True)

    def describe(self, j: int) -> list[str]:
        found, (mean, std) = self.found, self.found.distribution.moments
        sentences = [spread_sentence(*self.named(j), mean[j], std[j])]
        error = found.fit.fit_error[j]
        if not (std.value[j] and self.varies[j]):
            return sentences
        if found.has_indices:
            sentences.append(drivers_sentence(list(found.groups), found.indices[0].value[j]))
            if (joint := 1 - found.indices[0].value[j].sum()) >= 0.05:
                sentences.append(f"Inputs acting together cause {joint:.0%} of it.")
        elif self.found.has_shapley:
            sentences.append(drivers_sentence(list(found.groups), self._shapley(j).value))
            sentences.append("These shares are Shapley effects, since some inputs are correlated.")
        size = f"about {100 * float(f'{error:.2g}'):g}%" if error >= 1e-4 else "under 0.01%"
        verdict = ", so these figures are rough" if error > POOR_FIT else ""
        return [*sentences, f"The surrogate is off by {size} of the standard deviation{verdict}."]

    def figures(self) -> list[Figure]:
        possible = {
            self.indices: self.found.has_shapley,
            self.effects: not self.study.space.correlation,
        }
        columns = self.with_indices()
        return [draw(columns) for draw, able in possible.items() if able and columns]

    def error_figures(self) -> list[Figure]:
        return [self.parity(self.drawn())] if len(self.runs) else []

    @cached_property
    def varies(self) -> np.ndarray:
        y = self.runs.y[~self.runs.failed]
        return super().varies & ~held_by_a_solver(y, self.found.fit.fit_error)

    def sobol_indices(self) -> tuple[list[str], Estimate, Estimate]:
        return list(self.found.groups), *self.found.indices

    def values(self, columns: np.ndarray) -> tuple[np.ndarray, None]:
        x, fit = sample(self.study.space, 4096)[0], self.found.fit.select(columns)
        values = fit.expansion.pruned().predict(x)
        for j, kept in kept_values(fit, self.study.space, np.arange(len(columns))).items():
            values[:, int(j)] = kept[: len(x), 0]
        return values, None

    def histories(self, columns: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        runs = self.runs.y[~self.runs.failed][:, columns]
        if not self.found.has_indices:
            return runs, {}
        return runs, dict(
            zip(self.found.groups, self.found.indices[1].value[columns].T, strict=True)
        )

    def shares(self, j: int, groups: Mapping[str, np.ndarray]) -> np.ndarray | None:
        found = shares_of(self.distribution.orthonormal.select(j), self.study.space, groups)
        if found is None and self.found.has_shapley:
            return self.found.shapley(np.array([j]), groups).value[0]
        return found

    def cheap_model(self, j: int) -> Callable[[np.ndarray], np.ndarray]:
        best = self.found.fit.expansion.select(j).pruned()
        return lambda x: best.predict(x)[:, 0]

    def indices(self, columns: Sequence[int]) -> Figure:
        series = {self.study.outputs.labels[j]: self._indices(j) for j in columns}
        return _plots.rankings("share of the variance", list(self.found.groups), series)

    def effects(self, columns: Sequence[int]) -> Figure:
        return _surrogate_plots.main_effects([self._main_effects(j) for j in columns])

    def parity(self, columns: Sequence[int]) -> Figure:
        return _surrogate_plots.parity([self._predictions(j) for j in columns])

    def _shapley(self, j: int) -> Estimate:
        return self.found.shapley(np.array([j]), self.found.groups)[0]

    def _indices(self, j: int) -> dict[str, Estimate]:
        if not self.found.has_indices:
            return {"Shapley effect": self._shapley(j)}
        return {"first order": self.found.indices[0][j], "total": self.found.indices[1][j]}

    def _main_effects(self, j: int) -> _surrogate_plots.MainEffects:
        space, curves = self.study.space, []
        for i, (x, effect) in self.found.main_effects(j, most=4).items():
            marginal, label, units = space.marginals[i], space.labels[i], space.units[i]
            shown = x if marginal.numeric else [str(marginal.outcome(code)) for code in x]
            curves.append(
                _surrogate_plots.MainEffect(label, units, shown, effect, marginal.discrete)
            )
        return _surrogate_plots.MainEffects(*self.named(j), curves)

    def _predictions(self, j: int) -> _surrogate_plots.Parity:
        fit, predicted = self.found.fit, self.found.fit.held_out[:, j]
        if not (held_out := bool(np.isfinite(predicted).any())):
            predicted = fit.expansion.select(j).predict(self.runs.x[:5000])[:, 0]
        actual = self.runs.y[: len(predicted), j]
        return _surrogate_plots.Parity(
            *self.named(j), actual, predicted, held_out, fit.fit_error[j]
        )
