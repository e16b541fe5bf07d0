"""Active learning of a limit: fit, run where the fit's doubt matters to the risk, and test.

The fitted numbers here would be derived again by benchmarks/methods/small_risks.py.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ...core._arrays import distinct_rows, ratio
from ...core._estimate import Estimate, enclosing, half_width
from ...core._limits import FlatLimits
from ...core._model import Runs
from ...inputs._designs import Design, generator
from ...inputs._space import Space
from ...propagation._fitted_event import FittedEvent
from ...propagation._kriging_tail import KrigingTail
from ...surrogates._differences import completed
from ...surrogates.kriging._kriging import Kriging
from ._experience import Experience, listed_outcomes, observations
from ._limit_state import RunLog
from ._trials import (
    misfit,
    missed,
    outcome_probes,
    probes,
    tangent_leads,
    trial_points,
    unexplained,
)

_MOST_OBSERVED = 2500
"""The most values and derivatives in a fit. Its time grows with the cube of their number."""

CAUTION = 1.3
"""What a fit's own doubt is multiplied by, as its kernel was chosen to suit the same runs."""

_AT_KINKS = 1.8
"""What the doubt of a risk is multiplied by if there are several ways of passing the limit. A
smooth fit rounds off the kinks between them, and cannot tell that it does."""

_RECENT = 0.8
"""The interval also holds the risks of the fits that had at least this share of the runs."""

_TESTS, _FOR_TRIALS = 3, 11
"""The least runs of a test on the limit, and the runs that are kept for it and for probes."""

_STREAM = 900
"""The stream of random numbers that this module draws from, which no other uses."""


