"""The results of Monte Carlo and SDES studies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..core._arrays import ratio
from ..core._estimate import Estimate
from ..core._messages import listing, warn
from ..core._replicates import Replicates
from ..inputs._strata import Strata
from ..propagation._sample_distribution import SampleDistribution
from ..report import _plots
from ..report._tables import Cell, Table, moments_table, ranking_table
from ..report._words import drivers_sentence, spread_sentence
from ..surrogates._taylor import Taylor
from ._result import Result
from ._statistics import Statistics

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TOO_NONLINEAR = 0.1
"""The share of the variance that the gradient may miss before `linear_share` is doubtful."""


class SampledOutput(Statistics):
    """The statistics of one output, from samples."""

    @property
    def second_moment(self) -> Estimate:
        """The expected square."""
        return self._pick(self._result._findings["second_moment"])


class SDESOutput(SampledOutput):
    """The statistics of one output, from samples and its gradient."""

    @property
    def improvement(self) -> dict[str, Estimate]:
        """For "mean" and "second_moment": the error without gradients over the error with them.

        Both are on the same points. The saving in runs is about the square.
        """
        return {name: self._pick(e) for name, e in self._result._findings["improvement"].items()}

    @property
    def linear_share(self) -> Mapping[str, Estimate]:
        """Each input's share of the variance of the linearized model, by label.

        The shares sum to 1. Correlated inputs split their covariance evenly, so a share can be
        negative. Warns if the model is too nonlinear for the ranking to be trusted.
        """
        if doubt := self._result._doubt(self._columns.ravel()):
            with self._keeping_warnings():
                warn(doubt)
        return self._by_label(self._result._findings["linear_share"])


class SamplingResult(Result, kind="monte carlo"):
    """The result of `MonteCarloDriver`."""

    _output = SampledOutput

    def plot(
        self,
        output: str | None = None,
        *,
        upper: ArrayLike | None = None,
        lower: ArrayLike | None = None,
    ) -> Figure:
        """Draw histograms and distribution functions, with any limits and their risks.

        Parameters
        ----------
        output : str, optional
            One output, or the label of one entry. By default, the first few entries.
        upper, lower : array_like, optional
            Limits on that output.
        """
        return self._plot_with_limits(output, upper, lower)

    @cached_property
    def _replicates(self) -> Replicates:
        return Replicates(self._findings["blocks"], self._findings["cells"])

    @cached_property
    def _output_distribution(self) -> SampleDistribution:
        moments, study = (self._findings["mean"], self._findings["std"]), self._study
        plain = SampleDistribution(
            study.space, self._samples, self._replicates, moments, study.options["seed"]
        )
        return self._helped(plain)

    def _helped(self, plain: SampleDistribution) -> SampleDistribution:
        """The distribution with whatever cheap model this kind of result has."""
        return plain

    def _distribution(self, j: int) -> _plots.Sample:
        weights = self._replicates[~self._samples.failed].weights
        return replace(super()._distribution(j), weights=weights)

    def _tables(self) -> list[Table]:
        outputs = self._study.outputs
        return [
            moments_table(
                outputs.labels, outputs.units, self._findings["mean"], self._findings["std"]
            )
        ]

    def _summary(self) -> list[str]:
        return [sentence for j in self._drawn(None) for sentence in self._describe(j)]

    def _describe(self, j: int) -> list[str]:
        outputs, mean, std = self._study.outputs, self._findings["mean"], self._findings["std"]
        return [spread_sentence(outputs.labels[j], outputs.units[j], mean[j], std[j])]


class SDESResult(SamplingResult, kind="sdes"):
    """The result of `SDESDriver`."""

    _output = SDESOutput

    @cached_property
    def _taylor(self) -> Taylor:
        return Taylor(
            Strata(self._study.space, self._study.options["strata"]), **self._findings["taylor"]
        )

    def _helped(self, plain: SampleDistribution) -> SampleDistribution:
        fitted = self._study.options["control"] == "fitted"
        return plain.with_taylor(self._taylor, fitted)

    def _doubt(self, columns: np.ndarray) -> str | None:
        """The warning that `linear_share` deserves for these outputs, if any."""
        missed = self._findings["nonlinearity"][columns]
        if not (missed > _TOO_NONLINEAR).any():
            return None
        labels = [self._study.outputs.labels[j] for j in columns[missed > _TOO_NONLINEAR]]
        return (
            f"Output {listing(labels)} is too nonlinear for linear_share: the gradient misses up "
            f"to {min(missed.max(), 1):.0%} of the variance. Rank the inputs with HDMRDriver. "
            "The other statistics hold."
        )

    def _tables(self) -> list[Table]:
        found, labels = self._findings, self._study.outputs.labels
        worth = ratio(found["std"].value, found["mean"].error, np.inf) ** 2
        rows: list[list[Cell]] = [
            [label, _roughly(found["improvement"]["mean"].value[j]), _roughly(worth[j])]
            for j, label in enumerate(labels)
        ]
        header = ["output", "improvement", "plain Monte Carlo runs for the same error"]
        shares = [
            ranking_table(
                f"Share of the linearized variance of {labels[j]}",
                self._study.space.labels,
                {"share": found["linear_share"][j]},
            )
            for j in self._drawn(None)
        ]
        return [
            *super()._tables(),
            Table("What the gradient gained for the mean", header, rows),
            *shares,
        ]

    def _describe(self, j: int) -> list[str]:
        if self._doubt(np.array([j])):
            return super()._describe(j)
        shares = self._findings["linear_share"].value[j]
        return [*super()._describe(j), drivers_sentence(self._study.space.labels, shares)]

    def _figures(self) -> list[Figure]:
        shares, labels = self._findings["linear_share"], self._study.outputs.labels
        series = {labels[j]: {"share": shares[j]} for j in self._drawn(None)}
        bars = _plots.rankings("share of the linearized variance", self._study.space.labels, series)
        return [self.plot(), bars]


def _roughly(number: float) -> str:
    return "exact" if number > 1e12 else f"{float(f'{number:.2g}'):,.12g}"
