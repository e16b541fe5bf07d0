"""A design point: a place on a limit that is locally nearest the origin, and so likeliest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, special

from ...core._arrays import ratio
from ...inputs._jacobians import pull_back
from ._limit_state import LimitState

MOST_POINTS = 12
"""The most design points that are searched for."""

NEGLIGIBLE = 3e-3
"""The share of the probability below which a design point is not worth runs. It is fitted:
benchmarks/methods/reliability.py would derive it again."""


@dataclass(frozen=True, eq=False)
class DesignPoint:
    """A point u on a limit, and the paraboloid that stands for the limit around it.

    With t along `normal` and v along `axes`, the rare side is t > beta + sum(curvature v^2) / 2.
    """

    u: np.ndarray
    normal: np.ndarray
    level: float
    slope: np.ndarray
    """y, which is the limit, and dy/dx."""
    converged: bool
    error: float
    """The distance that the search still had to go."""
    axes: np.ndarray
    curvature: np.ndarray

    @classmethod
    def flat(
        cls,
        u: np.ndarray,
        normal: np.ndarray,
        level: float,
        slope: np.ndarray,
        converged: bool,
        error: float,
    ) -> DesignPoint:
        """A point whose curvature is not known. `normal` serves only at the origin itself."""
        normal = u / np.linalg.norm(u) if np.linalg.norm(u) > 1e-6 else normal
        # Householder's reflection keeps the other axes as near the inputs' own as they can be.
        pivot = int(np.abs(normal).argmax())
        mirror = normal + np.sign(normal[pivot]) * (np.arange(len(u)) == pivot)
        frame = np.eye(len(u)) - 2 * np.outer(mirror, mirror) / (mirror @ mirror)
        axes = np.delete(frame, pivot, axis=1)
        return cls(u, normal, level, slope, converged, error, axes, np.zeros(len(u) - 1))

    @property
    def beta(self) -> float:
        return float(np.linalg.norm(self.u))

    @property
    def bulge(self) -> float:
        """How much the limit bends toward the origin, at most. A sphere about it has 1."""
        return -self.beta * self.curvature.min(initial=0.0)

    @property
    def saddle(self) -> bool:
        """Whether the limit comes nearer the origin on either side."""
        return self.bulge > 1.05

    def beside(self) -> np.ndarray:
        """Two points (2, d) on the paraboloid, either way along the axis that bulges most."""
        v = np.array([[1], [-1]]) * max(self.widths[0], 1.5)
        return self.u + v * self.axes[:, 0] + v**2 * self.curvature[0] / 2 * self.normal

    def depth(self, u: np.ndarray) -> np.ndarray:
        """How far points (n, d) are past the paraboloid."""
        return u @ self.normal - self.beta - (u @ self.axes) ** 2 @ self.curvature / 2

    @cached_property
    def rate(self) -> float:
        """How fast the density falls with depth, where the rare side's probability lies.

        It is the saddle point of the paraboloid's probability, which unlike Breitung's
        asymptotic formula stays finite however the limit curves.
        """

        def excess(rate: float) -> float:
            return rate - float(hazard(self._typical(rate)))

        most = (1 - 1e-9) / max(-self.curvature.min(initial=0.0), 1e-3)
        return float(optimize.brentq(excess, 0.0, most)) if excess(most) > 0 else most

    @property
    def widths(self) -> np.ndarray:
        """The stds along `axes` of the points on the rare side."""
        return (1 + self.rate * self.curvature) ** -0.5

    @cached_property
    def mass(self) -> float:
        """Roughly the probability of the rare side."""
        typical = self._typical(self.rate)
        tilt = self.rate * (typical - self.beta) + np.log(self.widths).sum()
        return float(np.exp(min(special.log_ndtr(-typical) + tilt, 0.0)))

    def _typical(self, rate: float) -> float:
        return self.beta + np.sum(self.curvature / (1 + rate * self.curvature)) / 2


def depth(points: Sequence[DesignPoint], u: np.ndarray) -> np.ndarray:
    """How far points u (n, d) are past any design point's paraboloid."""
    return np.max([np.full(len(u), -np.inf), *(point.depth(u) for point in points)], axis=0)


def hazard(t: np.ndarray | float) -> np.ndarray:
    """The standard normal density over its upper tail."""
    return np.sqrt(2 / np.pi) / special.erfcx(np.asarray(t) / np.sqrt(2))


def with_curvature(state: LimitState, point: DesignPoint, most: int) -> DesignPoint:
    """Measure how the limit bends over one std, in no more than `most` runs."""
    k, axes = len(point.curvature), point.axes
    if not (point.converged and 0 < k <= most):
        return point
    if state.exact:
        gradients = state.totals(point.u + axes.T)
        # The tilt of the level sets, unlike the gradient, ignores how the output is scaled.
        matrix = -ratio(gradients @ axes, (gradients @ point.normal)[:, None])
    else:
        i, j = np.triu_indices(k, 1) if k * (k + 1) // 2 <= most else np.empty((2, 0), dtype=int)
        y = state.values(point.u + np.vstack([axes.T, axes.T[i] + axes.T[j]]))
        along = pull_back(state.space, point.u[None], point.slope[None])[0] @ point.normal
        rise = (point.level - y) / along
        matrix = np.diag(2 * rise[:k])
        matrix[i, j] = matrix[j, i] = rise[k:] - rise[i] - rise[j]
    curvature, turn = np.linalg.eigh(np.nan_to_num(matrix + matrix.T) / 2)
    return replace(point, axes=axes @ turn, curvature=np.clip(curvature, -1.0, 2.0))
