"""Bayesian regression with a learnt product prior, for smooth engineering models.

The constants that widen errors are fitted: benchmarks/surrogates/hdmr_coverage.py would derive them
again. The others are fitted to benchmarks/surrogates/hdmr.py.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ...core._estimate import Z95
from ..polynomials._expansion import Expansion
from ._marginal_likelihood import Mode, learn
from ._observations import Observations
from ._posterior import Candidate, CoefficientPosterior, mean_square, mixture
from ._prior import Prior
from ._warp import unwarp, unwarped, warped

_CAUTION, _CAUTION_WITH_GRADIENTS = 1.55, 2.25
"""Errors are widened by this, as real models have harder corners than the prior expects."""

_OVERFITTING = 0.5
"""Errors are widened by this much more for each tuned hyperparameter per equation."""

_SURPRISE, _SURPRISE_RANGE = 0.25, (0.3, 20.0)
"""They follow the held-out mean square error, over the posterior's own, to this power."""

_LONG_TAIL = 0.9
"""Those of all terms but the mean grow by exp(this kappa^2), as a warp magnifies its long tail."""

_OF_THE_MEAN = 0.85
"""The mean needs only this share of the widening, as evenly spread runs average its errors out."""

_FAR_DEGREE, _FAR_OUT = 3, 1.5
"""Terms past this degree in unbounded inputs lie mostly beyond the runs, and get this much more."""

_SHARP_DEGREE = 6
"""A fit that needs higher degrees has a sharp feature, which often goes on past the last run. Its
errors grow in proportion, to at most twice."""

_OPTIMISM = 2.5
"""How fast the leave-one-out error understates the true one as hyperparameters per equation grow,
since they were tuned on the runs left out too."""

_LEAST_SCALE = 0.2
"""Leave-one-out errors below those that the prior expects are scaled up, by at most one over this.
"""

_LEAST_SPARE = 0.7
"""The degrees of freedom of Student's t for a fit that has no equation to spare."""

_OCCAM = 0.85
"""The share that counts of Laplace's penalty on tuned hyperparameters, which overstates it."""

_UNLIKELY = 0.05
"""A family with a smaller posterior probability is left out."""

_TELLING = 300
"""So many of the largest terms, or three an input, show what the runs say of the prior."""

_NOTICEABLE = 1e-4
"""A share of the variance that undoing the warp should not lose."""

_BIASED = 0.01
"""The held-out mean square error from which a warp may bias the mean."""


def fit_bayes(data: Observations, most: int, warp: bool) -> Candidate:
    """Fit outputs that share one prior, listing at most `most` terms. One output may be warped.

    The families of priors are averaged by their evidence, so a flexible one must explain the runs
    better than chance would let it. See MacKay (1992), "Bayesian Interpolation".
    """
    members = [_Member(data, mode, most) for mode in learn(data, warp)]
    weights = special.softmax([member.log_evidence for member in members])
    likely = np.flatnonzero(weights >= _UNLIKELY)
    fits = [members[k].fit() for k in likely]
    if (sound := np.array([whole for _, whole in fits])).any():
        return mixture([fit for fit, whole in fits if whole], weights[likely][sound])
    lossy, other = fits[np.argmax(weights[likely])][0], fit_bayes(data, most, warp=False)
    return lossy if lossy.error < other.error and lossy.expansion.variance < 1e4 else other


