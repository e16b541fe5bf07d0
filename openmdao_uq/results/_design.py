"""The result of a design study."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core._estimate import Estimate
from ..core._requirements import NamedLimits
from ..core._variables import select, split_key
from ..inputs._inputs import Inputs
from ..methods.design._findings import DesignFindings, Standing
from ..report._design import DesignReport
from ._hdmr import HDMR, HDMROutput, HDMRResult
from ._intervals import IntervalResult
from ._requirements import Requirements
from ._result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class StartingDesign:
    """The design that a study began from, with the attributes that `OptimalDesign` describes."""

    variables: dict[str, Any]
    objective: Estimate
    risks: dict[str, Estimate]


class OptimalDesign(Result):
    """The result of `OUUDriver`. ``design[output]`` has that output's statistics at the new design.

    Its ``x`` and ``y`` are all the runs of the search. ``x`` has the design variables too, each
    with any offset or factor applied. With intervals, ``design[output]`` has bounds, as from
    `IntervalDriver`, and the `objective` and the `risks` are the worst cases.
    """

    _kind, _findings_type, _report_type = "design", DesignFindings, DesignReport
    _findings: DesignFindings
    _report: DesignReport

    def __getitem__(self, output: str) -> Any:
        optimum = self._findings.optimum
        if isinstance(self._at_design, IntervalResult):
            return self._at_design[output]
        return HDMROutput(self._at_design, output, optimum.distribution, optimum.limits)

    @property
    def variables(self) -> dict[str, Any]:
        """The new design by name, unscaled. A variable with ``indices`` has only those entries."""
        return self._variables(self._findings.optimum.standing)

    @property
    def objective(self) -> Estimate:
        """The statistic of the objective that was optimized, unscaled and without any cost."""
        return self._findings.optimum.standing.statistics[0]

    @property
    def risks(self) -> dict[str, Estimate]:
        """By label, the chance that each entry of each inequality constraint is broken."""
        return self._risks(self._findings.optimum.standing)

    @property
    def before(self) -> StartingDesign:
        """The ``variables``, ``objective`` and ``risks`` of the design at the start."""
        before = self._findings.before
        return StartingDesign(self._variables(before), before.statistics[0], self._risks(before))

    @property
    def feasible(self) -> bool:
        """Whether the design meets every constraint on the surrogate, to within the tolerance."""
        return self._findings.optimum.feasible

    @property
    def converged(self) -> bool:
        """Whether the design is feasible and a local optimum, and new runs confirm that."""
        return self._findings.optimum.converged

    @property
    def conflicts(self) -> dict[str, list[str]]:
        """Each constraint that no design was found to meet, and what stands in its way."""
        return {name: list(others) for name, others in self._findings.optimum.conflicts.items()}

    @property
    def shadow_prices(self) -> dict[str, float]:
        """How much the objective would gain for each unit by which each risk were raised.

        It is 0 for a constraint that does not bind. A budget's limits have theirs too.
        """
        return dict(self._findings.optimum.prices)

    @property
    def curve(self) -> list[OptimalDesign]:
        """The design for each item in a list of risks. This one is the first."""
        shown = (replace(self._findings, shown=k) for k in range(len(self._findings.optima)))
        return [OptimalDesign(self._study, self._samples, findings) for findings in shown]

    @property
    def inputs(self) -> Inputs:
        """The uncertain inputs, with any changes that were bought, ready for another study."""
        return self._findings.optimum.surrogate.space.to_inputs()

    @property
    def cost(self) -> float:
        """What the changes to the inputs cost in all."""
        return float(sum(self.costs.values()))

    @property
    def costs(self) -> dict[str, float]:
        """What is spent on each input that has a cost, by label."""
        return dict(self._findings.optimum.costs)

    @property
    def surrogate(self) -> HDMR:
        """The outputs at the new design, as polynomials in the inputs."""
        return self._at_design.surrogate

    def apply(self, problem: Any) -> None:
        """Set the design variables of a problem that is set up to the new design.

        Call ``run_model`` afterwards to bring its outputs up to date.
        """
        if not hasattr(problem, "set_val"):
            raise TypeError(
                f"apply takes a Problem, not a {type(problem).__name__}. Call a function with "
                "**design.variables."
            )
        design, values = self._findings.design, self._findings.optimum.standing.values
        for v in design.variables:  # so that a name which is missing changes nothing
            problem.get_val(v.name, units=v.units, get_remote=True)
        for v in design.variables:
            set_entries(problem, v.key, values[design.columns(v.key)], v.units)

    def requirements(self, limits: NamedLimits) -> Requirements:
        """As `Result.requirements`, at the new design, and for the worst case of any intervals."""
        return Requirements(self._report.brief(limits))

    def plot(self, output: str | None = None) -> Figure:
        """Draw the design and its risks, before and after.

        Parameters
        ----------
        output : str, optional
            An output whose distribution at the new design to draw instead, with its limits.
        """
        return self._report.changes() if output is None else self._report.spread(output)

    def plot_curve(self) -> Figure:
        """Draw the objective against the risk, for a study that was given a list of risks."""
        if len(self._findings.optima) < 2:
            raise ValueError("A curve needs a list of risks, as in risk=[0.05, 0.01, 0.001].")
        return self._report.curve()

    @cached_property
    def _at_design(self) -> HDMRResult | IntervalResult:
        if (own := self._report.of_intervals) is not None:
            return IntervalResult(own.study, own.runs, own.found)
        report = self._report.at_design
        return HDMRResult(report.study, report.runs, report.found)

    def _for_questions(self) -> HDMRResult | IntervalResult:
        return self._at_design

    def _variables(self, standing: Standing) -> dict[str, Any]:
        found = {name: standing.values[own] for name, own in self._findings.variables.items()}
        return {name: v if np.ndim(v) else float(v) for name, v in found.items()}

    def _risks(self, standing: Standing) -> dict[str, Estimate]:
        optimum = self._findings.optimum
        return {optimum.criteria[row].name: standing.statistics[row] for row in optimum.risk_rows}


def set_entries(problem: Any, key: str, values: np.ndarray, units: str | None) -> None:
    """Set the entries of a problem's variable that a key picks."""
    name = split_key(key)[0]
    whole = np.array(problem.get_val(name, units=units, get_remote=True), dtype=float)
    whole.flat[select(key, whole.shape).ravel()] = np.ravel(values)
    problem.set_val(name, whole, units=units)
