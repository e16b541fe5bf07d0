"""What the searches and samples show, and how far it can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ...core._estimate import Z95, Estimate, symmetric
from ...core._messages import warn
from ...inputs._jacobians import stretch
from ...inputs._space import Space
from ._design_point import DesignPoint, depth
from ._importance_sampling import ImportanceSample, Isotropic
from ._limit_state import LimitState
from ._search import REACH
from ._sensitivities import sensitivities


def findings(
    state: LimitState, pool: ImportanceSample, points: Sequence[DesignPoint], unfinished: bool
) -> dict[str, Any]:
    """Storable data on one output entry. `unfinished` says that leads were left unfollowed."""
    for doubt in (doubts := _doubts(state, pool, points, unfinished)):
        warn(doubt)
    shown = [p for p in points if p is points[0] or not p.saddle] if pool.hits.any() else []
    rare = rare_probability(pool, points)
    return {
        "upper": state.upper,
        "lower": state.lower,
        "inverted": state.inverted,
        "rare_probability": rare,
        "sound": not doubts,
        "points": [_describe(state.space, point) for point in shown],
        "sensitivities": sensitivities(state, pool, points, rare.value),
    }


def rare_probability(pool: ImportanceSample, points: Sequence[DesignPoint]) -> Estimate:
    """Failed runs take each bound's side, and in the value that of the paraboloids."""
    hits, failed = pool.hits, np.isnan(pool.y)
    likely = hits | (failed & (depth(points, pool.u) > 0))
    shares = pool.integral(1.0 * np.column_stack([hits, likely, hits | failed]))
    value, low, high = np.clip([shares.value[1], shares.low[0], shares.high[2]], 0, 1)
    if hits.any():
        return Estimate(value, shares.error[1], min(low, value), max(high, value))
    plain = pool.of(Isotropic())
    n, k = plain.sum(), failed[plain].sum()
    bound = special.betaincinv(k + 1, n - k, 0.975) if n > k else 1.0
    return Estimate(0.0, bound / (2 * Z95), 0.0, max(bound, high))


def _doubts(
    state: LimitState, pool: ImportanceSample, points: Sequence[DesignPoint], unfinished: bool
) -> list[str]:
    name = repr(state.label)
    if not pool.hits.any():
        how, risk = ("Every run was", 1) if state.inverted else ("No run was", 0)
        return [
            f"{how} past the limit on {name}, in a search of up to {REACH:.0f} stds and "
            f"{len(pool):,} samples. The probability is given as {risk}, with only the "
            "bound that plain sampling supports. Check the limit and its units."
        ]
    doubts = []
    lost = sum(point.mass for point in points if not point.converged)
    if not points or lost > 0.05 * sum(point.mass for point in points):
        doubts.append(
            f"The search for a design point of {name} did not converge, so beta, the design "
            "point and the importance factors are rough, and the samples may have missed part "
            "of the risk. The output may have a kink, a jump or noise there, or need more runs."
        )
    if unfinished:
        doubts.append(
            f"The search for further design points of {name} ended at {len(points)} with "
            "leads left, so part of the risk may be missing. Raise runs, or study each way of "
            "passing the limit as an output of its own."
        )
    if state.inverted and (rare := rare_probability(pool, points)).high > 1 - 2 * rare.error:
        doubts.append(
            f"The inputs' medians are past the limit on {name}, yet its probability is too small "
            "to tell from 0 as one minus that of being within. Use MonteCarloDriver."
        )
    if pool.degenerate:
        doubts.append(
            f"The importance weights of {name} have degenerated: its probability rests on "
            f"about {pool.effective_hits:.0f} samples, and is not sound. Raise runs, or use "
            "MonteCarloDriver if the risk is large enough to sample."
        )
    return doubts


def _describe(space: Space, point: DesignPoint) -> dict[str, Estimate]:
    """A design point in the inputs' own terms."""
    u = point.u[None]
    # Slopes by the correlated scores, unlike those by u, do not depend on the inputs' order.
    slopes = np.linalg.solve(space.copula_factor.T, point.normal)
    shares, turn = slopes**2 / (slopes @ slopes), min(point.error / max(point.beta, 1.0), 1.0)
    return {
        "beta": symmetric(point.beta, point.error * (turn if point.converged else 1.0)),
        "x": symmetric(space.from_normal(u)[0], point.error * stretch(space, u)[0]),
        "importance": symmetric(shares, 2 * np.sqrt(shares * (1 - shares)) * turn),
    }
