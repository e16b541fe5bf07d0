"""The distributions that users declare."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ..core._origin import Origin
from ._marginals import Marginal
from ._scipy import atoms, family, marginals_of, single


class Distribution:
    """An uncertain input: any univariate scipy distribution, with optional units.

    This is also the base class of `Normal`, `Uniform` and the rest. Array parameters broadcast
    over the model's variable, and each entry is an independent input.

    Parameters
    ----------
    distribution : scipy distribution
        Frozen, as ``scipy.stats.gamma(3)``, or a random variable, as ``scipy.stats.Normal()``.
    units : str, optional
        OpenMDAO units of the values. By default, those that ``prob.get_val(name)`` gives.

    Examples
    --------
    >>> from scipy import stats
    >>> uq.Distribution(stats.gamma(3), units="kg").mean
    3.0
    """

    _relative: str | None = None
    _origin: Origin | None = None

    def __init__(self, distribution: Any, units: str | None = None) -> None:
        if isinstance(distribution, Distribution):
            if units and distribution.units and units != distribution.units:
                raise ValueError(f"{distribution!r} already has units. Give them once.")
            self._relative = self._relative or distribution._relative
            self._origin = distribution._origin
            self._set(distribution._marginals, units or distribution.units)
        else:
            self._set(marginals_of(distribution), units)

    def _set(self, marginals: np.ndarray, units: str | None) -> None:
        if not isinstance(units, str | None):
            raise TypeError(f"units must be a string, such as 'kg', but got {units!r}.")
        self._marginals, self.units = marginals, units

    @property
    def mean(self) -> Any:
        """The mean, after any truncation: a float, or an array for array parameters."""
        return self._gather("mean")

    @property
    def std(self) -> Any:
        """The standard deviation, after any truncation."""
        return self._gather("std")

    def _gather(self, moment: str) -> Any:
        values = [getattr(m, moment) if m.numeric else np.nan for m in self._marginals.flat]
        return np.reshape(values, self._marginals.shape) if self._marginals.ndim else values[0]

    def __repr__(self) -> str:
        units = f" {self.units}" if self.units else ""
        mean, std = (np.array2string(np.array(v), precision=6) for v in (self.mean, self.std))
        return f"<{type(self).__name__}: mean {mean}, std {std}{units}>"


class Normal(Distribution):
    """A normal input, optionally truncated.

    Parameters
    ----------
    mean, std : array_like
        Of the normal distribution before truncation. The attributes give the actual ones.
    lower, upper : array_like, optional
        Where to truncate.
    units : str, optional
        By default, those of the variable in the model.

    Examples
    --------
    >>> round(uq.Normal(0, 1, lower=0, units="m").mean, 3)
    0.798
    """

    def __init__(
        self,
        mean: ArrayLike,
        std: ArrayLike,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        units: str | None = None,
    ) -> None:
        bounds = {
            "lower": -np.inf if lower is None else lower,
            "upper": np.inf if upper is None else upper,
        }
        given = _Parameters("Normal", {"mean": mean, "std": std}, bounds)
        m, s, a, b = given.arrays
        given.require(s > 0, _POSITIVE_STD)
        given.require(a < b, _ORDERED)
        if np.isinf(a).all() and np.isinf(b).all():
            self._set(family(stats.norm, loc=m, scale=s), units)
        else:
            self._set(family(stats.truncnorm, (a - m) / s, (b - m) / s, loc=m, scale=s), units)


class Uniform(Distribution):
    """An input equally likely anywhere between two bounds.

    Parameters
    ----------
    lower, upper : array_like
    units : str, optional
        By default, those of the variable in the model.

    Examples
    --------
    >>> uq.Uniform(60, 80, units="m/s").mean
    70.0
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike, *, units: str | None = None) -> None:
        given = _Parameters("Uniform", {"lower": lower, "upper": upper})
        a, b = given.arrays
        given.require(a < b, _ORDERED)
        self._set(family(stats.uniform, loc=a, scale=b - a), units)


class Triangular(Distribution):
    """An input with a least, a likeliest and a greatest value.

    Parameters
    ----------
    lower, mode, upper : array_like
    units : str, optional
        By default, those of the variable in the model.

    Examples
    --------
    >>> uq.Triangular(0, 3, 9).mean
    4.0
    """

    def __init__(
        self, lower: ArrayLike, mode: ArrayLike, upper: ArrayLike, *, units: str | None = None
    ) -> None:
        given = _Parameters("Triangular", {"lower": lower, "mode": mode, "upper": upper})
        a, c, b = given.arrays
        given.require((a <= c) & (c <= b), "the order must be lower, mode, upper")
        given.require(a < b, _ORDERED)
        self._set(family(stats.triang, (c - a) / (b - a), loc=a, scale=b - a), units)


