"""One budget optimization with 24 inputs and two outputs, against sampling and differences.

    python -m benchmarks.components.budget_speed [--samples 100000] [--step 0.02] [--tolerance 1e-3]

Both sides run SLSQP, at the same tolerance and from no change, on the same surrogate and the same
48 scaled variables. The peer takes each std and risk from common random samples, and differences
them with a step wide enough for a risk to respond. The tolerance is loose, as sampling noise would
keep the peer from a tight one. Times are CPU seconds, with set-up and without imports.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import openmdao.api as om
from scipy.stats import qmc

import openmdao_uq as uq
from openmdao_uq import BudgetGroup

D, STD, REACH = 24, 3**-0.5, 0.5
NAMES = [f"x{i}" for i in range(D)]
INPUTS = dict.fromkeys(NAMES, uq.Uniform(-1, 1))
LIMITS, MAX_RISK, MAX_STD = np.array([1.6, 1.4]), 0.03, np.array([0.95, 0.85])

rng = np.random.default_rng(0)
SLOPES = rng.normal(size=(D, 2)) / (1 + np.arange(D)[:, None]) ** 0.5
SLOPES *= 2 / np.linalg.norm(SLOPES, axis=0)
SHIFT_PRICES, SHRINK_PRICES = rng.uniform(1, 4, (2, D))


def model(x):
    return x @ SLOPES + 0.1 * x**2 @ SLOPES + 0.2 * (x[:, 1:] * x[:, :-1]) @ SLOPES[1:]


def make_surrogate():
    x = (1 + REACH) * (2 * qmc.Sobol(D, rng=1).random(256) - 1)
    wide = dict.fromkeys(NAMES, uq.Uniform(-1 - REACH, 1 + REACH))
    points, values = dict(zip(NAMES, x.T, strict=True)), {"y": model(x)}
    return uq.HDMR.fit(wide, points, values, method="sparse")


def exact_model(surrogate):
    costs = {
        name: uq.Cost(
            lambda d, a=a: a * d**2, lambda s, b=b: b * s**2, max_shift=REACH, max_shrink=0.9
        )
        for name, a, b in zip(NAMES, SHIFT_PRICES, SHRINK_PRICES, strict=True)
    }
    budget = uq.Budget(costs)
    budget.add_output("y", upper=LIMITS, max_risk=MAX_RISK, max_std=MAX_STD)
    return BudgetGroup(INPUTS, budget, surrogate)


class Sampled(om.ExplicitComponent):
    def __init__(self, surrogate, samples, step):
        super().__init__()
        self.surrogate, self.step = surrogate, step
        self.standard = np.random.default_rng(2).uniform(-1, 1, (D, samples)) / STD

    def setup(self):
        for name in NAMES:
            self.add_input(f"{name}:mean", 0.0)
            self.add_input(f"{name}:std", STD)
            self.add_design_var(f"{name}:mean", -REACH, REACH, ref=STD)
            self.add_design_var(f"{name}:std", 0.1 * STD, STD, ref0=STD, ref=1.9 * STD)
        self.add_output("cost")
        self.add_objective("cost", ref=2.6)
        for name, most in (("std", MAX_STD), ("risk", MAX_RISK)):
            self.add_output(name, shape=2)
            self.add_constraint(name, upper=most, ref=most)
        self.declare_partials("*", "*", method="fd", step=self.step)

    def compute(self, inputs, outputs):
        mean, std = moments(inputs)
        x = dict(zip(NAMES, mean[:, None] + std[:, None] * self.standard, strict=True))
        y = self.surrogate.predict(x)["y"]
        outputs["std"], outputs["risk"] = y.std(axis=0), (y > LIMITS).mean(axis=0)
        outputs["cost"] = SHIFT_PRICES @ mean**2 + SHRINK_PRICES @ (1 - std / STD) ** 2


def moments(values):
    return np.array([[values[f"{name}:{k}"][0] for name in NAMES] for k in ("mean", "std")])


def optimize(title, make, tolerance):
    start = time.process_time()
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("budget", make(), promotes=["*"])
    prob.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=tolerance, maxiter=30, disp=False)
    prob.setup()
    result = prob.run_driver()
    seconds = time.process_time() - start

    mean, std = moments(prob)
    y = model(mean + std / STD * (2 * qmc.Sobol(D, rng=3).random(2**19) - 1))
    risks = ", ".join(f"{risk:.3%}" for risk in (y > LIMITS).mean(axis=0))
    stds = ", ".join(f"{std:.4f}" for std in y.std(axis=0))
    print(
        f"| {title} | {seconds:.2f} | {result.deriv_evals} | {result.success} "
        f"| {prob.get_val('cost')[0]:.4f} | {risks} | {stds} |"
    )
    return np.array([seconds, seconds / result.deriv_evals])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100_000)
    parser.add_argument("--step", type=float, default=0.02)
    parser.add_argument("--tolerance", type=float, default=1e-3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", om.DerivativesWarning)
    surrogate = make_surrogate()
    print(f"{surrogate}\nBudgets: risks of {MAX_RISK:.0%}, and stds of {MAX_STD}.\n")
    print("| | seconds | gradients | converged | cost | true risks | true stds |")
    print("|---|---|---|---|---|---|---|")
    ours = optimize("BudgetGroup", partial(exact_model, surrogate), options.tolerance)
    sampled = partial(Sampled, surrogate, options.samples, options.step)
    peer = optimize("sampling and differences", sampled, options.tolerance)
    print("\n{:.0f} times faster in all, and {:.0f} times for each gradient.".format(*peer / ours))


if __name__ == "__main__":
    main()
