"""Runs, error and coverage of `ReliabilityDriver`'s default method, with a tolerance of 0.1.

    python -m benchmarks.methods.small_risks [--seeds 20] [--gradients with] [--more] [--peer]
        [--sampling] [CASE ...]
    PYTHONPATH=examples python -m benchmarks.methods.small_risks wing [--wing-reference 0.03]
    python -m benchmarks.methods.small_risks --references [CASE ...]

Runs include those that check the gradients, and their mean is geometric. Errors and half-widths are
relative to the risk. Coverage allows two standard errors of a reference that is not exact. "Sound
but off" counts the seeds that claim to be sound and are off by more than a factor of 1.5. Seconds
are the library's own for each run, over the seeds that the surrogate answered. "Over sampling" is
the ratio of the runs to those of method="sampling", with the same tolerance and seeds.

The peer's figures are over the seeds that it finished, which flatters it where some did not.
"""

import argparse
import multiprocessing
import os
import time
import warnings
from collections import Counter
from functools import cache
from multiprocessing.pool import ThreadPool
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

import openmdao_uq as uq
from benchmarks.methods.reliability import CASES
from benchmarks.methods.small_risks_peer import STARTS, PeerTrial, peer_trial
from benchmarks.methods.small_risks_problems import MORE, PUBLISHED, sample_risk
from tests.support.studies import study

PROBLEMS = PUBLISHED | CASES | MORE
ROUGH, DISCRETE, WING = ("Rastrigin", "corner", "jump"), ("rare choice",), "wing"
TOLERANCE, FAR_OFF, REFERENCE_SEED = 0.1, 1.5, 10**6


class Trial(NamedTuple):
    """One study, or with an array in each field, one for each seed."""

    runs: int
    value: float
    low: float
    high: float
    error: float
    sound: bool
    learnt: bool
    seconds: float


@cache
def warm_up():
    """The library imports its parts on first use, which should not count as its time."""
    case = PUBLISHED["resistance less load"]
    study(uq.ReliabilityDriver, case.inputs, case.f, upper=case.upper, seed=0, progress=False)


def analyze_case(case, gradients, options):
    """The result, its output, and the seconds that were spent outside the model."""
    warm_up()
    inside = []

    def timed(x):
        start = time.perf_counter()
        y = case.f(x)
        inside.append(time.perf_counter() - start)
        return y

    start = time.perf_counter()
    result = study(uq.ReliabilityDriver, case.inputs, timed, gradients, upper=case.upper, **options)
    return result, result["y"], time.perf_counter() - start - sum(inside)


def analyze_wing(gradients, options):
    """The same for the wing's spar, whose time is not told apart from the library's."""
    from wing_model import FAILURE, INPUTS, build

    driver = uq.ReliabilityDriver(INPUTS, FAILURE, upper=0, gradients=gradients, **options)
    prob = build()
    prob.setup()
    result = uq.analyze(prob, driver)
    return result, result[FAILURE], np.nan


def trial(name, gradients, seed, method="auto", tolerance=TOLERANCE):
    options = {"method": method, "tolerance": tolerance, "seed": seed, "progress": False}
    with warnings.catch_warnings(action="ignore", category=uq.UQWarning):
        if name == WING:
            result, output, seconds = analyze_wing(gradients, options)
        else:
            result, output, seconds = analyze_case(PROBLEMS[name], gradients, options)
        p, learnt = output.probability, output.sensitivities().method == "surrogate"
    runs = result.runs + result.check_runs
    return Trial(runs, p.value, p.low, p.high, p.error, bool(output.sound), learnt, seconds)


def trials(pool, name, gradients, seeds, method="auto"):
    found = pool.starmap(trial, [(name, gradients, seed, method) for seed in range(seeds)], 1)
    return Trial(*map(np.array, zip(*found, strict=True)))


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def print_header(title, *cells):
    print(f"\n{title}\n")
    print_row(*cells)
    print("|" + "---|" * len(cells))


def cells_of(found, risk, error):
    """A row's cells, and which seeds cover the risk. Without a risk, the seeds' mean is shown."""
    covered, scale = np.array([], dtype=bool), risk or found.value.mean()
    accuracy = coverage = off = ""
    if risk:
        slack, ratios = 2 * error * risk, found.value / risk
        covered = (found.low - slack <= risk) & (risk <= found.high + slack)
        accuracy, coverage = f"{rms(ratios - 1):.1%}", f"{covered.mean():.0%}"
        off = str(np.sum(found.sound & ((ratios > FAR_OFF) | (ratios < 1 / FAR_OFF))))
    timed = found.learnt & np.isfinite(found.seconds)
    seconds = f"{found.seconds[timed].sum() / found.runs[timed].sum():.3f}" if timed.any() else ""
    cells = [f"{scale:.2g}", f"{gmean(found.runs):,.1f}", f"{found.runs.max():,}"]
    cells += [f"{found.learnt.mean():.0%}", accuracy]
    cells += [f"{np.mean(found.high - found.low) / 2 / scale:.1%}", coverage]
    return [*cells, f"{found.sound.mean():.0%}", off, seconds], covered


def measure(pool, references, gradients, args):
    """Print a table. Return the mean runs of each problem, and which studies covered their risk."""
    header = ["limit", "risk", "runs", "most runs", "by surrogate", "rms error", "half-width"]
    header += ["covered", "sound", "sound but off", "seconds a run", "over sampling"]
    print_header(f"{'With' if gradients else 'Without'} gradients, {args.seeds} seeds:", *header)
    runs, coverage = {}, []
    for name, reference in references.items():
        found = trials(pool, name, gradients, args.seeds)
        cells, covered = cells_of(found, *reference)
        runs[name], ratio = gmean(found.runs), ""
        coverage.extend(covered)
        if name in ROUGH or (args.sampling and name not in (*DISCRETE, WING)):
            sampled = trials(pool, name, gradients, args.seeds, "sampling")
            ratio = f"{runs[name] / gmean(sampled.runs):#.3g}"
        print_row(name, *cells, ratio)
    return runs, coverage


