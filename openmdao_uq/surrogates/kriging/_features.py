"""The coordinates in which a Gaussian process sees the inputs."""

from __future__ import annotations

import numpy as np

from ...core._variables import Variable
from ...inputs._interpolation import InterpolatedInputs
from ...inputs._jacobians import jacobian
from ...inputs._marginals import Marginal
from ...inputs._space import Space


class Features:
    """First a column for each continuous input, and then one or more for each discrete one.

    A continuous input is its normal score or, if `standardized`, its distance from its mean in
    stds. A sum of inputs is linear in the second, and a product of lognormals, once its logarithm
    is taken, in the first.
    """

    def __init__(self, space: Space, standardized: bool) -> None:
        self.space = space
        self.continuous = np.flatnonzero(~space.discrete)
        self._skewed = np.flatnonzero(can_standardize(space) & standardized)
        self._columns = np.searchsorted(self.continuous, self._skewed)
        if len(self._skewed):
            marginals = [space.marginals[i] for i in self._skewed]
            self._splines = InterpolatedInputs(Space([Variable("x", (len(marginals),))], marginals))

    def at(self, u: np.ndarray, x: np.ndarray | None = None) -> np.ndarray:
        """The features (n, p) at normal coordinates (n, d). Given the points x, they are exact."""
        space, z = self.space, self._scores(u)
        t, skewed = z[:, self.continuous], self._skewed
        if x is not None:
            t[:, self._columns] = (x[:, skewed] - space.mean[skewed]) / space.std[skewed]
        elif len(skewed):
            t[:, self._columns] = self._splines.standard(z[:, skewed].T).T
        outcomes = [_coded(space.marginals[i], z[:, i]) for i in np.flatnonzero(space.discrete)]
        return np.hstack([t, *outcomes]) if outcomes else t

    def slopes(self, u: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """Gradients (n, m, d) by the inputs as gradients (n, m, c) by the continuous features."""
        rates = jacobian(self.space, u)
        rates[:, self._skewed] = self.space.std[self._skewed]
        return (gradients * rates[:, None])[..., self.continuous]

    def by_normal(self, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Gradients (n, p) by the features as gradients (n, d) by the normal coordinates."""
        by_score = np.zeros(u.shape)
        by_score[:, self.continuous] = slopes[:, : len(self.continuous)]
        if len(self._skewed):
            by_score[:, self._skewed] *= self._splines.jacobian(self._scores(u).T[self._skewed]).T
        return by_score @ self.space.copula_factor if self.space.correlation else by_score

    def _scores(self, u: np.ndarray) -> np.ndarray:
        return u @ self.space.copula_factor.T if self.space.correlation else u


def can_standardize(space: Space) -> np.ndarray:
    """Which inputs (d,) have a standardized value that is not their normal score."""
    normal = np.array([marginal.family == "norm" for marginal in space.marginals])
    return ~normal & ~space.discrete & np.isfinite(space.std)


def _coded(marginal: Marginal, z: np.ndarray) -> np.ndarray:
    """A number is one column, and a choice of names has an indicator for all but the likeliest."""
    x, outcomes = marginal.from_normal(z)[:, None], marginal.atoms[0]
    if marginal.numeric:
        return (x - marginal.nominal) / max(marginal.spread, np.ptp(outcomes) / 6)
    return 2.0 * (x == outcomes[outcomes != marginal.nominal])
