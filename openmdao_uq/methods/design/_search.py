"""The search: fit, step within the trust region, run where it matters, and prove the answer.

The fitted numbers in this package would be derived again by benchmarks/methods/design.py.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...inputs._designs import generator
from ..reliability import CAUTION
from . import _proof
from ._assessment import Assessment, Samples
from ._history import RunHistory
from ._next_runs import Doubts
from ._region import TrustRegion
from ._spec import Criterion, DesignSpec, limits_of
from ._subproblem import Step, Subproblem
from ._surrogate import DesignSurrogate

_MOST_STEPS = 300

_CORRECTIONS = 3
"""How often a subproblem's model may be corrected at its own solution."""

_MISFIT = 1.8
"""A trial fails if its runs are missed by more than so many of the fit's doubts."""


class Ending(NamedTuple):
    """Where a search ended, and why: "proved", "runs", "stalled", "blocked" or "unbounded"."""

    at: Assessment
    step: Step
    reason: str


class _Plan(NamedTuple):
    """A step on the present fit: from `here`, the centre, to `there`."""

    here: Assessment
    there: Assessment
    step: Step
    doubts: Doubts

    @property
    def gain(self) -> float:
        return _gain(self.step, self.here, self.there)


class DesignSearch:
    """Optimizes one set of criteria after another, each from where the last has ended."""

    def __init__(self, spec: DesignSpec, history: RunHistory, tolerance: float, seed: int) -> None:
        self._spec, self._history, self._aim, self._seed = spec, history, tolerance, seed
        self._region, self._rng = TrustRegion(spec, history.dead), generator(seed, 3003)
        self._first_radius, self._inflation, self._surprised = self._region.radius, 1.0, False
        self._surrogate: DesignSurrogate | None = None
        self._widest = 0.0
        history.start(*self._region.bounds(), seed)

    def optimize(self, criteria: Sequence[Criterion]) -> Ending:
        self._samples = samples = Samples(self._spec, criteria, self._aim, self._seed)
        region, history = self._region, self._history
        self._prices, self._order = np.zeros(len(criteria)), [each.column for each in criteria]
        self._binding = np.zeros(len(criteria), dtype=bool)
        self._refit(region.centre)
        here, trials, idle = self._assess(region.centre), 0, 0
        for _ in range(_MOST_STEPS):
            plan = self._plan(here)
            if os.environ.get("UQ_TRACE"):
                np.set_printoptions(precision=4, linewidth=200, suppress=True)
                print(len(history.runs), len(self._surrogate.runs), "p", plan.step.p[:9], "r", region.radius[:2], "feas", plan.step.feasible, "edge", region.edges(plan.step.p).sum(), f"gain {plan.gain/plan.step.tolerance:.3g} regret {plan.doubts.regret/plan.step.tolerance:.3g}", "short", plan.doubts.shortfalls[:5], samples.precise, trials, [tuple(g.tuning) for q in self._surrogate.parts for g in q.kriging.groups] if os.environ["UQ_TRACE"]=="2" else "", f"infl {self._inflation:.2f} f {plan.there.values[0]:.6g} tol {plan.step.tolerance:.3g}", flush=True)
            if self._is_settled(plan) and not samples.precise:
                samples.precise = True
                here = self._assess(region.centre, tails=True)
            elif self._is_settled(plan):
                if not (trials and self._may_stay(plan)):
                    here, trials, region.centre = plan.there, 0, plan.step.p
                if trials == 1 + plan.step.feasible:
                    return Ending(here, plan.step, self._verdict(plan.step))
                if not history.left:
                    return Ending(here, plan.step, "runs")
                here, trials = self._try(here, trials)
            elif not history.left and not history.has_run_near(plan.step.p, region.radius):
                return self._give_up(here, "runs")
            elif np.any(region.radius > 1e14 * self._first_radius):
                return Ending(here, plan.step, "unbounded")
            else:
                left, short = history.left, np.abs(region.offsets(plan.step.p)).max() < 1e-6
                here, trials = self._advance(plan), 0
                idle = idle + 1 if left == history.left and (short or plan.gain <= plan.step.tolerance) else 0
                if idle > 8:
                    return self._give_up(here, "stalled" if history.left else "runs")
        return self._give_up(here, "stalled")

    def at_start(self) -> Assessment:
        """The design that the search started from, on a fit of the runs around that."""
        self._region.radius = self._first_radius
        self._samples.precise = False
        self._refit(self._spec.start)
        return self._assess(self._spec.start, tails=True)

    def _plan(self, here: Assessment) -> _Plan:
        anchor = here
        for correction in range(_CORRECTIONS):
            subproblem = Subproblem(anchor, self._region, self._tolerance(anchor))
            step = subproblem.solve(anchor.p)
            self._prices = np.abs(step.prices[:-1]) * step.feasible
            self._binding = (step.prices[:-1] != 0) | (step.values > -anchor.floors)
            there = self._assess(step.p, tails=True)
            here = self._assess(here.p) if self._samples.renewed > here.renewed else here
            rows = [*there.readings]
            errors = np.abs(there.held - step.values)
            missed = abs(step.merit(there.held, step.p) - step.merit(step.values, step.p))
            matters = max(missed, self._prices @ errors) > 0.1 * abs(_gain(step, here, there))
            allowed = there.bare_needs / (8 if self._samples.precise else 1)
            matters |= step.feasible and self._samples.precise and there.broken.any()
            if not (matters and np.any(((errors > allowed) & self._binding | there.broken & step.feasible)[rows])):
                break
            anchor = there
        return _Plan(here, there, step, Doubts(there, subproblem, step, self._region, self._rng))

    def _tolerance(self, at: Assessment) -> float:
        """A change of the objective that does not matter, beside what the risks' own doubts do."""
        spending, (low, high) = self._spec.spending, self._region.bounds()
        swing = at.swings[0] + spending.weight * abs(spending(low) - spending(high))
        self._widest = max(self._widest, swing)
        of_risks = self._prices[1:] @ at.bare_needs[1:]
        wanted = max(0.5 * of_risks, 0.02 * self._aim * at.stds[0], 1e-3 * self._aim * swing)
        return min(wanted, 0.01 * self._widest) + 1e-13 * abs(at.values[0]) + 1e-200

    def _is_settled(self, plan: _Plan) -> bool:
        region, step, there = self._region, plan.step, plan.there
        small = plan.gain <= step.tolerance
        if (region.edges(step.p).any() and not (small and region.has_shrunk)) or (region.is_blocked(step.p) and not small):
            return False
        return not (step.feasible and there.broken.any() and self._samples.precise) and plan.doubts.are_small

    def _verdict(self, step: Step) -> str:
        if self._region.is_blocked(step.p):
            return "blocked"
        return "stalled" if self._region.edges(step.p).any() and not step.feasible else "proved"

    def _may_stay(self, plan: _Plan) -> bool:
        """Whether the design on trial is as good as the solution that the trial's runs lead to."""
        here, there, step = plan.here, plan.there, plan.step
        binding = np.flatnonzero(step.prices[1:-1]) + 1
        apart = np.abs(here.values - there.values) > np.maximum(here.aims / 2, here.floors)
        if step.feasible and (here.broken.any() or apart[binding].any()):
            return False
        return plan.gain <= 2 * step.tolerance

    def _try(self, at: Assessment, passed: int) -> tuple[Assessment, int]:
        """Make the next trial of a design. Returns its new assessment, and the trials passed."""
        history, before = self._history, len(self._history.runs)
        if passed:
            failed = _proof.surprised(at, history, self._surprised, self._rng)
            self._surprised |= failed
        else:
            misfit = _proof.misfit(at, history)
            self._inflation = float(np.clip(self._inflation * misfit, 1, 3))
            failed = misfit > _MISFIT
        if len(history.runs) > before:
            self._refit(at.p)
        return self._assess(at.p, tails=True), 0 if failed else passed + 1

    def _advance(self, plan: _Plan) -> Assessment:
        """Run at a step, and take it or shrink the trust region. Returns the centre's assessment."""
        region, history, step, gain = self._region, self._history, plan.step, plan.gain
        at_edge = region.edges(step.p).any()
        self._samples.precise &= not at_edge
        self._order = _by_doubt(plan.there)
        here, there = plan.here, plan.there
        if history.left and not (plan.doubts.are_small and history.has_run_near(step.p, region.radius)):
            runs = self._surrogate.runs
            unknown = runs.x.shape[1] if runs.gradients is None else 0
            count = max(unknown // 4, len(runs) // 12, 1)
            points = plan.doubts.next_points(count, gain)
            if gain <= step.tolerance:
                history.run(points)
            elif not history.tried(points if len(points) else self._spec.centre(step.p)[None], step.p):
                region.shrink(0.5)
                return self._assess(region.centre)
            self._refit(step.p)
            here, there = self._assess(region.centre), self._assess(step.p)
        if abs(gain) <= 3 * step.tolerance and not at_edge:
            region.move(step.p)
        else:
            region.move(step.p, _gain(step, here, there) / gain if gain > 0 else -1.0)
        binding = np.append(False, step.prices[1:-1] != 0) & (there.stds > 0)
        if not at_edge and np.any(binding & (there.swings > 30 * there.stds)) and np.abs(region.offsets(here.p)).max() < 0.25:
            region.radius = region.radius / 3  # the fit cannot resolve the inputs from so far off
        return there if region.centre is step.p else here

    def _give_up(self, here: Assessment, reason: str) -> Ending:
        """The best design that lies close to the runs."""
        self._region.shrink(0.25)
        self._samples.precise = True
        plan = self._plan(self._assess(here.p, tails=True))
        return Ending(plan.there if plan.gain > 0 else plan.here, plan.step, reason)

    def _refit(self, p: np.ndarray) -> None:
        history, radius = self._history, self._region.radius
        m = history.runs.y.shape[1]
        limits = limits_of(self._samples.criteria, m)
        order = np.array([*dict.fromkeys([*self._order, *range(m)])])
        asked = history.near(p, radius), history.fixed(), (p, radius), limits, order
        self._surrogate = DesignSurrogate(self._spec, *asked, self._surrogate, CAUTION * self._inflation)

    def _assess(self, p: np.ndarray, tails: bool = False) -> Assessment:
        assert self._surrogate is not None
        region = p, self._region.radius
        return Assessment(self._surrogate, self._samples, self._history.experience(*region), region, tails, self._binding)


def _gain(step: Step, here: Assessment, there: Assessment) -> float:
    return step.merit(here.held, here.p) - step.merit(there.held, there.p)


def _by_doubt(at: Assessment) -> list[int]:
    """The criteria's outputs: the objective's, and then those nearest to their limits."""
    nearness = at.values / (at.stds + at.swings + at.floors)
    return [at.criteria[row].column for row in (0, *np.argsort(-nearness[1:], kind="stable") + 1)]
