"""The tails of a surrogate by counting: its values, and its alternatives', at many points."""

from __future__ import annotations

import numpy as np

from ..core._estimate import Estimate
from ..core._limits import Limits
from ..core._replicates import Replicates
from ..inputs._designs import Design, generator
from ..inputs._space import Space
from ..surrogates.polynomials._expansion import Expansion
from . import _sample_tails
from ._control_variate import ControlVariate

_STREAM = 3

_WORK = 2**28
"""Points times terms, which takes about a third of a second."""


class Count:
    """One output entry of a fit, and of the fits that its runs cannot tell from it, as samples.

    Each method gives the statistic with its sampling error, and then the fit's error about 0.
    """

    def __init__(self, own: Expansion, space: Space, points: int) -> None:
        x, self._replicates = sample(space, points)
        noise = generator(0, _STREAM, 1).standard_normal((points, 1 + len(own.deviations)))
        noise[:, 0] = 0
        self._own, self._y = own, own.ensemble().predict(x) + noise * own.unresolved**0.5

    def risk(self, upper: float, lower: float) -> tuple[Estimate, Estimate]:
        limits = Limits(np.array([upper]), np.array([lower]))
        found = _sample_tails.risk(self._y[:, :1], self._replicates, limits)[0]
        return found, self._error(np.mean(limits.excess(self._y) > 0, axis=0))

    def quantile(self, p: float) -> tuple[Estimate, Estimate]:
        found = _sample_tails.quantile(self._y[:, :1], self._replicates, p)[0]
        return found, self._error(np.quantile(self._y, p, axis=0))

    def _error(self, values: np.ndarray) -> Estimate:
        return self._own.summarize(values[:, None], reach=0)[0] - values[0]


def control_variate(own: Expansion, space: Space, x: np.ndarray, y: np.ndarray) -> ControlVariate:
    """A surrogate as control variate for the risks and quantiles of values y (n, m) at x."""
    best, (points, replicates) = own.pruned(), sample(space, 2**14)
    return ControlVariate(best.predict(x), best.predict(points), replicates).fitted_to(y)


def points_to_count(expansion: Expansion, entries: int) -> int:
    """How many points each of so many entries can afford."""
    work = (len(expansion.degrees) + 8 * len(expansion.bases) + 200) * (1 + entries)
    return 2 ** int(np.clip(np.log2(_WORK / work), 12, 17))


def sample(space: Space, n: int) -> tuple[np.ndarray, Replicates]:
    """Points (n, d) at which to sample a surrogate, apart from those that it was fitted on."""
    design = Design("sobol", len(space), 0, stream=_STREAM)
    return space.from_unit(design.draw(n)), Replicates(design.blocks())
