"""How many runs verify a design, and the test of a value that was claimed for it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import special

from ...core._estimate import Z95, Estimate, combine

_FALSE_ALARMS = 0.01
_MATERIAL_STDS = 0.02
_MATERIAL_RISK = 0.1
_TAIL_RUNS = 8
_OUT_OF_SIGHT = 1e-9
"""A risk below this belongs to a constraint that is not active, and earns no extra runs."""


def samples_for(probabilities: Iterable[float]) -> int:
    """Enough runs to see the rarest of some events several times, within reason."""
    rarest = min((p for p in probabilities if p > _OUT_OF_SIGHT), default=0.5)
    return 2 ** int(np.clip(np.ceil(np.log2(_TAIL_RUNS / rarest)), 7, 11))


def mean_plus_std(mean: Estimate, std: Estimate, k: float) -> Estimate:
    """The two errors are added in full, as skewness correlates them."""
    return combine(np.add, mean, k * std)


def contradicts_value(estimate: Estimate, claimed: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Where a claim is off by more than chance explains, and by enough to matter."""
    gap = claimed - estimate.value
    reach = np.where(gap > 0, estimate.high - estimate.value, estimate.value - estimate.low)
    rounding = 64 * np.spacing(np.abs(claimed))
    return np.abs(gap) > np.maximum(_caution(claimed.size) * reach, _MATERIAL_STDS * std) + rounding


def contradicts_risk(risk: Estimate, claimed: np.ndarray) -> np.ndarray:
    """The same for a probability, whose interval is widened in proportion."""
    caution = _caution(claimed.size)
    shrink = np.divide(risk.low, risk.value, out=np.zeros(claimed.shape), where=risk.value > 0)
    low = np.minimum(risk.low * shrink ** (caution - 1), risk.value / (1 + _MATERIAL_RISK))
    high = risk.value + np.maximum(caution * (risk.high - risk.value), _MATERIAL_RISK * risk.value)
    return (claimed < low) | (claimed > high)


def _caution(comparisons: int) -> float:
    """How much wider than 95% an interval must be for false alarms to be rare (Bonferroni)."""
    return -special.ndtri(_FALSE_ALARMS / 2 / comparisons) / Z95
