"""The driver that plans within an uncertainty budget."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from openmdao.core.driver import Driver
from openmdao.core.explicitcomponent import ExplicitComponent
from openmdao.core.problem import Problem
from openmdao.utils.mpi import MPI
from openmdao.utils.om_warnings import DerivativesWarning

from ..core._messages import listing
from ..core._model import Model
from ..core._sizes import MOST_FITTED_RUNS, MOST_OPTIMIZATIONS
from ..methods._study import Study
from ..methods.budgets._declaration import Budget
from ..methods.budgets._nlp import NLP, SCIPY_OPTIONS, Optimizer, scipy_optimizer
from ..methods.budgets._planning import make_plan
from ..methods.budgets._search import Search
from ..methods.budgets._spec import BudgetSpec, declared_outputs
from ..methods.budgets._verification import LEAST_RUNS
from ..results._plan import Plan
from ..runs import _openmdao
from ..runs._stdout import captured_stdout
from ._hdmr import HDMRDriver

_VERIFY = 64


class BudgetDriver(HDMRDriver):
    """The cheapest changes to the inputs' means and stds that meet a budget, checked by new runs.

    It fits a surrogate over everything that the shifts can reach, optimizes on it, and runs the
    model under the plan. Where the two disagree it fits again around the plan, at most twice.

    Parameters
    ----------
    inputs : dict or Inputs
        Independent distributions, as they are before any change.
    budget : Budget
        The costs of changing the inputs, and what the outputs must meet.
    runs : int, optional
        How many new runs each fit takes; with `tolerance`, the cap. By default, as many as the
        tolerance needs, up to 512. With `reuse` and `verify`, and no `tolerance`, it is none until
        the verifying runs have twice contradicted the fit.
    tolerance : float, optional
        For each fit, as in `HDMRDriver`; 0.005 by default. The new runs must also confirm each mean
        and std to this fraction of the std, and each risk to ten times this fraction of its budget.
    starts : int
        How many points to optimize from; 4 by default.
    optimizer : {"SLSQP", "trust-constr", "COBYLA"} or openmdao Driver
        The optimizer that finds the plan on the surrogate.
    verify : int or bool
        New runs for each check of the plan; 64 by default, and 0 or False for none.
    **options
        Those of `HDMRDriver`, for each fit.

    Returns
    -------
    Plan
        From `analyze`, or as ``uq_result``. It has ``feasible``, ``cost``, ``costs``, ``inputs``,
        ``conflicts``, ``shadow_prices`` and ``surrogate``. ``plan[output]``,
        ``plan.before[output]`` and ``plan.verified[output]`` have ``mean``, ``std``, ``risk``,
        ``quantile``, ``sensitivities``.

    References
    ----------
    Opgenoord (2016), "Uncertainty Budgeting Methods for Conceptual Aircraft Design", S.M. thesis,
    MIT, chapters 4 and 5.

    Examples
    --------
    >>> inputs = {"a": uq.Normal(0, 3), "b": uq.Normal(0, 3)}
    >>> budget = uq.Budget({"a": uq.Cost(shrink=lambda s: 9 * s**2)})
    >>> budget.add_output("y", max_std=13**0.5)
    >>> plan = uq.analyze(lambda a, b: a + b, uq.BudgetDriver(inputs, budget, runs=16, seed=0))
    >>> print(plan.feasible, round(plan.cost, 3), round(plan.inputs["a"].std, 3))
    True 1.0 2.0
    """

    def __init__(self, inputs: Mapping[str, Any], budget: Budget, **options: Any) -> None:
        self._budget = budget
        super().__init__(inputs, declared_outputs(budget), **options)
        # The budget's own dict, so that outputs which are added to it later are studied too.
        self._outputs = declared_outputs(budget)

    def _declare_method_options(self) -> None:
        super()._declare_method_options()
        self._declare_count("starts", 4, 1, MOST_OPTIMIZATIONS, "How many points to optimize from.")
        self.options.declare(
            "optimizer",
            "SLSQP",
            check_valid=lambda _, value: optimizer_of(value),
            desc="One of scipy's methods, or an OpenMDAO optimizer.",
        )
        self.options.declare(
            "verify", _VERIFY, check_valid=_check_verify, desc="New runs to check the plan with."
        )

        self._limits["verify"] = MOST_FITTED_RUNS

    def _study(self, model: Model, study: Study) -> Plan:  # type: ignore[override]
        spec, options = BudgetSpec.of(self._budget, study.space, study.outputs), study.options
        search = Search(optimizer_of(self.options["optimizer"]), options["starts"], options["seed"])
        runs = _VERIFY if options["verify"] is True else int(options["verify"])
        reused = self._reused(model, study)
        return Plan(study, *make_plan(model, spec, search, options | {"verify": runs}, reused))


def optimizer_of(optimizer: str | Driver) -> Optimizer:
    """What solves an NLP, from the name of a scipy method or from an OpenMDAO driver."""
    if isinstance(optimizer, str) and optimizer in SCIPY_OPTIONS:
        return scipy_optimizer(optimizer)
    needs = ("optimization", "inequality_constraints")
    if not (isinstance(optimizer, Driver) and all(optimizer.supports[need] for need in needs)):
        raise ValueError(
            f"optimizer must be one of {listing(SCIPY_OPTIONS)}, or an OpenMDAO optimizer that "
            f"takes constraints, such as om.ScipyOptimizeDriver(), but got {optimizer!r}."
        )

    def solve(nlp: NLP, v: np.ndarray) -> np.ndarray:
        problem = Problem(comm=_alone(), reports=False)
        problem.model.add_subsystem("nlp", _NLPComp(nlp, v), promotes=["*"])
        with (
            _openmdao.borrowed(optimizer),
            captured_stdout(),
            warnings.catch_warnings(),
        ):
            # A cost's slope is often zero at the start, which is no fault.
            warnings.simplefilter("ignore", DerivativesWarning)
            problem.driver = optimizer
            problem.setup()
            problem.run_driver()
        return problem.get_val("v").copy()

    return solve


class _NLPComp(ExplicitComponent):
    """An NLP, as OpenMDAO's optimizers need it."""

    def __init__(self, nlp: NLP, first: np.ndarray) -> None:
        super().__init__()
        # trust-constr never leaves a bound that it starts exactly on.
        self._nlp = nlp
        self._first = np.clip(first, nlp.low + 1e-7, nlp.high - 1e-7)

    def setup(self) -> None:
        nlp, size = self._nlp, len(self._nlp.values(self._first))
        self.add_input("v", self._first)
        self.add_output("values", shape=size)
        self.declare_partials("values", "v")
        self.add_design_var("v", lower=nlp.low, upper=nlp.high)
        self.add_objective("values", index=0)
        for row in range(1, size):  # one by one, for the reason that BudgetGroup gives
            self.add_constraint("values", lower=0.0, indices=[row], alias=f"constraint{row}")

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["values"] = self._nlp.values(inputs["v"])

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        partials["values", "v"] = self._nlp.jacobian(inputs["v"])


def _alone() -> Any:
    """Under MPI every rank solves the NLP for itself."""
    return MPI.COMM_SELF if MPI else None


def _check_verify(name: str, runs: Any) -> None:
    whole = isinstance(runs, numbers.Integral)
    if not (whole and (isinstance(runs, bool) or runs == 0 or runs >= LEAST_RUNS)):
        raise ValueError(
            f"{name} must be a number of runs, {LEAST_RUNS} or more, or 0 for none, not {runs!r}."
        )
