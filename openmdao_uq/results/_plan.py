"""The result of a budget study: which inputs to move and pin down, and what that achieves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..core._estimate import Estimate
from ..core._limits import Limits
from ..core._model import Ledger, Runs
from ..inputs._inputs import Inputs
from ..methods.budgets._goal import Goal
from ..methods.budgets._nlp import shadow_prices
from ..methods.budgets._search import Solution
from ..methods.budgets._study import Outcome
from ..methods.budgets._terms import COST, Quantity, Terms
from ..propagation._counting import points_to_count
from ..propagation._surrogate_distribution import SurrogateDistribution
from ..report._tables import Table
from ..surrogates._fit import Fit
from . import _plan_pictures, _plan_words
from ._hdmr import HDMR
from ._plan_verified import Verified
from ._result import Result
from ._statistics import Statistics
from ._study import Study
from ._views import Named

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plan(Result, kind="plan"):
    """The result of `BudgetDriver`. ``plan[output]`` has that output's statistics after the plan.

    A budget is named "cost", or as in "MTOW:risk" and "MTOW:std".

    Attributes
    ----------
    cost, objective : float
    fit_runs : int
        The runs behind the surrogates. The rest of `runs` verified the plan.
    refits : int
        How often the verification called for a new surrogate around the plan.
    """

    _output = Statistics

    cost = property(lambda self: float(self._findings["costs"].sum()))
    objective = property(lambda self: self._findings["objective"])
    fit_runs = property(lambda self: self._findings["fit_runs"])
    refits = property(lambda self: self._findings["refits"])

    @classmethod
    def _of(cls, study: Study, terms: Terms, outcome: Outcome) -> Self:
        first, last = (
            HDMR(space, study.outputs, fit) for space, fit in outcome.fits[:1] + outcome.fits[-1:]
        )
        findings = describe(outcome.solution, outcome.goal) | grounds(terms, first, study)
        findings |= {
            "missed": [terms.name(quantity) for quantity in outcome.missed],
            "fit_runs": sum(len(fit.runs) for _, fit in outcome.fits),
            "refits": len(outcome.fits) - 1,
            "refitted": last._to_data() if len(outcome.fits) > 1 else None,
        }
        if check := outcome.verification:
            runs = {
                "sampled": check.sampled.to_data(),
                "runs": len(check.sampled) + len(check.probes),
            }
            findings["verified"] = runs | {"findings": check.findings}
        return cls(study, outcome.runs, findings)

    @property
    def feasible(self) -> bool:
        """Whether every budget is met, as far as the verification can tell."""
        return not (self._findings["conflicts"] or self._findings["missed"])

    @property
    def conflicts(self) -> dict[str, list[str]]:
        """Each budget that is not met, and the others that stand in its way.

        The plan is then the cheapest that meets the rest.
        """
        given_up = {c["budget"]: list(c["against"]) for c in self._findings["conflicts"]}
        return given_up | {name: [] for name in self._findings["missed"]}

    @property
    def inputs(self) -> Inputs:
        """The inputs after the plan, ready for another study."""
        return self._after.space.to_inputs()

    @property
    def costs(self) -> dict[str, float]:
        """What is spent on each input that has a cost, by label."""
        spent: dict[str, float] = {}
        for lever, cost in zip(self._terms.levers, self._findings["costs"], strict=True):
            label = self._study.space.labels[lever.column]
            spent[label] = spent.get(label, 0.0) + float(cost)
        return spent

    @property
    def shadow_prices(self) -> dict[str, float]:
        """What loosening each budget by one unit would save; 0 for one that does not bind.

        It is a cost wherever the cost has a weight, and otherwise in units of the objective.
        """
        return dict(self._findings["prices"])

    @property
    def before(self) -> Mapping[str, Statistics]:
        """Each output's statistics with the inputs as they are."""
        keys = self._study.outputs.keys
        return Named(keys, lambda name: Statistics(self, name, self._before))

    @cached_property
    def verified(self) -> Verified | None:
        """A result with the same statistics, from new runs of the real model; or None."""
        if (stored := self._findings["verified"]) is None:
            return None
        sampled = Runs(**stored["sampled"])
        failures = [f for f in self._study.ledger.failures if (sampled.x == f[0]).all(1).any()]
        ledger = Ledger(runs=stored["runs"], failures=failures)
        study = replace(self._study, method="Verification", space=self._after.space, ledger=ledger)
        surrogate = self._findings["refitted"] or self._findings["surrogate"]
        findings = stored["findings"] | {
            "limits": np.array(self._declared_limits),
            "surrogate": surrogate,
        }
        return Verified(study, sampled, findings)

    @cached_property
    def surrogate(self) -> HDMR:
        """The surrogate over all that the shifts can reach, for `pareto` and `BudgetGroup`."""
        return HDMR._from_data(self._findings["surrogate"])

    def plot(self, output: str | None = None) -> Figure:
        """Draw the outputs' distributions before and after, with their limits.

        Parameters
        ----------
        output : str, optional
            One output, or the label of one entry. By default, the first few entries.
        """
        return _plan_pictures.outputs(self, self._drawn(output))

    def plot_inputs(self) -> Figure:
        """Draw the distributions, before and after, of the inputs on which most is spent."""
        return _plan_pictures.inputs(self)

    def plot_trade(self, x: str | None = None, y: str | None = None) -> Figure:
        """Draw the feasible region, and contours of cost, std and risk, over two variables.

        Parameters
        ----------
        x, y : str, optional
            As in "T_metal:mean" or "T_metal:std"; by default those on which most is spent. The
            other variables stay as planned.
        """
        return _plan_pictures.trade(self, x, y)

    def plot_radar(self, plans: Mapping[str, Plan] | None = None) -> Figure:
        """Draw how much of each allowed change this plan makes, beside other plans.

        Parameters
        ----------
        plans : dict, optional
            From a legend entry to a plan with the same costs. This one may be among them.
        """
        named = dict(plans or {})
        own = {} if any(plan is self for plan in named.values()) else {"this plan": self}
        return _plan_pictures.radar(own | named)

    @cached_property
    def _terms(self) -> Terms:
        return Terms.from_data(self._study.space, self._findings["terms"])

    @cached_property
    def _declared_limits(self) -> Limits:
        return self._terms.limits

    @cached_property
    def _before(self) -> SurrogateDistribution:
        return SurrogateDistribution(self._first_fit, self._study.space)

    @cached_property
    def _after(self) -> SurrogateDistribution:
        refitted, space = self._findings["refitted"], self._study.space
        fit = HDMR._from_data(refitted)._fit if refitted else self._first_fit
        planned, aim = (space.moved(*self._findings[key]) for key in ("choice", "aim"))
        return SurrogateDistribution(fit, planned, aim, self._findings["lines"])

    @property
    def _output_distribution(self) -> SurrogateDistribution:
        return self._after

    @cached_property
    def _first_fit(self) -> Fit:
        return self.surrogate._fit.select(self._findings["columns"])

    def _estimate(self, quantity: Quantity, of: SurrogateDistribution) -> Estimate:
        kind, j = quantity
        if kind == "risk":
            target, points = (
                self._terms.targets[j],
                points_to_count(of.expansion, len(self._terms.targets)),
            )
            return of.entry_risk(j, target.upper, target.lower, points)
        return of.moments[kind == "std"][j]

    def _tables(self) -> list[Table]:
        return _plan_words.tables(self)

    def _summary(self) -> list[str]:
        return _plan_words.summary(self)

    def __repr__(self) -> str:
        heading, _, rest = super().__repr__().partition("\n\n")
        return "\n".join([heading, *_plan_words.verdict(self), "", rest])

    def _figures(self) -> list[Figure]:
        trade = [self.plot_trade()] if len(self._terms.levers) > 1 else []
        return [self.plot(), self.plot_inputs(), *trade]


