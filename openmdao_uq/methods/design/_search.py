"""The search: fit, step within the trust region, run where it matters, and prove the answer.

The fitted numbers in this package would be derived again by benchmarks/methods/design.py.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...inputs._designs import generator
from ..reliability import CAUTION
from . import _proof
from ._assessment import DesignAssessment
from ._history import RunHistory
from ._next_runs import Doubts
from ._region import TrustRegion
from ._samples import Samples
from ._spec import Criterion, DesignSpec, limits_of
from ._subproblem import Step, Subproblem
from ._surrogate import DesignSurrogate

_MOST_IDLE = 40
"""The search has stalled if so many steps in a row have made no run."""

_CORRECTIONS = 3
"""How often a subproblem's model may be corrected at its own solution."""

_MISFIT = 1.8
"""A trial fails if its runs are missed by more than so many of the fit's doubts."""

_NOT_WORTH_FAILING = 200
"""No more runs are risked towards designs that fail, for a gain of under so many tolerances."""

_ENDLESS = 1e11
"""If the trust region has grown so many times, the objective is taken to have no optimum."""


class Ending(NamedTuple):
    """Where a search ended, and why: "proved", or a reason that `_conclusions` warns of."""

    at: DesignAssessment
    step: Step
    reason: str


class _Proposal(NamedTuple):
    """A step on the present fit: from `here`, the centre, to `there`."""

    here: DesignAssessment
    there: DesignAssessment
    step: Step
    doubts: Doubts

    @property
    def gain(self) -> float:
        return _gain(self.step, self.here, self.there)

    @property
    def leaves_here_good(self) -> bool:
        """Whether the centre is as good a design as the step's, to within the tolerance."""
        here, there, step = self[:3]
        apart = np.abs(here.values - there.values) > np.maximum(here.aims / 2, here.floors)
        if step.feasible and (here.broken.any() or (apart & step.binding).any()):
            return False
        return self.gain <= 2 * step.tolerance


