"""An expansion seen along one input, for statistics in which that input alone changes."""

from __future__ import annotations

import numpy as np

from ._expansion import Expansion
from ._terms import slices_along


def univariate_slices(expansion: Expansion, i: int) -> np.ndarray:
    """Coefficients (slices, degree + 1, m) of input i's polynomials, without the mean.

    A slice gathers the terms that agree in all other inputs, so slices are orthogonal whatever
    input i's distribution. The first is the main effect. Those without input i are left out.
    """
    own, slice_of = expansion.degrees[:, i], slices_along(expansion.degrees, i)[1]
    used = np.union1d(0, slice_of[own > 0])
    terms = np.flatnonzero(np.isin(slice_of, used))[1:]
    c = np.zeros((len(used), expansion.limits[i] + 1, len(expansion.mean)))
    c[np.searchsorted(used, slice_of[terms]), own[terms]] = expansion.coefficients[terms]
    return c


def quadratic_form(matrix: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The sum over slices of c . matrix . c, (m,)."""
    return np.einsum("fkm,fkm->m", c, matrix @ c)
