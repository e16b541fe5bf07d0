"""Small OpenMDAO models that tests share."""

import numpy as np
import openmdao.api as om
from openmdao.test_suite.components.sellar import SellarDerivatives


def problem(*systems, setup=True, **options):
    """A problem of systems with everything promoted; a string is an `ExecComp`."""
    prob = om.Problem(reports=False)
    for i, system in enumerate(systems):
        system = om.ExecComp(system) if isinstance(system, str) else system
        prob.model.add_subsystem(f"c{i}", system, promotes=["*"])
    if setup:
        prob.setup(**options)
    return prob


def sellar(setup=True):
    """Sellar's coupled problem, with exact totals."""
    solvers = {"nonlinear_solver": om.NonlinearBlockGS(iprint=-1), "linear_solver": om.DirectSolver}
    prob = om.Problem(SellarDerivatives(**solvers), reports=False)
    if setup:
        prob.setup()
    return prob


def state(prob):
    """Copies of all the model's values."""
    prob.final_setup()
    return np.concatenate([v.asarray() for v in prob.model.get_nonlinear_vectors()])


class Function(om.ExplicitComponent):
    """y = f(x), without partials. It counts its runs."""

    def __init__(self, f, x=1.0, y=0.0):
        super().__init__()
        self.f, self.defaults, self.calls = f, (x, y), 0

    def setup(self):
        self.add_input("x", self.defaults[0])
        self.add_output("y", self.defaults[1])

    def compute(self, inputs, outputs):
        self.calls += 1
        outputs["y"] = self.f(inputs["x"])


class SquareRoot(om.ImplicitComponent):
    """y**2 = x by Newton's method, which fails silently for a negative x."""

    def setup(self):
        self.add_input("x", 4.0)
        self.add_output("y", 1.3)
        self.declare_partials("y", ["x", "y"])
        self.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, maxiter=30)
        self.linear_solver = om.DirectSolver()

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["y"] = outputs["y"] ** 2 - inputs["x"]

    def linearize(self, inputs, outputs, partials):
        partials["y", "x"], partials["y", "y"] = -1.0, 2 * outputs["y"]
