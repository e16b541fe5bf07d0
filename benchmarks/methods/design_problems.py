"""Small problems of design under uncertainty, with true risks that owe nothing to the library.

Each risk has a closed form in one input, and Gauss-Hermite quadrature does the others. The optimum
is SLSQP's on those risks, so it differs a little from the published ones, which are by FORM.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import openmdao.api as om
from scipy import optimize
from scipy.special import ndtr, ndtri, roots_hermitenorm

import openmdao_uq as uq
from benchmarks.components.optimization import CASES, cantilever, column, named

NODES, WEIGHTS = roots_hermitenorm(96)
WEIGHTS /= WEIGHTS.sum()
ROWS = NODES[:, None]


@dataclass
class Problem:
    """Minimize output 0 of model(d, x), while each of the others passes 0 with at most `risk`."""

    model: Callable
    true_risks: Callable
    inputs: dict | uq.Inputs
    start: tuple
    bounds: list
    risk: float
    near: tuple  # The search for the exact optimum starts here, where the risks have a slope.

    @cached_property
    def means(self):
        return np.array([own.mean for name, own in self.inputs.items() if name != "d"])

    def cost(self, d):
        return self.model(d, self.means)[0]

    @cached_property
    def optimum(self):
        def margins(d):
            return ndtri(self.risk) - ndtri(np.clip(self.true_risks(d), 1e-300, 1))

        limits = {"type": "ineq", "fun": margins}
        found = optimize.minimize(
            self.cost, self.near, method="SLSQP", bounds=self.bounds, constraints=limits, tol=1e-10
        )
        assert found.success, found.message
        return found.x

    def build(self):
        """The plain optimization, set up at its start."""
        prob = om.Problem(reports=False)
        prob.model.add_subsystem("model", Model(self), promotes=["*"])
        lower, upper = np.transpose(self.bounds)
        prob.model.add_design_var("d", lower=lower, upper=upper)
        prob.model.add_objective("cost")
        prob.model.add_constraint("excess", upper=0)
        return prob.setup()


class Model(om.ExplicitComponent):
    """Its partials are by complex step. A study with gradients=False does without them."""

    def __init__(self, problem):
        super().__init__()
        self.problem = problem

    def setup(self):
        start, means = np.array(self.problem.start, dtype=float), self.problem.means
        self.add_input("d", start)
        if means.size:
            self.add_input("x", means)
        self.add_output("cost")
        self.add_output("excess", shape=len(self.problem.model(start, means)) - 1)
        self.declare_partials("*", "*", method="cs")

    def compute(self, inputs, outputs):
        x = inputs["x"] if self.problem.means.size else ()
        outputs["cost"], *excess = self.problem.model(inputs["d"], x)
        outputs["excess"] = excess


def youn_choi(d, _):
    """The design variables are themselves the uncertain inputs."""
    a, b = d
    ellipse = (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120
    return a + b, 1 - a**2 * b / 20, 1 - ellipse, 1 - 80 / (a**2 + 8 * b + 5)


def youn_choi_risks(d):
    def below(b):
        return WEIGHTS @ ndtr((b - d[1]) / 0.3)

    a = d[0] + 0.3 * NODES
    middle, half = (8 - 3 * a) / 5, np.sqrt(np.maximum(24 - 0.16 * (2 * a - 17) ** 2, 0))
    third = WEIGHTS @ ndtr((d[1] - (75 - a**2) / 8) / 0.3)
    return np.array([below(20 / a**2), below(middle + half) - below(middle - half), third])


def column_risks(d):
    b, h = d
    force, moment = 500 + 100 * ROWS, 2000 + 400 * (0.5 * ROWS + 0.75**0.5 * NODES)
    bending, sigma = 2 * moment / (b * h**2), np.sqrt(np.log(1.01))
    needed = bending + np.hypot(bending, force / (b * h))
    return np.array([WEIGHTS @ ndtr(np.log(needed / 5) / sigma + sigma / 2) @ WEIGHTS])


def cantilever_risks(d):
    w, t = d
    per_across, per_down = 600 / (w**2 * t), 600 / (w * t**2)
    std = np.linalg.norm([100 * per_across, 100 * per_down, 2000])
    stress = ndtr((500 * per_across + 1000 * per_down - 40_000) / std)
    load = np.hypot((500 + 100 * ROWS) / w**2, (1000 + 100 * NODES) / t**2)
    needed = 4e6 * load / (2.2535 * w * t)
    return np.array([stress, WEIGHTS @ ndtr((needed - 2.9e7) / 1.45e6) @ WEIGHTS])


def two_bars(d, x):
    """Only the more stressed bar is reported. Both share the risk at the optimum."""
    return d[0] + 2 * d[1], max(x[0] / d[0], x[1] / d[1], key=np.real) - 1


def two_bars_risks(d):
    first, second = ndtr((2 - d[0]) / 0.3), ndtr((1 - d[1]) / 0.1)
    return np.array([first + second - first * second])


def eccentric_load(d, x):
    """A strut is bent either way by what is left of a moment after a costly counterweight."""
    (size, counterweight), (force, moment) = d, x
    left = moment - counterweight
    return size + counterweight**2, (force + np.sign(left.real) * left) / size - 1


def eccentric_load_risks(d):
    room, left = d[0] - (2 + 0.1 * NODES), 0.3 - d[1]
    either = ndtr((left - room) / 0.25) + ndtr((-left - room) / 0.25)
    return np.array([WEIGHTS @ np.minimum(either, 1)])


N = uq.Normal
PUBLISHED = {
    "Youn and Choi": Problem(
        youn_choi,
        youn_choi_risks,
        {"d": uq.Offset(N(0, 0.3))},
        start=(5, 5),
        bounds=[(1, 10)] * 2,
        risk=ndtr(-3),
        near=(3.44, 3.29),
    ),
    "short column": Problem(
        column,
        column_risks,
        uq.Inputs(CASES["short column"].inputs, correlation={("x[0]", "x[1]"): 0.5}),
        start=(10, 15),
        bounds=[(5, 15), (15, 25)],
        risk=ndtr(-2.5),
        near=(8.67, 25),
    ),
    "cantilever": Problem(
        cantilever,
        cantilever_risks,
        CASES["cantilever"].inputs,
        start=(3, 3),
        bounds=[(1, 4)] * 2,
        risk=ndtr(-3),
        near=(2.45, 3.88),
    ),
}
KINKED = {
    "two bars": Problem(
        two_bars,
        two_bars_risks,
        named(N(2, 0.3), N(1, 0.1)),
        start=(4, 3),
        bounds=[(0.5, 5)] * 2,
        risk=0.01,
        near=(2.8, 1.3),
    ),
    "eccentric load": Problem(
        eccentric_load,
        eccentric_load_risks,
        named(N(2, 0.1), N(0.3, 0.25)),
        start=(4, 0),
        bounds=[(1, 5), (0, 1)],
        risk=0.01,
        near=(2.7, 0.2),
    ),
}