class LogNormal(Distribution):
    """A positive input whose logarithm is normal.

    Parameters
    ----------
    mean, std : array_like
        Of the quantity itself, not of its logarithm.
    units : str, optional
        By default, those of the variable in the model.

    Examples
    --------
    >>> uq.LogNormal(70, 2, units="GPa").std
    2.0
    """

    def __init__(self, mean: ArrayLike, std: ArrayLike, *, units: str | None = None) -> None:
        given = _Parameters("LogNormal", {"mean": mean, "std": std})
        m, s = given.arrays
        given.require(m > 0, "mean must be positive: it is that of the quantity, not of its log")
        given.require(s > 0, _POSITIVE_STD)
        log_variance = np.log1p((s / m) ** 2)
        median = m * np.exp(-log_variance / 2)
        marginals = family(stats.lognorm, np.sqrt(log_variance), loc=0.0, scale=median)
        # scipy's moments lose digits when the spread is small, and we know them exactly.
        for i, marginal in enumerate(marginals.flat):
            known = {"mean": float(m.flat[i]), "std": float(s.flat[i])}
            marginals.flat[i] = Marginal(**vars(marginal) | known)
        self._set(marginals, units)


class Choice(Distribution):
    """A discrete input. For one of OpenMDAO's discrete variables, the values may be any objects.

    Parameters
    ----------
    values : iterable
    probabilities : array_like, optional
        One for each value, summing to 1. Equal by default.
    units : str, optional
        By default, those of the variable in the model.

    Examples
    --------
    >>> uq.Choice([2, 4], probabilities=[0.75, 0.25]).mean
    2.5
    """

    def __init__(
        self,
        values: Iterable[Any],
        probabilities: ArrayLike | None = None,
        *,
        units: str | None = None,
    ) -> None:
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise TypeError(f"Choice: values must be a list, but got {values!r}.")
        outcomes = [v.item() if isinstance(v, np.generic) else v for v in values]
        n = len(outcomes)
        p = np.ones(n) / max(n, 1) if probabilities is None else np.asarray(probabilities, float)
        if p.shape != (n,):
            raise ValueError(f"Choice: give one probability for each of the {n} values, not {p}.")
        if n and not ((p >= 0).all() and abs(p.sum() - 1) < 1e-6):
            raise ValueError(f"Choice: probabilities must be at least 0 and sum to 1, not {p}.")
        if any(isinstance(v, float) and not np.isfinite(v) for v in outcomes):
            raise ValueError(f"Choice: values must be finite, not {outcomes}.")
        possible = [v for v, chance in zip(outcomes, p, strict=True) if chance > 0]
        if len(possible) < 2 or (marginal := atoms(possible, p[p > 0] / p.sum())).std == 0:
            raise ValueError(f"Choice: {outcomes} has fewer than two possible values. {_FIXED}.")
        self._set(single(marginal), units)


class Offset(Distribution):
    """An amount added to the value in the model.

    The offset itself is the input, in samples and sensitivities. Its units convert as a
    difference, so 1 degC is 1 K.

    Parameters
    ----------
    distribution : Distribution or scipy distribution

    Examples
    --------
    >>> inputs = {"twist": uq.Offset(uq.Normal(0, 0.2, units="deg"))}
    """

    _relative = "offset"

    def __init__(self, distribution: Any) -> None:
        super().__init__(_absolute("Offset", distribution))


class Factor(Distribution):
    """A multiplier on the value in the model.

    The factor itself is the input, in samples and sensitivities.

    Parameters
    ----------
    distribution : Distribution or scipy distribution
        Without units.

    Examples
    --------
    >>> inputs = {"mass": uq.Factor(uq.Triangular(0.98, 1.0, 1.1))}
    """

    _relative = "factor"

    def __init__(self, distribution: Any) -> None:
        super().__init__(_absolute("Factor", distribution))
        if self.units:
            raise ValueError(f"Factor: a multiplier has no units. Remove units={self.units!r}.")


def declare(
    marginals: np.ndarray, units: str | None, relative: str | None, origin: Origin | None = None
) -> Distribution:
    """The distribution with the given object array of marginals."""
    kind = {None: Distribution, "offset": Offset, "factor": Factor}[relative]
    distribution: Distribution = object.__new__(kind)
    distribution._set(marginals, units)
    distribution._origin = origin
    return distribution


_FIXED = "To fix an input, leave it out and set its value on the problem"
_POSITIVE_STD = f"std must be positive. {_FIXED}"
_ORDERED = "lower must be less than upper"


def _absolute(kind: str, distribution: Any) -> Distribution:
    distribution = Distribution(distribution)
    if distribution._relative or not distribution._marginals.flat[0].numeric:
        raise TypeError(f"{kind} takes a plain numeric distribution, such as uq.Normal(...).")
    return distribution


class _Parameters:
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
