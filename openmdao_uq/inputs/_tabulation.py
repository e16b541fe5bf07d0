"""Marginals that have no name: from measurements, and from other marginals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special, stats

from ._marginals import Marginal, TabulatedLaw
from ._scipy import atoms, family

SCORES = TabulatedLaw.scores

_MOST_KERNELS = 1000

_NARROW = 1e-8
"""The width of a fixed input, as a share of its former spread."""


def tabulated(quantiles: np.ndarray) -> Marginal:
    """The continuous law with these values at `SCORES`. It is bounded where they level off."""
    weights = np.exp(-(SCORES**2) / 2)
    mean = float(np.average(quantiles, weights=weights))
    std = float(np.average((quantiles - mean) ** 2, weights=weights)) ** 0.5
    ends = quantiles[[0, -1]]
    reached = np.abs(np.interp([-3, 3], SCORES, quantiles) - ends) < std / 2
    low, high = np.where(reached, ends, [-np.inf, np.inf]).tolist()
    return Marginal(TabulatedLaw(quantiles), (), 0.0, 1.0, mean, std, (low, high))


def smoothed(values: np.ndarray, lower: float = -np.inf, upper: float = np.inf) -> Marginal:
    """A Gaussian kernel density estimate, shrunk so that it keeps the sample's variance.

    The bandwidth is that of Silverman (1986), "Density Estimation for Statistics and Data
    Analysis". The kernels are reflected at any bounds.
    """
    mean, std, n = float(values.mean()), float(values.std(ddof=1)), len(values)
    t = (values - mean) / std
    width = 0.9 * min(stats.iqr(t) / 1.34 or 1, 1) * n**-0.2
    t, weights = _binned(np.sort(t))
    bounds = (np.array([lower, upper]) - mean) / std
    t = np.clip(t * np.sqrt((1 - width**2) / (weights @ t**2)), *bounds)
    ends = np.clip([t.min() - 9 * width, t.max() + 9 * width], *bounds)
    around = np.quantile(t, np.linspace(0, 1, 25))[:, None] + width * np.linspace(-9, 9, 91)
    grid = np.union1d(np.linspace(ends[0], ends[1], 2048), around.clip(*ends))
    centres = np.concatenate([t, *(2 * bound - t for bound in bounds if np.isfinite(bound))])
    weights = np.resize(weights, len(centres))
    below, above = (
        special.ndtr(side * (grid[:, None] - centres) / width) @ weights for side in (1, -1)
    )
    below, above = below - below[0], above - above[-1]
    tail = special.ndtri(np.clip(np.minimum(below, above) / below[-1], 1e-300, 0.5))
    found = tabulated(mean + std * np.interp(SCORES, np.where(below < above, tail, -tail), grid))
    return found if np.isfinite(bounds).any() else found.moved(mean, std)


def _binned(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means and weights of bins that are narrow in both tails, so that no outlier is lost."""
    n = len(ordered)
    cuts = n * special.ndtr(np.linspace(-1, 1, _MOST_KERNELS) * special.ndtri(1 - 0.5 / n))
    starts = np.arange(n) if n <= _MOST_KERNELS else np.unique(cuts.astype(int))
    counts = np.diff(starts, append=n)
    return np.add.reduceat(ordered, starts) / counts, counts / n


def with_scores(marginal: Marginal, mean: float, std: float) -> Marginal:
    """The law of an input whose normal score has this mean and std, in place of 0 and 1."""
    if marginal.discrete:
        edges = special.ndtri(np.cumsum(marginal.atoms[1])[:-1].clip(0, 1))
        return reweighted(marginal, np.diff([0, *special.ndtr((edges - mean) / std), 1]))
    loc, scale = marginal.loc, marginal.scale
    if marginal.family == "norm":
        return family(stats.norm, loc=loc + scale * mean, scale=scale * std).item()
    if marginal.family == "lognorm":
        shape = marginal.shapes[0]
        return family(
            stats.lognorm, shape * std, loc=loc, scale=scale * np.exp(shape * mean)
        ).item()
    return tabulated(marginal.from_normal(mean + std * SCORES))


def reweighted(marginal: Marginal, weights: np.ndarray) -> Marginal:
    """A discrete input with other probabilities. Each outcome stays possible, however unlikely."""
    weights = np.maximum(weights, _NARROW**2)
    return atoms([*map(marginal.outcome, marginal.atoms[0])], weights / weights.sum())


def fixed_at(marginal: Marginal, x: float) -> Marginal:
    """A law so narrow that it stands for one value, and yet has polynomials and derivatives."""
    if marginal.discrete:
        return replace(reweighted(marginal, 1.0 * (marginal.atoms[0] == x)), fixed=True)
    half = max(_NARROW * marginal.spread, 1e-12 * abs(x))
    return replace(family(stats.uniform, loc=x - half, scale=2 * half).item(), mean=x, fixed=True)
