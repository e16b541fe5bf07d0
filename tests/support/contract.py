"""One small study for each driver and component, in a module that MPI ranks and Dask can import."""

import re
import tempfile
from pathlib import Path

import openmdao.api as om
from openmdao.test_suite.components.sellar import SellarDerivatives
from openmdao.utils.mpi import MPI

import openmdao_uq as uq
from tests.support.files import leaves

INPUTS = {"x": uq.Normal(1, 0.1), "z": uq.Offset(uq.Uniform(-0.3, 0.3))}
OUTPUTS = ["obj", "con2"]


def build():
    """Sellar's problem, whose solver would show any dependence of one run on another."""
    solvers = {"nonlinear_solver": om.NonlinearBlockGS(iprint=-1), "linear_solver": om.DirectSolver}
    return alone(SellarDerivatives(**solvers))


def alone(model=None):
    """A problem on this process only, under mpiexec too."""
    return om.Problem(model, comm=MPI and MPI.COMM_SELF, reports=False)


def problem():
    prob = build().setup()
    prob.set_val("z", [4.0, 1.5])  # which a factory's model has to be told
    return prob


def budget():
    cost = uq.Cost(shrink=lambda s: s**2, max_shrink=0.9)
    declared = uq.Budget(costs={"x": cost})
    declared.add_output("obj", max_std=1.4)
    return declared


DRIVERS = {
    "MonteCarloDriver": lambda **o: uq.MonteCarloDriver(INPUTS, OUTPUTS, tolerance=0.1, **o),
    "SDESDriver": lambda **o: uq.SDESDriver(INPUTS, OUTPUTS, samples=16, order=2, **o),
    "HDMRDriver": lambda **o: uq.HDMRDriver(INPUTS, "obj", runs=16, **o),
    "CollocationDriver": lambda **o: uq.CollocationDriver(INPUTS, OUTPUTS, points=2, **o),
    "MorrisDriver": lambda **o: uq.MorrisDriver(INPUTS, OUTPUTS, repeats=4, **o),
    "SobolDriver": lambda **o: uq.SobolDriver(INPUTS, OUTPUTS, samples=8, **o),
    "DSADriver": lambda **o: uq.DSADriver(INPUTS, "obj", method="cut", points=3, **o),
    "ReliabilityDriver": lambda **o: uq.ReliabilityDriver(INPUTS, "obj", upper=23, runs=64, **o),
    "BudgetDriver": lambda **o: uq.BudgetDriver(
        INPUTS, budget(), runs=16, starts=1, verify=16, **o
    ),
    "IntervalDriver": lambda **o: uq.IntervalDriver(
        INPUTS | {"x": uq.Normal(uq.Interval(0.9, 1.1), 0.1)}, "obj", runs=8, **o
    ),
    "OUUDriver": lambda **o: uq.OUUDriver(
        INPUTS, design_vars={"z[0]": (3.5, 5)}, minimize="obj", tolerance=0.5, runs=8, **o
    ),
}
NAMES = [*DRIVERS, "StatisticsComp"]


def statistics(prob, **options):
    """The values and totals of a `StatisticsComp` at two designs."""
    component = uq.StatisticsComp(
        problem=prob, inputs=INPUTS, design_vars=["z"], samples=12, **options
    )
    component.add_statistic("obj", "mean_plus_std", name="f")
    outer, found = alone(), []
    outer.model.add_subsystem("uq", component, promotes=["*"])
    outer.setup()
    for z in ([4.0, 1.5], [3.5, 1.0]):
        outer.set_val("z", z)
        outer.run_model()
        found += [outer.get_val("f").copy(), outer.compute_totals("f", "z")["f", "z"].copy()]
    outer.cleanup()
    return {"numbers": found, "runs": component.runs}


def numbers(result):
    """Everything that a result holds, but for how it was run and what that cost."""
    with tempfile.TemporaryDirectory() as folder:
        result.save(path := Path(folder, "result.uq"))
        found = {k: v for k, v in leaves(path).items() if not re.search("/(options|ledger)/", k)}
    return {"numbers": [found, result.failures], "runs": result.runs}


def run(name, prob=None, seed=3, **options):
    prob = prob or problem()
    if name == "StatisticsComp":
        return statistics(prob, seed=seed, **options)
    return numbers(uq.analyze(prob, DRIVERS[name](seed=seed, **options)))
