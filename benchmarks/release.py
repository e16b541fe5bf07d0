"""Speed, memory, accuracy and coverage of a git revision and of the working tree, in one run.

    python -m benchmarks.release [--revision REV] [--seeds N] [SECTION ...]

Each version runs in a process of its own, one after the other, on the same seeds. An error is the
rms over the seeds, relative to the truth; for Sobol' indices it is absolute, and for a plan it is
relative to the std or to the risk budget. Coverage is that of the 95% intervals, and width is their
median length. After each ± comes a standard error, which for a coverage is binomial.

A figure is marked WORSE if it is worse by more than two standard errors of the difference. A
coverage of 95% or more, or an error below 1e-6, is never marked. The versions share their seeds, so
the test is cautious, but among hundreds of figures a few may still be marked by chance: repeat
those with more seeds. The exit status is 1 if any figure is marked.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
FIRST_RELEASE = "6d1ac02"
SEEDS = {"tails": 10, "sobol": 12, "sensitivities": 10, "reliability": 30, "plans": 10}
"""The default for each section that repeats its studies."""

SECTIONS = ["speed", "memory", *SEEDS]
STANDARD_ERRORS, NEGLIGIBLE_ERROR, NOMINAL_COVERAGE = 2, 1e-6, 0.95
ALLOWED_RISE = {"wall seconds": 0.2, "cost": 0.01, "peak over points": 0.05}
"""What is put down to noise in a figure that is measured only once."""


def export(revision, folder):
    command = ["git", "-C", ROOT, "archive", revision, "openmdao_uq"]
    archive = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def measure(home, section, size):
    """The figures of one section, from the package in the folder `home`."""
    environment = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    environment |= {"PYTHONPATH": f"{home}{os.pathsep}{ROOT}", "OPENMDAO_REPORTS": "0"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "figures.json")
        command = [sys.executable, "-m", "benchmarks.release_measurements", section]
        subprocess.run([*command, json.dumps(size), path], cwd=folder, env=environment, check=True)
        found = json.loads(path.read_text())
    if Path(found["package"]).resolve().parents[1] != home:
        raise RuntimeError(f"The package in {home} was wanted, but {found['package']} ran.")
    return found["figures"]


def ratio(before, after):
    return f"{after / before:.3g}" if 0 < before < np.inf else ""


def compare_costs(title, before, after):
    """The cells of a row, and the names of the figures in it that are worse."""
    kind = title.rpartition(": ")[2]
    worse = [kind] if after > before * (1 + ALLOWED_RISE[kind]) else []
    return [f"{before:.4g}", f"{after:.4g}", ratio(before, after)], worse


def summarize(scores):
    """The rms error and the coverage, each with its standard error, and the median width."""
    squares, covered, widths = np.transpose(scores)
    n, rms, share = len(scores), np.sqrt(squares.mean()), covered.mean()
    noise = squares.std(ddof=1) / np.sqrt(n) / (2 * rms) if 0 < rms < np.inf else 0.0
    return (rms, noise), (share, np.sqrt(share * (1 - share) / n)), np.median(widths)


def exceeds(one, other):
    """Whether one figure is above the other by more than their noise."""
    return one[0] - other[0] > STANDARD_ERRORS * np.hypot(one[1], other[1])


def compare_trials(title, before, after):
    """The cells of a row, and the names of the figures in it that are worse."""
    errors, shares, widths = zip(summarize(before), summarize(after), strict=True)
    (old, _), (new, _) = errors
    cells, worse = [*(f"{e:.2g} ± {noise:.2g}" for e, noise in errors), ratio(old, new)], []
    lost = np.isnan(new) and not np.isnan(old)
    if lost or (new > NEGLIGIBLE_ERROR and exceeds(errors[1], errors[0])):
        worse.append("error")
    if shares[1][0] < NOMINAL_COVERAGE and exceeds(*shares):
        worse.append("coverage")
    if np.isnan(shares[0][0]):  # this figure has no interval
        return [*cells, "", "", "", ""], worse
    cells += [f"{100 * share:.0f} ± {100 * noise:.0f}%" for share, noise in shares]
    return [*cells, ratio(shares[0][0], shares[1][0]), ratio(*widths)], worse


def report(section, before, after):
    """Print the table of a section, and return its figures that are worse."""
    if section in SEEDS:
        compare, columns = compare_trials, ["error before", "after", "ratio"]
        columns += ["coverage before", "after", "ratio", "ratio of widths"]
    else:
        compare, columns = compare_costs, ["before", "after", "ratio"]
    print("|", " | ".join(["figure", *columns, "verdict"]), "|\n|" + "---|" * (len(columns) + 2))
    marked = []
    for title in before:
        cells, worse = compare(title, before[title], after[title])
        verdict = f"WORSE: {', '.join(worse)}" if worse else ""
        print("|", " | ".join([title, *cells, verdict]), "|", flush=True)
        marked += [f"{section}: {title} ({name})" for name in worse]
    return marked


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", default=SECTIONS, help=", ".join(SECTIONS))
    parser.add_argument("--revision", default=FIRST_RELEASE)
    parser.add_argument("--seeds", type=int, help=f"for every section, in place of {SEEDS}")
    parser.add_argument("--outputs", type=int, nargs="+", default=[3, 10], help="for speed")
    parser.add_argument("--inputs", type=int, default=200, help="for memory")
    args = parser.parse_args()
    if unknown := [section for section in args.sections if section not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    if args.seeds is not None and args.seeds < 2:
        parser.error("a standard error needs --seeds 2 or more")
    sizes = {"speed": args.outputs, "memory": args.inputs}
    sizes |= {section: args.seeds or seeds for section, seeds in SEEDS.items()}

    print(f"Before is {args.revision}, after is the working tree, and a ratio is after / before.")
    marked = []
    with tempfile.TemporaryDirectory() as folder:
        export(args.revision, folder)
        for section in args.sections:
            start, size = time.perf_counter(), sizes[section]
            both = [measure(home, section, size) for home in (Path(folder).resolve(), ROOT)]
            seeds = f"{size} seeds, " if section in SEEDS else ""
            print(f"\n## {section} ({seeds}{time.perf_counter() - start:.0f} s)\n")
            marked += report(section, *both)
    print(f"\nFigures that are worse beyond their noise: {len(marked)}", *marked, sep="\n  ")
    return 1 if marked else 0


if __name__ == "__main__":
    sys.exit(main())
