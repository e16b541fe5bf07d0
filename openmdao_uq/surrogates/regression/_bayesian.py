"""Bayesian regression with a learnt product prior, for smooth engineering models."""

from __future__ import annotations

import numpy as np

from ...inputs._designs import Design
from ..polynomials._expansion import Expansion
from ._marginal_likelihood import learn
from ._observations import Observations
from ._posterior import Candidate, Posterior, mean_square
from ._prior import Prior
from ._warp import unwarp, unwarped, warped

_CAUTION = 2.5
"""Errors are widened by this, as real models have harder corners than the prior expects. It is
fitted: benchmarks/surrogates/hdmr_coverage.py would derive it again."""


_OVERFITTING = 3.0
"""Errors are widened by this much more for each hyperparameter per equation. It is fitted:
benchmarks/surrogates/hdmr_coverage.py would derive it again."""


_OPTIMISM = 2.5
"""How fast the leave-one-out error understates the true one as hyperparameters per equation grow,
since they were tuned on the runs left out too. It is fitted: benchmarks/surrogates/hdmr_coverage.py
would derive it again."""


_LEAST_SCALE = 0.2
"""Leave-one-out errors below those that the prior expects are scaled up, by at most one over this.
It is fitted: benchmarks/surrogates/hdmr_coverage.py would derive it again."""


_NOTICEABLE = 1e-4
"""A share of the variance that undoing the warp should not lose."""


def fit_bayes(data: Observations, most: int, warp: bool) -> Candidate:
    """Fit outputs that share one prior, listing at most `most` terms. One output may be warped."""
    prior, kappa = learn(data, warp)
    targets = warped(data.targets, kappa)
    degrees, variances = prior.likeliest(min(max(6 * data.count, 400), most, 3000), data.max_order)
    posterior = Posterior(data, degrees, variances, _noise(prior, data, degrees, variances))
    c = posterior.mean(targets)
    residuals, expected = posterior.left_out(targets, c)

    # The prior was learnt on the runs left out too, so they can raise its scale but not lower it.
    scale = np.nanmean(residuals**2 / expected[:, None], axis=0)
    loo_scale = np.clip(scale.mean(), 1e-12, 1)
    scale /= loo_scale
    parameters_per_equation = _parameters_per_equation(
        prior, data, mean_square(data, residuals).mean()
    )
    unlisted = max(prior.total - variances.sum(), 0) + prior.noise[0]
    deviations = posterior.draws()[:, :, None] * np.sqrt(scale)
    size = np.linalg.norm(deviations, axis=(0, 1)) / np.sqrt(len(deviations)) + 1e-300
    widening = _CAUTION * (1 + _OVERFITTING * parameters_per_equation)
    deviations *= np.clip(1 / size, 1, widening)  # but not past the variance itself

    residuals = data.targets[:, 0] - unwarped(targets[:, 0] - residuals, kappa)
    held_out = mean_square(data, residuals)
    optimism = (1 + (_OPTIMISM * parameters_per_equation) ** 2) ** 2 / max(loo_scale, _LEAST_SCALE)
    error = np.minimum(optimism * held_out, np.maximum(held_out, 1))
    expansion = Expansion(data.bases, degrees, c, deviations, scale * unlisted)
    if not kappa:
        return Candidate(expansion, residuals, error)

    plain = unwarp(expansion, kappa, posterior, data)
    u = Design("sobol", len(data.bases), 0).draw(256)
    x = np.column_stack([basis.marginal.ppf(p) for basis, p in zip(data.bases, u.T, strict=True)])
    lost = np.mean((plain.predict(x) - unwarped(expansion.predict(x), kappa)) ** 2, axis=0)
    plain.unresolved += lost
    fit = Candidate(plain, residuals, error + lost)
    if lost <= max(error[0], _NOTICEABLE) and plain.variance < 100:
        return fit
    other = fit_bayes(data, most, warp=False)
    return fit if fit.error < other.error and plain.variance < 1e4 else other


def _parameters_per_equation(prior: Prior, data: Observations, error: float) -> float:
    """Inputs to learn for each equation: the more, the further the prior is tuned to chance.

    An input whose effect is lost in the error counts for a third.
    """
    felt = prior.alone.sum(axis=1) + prior.joint.sum(axis=1) > error / 4
    return float(np.where(felt, 1, 1 / 3).sum() / data.count)


def _noise(
    prior: Prior, data: Observations, degrees: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """The variance (n, w) of each equation's noise, counting in it the terms left unlisted."""
    parts = []
    for runs in data.chunks(len(degrees)):
        part = data[runs]
        unlisted = prior.diagonal(part)
        noise = prior.noise_at(part, unlisted)
        for equation, terms, values in part.blocks(degrees):
            unlisted[:, equation] -= variances[terms] @ values**2
        parts.append(noise + np.maximum(unlisted, 0))
    return np.concatenate(parts)
