"""The trust region: the box of designs within which the surrogate is believed."""

from __future__ import annotations

import numpy as np

from ...core._arrays import ratio
from ._spec import DesignSpec

_FIRST = 0.25
"""The first radius, as a share of each parameter's size."""

_LEAST_SHARE, _MOST_GROWTH = 0.4, 2.0
"""In one step, what cannot be 0 keeps this share of its value, and gains at most this multiple."""


class TrustRegion:
    """Designs within `radius` (q,) of the `centre`, and nearer to it than to any that is `dead`.

    Attributes
    ----------
    has_shrunk : bool
        Whether its last change of size was for a step that went badly.
    """

    def __init__(self, spec: DesignSpec, dead: list[np.ndarray]) -> None:
        self._spec, self._dead, self.has_shrunk = spec, dead, False
        self.centre, self.radius = spec.start, _FIRST * spec.sizes

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        spec, centre, least = self._spec, self.centre, _LEAST_SHARE * self.centre
        low = np.where(spec.low > 0, np.maximum(spec.low, least), spec.low)
        high = np.where(spec.high < 0, np.minimum(spec.high, least), spec.high)
        return np.maximum(low, centre - self.radius), np.minimum(high, centre + self.radius)

    def offsets(self, p: np.ndarray) -> np.ndarray:
        """Of designs from the centre, in radii."""
        return ratio(p - self.centre, self.radius)

    def cuts(self) -> tuple[np.ndarray, np.ndarray]:
        """A (k, q) and b (k,), such that ``A @ offsets <= b`` keeps a design from the dead ones."""
        away = self.offsets(np.reshape(self._dead, (-1, len(self.centre))))
        lengths = np.linalg.norm(away, axis=1)
        return ratio(away, lengths[:, None]), lengths / 2

    def is_blocked(self, p: np.ndarray) -> bool:
        """Whether a design has stopped short of a dead one."""
        normals, room = self.cuts()
        return bool(np.any(normals @ self.offsets(p) > 0.98 * room))

    def edges(self, p: np.ndarray) -> np.ndarray:
        """Which parameters (q,) of a design it has stopped short of their own bounds."""
        (low, high), spec, near = self.bounds(), self._spec, 0.01 * self.radius
        return ((p < low + near) & (low > spec.low)) | ((p > high - near) & (high < spec.high))

    def move(self, p: np.ndarray, agreement: float = 0.5) -> None:
        """Take a step that gained this share of what was predicted, unless it lost."""
        length = float(np.abs(self.offsets(p)).max())
        if agreement < 0.25:
            self.shrink(np.clip(length, 0.5, 1) * (0.5 if agreement > -3 else 0.25))
        elif agreement > 0.6 and (edges := self.edges(p)).any():
            growth = np.interp(abs(agreement - 1), [1e-3, 0.02, 0.1], [10, 3, 2])
            span = (self._spec.high - self._spec.low)[edges]
            self.radius, self.has_shrunk = self.radius.copy(), False
            self.radius[edges] = np.minimum(growth * self.radius[edges], span / 2)
        if agreement > 0:
            self.centre = p
        most, signed = np.full(len(p), np.inf), self._spec.signed
        most[signed] = _MOST_GROWTH * np.abs(self.centre[signed])
        self.radius = np.minimum(self.radius, most)

    def shrink(self, factor: float) -> None:
        self.radius, self.has_shrunk = factor * self.radius, True
