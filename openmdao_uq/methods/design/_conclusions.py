"""From where a search has ended to its findings and warnings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from ...core._arrays import ratio
from ...core._estimate import Estimate, enclosing, exact, stacked, symmetric
from ...core._messages import listing, warn
from ...core._model import Runs
from ...core._variables import Layout
from ...inputs._designs import generator
from ...propagation._composition import expanded, fair_points, relative_error
from ...propagation._fitted_event import FittedEvent
from ...propagation._kriging_tail import KrigingTail
from ...surrogates._fit import Fit
from ...surrogates._named_fit import NamedFit
from ...surrogates.polynomials._basis import Basis
from ...surrogates.polynomials._expansion import DRAWS
from ..reliability import FittedRisk, cautious_doubt
from ._assessment import DesignAssessment
from ._findings import DesignOptimum, Standing
from ._history import RunHistory
from ._samples import CLEAR
from ._search import Ending

_REASONS = {
    "runs": "The runs were spent before the design was confirmed. Raise runs, and reuse this "
    "result.",
    "failures": "So many runs failed that the search stopped before the design was confirmed. Make "
    "the model more robust, or raise max_failures.",
    "stalled": "The search stalled before the design was confirmed. The model may have a kink, a "
    "step or noise near its limits. Check the design with ReliabilityDriver, or raise tolerance.",
    "blocked": "The design stops short of others at which the model fails, and a better one may "
    "lie beyond them. Make the model more robust there, or keep it out with bounds.",
    "unbounded": "The objective improves without end. Give the design variables bounds.",
}

_INTEGRATION = 3e-3
"""The standard error of a statistic that the surrogate's samples leave, in stds of the output."""


def optimum_of(ending: Ending, history: RunHistory, outputs: Layout, title: str) -> DesignOptimum:
    """`title` opens each warning, to tell one of several designs from the others."""
    at, step, reason = ending
    criteria, found = at.criteria, standing_of(at, 0.4 * at.samples.tolerance)
    conflicts = dict(_conflicts(at)) if not step.feasible and reason == "proved" else {}
    for name, others in conflicts.items():
        against = f", which conflicts with {', '.join(others)}" if others else ""
        warn(
            f"{title}No design was found that meets the constraint on {name}{against}. This one "
            "comes nearest. Allow more risk, widen the bounds, or reduce the inputs' uncertainty."
        )
    if reason == "clipped":
        clipped = listing(each.name for each in criteria if history.shows_clipped(each))
        warn(
            f"{title}In many runs {clipped} equals its limit exactly, which no surrogate can "
            "follow. The search has stopped, and neither its design nor that risk is to be "
            "trusted. Constrain the quantity as it is before it is clipped."
        )
    elif reason != "proved":
        warn(title + _REASONS[reason])
    for row, each in enumerate(criteria):
        risk = found.statistics[row]
        doubtful = each.limits_a_risk and risk.high > each.risk * (1 + 4 * at.samples.tolerance)
        if doubtful and each.name not in conflicts:
            warn(
                f"{title}The risk of {each.name!r} is {risk.value:.3g} and may be as high as "
                f"{risk.high:.3g}, where {each.risk:.3g} is allowed."
                + " Cases in which the model may fail count towards that."
                * at.known.runs.failed.any().item()
            )

    prices = {"total_cost": float(step.prices[-1])} if np.isfinite(at.spec.spending.most) else {}
    for row, each in enumerate(criteria):
        if row and each.kind != "equality":
            width = at.readings[row].width if row in at.readings else 0.0
            easing = width / min(each.risk, 1 - each.risk) if each.limits_a_risk else 1.0
            prices[each.name] = float(step.prices[row] * easing * step.feasible)
    feasible = not at.broken.any()
    return DesignOptimum(
        list(criteria),
        found,
        _polynomials(at, history.runs, outputs),
        _baseline(at, history),
        feasible,
        feasible and reason == "proved",
        prices,
        conflicts,
        at.spec.spending.costs(at.p),
    )


def standing_of(at: DesignAssessment, precision: float) -> Standing:
    """Risks are integrated to that share of their size."""
    found = []
    for row, each in enumerate(at.criteria):
        if each.limits_a_risk:
            found.append(_risk(at, row, precision))
            continue
        error = np.hypot(
            at.doubts[row] / 2, _INTEGRATION * at.stds[row] * (1 if each.of_tail else 0.3)
        )
        worst = max(reading.value for reading in at.parts[row].values())
        value = each.upper + worst if np.isfinite(each.upper) else each.lower - worst
        found.append(symmetric(value, error))
    return Standing(at.p[: len(at.spec.design)], stacked(found))


