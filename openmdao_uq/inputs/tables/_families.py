"""The distributions that a table can name, and the sets of parameters that fix each."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from .._distributions import LogNormal, Normal, Triangular, Uniform
from ._columns import plain


class Form(NamedTuple):
    """One way to fix a distribution."""

    make: Callable[..., Any]
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


class Family(NamedTuple):
    forms: tuple[Form, ...]
    positional: tuple[str, ...] = ()
    """The order of the numbers in ``N(0.38, 0.01)``; empty where other tools disagree on it."""


def _require(holds: Any, rule: str) -> None:
    if not np.all(holds):
        raise ValueError(rule)


def _positive(**parameters: Any) -> None:
    for name, value in parameters.items():
        _require((value > 0) & np.isfinite(value), f"{name} must be a positive number")


def _ordered(lower: Any, upper: Any) -> None:
    _require(
        np.isfinite(upper - lower) & (lower < upper), "lower must be finite and less than upper"
    )


def _uniform_of_moments(mean: Any, std: Any) -> Uniform:
    _positive(std=std)
    return Uniform(mean - 3**0.5 * std, mean + 3**0.5 * std)


def _log_uniform(lower: Any, upper: Any) -> Any:
    _positive(lower=lower)
    _ordered(lower, upper)
    return stats.loguniform(lower, upper)


def _beta(alpha: Any, beta: Any, lower: Any = 0.0, upper: Any = 1.0) -> Any:
    _positive(alpha=alpha, beta=beta)
    _ordered(lower, upper)
    return stats.beta(alpha, beta, loc=lower, scale=upper - lower)


def _beta_of_moments(mean: Any, std: Any, lower: Any = 0.0, upper: Any = 1.0) -> Any:
    _positive(std=std)
    _ordered(lower, upper)
    _require((lower < mean) & (mean < upper), f"mean must lie between {lower} and {upper}")
    total, share = (mean - lower) * (upper - mean) / std**2 - 1, (mean - lower) / (upper - lower)
    _require(total > 0, f"std is too large for a beta input between {lower} and {upper}")
    return _beta(total * share, total * (1 - share), lower, upper)


def _pert(lower: Any, mode: Any, upper: Any) -> Any:
    _ordered(lower, upper)
    _require((lower <= mode) & (mode <= upper), "the order must be lower, mode, upper")
    share = (mode - lower) / (upper - lower)
    return _beta(1 + 4 * share, 5 - 4 * share, lower, upper)


def _weibull(shape: Any, scale: Any, location: Any = 0.0) -> Any:
    _positive(shape=shape, scale=scale)
    return stats.weibull_min(shape, loc=location, scale=scale)


def _weibull_of_moments(mean: Any, std: Any, location: Any = 0.0) -> Any:
    _positive(mean=mean - location, std=std)
    cov = std / (mean - location)
    _require((cov > 1e-5) & (cov < 100), "std must be from 0.001% to 100 times the mean")

    def inverse_shape(cov: float) -> float:
        target = np.log1p(cov**2)
        return optimize.brentq(
            lambda t: special.gammaln(1 + 2 * t) - 2 * special.gammaln(1 + t) - target,
            *(1e-6, 20),
            xtol=1e-16,
        )

    t = np.vectorize(inverse_shape)(cov)
    return _weibull(1 / t, (mean - location) / special.gamma(1 + t), location)


def _gamma(shape: Any, scale: Any, location: Any = 0.0) -> Any:
    _positive(shape=shape, scale=scale)
    return stats.gamma(shape, loc=location, scale=scale)


def _gamma_of_rate(shape: Any, rate: Any, location: Any = 0.0) -> Any:
    _positive(rate=rate)
    return _gamma(shape, 1 / rate, location)


def _gamma_of_moments(mean: Any, std: Any, location: Any = 0.0) -> Any:
    _positive(mean=mean - location, std=std)
    return _gamma(((mean - location) / std) ** 2, std**2 / (mean - location), location)


def _exponential(scale: Any, location: Any = 0.0) -> Any:
    _positive(scale=scale)
    return stats.expon(loc=location, scale=scale)


def _exponential_of_rate(rate: Any, location: Any = 0.0) -> Any:
    _positive(rate=rate)
    return _exponential(1 / rate, location)


def _exponential_of_mean(mean: Any, location: Any = 0.0) -> Any:
    _positive(mean=mean - location)
    return _exponential(mean - location, location)


def _gumbel(law: Any, side: int) -> Family:
    """For the largest of many values `side` is 1, and for the smallest -1."""

    def of_location(location: Any, scale: Any) -> Any:
        _positive(scale=scale)
        return law(loc=location, scale=scale)

    def of_moments(mean: Any, std: Any) -> Any:
        _positive(std=std)
        scale = std * 6**0.5 / np.pi
        return law(loc=mean - side * np.euler_gamma * scale, scale=scale)

    forms = Form(of_location, ("location", "scale")), Form(of_moments, _MOMENTS)
    return Family(forms, ("location", "scale"))


_MOMENTS, _BOUNDS, _THREE_POINTS = ("mean", "std"), ("lower", "upper"), ("lower", "mode", "upper")
_SHIFT = ("location",)

FAMILIES = {
    "normal": Family((Form(Normal, _MOMENTS, _BOUNDS),), _MOMENTS + _BOUNDS),
    "uniform": Family((Form(Uniform, _BOUNDS), Form(_uniform_of_moments, _MOMENTS)), _BOUNDS),
    # It is checked as a uniform input is, and then becomes an Interval.
    "interval": Family((Form(Uniform, _BOUNDS),), _BOUNDS),
    "triangular": Family((Form(Triangular, _THREE_POINTS),), _THREE_POINTS),
    "lognormal": Family((Form(LogNormal, _MOMENTS),)),
    "log-uniform": Family((Form(_log_uniform, _BOUNDS),), _BOUNDS),
    "beta": Family(
        (Form(_beta, ("alpha", "beta"), _BOUNDS), Form(_beta_of_moments, _MOMENTS, _BOUNDS)),
        ("alpha", "beta", *_BOUNDS),
    ),
    "PERT": Family((Form(_pert, _THREE_POINTS),), _THREE_POINTS),
    "Weibull": Family(
        (Form(_weibull, ("shape", "scale"), _SHIFT), Form(_weibull_of_moments, _MOMENTS, _SHIFT))
    ),
    "Gumbel": _gumbel(stats.gumbel_r, 1),
    "Gumbel min": _gumbel(stats.gumbel_l, -1),
    "gamma": Family(
        (
            Form(_gamma, ("shape", "scale"), _SHIFT),
            Form(_gamma_of_rate, ("shape", "rate"), _SHIFT),
            Form(_gamma_of_moments, _MOMENTS, _SHIFT),
        )
    ),
    "exponential": Family(
        (
            Form(_exponential, ("scale",), _SHIFT),
            Form(_exponential_of_rate, ("rate",), _SHIFT),
            Form(_exponential_of_mean, ("mean",), _SHIFT),
        )
    ),
    "discrete": Family(()),
    "constant": Family((), ("nominal",)),
}

BOUNDED = ("uniform", "interval", "triangular", "PERT")
"""The families for which "± 50" gives the bounds, and not a standard deviation."""

SAME_PARAMETER = {
    "Weibull": {"lambda": "scale", "lower": "location"},
    "gamma": {"lambda": "rate", "lower": "location", "alpha": "shape"},
    "exponential": {"lambda": "rate", "lower": "location"},
    "Gumbel": {"mode": "location"},
    "Gumbel min": {"mode": "location"},
}
"""Columns that, for one family, are other names of one of its parameters."""

_SYNONYMS = {
    "normal": "n gaussian gauss norm truncatednormal truncnorm truncnormal truncatedgaussian tn",
    "uniform": "u rectangular unif",
    "interval": "epistemic",
    "triangular": "triangle triang tri",
    "lognormal": "lognorm ln logn",
    "log-uniform": "logunif logu reciprocal",
    "PERT": "betapert",
    "Weibull": "weibullmin",
    "Gumbel": "gumbelmax gumbelr",
    "Gumbel min": "gumbell",
    "exponential": "exp expon",
    "discrete": "choice categorical discreteuniform integer",
    "constant": "const fixed deterministic",
}
_NAMES = {plain(name): name for name in FAMILIES}
_NAMES |= {word: name for name, words in _SYNONYMS.items() for word in words.split()}


def family_named(text: str) -> str | None:
    return _NAMES.get(plain(text).removesuffix("distribution"))
