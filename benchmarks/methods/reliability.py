"""Error and coverage of `ReliabilityDriver`'s sampling on limits whose risk is known exactly.

    python -m benchmarks.methods.reliability [--seeds 400] [--runs 1000] [--differences]
        [--peer] [CASE ...]

Every study has method="sampling". `benchmarks.methods.small_risks` measures the default method.
With --peer, OpenTURNS's FORM and importance sampling gets the same runs, and exact gradients.
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import integrate, optimize, stats

import openmdao_uq as uq
from tests.support.functions import copies, normals, paraboloid, paraboloid_risk, total
from tests.support.studies import study

tail = stats.norm.sf


@dataclass
class Case:
    inputs: dict
    f: object
    upper: float
    risk: float
    by_mean: float | None = None
    by_std: float | None = None
    """Exact derivatives of the risk, for the first input."""


def magnitude(x):
    return x * np.sign(x.real)


def pick(columns, choose):
    columns = np.array(columns)
    return np.take_along_axis(columns, choose(columns.real, axis=0)[None], axis=0)[0]


def summed(distribution, law, d, std, risk=1e-6):
    """A sum of d like inputs. By symmetry, each is a d-th of the way out at the limit."""
    limit = law.isf(risk)
    by_std = law.pdf(limit) * (limit - law.mean()) / (d * std)
    return Case(copies(d, distribution), total, limit, risk, law.pdf(limit), by_std)


def curved(bend, d=10):
    limit = optimize.brentq(lambda r: np.log(paraboloid_risk(r, bend, d) / 1e-6), 1, 12)
    return Case(normals(d), lambda x: paraboloid(x, bend), limit, 1e-6)


def wavy():
    nodes, weights = np.polynomial.hermite_e.hermegauss(200)
    risk = weights @ tail(5 - 0.5 * np.sin(2 * nodes)) / weights.sum()
    return Case(normals(10), lambda x: total(x[:, 1:]) / 3 + 0.5 * np.sin(2 * x[:, 0]), 5, risk)


def product():
    risk = 2 * integrate.quad(lambda x: stats.norm.pdf(x) * tail(12 / x), 0, 12, epsabs=0)[0]
    return Case(normals(10), lambda x: x[:, 0] * x[:, 1], 12, risk)


def lognormals():
    sigma = np.sqrt(np.log(1.04))
    limit = np.exp(-5 * sigma**2 + sigma * np.sqrt(10) * stats.norm.isf(1e-6))
    return Case(copies(10, uq.LogNormal(1, 0.2)), lambda x: x.prod(axis=1), limit, 1e-6)


def correlated():
    inputs = uq.Inputs(normals(3), correlation={("x0", "x1"): 0.6, ("x1", "x2"): -0.3})
    std = np.sqrt(3.6)
    density = stats.norm.pdf(4.5) / std
    return Case(inputs, total, 4.5 * std, tail(4.5), density, density * 4.5 * 1.6 / std)


CASES = {
    "plane": summed(uq.Normal(0, 1), stats.norm(0, np.sqrt(10)), 10, 1),
    "bent in": curved(0.04),
    "bent out": curved(-0.1),
    "wavy": wavy(),
    "lognormal product": lognormals(),
    "exponential sum": summed(stats.expon(), stats.gamma(10), 10, 1),
    "uniform sum": summed(uq.Uniform(0, 1), stats.irwinhall(10), 10, 12**-0.5),
    "correlated": correlated(),
    "50 inputs": curved(0.01, 50),
    "likely": summed(uq.Uniform(0, 1), stats.irwinhall(4), 4, 12**-0.5, 0.8),
    "both tails": Case(normals(1), lambda x: magnitude(x[:, 0]), 4, 2 * tail(4)),
    "two design points": product(),
    "three branches": Case(
        normals(10),
        lambda x: pick([x[:, 0], 3 * x[:, 1] - 9.3, total(x[:, 2:6]) / 2 - 0.2], np.argmax),
        4.5,
        1 - (1 - tail(4.5)) * (1 - tail(4.6)) * (1 - tail(4.7)),
    ),
    "corner": Case(normals(5), lambda x: pick([x[:, 0], x[:, 1]], np.argmin), 3, tail(3) ** 2),
    "sphere": Case(normals(3), lambda x: total(x * x), stats.chi2.isf(1e-5, 3), 1e-5),
    "jump": Case(normals(4), lambda x: 0 * x[:, 0] + (total(x).real > 8), 0.5, tail(4)),
}


def measure(case, seeds, runs, gradients):
    rows = []
    for seed in range(seeds):
        options = {"upper": case.upper, "method": "sampling", "runs": runs, "seed": seed}
        output = study(uq.ReliabilityDriver, case.inputs, case.f, gradients, **options)["y"]
        p, slopes = output.probability, output.sensitivities()
        row = [p.value / case.risk - 1, p.error / case.risk, p.low <= case.risk <= p.high]
        row += [not output.sound, len(output.design_points)]
        for e, truth in ((slopes.mean["x0"], case.by_mean), (slopes.std["x0"], case.by_std)):
            row += [e.value / truth - 1, e.low <= truth <= e.high] if truth else [np.nan] * 2
        rows.append(row)
    rows = np.array(rows, dtype=float)
    means, rms = rows.mean(axis=0), np.sqrt(np.mean(rows**2, axis=0))
    cells = [f"{rms[0]:.1%}", f"{means[1]:.1%}", f"{means[2]:.1%}", f"{means[3]:.0%}"]
    cells += [f"{means[4]:.1f}"]
    return cells + [f"{rms[k]:.1%} ({means[k + 1]:.0%})" if case.by_mean else "" for k in (5, 7)]


def peer(case, seeds, runs):
    """OpenTURNS's rms error, given the limit in normal coordinates and free gradients."""
    import openturns as ot

    # The public API has no map from normal scores to inputs.
    from openmdao_uq.inputs._space import Space

    space = Space.of(case.inputs)
    d, calls = len(space), []

    def values(u):
        calls.append(len(u))
        return case.f(space.from_normal(np.array(u)))[:, None]

    def gradient(u):
        steps = 1e-5 * np.eye(d)
        ahead, behind = (case.f(space.from_normal(np.array(u) + s)) for s in (steps, -steps))
        return ((ahead - behind) / 2e-5)[:, None]

    ot.Log.Show(ot.Log.NONE)
    model = ot.PythonFunction(d, 1, func_sample=values, gradient=gradient)
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(d)))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.1] * d)
    try:
        form = ot.FORM(solver, ot.ThresholdEvent(output, ot.Greater(), case.upper))
        form.run()
    except Exception:  # it raises several kinds when its search fails
        return "search fails"
    errors, left = [], max(runs - sum(calls), 100)
    for seed in range(seeds):
        ot.RandomGenerator.SetSeed(seed)
        sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
        sampling.setBlockSize(left)
        sampling.setMaximumOuterSampling(1)
        sampling.run()
        errors.append(sampling.getResult().getProbabilityEstimate() / case.risk - 1)
    return f"{np.sqrt(np.mean(np.square(errors))):.1%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--differences", action="store_true", help="withhold the gradients")
    parser.add_argument("--peer", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", uq.UQWarning)
    header = ["limit", "risk", "rms error", "stated error", "covered", "warned", "design points"]
    header += ["by mean (covered)", "by std (covered)"] + ["OpenTURNS rms error"] * args.peer
    print("|", " | ".join(header), "|\n|" + "---|" * len(header))
    for name in args.cases:
        case = CASES[name]
        cells = measure(case, args.seeds, args.runs, not args.differences)
        cells += [peer(case, args.seeds, args.runs)] if args.peer else []
        print("|", " | ".join([name, f"{case.risk:.2g}", *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
