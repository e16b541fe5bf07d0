"""A reliability study: learn each limit, and sample those that cannot be learnt."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ...core._estimate import Estimate, exact, independent_sum
from ...core._limits import FlatLimits
from ...core._messages import warn
from ...core._model import Model, Runs
from ...core._refinement import Precision, refine
from ...inputs._designs import Design
from ...inputs._space import Space
from ._analysis import Analysis, Learnt
from ._experience import Experience
from ._findings import ReliabilityFindings, RiskFindings, findings, sampling_doubts, unknown_slopes
from ._fitted_findings import FittedRisk, design_points, fitted_limits
from ._learning import Learner, fitted_tail
from ._limit_state import LimitState, RunLog
from ._plan import RunPlan
from ._system import WorstExcess, sampled_limits, sampled_part

_ROUGH = 0.5
"""A fit whose doubt is a larger share of the risk than this cannot vouch for its interval."""


class _Answer(NamedTuple):
    """The findings of some outputs, and the chance that any of them is past its limits."""

    entries: list[RiskFindings]
    probability: Estimate
    analysis: Analysis | None
    """That which sampled the model, unless a surrogate answered."""


def reliability(
    model: Model, space: Space, limits: FlatLimits, plan: RunPlan, reused: Runs | None
) -> tuple[Runs, ReliabilityFindings]:
    """P(y > upper or y < lower) for each output entry, and the chance that any is.

    Entries that are not studied together share the runs equally, and each starts from those of
    the ones before it.
    """
    study = _Study(RunLog(model), space, limits, plan, reused)
    limited = np.flatnonzero(np.isfinite(limits).any(axis=0))
    if plan.method == "sampling" and not plan.together:
        limited = np.arange(len(model.outputs))
    events = [limited] if plan.together else list(limited[:, None])
    answers = {int(columns[0]): study.answer(columns) for columns in events}
    nothing = RiskFindings(np.inf, -np.inf, False, exact(0.0), True, [], unknown_slopes(space))
    entries = [nothing] * len(model.outputs)
    for columns, answer in zip(events, answers.values(), strict=True):
        for j, entry in zip(columns, answer.entries, strict=True):
            entries[j] = entry
    whole = answers[limited[0]].probability if len(answers) == 1 else study.any_of(answers)
    runs = study.runs()
    if any(answer.analysis for answer in answers.values()):  # few of so many runs have gradients
        runs = Runs(runs.x, runs.y)
    return runs, ReliabilityFindings(entries, whole, plan.together)


@dataclass(frozen=True)
class _Study:
    log: RunLog
    space: Space
    limits: FlatLimits
    plan: RunPlan
    reused: Runs | None

    def runs(self) -> Runs:
        earlier = self.log.model.nominal[:0] if self.reused is None else self.reused
        return Runs.join([earlier, *self.log.batches])

    def answer(self, columns: np.ndarray) -> _Answer:
        log, plan = self.log, self.plan
        end = log.count + plan.share
        if plan.method == "sampling":
            return self._sampled(columns, end, None)
        limits = self.limits.select(columns)
        learner = Learner(log, self.space, columns, limits, self._earlier(), plan.seed)
        learner.learn(plan.aim, plan.learning)
        if further := plan.further(learner.width, end - log.count):
            learner.learn(plan.aim, further)
        if plan.goes_on(self._left_to_sampling(learner, columns), end - log.count):
            return self._sampled(columns, end, learner)
        return self._fitted(columns, learner, plan.share - (end - log.count))

    def any_of(self, answers: dict[int, _Answer]) -> Estimate | None:
        """The chance that any entry is past its limits, where each was studied alone."""
        sampled = {j: answer.analysis for j, answer in answers.items() if answer.analysis}
        if any(own.state.inverted or not own.sample.hits.any() for own in sampled.values()):
            return None
        parts = [exact(0.0)]
        if sampled:
            parts.append(sampled_part([*sampled.values()], [*sampled], self.log, self.limits))
        if learnt := [j for j in answers if j not in sampled]:
            limits, seed = self.limits.select(np.array(learnt)), self.plan.seed
            known = Experience(self.space, self._earlier().select(learnt), limits)
            tail = fitted_tail(self.space, known, limits, 4096, seed)
            parts.append(FittedRisk(tail, tail.doubt.change, known, 0.03, seed).probability)
        return independent_sum(*parts)

    def _left_to_sampling(self, learner: Learner, columns: np.ndarray) -> float:
        """The doubt that sampling could remove from a fit, as a share of the risk."""
        y = self._earlier().y
        constant = np.nanmax(y, axis=0) == np.nanmin(y, axis=0)
        if constant[columns].all() and not constant.all():
            return 0.0  # such as the displacement at a root, which samples would not move either
        # Sampling would not get past failures that stopped the tests.
        trusted = learner.tested or self.log.model.failures_left < 1
        return learner.width if trusted and not learner.stepped else np.inf

    def _earlier(self) -> Runs:
        return Runs.join([self.log.model.nominal, self.runs()])

    def _label(self, columns: np.ndarray) -> str:
        """What messages call an entry, or the outputs of several."""
        outputs = self.log.model.outputs
        keys = [*dict.fromkeys(outputs.variable_at(j).key for j in columns)]
        several = ", ".join(keys[:3]) + ", ..." * (len(keys) > 3)
        return outputs.labels[columns[0]] if len(columns) == 1 else several

    def _fitted(self, columns: np.ndarray, learner: Learner, spent: int) -> _Answer:
        plan, label = self.plan, self._label(columns)
        risk = FittedRisk(learner.tail, learner.doubt, learner.known, plan.precision, plan.seed)
        for doubt in (doubts := _doubts(learner, risk, repr(label))):
            warn(doubt)
        reached = Precision(np.array([risk.width]), spent)
        refine([risk], lambda _: reached, plan.tolerance, [label], "runs")
        if len(columns) == 1:
            entries = [risk.findings(learner.limits, not doubts)]
        else:
            entries = fitted_limits(learner, risk, not doubts, plan.seed)
        whole = risk.probability
        course = np.array(
            [*learner.history[:-1], (self.log.count, whole.value, whole.low, whole.high)]
        )
        return _Answer([replace(entry, convergence=course) for entry in entries], whole, None)

    def _sampled(self, columns: np.ndarray, end: int, learner: Learner | None) -> _Answer:
        log, plan, worst = self.log, self.plan, None
        if len(columns) == 1:
            upper, lower = self.limits.entries()[columns[0]]
            state = LimitState(log, self.space, int(columns[0]), upper, lower, end - log.count)
        else:
            limits, label = self.limits.select(columns), self._label(columns)
            worst = WorstExcess.of(log, columns, limits, self._typical(columns), label)
            state = LimitState(RunLog(worst), self.space, 0, 0.0, -np.inf, end - log.count)
        learnt = None if learner is None else _learnt(learner, state)
        analysis = Analysis(state, plan.share, plan.seed, learnt)
        analysis.run(plan.tolerance)
        doubts = sampling_doubts(state, analysis.sample, analysis.points, analysis.unfinished)
        for doubt in doubts:
            warn(doubt)
        sound = not doubts
        whole = findings(state, analysis.sample, analysis.points, sound)
        entries = [whole] if worst is None else sampled_limits(analysis, worst, sound)
        steps = [(end - left, *risk) for left, *risk in analysis.history]
        course = np.array([*(learner.history if learner else []), *steps])
        entries = [replace(entry, convergence=course) for entry in entries]
        return _Answer(entries, whole.probability, analysis)

    def _typical(self, columns: np.ndarray) -> np.ndarray:
        """The values (n, m) of some outputs in the first few runs."""
        if len(self._earlier()) < 4:
            unit = Design("sobol", len(self.space), self.plan.seed).draw(8)
            self.log(self.space.from_normal(special.ndtri(unit)))
        runs = self._earlier()
        return runs.y[~runs.failed][:9, columns]


def _learnt(learner: Learner, state: LimitState) -> Learnt:
    """What sampling can use of a fit that did not do."""
    tail, known = learner.tail, learner.known
    if learner.stepped or state.inverted != (tail.event.side < 0):
        shares, points = {}, []
    else:
        shares, points = tail.shares, design_points(tail.event, tail.anchors)
    past = learner.limits.excess(known.runs.y).max(axis=1) > 0
    rare = (past != state.inverted) & ~known.runs.failed
    y = known.runs.y[rare, 0] if known.runs.y.shape[1] == 1 else np.ones(rare.sum())
    return Learnt(shares, points, known.u[rare], y)


def _doubts(learner: Learner, risk: FittedRisk, name: str) -> list[str]:
    if not risk.rare.value:
        how, value = ("No run was", 0) if learner.tail.event.side > 0 else ("Every run was", 1)
        return [
            f"{how} past the limit on {name} where that is at all likely, and a surrogate of the "
            f"runs agrees. The probability is given as {value}. Check the limit and its units."
        ]
    if learner.stepped or learner.width > _ROUGH or risk.degenerate:
        return [
            f"The surrogate of {name} does not yet follow the model near the limit, so its "
            "probability is not sound. Raise runs, or use method='sampling' if the output has "
            "kinks, jumps or noise there."
        ]
    if not learner.tested:
        return [
            f"The surrogate of {name} has not passed a test on new runs, on the limit and far "
            "from it, so its probability is not sound. Raise runs or, if runs failed, max_failures."
        ]
    return []
