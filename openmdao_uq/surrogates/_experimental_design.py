"""Where a regression runs the model."""

from __future__ import annotations

import numpy as np

from ..inputs._designs import Design, generator
from ..inputs._marginals import Atoms
from ..inputs._space import Space

_UNTOUCHED = 16
"""So many first points are never pushed into a tail. It is fitted: benchmarks/surrogates/hdmr.py
would derive it again."""

_PUSHED = 0.25
"""The share of later points that are. It is fitted: benchmarks/surrogates/hdmr.py would derive it
again."""


class Points:
    """Scrambled Sobol' points, some with one coordinate pushed further into an unbounded tail.

    Terms of high degree have their variance in the tails, where few plain samples fall. Past the
    first 16, one point in four has its most extreme tail probability p replaced by p^3 + 1 / n^2,
    n being its number.
    """

    def __init__(self, space: Space, seed: int) -> None:
        self._space, self._design = space, Design("sobol", len(space), seed)
        self._rng, self._drawn = generator(seed, 0, 1), 0
        self._open = np.isinf([marginal.support for marginal in space.marginals])
        self._open[space.discrete] = False
        laws = {i: m for i, m in enumerate(space.marginals) if isinstance(m.law, Atoms)}
        self._unmet = {i: m.atoms[0][m.atoms[1] > 0] for i, m in laws.items()}

    def draw(self, n: int) -> np.ndarray:
        """The next n points, (n, d)."""
        u, numbers = self._design.draw(n), self._drawn + np.arange(n)
        self._drawn += n
        beyond = np.where(self._open[:, 0] & (u < 0.5), u, np.inf)
        beyond = np.where(self._open[:, 1] & (u >= 0.5), 1 - u, beyond)
        pushed = (self._rng.random(n) < _PUSHED) & (numbers >= _UNTOUCHED)
        for row in np.flatnonzero(pushed & np.isfinite(beyond).any(axis=1)):
            i = np.argmin(beyond[row])
            p = min(beyond[row, i], beyond[row, i] ** 3 + 1 / numbers[row] ** 2)
            u[row, i] = p if u[row, i] < 0.5 else 1 - p
        return self._with_every_outcome(self._space.from_unit(u))

    def _with_every_outcome(self, x: np.ndarray) -> np.ndarray:
        """Give the last points any outcome of a `Choice` that is too rare to have come up."""
        for i, unmet in self._unmet.items():
            rare = np.setdiff1d(unmet, x[:, i])
            spare = np.setdiff1d(np.arange(len(x)), np.unique(x[:, i], return_index=True)[1])
            rows = spare[::-1][: min(len(rare), len(x) // 4)]
            x[rows, i], self._unmet[i] = rare[: len(rows)], rare[len(rows) :]
        return x
