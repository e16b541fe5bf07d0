"""Random fields, as the few modes of their Karhunen-Loève expansion that carry them."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core._variables import Variable
from ._base import Distribution
from ._marginals import Z_MAX, Marginal
from ._parametric import normal
from ._tabulation import with_scores

_KEPT = 0.999
"""By default the modes carry this share of the variance at every point."""

_MOST_MODES = 500

_STANDARD: Marginal = normal(0, 1).item()


class Field(Distribution):
    """A smooth random array, such as an error along a span or over a mesh.

    Entries that are a distance r apart correlate as exp(-r² / 2 length²). The field is reduced to
    the few modes that carry it, so many points cost no more runs than those modes. It has one
    Sobol' index. It works in `Offset` and `Factor`.

    Parameters
    ----------
    distribution : Distribution or scipy distribution
        That of each entry. Array parameters give each entry its own. Unless it is normal, the
        correlation is that of the entries' normal scores.
    at : array_like
        The position of each entry: (n,) along a line, or (..., dimensions) over a mesh.
    length : float or array_like
        The correlation length, in the units of `at`. It may differ from one dimension to the next.
    modes : int, optional
        How many to keep. By default, the fewest that carry 99.9% of the variance at every point.

    References
    ----------
    Ghanem and Spanos (1991), "Stochastic Finite Elements: A Spectral Approach".

    Examples
    --------
    >>> twist = uq.Field(uq.Normal(0, 0.2), at=np.linspace(0, 1, 200), length=0.5)
    >>> twist.modes, twist.sample(3, seed=0).shape
    (5, (3, 200))
    """

    def __init__(
        self, distribution: Any, at: ArrayLike, length: ArrayLike, *, modes: int | None = None
    ) -> None:
        super().__init__(distribution)
        if self._modes or any(own.discrete or own.box for own in self._marginals.flat):
            raise TypeError("Field takes a continuous distribution without intervals.")
        if not all(np.isfinite(own.std) for own in self._marginals.flat):
            raise ValueError("Field takes a distribution with a finite std. Truncate it.")
        if not (modes is None or (isinstance(modes, numbers.Integral) and modes > 0)):
            raise ValueError(f"Field: modes must be a positive whole number, not {modes!r}.")
        points = _scaled_points(at, length)
        try:
            self._marginals = np.broadcast_to(self._marginals, points.shape[:-1])
        except ValueError:
            raise ValueError(
                f"Field: at gives points of shape {points.shape[:-1]}, but the distribution's "
                f"parameters have shape {self._marginals.shape}. Give scalars, or one for each."
            ) from None
        shapes = _mode_shapes(points.reshape(-1, points.shape[-1]), modes)
        self._modes = Modes.standard([*self._marginals.flat], shapes)

    @property
    def modes(self) -> int:
        """How many modes stand for it."""
        return len(self._modes.weights)


@dataclass(frozen=True, eq=False)
class Modes:
    """How the weights w (k,) of some modes give a field's n entries.

    Entry i has the normal score ``shapes[i] @ w`` in the law `marginals[i]`. The `weights` are
    independent and standard normal until test data have changed them. `correlation` (k, k) is
    that of their scores.
    """

    marginals: list[Marginal]
    shapes: np.ndarray
    weights: list[Marginal]
    correlation: np.ndarray

    @classmethod
    def standard(cls, marginals: list[Marginal], shapes: np.ndarray) -> Modes:
        return cls(marginals, shapes, [_STANDARD] * shapes.shape[1], np.eye(shapes.shape[1]))

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """The entries (n, ...) of some random fields."""
        z = rng.multivariate_normal(np.zeros(len(self.weights)), self.correlation, n)
        pairs = zip(self.weights, z.T, strict=True)
        return self.expand(np.transpose([own.from_normal(score) for own, score in pairs]))

    def of_entries(self) -> list[Marginal]:
        """The entries' laws under the present weights, with those taken as normal."""
        mean, std = np.transpose([(own.mean, own.std) for own in self.weights])
        if not mean.any() and np.array_equal(std * self.correlation, np.eye(len(std))):
            return self.marginals
        spread = np.sum(((self.shapes * std) @ self.correlation) * (self.shapes * std), axis=1)
        return [*map(with_scores, self.marginals, self.shapes @ mean, np.sqrt(spread))]

    def expand(self, w: np.ndarray) -> np.ndarray:
        """The entries (..., n) for weights (..., k)."""
        return self._by_marginal(Marginal.from_normal, w @ self.shapes.T)

    def slopes(self, w: np.ndarray) -> np.ndarray:
        """The derivatives (p, n, k) of the entries by the weights (p, k)."""
        return self._by_marginal(Marginal.jacobian, w @ self.shapes.T)[..., None] * self.shapes

    def project(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest weights (p, k) to some entries (p, n), and the rms score (p,) left over."""
        scores = self._by_marginal(Marginal.to_normal, x)
        scores = np.nan_to_num(scores, nan=np.nan, posinf=Z_MAX, neginf=-Z_MAX)
        w = scores @ np.linalg.pinv(self.shapes).T
        return w, np.sqrt(np.mean((scores - w @ self.shapes.T) ** 2, axis=1))

    def is_like(self, other: Modes, factor: float = 1.0) -> bool:
        """Whether any weights give the entries that, times `factor`, they give in the other."""
        if self.shapes.shape != other.shapes.shape:
            return False
        w = np.vstack([np.eye(self.shapes.shape[1]), -2 * np.eye(self.shapes.shape[1])])
        spread = np.array([own.spread for own in self.marginals])
        return bool(np.all(np.abs(self.expand(w) - other.expand(factor * w)) <= 1e-6 * spread))

    def _by_marginal(self, function: Any, values: np.ndarray) -> np.ndarray:
        if all(own is self.marginals[0] for own in self.marginals):
            return function(self.marginals[0], values.ravel()).reshape(values.shape)
        columns = zip(self.marginals, values.reshape(-1, len(self.marginals)).T, strict=True)
        return np.transpose([function(*pair) for pair in columns]).reshape(values.shape)


@dataclass(frozen=True, kw_only=True)
class FieldVariable(Variable):
    """The weights of a field's modes, which stand in a space for the entries `of` a variable."""

    of: Variable
    modes: Modes

    @classmethod
    def standing_for(cls, variable: Variable, modes: Modes) -> FieldVariable:
        if variable.entries.size != len(modes.marginals):
            raise ValueError(
                f"Input {variable.key!r} has {variable.entries.size} entries, but its Field has "
                f"{len(modes.marginals)} points. Give one position for each entry in at."
            )
        shape = (len(modes.weights),)
        return cls(modes_key(variable.key), shape, origin=variable.origin, of=variable, modes=modes)

    def to_data(self) -> dict[str, Any]:
        """What it has beyond the variable that it stands for."""
        laws = list(dict.fromkeys(self.modes.marginals))
        place = {law: k for k, law in enumerate(laws)}
        return {
            "shapes": self.modes.shapes,
            "laws": [law.to_data() for law in laws],
            "entries": np.array([place[own] for own in self.modes.marginals]),
        }

    @classmethod
    def from_data(cls, of: Variable, data: dict[str, Any]) -> FieldVariable:
        laws, shapes = [*map(Marginal.from_data, data["laws"])], np.asarray(data["shapes"])
        return cls.standing_for(of, Modes.standard([laws[k] for k in data["entries"]], shapes))


def modes_key(key: str) -> str:
    """The name of the weights of the field that is declared under a key."""
    return key.replace("[", "(").replace("]", ")") + ":modes"


def _scaled_points(at: ArrayLike, length: ArrayLike) -> np.ndarray:
    """The positions (..., dimensions), in correlation lengths."""
    try:
        points, lengths = np.asarray(at, dtype=float), np.asarray(length, dtype=float)
    except (TypeError, ValueError):
        raise ValueError("Field: at and length must be numbers, or arrays of them.") from None
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim < 2 or points[..., 0].size < 2 or not np.isfinite(points).all():
        raise ValueError("Field: at must hold the finite positions of two or more entries.")
    if points.shape[-1] > 3:
        raise ValueError(
            f"Field: at has shape {points.shape}, so its points have {points.shape[-1]} "
            "coordinates. Give at most three, along the last axis."
        )
    if lengths.shape not in ((), points.shape[-1:]) or not np.all(lengths > 0):
        raise ValueError(f"Field: length must be positive, or one for each dimension: {length!r}.")
    return points / lengths


def _mode_shapes(points: np.ndarray, count: int | None) -> np.ndarray:
    """The leading modes (n, k), with rows of length 1, so that each entry keeps its whole law.

    A pivoted Cholesky factor holds all that matters of the correlation matrix, without forming it.
    """
    factor, left = np.empty((len(points), 0)), np.ones(len(points))
    while left.max() > (1e-7 if count is None else 1e-12) and factor.shape[1] < 2 * _MOST_MODES:
        i = int(np.argmax(left))
        column = np.exp(-np.sum((points - points[i]) ** 2, axis=1) / 2) - factor @ factor[i]
        factor = np.column_stack([factor, column / np.sqrt(left[i])])
        left = left - factor[:, -1] ** 2
    axes, sizes, _ = np.linalg.svd(factor, full_matrices=False)
    shapes = axes * sizes
    carried = np.cumsum(shapes**2, axis=1).min(axis=0)
    count = count or 1 + int(np.sum(carried < _KEPT))
    if count > _MOST_MODES:
        raise ValueError(
            f"Field: it needs more than the limit of {_MOST_MODES} modes, as length is short "
            "beside the extent of at. Check their units, or give modes."
        )
    shapes = shapes[:, :count]
    if (least := carried[shapes.shape[1] - 1]) < 0.5:
        raise ValueError(
            f"Field: modes={count} carries only {least:.0%} of the variance at some points. "
            "Keep more."
        )
    # The sign of a mode is arbitrary, and must not depend on the machine.
    signs = np.sign(np.cos(np.arange(len(points)) ** 1.5 + 0.5) @ shapes)
    return signs * shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
