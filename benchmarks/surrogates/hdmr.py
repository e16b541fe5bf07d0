"""Errors of Sobol' indices from few runs, beside OpenTURNS' sparse polynomial chaos.

    python -m benchmarks.surrogates.hdmr [seeds] [name ...] [--stores FOLDER]

An error is the largest over all first-order and total indices: the median over the seeds, floored
at 1e-4 or at the error of the truth, whichever is larger. We use default options. On the functions,
both libraries get the same scrambled Sobol' points. On the real models we get our driver's points,
which differ from those only where it pushes one into an unbounded tail.

The real models need the `aviary` and `test` extras, and take only their first few seeds. Their runs
are kept in the folder of stores, so only the first invocation makes any. Empty that folder after a
change to a model or to the driver's points.
"""

import argparse
import warnings

import numpy as np

import openmdao_uq as uq
from benchmarks.surrogates import hdmr_peer
from benchmarks.surrogates.hdmr_models import MODELS
from tests.support.published import NEARLY_LINEAR, WIDER
from tests.support.studies import unit_points

SIZES, WITH_GRADIENTS, FEW = (25, 50, 100), 25, (18, 20, 24)
FLOOR, WORSE = 1e-4, 1.5


def indices(found):
    return np.array([[e.value for e in s.values()] for s in (found.first_order, found.total_order)])


def ours(inputs, x, y, gradients=None, n=None):
    """Our statistics from the first n runs. The points and the gradients are given by label."""
    x, slopes = ({name: v[:n] for name, v in part.items()} for part in (x, gradients or {}))
    return uq.HDMR.fit(inputs, x, {"y": y[:n]}, gradients and {"y": slopes}).statistics()["y"]


def labelled(case, columns):
    return dict(zip(case.inputs, columns.T, strict=True))


def errors(inputs, our_runs, their_runs, truth, sizes=SIZES):
    """Ours at each size, ours with gradients, and theirs at each size."""
    (x, y, gradients), (points, values) = our_runs, their_runs
    settings = [(None, n) for n in sizes] + [(gradients, WITH_GRADIENTS)]
    found = [indices(ours(inputs, x, y, *setting)) for setting in settings]
    for n in sizes:
        solved = np.flatnonzero(np.isfinite(values[:n]))
        found.append(hdmr_peer.indices(inputs, points[solved], values[solved]))
    return np.abs(np.array(found) - truth).max(axis=(1, 2))


def of_function(case, seed):
    x = case.at(unit_points(len(case.bounds), max(SIZES), seed))
    runs = labelled(case, x), case.f(x), labelled(case, case.gradients(x))
    return errors(case.inputs, runs, (x, case.f(x)), case.truth.indices)


def print_header(title, sizes):
    columns = [f"ours {sizes[0]}", *sizes[1:], f"{WITH_GRADIENTS}+grad"]
    columns += [f"theirs {sizes[0]}", *sizes[1:]]
    print(f"\n{title:36}" + "".join(f"{column:>10}" for column in columns))


def print_row(name, by_seed, truth_error):
    row = np.maximum(np.median(by_seed, axis=0), max(FLOOR, truth_error))
    print(f"{name:36}" + "".join(f"{error:10.1e}" for error in row), flush=True)
    return row


def ratios(row, sizes=SIZES):
    """Their error over ours at the same number of runs, by our setting."""
    theirs = dict(zip(sizes, row[-len(sizes) :], strict=True))
    found = {f"{n} runs": theirs[n] / error for n, error in zip(sizes, row, strict=False)}
    return found | {f"{WITH_GRADIENTS}+grad": theirs[WITH_GRADIENTS] / row[len(sizes)]}


