"""The cost of one change: its value, its slope, and the kinks on which an optimum may rest."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...core._messages import warn

_PROBES = 128
"""Points on each side of zero at which a function is checked, and kept for plots."""

_STEP = 1e-6
"""Of the differences that give a function's slope, as a fraction of its range."""


class CostCurve:
    """A cost over the changes from `low` to `high`, continued by straight lines beyond them.

    Attributes
    ----------
    points : ndarray (n, 2)
        Changes and their costs, in order, from `low` through zero to `high`.
    """

    def __init__(self, title: str, points: np.ndarray) -> None:
        self._title, self.points = title, points
        self.low, self.high = float(points[0, 0]), float(points[-1, 0])
        for change, cost in points:
            self._require_valid(change, cost)

    def __call__(self, change: float) -> tuple[float, float]:
        """The cost and its slope. On a kink, the slope is the mean of the two sides'."""
        inside = min(max(change, self.low), self.high)
        cost, left, right = self._at(inside)
        slope = (left + right) / 2
        return cost + slope * (change - inside), slope

    def _at(self, change: float) -> tuple[float, float, float]:
        """The cost, and the slopes to the left and right, which are equal at the ends."""
        raise NotImplementedError

    def _corners(self) -> np.ndarray:
        """The changes at which there may be a kink."""
        raise NotImplementedError

    @cached_property
    def kinks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The upward kinks (k,), and the slopes and intercepts (k + 1,) of lines between them.

        The highest of the lines has those same kinks, and is zero at no change. So the cost less
        that is smooth wherever an optimum could rest.
        """
        corners = self._corners()
        left, right = np.reshape([self._at(corner)[1:] for corner in corners], (-1, 2)).T
        noise = 1e-6 * np.maximum(self.points[:, 1].mean() / (self.high - self.low), np.abs(left))
        upward = right - left > noise
        at, jumps = corners[upward], (right - left)[upward]
        slopes = np.append(0, np.cumsum(jumps))
        intercepts = np.append(0, -np.cumsum(jumps * at))
        slopes -= jumps[at < 0].sum() + np.clip(-left[upward], 0, jumps)[at == 0].sum()
        return at, slopes, intercepts - intercepts.max()

    def kinked_part(self, change: float) -> tuple[float, float]:
        """The highest of the lines in `kinks`, and its slope."""
        at, slopes, intercepts = self.kinks
        left, right = np.searchsorted(at, change), np.searchsorted(at, change, side="right")
        return intercepts[left] + slopes[left] * change, (slopes[left] + slopes[right]) / 2

    def size(self, step: float) -> float:
        """A cost that makes the slope and the curvature at most about 1, over changes of `step`."""
        half, quarter = (np.interp([-step / n, step / n], *self.points.T) for n in (2, 4))
        bend = 16 * (half - 2 * quarter + np.interp(0, *self.points.T))
        return float(max(half.max(), bend.max()) or self.points[:, 1].max())

    def _require_valid(self, change: float, cost: float) -> None:
        if not 0 <= cost < np.inf:
            fix = "Narrow its range" if cost == np.inf else "Check it over its whole range"
            fault = "NaN" if np.isnan(cost) else f"{'negative: ' if cost < 0 else ''}{cost:g}"
            raise ValueError(
                f"{self._title} is {fault} at a change of {change:g}, and a cost must be finite "
                f"and at least 0. {fix}, {self.low:g} to {self.high:g}."
            )


class TabulatedCurve(CostCurve):
    """Points joined by straight lines."""

    @classmethod
    def of(
        cls, title: str, table: Any, allowed: tuple[float, float] | None, cap: float
    ) -> TabulatedCurve:
        """From a user's table, cut to `allowed`. A `cap` other than 0 makes it one of fractions."""
        points = _read(title, table)
        if cap and not 0 <= points[0, 0] <= points[-1, 0] <= 1:
            raise ValueError(f"{title} must list fractions of the std, from 0 to 1: {table!r}.")
        whole = cls(title, points)
        low, high = allowed or (whole.low, min(whole.high, cap or np.inf))
        if low < whole.low or high > whole.high:
            raise ValueError(
                f"{title} is a table from {whole.low:g} to {whole.high:g}, which does not cover "
                f"the range of {low:g} to {high:g}. Extend the table, or let it set the range."
            )
        changes = np.unique(np.clip(points[:, 0], low, high))
        return cls(title, np.column_stack([changes, np.interp(changes, *points.T)]))

    def _at(self, change: float) -> tuple[float, float, float]:
        changes, costs = self.points.T
        slopes = np.pad(np.diff(costs) / np.diff(changes), 1, mode="edge")
        left, right = np.searchsorted(changes, change), np.searchsorted(changes, change, "right")
        return float(np.interp(change, changes, costs)), slopes[left], slopes[right]

    def _corners(self) -> np.ndarray:
        return self.points[1:-1, 0]


