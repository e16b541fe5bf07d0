"""A surrogate over all that some intervals can reach, with runs where its bounds lie."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import spatial

from ...core._arrays import ratio
from ...core._estimate import half_width
from ...core._model import Model, Runs
from ...core._refinement import Precision, refine
from ...inputs._space import Space
from ...propagation._worst_case import Functional
from ...surrogates._experimental_design import Points
from ...surrogates._fit import Fit
from ...surrogates.regression._sample_size import LEAST_RUNS, check_runs
from ..hdmr import fit_reused, regression, warn_of_doubts
from ._findings import IntervalFindings

_DEFAULT_TOLERANCE, _DEFAULT_CAP, _TOLERANCE_CAP = 0.01, 256, 2000

_TAIL = 0.02
"""Runs for the bounds are made at the quantiles with this probability beyond them."""

_MOST_ENTRIES = 4
"""So many output entries, those that are fitted worst, choose runs and judge the tolerance."""

_TWIN = 0.02
"""In spreads of the inputs, the distance within which a run would only repeat another."""


def bound(
    model: Model, space: Space, options: Mapping[str, Any], earlier: Runs | None
) -> IntervalFindings:
    """Run a model and fit it, by the options of `IntervalDriver`."""
    runs, tolerance = options["runs"], options["tolerance"]
    cap = (_TOLERANCE_CAP if tolerance else _DEFAULT_CAP) if runs is None else runs
    tolerance = tolerance or (_DEFAULT_TOLERANCE if runs is None else None)
    have = 0 if earlier is None else int(np.sum(~earlier.failed))
    check_runs(space, have + cap, False, "auto", None, None)
    stages = _stages(model, space, options["seed"], earlier, cap, tolerance is not None)
    found = refine(stages, _precision, tolerance, model.outputs.labels, "runs")
    warn_of_doubts(found.fit, space, model.outputs, model)
    return found


def _stages(
    model: Model, space: Space, seed: int, earlier: Runs | None, cap: int, growing: bool
) -> Iterator[IntervalFindings]:
    """Each has more runs over all the inputs, and then a few where its bounds seem to lie."""
    # The intervals of two correlated inputs may still be at opposite ends.
    labels = {space.labels[i] for i in space.imprecise}
    kept = {pair: r for pair, r in space.correlation.items() if labels.isdisjoint(pair)}
    points = Points(Space(space.variables, space.marginals, kept), seed + len(earlier or ()))
    batches, left = [earlier] if earlier else [], cap

    def fitted(x: np.ndarray) -> IntervalFindings:
        nonlocal left
        batches.extend([model(x, model.has_gradients)] if len(x) else [])
        runs, left = Runs.join(batches), left - len(x)
        check_runs(space, int(np.sum(~runs.failed)), False, "auto", None, None)
        return IntervalFindings(fit_reused(space, runs, _regression, LEAST_RUNS), space)

    first = 12 if model.has_gradients else 2 * len(space) + 12
    for_bounds = min(
        cap // 4, 2 * min(len(model.outputs), _MOST_ENTRIES) + cap // 16 * (not growing)
    )
    size = max(first - len(earlier or ()), 0) if growing else cap
    while True:
        found = fitted(points.draw(min(size, max(left - for_bounds, 0))))
        while len(x := _at_bounds(found)[: min(for_bounds, left)]):
            found = fitted(x)
            if growing:
                break
        if left and (not growing or left <= for_bounds):
            found = fitted(points.draw(left))
        yield found
        if not left:
            return
        size = max(len(found.fit.runs) // 3, 4)


def _regression(space: Space, runs: Runs) -> Fit:
    return regression(space, runs, "auto", None, None)


def _doubtful(fit: Fit) -> list[int]:
    order = np.argsort(-fit.fit_error, kind="stable")
    return order[fit.expansion.variance[order] > 0][:_MOST_ENTRIES].tolist()


def _at_bounds(found: IntervalFindings) -> np.ndarray:
    """New points (k, d) at the outer edges of the p-boxes, or where those may lie instead."""
    space, known, chosen = found.space, found.fit.runs.x, []
    for j in _doubtful(found.fit):
        for side in (1, -1):
            of = Functional(quantile=side, risk=0.5 - side * (0.5 - _TAIL))
            x = np.vstack([found.bounds.challenger(j, of)[0].x, found.bounds.extreme(j, of).best.x])
            apart = spatial.distance.cdist(x / space.spread, known / space.spread).min(axis=1)
            if len(new := x[apart > _TWIN]):
                chosen.append(new[0])
                known = np.vstack([known, new[0]])
    return np.reshape(chosen, (-1, len(space)))


def _precision(found: IntervalFindings) -> Precision:
    """The widest half-width of a bound on a mean or a std, over the output's whole spread."""
    widths, bounds = np.zeros(len(found.fit.fit_error)), found.bounds
    for j in _doubtful(found.fit):
        widest = max(half_width(end) for end in (*bounds.mean(j), *bounds.std(j)))
        widths[j] = ratio(widest, found.fit.expansion.std[j])
    return Precision(widths + found.fit.explains_nothing, len(found.fit.runs))
