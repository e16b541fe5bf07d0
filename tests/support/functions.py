"""The test functions that tests and benchmarks share, with their exact values.

Each takes points (n, d), complex ones too, so that gradients come by complex step.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np
from scipy import integrate, special, stats

import openmdao_uq as uq


def gradients_of(f, x):
    """By complex step, with the input as last axis."""
    return np.stack([f(x + step).imag * 1e30 for step in 1e-30j * np.eye(x.shape[1])], axis=-1)


@dataclass(frozen=True)
class Truth:
    mean: float
    std: float
    first: np.ndarray
    total: np.ndarray

    @property
    def indices(self):
        return np.array([self.first, self.total])


def _fine_rule():
    """Nodes and weights on (0, 1) that allow for singular ends and for jumps at each hundredth."""
    tail = np.logspace(-14, -2, 36, endpoint=False)
    edges = np.concatenate([tail, np.arange(1, 100) / 100, 1 - tail[::-1]])
    (nodes, weights), widths = special.roots_sh_legendre(8), np.diff(edges)[:, None]
    weights = (widths * weights).ravel()
    return (edges[:-1, None] + widths * nodes).ravel(), weights / weights.sum()


def _quantiles(law, u):
    return law.ppf(u) if hasattr(law, "ppf") else law[0] + (law[1] - law[0]) * u


def _gauss_rule(law, n):
    """The nodes and weights of an input, by Lanczos' method if it is not uniform."""
    if not hasattr(law, "ppf"):
        nodes, weights = special.roots_sh_legendre(n)
        return _quantiles(law, nodes), weights
    u, weights = _fine_rule()
    x, basis = law.ppf(u), np.sqrt(weights)[:, None]
    for _ in range(n - 1):
        basis = np.linalg.qr(np.column_stack([basis, x * basis[:, -1]]))[0]
    nodes, vectors = np.linalg.eigh(basis.T * x @ basis)
    return nodes, vectors[0] ** 2


@dataclass(frozen=True)
class Case:
    """A function of independent inputs.

    Its truth comes from `closed_form`, `points` or `samples`. With none of them, the function must
    be a product of one factor for each input.
    """

    f: Callable
    bounds: list
    """For each input, its bounds if it is uniform, and otherwise its frozen scipy distribution."""
    points: list | None = None
    """Gauss points for each input that give the truth to within `accuracy`."""
    closed_form: Truth | None = None
    samples: int | None = None
    """Scrambled Sobol' points in each of eight pick-freeze estimates."""
    rough: bool = False
    """Whether it has a kink, a jump, an infinite slope or a sharp peak."""
    accuracy: float = 1e-7
    """That of a truth that is not sampled. For quadrature, it was checked on a finer grid."""

    @property
    def inputs(self):
        return {
            f"x{i + 1}": uq.Distribution(law) if hasattr(law, "ppf") else uq.Uniform(*law)
            for i, law in enumerate(self.bounds)
        }

    def at(self, u):
        """Points from coordinates in the unit cube."""
        u = np.asarray(u)
        return np.stack([_quantiles(law, u[..., i]) for i, law in enumerate(self.bounds)], axis=-1)

    def on_unit_cube(self, u):
        return self.f(self.at(u))

    def gradients(self, x):
        return gradients_of(self.f, x)

    @cached_property
    def truth(self):
        if self.closed_form:
            return self.closed_form
        if self.samples:
            mean, variance, *parts = self._replicates.mean(axis=0)
            return Truth(mean, variance**0.5, *np.reshape(parts, (2, -1)) / variance)
        return self._of_product() if self.points is None else self._by_quadrature()

    @cached_property
    def truth_error(self):
        """A bound on the truth's error, in indices and in stds. If sampled, 4 standard errors."""
        if not self.samples:
            return self.accuracy
        mean, variance, *parts = self._replicates.T
        scaled = np.vstack([np.array([mean, variance**0.5]) / self.truth.std, parts / variance])
        return 4 * stats.sem(scaled, axis=1).max()

    @cached_property
    def _replicates(self):
        return np.array([self._pick_freeze(seed) for seed in range(8)])

    def _pick_freeze(self, seed):
        """The mean, the variance, and its first-order and total parts (Saltelli et al., 2010)."""
        d = len(self.bounds)
        u = stats.qmc.Sobol(2 * d, bits=52, seed=seed).random(self.samples)
        a, b = (np.asfortranarray(self.at(half)) for half in np.hsplit(u, 2))
        y = np.array([self.f(a), self.f(b)])
        changes = np.array([self.f(np.where(row, b, a)) for row in np.eye(d)]) - y[0]
        first, total = (changes * (y[1] - y.mean())).mean(axis=1), (changes**2).mean(axis=1) / 2
        return [y.mean(), y.var(), *first, *total]

    def _by_quadrature(self):
        nodes, weights = zip(*map(_gauss_rule, self.bounds, self.points), strict=True)
        grid = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
        y = self.f(grid.reshape(-1, len(nodes))).reshape(self.points)
        weight = reduce(np.multiply.outer, weights)
        mean = np.sum(weight * y)
        y, axes = y - mean, range(len(nodes))
        variance = np.sum(weight * y**2)

        def explained(averaged):
            return np.sum((weight * y).sum(averaged) ** 2 / weight.sum(averaged)) / variance

        first = [explained(tuple(j for j in axes if j != i)) for i in axes]
        return Truth(mean, variance**0.5, np.array(first), 1 - np.array([*map(explained, axes)]))

    def _of_product(self):
        nodes, weights = _fine_rule()
        d = len(self.bounds)
        base, along = self.at(np.full((1, d), 0.3)), self.at(np.tile(nodes[:, None], d))
        lines = [self.f(np.where(row, along, base)) for row in np.eye(d)]
        factors = np.array(lines) / self.f(base)
        mean = self.f(base)[0] * np.prod(factors @ weights)
        parts = factors**2 @ weights / (factors @ weights) ** 2 - 1
        whole = np.prod(1 + parts) - 1
        total = parts / (1 + parts) * (1 + whole) / whole
        return Truth(mean, abs(mean) * whole**0.5, parts / whole, total)


