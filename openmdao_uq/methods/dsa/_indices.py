"""The variance-sensitivity function zeta and its average eta, by quadrature on a surrogate."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ...core._arrays import ratio
from ...core._estimate import Estimate, symmetric
from ...core._messages import listing
from ...inputs._space import Space
from ...surrogates.polynomials._expansion import DRAWS, Expansion
from ...surrogates.polynomials._univariate_slices import quadratic_form, univariate_slices
from ._narrowing import Narrowing

Effect = Literal["main", "total", "variance"]
"""Whose fall is measured: the input's main-effect or total-effect variance, or the output's."""

TRIANGULAR = ("shape", "mode")


def check(space: Space, triangular: str) -> None:
    """Refuse inputs that cannot be narrowed one at a time."""
    if triangular not in TRIANGULAR:
        raise ValueError(f"triangular must be 'shape' or 'mode', not {triangular!r}.")
    if space.discrete.any():
        names = listing(np.array(space.labels)[space.discrete].tolist())
        raise ValueError(
            f"DSA cannot narrow the discrete input {names}. Make it continuous, or rank the "
            "inputs with HDMRDriver."
        )
    if space.correlation:
        raise ValueError(
            f"DSA narrows one input at a time, and cannot tell apart "
            f"{listing(next(iter(space.correlation)))}, which are correlated. Use HDMRDriver with "
            "the two in one group, or its sensitivities(of='std')."
        )
    space.require_moments("DSA")


def zeta(
    expansion: Expansion, i: int, kept: np.ndarray, effect: Effect, triangular: str
) -> Estimate:
    """The fall (kept, m) as a share of the output's variance, for fractions of input i's kept."""
    ensemble, narrowing = expansion.ensemble(), _narrowing(expansion, i, triangular)
    c = univariate_slices(ensemble, i)
    falls = [_fall(c, *narrowing.moments(np.sqrt(k)), effect) * (k < 1) for k in kept]
    return _shares(expansion, ensemble, np.array(falls), 1.0 * (kept < 1)[:, None])


def eta(expansion: Expansion, triangular: str) -> tuple[Estimate, Estimate]:
    """The averages (d, m) of zeta over the variance kept, for the main and the total effect."""
    ensemble, falls = expansion.ensemble(), []
    for i in range(len(expansion.bases)):
        c = univariate_slices(ensemble, i)
        moments = _narrowing(expansion, i, triangular).average_moments
        falls.append([_fall(c, *moments, "main"), _fall(c, *moments, "total")])
    main, total = np.array(falls).swapaxes(0, 1)
    return _shares(expansion, ensemble, main, 1.0), _shares(expansion, ensemble, total, 1.0)


def _narrowing(expansion: Expansion, i: int, triangular: str) -> Narrowing:
    return Narrowing(expansion.bases[i], int(expansion.limits[i]), triangular == "mode")


def _fall(c: np.ndarray, second: np.ndarray, first: np.ndarray, effect: Effect) -> np.ndarray:
    """The variance lost when E[p p^T] goes from the identity to `second`."""
    lost = np.eye(len(second)) - second
    if effect == "variance":
        return quadratic_form(lost, c) + quadratic_form(first, c[:1])
    # Degree 0 is constant along the input, so it has no part in the input's own variance.
    return quadratic_form((lost + first)[1:, 1:], c[: 1 if effect == "main" else None, 1:])


def _shares(
    expansion: Expansion, ensemble: Expansion, falls: np.ndarray, leverage: np.ndarray | float
) -> Estimate:
    shares = ratio(falls, ensemble.variance).reshape(len(falls), -1, len(expansion.mean))
    best = expansion.summarize(shares.swapaxes(0, 1), leverage)
    # The quadrature rounds at the size of the whole variance, however small a share is.
    return symmetric(best.value, np.hypot(best.error, 1e-13 * leverage), DRAWS)
