"""Limits on an output, checked once for every method that takes them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

ALWAYS_PAST = 1e150
"""Stands in for ``upper=-inf`` and ``lower=inf``, as an infinite limit means no limit."""


class FlatLimits(NamedTuple):
    """The upper and the lower limit of each of k entries, infinite where there is none.

    A value that equals a limit is within it.
    """

    upper: np.ndarray
    lower: np.ndarray

    @classmethod
    def checked(
        cls, name: str, shape: tuple[int, ...], upper: ArrayLike | None, lower: ArrayLike | None
    ) -> FlatLimits:
        """The limits that a user gave for an output of this shape, flattened."""
        check_limits(name, upper, lower)
        high, low = (per_entry(f"A limit on {name!r}", shape, v) for v in _filled(upper, lower))
        return cls(np.maximum(high, -ALWAYS_PAST), np.minimum(low, ALWAYS_PAST))

    def excess(self, y: np.ndarray) -> np.ndarray:
        """How far values (..., k) are past the nearer limit; negative within both."""
        return np.maximum(y - self.upper, self.lower - y)

    def worst_excess(self, y: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The largest `excess` of values (..., k), each over a positive scale (k,)."""
        return np.max(self.excess(y) / scale, axis=-1)

    def select(self, columns: np.ndarray) -> FlatLimits:
        return FlatLimits(self.upper[columns], self.lower[columns])

    def entries(self) -> list[tuple[float, float]]:
        """The upper and lower limit of each entry."""
        return list(zip(self.upper.tolist(), self.lower.tolist(), strict=True))


def check_limits(name: str, upper: ArrayLike | None, lower: ArrayLike | None) -> None:
    """Refuse all that can be refused before the output's shape is known."""
    if upper is None and lower is None:
        raise ValueError(f"The risk of {name!r} needs a limit: give upper=, lower= or both.")
    given = zip(("upper", "lower"), _filled(upper, lower), strict=True)
    high, low = (_numbers(f"{side} of {name!r}", limit) for side, limit in given)
    try:
        # Arrays of one size are compared entry by entry, whatever their shapes.
        ordered = np.all(low.ravel() <= high.ravel() if low.size == high.size else low <= high)
    except ValueError:
        raise ValueError(
            f"The limits on {name!r} have the shapes {low.shape} and {high.shape}. Give each as a "
            "number, or as an array of the output's shape."
        ) from None
    if not ordered:
        raise ValueError(
            f"The lower limit of {name!r} is above its upper limit. Give limits with lower below "
            f"upper, and not lower={lower!s} and upper={upper!s}."
        )


def per_entry(what: str, shape: tuple[int, ...], given: ArrayLike) -> np.ndarray:
    """A number, or an array that is flat or broadcasts, as one value for each flattened entry."""
    values = np.asarray(given, dtype=float)
    if values.size == np.prod(shape) and values.squeeze().ndim <= 1:
        return values.ravel()
    for each, whole in ((values, shape), (values.squeeze(), [n for n in shape if n != 1])):
        try:
            return np.broadcast_to(each, whole).ravel()
        except ValueError:
            continue
    raise ValueError(
        f"{what} must be a number or an array of shape {shape or (1,)}, but has shape "
        f"{values.shape}."
    )


def _numbers(what: str, limit: Any) -> np.ndarray:
    try:
        values = np.asarray(limit, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if np.isnan(values).any():
        raise ValueError(f"Limits must be numbers, or arrays of them, but {what} is {limit!r}.")
    return values


def _filled(upper: ArrayLike | None, lower: ArrayLike | None) -> tuple[ArrayLike, ArrayLike]:
    return np.inf if upper is None else upper, -np.inf if lower is None else lower
