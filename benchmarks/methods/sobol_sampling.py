"""Sobol' indices by sampling: speed and error against SALib and scipy, and coverage.

    python -m benchmarks.methods.sobol_sampling [speed] [error] [coverage]

With no part named, all three run.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
from SALib.analyze import sobol as salib_analyze
from SALib.sample import sobol as salib_sample
from scipy import special, stats

import openmdao_uq as uq
from tests.support.functions import CASES, Case, g_function
from tests.support.studies import study

KINDS = ("first_order", "total_order")


COMPARED = {
    "Ishigami": CASES["ishigami"],
    "g-function, 5 inputs": CASES["g-function"],
    "g-function, 8 inputs": Case(
        partial(g_function, a=[0, 1, 4.5, 9, 99, 99, 99, 99]), [(0, 1)] * 8
    ),
}
OTHERS = {
    "piston": CASES["piston"],
    "OTL circuit": CASES["OTL circuit"],
    "skewness 1.9": Case(
        lambda x: np.exp(special.ndtri(0.0001 + 0.9998 * x) @ [0.42, 0.3, 0.17]), [(0, 1)] * 3
    ),
}


def ours(case, n, seed, tolerance=None):
    """The low end, the value and the high end, (3, entries), of the moments and the indices."""
    options = {"samples": n, "tolerance": tolerance, "seed": seed}
    y = study(uq.SobolDriver, case.inputs, case.f, gradients=False, **options)["y"]
    found = {"mean": [y.mean], "std": [y.std]} | {k: getattr(y, k).values() for k in KINDS}
    return {k: np.transpose([(e.low, e.value, e.high) for e in each]) for k, each in found.items()}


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
    # SALib is timed on runs that are already made, and no public name takes those.
    from openmdao_uq.methods.sobol._indices import indices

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
        truth = case.truth.indices
        for n in (256, 1024, 4096):
            studies = [ours(case, n, seed) for seed in range(seeds)]
            found = [
                [[own[kind][1] for kind in KINDS] for own in studies],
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
                {k: np.array([s[k][field] - t for s in studies]) for k, t in truths.items()}
                for field in range(3)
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
