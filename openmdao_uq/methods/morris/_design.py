"""The radial design: base points, and a step from each along every input."""

from __future__ import annotations

import numpy as np
from scipy import special

from ...inputs._designs import Design
from ...inputs._marginals import Marginal
from ...inputs._space import Space
from ...propagation._pick_freeze import Groups, group_sums

_TAIL = float(special.ndtr(-3))
"""The probability beyond each end of an unbounded input's range."""


_LEAST_STEP = 0.05
"""In probability. Shorter steps would turn a solver's noise into large effects."""


class RadialDesign:
    """Base points on a Sobol' sequence, and where each step from them ends.

    Attributes
    ----------
    base, ends : ndarray (n, d)
        Both follow the inputs' distributions, and differ in every input.
    steps : ndarray (n, k)
        The signed length of each group's step, in ranges; the root mean square over its members.
    """

    def __init__(self, space: Space, groups: Groups, repeats: int, seed: int) -> None:
        # The ends are independent draws: over so few points, two coordinates of a Sobol' sequence
        # often keep to the same half, and no step would then cross the middle.
        u = Design("sobol", len(space), seed).draw(repeats)
        v = Design("random", len(space), seed, stream=2).draw(repeats)
        least = np.copysign(_LEAST_STEP, v - u)
        nearest = np.where(np.abs(u + least - 0.5) < 0.5, u + least, u - least)
        self.base = space.from_unit(u)
        self.ends = space.from_unit(np.where(np.abs(v - u) < _LEAST_STEP, nearest, v))
        for i in np.flatnonzero(space.discrete):
            self.ends[:, i] = _another_outcome(space.marginals[i], self.base[:, i], v[:, i])

        moves = (self.ends - self.base) / [input_range(marginal) for marginal in space.marginals]
        moves = np.where([marginal.numeric for marginal in space.marginals], moves, np.sign(moves))
        lengths = np.sqrt(group_sums(moves**2, groups) / [len(columns) for columns in groups])
        self.steps = np.copysign(lengths, group_sums(moves, groups))


def input_range(marginal: Marginal) -> float:
    """The support if it is bounded, and otherwise the central 99.73%: 6 std for a normal."""
    low, high = marginal.support
    if not np.isfinite(high - low):
        low, high = float(marginal.ppf(_TAIL)), float(marginal.isf(_TAIL))
    return high - low or marginal.spread


def _another_outcome(marginal: Marginal, x: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Map uniform draws v to the outcomes other than x, in proportion to their odds."""
    points, weights = marginal.atoms
    own = np.abs(points - x[:, None]).argmin(axis=1)
    odds = np.cumsum(np.where(np.arange(len(points)) == own[:, None], 0, weights), axis=1)
    return points[(odds < v[:, None] * odds[:, -1:]).sum(axis=1)]
