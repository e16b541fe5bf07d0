"""Dimension-adaptive sparse grids."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..core._arrays import ratio
from ._collocation import Collocation, Grid, sparse_grid
from ._truncation_error import ROUND_OFF_SHARE, unseen_coupling
from .polynomials import _grids
from .polynomials._grids import Index, Rule


def adaptive_grids(study: Collocation, cap: int) -> Iterator[Grid]:
    """Sparse grids that grow where the last points changed the interpolant most, up to `cap`."""
    rules = sparse_grid(study.bases, 1, cap).rules
    changes: dict[Index, np.ndarray] = {}
    batch = list(_grids.up_to_level(rules, 1))
    study.run(Grid(rules, _grids.combination(batch)))
    study.probe(cap - len(study))
    while batch:
        grid = Grid(rules, _grids.combination([*changes, *batch]))
        study.run(grid)
        yield grid
        for index in batch:
            step = study.interpolant(Grid(rules, _grids.combination([index])))
            changes[index] = np.sum(step.coefficients**2, axis=0)
        variance = study.interpolant(grid).variance
        shares = {index: float(ratio(change, variance).max()) for index, change in changes.items()}
        shares = {index: share * (share > ROUND_OFF_SHARE) for index, share in shares.items()}
        batch = _Frontier(rules, shares).best(len(study) / 5, cap - len(study))


class _Frontier:
    """The indices just beyond a grid, given the share of variance that each one in it added."""

    def __init__(self, rules: Sequence[Rule], shares: dict[Index, float]) -> None:
        self._rules, self._shares = rules, shares
        # For each input: the variance that it added to the indices that have met it, and theirs.
        added, met = np.zeros((2, len(rules)))
        for index, share in shares.items():
            for i, level in index if len(index) > 1 else ():
                added[i] += share
                met[i] += shares[_step(index, i, -1)] * (level == 1)
        self._coupling = np.minimum(ratio(added, met), 1)

    def best(self, wanted: float, most: int) -> list[Index]:
        """Those that promise most for about `wanted` runs, with any missing below them."""
        above = {_step(index, i, 1) for index in self._shares for i in range(len(self._rules))}
        # Where nothing promises anything, the lowest levels come first.
        promises = {
            index: (self._guess(index) + 1e-28 / 4 ** sum(dict(index).values()))
            / self._cost([index])
            for index in sorted(above - set(self._shares))
            if all(level < len(self._rules[i]) for i, level in index)
        }
        chosen: list[Index] = []
        worthwhile = max(promises.values(), default=0) / 100
        for index in sorted(promises, key=promises.__getitem__, reverse=True):
            if chosen and (self._cost(chosen) >= wanted or promises[index] < worthwhile):
                break
            more = list(dict.fromkeys(chosen + self._missing(index)))
            chosen = more if self._cost(more) <= most else chosen
        return chosen

    def _guess(self, index: Index) -> float:
        """An index's share, extrapolated as `missing_variance` would from those just below it."""
        guesses = []
        for i, level in index:
            lower = _step(index, i, -1)
            share = self._shares.get(lower, 0.0)
            if level > 2:
                before = self._shares.get(_step(lower, i, -1), 0.0)
                guesses.append(share * min(share / (before + 1e-300), 1) ** 0.5)
            elif level == 2:
                guesses.append(share / 10)
            else:
                unseen = unseen_coupling(self._shares[((i, 1),)], len(self._rules))
                guesses.append(share * max(self._coupling[i], float(unseen) * (len(lower) == 1)))
        return max(guesses)

    def _missing(self, index: Index) -> list[Index]:
        if index in self._shares:
            return []
        below = (lower for i, _ in index for lower in self._missing(_step(index, i, -1)))
        return [*dict.fromkeys(below), index]

    def _cost(self, indices: list[Index]) -> int:
        rules = self._rules
        return sum(
            math.prod(len(rules[i][level]) - len(rules[i][level - 1]) for i, level in index)
            for index in indices
        )


def _step(index: Index, i: int, change: int) -> Index:
    levels = dict(index)
    levels[i] = levels.get(i, 0) + change
    return tuple(sorted(pair for pair in levels.items() if pair[1]))
