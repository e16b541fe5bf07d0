"""A function of a surrogate's outputs, as an expansion with the error that the surrogate leaves.

The function is applied to the fit, and to each of its alternatives, at thousands of points. Those
values are fitted by polynomials in their turn, and so serve every question that an output does.
Polynomials follow a kink or a step only roughly, so for such an output the values are kept too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

import numpy as np
from scipy import linalg

from ..core._arrays import ratio
from ..core._derivation import Derivation
from ..core._messages import listing, warn
from ..core._model import Runs
from ..core._variables import Layout
from ..inputs._designs import Design, generator
from ..inputs._space import Space
from ..surrogates._fit import Fit
from ..surrogates._truncation_error import with_error
from ..surrogates.polynomials._basis import Basis
from ..surrogates.polynomials._expansion import DRAWS, Expansion, side_by_side
from ..surrogates.regression._projection import projected
from ..surrogates.regression._regression import fit_runs
from ._counting import ensemble_values, output_values, sample
from ._line_sampling import WIDE_SHARE, defensive

_POINTS = 2**13

_ROUGH = 1e-4
"""The share of a variance that the polynomials may miss before the values are kept."""

_ROUND_OFF = 1e-10
"""Relative to the std, the error of polynomials that seem exact."""

_MOST_KEPT = 16
"""The most entries of one output whose values are kept, at 2 MB each."""

_MISLEADING = 0.01
"""Polynomials mislead if they miss this share of a variance, or this share of the cases is tied."""

_UNDEFINED = 1e-3
"""The share of the cases in which the function may be NaN without a warning."""


def composed(fit: Fit, space: Space, derivation: Derivation, runs: Runs) -> Fit:
    """The fit of the outputs after a derivation, given the `runs` with those outputs."""
    x = fair_points(space)
    members = _members(fit.expansion, derivation, x, kept_values(fit, space, derivation.reads))
    expansion, rough = expanded(
        fit.expansion.bases,
        space,
        derivation.new,
        Runs(x, _defined(next(members), derivation)),
        members,
        lambda far: next(_members(fit.expansion, derivation, far, {})),
    )
    kept = derivation.kept_columns
    held_out = derivation.values(fit.runs.x, fit.held_out)
    expansion = _no_surer_than_its_runs(
        expansion, fit, derivation, held_out - runs.y[:, len(kept) :]
    )
    old, sampled = fit.select(kept), {str(len(kept) + j): values for j, values in rough.items()}
    return Fit(
        side_by_side([old.expansion, expansion]),
        runs,
        np.append(old.fit_error, relative_error(expansion)),
        np.hstack([old.held_out, held_out]),
        (old.sampled or {}) | sampled or None,
        old.masses,
    )


def fair_points(space: Space) -> np.ndarray:
    """The points (n, d) at which a function's values are fitted, and kept if it is rough."""
    return sample(space, _POINTS)[0]


def expanded(
    bases: list[Basis],
    space: Space,
    layout: Layout,
    fair: Runs,
    alternatives: Iterator[np.ndarray],
    function: Callable[[np.ndarray], np.ndarray],
) -> tuple[Expansion, dict[int, np.ndarray]]:
    """Polynomials for a cheap function, and by column the values that they do not follow.

    `fair` has the function at the `fair_points`, and `alternatives` other plausible values there.
    """
    wide, importance = _wide_sample(function, space, fair)
    outputs = []
    for columns in (layout.columns(key).ravel() for key in layout.keys):
        near = fair.select(columns)
        fitted = projected(bases, space, near, wide.select(columns), importance)
        outputs.append(_Output(fitted, near, columns))
    for key, output in zip(layout.keys, outputs, strict=True):
        output.warn_if_too_many_are_rough(key)
    for values in alternatives:
        for output in outputs:
            output.add(np.where(np.isfinite(values), values, fair.y))
    rough = {j: values for output in outputs for j, values in output.rough_values().items()}
    return side_by_side([output.expansion() for output in outputs]), rough


def relative_error(expansion: Expansion) -> np.ndarray:
    """The `fit_error` (m,) that an expansion's own errors amount to."""
    share = ratio(expansion.error_variance, expansion.variance + expansion.unresolved)
    return np.minimum(np.sqrt(share), 1)


def kept_values(fit: Fit, space: Space, columns: np.ndarray) -> dict[str, np.ndarray]:
    """The values (n, 1 + draws) of those columns that are not just their polynomials."""
    kept = {j: values for j, values in (fit.sampled or {}).items() if int(j) in columns}
    for j in fit.masses or {}:
        if int(j) in columns:
            kept[j] = output_values(fit, int(j), fair_points(space))
    return kept


