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
    ``e[i]`` is the estimate for one entry of an array.

    Arithmetic with numbers, as in ``100 * e`` or ``limit - e``, gives an estimate whose error and
    interval follow. So does ``mean + 2 * std``, where the errors add in full, since they may be
    correlated. numpy's arrays and functions see only the value.

    Attributes
    ----------
    value : float or ndarray
        The best estimate.
    error : float or ndarray
        One standard error; zero for an exact quantity.
    low, high : float or ndarray
        The 95% interval. It need not be symmetric, and a bound that the runs cannot support
        is infinite.

    Examples
    --------
    >>> risk = uq.Estimate(0.012, 0.001, 0.010, 0.014)
    >>> print(100 * risk)
    1.20 ± 0.10
    >>> (1 - risk).low
    0.986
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

    def __int__(self) -> int:
        return int(float(self))

    def __round__(self, digits: int | None = None) -> float:
        return round(float(self), digits)

    def __add__(self, other: Operand) -> Estimate:
        if _is_array(other):
            return self.value + other
        term = _operand(other)
        return Estimate(*map(np.add, _fields(self), _fields(term)))

    def __mul__(self, other: Operand) -> Estimate:
        return self.value * other if _is_array(other) else product(self, _operand(other))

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

    def __sub__(self, other: Operand) -> Estimate:
        return self.value - other if _is_array(other) else self + -_operand(other)

    def __rsub__(self, other: Operand) -> Estimate:
        return -self + other

    def __truediv__(self, other: Operand) -> Estimate:
        if _is_array(other):
            return self.value / other
        divisor = _operand(other)
        return replace(self * divisor**-1, value=np.divide(self.value, divisor.value))

    def __rtruediv__(self, other: Operand) -> Estimate:
        return _operand(other) / self

    def __abs__(self) -> Estimate:
        least = np.maximum(np.maximum(self.low, -self.high), 0)
        return Estimate(np.abs(self.value), self.error, least, np.maximum(-self.low, self.high))

    def __pow__(self, other: ArrayLike) -> Estimate:
        if _is_array(other):
            return self.value**other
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
        low, high = np.where(np.isnan(value), np.nan, [np.fmin.reduce(ends), np.fmax.reduce(ends)])
        return Estimate(value, error, low, high)

    def __lt__(self, other: ArrayLike) -> Value:
        return self.value < np.asarray(other)

    def __le__(self, other: ArrayLike) -> Value:
        return self.value <= np.asarray(other)

    def __gt__(self, other: ArrayLike) -> Value:
        return self.value > np.asarray(other)

    def __ge__(self, other: ArrayLike) -> Value:
        return self.value >= np.asarray(other)


Operand = Estimate | ArrayLike


def exact(value: ArrayLike) -> Estimate:
    """A quantity known without error."""
    return Estimate(value, 0.0, value, value)


def symmetric(value: ArrayLike, error: ArrayLike, dof: ArrayLike = np.inf) -> Estimate:
    """An estimate with Student's interval for `dof` degrees of freedom (normal by default)."""
    half = special.stdtrit(np.minimum(dof, 1e9), 0.975) * np.asarray(error)
    return Estimate(value, error, np.asarray(value) - half, np.asarray(value) + half)


def product(a: Estimate, b: Estimate) -> Estimate:
    """With errors that add in full, as they do at worst, and bounds by interval arithmetic."""

    def times(x: Value, y: Value) -> np.ndarray:
        # Zero times an infinite bound is zero, since the quantity itself is finite.
        return np.where(y == 0, 0.0, x) * np.where(x == 0, 0.0, y)

    error = times(np.abs(a.value), b.error) + times(np.abs(b.value), a.error)
    corners = [times(x, y) for x in (a.low, a.high) for y in (b.low, b.high)]
    return Estimate(a.value * b.value, error, np.min(corners, axis=0), np.max(corners, axis=0))


def independent_sum(*estimates: Estimate) -> Estimate:
    """The sum of independent estimates. Each side's distance to its bound adds in quadrature."""
    value = sum(estimate.value for estimate in estimates)
    spreads = [(e.error, e.value - e.low, e.high - e.value) for e in estimates]
    error, down, up = (reduce(np.hypot, parts, 0.0) for parts in zip(*spreads, strict=True))
    return Estimate(value, error, value - down, value + up)


def widened(estimate: Estimate, error: ArrayLike) -> Estimate:
    """An estimate with a further, independent standard error."""
    half = 2 * np.asarray(error)
    return independent_sum(estimate, Estimate(0.0, error, -half, half))


def enclosing(estimate: Estimate, low: float, high: float) -> Estimate:
    """An estimate whose interval reaches at least to two values, with an error to match."""
    low, high = min(estimate.low, low), max(estimate.high, high)
    return Estimate(estimate.value, max(estimate.error, (high - low) / (2 * Z95)), low, high)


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
    return Estimate(*(function(np.asarray(field)) for field in _fields(estimate)))


def combine(function: Callable[..., ArrayLike], *estimates: Estimate) -> Estimate:
    """Stack, or choose between, estimates by applying `function` to their matching fields."""
    fields = zip(*map(_fields, estimates), strict=True)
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


def _fields(estimate: Estimate) -> tuple[Value, Value, Value, Value]:
    return estimate.value, estimate.error, estimate.low, estimate.high


def _is_array(operand: Any) -> bool:
    """A numpy array, or anything like one, sees only an estimate's value."""
    return not isinstance(operand, Estimate) and getattr(operand, "ndim", 0) > 0


def _operand(other: Operand) -> Estimate:
    return other if isinstance(other, Estimate) else exact(_number(other))


def _number(operand: Any) -> np.ndarray:
    if (values := np.asarray(operand)).dtype.kind not in "biuf":
        raise TypeError(f"An estimate can be combined only with numbers, not with {operand!r}.")
    return values.astype(float)


def _negligible(error: float, size: float) -> bool:
    """Whether an error is lost in the last printed digit."""
    return error <= 1e-12 * size
