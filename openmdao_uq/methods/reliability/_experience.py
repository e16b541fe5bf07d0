"""The runs from which a limit is learnt, and where the model is thought to fail."""

from __future__ import annotations

import numpy as np
from scipy import optimize, spatial

from ...core._limits import FlatLimits
from ...core._model import Runs
from ...inputs._space import Space

_MOST_KEPT = 400
"""More earlier runs than about these tell little more of where the model fails."""

_MOST_FITTED, _MOST_FIRST_OBSERVED = 120, 900
"""The most earlier runs that a first fit takes, and the most values and derivatives."""

_MOST_FAILURES = 16
"""So many of the failed runs are enough to outline where the model fails."""

_MOST_OUTCOMES = 8
"""A discrete input with more values than these is learnt as if it were continuous."""


class Experience:
    """Runs of the outputs that have limits, and their normal coordinates u (n, d).

    Attributes
    ----------
    fitted : ndarray (n,)
        Which runs the fit takes. Of many earlier runs, those are the nearest to the limits and an
        even choice of the others.
    """

    def __init__(self, space: Space, earlier: Runs, limits: FlatLimits) -> None:
        u = space.to_normal(earlier.x)
        reached = np.isfinite(u).all(axis=1)
        runs, u = earlier[reached], u[reached]
        good = np.flatnonzero(~runs.failed)
        each = observations(runs[good]) / max(len(good), 1)
        count = max(
            min(_MOST_FITTED, int(_MOST_FIRST_OBSERVED / each)), int(2 * len(space) / each), 12
        )
        excess = limits.worst_excess(runs.y[good], runs.y[good].std(axis=0) + 1e-100)
        fitted = np.zeros(len(u), dtype=bool)
        fitted[good[np.argsort(np.abs(excess), kind="stable")[: count // 2]]] = True
        fitted[_evenly(good[~fitted[good]], count - count // 2)] = True
        kept = fitted.copy()
        kept[_evenly(np.arange(len(u)), _MOST_KEPT)] = True
        self.runs, self.u, self.fitted = runs[kept], u[kept], fitted[kept]

    def __len__(self) -> int:
        return len(self.u)

    @property
    def failures(self) -> np.ndarray:
        """The points (k, d) of the latest runs that failed."""
        return self.u[self.runs.failed][-_MOST_FAILURES:]

    def add(self, u: np.ndarray, runs: Runs, fitted: bool = True) -> None:
        self.runs, self.u = Runs.join([self.runs, runs]), np.vstack([self.u, u])
        self.fitted = np.append(self.fitted, fitted & ~runs.failed)

    def may_fail(self, u: np.ndarray) -> np.ndarray:
        """Which points (n, d) are nearest a failed run, or on the way to one from the nearest."""
        failed = self.runs.failed
        if not (failed.any() and len(u)):
            return np.zeros(len(u), dtype=bool)
        found = []
        for part in np.array_split(u, 1 + len(u) // 4096):
            to_bad, to_good = (spatial.distance.cdist(part, self.u[k]) for k in (failed, ~failed))
            bad, good = self.u[failed][to_bad.argmin(1)], self.u[~failed][to_good.argmin(1)]
            nearer = np.sum(to_good < to_bad.min(axis=1, keepdims=True), axis=1)
            on_the_way = np.sum((part - good) * (bad - good), axis=1) > 0
            found.append((nearer == 0) | ((nearer == 1) & on_the_way))
        return np.concatenate(found)

    def unvouched(self, u: np.ndarray) -> np.ndarray:
        """Which points `may_fail`, or lie beyond every success in the direction of a failure."""
        found, good = self.may_fail(u), self.u[~self.runs.failed]
        for bad in self.failures:
            # A heavy row makes the weights add up to 1, which gives the nearest point of the hull.
            heavy = np.full(len(good), 1e3)
            weights = optimize.lsq_linear(
                np.vstack([good.T, heavy]), np.append(bad, 1e3), (0, np.inf), "bvls"
            ).x
            if np.linalg.norm(toward := bad - weights @ good) > 1e-2:
                found |= u @ toward > np.max(good @ toward)
        return found


def observations(runs: Runs) -> int:
    """How many values and derivatives the runs have of their first output."""
    return len(runs) + (0 if runs.gradients is None else np.isfinite(runs.gradients[:, 0]).sum())


def listed_outcomes(space: Space) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """Each discrete input whose outcomes must all be run, with those and their probabilities."""
    discrete = [(int(i), space.marginals[i]) for i in np.flatnonzero(space.discrete)]
    return [
        (i, *own.atoms)
        for i, own in discrete
        if len(own.atoms[0]) <= _MOST_OUTCOMES or not own.numeric
    ]


def _evenly(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]
