"""All the criteria of one design on one surrogate, and how far each is in doubt."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core._arrays import ratio
from ...core._estimate import half_width
from ...inputs._designs import generator
from ...propagation._counting import upper_quantile
from ...propagation._fitted_event import FittedEvent
from ...propagation._kriging_tail import KrigingTail
from ...propagation._subset_simulation import REPLICATES, simulate
from ...propagation._worst_case import Position
from ..reliability import Experience, cautious_doubt
from ._reading import Reading, WeightedCases, of_moments, read, worst_of
from ._samples import Samples
from ._scenarios import Scenario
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
    With `tails`, each rare tail and each worst case of the intervals is searched for anew, which
    also shows doubt away from its cases.

    Attributes
    ----------
    readings : dict
        By row, for the criteria that are not clear.
    parts : dict
        For the same rows, the reading in each scenario, with the worst first.
    tails : dict
        By row, that of the worst scenario, if it has been searched for and has no close rival.
    rivals : dict
        By row, inputs (n, d) elsewhere in the intervals that are more in doubt than its own cases.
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
        self.parts, self.rivals = dict[int, dict[Scenario, Reading]](), dict[int, np.ndarray]()
        self.doubts, self.aims = np.zeros((2, len(self.criteria)))
        self._challengers: dict[int, tuple[Position, float]] = {}
        self._screen(region[1])
        for row in range(len(self.criteria)) if self.spec.space.imprecise else ():
            self._screen_worst_cases(row, tails)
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

    def softness(self, row: int) -> float:
        """Over how much a criterion's scenarios blend into each other."""
        return float(self.bare_needs[row] / 4)

    def is_certain(self, row: int, scenario: Scenario) -> bool:
        """Whether a criterion's output moves only with the design and the intervals."""
        column, x = self.criteria[row].column, scenario.fair[:256]
        if self.surrogate.fixed[column] or not len(scenario.t):
            return bool(self.surrogate.fixed[column])
        return bool(
            np.ptp(self.surrogate[column].predict(self.spec.points(x, self.p))) < self.floors[row]
        )

    def runnable(self, row: int, count: int) -> WeightedCases:
        """So many of a criterion's cases, but none where the model may fail."""
        cases = self.readings[row].cases.first(4 * count)
        if not self.known.runs.failed.any():
            return cases.first(count)
        return cases.first(
            count, ~self.known.may_fail(self.spec.space.to_normal(cases.x).clip(-9, 9))
        )

    def _screen(self, radius: np.ndarray) -> None:
        surrogate, spec, criteria = self.surrogate, self.spec, self.criteria
        columns, x = [each.column for each in criteria], self.samples.whole.fair[:128]
        points = spec.points(self.samples.whole.far, self.p)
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
        for row in np.flatnonzero(surrogate.constant[columns]).tolist():  # clear, even on its limit
            self.values[row] = criteria[row].excess(surrogate.runs.y[:1, columns[row]])[0]
            self.values[row] -= 10 * self.floors[row]

    def _screen_worst_cases(self, row: int, anew: bool) -> None:
        """A corner of many intervals is rare in the inputs as a whole, so it is looked at too."""
        criterion, samples = self.criteria[row], self.samples
        if self.surrogate.fixed[criterion.column] or criterion.kind == "equality":
            return
        fit = self.surrogate[criterion.column]
        excess = fit.excess(criterion, self.p)

        def doubt(x: np.ndarray) -> np.ndarray:
            return fit.doubt(self.spec.points(x, self.p))[:, 0]

        if anew or not samples.renewed:
            found = samples.seek(row, excess, self.floors[row] / 8)
            self._challengers[row] = found.challenger(doubt)
        for x in (scenario.far for scenario in samples.scenarios(row)):
            furthest = excess.values(x).max() + 2 * doubt(x[:128]).max()
            self.values[row] = max(self.values[row], furthest)

    def _read(self, row: int, tails: bool) -> None:
        criterion, samples = self.criteria[row], self.samples
        if self.surrogate.fixed[criterion.column]:
            self._read_fixed(row)
            self.parts[row] = {samples.whole: self.readings[row]}
            return
        found = [(own, *self._read_in(row, own, tails)) for own in samples.scenarios(row)]
        _, worst, tail = (found := sorted(found, key=lambda each: -each[1].value))[0]
        self.parts[row] = {scenario: reading for scenario, reading, _ in found}
        # With intervals, it stays the spread that they and the random inputs cause together.
        self.stds[row] = self.stds[row] if self.spec.space.imprecise else worst.std
        spread = self.stds[row] * (_OF_MOMENTS if row else 1)
        self.aims[row] = samples.tolerance * (worst.width if criterion.limits_a_risk else spread)
        self.readings[row] = worst_of([*self.parts[row].values()], self.softness(row))
        self.values[row] = self.readings[row].value
        if tail is not None and self.values[row] - worst.value < 0.05 * self.softness(row):
            self.tails[row] = tail
        self.doubts[row] = self._doubt(row)
        if (challenger := self._challengers.get(row)) is not None:
            self.rivals |= {row: challenger[0].x} if challenger[1] > self.doubts[row] else {}
            self.doubts[row] += challenger[1]

    def _read_in(
        self, row: int, scenario: Scenario, tails: bool
    ) -> tuple[Reading, KrigingTail | None]:
        criterion, samples = self.criteria[row], self.samples
        fit, cases, tail = self.surrogate[criterion.column], samples.of_tail(row, scenario), None
        if self.is_certain(row, scenario):
            plain = replace(criterion, kind="mean", k=0.0) if criterion.of_tail else criterion
            return read(plain, fit, self.p, scenario.fair[:1], scenario.plain), None
        if cases is None or (tails and samples.is_rare(row)):
            cases, tail = self._search_tail(row, scenario, cases)
        return read(criterion, fit, self.p, scenario.fair, cases), tail

    def _read_fixed(self, row: int) -> None:
        criterion, x = self.criteria[row], self.spec.space.nominal[None]
        fit, known = self.surrogate[criterion.column], self.surrogate.known_at(self.p)
        y, _, slopes = fit.slopes(x, self.p)
        if np.isnan(known[criterion.column]):
            self.doubts[row] = 2 * fit.doubt(self.spec.points(x, self.p)).item()
        else:
            y = known[[criterion.column]]
        self.values[row], weights = of_moments(criterion, y, 0.0)
        self.readings[row] = Reading(
            self.values[row], weights @ slopes, y[0], 0, 0, WeightedCases(x, weights)
        )

    def _search_tail(
        self, row: int, scenario: Scenario, kept: WeightedCases | None
    ) -> tuple[WeightedCases, KrigingTail]:
        criterion, samples = self.criteria[row], self.samples
        fit, seed = self.surrogate[criterion.column], samples.seed + len(self.surrogate.runs)
        excess = fit.excess(criterion, self.p).values

        def level(cases: WeightedCases, risk: float) -> float:
            return float(upper_quantile(excess(cases.x), cases.weights, risk))

        risk, d = criterion.risk, len(self.spec.space)
        _, scores, weights = simulate(
            lambda u: excess(scenario.inputs(u)), d, 1024, seed, np.inf, risk
        )
        inner = upper_quantile(scores.ravel(), weights.ravel() / REPLICATES, 1.5 * risk)
        section = fit.at(self.p, scenario.space)
        limits = section.limits(criterion.limits(float(inner) - 1e-3 * self.stds[row]))
        event = FittedEvent(section, limits, 1)
        tail = KrigingTail(event, self.known.u, 4096, seed, self.known.may_fail)
        moved = kept is None
        if kept is not None and samples.precise:
            drawn = samples.cases(scenario, tail.sample)
            found, width = level(drawn, risk), level(drawn, risk / 1.1) - level(drawn, risk * 1.1)
            moved = abs(found - level(kept, risk)) > width + self.floors[row]
        samples.follow(row, scenario, tail, moved)
        return samples.of_tail(row, scenario) or drawn, tail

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
