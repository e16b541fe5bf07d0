"""`DSADriver` with its defaults, on the three problems of Opgenoord's thesis.

    python -m benchmarks.methods.dsa [--seeds 10] [--no-gradients]

An error is the largest in any zeta or eta of one study. The exact values have six decimals.
"""

import argparse
import warnings

import numpy as np

import openmdao_uq as uq
from tests.support.functions import DSA_PROBLEMS, KEPT
from tests.support.studies import study


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(DSA_PROBLEMS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--no-gradients", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", uq.UQWarning)
    print("| problem | most runs | the thesis's runs | worst error | median error | covered |")
    print("|---|---|---|---|---|---|")
    for name in args.problems:
        problem, runs, errors, covered = DSA_PROBLEMS[name], [], [], []
        for seed in range(args.seeds):
            options = {"triangular": problem.triangular, "seed": seed}
            result = study(
                uq.DSADriver, problem.inputs, problem.f, not args.no_gradients, **options
            )
            found = [
                estimate
                for label in problem.inputs
                for estimate in (
                    *(result["y"].zeta(label, k) for k in KEPT),
                    result["y"].eta[label],
                )
            ]
            value, low, high = np.array([[e.value, e.low, e.high] for e in found]).T
            truth = np.ravel(problem.exact)
            runs.append(result.runs)
            errors.append(np.abs(value - truth).max())
            covered.append((low - 1e-6 <= truth) & (truth <= high + 1e-6))
        cells = [max(runs), problem.runs, f"{max(errors):.1g}", f"{np.median(errors):.1g}"]
        print("|", " | ".join(map(str, [name, *cells, f"{np.mean(covered):.0%}"])), "|", flush=True)


if __name__ == "__main__":
    main()
