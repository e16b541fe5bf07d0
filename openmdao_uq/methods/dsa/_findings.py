"""What narrowing each input would gain, as a surrogate tells it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...core._estimate import Estimate, rearrange
from ...propagation._expansion_moments import indices_of
from ..hdmr import Decomposition
from . import _indices


class DSAFindings(Decomposition):
    """The findings of a distributional sensitivity analysis."""

    @cached_property
    def etas(self) -> tuple[Estimate, Estimate]:
        """For the main and the total effect, each (m, d)."""
        main, total = _indices.eta(self.fit.expansion, self.options["triangular"])
        return rearrange(main, np.transpose), rearrange(total, np.transpose)

    @cached_property
    def ungrouped_indices(self) -> tuple[Estimate, Estimate]:
        """The first-order and the total Sobol' indices of single inputs, each (m, d)."""
        return indices_of(self.fit.expansion, self.space.singly().values())

    def zeta(
        self, columns: np.ndarray | int, i: int, kept: np.ndarray, effect: _indices.Effect
    ) -> Estimate:
        """The fall (kept, columns) in some outputs' variance as input i is narrowed."""
        own = self.fit.expansion.select(columns)
        return _indices.zeta(own, i, kept, effect, self.options["triangular"])
