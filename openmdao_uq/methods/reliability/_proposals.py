"""Densities from which to sample around a design point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ._design_point import DesignPoint


@dataclass(frozen=True, eq=False)
class SORMProposal:
    """Normal along a design point's axes, and normal about a paraboloid across them."""

    point: DesignPoint
    widths: np.ndarray
    curvature: np.ndarray
    height: float
    thickness: float

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        z, point = special.ndtri(unit), self.point
        v = z[:, 1:] * self.widths
        t = self.height + v**2 @ self.curvature / 2 + self.thickness * z[:, 0]
        return t[:, None] * point.normal + v @ point.axes.T

    def log(self, u: np.ndarray) -> np.ndarray:
        v = u @ self.point.axes
        across = (u @ self.point.normal - self.height - v**2 @ self.curvature / 2) / self.thickness
        squares = across**2 + np.sum((v / self.widths) ** 2, axis=1)
        return -squares / 2 - np.log(self.widths).sum() - np.log(self.thickness)


def proposals(point: DesignPoint) -> dict[SORMProposal, float]:
    """Densities around a design point, and their shares of its samples.

    The first follows the density beyond the paraboloid. The others trust it less and less, and
    keep the weights bounded where it is wrong (defensive importance sampling; Hesterberg, 1995).
    The numbers are fitted: benchmarks/methods/reliability.py would derive them again.
    """
    widths, bend, beta, depth = point.widths, point.curvature, point.beta, 1 / point.rate
    more = 1 / np.sqrt(len(widths) + 1)
    close = SORMProposal(point, widths, bend, beta + min(0.8 * depth, 0.6), min(0.25 + depth, 1.0))
    wider = np.maximum(widths, np.sqrt(widths)) * (1 + 0.5 * more)
    loose = SORMProposal(point, wider, bend / 2, beta + widths**2 @ bend / 4, 0.8)
    # Where a limit bends sharply it may bend back, so look furthest along those axes.
    strong = np.minimum(np.abs(beta * bend), 1.0)
    widest = np.maximum(widths, 1) * (1 + more + strong / max(strong.sum(), 1))
    flat = SORMProposal(point, widest, 0 * bend, beta + widths**2 @ bend / 2, 1.0)
    return {close: 0.5, loose: 0.3, flat: 0.2} if point.converged else {loose: 0.7, flat: 0.3}
