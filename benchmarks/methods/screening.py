"""Screening: the runs it takes on the piezo beam and on 500 inputs, and its intervals' coverage.

Run all three parts, or name some: ``python -m benchmarks.methods.screening beam many coverage``.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import openmdao.api as om

import openmdao_uq as uq
from examples.piezo_beam import INPUTS, build_problem
from tests.support.functions import BEAM_INDICES, CASES
from tests.support.studies import study

EFFECTS = ("mu", "mu_star", "sigma", "total_bound")
KINDS = ("first_order", "total_order")


def tally(results, expected):
    right = sum(set(result.influential()) == expected for result in results)
    runs = dict(Counter(result.runs for result in results))
    gradients = max(result.gradient_runs for result in results)
    return f"right in {right} of {len(results)} seeds; runs {runs}; at most {gradients} gradients"


def beam(seeds=100, sobol_seeds=5):
    prob, eight = build_problem(), {label for label in INPUTS if BEAM_INDICES[label[:-2]][0] > 0.01}
    for options in ({"gradients": False}, {"repeats": 8}):
        drivers = (uq.MorrisDriver(INPUTS, ["f1"], seed=s, **options) for s in range(seeds))
        print(f"Beam, {options}: {tally([uq.analyze(prob, d) for d in drivers], eight)}")

    truth = np.transpose([BEAM_INDICES[label[:-2]] for label in INPUTS])
    plans = {"samples": 1024}, {"screen": True, "gradients": False, "tolerance": 0.05}
    print("Seed; runs and largest error of the direct and combined method; largest difference")
    for seed in range(sobol_seeds):
        results = [uq.analyze(prob, uq.SobolDriver(INPUTS, ["f1"], seed=seed, **p)) for p in plans]
        found = np.array([[[*getattr(r["f1"], k).values()] for k in KINDS] for r in results])
        errors = np.abs(found - truth).max(axis=(1, 2))
        row = "".join(f"{r.runs:9,}{e:8.4f}" for r, e in zip(results, errors, strict=True))
        print(f"  {seed}{row}{np.abs(found[0] - found[1]).max():8.4f}")


class Many(om.ExplicitComponent):
    """A curved, interacting function of 500 inputs. Ten have weights over 30 times the others'."""

    def initialize(self):
        rng = np.random.default_rng(0)
        self.strong = rng.choice(500, 10, replace=False)
        self.weights = rng.uniform(-0.01, 0.01, 500)
        self.weights[self.strong] = rng.choice([-1, 1], 10) * np.linspace(0.35, 1, 10)

    def setup(self):
        self.add_input("x", np.zeros(500))
        self.add_output("y")
        self.declare_partials("y", "x")

    def compute(self, inputs, outputs):
        outputs["y"] = np.exp(self.weights @ np.sin(2 * inputs["x"]))

    def compute_partials(self, inputs, partials):
        y = np.exp(self.weights @ np.sin(2 * inputs["x"]))
        partials["y", "x"] = y * self.weights * 2 * np.cos(2 * inputs["x"])


def many(seeds=100):
    prob = om.Problem(reports=False)
    model = prob.model.add_subsystem("many", Many(), promotes=["*"])
    prob.setup()
    drivers = (uq.MorrisDriver({"x": uq.Uniform(0, 1)}, ["y"], seed=s) for s in range(seeds))
    results = [uq.analyze(prob, driver) for driver in drivers]
    print(f"500 inputs: {tally(results, {f'x[{i}]' for i in model.strong})}")


def effects(case, gradients, repeats, seed):
    """The low end, the value and the high end (3, 4, d) of each of `EFFECTS`."""
    options = {"repeats": repeats, "threshold": 0, "seed": seed}
    y = study(uq.MorrisDriver, case.inputs, case.f, gradients, **options)["y"]
    found = [[(e.low, e.value, e.high) for e in getattr(y, name).values()] for name in EFFECTS]
    return np.moveaxis(found, 2, 0)


def coverage(seeds=400, true_repeats=2**16):
    print(f"Over {seeds} seeds, the least and the mean coverage of {', '.join(EFFECTS)}")
    for title in ("ishigami", "OTL circuit", "wing weight", "piston"):
        for gradients in (False, True):
            truth = effects(CASES[title], gradients, true_repeats, seeds)[1]
            for repeats in (10, 40):
                found = [effects(CASES[title], gradients, repeats, seed) for seed in range(seeds)]
                covered = np.mean([(low <= truth) & (truth <= high) for low, _, high in found], 0)
                row = "".join(f"{c.min():8.0%}{c.mean():5.0%}" for c in covered)
                print(f"  {title:12}{'gradients' if gradients else 'steps':10}{repeats:3}{row}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (beam, many, coverage)}
    for name in sys.argv[1:] or parts:
        parts[name]()
