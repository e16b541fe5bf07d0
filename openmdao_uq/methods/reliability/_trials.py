"""Runs that put a fit on trial: on its limit, and in directions that it has not explored."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import spatial, special

from ...core._arrays import ratio
from ...core._limits import FlatLimits
from ...core._model import Runs
from ...inputs._jacobians import pull_back
from ...inputs._space import Space
from ...propagation._fitted_event import FittedEvent
from ...propagation._kriging_tail import KrigingTail
from ._experience import Experience, listed_outcomes

_PLANES, _CANDIDATES = 600, 400

_MOST_WAYS = 6

_SHARP = 0.02
"""A design point whose distance is in more doubt than this is run."""

_USUAL, _THOROUGH = (8, 0.025), (16, 0.006)
"""The most probes in one round, and the least share of the planes that each must rule out. They
are fitted: benchmarks/methods/small_risks.py would derive them again."""


def trial_points(
    tail: KrigingTail,
    known: np.ndarray,
    count: int,
    excluded: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """At least `count` points (k, d) on the fit's limit, if it has so many that are not excluded.

    They lie as its probability does, but far from the `known` points. If there are several ways of
    passing the limit, each has one on its tangent plane, to show if the fit takes it for too
    narrow. The likeliest point is among them if the fit is unsure of it.
    """
    event, chosen, ways = tail.event, known, tail.ways[:_MOST_WAYS]
    if len(ways) > 1:
        normals, steps = event.tangent(ways)[1], rng.standard_normal(ways.shape)
        steps -= np.sum(steps * normals, axis=1, keepdims=True) * normals
        beside = ways + steps * ~event.space.discrete
        chosen = np.vstack([chosen, beside[~excluded(beside)]])
    pool = tail.on_the_limit(8 * count)
    for _ in range(min(count - len(chosen) + len(known), len(pool))):
        chosen = np.vstack([chosen, pool[spatial.distance.cdist(pool, chosen).min(1).argmax()]])
    if len(ways) and event.blur(ways[:1])[0] > _SHARP and not excluded(ways[:1])[0]:
        chosen = np.vstack([chosen, ways[:1]])
    return chosen[len(known) :]


def misfit(tail: KrigingTail, u: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The rms error of a fit at new runs in its own doubts, and what the worst means for the risk.

    That is the share by which the risk would change, were the whole limit off by as much.
    """
    event, found = tail.event, tail.event.fit.scaled(y)
    expected = event.fit.predict(u)
    nearest = np.maximum(event.limits.excess(found), event.limits.excess(expected))
    own = np.arange(len(u)), nearest.argmax(axis=1)
    errors = np.minimum(np.abs(found - expected)[own], 1e9)
    doubts = float(np.sqrt(np.mean((errors / event.fit.doubt(u)[own]) ** 2)))
    if not tail.probability:
        return doubts, np.inf if missed(event, u, y).any() else 0.0
    distances = ratio(errors, np.linalg.norm(event.fit.gradients(u, own[1]), axis=1), np.inf)
    return doubts, float(distances.max() * (0.8 - special.ndtri(min(tail.probability, 0.5))))


def missed(event: FittedEvent, u: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which runs that the fit called safe are past a limit, or far nearer to one than it said."""
    if not len(u):
        return np.zeros(0, dtype=bool)
    expected, found = (event.limits.excess(v) for v in (event.fit.predict(u), event.fit.scaled(y)))
    nearer = (found > expected / 4) & (found - expected > 3 * event.fit.doubt(u))
    return np.any((found > 0) | nearer, axis=1) & (expected.max(axis=1) < 0)


def probes(
    safe: Callable[[np.ndarray], np.ndarray],
    known: np.ndarray,
    reach: float,
    thorough: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """Points (k, d) that a fit calls `safe`, and that would best show it wrong.

    Suppose that the model also fails beyond some plane that is `reach` from the origin, and that
    involves one input, a few or all. A run within the limits rules out each plane that it lies
    beyond, and the `known` points (n, d) are such runs. The corners of a cube rule out most.
    """
    d, (most, least) = known.shape[1], _THOROUGH if thorough else _USUAL
    normals = rng.standard_normal((_PLANES, d))
    involved = rng.choice([1, 1, 2, 3, d, d], (_PLANES, 1))
    normals *= rng.random((_PLANES, d)).argsort(axis=1) < involved
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    normals = normals[safe(reach * normals) & ~np.any(normals @ known.T >= reach, axis=1)]

    directions = rng.standard_normal((_CANDIDATES, d))
    faces = directions / np.abs(directions).max(axis=1, keepdims=True)
    candidates = 1.05 * reach * np.vstack([np.sign(directions), faces])
    candidates = candidates[safe(candidates)]
    beyond, chosen = candidates @ normals.T >= reach, list[int]()
    while len(chosen) < most and beyond.sum(axis=1).max(initial=0) >= least * _PLANES:
        chosen.append(best := int(beyond.sum(axis=1).argmax()))
        beyond = beyond[:, ~beyond[best]]
    return candidates[chosen]


def outcome_probes(
    space: Space, x: np.ndarray, way: np.ndarray, reach: float, rng: np.random.Generator
) -> np.ndarray:
    """Points (k, d) for the outcomes of discrete inputs that few of the runs at x (n, d) have.

    The model may behave otherwise at such an outcome. Each that is likelier than what lies beyond
    the `reach` gets a point along the known `way` (d,) to the limit, and one at a corner.
    """
    found, least = [x[:0]], special.ndtr(-reach)
    for i, outcomes, weights in listed_outcomes(space):
        for outcome, weight in zip(outcomes, weights, strict=True):
            if weight > 2 * least and np.sum(x[:, i] == outcome) < 3:
                far = -special.ndtri(least / weight)
                u = np.array(
                    [_directions(way[None] * ~space.discrete)[0][0], rng.choice([-1, 1], len(way))]
                )
                found.append(space.from_normal(far * u * ~space.discrete))
                found[-1][:, i] = outcome
    return space.to_normal(np.vstack(found))


def tangent_leads(
    space: Space, u: np.ndarray, runs: Runs, limits: FlatLimits, reach: float
) -> np.ndarray:
    """Where the runs' tangent planes pass a limit within `reach` of the origin."""
    if runs.gradients is None:
        return u[:0]
    found = [u[:0]]
    for j, (upper, lower) in enumerate(limits.entries()):
        slopes = pull_back(space, u, np.nan_to_num(runs.gradients[:, j]))
        slopes, sizes = _directions(slopes)
        for limit in filter(np.isfinite, (upper, lower)):
            along = np.sum(slopes * u, axis=1) + ratio(limit - runs.y[:, j], sizes, np.inf)
            near = np.abs(along) < reach
            found.append(np.where(space.discrete, u[near], along[near, None] * slopes[near]))
    return np.vstack(found)


def unexplained(event: FittedEvent, leads: np.ndarray, known: Experience) -> np.ndarray:
    """The distinct leads that the fit calls safe and that no run is near, nearest first."""
    if len(leads):
        leads = leads[(event.side * event.tangent(leads)[0] < -0.7) & ~known.may_fail(leads)]
    seen = known.u
    for lead in leads[np.argsort(np.linalg.norm(leads, axis=1))]:
        if np.linalg.norm(seen - lead, axis=1).min() > 1:
            seen = np.vstack([seen, lead])
    return seen[len(known) :]


def _directions(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors (n, d) and lengths (n,), also of vectors whose squares would overflow."""
    sizes = np.hypot.reduce(np.abs(vectors), axis=1)
    return ratio(vectors, sizes[:, None]), sizes
