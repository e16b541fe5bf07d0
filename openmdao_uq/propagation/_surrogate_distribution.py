"""The distribution of a surrogate's outputs, with the errors of the fit and of the integral."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..core._cache import Cache
from ..core._estimate import Estimate, clipped, independent_sum, narrower, stacked, widened
from ..core._limits import FlatLimits
from ..core._messages import listing, warn
from ..core._replicates import Replicates
from ..inputs._space import Space
from ..surrogates._correlated import decorrelated
from ..surrogates._fit import Fit
from ..surrogates.polynomials._expansion import Expansion, side_by_side
from ._counting import Count, output_values, points_to_count, sample
from ._expansion_moments import moments_of
from ._failures import FailingCases, scale_of
from ._joint_tail import JointTail
from ._line_sampling import FINE_LINES
from ._surrogate_tails import SurrogateTails
from .sensitivities import _from_expansion
from .sensitivities._averages import Measure
from .sensitivities._tangent_plane import Constraint, Plane

AnyLimits = TypeVar("AnyLimits", FlatLimits, tuple[float, float])

_NEAR_THE_RUNS = 1e-3
"""A tail is far beyond the runs if it is expected to hold fewer of them than this."""


class SurrogateDistribution:
    """An `OutputDistribution` of a fit's outputs, for the inputs in `space`.

    Given an optimizer's `reference` and `lines`, risks are integrated just as it saw them.
    """

    methods, seed = ("surrogate",), 0

    def __init__(
        self, fit: Fit, space: Space, reference: Space | None = None, lines: int = FINE_LINES
    ) -> None:
        self.expansion, self.space = fit.expansion, space
        self.fit, self._reference, self._lines = fit, reference, lines
        self._entries: Cache[SurrogateTails] = Cache(16)
        self._answers: Cache[Estimate] = Cache(4096)
        self._joint: Cache[JointTail] = Cache(2)
        self._sampled = {int(j): values for j, values in (fit.sampled or {}).items()}
        self.masses = {int(j): own for j, own in (fit.masses or {}).items()}
        self._counted = {*self._sampled, *np.flatnonzero(fit.explains_nothing).tolist()}

    @cached_property
    def orthonormal(self) -> Expansion:
        """The expansion on terms that are orthonormal under these inputs."""
        return decorrelated(self._under_these_inputs, self.space)

    @cached_property
    def moments(self) -> tuple[Estimate, Estimate]:
        found = moments_of(self.orthonormal)
        # What a poor fit leaves out is variance too, which its coefficients do not have.
        std = np.sqrt(found[1].value ** 2 + self.fit.unexplained)
        found = found[0], replace(found[1], value=std, high=np.maximum(found[1].high, std))
        clipped_outputs = [j for j, own in self.masses.items() if own.latent]
        if not (self._counted or clipped_outputs):
            return found
        entries = [(found[0][j], found[1][j]) for j in range(len(self.expansion.mean))]
        for j in self._counted:
            entries[j] = self._count(j).moments()
        for j in clipped_outputs:
            mean, spread = map(narrower, self._clipped_count(j).moments(), entries[j])
            entries[j] = mean, spread
        return stacked(mean for mean, _ in entries), stacked(std for _, std in entries)

    def risk(self, columns: np.ndarray, limits: FlatLimits) -> Estimate:
        entries = zip(columns.tolist(), limits.entries(), strict=True)
        risk = stacked(self.entry_risk(j, *pair, len(columns)) for j, pair in entries)
        return self._with_failed_runs(risk, columns, lambda y: limits.excess(y) > 0)

    def risk_of_any(self, columns: np.ndarray, limits: FlatLimits) -> Estimate:
        risk = _with_doubt(
            lambda moved: self._joint_tail(columns, moved).risk(),
            *(self._moved(columns, limits, further) for further in (False, True)),
        )
        risk = self._with_unseen(risk, columns.tolist(), limits.entries())
        return self._with_failed_runs(risk, columns, lambda y: (limits.excess(y) > 0).any(axis=1))

    def failing_cases(self, columns: np.ndarray, limits: FlatLimits) -> FailingCases:
        return self._joint_tail(columns, self._moved(columns, limits)).failing_cases()

    def quantile(self, columns: np.ndarray, p: float) -> Estimate:
        share = self._failed_share
        for j in columns.tolist():
            self._warn_of_heavy_tail(j, p)

        def at(level: float) -> Estimate:
            return stacked(self._entry_quantile(j, level, len(columns)) for j in columns.tolist())

        if not share:
            return at(p)
        low = at(p - share).low if p > share else -np.inf
        return replace(at(p), low=low, high=at(p + share).high if p + share < 1 else np.inf)

    def derivatives(
        self, name: str, columns: np.ndarray, statistics: Sequence[Measure], method: str
    ) -> tuple[str, list[Estimate]]:
        def of_entry(j: int, of: Measure) -> Estimate:
            own = self._under_these_inputs.select(j)
            if of.name == "risk" and j in self.masses:
                own = self.fit.for_tails(j).under(self.space.marginals)
                of = Measure(of.name, *self.fit.limits_for(j, of.upper, of.lower))
            return _from_expansion.derivatives(own, self.space, of, self.seed)

        return "surrogate", [*map(of_entry, columns.tolist(), statistics)]

    def plane(self, j: int, point: np.ndarray, constraint: Constraint | None) -> Plane:
        own = self._under_these_inputs.select(j)
        return _from_expansion.plane(own, self.space, point, constraint, self.seed)

    def entry_risk(self, j: int, upper: float, lower: float, among: int) -> Estimate:
        """The risk of one `entry`, as if no run had failed."""
        if j in self._counted:
            return clipped(independent_sum(*self._count(j).risk(upper, lower)), 0, 1)

        def past(limits: tuple[float, float]) -> Estimate:
            return self._answers.get(
                (j, *limits, among), lambda: self.entry(j, among).risk(*limits)
            )

        risk = _with_doubt(
            past, *(self.fit.limits_for(j, upper, lower, far) for far in (False, True))
        )
        if np.isfinite([upper, lower]).any():
            self._warn_of_heavy_tail(j, risk.value)
        return self._with_unseen(risk, [j], [(upper, lower)])

    def entry(self, j: int, among: int | None = None) -> SurrogateTails:
        """The tails of one entry, which shares the effort `among` so many; by default, all."""
        points = points_to_count(self.expansion, among or len(self.expansion.mean))
        return self._entries.get((j, points), lambda: self._new_entry(j, points))

    def _entry_quantile(self, j: int, p: float, among: int) -> Estimate:
        if j in self._counted:
            return independent_sum(*self._count(j).quantile(p))
        found = self._answers.get((j, p, among), lambda: self.entry(j, among).quantile(p))
        if (masses := self.masses.get(j)) is None:
            return found
        value, low, high = masses.snapped([found.value, found.low, found.high])
        if masses.doubt:  # the range of a point mass also has a few values that are not on it
            low, high = np.clip([min(low, found.low), max(high, found.high)], *masses.bounds)
        return Estimate(value, min(max(found.error, (high - low) / 4), high - low), low, high)

    def _moved(self, columns: np.ndarray, limits: FlatLimits, further: bool = False) -> FlatLimits:
        entries = zip(columns.tolist(), limits.entries(), strict=True)
        return FlatLimits(
            *np.transpose([self.fit.limits_for(j, *own, further) for j, own in entries])
        )

    def _with_unseen(
        self, risk: Estimate, columns: list[int], limits: list[tuple[float, float]]
    ) -> Estimate:
        """n runs may all miss 3 / n of the cases, which could lie past an apparent floor."""
        pairs = zip(columns, limits, strict=True)
        if not any(j in self.masses and self.masses[j].rules_out(*own) for j, own in pairs):
            return risk
        return replace(risk, high=min(risk.high + 3 / len(self.fit.runs), 1))

    def _with_failed_runs(
        self, risk: Estimate, columns: np.ndarray, is_past: Callable[[np.ndarray], ArrayLike]
    ) -> Estimate:
        if not (failed := self.fit.runs.failed).any():
            return risk
        # The fit has already counted those failed runs that it puts past the limit.
        guessed = self.fit.select(columns).values(self.fit.runs.x[failed])
        past = np.sum(is_past(guessed), axis=0) / len(failed)
        return clipped(
            replace(risk, low=risk.low - past, high=risk.high + failed.mean() - past), 0, 1
        )

    def _joint_tail(self, columns: np.ndarray, limits: FlatLimits) -> JointTail:
        def new() -> JointTail:
            scale = scale_of(*(moment.value[columns] for moment in self.moments))
            sampled = {i: self._sampled[j] for i, j in enumerate(columns) if j in self._sampled}
            own = self.expansion.select(columns)
            if any(self.masses[j].latent for j in self.masses.keys() & columns.tolist()):
                own = side_by_side([*map(self.fit.for_tails, columns.tolist())])
            return JointTail(own, self.space, limits, scale, sampled, self._own_seed)

        return self._joint.get((columns.tobytes(), np.array(limits).tobytes()), new)

    def _count(self, j: int) -> Count:
        if j not in self._sampled:  # the fit explains nothing, so its runs speak for themselves
            y = self.fit.runs.y[~self.fit.runs.failed][:, [j]]
            return Count(self.expansion.select(j), y, Replicates(np.arange(len(y))))
        values = self._sampled[j]
        return Count(self.expansion.select(j), values, sample(self.space, len(values))[1])

    def _clipped_count(self, j: int) -> Count:
        """The values of a clipped output, which its polynomials follow only roughly."""
        latent = self.fit.for_tails(j)
        x, replicates = sample(self.space, min(points_to_count(latent, 1), 2**14))
        return Count(latent, output_values(self.fit, j, x), replicates)

    @property
    def _own_seed(self) -> int:
        """Each fit has points of its own, so that an unlucky set does not recur in every study."""
        return zlib.crc32(self.fit.runs.x[:8].tobytes())

    def _new_entry(self, j: int, points: int) -> SurrogateTails:
        own, (mean, std) = self.fit.for_tails(j), (m.value[j] for m in self.moments)
        if j in self.masses and self.masses[j].latent:
            latent = decorrelated(own.under(self.space.marginals), self.space)
            mean, std = latent.mean[0], latent.std[0]
        planned = self._reference, self._lines
        return SurrogateTails(own, self.space, mean, std, self._own_seed, points, *planned)

    def _warn_of_heavy_tail(self, j: int, p: float) -> None:
        """Polynomials in a normal score fall behind a power-law tail, by more than they know."""
        heavy = [
            b.is_normal and b.transformed and b.marginal.family != "lognorm"
            for b in self.expansion.bases
        ]
        if not any(heavy) or min(p, 1 - p) * len(self.fit.runs) > _NEAR_THE_RUNS:
            return
        entry = self.entry(j)
        columns = np.flatnonzero(heavy & (entry.own.total_order()[:, 0] > 1e-3))
        if len(columns) and not entry.is_close:
            warn(
                "A risk or quantile this far out rests on the surrogate far beyond its runs, in "
                f"the heavy tail of input {listing(self.space.labels[i] for i in columns)}, so its "
                "interval may miss. Use ReliabilityDriver, which runs the model there."
            )

    @cached_property
    def _under_these_inputs(self) -> Expansion:
        pairs = zip(self.expansion.bases, self.space.marginals, strict=True)
        same = all(basis.marginal is marginal for basis, marginal in pairs)
        return self.expansion if same else self.expansion.under(self.space.marginals)

    @property
    def _failed_share(self) -> float:
        return float(self.fit.runs.failed.mean()) if len(self.fit.runs) else 0.0


def _with_doubt(
    risk: Callable[[AnyLimits], Estimate], limits: AnyLimits, further: AnyLimits
) -> Estimate:
    """A risk, widened by what it would be if each point mass claimed a wider range."""
    found = risk(limits)
    if np.array_equal(limits, further):
        return found
    return clipped(widened(found, np.abs(risk(further).value - found.value) / 2), 0, 1)
