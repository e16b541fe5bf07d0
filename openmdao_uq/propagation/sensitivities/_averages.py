"""Derivatives as sums of averages: one over many points of a cheap model, and one over the runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...core._arrays import ratio
from ...core._estimate import Estimate, exact, independent_sum
from ...core._replicates import Replicates
from ...inputs._designs import Design
from ...inputs._jacobians import by_parameter
from ...inputs._space import Space
from ...surrogates._cross_fit import CrossFit
from ._surface_integral import risk_terms

Average = tuple[Replicates, np.ndarray]
"""Terms (n, k), and how their points were drawn."""


@dataclass(frozen=True)
class Measure:
    """What is differentiated: "mean", "std", or "risk" with its limits."""

    name: str
    upper: float = np.inf
    lower: float = -np.inf


def cloud(space: Space, seed: int, most: int) -> tuple[np.ndarray, Replicates]:
    """Normal coordinates at which to evaluate a cheap model: `most`, or fewer for many inputs."""
    n = min(most, 2 ** int(np.clip(np.log2(64 * most / len(space)), 7, 20)))
    design = Design("sobol" if len(space) < 20_000 else "lhs", len(space), seed, stream=5)
    return special.ndtri(design.draw(n)), Replicates(design.blocks())


def model_terms(
    space: Space, model: CrossFit, of: Measure, level: float, seed: int, effort: float = 1.0
) -> Average:
    """The cheap model's own terms. `level` is any typical value, which is taken off the output."""
    u, replicates = cloud(space, seed, int(effort * (2**10 if of.name == "risk" else 2**14)))
    if of.name == "risk":
        return replicates, risk_terms(space, model, u, replicates.blocks, of.upper, of.lower)
    x = space.from_normal(u)
    slopes = by_parameter(space, x, model.gradients(x, replicates.blocks))
    return replicates, moment_terms(of, model.values(x, replicates.blocks) - level, slopes)


def moment_terms(of: Measure, y: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The derivatives of y; for a std, also those of y^2 / 2, then y and y^2 themselves."""
    return slopes if of.name == "mean" else np.column_stack([slopes, y[:, None] * slopes, y, y * y])


def total(of: Measure, averages: Sequence[Average]) -> Estimate:
    """The derivatives (2 d,) that independent averages of terms add up to."""
    value = sum(replicates.mean(terms) for replicates, terms in averages)
    assert isinstance(value, np.ndarray)
    if of.name == "std":
        averages = [(replicates, _std_influence(terms, value)) for replicates, terms in averages]
        value = _std_derivative(value)
    return independent_sum(*(each.estimate(terms, 0 * value) for each, terms in averages)) + exact(
        value
    )


def least_error(space: Space, derivatives: Estimate) -> np.ndarray:
    """The error (2 d,) of a fit taken for exact, or of a crossing: 1e-6 of the largest one."""
    spread = np.tile(space.spread, 2)
    return 1e-6 * np.abs(derivatives.value * spread).max() / spread


def _std_derivative(sums: np.ndarray) -> np.ndarray:
    (first, second), (mean, square) = np.split(sums[:-2], 2), sums[-2:]
    return ratio(second - mean * first, np.sqrt(max(square - mean**2, 0.0)))


def _std_influence(terms: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """The terms' effect on `_std_derivative`, to first order."""
    (first, second), y, squares = np.hsplit(terms[:, :-2], 2), terms[:, -2:-1], terms[:, -1:]
    mean, std = sums[-2], np.sqrt(max(sums[-1] - sums[-2] ** 2, 0.0))
    covariance = second - mean * first - y * sums[: first.shape[1]]
    return ratio(covariance - _std_derivative(sums) * ratio(squares / 2 - mean * y, std), std)
