"""The derivatives of a small risk, from the importance samples that estimated it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import stats

from ...core._arrays import ratio
from ...core._estimate import Estimate, widened
from ...core._model import Runs
from ...inputs._jacobians import by_parameter, movable, pull_back, stretch
from ...inputs._marginals import Marginal
from ...inputs._space import Space
from ...propagation.sensitivities._surface_integral import root
from ...surrogates._cross_fit import FEWEST_RUNS, Tangent, cross_fit
from ._design_point import DesignPoint, hazard
from ._importance_sampling import ImportanceSample
from ._limit_state import LimitState


def sensitivities(
    state: LimitState, pool: ImportanceSample, points: Sequence[DesignPoint], rare: float
) -> Estimate:
    """The derivatives (2 d,) of the probability by the inputs' means, then by their stds.

    `rare` is the rare event's probability, which includes the failed runs that are likely in it.
    Score functions serve where they hold. They miss what crosses the edge of a support that
    moves, so other inputs take the flow through the limit, with slopes from a local fit.
    """
    space, hits = state.space, pool.hits
    regular = np.array([_has_score(marginal) for marginal in space.marginals])
    terms, doubt = np.zeros((len(pool), 2 * len(space))), np.zeros(2 * len(space))
    if not hits.any():
        return Estimate(doubt, np.inf, -np.inf, np.inf)
    if not regular.all():
        terms, doubt = _flow(state, pool, points)
    columns = np.tile(regular, 2)
    scores = (-1 if state.inverted else 1) * _scores(space, pool.u[hits], regular)
    terms[:, columns], doubt[columns] = 0.0, 0.0
    terms[np.ix_(hits, columns)] = scores[:, columns]
    # Those failed runs are taken to move as the others do, give or take half of that.
    unseen = max(float(ratio(np.asarray(rare), pool.weights[hits].sum())) - 1, 0.0)
    found = pool.integral((1 + unseen) * terms)
    return widened(found, (1 + unseen) * doubt + np.abs(found.value) * unseen / (2 + 2 * unseen))


def _has_score(marginal: Marginal) -> bool:
    return marginal.family == "lognorm" or not np.isfinite(marginal.support).any()


def _normal(mean: float, std: float) -> Marginal:
    return Marginal(stats.norm, (), mean, std, mean, std, (-np.inf, np.inf))


def _scores(space: Space, u: np.ndarray, regular: np.ndarray) -> np.ndarray:
    """The derivatives (n, 2 d) of the log density."""
    x, slopes = space.from_normal(u), stretch(space, u)
    # The density is phi(u) over the product of dx/dz, so its log falls along x_i at this rate.
    turn = ratio(stretch(space, u, 0.01) - stretch(space, u, -0.01), 0.02 * slopes)
    fall = ratio(np.linalg.solve(space.copula_factor.T, u.T).T + turn, slopes)
    scores = by_parameter(space, x, np.where(regular, fall, 0.0))
    scores[:, len(space) :] -= movable(space) / space.spread
    return scores


def _flow(
    state: LimitState, pool: ImportanceSample, points: Sequence[DesignPoint]
) -> tuple[np.ndarray, np.ndarray]:
    """Terms (n, 2 d) for `ImportanceSample.integral`, and the local fits' error (2 d,)."""
    space, hits, unseen = state.space, pool.hits, np.zeros(())
    terms, doubt = np.zeros((len(pool), 2 * len(space))), np.zeros(2 * len(space))
    if not any(point.slope.any() for point in points):
        return terms, doubt + np.inf
    owner = np.argmax([point.depth(pool.u) for point in points], axis=0)
    for k, point in enumerate(points):
        own = (owner == k) & ~np.isnan(pool.y)
        fitted = own & pool.local if (own & pool.local).sum() >= FEWEST_RUNS else own
        if fitted.sum() >= FEWEST_RUNS:
            part, misfit = _flow_near(state, pool, point, own, fitted)
            terms += part
            doubt += misfit * np.abs(pool.weights @ part)
        else:
            unseen += pool.weights[own & hits].sum()
    # Samples too few to fit are taken to matter as much, for their weight, as the others can.
    spread, share = (
        np.tile(space.spread, 2),
        ratio(unseen, pool.weights[hits].sum() - unseen, np.inf),
    )
    if not np.isfinite(share):
        return terms, doubt + np.inf
    return terms, doubt + share * np.abs(pool.weights @ terms * spread).max() / spread


def _flow_near(
    state: LimitState,
    pool: ImportanceSample,
    point: DesignPoint,
    own: np.ndarray,
    fitted: np.ndarray,
) -> tuple[np.ndarray, float]:
    """The terms from one design point's samples, and the share of their spread that the fit misses.

    Each sample beyond the limit slides back to it along the normal, and stands for its line.
    """
    space, x, blocks = state.space, state.space.from_normal(pool.u), pool.blocks
    moments = zip(x[fitted].mean(axis=0), x[fitted].std(axis=0) + 1e-9 * space.spread, strict=True)
    local = Space(space.variables, [_normal(mean, std) for mean, std in moments])
    tangent = Tangent(space.from_normal(point.u[None])[0], point.slope)
    model = cross_fit(local, Runs(x, pool.y[:, None])[fitted], blocks[fitted], tangent)
    residuals = pool.y - model.values(x, blocks)
    terms = np.zeros((len(pool), 2 * len(space)))
    for limit, sign in ((state.upper, 1), (state.lower, -1)):
        rows = np.flatnonzero(own & ((pool.y > limit) != (state.centre > limit)))
        if not len(rows):
            continue

        def excess(back: np.ndarray, rows: np.ndarray = rows, limit: float = limit) -> np.ndarray:
            slid = space.from_normal(pool.u[rows] - back[:, None] * point.normal)
            return model.values(slid, blocks[rows]) + residuals[rows] - limit

        far = np.maximum(point.depth(pool.u[rows]), 0) + 1.5
        ends = np.array([0 * far, far])
        back = np.clip(root(excess, ends, np.array([*map(excess, ends)]), 10), *ends)
        u = pool.u[rows] - back[:, None] * point.normal
        gradients = model.gradients(space.from_normal(u), blocks[rows])
        along = np.abs(pull_back(space, u, gradients) @ point.normal)
        rate = sign * ratio(hazard(u @ point.normal), along)
        terms[rows] += rate[:, None] * by_parameter(space, space.from_normal(u), gradients)
    return terms, float(ratio(residuals[fitted].std(), pool.y[fitted].std()))
