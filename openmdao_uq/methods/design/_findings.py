"""What a design study has found, as plain data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core._estimate import Estimate, stacked
from ...core._limits import FlatLimits
from ...core._model import Runs
from ...core._variables import Layout
from ...propagation._surrogate_distribution import SurrogateDistribution
from ...surrogates._named_fit import NamedFit
from ._spec import Criterion, limits_of


@dataclass(frozen=True, eq=False)
class Standing:
    """One design's entries (n,), and how it does by each criterion (R,).

    That is the statistic of the objective, the risk of an inequality, the mean of an equality,
    and the std of an output with a budget on that.
    """

    values: np.ndarray
    statistics: Estimate


@dataclass(frozen=True, eq=False)
class DesignOptimum:
    """The design for one set of risks.

    Attributes
    ----------
    surrogate : NamedFit
        Polynomials in the inputs that follow the search's own surrogate at this design.
    baseline : Runs or None
        The run there with the inputs as they were found.
    prices : dict
        By constraint, how much the objective would gain for each unit by which it were loosened.
    conflicts : dict
        Each constraint that cannot be met, and what stands in its way.
    costs : dict
        What is spent on each input that has a cost.
    """

    criteria: list[Criterion]
    standing: Standing
    surrogate: NamedFit
    baseline: Runs | None
    feasible: bool
    converged: bool
    prices: dict[str, float]
    conflicts: dict[str, list[str]]
    costs: dict[str, float]

    @property
    def risk_rows(self) -> list[int]:
        """The criteria that limit a risk."""
        return [row for row, each in enumerate(self.criteria) if each.limits_a_risk]

    @property
    def limits(self) -> FlatLimits:
        return limits_of(self.criteria, len(self.surrogate.outputs))

    @cached_property
    def distribution(self) -> SurrogateDistribution:
        found = {
            (each.column, each.upper, each.lower): self.standing.statistics[row]
            for row, each in enumerate(self.criteria)
            if each.limits_a_risk
        }
        return _WithKnownRisks(self.surrogate, found)


@dataclass(frozen=True, eq=False)
class DesignFindings:
    """The design as it was, and an optimum for each of the risks that were asked for.

    Attributes
    ----------
    variables : dict
        The columns in `design` of each design variable, shaped like it.
    low, high : ndarray (n,)
    moments : ndarray (2, d)
        The inputs' means and stds, as they were declared.
    shown : int
        Which of the optima a result is of.
    """

    design: Layout
    variables: dict[str, np.ndarray]
    low: np.ndarray
    high: np.ndarray
    moments: np.ndarray
    before: Standing
    optima: list[DesignOptimum]
    shown: int = 0

    @property
    def optimum(self) -> DesignOptimum:
        return self.optima[self.shown]


class _WithKnownRisks(SurrogateDistribution):
    """The risks of the constraints are those that the search found, and that new runs tested."""

    def __init__(self, named: NamedFit, known: dict[tuple[int, float, float], Estimate]) -> None:
        super().__init__(named.fit, named.space)
        self._known = known

    def risk(self, columns: np.ndarray, limits: FlatLimits) -> Estimate:
        found, plain = [], super().risk
        for k, (j, sides) in enumerate(zip(columns.tolist(), limits.entries(), strict=True)):
            known = self._known.get((j, *sides))
            found.append(
                plain(columns[[k]], limits.select(np.array([k])))[0] if known is None else known
            )
        return stacked(found)
