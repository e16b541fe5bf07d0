"""An expansion seen along one input, for statistics in which that input alone changes."""

from __future__ import annotations

import numpy as np

from ._expansion import Expansion
from ._terms import fibres_along


def fibres(expansion: Expansion, i: int) -> np.ndarray:
    """Coefficients (fibres, degree + 1, m) of input i's polynomials, without the mean.

    A fibre gathers the terms that agree in all other inputs, so fibres are orthogonal whatever
    input i's distribution. The first is the main effect. Those without input i are left out.
    """
    own, fibre = expansion.degrees[:, i], fibres_along(expansion.degrees, i)[1]
    used = np.union1d(0, fibre[own > 0])
    terms = np.flatnonzero(np.isin(fibre, used))[1:]
    c = np.zeros((len(used), expansion.limits[i] + 1, len(expansion.mean)))
    c[np.searchsorted(used, fibre[terms]), own[terms]] = expansion.coefficients[terms]
    return c


def quadratic_form(matrix: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The sum over fibres of c . matrix . c, (m,)."""
    return np.einsum("fkm,fkm->m", c, matrix @ c)