def ishigami(x, a=7):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + a * np.sin(x[:, 1]) ** 2


def _ishigami_truth(a=7, b=0.1):
    first = np.array([(1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8, 0])
    joint = 8 * b**2 * np.pi**8 / 225
    variance = first.sum() + joint
    total = first + joint * np.array([1, 0, 1])
    return Truth(a / 2, variance**0.5, first / variance, total / variance)


def ishigami_risk(limit, nodes=1200):
    """P(ishigami > limit), exact in x2 and by Gauss quadrature in x1 and x3."""
    t, weights = special.roots_sh_legendre(nodes)
    x1, x3 = np.meshgrid(np.pi * (t - 0.5), np.pi * t)
    rest = ishigami(np.column_stack([x1.ravel(), 0 * x1.ravel(), x3.ravel()])).reshape(x1.shape)
    beyond = 2 / np.pi * np.arccos(np.sqrt(np.clip((limit - rest) / 7, 0, 1)))
    return weights @ beyond @ weights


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


def g_function(x, a=(0, 1, 2, 4, 8)):
    a = np.array(a)
    return np.prod(((4 * x - 2) * np.sign(x.real - 0.5) + a) / (1 + a), axis=1)


ISHIGAMI = Case(ishigami, [(-np.pi, np.pi)] * 3, closed_form=_ishigami_truth())
G_FUNCTION = Case(g_function, [(0, 1)] * 5, rough=True)

# fmt: off
SMOOTH = {
    "ishigami": ISHIGAMI,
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
CASES = SMOOTH | {"g-function": G_FUNCTION}


def total(x):
    return x.sum(axis=1)


def linear(x):
    return x[:, 0] + 2 * x[:, 1]


def copies(d, distribution):
    return {f"x{i}": distribution for i in range(d)}


def normals(d):
    return copies(d, uq.Normal(0, 1))


def paraboloid(x, bend):
    """The distance along the diagonal, plus `bend` times the squared distance from it."""
    along = total(x) / np.sqrt(x.shape[1])
    return along + bend * (total(x * x) - along**2)


def paraboloid_risk(limit, bend, d):
    """P(paraboloid > limit) for d standard normal inputs."""

    def density(q):
        return stats.chi2.pdf(q, d - 1) * stats.norm.sf(limit - bend * q)

    return integrate.quad(density, 0, 30 * d, epsabs=0, points=[d, 3 * d])[0]


DISK = {
    "nu": uq.Normal(0.3, 0.005),
    "rho": uq.Normal(0.284, 0.002),
    "omega": uq.Uniform(10_000, 11_000),
    "outer": uq.Normal(8, 0.02),
    "inner": uq.Normal(2, 0.01),
}
DISK_MEAN, DISK_SQUARE = 22020.4032432, 486401510.959


def disk(x):
    """The stress in a rotating disk, from Cao, Hussaini and Zang."""
    nu, rho, omega, outer, inner = x.T
    return (3 + nu) / 8 * rho / (9.81 * 39.37) * (omega * np.pi / 30) ** 2 * (outer**2 - inner**2)


MIXED = {"a": uq.Normal(2, 0.3), "b": uq.LogNormal(1.5, 0.3), "c": uq.Uniform(0.5, 1.5)}
LINKED = uq.Inputs(MIXED, {("a", "b"): 0.5, ("a", "c"): -0.4})


def smooth(x):
    return x[:, 0] ** 2 * x[:, 1] / (1 + x[:, 2]) + np.sin(2 * x[:, 2])


def means_and_stds(inputs):
    """Those of scalar inputs, (2, d)."""
    return np.transpose([(each.mean, each.std) for each in uq.Inputs(inputs).values()])


def moved(x, inputs, changed):
    """Points of `inputs`, shifted and scaled to the means and stds of `changed`."""
    (mean, std), (new_mean, new_std) = means_and_stds(inputs), means_and_stds(changed)
    return new_mean + (x - mean) * new_std / std


def smooth_risk(limit, moments=None):
    """P(smooth > limit) for a limit above 1, with `MIXED` moved to these means and stds.

    The function is linear in b, which leaves a smooth integral over a and c for Gauss quadrature.
    """
    (_, mean, _), (_, std, _) = own = means_and_stds(MIXED)
    (mean_a, mean_b, mean_c), (std_a, std_b, std_c) = own if moments is None else moments
    (z, normal), (t, uniform) = special.roots_hermitenorm(100), special.roots_legendre(40)
    a, c = mean_a + std_a * z[:, None], mean_c + std_c * np.sqrt(3) * t
    needed = (limit - np.sin(2 * c)) * (1 + c) / a**2
    unchanged = mean + (needed - mean_b) * std / std_b
    sigma = np.sqrt(np.log1p((std / mean) ** 2))
    beyond = special.ndtr(-np.log(unchanged / mean) / sigma - sigma / 2)
    return normal @ beyond @ uniform / (normal.sum() * uniform.sum())


def smooth_risk_slopes(limit, step=1e-4):
    """The derivatives of `smooth_risk` by the three means and the three stds, each times a std."""
    start = means_and_stds(MIXED)
    moves = step * np.eye(6).reshape(6, 2, 3) * start[1]
    changes = [smooth_risk(limit, start + m) - smooth_risk(limit, start - m) for m in moves]
    return np.array(changes) / (2 * step)


def slopes_by_differences(inputs, f, x, limit, stencil):
    """The derivatives (3, 2 d) of the mean, the std and the risk, each times its input's std.

    They are by each input's mean and then by each std, on the common points x. `stencil` maps
    steps, in stds, to their weights.
    """
    (mean, std), x, slopes = means_and_stds(inputs), x.copy(), np.zeros((3, 2, len(inputs)))
    for i, column in enumerate(x.T.copy()):
        for k, move in enumerate((std[i], column - mean[i])):
            for step, weight in stencil.items():
                x[:, i] = column + step * move
                y = f(x)
                slopes[:, k, i] += weight * np.array([y.mean(), y.std(), np.mean(y > limit)])
        x[:, i] = column
    return slopes.reshape(3, -1)


def exp_cosine(x):
    return np.exp(x[:, 0]) * np.cos(x[:, 1]) + x[:, 2] ** 3 * x[:, 0]


def additive(x):
    return 100 * x[:, 0] + 4 * np.exp(x[:, 1]) + 350 * np.sin(x[:, 2])


def cubic(x):
    return x[:, 0] + 0.2 * x[:, 1] ** 3 + 0.1 * x[:, 2] ** 3 * x[:, 0]


KEPT = (0, 0.25, 0.5, 0.75)


@dataclass(frozen=True)
class DSAProblem:
    """A problem of Opgenoord's thesis, with exact values from converged quadrature."""

    distribution: object
    f: object
    runs: int
    """What the thesis spends."""
    exact: list
    """For each input, zeta at `KEPT`, then eta."""
    triangular: str = "shape"

    @property
    def inputs(self):
        return dict.fromkeys(["x1", "x2", "x3"], self.distribution)


_TRIANGLE, _NONE = uq.Triangular(-np.pi, 0, np.pi), [0] * 5
_LINEAR = [0.459076, 0.344307, 0.229538, 0.114769, 0.229538]

DSA_PROBLEMS = {
    "Ishigami": DSAProblem(
        uq.Uniform(-np.pi, np.pi),
        partial(ishigami, a=5),
        729,
        [
            [0.400743, 0.162415, -0.021053, -0.047637, 0.067364],
            [0.288162, 0, 0.013993, 0.024137, 0.029672],
            _NONE,
        ],
    ),
    "additive": DSAProblem(
        uq.Normal(0, 2),
        additive,
        1000,
        [
            [0.270177, 0.202633, 0.135088, 0.067544, 0.135088],
            [0.316254, 0.315338, 0.309902, 0.272814, 0.276481],
            [0.413569, 0.108316, 0.017778, 0.001810, 0.075306],
        ],
    ),
    "constant shape": DSAProblem(
        _TRIANGLE, cubic, 512, [_LINEAR, [0.383299, 0.285078, 0.265996, 0.193727, 0.232535], _NONE]
    ),
    "constant mode": DSAProblem(
        _TRIANGLE,
        cubic,
        512,
        [_LINEAR, [0.383299, 0.345297, 0.279873, 0.200152, 0.258562], _NONE],
        "mode",
    ),
}

BEAM_INDICES = {
    "E": (0.00017, 0.00017),
    "rho": (0, 0),
    "l": (0.25598, 0.25627),
    "t": (0.00025, 0.00025),
    "kl": (0.06338, 0.06346),
    "kr": (0.15122, 0.15161),
    "kp": (0.02859, 0.02865),
}
"""The first-order and total indices at either support of examples/piezo_beam.py.

They come from a second-order cut-HDMR.
"""
