"""The limits that `benchmarks.methods.small_risks` studies, and their reference risks.

The four branches, the first oscillator and Rastrigin's function are examples in Echard, Gayton and
Lemaire (2011), "AK-MCS: An active learning reliability method combining Kriging and Monte Carlo
Simulation", doi:10.1016/j.strusafe.2011.01.002.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from benchmarks.methods.reliability import Case, magnitude, pick
from openmdao_uq import Choice, LogNormal, Normal, Uniform
from tests.support.functions import copies, normals, total

ROOT_2 = np.sqrt(2)


@dataclass
class Sampled(Case):
    error: float = 0.0
    """The standard error of the risk, as a fraction of it."""


def failing(laws, margin, risk, error=0.0):
    """The case that fails where `margin`, which takes a column for each input, is negative."""
    inputs = {f"x{i}": law for i, law in enumerate(laws)}
    return Sampled(inputs, lambda x: -margin(*x.T), 0, risk, error=error)


def least(*columns):
    return pick(columns, np.argmin)


def greatest(*columns):
    return pick(columns, np.argmax)


def standard(d):
    return [Normal(0, 1)] * d


def gumbel(mean, std):
    scale = std * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def four_branches(a, b):
    along, across = (a + b) / ROOT_2, a - b
    return least(3 + 0.1 * across**2 - magnitude(along), 6 / ROOT_2 - magnitude(across))


def oscillator(force, risk, error=0.0):
    """A mass on two springs, under a rectangular pulse."""

    def margin(mass, c1, c2, reach, duration, force):
        w = np.sqrt((c1 + c2) / mass)
        return 3 * reach - magnitude(2 * force * np.sin(w * duration / 2) / (mass * w**2))

    laws = [Normal(1, 0.05), Normal(1, 0.1), Normal(0.1, 0.01), Normal(0.5, 0.05), Normal(1, 0.2)]
    return failing([*laws, force], margin, risk, error)


def multimodal(a, b):
    return np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20


def rastrigin(*columns):
    return 10 - sum(x**2 - 5 * np.cos(2 * np.pi * x) for x in columns)


PUBLISHED = {
    "four branches": failing(standard(2), four_branches, 4.457331e-3),
    "oscillator": oscillator(Normal(1, 0.2), 2.8595e-2),
    "rare oscillator": oscillator(Normal(0.6, 0.1), 9.18e-6, 0.003),
    "rarest oscillator": oscillator(Normal(0.45, 0.075), 1.57e-8, 0.02),
    "multimodal": failing([Normal(1.5, 1), Normal(2.5, 1)], multimodal, 3.132049e-2),
    "Rastrigin": failing(standard(2), rastrigin, 7.2979e-2),
    "resistance less load": failing([Normal(5, 0.8), Normal(2, 0.6)], np.subtract, 1.3499e-3),
}


def shaft(strength, diameter, force, length, torque):
    return strength - 32 / (np.pi * diameter**3) * np.sqrt((force * length / 4) ** 2 + torque**2)


def quartic_band(a, b):
    return least(*(0.2 + 0.6 * (a - b) ** 4 + side * (a - b) / ROOT_2 for side in (-1, 1)))


def bump_or_hyperbola(a, b):
    return least(2 - b + np.exp(-0.1 * a**2) + (0.2 * a) ** 4, 4.5 - a * b)


def wedge_or_disc(a, b):
    return least(greatest(3 - a**2 + b**3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4)


def changing_slopes(a, b):
    """The branch that is nearer to failing at the mean is the less likely to fail."""
    first = np.where(a.real <= 3.5, 0.85 - 0.1 * a, 4 - a)
    return least(first, np.where(b.real <= 2, 2.3 - b, 0.5 - 0.1 * b))


def borehole(rw, r, tu, hu, tl, hl, length, kw):
    log = np.log(r / rw)
    resistance = log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl)
    return 250 - 2 * np.pi * tu * (hu - hl) / resistance


def tube(wall, diameter, arm1, arm2, force1, force2, pull, torque, strength):
    """A cantilever's strength less its von Mises stress."""
    bore = diameter - 2 * wall
    area, inertia = np.pi / 4 * (diameter**2 - bore**2), np.pi / 64 * (diameter**4 - bore**4)
    moment = 0.996 * force1 * arm1 + 0.985 * force2 * arm2
    normal = (pull + 0.087 * force1 + 0.174 * force2) / area + moment * diameter / (2 * inertia)
    return strength - np.sqrt(normal**2 + 3 * (torque * diameter / (4 * inertia)) ** 2)


def damper(mp, ms, kp, ks, zp, zs, capacity, noise):
    """The force in a secondary spring, with masses m, stiffnesses k and damping ratios z."""
    wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
    w, z = (wp + ws) / 2, (zp + zs) / 2
    coupling = z * zs / (zp * zs * (4 * z**2 + ((wp - ws) / w) ** 2) + ms / mp * z**2)
    power = (zp * wp**3 + zs * ws**3) * wp / (4 * z * w**4)
    return capacity - 3 * ks * np.sqrt(np.pi * noise / (4 * zs * ws**3) * coupling * power)


DIRECTIONS = np.random.default_rng(1).normal(size=(6, 8))
DIRECTIONS /= np.linalg.norm(DIRECTIONS, axis=1, keepdims=True)


def soft_maximum(x):
    """Six curved limits under a Kreisselmeier-Steinhauser function."""
    limits = x @ DIRECTIONS.T + 0.03 * x[:, :6] ** 2 - 0.1 * np.arange(6)
    return np.log(total(np.exp(5 * limits))) / 5


