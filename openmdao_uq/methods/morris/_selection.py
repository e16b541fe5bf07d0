"""The rule that tells influential inputs from the rest."""

from __future__ import annotations

import numbers

import numpy as np

from ...core._arrays import ratio

DEFAULT_THRESHOLD = 0.05
"""The fraction of the strongest input's effect below which an input is not influential."""


def check_threshold(name: str, value: float) -> None:
    if not (isinstance(value, numbers.Real) and 0 <= value <= 1):
        raise ValueError(f"{name} must be a fraction from 0 to 1, such as 0.05, not {value!r}.")


def influential(caused_std: np.ndarray, threshold: float) -> np.ndarray:
    """The groups to keep, strongest first, from the std (m, k) that each causes in each output.

    A group is dropped if, for every output, it causes less than `threshold` of the largest std,
    and it and all weaker ones cause less than `threshold` of the variance. NaN is kept.
    """
    known = np.nan_to_num(caused_std)
    relative = ratio(known, known.max(axis=1, keepdims=True))
    order = np.argsort(relative, axis=1, kind="stable")
    so_far = np.cumsum(np.take_along_axis(relative, order, axis=1) ** 2, axis=1)
    with_weaker = np.take_along_axis(ratio(so_far, so_far[:, -1:]), order.argsort(axis=1), axis=1)
    matters = (relative > 0) & (np.maximum(relative, with_weaker) >= threshold)
    kept = (matters | np.isnan(caused_std)).any(axis=0)
    ranked = np.argsort(-relative.max(axis=0), kind="stable")
    return ranked[kept[ranked]]