class DesignSearch:
    """The search for the optimum of some criteria, from where the trust `region` stands."""

    def __init__(
        self,
        spec: DesignSpec,
        criteria: Sequence[Criterion],
        history: RunHistory,
        region: TrustRegion,
        tolerance: float,
        seed: int,
    ) -> None:
        self._spec, self._history, self._region = spec, history, region
        self._samples, self._rng = Samples(spec, criteria, tolerance, seed), generator(seed, 3003)
        self._inflation, self._surprised, self._widest = 1.0, False, 0.0
        self._prices, self._binding = np.zeros(len(criteria)), np.zeros(len(criteria), dtype=bool)
        self._order = [each.column for each in criteria]
        self._surrogate = self._fitted(region.centre, None)

    def centre(self) -> DesignAssessment:
        return self._assess(self._region.centre, tails=True)

    def optimize(self) -> Ending:
        """Once a design seems settled, it stays on trial for as long as new runs leave it good."""
        samples, region, history = self._samples, self._region, self._history
        here, passed, idle = self._assess(region.centre), 0, 0
        while idle < _MOST_IDLE:
            proposal, made = self._propose(here), len(history.runs)
            step, settled = proposal.step, self._is_settled(proposal)
            if any(map(history.shows_clipped, samples.criteria)):
                return Ending(self.centre(), step, "clipped")
            if settled and not samples.precise:
                samples.precise = True
                here = self.centre()
            elif settled:
                if not (passed and proposal.leaves_here_good):
                    here, passed, region.centre = proposal.there, 0, step.p
                if passed == 1 + step.feasible:
                    sure = step.feasible or not region.edges(step.p).any()
                    return Ending(here, step, "proved" if sure else "stalled")
                if not history.left:
                    return Ending(here, step, self._why_unproved)
                here, passed = self._try(here, passed)
            elif region.is_blocked(step.p) and proposal.gain <= _NOT_WORTH_FAILING * step.tolerance:
                return Ending(self.centre(), step, "blocked")
            elif not (history.left or self._can_step_unaided(proposal)):
                break
            elif np.any(region.radius > _ENDLESS * self._spec.sizes):
                return Ending(here, step, "unbounded")
            else:
                here, passed = self._advance(proposal), 0
            idle = (
                0 if len(history.runs) > made else idle + 1 + 4 * (proposal.gain <= step.tolerance)
            )
        return self._best_unproved()

    def _best_unproved(self) -> Ending:
        """The best design that lies close to the runs."""
        region, radius = self._region, self._region.radius
        self._samples.precise, region.radius = True, radius / 4
        proposal = self._propose(self.centre())
        usable = proposal.gain > 0 and not self._history.may_be_dead(proposal.step.p, radius)
        region.radius = radius
        return Ending(
            proposal.there if usable else proposal.here, proposal.step, self._why_unproved
        )

    def _propose(self, here: DesignAssessment) -> _Proposal:
        samples, anchor = self._samples, here
        for _ in range(_CORRECTIONS):
            subproblem = Subproblem(anchor, self._region, self._tolerance(anchor))
            step = subproblem.solve(anchor.p)
            self._prices = np.abs(step.prices[:-1]) * step.feasible
            self._binding = step.binding | (step.values > -anchor.floors)
            anchor = there = self._assess(step.p, tails=True)
            here = self._assess(here.p) if samples.renewed > here.renewed else here
            errors = np.abs(there.held - step.values) * self._binding
            missed = abs(step.merit(there.held, step.p) - step.merit(step.values, step.p))
            matters = max(missed, self._prices @ errors) > 0.1 * abs(_gain(step, here, there))
            wrong = np.any(errors > there.bare_needs / (8 if samples.precise else 1))
            broken = step.feasible and there.broken.any()
            if not ((matters and (wrong or broken)) or (broken and samples.precise)):
                break
        return _Proposal(
            here, there, step, Doubts(there, subproblem, step, self._region, self._rng)
        )

    def _tolerance(self, at: DesignAssessment) -> float:
        """A change of the objective that does not matter, beside what the risks' own doubts do."""
        spending, (low, high) = self._spec.spending, self._region.bounds()
        swing, aim = (
            at.swings[0] + spending.weight * abs(spending(low) - spending(high)),
            at.samples.tolerance,
        )
        self._widest = max(self._widest, swing)
        of_risks = self._prices[1:] @ at.bare_needs[1:]
        wanted = max(of_risks / 2, 0.02 * aim * at.stds[0], 1e-3 * aim * swing)
        # A region that is still small must not pass for one in which there is nothing to gain.
        return min(wanted, 0.01 * self._widest) + 1e-13 * abs(at.values[0]) + 1e-200

    def _is_settled(self, proposal: _Proposal) -> bool:
        region, step = self._region, proposal.step
        flat = proposal.gain <= step.tolerance and region.has_shrunk
        stopped = region.is_blocked(step.p) or (region.edges(step.p).any() and not flat)
        broken = step.feasible and self._samples.precise and proposal.there.broken.any()
        near = self._history.has_run_near(step.p, region.radius)
        return near and not (stopped or broken) and proposal.doubts.are_small

    def _can_step_unaided(self, proposal: _Proposal) -> bool:
        near = self._history.has_run_near(proposal.step.p, self._region.radius)
        return near and proposal.gain > proposal.step.tolerance

    @property
    def _why_unproved(self) -> str:
        return "stalled" if self._history.left else "runs" if self._history.may_fail else "failures"

    def _try(self, at: DesignAssessment, passed: int) -> tuple[DesignAssessment, int]:
        """Make the next trial of a design. Gives the centre's assessment, and the trials passed."""
        history, made = self._history, len(self._history.runs)
        if passed:
            good = not _proof.surprised(at, history, self._surprised, self._rng)
            self._surprised |= not good
        else:
            misfit = _proof.misfit(at, history)
            if history.dead and history.dead[-1] is at.p:
                return self._step_back(), 0
            self._inflation = float(np.clip(self._inflation * np.nan_to_num(misfit, nan=1), 1, 3))
            good = misfit <= _MISFIT
        if len(history.runs) > made:
            self._surrogate = self._fitted(at.p, self._surrogate)
        # A trial that the cap has cut short proves nothing.
        return self.centre(), passed + 1 if good and not history.was_cut_short else 0

    def _advance(self, proposal: _Proposal) -> DesignAssessment:
        """Run at a step, and take it or shrink the trust region. Gives the centre's assessment."""
        region, history, gain = self._region, self._history, proposal.gain
        here, there, step, doubts = proposal
        at_edge, short = region.edges(step.p).any(), np.abs(region.offsets(step.p)).max() < 0.25
        self._samples.precise &= not at_edge
        self._order = _by_nearness(there)
        if history.left and not (history.has_run_near(step.p, region.radius) and doubts.are_small):
            runs = self._surrogate.runs
            count = max(runs.x.shape[1] // 4 * (runs.gradients is None), len(runs) // 12, 1)
            if history.tried(doubts.next_points(count, gain), step.p) is None:
                return self._step_back()
            self._surrogate = self._fitted(step.p, self._surrogate)
            here, there = self._assess(region.centre), self._assess(step.p)
        if at_edge or abs(gain) > 3 * step.tolerance:
            region.move(step.p, _gain(step, here, there) / gain if gain > 0 else -1.0)
        else:
            region.move(step.p)
        # A fit over designs that differ far more than the inputs do cannot resolve those.
        if short and np.any(step.binding & (there.stds > 0) & (there.swings > 30 * there.stds)):
            region.radius = region.radius / 3
        return there if region.centre is step.p else here

    def _step_back(self) -> DesignAssessment:
        self._region.centre = self._history.alive
        return self._assess(self._region.centre)

    def _fitted(self, p: np.ndarray, last: DesignSurrogate | None) -> DesignSurrogate:
        history, radius = self._history, self._region.radius
        m = history.runs.y.shape[1]
        order = np.array([*dict.fromkeys([*self._order, *range(m)])])
        limits = limits_of(self._samples.criteria, m)
        asked = history.near(p, radius), history.fixed(), (p, radius), limits, order
        return DesignSurrogate(self._spec, *asked, last, CAUTION * self._inflation)

    def _assess(self, p: np.ndarray, tails: bool = False) -> DesignAssessment:
        region = p, self._region.radius
        known = self._history.experience(*region)
        return DesignAssessment(self._surrogate, self._samples, known, region, tails, self._binding)


def _gain(step: Step, here: DesignAssessment, there: DesignAssessment) -> float:
    return step.merit(here.held, here.p) - step.merit(there.held, there.p)


def _by_nearness(at: DesignAssessment) -> list[int]:
    """The criteria's outputs: the objective's, and then those nearest to their limits."""
    nearness = at.values / (at.stds + at.swings + at.floors)
    return [at.criteria[row].column for row in (0, *np.argsort(-nearness[1:], kind="stable") + 1)]
