"""Smooth quantiles and reliability indices, from one curve: a sample against a normal one.

Both samples are standardized and smoothed alike, and a value of one is matched with the value of
the other that has as much weight beyond it. So smoothing and sampling errors that they share
cancel, wholly for a normal output. Past the last point the curve goes on as a straight line.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from ...inputs._distributions import Normal
from ...inputs._space import Space
from ...surrogates.polynomials._basis import Basis
from ._autodiff import Operand, Var

_MEAN_NODES = 5
"""Gauss points for the mean of a tail."""

_CLEAR = 40.0
"""Bandwidths past which a point's kernel is 0 or 1 to double precision."""


class Smoothed:
    """A standardized, weighted sample, with a logistic kernel at each point.

    Kernels are equally wide in asinh(v), so they widen outwards, where points are few.
    """

    def __init__(self, values: Var, weights: np.ndarray, bandwidth: float) -> None:
        self._values, self._weights, self._bandwidth = values, weights, bandwidth
        self._places = np.arcsinh(values.value) / bandwidth

    def log_odds(self, value: Operand) -> Var:
        """The logarithm of the weight above a value over the weight below it."""
        at = value.value if isinstance(value, Var) else value
        odds, pulls = self._odds_at(np.arcsinh(at) / self._bandwidth)
        return Var(
            odds,
            (self._values, lambda g: g * pulls * self._stretch(self._values.value)),
            (value, lambda g: -g * pulls.sum() * self._stretch(at)),
        )

    def inverse(self, log_odds: Var) -> Var:
        """The value that has the given `log_odds`."""
        target = float(log_odds.value)
        margin = abs(target) + 1  # outside the sample, the log odds change by one a bandwidth
        ends = self._places.min() - margin, self._places.max() + margin
        place = optimize.brentq(lambda t: self._odds_at(t)[0] - target, *ends, xtol=1e-13)
        pulls, at = self._odds_at(place)[1], np.sinh(place * self._bandwidth)
        slope = pulls.sum() * self._stretch(at)
        return Var(
            at,
            (self._values, lambda g: g * pulls * self._stretch(self._values.value) / slope),
            (log_odds, lambda g: -g / slope),
        )

    def _odds_at(self, place: float | np.ndarray) -> tuple[float, np.ndarray]:
        """The log odds, and their derivative with respect to each point's place."""
        # Far outside the sample the weight beyond would underflow, but its decay is known.
        near = np.clip(place, self._places.min() - _CLEAR, self._places.max() + _CLEAR)
        odds = np.exp(np.clip(self._places - near, -300, 300))
        below = self._weights / (1 + odds)
        above = below * odds
        more, less = above.sum(), below.sum()
        return np.log(more / less) + near - place, above / (1 + odds) * (1 / more + 1 / less)

    def _stretch(self, value: np.ndarray | float) -> np.ndarray:
        return 1 / (self._bandwidth * np.hypot(1, value))


@dataclass(frozen=True)
class ProbitCurve:
    """The increasing map between a standardized output and its normal score."""

    output: Smoothed
    normal: Smoothed

    def value(self, score: float) -> Var:
        return self.output.inverse(self.normal.log_odds(score))

    def score(self, value: Var) -> Var:
        return self.normal.inverse(self.output.log_odds(value))

    def mean_beyond(self, share: float, side: int) -> Var:
        """The mean over the highest (side 1) or lowest (side -1) share of outcomes."""
        terms = (
            self.value(side * z) * weight for z, weight in zip(*_tail_rule(share), strict=True)
        )
        return sum(terms, Var(0.0))


@lru_cache
def _tail_rule(share: float) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss rule for a standard normal score, given that it is in its highest share."""
    tail = Space.of({"z": Normal(0, 1, lower=-special.ndtri(share))})
    return Basis(tail.marginals[0]).gauss(_MEAN_NODES)


def risk_of(index: Var) -> Var:
    density = np.exp(-(index.value**2) / 2) / np.sqrt(2 * np.pi)
    return Var(special.ndtr(-index.value), (index, lambda g: -g * density))


def either(first: Var, second: Var) -> Var:
    """The reliability index of two limits, given that of each. No outcome is past both."""
    near, far = sorted((first, second), key=lambda index: float(index.value))
    a, b = float(near.value), float(far.value)
    if a + b <= 0:  # the limits meet, so every outcome is past one
        return Var(-_CLEAR)
    if (b * b - a * a) / 2 > _CLEAR or abs(a) > 1e4:
        return near
    if a > 0:
        index = -special.ndtri_exp(np.logaddexp(special.log_ndtr(-a), special.log_ndtr(-b)))
    else:  # most outcomes are past a limit, so it is the safe share that keeps its digits
        inside, outside = special.log_ndtr([a, -b])
        index = special.ndtri_exp(inside + np.log(-np.expm1(outside - inside)))
    slopes = np.exp((index**2 - np.array([a, b]) ** 2) / 2)
    return Var(index, (near, lambda g: g * slopes[0]), (far, lambda g: g * slopes[1]))