def _members(
    own: Expansion, derivation: Derivation, x: np.ndarray, sampled: Mapping[str, np.ndarray]
) -> Iterator[np.ndarray]:
    """The new outputs (n, k) of the best fit, and then of each alternative with its noise.

    The old outputs that are `sampled` at these points are taken as they are there.
    """
    read, y = own.select(derivation.reads), np.zeros((len(x), len(own.mean)))
    # Each output has one noise for all its entries, so that a history stays smooth.
    names = [label.partition("[")[0] for label in derivation.before.labels]
    owner = np.unique(names, return_inverse=True)[1][derivation.reads]
    rng, terms = generator(0), None
    if len(read.degrees) * len(x) <= 2**25:
        terms = read.matrix(x)
    for k, member in enumerate([read, *read.alternatives()]):
        if len(derivation.reads):
            noise = rng.standard_normal((len(x), owner.max() + 1))[:, owner] * read.unresolved**0.5
            values = member.predict(x) if terms is None else terms @ member.coefficients
            y[:, derivation.reads] = values + (noise if k else 0)
        for j, kept in sampled.items():
            y[:, int(j)] = kept[:, k]
        yield derivation.values(x, y)


def _wide_sample(
    function: Callable[[np.ndarray], np.ndarray], space: Space, fair: Runs
) -> tuple[Runs, np.ndarray]:
    """A function's values at points that reach far along each input, with importance weights."""
    u = Design("sobol", len(space), seed=0).draw(2 * _POINTS)
    z, weights = np.transpose(
        [defensive(column, WIDE_SHARE / len(space)) for column in u.T], (1, 2, 0)
    )
    x = space.from_normal(z)
    with suppress(Exception):  # so far out, the user's function may fail in any way
        y = function(x)
        ok = np.isfinite(y).all(axis=1)
        # Where an expansion runs wild, that is better left to the fair sample.
        ok &= (np.abs(y - fair.y.mean(axis=0)) <= 1e6 * fair.y.std(axis=0) + 1e-9 * np.abs(y)).all(
            axis=1
        )
        return Runs(x[ok], y[ok]), weights.prod(axis=1)[ok]
    return fair, np.ones(len(fair))


def _defined(values: np.ndarray, derivation: Derivation) -> np.ndarray:
    """With the median where the function is NaN or infinite."""
    missing = ~np.isfinite(values)
    if (share := missing.mean(axis=0).max()) > _UNDEFINED:
        warn(
            f"Output {listing(derivation.new.keys)} is NaN or infinite in {share:.1%} of the cases "
            "that the surrogate gives, where its median stands in. Its tails are not reliable."
        )
    return np.where(missing, np.nanmedian(np.where(missing, np.nan, values), axis=0), values)


class _Output:
    """The polynomials of one new output, and how they change from one alternative to the next."""

    def __init__(self, fitted: Expansion, best: Runs, columns: np.ndarray) -> None:
        self._fitted, self._best, self._columns = fitted, best.y, columns
        self._missed = fitted.unresolved
        # An error lies mostly in the terms of low degree, which any sample tells apart.
        self._low = np.argsort(fitted.degrees.sum(axis=1), kind="stable")[:200]
        self._low = self._low[fitted.degrees[self._low].sum(axis=1) <= 4]
        self._terms = fitted.matrix(best.x)[:, self._low]
        self._inverse = linalg.pinv(self._terms, rtol=1e-3)
        self._deviations: list[np.ndarray] = []
        missed = ratio(self._missed, best.y.var(axis=0))
        tied = np.mean(np.diff(np.sort(best.y, axis=0), axis=0) == 0, axis=0) * (missed > 0)
        self._misleading = np.maximum(missed, tied) > _MISLEADING
        order = np.lexsort([-missed, ~self._misleading])[:_MOST_KEPT]
        self._kept = order[(missed[order] > _ROUGH) | self._misleading[order]]
        self._values = [best.y[:, self._kept]]
        self._left = np.zeros(len(columns))

    def add(self, values: np.ndarray) -> None:
        change = values[:, self._columns] - self._best
        self._deviations.append(c := self._inverse @ change)
        self._left += np.var(change - self._terms @ c, axis=0) / DRAWS
        self._values.append(values[:, self._columns[self._kept]])

    def expansion(self) -> Expansion:
        c = self._fitted.coefficients
        # The polynomials rest on a finite sample, which leaves an error of its own in each term.
        error = np.sqrt(self._missed / _POINTS + _ROUND_OFF**2 * self._fitted.variance)
        deviations = generator(1).standard_normal((DRAWS, len(c), 1)) * error
        if self._deviations:
            deviations[:, self._low] += self._deviations
        unresolved = self._missed + self._left
        return self._fitted.with_coefficients(c, deviations, unresolved)

    def rough_values(self) -> dict[int, np.ndarray]:
        """By column, the values (n, 1 + draws) of the entries that polynomials do not follow."""
        kept, values = self._kept, np.stack(self._values, axis=-1)
        of_fit = np.mean((values - values[..., :1]) ** 2, axis=(0, 2))
        rough = np.flatnonzero(self._misleading[kept] | (self._missed[kept] > of_fit / 4))
        return {int(self._columns[kept[i]]): values[:, i] for i in rough}

    def warn_if_too_many_are_rough(self, name: str) -> None:
        if (count := self._misleading.sum()) > _MOST_KEPT:
            warn(
                f"Output {name!r} has a kink or a step in {count} entries, and a surrogate follows "
                f"those in only {_MOST_KEPT}. The risks and quantiles of the others may be wrong. "
                "Take fewer entries at a time, or use MonteCarloDriver."
            )


