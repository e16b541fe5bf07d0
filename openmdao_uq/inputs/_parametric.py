"""The marginals of our own families, from parameters that are checked and broadcast."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ._scipy import family

FIXED = "To fix an input, leave it out and set its value on the problem"
_POSITIVE_STD = f"std must be positive. {FIXED}"
_ORDERED = "lower must be less than upper"


def normal(
    mean: ArrayLike, std: ArrayLike, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
) -> np.ndarray:
    given = _Given("Normal", {"mean": mean, "std": std}, {"lower": lower, "upper": upper})
    m, s, a, b = given.arrays
    given.require(s > 0, _POSITIVE_STD)
    given.require(a < b, _ORDERED)
    if np.isinf(a).all() and np.isinf(b).all():
        return family(stats.norm, loc=m, scale=s)
    return family(stats.truncnorm, (a - m) / s, (b - m) / s, loc=m, scale=s)


def uniform(lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
    a, b = ordered("Uniform", lower, upper)
    return family(stats.uniform, loc=a, scale=b - a)


def triangular(lower: ArrayLike, mode: ArrayLike, upper: ArrayLike) -> np.ndarray:
    given = _Given("Triangular", {"lower": lower, "mode": mode, "upper": upper})
    a, c, b = given.arrays
    given.require((a <= c) & (c <= b), "the order must be lower, mode, upper")
    given.require(a < b, _ORDERED)
    return family(stats.triang, (c - a) / (b - a), loc=a, scale=b - a)


def lognormal(mean: ArrayLike, std: ArrayLike) -> np.ndarray:
    given = _Given("LogNormal", {"mean": mean, "std": std})
    m, s = given.arrays
    given.require(m > 0, "mean must be positive: it is that of the quantity, not of its log")
    given.require(s > 0, _POSITIVE_STD)
    log_variance = np.log1p((s / m) ** 2)
    median = m * np.exp(-log_variance / 2)
    marginals = family(stats.lognorm, np.sqrt(log_variance), loc=0.0, scale=median)
    # scipy's moments lose digits when the spread is small, and we know them exactly.
    for i, marginal in enumerate(marginals.flat):
        marginals.flat[i] = replace(marginal, mean=float(m.flat[i]), std=float(s.flat[i]))
    return marginals


def ordered(kind: str, lower: ArrayLike, upper: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Two finite bounds, broadcast together."""
    given = _Given(kind, {"lower": lower, "upper": upper})
    a, b = given.arrays
    given.require(a < b, _ORDERED)
    return a, b


class _Given:
    """A distribution's arguments, broadcast together, and errors that quote them."""

    def __init__(
        self, kind: str, finite: dict[str, ArrayLike], bounds: dict[str, ArrayLike] | None = None
    ) -> None:
        self._kind, self._given = kind, finite | (bounds or {})
        try:
            arrays = [np.asarray(value, dtype=float) for value in self._given.values()]
            self.arrays = np.broadcast_arrays(*arrays)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"{kind}: parameters must be numbers, or arrays of matching shape, "
                f"but got {self._given}."
            ) from None
        self.require(np.array(self.arrays[0].size > 0), "parameters must not be empty")
        for name, array in zip(self._given, self.arrays, strict=True):
            valid = np.isfinite(array) if name in finite else ~np.isnan(array)
            self.require(valid, f"{name} must be a finite number")

    def require(self, holds: np.ndarray, rule: str) -> None:
        if not holds.all():
            quoted = ", ".join(f"{name}={value!s}" for name, value in self._given.items())
            raise ValueError(f"{self._kind}({quoted}): {rule}.")
