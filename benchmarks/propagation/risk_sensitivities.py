"""Coverage of `sensitivities(of="risk")` by each driver's default method, against exact values.

    python -m benchmarks.propagation.risk_sensitivities [--seeds 400] [DRIVER:RUNS ...]

The model is the "smooth" one of dsa_sensitivities.py. It is linear in b, so its risk is a smooth
integral over a and c, which Gauss quadrature gives to round-off. Coverage allows no slack.
"""

import argparse
import warnings

import numpy as np

import openmdao_uq as uq
from tests.support.functions import MIXED, means_and_stds, smooth, smooth_risk, smooth_risk_slopes
from tests.support.studies import study

LIMIT, STDS = 5.5, means_and_stds(MIXED)[1]
DRIVERS = {
    "hdmr": lambda n, seed: study(uq.HDMRDriver, MIXED, smooth, runs=n, seed=seed),
    "mc": lambda n, seed: study(uq.MonteCarloDriver, MIXED, smooth, samples=n, seed=seed),
}


def measure(name, runs, seeds, truth):
    rows = []
    for seed in range(seeds):
        output = DRIVERS[name](runs, seed)["y"]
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
    truth = smooth_risk_slopes(LIMIT)
    print(f"The risk is {smooth_risk(LIMIT):.4f}.\n")
    print("| method | runs | seeds | rms error | stated error | covered | the worst one |")
    print("|---" * 7 + "|")
    for name, runs in (case.split(":") for case in args.cases):
        print(measure(name, int(runs), args.seeds, truth), flush=True)


if __name__ == "__main__":
    main()
