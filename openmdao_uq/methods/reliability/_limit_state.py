"""One output entry and its limits, seen from independent standard normal coordinates u."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core._model import Model, Runs
from ...inputs._jacobians import pull_back
from ...inputs._space import Space
from ...surrogates._differences import completed


class RunLog:
    """Every run of a study."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.batches: list[Runs] = []
        self.count = self.failures = 0

    def __call__(self, x: np.ndarray, gradients: bool = False) -> Runs:
        runs = self.model(x, gradients)
        self.batches.append(runs)
        self.count += len(runs)
        self.failures += int(runs.failed.sum())
        return runs


@dataclass(frozen=True)
class Side:
    """One limit. Its margin is positive at the origin and negative beyond the limit."""

    limit: float
    sign: float

    def margin(self, y: float) -> float:
        return self.sign * (self.limit - y)


class LimitState:
    """The event y > upper or y < lower, and the runs that may be spent on it.

    Attributes
    ----------
    inverted : bool
        Whether the origin is in the event. Then it is the complement that is rare, and sought.
    sides : list of Side
        The limits that part the origin from the rare event.
    """

    def __init__(
        self, log: RunLog, space: Space, column: int, upper: float, lower: float, runs: int
    ) -> None:
        self.log, self.space, self.upper, self.lower = log, space, upper, lower
        self.label, self._has_totals = log.model.outputs.labels[column], log.model.has_gradients
        self._differenced = 0 if self._has_totals else len(space)
        self._column, self._end = column, log.count + runs
        self._last: tuple[np.ndarray, Runs] | None = None
        self.centre = self.value(np.zeros(len(space)))
        if np.isnan(self.centre):
            self.centre = float(log.model.nominal.y[0, column])
        self.inverted = not lower <= self.centre <= upper
        if self.inverted:
            self.sides = [Side(upper, -1.0) if self.centre > upper else Side(lower, 1.0)]
        else:
            both = (Side(upper, 1.0), Side(lower, -1.0))
            self.sides = [side for side in both if np.isfinite(side.limit)]

    @property
    def left(self) -> int:
        """The runs not yet spent."""
        return self._end - self.log.count

    @property
    def step_cost(self) -> int:
        """The most runs that a value and a gradient take."""
        return 1 + self._differenced

    @property
    def exact(self) -> bool:
        """Whether the model's totals were complete at the latest point."""
        return not self._differenced

    def rare(self, y: np.ndarray) -> np.ndarray:
        """Which values are on the other side from the origin. A failed run is not."""
        return (((y > self.upper) | (y < self.lower)) != self.inverted) & ~np.isnan(y)

    def values(self, u: np.ndarray) -> np.ndarray:
        """The output at points (n, d); NaN where a run failed."""
        return self.log(self.space.from_normal(u)).y[:, self._column]

    def totals(self, u: np.ndarray) -> np.ndarray:
        """The model's own derivatives with respect to u, at points (n, d)."""
        gradients = self.log(self.space.from_normal(u), True).gradients
        assert gradients is not None
        return pull_back(self.space, u, gradients[:, self._column])

    def value(self, u: np.ndarray) -> float:
        """The output at one point, where a `slope` is likely to be wanted next."""
        if self._last is None or (self._last[0] != u).any():
            run = self.log(self.space.from_normal(u[None]), self._has_totals)
            self._last = u, run
            if run.gradients is not None and not run.failed[0]:
                lacking = np.isnan(run.gradients[0])
                self._differenced = (
                    int(lacking.any(axis=0).sum()) if lacking[self._column].any() else 0
                )
        return float(self._last[1].y[0, self._column])

    def slope(self, u: np.ndarray) -> np.ndarray:
        """dy/dx at one point: totals or else differences. NaN if neither can be had."""
        y = self.value(u)
        assert self._last is not None
        run = self._last[1]
        known = run.gradients is not None and not np.isnan(run.gradients[0, self._column]).any()
        if not (known or np.isnan(y)) and self.left >= self._differenced:
            run = completed(self.log, self.space, run, self.log.model.step)
            self._last = u, run
        return np.full(len(u), np.nan) if run.gradients is None else run.gradients[0, self._column]
