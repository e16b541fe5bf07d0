"""The joint law of a study's scalar inputs: what every method works with."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from ..core._messages import listing
from ..core._variables import Layout, Variable, least_shape, split_key
from ._copula import factor_of_scores
from ._distributions import declare
from ._fields import FieldVariable
from ._inputs import Inputs, refuse_intervals
from ._marginals import Marginal

_LEAST_RELATIVE_STD = 1e-13


class Space(Layout):
    """d labelled scalar inputs and their correlations. Points are arrays of shape (n, d).

    Attributes
    ----------
    marginals : list of Marginal
    correlation : dict
        Pearson correlations by pair of labels, without zeros.
    mean, std, nominal, spread, discrete : ndarray (d,)
        Those of the marginals.
    fields : list of FieldVariable
        The columns of a field are the weights of its modes.
    """

    def __init__(
        self,
        variables: Iterable[Variable],
        marginals: Iterable[Marginal],
        correlation: Mapping[tuple[str, str], float] | None = None,
    ) -> None:
        super().__init__(variables)
        if repeated := [label for label, count in Counter(self.labels).items() if count > 1]:
            raise ValueError(f"Input {listing(repeated)} is declared twice. Keep one.")
        self.marginals = list(marginals)
        self.mean, self.std, self.nominal, self.spread, self.discrete = (
            np.array([getattr(marginal, name) for marginal in self.marginals])
            for name in ("mean", "std", "nominal", "spread", "discrete")
        )
        pairs = {self._pair(*pair): float(r) for pair, r in (correlation or {}).items() if r}
        self.correlation = {(self.labels[i], self.labels[j]): r for (i, j), r in pairs.items()}
        self._pairs = pairs
        self._linked = sorted({i for pair in pairs for i in pair})
        linked = {self.labels[i]: self.marginals[i] for i in self._linked}
        self._factor = factor_of_scores(linked, self.correlation)
        self.fields = [v for v in self.variables if isinstance(v, FieldVariable)]

    @classmethod
    def of(
        cls,
        inputs: Mapping[str, Any],
        shapes: Mapping[str, tuple[int, ...]] | None = None,
        units: Mapping[str, str | None] | None = None,
    ) -> Space:
        """Expand a declaration, given the variables' shapes and default units by name.

        A variable whose shape is not given has the least that its declaration needs.
        """
        inputs = inputs if isinstance(inputs, Inputs) else Inputs(inputs)
        variables, marginals = list[Variable](), list[Marginal]()
        for key, distribution in inputs.items():
            name, given = split_key(key)[0], distribution._marginals
            shape = shapes[name] if shapes and name in shapes else least_shape(key, given.shape)
            default = None if distribution._relative == "factor" else (units or {}).get(name)
            own = distribution.units or default, distribution._relative, distribution._origin
            variable = Variable(key, shape, *own)
            _refuse_round_off(key, given)
            if (modes := distribution._modes) is not None:
                variable = FieldVariable.standing_for(variable, modes)
            variables.append(variable)
            marginals += modes.weights if modes else _broadcast(given, variable)
        return cls(variables, marginals, inputs.correlation)

    def to_inputs(self) -> Inputs:
        """A declaration of these inputs that a new study accepts."""
        marginals, declared = np.array(self.marginals, dtype=object), {}
        for v in self.variables:
            own, modes = np.asarray(marginals[columns := self.columns(v.key)]), None
            if isinstance(v, FieldVariable):
                rows = self.copula_factor[columns.ravel()]
                modes, v = replace(v.modes, weights=[*own.flat], correlation=rows @ rows.T), v.of
                own = np.reshape(np.array(modes.of_entries(), dtype=object), v.entries.shape)
            declared[v.key] = declare(own, v.units, v.relative, v.origin, modes)
        return Inputs(declared, self.correlation)

    def moved(self, mean: ArrayLike, std: ArrayLike) -> Space:
        """The same inputs, each shifted and scaled to a new mean and std."""
        marginals = [
            marginal if (m, s) == (marginal.mean, marginal.std) else marginal.moved(m, s)
            for marginal, m, s in zip(self.marginals, np.ravel(mean), np.ravel(std), strict=True)
        ]
        return Space(self.variables, marginals, self.correlation)

    def from_unit(self, u: np.ndarray) -> np.ndarray:
        """Map independent uniform coordinates in (0, 1) to points."""
        x = np.empty_like(u, dtype=float)
        for i, marginal in enumerate(self.marginals):
            x[:, i] = marginal.ppf(u[:, i])
        scores = special.ndtri(u[:, self._linked]) @ self._factor.T
        for i, z in zip(self._linked, scores.T, strict=True):
            x[:, i] = self.marginals[i].from_normal(z)
        return x

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        """Map independent standard normal coordinates to points."""
        scores = np.array(z, dtype=float)
        scores[:, self._linked] = scores[:, self._linked] @ self._factor.T
        columns = zip(self.marginals, scores.T, strict=True)
        return np.column_stack([marginal.from_normal(score) for marginal, score in columns])

    def to_normal(self, x: np.ndarray) -> np.ndarray:
        """The inverse of `from_normal`. A point outside the support has an infinite coordinate.

        An outcome of a discrete input is put amid the scores that give it.
        """
        z = self.scores(x)
        reached = np.isfinite(z).all(axis=1)
        z[reached] = linalg.solve_triangular(self.copula_factor, z[reached].T, lower=True).T
        return z

    def scores(self, x: np.ndarray) -> np.ndarray:
        """Each input's own normal score at points (n, d). They are not independent."""
        z = np.empty(x.shape)
        for i, marginal in enumerate(self.marginals):
            z[:, i] = marginal.middle_score(x[:, i])
        return z

    @cached_property
    def copula_factor(self) -> np.ndarray:
        """The (d, d) lower triangle that turns independent normal coordinates into scores."""
        factor = np.eye(len(self))
        factor[np.ix_(self._linked, self._linked)] = self._factor
        return factor

    def covariance_times(self, vectors: np.ndarray) -> np.ndarray:
        """The inputs' covariance matrix times each vector along the last axis."""
        product = vectors * self.std**2
        for (i, j), r in self._pairs.items():
            product[..., i] += r * self.std[i] * self.std[j] * vectors[..., j]
            product[..., j] += r * self.std[i] * self.std[j] * vectors[..., i]
        return product

    def groups(self, groups: Mapping[str, Sequence[str]] | None = None) -> dict[str, np.ndarray]:
        """Columns by label, in input order: one entry a group, and one a field or another input."""
        owner: dict[int, str] = {}
        for label, names in (groups or {}).items():
            if isinstance(names, str) or not (isinstance(names, Collection) and len(names)):
                raise ValueError(f"Group {label!r} must be a list of input names, not {names!r}.")
            for i in np.concatenate([*map(self.columns_of, names)]):
                if owner.setdefault(int(i), label) != label:
                    raise ValueError(
                        f"Input {self.labels[i]!r} is in both group {owner[i]!r} and group "
                        f"{label!r}. Put it in one."
                    )
        members: dict[str, list[int]] = {}
        in_field = {int(i): f.of.key for f in self.fields for i in self.columns(f.key).flat}
        for i, label in enumerate(self.labels):
            label = in_field.get(i, label)
            if i not in owner and label in (groups or {}):
                raise ValueError(f"Group {label!r} has the name of an input. Rename the group.")
            members.setdefault(owner.get(i, label), []).append(i)
        return {label: np.array(columns) for label, columns in members.items()}

    def columns_of(self, name: str) -> np.ndarray:
        """The flat columns of an input. Those of a field are the weights of its modes."""
        pairs = zip(self.variables, self.entries.variables, strict=True)
        keys = [v.key for v, own in pairs if name in (own.key, own.name)]
        return np.concatenate([self.columns(key).ravel() for key in keys or [name]])

    @cached_property
    def entries(self) -> Layout:
        """The inputs as the model takes them, with each field entry by entry."""
        return Layout(v.of if isinstance(v, FieldVariable) else v for v in self.variables)

    def expanded(self, x: np.ndarray) -> np.ndarray:
        """The `entries` (n, D) at points (n, d)."""
        parts = [(v, x[:, self.columns(v.key).ravel()]) for v in self.variables]
        return np.hstack(
            [v.modes.expand(w) if isinstance(v, FieldVariable) else w for v, w in parts]
        )

    def field_unlike(self, other: Space) -> str | None:
        """The key of a field whose weights would give other entries in the other space."""
        theirs = {field.key: field.modes for field in other.fields}
        unlike = (
            f for f in self.fields if not (f.key in theirs and f.modes.is_like(theirs[f.key]))
        )
        return next((field.of.key for field in unlike), None)

    def singly(self) -> dict[str, np.ndarray]:
        """As `groups`, with every column alone."""
        return {label: np.array([i]) for i, label in enumerate(self.labels)}

    def require_precise(self, method: str) -> None:
        """Refuse inputs that have intervals."""
        refuse_intervals(method, (self.labels[i] for i in self.imprecise))

    @cached_property
    def imprecise(self) -> list[int]:
        """The columns of the inputs that have intervals."""
        return [i for i, marginal in enumerate(self.marginals) if marginal.box]

    def is_independent(self, groups: Mapping[str, np.ndarray]) -> bool:
        """Whether each pair of correlated inputs shares one of `groups`."""
        return self._pair_apart(groups) is None

    def require_independent(self, method: str, groups: Mapping[str, np.ndarray]) -> None:
        """Refuse correlated inputs that do not share one of `groups`."""
        if pair := self._pair_apart(groups):
            a, b = (self.labels[i] for i in pair)
            raise ValueError(
                f"{method} cannot tell apart {a!r} and {b!r}, which are correlated. "
                f"Put them in one group: groups={{'both': [{a!r}, {b!r}]}}. Or use the Shapley "
                "effects of an HDMRDriver, as in result[output].shapley."
            )

    def require_continuous(self, method: str, instead: str = "MonteCarloDriver") -> None:
        """Refuse discrete inputs, for a method that needs derivatives with respect to them."""
        if self.discrete.any():
            raise ValueError(
                f"{method} needs derivatives, and there are none for the discrete input "
                f"{self._named(self.discrete)}. Use {instead}, or make it continuous."
            )

    def require_as_fixed(self, x: np.ndarray) -> None:
        """Refuse points (n, d) at which an input that has been fixed has another value."""
        for i in [i for i, marginal in enumerate(self.marginals) if marginal.fixed]:
            if np.any(np.abs(x[:, i] - self.nominal[i]) > 10 * self.std[i]):
                raise ValueError(
                    f"Input {self.labels[i]!r} has been fixed in this surrogate, and cannot "
                    "change. Use the surrogate from which this one was made."
                )

    def require_moments(self, method: str) -> None:
        """Refuse inputs whose tails are too heavy for a mean and a std."""
        if (heavy := ~np.isfinite(self.std)).any():
            raise ValueError(
                f"{method} needs a finite mean and std, which input {self._named(heavy)} does "
                "not have. Truncate it, or use MonteCarloDriver."
            )

    def values(self, x: np.ndarray, name: str) -> np.ndarray:
        """One input, by label or whole variable, at points (n, d)."""
        if any(field.of.name == split_key(str(name))[0] for field in self.fields):
            return np.take(self.expanded(x), self.entries.columns(name), axis=1)
        columns = self.columns(name)
        marginal = self.marginals[columns.flat[0]]
        if marginal.numeric:
            return np.take(x, columns, axis=1)
        return np.fromiter(map(marginal.outcome, x[:, columns]), dtype=object, count=len(x))

    def describe(self, point: np.ndarray, limit: int = 8) -> str:
        """One point in words, for a message: the inputs furthest from nominal if there are many."""
        furthest = np.argsort(-np.abs(point - self.nominal) / self.spread, kind="stable")[:limit]
        parts = []
        for i in np.sort(furthest):
            marginal = self.marginals[i]
            value = f"{point[i]:.6g}" if marginal.numeric else repr(marginal.outcome(point[i]))
            parts.append(f"{self.labels[i]}={value}")
        return ", ".join(parts) + (", ..." if len(self) > limit else "")

    def to_data(self) -> Any:
        fields = {field.of.key: field.to_data() for field in self.fields}
        return ({"fields": fields} if fields else {}) | {
            "variables": self.entries.to_data(),
            "marginals": [marginal.to_data() for marginal in self.marginals],
            "correlation": [[*pair, r] for pair, r in self.correlation.items()],
        }

    @classmethod
    def from_data(cls, data: Any) -> Space:
        fields = data.get("fields", {})
        return cls(
            (
                FieldVariable.from_data(v, fields[v.key]) if v.key in fields else v
                for v in Layout.from_data(data["variables"]).variables
            ),
            map(Marginal.from_data, data["marginals"]),
            {(a, b): r for a, b, r in data["correlation"]},
        )

    def _pair_apart(self, groups: Mapping[str, np.ndarray]) -> tuple[int, int] | None:
        owner = {int(i): label for label, columns in groups.items() for i in columns}
        return next(((i, j) for i, j in self._pairs if owner[i] != owner[j]), None)

    def _named(self, mask: np.ndarray) -> str:
        return listing(self.labels[i] for i in np.flatnonzero(mask))

    def _pair(self, a: str, b: str) -> tuple[int, int]:
        i, j = self.columns(a), self.columns(b)
        if i.ndim or j.ndim or i == j:
            raise ValueError(
                f"correlation: {(a, b)} must name two different scalars. "
                "For an array, name an entry, as in 'h[0]'."
            )
        return min(int(i), int(j)), max(int(i), int(j))


def _broadcast(marginals: np.ndarray, variable: Variable) -> list[Marginal]:
    entries = variable.entries
    if marginals.size == 1:
        return [marginals.item()] * entries.size
    if marginals.shape == (entries.size,):
        return list(marginals)
    try:
        return list(np.broadcast_to(marginals, entries.shape).flat)
    except ValueError:
        raise ValueError(
            f"Input {variable.key!r} has shape {entries.shape or (1,)}, but its distribution's "
            f"parameters have shape {marginals.shape}. Give scalars, or arrays that broadcast."
        ) from None


def _refuse_round_off(key: str, marginals: np.ndarray) -> None:
    for marginal in marginals.flat:
        if not marginal.discrete and marginal.std < _LEAST_RELATIVE_STD * abs(marginal.mean):
            raise ValueError(
                f"Input {key!r} has a std of {marginal.std:g}, which round-off hides at its mean "
                f"of {marginal.mean:g}. To fix an input, leave it out and set its value on the "
                f"problem. Otherwise the std must be {_LEAST_RELATIVE_STD:g} of the mean or more."
            )
