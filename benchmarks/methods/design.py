"""Runs to an optimum under uncertainty: `OUUDriver`, beside `StatisticsComp` with SLSQP.

    python -m benchmarks.methods.design [published] [--seeds 8] [--peer] [--peer-seeds 8]
    python -m benchmarks.methods.design wing [--peer-seeds 8] [--confirm-seeds 2] [--samples 2048]
    python -m benchmarks.methods.design aviary [--confirm-seeds 2] [--samples 8]

Runs include those that check the gradients and those that prove the answer. A design is "right"
if the largest of its true risks is within a tenth of the limit.
`wing` needs the `examples` extra, and always runs `StatisticsComp`. `aviary` needs its own extra.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openmdao.api as om
from scipy.special import ndtri

import openmdao_uq as uq
from benchmarks.methods.design_problems import KINKED, PUBLISHED

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
PEER_TOLERANCE = 1e-3  # A tighter one costs SLSQP more runs, and its answer is no better.
WING_RISK, WING_MESH, FUEL_SAMPLES = 0.01, 11, 64
AREA_STEP, CONFIRMING_SEED = 0.15, 10**6


class Trial(NamedTuple):
    """One optimization, or with an array in each field, one for each seed."""

    design: np.ndarray
    runs: int
    gradients: int
    converged: bool
    warned: bool


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(title, *cells):
    print(f"\n{title}\n")
    print_row(*cells)
    print("|" + "---|" * len(cells))


def all_runs(study):
    return study.runs + study.check_runs


def share(flags):
    return f"{np.sum(flags)} of {len(flags)}"


def ours(problem, **options):
    found = uq.analyze(problem.build(), uq.OUUDriver(problem.inputs, risk=problem.risk, **options))
    design, warned = found.variables["d"], bool(found.warnings)
    return Trial(design, all_runs(found), found.gradient_runs, found.converged, warned)


def peer(problem, **options):
    stats = uq.StatisticsComp(
        problem=problem.build(), inputs=problem.inputs, design_vars=["d"], **options
    )
    stats.add_statistic("cost", "mean", name="cost")
    stats.add_statistic("excess", "reliability_index", upper=0, name="index")

    outer = om.Problem(driver=om.ScipyOptimizeDriver(tol=PEER_TOLERANCE, disp=False), reports=False)
    outer.model.add_subsystem("uq", stats, promotes=["*"])
    lower, upper = np.transpose(problem.bounds)
    outer.model.add_design_var("d", lower=lower, upper=upper)
    outer.model.add_objective("cost")
    outer.model.add_constraint("index", lower=-ndtri(problem.risk))
    success = outer.setup().run_driver().success
    return Trial(outer["d"], all_runs(stats), stats.gradient_runs, success, bool(stats.warnings))


def trials(method, problem, gradients, seeds):
    found = [method(problem, gradients=gradients, seed=s, progress=False) for s in range(seeds)]
    return Trial(*map(np.array, zip(*found, strict=True)))


def cells_of(found, problem):
    distances = np.linalg.norm(found.design - problem.optimum, axis=1)
    costs = np.array([*map(problem.cost, found.design)]) / problem.cost(problem.optimum) - 1
    largest = np.array([*map(problem.true_risks, found.design)]).max(axis=1)
    errors = np.abs(largest / problem.risk - 1)
    right = errors <= 0.1
    cells = [f"{np.median(found.runs):g}", found.runs.max(), f"{np.median(found.gradients):g}"]
    cells += [f"{np.median(distances):.4f}", f"{np.median(np.abs(costs)):.3%}"]
    cells += [f"{np.median(errors):.1%}", share(found.converged)]
    return [*cells, share(right), share(right | found.warned)]


def published(args):
    problems = PUBLISHED | KINKED
    print_header("The optima, with exact probabilities:", "problem", "limit", "design", "cost")
    for name, problem in problems.items():
        design = ", ".join(f"{value:.5f}" for value in problem.optimum)
        print_row(name, f"{problem.risk:.3g}", design, f"{problem.cost(problem.optimum):.5f}")

    header = ["problem", "method", "runs", "most runs", "gradients", "distance", "cost error"]
    header += ["risk error", "converged", "risk right", "right or warned", "over OUUDriver's runs"]
    for title, gradients in {"With": "auto", "Without": False}.items():
        print_header(f"{title} gradients, medians over the seeds:", *header)
        for name, problem in problems.items():
            found = trials(ours, problem, gradients, args.seeds)
            print_row(name, "`OUUDriver`", *cells_of(found, problem), "")
            if args.peer and args.peer_seeds:
                theirs = trials(peer, problem, gradients, args.peer_seeds)
                ratio = f"{np.median(theirs.runs) / np.median(found.runs):.1f}"
                print_row("", "`StatisticsComp`", *cells_of(theirs, problem), ratio)


def wing(args):
    from wing_model import FAILURE, FUEL, INPUTS
    from wing_reliable import DESIGN, TRIM, deterministic, reliable

    prob = deterministic(WING_MESH)
    plain = {name: prob.get_val(name).copy() for name in DESIGN}

    def move_to(design):
        for name, value in design.items():
            prob.set_val(name, value)
        prob.run_model()

    def sample(design, samples):
        move_to(design)
        options = {"samples": samples, "seed": CONFIRMING_SEED, "progress": False}
        return uq.analyze(prob, uq.SDESDriver(INPUTS, [FUEL, TRIM, FAILURE], **options))

    def by_driver(seed):
        found = uq.analyze(prob, uq.OUUDriver(INPUTS, risk=WING_RISK, seed=seed, progress=False))
        return found.variables, all_runs(found), found.converged

    def by_component(seed):
        outer, stats = reliable(prob, WING_RISK, seed=seed, progress=False)
        success = outer.run_driver().success
        return {name: outer[name.replace(".", ":")] for name in DESIGN}, all_runs(stats), success

    def measure(label, method, seeds):
        """Print a row for each seed. Return the designs, and the median runs and added fuel."""
        designs, figures = [], []
        for seed in range(seeds):
            move_to(plain)
            design, runs, converged = method(seed)
            short = sample(design, FUEL_SAMPLES)
            added = short[FUEL].mean.value - base
            print_row(label, seed, runs, converged, f"{added:,.0f}", short[TRIM].mean)
            designs.append(design)
            figures.append((runs, added))
        runs, added = np.median(figures, axis=0)
        print_row(label, "median", f"{runs:g}", "", f"{added:,.0f}", "")
        return designs, runs, added

    base = sample(plain, FUEL_SAMPLES)[FUEL].mean.value
    title = f"The wing, from {base:,.0f} kg. The means are from the same {FUEL_SAMPLES} new points:"
    print_header(title, "method", "seed", "runs", "converged", "added fuel, kg", "mean trim")
    designs, runs, added = measure("`OUUDriver`", by_driver, args.seeds)
    if args.peer_seeds:
        _, their_runs, theirs = measure("`StatisticsComp`", by_component, args.peer_seeds)
        print(f"\n`StatisticsComp` takes {their_runs / runs:.1f} times the runs.")
        print(f"`OUUDriver`'s added fuel differs from its by {added / theirs - 1:+.1%}.")

    header = ["seed", "runs", "risk", "standard error", "past the limit", "apart", "allowed"]
    print_header(f"`SDESDriver` at `OUUDriver`'s designs, for a limit of {WING_RISK:.0%}:", *header)
    for seed, design in enumerate(designs[: args.confirm_seeds]):
        long = sample(design, args.samples or 2048)
        risk, past = long[FAILURE].risk(upper=0), np.sum(long.y[FAILURE] > 0)
        apart, allowed = abs(risk.value - WING_RISK), WING_RISK / 10 + 3 * risk.error
        cells = [f"{risk.value:.3%}", f"{risk.error:.3%}", past, f"{apart:.3%}", f"{allowed:.3%}"]
        print_row(seed, f"{long.runs:,}", *cells)


def aviary(args):
    from aviary_model import FUEL, INPUTS, build
    from aviary_wing_area import AREA, LEVEL, UNITS, choose_area

    def quantile_at(area):
        prob = build()
        prob.set_val(AREA, area, units=UNITS)
        options = {"runs": args.samples or 8, "seed": CONFIRMING_SEED, "progress": False}
        found = uq.analyze(prob, uq.HDMRDriver(INPUTS, [FUEL], optimize=True, **options))
        return found[FUEL].quantile(LEVEL)

    header = ["seed", "sizings", "converged", "area", "quantile before", "quantile after"]
    print_header(f"Aviary's wing area in {UNITS}, and the {LEVEL:.0%} quantile of fuel:", *header)
    areas, sizings = [], []
    for seed in range(args.seeds):
        found = choose_area(build(), seed=seed, progress=False)
        areas.append(found.variables[AREA])
        sizings.append(all_runs(found))
        quantiles = found.before.objective, found.objective
        print_row(seed, sizings[-1], found.converged, f"{areas[-1]:,.0f}", *quantiles)
    print_row("median", f"{np.median(sizings):g}", "", f"{np.median(areas):,.0f}", "", "")

    header = ["seed", f"{AREA_STEP:.0%} smaller", "at the area", f"{AREA_STEP:.0%} larger"]
    header += ["least of the three", "area at the parabola's vertex"]
    print_header("That quantile by `HDMRDriver`, on the same points at each area:", *header)
    for seed, area in enumerate(areas[: args.confirm_seeds]):
        quantiles = [quantile_at(area * (1 + step)) for step in (-AREA_STEP, 0, AREA_STEP)]
        left, middle, right = (quantile.value for quantile in quantiles)
        vertex = area * (1 + AREA_STEP * (left - right) / (2 * (left - 2 * middle + right)))
        print_row(seed, *quantiles, middle <= min(left, right), f"{vertex:,.0f}")


def main():
    parts = {"published": published, "wing": wing, "aviary": aviary}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("part", nargs="?", choices=parts, default="published")
    add("--seeds", type=int, default=8)
    add("--peer", action="store_true", help="run StatisticsComp on the small problems too")
    add("--peer-seeds", type=int, help="for StatisticsComp; by default, as many as --seeds")
    add("--confirm-seeds", type=int, default=2, help="how many designs to confirm by new studies")
    add("--samples", type=int, help="the runs of each confirming study")
    args = parser.parse_args()
    if args.peer_seeds is None:
        args.peer_seeds = args.seeds
    sys.path.append(str(EXAMPLES))  # The examples import each other by their bare names.
    warnings.simplefilter("ignore", uq.UQWarning)
    parts[args.part](args)


if __name__ == "__main__":
    main()
