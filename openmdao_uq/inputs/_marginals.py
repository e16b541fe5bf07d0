"""The law of one scalar input."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, special, stats

Z_MAX = 8.2
"""The largest normal score whose probability differs from 1 in double precision."""

_MAX_ATOMS, _STEP = 1_000_000, 1e-4


class Atoms:
    """Finitely many outcomes, with the methods of a scipy distribution.

    Outcomes that are not numbers (names of materials, say) are coded 0, 1, 2, ...
    """

    def __init__(self, outcomes: Sequence[Any], probabilities: ArrayLike) -> None:
        self.numeric = all(isinstance(outcome, numbers.Real) for outcome in outcomes)
        codes = np.array(outcomes if self.numeric else range(len(outcomes)), dtype=float)
        self.points, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
        self.outcomes = [outcomes[i] for i in first]
        self.weights = np.bincount(inverse, np.asarray(probabilities, dtype=float))
        self._below = np.concatenate([[0.0], np.cumsum(self.weights[:-1]), [1.0]])

    def ppf(self, p: ArrayLike) -> np.ndarray:
        return self.points[np.searchsorted(self._below[1:-1], p)]

    def isf(self, p: ArrayLike) -> np.ndarray:
        return self.ppf(1 - np.asarray(p))

    def cdf(self, x: ArrayLike) -> np.ndarray:
        return self._below[np.searchsorted(self.points, x, side="right")]

    def sf(self, x: ArrayLike) -> np.ndarray:
        return 1 - self.cdf(x)


class TabulatedLaw:
    """A continuous law given by its quantiles: the stored form of one that has no name."""

    scores = np.linspace(-Z_MAX, Z_MAX, 4097)

    def __init__(self, quantiles: ArrayLike) -> None:
        self.quantiles = np.asarray(quantiles, dtype=float)
        finite = np.isfinite(self.quantiles)
        # Quantiles that scipy finds numerically can step back by a rounding error.
        x, first = np.unique(np.maximum.accumulate(self.quantiles[finite]), return_index=True)
        z = self.scores[finite][first]
        self._x, self._z = interpolate.PchipInterpolator(z, x), interpolate.PchipInterpolator(x, z)

    def ppf(self, p: ArrayLike) -> np.ndarray:
        return self._x(np.clip(special.ndtri(p), *self._x.x[[0, -1]]))

    def isf(self, p: ArrayLike) -> np.ndarray:
        return self._x(np.clip(-special.ndtri(p), *self._x.x[[0, -1]]))

    def cdf(self, x: ArrayLike) -> np.ndarray:
        return special.ndtr(self._score(x))

    def sf(self, x: ArrayLike) -> np.ndarray:
        return special.ndtr(-self._score(x))

    def pdf(self, x: ArrayLike) -> np.ndarray:
        return stats.norm.pdf(self._score(x)) * np.nan_to_num(self._z(x, 1, extrapolate=False))

    def _score(self, x: ArrayLike) -> np.ndarray:
        outside = np.where(np.asarray(x) < self._z.x[0], -np.inf, np.inf)
        score = self._z(x, extrapolate=False)
        return np.where(np.isnan(score), outside, score)


class ProbabilityBox(NamedTuple):
    """All the laws of one family whose parameters lie between `low` and `high`.

    The family "constant" is that of a bare interval.
    """

    family: str
    low: tuple[float, ...]
    high: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Marginal:
    """One scalar input, X = loc + scale * T, where T follows ``law`` with the given shapes.

    ``law`` has the methods of `scipy.stats.rv_continuous`. Functions act on arrays of any shape.
    ``mean`` and ``std`` are those of X, and are not finite where the law has none.

    An input with intervals has a `box`. The law is then only one that spans all that it can reach.
    One that is `fixed` stands for its nominal value alone.
    """

    law: Any
    shapes: tuple[float, ...]
    loc: float
    scale: float
    mean: float
    std: float
    support: tuple[float, float]
    discrete: bool = False
    box: ProbabilityBox | None = None
    fixed: bool = False

    @property
    def family(self) -> str | None:
        """The law's name in `scipy.stats` ("norm", "uniform", "triang", ...), if it has one."""
        name = getattr(self.law, "name", None)
        named = isinstance(name, str) and type(getattr(stats, name, None)) is type(self.law)
        return name if named else None

    @cached_property
    def nominal(self) -> float:
        """The mean; the likeliest value if discrete, and the median if there is no mean."""
        if self.discrete:
            points, weights = self.atoms
            likeliest = points[weights >= weights.max() * (1 - 1e-12)]
            return float(likeliest[np.argmin(np.abs(likeliest - self.mean))])
        return self.mean if np.isfinite(self.mean) else float(self.ppf(0.5))

    @cached_property
    def spread(self) -> float:
        """A finite length scale: the std, or a quantile range if there is none."""
        return self.std if np.isfinite(self.std) else float(self.ppf(0.84) - self.ppf(0.16)) / 2

    @cached_property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """The values of a discrete input and their probabilities."""
        if isinstance(self.law, Atoms):
            return self.loc + self.scale * self.law.points, self.law.weights
        first, last = self.law.ppf([1e-15, 1 - 1e-15], *self.shapes)
        if not last - first < _MAX_ATOMS:
            raise ValueError(
                f"A discrete distribution may take at most {_MAX_ATOMS:,} values. "
                "Use a continuous one."
            )
        points = np.arange(first, last + 1)
        weights = self.law.pmf(points, *self.shapes)
        return self.loc + self.scale * points, weights / weights.sum()

    def ppf(self, p: ArrayLike) -> np.ndarray:
        return self.loc + self.scale * self.law.ppf(p, *self.shapes)

    def isf(self, p: ArrayLike) -> np.ndarray:
        return self.loc + self.scale * self.law.isf(p, *self.shapes)

    def cdf(self, x: ArrayLike) -> np.ndarray:
        return self.law.cdf(self._standard(x), *self.shapes)

    def sf(self, x: ArrayLike) -> np.ndarray:
        return self.law.sf(self._standard(x), *self.shapes)

    def pdf(self, x: ArrayLike) -> np.ndarray:
        return self.law.pdf(self._standard(x), *self.shapes) / self.scale

    def from_normal(self, z: ArrayLike) -> np.ndarray:
        """The values with normal scores `z`, accurate in both tails."""
        z = np.asarray(z, dtype=float)
        if self.family == "norm":
            return self.loc + self.scale * z
        if self.family == "lognorm":
            return self.loc + self.scale * np.exp(self.shapes[0] * z)
        tail = special.ndtr(-np.minimum(np.abs(z), Z_MAX))
        x, upper = np.empty_like(z), z > 0
        x[upper], x[~upper] = self.isf(tail[upper]), self.ppf(tail[~upper])
        return x

    def to_normal(self, x: ArrayLike) -> np.ndarray:
        """The normal scores of `x`; infinite outside the support."""
        if self.family == "norm":
            return self._standard(x)
        below = self.cdf(x)
        return np.where(below < 0.5, special.ndtri(below), -special.ndtri(self.sf(x)))

    def middle_score(self, x: np.ndarray) -> np.ndarray:
        """As `to_normal`, with an outcome of a discrete input amid the scores that give it."""
        if not self.discrete:
            return self.to_normal(x)
        values, weights = self.atoms
        k = np.searchsorted(values, x).clip(max=len(values) - 1)
        return special.ndtri(np.cumsum(weights) - weights / 2)[k]

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        """dx/dz of a continuous input at its normal scores z (n,)."""
        # Without its location, a narrow input far from zero keeps its digits.
        ends = replace(self, loc=0.0).from_normal(z + np.array([[-_STEP], [_STEP]]))
        return (ends[1] - ends[0]) / (2 * _STEP)

    def moved(self, mean: float, std: float) -> Marginal:
        """The same shape, shifted and scaled to a new mean and std."""
        ratio = std / self.std
        loc, low, high = (mean + ratio * (x - self.mean) for x in (self.loc, *self.support))
        return replace(
            self, loc=loc, scale=ratio * self.scale, mean=mean, std=std, support=(low, high)
        )

    def outcome(self, x: float) -> Any:
        """The Python object that the coordinate `x` of a discrete input stands for."""
        if isinstance(self.law, Atoms):
            return self.law.outcomes[int(np.argmin(np.abs(self.atoms[0] - x)))]
        return int(x) if float(x).is_integer() else float(x)

    @property
    def numeric(self) -> bool:
        """False where coordinates are only codes for the outcomes."""
        return bool(getattr(self.law, "numeric", True))

    def to_data(self) -> dict[str, Any]:
        """Plain data from which `from_data` rebuilds this marginal."""
        data: dict[str, Any] = {key: value for key, value in vars(self).items() if key in _STORED}
        data |= {"box": list(self.box)} if self.box else {}
        data |= {"fixed": True} if self.fixed else {}
        if isinstance(self.law, Atoms):
            outcomes = [o if isinstance(o, _PLAIN) else repr(o) for o in self.law.outcomes]
            return data | {"outcomes": outcomes, "weights": self.law.weights}
        if self.family:
            return data | {"family": self.family}
        data |= {"shapes": (), "loc": 0.0, "scale": 1.0}
        if self.discrete:
            return data | {"outcomes": self.atoms[0].tolist(), "weights": self.atoms[1]}
        if isinstance(self.law, TabulatedLaw):
            return data | {"quantiles": self.loc + self.scale * self.law.quantiles}
        return data | {"quantiles": self.from_normal(TabulatedLaw.scores)}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Marginal:
        law: Any
        if "outcomes" in data:
            law = Atoms(data["outcomes"], data["weights"])
        elif "quantiles" in data:
            law = TabulatedLaw(data["quantiles"])
        else:
            law = getattr(stats, data["family"], None)
            if not isinstance(law, stats.rv_continuous | stats.rv_discrete):
                raise ValueError(f"scipy.stats has no distribution named {data['family']!r}.")
        fields = {key: data[key] for key in _STORED}
        fields |= {key: tuple(data[key]) for key in ("shapes", "support")}
        if "box" in data:
            fields["box"] = ProbabilityBox(data["box"][0], *map(tuple, data["box"][1:]))
        return cls(law, **fields, fixed=data.get("fixed", False))

    def _standard(self, x: ArrayLike) -> np.ndarray:
        return (np.asarray(x, dtype=float) - self.loc) / self.scale


_STORED = ("shapes", "loc", "scale", "mean", "std", "support", "discrete")
_PLAIN = (str, int, float, type(None))
