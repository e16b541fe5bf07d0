"""The result of a study that made a surrogate."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core._estimate import Estimate
from ..core._messages import suggest
from ..methods.hdmr._study import POOR_FIT
from ..propagation import _expansion_moments
from ..propagation._counting import sample
from ..propagation._surrogate_distribution import SurrogateDistribution
from ..report import _plots, _surrogate_plots
from ..report._tables import Cell, Table, moments_table, ranking_table
from ..report._words import drivers_sentence, spread_sentence
from ..surrogates._fit import Fit
from ..surrogates.polynomials._expansion import Expansion
from ._hdmr import HDMR
from ._result import Result
from ._statistics import Statistics
from ._study import Study
from ._views import check_interaction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = ("indices", "effects", "fit", "distribution")


class HDMROutput(Statistics):
    """The statistics of one output, from a surrogate. Every error includes the surrogate's."""

    @property
    def fit_error(self) -> Any:
        """The surrogate's rms error at points that it has not seen, over the output's std."""
        error = self._result._fit.fit_error[self._columns]
        return error if error.ndim else float(error)

    @property
    def first_order(self) -> Mapping[str, Estimate]:
        """By input or group: the share of the variance that knowing it alone would remove."""
        return self._by_label(self._result._indices[0], list(self._result._groups))

    @property
    def total_order(self) -> Mapping[str, Estimate]:
        """By input or group: the share of the variance that involves it, alone or with others."""
        return self._by_label(self._result._indices[1], list(self._result._groups))

    def interaction(self, *labels: str) -> Estimate:
        """The share of the variance that needs all these inputs or groups, and no other."""
        groups = self._result._independent_groups()
        check_interaction(labels, groups)
        own = self._result._orthonormal.select(self._columns)
        columns = [groups[label] for label in labels]
        return self._shaped(_expansion_moments.share(own, lambda e: e.interaction(columns)))


