"""Errors of Sobol' indices from few runs, beside OpenTURNS' sparse polynomial chaos.

An error is the largest over all first-order and total indices: the median of 5 seeds, floored at
1e-5. Both libraries get scrambled Sobol' points, and we use default options.
"""

import warnings

import numpy as np
from scipy import stats

import openmdao_uq as uq
from benchmarks.surrogates import hdmr_peer
from examples import wing_model
from tests.support.functions import SMOOTH
from tests.support.studies import unit_points

SEEDS, FLOOR = range(5), 1e-5


def indices(result, output):
    found = result[output]
    return np.array([[e.value for e in s.values()] for s in (found.first_order, found.total_order)])


def ours(inputs, x, y, gradients, n):
    """Our indices from the first n runs, given by label."""
    x, y = ({name: values[:n] for name, values in part.items()} for part in (x, y))
    [output] = y
    slopes = gradients and {output: {name: values[:n] for name, values in gradients.items()}}
    return indices(uq.HDMR.fit(inputs, x, y, slopes).statistics(), output)


def errors(inputs, our_runs, their_runs, truth):
    """Ours at 50 and 100 runs and at 25 with gradients, then theirs at 50 and 100."""
    (x, y, gradients), (points, values) = our_runs, their_runs
    found = [ours(inputs, x, y, g, n) for g, n in [(None, 50), (None, 100), (gradients, 25)]]
    found += [hdmr_peer.indices(inputs, points[:n], values[:n]) for n in (50, 100)]
    return np.abs(np.array(found) - truth).max(axis=(1, 2))


def of_function(case):
    for seed in SEEDS:
        x = case.at(unit_points(len(case.bounds), 100, seed))
        named = [dict(zip(case.inputs, a.T, strict=True)) for a in (x, case.gradients(x))]
        runs, truth = (named[0], {"y": case.f(x)}, named[1]), case.truth.indices
        yield errors(case.inputs, runs, (x, case.f(x)), truth)


def of_wing():
    """Fuel burn. The truth is our own fit to 300 other runs, whose error is printed."""
    prob, fuel = wing_model.build(), wing_model.FUEL
    prob.setup()

    def study(driver, **options):
        return uq.analyze(prob, driver(wing_model.INPUTS, [fuel], progress=False, **options))

    reference = study(uq.HDMRDriver, runs=300, seed=99)
    doubt = max(index.error for index in reference[fuel].total_order.values())
    print(f"(the wing's reference indices have standard errors up to {doubt:.1g})")
    for seed in SEEDS:
        own = study(uq.HDMRDriver, runs=100, seed=seed)
        plain = study(uq.MonteCarloDriver, samples=100, seed=seed)
        runs, points = (own.x, own.y, own.gradients[fuel]), np.transpose([*plain.x.values()])
        theirs = (points, plain.y[fuel])
        yield errors(own.inputs, runs, theirs, indices(reference, fuel))


def main():
    cases = {name: of_function(case) for name, case in SMOOTH.items()} | {"wing": of_wing()}
    print(f"{'':14}{'ours 50':>10}{'100':>10}{'25+grad':>10}{'theirs 50':>10}{'100':>10}")
    rows = []
    for name, by_seed in cases.items():
        rows.append(np.maximum(np.median(list(by_seed), axis=0), FLOOR))
        print(f"{name:14}" + "".join(f"{error:10.1e}" for error in rows[-1]), flush=True)
    table = np.array(rows)
    plain, sloped = table[:, 3:] / table[:, :2], table[:, 3] / table[:, 2]
    print("Their error over ours: geometric mean, and the least of any case")
    print(f"  50 and 100 runs, no gradients {stats.gmean(plain, None):6.1f} {plain.min():6.1f}")
    print(f"  25 with gradients against 50  {stats.gmean(sloped):6.1f} {sloped.min():6.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", uq.UQWarning)
    main()
