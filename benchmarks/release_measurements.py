"""What `benchmarks.release` measures, in one process for each version of the package.

Everything here keeps to the public API of the first release, so every model is a Problem. A
section of trials yields, for one seed, the title and the `Score` of each of its figures.
"""

import json
import sys
import time
import tracemalloc
import warnings
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openmdao.api as om
from scipy import optimize, stats
from scipy.stats import qmc

import openmdao_uq as uq
from benchmarks.methods import budget_coverage, reliability
from tests.support import functions
from tests.support.functions import ISHIGAMI, MIXED, normals, smooth, smooth_risk, total


class Model(om.ExplicitComponent):
    """y = f(x) for scalar inputs, with partials by complex step."""

    def __init__(self, f, names):
        super().__init__()
        self.f, self.names = f, names

    def setup(self):
        for name in self.names:
            self.add_input(name)
        self.add_output("y")
        self.declare_partials("y", "*")

    def compute(self, inputs, outputs):
        outputs["y"] = self.f(inputs.asarray()[None])

    def compute_partials(self, inputs, partials):
        slopes = self.f(inputs.asarray() + 1e-30j * np.eye(len(self.names))).imag * 1e30
        for name, slope in zip(self.names, slopes, strict=True):
            partials["y", name] = slope


def problem_of(component):
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("model", component, promotes=["*"])
    return prob.setup()


def study(driver, inputs, f, **options):
    return uq.analyze(problem_of(Model(f, list(inputs))), driver(inputs, "y", **options))["y"]


class Exponentials(om.ExplicitComponent):
    def __init__(self, outputs):
        super().__init__()
        self.weights = np.random.default_rng(0).normal(0, 0.3, (outputs, 10))

    def setup(self):
        self.add_input("x", np.ones(10))
        self.add_output("y", np.ones(len(self.weights)))
        self.declare_partials("y", "x")

    def compute(self, inputs, outputs):
        outputs["y"] = np.exp(self.weights @ (inputs["x"] - 1))

    def compute_partials(self, inputs, partials):
        partials["y", "x"] = np.exp(self.weights @ (inputs["x"] - 1))[:, None] * self.weights


def speed(counts):
    """A budget study with 10 inputs, 50 runs and a risk budget on each of some outputs."""
    for outputs in counts:
        prob = problem_of(Exponentials(outputs))
        budget = uq.Budget({"x": uq.Cost(shrink=lambda s: s**2)})
        budget.add_output("y", upper=1.2, max_risk=0.02)
        driver = uq.BudgetDriver({"x": uq.Normal(1, 0.1)}, budget, runs=50, seed=0)
        start = time.perf_counter()
        plan = uq.analyze(prob, driver)
        yield f"budget study, {outputs} outputs: wall seconds", time.perf_counter() - start
        yield f"budget study, {outputs} outputs: cost", plan.cost if plan.feasible else np.inf


