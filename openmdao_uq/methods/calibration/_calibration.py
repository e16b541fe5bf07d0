"""A calibration from end to end, with its warnings."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import stats

from ...core._arrays import ratio
from ...core._estimate import round_to_error
from ...core._messages import listing, warn
from ...core._model import Runs
from ...inputs._designs import generator
from ...inputs._interpolation import InterpolatedInputs
from ...inputs._space import Space
from ...propagation._counting import sample as fair_sample
from ...surrogates._named_fit import NamedFit
from ...surrogates.regression._design_diagnostics import beyond
from ._findings import CalibrationFindings
from ._likelihood import Misfit, Predictions, error_covariance
from ._measurements import Measurements
from ._representation import representations
from ._sampler import Draws, sample

_STREAM = 21

_MOST_PASSES, _FOR_ERRORS = 3, 128
"""The surrogate's error is averaged over so many points of the prior, and then the posterior."""

_IMPLAUSIBLE = 1e-3

_PAST_THE_RUNS = 0.1
"""The share of an input's posterior that may lie beyond the runs without a warning."""

_UNLIKE = 0.12
"""In stds, how far the updated inputs may miss a mean or a std. For a tail it is thrice that."""


def calibrated(prior: NamedFit, data: Measurements, seed: int) -> CalibrationFindings:
    space, best, inputs = prior.space, prior.fit.expansion.pruned(1e-14), _from_normal(prior.space)
    _warn_of_conditions(prior, data)
    prior.warn_of_kinks()

    def misfit_near(x: np.ndarray) -> Misfit:
        errors = error_covariance(prior.fit.expansion, prior.outputs, data, x[:_FOR_ERRORS])
        return Misfit(best, data, errors)

    better = misfit_near(fair_sample(space, _FOR_ERRORS)[0])
    for _ in range(_MOST_PASSES):
        misfit = better
        draws = sample(misfit, inputs, len(space), generator(seed, _STREAM))
        x = inputs(draws.u)
        if (better := misfit_near(x)).is_like(misfit):
            break
    _warn_of_data(prior, data, misfit, draws)
    updated = _represented(prior, data, x, draws.effective)
    past = prior.extrapolated(updated) - _outside(prior, updated)
    if (far := np.flatnonzero(past > _PAST_THE_RUNS)).size:
        warn(
            f"The data pull input {listing(space.labels[i] for i in far)} past the runs, where the "
            "surrogate extrapolates. Add runs there with HDMRDriver(posterior.inputs, ..., reuse="
            "result), and calibrate its surrogate.statistics(result.inputs)."
        )
    runs = Runs(x, prior.fit.values(x))
    return CalibrationFindings(prior, data, draws.r_hat, draws.effective, updated, runs)


def _from_normal(space: Space) -> Callable[[np.ndarray], np.ndarray]:
    if not np.isfinite(space.std).all() or all(own.family == "norm" for own in space.marginals):
        return space.from_normal
    splines = InterpolatedInputs(space)
    return lambda u: splines.from_normal(u.T).T


def _warn_of_conditions(prior: NamedFit, data: Measurements) -> None:
    def is_outside(i: int) -> bool:
        (low, high), room = prior.fitted_range(i), 0.5 * prior.space.spread[i]
        return bool(
            np.any((data.conditions[:, i] < low - room) | (data.conditions[:, i] > high + room))
        )

    if outside := listing(prior.space.labels[i] for i in data.known if is_outside(i)):
        warn(
            f"Some tests were made with {outside} beyond the range of the runs, where the "
            "surrogate extrapolates. Check its units, or fit one over all the tests' conditions."
        )


