"""Several limits as one, for importance sampling, and each one's part in what that finds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core._arrays import ratio
from ...core._estimate import Estimate, clipped, enclosing, exact, independent_sum
from ...core._limits import FlatLimits
from ...core._model import Model, Replay, Runs
from ...core._variables import Layout, Variable
from ...propagation._failures import scale_of
from ...propagation._importance_sampling import ImportanceSample
from ._analysis import Analysis
from ._findings import RiskFindings, findings, rare_probability
from ._limit_state import LimitState, RunLog

_FAR = 1e3
"""In stds of an output."""


@dataclass(frozen=True, eq=False)
class WorstExcess:
    """A `Model` whose one output is how far the worst of some `columns` is past its limits.

    Each is measured in its `scale`, so that one far from its limits never decides. One that is
    `resting` stays exactly on a limit for many inputs, and does not decide while it is there.
    """

    log: RunLog
    columns: np.ndarray
    limits: FlatLimits
    scale: np.ndarray
    resting: np.ndarray
    label: str

    @classmethod
    def of(
        cls, log: RunLog, columns: np.ndarray, limits: FlatLimits, y: np.ndarray, label: str
    ) -> WorstExcess:
        """From the values y (n, m) that the columns have in a few typical runs."""
        resting = np.sum(limits.excess(y) == 0, axis=0) > 1
        return cls(log, columns, limits, scale_of(y.mean(axis=0), y.std(axis=0)), resting, label)

    @property
    def outputs(self) -> Layout:
        return Layout([Variable(self.label)])

    @property
    def step(self) -> float:
        return self.log.model.step

    @property
    def has_gradients(self) -> bool:
        return self.log.model.has_gradients

    @property
    def failures_left(self) -> float:
        return self.log.model.failures_left

    @property
    def nominal(self) -> Runs:
        return self._worst(self.log.model.nominal)

    def __call__(self, x: np.ndarray, gradients: bool = False) -> Runs:
        return self._worst(self.log(x, gradients))

    def check(self, x: np.ndarray) -> Runs:
        return self._worst(self.log.model.check(x))

    def _worst(self, runs: Runs) -> Runs:
        runs = runs.select(self.columns)
        excess = self.limits.excess(runs.y) / self.scale
        excess[(excess == 0) & self.resting] = -_FAR
        own = np.arange(len(runs)), excess.argmax(axis=1)
        if runs.gradients is None:
            return Runs(runs.x, excess[own][:, None])
        above = runs.y - self.limits.upper > self.limits.lower - runs.y
        rates = np.where(above, 1, -1) / self.scale
        return Runs(runs.x, excess[own][:, None], (rates[..., None] * runs.gradients)[own][:, None])


def sampled_limits(analysis: Analysis, worst: WorstExcess, sound: bool) -> list[RiskFindings]:
    """The findings of each limit, from the samples that were drawn for all."""
    space, whole = analysis.state.space, rare_probability(analysis.sample, analysis.points)
    runs = Runs.join([*worst.log.batches, worst.log.model.nominal])
    replay = _Finished(worst.log.model.outputs, runs)
    y, found = _outputs(analysis.sample, replay), []
    excess = worst.limits.excess(runs.y[~runs.failed][:, worst.columns]) / worst.scale
    governing = []
    for point in analysis.points:
        apart = (runs.x[~runs.failed] - space.from_normal(point.u[None])) / space.spread
        governing.append(excess[np.linalg.norm(apart, axis=1).argmin()].argmax())
    for k, (j, sides) in enumerate(zip(worst.columns, worst.limits.entries(), strict=True)):
        state = LimitState(RunLog(replay), space, j, *sides, runs=1)
        sample, points = analysis.sample.seen_as(state, y[:, j]), []
        for point in (p for p, owner in zip(analysis.points, governing, strict=True) if owner == k):
            beyond = y[np.linalg.norm(sample.u - point.u, axis=1).argmin(), j]
            side = state.sides[int(np.argmin([side.margin(beyond) for side in state.sides]))]
            slope = point.slope * worst.scale[k] * side.sign
            points.append(replace(point, level=side.limit, slope=slope))
        own = findings(state, sample, points, sound)
        if not analysis.state.inverted and analysis.sample.hits.any() and sample.degenerate:
            share = _small_share(own.rare_probability.value, whole, analysis.sample.effective_hits)
            own = replace(own, rare_probability=share)
        found.append(own)
    return found


def sampled_part(
    analyses: Sequence[Analysis], columns: Sequence[int], log: RunLog, limits: FlatLimits
) -> Estimate:
    """The chance that one of some `columns`, each sampled alone, is past its limits and no other.

    A case in which several of them are counts for each as a share.
    """
    replay, parts = Replay(log.model.outputs, Runs.join(log.batches)), []
    for analysis in analyses:
        sample = analysis.sample
        past = limits.excess(_outputs(sample, replay)) > 0
        count = past[:, columns].sum(axis=1)
        shares = ratio(sample.hits & (count == past.sum(axis=1)), count)
        found = sample.integral(np.column_stack([shares, np.isnan(sample.y)]))
        parts.append(enclosing(found[0], found.low[0], found.high[0] + found.value[1]))
    return clipped(independent_sum(*parts), 0, 1)


def _small_share(value: float, whole: Estimate, samples: float) -> Estimate:
    """A risk that few of the samples of the whole show, with Poisson's bound on their count."""
    hits = samples * value / whole.value
    of_failures = max(whole.high - whole.value - 3 * whole.error, 0.0)
    most = (hits + 2 * np.sqrt(hits) + 4) / samples * whole.value + of_failures
    return enclosing(exact(value), 0.0, min(most, whole.high))


def _outputs(sample: ImportanceSample, model: Model) -> np.ndarray:
    return model(sample.space.from_normal(sample.u)).y


class _Finished(Replay):
    """Runs that end with the nominal one."""

    @property
    def nominal(self) -> Runs:
        return self.runs[-1:]