def memory(d):
    """The peak of traced allocations in default collocation, over the size of its points."""
    prob = problem_of(om.ExecComp("y = sum(x**2) + x[0] * x[1]", x=np.ones(d)))
    # A small study first, so that no import is counted.
    uq.analyze(prob, uq.CollocationDriver({"x[0:2]": uq.Normal(1, 0.1)}, "y"))
    tracemalloc.start()
    result = uq.analyze(prob, uq.CollocationDriver({"x": uq.Normal(1, 0.1)}, "y"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield f"collocation, {d} inputs: peak over points", peak / (8 * d * result.runs)


class Score(NamedTuple):
    """How the estimates of one figure did for one seed. Errors and widths are relative."""

    square_error: float
    covered: float
    width: float


def score(estimates, truth, scale=None, slack=0.0, weights=1.0):
    """`slack` is the truth's own error over `scale`, which is by default the truth's size."""
    low, value, high = np.transpose([(e.low, e.value, e.high) for e in estimates]) * weights
    scale = np.abs(truth).max() if scale is None else scale
    covered = (low - slack * scale <= truth) & (truth <= high + slack * scale)
    square_error = np.mean((value - truth) ** 2) / scale**2
    return Score(square_error, covered.mean(), np.mean(high - low) / scale)


DRIVERS = {
    "HDMR": (uq.HDMRDriver, {"runs": 32}),
    "Monte Carlo": (uq.MonteCarloDriver, {"samples": 256}),
    "SDES": (uq.SDESDriver, {"samples": 256}),
}
RISKS = (0.1, 0.01, 1e-4)
TAILS = {
    "Ishigami": (ISHIGAMI.inputs, ISHIGAMI.f, functions.ishigami_risk, (3, 17.7)),
    "smooth": (MIXED, smooth, smooth_risk, (2, 30)),
    "lognormal": (normals(4), lambda x: np.exp(0.275 * total(x)), stats.lognorm(0.55).sf, (1, 30)),
    "larger of two": (
        normals(2),
        lambda x: reliability.pick(x.T, np.argmax),
        lambda limit: 1 - stats.norm.cdf(limit) ** 2,
        (0, 6),
    ),
}
"""Inputs, a function, its exact risk of passing a limit, and a range that holds the limits."""


@cache
def limit_for(name, risk):
    *_, exact, bracket = TAILS[name]
    return optimize.brentq(lambda limit: exact(limit) - risk, *bracket)


def limit_near(name, risk, seed):
    """A limit whose risk is between half and twice this one.

    It changes with the seed. A surrogate that is exact is the same for every seed, and at one limit
    it would show a single error of integration over and over.
    """
    ends = limit_for(name, 2 * risk), limit_for(name, risk / 2)
    return np.random.default_rng(seed).uniform(*ends)


def tails(seed):
    for name, (inputs, f, exact, _) in TAILS.items():
        # Ishigami's risk comes from a quadrature across kinks, and the others are exact.
        slack = 2e-4 if name == "Ishigami" else 1e-8
        limits = [limit_near(name, about, seed) for about in RISKS]
        risks = [*map(exact, limits)]
        for method, (driver, options) in DRIVERS.items():
            y, title = study(driver, inputs, f, seed=seed, **options), f"{name}, {method}"
            for about, limit, risk in zip(RISKS, limits, risks, strict=True):
                found = score([y.risk(upper=limit)], risk, slack=slack)
                yield f"{title}: risk near {about:g}", found
                found = score([y.quantile(1 - risk)], limit, slack=slack / 10)
                yield f"{title}: quantile near {1 - about:g}", found


def sobol(seed):
    methods = {"HDMR": (uq.HDMRDriver, {"runs": 20}), "Sobol": (uq.SobolDriver, {"samples": 128})}
    for name in ("ishigami", "g-function", "OTL circuit"):
        case = functions.CASES[name]
        for method, (driver, options) in methods.items():
            y = study(driver, case.inputs, case.f, seed=seed, **options)
            found = [*y.first_order.values(), *y.total_order.values()]
            yield f"{name}, {method}", score(found, case.truth.indices.ravel(), 1, 1e-7)


def sensitivities(seed):
    """The six derivatives of a risk by the inputs' means and stds, each times its input's std."""
    stds = np.tile(functions.means_and_stds(MIXED)[1], 2)
    with_gradients = uq.MonteCarloDriver, {"samples": 256, "gradients": True}
    for method, (driver, options) in (DRIVERS | {"Monte Carlo, gradients": with_gradients}).items():
        y = study(driver, MIXED, smooth, seed=seed, **options)
        for risk in RISKS[:2]:
            limit = limit_near("smooth", risk, seed)
            slopes, truth = (
                y.sensitivities("risk", upper=limit),
                functions.smooth_risk_slopes(limit),
            )
            found = [*slopes.mean.values(), *slopes.std.values()]
            yield f"smooth, {method}: near {risk:g}", score(found, truth, slack=1e-7, weights=stds)


def small_risks(seed):
    options = {"runs": 400, "seed": seed}
    # The first release only samples, and has no option to ask for that.
    if "method" in uq.ReliabilityDriver(normals(1), "y", upper=0).options:
        options["method"] = "sampling"
    for name in ("plane", "bent in", "exponential sum", "correlated", "two design points"):
        case = reliability.CASES[name]
        y = study(uq.ReliabilityDriver, case.inputs, case.f, upper=case.upper, **options)
        yield f"{name}: probability", score([y.probability], case.risk)
        if case.by_mean:
            slopes = y.sensitivities()
            yield f"{name}: by a mean", score([slopes.mean["x0"]], case.by_mean)
            yield f"{name}: by a std", score([slopes.std["x0"]], case.by_std)


@cache
def budget_points():
    """Points of `budget_coverage.INPUTS`, from scipy alone."""
    laws = stats.norm(2, 0.3), stats.triang(0.4, 1, 1), stats.uniform(0.5, 1)
    u = qmc.Sobol(3, rng=0).random(2**18) + 2.0**-31
    return np.column_stack([law.ppf(column) for law, column in zip(laws, u.T, strict=True)])


def plans(seed):
    inputs, most = budget_coverage.INPUTS, budget_coverage.MAX_RISK
    for name, (f, limit) in budget_coverage.MODELS.items():
        plan = uq.analyze(problem_of(Model(f, list(inputs))), budget_coverage.driver(limit, seed))
        y = f(functions.moved(budget_points(), inputs, plan.inputs))
        truths = {"mean": y.mean(), "std": y.std(), "risk": np.mean(y > limit)}
        scales = {"mean": y.std(), "std": y.std(), "risk": most}
        for stage, output in (("plan", plan["y"]), ("verified", plan.verified["y"])):
            estimates = output.mean, output.std, output.risk()
            for of, estimate, slack in zip(truths, estimates, budget_coverage.SLACK, strict=True):
                found = score([estimate], truths[of], scales[of], slack / scales[of])
                yield f"{name}, {stage}: {of}", found
        yield (
            f"{name}: true risk against budget",
            Score((truths["risk"] / most - 1) ** 2, *[np.nan] * 2),
        )


COSTS = {"speed": speed, "memory": memory}
TRIALS = {
    "tails": tails,
    "sobol": sobol,
    "sensitivities": sensitivities,
    "reliability": small_risks,
    "plans": plans,
}


def measure(section, size):
    """A number for each figure of cost, or a `Score` for each figure and each of `size` seeds."""
    if section in COSTS:
        return dict(COSTS[section](size))
    scores = defaultdict(list)
    for seed in range(size):
        for title, found in TRIALS[section](seed):
            scores[title].append(found)
    return scores


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    section, size, path = sys.argv[1:]
    figures = measure(section, json.loads(size))
    Path(path).write_text(json.dumps({"package": uq.__file__, "figures": figures}))
