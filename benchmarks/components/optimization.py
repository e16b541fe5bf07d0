"""Runs to an optimum under uncertainty: StatisticsComp beside nested plain Monte Carlo.

Both use SLSQP from the same start, on fixed points and with exact gradients. Monte Carlo's
samples are doubled until its optimum is as accurate. If the cap comes first, the ratio is a
lower bound. The error is the rms distance from the true optimum, relative to its length.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import openmdao.api as om
from scipy import optimize, special
from scipy.stats import qmc

import openmdao_uq as uq

TOLERANCE = 1e-7


@dataclass
class Case:
    """Minimize mean + k std of output 0, with the quantile at `level` of the others at most 0."""

    model: Callable
    inputs: dict
    start: list
    bounds: list
    level: float
    k: float = 0.0


def sellar(d, x):
    a, z1, z2 = d[0] + x[0], d[1] + x[1], d[2] + x[2]
    # The coupling is a quadratic in the square root of y1.
    root = np.sqrt(0.01 + z1**2 + z2 + a - 0.2 * (z1 + z2)) - 0.1
    y1, y2 = root**2, root + z1 + z2
    return a**2 + z2 + y1 + np.exp(-y2), 3.16 - y1


def cantilever(d, x):
    (w, t), (strength, modulus, across, down) = d, x
    stress = 600 * (down / t + across / w) / (w * t)
    tip = 4e6 / (modulus * w * t) * np.sqrt((down / t**2) ** 2 + (across / w**2) ** 2)
    return w * t + 0 * tip, stress / strength - 1, tip / 2.2535 - 1


def column(d, x):
    (b, h), (force, moment, strength) = d, x
    usage = 4 * moment / (b * h**2 * strength) + (force / (b * h * strength)) ** 2
    return b * h / 100 + 0 * usage, usage - 1


def stepped_beam(d, x):
    """Five heights for 15 segments, each with its own error in height and in stiffness."""
    heights = np.repeat(d, 3)[:, None] * x[:15]
    weights = np.diff(np.linspace(0, 1, 16) ** 3)[::-1, None]
    return heights.mean(axis=0), (weights / (x[15:] * heights**3)).sum(axis=0) - 1


def named(*distributions):
    return {f"x[{i}]": distribution for i, distribution in enumerate(distributions)}


N = uq.Normal
CASES = {
    "Sellar": Case(
        sellar,
        named(N(0, 0.1), N(0, 0.05), N(0, 0.1)),
        [1, 5, 2],
        [(0, 10), (1.5, 10), (0, 10)],
        0.99,
        k=2,
    ),
    "cantilever": Case(
        cantilever,
        named(N(4e4, 2e3), N(2.9e7, 1.45e6), N(500, 100), N(1000, 100)),
        [3, 3],
        [(1, 5)] * 2,
        0.99865,
    ),
    "short column": Case(
        column,
        named(N(500, 100), N(2000, 400), uq.LogNormal(5, 0.5)),
        [10, 20],
        [(5, 15), (15, 25)],
        0.99,
    ),
    "stepped beam": Case(
        stepped_beam,
        named(*[uq.Uniform(0.95, 1.05)] * 15, *[uq.LogNormal(1, 0.08)] * 15),
        [1.2] * 5,
        [(0.2, 3)] * 5,
        0.99,
    ),
}


class Model(om.ExplicitComponent):
    def __init__(self, case):
        super().__init__()
        self.case = case

    def setup(self):
        x = np.array([distribution.mean for distribution in self.case.inputs.values()])
        self.add_input("d", np.array(self.case.start, dtype=float))
        self.add_input("x", x)
        self.add_output("y", shape=len(self.case.model(self.case.start, x[:, None])))
        self.declare_partials("y", "*", method="cs")

    def compute(self, inputs, outputs):
        outputs["y"] = np.ravel(self.case.model(inputs["d"], inputs["x"][:, None]))


def ours(case, seed):
    inner = om.Problem(reports=False)
    inner.model.add_subsystem("model", Model(case), promotes=["*"])
    stats = uq.StatisticsComp(problem=inner, inputs=case.inputs, design_vars=["d"], seed=seed)
    if case.k:
        stats.add_statistic("y[0]", "mean_plus_std", k=case.k, name="objective")
    else:
        stats.add_statistic("y[0]", "mean", name="objective")
    stats.add_statistic("y[1:]", "quantile", level=case.level, name="limits")

    outer = om.Problem(driver=om.ScipyOptimizeDriver(tol=TOLERANCE, disp=False), reports=False)
    outer.model.add_subsystem("uq", stats, promotes=["*"])
    lower, upper = np.transpose(case.bounds)
    outer.model.add_design_var("d", lower=lower, upper=upper)
    outer.model.add_objective("objective")
    outer.model.add_constraint("limits", upper=0)
    outer.setup()
    assert outer.run_driver().success
    return outer["d"], stats.runs + stats.check_runs, stats.gradient_runs


def quantiles(distribution, u):
    """Those of a normal, uniform or lognormal input."""
    mean, std = distribution.mean, distribution.std
    if isinstance(distribution, uq.Uniform):
        return mean + 12**0.5 * std * (u - 0.5)
    if isinstance(distribution, uq.LogNormal):
        sigma = np.sqrt(np.log1p((std / mean) ** 2))
        return mean * np.exp(sigma * special.ndtri(u) - sigma**2 / 2)
    return mean + std * special.ndtri(u)


def nested(case, u):
    """SLSQP on the statistics of a sample. Harrell and Davis's quantile keeps them smooth."""
    x, n = np.array([*map(quantiles, case.inputs.values(), u.T)]), len(u)
    a, b = (n + 1) * case.level, (n + 1) * (1 - case.level)
    weights, values, slopes = np.diff(special.betainc(a, b, np.arange(n + 1) / n)), {}, {}

    def statistics(d):
        y, *limits = case.model(d, x)
        spread = case.k and case.k * np.sqrt(np.mean((y - y.mean()) ** 2))
        return np.array([y.mean() + spread, *(weights @ g[np.argsort(g.real)] for g in limits)])

    def value(d):
        if tuple(d) not in values:
            values[tuple(d)] = statistics(d)
        return values[tuple(d)]

    def slope(d):
        if tuple(d) not in slopes:
            steps = d + 1e-30j * np.eye(len(d))
            slopes[tuple(d)] = np.column_stack([statistics(step).imag * 1e30 for step in steps])
        return slopes[tuple(d)]

    limits = {"type": "ineq", "fun": lambda d: -value(d)[1:], "jac": lambda d: -slope(d)[1:]}
    found = optimize.minimize(
        lambda d: value(d)[0],
        case.start,
        jac=lambda d: slope(d)[0].copy(),
        method="SLSQP",
        bounds=case.bounds,
        constraints=limits,
        tol=TOLERANCE,
    )
    return found.x, n * len(values), n * len(slopes)


