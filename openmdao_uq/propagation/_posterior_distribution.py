"""The distribution of a surrogate's outputs, for inputs that are known only by a sample."""

from __future__ import annotations

import numpy as np

from ..core._cache import Cache
from ..core._estimate import Estimate, clipped, independent_sum, stacked
from ..core._limits import FlatLimits
from ..core._model import Runs
from ..core._replicates import Replicates
from ..inputs._space import Space
from ..surrogates._fit import Fit
from ._counting import fit_error, output_values
from ._sample_distribution import SampleDistribution
from ._sample_moments import plain_moments

_FOR_ERRORS = 4096
"""At so many points of the sample, the fit is compared with its alternatives."""


class PosteriorDistribution(SampleDistribution):
    """The statistics of a sample whose values come from a fit, with that one's error too."""

    def __init__(self, fit: Fit, space: Space, runs: Runs, replicates: Replicates) -> None:
        self._fit, self._x, self._values = fit, runs.x[:_FOR_ERRORS], Cache[np.ndarray](8)
        self._own = own = fit.expansion
        sampled, columns = plain_moments(runs, replicates), np.arange(len(own.mean))
        errors = [
            [fit_error(own.select(j), f(self._ensemble(j), axis=0)) for f in (np.mean, np.std)]
            for j in columns.tolist()
        ]
        mean, std = (stacked(own) for own in zip(*errors, strict=True))
        std = clipped(independent_sum(sampled.std, std), 0, np.inf)
        super().__init__(space, runs, replicates, (independent_sum(sampled.mean, mean), std), 0)

    def risk(self, columns: np.ndarray, limits: FlatLimits) -> Estimate:
        errors = (
            self._of_risk(columns[[k]], limits.select(np.array([k]))) for k in range(len(columns))
        )
        return clipped(independent_sum(super().risk(columns, limits), stacked(errors)), 0, 1)

    def risk_of_any(self, columns: np.ndarray, limits: FlatLimits) -> Estimate:
        found = independent_sum(
            super().risk_of_any(columns, limits), self._of_risk(columns, limits)
        )
        return clipped(found, 0, 1)

    def quantile(self, columns: np.ndarray, p: float) -> Estimate:
        errors = (
            fit_error(self._own.select(j), np.quantile(self._ensemble(j), p, axis=0))
            for j in columns.tolist()
        )
        return independent_sum(super().quantile(columns, p), stacked(errors))

    def _of_risk(self, columns: np.ndarray, limits: FlatLimits) -> Estimate:
        past = np.zeros(self._ensemble(int(columns[0])).shape, dtype=bool)
        for j, (upper, lower) in zip(columns.tolist(), limits.entries(), strict=True):
            past |= (self._ensemble(j) > upper) | (self._ensemble(j) < lower)
        return fit_error(self._own.select(columns[:1]), past.mean(axis=0))

    def _ensemble(self, j: int) -> np.ndarray:
        return self._values.get(j, lambda: output_values(self._fit, j, self._x))
