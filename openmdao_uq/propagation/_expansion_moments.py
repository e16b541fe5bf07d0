"""An expansion's moments and Sobol' indices, each with the error that the fit leaves in it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ..core._arrays import ratio
from ..core._estimate import Estimate, clipped, half_width, rearrange
from ..inputs._space import Space
from ..surrogates._correlated import decorrelated
from ..surrogates.polynomials._expansion import Expansion


def moments_of(orthonormal: Expansion) -> tuple[Estimate, Estimate]:
    """The mean and std (m,) of an expansion that is already `decorrelated`."""
    whole = orthonormal.variance + orthonormal.unresolved
    # With this leverage, the error for what is unresolved is all that it would add to the std.
    std = orthonormal.estimate(lambda e: e.std, ratio(whole, np.sqrt(whole) + orthonormal.std))
    return orthonormal.estimate(lambda e: e.mean, leverage=0), clipped(std, 0, np.inf)


def indices_of(orthonormal: Expansion, groups: Iterable[np.ndarray]) -> tuple[Estimate, Estimate]:
    """The first-order and total indices (m, groups) of an expansion that is `decorrelated`."""
    columns = list(groups)
    first = share(orthonormal, lambda e: e.first_order(columns))
    total = share(orthonormal, lambda e: e.total_order(columns))
    return rearrange(first, np.transpose), rearrange(total, np.transpose)


def shares_of(own: Expansion, space: Space, groups: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """The first-order indices (k,) of one `decorrelated` output, if the groups are independent."""
    return own.first_order(groups.values())[:, 0] if space.is_independent(groups) else None


def share(expansion: Expansion, statistic: Callable[[Expansion], np.ndarray]) -> Estimate:
    """A statistic that lies between 0 and 1."""
    return clipped(expansion.estimate(statistic, leverage=1), 0, 1)


def widths(expansion: Expansion, space: Space, groups: Iterable[np.ndarray]) -> np.ndarray:
    """What a tolerance bounds, (m,): the widest half-interval of an index, or a moment in stds."""
    orthonormal = decorrelated(expansion, space)
    mean, std = moments_of(orthonormal)
    of_moments = ratio(np.maximum(half_width(mean), half_width(std)), std.value)
    of_indices = [half_width(index).max(axis=1) for index in indices_of(orthonormal, groups)]
    return np.max([of_moments, *of_indices], axis=0)
