"""Time a run against `om.DOEDriver`, and how time and memory grow with samples and inputs."""

import time
import tracemalloc

import numpy as np
import openmdao.api as om
from openmdao.test_suite.components.paraboloid import Paraboloid
from openmdao.test_suite.components.sellar import SellarDerivatives

import openmdao_uq as uq


def paraboloid():
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("p", Paraboloid(), promotes=["*"])
    return prob, {"x": (-10, 10), "y": (-10, 10)}, "f_xy"


def sellar():
    model = SellarDerivatives(nonlinear_solver=om.NonlinearBlockGS(iprint=-1))
    return om.Problem(model, reports=False), {"x": (0, 2), "z": (2, 5)}, "obj"


class Sum(om.ExplicitComponent):
    def initialize(self):
        self.options.declare("d")

    def setup(self):
        self.add_input("x", np.zeros(self.options["d"]))
        self.add_output("y")
        self.declare_partials("y", "x", val=1.0)

    def compute(self, inputs, outputs):
        outputs["y"] = inputs["x"].sum()


def seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def time_a_run(build, ours, samples):
    prob, bounds, output = build()
    if ours:
        inputs = {name: uq.Uniform(*ends) for name, ends in bounds.items()}
        prob.driver = uq.MonteCarloDriver(inputs, [output], samples=samples, design="random")
    else:
        for name, (lower, upper) in bounds.items():
            prob.model.add_design_var(name, lower=lower, upper=upper)
        prob.model.add_objective(output)
        prob.driver = om.DOEDriver(om.UniformGenerator(samples, seed=0))
    prob.setup()
    prob.final_setup()
    return seconds(prob.run_driver) / samples


def cost_of_a_study(d, samples):
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("sum", Sum(d=d), promotes=["*"])
    prob.setup()

    def study():
        driver = uq.SDESDriver({"x": uq.Normal(1, 0.1)}, ["y"], samples=samples, progress=False)
        uq.analyze(prob, driver)

    time_taken = seconds(study)
    tracemalloc.start()
    study()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return time_taken, peak


def main():
    print("model        ours (us)  DOEDriver (us)  ratio")
    for build, samples in ((paraboloid, 10_000), (sellar, 1000)):
        pairs = [[time_a_run(build, ours, samples) for ours in (True, False)] for _ in range(5)]
        ours, theirs = 1e6 * np.min(pairs, axis=0)
        print(f"{build.__name__:12} {ours:9.1f} {theirs:15.1f} {ours / theirs:6.2f}")

    print("\n inputs    samples  time (s)  memory (MB)  us a sample  bytes a number")
    for d, n in [(2, 10**4), (2, 10**5), (2, 10**6), (50, 4096), (200, 4096), (1000, 4096)]:
        taken, peak = cost_of_a_study(d, n)
        each = f"{1e6 * taken / n:12.1f} {peak / (n * d):15.0f}"
        print(f"{d:7,} {n:10,} {taken:9.2f} {peak / 1e6:12.1f} {each}", flush=True)


if __name__ == "__main__":
    main()
