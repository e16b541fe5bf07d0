"""What the searches and samples show, and how far it can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...core._estimate import (
    Z95,
    Estimate,
    clipped,
    enclosing,
    reliability_index,
    stacked,
    symmetric,
)
from ...inputs._jacobians import jacobian
from ...inputs._space import Space
from ...propagation._fitted_event import SEARCH_RADIUS
from ...propagation._importance_sampling import ImportanceSample, Isotropic
from ._design_point import DesignPoint, depth
from ._limit_state import LimitState
from ._sensitivities import sensitivities

INACTIVE = 0.03
"""Among limits that are studied together, one with a smaller share of the risk is far from active,
and gets no runs of its own."""


@dataclass(frozen=True)
class PointFindings:
    """A design point in the inputs' own terms: its distance, its place and its importances."""

    beta: Estimate
    x: Estimate
    importance: Estimate


@dataclass(frozen=True)
class RiskFindings:
    """The risk of one output entry.

    Attributes
    ----------
    inverted : bool
        Whether the inputs' medians are past the limit, so that the rare event is to be within it.
    points : list of PointFindings
        Nearest first.
    sensitivities : Estimate (2 d,)
        The derivatives of `probability` by the inputs' means, and then by their stds.
    method : {"sampling", "surrogate"}
        That which gave the answer.
    convergence : ndarray (k, 4), optional
        The study's runs so far, and the risk with the ends of its interval. Where limits were
        studied together, it is the risk that any is broken.
    """

    upper: float
    lower: float
    inverted: bool
    rare_probability: Estimate
    sound: bool
    points: list[PointFindings]
    sensitivities: Estimate
    method: str = "sampling"
    convergence: np.ndarray | None = None

    @property
    def limited(self) -> bool:
        return bool(np.isfinite([self.upper, self.lower]).any())

    @property
    def probability(self) -> Estimate:
        return 1 - self.rare_probability if self.inverted else self.rare_probability

    @property
    def reliability_index(self) -> Estimate:
        return self._signed(reliability_index(self.rare_probability))

    @property
    def beta(self) -> Estimate:
        return self._signed(self.points[0].beta) if self.points else self.reliability_index

    @property
    def first_order_probability(self) -> float:
        """By FORM alone, which takes the limit for a plane."""
        return float(special.ndtr(-self.beta.value))

    def _signed(self, distance: Estimate) -> Estimate:
        return -distance if self.inverted else distance


@dataclass(frozen=True)
class ReliabilityFindings:
    """Those of each output entry.

    Attributes
    ----------
    joint : Estimate, optional
        The chance that any is past its limits, if it was estimated.
    together : bool
        Whether the runs were chosen for that chance, and not for each entry's own.
    """

    entries: list[RiskFindings]
    joint: Estimate | None = None
    together: bool = False

    @cached_property
    def probability(self) -> Estimate:
        """The chance that any is past its limits: from the largest own risk to their sum."""
        if self.joint is not None and (self.together or len(self.entries) == 1):
            return self.joint
        own = stacked(entry.probability for entry in self.entries)
        least, most = own[int(own.value.argmax())], min(own.high.sum(), 1.0)
        if self.joint is None:
            return enclosing(least, least.low, most)
        return clipped(self.joint, least.low, most)

    @cached_property
    def ranking(self) -> list[int]:
        """The entries that have limits, from the one most at risk."""
        entries = self.entries
        limited = [j for j, entry in enumerate(entries) if entry.limited or not self.together]
        return sorted(limited, key=lambda j: entries[j].reliability_index.value)


def findings(
    state: LimitState, sample: ImportanceSample, points: Sequence[DesignPoint], sound: bool
) -> RiskFindings:
    """Those of one output entry that was sampled."""
    shown = [p for p in points if p is points[0] or not p.saddle] if sample.hits.any() else []
    rare = rare_probability(sample, points)
    described = [describe(state.space, point) for point in shown]
    slopes = unknown_slopes(state.space)
    if sample.hits.any():
        slopes = sensitivities(state, sample, points, rare.value)
    return RiskFindings(state.upper, state.lower, state.inverted, rare, sound, described, slopes)


def unknown_slopes(space: Space) -> Estimate:
    return Estimate(np.zeros(2 * len(space)), np.inf, -np.inf, np.inf)


def rare_probability(sample: ImportanceSample, points: Sequence[DesignPoint]) -> Estimate:
    """Failed runs take each bound's side, and in the value that of the paraboloids."""
    hits, failed = sample.hits, np.isnan(sample.y)
    likely = hits | (failed & (depth(points, sample.u) > 0))
    shares = sample.integral(1.0 * np.column_stack([hits, likely, hits | failed]))
    value, low, high = np.clip([shares.value[1], shares.low[0], shares.high[2]], 0, 1)
    if hits.any():
        return Estimate(value, shares.error[1], min(low, value), max(high, value))
    plain = sample.of(Isotropic())
    n, k = plain.sum(), failed[plain].sum()
    bound = special.betaincinv(k + 1, n - k, 0.975) if n > k else 1.0
    return Estimate(0.0, bound / (2 * Z95), 0.0, max(bound, high))


def sampling_doubts(
    state: LimitState, sample: ImportanceSample, points: Sequence[DesignPoint], unfinished: bool
) -> list[str]:
    """Why a sampled risk is not sound. `unfinished` says that leads were left unfollowed."""
    name = repr(state.label)
    if not sample.hits.any():
        how, risk = ("Every run was", 1) if state.inverted else ("No run was", 0)
        return [
            f"{how} past the limit on {name}, in a search of up to {SEARCH_RADIUS:.0f} stds and "
            f"{len(sample):,} samples. The probability is given as {risk}, with only the "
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
            f"The search for further design points of {name} ended at {len(points)} "
            "before it was complete, so part of the risk may be missing. Raise runs, or study each "
            "way of passing the limit as an output of its own."
        )
    if state.inverted and (rare := rare_probability(sample, points)).high > 1 - 2 * rare.error:
        doubts.append(
            f"The inputs' medians are past the limit on {name}, yet its probability is too small "
            "to tell from 0 as one minus that of being within. Use MonteCarloDriver."
        )
    if sample.degenerate:
        doubts.append(
            f"The importance weights of {name} have degenerated: its probability rests on "
            f"about {sample.effective_hits:.0f} samples, and is not sound. Raise runs, or use "
            "MonteCarloDriver if the risk is large enough to sample."
        )
    return doubts


def describe(space: Space, point: DesignPoint) -> PointFindings:
    u = point.u[None]
    # Slopes by the correlated scores, unlike those by u, do not depend on the inputs' order.
    slopes = np.linalg.solve(space.copula_factor.T, point.normal)
    shares, turn = slopes**2 / (slopes @ slopes), min(point.error / max(point.beta, 1.0), 1.0)
    return PointFindings(
        symmetric(point.beta, point.error * (turn if point.converged else 1.0)),
        symmetric(space.from_normal(u)[0], point.error * jacobian(space, u)[0]),
        symmetric(shares, 2 * np.sqrt(shares * (1 - shares)) * turn),
    )
