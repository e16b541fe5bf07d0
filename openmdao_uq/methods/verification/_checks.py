"""The test of a claimed value against an estimate from new runs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...core._arrays import ratio
from ...core._estimate import Z95, Estimate

_FALSE_ALARMS = 0.01
"""How often a statistic with only right claims may have one contradicted."""

_MATERIAL_STDS, _MATERIAL_RISK = 0.02, 0.1
"""Errors that change no decision: this fraction of the output's std, and of a risk."""


@dataclass(frozen=True)
class Check:
    """One statistic as claimed and as found. Each field but `units` is shaped like the output."""

    units: str | None
    claimed: np.ndarray
    estimate: Estimate
    contradicted: np.ndarray


def disagrees(claimed: ArrayLike, found: Estimate, allowed: ArrayLike) -> np.ndarray:
    """Where a claim is outside the interval of what was found, and more than `allowed` from it."""
    gap, rounding = claimed - found.value, 64 * np.spacing(np.abs(claimed))
    interval = np.where(gap > 0, found.high - found.value, found.value - found.low)
    return np.asarray(np.abs(gap) > np.maximum(interval, allowed) + rounding)


def check_value(units: str | None, claimed: np.ndarray, found: Estimate, std: ArrayLike) -> Check:
    """Check a statistic that is on the scale of an output with this std."""
    allowed = _MATERIAL_STDS * np.asarray(std)
    return Check(units, claimed, found, disagrees(claimed, _simultaneous(found), allowed))


def check_risk(claimed: np.ndarray, found: Estimate) -> Check:
    """Check a probability. Its lower bound is moved in proportion, so that it stays positive."""
    low = found.value * ratio(found.low, found.value) ** _bonferroni(found)
    wide = replace(_simultaneous(found), low=low)
    return Check(None, claimed, found, disagrees(claimed, wide, _MATERIAL_RISK * found.value))


def _simultaneous(found: Estimate) -> Estimate:
    """The estimate with an interval that holds for all its entries at once."""
    low, high = (
        found.value + _bonferroni(found) * (end - found.value) for end in (found.low, found.high)
    )
    return replace(found, low=low, high=high)


def _bonferroni(found: Estimate) -> float:
    """How much wider than 95% each entry's interval must be for false alarms to be rare."""
    return -special.ndtri(_FALSE_ALARMS / 2 / np.size(found.value)) / Z95
