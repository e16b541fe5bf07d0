"""How often the 95% intervals of Monte Carlo and SDES hold the truth, and how wide they are.

Each cell is the coverage over the seeds, then the median width over the width that the actual
rms error needs. The truth comes from 2**22 Sobol' points of the bare function.

    python -m benchmarks.methods.sampling_coverage [--seeds 400] [--samples 64]
"""

import argparse
import warnings

import numpy as np
from scipy import stats
from scipy.stats import qmc

import openmdao_uq as uq
from tests.support.studies import study

NORMAL, UNIFORM = stats.norm(), stats.uniform()
MODELS = {
    "nearly linear": (NORMAL, 3, lambda x: x[0] + x[1] / 2 + x[0] * x[2] / 20 + x[1] ** 2 / 30),
    "lognormal": (NORMAL, 4, lambda x: np.exp(0.275 * x.sum(axis=0))),
    "product": (UNIFORM, 5, lambda x: (0.5 + x).prod(axis=0)),
    "wavy": (UNIFORM, 3, lambda x: np.sin(6 * x[0]) * (1 + x[2] ** 4) + np.sin(6 * x[1]) ** 2),
}
STATISTICS = ("mean", "std", "10% risk", "90% quantile")


def sweep(law, d, f, seeds, samples):
    y = f(law.ppf(qmc.Sobol(d, rng=0).random(2**22).T + 2.0**-31))
    limit = np.quantile(y, 0.9)
    truth = np.array([y.mean(), y.std(), 0.1, limit])
    inputs = {f"x{i}": law for i in range(d)}
    for driver in (uq.MonteCarloDriver, uq.SDESDriver):
        for design in ("random", "lhs", "sobol"):
            found = []
            for seed in range(seeds):
                options = {"samples": samples, "design": design, "seed": seed}
                y = study(driver, inputs, lambda x: f(x.T), driver is uq.SDESDriver, **options)["y"]
                estimates = y.mean, y.std, y.risk(upper=limit), y.quantile(0.9)
                found.append([[e.low, e.value, e.high] for e in estimates])
            low, value, high = np.transpose(found, (2, 0, 1))
            coverage = ((low <= truth) & (truth <= high)).mean(axis=0)
            needed = 2 * 1.96 * np.sqrt(((value - truth) ** 2).mean(axis=0))
            yield driver.__name__, design, coverage, np.median(high - low, axis=0) / needed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--samples", type=int, default=64)
    options = parser.parse_args()
    warnings.simplefilter("ignore", uq.UQWarning)
    print(" " * 39, *(f"{name:>13}" for name in STATISTICS))
    for name, model in MODELS.items():
        for driver, design, coverage, width in sweep(*model, options.seeds, options.samples):
            cells = (f"{c:8.1%} {w:4.1f}" for c, w in zip(coverage, width, strict=True))
            print(f"{name:14} {driver:17} {design:6}", *cells, flush=True)


if __name__ == "__main__":
    main()
