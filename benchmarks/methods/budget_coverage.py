"""How often the 95% intervals of a plan, and of its verification, hold the truth.

    python -m benchmarks.methods.budget_coverage [--seeds 200] [MODEL ...]

Each seed is a whole study, with so few runs that the surrogate is visibly wrong. The truth is
from 2**18 Sobol' points of the bare function under that plan's inputs; its own error, about
1e-4 in a risk, is added to each interval.
"""

import argparse
import warnings

import numpy as np

import openmdao_uq as uq
from openmdao_uq.inputs._designs import Design
from openmdao_uq.inputs._space import Space
from tests.support.studies import study

INPUTS = {"a": uq.Normal(2, 0.3), "b": uq.Triangular(1, 1.4, 2), "c": uq.Uniform(0.5, 1.5)}
COSTS = dict.fromkeys(INPUTS, uq.Cost(lambda d: 9 * d**2, lambda s: s**2, max_shift=0.3))

MODELS = {
    "smooth": (lambda a, b, c: a**2 * b / (1 + c) + np.sin(2 * c), 5.0),
    "kinked": (lambda a, b, c: np.maximum(a, 2 * c) + b, 4.0),
    "noisy": (lambda a, b, c: a * b + c + 0.02 * np.sin(1e4 * (a + b + c)), 4.8),
}


def one_study(f, limit, seed):
    budget = uq.Budget(COSTS)
    budget.add_output("y", upper=limit, max_risk=0.04)
    driver = uq.BudgetDriver(INPUTS, budget, runs=20, starts=1, seed=seed)
    plan = study(driver, lambda x: f(*x.T), gradients=False)
    y = f(*Space.of(plan.inputs).from_unit(Design("sobol", 3, 0, 99).draw(2**18)).T)
    truths, slack = (y.mean(), y.std(), np.mean(y > limit)), (1e-6, 1e-5, 1e-4)
    held = [
        estimate.low - doubt <= truth <= estimate.high + doubt
        for output in (plan["y"], plan.verified["y"])
        for estimate, truth, doubt in zip(
            (output.mean, output.std, output.risk()), truths, slack, strict=True
        )
    ]
    return [*held, abs(truths[2] - 0.04) <= 0.004, plan.runs]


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
