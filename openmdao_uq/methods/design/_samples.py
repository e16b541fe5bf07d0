"""The points at which a search reads its criteria off each surrogate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...inputs._designs import generator
from ...inputs._interpolation import InterpolatedInputs
from ...propagation._counting import sample
from ...propagation._importance_sampling import ImportanceSample
from ...propagation._kriging_tail import KrigingTail
from ._reading import WeightedCases
from ._spec import Criterion, DesignSpec

_RARE = 0.1
"""A tail with a smaller risk needs importance sampling."""

_PLAIN, _FOR_MOMENTS, _FOR_SCREENING = 2**15, 2**12, 2**11
"""The sizes of samples of the surrogate."""

CLEAR = 0.1
"""A constraint is clear of its limit if it has under this share of the risk that it is allowed."""


class Samples:
    """A `fair` sample of the inputs, one that reaches `far` out, and one for each tail.

    The points of a rare tail are drawn where it lies. Once the search is `precise` they are many,
    and are kept for as long as they serve, so that their own error does not move the design.
    """

    def __init__(
        self, spec: DesignSpec, criteria: Sequence[Criterion], tolerance: float, seed: int
    ) -> None:
        self.criteria, self.tolerance, self.seed, self.precise = criteria, tolerance, seed, False
        self._space, self._inputs = spec.space, InterpolatedInputs(spec.space)
        self._rng = generator(seed, 3002)
        plain = any(each.of_tail and each.risk >= _RARE for each in criteria)
        x = sample(spec.space, _PLAIN if plain else _FOR_MOMENTS, seed)[0]
        self.fair, self._plain = x[:_FOR_MOMENTS], WeightedCases(x, np.full(len(x), 1 / len(x)))
        # The furthest of these points lies beyond the risk at which a constraint is clear.
        index = -special.ndtri(CLEAR * min(each.risk for each in criteria))
        u = self._rng.standard_normal((_FOR_SCREENING, len(spec.space)))
        self.far = self.inputs(max(index / 3.1, 1) * u)
        self._tails: dict[int, tuple[WeightedCases, bool]] = {}
        self.renewed = 0
        """How often a tail has had new points. Only values from the same points compare well."""

    def inputs(self, u: np.ndarray) -> np.ndarray:
        return self._inputs.from_normal(u.T).T

    def is_rare(self, row: int) -> bool:
        return self.criteria[row].of_tail and self.criteria[row].risk < _RARE

    def of_tail(self, row: int) -> WeightedCases | None:
        """None for a rare tail that has not been found yet."""
        return self._tails.get(row, (None,))[0] if self.is_rare(row) else self._plain

    def follow(self, row: int, tail: KrigingTail, moved: bool) -> None:
        """Take the points of a new tail, unless precise ones serve and it has not `moved`."""
        if moved or not (self.precise and self._tails.get(row, (None, False))[1]):
            drawn = tail.sharpened(0.4 * self.tolerance) if self.precise else tail.sample
            self._tails[row], self.renewed = (self.cases(drawn), self.precise), self.renewed + 1

    def cases(self, drawn: ImportanceSample) -> WeightedCases:
        order = self._rng.permutation(len(drawn))
        return WeightedCases(self.inputs(drawn.u[order]), drawn.weights[order])