class Learner:
    """Learns the event that any of some output `columns` is past its `limits`.

    Attributes
    ----------
    tail : KrigingTail
        Of the latest fit.
    doubt : Estimate
        What the fit's error may add to the probability of that tail.
    history : list
        After each fit, the study's runs so far, and the risk with the ends of its interval.
    """

    tail: KrigingTail
    doubt: Estimate

    def __init__(
        self,
        log: RunLog,
        space: Space,
        columns: np.ndarray,
        limits: FlatLimits,
        earlier: Runs,
        seed: int,
    ) -> None:
        self._log, self._columns, self._seed = log, columns, seed
        self.space, self.limits = space, limits
        self.known = Experience(space, earlier.select(columns), limits)
        self.history = list[tuple[float, float, float, float]]()
        self._rng = generator(seed, _STREAM, int(columns[0]))
        self._recent = list[tuple[int, FittedEvent]]()
        self._inflation, self._examined, self._surprised = 1.0, 0, False
        self._explored, self._confirmed = False, np.nan
        self._leads = np.empty((0, len(space)))

    def learn(self, aim: float, runs: int) -> None:
        """Go on until the `width` is within the aim and the fit is `tested`, or runs are spent."""
        self._aim, self._end = aim, self._log.count + runs
        if not self.history:
            self._start()
            self._refit()
        while not (self.width <= aim and self.tested) and not (self._explored and self.stepped):
            before, spare = self._log.count, min(self._left, self._room)
            if not self.tested:
                spare = min(self._left - _FOR_TRIALS, self._room - _TESTS - 1)
            if self.width > aim and len(self.tail.doubt.u) and spare > 0 and not self.stepped:
                count = max(int(self.known.fitted.sum()) // 12, 1)
                self._run(self.tail.next_points(min(count, spare)))
            elif (self._explored or not self._explore()) and not self._borne_out:
                self._test()
            if self._log.count == before:
                return
            self._refit()

    @property
    def width(self) -> float:
        """The half-width of the `doubt`, as a share of the tail's probability."""
        width = half_width(self.doubt)
        return float(ratio(width, self.tail.probability, np.inf)) if width else 0.0

    @property
    def tested(self) -> bool:
        """Whether the fit has passed its trials, far out and on the limit."""
        return self._explored and self._borne_out

    @property
    def reach(self) -> float:
        """How far out the probes look. A limit further off would add under a tenth to the risk."""
        return -float(special.ndtri(0.1 * max(self.history[-1][1], 1e-9)))

    @property
    def _borne_out(self) -> bool:
        """Whether new runs on the limit agreed with a fit that had much this one's risk."""
        return bool(abs(self.history[-1][1] - self._confirmed) <= 0.3 * self._confirmed + 1e-13)

    @property
    def stepped(self) -> bool:
        """Whether the runs share so few values that they show no way to the limit."""
        runs, discrete = self.known.runs[self.known.fitted], self.space.discrete
        outcomes = runs.x[:, discrete]
        values, cases, both = (
            len(np.unique(rows, axis=0))
            for rows in (runs.y, outcomes, np.hstack([runs.y, outcomes]))
        )
        by_outcomes = discrete.all() or (discrete.any() and values > 1 and both == cases)
        return values <= len(runs) / 3 and not by_outcomes

    @property
    def _left(self) -> int:
        return self._end - self._log.count

    @property
    def _room(self) -> int:
        """How many more runs a fit can take."""
        fitted = self.known.runs[self.known.fitted]
        each = 1 + len(self.space) * (fitted.gradients is not None)
        return (_MOST_OBSERVED - observations(fitted)) // each

    def _start(self) -> None:
        """Enough runs for a first fit, among them one for each outcome of a discrete input."""
        space, known, log = self.space, self.known, self._log
        design = Design("sobol", len(space), self._seed, _STREAM + len(known))

        def run(x: np.ndarray) -> None:
            if len(x := x[: self._left]):
                runs = self._own_runs(x, log.model.has_gradients)
                known.add(space.to_normal(x), runs)

        def typical(count: int) -> np.ndarray:
            return space.from_normal(np.clip(1.3 * special.ndtri(design.draw(count)), -4, 4))

        if (short := self._lacking() - 2) > self._left:
            raise ValueError(
                f"A first fit needs {short} new runs, besides the {known.fitted.sum()} that it can "
                f"reuse, and has {self._left}. Raise runs."
            )
        for i, outcomes, _ in listed_outcomes(space):
            if len(unseen := np.setdiff1d(outcomes, known.runs.x[:, i])):
                x = typical(len(unseen))
                x[:, i] = unseen
                run(x)
        while self._left and (count := self._lacking()) > 0:
            run(typical(count))

    def _lacking(self) -> int:
        """The further runs that a linear trend needs, and a few to show how far it is off."""
        fitted = self.known.runs[self.known.fitted]
        sloped = np.zeros(len(self.space), dtype=bool)
        if fitted.gradients is not None:
            sloped = np.isfinite(fitted.gradients).all(axis=1).any(axis=0)
        elif len(fitted) < 4 and self._log.model.has_gradients:
            sloped = ~self.space.discrete
        return 4 + int(np.sum(~sloped)) + (not sloped.any()) - len(fitted)

    def _refit(self) -> None:
        n, last = int(self.known.fitted.sum()), self._recent[-1][1].fit if self._recent else None
        points = int(np.clip(200 / self._aim, 2048, 16384))
        self.tail = fitted_tail(
            self.space, self.known, self.limits, points, self._seed + n, last, self._inflation
        )
        recent = [(runs, old) for runs, old in self._recent if runs >= _RECENT * n]
        drift = max((abs(self.tail.change_to(old)) for _, old in recent), default=0.0)
        self._recent = [*recent, (n, self.tail.event)]
        self.doubt = enclosing(cautious_doubt(self.tail, self._aim), -drift, drift)
        risk = self.tail.event.risk(self.doubt + self.tail.probability)
        self.history.append((self._log.count, risk.value, risk.low, risk.high))

    def _run(self, u: np.ndarray, fitted: bool = True, spared: int = 0) -> np.ndarray:
        """Run as many of the points as may be, and give their rows among the known runs.

        No batch has more runs than may yet fail, less those that are `spared`.
        """
        model, first = self._log.model, len(self.known)
        u = self._unseen(u)[: max(self._room, 0) if fitted else None]
        while (count := int(min(len(u), self._left, model.failures_left - spared))) > 0:
            runs = self._own_runs(self.space.from_normal(u[:count]), model.has_gradients)
            self.known.add(u[:count], runs, fitted)
            u = u[count:]
        return np.arange(first, len(self.known))

    def _unseen(self, u: np.ndarray) -> np.ndarray:
        """Without those that repeat a run, as they may if all the inputs are discrete."""
        if not (self.space.discrete.all() and len(u)):
            return u
        x = np.vstack([self.known.runs.x, self.space.from_normal(u)])
        first = distinct_rows(x) - len(self.known)
        return u[first[first >= 0]]

    def _explore(self) -> bool:
        """Look far out for other ways of passing the limit. Returns whether it found one."""
        event, known, reach = self.tail.event, self.known, self.reach
        near = np.hypot(reach, np.sqrt(len(self.space))) + 1.5

        def safe(u: np.ndarray) -> np.ndarray:
            return (event.side * event.values(u) < 0) & ~known.may_fail(u)

        # Where there are several ways of passing the limit, there may well be more.
        thorough = self._surprised or len(self.tail.ways) > 1
        within = self.limits.excess(known.runs.y).max(axis=1) <= 0
        wanted = probes(safe, known.u[within], reach, thorough, self._rng)
        rows = self._probe(wanted[: max(self._left - _TESTS, 0)], reach)
        wrong = missed(event, known.u[rows], known.runs.y[rows])
        known.fitted[rows] = wrong | (np.linalg.norm(known.u[rows], axis=1) < near)

        way = np.vstack([self.tail.anchors, np.ones(len(self.space))])[0]
        rare = outcome_probes(self.space, known.runs.x[known.fitted], way, reach, self._rng)
        self._leads = np.vstack([self._leads, self._new_leads(reach, near, rows[wrong])])
        leads = unexplained(event, self._leads, known)[: 6 if thorough else 2]
        followed = self._run(np.vstack([leads, rare]))
        amiss = wrong.any() or missed(event, known.u[followed], known.runs.y[followed]).any()
        self._surprised |= bool(amiss)
        self._explored = (
            not amiss and len(rows) >= np.sum(~known.may_fail(self._unseen(wanted))) // 3
        )
        return bool(amiss)

    def _probe(self, u: np.ndarray, reach: float) -> np.ndarray:
        """The rows of the probes that succeeded, with one failure spared for the test.

        Once a run has failed they go less far. One that failed is tried again nearer the origin,
        to show whether the model fails only where that is too unlikely to matter.
        """
        known, first = self.known, len(self.known)
        while len(u) and not known.runs.failed.any():
            count = int(np.clip(self._log.model.failures_left - 2, 1, len(u)))
            self._run(u[:count], fitted=False)
            u = u[count:]
        again = known.u[first:][known.runs.failed[first:]]
        again = _nearer(again[np.linalg.norm(again, axis=1) > reach + 0.5], reach)
        u = _nearer(u, reach)
        self._run(np.vstack([u[~known.may_fail(u)], again]), fitted=False, spared=1)
        return first + np.flatnonzero(~known.runs.failed[first:])

    def _new_leads(self, reach: float, near: float, wrong: np.ndarray) -> np.ndarray:
        """Likely points at which the tangent plane of a far run passes a limit.

        Without totals, a run is differenced if it is unexpectedly near the limit or past it.
        """
        known, anchors = self.known, self.tail.anchors
        rows, self._examined = np.arange(self._examined, len(known)), len(known)
        rows = rows[(np.linalg.norm(known.u[rows], axis=1) > near) & ~known.runs.failed[rows]]
        u, runs = known.u[rows], known.runs[rows]
        if runs.gradients is None or not np.isfinite(runs.gradients).any():
            explained = np.any(u @ anchors.T > np.sum(anchors**2, axis=1) * 0.9, axis=1)
            past = self.limits.excess(runs.y).max(axis=1) > 0
            odd = np.flatnonzero(np.isin(rows, wrong) | (past & ~explained))
            odd = odd[: np.clip((self._left - 2) // len(self.space), 0, 2)]
            u, runs = u[odd], completed(self._own_runs, self.space, runs[odd], self._log.model.step)
        return tangent_leads(self.space, u, runs, self.limits, reach)

    def _own_runs(self, x: np.ndarray, gradients: bool) -> Runs:
        return self._log(x, gradients).select(self._columns)

    def _test(self) -> None:
        """Run points on the fit's limit, and compare them with what it expected."""
        known, count = self.known, _TESTS + (not self._log.model.has_gradients)
        wanted = trial_points(self.tail, known.u[known.fitted], count, known.may_fail, self._rng)
        if len(wanted) and not len(wanted := self._unseen(wanted)):
            self._confirmed = self.history[-1][1]  # the model has been run at all of them
            return
        rows = self._run(wanted)
        rows = rows[~known.runs.failed[rows]]
        self._confirmed = np.nan
        if len(rows) < max(min(len(wanted), 2), 1):
            return
        doubts, change = misfit(self.tail, known.u[rows], known.runs.y[rows])
        if doubts < 1.7 or change < self._aim / 2:
            self._confirmed = self.history[-1][1]
        self._inflation = float(np.clip(self._inflation * doubts, 1, 3))


def fitted_tail(
    space: Space,
    known: Experience,
    limits: FlatLimits,
    points: int,
    seed: int,
    last: Kriging | None = None,
    inflation: float = 1.0,
) -> KrigingTail:
    """The tail of a fit to the known runs, whose search for kernels starts from the `last` fit."""
    u = known.u[known.fitted]
    fit = Kriging.fit(space, u, known.runs[known.fitted], limits, last)
    event = FittedEvent.rarer(fit.inflated(CAUTION * inflation), limits)
    return KrigingTail(event, u, points, seed, known.may_fail)


def cautious_doubt(tail: KrigingTail, aim: float) -> Estimate:
    """What a fit's error may add to a tail's probability, for a study that aims at this width."""
    caution = _AT_KINKS if len(tail.ways) > 1 else 1.0
    # A fit's errors may not cancel as it expects. The room within the aim allows for that.
    least = min(caution**2 * tail.doubt.one_sided, 0.95 * aim * tail.probability)
    return enclosing(caution * tail.doubt.change, -least, least)


def _nearer(u: np.ndarray, reach: float) -> np.ndarray:
    """Points at half their distance from the origin, but still beyond the reach."""
    return u * np.clip((reach + 0.4) / np.linalg.norm(u, axis=1, keepdims=True), 0.5, 1)
