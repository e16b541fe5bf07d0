"""Sobol' indices by sampling: speed and error against SALib and scipy, and coverage.

Run all three parts, or name some: ``python -m benchmarks.methods.sobol_sampling speed error coverage``.
"""

import sys
import time
import warnings

import numpy as np
from SALib.analyze import sobol as salib_analyze
from SALib.sample import sobol as salib_sample
from scipy import special, stats

from openmdao_uq.core._model import Runs
from openmdao_uq.core._variables import Layout, Variable
from openmdao_uq.inputs._space import Space
from openmdao_uq.methods.sobol._combined import sobol_study
from openmdao_uq.methods.sobol._indices import indices
from openmdao_uq.methods.sobol._study import Plan
from tests.support.functions import CASES, Case

KINDS = ("first_order", "total_order")


def g_function(a):
    a = np.array(a)
    return Case(lambda x: np.prod((np.abs(4 * x - 2) + a) / (1 + a), axis=1), [(0, 1)] * len(a))


COMPARED = {
    "Ishigami": CASES["ishigami"],
    "g-function, 5 inputs": CASES["g-function"],
    "g-function, 8 inputs": g_function([0, 1, 4.5, 9, 99, 99, 99, 99]),
}
OTHERS = {
    "piston": CASES["piston"],
    "OTL circuit": CASES["OTL circuit"],
    "skewness 1.9": Case(
        lambda x: np.exp(special.ndtri(0.0001 + 0.9998 * x) @ [0.42, 0.3, 0.17]), [(0, 1)] * 3
    ),
}


class Vectorized:
    """A test function as an evaluator, so that thousands of studies take minutes."""

    outputs = Layout([Variable("y")])

    def __init__(self, case, has_gradients=False):
        self.case, self.has_gradients = case, has_gradients

    def __call__(self, x, gradients=False):
        return Runs(
            x, self.case.f(x)[:, None], self.case.gradients(x)[:, None] if gradients else None
        )


def ours(case, n, seed, tolerance=None):
    space = Space.of(case.inputs)
    plan = Plan(n, tolerance, False, seed)
    return sobol_study(Vectorized(case), space, space.groups(), plan, None)[1]


def salib_problem(case):
    return {"num_vars": len(case.bounds), "names": list(case.inputs), "bounds": case.bounds}


def salib(case, n, seed):
    problem = salib_problem(case)
    y = case.f(salib_sample.sample(problem, n, calc_second_order=False, seed=seed))
    found = salib_analyze.analyze(problem, y, calc_second_order=False, num_resamples=2)
    return found["S1"], found["ST"]


def scipy(case, n, seed):
    laws = [stats.uniform(low, high - low) for low, high in case.bounds]
    found = stats.sobol_indices(func=lambda x: case.f(x.T), n=n, dists=laws, rng=seed)
    return found.first_order, found.total_order


def speed(n=2**14):
    case = CASES["wing weight"]
    problem = salib_problem(case)
    y = case.f(salib_sample.sample(problem, n, calc_second_order=False, seed=0))
    rows = y.reshape(n, 12, 1)

    def seconds(function):
        start = time.process_time()
        function()
        return time.process_time() - start

    own = min(seconds(lambda: indices(rows[:, [0, -1]], rows[:, None, 1:-1])) for _ in range(5))
    peer = min(seconds(lambda: salib_analyze.analyze(problem, y, False)) for _ in range(3))
    print(f"Indices with intervals, 10 inputs, {n:,} samples: {1e3 * own:.1f} ms,", end=" ")
    print(f"SALib {1e3 * peer:.0f} ms, {peer / own:.0f} times faster")


def error(seeds=100):
    print(f"Rms error of all indices over {seeds} seeds: ours, SALib, scipy, ours over the better")
    for name, case in COMPARED.items():
        truth = np.array([case.truth.first, case.truth.total])
        for n in (256, 1024, 4096):
            found = [
                [[ours(case, n, s)[kind].value[0] for kind in KINDS] for s in range(seeds)],
                [salib(case, n, s) for s in range(seeds)],
                [scipy(case, n, s) for s in range(seeds)],
            ]
            own, *peers = np.sqrt(np.mean((found - truth) ** 2, axis=(1, 2, 3)))
            row = "".join(f"{e:9.4f}" for e in (own, *peers))
            print(f"  {name:22}{n:6}{row}{own / min(peers):7.2f}")


def coverage(seeds=400):
    print(f"Over {seeds} seeds: least coverage of a first-order and a total index, mean and std;")
    print("and the mean interval of an index over 3.92 rms errors")
    plans = [(64, None), (256, None), (512, None), (1024, None), (2**14, 0.1)]
    for name, case in (COMPARED | OTHERS).items():
        truths = dict(zip(("mean", "std", *KINDS), vars(case.truth).values(), strict=True))
        for n, tolerance in plans:
            studies = [ours(case, n, seed, tolerance) for seed in range(seeds)]
            low, value, high = (
                {
                    k: np.array([getattr(s[k], field) - t for s in studies])
                    for k, t in truths.items()
                }
                for field in ("low", "value", "high")
            )
            covered = [((low[k] <= 0) & (high[k] >= 0)).mean(axis=0).min() for k in truths]
            width = sum(np.mean(high[k] - low[k]) for k in KINDS)
            rms = sum(np.sqrt(np.mean(value[k] ** 2, axis=0)).mean() for k in KINDS)
            row = "".join(f"{share:7.1%}" for share in np.roll(covered, 2))
            print(
                f"  {name:22}{f'±{tolerance}' if tolerance else n:>6}{row}{width / 3.92 / rms:6.1f}"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (speed, error, coverage)}
    for name in sys.argv[1:] or parts:
        parts[name]()
