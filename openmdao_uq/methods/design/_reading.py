"""A criterion's value on a surrogate, and how it follows the design and the surrogate's errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ...core._arrays import ratio
from ...propagation._counting import upper_quantile
from ._spec import Criterion
from ._surrogate import ColumnFit

_BAND = 0.35
"""The cases at a quantile are those between the quantiles for this share more and less risk."""

_FOR_GRADIENTS = 2048


class WeightedCases(NamedTuple):
    """Inputs (n, d) and their weights (n,). The first few stand for all."""

    x: np.ndarray
    weights: np.ndarray

    def first(self, count: int, allowed: np.ndarray | None = None) -> WeightedCases:
        """So many of the cases, or of those that are `allowed`, with the weight of all."""
        rows = slice(count) if allowed is None else np.flatnonzero(allowed)[:count]
        share = ratio(np.abs(self.weights).sum(), np.abs(self.weights[rows]).sum())
        return WeightedCases(self.x[rows], share * self.weights[rows])


@dataclass(frozen=True)
class Reading:
    """One criterion at one design.

    Attributes
    ----------
    gradient : ndarray (q,)
    mean, std : float
        Those of the output.
    width : float
        For a tail, by how much its edge moves as its risk changes by a factor of e.
    cases : WeightedCases
        A small change dy of the output changes the value by ``weights @ dy(x)``.
    """

    value: float
    gradient: np.ndarray
    mean: float
    std: float
    width: float
    cases: WeightedCases


def read(
    criterion: Criterion, fit: ColumnFit, p: np.ndarray, fair: np.ndarray, tail: WeightedCases
) -> Reading:
    """From a `fair` sample (n, d) of the inputs, and for a tail from one that resolves it."""
    y = fit.predict(fit.spec.points(fair, p))[:, 0]
    mean, std, width = float(y.mean()), float(y.std()), 0.0
    if criterion.of_tail:
        values = fit.predict(fit.spec.points(tail.x, p))[:, 0]
        value, width, cases = _of_tail(criterion, values, tail)
    else:
        value, weights = of_moments(criterion, y, criterion.stds)[0], y[:_FOR_GRADIENTS]
        cases = WeightedCases(
            fair[:_FOR_GRADIENTS], of_moments(criterion, weights, criterion.stds)[1]
        )
    return Reading(value, cases.weights @ fit.slopes(cases.x, p)[2], mean, std, width, cases)


def soft_maximum(values: np.ndarray, softness: float) -> tuple[float, np.ndarray]:
    """The largest of some values (s,), rounded off over `softness`, and its derivatives by them."""
    if len(values) == 1:
        return float(values[0]), np.ones(1)
    scaled = (values - values.max()) / softness
    return float(values.max() + softness * special.logsumexp(scaled)), special.softmax(scaled)


def worst_of(readings: Sequence[Reading], softness: float) -> Reading:
    """A criterion in several scenarios, as one that is smooth where they change places."""
    if len(readings) == 1:
        return readings[0]
    value, shares = soft_maximum(np.array([own.value for own in readings]), softness)
    active = [
        (own.cases, share) for own, share in zip(readings, shares, strict=True) if share > 0.02
    ]
    # The scenarios take turns, so that the first few cases stand for all of them.
    order = np.argsort(np.concatenate([np.arange(len(own.x)) / len(own.x) for own, _ in active]))
    x = np.vstack([own.x for own, _ in active])[order]
    weights = np.concatenate([share * own.weights for own, share in active])[order]
    gradient = shares @ np.array([own.gradient for own in readings])
    first = readings[int(np.argmax(shares))]
    return replace(first, value=value, gradient=gradient, cases=WeightedCases(x, weights))


def of_moments(criterion: Criterion, y: np.ndarray, k: float) -> tuple[float, np.ndarray]:
    """The excess of the mean of values (n,), plus k stds, and its derivatives (n,) by them.

    Two limits are joined as the sum of two exponential tails would join them.
    """
    mean, std = y.mean(), y.std()
    by_std = ratio(y - mean, len(y) * std)
    if criterion.kind == "std":
        return float(std - criterion.upper), by_std
    above, below = mean - criterion.upper, criterion.lower - mean
    decay = std / max(k, 1)
    if not abs(above - below) < 30 * decay:
        return float(max(above, below) + k * std), np.sign(above - below) / len(y) + k * by_std
    excess, lean = (
        decay * np.logaddexp(above / decay, below / decay),
        np.tanh((above - below) / decay / 2),
    )
    by_decay = (excess - (above + below) / 2 - lean * (above - below) / 2) / std
    return float(excess + k * std), lean / len(y) + (k + by_decay) * by_std


def _of_tail(
    criterion: Criterion, y: np.ndarray, sample: WeightedCases
) -> tuple[float, float, WeightedCases]:
    """The value, the width and the cases of a quantile or a cvar, from values (n,) at a sample."""
    excess, risk = criterion.excess(y), criterion.risk
    risks = risk + _BAND * min(risk, 1 - risk) * np.array([1, 0, -1])
    inner, value, outer = upper_quantile(excess, sample.weights, risks)
    # Where one side of the edge is an atom, the slightest error would change the risk altogether.
    width = min(outer - inner, 3 * (outer - value), 3 * (value - inner)) / (2 * np.arctanh(_BAND))
    if criterion.kind == "cvar":
        inner, outer = value, np.inf
        value += sample.weights @ np.maximum(excess - value, 0) / risk
    rows = np.flatnonzero((inner <= excess) & (excess <= outer))[:_FOR_GRADIENTS]
    weights = criterion.signs(y[rows]) * sample.weights[rows] / sample.weights[rows].sum()
    return float(value), float(width), WeightedCases(sample.x[rows], weights)
