"""Diagnostics of runs that a user supplies: the regions and pairs of inputs that they leave out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import stats

from ...core._arrays import ratio
from ...core._messages import listing, warn
from ...inputs._marginals import Marginal
from ...inputs._space import Space

_TIED, _FEWEST_TO_TELL = 0.99, 8
"""A correlation at which two inputs are as one, and the runs at which chance cannot give it."""


def beyond(marginal: Marginal, low: float, high: float) -> float:
    """The probability of a value outside a closed range."""
    return float(marginal.cdf(np.nextafter(low, -np.inf)) + marginal.sf(high))


def warn_of_gaps(space: Space, x: np.ndarray) -> None:
    """Name what the points (n, d) cannot show, which leaving some out would not reveal."""
    if not len(x):
        return
    levels = np.array([len(np.unique(column)) for column in x.T])
    if (coarse := np.flatnonzero((levels < min(3, len(x))) & ~space.discrete)).size:
        warn(
            f"Input {listing(space.labels[i] for i in coarse)} takes at most two values in these "
            "runs, which cannot show curvature. The errors do not allow for that; add runs."
        )
    ends = zip(space.marginals, x.min(axis=0), x.max(axis=0), strict=True)
    outside = np.array([beyond(*end) for end in ends])
    if (far := np.flatnonzero(outside > min(0.05 + 12 / len(x), 0.9))).size:
        warn(
            f"The surrogate extrapolates: up to {outside.max():.0%} of the probability of input "
            f"{listing(space.labels[i] for i in far)} lies outside the runs. Add runs there, and "
            "check the units."
        )
    _warn_of_outcomes(space, x)
    for fault in confounded(space, x):
        warn(fault)


def confounded(space: Space, x: np.ndarray) -> list[str]:
    """A sentence for each way in which the points (n, d) cannot tell inputs' effects apart."""
    if len(x) < _FEWEST_TO_TELL:
        return []
    varied = np.ptp(x, axis=0) > 0
    pairs = _faults_of_pairs(space, x, np.flatnonzero(varied & ~space.discrete))
    return [*pairs, *_linear_ties(space, x, np.flatnonzero(varied))]


def _warn_of_outcomes(space: Space, x: np.ndarray) -> None:
    """Warn of the values of a discrete number that a sample of this size should have met."""
    for label, marginal, tried in zip(space.labels, space.marginals, x.T, strict=True):
        if marginal.discrete and marginal.numeric:
            values, weights = marginal.atoms
            if (untried := np.setdiff1d(values[weights * len(x) > 3], tried)).size:
                warn(f"No run has {label!r} at {untried[0]:g}, so the output there is unknown.")


def _faults_of_pairs(space: Space, x: np.ndarray, columns: np.ndarray) -> Iterator[str]:
    """Inputs that always move together, as in a sweep, or never, as one at a time."""
    x = x[:, columns]
    centred = x - x.mean(axis=0)
    unit = ratio(centred, np.linalg.norm(centred, axis=0))
    moved = 1.0 * (x != stats.mode(x).mode)
    faults = {
        "move together in these runs, which cannot tell their effects apart": (
            np.abs(unit.T @ unit) > _TIED
        ),
        "never move together in these runs, which cannot show their interaction": (
            moved.T @ moved == 0
        ),
    }
    for fault, found in faults.items():
        for pair in columns[np.argwhere(np.triu(found, 1))]:
            a, b = (space.labels[i] for i in pair)
            if not {(a, b), (b, a)} & set(space.correlation):
                yield f"Inputs {a!r} and {b!r} {fault}. The errors do not allow for that; add runs."
                break


def _linear_ties(space: Space, x: np.ndarray, columns: np.ndarray) -> Iterator[str]:
    """Three or more inputs of which one follows from the others, as fractions do."""
    linked = {label for pair in space.correlation for label in pair}
    if len(x) < len(columns) + _FEWEST_TO_TELL or len(columns) < 3:
        return
    centred = x[:, columns] - x[:, columns].mean(axis=0)
    _, sizes, directions = np.linalg.svd(centred / np.linalg.norm(centred, axis=0), False)
    # A random design with few spare runs has small singular values too.
    chance = 1 - np.sqrt(len(columns) / len(x))
    tied = np.linalg.norm(directions[sizes < np.sqrt(1 - _TIED) * chance], axis=0)
    labels = [space.labels[i] for i in columns[tied > 0.1 * tied.max()]]
    if len(labels) > 2 and not linked.issuperset(labels):
        yield (
            f"Inputs {listing(labels)} are tied in these runs: one follows from the others, so "
            "their effects cannot be told apart, and their indices are arbitrary. The errors do "
            "not allow for that. Leave one out, or add runs in which they vary freely."
        )
