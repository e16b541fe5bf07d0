"""Coverage of `sensitivities(of="risk")` by each driver's default method, against exact values.

    python -m benchmarks.propagation.risk_sensitivities [--seeds 400] [DRIVER:RUNS ...]

The model is the "smooth" one of dsa_sensitivities.py. It is linear in b, so its risk is a smooth
integral over a and c, which Gauss quadrature gives to round-off. Coverage allows no slack.
"""

import argparse
import warnings

import numpy as np
from scipy import special

import openmdao_uq as uq
from benchmarks.propagation.dsa_sensitivities import MIXED, smooth, study

LIMIT, STEP = 5.5, 1e-4
MEANS, STDS = np.array([(each.mean, each.std) for each in MIXED.values()]).T
DRIVERS = {
    "hdmr": lambda n, seed: uq.HDMRDriver(MIXED, "y", runs=n, seed=seed),
    "mc": lambda n, seed: uq.MonteCarloDriver(MIXED, "y", samples=n, seed=seed),
}


def risk(parameters):
    """P(y > LIMIT) with the inputs shifted and scaled to these three means and three stds."""
    (mean_a, mean_b, mean_c), (std_a, std_b, std_c) = np.split(parameters, 2)
    (z, normal), (t, uniform) = special.roots_hermitenorm(100), special.roots_legendre(40)
    a, c = mean_a + std_a * z[:, None], mean_c + std_c * np.sqrt(3) * t
    needed = (LIMIT - np.sin(2 * c)) * (1 + c) / a**2
    unchanged = MEANS[1] + (needed - mean_b) * STDS[1] / std_b
    sigma = np.sqrt(np.log1p((STDS[1] / MEANS[1]) ** 2))
    beyond = special.ndtr(-np.log(unchanged / MEANS[1]) / sigma - sigma / 2)
    return normal @ beyond @ uniform / (normal.sum() * uniform.sum())


def measure(name, runs, seeds, truth):
    rows = []
    for seed in range(seeds):
        output = study(DRIVERS[name](runs, seed), smooth)["y"]
        found = output.sensitivities("risk", upper=LIMIT)
        every = [*found.mean.values(), *found.std.values()]
        rows.append(np.array([[e.value, e.error, e.low, e.high] for e in every]).T)
    value, error, low, high = np.swapaxes(rows, 0, 1) * np.tile(STDS, 2)
    covered, size = np.mean((low <= truth) & (truth <= high), axis=0), np.abs(truth).max()
    actual, stated = (np.sqrt(np.mean(each**2)) / size for each in (value - truth, error))
    figures = f"{actual:.3%} | {stated:.3%} | {covered.mean():.1%} | {covered.min():.0%}"
    return f"| {found.method} | {runs} | {seeds} | {figures} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["hdmr:10", "hdmr:32", "mc:64"])
    parser.add_argument("--seeds", type=int, default=400)
    args = parser.parse_args()
    warnings.simplefilter("ignore", uq.UQWarning)
    start, steps = np.append(MEANS, STDS), STEP * np.diag(np.tile(STDS, 2))
    truth = np.array([risk(start + step) - risk(start - step) for step in steps]) / (2 * STEP)
    print(f"The risk is {risk(start):.4f}.\n")
    print("| method | runs | seeds | rms error | stated error | covered | the worst one |")
    print("|---" * 7 + "|")
    for name, runs in (case.split(":") for case in args.cases):
        print(measure(name, int(runs), args.seeds, truth), flush=True)


if __name__ == "__main__":
    main()
