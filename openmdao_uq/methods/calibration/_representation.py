"""Marginals and correlations that stand for a sample of the posterior."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from ...inputs._copula import nearest_possible, pearson_pairs
from ...inputs._marginals import Marginal
from ...inputs._parametric import lognormal, normal
from ...inputs._space import Space
from ...inputs._tabulation import SCORES, reweighted, smoothed, tabulated, with_scores

_LEVELS = np.linspace(-2.5, 2.5, 51)
"""The normal scores at which a law is compared with a sample."""


def representations(
    prior: Space, x: np.ndarray, effective: float, known: np.ndarray
) -> Iterator[Space]:
    """Gaussian copulas for a sample (n, d) that is worth so many `effective` independent draws.

    The first has the correlations of the sample's scores, and the second its Pearson correlations.
    Tests can tie bounded inputs more tightly than any such copula does, so the last ones make the
    correlated inputs normal, and then lognormal.

    An input that is `known` in each test keeps its law, and so does one that has not changed.
    """
    z = prior.scores(x).clip(-9, 9)
    known = np.union1d(known, np.flatnonzero([own.fixed for own in prior.marginals])).astype(int)
    linked = _linked(prior, z, effective, known)
    marginals = [
        own if i in known else _marginal(own, x[:, i], z[:, i], effective, i in linked)
        for i, own in enumerate(prior.marginals)
    ]
    labels = {prior.labels[i] for i in known}
    kept = {pair: r for pair, r in prior.correlation.items() if labels.issuperset(pair)}
    if len(linked) < 2:
        yield Space(prior.variables, marginals, kept)
        return
    named = {prior.labels[i]: marginals[i] for i in linked}
    scores = np.corrcoef([marginals[i].middle_score(x[:, i]).clip(-9, 9) for i in linked])
    yield Space(prior.variables, marginals, kept | pearson_pairs(named, scores))
    if not all(own.family == "norm" for own in named.values()):
        pairs = nearest_possible(named, np.corrcoef(x[:, linked].T))
        yield Space(prior.variables, marginals, kept | pairs)
    if prior.discrete[linked].any():
        return
    for logged in dict.fromkeys(
        [(), tuple(i for i in linked if prior.marginals[i].support[0] > 0)]
    ):
        for i in linked:
            make = lognormal if i in logged else normal
            marginals[i] = named[prior.labels[i]] = make(x[:, i].mean(), x[:, i].std()).item()
        scores = np.corrcoef([marginals[i].to_normal(x[:, i]) for i in linked])
        yield Space(prior.variables, marginals, kept | pearson_pairs(named, scores))


def _linked(prior: Space, z: np.ndarray, effective: float, known: np.ndarray) -> list[int]:
    """The inputs that the others explain more of than chance would, and that can be correlated."""
    able = [
        i
        for i, own in enumerate(prior.marginals)
        if i not in known and own.numeric and np.isfinite(own.std) and np.ptp(z[:, i])
    ]
    if len(able) < 2:
        return []
    explained = (
        1 - 1 / np.linalg.inv(np.corrcoef(z[:, able].T) + 1e-14 * np.eye(len(able))).diagonal()
    )
    by_chance = 2 * stats.chi2.isf(1e-3, len(able) - 1) / effective
    return [i for i, share in zip(able, explained, strict=True) if share > min(by_chance, 0.1)]


def _marginal(
    prior: Marginal, x: np.ndarray, z: np.ndarray, effective: float, is_linked: bool
) -> Marginal:
    """The plainest law that the sample, whose scores in the prior are z, does not contradict."""
    noise = 3 / np.sqrt(effective)
    if prior.discrete:
        weights = np.mean(x[:, None] == prior.atoms[0], axis=0)
        is_same = np.abs(weights - prior.atoms[1]).max() < noise / 2
        return prior if is_same else reweighted(prior, np.maximum(weights, 0.1 / len(x)))
    found, mean, std = np.quantile(z, special.ndtr(_LEVELS)), z.mean(), z.std()

    def follows(quantiles: np.ndarray) -> bool:
        return np.sqrt(np.mean((found - quantiles) ** 2)) < 2 * noise * std

    if not is_linked and follows(_LEVELS) and max(abs(mean), abs(std - 1)) < noise:
        return prior
    if follows(mean + std * _LEVELS):
        return with_scores(prior, mean, std)
    # Beyond the reach of the sample, each tail goes on as a normal one would.
    smooth, inner = smoothed(z), SCORES.clip(-3, 3)
    slopes = np.diff(smooth.from_normal(np.array([[-3, -2.3], [2.3, 3]]))).ravel() / 0.7
    scores = smooth.from_normal(inner) + (SCORES - inner) * np.where(SCORES < 0, *slopes)
    return tabulated(prior.from_normal(scores))
