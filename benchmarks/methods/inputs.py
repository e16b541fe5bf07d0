"""Shapley effects, fields, calibration and intervals, against truths found without the library.

    python -m benchmarks.methods.inputs [shapley|field|calibration|intervals] [--repeats N]

Without a part, all four are run. Runs include those that check the gradients, and times are of CPU.
--repeats sets the seeds, or for calibration the data sets. For Shapley effects, an interval that
misses by under 1e-9 counts as covering.
"""

import argparse
import math
import time
import warnings

import numpy as np

import openmdao_uq as uq
from benchmarks.methods.design import all_runs, print_header, print_row
from benchmarks.methods.inputs_calibration import calibration
from benchmarks.methods.inputs_intervals import intervals
from tests.support.studies import study

D = 20
LAGS = np.abs(np.subtract.outer(np.arange(D), np.arange(D)))
CORRELATION = 0.2 + 0.8 * 0.7**LAGS
SLOPES = np.cos(np.arange(D)) + 4 / (1 + np.arange(D))
RIDGES = np.array([SLOPES / 25, np.sin(np.arange(D) / 3) / 20])


def explained(covariance, ridges):
    """The covariance (2**d, k, k) of E[ridges @ x] given each subset of the normal inputs x.

    Bit i of a subset's number says whether it holds input i.
    """
    rows = np.vstack([np.eye(len(covariance)), ridges])
    left = (rows @ covariance @ rows.T)[None]
    for _ in covariance:
        rest, gain = left[:, 1:, 1:], left[:, 1:, :1] * left[:, :1, 1:] / left[:, :1, :1]
        left = np.concatenate([rest, rest - gain])
    return left[0] - left


def mean_gains(worth):
    """Each input's share of the variance, as its exact mean gain over all orders of the inputs."""
    d, subsets = len(worth).bit_length() - 1, np.arange(len(worth))
    sizes = sum(subsets >> i & 1 for i in range(d))
    chance = np.array([1 / (d * math.comb(d - 1, size)) for size in range(d)])
    lacking = (subsets[subsets >> i & 1 == 0] for i in range(d))
    gains = [chance[sizes[u]] @ (worth[u + 2**i] - worth[u]) for i, u in enumerate(lacking)]
    return np.array(gains) / worth[-1]


def normals(std, correlation):
    return uq.Inputs({f"x{i}": uq.Normal(0, s) for i, s in enumerate(std)}, correlation=correlation)


def linear(slopes, std, correlation):
    worth = explained(correlation * np.outer(std, std), slopes).ravel()
    return normals(std, correlation), lambda x: x @ slopes, mean_gains(worth)


def exponentials():
    """A sum of two lognormals, whose conditional means are lognormal too."""
    known = explained(CORRELATION, RIDGES)
    means = np.exp(np.diag(known[-1]) / 2)
    truth = mean_gains(np.expm1(known) @ means @ means)
    return normals(np.ones(D), CORRELATION), lambda x: np.exp(x @ RIDGES.T).sum(axis=1), truth


def ishigami():
    def f(x):
        return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2

    first, second, shared = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    truth = np.array([first + shared / 2, second, shared / 2]) / (first + second + shared)
    return {f"x{i}": uq.Uniform(-np.pi, np.pi) for i in range(3)}, f, truth


def shapley(seeds=3):
    three = np.array([[1, 0, 0], [0, 1, 0.9], [0, 0.9, 1]])
    cases = {
        "sum of 3, two correlated": (*linear(np.ones(3), [1, 1, 2], three), None),
        "Ishigami": (*ishigami(), None),
        "20 correlated, linear": (*linear(SLOPES, np.ones(D), CORRELATION), None),
        "20 correlated, two exponentials": (*exponentials(), 40),
    }
    header = ["model", "runs", "largest effect", "largest error", "median half-width", "covered"]
    header += ["study, s", "effects, s"]
    print_header(f"Shapley effects from `HDMRDriver` with gradients, {seeds} seeds:", *header)
    for name, (inputs, f, truth, runs) in cases.items():
        costs, found = [], []
        for seed in range(seeds):
            start = time.process_time()
            result = study(uq.HDMRDriver, inputs, f, runs=runs, seed=seed)
            fitted = time.process_time()
            effects = result["y"].shapley
            costs.append([all_runs(result), fitted - start, time.process_time() - fitted])
            found.append([(effects[x].low, effects[x].value, effects[x].high) for x in inputs])
        low, value, high = np.transpose(found, (2, 0, 1))
        covered = (low - 1e-9 <= truth) & (truth <= high + 1e-9)
        runs, *seconds = np.median(costs, axis=0)
        errors = f"{np.abs(value - truth).max():.1e}", f"{np.median(high - low) / 2:.1e}"
        cells = f"{runs:g}", f"{truth.max():.4f}", *errors, f"{covered.sum()}/{covered.size}"
        print_row(name, *cells, *(f"{s:.1f}" for s in seconds))


def field(seeds=1):
    header = ["points", "declared as", "gradients", "budget", "runs", "of them checks", "exact std"]
    header += ["largest error", "s"]
    print_header("The std of a field's average, by `HDMRDriver`:", *header)
    for points in (20, 200):
        at = np.linspace(0, 1, points)
        correlation = np.exp(-(np.subtract.outer(at, at) ** 2) / (2 * 0.5**2))
        exact = 0.2 * np.sqrt(correlation.mean())
        smooth = uq.Field(uq.Normal(0, 0.2), at, length=0.5)
        array = uq.Inputs({"x": uq.Normal(np.zeros(points), 0.2)}, correlation=correlation)
        declared = {f"`Field`, {smooth.modes} modes": {"x": smooth}, "correlated array": array}
        for name, inputs in declared.items():
            for gradients, runs in ((True, 6), (True, None), (False, None)):
                start = time.process_time()
                results = [average_of(inputs, gradients, runs, seed) for seed in range(seeds)]
                error = max(abs(each["y"].std.value / exact - 1) for each in results)
                most = max(results, key=all_runs)
                cells = all_runs(most), most.check_runs, f"{exact:.5f}", f"{error:.1e}"
                seconds = (time.process_time() - start) / seeds
                print_row(points, name, gradients, runs or "default", *cells, f"{seconds:.1f}")


def average_of(inputs, gradients, runs, seed):
    return study(uq.HDMRDriver, inputs, lambda x: x.mean(axis=1), gradients, runs=runs, seed=seed)


def main():
    parts = {part.__name__: part for part in (shapley, field, calibration, intervals)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="?", choices=parts)
    parser.add_argument("--repeats", type=int)
    args = parser.parse_args()
    if args.repeats is not None and args.repeats < 2:
        parser.error("--repeats must be at least 2")
    warnings.simplefilter("ignore", uq.UQWarning)
    for name in [args.part] if args.part else parts:
        parts[name](*[args.repeats] if args.repeats else [])


if __name__ == "__main__":
    main()
