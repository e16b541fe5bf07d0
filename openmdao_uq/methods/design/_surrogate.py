"""One surrogate of the outputs, over the design and the inputs together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core._arrays import distinct_rows
from ...core._limits import FlatLimits
from ...core._model import Runs
from ...inputs._interpolation import InterpolatedInputs
from ...inputs._jacobians import pull_back
from ...inputs._space import Space
from ...propagation._worst_case import Score
from ...surrogates.kriging._kriging import Kriging
from ._coordinates import Coordinates, Section
from ._spec import Criterion, DesignSpec


@dataclass(frozen=True, eq=False)
class ColumnFit:
    """Gaussian processes for the m `outputs`, in their own units, at points (n, D)."""

    spec: DesignSpec
    outputs: np.ndarray
    coordinates: Coordinates
    kriging: Kriging

    def select(self, output: int) -> ColumnFit:
        own = self.kriging.select(int(np.searchsorted(self.outputs, output)))
        return replace(self, outputs=np.array([output]), kriging=own)

    def predict(self, points: np.ndarray) -> np.ndarray:
        """The best values (n, m)."""
        return self._unscaled(points)[0]

    def doubt(self, points: np.ndarray) -> np.ndarray:
        """The std (n, m) of their errors."""
        return self.kriging.doubt(self.coordinates(points)) * self._unscaled(points)[1]

    def alternatives(self, points: np.ndarray, normal: np.ndarray) -> Iterator[np.ndarray]:
        """As `Kriging.alternatives`."""
        others = self.kriging.alternatives(self.coordinates(points), normal)
        return (self.kriging.unscaled(values)[0] for values in others)

    def covariance(self, points: np.ndarray) -> np.ndarray:
        """That (n, n) of the first output's errors."""
        rates, first = self._unscaled(points)[1][:, 0], np.zeros(len(points), dtype=int)
        return self.kriging.covariance(self.coordinates(points), first) * np.outer(rates, rates)

    def slopes(self, x: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first output (n,) at inputs (n, d), and its gradients by those and by p (q,)."""
        points = self.spec.points(x, p)
        y, rates = self._unscaled(points)
        slopes = self.kriging.gradients(self.coordinates(points), np.zeros(len(x), dtype=int))
        by_inputs, by_parameters = self._chained(x, p, slopes * rates[:, :1])
        return y[:, 0], by_inputs, by_parameters

    def excess(self, criterion: Criterion, p: np.ndarray) -> Score:
        """How far the first output is past a criterion's limits, at one design."""

        def gradients(x: np.ndarray) -> np.ndarray:
            y, slopes, _ = self.slopes(x, p)
            return criterion.signs(y)[:, None] * slopes

        return Score(
            lambda x: criterion.excess(self.predict(self.spec.points(x, p))[:, 0]), gradients
        )

    def at(self, p: np.ndarray, space: Space) -> Kriging:
        """The fit at one design, as a function of the normal coordinates of some inputs."""
        inputs = InterpolatedInputs(space)

        def inner(u: np.ndarray) -> np.ndarray:
            return self.coordinates(self.spec.points(inputs.from_normal(u.T).T, p))

        def back(u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
            return pull_back(space, u, self._chained(inputs.from_normal(u.T).T, p, slopes)[0])

        return self.kriging.seen_in(partial(Section, space, inner, back))

    def _unscaled(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.kriging.unscaled(self.kriging.predict(self.coordinates(points)))

    def _chained(self, x: np.ndarray, p: np.ndarray, slopes: np.ndarray) -> list[np.ndarray]:
        """Gradients by the coordinates as those by the inputs, and those by the parameters."""
        by_column = self.coordinates.by_column(slopes)[:, None]
        both = self.spec.parameters.chain(x, np.broadcast_to(p, (len(x), len(p))), by_column)
        return [part[:, 0] for part in both]


class DesignSurrogate:
    """A fit of all outputs to some successful `runs`, for designs within `radius` of p.

    The outputs that no input moves are `fixed` (m,), and have a fit over the design alone. Those
    that come first in `order` have kernels of their own, which start from the `last` fit's.
    """

    def __init__(
        self,
        spec: DesignSpec,
        runs: Runs,
        fixed: np.ndarray,
        region: tuple[np.ndarray, np.ndarray],
        limits: FlatLimits,
        order: np.ndarray,
        last: DesignSurrogate | None = None,
        inflation: float = 1.0,
    ) -> None:
        self.spec, self.runs, self.fixed, self.parts = spec, runs, fixed, list[ColumnFit]()
        self._selected: dict[int, ColumnFit] = {}
        self.constant = fixed & (np.ptp(runs.y, axis=0) == 0)
        apart = fixed & (len(spec.certain) > 0)
        for chosen, columns in ((~apart, np.arange(runs.x.shape[1])), (apart, spec.certain)):
            if not len(outputs := np.flatnonzero(chosen)):
                continue
            coordinates = Coordinates(spec, columns, *region)
            own = coordinates.of_runs(runs[distinct_rows(runs.x[:, columns])].select(outputs))
            features, before = coordinates.features(), last._kriging_of(outputs) if last else None
            ranked = np.searchsorted(outputs, order[np.isin(order, outputs)])
            fit = Kriging.tuned(features, own.x, own, limits.select(outputs), ranked, before, 1)
            self.parts.append(ColumnFit(spec, outputs, coordinates, fit.inflated(inflation)))

    def __getitem__(self, output: int) -> ColumnFit:
        if output not in self._selected:
            part = next(part for part in self.parts if output in part.outputs)
            self._selected[output] = part.select(output)
        return self._selected[output]

    def predict(self, points: np.ndarray) -> np.ndarray:
        return self._joined([part.predict(points) for part in self.parts])

    def doubt(self, points: np.ndarray) -> np.ndarray:
        return self._joined([part.doubt(points) for part in self.parts])

    def alternatives(self, points: np.ndarray, normal: np.ndarray) -> Iterator[np.ndarray]:
        each = (part.alternatives(points, normal) for part in self.parts)
        return (self._joined(list(values)) for values in zip(*each, strict=True))

    def known_at(self, p: np.ndarray) -> np.ndarray:
        """The fixed outputs (m,) that are constant, or were run at p. The rest is NaN."""
        if len(y := self.runs.y[self.spec.are_at(self.runs.x, p)]):
            return np.where(self.fixed, y[-1], np.nan)
        return np.where(self.constant, self.runs.y[0], np.nan)

    def _joined(self, values: list[np.ndarray]) -> np.ndarray:
        return np.hstack(values)[:, np.argsort(np.concatenate([p.outputs for p in self.parts]))]

    def _kriging_of(self, outputs: np.ndarray) -> Kriging | None:
        return next((p.kriging for p in self.parts if np.array_equal(p.outputs, outputs)), None)
