"""Which estimator suits a study, judged from its inputs and its budget of runs alone."""

from __future__ import annotations

import numpy as np

from ...inputs._space import Space
from ...propagation.differentiable._estimators import SDES, Estimator, Linearized, Sampling
from ...propagation.differentiable._polynomial import Polynomial, least_samples

ESTIMATORS: dict[str, type[Estimator]] = {
    "taylor": Linearized,
    "sdes": SDES,
    "sampling": Sampling,
    "polynomial": Polynomial,
}

_MANY_INPUTS, _MOST_FOR_A_QUADRATIC = 20, 32
"""The most inputs for which "auto" is a polynomial: by default, and given enough samples. It is
fitted: benchmarks/components/optimization.py would derive it again."""


def choose(space: Space, method: str, samples: int | None) -> tuple[str, int]:
    """The method and the number of samples, with "auto" and None resolved."""
    if method == "auto":
        method = _best(space, samples)
    usual = {"sampling": 256, "sdes": 32, "polynomial": max(16, 3 * (least_samples(space) - 2))}
    return method, 1 if method == "taylor" else samples or usual[method]


def _best(space: Space, samples: int | None) -> str:
    if not np.isfinite(space.std).all():
        return "sampling"
    # With many inputs, SDES gets from one gradient what would take most of a polynomial's runs.
    spare = 1.5 if len(space) <= 10 or space.discrete.any() else 2.5
    fits = samples is None or samples >= max(4, spare * (least_samples(space) - 1))
    if space.discrete.any():
        return "polynomial" if fits else "sampling"
    if fits and len(space) <= (_MANY_INPUTS if samples is None else _MOST_FOR_A_QUADRATIC):
        return "polynomial"
    return "sdes" if samples is None or samples >= 8 else "taylor"