def measure_peer(names, args):
    """Print a table. Return the mean runs of each problem on which some seed finished."""
    header = ["limit", "finished", "runs", "most runs", "rms error", "seconds", "unfinished"]
    title = f"OpenTURNS, from a {args.peer_start} design, with {args.peer_seconds:g} s a seed:"
    print_header(title, *header)
    runs = {}
    # A pool's processes may not have children, so threads start the peer's.
    with ThreadPool(args.workers) as threads:
        for name in names:
            jobs = [
                (name, seed, args.peer_start, args.peer_seconds) for seed in range(args.peer_seeds)
            ]
            found = threads.starmap(peer_trial, jobs, 1)
            finished, cells = [one for one in found if isinstance(one, PeerTrial)], [""] * 4
            if finished:
                calls, errors, seconds, _ = zip(*finished, strict=True)
                runs[name] = gmean(calls)
                cells = [f"{runs[name]:.1f}", str(max(calls)), f"{rms(errors):.1%}"]
                cells += [f"{np.mean(seconds):.0f}"]
            reasons = Counter(one for one in found if isinstance(one, str))
            unfinished = ", ".join(f"{count} {reason}" for reason, count in reasons.items())
            print_row(name, f"{len(finished)} of {len(found)}", *cells, unfinished)
    return runs


def summarize(title, runs, coverage, peer_runs):
    print(f"\n{title}:")
    smooth = [name for name in runs if name in PUBLISHED and name not in ROUGH]
    if smooth:
        mean = gmean([runs[name] for name in smooth])
        print(f"- Runs on {len(smooth)} published problems, without Rastrigin: {mean:.1f}")
    if coverage:
        print(f"- Coverage: {np.mean(coverage):.1%} of {len(coverage)} studies")
    if shared := [name for name in smooth if name in peer_runs]:
        ours, theirs = (gmean([each[name] for name in shared]) for each in (runs, peer_runs))
        ratio = f"{ours:.1f} / {theirs:.1f} = {ours / theirs:.2f}"
        print(f"- Runs over OpenTURNS's, on the {len(shared)} of those that it finished: {ratio}")


def reference_of(pool, name, args):
    """A risk, which is None if it is not known, and its relative standard error."""
    if name != WING:
        return PROBLEMS[name].risk, getattr(PROBLEMS[name], "error", 0.0)
    if args.wing_reference is None:
        return None, 0.0
    found = pool.apply(trial, (WING, True, REFERENCE_SEED, "sampling", args.wing_reference))
    interval = f"{found.value:.3g} ({found.low:.3g} to {found.high:.3g})"
    print(f"Sampling puts the wing's risk at {interval} after {found.runs:,} runs.", flush=True)
    return found.value, found.error / found.value


def derive_references(pool, names):
    header = ["limit", "risk", "standard error", "risk on record"]
    print_header("From 6.4 million importance samples of each function:", *header)
    for name, (risk, error) in zip(names, pool.imap(derive_reference, names), strict=True):
        print_row(name, f"{risk:.3e}", f"{error:.2%}", f"{PROBLEMS[name].risk:.3e}")


def derive_reference(name):
    return sample_risk(PROBLEMS[name])


def parse():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("cases", nargs="*", help="by default, the published problems and those with exact risks")
    add("--seeds", type=int, default=20)
    add("--gradients", choices=["with", "without", "both"], default="both")
    add("--workers", type=int, default=2)
    add("--more", action="store_true", help="add the problems whose risks were sampled")
    add("--wing", action="store_true", help="add the wing's spar")
    add("--wing-reference", type=float, metavar="TOLERANCE", help="sample its risk, which is slow")
    add("--sampling", action="store_true", help="compare with sampling on smooth limits too")
    add("--peer", action="store_true", help="run OpenTURNS on the published problems")
    add("--peer-seeds", type=int, default=4)
    add("--peer-start", choices=STARTS, default=STARTS[0], help="how its first design is spread")
    add("--peer-seconds", type=float, default=300, help="the time limit for each of its seeds")
    add("--references", action="store_true", help="only derive the sampled risks again")
    args = parser.parse_args()
    known = [*PROBLEMS] if args.references else [*PROBLEMS, WING]
    if unknown := [name for name in args.cases if name not in known]:
        parser.error(f"There is no case {unknown[0]!r}. Choose from {', '.join(known)}.")
    return args


def main():
    args = parse()
    # The workers are spawned, so they read these before they load numpy.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", OPENMDAO_REPORTS="0")
    wing = args.wing or args.wing_reference is not None
    names = [*(args.cases or PUBLISHED | CASES), *(MORE if args.more else ()), *[WING] * wing]
    settings = {"with": [True], "without": [False], "both": [True, False]}[args.gradients]
    with multiprocessing.get_context("spawn").Pool(args.workers) as pool:
        if args.references:
            return derive_references(pool, args.cases or list(MORE))
        references = {name: reference_of(pool, name, args) for name in dict.fromkeys(names)}
        tables = {gradients: measure(pool, references, gradients, args) for gradients in settings}
    published = [name for name in references if name in PUBLISHED]
    peer_runs = measure_peer(published, args) if args.peer else {}
    for gradients, table in tables.items():
        summarize("With gradients" if gradients else "Without gradients", *table, peer_runs)


if __name__ == "__main__":
    main()
