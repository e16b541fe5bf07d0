"""Monte Carlo and SDES studies: draw, run, estimate, and repeat until the tolerance is met."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from ...core._arrays import ratio
from ...core._estimate import exact, half_width
from ...core._messages import listing, warn
from ...core._model import Model, Runs, only_round_off
from ...core._replicates import Replicates
from ...inputs._space import Space
from ...inputs._strata import Strata, StratifiedDesign
from ...propagation._sample_moments import controlled_moments, plain_moments
from ...surrogates._differences import with_gradients
from ...surrogates._taylor import Taylor

DEFAULT_CAP = 2**16
"""The most samples that a tolerance may take, unless told otherwise."""

Findings = dict[str, Any]


class Sampler:
    """The plan for sampling a model. Making one checks it, and runs nothing."""

    def __init__(
        self,
        space: Space,
        samples: int,
        design: str,
        strata: int,
        tolerance: float | None,
        seed: int,
    ) -> None:
        self.strata, self._cap, self._tolerance = Strata(space, strata), samples, tolerance
        if samples < self.strata.count:
            raise ValueError(
                f"strata={strata} on {len(space)} inputs makes {self.strata.count:,} cells, more "
                f"than samples={samples}. Raise samples, or leave strata out: design='sobol' "
                "stratifies any number of inputs."
            )
        self._design = StratifiedDesign(self.strata, design, seed)
        # Doubling keeps Sobol' points balanced and Latin hypercubes large.
        self._growth = 1.25 if design == "random" else 2

    def run(
        self,
        evaluator: Model,
        estimate: Callable[[Runs, Replicates], Findings],
        gradients: bool = False,
    ) -> tuple[Runs, Findings]:
        batches: list[Runs] = []
        n, cells = 0, self.strata.count
        target = self._cap if self._tolerance is None else cells * max(-(-32 // cells), 2)
        while True:
            target = min(target, self._cap)
            batches.append(evaluator(self._design.draw(target - n), gradients))
            runs, replicates, n = Runs.join(batches), self._design.replicates(), target
            ok = ~runs.failed
            findings = (
                estimate(runs, replicates) if ok.all() else estimate(runs[ok], replicates[ok])
            )
            if self._tolerance is None or self._settled(findings, evaluator, n):
                break
            target = cells * int(np.ceil(n * self._growth / cells))
        _warn_of_shape(runs.y[ok], evaluator)
        return runs, findings | {"blocks": replicates.blocks, "cells": replicates.cells}

    def _settled(self, findings: Findings, evaluator: Model, n: int) -> bool:
        assert self._tolerance is not None
        std = findings["std"]
        widths = ratio(np.maximum(half_width(findings["mean"]), half_width(std)), std.value)
        # An output that has not varied yet may be one that seldom does.
        unseen = 3 / n if not std.value.any() else 0.0
        if max(widths.max(), unseen) <= self._tolerance:
            return True
        if n >= self._cap:
            worst = evaluator.outputs.labels[widths.argmax()]
            cause = f"the half-width for {worst!r} is {widths.max():.2g} of its std"
            warn(
                f"tolerance={self._tolerance} was not reached in {n:,} samples: "
                f"{'no output has varied yet' if unseen else cause}. Raise samples, or loosen "
                "the tolerance."
            )
        return n >= self._cap


def monte_carlo(evaluator: Model, sampler: Sampler) -> tuple[Runs, Findings]:
    space = sampler.strata.space
    if heavy := [space.labels[i] for i in np.flatnonzero(~np.isfinite(space.std))]:
        warn(
            f"Input {listing(heavy)} has no finite std, so the outputs may have no mean or std. "
            "Rely on risks and quantiles."
        )
    estimate = partial(plain_moments, discrete=bool(space.discrete.any()))
    return sampler.run(evaluator, estimate, evaluator.has_gradients)


def sdes(evaluator: Model, sampler: Sampler, order: int, fitted: bool) -> tuple[Runs, Findings]:
    strata, space = sampler.strata, sampler.strata.space
    space.require_continuous("SDES")
    space.require_moments("SDES")
    if strata.count > 1 and space.correlation:
        raise ValueError(
            f"SDES cannot stratify the correlated inputs {listing(next(iter(space.correlation)))}, "
            "as their means in each cell are not known. Leave strata out."
        )
    taylor = Taylor.of(evaluator, strata, order)
    slope: Any = taylor.slope[0]
    if strata.count > 1:
        slope = np.nan_to_num(with_gradients(evaluator, space, space.nominal[None]).gradients[0])  # type: ignore[index]
    runs, findings = sampler.run(
        evaluator, partial(controlled_moments, taylor=taylor, fitted=fitted)
    )

    ok = runs[~runs.failed]
    parts = slope * space.covariance_times(slope) * ~only_round_off(ok.y)[:, None]
    residuals = ok.y - evaluator.nominal.y - (ok.x - space.nominal) @ slope.T
    unexplained = ratio(residuals.var(axis=0), ok.y.var(axis=0)) * ~only_round_off(ok.y)
    return runs, findings | {
        "taylor": taylor.to_data(),
        "linear_share": exact(ratio(parts, parts.sum(axis=1, keepdims=True))),
        "nonlinearity": unexplained,
    }


def _warn_of_shape(y: np.ndarray, evaluator: Model) -> None:
    outputs, flat = evaluator.outputs, only_round_off(y)
    if len(y) < 8:
        warn(f"Intervals from only {len(y)} successful runs are rough. Use 32 or more.")
    elif constant := [key for key in outputs.keys if flat[outputs.columns(key)].all()]:
        warn(
            f"Output {listing(constant)} does not vary beyond round-off. Check that it depends on "
            "the inputs: a solver may hold it fixed, and a model that only its optimizer closes "
            "needs the optimize option."
        )
    if len(y) >= 8 and not flat.all():
        varying = y[:, ~flat] - y[0, ~flat]
        varying /= np.abs(varying).max(axis=0)
        # L-skewness shows a long tail even in a sample that happens to miss its far end.
        skewed = (np.abs(stats.skew(varying)) > 2.5) | (np.abs(_l_skewness(varying)) > 0.36)
        if skewed.any():
            warn(
                f"Output {listing(outputs.labels[j] for j in np.flatnonzero(~flat)[skewed])} has a "
                "long tail, so the intervals of its mean and std may be too narrow. Risks and "
                "quantiles are not affected."
            )


def _l_skewness(y: np.ndarray) -> np.ndarray:
    rank = 2 * (np.arange(len(y)) + 0.5) / len(y) - 1
    ordered = np.sort(y - y.mean(axis=0), axis=0)
    return ((3 * rank**2 - 1) / 2) @ ordered / (rank @ ordered)