def _risk(at: DesignAssessment, row: int, precision: float) -> Estimate:
    criterion, value, seed = at.criteria[row], at.values[row], at.samples.seed
    bound = CLEAR * criterion.risk
    scenario = next(iter(at.parts.get(row) or at.samples.scenarios(row)))
    if at.is_certain(row, scenario):
        low, high = 1.0 * (value + np.array([-1, 1]) * at.doubts[row] > 0)
        high = max(high, bound * at.spec.reached[criterion.column])
        return enclosing(exact(float(value > 0)), low, high)
    if row not in at.readings and not at.known.runs.failed.any():
        score = ratio(criterion.excess(at.means[[row]]), at.stds[row], -np.inf)
        return enclosing(exact(min(special.ndtr(score).item(), bound / 2)), 0.0, bound)
    event = FittedEvent.rarer(
        at.surrogate[criterion.column].at(at.p, scenario.space), criterion.limits()
    )
    tail = KrigingTail(event, at.known.u, 4096, seed, at.known.may_fail)
    doubt = cautious_doubt(tail, at.samples.tolerance)
    found = FittedRisk(tail, doubt, at.known, precision, seed).probability
    # No run has gone to a limit that is further out than the probes.
    return found if found.value > bound else enclosing(found, 0.0, bound)


def _conflicts(at: DesignAssessment) -> Iterator[tuple[str, list[str]]]:
    """Each broken constraint, and the constraints and bounds that mending it would break."""
    spec, spending = at.spec, at.spec.spending
    held = at.equal | (at.values > -2 * at.bare_needs - at.floors)
    slopes = {
        row: own.gradient * spec.sizes for row, own in at.readings.items() if row and held[row]
    }
    for row in np.flatnonzero(at.broken).tolist():
        push = -slopes[row] * np.sign(at.values[row])
        material = np.abs(push) > max(0.02 * np.abs(push).max(), 10 * at.floors[row])
        push, others = push * material, []
        for other, slope in slopes.items():
            harm = ratio(slope @ push, np.linalg.norm(slope) * np.linalg.norm(push))
            if other != row and (abs(harm) if at.equal[other] else harm) > 0.02:
                others.append(at.criteria[other].name)
        for side, bound, outwards in (
            ("lower", spec.low, push < 0),
            ("upper", spec.high, push > 0),
        ):
            stopped = np.flatnonzero((at.p == bound) & outwards & (spec.low < spec.high))
            others += [f"the {side} bound of {spec.labels[i]}" for i in stopped]
        yield (
            at.criteria[row].name,
            others + ["total_cost"] * (spending(at.p) > 0.999 * spending.most),
        )


def _polynomials(at: DesignAssessment, runs: Runs, outputs: Layout) -> NamedFit:
    """The surrogate at a design, in the form that answers every question about its outputs."""
    spec, space = at.spec, at.spec.inputs(at.p)
    spec = replace(spec, parameters=replace(spec.parameters, space=space))
    known, x = at.surrogate.known_at(at.p), fair_points(space)

    def with_known(y: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(known), y, known)

    def best(x: np.ndarray) -> np.ndarray:
        return with_known(at.surrogate.predict(spec.points(x, at.p)))

    normal = generator(at.samples.seed, 3004).standard_normal((256, DRAWS))
    others = map(with_known, at.surrogate.alternatives(spec.points(x, at.p), normal))
    bases = [Basis(marginal) for marginal in space.marginals]
    expansion, rough = expanded(bases, space, outputs, Runs(x, best(x)), others, best)

    runs = runs[spec.are_at(runs.x, at.p)]
    own = Runs(spec.parameters.inputs_at(runs.x, at.p), runs.y)
    own = own[np.linalg.norm(space.to_normal(own.x), axis=1) < np.sqrt(len(space)) + 2]
    sampled = {str(j): values for j, values in rough.items()} or None
    fit = Fit(expansion, own, relative_error(expansion), np.full(own.y.shape, np.nan), sampled)
    return NamedFit(space, outputs, fit)


def _baseline(at: DesignAssessment, history: RunHistory) -> Runs | None:
    """The new design with the inputs as they were found, which may take one more run."""
    if (x := at.spec.as_found) is None:
        return None
    point = at.spec.points(x[None], at.p)
    rows = np.flatnonzero(~history.runs.failed & np.all(history.runs.x == point, axis=1))
    rows = rows if len(rows) else history.run(point, fitted=False)
    return Runs(x[None], history.runs.y[rows[:1]]) if len(rows) else None