class _Member:
    """The regression under the likeliest prior of one family."""

    def __init__(self, data: Observations, mode: Mode, most: int) -> None:
        self._data, self._prior, self._kappa = data, mode.prior, mode.kappa
        count = min(max(6 * data.count, 400), most, 3000)
        self._degrees, self._variances = terms = mode.prior.likeliest(count, data.max_order)
        self._posterior = CoefficientPosterior(data, *terms, _noise(mode.prior, data, *terms))
        count = max(_TELLING, 3 * len(data.bases))
        resolution = self._posterior.resolution(count)
        information = mode.hyperparameters.information(self._degrees[:count], resolution)
        # The cost is an average over the outputs, so they count as one here too.
        self.log_evidence = -mode.cost - _OCCAM * np.log1p(information).sum() / 2
        self._tuned = np.sum(information / (1 + information)) / data.count
        # How far a model departs from a plane is known only from the equations that a plane leaves.
        in_plane = resolution.diagonal()[self._degrees[:count].sum(axis=1) <= 1].sum()
        spare = data.count - in_plane - (1 if mode.kappa else 0)
        needed = self._degrees[:count][resolution.diagonal() > 0.5].max(initial=0)
        self._sharpness = np.clip(needed / _SHARP_DEGREE, 1, 2)
        self._student = special.stdtrit(max(spare, _LEAST_SPARE), 0.975) / Z95

    def fit(self) -> tuple[Candidate, bool]:
        """The fit, and whether undoing its warp has kept it whole."""
        data, fit = self._data, self._in_warped_output()
        if not self._kappa:
            return fit, True
        plain, lost = unwarp(fit.expansion, self._kappa, self._posterior, data, fit.error)
        # Undoing a warp gives the median of a doubtful value, and the runs show how far that is
        # from its mean. The part of that bias which chance would explain is left.
        bias, square = np.nanmean(fit.residuals), mean_square(data, fit.residuals)[0]
        by_chance = square / len(data)
        shift = bias - by_chance / bias if square > _BIASED and bias**2 > by_chance else 0.0
        plain.coefficients[0] += shift
        whole = lost <= max(fit.error[0], _NOTICEABLE) and plain.variance < 100
        return Candidate(plain, fit.residuals - shift, fit.error + lost), bool(whole)

    def _in_warped_output(self) -> Candidate:
        """The expansion is that of the warped output, and the errors are the output's own."""
        data, posterior, prior = self._data, self._posterior, self._prior
        c = posterior.mean(targets := warped(data.targets, self._kappa))
        residuals, expected = posterior.left_out(targets, c)

        # The prior was learnt on these runs too, so they can raise its scale but not lower it.
        scale = np.nanmean(residuals**2 / expected[:, None], axis=0)
        loo_scale = np.clip(scale.mean(), 1e-12, 1)
        scale /= loo_scale
        residuals = data.targets[:, 0] - unwarped(targets[:, 0] - residuals, self._kappa)
        held_out = mean_square(data, residuals)
        optimism = (1 + (_OPTIMISM * self._tuned) ** 2) ** 2 / max(loo_scale, _LEAST_SCALE)
        error = np.minimum(self._student**2 * optimism * held_out, np.maximum(held_out, 1))

        unlisted = scale * (max(prior.total - self._variances.sum(), 0) + prior.noise[0])
        draws = self._widened(posterior.draws()[:, :, None] * np.sqrt(scale), unlisted, held_out)
        return Candidate(Expansion(data.bases, self._degrees, c, draws, unlisted), residuals, error)

    def _widened(self, draws: np.ndarray, unlisted: np.ndarray, held_out: np.ndarray) -> np.ndarray:
        """The posterior's draws (draws, terms, m), as wide as true errors are found to be."""
        square = np.sum(draws**2, axis=(0, 1)) / len(draws) + 1e-300
        surprise = np.clip(held_out / (square + unlisted), *_SURPRISE_RANGE) ** _SURPRISE
        caution = _CAUTION if self._data.width == 1 else _CAUTION_WITH_GRADIENTS
        caution *= self._student * self._sharpness
        widening = np.tile(
            caution * (1 + _OVERFITTING * self._tuned) * surprise, (len(draws[0]), 1)
        )
        widening[1:] *= np.exp(_LONG_TAIL * min(self._kappa**2, 1.7))
        widening[0] *= _OF_THE_MEAN
        unbounded = [basis.is_unbounded for basis in self._data.bases]
        widening[self._degrees[:, unbounded].sum(axis=1) > _FAR_DEGREE] *= _FAR_OUT
        return draws * np.minimum(widening, np.maximum(square**-0.5, 1))  # not past the variance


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