def ratio(x):
    return total(x[:, :10] * x[:, 10:]) / x[:, 0] ** 0.5 / x[:, 13] ** 0.3


def noisy(x):
    """Like a solver's noise, the ripple is in the values and not in the gradients."""
    ripple = 0.01 * np.sin(1e4 * x.real @ [1, 2.3, 3.1, 0.7])
    return total(x) / 2 + 0.05 * x[:, 0] * x[:, 1] + ripple


def step(x):
    return total(x) / 2 + 0.7 * (x[:, 0].real > 2)


def rare_choice(x):
    return x[:, 0] * (1 + (x[:, 2].real == 1)) + x[:, 1] + 0.3 * x[:, 2]


FRAME = [LogNormal(120, 12)] * 4 + [LogNormal(50, 10), LogNormal(40, 8)]
SHAFT = [Uniform(70, 80), Normal(39, 0.1), gumbel(1500, 350), Normal(400, 0.1), Normal(25e4, 35e3)]
FACTORS = [Normal(78064, 11710), Normal(0.0104, 0.00156)]
BOREHOLE = [Normal(0.1, 0.0162), LogNormal(3700, 4900), Uniform(63070, 115600), Uniform(990, 1110)]
BOREHOLE += [Uniform(63.1, 116), Uniform(700, 820), Uniform(1120, 1680), Uniform(9855, 12045)]
TUBE = [Normal(5, 0.1), Normal(42, 0.5), Uniform(119.75, 120.25), Uniform(59.75, 60.25)]
TUBE += [Normal(3000, 300)] * 2 + [gumbel(12000, 1200), Normal(90000, 9000), Normal(220, 22)]
DAMPER = [LogNormal(1.5, 0.15), LogNormal(0.01, 0.001), LogNormal(1, 0.2), LogNormal(0.01, 0.002)]
DAMPER += [LogNormal(0.05, 0.02), LogNormal(0.02, 0.01), LogNormal(21.5, 2.15), LogNormal(100, 10)]
CHOICES = {"x0": Normal(0, 1), "x1": LogNormal(1, 0.3), "x2": Choice([0, 1, 2], [0.9, 1e-3, 0.099])}

# These risks and their errors are from `sample_risk`.
MORE = {
    "frame": failing(
        FRAME, lambda a, b, c, d, e, f: a + 2 * (b + c) + d - 5 * (e + f), 7.919e-4, 0.0039
    ),
    "shaft": failing(SHAFT, shaft, 7.743e-4, 0.0055),
    "narrow wedge": failing(
        standard(2), lambda a, b: greatest(a**2 - 8 * b + 16, 32 - 16 * a + b), 4.176e-5, 0.0073
    ),
    "small product": failing(FACTORS, lambda a, b: a * b - 146.14, 1.448e-7, 0.0038),
    "quartic trough": failing(standard(2), lambda a, b: 2 - b + 256 * a**4, 3.233e-3, 0.0045),
    "two planes": failing(
        standard(3), lambda a, b, c: least(27**0.5 - a - b - c, 3 - c), 2.567e-3, 0.0027
    ),
    "bump or hyperbola": failing(standard(2), bump_or_hyperbola, 3.490e-3, 0.0022),
    "quartic bands": failing([Uniform(-1, 1)] * 2, quartic_band, 4.493e-1, 0.00065),
    "wedge or disc": failing(standard(2), wedge_or_disc, 2.826e-2, 0.0019),
    "parabola or plane": failing(
        standard(2), lambda a, b: least(8 - a**2 - b, 6 - a / 5 - b), 5.466e-3, 0.0016
    ),
    "changing slopes": failing(standard(2), changing_slopes, 3.194e-5, 0.0035),
    "four hyperbolas": failing(standard(2), lambda a, b: 12.5 - magnitude(a * b), 8.022e-7, 0.0031),
    "borehole": failing(BOREHOLE, borehole, 3.876e-5, 0.014),
    "tube": failing(TUBE, tube, 1.790e-4, 0.0097),
    "damper": failing(DAMPER, damper, 4.197e-5, 0.03),
    "soft maximum": Sampled(normals(8), soft_maximum, 4, 1.104e-4, error=0.0046),
    "ratio of 20": Sampled(copies(20, LogNormal(1, 0.1)), ratio, 13, 2.003e-5, error=0.034),
    "noisy": Sampled(normals(4), noisy, 4, 6.867e-5, error=0.0058),
    "step": Sampled(normals(4), step, 4, 2.085e-4, error=0.006),
    "rare choice": Sampled(CHOICES, rare_choice, 5.8, 2.061e-5, error=0.033),
}


def from_normal(case):
    """The function that takes normal scores (n, d) to the points of a case's inputs."""
    # The public API has no such map. Only the references and the peer use it.
    from openmdao_uq.inputs._space import Space

    return Space.of(case.inputs).from_normal


def sample_risk(case, batches=16, size=400_000):
    """A risk and its relative standard error, by importance sampling from a widened normal."""
    d, points, rng = len(case.inputs), from_normal(case), np.random.default_rng(0)
    scale, risks = 1 + 1.8 / np.sqrt(d) if d < 15 else 1.1, []
    for _ in range(batches):
        u = scale * rng.normal(size=(size, d))
        weights = scale**d * np.exp(-total(u**2) / 2 * (1 - scale**-2))
        # Some models have no value far out, where the weights are negligible.
        with np.errstate(all="ignore"):
            risks.append(np.mean(weights * (case.f(points(u)) > case.upper)))
    return np.mean(risks), np.std(risks) / np.sqrt(batches) / np.mean(risks)
