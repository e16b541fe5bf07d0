"""Error and coverage of `sensitivities`, against differences of brute-force runs.

    python -m benchmarks.propagation.dsa_sensitivities [--seeds 400] [--samples 256]
        [--methods ...] [MODEL ...]

The truth is a central difference of 2**21 Sobol' points of the bare function, on common random
numbers. Each cell has the rms error of all derivatives, each times its input's std, over the
largest of them; then the coverage of all their intervals, and that of the worst one.
"""

import argparse
import warnings

import numpy as np
from scipy import stats

import openmdao_uq as uq
from tests.support.functions import (
    LINKED,
    MIXED,
    ishigami,
    means_and_stds,
    slopes_by_differences,
    smooth,
)
from tests.support.studies import draw, study

BOUNDED = {
    "a": uq.Normal(2, 0.5, lower=1.6, upper=3),
    "b": uq.Triangular(1, 1.2, 2),
    "c": stats.expon(0.5, 0.3),
}


def kinked(x):
    gap = x[:, 0] - 2 * x[:, 2]
    return gap * np.sign(gap.real) + x[:, 1]


def wide(x):
    return np.exp(x @ (0.7 ** np.arange(12))) + x[:, 0] * x[:, 1]


MODELS = {
    "smooth": (MIXED, smooth),
    "bounded": (BOUNDED, smooth),
    "correlated": (LINKED, smooth),
    "kinked": (MIXED, kinked),
    "Ishigami": ({name: uq.Uniform(-np.pi, np.pi) for name in "abc"}, ishigami),
    "12 inputs": ({f"x{i}": uq.Uniform(0, 1) for i in range(12)}, wide),
}


STENCIL = {0.06: 100 / 9, -0.06: -100 / 9, 0.12: -25 / 18, -0.12: 25 / 18}
"""Steps in stds, and the weights that make a central difference of the fourth order."""


def brute_force(inputs, f):
    """A limit with a risk of 10%, and the derivatives (3, 2 d) of mean, std and that risk."""
    x = draw(inputs, 2**21, seed=2**31)
    limit = np.quantile(f(x), 0.9)
    slopes = slopes_by_differences(inputs, f, x, limit, STENCIL)
    return limit, slopes, np.tile(means_and_stds(inputs)[1], 2)


def run(method, inputs, f, samples, design, seed):
    if method == "surrogate":
        return study(uq.HDMRDriver, inputs, f, runs=samples // 4, seed=seed)
    kind = uq.SDESDriver if method == "sdes" else uq.MonteCarloDriver
    return study(kind, inputs, f, samples=samples, design=design, seed=seed)


def measure(model, truth, method, args):
    (inputs, f), (limit, slopes, stds), rows = model, truth, []
    for seed in range(args.seeds):
        output = run(method, inputs, f, args.samples, args.design, seed)["y"]
        for of, upper in (("mean", None), ("std", None), ("risk", limit)):
            found = output.sensitivities(of, upper=upper, method=method.replace("sdes", "auto"))
            every = [*found.mean.values(), *found.std.values()]
            rows.append(np.array([[e.value, e.low, e.high] for e in every]).T * stds)
    value, low, high = np.moveaxis(np.reshape(rows, (args.seeds, 3, 3, -1)), 2, 0)
    size = np.abs(slopes).max(axis=1)
    slack = (size * [5e-4, 5e-4, 5e-3])[:, None]  # the error of the brute force itself
    covered = np.mean((low - slack <= slopes) & (slopes <= high + slack), axis=0)
    errors = np.sqrt(np.mean((value - slopes) ** 2, axis=(0, 2))) / size
    return [
        f"{e:.2%} ({c.mean():.0%}, {c.min():.0%})" for e, c in zip(errors, covered, strict=True)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--samples", type=int, default=256)
    parser.add_argument("--design", default="sobol")
    parser.add_argument("--methods", default="score,pathwise", help="also sdes, surrogate, plane")
    args = parser.parse_args()
    warnings.simplefilter("ignore", uq.UQWarning)
    print("| model | method | mean | std | 10% risk |\n|---|---|---|---|---|")
    for name in args.models:
        truth = brute_force(*MODELS[name])
        for method in args.methods.split(","):
            cells = measure(MODELS[name], truth, method, args)
            print("|", " | ".join([name, method, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
