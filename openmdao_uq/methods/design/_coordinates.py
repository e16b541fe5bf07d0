"""The coordinates in which a Gaussian process sees a model's columns, near one design."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...core._arrays import ratio
from ...core._model import Runs
from ...core._variables import Variable
from ...inputs._distributions import Normal
from ...inputs._space import Space
from ...surrogates.kriging._features import Features
from ._spec import DesignSpec

_CLEAR_OF_ZERO = 4.5
"""An input whose mean is so many stds from 0 may be fitted by its logarithm."""

_LEAST_RATIO = 0.02
"""Below this share of its central value, a column's logarithm is continued as a straight line."""


class Coordinates:
    """Some of the columns, each in units of how far the inputs and the trust region move it.

    A discrete input has its normal score.
    """

    def __init__(
        self, spec: DesignSpec, columns: np.ndarray, p: np.ndarray, radius: np.ndarray
    ) -> None:
        parameters, centre, spread = spec.parameters, spec.centre(p), spec.spread(p)
        scale = np.hypot(spread, spec.reach(p, radius) / 2)
        marginals = Space.of({"x": Normal(0, 1)}).marginals * len(centre)
        signed = np.abs(centre) > _CLEAR_OF_ZERO * spread
        signed[: parameters.design] &= np.isin(range(parameters.design), spec.signed)
        for column, marginal in zip(parameters.columns, spec.space.marginals, strict=True):
            if column >= parameters.design:
                marginals[column] = marginal if marginal.discrete else marginals[column]
                signed[column] |= marginal.family == "lognorm" and marginal.loc == 0
        self._columns, self._centre, self._scale = columns, centre[columns], scale[columns]
        self._width = len(centre)
        self.space = _space_of([marginals[column] for column in columns])
        self._discrete = np.flatnonzero(self.space.discrete)
        if len(self._discrete):
            self._outcomes = _space_of([self.space.marginals[i] for i in self._discrete])
        self._rates = ratio(scale * signed, centre)[columns] * ~self.space.discrete

    def __call__(self, points: np.ndarray) -> np.ndarray:
        u = (points[:, self._columns] - self._centre) / self._scale
        if len(self._discrete):
            u[:, self._discrete] = self._outcomes.to_normal(
                points[:, self._columns[self._discrete]]
            )
        return u

    def of_runs(self, runs: Runs) -> Runs:
        slopes = (
            None if runs.gradients is None else runs.gradients[..., self._columns] * self._scale
        )
        return Runs(self(runs.x), runs.y, slopes)

    def by_column(self, slopes: np.ndarray) -> np.ndarray:
        """Gradients (n, ...) by these coordinates as gradients (n, D) by all the columns."""
        found = np.zeros((len(slopes), self._width))
        found[:, self._columns] = slopes / self._scale
        return found

    def features(self) -> dict[bool, Features]:
        """The coordinates as they are and, if any keeps its sign, with the logarithms of those.

        Stresses, masses and the like are often products of powers, which logarithms make linear.
        """
        plain = Features(self.space, False)
        logarithms = _Logarithms(self.space, self._rates)
        return {False: logarithms, True: plain} if self._rates.any() else {False: plain}


class _Logarithms(Features):
    """log(1 + r u) / r for each coordinate u whose rate r is not 0."""

    def __init__(self, space: Space, rates: np.ndarray) -> None:
        super().__init__(space, False)
        self._rates, self._logged = rates, np.flatnonzero(rates)

    def at(self, u: np.ndarray, x: np.ndarray | None = None) -> np.ndarray:
        rates, u = self._rates[self._logged], u.copy()
        change = rates * u[:, self._logged]
        held = np.maximum(change, _LEAST_RATIO - 1)
        u[:, self._logged] = (np.log1p(held) + (change - held) / _LEAST_RATIO) / rates
        return super().at(u)

    def slopes(self, u: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        return super().slopes(u, gradients * self._ratios(u)[:, None])

    def by_normal(self, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return super().by_normal(u, slopes) / self._ratios(u)

    def _ratios(self, u: np.ndarray) -> np.ndarray:
        return np.maximum(1 + self._rates * u, _LEAST_RATIO)


class Section(Features):
    """The features of the columns at one design, as functions of the inputs' normal coordinates.

    `inner` maps those to the coordinates of the columns, and `back` brings gradients back.
    """

    def __init__(
        self,
        space: Space,
        inner: Callable[[np.ndarray], np.ndarray],
        back: Callable[[np.ndarray, np.ndarray], np.ndarray],
        of_columns: Features,
    ) -> None:
        super().__init__(space, False)
        self._inner, self._back, self._of_columns = inner, back, of_columns

    def at(self, u: np.ndarray, x: np.ndarray | None = None) -> np.ndarray:
        return self._of_columns.at(self._inner(u))

    def by_normal(self, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return self._back(u, self._of_columns.by_normal(self._inner(u), slopes))


def _space_of(marginals: list) -> Space:
    return Space([Variable("x", (len(marginals),))], marginals)
