"""Interpolation on sums of tensor grids: Gauss grids, cut-HDMR and sparse grids alike.

Each input has a rule: its nodes at level 0 (the nominal value alone), 1, 2 and so on. An `Index`
picks a level for some inputs, and so a tensor grid. A grid is a signed sum of those.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from ._basis import MAX_DEGREE, Basis
from ._expansion import Expansion
from ._terms import DEGREE, merge, tensor

Index = tuple[tuple[int, int], ...]
"""Pairs of an input and its level, in order of input, without those at level 0."""

Rule = list[np.ndarray]

_NESTED_SIZES = (1, 3, *range(5, 42, 4))
"""How many points an axis of a sparse grid has at each level."""

MAX_LEVEL = len(_NESTED_SIZES) - 1


def gauss_rule(basis: Basis, points: int) -> Rule:
    """The nominal value, then Gauss nodes."""
    x, marginal = basis.gauss(points)[0], basis.marginal
    # A middle node must be the very same number, to share its runs.
    x[np.abs(x - marginal.nominal) < 1e-10 * marginal.spread] = marginal.nominal
    return [np.array([marginal.nominal]), np.unique(x)]


def nested_rule(basis: Basis) -> Rule:
    """Weighted Leja nodes, which nest for any distribution, begun from the 3-point Gauss rule."""
    marginal = basis.marginal
    x, weights = marginal.atoms if marginal.discrete else basis.gauss(MAX_DEGREE + 1)
    count = min(_NESTED_SIZES[-1], basis.max_degree + 1)
    nodes = list(dict.fromkeys([marginal.nominal, *basis.gauss(3)[0][[0, -1]]]))
    t = basis.coordinate(x)
    with np.errstate(divide="ignore"):
        while len(nodes) < count:
            gaps = np.abs(t[:, None] - basis.coordinate(nodes))
            nodes.append(x[np.argmax(np.log(weights) / 2 + np.log(gaps).sum(axis=1))])
    return [np.array(nodes[:size]) for size in np.unique(np.minimum(_NESTED_SIZES, count))]


def up_to_level(rules: Sequence[Rule], level: int, first: int = 0) -> Iterator[Index]:
    """Every index whose levels add up to at most `level`."""
    yield ()
    for i in range(first, len(rules)) if level else ():
        for own in range(1, min(level + 1, len(rules[i]))):
            yield from (((i, own), *rest) for rest in up_to_level(rules, level - own, i + 1))


def count_up_to_level(rules: Sequence[Rule], level: int) -> int:
    """How many distinct points `up_to_level` has, which may be far too many to list."""
    counts = np.array([1], dtype=object)
    for rule in rules:
        added = [np.setdiff1d(new, old).size for old, new in itertools.pairwise(rule)]
        counts = np.convolve(counts, np.array([1, *added], dtype=object))[: level + 1]
    return int(counts.sum())


def combination(indices: Iterable[Index]) -> dict[Index, int]:
    """The signed sum of tensor grids that gives what each of these indices adds to those below."""
    signs: Counter[Index] = Counter()
    for index in indices:
        for drops in itertools.product((0, 1), repeat=len(index)):
            lower = ((i, level - drop) for (i, level), drop in zip(index, drops, strict=True))
            signs[tuple(pair for pair in lower if pair[1])] += (-1) ** sum(drops)
    return {index: sign for index, sign in signs.items() if sign}


def nodes(rules: Sequence[Rule], index: Index) -> np.ndarray:
    """The points (n, d) of one tensor grid, the last input varying fastest."""
    positions = tensor([len(rules[i][level]) for i, level in index])
    x = np.tile([rule[0][0] for rule in rules], (len(positions), 1))
    for (i, level), position in zip(index, positions.T, strict=True):
        x[:, i] = rules[i][level][position]
    return x


def distinct_nodes(rules: Sequence[Rule], indices: Iterable[Index]) -> np.ndarray:
    """The points (n, d) of some tensor grids, each once, in the order that they first appear."""
    centre = np.array([rule[0][0] for rule in rules])
    # A point is known by the few inputs in which it differs from the centre.
    points: dict[tuple[tuple[int, float], ...], None] = {}
    for index in indices:
        axes = [
            [((i, x),) if x != centre[i] else () for x in rules[i][level].tolist()]
            for i, level in index
        ]
        points.update(dict.fromkeys(sum(parts, ()) for parts in itertools.product(*axes)))
    x = np.tile(centre, (len(points), 1))
    for row, moves in zip(x, points, strict=True):
        for i, value in moves:
            row[i] = value
    return x


def interpolant(
    bases: Sequence[Basis],
    rules: Sequence[Rule],
    signs: Mapping[Index, int],
    values: Callable[[np.ndarray], np.ndarray],
) -> Expansion:
    """The signed sum of tensor interpolants of `values`, a map from points (n, d) to (n, m)."""
    inverses: dict[tuple[int, int], np.ndarray] = {}
    degrees, coefficients = [], []
    for index, sign in signs.items():
        c = values(nodes(rules, index))
        sizes, m = [len(rules[i][level]) for i, level in index], c.shape[1]
        for (i, level), size in zip(index, sizes, strict=True):
            if (i, level) not in inverses:
                inverses[i, level] = _inverse_vandermonde(bases[i], rules[i][level])
            # Each pass transforms the leading axis and moves it to the back.
            c = (inverses[i, level] @ c.reshape(size, -1)).T
        terms = np.zeros((c.size // m, len(bases)), DEGREE)
        terms[:, [i for i, _ in index]] = tensor(sizes)
        degrees.append(terms)
        coefficients.append(sign * (c.reshape(m, -1).T if index else c))
    return Expansion(bases, *merge(np.concatenate(degrees), np.concatenate(coefficients)))


def _inverse_vandermonde(basis: Basis, x: np.ndarray) -> np.ndarray:
    matrix = basis.values(x, len(x) - 1)
    norms = np.linalg.norm(matrix, axis=1)  # rows far into a tail are huge
    return np.linalg.inv(matrix / norms[:, None]) / norms
