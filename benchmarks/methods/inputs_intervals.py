"""The intervals part of `benchmarks.methods.inputs`.

In each nonlinear model, the output or its logarithm is normal once the intervals have values. So
the statistics have closed forms, and their true bounds come from searching those from many starts.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import ndtr, ndtri

import openmdao_uq as uq
from benchmarks.methods.design import all_runs, print_header, print_row
from tests.support.studies import study

OUTER, INNER = 50, 1000
WIDTH, DEPTH = 2.4522, 3.8826
BY_X, BY_Y = 600 / (WIDTH**2 * DEPTH), 600 / (WIDTH * DEPTH**2)
LEVEL, WEIGHTS = 0.95, 1 / np.arange(1, 6)


def overstress(x):
    return x @ [BY_X, BY_Y, -1]


def nested(box, statistic):
    """The least and the greatest statistic, over values of the intervals drawn at random."""
    rng = np.random.default_rng(0)
    found = [statistic(rng, *rng.uniform(*np.transpose(box))) for _ in range(OUTER)]
    return min(found), max(found)


def shifted_sum():
    inputs = {"x": uq.Normal(uq.Interval(0, 1), 1), "c": uq.Interval(0, 0.5)}
    result = study(uq.IntervalDriver, inputs, lambda x: x.sum(axis=1), seed=0)
    sampled = nested([(0, 1), (0, 0.5)], lambda rng, m, c: np.mean(rng.normal(m, 1, INNER) + c > 3))
    return ndtr([-3, -1.5]), result["y"].risk(upper=3), all_runs(result), sampled, OUTER * INNER


def parabola():
    result = study(uq.IntervalDriver, {"c": uq.Interval(0, 1)}, lambda x: (x - 0.3) ** 2, seed=0)
    sampled = nested([(0, 1)], lambda _, c: (c - 0.3) ** 2)
    return (0, 0.49), result["y"].mean, all_runs(result), sampled, OUTER


def cantilever():
    """Sampling gets the index from the mean and the std, as its risks are too small to count."""

    def index(rng, x, y):
        excess = overstress(rng.normal([x, y, 40000], [100, 100, 2000], (INNER, 3)))
        return -excess.mean() / excess.std(ddof=1)

    box = [(400, 600), (800, 1200)]
    inputs = {name: uq.Normal(uq.Interval(*own), 100) for name, own in zip("XY", box, strict=True)}
    result = study(uq.IntervalDriver, inputs | {"R": uq.Normal(40000, 2000)}, overstress, seed=0)
    least, most = result["y"].risk(upper=0)
    std = np.linalg.norm([100 * BY_X, 100 * BY_Y, 2000])
    exact = -overstress(np.array([[600, 1200, 40000], [400, 800, 40000]])) / std
    found = -ndtri([most.value, least.value])
    return exact, found, all_runs(result), nested(box, index), OUTER * INNER


class Case(NamedTuple):
    """For values of the intervals in `box`, `law` gives the mean and std of f, or of log(f)."""

    inputs: dict
    f: Callable
    box: list
    law: Callable
    logarithm: bool
    limit: float

    def statistics(self, values):
        """The mean, the quantile, and the normal score of the risk."""
        mean, std = self.law(values)
        quantile = mean + std * ndtri(LEVEL)
        if self.logarithm:
            return np.exp(mean + std**2 / 2), np.exp(quantile), (mean - np.log(self.limit)) / std
        return mean, quantile, (mean - self.limit) / std

    def truth(self):
        """The lower and upper bounds (6,) on the mean, the quantile and the risk."""
        starts = np.random.default_rng(0).uniform(*np.transpose(self.box), (20, len(self.box)))

        def extreme(k, sign):
            def signed(values):
                return sign * self.statistics(values)[k]

            found = (optimize.minimize(signed, x, bounds=self.box, tol=1e-12) for x in starts)
            return sign * min(each.fun for each in found)

        ends = [extreme(k, sign) for k in range(3) for sign in (1, -1)]
        return np.array([*ends[:4], *ndtr(ends[4:])])


def hills():
    def law(values):
        c, e = values
        return np.sin(2.5 * c) + np.exp(-((e - 0.3) ** 2)), 1 + 0.2 * c * e

    def f(x):
        mean, std = law(x.T[:2])
        return mean + std * x[:, 2]

    inputs = {"c": uq.Interval(0, 2), "e": uq.Interval(-1, 1), "x": uq.Normal(0, 1)}
    return Case(inputs, f, [(0, 2), (-1, 1)], law, False, 3)


def growth():
    def law(values):
        mean, std, c, size = values
        variance = np.log1p((0.2 / size) ** 2)
        middle = mean * np.cos(c) + np.log(size) - variance / 2
        return middle, np.sqrt((std * np.cos(c)) ** 2 + variance)

    box = [(-0.2, 0.3), (0.2, 0.5), (-0.5, 1), (0.9, 1.1)]
    mean, std, c, size = (uq.Interval(*own) for own in box)
    inputs = {"x": uq.Normal(mean, std), "c": c, "size": uq.LogNormal(size, 0.2)}
    return Case(inputs, lambda x: x[:, 2] * np.exp(x[:, 0] * np.cos(x[:, 1])), box, law, True, 2)


def waves():
    def f(x):
        c = x[..., :5]
        return (np.sin(2.5 * c) + x[..., 5:] * (1 + 0.3 * c)) @ WEIGHTS

    def law(values):
        return f(values), np.linalg.norm(WEIGHTS * (1 + 0.3 * values[:5]))

    means = uq.Interval(np.full(5, -0.2), 0.2)
    inputs = {"c": uq.Interval(np.zeros(5), 1), "x": uq.Normal(means, 1)}
    return Case(inputs, f, [(0, 1)] * 5 + [(-0.2, 0.2)] * 5, law, False, 4)


CASES = {
    "interior optima, 2 intervals": (hills(), 24, 25),
    "interval std and lognormal, 4 intervals": (growth(), 20, 30),
    "waves, 10 intervals": (waves(), 24, 50),
}
"""Each has its runs with gradients, and without."""


def coverage(name, case, truth, gradients, runs, seeds):
    found, costs, start = [], [], time.process_time()
    for seed in seeds:
        result = study(uq.IntervalDriver, case.inputs, case.f, gradients, runs=runs, seed=seed)
        y = result["y"]
        ends = *y.mean, *y.quantile(LEVEL), *y.risk(upper=case.limit)
        found.append([(end.low, end.high) for end in ends])
        costs.append((all_runs(result), bool(result.warnings)))
    low, high = np.transpose(found, (2, 0, 1))
    covered = ((low <= truth) & (truth <= high)).sum(axis=0)
    misses = (np.clip(truth, low, high) - truth) * np.tile([1, -1], 3)
    worst = (max(column, key=abs) for column in misses.T)
    widths = np.median(high - low, axis=0) / 2
    cells = [
        f"{count}/{len(seeds)} (±{width:.0e}" + (f", {miss:+.0e})" if miss else ")")
        for count, width, miss in zip(covered, widths, worst, strict=True)
    ]
    (runs, warned), seconds = np.transpose(costs), (time.process_time() - start) / len(seeds)
    print_row(name, gradients, runs.max(), *cells, warned.sum(), f"{seconds:.1f}")


def span(ends):
    return "{:.5g} to {:.5g}".format(*map(float, ends))


def intervals(seeds=20):
    """The odd seeds have gradients, and the even ones do not."""
    title = f"`IntervalDriver` with gradients, and {OUTER} by {INNER:,} nested random samples:"
    print_header(title, "bounds on", "exact", "`IntervalDriver`", "runs", "nested", "runs")
    simple = {"P(x + c > 3)": shifted_sum, "(c − 0.3)²": parabola, "cantilever's index": cantilever}
    for name, bound in simple.items():
        exact, found, runs, sampled, samples = bound()
        print_row(name, span(exact), span(found), runs, span(sampled), f"{samples:,}")

    names = ["mean", f"{LEVEL:.0%} quantile", "risk"]
    truths = {name: case.truth() for name, (case, *_) in CASES.items()}
    print_header("The true bounds of the nonlinear models:", "model", *names)
    for name, truth in truths.items():
        print_row(name, *map(span, truth.reshape(3, 2)))

    title = (
        f"How many of {seeds} seeds a model cover each bound. In parentheses are the median "
        "half-width, and the worst miss, which is positive if the bounds are too narrow:"
    )
    ends = [f"{name}, {end}" for name in names for end in ("lower", "upper")]
    print_header(title, "model", "gradients", "runs", *ends, "warned", "s a seed")
    for name, (case, *sizes) in CASES.items():
        for gradients, runs in zip((True, False), sizes, strict=True):
            coverage(name, case, truths[name], gradients, runs, range(seeds)[gradients::2])
