"""Plain numpy functions as evaluators, so that methods are tested without OpenMDAO."""

import numpy as np

from openmdao_uq.core._messages import collect_warnings
from openmdao_uq.core._model import Runs
from openmdao_uq.core._variables import Layout, Variable
from openmdao_uq.inputs._space import Space
from openmdao_uq.results._study import Study


class FunctionEvaluator:
    """Evaluates f(x), (n, d) to (n,) or (n, m). Gradients come by complex step; NaN is failure."""

    step = 1e-3

    def __init__(self, f, space, gradients=True):
        self.f, self.space, self.has_gradients = f, space, gradients
        self.runs = self.gradient_runs = 0
        self.nominal = self(space.nominal[None], gradients)
        self.outputs = Layout([Variable("y", self.nominal.y.shape[1:])])
        self.runs = self.gradient_runs = 0

    def __call__(self, x, gradients=False):
        self.runs += len(x)
        y = np.array(self.f(x), dtype=float).reshape(len(x), -1)
        failed = ~np.isfinite(y).all(axis=1)
        y[failed] = np.nan
        if not gradients:
            return Runs(x, y)
        assert self.has_gradients
        self.gradient_runs += len(x)
        steps = 1e-30 * self.space.spread
        slopes = np.full((*y.shape, len(steps)), np.nan)
        for i in np.flatnonzero(~self.space.discrete):
            shifted = x + 1j * steps[i] * (np.arange(len(steps)) == i)
            slopes[:, :, i] = np.imag(self.f(shifted)).reshape(y.shape) / steps[i]
        slopes[failed] = np.nan
        return Runs(x, y, slopes)


def study(driver, f, gradients=True, shapes=None):
    """A driver's result for the function f, whose output is "y", without building a Problem."""
    space = Space.of(driver._inputs, shapes)
    evaluator = FunctionEvaluator(f, space, gradients)
    with collect_warnings() as warnings:
        asked = Study(type(driver).__name__, space, evaluator.outputs, driver._plain_options())
        asked.warnings = warnings
        result = driver._study(evaluator, asked)
    asked.ledger.runs, asked.ledger.gradient_runs = evaluator.runs, evaluator.gradient_runs
    return result
