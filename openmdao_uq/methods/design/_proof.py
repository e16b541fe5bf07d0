"""New runs that put a design on trial: where its criteria lie, and in unexplored directions."""

from __future__ import annotations

import numpy as np
from scipy import spatial, special

from ...core._arrays import distinct_rows
from ...propagation._fitted_event import PLAUSIBLE, FittedEvent
from ..reliability import missed, probes
from ._assessment import DesignAssessment
from ._history import RunHistory
from ._samples import CLEAR
from ._spec import limits_of

_FEWEST, _MOST_ROWS = 3, 12
"""A trial has at least so many runs, and a run of their own for at most so many criteria."""


def misfit(at: DesignAssessment, history: RunHistory) -> float:
    """Run cases that no fit has seen. Returns the worst criterion's rms error, in its doubts.

    An error that is well within what a criterion needs does not count. It is NaN if no run
    succeeds.
    """
    spec, space = at.spec, at.spec.space
    rows = [
        row
        for row in at.readings
        if row and at.values[row] > -3 * at.readings[row].width - at.floors[row]
    ]
    rows = [0, *sorted(rows, key=lambda row: -at.doubts[row] / at.needs[row])[:_MOST_ROWS]]
    varying = [row for row in rows if not at.surrogate.fixed[at.criteria[row].column]]
    x, seen = list[np.ndarray](), at.known.u
    for row in varying:
        each = 2 if row and at.criteria[row].of_tail and len(varying) <= 4 else 1
        pool = at.runnable(row, 16).x
        for _ in range(min(max(each, -(-_FEWEST // len(varying))), len(pool))):
            u = space.to_normal(pool).clip(-9, 9)
            best = spatial.distance.cdist(u, seen).min(axis=1).argmax()
            x, seen = [*x, pool[best]], np.vstack([seen, u[best]])
    points = spec.points(np.array(x or [space.nominal]), at.p)
    made = history.tried(points[distinct_rows(points)], at.p)
    if made is None or not len(made):
        return np.nan
    runs, columns = history.runs[made], [at.criteria[row].column for row in rows]
    errors = (runs.y - at.surrogate.predict(runs.x))[:, columns]
    doubts = np.hypot(at.surrogate.doubt(runs.x)[:, columns], at.needs[rows] / 4)
    return float(np.sqrt(np.mean((errors / doubts) ** 2, axis=0)).max())


def surprised(
    at: DesignAssessment, history: RunHistory, thorough: bool, rng: np.random.Generator
) -> bool:
    """Run points far out that the fit calls safe. Returns whether one was past or near a limit.

    Only those are fitted, and those that are not much further out than the limits. It is also a
    surprise if they move an output that no input had moved.
    """
    spec, space, fixed = at.spec, at.spec.space, at.surrogate.fixed
    risks = [each for each in at.criteria if each.limits_a_risk and not fixed[each.column]]
    unmoved = [each for each in at.criteria if fixed[each.column] and spec.reached[each.column]]
    if not (risks or unmoved):
        return False
    reach = -float(special.ndtri(CLEAR * min(each.risk for each in risks + unmoved)))
    fit = at.surrogate.parts[0]
    limits, section = limits_of(risks, len(fixed)).select(fit.outputs), fit.at(at.p, space)
    event = FittedEvent(section, section.limits(limits), 1) if risks else None

    def safe(u: np.ndarray) -> np.ndarray:
        return ~at.known.may_fail(u) & (event is None or event.values(u) < 0)

    known = at.known.u[~at.known.runs.failed]
    thorough |= any(len(tail.ways) > 1 for tail in at.tails.values())
    u = probes(safe, known[safe(known)], reach, thorough, rng)
    first = len(history.runs)
    made = history.run(spec.points(space.from_normal(u), at.p), fitted=False)
    if np.any(fixed & ~history.fixed()):
        history.fitted[made] = True
        return True
    if event is None:
        return False
    u, y = u[made - first], history.runs.y[made][:, fit.outputs]
    wrong, near = missed(event, u, y), np.hypot(reach, np.sqrt(len(space))) + 1.5
    history.fitted[made] = wrong | (np.linalg.norm(u, axis=1) < near)
    if not wrong.any():
        return False
    errors = np.abs(section.scaled(y) - section.predict(u)) / section.doubt(u)
    return bool(np.any(errors[wrong][:, np.isfinite(limits).any(axis=0)] > PLAUSIBLE))
