"""The distributions of the inputs under which a design is judged.

Without intervals there is one. With them, each criterion keeps the few that have been its worst.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...inputs._interpolation import InterpolatedInputs
from ...inputs._members import Members
from ...inputs._space import Space
from ...propagation._counting import sample
from ...propagation._worst_case import Functional, Largest, Score, WorstCase
from ._reading import WeightedCases
from ._spec import Criterion

_FOR_MOMENTS = 2**12

_MOST_KEPT = 4
"""The scenarios that one criterion keeps."""

_NEAR = 0.1
"""A worst case within this share of each interval from an earlier one takes its place."""


class Scenario:
    """Inputs without intervals, and samples of them: `fair`, `plain` for a tail, and `far` out.

    `whole` has the inputs as they were declared, and `t` the position in their intervals.
    """

    def __init__(
        self, whole: Space, t: np.ndarray, size: int | None, far: np.ndarray, seed: int
    ) -> None:
        self.space, self.t = Members(whole).at(t) if len(t) else whole, t
        self._inputs, self._far = InterpolatedInputs(self.space), far
        self._bounds = np.tile([[-np.inf], [np.inf]], len(whole))
        for i in whole.imprecise:
            if (box := whole.marginals[i].box) and box.family == "constant":
                self._bounds[:, i] = *box.low, *box.high
        x = sample(self.space, size or _FOR_MOMENTS, seed)[0].clip(*self._bounds)
        self.fair, self.plain = x[:_FOR_MOMENTS], WeightedCases(x, np.full(len(x), 1 / len(x)))

    @cached_property
    def far(self) -> np.ndarray:
        return self.inputs(self._far)

    def inputs(self, u: np.ndarray) -> np.ndarray:
        """Those (n, d) at normal coordinates. A bare interval's never pass its ends."""
        return self._inputs.from_normal(u.T).T.clip(*self._bounds)


class WorstCases:
    """For each criterion, the positions in the intervals at which it has been worst."""

    def __init__(self, space: Space, count: int) -> None:
        self._search = WorstCase(Members(space), 256, 16)
        self.positions = [[np.full(len(self._search.members), 0.5)] for _ in range(count)]

    def seek(self, row: int, criterion: Criterion, score: Score, matters: float) -> Largest:
        """Keep the worst position for a criterion's excess, if it is worse by what `matters`."""
        of, kept = _functional(criterion), self.positions[row]
        found = self._search.largest(score, of, None, tuple(kept))
        values = [self._search.at(score, of, t).value for t in kept]
        if self._search.at(score, of, t := found.best.t).value > max(values) + matters:
            others = [
                kept[k] for k in np.argsort(values)[::-1] if np.abs(kept[k] - t).max() > _NEAR
            ]
            self.positions[row] = [t, *others][:_MOST_KEPT]
        return found


def _functional(criterion: Criterion) -> Functional:
    if criterion.of_tail:
        return Functional(quantile=1, risk=criterion.risk, beyond=criterion.kind == "cvar")
    return Functional(mean=criterion.kind != "std", std=criterion.stds)
