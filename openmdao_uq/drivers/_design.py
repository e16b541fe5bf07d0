"""The driver that optimizes a problem's own design under uncertainty."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from openmdao.core.problem import Problem

from ..core._model import Model, Runs
from ..core._requirements import checked
from ..core._sizes import MOST_RUNS
from ..core._variables import split_key
from ..inputs._distributions import Factor, Normal, Offset
from ..inputs._inputs import Inputs
from ..methods._study import Study
from ..methods.budgets._spec import require_budget
from ..methods.design._criteria import OBJECTIVES, objective_of, risks_in
from ..methods.design._design import design
from ..results._design import OptimalDesign, set_entries
from ..results._result import Result, study_of
from ..runs._binding import Binding
from ..runs._design_variables import listed_variables, starts_in
from ..runs._ranks import Ranks
from ..runs._reuse import checked_runs, converted
from ..runs._settings import Settings
from ..runs.functions._component import caller_of
from ..runs.functions._function import Function
from ._base import Outputs
from ._design_problem import DesignProblem, outputs_among
from ._reusing import ReusingDriver


class OUUDriver(ReusingDriver):
    """Optimization under uncertainty: the best design whose constraints hold but for a stated risk.

    It reads the problem's own design variables, objective and constraints, and starts from the
    design as it stands. It fits one surrogate over the design and the inputs, steps within a trust
    region, and confirms its answer with new runs. Only ``design.apply(prob)`` changes the problem.

    Parameters
    ----------
    inputs : dict or Inputs
        A distribution for each uncertain variable. That of a design variable is an `Offset` or a
        `Factor`. With an `Interval`, the objective and each constraint are taken at their own
        worst values of it, and an equality at its middle.
    outputs : list of str, or dict of name to units, optional
        Further outputs, whose statistics at the new design are wanted.
    risk : float, dict or list
        The chance with which each entry of an inequality constraint may be broken; 0.01 by
        default. A dict has one for each constraint, by name. A list gives a design for each of its
        items. An equality constraint holds in the mean.
    objective : {"mean", "quantile", "mean_plus_std", "cvar"}
        The statistic of the objective to optimize. "cvar" is its mean beyond the quantile.
    level : float, optional
        For "quantile" and "cvar", the chance that the objective is no worse than the quantile.
    k : float, optional
        For "mean_plus_std", the weight of the std; 1 by default.
    design_vars : dict, optional
        In place of the problem's own: by name, ``(lower, upper)``, or a dict that may also have
        "units". With `optimize` they are chosen beforehand, and the optimizer closes each run.
    minimize : str, optional
        The output to minimize, in place of the problem's objective.
    limits : Limits or dict, optional
        Further constraints. Each replaces that side of the problem's own. With `optimize` they are
        the only ones.
    budget : Budget, optional
        Changes to the inputs that may be bought. Their cost, times the budget's ``cost_weight``,
        is added to the objective. Any ``max_risk``, ``max_std`` or ``total_cost`` is a constraint.
    runs : int, optional
        The most runs, besides the few that check the gradients; 500 by default.
    tolerance : float
        The 95% half-width to which each risk is found, as a fraction of that risk. It is 0.05 by
        default, and may be from 0.005 to 0.5.
    reuse : Result, list of Result or True, optional
        Start from the runs of earlier designs of this model, or of other studies of the design as
        it stands. True takes all that the `store` holds. `runs` then counts only new runs.
    max_failures : float
        The fraction of runs that may fail before the study stops. It is 0.5 by default, since a
        search may step to designs at which the model fails.
    **options
        Those that all drivers share, such as ``seed``.

    Returns
    -------
    OptimalDesign
        From `analyze`, or as ``uq_result``. It has ``variables``, ``objective``, ``risks``,
        ``feasible``, ``converged``, ``conflicts``, ``shadow_prices``, ``before``, ``curve`` and
        ``apply``. ``design[output]`` has every statistic that `HDMRDriver` gives.

    References
    ----------
    Eldred, Giunta, Wojtkiewicz and Trucano (2002), "Formulations for Surrogate-Based Optimization
    Under Uncertainty", doi:10.2514/6.2002-5585.

    Dubourg, Sudret and Bourinet (2011), "Reliability-based design optimization using kriging
    surrogates and subset simulation", doi:10.1007/s00158-011-0653-8.

    Examples
    --------
    >>> prob = om.Problem(reports=False)
    >>> _ = prob.model.add_subsystem("c", om.ExecComp("excess = load - size"), promotes=["*"])
    >>> prob.model.add_design_var("size")
    >>> prob.model.add_objective("size")
    >>> prob.model.add_constraint("excess", upper=0)
    >>> driver = uq.OUUDriver({"load": uq.Normal(1, 0.1)}, risk=0.05, seed=0)
    >>> round(uq.analyze(prob.setup(), driver).variables["size"], 2)
    1.16
    """

    _gradient_use, _finds_outputs, _takes_intervals = "in a search", True, True

    def __init__(
        self, inputs: Mapping[str, Any], outputs: Outputs | None = None, **options: Any
    ) -> None:
        super().__init__(inputs, outputs, **{"max_failures": 0.5} | options)
        self._design_problem: DesignProblem
        self._starts: dict[str, np.ndarray] = {}
        self._refuse_conflicts()

    def run(self) -> bool:
        """Find the design and keep it in `uq_result`. Returns True if it has not converged."""
        return super().run() or not self.uq_result.converged

    def _declare_method_options(self) -> None:
        def optional(name: str, check: Any, desc: str) -> None:
            self.options.declare(
                name, None, check_valid=lambda _, v: v is None or check(v), desc=desc
            )

        declare, number = self.options.declare, {"types": numbers.Real, "allow_none": True}
        declare("risk", 0.01, check_valid=lambda _, v: risks_in(v), desc="Of each constraint.")
        declare("objective", "mean", values=OBJECTIVES, desc="The statistic to optimize.")
        declare("level", None, desc="Of a quantile or a cvar.", **number)
        declare("k", None, desc="The weight of the std.", **number)
        optional("design_vars", listed_variables, "In place of the problem's own.")
        declare("minimize", None, types=str, allow_none=True, desc="In place of the objective.")
        optional("limits", checked, "Further constraints.")
        optional("budget", lambda v: require_budget(v, with_outputs=False), "What may be bought.")
        self._declare_count("runs", None, 0, MOST_RUNS, "The most runs.")
        declare("tolerance", 0.05, types=numbers.Real, lower=0.005, upper=0.5, desc="Of each risk.")
        self._declare_reuse()

    def _refuse_conflicts(self) -> None:
        objective_of(self.options["minimize"] or "objective", self.options)
        if self.options["optimize"] and self.options["design_vars"] is None:
            raise ValueError(
                "With optimize, the problem's own design variables belong to its optimizer. Name "
                "those that are chosen beforehand, as in design_vars={'area': (1050, 1500)}."
            )

    def _asked_of(self, function: Function) -> tuple[Inputs, Mapping[str, str | None]]:
        """A function is first called with each design variable as an input that is at its start."""
        options, listed = self.options, self.options["design_vars"]
        variables = listed_variables(listed) if listed else {}
        self._starts = starts_in(function.function, variables, self._inputs)
        inputs = {
            key: Normal(start, np.abs(start).max() or 1.0, units=variables[key].units)
            for key, start in self._starts.items()
        }
        names = {split_key(key)[0] for key in inputs}
        on_others = {
            k: v
            for k, v in self._inputs.items()
            if split_key(k)[0] not in names or not isinstance(v, Offset | Factor)
        }
        objective = {options["minimize"]: None} if options["minimize"] else {}
        outputs = outputs_among(
            self._outputs | objective, options["budget"], options["limits"] or {}
        )
        return Inputs(inputs | on_others), {
            k: v for k, v in outputs.items() if split_key(k)[0] not in names
        }

    def _binding(self, problem: Problem, settings: Settings, ranks: Ranks) -> Binding:
        if caller_of(problem):
            for key, start in self._starts.items():
                set_entries(problem, key, start, None)
        self._refuse_conflicts()
        self._design_problem = DesignProblem(problem, self._inputs, self._outputs, self.options)
        return self._design_problem.binding

    def _runs_of(self, results: list[Result], model: Model, study: Study) -> Runs:
        def in_columns(result: Result) -> Runs:
            theirs, own = study_of(result).space, study.space
            alike = {*zip(theirs.labels, theirs.relative, strict=True)} == {
                *zip(own.labels, own.relative, strict=True)
            }
            if alike or isinstance(result, OptimalDesign):
                return converted(result, own, model.outputs)
            return asked.in_columns(converted(result, asked.spec.space, model.outputs))

        asked = self._design_problem
        return checked_runs([*map(in_columns, results)], model, study.space)

    def _study(self, model: Model, study: Study) -> OptimalDesign:
        asked, reused = self._design_problem, self._reused(model, study)
        return OptimalDesign(
            study, *design(model, asked.spec, asked.criteria, study.options, reused)
        )
