"""Line sampling: where a function crosses its limits along lines, and the normal mass beyond.

Each line has a standard normal coordinate t. Solving for the crossings integrates t exactly, so
the average over a fixed set of lines is as smooth as the function itself. See Koutsourelakis,
Pradlwarter and Schuëller (2004), "Reliability of structures in high dimensions, part I".
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

Along = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""A function's values on the given lines (k,) at the given coordinates (k,)."""

_END = 8.0
"""Lines stop at this distance on each side."""

BEYOND_ENDS = 2 * float(special.ndtr(-_END))
"""The probability that they therefore miss."""

_STEP = 1e-6
"""Of the differences that steer Newton's method. The roots do not depend on it."""


class Crossings(NamedTuple):
    """The k points at which n lines enter or leave the region past the limits."""

    mass: np.ndarray
    """The probability of that region on each line, times the line's weight, (n,)."""
    line: np.ndarray
    t: np.ndarray
    side: np.ndarray
    """1 at the upper limit and -1 at the lower."""
    slope: np.ndarray
    weight: np.ndarray
    """That of the crossing's line."""

    @property
    def density(self) -> np.ndarray:
        """Each crossing's part of the function's probability density at its limit."""
        steepness = np.where(self.slope == 0, np.inf, np.abs(self.slope))
        return self.weight * _normal(self.t) / (len(self.mass) * steepness)


