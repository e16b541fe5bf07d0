"""What a learnt surrogate says of a risk, and how far that can be trusted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from ...core._arrays import ratio
from ...core._estimate import (
    Estimate,
    clipped,
    enclosing,
    exact,
    half_width,
    independent_sum,
    symmetric,
    widened,
)
from ...core._limits import FlatLimits
from ...propagation._fitted_event import FittedEvent
from ...propagation._importance_sampling import Density, ImportanceSample, Isotropic
from ...propagation._kriging_tail import KrigingTail, counted, flow
from ...propagation._mixture import Gaussian
from ._design_point import MOST_POINTS, NEGLIGIBLE, DesignPoint
from ._experience import Experience
from ._findings import INACTIVE, PointFindings, RiskFindings, describe, unknown_slopes
from ._learning import Learner

UNSEEN = 1e-9
"""The bound on a risk whose limit no fit has reached, as runs were made that far out."""

_LEAST_BOUND = 1e-3
"""No limit's risk is bounded by less than this share of the whole, as the samples cannot tell."""

_STEEPER = 4.0
"""Beyond the furthest runs, an output may near its limit so many times faster than its fit."""

_STREAM = 2000
"""The first of the streams of random numbers that this module draws from."""


class FittedRisk:
    """The probability of a tail of a fit, with an interval for the fit's `doubt` and for failures.

    Attributes
    ----------
    rare : Estimate
        That of the tail's event. Where the model may fail counts as in it for one end of the
        interval, and as out of it for the other.
    width : float
        The half-width that more runs could reduce, as a share of the risk.
    """

    def __init__(
        self, tail: KrigingTail, doubt: Estimate, known: Experience, precision: float, seed: int
    ) -> None:
        self._tail, self._event, self._sample = tail, tail.event, tail.sharpened(precision)
        sample = self._sample
        found, lost = counted(sample), sample.weights @ (sample.hits & known.unvouched(sample.u))
        value = found.value
        self._doubt = doubt * float(ratio(value, tail.probability, 1.0))
        rare = independent_sum(found, self._doubt)
        risk = self._event.risk(rare)
        self.width = float(ratio(half_width(risk), risk.value, np.inf)) if value else 0.0
        high = max(rare.high + _failing_outside(self._event, known, seed), 0 if value else UNSEEN)
        bounded = enclosing(rare, rare.low - lost, high)
        self.rare = clipped(replace(bounded, error=rare.error or bounded.error), 0, 1)
        self.degenerate = bool(value) and sample.degenerate

    @property
    def probability(self) -> Estimate:
        return self._event.risk(self.rare)

    def findings(self, limits: FlatLimits, sound: bool) -> RiskFindings:
        """Those of a fit that has one output, with these limits in its units."""
        event, anchors = self._event, self._tail.anchors
        centre = event.values(np.zeros((1, len(event.space))))[0]
        inverted = bool(event.side * centre > 0)
        rare = self.rare if inverted == (event.side < 0) else 1 - self.rare
        if centre > 0:  # the design points are those of the other event
            event = replace(event, side=-event.side)
            anchors = event.likeliest(self._sample.u[:: len(self._sample) // 64])
        points = _described(event, anchors) if self.rare.value else []
        upper, lower = limits.entries()[0]
        return RiskFindings(
            upper, lower, inverted, rare, sound, points, self._slopes(), "surrogate"
        )

    def _slopes(self) -> Estimate:
        event, value, space = self._event, self.rare.value, self._event.space
        if not value or not len(u := self._tail.on_the_limit(64)):
            return unknown_slopes(space)
        found = event.side * flow(event, self._sample, 0.3 / (1 - special.ndtri(min(value, 0.5))))
        # The limit may be elsewhere by what changes the risk, and turned by about its own doubt.
        spread = np.tile(space.spread, 2)
        turned = min(np.median(event.blur(u)), 1.0) * np.abs(found.value * spread).max() / spread
        moved = np.abs(found.value) * (self._doubt.error / value + 0.005)
        return widened(found, np.hypot(moved, turned))


def fitted_limits(
    learner: Learner, whole: FittedRisk, sound: bool, seed: int
) -> list[RiskFindings]:
    """The findings of each output of a learner that has several."""
    tail, known, found = learner.tail, learner.known, []
    fit, u = tail.event.fit, known.u[known.fitted]
    excess = tail.event.limits.excess(fit.predict(tail.sample.u))
    plausible = tail.sample.weights @ (excess + 3 * fit.doubt(tail.sample.u) > 0)
    least = _LEAST_BOUND * whole.probability.value or UNSEEN
    for j, (upper, lower) in enumerate(learner.limits.entries()):
        limits = learner.limits.select(np.array([j]))
        event = FittedEvent.rarer(fit.select(j), limits)
        anchors = event.likeliest(u)
        first_order = float(event.masses(anchors[:1]).sum())
        if tail.event.side > 0 and max(plausible[j], first_order) <= 0.1 * least:
            parts = _described(event, anchors[:1]), unknown_slopes(event.space), "surrogate"
            own = RiskFindings(upper, lower, False, exact(first_order), sound, *parts)
        else:
            part = KrigingTail(event, u, 2048, seed + j, known.may_fail)
            doubt = learner.doubt * min(float(ratio(part.probability, tail.probability)), 1.0)
            doubt = enclosing(part.doubt.change, doubt.low, doubt.high)
            risk = FittedRisk(part, doubt, known, 0.03, seed)
            own = risk.findings(limits, sound and not risk.degenerate)
        if not own.inverted and own.probability.value <= INACTIVE * whole.probability.value:
            # No run went to this limit, so the fit extrapolates from as far as the probes went.
            rare, further = own.rare_probability, own.reliability_index.value - learner.reach
            bound = max(special.ndtr(-learner.reach - max(further, 0) / _STEEPER), least)
            own = replace(own, rare_probability=enclosing(rare, 0.0, bound))
        found.append(own)
    return found


def design_points(event: FittedEvent, anchors: np.ndarray) -> list[DesignPoint]:
    """The points on the limit that are locally nearest the origin, from rough ones (k, d)."""
    masses, found = event.masses(anchors), list[DesignPoint]()
    starts = anchors[masses >= NEGLIGIBLE * masses.max(initial=0.0)][:MOST_POINTS]
    u = np.reshape([_nearest(event, start) for start in starts], (-1, len(event.space)))
    for point in u[np.argsort(-event.masses(u), kind="stable")]:
        if all(np.linalg.norm(point - known.u) > 0.5 for known in found):
            normal, blur = event.tangent(point[None])[1][0], event.blur(point[None])[0]
            flat = DesignPoint.flat(point, normal, 0.0, 0 * point, False, min(blur, 1e3))
            found.append(replace(flat, normal=normal) if event.space.discrete.any() else flat)
    return found


def _described(event: FittedEvent, anchors: np.ndarray) -> list[PointFindings]:
    found = []
    for point in design_points(event, anchors) if not event.space.discrete.all() else []:
        beta = float(np.linalg.norm(point.u[~event.space.discrete]))
        # A limit that is off by some distance may be turned by as much, which moves the point.
        own = describe(event.space, replace(point, error=point.error * max(beta, 1.0)))
        found.append(replace(own, beta=symmetric(beta, point.error)))
    return found


def _nearest(event: FittedEvent, start: np.ndarray) -> np.ndarray:
    """A design point of the fit, at the start's outcomes. It is the start if the search fails."""
    free = ~event.space.discrete
    size = float(np.linalg.norm(event.slopes(start[None])[1])) or 1.0

    def whole(v: np.ndarray) -> np.ndarray:
        u = start.copy()
        u[free] = v
        return u[None]

    def depth(v: np.ndarray) -> np.ndarray:
        return event.values(whole(v)) / size

    def slope(v: np.ndarray) -> np.ndarray:
        return event.slopes(whole(v))[1][:, free] / size

    if not free.any():
        return start
    found = optimize.minimize(
        lambda v: (v @ v / 2, v),
        start[free],
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": depth, "jac": slope},
        tol=1e-12,
        options={"maxiter": 40},
    )
    good = depth(found.x)[0] > -1e-3 and found.fun < start @ start / 2 + 5
    return whole(found.x.round(9) + 0.0)[0] if good else start


def _failing_outside(event: FittedEvent, known: Experience, seed: int) -> float:
    """The probability that the model may fail where the fit is not in the event."""
    if not len(failed := known.failures):
        return 0.0
    shares: dict[Density, float] = {Isotropic(): 0.5 * len(failed)}
    for centre in np.vstack([failed / 2, failed]):
        shares[Gaussian(centre, np.empty((len(centre), 0)), np.empty(0))] = 0.5
    sample = ImportanceSample(event, seed, _STREAM)
    sample.fill(shares, 2**13)
    return sample.integral(1.0 * (known.unvouched(sample.u) & ~sample.hits)[:, None]).high[0]
