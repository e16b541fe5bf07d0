"""The wing's plan, against a long run of the real model under the planned inputs.

    PYTHONPATH=examples python -m benchmarks.methods.budget_wing [--samples 4096]

The long run is plain quasi-Monte Carlo, which knows nothing of the surrogate. A std should be
within 0.5% of it, and a risk within a tenth of its budget plus three of its standard errors.
"""

import argparse

import wing_budget
from wing_model import FAILURE, FUEL, build

import openmdao_uq as uq

RISKS = {FUEL: (106_000, 0.04), FAILURE: (0, 0.001)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=4096)
    samples = parser.parse_args().samples
    plan, prob = wing_budget.main([]), build()
    prob.setup()
    long = uq.analyze(prob, uq.MonteCarloDriver(plan.inputs, list(RISKS), samples=samples, seed=1))

    print(f"\n{plan.fit_runs} runs in the fit, and {long.runs:,} in the long run.\n")
    print("| | plan | verified | long run | apart | allowed |\n|---|---|---|---|---|---|")
    for name, (limit, most) in RISKS.items():
        results = [result[name] for result in (plan, plan.verified, long)]
        stds, risks = [r.std for r in results], [r.risk(upper=limit) for r in results]
        apart = abs(stds[0].value / stds[2].value - 1)
        print(f"| {name} std | {' | '.join(map(str, stds))} | {apart:.3%} | 0.5% |")
        apart, allowed = abs(risks[0].value - risks[2].value), most / 10 + 3 * risks[2].error
        print(f"| {name} risk | {' | '.join(map(str, risks))} | {apart:.5f} | {allowed:.5f} |")


if __name__ == "__main__":
    main()
