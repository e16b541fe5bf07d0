"""The derivatives of a small risk, from the importance samples that estimated it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import stats

from ...core._arrays import ratio
from ...core._estimate import Estimate, widened
from ...core._model import Runs
from ...inputs._jacobians import by_parameter, jacobian, movable, pull_back
from ...inputs._marginals import Marginal
from ...inputs._space import Space
from ...propagation._importance_sampling import ImportanceSample
from ...propagation._line_crossings import bracketed_roots
from ...surrogates._cross_fit import FEWEST_RUNS, cross_fit
from ...surrogates._taylor import Tangent
from ._design_point import DesignPoint, hazard
from ._limit_state import LimitState


def sensitivities(
    state: LimitState, sample: ImportanceSample, points: Sequence[DesignPoint], rare: float
) -> Estimate:
    """The derivatives (2 d,) of the probability by the inputs' means, then by their stds.

    `rare` is the rare event's probability, which includes the failed runs that are likely in it.
    Score functions serve where they hold. They miss what crosses the edge of a support that
    moves, so other inputs take the flow through the limit, with slopes from a local fit.
    """
    space, hits = state.space, sample.hits
    regular = np.array([_has_score(marginal) for marginal in space.marginals])
    terms, doubt = np.zeros((len(sample), 2 * len(space))), np.zeros(2 * len(space))
    if not regular.all():
        terms, doubt = _flow(state, sample, points)
    columns = np.tile(regular, 2)
    scores = (-1 if state.inverted else 1) * _scores(space, sample.u[hits], regular)
    terms[:, columns], doubt[columns] = 0.0, 0.0
    terms[np.ix_(hits, columns)] = scores[:, columns]
    # Those failed runs are taken to move as the others do, give or take half of that.
    unseen = max(float(ratio(np.asarray(rare), sample.weights[hits].sum())) - 1, 0.0)
    found = sample.integral((1 + unseen) * terms)
    return widened(found, (1 + unseen) * doubt + np.abs(found.value) * unseen / (2 + 2 * unseen))


def _has_score(marginal: Marginal) -> bool:
    return marginal.family == "lognorm" or not np.isfinite(marginal.support).any()


def _normal(mean: float, std: float) -> Marginal:
    return Marginal(stats.norm, (), mean, std, mean, std, (-np.inf, np.inf))


def _scores(space: Space, u: np.ndarray, regular: np.ndarray) -> np.ndarray:
    """The derivatives (n, 2 d) of the log density."""
    x, slopes = space.from_normal(u), jacobian(space, u)
    # The density is phi(u) over the product of dx/dz, so its log falls along x_i at this rate.
    turn = ratio(jacobian(space, u, 0.01) - jacobian(space, u, -0.01), 0.02 * slopes)
    fall = ratio(np.linalg.solve(space.copula_factor.T, u.T).T + turn, slopes)
    scores = by_parameter(space, x, np.where(regular, fall, 0.0))
    scores[:, len(space) :] -= movable(space) / space.spread
    return scores


def _flow(
    state: LimitState, sample: ImportanceSample, points: Sequence[DesignPoint]
) -> tuple[np.ndarray, np.ndarray]:
    """Terms (n, 2 d) for `ImportanceSample.integral`, and the local fits' error (2 d,)."""
    space, hits, unseen = state.space, sample.hits, np.zeros(())
    terms, doubt = np.zeros((len(sample), 2 * len(space))), np.zeros(2 * len(space))
    if not any(point.slope.any() for point in points):
        return terms, doubt + np.inf
    owner = np.argmax([point.depth(sample.u) for point in points], axis=0)
    for k, point in enumerate(points):
        own = (owner == k) & ~np.isnan(sample.y)
        fitted = own & sample.local if (own & sample.local).sum() >= FEWEST_RUNS else own
        if fitted.sum() >= FEWEST_RUNS:
            part, misfit = _flow_near(state, sample, point, own, fitted)
            terms += part
            doubt += misfit * np.abs(sample.weights @ part)
        else:
            unseen += sample.weights[own & hits].sum()
    # Samples too few to fit are taken to matter as much, for their weight, as the others can.
    spread = np.tile(space.spread, 2)
    share = ratio(unseen, sample.weights[hits].sum() - unseen, np.inf)
    if not np.isfinite(share):
        return terms, doubt + np.inf
    return terms, doubt + share * np.abs(sample.weights @ terms * spread).max() / spread


def _flow_near(
    state: LimitState,
    sample: ImportanceSample,
    point: DesignPoint,
    own: np.ndarray,
    fitted: np.ndarray,
) -> tuple[np.ndarray, float]:
    """The terms from one design point's samples, and the share of their spread that the fit misses.

    Each sample beyond the limit slides back to it along the normal, and stands for its line.
    """
    space, x, blocks = state.space, state.space.from_normal(sample.u), sample.blocks
    moments = zip(x[fitted].mean(axis=0), x[fitted].std(axis=0) + 1e-9 * space.spread, strict=True)
    local = Space(space.variables, [_normal(mean, std) for mean, std in moments])
    tangent = Tangent(space.from_normal(point.u[None])[0], point.slope)
    model = cross_fit(local, Runs(x, sample.y[:, None])[fitted], blocks[fitted], tangent)
    residuals = sample.y - model.values(x, blocks)
    terms = np.zeros((len(sample), 2 * len(space)))
    for limit, sign in ((state.upper, 1), (state.lower, -1)):
        rows = np.flatnonzero(own & ((sample.y > limit) != (state.centre > limit)))
        if not len(rows):
            continue

        def excess(rows: np.ndarray, back: np.ndarray, limit: float = limit) -> np.ndarray:
            """Positive on the same side of the limit as the origin."""
            slid = space.from_normal(sample.u[rows] - back[:, None] * point.normal)
            y = model.values(slid, blocks[rows]) + residuals[rows]
            return y - limit if state.centre > limit else limit - y

        depth = np.maximum(point.depth(sample.u[rows]), 0)
        back = bracketed_roots(excess, rows, (0 * depth, depth + 1.5), depth, 0.0, 1e-4)[0]
        u = sample.u[rows] - back[:, None] * point.normal
        gradients = model.gradients(space.from_normal(u), blocks[rows])
        along = np.abs(pull_back(space, u, gradients) @ point.normal)
        rate = sign * ratio(hazard(u @ point.normal), along)
        terms[rows] += rate[:, None] * by_parameter(space, space.from_normal(u), gradients)
    return terms, float(ratio(residuals[fitted].std(), sample.y[fitted].std()))
