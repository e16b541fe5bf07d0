"""What a surrogate says of its outputs: their distribution, and the decomposition of variance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...core._cache import Cache
from ...core._derivation import Derivation
from ...core._estimate import Estimate
from ...core._model import Runs
from ...inputs._space import Space
from ...propagation import _shapley
from ...propagation._composition import composed
from ...propagation._expansion_moments import indices_of, share
from ...propagation._surrogate_distribution import SurrogateDistribution
from ...surrogates._fit import Fit
from .._study import Study


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The findings of a study that made a surrogate. `options` are those of the study."""

    fit: Fit
    space: Space
    options: Mapping[str, Any]

    @cached_property
    def distribution(self) -> SurrogateDistribution:
        return SurrogateDistribution(self.fit, self.space)

    @cached_property
    def groups(self) -> dict[str, np.ndarray]:
        return self.space.groups(self.options.get("groups"))

    def independent_groups(self) -> dict[str, np.ndarray]:
        self.space.require_independent("A Sobol' index", self.groups)
        return self.groups

    @property
    def has_indices(self) -> bool:
        return self.space.is_independent(self.groups)

    @property
    def has_shapley(self) -> bool:
        possible = np.isfinite(self.space.std).all() and not _shapley.correlated_discrete(
            self.space
        )
        return self.has_indices or bool(possible)

    @cached_property
    def indices(self) -> tuple[Estimate, Estimate]:
        """The first-order and the total Sobol' indices of the groups, each (m, k)."""
        groups = self.independent_groups().values()
        return indices_of(self.distribution.orthonormal, groups)

    def shapley(self, columns: np.ndarray, groups: Mapping[str, np.ndarray]) -> Estimate:
        """The Shapley effects (columns, k) of groups that hold every input between them."""
        members = list(groups.values())

        def work_out() -> Estimate:
            if self.space.is_independent(groups):
                return _shapley.of_independent(
                    self.distribution.orthonormal.select(columns), members
                )
            self.space.require_moments("A Shapley effect")
            if label := _shapley.correlated_discrete(self.space):
                raise ValueError(
                    f"There are no Shapley effects, as the discrete input {label!r} is correlated "
                    "with others. Put the correlated inputs in one of groups."
                )
            return _shapley.of_correlated(self.fit.expansion.select(columns), self.space, members)

        return self._effects.get((*columns.tolist(), *(own.tobytes() for own in members)), work_out)

    @cached_property
    def _effects(self) -> Cache[Estimate]:
        return Cache(256)

    def derived(self, study: Study, derivation: Derivation, runs: Runs) -> Self:
        """The findings for the outputs after a derivation, which `runs` have."""
        return replace(self, fit=composed(self.fit, self.space, derivation, runs))

    def interaction(self, columns: np.ndarray, labels: tuple[str, ...]) -> Estimate:
        """The share of some outputs' variance that needs all these groups, and no other."""
        groups = [self.groups[label] for label in labels]
        return share(self.distribution.orthonormal.select(columns), lambda e: e.interaction(groups))

    def main_effects(self, j: int, most: int) -> dict[int, tuple[np.ndarray, Estimate]]:
        """For the inputs that matter most to an output: values x, and E[y | x] - E[y] at them."""
        self.space.require_independent("A main effect", self.space.singly())
        own, effects = self.fit.expansion.select(j), {}
        ensemble = own.ensemble()
        for i in np.argsort(-own.first_order()[:, 0], kind="stable")[:most].tolist():
            marginal, c = self.space.marginals[i], ensemble.main_effect(i)
            if marginal.discrete:
                x = np.unique(marginal.ppf(np.linspace(0.001, 0.999, 500)))
            else:
                bulk = marginal.ppf([0.005, 0.995])
                low, high = np.where(np.isinf(marginal.support), bulk, marginal.support)
                x = np.linspace(low, high, 101)
            effects[i] = x, own.summarize((own.bases[i].values(x, len(c) - 1) @ c).T, leverage=0)
        return effects