def _warn_of_data(prior: NamedFit, data: Measurements, misfit: Misfit, draws: Draws) -> None:
    measured = listing(dict.fromkeys(prior.outputs.labels[j] for j in data.columns))
    # For a linear model and normal inputs, this has the chi-squared law.
    conflict = draws.misfits.min() + np.sum(draws.u.mean(axis=0) ** 2)
    if stats.chi2.sf(conflict, misfit.rank) < _IMPLAUSIBLE:
        warn(
            f"The measurements of {measured} lie outside what the model can give with any likely "
            "inputs, so the posterior is not to be trusted. Check their units and their noise. The "
            "priors may be too narrow, or the model may have a bias that no input stands for."
        )
    if (dof := len(data.values) - misfit.rank) and stats.chi2.sf(
        misfit.scatter, dof
    ) < _IMPLAUSIBLE:
        warn(
            f"The measurements of {measured} scatter about {np.sqrt(misfit.scatter / dof):.2g} "
            "times as much as their noise allows, so the posterior is too narrow. Raise noise, or "
            "give the conditions in which the tests differ."
        )
    if draws.r_hat > 1.05:
        warn(
            f"The sampler has not converged: its R-hat is {draws.r_hat:.3g}, and should be below "
            "1.05. The posterior may be a thin curve, or have several peaks. Check that the noise "
            "is not too small, and fix the inputs that matter least with surrogate.statistics."
        )


def _represented(prior: NamedFit, data: Measurements, x: np.ndarray, effective: float) -> Space:
    """The inputs under which the outputs and the tests are most as they are in the sample."""
    best = prior.fit.expansion.pruned(1e-10)
    tests = Predictions(best, data)
    rows = np.unique(np.column_stack([data.tests, data.columns]), axis=0, return_index=True)[1]
    rows = rows[:: -(-len(rows) // 32)]
    at_tests = tests.matrix(best.coefficients)[:, rows]

    def summary(x: np.ndarray) -> np.ndarray:
        y = np.hstack([best.predict(x), tests.at(x, at_tests)])
        return np.vstack([y.std(axis=0), y.mean(axis=0), np.quantile(y, [0.025, 0.975], axis=0)])

    wanted, allowed, tried = summary(x), _UNLIKE + 3 / np.sqrt(effective), []
    scale = wanted[0] * (wanted[0] > 1e-9 * np.abs(wanted[1])) * np.array([[1], [1], [3], [3]])
    for space in representations(prior.space, x, effective, data.known):
        found = summary(fair_sample(space, 4096)[0])
        misses, outside = ratio(np.abs(found - wanted), scale).max(axis=0), _outside(prior, space)
        # Leaving the priors' bounds is worth it only for a good likeness, or a far better one.
        rank = max(misses.max(), allowed) * (2 if outside.any() else 1)
        tried.append(((misses.max() > allowed, rank, misses.max()), space, found, misses))
        if misses.max() < allowed / 4 and not outside.any():
            break
    _, space, found, misses = min(tried, key=lambda each: each[0])
    if misses.max() > allowed:
        k = int(misses.argmax())
        j = np.append(np.arange(len(prior.outputs)), data.columns[rows])[k]
        ranges = [" to ".join(round_to_error(wanted[0, k], *own[2:, k])) for own in (found, wanted)]
        warn(
            "posterior.inputs cannot represent the posterior, whose inputs depend on each other in "
            f"more ways than correlations can say. With them, 95% of {prior.outputs.labels[j]!r} "
            f"is from {ranges[0]}, and in the posterior from {ranges[1]}. Use posterior[output] "
            "and posterior.x, which come from the posterior itself."
        )
    if (outside := _outside(prior, space)).any():
        warn(
            "posterior.inputs can represent the posterior's tight correlations only with "
            f"unbounded inputs. So up to {outside.max():.1%} of input "
            f"{listing(space.labels[i] for i in np.flatnonzero(outside))} lies beyond the prior's "
            "bounds. Check that the model is valid there before you study it with them."
        )
    return space


def _outside(prior: NamedFit, space: Space) -> np.ndarray:
    """Each input's probability (d,) beyond its prior's bounds, or 0 if that is negligible."""
    pairs = zip(prior.space.marginals, space.marginals, strict=True)
    shares = np.array([0 if new.discrete else beyond(new, *old.support) for old, new in pairs])
    return shares * (shares > 1e-4)
