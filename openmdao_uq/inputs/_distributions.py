"""The distributions that users declare."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core._messages import warn
from ..core._origin import Origin
from ._base import Distribution as Distribution
from ._boxes import FAMILIES, boxed
from ._fields import Field, Modes
from ._parametric import FIXED, ordered
from ._scipy import atoms, single
from ._tabulation import smoothed

_NOTICEABLE = 0.005


class Interval(Distribution):
    """An input, or a parameter of a distribution, that is known only to lie in a range.

    Nothing is assumed about where in the range it lies. `IntervalDriver` bounds each statistic
    over all its values, and `OUUDriver` designs for the worst. It may be the mean or std of a
    `Normal` or `LogNormal`, and any parameter of a `Uniform` or `Triangular`. Each entry of an
    array, and each use of one interval, may take a value of its own.

    Parameters
    ----------
    lower, upper : array_like
    units : str, optional
        By default, those of the variable in the model.

    Examples
    --------
    >>> inputs = {"gap": uq.Interval(0.02, 0.05), "load": uq.Normal(uq.Interval(400, 600), 100)}
    >>> inputs["load"]
    <Normal: normal, with mean from 400 to 600 and std 100>
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike, *, units: str | None = None) -> None:
        ends = ordered("Interval", lower, upper)
        self.lower, self.upper = (end.copy() if end.ndim else float(end) for end in ends)
        self._set(boxed("constant", [self.lower], [self.upper]), units)


Parameter = ArrayLike | Interval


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
        mean: Parameter,
        std: Parameter,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        units: str | None = None,
    ) -> None:
        if isinstance(lower, Interval) or isinstance(upper, Interval):
            raise TypeError("Normal: only the mean and the std may be intervals, not a bound.")
        bounds = -np.inf if lower is None else lower, np.inf if upper is None else upper
        self._set(_marginals("normal", units, mean, std, *bounds), units)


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

    def __init__(self, lower: Parameter, upper: Parameter, *, units: str | None = None) -> None:
        self._set(_marginals("uniform", units, lower, upper), units)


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
        self, lower: Parameter, mode: Parameter, upper: Parameter, *, units: str | None = None
    ) -> None:
        self._set(_marginals("triangular", units, lower, mode, upper), units)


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

    def __init__(self, mean: Parameter, std: Parameter, *, units: str | None = None) -> None:
        self._set(_marginals("lognormal", units, mean, std), units)


class Empirical(Distribution):
    """One input, smoothly, from measurements of it.

    It is a kernel density estimate that has the measurements' own mean and std. Beyond the largest
    and the smallest it falls off quickly, so it says little about events rarer than those.

    Parameters
    ----------
    values : array_like
        Three or more measurements. Blanks, as NaN, are left out.
    lower, upper : float, optional
        Bounds that the input cannot pass, such as 0. The mean and std then differ somewhat.
    units : str, optional
        By default, those of the variable in the model.

    Examples
    --------
    >>> round(uq.Empirical([2.9, 3.0, 3.1, 3.4, 3.6]).mean, 6)
    3.2
    """

    def __init__(
        self,
        values: ArrayLike,
        *,
        lower: float | None = None,
        upper: float | None = None,
        units: str | None = None,
    ) -> None:
        try:
            x = np.asarray(values, dtype=float).squeeze()
            low, high = (float(s if v is None else v) for v, s in ((lower, "-inf"), (upper, "inf")))
        except (TypeError, ValueError):
            raise ValueError("Empirical: values and any bounds must be numbers.") from None
        if x.ndim > 1:
            raise ValueError(
                f"Empirical: values has shape {x.shape}. Give one list for each input, as in "
                "{'h[0]': uq.Empirical(values[:, 0])}."
            )
        x = x[~np.isnan(x)]
        if len(x) < 3 or not np.isfinite(x).all() or not np.ptp(x):
            raise ValueError(f"Empirical: give three or more finite values that differ, not {x}.")
        if not (low <= x.min() and x.max() <= high):
            raise ValueError(
                f"Empirical: the values run from {x.min():g} to {x.max():g}, which is not within "
                f"lower={lower} and upper={upper}. Correct the bounds or the values."
            )
        self._set(single(smoothed(x, low, high)), units)
        if lower is None and x.min() >= 0 and (negative := self.cdf(0)) > _NOTICEABLE:
            warn(
                f"Empirical: no value is negative, but {negative:.0%} of their smoothed "
                "distribution is. Give lower=0 if that cannot be, and otherwise lower=-np.inf."
            )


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
            raise ValueError(f"Choice: {outcomes} has fewer than two possible values. {FIXED}.")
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
    marginals: np.ndarray,
    units: str | None,
    relative: str | None,
    origin: Origin | None = None,
    modes: Modes | None = None,
) -> Distribution:
    """The distribution with the given object array of marginals."""
    kind = {None: Field if modes else Distribution, "offset": Offset, "factor": Factor}[relative]
    distribution: Distribution = object.__new__(kind)
    distribution._set(marginals, units)
    distribution._origin, distribution._modes = origin, modes
    return distribution


def _marginals(family: str, units: str | None, *parameters: Any) -> np.ndarray:
    intervals = [each for each in parameters if isinstance(each, Interval)]
    if not intervals:
        return FAMILIES[family](*parameters)
    if any(each.units not in (None, units) for each in intervals):
        raise ValueError("Give units to the distribution, and not to an Interval within it.")
    low, high = (
        [getattr(each, end) if isinstance(each, Interval) else each for each in parameters]
        for end in ("lower", "upper")
    )
    return boxed(family, low, high)


def _absolute(kind: str, distribution: Any) -> Distribution:
    distribution = Distribution(distribution)
    if distribution._relative or not distribution._marginals.flat[0].numeric:
        raise TypeError(f"{kind} takes a plain numeric distribution, such as uq.Normal(...).")
    return distribution
