"""Surrogate studies: check the options, run, fit, and refine until the tolerance is met."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ...core._limits import FlatLimits
from ...core._model import Model, Runs
from ...core._refinement import Precision, refine
from ...inputs._space import Space
from ...propagation._expansion_moments import widths
from ...surrogates import _collocation
from ...surrogates._adaptive_grids import adaptive_grids
from ...surrogates._collocation import Collocation, Grid, TooLarge
from ...surrogates._correlated import blocks
from ...surrogates._experimental_design import Points
from ...surrogates._fit import Fit
from ...surrogates.polynomials._basis import Basis
from ...surrogates.regression._regression import fit_runs
from ...surrogates.regression._sample_size import LEAST_RUNS, REGRESSIONS, check_runs, runs_needed
from ._censoring import with_censoring
from ._doubts import warn_of_doubts
from ._reuse import fit_reused, gaps, growing_fits, usable

METHODS = (*REGRESSIONS, "cut", "quadrature")
GRIDS = ("tensor", "sparse", "adaptive")

_DEFAULT_CAP, _TOLERANCE_CAP = 512, 2000
"""The most runs with the default tolerance, and with the user's own, unless `runs` is given."""


Options = Mapping[str, Any]
Settings = tuple[str, int | None, int | None]
"""The method, `max_order` and `degree` of a regression."""


def fit_hdmr(model: Model, space: Space, options: Options, default_tolerance: float = 0.01) -> Fit:
    """Run a model and make its surrogate, by the options of `HDMRDriver`."""
    method, runs, tolerance = (options.get(name) for name in ("method", "runs", "tolerance"))
    method, order, degree = method or "auto", options.get("max_order"), options.get("degree")
    groups = _groups(space, options)
    if runs is not None and runs < LEAST_RUNS:
        raise ValueError(f"There are no runs to reuse, and runs={runs} is too few without them.")
    if method in REGRESSIONS:
        _refuse(options, "points", f"method={method!r}", "Give runs, or use method='quadrature'.")
        needed = runs_needed(space, method, order, degree)
        cap = runs or max(_TOLERANCE_CAP if tolerance else _DEFAULT_CAP, 2 * needed)
        tolerance = tolerance or (None if runs else default_tolerance)
        if cap < needed:  # gradients may make up for it
            check_runs(space, cap, model.has_gradients, method, order, degree)
        fits = _regressions(model, space, options, cap, growing=tolerance is not None)
        return _first_within(fits, tolerance, space, groups, model)

    points = options.get("points") or (degree + 1 if degree else 5)
    if degree and degree >= points:
        raise ValueError(f"degree={degree} needs points={degree + 1} or more, not {points}.")
    cap = runs or (_TOLERANCE_CAP if tolerance and not options.get("points") else None)
    study = Collocation(model, space, [Basis(marginal) for marginal in space.marginals])

    def grid(size: int, most: int | None) -> Grid:
        if method == "cut":
            return _collocation.cut_grid(study.bases, size, order or 2, most)
        return _collocation.tensor_grid(study.bases, size, most)

    grids = _refined(grid, itertools.count(points, 2), study, cap)
    fits = (study.fit(grid, order, degree) for grid in grids)
    fit = _first_within(fits, tolerance, space, groups, model)
    study.warn_of_surprises()
    return fit


def takes_reuse(options: Options) -> bool:
    """Whether the method can fit runs at any points."""
    return (options.get("method") or "auto") in REGRESSIONS


def fit_more(
    model: Model,
    space: Space,
    options: Options,
    default_tolerance: float,
    earlier: Runs | None,
    limits: FlatLimits | None = None,
) -> tuple[Fit, Runs]:
    """Like `fit_hdmr`, from any earlier runs on. It returns the new runs too.

    Those are placed where the fit is least sure, and above all near any `limits`.
    """
    if earlier is None:
        fit = fit_hdmr(model, space, options, default_tolerance)
        return fit, fit.runs
    settings, groups = _settings(options), _groups(space, options)
    _refuse(options, "points", "reuse", "Give runs.")
    earlier, runs, tolerance = usable(space, earlier), options["runs"], options["tolerance"]
    have, least = int(np.sum(~earlier.failed)), runs_needed(space, *settings)
    cap = (_TOLERANCE_CAP if tolerance else _DEFAULT_CAP) if runs is None else runs
    if runs is None:
        tolerance = tolerance or default_tolerance
    if have + cap < least:
        check_runs(space, have + cap, earlier.gradients is not None, *settings)

    def counts() -> Iterator[int]:
        spent = 0
        if tolerance and have >= least and not gaps(space, earlier):
            yield 0
        elif tolerance:
            yield (spent := min(_first_batch(model, space, settings), cap))
        while tolerance and spent < cap:
            yield (count := min(4 * math.ceil((have + spent) / 8), cap - spent))
            spent += count
        if not tolerance:
            yield cap

    def fitter(runs: Runs) -> Fit:
        return fit_reused(space, runs, lambda over, own: regression(over, own, *settings), least)

    fits = growing_fits(model, space, earlier, fitter, counts(), options["seed"], limits, least)
    fit = _first_within(fits, tolerance, space, groups, model)
    return fit, fit.runs[len(earlier) :]


