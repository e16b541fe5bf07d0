"""The search for a design point."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ...inputs._jacobians import pull_back
from ...propagation._fitted_event import SEARCH_RADIUS
from ._design_point import DesignPoint
from ._limit_state import LimitState, Side

_LONGEST_STEP = 3.0
"""In standard normal coordinates."""

_ITERATIONS = 40
"""The most steps of one search."""

_SAME = 1.0
"""Design points closer than this share their samples, so they count as one."""


def search(
    state: LimitState, side: Side, u: np.ndarray, known: Sequence[DesignPoint], keep: int
) -> DesignPoint | None:
    """Minimize |u| on the limit, from a start, leaving `keep` runs unspent.

    This is sequential quadratic programming, whose first step is Hasofer and Lind's. Returns
    None if the search leads to a known point, or never comes near the limit.
    """
    hessian, previous, near = np.eye(len(u)), None, None
    for _ in range(_ITERATIONS):
        if state.left - state.step_cost < keep or state.log.model.failures_left < 1:
            break
        margin = side.margin(state.value(u))
        if np.isnan(margin):
            break
        slope = state.slope(u)
        gradient = -side.sign * pull_back(state.space, u[None], slope[None])[0]
        if not 0 < (size := _length(gradient)) < np.inf:
            break
        if previous is not None:
            moved, multiplier, before = previous
            hessian = _updated(hessian, moved, moved + multiplier * (gradient - before))
        normal, gap = -gradient / size, margin / size
        step, multiplier = _newton(hessian, u, gap, -normal)
        if _is_known(u + step, known):
            return None
        tolerance = 2e-3 if state.exact else 10 * state.log.model.step
        if (distance := _length(step)) < tolerance and (u + step) @ normal > -tolerance:
            return DesignPoint.flat(u + step, normal, side.limit, slope, True, distance)
        if abs(gap) < 0.5:
            near = DesignPoint.flat(u + gap * normal, normal, side.limit, slope, False, distance)
        if (end := _line_search(state, side, u, step, margin, multiplier / size, keep)) is None:
            break
        previous, u = (end - u, multiplier / size, gradient), end
    return (
        None if near is None or near.beta > SEARCH_RADIUS - 1 or _is_known(near.u, known) else near
    )


def search_from_beyond(
    state: LimitState, u: np.ndarray, y: float, known: Sequence[DesignPoint], keep: int
) -> DesignPoint | None:
    """Search from where the ray to a point beyond the limit crosses it."""
    side = min(state.sides, key=lambda side: side.margin(y))
    inside, outside = 0.0, 1.0
    while (
        (outside - inside) * _length(u) > 0.5
        and state.left > keep
        and state.log.model.failures_left >= 1
    ):
        middle = (inside + outside) / 2
        beyond = not side.margin(state.values(middle * u[None])[0]) > 0
        inside, outside = (inside, middle) if beyond else (middle, outside)
    start = (inside + outside) / 2 * u
    if state.left - state.step_cost < keep or _is_known(start, known):
        return None
    if not state.slope(start).any():
        # The output jumps here, so there is no slope to follow, but samples can still be drawn.
        return DesignPoint.flat(start, u / _length(u), side.limit, 0 * u, False, _length(start))
    return search(state, side, start, known, keep)


def _newton(
    hessian: np.ndarray, u: np.ndarray, margin: float, gradient: np.ndarray
) -> tuple[np.ndarray, float]:
    """The step to the best point on the linearized limit, and its Lagrange multiplier."""
    inward, across = np.linalg.solve(hessian, np.column_stack([u, gradient])).T
    multiplier = (margin - gradient @ inward) / (gradient @ across)
    return -inward - multiplier * across, multiplier


def _updated(hessian: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The BFGS update with Powell's damping. A change that no smooth limit gives resets it."""
    pushed = hessian @ step
    expected, found = step @ pushed, step @ change
    if not _length(change) < 30 * _length(step):
        return np.eye(len(step))
    if found < 0.2 * expected:
        change = pushed + 0.8 * expected / (expected - found) * (change - pushed)
    return (
        hessian + np.outer(change, change) / (step @ change) - np.outer(pushed, pushed) / expected
    )


def _line_search(
    state: LimitState,
    side: Side,
    u: np.ndarray,
    step: np.ndarray,
    margin: float,
    multiplier: float,
    keep: int,
) -> np.ndarray | None:
    """The first point along the step that lowers |u|^2 / 2 + penalty |margin|, or one beyond."""
    penalty = 2 * abs(multiplier)
    step = step * min(1.0, _LONGEST_STEP / max(_length(step), 1e-300))

    def margin_at(trial: np.ndarray) -> float:
        able = (
            state.left > keep
            and state.log.model.failures_left >= 1
            and _length(trial) <= SEARCH_RADIUS
        )
        return side.margin(state.value(trial)) if able else np.nan

    for _ in range(6):
        after = margin_at(u + step)
        if step @ (u + step / 2) + penalty * (abs(after) - abs(margin)) < 0:
            break
        step = step / 2.5
    else:
        return None
    # Newton's steps stay short all the way down an output that decays exponentially.
    if 0.25 < after / (margin or np.nan) < 0.5:
        while (
            _length(step) < _LONGEST_STEP / 2
            and 0 < (further := margin_at(u + 2 * step)) / after < 1
        ):
            step, after = 2 * step, further
    return u + step


def _is_known(u: np.ndarray, known: Sequence[DesignPoint]) -> bool:
    return any(_length(u - point.u) < min(_SAME, point.beta + 0.1) for point in known)


def _length(vector: np.ndarray) -> float:
    """The norm, also of entries whose squares would overflow."""
    return float(linalg.norm(vector, check_finite=False))
