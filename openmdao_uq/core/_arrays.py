"""Small operations on arrays that numpy lacks."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> np.ndarray:
    """top / bottom, with a stated value where the bottom is zero."""
    top, bottom = np.broadcast_arrays(top, bottom)
    return np.divide(top, bottom, out=np.full(top.shape, otherwise, dtype=float), where=bottom != 0)


def distinct_rows(rows: np.ndarray) -> np.ndarray:
    """The places, in order, of the rows that repeat no earlier one."""
    return np.sort(np.unique(rows, axis=0, return_index=True)[1])
