"""Inputs whose parameters are intervals: the laws that they allow, and one that spans those."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ._marginals import Z_MAX, Marginal, ProbabilityBox
from ._parametric import lognormal, normal, triangular, uniform
from ._scipy import family
from ._tabulation import SCORES, fixed_at, tabulated

FAMILIES: dict[str, Callable[..., np.ndarray]] = {
    "normal": normal,
    "lognormal": lognormal,
    "uniform": uniform,
    "triangular": triangular,
}

_PARAMETERS = {
    "normal": ("mean", "std", "lower", "upper"),
    "lognormal": ("mean", "std"),
    "uniform": ("lower", "upper"),
    "triangular": ("lower", "mode", "upper"),
}


def boxed(kind: str, low: Sequence[ArrayLike], high: Sequence[ArrayLike]) -> np.ndarray:
    """An object array of marginals with boxes, for parameters that broadcast together."""
    if kind != "constant":
        for corner in itertools.product(*zip(low, high, strict=True)):
            try:
                FAMILIES[kind](*corner)
            except ValueError as error:
                raise ValueError(f"{error} That must hold throughout the intervals.") from None
    columns = np.broadcast(*low, *high)
    marginals = np.empty(columns.shape, dtype=object)
    for i, row in enumerate(columns):
        ends = tuple(map(float, row))
        marginals.flat[i] = _spanning(ProbabilityBox(kind, ends[: len(low)], ends[len(low) :]))
    return marginals


def member(marginal: Marginal, parameters: np.ndarray) -> Marginal:
    """The one law of a marginal's box that has these parameters."""
    assert marginal.box is not None
    if marginal.box.family == "constant":
        return fixed_at(marginal, float(parameters[0]))
    return FAMILIES[marginal.box.family](*parameters).item()


def values_at(kind: str, parameters: np.ndarray, z: np.ndarray) -> np.ndarray:
    """As ``member(...).from_normal(z)``, but quick, and for parameters (k, ...) that broadcast."""
    if kind == "constant":
        return parameters[0] + 0 * z
    if kind == "lognormal":
        log_variance = np.log1p((parameters[1] / parameters[0]) ** 2)
        return parameters[0] * np.exp(np.sqrt(log_variance) * z - log_variance / 2)
    if kind == "normal":
        mean, std, lower, upper = parameters
        if np.isinf(parameters[2:]).all():
            return mean + std * z
        ends = (lower - mean) / std, (upper - mean) / std
        return mean + std * stats.truncnorm.ppf(special.ndtr(np.clip(z, -Z_MAX, Z_MAX)), *ends)
    p, lower, upper = special.ndtr(z), parameters[0], parameters[-1]
    if kind == "uniform":
        return lower + (upper - lower) * p
    width, mode = upper - lower, parameters[1]
    rising = lower + np.sqrt(p * width * np.abs(mode - lower))
    falling = upper - np.sqrt(special.ndtr(-z) * width * np.abs(upper - mode))
    return np.where(p * width < mode - lower, rising, falling)


def bounding_values(box: ProbabilityBox, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest values with normal scores z (n,), among the box's corners."""
    corners = np.transpose([*{*itertools.product(*zip(box.low, box.high, strict=True))}])
    values = values_at(box.family, corners[..., None], z)
    return values.min(axis=0), values.max(axis=0)


def in_words(box: ProbabilityBox) -> str:
    ranges = [
        f"{a:.8g}" if a == b else f"from {a:.8g} to {b:.8g}"
        for a, b in zip(box.low, box.high, strict=True)
    ]
    if box.family == "constant":
        return f"anywhere {ranges[0]}"
    named = zip(_PARAMETERS[box.family], ranges, strict=True)
    *first, last = [f"{name} {text}" for name, text in named if "inf" not in text]
    return f"{box.family}, with {', '.join(first)} and {last}"


@lru_cache(maxsize=256)
def _spanning(box: ProbabilityBox) -> Marginal:
    """A law at whose points to run a model, for a fit that is good for every law in the box.

    Each of its tails is that of the member which reaches furthest. Over a bare interval it is the
    arcsine law, whose points crowd towards the ends, as those of Chebyshev do.
    """
    if box.family == "constant":
        law = family(stats.arcsine, loc=box.low[0], scale=box.high[0] - box.low[0]).item()
    elif box.family == "lognormal":  # which stays so, as its polynomials are in the logarithm
        least, most = np.log(bounding_values(box, np.array([-2.5, 2.5])))
        median = np.exp((least[0] + most[1]) / 2)
        law = family(stats.lognorm, (most[1] - least[0]) / 5, loc=0.0, scale=median).item()
    else:
        least, most = bounding_values(box, SCORES)
        law = tabulated(least + (most - least) * np.sin(np.pi / 2 * special.ndtr(SCORES)) ** 2)
    return replace(law, box=box)
