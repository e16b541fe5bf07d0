"""How often the 95% intervals of a plan, and of its verification, hold the truth.

    python -m benchmarks.methods.budget_coverage [--seeds 200] [MODEL ...]

Each seed is a whole study, with so few runs that the surrogate is visibly wrong. The truth is
from 2**18 Sobol' points of the bare function under that plan's inputs; its own error, about
1e-4 in a risk, is added to each interval.
"""

import argparse
import warnings
from functools import cache

import numpy as np

import openmdao_uq as uq
from tests.support.functions import moved, smooth
from tests.support.studies import as_model, draw

INPUTS = {"a": uq.Normal(2, 0.3), "b": uq.Triangular(1, 1.4, 2), "c": uq.Uniform(0.5, 1.5)}
COSTS = dict.fromkeys(INPUTS, uq.Cost(lambda d: 9 * d**2, lambda s: s**2, max_shift=0.3))

MODELS = {
    "smooth": (smooth, 5.0),
    "kinked": (lambda x: np.maximum(x[:, 0], 2 * x[:, 2]) + x[:, 1], 4.0),
    "noisy": (lambda x: x[:, 0] * x[:, 1] + x[:, 2] + 0.02 * np.sin(1e4 * x.sum(axis=1)), 4.8),
}
MAX_RISK, SLACK = 0.04, (1e-6, 1e-5, 1e-4)


def driver(limit, seed):
    budget = uq.Budget(COSTS)
    budget.add_output("y", upper=limit, max_risk=MAX_RISK)
    return uq.BudgetDriver(INPUTS, budget, runs=20, starts=1, seed=seed, gradients=False)


@cache
def many_points():
    return draw(INPUTS, 2**18, seed=2**31)


def one_study(f, limit, seed):
    plan = uq.analyze(as_model(f, INPUTS, gradients=False), driver(limit, seed))
    y = f(moved(many_points(), INPUTS, plan.inputs))
    truths = y.mean(), y.std(), np.mean(y > limit)
    held = [
        estimate.low - doubt <= truth <= estimate.high + doubt
        for output in (plan["y"], plan.verified["y"])
        for estimate, truth, doubt in zip(
            (output.mean, output.std, output.risk()), truths, SLACK, strict=True
        )
    ]
    return [*held, abs(truths[2] - MAX_RISK) <= MAX_RISK / 10, plan.runs]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--seeds", type=int, default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore", uq.UQWarning)
    print("| model | plan: mean | std | risk | verified: mean | std | risk | on budget | runs |")
    print("|---" * 9 + "|")
    for name in options.models:
        *shares, runs = np.mean([one_study(*MODELS[name], s) for s in range(options.seeds)], axis=0)
        print(f"| {name} | {' | '.join(f'{s:.0%}' for s in shares)} | {runs:.0f} |", flush=True)


if __name__ == "__main__":
    main()
