"""A surrogate's inputs with other distributions, or with some of them fixed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core._messages import listing, suggest
from ..core._variables import split_key
from ..inputs._copula import pearson_pairs
from ..inputs._fields import FieldVariable
from ..inputs._inputs import Inputs
from ..inputs._marginals import Marginal
from ..inputs._space import Space
from ..inputs._tabulation import fixed_at, with_scores
from ._given_data import outcomes_of, read_points


def changed_or_fixed(space: Space, inputs: Mapping[str, Any]) -> Space:
    """As `changed`, where an input may also be given a value in place of a distribution."""
    given = inputs.items() if isinstance(inputs, Mapping) else ()
    values = {key: own for key, own in given if not hasattr(own, "cdf")}
    if not values:
        return changed(space, inputs)
    others = {key: own for key, own in inputs.items() if key not in values}
    return _fixed(changed(space, others) if others else space, values)


def changed(space: Space, inputs: Mapping[str, Any]) -> Space:
    """The same inputs, with new distributions for those that `inputs` names."""
    known = {variable.name: variable for variable in space.entries.variables}
    for key in Inputs(inputs):
        if split_key(key)[0] not in known:
            raise ValueError(f"The surrogate has no input {key!r}. {suggest(key, known)}")
    new = Space.of(inputs, {name: variable.shape for name, variable in known.items()})
    marginals = list(space.marginals)
    for variable in new.variables:
        declared, stretch = variable, 1.0
        if isinstance(variable, FieldVariable):
            declared, stretch = variable.of, _stretch(space, variable)
        for label in variable.labels:
            i, marginal = int(space.columns(label)), new.marginals[int(new.columns(label))]
            old = space.variable_at(i)
            old = old.of if isinstance(old, FieldVariable) else old
            own = (old.units, old.relative)
            if (declared.units or own[0], declared.relative or own[1]) != own:
                raise ValueError(
                    f"The surrogate takes the {own[1] or 'value'} of {label!r}, with "
                    f"units={own[0]!r}. Declare its new distribution in the same way."
                )
            if outcomes_of(marginal) != outcomes_of(marginals[i]):
                raise ValueError(
                    f"Input {label!r} must keep its outcomes, in their order. Only their "
                    "probabilities can change."
                )
            if stretch != 1:
                marginal = marginal.moved(stretch * marginal.mean, stretch * marginal.std)
            marginals[i] = marginal
    for ends in (np.array([own.ppf(p) for own in marginals], ndmin=2) for p in (0.1, 0.9)):
        space.require_as_fixed(ends)
    kept = {pair: r for pair, r in space.correlation.items() if not set(pair) <= set(new.labels)}
    return Space(space.variables, marginals, kept | new.correlation)


def _stretch(space: Space, new: FieldVariable) -> float:
    """The factor on the weights of the surrogate's own field that gives the new one."""
    for old in [field for field in space.fields if field.key == new.key]:
        if new.modes.is_like(old.modes):
            return 1.0
        factor = new.modes.marginals[0].std / old.modes.marginals[0].std
        if new.modes.is_like(old.modes, factor):
            return factor
    raise ValueError(
        f"The surrogate was not fitted to this Field on {new.of.key!r}. Only the std of a normal "
        "field can change. For any other change, run a new study."
    )


def _fixed(space: Space, values: Mapping[str, Any]) -> Space:
    """Inputs that are correlated with the fixed ones get their conditional distributions."""
    points = read_points(space, values, np.zeros(len(space), dtype=bool))[0]
    fixed = np.unique(np.concatenate([*map(space.columns_of, values)]))
    if len(fixed) == len(space):
        raise ValueError("With every input fixed there are no statistics. Use predict.")
    if len(points) != 1 or not np.isfinite(points).all():
        raise ValueError(f"To fix {listing(values)}, give each one finite value for each entry.")
    x, marginals, scores = points[0], list(space.marginals), np.zeros(len(space))
    correlation = space.copula_factor @ space.copula_factor.T
    linked = [i for i in fixed if np.count_nonzero(correlation[i]) > 1]
    for i in fixed:
        scores[i] = _score(space.labels[i], marginals[i], x[i], i in linked)
        marginals[i] = fixed_at(marginals[i], x[i])
    if not linked:
        return Space(space.variables, marginals, space.correlation)
    gains = correlation[:, linked] @ np.linalg.pinv(correlation[np.ix_(linked, linked)], 1e-9)
    means, left = gains @ scores[linked], correlation - gains @ correlation[linked]
    stds, free = np.sqrt(left.diagonal().clip(1e-12)), np.setdiff1d(range(len(space)), fixed)
    for i in free[gains[free].any(axis=1)]:
        marginals[i] = with_scores(marginals[i], means[i], stds[i])
    left = (left / np.outer(stds, stds))[np.ix_(free, free)]
    named = {space.labels[i]: marginals[i] for i in free}
    return Space(space.variables, marginals, pearson_pairs(named, left * (np.abs(left) > 1e-12)))


def _score(label: str, marginal: Marginal, x: float, is_correlated: bool) -> float:
    """The normal score of a value, which must be possible if anything depends on that."""
    if marginal.discrete and x not in marginal.atoms[0]:
        outcomes = listing(map(marginal.outcome, marginal.atoms[0]))
        raise ValueError(f"Input {label!r} is one of {outcomes}, and cannot be fixed at {x:g}.")
    if marginal.discrete and is_correlated:
        raise ValueError(
            f"Input {label!r} is discrete and correlated with others, so it cannot be fixed. Use "
            "predict on those points of inputs.sample that have this outcome."
        )
    score = float(marginal.middle_score(np.array(x)))
    if is_correlated and not np.isfinite(score):
        raise ValueError(
            f"Input {label!r} is correlated with others, so it can be fixed only within its range, "
            f"and not at {x:g}."
        )
    return score
