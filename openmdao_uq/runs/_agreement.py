"""Whether two models give the same values at the same points, but for their solvers' noise."""

from __future__ import annotations

import numpy as np

from ..core._variables import Layout
from ._description import Difference


def disagreement(
    outputs: Layout, old: np.ndarray, new: np.ndarray, noise: float
) -> Difference | None:
    """How values (n, m) differ, beyond `noise` of their range. A NaN agrees with anything."""
    change = np.fmax.reduce(old) - np.fmin.reduce(old)
    size = np.fmax.reduce(np.abs(old))
    # An output that has not moved says nothing of its own scale, so only its size is left.
    rounding = np.where(change <= 1e-12 * size, 1e-8, max(noise**2 / 100, 1e-12))
    allowed = np.nan_to_num(noise * change + rounding * size)
    for key in outputs.keys:
        columns = outputs.columns(key)
        allowed[columns] += 1e-3 * allowed[columns].max()  # entries that are zero but for noise
    for i, j in np.argwhere(np.abs(new - old) > allowed):
        subject = f"at one and the same point, {outputs.labels[j]!r}"
        return Difference(subject, f"{old[i, j]:.12g}", f"{new[i, j]:.12g}")
    return None
