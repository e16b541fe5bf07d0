"""A fit with the names of its inputs and outputs, and the same fit under other inputs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core._messages import listing, warn
from ..core._model import Runs
from ..core._variables import Layout
from ..inputs._space import Space
from ._fit import Fit
from .polynomials._expansion import Expansion
from .regression._design_diagnostics import beyond

_NOTICEABLE = 0.002
"""The probability beyond the runs from which a surrogate is said to extrapolate."""


@dataclass(frozen=True, eq=False)
class NamedFit:
    """All that a user's surrogate holds."""

    space: Space
    outputs: Layout
    fit: Fit

    @cached_property
    def best(self) -> Expansion:
        """The expansion without its alternatives, for predictions."""
        return self.fit.expansion.pruned()

    def component(self, groups: list[np.ndarray]) -> NamedFit:
        """The HDMR component function of these groups of input columns."""
        self.space.require_independent("A component function", self.space.singly())
        nothing = np.full((0, len(self.outputs)), np.nan)
        runs, expansion = Runs(self.fit.runs.x[:0], nothing), self.fit.expansion.component(groups)
        return replace(self, fit=Fit(expansion, runs, self.fit.fit_error, nothing))

    def under(self, space: Space) -> NamedFit:
        """The same function and errors, for other distributions of the same inputs."""
        self.warn_of_extrapolation(space)
        self.warn_of_kinks()
        return NamedFit(space, self.outputs, self.fit.under(space))

    def warn_of_kinks(self, columns: Iterable[int] | None = None) -> None:
        """Name the outputs, of these or all, whose `sampled` values other inputs cannot use."""
        rough = {int(j) for j in self.fit.sampled or {}}
        if rough := rough if columns is None else rough.intersection(columns):
            warn(
                f"Derived output {listing(self.outputs.labels[j] for j in sorted(rough))} has a "
                "kink or a step, which the surrogate follows only roughly once the inputs change. "
                "Its risks and quantiles may be wrong. Use the output that it came from, or derive "
                "it last, from a result whose inputs have their final distributions."
            )

    def warn_of_extrapolation(self, space: Space) -> None:
        if (far := np.flatnonzero((outside := self.extrapolated(space)) > _NOTICEABLE)).size:
            warn(
                f"The surrogate extrapolates: input {listing(space.labels[i] for i in far)} now "
                f"has up to {outside.max():.1%} of its probability outside the range that it was "
                "fitted on. Check with new runs, or fit it on wider inputs."
            )

    def extrapolated(self, space: Space) -> np.ndarray:
        """Each input's probability (d,) beyond the runs, if that is clearly more than it was."""
        outside = np.zeros(len(space))
        for i, (old, new) in enumerate(zip(self.space.marginals, space.marginals, strict=True)):
            if old.discrete:
                values, weights = new.atoms if new.discrete else (np.nan, np.ones(()))
                outside[i] = np.sum(weights * ~np.isin(values, old.atoms[0]))
            elif new is not old:
                ends = self.fitted_range(i)
                if new.fixed:
                    outside[i] = not ends[0] <= new.mean <= ends[1]
                elif (share := beyond(new, *ends)) > 2 * beyond(old, *ends):
                    outside[i] = share
        return outside

    def fitted_range(self, i: int) -> np.ndarray:
        """An input's bounds or, where it has none, as far as the runs went."""
        x, own = self.fit.runs.x[~self.fit.runs.failed, i], self.space.marginals[i]
        tried = x.min(initial=own.mean), x.max(initial=own.mean)
        return np.where(np.isinf(own.support), tried, own.support)
