"""Sensitivities from the runs of one Monte Carlo study.

A polynomial fitted to the runs is differentiated at many points. The runs then correct it for
what it misses: by their gradients if they have them, and otherwise by score functions. A poor fit
so costs precision, but not correctness.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...core._estimate import Estimate, exact, widened
from ...core._model import Runs, only_round_off
from ...core._replicates import Replicates
from ...inputs._jacobians import by_parameter
from ...inputs._space import Space
from ...surrogates._cross_fit import FEWEST_RUNS, CrossFit, cross_fit, fit
from ...surrogates._taylor import Tangent
from ._averages import Average, Measure, cloud, least_error, model_terms, moment_terms, total
from ._score_functions import projected_scores
from ._tangent_plane import Constraint, Plane

_BLURRED, _BLURRED_POWER, _FEWEST_BLURRED = 3, 0.7, 12
"""With n runs past a limit, its kernel spans this many times n to this power runs, and no fewer
than the last. It is fitted: benchmarks/propagation/risk_sensitivities.py would derive it again."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The successful runs of a study, for one output entry."""

    space: Space
    replicates: Replicates
    seed: int
    x: np.ndarray
    y: np.ndarray
    gradients: np.ndarray | None
    tangent: Tangent | None
    _known: dict[Measure, tuple[Average, np.ndarray]] = field(default_factory=dict)

    @cached_property
    def model(self) -> CrossFit:
        return cross_fit(self.space, self._runs, self.replicates.blocks, self.tangent)

    def derivatives(self, of: Measure, pathwise: bool) -> Estimate:
        """The derivatives (2 d,) of a statistic by the inputs' means, then by their stds."""
        if only_round_off(self.y[:, None])[0]:
            return exact(np.zeros(2 * len(self.space)))
        fitted = self.model.values(self.x, self.replicates.blocks)
        correct = self._by_gradients if pathwise else self._by_scores
        if of not in self._known:
            self._known.clear()
            self._known[of] = self._from_model(of)
        terms, doubt = self._known[of]
        estimate = total(of, [terms, (self.replicates, correct(of, fitted, self._level))])
        return widened(estimate, doubt + least_error(self.space, estimate))

    def beyond(self, of: Measure) -> int:
        """How many runs are on the emptier side of a risk's limits."""
        over = int(np.sum((self.y > of.upper) | (self.y < of.lower)))
        return min(over, len(self.y) - over)

    def plane(self, point: np.ndarray, constraint: Constraint | None) -> Plane:
        """The tangent at a point of a fit to the admissible runs."""
        runs = self._runs if constraint is None else self._runs[constraint(self.x) > 0]
        informed = self.tangent is not None or self.gradients is not None
        if len(runs) < (least := max(FEWEST_RUNS, 0 if informed else len(point) + 2)):
            raise ValueError(
                f"A plane in {len(point)} inputs needs {least} or more admissible runs, and this "
                f"study has {len(runs)}. Raise samples."
            )
        predictor = fit(self.space, runs[:2048], self.tangent)[0]
        return Plane.of(self.space, point, predictor, runs.x, runs.y[:, 0])

    @property
    def _runs(self) -> Runs:
        gradients = None if self.gradients is None else self.gradients[:, None]
        return Runs(self.x, self.y[:, None], gradients)

    @property
    def _level(self) -> float:
        return float(self.y.mean())

    def _from_model(self, of: Measure) -> tuple[Average, np.ndarray]:
        """The fit's terms, and their doubt from the tails that no run can correct."""
        terms = model_terms(self.space, self.model, of, self._level, self.seed)
        if not self.model.boxed:
            return terms, np.zeros(2 * len(self.space))
        own, *others = (
            total(of, [model_terms(self.space, model, of, self._level, self.seed, 1 / 8)]).value
            for model in (self.model, self.model.tilted(0), self.model.tilted(1))
        )
        return terms, np.hypot(*(other - own for other in others))

    def _by_gradients(self, of: Measure, fitted: np.ndarray, level: float) -> np.ndarray:
        assert self.gradients is not None
        true = by_parameter(self.space, self.x, self.gradients)
        cheap = by_parameter(
            self.space, self.x, self.model.gradients(self.x, self.replicates.blocks)
        )
        if of.name != "risk":
            return moment_terms(of, self.y - level, true) - moment_terms(of, fitted - level, cheap)
        terms = np.zeros(true.shape)
        for limit, sign, width in self._edges(of, fitted):
            for y, slopes in ((self.y, true), (fitted, -cheap)):
                terms += sign * _bump(y - limit, width)[:, None] * slopes
        return terms

    def _by_scores(self, of: Measure, fitted: np.ndarray, level: float) -> np.ndarray:
        many = self.x[:0]
        if self.space.correlation:
            many = self.space.from_normal(cloud(self.space, self.seed, 2**14)[0])
        scores, missed = projected_scores(self.space, self.x, many), self.y - fitted
        if of.name == "mean":
            return scores * missed[:, None]
        if of.name == "std":
            squares = missed * (self.y + fitted - 2 * level)
            parts = [scores * missed[:, None], scores * squares[:, None] / 2, missed, squares]
            return np.column_stack(parts)
        missed = np.zeros(len(fitted))
        for limit, sign, width in self._edges(of, fitted):
            missed += sign * (_ramp(self.y - limit, width) - _ramp(fitted - limit, width))
        return scores * missed[:, None]

    def _edges(self, of: Measure, fitted: np.ndarray) -> list[tuple[float, int, float]]:
        """Each limit, its sign, and the bandwidth of the kernel that smooths its indicator.

        Too few runs fall between the true limit and the fit's to estimate a variance from. Kernel
        smoothing brings in the runs nearby, and biases only the correction to the fit.
        """
        edges = []
        for limit, sign in ((of.upper, 1), (of.lower, -1)):
            if np.isfinite(limit):
                beyond = min(np.sum(self.y > limit), np.sum(self.y <= limit))
                k = min(
                    max(int(_BLURRED * beyond**_BLURRED_POWER), _FEWEST_BLURRED), len(fitted) - 1
                )
                width = min(np.partition(np.abs(y - limit), k)[k] for y in (self.y, fitted))
                edges.append((limit, sign, max(width, 1e-9 * self.y.std())))
        return edges


def _ramp(excess: np.ndarray, width: float) -> np.ndarray:
    t = np.clip(excess / width, -1, 1)
    return 0.5 + t * (3 - t * t) / 4


def _bump(excess: np.ndarray, width: float) -> np.ndarray:
    """The derivative of `_ramp`."""
    return 0.75 * (1 - np.clip(excess / width, -1, 1) ** 2) / width