def _no_surer_than_its_runs(
    expansion: Expansion, source: Fit, derivation: Derivation, misses: np.ndarray
) -> Expansion:
    """Widen errors that fall short of what the derived outputs' held-out runs show.

    Each output's alternatives are drawn without regard to the others', so their errors may cancel
    in a difference where the true errors do not.
    """
    ok, reads = np.isfinite(misses).all(axis=1), derivation.reads
    if not (ok.any() and len(reads)):
        return expansion
    # Held-out runs overstate an error, by about as much as they do for the outputs that were read.
    of_source = np.mean((source.held_out - source.runs.y)[ok][:, reads] ** 2, axis=0)
    usual = min(np.median(ratio(source.expansion.error_variance[reads], of_source, 1.0)), 1)
    missing = np.maximum(usual * np.mean(misses[ok] ** 2, axis=0) - expansion.error_variance, 0)
    more = with_error(expansion, missing).deviations
    return expansion.with_coefficients(
        expansion.coefficients, expansion.deviations + more, expansion.unresolved
    )


def difference_of_fits(
    space: Space, first: Fit, second: Fit, scale: np.ndarray, shift: np.ndarray, runs: Runs | None
) -> Fit:
    """The second, times `scale` and plus `shift`, less the first.

    Where both rest on the same points, `runs` has the differences there. Fitting those anew leaves
    out all the error that the two fits share. Otherwise their errors are taken as independent.
    """
    plain = _subtracted(space, first, second, scale, shift, runs)
    if runs is None or not np.isfinite(first.held_out).any():
        return plain
    if not plain.sampled:
        return fit_runs(space, runs)
    # A few runs cannot show the kinks and steps that an output is known to have.
    smooth = np.setdiff1d(range(len(scale)), [*map(int, plain.sampled)])
    return (
        plain.with_columns(smooth, fit_runs(space, runs.select(smooth))) if len(smooth) else plain
    )


def _subtracted(
    space: Space, first: Fit, second: Fit, scale: np.ndarray, shift: np.ndarray, runs: Runs | None
) -> Fit:
    kept = {fit: kept_values(fit, space, np.arange(len(scale))) for fit in (first, second)}

    def values(fit: Fit, j: str) -> np.ndarray:
        if j in kept[fit]:
            return kept[fit][j]
        return ensemble_values(fit.expansion.select(int(j)), fair_points(space))[..., 0]

    sampled = {}
    for j in sorted({*kept[first], *kept[second]}):
        other = scale[int(j)] * values(second, j) + shift[int(j)]
        other[:, 1:] = np.roll(other[:, 1:], 1, axis=1)
        sampled[j] = other - values(first, j)
    m, both = len(scale), side_by_side([first.expansion, second.expansion])
    c, deviations = both.coefficients, both.deviations
    c = scale * c[:, m:] - c[:, :m]
    c[0] += shift
    c[np.abs(c) <= 1e-13 * np.abs(both.coefficients[:, :m]).max(axis=0)] = 0
    deviations = scale * np.roll(deviations[..., m:], 1, axis=0) - deviations[..., :m]
    unresolved = both.unresolved[:m] + scale**2 * both.unresolved[m:]
    expansion = both.with_coefficients(c, deviations, unresolved)
    error = np.sqrt(ratio(expansion.error_variance, expansion.variance + expansion.error_variance))
    runs = runs or Runs(first.runs.x[:0], np.empty((0, m)))
    return Fit(expansion, runs, error, np.full(runs.y.shape, np.nan), sampled or None)
