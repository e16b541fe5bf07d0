"""Sensitivities of a surrogate's statistics, with the error that its fit leaves in them."""

from __future__ import annotations

import numpy as np

from ...core._arrays import ratio
from ...core._estimate import Estimate, rearrange, widened
from ...inputs._jacobians import movable
from ...inputs._space import Space
from ...surrogates._cross_fit import CrossFit, Predictor
from ...surrogates.polynomials._expansion import Expansion
from ...surrogates.polynomials._univariate_slices import quadratic_form, univariate_slices
from ._averages import Measure, cloud, least_error, model_terms, total
from ._score_functions import derivative_matrices
from ._tangent_plane import Constraint, Plane


def derivatives(expansion: Expansion, space: Space, of: Measure, seed: int) -> Estimate:
    """The derivatives (2 d,) for an expansion of one output entry, by means and then by stds."""
    spread = np.tile(space.spread, 2)
    if of.name != "risk" and not space.correlation:
        values = _exact(expansion.ensemble(), space, of).T[:, :, None]
        leverage = expansion.std / spread[:, None]
        return rearrange(expansion.summarize(values, leverage), lambda field: field[:, 0])

    def sampled(model: Expansion, effort: float) -> Estimate:
        predictor, level = CrossFit([Predictor(model)]), float(expansion.mean[0])
        return total(of, [model_terms(space, predictor, of, level, seed, effort)])

    best = sampled(expansion, 2)
    # On common points, few are needed to see how far the alternatives differ.
    values = np.array([sampled(e, 1 / 16).value for e in (expansion, *expansion.alternatives())])
    leverage = np.linalg.norm(best.value * spread) / spread
    doubt = expansion.summarize(values[:, :, None], leverage[:, None]).error[:, 0]
    return widened(best, doubt + least_error(space, best))


def plane(
    expansion: Expansion, space: Space, point: np.ndarray, constraint: Constraint | None, seed: int
) -> Plane:
    """The expansion's tangent at a point."""
    x = space.from_normal(cloud(space, seed, 2**12)[0])
    x = x if constraint is None else x[constraint(x) > 0]
    return Plane.of(space, point, Predictor(expansion), x, expansion.predict(x)[:, 0])


def _exact(expansion: Expansion, space: Space, of: Measure) -> np.ndarray:
    """The derivatives (2 d, m) of the mean or std, from the coefficients alone."""
    values = np.zeros((2, len(space), len(expansion.mean)))
    for i in np.flatnonzero(movable(space) & (expansion.limits > 0)).tolist():
        c = univariate_slices(expansion, i)
        matrices = derivative_matrices(expansion.bases[i], expansion.limits[i])
        if of.name == "mean":
            values[:, i] = matrices[:, 0] @ c[0]
        else:
            values[:, i] = [ratio(quadratic_form(matrix, c), expansion.std) for matrix in matrices]
    return values.reshape(2 * len(space), -1)