def regression(
    space: Space, runs: Runs, method: str, max_order: int | None, degree: int | None
) -> Fit:
    """The fit of given runs."""
    fit = fit_runs(space, runs, method, max_order, degree)
    return with_censoring(space, fit) if method == "auto" and not (max_order or degree) else fit


def fit_collocation(model: Model, space: Space, options: Options) -> Fit:
    """Run a model on a grid and interpolate it, by the options of `CollocationDriver`."""
    kind, cap, tolerance = (options.get(name) for name in ("grid", "runs", "tolerance"))
    kind = kind or ("tensor" if options.get("points") else "sparse")
    if kind != "sparse":
        _refuse(options, "level", f"grid={kind!r}", "Leave it out, or use grid='sparse'.")
    if kind == "tensor":
        return fit_hdmr(model, space, {**options, "method": "quadrature"})
    _refuse(options, "points", f"grid={kind!r}", "Leave it out, or use grid='tensor'.")
    groups = _groups(space, options)
    study = Collocation(model, space, [Basis(marginal) for marginal in space.marginals])
    if kind == "adaptive":
        tolerance = tolerance or 0.01
        grids = adaptive_grids(study, cap or _TOLERANCE_CAP)
    else:
        levels = itertools.count(options.get("level") or 2)
        grids = _refined(
            lambda *size: _collocation.sparse_grid(study.bases, *size), levels, study, cap
        )
    fit = _first_within(map(study.fit, grids), tolerance, space, groups, model)
    study.warn_of_surprises()
    return fit


def _regressions(
    model: Model, space: Space, options: Options, cap: int, growing: bool
) -> Iterator[Fit]:
    """Fits to ever more runs, the last to `cap` of them."""
    points, gradients = Points(space, options["seed"]), model.has_gradients
    settings = _settings(options)
    size = _first_batch(model, space, settings) if growing else cap
    batches, n = [], 0
    while n < cap:
        size = cap if 1.15 * size > cap else size
        batches.append(model(points.draw(size - n), gradients))
        n, size = size, 4 * math.ceil(1.5 * size / 4)  # half as many again, in fours
        runs = Runs.join(batches)
        if n == cap:
            check_runs(space, int(np.sum(~runs.failed)), gradients, *settings)
        yield regression(space, runs, *settings)


def _settings(options: Options) -> Settings:
    return options.get("method") or "auto", options.get("max_order"), options.get("degree")


def _first_batch(model: Model, space: Space, settings: Settings) -> int:
    least = 2 * runs_needed(space, *settings, model.has_gradients)
    return max(16 if model.has_gradients else 2 * len(space) + 20, least)


def _refined(
    grid: Callable[[int, int | None], Grid],
    sizes: Iterator[int],
    study: Collocation,
    cap: int | None,
) -> Iterator[Grid]:
    """The grid asked for, then finer ones while all their runs together stay within the cap."""
    yield grid(next(sizes), cap)
    for size in sizes:
        try:
            finer = grid(size, cap or _TOLERANCE_CAP)
        except TooLarge:
            return
        if not 0 < len(study.new_points(finer)) <= (cap or _TOLERANCE_CAP) - len(study):
            return
        yield finer


def _first_within(
    fits: Iterable[Fit],
    tolerance: float | None,
    space: Space,
    groups: list[np.ndarray],
    model: Model,
) -> Fit:
    """The first fit whose intervals meet the tolerance, or else the last."""

    def precision(fit: Fit) -> Precision:
        return Precision(widths(fit.expansion, space, groups), len(fit.runs))

    fit = refine(fits, precision, tolerance, model.outputs.labels, "runs")
    warn_of_doubts(fit, space, model.outputs, model)
    return fit


def _groups(space: Space, options: Options) -> list[np.ndarray]:
    """The groups whose indices a tolerance bounds: the user's, if they keep correlations whole."""
    groups = space.groups(options.get("groups"))
    return list(groups.values()) if space.is_independent(groups) else blocks(space)


def _refuse(options: Options, name: str, setting: str, fix: str) -> None:
    if options.get(name) is not None:
        raise ValueError(f"{name}={options[name]} has no meaning with {setting}. {fix}")
