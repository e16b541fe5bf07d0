"""An optimization under uncertainty: what may change, and the statistics that judge it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...core._limits import FlatLimits
from ...core._variables import Layout
from ...inputs._space import Space
from ..statistics import Parameters
from ._spending import Spending


@dataclass(frozen=True)
class Criterion:
    """A statistic of how far one output entry is past its limits.

    A constraint holds where it is 0 or less, and an "equality" where it is 0. An objective has the
    one limit 0: an upper one if it is minimized, and a lower one if it is maximized.

    Attributes
    ----------
    kind : str
        "mean", "equality", "mean_plus_std", "std", "quantile" or "cvar".
    risk : float
        The probability beyond the quantile, or that over which a cvar is the mean.
    k : float
        The weight of the std, in "mean_plus_std".
    limits_a_risk : bool
        Whether it is a constraint on a quantile, and so holds the chance of passing a limit.
    """

    name: str
    kind: str
    column: int
    upper: float
    lower: float
    risk: float = 0.5
    k: float = 0.0
    limits_a_risk: bool = False

    @property
    def of_tail(self) -> bool:
        return self.kind in ("quantile", "cvar")

    @property
    def stds(self) -> float:
        """How many stds past the mean it would be, for a normal output."""
        index = -float(special.ndtri(self.risk))
        beyond = np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi) / self.risk
        return {"quantile": index, "cvar": beyond, "std": 1.0}.get(self.kind, self.k)

    def limits(self, by: float = 0.0) -> FlatLimits:
        """Its limits, each moved outwards by some amount."""
        return FlatLimits(np.array([self.upper + by]), np.array([self.lower - by]))

    def excess(self, y: np.ndarray) -> np.ndarray:
        return self.limits().excess(y)

    def signs(self, y: np.ndarray) -> np.ndarray:
        """The slope of the `excess` at each value."""
        return np.where(y - self.upper >= self.lower - y, 1.0, -1.0)


def limits_of(criteria: Sequence[Criterion], m: int) -> FlatLimits:
    """The tightest limits of each of m outputs whose risk is limited."""
    upper, lower = np.full(m, np.inf), np.full(m, -np.inf)
    for each in criteria:
        if each.limits_a_risk:
            j = each.column
            upper[j], lower[j] = min(upper[j], each.upper), max(lower[j], each.lower)
    return FlatLimits(upper, lower)


@dataclass(frozen=True, eq=False)
class DesignSpec:
    """The q parameters p that the optimizer sets, and how they reach the model's D columns.

    Attributes
    ----------
    design : Layout
        Of the first parameters, which are the design's entries.
    variables : dict
        The places among those of each design variable, shaped like it.
    start, low, high : ndarray (q,)
    sizes : ndarray (q,)
        A change over which the model may change altogether.
    as_found : ndarray (d,) or None
        The inputs that leave the model as it was found.
    reached : ndarray (m,)
        Which outputs the model connects to an input.
    """

    parameters: Parameters
    design: Layout
    variables: dict[str, np.ndarray]
    start: np.ndarray
    low: np.ndarray
    high: np.ndarray
    sizes: np.ndarray
    spending: Spending
    as_found: np.ndarray | None
    reached: np.ndarray

    @property
    def space(self) -> Space:
        return self.parameters.space

    @cached_property
    def free(self) -> np.ndarray:
        """The parameters that can change."""
        return np.flatnonzero(self.low < self.high)

    @cached_property
    def certain(self) -> np.ndarray:
        """The columns of those design entries on which no input acts."""
        return np.setdiff1d(range(self.parameters.design), self.parameters.columns)

    @cached_property
    def signed(self) -> np.ndarray:
        """The design entries whose bounds keep them from 0."""
        return np.flatnonzero(((self.low > 0) | (self.high < 0))[: self.parameters.design])

    @property
    def labels(self) -> list[str]:
        """Of the parameters."""
        chosen = [self.space.labels[i] for i in self.parameters.adjustable]
        return self.design.labels + [f"{n}:{part}" for part in ("mean", "std") for n in chosen]

    def points(self, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The model's columns (n, D) for inputs (n, d), under parameters (q,) or (n, q)."""
        return self.parameters.apply(x, np.broadcast_to(p, (len(x), len(self.start))))

    def are_at(self, points: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Which points (n, D) some inputs could give at this design."""
        return np.all(points[:, self.certain] == p[self.certain], axis=1)

    def centre(self, p: np.ndarray) -> np.ndarray:
        """The columns (D,) at the nominal inputs."""
        return self.points(self.space.nominal[None], p)[0]

    def spread(self, p: np.ndarray) -> np.ndarray:
        """How far the inputs, with the stds that were declared, move each column (D,)."""
        p, space = p.copy(), self.space
        self.parameters.split(p)[2][:] = space.std[self.parameters.adjustable]
        return np.abs(self.points((space.nominal + space.spread)[None], p)[0] - self.centre(p))

    def reach(self, p: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """How far a change of the parameters by `radius` (q,) moves each column (D,)."""
        return np.abs(self.centre(p + radius) - self.centre(p))

    def inputs(self, p: np.ndarray) -> Space:
        """The inputs, with the means and stds that p has bought."""
        mean, std, chosen = (
            self.space.mean.copy(),
            self.space.std.copy(),
            self.parameters.adjustable,
        )
        _, mean[chosen], std[chosen] = self.parameters.split(p)
        return self.space.moved(mean, std) if len(chosen) else self.space
