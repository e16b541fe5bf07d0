"""Warnings of what a surrogate cannot be trusted with, each with its cause."""

from __future__ import annotations

import numpy as np

from ...core._messages import listing, warn, warn_of_constant
from ...core._model import Model, noise_of
from ...core._variables import Layout
from ...inputs._space import Space
from ...propagation._counting import sample
from ...propagation._sample_moments import has_long_tail
from ...surrogates._fit import POOR_FIT, Fit

_CLOSE = 1e-4
"""A fit whose held-out errors are below this share of the std is trusted to follow a long tail."""


def warn_of_doubts(fit: Fit, space: Space, outputs: Layout, model: Model | None = None) -> None:
    """Given the model, a poor fit spends one check run to see whether noise is its cause."""
    y = fit.runs.y[~fit.runs.failed]
    held = held_by_a_solver(y, fit.fit_error) & (
        (fit.expansion.variance > 0) | fit.explains_nothing
    )
    _warn_of_flat(fit, outputs, held)
    _warn_of_inputs(fit, space)
    _warn_of_long_tails(fit, space, outputs)
    rough = (fit.fit_error > POOR_FIT) & (fit.expansion.variance > 0)
    if held.any():
        warn(
            f"Output {_named(outputs, held)} varies only in its last digits, and at random, as if "
            "a solver held it fixed. Its indices mean nothing."
        )
    if (clipped := rough & _is_known_before_clipping(fit)).any():
        warn(
            f"Output {_named(outputs, clipped)} is clipped, and polynomials follow that only "
            "roughly, however many runs there are. So its indices and predictions are rough, but "
            "not its mean, std, risks and quantiles. Study the quantity before it is clipped too."
        )
    if not (poor := rough & ~held & ~clipped).any():
        return
    noisy = poor & (model is not None and noise_of(model) > 0.01 * y.std(axis=0))
    instead = (
        "check the bounds with MonteCarloDriver on the inputs of result.worst_case"
        if space.imprecise
        else "use SobolDriver, which assumes nothing about its shape"
    )
    advice = (
        f"Two runs at one point differ in {_named(outputs, noisy)}, so the model has noise of its "
        "own, which more runs only average out. Fix its random seed, or tighten its solvers."
        if noisy.any()
        else f"Add runs. If the model has steps or narrow spikes that will not help; {instead}."
    )
    warn(
        f"The surrogate does not follow output {_named(outputs, poor)} well: fit_error is up to "
        f"{fit.fit_error[poor].max():.2g}. {advice}"
    )


def _is_known_before_clipping(fit: Fit) -> np.ndarray:
    """The outputs (m,) with a censored fit that is not poor."""
    known = np.zeros(len(fit.fit_error), dtype=bool)
    for j, masses in (fit.masses or {}).items():
        if (latent := masses.latent) is not None:
            known[int(j)] = latent.error_variance[0] < POOR_FIT**2 * fit.expansion.variance[int(j)]
    return known


def _warn_of_flat(fit: Fit, outputs: Layout, held: np.ndarray) -> None:
    varies = held | (fit.expansion.variance > 0)
    flat = [key for key in outputs.keys if not varies[outputs.columns(key)].any()]
    unexplained = [key for key in flat if fit.fit_error[outputs.columns(key)].any()]
    labels = [outputs.labels[j] for j in np.flatnonzero(fit.explains_nothing & ~held)]
    if names := unexplained or labels:
        known = "Its other statistics are those of the runs themselves. " if labels else ""
        warn(
            f"Output {listing(names)} shows no variation that these runs can explain, so its "
            f"indices are undefined and given as 0. {known}Use more runs or points."
        )
    finding = "shows no variation beyond round-off, so its indices are given as 0"
    warn_of_constant([key for key in flat if key not in unexplained], finding)


def _warn_of_inputs(fit: Fit, space: Space) -> None:
    x = fit.runs.x[~fit.runs.failed]
    for marginal, tried in zip(space.marginals, x.T, strict=True):
        if not marginal.numeric and len(x):
            values, weights = marginal.atoms
            if untried := [marginal.outcome(v) for v in np.setdiff1d(values[weights > 0], tried)]:
                warn(f"No run has the outcome {listing(untried)}, so its effect is unknown.")
    if len(x) and len(space) > 1 and fit.runs.gradients is None:
        _warn_of_single_runs(space, x)
    felt = fit.expansion.total_order().max(axis=1) > 1e-12
    if (wild := np.flatnonzero(felt & ~np.isfinite(space.std))).size:
        warn(
            f"Input {listing(space.labels[i] for i in wild)} has no finite variance. Unless the "
            "model limits its effect, the outputs have none either, and their std and indices mean "
            "nothing. Truncate the input, or rely on risks and quantiles."
        )


def _warn_of_single_runs(space: Space, x: np.ndarray) -> None:
    """One run shows what an outcome adds at that point, and nothing of how that varies."""
    for i in np.flatnonzero(space.discrete):
        marginal = space.marginals[i]
        if marginal.fixed or (marginal.numeric and len(marginal.atoms[0]) > 2):
            continue
        values, counts = np.unique(x[:, i], return_counts=True)
        if lone := listing(map(marginal.outcome, values[counts == 1])):
            warn(
                f"Only one run has the outcome {lone} of input {space.labels[i]!r}, so how it acts "
                "together with the other inputs is unknown, and no interval allows for that. Add "
                "runs."
            )


def _warn_of_long_tails(fit: Fit, space: Space, outputs: Layout) -> None:
    """A poorer fit has its own warning, and a clipped output's tail is no longer for its skew."""
    variance = fit.expansion.variance
    doubted = (fit.held_out_error > _CLOSE**2 * variance) & (variance > 0)
    doubted &= fit.fit_error <= POOR_FIT
    doubted[[*map(int, fit.masses or ())]] = False
    if doubted.any():
        own = fit.expansion.select(np.flatnonzero(doubted)).pruned(1e-4)
        doubted[doubted] = has_long_tail(own.predict(sample(space, 1024)[0]))
    if doubted.any():
        warn(
            f"Output {_named(outputs, doubted)} has a long tail, so much of its variance lies "
            "beyond the runs, and the intervals of its std and indices may be too narrow. "
            "Add runs."
        )


def held_by_a_solver(y: np.ndarray, fit_error: np.ndarray) -> np.ndarray:
    """Which columns of successful runs (n, m) vary only in their last digits, and at random."""
    if not len(y):
        return np.zeros(len(fit_error), dtype=bool)
    return (fit_error > POOR_FIT) & (np.ptp(y, axis=0) < 1e-8 * np.abs(y).max(axis=0))


def _named(outputs: Layout, which: np.ndarray) -> str:
    return listing(outputs.labels[j] for j in np.flatnonzero(which))
