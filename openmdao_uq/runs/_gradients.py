"""Whether a model's total derivatives are worth having, and whether they are right."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np
from openmdao.core.driver import Driver

from ..core._messages import listing
from ..inputs._designs import generator
from . import _openmdao
from ._binding import Binding
from ._runner import Outcome
from .functions._component import caller_of
from .optimum._remarks import without_kinks

GradientUse = Literal["on request", "at the nominal point", "at every point", "in a search"]
"""Where a method would use gradients under ``gradients="auto"``."""

_OF_AN_ANALYSIS, _OF_AN_OPTIMUM = (2e-3, 1e-3), (0.1, 2e-2)
"""The check's step, in spreads of the inputs, and its tolerance. An optimizer is the noisier."""


class Verdict(NamedTuple):
    """What is wrong with a model's totals, if anything is, and which outputs (m,) had none."""

    fault: str | None
    unchecked: np.ndarray | None = None


def obstacle(binding: Binding, optimizer: Driver | None) -> str | None:
    """Why this study cannot have gradients at all."""
    if optimizer is not None and not _openmdao.uses_gradients(optimizer):
        return "the model is re-optimized at each point, by an optimizer that uses none"
    if (caller := caller_of(binding.problem)) and caller.function.gradient is None:
        return "the function has no gradient; see uq.Function"
    if binding.space.discrete.all():
        return f"input {listing(binding.space.labels)} is discrete"
    if not binding.differentiable.any():
        return "no continuous input is a variable of the problem that is built"
    if discrete := [binding.outputs.labels[j] for j in binding.read_from.discrete]:
        return f"output {listing(discrete)} is discrete"
    return None


def drawback(binding: Binding, gradient_use: GradientUse, optimizing: bool) -> str | None:
    """Why gradients would not pay, judged from structure alone so that studies repeat."""
    if gradient_use == "on request":
        return "this method needs none"
    if optimizing:  # which takes many totals in any case
        return None
    if _openmdao.approximates_totals(binding.problem.model):
        return "the model approximates its totals, at the cost of one run for each input"
    d, m = int(binding.differentiable.sum()), len(binding.outputs)
    # A gradient is worth d runs and costs min(d, m) linear solves.
    if gradient_use == "at every point" and min(d, m) > max(d / 2, 10):
        return f"with {d} inputs and {m} outputs each would cost about as much as differences"
    return None


def check_point(binding: Binding) -> np.ndarray:
    """Where to check a model: off nominal, where symmetry would hide what is wrong.

    It does not depend on the seed, so the verdict on a model is always the same.
    """
    x = binding.studied.from_unit(0.5 + _offsets(len(binding.studied))[:1])
    return binding.fields.expand(x)[0]


def check(
    binding: Binding, x: np.ndarray, run: Callable[[np.ndarray, bool], Outcome], optimizing: bool
) -> Verdict:
    """Compare totals at `x` with a directional difference, in three runs.

    `run` is told whether a point is the centre, which needs a gradient.
    """
    space, continuous = binding.space, binding.differentiable
    length, tolerance = _OF_AN_OPTIMUM if optimizing else _OF_AN_ANALYSIS
    step = length * space.spread * continuous * _offsets(len(space))[1]

    centre, signs = run(x, True), [1, -1]
    if centre.y is None:
        # One run is spent, so only a one-sided difference is left: shorten it to match.
        x = np.where(continuous, space.nominal + (space.nominal - x) / 4, space.nominal)
        step = step / 20
        centre, signs = run(x, True), [1]
    lacking = Verdict(f"they could not be computed ({without_kinks(centre.message)})")
    if centre.y is None or (centre.gradient is None and not optimizing):
        return lacking
    sides = [(sign, run(x + sign * step, False)) for sign in signs]
    changes = np.array([sign * (side.y - centre.y) for sign, side in sides if side.y is not None])
    if not len(changes):
        return Verdict("the runs that check them failed")
    outcomes = [centre, *(side for _, side in sides)]
    if not (gradients := [each.gradient for each in outcomes if each.gradient is not None]):
        return lacking

    # An optimum may lack an output's derivatives at the centre, and have them beside it.
    gradient = reduce(lambda first, then: np.where(np.isnan(first), then, first), gradients)
    terms = gradient[:, continuous] * step[continuous]
    predicted, observed = terms.sum(axis=1), changes.mean(axis=0)
    size = np.maximum(np.hypot.reduce(np.abs(terms), axis=1), np.abs(observed))
    # The two sides differ by curvature, kinks and solver noise, none of them the totals' fault.
    allowed = tolerance * size + np.ptp(changes, axis=0) + 4 * np.spacing(np.abs(centre.y))
    allowed += sum(each.noise for each in outcomes if each.noise is not None)
    for key in binding.outputs.keys:
        columns = binding.outputs.columns(key)
        allowed[columns] += (
            1e-6 * np.nan_to_num(size[columns]).max()
        )  # entries that are zero but for noise
    wrong = np.flatnonzero(np.abs(predicted - observed) > allowed)
    if not wrong.size:
        return Verdict(None, np.isnan(predicted))
    j, labels = wrong[0], [binding.outputs.labels[j] for j in wrong]
    fix = "Look for missing partials, or a cycle without a linear solver, with prob.check_totals()"
    if optimizing:
        fix += (
            ". If those are right, scale the design variables and tighten the optimizer's tolerance"
        )
    if caller_of(binding.problem):
        fix = "Correct the function's gradient"
    return Verdict(
        f"those of {listing(labels)} are wrong: they predict a change of {predicted[j]:.4g} in "
        f"{labels[0]!r} where the model gives {observed[j]:.4g}. {fix}"
    )


def _offsets(d: int) -> np.ndarray:
    """Two fixed, irregular directions: one to the check point, and one to step along."""
    rng = generator(0)
    sizes = ((0.1, 0.35), (0.5, 1.5))
    return np.array([rng.choice([-1, 1], d) * rng.uniform(*size, d) for size in sizes])
