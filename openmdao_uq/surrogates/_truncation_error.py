"""The error of an interpolant, from how its coefficients fall off towards the edge of its terms.

A grid's points lie on a few lines, so leaving one out says nothing of the space between them.
"""

from __future__ import annotations

import numpy as np

from ..core._arrays import ratio
from ..inputs._designs import generator
from .polynomials._expansion import DRAWS, Expansion
from .polynomials._terms import slices_along

ROUND_OFF_SHARE = 1e-28
"""A share of the variance so small that its ratio to another such means nothing."""

_UNSEEN_CURVATURE = 0.02
"""The variance guessed for what two points cannot show, as a share of the slope's. It is fitted:
benchmarks/surrogates/hdmr_coverage.py would derive it again."""


def missing_variance(interpolant: Expansion) -> np.ndarray:
    """The variance (m,) to expect in the terms just beyond a downward closed set."""
    degrees, energy = interpolant.degrees, interpolant.coefficients**2
    energy[0] = 0
    energy *= energy > ROUND_OFF_SHARE * energy.sum(axis=0)
    single, totals = np.count_nonzero(degrees, axis=1) == 1, interpolant.total_order()
    missing = np.zeros(energy.shape[1])
    for i, basis in enumerate(interpolant.bases):
        # A slice is a run of terms that differ only in this input's degree.
        own, slice_of = degrees[:, i].astype(int), slices_along(degrees, i)[1]
        length = np.bincount(slice_of)[slice_of]
        for size in np.unique(length[(length > 1) & (length <= basis.max_degree)]):
            by_degree = [energy[(length == size) & (own == k)].sum(axis=0) for k in range(size)]
            missing += _next_degrees(np.array(by_degree))

        # Terms that have not met this input should take to it as much as those that have.
        met = (length > 1) & (slice_of > 0)
        coupling = np.minimum(ratio(*(energy[met & k].sum(axis=0) for k in (own > 0, own == 0))), 1)
        guess = unseen_coupling(totals[i], len(totals))
        missing += energy[(length == 1) & single].sum(axis=0) * np.maximum(coupling, guess)
        missing += energy[(length == 1) & ~single].sum(axis=0) * coupling
    return missing


def unseen_coupling(share: np.ndarray | float, d: int) -> np.ndarray:
    """The share of another's main effect that an input may add when they first vary together."""
    # One that does nothing at the nominal point may yet act together with another.
    return 0.1 * np.where(share > 1e-20, share, 1 / d)


def with_error(expansion: Expansion, missing: np.ndarray) -> Expansion:
    """The expansion with errors for `missing` variance (m,), which aliases onto its terms."""
    c = expansion.coefficients
    shares = ratio(np.abs(c), np.abs(c[1:]).sum(axis=0))
    shares[0] = 1 / 4
    draws = generator(0).standard_normal((DRAWS, len(c), 1))
    return expansion.with_coefficients(c, draws * np.sqrt(shares * missing), missing)


def _next_degrees(energy: np.ndarray) -> np.ndarray:
    """From variances by degree (degrees, m), those of the next, if the decay slows by half."""
    if len(energy) == 2:
        return _UNSEEN_CURVATURE * energy[1]
    # Degrees go in pairs where there are enough, as a symmetric function has only every other.
    last = 1 if len(energy) == 3 else 2
    top, below = energy[-last:].sum(axis=0), energy[1:-last][-2:].sum(axis=0)
    return top * np.sqrt(ratio(top, np.maximum(below, top)))
