"""A number with its error."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import special

from ._arrays import ratio

Z95 = float(special.ndtri(0.975))
"""Half-width of a normal 95% interval, in standard errors."""

# Why `Any`: a field is a float or an array according to the output, which no caller should
# have to narrow.
Value = Any

_REFLECTED: dict[np.ufunc, str] = {
    np.add: "__radd__",
    np.subtract: "__rsub__",
    np.multiply: "__rmul__",
    np.divide: "__rtruediv__",
}


@dataclass(frozen=True, eq=False)
class Estimate:
    """An estimated quantity, with its standard error and a 95% interval.

    Each field is a float for an output of size one, and otherwise an array shaped like the
    output. ``float(e)``, ``np.asarray(e)``, format specifications and ordering use the value.
    ``e[i]`` is the estimate for one entry of an array. Arithmetic with numbers, as in
    ``100 * e`` or ``limit - e``, gives an estimate whose error and interval follow.

    Attributes
    ----------
    value : float or ndarray
        The best estimate.
    error : float or ndarray
        One standard error; zero for an exact quantity.
    low, high : float or ndarray
        The 95% interval. It need not be symmetric, and a bound that the runs cannot support
        is infinite.
    """

    value: Value
    error: Value
    low: Value
    high: Value

    def __post_init__(self) -> None:
        fields = np.broadcast_arrays(self.value, self.error, self.low, self.high)
        for name, field in zip(("value", "error", "low", "high"), fields, strict=True):
            plain = float(field) if field.ndim == 0 else np.array(field, dtype=float)
            object.__setattr__(self, name, plain)

    def __getitem__(self, index: Any) -> Estimate:
        return rearrange(self, lambda field: field[index])

    def __float__(self) -> float:
        if np.ndim(self.value):
            raise TypeError(
                f"This estimate has shape {self.value.shape}. Use .value, or pick an entry: e[0]."
            )
        return float(self.value)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype)

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else str(self)

    def __str__(self) -> str:
        if np.ndim(self.value):
            return f"{self.value} ± {self.error}"
        value, error = round_to_error(self.error, self.value, self.error)
        return value if _negligible(self.error, abs(self.value)) else f"{value} ± {error}"

    def __add__(self, other: ArrayLike) -> Estimate:
        shift = _number(other)
        return Estimate(self.value + shift, self.error, self.low + shift, self.high + shift)

    def __mul__(self, other: ArrayLike) -> Estimate:
        factor = _number(other)
        # Zero times an infinite bound is zero, since the quantity itself is finite.
        fields = (self.error, self.low, self.high)
        error, low, high = (np.where(factor == 0, 0.0, field) * factor for field in fields)
        return Estimate(
            self.value * factor, abs(error), np.minimum(low, high), np.maximum(low, high)
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        """numpy's functions and arrays see the value. Its scalars act as Python's numbers do."""
        reflected = _REFLECTED.get(ufunc) if method == "__call__" and not options else None
        if reflected and inputs[1] is self and isinstance(inputs[0], np.generic):
            return getattr(self, reflected)(inputs[0])
        plain = [each.value if isinstance(each, Estimate) else each for each in inputs]
        return getattr(ufunc, method)(*plain, **options)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Estimate:
        return self * -1

    def __pos__(self) -> Estimate:
        return self

    def __sub__(self, other: ArrayLike) -> Estimate:
        return self + -_number(other)

    def __rsub__(self, other: ArrayLike) -> Estimate:
        return -self + other

    def __truediv__(self, other: ArrayLike) -> Estimate:
        return replace(self * (1 / _number(other)), value=self.value / _number(other))

    def __rtruediv__(self, other: ArrayLike) -> Estimate:
        return self**-1 * other

    def __abs__(self) -> Estimate:
        least = np.maximum(np.maximum(self.low, -self.high), 0)
        return Estimate(np.abs(self.value), self.error, least, np.maximum(-self.low, self.high))

    def __pow__(self, other: ArrayLike) -> Estimate:
        power = _number(other)
        whole = power % 1 == 0
        low = np.where(whole, self.low, np.maximum(self.low, 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            # A power is monotone on each side of zero, so its extremes are at the ends or there.
            beside_zero = [np.clip(zero, low, self.high) for zero in (-5e-324, 5e-324)]
            with np.errstate(over="ignore"):
                ends = [np.power(end, power) for end in (low, self.high, *beside_zero)]
            error = np.abs(power * np.power(self.value, power - 1)) * self.error
        value = np.power(self.value, power)
        return Estimate(value, error, np.fmin.reduce(ends), np.fmax.reduce(ends))

    def __lt__(self, other: ArrayLike) -> Value:
        return self.value < np.asarray(other)

    def __le__(self, other: ArrayLike) -> Value:
        return self.value <= np.asarray(other)

    def __gt__(self, other: ArrayLike) -> Value:
        return self.value > np.asarray(other)

    def __ge__(self, other: ArrayLike) -> Value:
        return self.value >= np.asarray(other)


def exact(value: ArrayLike) -> Estimate:
    """A quantity known without error."""
    return Estimate(value, 0.0, value, value)


def symmetric(value: ArrayLike, error: ArrayLike, dof: ArrayLike = np.inf) -> Estimate:
    """An estimate with Student's interval for `dof` degrees of freedom (normal by default)."""
    half = special.stdtrit(np.minimum(dof, 1e9), 0.975) * np.asarray(error)
    return Estimate(value, error, np.asarray(value) - half, np.asarray(value) + half)


