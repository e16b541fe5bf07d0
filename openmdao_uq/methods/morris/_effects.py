"""Elementary effects, from steps or from gradients, and their statistics."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from ...core._arrays import ratio
from ...core._estimate import Estimate, rearrange
from ...core._model import Runs
from ...core._replicates import Replicates
from ...inputs._space import Space
from ...propagation._pick_freeze import Average, Groups, group_sums
from ._design import RadialDesign


class Effects(NamedTuple):
    """What n repeats show of k groups, each field (n, m, k). NaN is a failed run."""

    slope: np.ndarray
    """The elementary effect: the change of the output per range of the input."""
    dgsm: np.ndarray
    """Its mean square is the group's total variance, or from gradients a bound on that."""
    weight: np.ndarray
    """The mean square of `dgsm` that the same step would give a linear output of variance 1."""


def from_steps(space: Space, design: RadialDesign, groups: Groups, change: np.ndarray) -> Effects:
    """From the changes (n, m, k) that the design's steps cause."""
    moves = group_sums(((design.ends - design.base) / space.spread) ** 2 / 2, groups)
    weight = np.broadcast_to((moves / [len(columns) for columns in groups])[:, None], change.shape)
    return Effects(change / design.steps[:, None], change / np.sqrt(2), weight)


def from_gradients(space: Space, design: RadialDesign, groups: Groups, base: Runs) -> Effects:
    """From the gradients at the base points.

    By Poincaré's inequality, a total variance is at most the mean square of the derivatives with
    respect to independent normal scores, or of the derivative times range / pi if uniform.
    """
    assert base.gradients is not None
    gradients = base.gradients
    change = group_sums(gradients * (design.ends - design.base)[:, None], groups)
    scaled = gradients * _poincare_lengths(space, base.x)[:, None]
    if space.correlation:
        scaled = scaled @ space.copula_factor
    dgsm = np.stack([np.hypot.reduce(scaled[..., columns], axis=-1) for columns in groups], axis=-1)
    return Effects(change / design.steps[:, None], dgsm, np.ones_like(dgsm))


def moments(slope: np.ndarray) -> dict[str, Estimate]:
    """The mean, mean absolute value and standard deviation (m, k) of effects (n, m, k)."""
    n, size = len(slope), _largest(slope)
    mean, absolute = Average.of(slope / size, n), Average.of(np.abs(slope) / size, n)
    square = Average.of((slope / size - mean.value) ** 2, n)
    dof = np.maximum(mean.terms - 1, 1)
    sigma = np.sqrt(square.value * mean.terms / dof)
    spread = _positive(sigma, ratio(square.influence, 2 * square.value), mean.terms)
    # So few effects may hide their tails, so never claim more than normal ones would allow.
    low, high = (sigma * np.sqrt(dof / special.chdtri(dof, p)) for p in (0.025, 0.975))
    mu_star = _estimate(*absolute)
    found = {
        "mu": _estimate(*mean),
        "mu_star": Estimate(mu_star.value, mu_star.error, np.maximum(mu_star.low, 0), mu_star.high),
        "sigma": Estimate(
            sigma, spread.error, np.minimum(spread.low, low), np.maximum(spread.high, high)
        ),
    }
    return {name: rearrange(e, lambda field: field * size) for name, e in found.items()}


def caused_std(effects: Effects, y: np.ndarray, at_least: np.ndarray | float = 0.0) -> np.ndarray:
    """Roughly the std (m, k) that each group causes, given the outputs (n, m) at the base points.

    It is exact for a linear output, however long the steps happen to be.
    """
    n, size = len(y), _largest(effects.dgsm)
    weight = np.where(np.isnan(effects.dgsm), np.nan, effects.weight)
    square = Average.of((effects.dgsm / size) ** 2, n).value / Average.of(weight, n).value
    caused = np.maximum(size * np.sqrt(square), at_least)
    # None causes more than the output's own std, however steep a ripple makes its gradient.
    most = 2 * _scatter(y)[0][:, None]
    return np.where(most > 0, np.minimum(caused, most), caused)


def total_bound(effects: Effects, space: Space, base: Runs) -> Estimate:
    """The mean square of `dgsm` over the outputs' variance, (m, k)."""
    n = len(base)
    std, influence = _output_std(space, base)
    part = Average.of(ratio(effects.dgsm, std[:, None]) ** 2, n)
    relative = np.where(part.value > 0, ratio(part.influence, part.value) - influence[..., None], 0)
    return _positive(part.value, relative, part.terms * (std[:, None] > 0))


def _output_std(space: Space, base: Runs) -> tuple[np.ndarray, np.ndarray]:
    """The outputs' std (m,), and each base point's influence (n, m) on the log of its square."""
    std, influence = _scatter(base.y)
    if base.gradients is None or not np.isfinite(space.std).all():
        return std, influence
    # The same points miss the known std of a linear model by the same factor as the output's.
    slope = np.nan_to_num(Average.of(base.gradients, len(base)).value)
    linear = np.where(np.isnan(base.y), np.nan, (base.x - space.nominal) @ slope.T)
    linear_std, linear_influence = _scatter(linear)
    close = _scatter(base.y - linear)[0] < std / 3
    slope = ratio(slope, linear_std[:, None])
    factor = np.sqrt((slope * space.covariance_times(slope)).sum(axis=1))
    return std * np.where(close, factor, 1), influence - close * linear_influence


def _scatter(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    deviations = y - Average.of(y, len(y)).value
    size = _largest(deviations)
    square = Average.of((deviations / size) ** 2, len(y))
    variance = square.value * ratio(square.terms, square.terms - 1)
    return size * np.sqrt(variance), np.nan_to_num(ratio(square.influence, square.value))


def _poincare_lengths(space: Space, x: np.ndarray) -> np.ndarray:
    lengths = np.zeros_like(x)
    linked = {label for pair in space.correlation for label in pair}
    for i in np.flatnonzero(~space.discrete):
        marginal = space.marginals[i]
        if marginal.family == "uniform" and space.labels[i] not in linked:
            lengths[:, i] = np.ptp(marginal.support) / np.pi
        else:
            lengths[:, i] = marginal.jacobian(marginal.to_normal(x[:, i]))
    return lengths


def _largest(values: np.ndarray) -> np.ndarray:
    """A divisor that keeps the squares of values (n, ...) in range."""
    size = np.nan_to_num(np.abs(values)).max(axis=0)
    return np.where(size > 0, size, 1.0)


def _estimate(value: np.ndarray, influence: np.ndarray, count: np.ndarray) -> Estimate:
    """With the repeats taken as independent, and no bounds from fewer than two."""
    n = len(influence)
    flat = Replicates(np.arange(n)).estimate(np.nan_to_num(influence).reshape(n, -1), value.ravel())
    e, few = rearrange(flat, lambda field: field.reshape(value.shape)), count < 2
    bounds = np.where(few, -np.inf, e.low), np.where(few, np.inf, e.high)
    return Estimate(value, np.where(few, np.inf, e.error), *bounds)


def _positive(value: np.ndarray, relative: np.ndarray, count: np.ndarray) -> Estimate:
    """An estimate whose interval is found for its logarithm, from relative influences."""
    # A few squares understate their own scatter, since each pulls the value towards itself.
    n = len(relative)
    log = _estimate(np.zeros(value.shape), relative * (n + 1) / (n - 1), count)
    with np.errstate(over="ignore", invalid="ignore"):
        error, high = (
            np.where(np.isinf(factor), np.inf, value * factor)
            for factor in (log.error, np.exp(log.high))
        )
    return Estimate(value, error, value * np.exp(log.low), high)
