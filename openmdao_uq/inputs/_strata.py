"""Cells of equal probability, and designs that fill them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from ..core._replicates import Replicates
from ._designs import Design, generator
from ._marginals import Z_MAX, Marginal
from ._space import Space

MAX_CELLS = 2**20


class Strata:
    """The grid that cuts every input into `slices` equally likely parts."""

    def __init__(self, space: Space, slices: int) -> None:
        self.space, self.slices, self.count = space, slices, slices ** len(space)
        if self.count > MAX_CELLS:
            size = f" = {self.count:,}" if self.count < 10**40 else ""
            raise ValueError(
                f"strata={slices} on {len(space)} inputs makes {slices}^{len(space)}{size} cells, "
                f"past the limit of {MAX_CELLS:,}. Leave strata out: design='sobol' and "
                "design='lhs' stratify any number of inputs."
            )
        self._place = slices ** np.arange(len(space))[::-1]

    def indices(self, cells: np.ndarray) -> np.ndarray:
        """Which slice of each input the cells (n,) lie in, (n, d)."""
        return cells[:, None] // self._place % self.slices

    def cells(self, u: np.ndarray) -> np.ndarray:
        """The cells (n,) that hold points of the unit cube."""
        return (u * self.slices).astype(int) @ self._place

    @cached_property
    def moments(self) -> np.ndarray:
        """In each cell, the inputs' means and second to fourth central moments, (4, cells, d)."""
        table = np.stack([_slice_moments(m, self.slices) for m in self.space.marginals], axis=-1)
        return np.take_along_axis(table, self.indices(np.arange(self.count))[None], axis=1)


class StratifiedDesign:
    """A stream of points that visits the cells in turn, with the same kind of design in each."""

    def __init__(self, strata: Strata, kind: str, seed: int) -> None:
        self._strata, self._design = strata, Design(kind, len(strata.space), seed)
        self._rng, self._size = generator(seed, 1), 0
        self._points = np.empty((0, len(strata.space)))
        shape = (strata.count, len(strata.space))
        self._shifts = self._rng.integers(2**52, size=shape) if strata.count > 1 else None

    def draw(self, n: int) -> np.ndarray:
        """The next n points, as input values."""
        strata, first, self._size = self._strata, self._size, self._size + n
        if self._shifts is None:
            return strata.space.from_unit(self._design.draw(n))
        turn, cells = np.divmod(np.arange(first, self._size), strata.count)
        if self._design.kind == "random":
            u = self._design.draw(n)
        else:
            if (more := turn[-1] + 1 - len(self._points)) > 0:
                self._points = np.vstack([self._points, self._design.draw(more)])
            u = self._own_copy(self._points[turn], self._shifts[cells])
        u = np.minimum((strata.indices(cells) + u) / strata.slices, 1 - 2.0**-53)
        return strata.space.from_unit(u)

    def replicates(self) -> Replicates:
        """How all the points so far were drawn."""
        if self._shifts is None:
            return Replicates(self._design.blocks())
        turn, cells = np.divmod(np.arange(self._size), self._strata.count)
        return Replicates(
            turn if self._design.kind == "random" else self._design.blocks()[turn], cells
        )

    def _own_copy(self, u: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Randomize a design afresh for each cell, in a way that keeps it even."""
        bits = (u * 2.0**52).astype(np.int64)
        moved = bits ^ shift if self._design.kind == "sobol" else (bits + shift) % 2**52
        return (moved + 0.5) * 2.0**-52


def _slice_moments(marginal: Marginal, slices: int) -> np.ndarray:
    """Means and central moments (4, slices), by composite quadrature in the normal score."""
    nodes, weights = _panels()
    edges = np.clip(special.ndtri(np.linspace(0, 1, slices + 1)), -Z_MAX, Z_MAX)
    z = edges[:-1, None] + np.diff(edges)[:, None] * nodes
    w = weights * np.exp(-(z**2) / 2)
    w /= w.sum(axis=1, keepdims=True)
    x = marginal.from_normal(z) - marginal.mean
    mean = (w * x).sum(axis=1)
    second, third, fourth = ((w * (x - mean[:, None]) ** k).sum(axis=1) for k in (2, 3, 4))
    # Match the known mean and variance to the last digit, so that a linear model is exact.
    mean -= mean.mean()
    second *= (marginal.std**2 - mean.var()) / second.mean()
    return np.array([marginal.mean + mean, second, third, fourth])


def _panels(count: int = 64) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1)."""
    nodes, weights = _GAUSS
    return ((np.arange(count)[:, None] + (nodes + 1) / 2) / count).ravel(), np.tile(weights, count)


_GAUSS = special.roots_legendre(6)
