"""How often the surrogate's 95% intervals hold the truth, and how wide they are.

    python -m benchmarks.surrogates.hdmr_coverage [seeds]

Each cell has the shares of seeds that cover the mean, the std and the indices (pooled); then the
median of the widest index half-interval over the largest index error. Fits with gradients or 200
runs are slower, and take a quarter of the seeds.
"""

import sys
import warnings

import numpy as np

import openmdao_uq as uq
from tests.support.functions import CASES
from tests.support.studies import unit_points

SETTINGS = [(25, False), (50, False), (100, False), (200, False), (25, True), (100, True)]

TRUTH_ERROR = 1e-7


def trial(case, n, with_gradients, seed):
    """Whether mean and std are covered, the share of indices covered, and the relative width."""
    x, truth = case.at(unit_points(len(case.bounds), n, seed)), case.truth
    slopes = {"y": {"x": case.gradients(x)}} if with_gradients else None
    inputs = {"x": uq.Uniform(*np.transpose(case.bounds))}
    y = uq.HDMR.fit(inputs, {"x": x}, {"y": case.f(x)}, slopes).statistics()["y"]

    def covered(estimate, value, unit=1.0):
        slack = TRUTH_ERROR * unit
        return np.mean((estimate.low - slack <= value) & (value <= estimate.high + slack))

    pairs = [(y.first_order["x"], truth.first), (y.total_order["x"], truth.total)]
    width = max(np.max(index.high - index.low) / 2 for index, _ in pairs)
    error = max(np.abs(index.value - value).max() for index, value in pairs)
    return [
        covered(y.mean, truth.mean, truth.std),
        covered(y.std, truth.std, truth.std),
        np.mean([covered(*pair) for pair in pairs]),
        max(width, TRUTH_ERROR) / max(error, TRUTH_ERROR),
    ]


def cell(trials):
    shares = " ".join(f"{share:3.0%}".rjust(4) for share in np.mean(trials, axis=0)[:3])
    return f" |{shares} {np.median(trials, axis=0)[3]:4.1f}"


def main(seeds=100):
    print(" " * 14 + "".join(f" |{n:4} runs{', gradients' * g:10}" for n, g in SETTINGS))
    pooled = {setting: [] for setting in SETTINGS}
    for name, case in CASES.items():
        print(f"{name:14}", end="")
        for n, with_gradients in SETTINGS:
            count = seeds // 4 if with_gradients or n > 100 else seeds
            trials = [trial(case, n, with_gradients, 100 + seed) for seed in range(count)]
            pooled[n, with_gradients] += trials
            print(cell(trials), end="", flush=True)
        print()
    print(f"{'all':14}" + "".join(map(cell, pooled.values())))


if __name__ == "__main__":
    warnings.simplefilter("ignore", uq.UQWarning)
    main(*map(int, sys.argv[1:]))