def grounds(terms: Terms, surrogate: HDMR, study: Study) -> dict[str, Any]:
    """The findings that all plans on one surrogate share, for a plan that made no runs."""
    columns = [surrogate._outputs.labels.index(label) for label in study.outputs.labels]
    given = {"terms": terms.to_data(), "surrogate": surrogate._to_data(), "columns": columns}
    return given | {"missed": [], "fit_runs": 0, "refits": 0, "refitted": None, "verified": None}


def describe(solution: Solution, goal: Goal) -> dict[str, Any]:
    """The findings of one solution, with the objective of `goal`."""
    forecast, trade = solution.forecast, solution.forecast.trade
    name, per_cost = trade.terms.name, solution.goal.weights.get(COST, 1.0)
    prices = shadow_prices(forecast, solution.goal)
    return {
        "choice": trade.split(forecast.choice),
        "aim": np.array([trade.aim.mean, trade.aim.std]),
        "lines": trade.lines,
        "changes": trade.changes(forecast.choice),
        "costs": trade.costs(forecast.choice)[0],
        "objective": float(goal.objective(forecast, smooth=False).value),
        "prices": {name(quantity): price / per_cost for quantity, price in prices.items()},
        "conflicts": [
            {
                "budget": name(q),
                "nearest": float(nearest[q].value),
                "against": [*map(name, against)],
            }
            for q, nearest, against in solution.conflicts
        ],
    }
