"""Surrogates that interpolate on a grid."""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core._arrays import ratio
from ..core._messages import listing, warn
from ..core._model import Model, Runs, only_round_off
from ..inputs._designs import generator
from ..inputs._space import Space
from ._fit import POOR_FIT, Fit
from ._truncation_error import missing_variance, with_error
from .polynomials import _grids
from .polynomials._basis import MAX_DEGREE, Basis
from .polynomials._expansion import Expansion, side_by_side, term_budget
from .polynomials._grids import Index, Rule
from .regression._regression import fit_runs

MAX_POINTS = 250_000
"""The most that a grid may have."""

_PROBES = 2
"""Runs off the grid, which show what it cannot see."""

_SURPRISE = 25
"""A squared miss off the grid that is this many times the expected one has another cause."""


@dataclass(frozen=True)
class Grid:
    """Each input's rule, and a signed sum of tensor grids on them."""

    rules: Sequence[Rule]
    signs: Mapping[Index, int]

    @cached_property
    def points(self) -> np.ndarray:
        """Each distinct point, in the order in which the tensor grids first have it."""
        return _grids.distinct_nodes(self.rules, self.signs)


def tensor_grid(bases: Sequence[Basis], points: int, cap: int | None = None) -> Grid:
    """The product of Gauss rules."""
    rules = _gauss_rules(bases, points)
    count = math.prod(len(rule[1]) for rule in rules)
    _check_size(f"A tensor grid of {points} points on each of {len(bases)} inputs", count, cap)
    return Grid(rules, {tuple((i, 1) for i in range(len(bases))): 1})


def cut_grid(bases: Sequence[Basis], points: int, order: int, cap: int | None = None) -> Grid:
    """Lines, planes and so on through the nominal point, in up to `order` inputs."""
    if order >= len(bases):
        return tensor_grid(bases, points, cap)
    rules = _gauss_rules(bases, points)
    count = _grids.count_up_to_level(rules, order)
    _check_size(f"Cut-HDMR of order {order} with {points} points for each input", count, cap)
    return Grid(rules, _grids.combination(_grids.up_to_level(rules, order)))


def sparse_grid(bases: Sequence[Basis], level: int, cap: int | None = None) -> Grid:
    """Smolyak's grid on nested nodes."""
    if level > _grids.MAX_LEVEL:
        raise TooLarge(f"level may be at most {_grids.MAX_LEVEL}, not {level}.")
    rules = [_grids.nested_rule(basis) for basis in bases]
    count = _grids.count_up_to_level(rules, level)
    _check_size(f"A sparse grid of level {level} on {len(bases)} inputs", count, cap)
    return Grid(rules, _grids.combination(_grids.up_to_level(rules, level)))


class TooLarge(ValueError):
    """A grid has more points than are allowed."""


def _gauss_rules(bases: Sequence[Basis], points: int) -> list[Rule]:
    if points > MAX_DEGREE + 1:
        raise TooLarge(f"points may be at most {MAX_DEGREE + 1}, not {points}.")
    return [_grids.gauss_rule(basis, points) for basis in bases]


def _check_size(what: str, count: int, cap: int | None) -> None:
    if count > min(cap or MAX_POINTS, MAX_POINTS):
        limit = f"runs={cap}" if cap and cap < MAX_POINTS else f"the limit of {MAX_POINTS:,}"
        size = f"{count:,}" if count < 1e20 else f"about 1e{round(math.log10(count))}"
        raise TooLarge(
            f"{what} takes {size} runs, more than {limit}. Use a smaller grid, or HDMRDriver "
            "with method='auto', which works with any number of runs."
        )


