"""What `test_contract` runs with PETSc: two copies of a model that each span two ranks."""

import warnings
from functools import partial

import numpy as np
import openmdao.api as om
from mpi4py import MPI

import openmdao_uq as uq
from tests.support.models import SquareRoot

INPUTS = {"x": uq.Uniform(-0.2, 4), "u": uq.Offset(uq.Normal(0, 0.1)), "k[1]": uq.Normal(1, 0.1)}


class Spread(om.ExplicitComponent):
    """d = u (0, 1, 2, 3, 4), with three entries on one rank and two on the other."""

    def setup(self):
        self.weights = np.array_split(np.arange(5.0), self.comm.size)[self.comm.rank]
        self.add_input("u")
        self.add_output("d", shape=len(self.weights), distributed=True)

    def compute(self, inputs, outputs):
        outputs["d"] = inputs["u"] * self.weights


def study(outputs, comm=None, **options):
    prob = om.Problem(comm=comm, reports=False)
    add = partial(prob.model.add_subsystem, promotes=["*"])
    both = add("both", om.ParallelGroup())
    both.add_subsystem("a", om.ExecComp("a = u * sum(k)", k=np.ones(2)), promotes=["*"])
    both.add_subsystem("b", SquareRoot(), promotes=["*"])
    add("product", om.ExecComp("f = a * y"))
    if "d" in outputs:
        add("spread", Spread())
    prob.driver = uq.MonteCarloDriver(INPUTS, outputs, samples=32, seed=0, **options)
    prob.setup()
    prob.set_val("u", 2.0)
    prob.run_driver()
    return prob.driver.uq_result


def samples(result):
    return dict(result.x), dict(result.y), result.gradients


if __name__ == "__main__":
    warnings.simplefilter("ignore", uq.UQWarning)
    for outputs, gradients in ((["f", "a", "y"], True), (["f", "d"], False)):
        alone = study(outputs, MPI.COMM_SELF, gradients=gradients)
        options = {"run_parallel": True, "procs_per_model": 2, "store": f"{gradients}.db"}
        for runs in (32, 0):
            result = study(outputs, gradients=gradients, **options)
            assert (result.runs, len(result.failures)) == (runs, len(alone.failures))
            assert result.failures
            np.testing.assert_equal(samples(result), samples(alone))