class Lines:
    """A function along n lines, bracketed at an odd number of nodes on each.

    The lines have importance `weights` (n,), whose mean is 1.
    """

    def __init__(self, f: Along, weights: np.ndarray, nodes: int) -> None:
        self._weights, n = weights, len(weights)
        # The nodes are closest in the middle, where bounded inputs move fastest.
        t = 1.5 * np.sinh(np.linspace(-1, 1, nodes) * np.arcsinh(_END / 1.5))
        self._f, self._t = f, np.tile(t, (n, 1))
        self._y = f(np.repeat(np.arange(n), nodes), self._t.ravel()).reshape(n, nodes)
        self._middle = self._y[:, nodes // 2].copy()
        rise = np.diff(self._y, axis=1)
        self._turns = np.nonzero(rise[:, :-1] * rise[:, 1:] < 0)
        # The last level, root and slope in each cell, from which the next search starts.
        self._last = {side: np.full((3, *rise.shape), np.nan) for side in (1, -1)}

    def crossings(self, upper: float, lower: float, exact: bool = True) -> Crossings:
        """Where the function passes `upper` or `lower`; if not `exact`, by interpolation."""
        limits = [(side, limit) for side, limit in ((1, upper), (-1, lower)) if np.isfinite(limit)]
        masses, *others = zip(*(self._cross(*limit, exact) for limit in limits), strict=True)
        return Crossings(np.sum(masses, axis=0), *map(np.concatenate, others))

    def margin(self, upper: float, lower: float, p: float) -> tuple[float, Crossings]:
        """How far the limits can close in until the mass past them is p, and the crossings then."""
        least, most = self._y.min(), self._y.max()
        span = most - least
        closest = min(upper - most, least - lower)
        bracket = closest - span, min(upper - least, most - lower) + span
        margin = float(np.median(np.minimum(upper - self._middle, self._middle - lower)))
        for exact, tolerance in ((False, 1e-2), (True, 1e-8)):
            low, high = bracket
            for _ in range(60):
                found = self.crossings(upper - margin, lower + margin, exact)
                mass = found.mass.mean()
                low, high = (margin, high) if mass < p else (low, margin)
                step = _probit_step(mass, found.density.sum(), p)
                miss, finest = abs(mass - p) / min(p, 1 - p), 1e-4 * tolerance * span
                # Beside a turning point the density is huge, so a small step proves nothing.
                if not (low <= margin + step <= high and (abs(step) > finest or miss < 0.01)):
                    step = 0.0 if miss <= tolerance else (low + high) / 2 - margin
                margin += step
                if miss <= tolerance or abs(step) <= finest:
                    break
        return margin, found

    def _cross(self, side: int, level: float, exact: bool) -> Crossings:
        if exact:
            self._sharpen(side, level)
        past = side * (self._y - level) > 0
        line, cell = np.nonzero(past[:, :-1] != past[:, 1:])
        entering = past[line, cell + 1]
        safe, unsafe = cell + ~entering, cell + entering
        inner, outer, y = self._t[line, safe], self._t[line, unsafe], self._y[line, safe]
        slope = (self._y[line, unsafe] - y) / (outer - inner)
        t = inner + (level - y) / slope
        if exact:
            last_level, last_t, last_slope = self._last[side][:, line, cell]
            with np.errstate(divide="ignore", invalid="ignore"):
                guess = last_t + (level - last_level) / last_slope
            t = np.where((guess - inner) * (guess - outer) <= 0, guess, t)
            ends, noise = (inner, outer), 1e-14 * abs(level)
            t, slope = bracketed_roots(
                lambda k, t: side * (self._f(k, t) - level), line, ends, t, noise
            )
            self._last[side][:, line, cell] = np.full(len(t), level), t, side * slope
        # Whole units of mass are counted apart, so that a tiny tail keeps its digits.
        sign, n = np.where(entering, 1.0, -1.0), len(past)
        whole = past[:, 0] + np.bincount(line, sign * (t < 0), n)
        tails = np.bincount(line, np.where(t < 0, -sign, sign) * special.ndtr(-np.abs(t)), n)
        mass, sides = (whole + tails) * self._weights, np.full(len(t), side)
        return Crossings(mass, line, t, sides, slope, self._weights[line])

    def _sharpen(self, side: int, level: float) -> None:
        """Move a node onto any peak that may pass the level unseen between its neighbours."""
        line, cell = self._turns
        if not len(line):
            return
        before, peak, after = (side * (self._y[line, cell + k] - level) for k in range(3))
        near = (peak > before) & (peak <= 0) & (2 * peak > np.minimum(before, after))
        if not near.any():
            return
        self._turns, line, node = (line[~near], cell[~near]), line[near], cell[near] + 1

        def descent(k: np.ndarray, t: np.ndarray) -> np.ndarray:
            return -side * np.subtract(*_pair(self._f, k, t + 1e-3, t - 1e-3))

        ends = self._t[line, node - 1], self._t[line, node + 1]
        t = bracketed_roots(descent, line, ends, self._t[line, node], 0.0, tolerance=1e-4)[0]
        y = self._f(line, t)
        higher = side * (y - self._y[line, node]) > 0
        moved = line[higher], node[higher]
        self._t[moved], self._y[moved] = t[higher], y[higher]


def bracketed_roots(
    f: Along,
    line: np.ndarray,
    ends: tuple[np.ndarray, np.ndarray],
    t: np.ndarray,
    noise: float,
    tolerance: float = 1e-6,
) -> tuple[np.ndarray, np.ndarray]:
    """Roots and slopes by Newton's method, kept between `ends` at which f is below and above zero.

    scipy's elementwise solvers take no first guess, and so several times as many evaluations.
    """
    below, above = ends
    roots, slopes, active = t.copy(), np.zeros_like(t), np.arange(len(t))
    for _ in range(50):
        if not len(active):
            break
        value, ahead = _pair(f, line[active], t, t + _STEP)
        slope = (ahead - value) / _STEP
        below, above = np.where(value <= 0, t, below), np.where(value <= 0, above, t)
        with np.errstate(divide="ignore", invalid="ignore"):
            newton = t - value / slope
            inside = (newton - below) * (newton - above) <= 0
        new = np.where(np.abs(value) <= noise, t, np.where(inside, newton, (below + above) / 2))
        roots[active], slopes[active] = new, slope
        going = np.abs(new - t) > tolerance
        active, t, below, above = active[going], new[going], below[going], above[going]
    return roots, slopes


def _pair(f: Along, line: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return f(np.concatenate([line, line]), np.concatenate([first, second])).reshape(2, -1)


def _probit_step(mass: float, density: float, p: float) -> float:
    """Newton's step on the reliability index, which is linear in the limit of a normal output."""
    if not (0 < mass < 1 and density > 0):
        return np.nan
    score = special.ndtri(mass)
    return float((special.ndtri(p) - score) * _normal(score) / density)


def _normal(t: np.ndarray) -> np.ndarray:
    return np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)
