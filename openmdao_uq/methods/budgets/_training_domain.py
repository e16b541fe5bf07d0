"""Distributions that cover everywhere the inputs can be moved to, on which to fit a surrogate."""

from __future__ import annotations

import numpy as np
from scipy import special, stats

from ...inputs._marginals import Marginal, TabulatedLaw
from ...inputs._space import Space

Bounds = tuple[np.ndarray, np.ndarray]
"""The lowest and the highest means and stds, each (2, d)."""


def training_inputs(space: Space, low: np.ndarray, high: np.ndarray) -> Space:
    """Inputs that cover every choice of means and stds (2, d) between `low` and `high`."""
    widest = space.moved(low[0], high[1])
    marginals = [
        _stretched(marginal, length) if length > 0 else marginal
        for marginal, length in zip(widest.marginals, high[0] - low[0], strict=True)
    ]
    return Space(space.variables, marginals)


def _stretched(marginal: Marginal, length: float) -> Marginal:
    """The law cut at its median, with its upper half moved up by `length` and a plateau between.

    So it has the lower tail of the lowest shift and the upper tail of the highest, and never
    leaves the values that some shift would reach.
    """
    low, high = marginal.support[0], marginal.support[1] + length
    if marginal.family == "uniform":
        width = high - low
        return Marginal(
            stats.uniform, (), low, width, low + width / 2, width / 12**0.5, (low, high)
        )
    total = 1 + length * 0.1 / float(marginal.ppf(0.55) - marginal.ppf(0.45))
    z = TabulatedLaw.scores
    tail = np.minimum(total * special.ndtr(-np.abs(z)), 0.5)
    along = np.clip((total * special.ndtr(z) - 0.5) / (total - 1), 0, 1)
    x = np.where(z < 0, marginal.ppf(tail), marginal.isf(tail)) + length * along
    weights = special.softmax(-(z**2) / 2)
    mean = float(weights @ x)
    std = float(np.sqrt(weights @ (x - mean) ** 2))
    return Marginal(TabulatedLaw((x - mean) / std), (), mean, std, mean, std, (low, high))


def trust_region(space: Space, design: np.ndarray, last: Bounds, full_range: Bounds) -> Bounds:
    """Bounds near a design (2, d), within the full range, for a closer fit than the `last`."""
    step = design[1] / 2 + space.std / 10
    # A fit that was wide may have misplaced the plan by more than the inputs' spread.
    shift = np.maximum(step, (last[1] - last[0])[0] / 6)
    low = np.maximum(full_range[0], [design[0] - shift, full_range[0][1]])
    return low, np.minimum(full_range[1], design + np.array([shift, step / 2]))


def stopped_on_edge(
    space: Space, design: np.ndarray, bounds: Bounds, full_range: Bounds
) -> str | None:
    """An input that has stopped on `bounds`, short of its `full_range`."""
    stopped = (np.abs(design - np.array(bounds)) < 1e-5 * space.std) & np.not_equal(
        bounds, full_range
    )
    return space.labels[stopped.any(axis=(0, 1)).argmax()] if stopped.any() else None
