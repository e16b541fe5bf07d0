"""The points at which a search reads its criteria off each surrogate."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from ...inputs._designs import generator
from ...propagation._importance_sampling import ImportanceSample
from ...propagation._kriging_tail import KrigingTail
from ...propagation._worst_case import Largest, Score
from ._reading import WeightedCases
from ._scenarios import Scenario, WorstCases
from ._spec import Criterion, DesignSpec

_RARE = 0.1
"""A tail with a smaller risk needs importance sampling."""

_PLAIN, _FOR_SCREENING = 2**15, 2**11
"""The sizes of samples of the surrogate."""

CLEAR = 0.1
"""A constraint is clear of its limit if it has under this share of the risk that it is allowed."""


class Samples:
    """Samples of the inputs as a `whole`, of each criterion's scenarios, and of each tail.

    The points of a rare tail are drawn where it lies. Once the search is `precise` they are many,
    and are kept for as long as they serve, so that their own error does not move the design.
    """

    def __init__(
        self, spec: DesignSpec, criteria: Sequence[Criterion], tolerance: float, seed: int
    ) -> None:
        self.criteria, self.tolerance, self.seed, self.precise = criteria, tolerance, seed, False
        self._rng, space = generator(seed, 3002), spec.space
        size = _PLAIN if any(each.of_tail and each.risk >= _RARE for each in criteria) else None
        # The furthest of these points lies beyond the risk at which a constraint is clear.
        index = -special.ndtri(CLEAR * min(each.risk for each in criteria))
        far = max(index / 3.1, 1) * self._rng.standard_normal((_FOR_SCREENING, len(space)))
        self._new = partial(Scenario, space, size=size, far=far, seed=seed)
        self.whole, self._scenarios = self._new(np.empty(0)), dict[bytes, Scenario]()
        self._worst = WorstCases(space, len(criteria)) if space.imprecise else None
        self._tails: dict[tuple[int, Scenario], tuple[WeightedCases, bool]] = {}
        self.renewed = 0
        """How often a criterion has had new points. Only values from the same ones compare well."""

    def scenarios(self, row: int) -> list[Scenario]:
        if self._worst is None:
            return [self.whole]
        for t in self._worst.positions[row]:
            if t.tobytes() not in self._scenarios:
                self._scenarios[t.tobytes()] = self._new(t)
        return [self._scenarios[t.tobytes()] for t in self._worst.positions[row]]

    def seek(self, row: int, score: Score, matters: float) -> Largest:
        """As `WorstCases.seek`."""
        assert self._worst is not None
        before = self._worst.positions[row]
        found = self._worst.seek(row, self.criteria[row], score, matters)
        self.renewed += self._worst.positions[row] is not before
        return found

    def is_rare(self, row: int) -> bool:
        return self.criteria[row].of_tail and self.criteria[row].risk < _RARE

    def of_tail(self, row: int, scenario: Scenario) -> WeightedCases | None:
        """None for a rare tail that has not been found yet."""
        return self._tails.get((row, scenario), (None,))[0] if self.is_rare(row) else scenario.plain

    def follow(self, row: int, scenario: Scenario, tail: KrigingTail, moved: bool) -> None:
        """Take the points of a new tail, unless precise ones serve and it has not `moved`."""
        if moved or not (self.precise and self._tails.get((row, scenario), (None, False))[1]):
            drawn = tail.sharpened(0.4 * self.tolerance) if self.precise else tail.sample
            self._tails[row, scenario] = self.cases(scenario, drawn), self.precise
            self.renewed += 1

    def cases(self, scenario: Scenario, drawn: ImportanceSample) -> WeightedCases:
        order = self._rng.permutation(len(drawn))
        return WeightedCases(scenario.inputs(drawn.u[order]), drawn.weights[order])