class HDMRResult(Result, kind="hdmr"):
    """The result of `HDMRDriver`, `CollocationDriver` and `HDMR.statistics`.

    Its ``x`` and ``y`` are the runs behind the surrogate, which need not be a fair sample.
    """

    _output = HDMROutput

    @classmethod
    def of(cls, study: Study, fit: Fit, **findings: Any) -> Self:
        return cls(study, fit.runs, {"fit": fit.to_data(), **findings})

    @cached_property
    def surrogate(self) -> HDMR:
        """The surrogate itself: to predict, to try other distributions, or to put in a model."""
        return HDMR(self._study.space, self._study.outputs, self._fit)

    def plot(
        self,
        output: str | None = None,
        *,
        kind: str | None = None,
        upper: ArrayLike | None = None,
        lower: ArrayLike | None = None,
    ) -> Figure:
        """Draw the Sobol' indices, or another view of the surrogate.

        Parameters
        ----------
        output : str, optional
            One output, or the label of one entry. By default, the first few entries.
        kind : {"indices", "effects", "fit", "distribution"}, optional
            Sobol' indices; the largest main effects; predicted against actual values; or the
            histogram, which is the default if there are limits or no indices.
        upper, lower : array_like, optional
            Limits on that output, to mark on its histogram.
        """
        limited = upper is not None or lower is not None
        kind = kind or ("indices" if self._has_indices and not limited else "distribution")
        if kind not in _KINDS:
            raise ValueError(f"There is no plot of kind {kind!r}. {suggest(kind, _KINDS)}")
        if kind == "distribution":
            return self._plot_with_limits(output, upper, lower)
        drawn, labels = self._drawn(output), self._study.outputs.labels
        if kind == "effects":
            return _surrogate_plots.main_effects([self._effects(j) for j in drawn])
        if kind == "fit":
            return _surrogate_plots.parity([self._parity(j) for j in drawn])
        series = {labels[j]: self._index_columns(j) for j in drawn}
        return _plots.rankings("share of the variance", list(self._groups), series)

    @cached_property
    def _fit(self) -> Fit:
        return Fit.from_data(self._study.space, self._samples, self._findings["fit"])

    @property
    def _expansion(self) -> Expansion:
        return self._fit.expansion

    @cached_property
    def _output_distribution(self) -> SurrogateDistribution:
        return SurrogateDistribution(self._fit, self._study.space)

    @property
    def _orthonormal(self) -> Expansion:
        return self._output_distribution.orthonormal

    @cached_property
    def _groups(self) -> dict[str, np.ndarray]:
        return self._study.space.groups(self._study.options.get("groups"))

    def _independent_groups(self) -> dict[str, np.ndarray]:
        self._study.space.require_independent("A Sobol' index", self._groups)
        return self._groups

    @property
    def _has_indices(self) -> bool:
        try:
            return bool(self._independent_groups())
        except ValueError:
            return False

    @property
    def _moments(self) -> tuple[Estimate, Estimate]:
        return self._output_distribution.moments

    @cached_property
    def _indices(self) -> tuple[Estimate, Estimate]:
        groups = self._independent_groups()
        return _expansion_moments.indices_of(self._orthonormal, groups.values())

    def _index_columns(self, j: int) -> dict[str, Estimate]:
        return {"first order": self._indices[0][j], "total": self._indices[1][j]}

    def _tables(self) -> list[Table]:
        outputs, errors = self._study.outputs, self._fit.fit_error
        rows: list[list[Cell]] = [
            [outputs.labels[j], f"{errors[j]:.2g}"] for j in np.argsort(-errors, kind="stable")
        ]
        rankings = [
            ranking_table(
                f"Sobol' indices of {outputs.labels[j]}", [*self._groups], self._index_columns(j)
            )
            for j in (self._drawn(None) if self._has_indices else [])
        ]
        return [
            moments_table(outputs.labels, outputs.units, *self._moments),
            *rankings,
            Table("Error of the surrogate, over the std", ["output", "fit_error"], rows),
        ]

    def _summary(self) -> list[str]:
        return [sentence for j in self._drawn(None) for sentence in self._describe(j)]

    def _describe(self, j: int) -> list[str]:
        outputs, (mean, std), error = self._study.outputs, self._moments, self._fit.fit_error[j]
        sentences = [spread_sentence(outputs.labels[j], outputs.units[j], mean[j], std[j])]
        if not std.value[j]:
            return sentences
        if self._has_indices:
            sentences.append(drivers_sentence(list(self._groups), self._indices[0].value[j]))
            if (joint := 1 - self._indices[0].value[j].sum()) >= 0.05:
                sentences.append(f"Inputs acting together cause {joint:.0%} of it.")
        else:
            sentences.append("It has no Sobol' indices until the correlated inputs share a group.")
        size = f"about {100 * float(f'{error:.2g}'):g}%" if error >= 1e-4 else "under 0.01%"
        verdict = ", so these figures are rough" if error > POOR_FIT else ""
        return [*sentences, f"The surrogate errs by {size} of the standard deviation{verdict}."]

    def _figures(self) -> list[Figure]:
        kinds = ["indices"] * self._has_indices + ["effects"] * (not self._study.space.correlation)
        kinds += ["distribution"] + ["fit"] * bool(len(self._samples))
        return [HDMRResult.plot(self, kind=kind) for kind in kinds]

    def _distribution(self, j: int) -> _plots.Sample:
        outputs, x = self._study.outputs, sample(self._study.space, 4096)[0]
        values = self._expansion.select(j).pruned().predict(x)[:, 0]
        return _plots.Sample(outputs.labels[j], outputs.units[j], values)

    def _effects(self, j: int) -> _surrogate_plots.Effects:
        space, outputs, own = self._study.space, self._study.outputs, self._expansion.select(j)
        space.require_independent("A main effect", space.groups())
        curves, ensemble = [], own.ensemble()
        for i in np.argsort(-own.first_order()[:, 0], kind="stable")[:4].tolist():
            marginal, c = space.marginals[i], ensemble.main_effect(i)
            ends = np.where(
                np.isinf(marginal.support), marginal.ppf([0.005, 0.995]), marginal.support
            )
            x = np.linspace(ends[0], ends[1], 101)
            x = np.unique(marginal.ppf(np.linspace(0.001, 0.999, 500))) if marginal.discrete else x
            effect = own.summarize((own.bases[i].values(x, len(c) - 1) @ c).T, reach=0)
            shown = x if marginal.numeric else [str(marginal.outcome(code)) for code in x]
            curves.append(
                _surrogate_plots.Curve(
                    space.labels[i], space.units[i], shown, effect, marginal.discrete
                )
            )
        return _surrogate_plots.Effects(outputs.labels[j], outputs.units[j], curves)

    def _parity(self, j: int) -> _surrogate_plots.Parity:
        outputs, runs, predicted = self._study.outputs, self._samples, self._fit.held_out[:, j]
        if not (held_out := bool(np.isfinite(predicted).any())):
            predicted = self._expansion.select(j).predict(runs.x[:5000])[:, 0]
        actual, error = runs.y[: len(predicted), j], self._fit.fit_error[j]
        label, units = outputs.labels[j], outputs.units[j]
        return _surrogate_plots.Parity(label, units, actual, predicted, held_out, error)
