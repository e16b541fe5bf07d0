"""The Lagrange multipliers of an optimum."""

from __future__ import annotations

import numpy as np
from scipy import optimize

ACTIVE = 1e-4
"""How near to a scaled limit counts as on it."""


def multipliers(
    gradient: np.ndarray, normals: np.ndarray, gaps: np.ndarray, equal: np.ndarray | None = None
) -> np.ndarray:
    """Those (k,) of scaled constraints ``gaps >= 0``, whose gradients are `normals` (k, n).

    At an optimum, the objective's gradient is a positive combination of those of the constraints
    that it rests on. The multipliers of constraints that are `equal` may have either sign.
    """
    equal = np.zeros(len(gaps), dtype=bool) if equal is None else equal
    found, active = np.zeros(len(gaps)), (gaps < ACTIVE) | equal
    if active.any():
        both = optimize.nnls(np.vstack([normals[active], -normals[equal]]).T, gradient)[0]
        found[active] = both[: active.sum()]
        found[equal] -= both[active.sum() :]
    return np.where(np.abs(found) < 1e-7, 0.0, found)
