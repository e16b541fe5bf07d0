"""All the criteria of one design on one surrogate, and how far each is in doubt."""

from __future__ import annotations

import numpy as np

from ...core._arrays import ratio
from ...core._estimate import half_width
from ...inputs._designs import generator
from ...propagation._counting import upper_quantile
from ...propagation._fitted_event import FittedEvent
from ...propagation._kriging_tail import KrigingTail
from ...propagation._subset_simulation import REPLICATES, simulate
from ..reliability import Experience, cautious_doubt
from ._reading import Reading, WeightedCases, of_moments, read
from ._samples import Samples
from ._surrogate import DesignSurrogate

_FOR_DOUBT = 96
"""At so many cases, a criterion's doubt is worked out."""

_OF_MOMENTS = 0.4
"""In stds, the width that the tolerance of a constraint on a mean or a std is a share of."""

_FLOOR = 2e-3
"""No criterion need be known better than to this share of its output's spread."""


class DesignAssessment:
    """The R criteria at the design p. The first is the objective.

    A constraint that is clear of its limit, and is not among those that were `binding` (R,), has
    only a rough value, which errs towards the limit.
    With `tails`, each rare tail is searched for anew, which also shows doubt away from its cases.

    Attributes
    ----------
    readings : dict
        By row, for the criteria that are not clear.
    values : ndarray (R,)
    doubts : ndarray (R,)
        The 95% half-widths of the surrogate's errors in them.
    swings : ndarray (R,)
        How far each output moves within the trust region.
    aims, floors : ndarray (R,)
        The doubt that the tolerance allows, and the least that can be asked for.
    """

    def __init__(
        self,
        surrogate: DesignSurrogate,
        samples: Samples,
        known: Experience,
        region: tuple[np.ndarray, np.ndarray],
        tails: bool,
        binding: np.ndarray,
    ) -> None:
        self.surrogate, self.samples, self.known, self.p = surrogate, samples, known, region[0]
        self.criteria, self.spec = samples.criteria, surrogate.spec
        self.readings, self.tails = dict[int, Reading](), dict[int, KrigingTail]()
        self.doubts, self.aims = np.zeros((2, len(self.criteria)))
        self._screen(region[1])
        self._of_risks = np.array([each.limits_a_risk for each in self.criteria])
        self.equal = np.array([each.kind == "equality" for each in self.criteria])
        for row in np.flatnonzero(~self._of_risks | binding | (self.values > 0)).tolist():
            self._read(row, tails)
        self.renewed = samples.renewed

    @property
    def bare_needs(self) -> np.ndarray:
        """The `needs` (R,) of criteria that are on their limits."""
        return np.maximum(self.aims, self.floors / 2)

    @property
    def needs(self) -> np.ndarray:
        """The largest doubts (R,) with which this design would be settled."""
        room = np.maximum(-self.values, 0) * ~self.equal
        return self.bare_needs + np.append(0, room[1:])

    @property
    def held(self) -> np.ndarray:
        """The `values`, with a margin for doubt where the least error would change a risk."""
        margins = 2 * (self.doubts + 0.01 * self.floors - self.aims)
        return self.values + self._of_risks * np.clip(margins, 0, self.floors)

    @property
    def broken(self) -> np.ndarray:
        """Which constraints (R,) do not hold, to within the tolerance."""
        found = np.where(self.equal, np.abs(self.values) > self.needs, self.values > self.aims)
        return found & (np.arange(len(found)) > 0)

    def runnable(self, row: int, count: int) -> WeightedCases:
        """So many of a criterion's cases, but none where the model may fail."""
        cases = self.readings[row].cases.first(4 * count)
        if not self.known.runs.failed.any():
            return cases.first(count)
        return cases.first(count, ~self.known.may_fail(self.spec.space.to_normal(cases.x)))

    def _screen(self, radius: np.ndarray) -> None:
        surrogate, spec, criteria = self.surrogate, self.spec, self.criteria
        columns, x = [each.column for each in criteria], self.samples.fair[:128]
        points = spec.points(self.samples.far, self.p)
        y, doubts = surrogate.predict(points), surrogate.doubt(points[:128]).max(axis=0)
        furthest = [each.excess(y[:, each.column]).max() for each in criteria]
        self.values = furthest + 2 * doubts[columns]

        others = self.p + radius * generator(0).uniform(-1, 1, (len(x), len(radius)))
        here, there = (
            surrogate.predict(spec.points(x, p))[:, columns]
            for p in (self.p, others.clip(spec.low, spec.high))
        )
        self.means, self.stds = here.mean(axis=0), here.std(axis=0) * ~surrogate.fixed[columns]
        self.swings = np.sqrt(np.mean((there - here) ** 2, axis=0))
        least = 1e-10 * np.abs(here).max(axis=0) + 1e-60
        self.floors = _FLOOR * np.where(self.stds > 0, self.stds, self.swings / 4) + least
        for row in np.flatnonzero(surrogate.constant[columns]):  # on its limit, it is still clear
            self.values[row] = criteria[row].excess(surrogate.runs.y[:1, columns[row]])[0]
            self.values[row] -= 10 * self.floors[row]

    def _read(self, row: int, tails: bool) -> None:
        criterion, samples = self.criteria[row], self.samples
        if self.surrogate.fixed[criterion.column]:
            self._read_fixed(row)
            return
        fit, cases = self.surrogate[criterion.column], samples.of_tail(row)
        if cases is None or (tails and samples.is_rare(row)):
            cases = self._search_tail(row, cases)
        self.readings[row] = reading = read(criterion, fit, self.p, samples.fair, cases)
        self.values[row], self.stds[row] = reading.value, reading.std
        scale = (
            reading.width if criterion.limits_a_risk else reading.std * (_OF_MOMENTS if row else 1)
        )
        self.aims[row] = samples.tolerance * scale
        self.doubts[row] = self._doubt(row)

    def _read_fixed(self, row: int) -> None:
        criterion, x = self.criteria[row], self.spec.space.nominal[None]
        fit, known = self.surrogate[criterion.column], self.surrogate.known_at(self.p)
        y, slopes = fit.slopes(x, self.p)
        if np.isnan(known[criterion.column]):
            self.doubts[row] = 2 * fit.doubt(self.spec.points(x, self.p)).item()
        else:
            y = known[[criterion.column]]
        self.values[row], weights = of_moments(criterion, y, 0.0)
        self.readings[row] = Reading(
            self.values[row], weights @ slopes, y[0], 0, 0, WeightedCases(x, weights)
        )

    def _search_tail(self, row: int, kept: WeightedCases | None) -> WeightedCases:
        criterion, samples = self.criteria[row], self.samples
        fit, seed = self.surrogate[criterion.column], samples.seed + len(self.surrogate.runs)

        def excess(x: np.ndarray) -> np.ndarray:
            return criterion.excess(fit.predict(self.spec.points(x, self.p))[:, 0])

        def level(cases: WeightedCases, risk: float) -> float:
            return float(upper_quantile(excess(cases.x), cases.weights, risk))

        risk, d = criterion.risk, len(self.spec.space)
        _, scores, weights = simulate(
            lambda u: excess(samples.inputs(u)), d, 1024, seed, np.inf, risk
        )
        inner = upper_quantile(scores.ravel(), weights.ravel() / REPLICATES, 1.5 * risk)
        section = fit.at(self.p)
        limits = section.limits(criterion.limits(float(inner) - 1e-3 * self.stds[row]))
        event = FittedEvent(section, limits, 1)
        self.tails[row] = tail = KrigingTail(event, self.known.u, 4096, seed, self.known.may_fail)
        moved = kept is None
        if kept is not None and samples.precise:
            drawn = samples.cases(tail.sample)
            found, width = level(drawn, risk), level(drawn, risk / 1.1) - level(drawn, risk * 1.1)
            moved = abs(found - level(kept, risk)) > width + self.floors[row]
        samples.follow(row, tail, moved)
        return samples.of_tail(row) or drawn

    def _doubt(self, row: int) -> float:
        reading, (x, weights) = self.readings[row], self.runnable(row, _FOR_DOUBT)
        if not len(x):
            return 0.0
        criterion = self.criteria[row]
        covariance = self.surrogate[criterion.column].covariance(self.spec.points(x, self.p))
        doubt = 2 * np.sqrt(max(weights @ covariance @ weights, 0))
        if criterion.of_tail:  # errors that cancel along a limit still widen the tail
            each = np.abs(weights) @ covariance.diagonal()
            doubt += min(float(ratio(each, 2 * reading.width, np.inf)), np.sqrt(each))
        if (tail := self.tails.get(row)) is not None:
            change = half_width(cautious_doubt(tail, self.samples.tolerance))
            doubt = max(doubt, reading.width * np.log1p(ratio(change, tail.probability)))
        return float(doubt)