class Collocation:
    """Runs grids on a model, each distinct point once, and interpolates the runs."""

    def __init__(self, model: Model, space: Space, bases: Sequence[Basis]) -> None:
        self._model, self._space, self.bases = model, space, bases
        self._rows: dict[bytes, int] = {}
        self._batches: list[Runs] = []
        self._guessed, self._probes = np.zeros(1), slice(0)
        self.surprised = np.zeros(0, dtype=bool)

    def __len__(self) -> int:
        return len(self._rows)

    def new_points(self, grid: Grid) -> np.ndarray:
        return self._unseen(grid.points)

    def run(self, grid: Grid) -> None:
        self._run(self.new_points(grid))

    def probe(self, most: int) -> None:
        """Run a few points off every axis, which later fits must predict.

        A grid anchored where x1 = x2 = 0 can take x1 x2 for nothing, and see no reason to grow.
        """
        rng, shape = generator(0), (min(most, _PROBES), len(self.bases))
        u = 0.5 + rng.choice([-1, 1], shape) * rng.uniform(0.25, 0.4, shape)
        x, first = np.unique(self._space.from_unit(u), axis=0), len(self)
        self._run(self._unseen(x))
        self._probes = slice(first, len(self))

    def _unseen(self, x: np.ndarray) -> np.ndarray:
        unseen = [_key(point) not in self._rows for point in x]
        return x if all(unseen) else x[unseen]

    def _run(self, x: np.ndarray) -> None:
        if not len(x):
            return
        self._batches.append(self._model(x, self._model.has_gradients))
        self._rows.update(zip(map(_key, x), itertools.count(len(self))))
        self._runs = Runs.join(self._batches)
        self._y, failed = self._runs.y.copy(), self._runs.failed
        if failed.any():
            warn("The grid's failed runs are filled in from a regression on the others.")
            guess = fit_runs(self._space, self._runs).expansion.ensemble()
            y = guess.predict(self._runs.x[failed]).reshape(failed.sum(), -1, self._y.shape[1])
            self._y[failed], self._guessed = y[:, 0], np.var(y, axis=1).mean(axis=0)
        self._centre = self._y[0].copy()
        self._y = (self._y - self._centre) * ~only_round_off(self._y)

    def interpolant(self, grid: Grid) -> Expansion:
        """That of the outputs less their first run's values, once the grid has been run."""

        def values(x: np.ndarray) -> np.ndarray:
            return self._y[[self._rows[_key(point)] for point in x]]

        return _grids.interpolant(self.bases, grid.rules, grid.signs, values)

    def fit(self, grid: Grid, max_order: int | None = None, degree: int | None = None) -> Fit:
        """The grid's interpolant, cut down to an order and a degree if those are given."""
        self.run(grid)
        whole = self.interpolant(grid)
        # The nominal run is a free check on a grid that does not contain it.
        parts = self._model.nominal, self._runs[self._probes], self._off_the_grid
        checks = Runs.join([Runs(runs.x, runs.y) for runs in parts])
        miss = np.nanmax(np.abs(whole.predict(checks.x) - (checks.y - self._centre)), axis=0)
        miss *= ~only_round_off(np.vstack([self._centre, self._centre + miss]))
        expected = missing_variance(whole)
        missing = np.maximum(expected, miss**2 / 2) + self._guessed
        self.surprised = miss**2 > np.maximum(_SURPRISE * expected, POOR_FIT**2 * whole.variance)

        kept = np.count_nonzero(whole.degrees, axis=1) <= (max_order or len(self.bases))
        kept &= whole.degrees.max(axis=1) <= (degree or MAX_DEGREE)
        best = Expansion(self.bases, whole.degrees[kept], whole.coefficients[kept])
        best = side_by_side([best], max(term_budget(len(miss)), 3 * len(self.bases)))
        dropped = best.unresolved + np.sum(whole.coefficients[~kept] ** 2, axis=0)
        best.coefficients[0] += self._centre
        best = with_error(best, missing + 1e-28 * whole.variance)
        best.unresolved += dropped
        fit_error = np.sqrt(ratio(best.unresolved, np.maximum(whole.variance, best.unresolved)))
        fit = Fit(best, self._runs, fit_error, np.full(self._y.shape, np.nan))
        return fit.with_point_masses()

    def warn_of_surprises(self) -> None:
        """Name the outputs that the last fit missed off its grid, by more than it could foresee."""
        if labels := listing(self._model.outputs.labels[j] for j in np.flatnonzero(self.surprised)):
            warn(
                f"Off the grid, output {labels} is far from its interpolant. The model may have a "
                "kink, a product of more inputs than the grid joins, or a steep end of a range. "
                "Use a finer grid, or HDMRDriver with method='auto'."
            )

    @cached_property
    def _off_the_grid(self) -> Runs:
        """Two check runs, which between them have each input near both of its ends."""
        rng, d = generator(0, 1), len(self.bases)
        u = 0.5 + np.outer([1, -1], rng.choice([-1, 1], d)) * rng.uniform(0.25, 0.45, (2, d))
        return self._model.check(self._space.from_unit(u))


def _key(point: np.ndarray) -> bytes:
    """A digest, since the bytes themselves would be one more copy of a grid of many inputs."""
    return hashlib.blake2b(point.tobytes(), digest_size=16).digest()
