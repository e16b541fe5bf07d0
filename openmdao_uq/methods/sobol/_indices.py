"""Saltelli's and Jansen's estimators, with intervals from blocks of the sequence."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ...core._arrays import ratio
from ...core._estimate import Z95, Estimate, combine, exact, rearrange, symmetric
from ...core._model import only_round_off
from ...core._replicates import step_height
from ...propagation._pick_freeze import Average

_BLOCKS = 32
"""How many blocks of the sequence give an index's error."""


_HALF_WIDTH = 3.6
"""The 95% half-width, in mean contrasts. Normal errors would need 2.5; these have longer tails. It
is fitted: benchmarks/methods/sobol_sampling.py would derive it again."""


@dataclass(frozen=True)
class Indices:
    """The moments (m,) of the outputs, and the indices (m, k) of k groups.

    Attributes
    ----------
    interaction : Estimate (m, k, k), optional
        Second-order indices. The diagonal has no meaning.
    rest : Estimate (m,), optional
        The joint total index of any inputs that are in none of the groups.
    """

    mean: Estimate
    std: Estimate
    first_order: Estimate
    total_order: Estimate
    interaction: Estimate | None = None
    rest: Estimate | None = None

    def known_for(self, outputs: np.ndarray, value: float) -> Indices:
        """The same, with all the shares of some outputs (m,) known to be exactly this value."""
        first, total = (_known(e, outputs, value) for e in (self.first_order, self.total_order))
        others = (e and _known(e, outputs, value) for e in (self.interaction, self.rest))
        return Indices(self.mean, self.std, first, total, *others)


def indices(base: np.ndarray, pick_freeze: np.ndarray, discrete: bool = False) -> Indices:
    """Moments and indices from n samples, a power of 2 from 4. NaN is a failed run.

    Parameters
    ----------
    base : ndarray (n, 2, m)
        The outputs at A and at B.
    pick_freeze : ndarray (n, 1 or 2, k, m)
        Those at A with each group from B; and, for second order, at B with each group from A.
    discrete : bool
        Whether any input is.
    """
    n, sides, k, m = pick_freeze.shape
    blocks = min(_BLOCKS, n)
    origin, scale, flat = _location_and_scale(base.reshape(-1, m))
    change = (pick_freeze - base[:, :sides, None]) / scale
    centred = (base - origin) / scale * ~flat
    mean = Average.of(centred.reshape(-1, m), blocks)
    centred -= mean.value
    variance = Average.of(centred.reshape(-1, m) ** 2, blocks)

    donor = centred[:, ::-1][:, :sides, None]
    saltelli = Average.of((donor * change).reshape(n * sides, k, m), blocks)
    jansen = Average.of((change * change / 2).reshape(n * sides, k, m), blocks)
    shares = [_share(saltelli, variance), _stretched(_share(jansen, variance))]
    if sides == 2:
        shares.append(_share(_interactions(change, blocks), variance))

    std = np.sqrt(variance.value)
    # Blocks may all agree on a step, but the count past it is only known to about a point.
    seen = np.nan_to_num(centred.reshape(-1, m))
    error, square_error = (
        np.maximum(_estimate(*average[:2]).error, step_height(terms, discrete) / (2 * n))
        for average, terms in ((mean, seen), (variance, seen**2))
    )
    spread = symmetric(scale * std, scale * ratio(square_error, 2 * std))
    return Indices(
        symmetric(origin + scale * mean.value, scale * error),
        replace(spread, low=np.maximum(spread.low, 0)),
        *(rearrange(share, lambda field: np.moveaxis(field, -1, 0)) for share in shares),
    )


def _known(estimate: Estimate, outputs: np.ndarray, value: float) -> Estimate:
    """An estimate (m, ...) with an exact value for some outputs (m,)."""
    chosen = outputs.reshape(-1, *[1] * (np.ndim(estimate.value) - 1))
    return combine(lambda sure, field: np.where(chosen, sure, field), exact(value), estimate)


def _location_and_scale(y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What brings values (n, m) near 1, and which of them vary only by round-off."""
    y = y[~np.isnan(y[:, 0])]
    if not len(y):
        y = np.full((1, y.shape[1]), np.nan)
    flat = only_round_off(y)
    return y[0], np.where(flat, 1.0, np.ptp(y, axis=0)), flat


def _interactions(change: np.ndarray, blocks: int) -> Average:
    """The mean of (f(AB_i) - f(A)) (f(BA_j) - f(B)), which is the variance V_ij, as (k, k, m)."""
    n, _, k, m = change.shape
    forth, back = change.reshape(blocks, n // blocks, 2, k, m).transpose(2, 0, 4, 3, 1)

    def both_ways(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        products = one @ other.swapaxes(-1, -2)
        return np.moveaxis(products + products.swapaxes(-1, -2), 1, -1)

    sums = both_ways(np.nan_to_num(forth), np.nan_to_num(back))
    return Average.of_sums(sums, both_ways(1.0 - np.isnan(forth), 1.0 - np.isnan(back)))


def _share(part: Average, variance: Average) -> Estimate:
    """A part (..., m) over the variance (m,), by the delta method."""
    value = ratio(part.value, variance.value)
    shared = np.expand_dims(variance.influence, tuple(range(1, value.ndim)))
    influence = ratio(part.influence - value * shared, variance.value)
    return _estimate(value, influence, unsupported=(part.terms < 2) | (variance.value == 0))


def _estimate(
    value: np.ndarray, influence: np.ndarray, unsupported: np.ndarray | bool = False
) -> Estimate:
    """A value with the error that its blocks show, from their influences (4 or more, ...).

    The error is the sum of the blocks' errors. A sum with half the signs reversed, a contrast, can
    be seen, and is no smaller in law. A few contrasts are huge, where blocks err in ways that
    cancel, so their mean size tells more than their mean square.
    """
    blocks = len(influence)
    contrasts = np.abs(np.tensordot(linalg.hadamard(blocks) / blocks, influence, 1))
    # The even contrasts are those between blocks twice as long, which are more like the whole.
    typical = (contrasts[1:].mean(axis=0) + contrasts[2::2].mean(axis=0)) / 2
    return symmetric(value, np.where(unsupported, np.inf, _HALF_WIDTH / Z95 * typical))


def _stretched(total: Estimate) -> Estimate:
    """Raise the upper bound of a mean of squares, whose error looks small when it falls short."""
    upward = total.high - total.value
    return Estimate(total.value, total.error, total.low, total.high + ratio(upward**2, total.value))
