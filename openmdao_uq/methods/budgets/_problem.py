"""What any choice of the inputs' means and stds costs, and what it does to the outputs.

A choice is one vector: the d means, the d stds, and a slack for each cost that has kinks. The
slack stands in for the kinked part of its cost and is held above each straight piece of it. So an
optimizer sees only smooth functions, and a kink is a corner of its feasible set.
"""

from __future__ import annotations

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core._messages import warn
from ...propagation._line_sampling import LINES, NEGLIGIBLE, LineSampler, Tail, Tails, aimed_sampler
from ...surrogates.polynomials._expansion import Expansion
from ._moments import Moments, Statistic
from ._terms import COST, Quantity, Terms

SMOOTH_COST = Quantity("smooth cost")


class Dual(NamedTuple):
    """A value, and its gradient with respect to the choice."""

    value: float
    gradient: np.ndarray


class BudgetProblem:
    """A budget's terms on a surrogate, which has one output for each of its targets.

    Attributes
    ----------
    start, low, high : ndarray
        The choice that changes nothing, and the bounds.
    free : ndarray of int
        The entries of a choice that may vary: one for each lever, and then the slacks.
    unit : ndarray
        A typical change of each entry.
    kinks : (ndarray, ndarray)
        A and b of the constraints on the slacks, A @ choice + b >= 0.
    aim : Space
        The inputs for which the lines that integrate risks are aimed.
    before : Forecast
        At the start.
    """

    def __init__(self, terms: Terms, expansion: Expansion, lines: int = LINES) -> None:
        self.terms, self.lines, space = terms, lines, terms.space
        levers, d = terms.levers, len(space)
        self._kinked = [k for k, lever in enumerate(levers) if len(lever.curve.kinks[0])]
        self.start = np.concatenate([space.mean, space.std, np.zeros(len(self._kinked))])
        entries = [i + d * (kind == "shrink") for kind, i, _ in levers]
        self.free = np.array([*entries, *range(2 * d, len(self.start))])
        self._gain = np.array([1 if k == "shift" else -1 / space.std[i] for k, i, _ in levers])
        self._scale()
        self.kinks = self._kink_constraints()
        self._use(expansion)
        self.before = Forecast(self, self.start)
        if terms.linearized:
            self.tangents = {j: self._tangent(j) for j, t in enumerate(terms.targets) if t.limited}

    def _scale(self) -> None:
        space, levers = self.terms.space, self.terms.levers
        low, high = (bound.ravel() for bound in self.terms.reach())
        sizes = np.minimum(np.tile(space.std, 2), high - low)
        self.unit = np.append(np.where(sizes > 0, sizes, 1), np.ones(len(self._kinked)))
        steps = self.unit[self.free[: len(levers)]] * np.abs(self._gain)
        self._prices = np.array([k.curve.size(step) for k, step in zip(levers, steps, strict=True)])
        paid = self._prices[self._prices > 0]
        self.typical_cost = float(np.exp(np.log(paid).mean())) if paid.size else 1.0
        tops = [
            max(curve.kinked_part(end)[0] for end in (curve.low, curve.high)) / self._prices[k]
            for k in self._kinked
            for curve in [levers[k].curve]
        ]
        # The slacks' own bounds stay clear of the kinks, where they would be redundant.
        self.low = np.append(low, np.full(len(tops), -0.1))
        self.high = np.append(high, 0.1 + np.array(tops))

    def _kink_constraints(self) -> tuple[np.ndarray, np.ndarray]:
        matrices, offsets = [np.empty((0, len(self.start)))], [np.empty(0)]
        for slack, k in zip(self.free[len(self._gain) :], self._kinked, strict=True):
            _, slopes, intercepts = self.terms.levers[k].curve.kinks
            matrix = np.zeros((len(slopes), len(self.start)))
            matrix[:, slack], matrix[:, self.free[k]] = 1, -slopes * self._gain[k] / self._prices[k]
            matrices.append(matrix)
            offsets.append(-intercepts / self._prices[k] - matrix @ self.start)
        return np.concatenate(matrices), np.concatenate(offsets)

    def _use(self, expansion: Expansion) -> None:
        self.expansion = expansion
        self.moments = Moments(expansion.pruned(NEGLIGIBLE), self.terms.space)
        self._samplers: dict[int, tuple[LineSampler, Expansion]] = {}
        self.aim = self.terms.space

    def _tangent(self, j: int) -> np.ndarray:
        """The starting risk, its slopes in the output's mean and std, and the density."""
        target, tail = self.terms.targets[j], self.before.tail(j)
        if not tail.density:
            warn(
                f"The risk of {target.label!r} starts at {tail.value:.0f}, where its linearization "
                "is flat and says nothing. Use risk_method='integrated'."
            )
        limits = np.where(tail.crossings.side > 0, target.upper, target.lower)
        scores = (limits - self.before[Quantity("mean", j)].value) / self.spread(j)
        return np.array([tail.value, tail.weights.sum(), tail.weights @ scores, tail.density])

    def aimed(self, choice: np.ndarray, lines: int) -> BudgetProblem:
        """The same trade, with risks from so many lines, aimed for choices near this one."""
        other = copy.copy(self)
        other.lines, other._samplers = lines, {}
        other.aim = self.terms.space.moved(*self.split(choice))
        return other

    def near(self, expansion: Expansion, low: np.ndarray, high: np.ndarray) -> BudgetProblem:
        """The same trade on a surrogate that holds only for means and stds (2, d) within bounds."""
        other = copy.copy(self)
        other._use(expansion)
        other.low, other.high = self.low.copy(), self.high.copy()
        other.low[: low.size], other.high[: high.size] = low.ravel(), high.ravel()
        return other

    def tails(self, j: int, choice: np.ndarray) -> Tails:
        if j not in self._samplers:
            self._samplers[j] = aimed_sampler(self.expansion, j, self.aim, self.lines)
        sampler, own = self._samplers[j]
        return sampler.evaluate(own, *self.split(choice))

    def spread(self, j: int) -> float:
        """The scale of an output: its starting std, if it has one."""
        mean, std = (self.before[Quantity(kind, j)].value for kind in ("mean", "std"))
        return std if std > 1e-14 * abs(mean) else abs(mean) or 1.0

    def split(self, choice: np.ndarray) -> np.ndarray:
        """The means and stds, (2, d)."""
        return choice[: 2 * len(self.terms.space)].reshape(2, -1)

    def changes(self, choice: np.ndarray) -> np.ndarray:
        """For each lever, the shift or the fraction shrunk."""
        return (choice - self.start)[self.free[: len(self._gain)]] * self._gain + 0.0

    def settled(self, choice: np.ndarray) -> np.ndarray:
        """The choice within its bounds, with each slack on its cost."""
        choice = np.clip(choice, self.low, self.high)
        changes, levers = self.changes(choice), self.terms.levers
        for slack, k in zip(self.free[len(levers) :], self._kinked, strict=True):
            choice[slack] = levers[k].curve.kinked_part(changes[k])[0] / self._prices[k]
        return choice

    def costs(self, choice: np.ndarray) -> tuple[np.ndarray, Dual, Dual]:
        """Each lever's cost, their sum, and that sum with slacks in place of the kinked parts."""
        changes, levers = self.changes(choice), self.terms.levers
        costs, slopes = np.array([k.curve(c) for k, c in zip(levers, changes, strict=True)]).T
        gradient = np.zeros(len(choice))
        gradient[self.free[: len(levers)]] = slopes * self._gain
        smooth, smooth_gradient = costs.sum(), gradient.copy()
        for slack, k in zip(self.free[len(levers) :], self._kinked, strict=True):
            part, slope = levers[k].curve.kinked_part(changes[k])
            smooth += self._prices[k] * choice[slack] - part
            smooth_gradient[self.free[k]] -= slope * self._gain[k]
            smooth_gradient[slack] = self._prices[k]
        return costs, Dual(costs.sum(), gradient), Dual(smooth, smooth_gradient)


