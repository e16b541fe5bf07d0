"""How many runs a regression needs, checked before any are made."""

from __future__ import annotations

import numbers

import numpy as np

from ...core._messages import listing, warn
from ...inputs._space import Space
from ..polynomials import _terms
from ..polynomials._basis import Basis

REGRESSIONS = ("auto", "sparse", "random")
LEAST_RUNS = 3
"""That any regression needs."""


RANDOM_ORDER, RANDOM_DEGREE = 2, 3
"""The default `max_order` and `degree` of random-sampling HDMR."""

_MAX_LISTED = 6000
"""The most terms of random-sampling HDMR."""


def runs_needed(
    space: Space, method: str, max_order: int | None, degree: int | None, gradients: bool = False
) -> int:
    """The fewest runs that a regression accepts."""
    if method != "random":
        return LEAST_RUNS
    limits = [
        min(Basis(marginal).max_degree, degree or RANDOM_DEGREE) for marginal in space.marginals
    ]
    terms = _terms.count_up_to_order(limits, min(max_order or RANDOM_ORDER, len(space)))
    if terms > _MAX_LISTED:
        raise ValueError(
            f"method='random' would fit {terms:,} terms, more than the limit of {_MAX_LISTED:,}. "
            "Lower max_order or degree, or use method='auto'."
        )
    # Derivatives repeat each other, so they count for only half.
    equations = 1 + gradients * np.sum(~space.discrete) / 2
    return max(int(np.ceil((terms + 2) / equations)), LEAST_RUNS)


def check_runs(
    space: Space, n: int, gradients: bool, method: str, max_order: int | None, degree: int | None
) -> None:
    """Refuse settings that n successful runs cannot serve, and warn of those that they strain."""
    if method not in REGRESSIONS:
        raise ValueError(f"method must be one of {listing(REGRESSIONS)}, not {method!r}.")
    for name, value in (("max_order", max_order), ("degree", degree)):
        if value is not None and not (isinstance(value, numbers.Integral) and int(value) >= 1):
            raise ValueError(f"{name} must be a whole number from 1 up, not {value!r}.")
    if n < (needed := runs_needed(space, method, max_order, degree, gradients)):
        fix = ", lower degree or max_order, or use method='auto'" if method == "random" else ""
        raise ValueError(
            f"method={method!r} needs at least {needed:,} successful runs here, and has {n}. "
            f"Add runs{fix}."
        )
    terms = _terms.count_up_to_order([degree or 0] * len(space), min(max_order or 1, len(space)))
    if method != "random" and (needed := -(-terms // (1 + gradients * len(space)))) > n:
        warn(
            f"{n} runs are too few to find every term up to degree={degree}, which takes "
            f"{needed:,}. The fit keeps the terms that the runs support."
        )