def independent_sum(*estimates: Estimate) -> Estimate:
    """The sum of independent estimates. Each side's distance to its bound adds in quadrature."""
    value = sum(estimate.value for estimate in estimates)
    spreads = [(e.error, e.value - e.low, e.high - e.value) for e in estimates]
    error, down, up = (reduce(np.hypot, parts, 0.0) for parts in zip(*spreads, strict=True))
    return Estimate(value, error, value - down, value + up)


def widened(estimate: Estimate, error: ArrayLike) -> Estimate:
    """An estimate with a further, independent standard error."""
    reach = 2 * np.asarray(error)
    return independent_sum(estimate, Estimate(0.0, error, -reach, reach))


def clipped(estimate: Estimate, low: float, high: float) -> Estimate:
    """An estimate of something that is known to lie between two bounds."""
    value, lowest, highest = np.clip([estimate.value, estimate.low, estimate.high], low, high)
    return Estimate(value, estimate.error, lowest, highest)


def narrower(first: Estimate, second: Estimate) -> Estimate:
    """Entry by entry, the estimate with the shorter interval; the first in a tie."""
    better = second.high - second.low < first.high - first.low
    return combine(lambda a, b: np.where(better, b, a), first, second)


def reliability_index(risk: Estimate) -> Estimate:
    """``-norm.ppf(risk)``, with its error by the delta method. It is infinite for a risk of 0."""
    value, low, high = (-special.ndtri(p) for p in (risk.value, risk.high, risk.low))
    density = np.exp(-(value**2) / 2) / np.sqrt(2 * np.pi)
    return Estimate(value, ratio(risk.error, density, np.inf), low, high)


def rearrange(estimate: Estimate, function: Callable[[np.ndarray], ArrayLike]) -> Estimate:
    """Apply the same indexing or reshaping to every field."""
    fields = (estimate.value, estimate.error, estimate.low, estimate.high)
    return Estimate(*(function(np.asarray(field)) for field in fields))


def combine(function: Callable[..., ArrayLike], *estimates: Estimate) -> Estimate:
    """Stack, or choose between, estimates by applying `function` to their matching fields."""
    fields = zip(*((e.value, e.error, e.low, e.high) for e in estimates), strict=True)
    return Estimate(*(function(*field) for field in fields))


def stacked(estimates: Iterable[Estimate]) -> Estimate:
    """Estimates of one shape, along a new first axis."""
    return combine(lambda *fields: np.array(fields), *estimates)


def half_width(estimate: Estimate) -> np.ndarray:
    """Half the length of the 95% interval: what every `tolerance` is compared with."""
    return np.asarray(estimate.high - estimate.low) / 2


def round_to_error(error: float, *numbers: float) -> list[str]:
    """Format numbers down to the second significant digit of `error`."""
    size = max((abs(n) for n in numbers if np.isfinite(n)), default=0.0)
    if _negligible(error, size):
        return [f"{n:.12g}" for n in numbers]
    if not (size > 0 and np.isfinite(error)):
        return [f"{n:.6g}" for n in numbers]
    last = int(np.floor(np.log10(error))) - 1
    if 1e-4 <= size < 1e7:
        return [f"{round(n, -last) + 0.0:.{max(-last, 0)}f}" for n in numbers]
    digits = [int(np.floor(np.log10(abs(n)))) - last if 0 < abs(n) < np.inf else 0 for n in numbers]
    return [f"{n:.{max(k, 0)}e}" if n else "0" for n, k in zip(numbers, digits, strict=True)]


def _number(operand: Any) -> np.ndarray:
    if isinstance(operand, Estimate):
        raise TypeError(
            "Two estimates cannot be combined, since their errors may be correlated. Use the "
            ".value of one of them."
        )
    if (values := np.asarray(operand)).dtype.kind not in "biuf":
        raise TypeError(f"An estimate can be combined only with numbers, not with {operand!r}.")
    return values.astype(float)


def _negligible(error: float, size: float) -> bool:
    """Whether an error is lost in the last printed digit."""
    return error <= 1e-12 * size