class Formula(CostCurve):
    """A user's function, which is never called outside its range, nor differenced across zero."""

    def __init__(self, title: str, f: Callable[[float], float], low: float, high: float) -> None:
        self._title, self._f, self.low, self.high = title, f, low, high
        changes = np.unique(np.outer([low, high], np.linspace(0, 1, _PROBES + 1))) + 0.0
        super().__init__(title, np.column_stack([changes, [*map(self._cost, changes)]]))
        free = self._cost(0.0)
        if free > 1e-9 * self.points[:, 1].max():
            warn(f"{title} is {free:g} for no change, which every plan pays. Subtract it.")
        self._steep: dict[float, float] = {}
        for end in filter(None, (low, high)):
            # A square root is upright at zero, so its first short stretch is taken as straight.
            chord = (self._cost(end / _PROBES) - free) / (end / _PROBES)
            if abs(self._slope(0.0, end)) > 3 * abs(chord) > 0:
                self._steep[end] = chord
            if abs(self._cost(1e-14 * end) - free) > 1e-3 * np.ptp(self.points[:, 1]) + 1e-9 * free:
                raise ValueError(
                    f"{title} jumps at zero, which an optimizer cannot follow. Give a fixed "
                    "charge as a table with a steep first step."
                )

    def _cost(self, change: float) -> float:
        try:
            with np.errstate(all="ignore"):
                cost = np.asarray(self._f(np.float64(change)), dtype=float).item()
        except Exception as error:
            raise ValueError(
                f"{self._title} failed at a change of {change:g} ({type(error).__name__}: "
                f"{error}). It must give one number for any change from {self.low:g} to "
                f"{self.high:g}."
            ) from error
        self._require_valid(change, cost)
        return cost

    def _at(self, change: float) -> tuple[float, float, float]:
        ends = [end for end in (self.low, self.high) if end and end * change >= 0]
        if ends[0] in self._steep and 0 < change / ends[0] < 1 / _PROBES:
            slope = self._steep[ends[0]]
            return self._cost(0.0) + slope * change, slope, slope
        slopes = [(not change and self._steep.get(end)) or self._slope(change, end) for end in ends]
        return self._cost(change), slopes[0], slopes[-1]

    def _slope(self, change: float, end: float) -> float:
        """That of the parabola through three close points between zero and `end`."""
        centre = min(max(change / end, _STEP), 1 - _STEP)
        before, at, after = (self._cost(end * min(centre + k * _STEP, 1)) for k in (-1, 0, 1))
        bend = (change / end - centre) / _STEP * (after - 2 * at + before)
        return ((after - before) / 2 + bend) / (_STEP * end)

    def _corners(self) -> np.ndarray:
        return np.zeros(int(self.low < 0 < self.high))


def _read(title: str, table: Any) -> np.ndarray:
    """Points (n, 2) in order, with zero among them, from pairs, two rows or a mapping."""
    try:
        points = np.array([*table.items()] if isinstance(table, Mapping) else table, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim == 2 and points.shape[1] != 2:
        points = points.T
    shaped = points.ndim == 2 and points.shape[1] == 2
    if not (shaped and points[:, 0].any() and np.isfinite(points[:, 0]).all()):
        raise ValueError(
            f"{title} must be a function, or a table of (change, cost) points such as "
            f"[(0.25, 1), (0.5, 3)], but got {table!r}."
        )
    if len(np.unique(points[:, 0])) < len(points):
        raise ValueError(f"{title} lists a change twice: {table!r}. Keep one.")
    if points[:, 0].all():
        points = np.vstack([points, [0, 0]])
    return points[np.argsort(points[:, 0])]
