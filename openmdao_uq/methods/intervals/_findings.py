"""What a study of inputs with intervals has found."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from ...core._derivation import Derivation
from ...core._model import Runs
from ...inputs._space import Space
from ...propagation._bounds import IntervalDistribution
from ...propagation._composition import composed
from ...surrogates._fit import Fit
from ...surrogates._named_fit import NamedFit
from .._study import Study


@dataclass(frozen=True, eq=False)
class IntervalFindings:
    """One fit, over all that the inputs can reach."""

    fit: Fit
    space: Space

    @cached_property
    def bounds(self) -> IntervalDistribution:
        return IntervalDistribution(self.fit, self.space)

    def derived(self, study: Study, derivation: Derivation, runs: Runs) -> Self:
        """The findings for the outputs after a derivation, which `runs` have."""
        fit = composed(self.fit, self.space, derivation, runs)
        NamedFit(self.space, derivation.after, fit).warn_of_kinks()
        return replace(self, fit=fit)