def functions(cases, seeds):
    print_header("Function", SIZES)
    found = {}
    for name, case in cases.items():
        by_seed = [of_function(case, seed) for seed in range(seeds)]
        found[name] = ratios(print_row(name + " (rough)" * case.rough, by_seed, case.truth_error))

    print("\nTheir error over ours at as many runs: the median and the range")
    columns = [*next(iter(found.values())), "all without gradients"]
    print(" " * 10 + "".join(f"{column:>28}" for column in columns))
    for kind, roughness in {"all": (False, True), "smooth": (False,), "rough": (True,)}.items():
        table = np.array([[*found[n].values()] for n in cases if cases[n].rough in roughness])
        if len(table):
            parts = [*table.T, table[:, :-1]]
            cells = [f"{np.median(p):.2f} ({p.min():.2f} to {p.max():.2f})" for p in parts]
            print(f"{kind:7}{len(table):3}" + "".join(f"{cell:>28}" for cell in cells))
    return found


def real_model(name, seeds, folder):
    """The truth is our own fit to a long study with gradients, whose error is printed."""
    model, found = MODELS[name], {}
    long = model.reference(folder)
    seeds = range(min(seeds, model.most_seeds))
    studies = [(model.own(folder, seed), model.plain(folder, seed)) for seed in seeds]
    print_header(f"{name}, {len(seeds)} seeds", model.sizes)
    for output, y in long.y.items():
        reference = ours(long.inputs, long.x, y, long.gradients[output])
        by_seed = []
        for own, plain in studies:
            runs = own.x, own.y[output], own.gradients[output]
            theirs = np.column_stack([*plain.x.values()]), plain.y[output]
            by_seed.append(errors(own.inputs, runs, theirs, indices(reference), model.sizes))
        doubt = max(index.error for index in reference.total_order.values())
        found[f"{name}, {output}"] = ratios(print_row(output, by_seed, doubt), model.sizes)
        print(f"  (The reference indices have standard errors up to {doubt:.1g}.)")
    return found


def plane(x, y):
    """The indices of a least-squares plane, for inputs of equal variance."""
    slopes = np.linalg.lstsq(np.column_stack([x, np.ones(len(x))]), y, rcond=None)[0][:-1]
    return np.tile(slopes**2 / np.sum(slopes**2), (2, 1))


def nearly_linear(cases, seeds):
    columns = "runs", "our median", "90%", "plane's median", "90%"
    print(f"\n{'Nearly linear, with no floor':36}" + "".join(f"{c:>15}" for c in columns))
    for name, case in cases.items():
        designs = [case.at(unit_points(len(case.bounds), max(FEW), seed)) for seed in range(seeds)]
        for n in FEW:
            runs = [(x[:n], case.f(x[:n])) for x in designs]
            found = [
                (indices(ours(case.inputs, labelled(case, x), y)), plane(x, y)) for x, y in runs
            ]
            by_seed = np.abs(np.array(found) - case.truth.indices).max(axis=(2, 3))
            cells = np.percentile(by_seed, [50, 90], axis=0).T.ravel()
            print(f"{name:36}{n:15}" + "".join(f"{cell:15.1e}" for cell in cells), flush=True)


def main():
    known = [*WIDER, *MODELS, *NEARLY_LINEAR]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="?", type=int, default=5)
    parser.add_argument("names", nargs="*", help=f"some of {known}; all by default")
    parser.add_argument("--stores", default="benchmark_runs", metavar="FOLDER")
    parser.add_argument("--functions", action="store_true", help="only the published functions")
    options = parser.parse_intermixed_args()
    names, found = options.names or [*(WIDER if options.functions else known)], {}
    if unknown := [name for name in names if name not in known]:
        parser.error(f"{unknown} are not among {known}.")

    if cases := {name: WIDER[name] for name in names if name in WIDER}:
        found |= functions(cases, options.seeds)
    for name in filter(MODELS.__contains__, names):
        found |= real_model(name, options.seeds, options.stores)
    if found:
        worse = [
            f"  {name}, {setting}: {1 / ratio:.1f} times"
            for name, cells in found.items()
            for setting, ratio in cells.items()
            if 1 / ratio > WORSE
        ]
        print(f"\nWhere our error is over {WORSE} times theirs:", *worse or ["  nowhere"], sep="\n")
    if cases := {name: NEARLY_LINEAR[name] for name in names if name in NEARLY_LINEAR}:
        nearly_linear(cases, options.seeds)


if __name__ == "__main__":
    warnings.simplefilter("ignore", uq.UQWarning)
    main()