def summary(trials, true):
    designs, runs, gradients = zip(*trials, strict=True)
    error = np.sqrt(np.mean(np.sum((designs - true) ** 2, axis=1))) / np.linalg.norm(true)
    return error, np.median(runs), np.median(gradients)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--cap", type=int, default=2**15, help="Monte Carlo's most samples")
    options = parser.parse_args()
    seeds = range(options.seeds)

    print("| Case | Inputs | Method | Error | Runs | Gradients | Times fewer runs |")
    print("|---|---|---|---|---|---|---|")
    for name, case in CASES.items():
        d = len(case.inputs)
        true = nested(case, qmc.Sobol(d, rng=0).random(2**20 if d < 10 else 2**17))[0]
        error, runs, gradients = summary([ours(case, seed) for seed in seeds], true)
        n, theirs = 64, (np.inf, 0, 0)
        while theirs[0] > error and n < options.cap:
            n *= 2
            samples = (np.random.default_rng(seed).random((n, d)) for seed in seeds)
            theirs = summary([nested(case, u) for u in samples], true)
        gain = f"{'over ' * int(theirs[0] > error)}{theirs[1] / runs:,.0f}"
        row = "| {} | {} | {} | {:.1e} | {:,.0f} | {:,.0f} | {} |".format
        print(row(name, d, "`StatisticsComp`", error, runs, gradients, gain))
        print(row("", "", f"Monte Carlo, {n:,} samples", *theirs, ""), flush=True)


if __name__ == "__main__":
    main()
