"""What a sampling study finds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core._estimate import Estimate
from ...core._messages import listing, warn
from ...core._model import Runs
from ...core._replicates import Replicates
from ...core._variables import Layout
from ...propagation._sample_distribution import SampleDistribution
from ...propagation._sample_moments import SampleMoments
from ...surrogates._taylor import Taylor
from .._study import Study

_TOO_NONLINEAR = 0.1
"""The share of the variance that the gradient may miss before `linear_share` is doubtful."""


@dataclass(frozen=True)
class Linearization:
    """What SDES learns from the gradient.

    Attributes
    ----------
    linear_share : Estimate (m, d)
        Each input's share of the variance of the linearized model.
    nonlinearity : ndarray (m,)
        The share of the true variance that the linearized model misses.
    """

    taylor: Taylor
    linear_share: Estimate
    nonlinearity: np.ndarray

    @property
    def doubtful(self) -> np.ndarray:
        return self.nonlinearity > _TOO_NONLINEAR

    def warn_if_doubtful(self, outputs: Layout, columns: np.ndarray) -> None:
        if labels := listing(outputs.labels[j] for j in columns[self.doubtful[columns]]):
            warn(
                f"Output {labels} is too nonlinear for linear_share: the gradient misses up to "
                f"{min(self.nonlinearity[columns].max(), 1):.0%} of the variance. Rank the inputs "
                "with HDMRDriver. The other statistics hold."
            )


@dataclass(frozen=True)
class SamplingFindings:
    """The moments of a sample, and all else that its other statistics need."""

    moments: SampleMoments
    replicates: Replicates
    linearization: Linearization | None = None

    def distribution(self, study: Study, runs: Runs) -> SampleDistribution:
        moments, options = (self.moments.mean, self.moments.std), study.options
        plain = SampleDistribution(study.space, runs, self.replicates, moments, options["seed"])
        if self.linearization is None:
            return plain
        return replace(
            plain, taylor=self.linearization.taylor, fitted=options["control"] == "fitted"
        )
