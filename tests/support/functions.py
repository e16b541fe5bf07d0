"""Standard test functions for sensitivity analysis, with their exact moments and indices.

Each takes points (n, d), complex ones too, so that gradients come by complex step.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import special

import openmdao_uq as uq


@dataclass(frozen=True)
class Truth:
    mean: float
    std: float
    first: np.ndarray
    total: np.ndarray


@dataclass(frozen=True)
class Case:
    """A function of independent inputs, uniform within their bounds."""

    f: Callable
    bounds: list
    points: list | None = None
    """Gauss points an input that give the indices to 1e-7; None for a product of factors."""

    @property
    def inputs(self):
        return {f"x{i + 1}": uq.Uniform(*bounds) for i, bounds in enumerate(self.bounds)}

    def at(self, u):
        """Points from coordinates in the unit cube."""
        low, high = np.transpose(self.bounds)
        return low + (high - low) * u

    def gradients(self, x):
        steps = 1e-30j * np.eye(len(self.bounds))
        return np.column_stack([self.f(x + step).imag * 1e30 for step in steps])

    @cached_property
    def truth(self):
        return self._of_product() if self.points is None else self._by_quadrature()

    def _by_quadrature(self):
        nodes, weights = zip(*map(special.roots_sh_legendre, self.points), strict=True)
        grid = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
        y = self.f(self.at(grid.reshape(-1, len(nodes)))).reshape(self.points)
        weight = reduce(np.multiply.outer, weights)
        mean = np.sum(weight * y)
        y, axes = y - mean, range(len(nodes))
        variance = np.sum(weight * y**2)

        def explained(averaged):
            return np.sum((weight * y).sum(averaged) ** 2 / weight.sum(averaged)) / variance

        first = [explained(tuple(j for j in axes if j != i)) for i in axes]
        return Truth(mean, variance**0.5, np.array(first), 1 - np.array([*map(explained, axes)]))

    def _of_product(self):
        nodes, weights = special.roots_sh_legendre(30)  # on each half, for a kink in the middle
        nodes, weights = np.append(nodes, 1 + nodes) / 2, np.append(weights, weights) / 2
        d = len(self.bounds)
        base = np.full((1, d), 0.3)
        lines = [self.f(self.at(np.where(row, nodes[:, None], base))) for row in np.eye(d)]
        factors = np.array(lines) / self.f(self.at(base))
        mean = self.f(self.at(base))[0] * np.prod(factors @ weights)
        parts = factors**2 @ weights / (factors @ weights) ** 2 - 1
        whole = np.prod(1 + parts) - 1
        total = parts / (1 + parts) * (1 + whole) / whole
        return Truth(mean, mean * whole**0.5, parts / whole, total)


def ishigami(x, a=7):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + a * np.sin(x[:, 1]) ** 2


def borehole(x):
    rw, r, tu, hu, tl, hl, length, kw = x.T
    g = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (g * (1 + 2 * length * tu / (g * rw**2 * kw) + tu / tl))


def piston(x):
    mass, s, v0, k, p0, ta, t0 = x.T
    force, gas = p0 * s + 19.62 * mass - k * v0 / s, p0 * v0 * ta / t0
    volume = s / (2 * k) * (np.sqrt(force**2 + 4 * k * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (k + s**2 * gas / volume**2))


def wing_weight(x):
    sw, wfw, aspect, sweep, q, taper, tc, nz, wdg, wp = x.T
    c = np.cos(sweep * np.pi / 180)
    shape = (aspect / c**2) ** 0.6 * taper**0.04 * (100 * tc / c) ** -0.3
    return 0.036 * sw**0.758 * wfw**0.0035 * q**0.006 * shape * (nz * wdg) ** 0.49 + sw * wp


def otl(x):
    rb1, rb2, rf, rc1, rc2, beta = x.T
    v, b = 12 * rb2 / (rb1 + rb2), beta * (rc2 + 9)
    return ((v + 0.74) * b + 11.35 * rf + 0.74 * rf * b / rc1) / (b + rf)


def product(x):
    return np.prod(1 + (np.exp(x) - (np.e - 1)) / np.arange(1, x.shape[1] + 1), axis=1)


def g_function(x):
    a = np.array([0, 1, 2, 4, 8])
    return np.prod(((4 * x - 2) * np.sign(x.real - 0.5) + a) / (1 + a), axis=1)


# fmt: off
SMOOTH = {
    "ishigami": Case(ishigami, [(-np.pi, np.pi)] * 3, [20, 24, 6]),
    "borehole": Case(
        borehole,
        [(0.05, 0.15), (100, 5e4), (63070, 115600), (990, 1110), (63.1, 116), (700, 820),
         (1120, 1680), (9855, 12045)],
        [6, 40, 3, 2, 5, 2, 5, 3],
    ),
    "piston": Case(
        piston,
        [(30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 1.1e5), (290, 296), (340, 360)],
        [6, 20, 12, 10, 4, 3, 3],
    ),
    "wing weight": Case(
        wing_weight,
        [(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18), (2.5, 6),
         (1700, 2500), (0.025, 0.08)],
        [4, 4, 5, 5, 5, 4, 8, 6, 4, 2],
    ),
    "OTL circuit": Case(
        otl,
        [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)],
        [8, 8, 4, 8, 3, 12],
    ),
    "product of 20": Case(product, [(0, 1)] * 20),
}
# fmt: on
CASES = SMOOTH | {"g-function": Case(g_function, [(0, 1)] * 5)}