class Forecast:
    """The quantities at one choice, as in ``forecast[Quantity("std", 0)]``. Each is found once."""

    def __init__(self, trade: BudgetProblem, choice: np.ndarray) -> None:
        self.trade, self.choice = trade, choice.copy()
        self._tails: dict[int, Tails] = {}
        self._found: dict[tuple[int, float | None], Tail] = {}

    def __getitem__(self, quantity: Quantity) -> Dual:
        kind, j = quantity
        if quantity in (COST, SMOOTH_COST):
            return self._costs[1] if quantity == COST else self._costs[2]
        if kind != "risk":
            statistic = self._moments[kind == "std"]
            return self._dual(statistic.value[j], statistic.gradient[j])
        if self.trade.terms.linearized:
            risk, gradient = self._linearized(j)
            return Dual(min(max(risk, 0.0), 1.0), gradient * (0 < risk < 1))
        return self._dual(self.tail(j).value, self.tail(j).gradient)

    def margin(self, j: int, p: float) -> tuple[Dual, float]:
        """How far an output's limits could close in before its risk is p, and the density there."""
        if self.trade.terms.linearized:
            risk, gradient = self._linearized(j)
            density = self.trade.tangents[j][3] or 1 / self.trade.spread(j)
            return Dual((p - risk) / density, -gradient / density), density
        tail = self.tail(j, p)
        return self._dual(tail.value, tail.gradient), tail.density

    def tail(self, j: int, p: float | None = None) -> Tail:
        """An output's integrated risk or, given p, its margin."""
        if j not in self._tails:
            self._tails[j] = self.trade.tails(j, self.choice)
        if (j, p) not in self._found:
            tails, target = self._tails[j], self.trade.terms.targets[j]
            limits = target.upper, target.lower
            self._found[j, p] = tails.risk(*limits) if p is None else tails.margin(*limits, p)
        return self._found[j, p]

    @cached_property
    def _costs(self) -> tuple[np.ndarray, Dual, Dual]:
        return self.trade.costs(self.choice)

    @cached_property
    def _moments(self) -> tuple[Statistic, Statistic]:
        return self.trade.moments(*self.trade.split(self.choice))

    def _linearized(self, j: int) -> Dual:
        """Opgenoord's equation 4.16, with the signs of a risk of exceeding."""
        risk, *slopes, _ = self.trade.tangents[j]
        gradient = np.zeros(len(self.choice))
        for slope, quantity in zip(slopes, (Quantity("mean", j), Quantity("std", j)), strict=True):
            risk += slope * (self[quantity].value - self.trade.before[quantity].value)
            gradient += slope * self[quantity].gradient
        return Dual(risk, gradient)

    def _dual(self, value: float, by_moments: np.ndarray) -> Dual:
        gradient = np.zeros(len(self.choice))
        gradient[: by_moments.size] = by_moments.ravel()
        return Dual(float(value), gradient)
