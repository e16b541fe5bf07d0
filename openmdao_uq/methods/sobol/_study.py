"""A Sobol' study: run, estimate, and double the samples until the tolerance is met."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core._estimate import Estimate, half_width, stacked
from ...core._messages import listing, warn
from ...core._model import Model, Runs, only_round_off
from ...core._sizes import MOST_VALUES
from ...inputs._space import Space
from ...propagation._pick_freeze import Groups, pick_freeze, warn_of_flat
from ._design import Pairs
from ._indices import indices, known

INDICES = ("first_order", "total_order", "interaction")

_FIRST_STAGE = 64
"""The fewest samples whose intervals may end a study."""

Findings = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """How many samples to take, and for which indices."""

    samples: int
    """A power of 2; with a tolerance, the cap."""
    tolerance: float | None
    second_order: bool
    seed: int

    def runs_per_sample(self, k: int) -> int:
        return 2 + k * (1 + self.second_order)


def balanced(samples: int, cap: bool) -> int:
    """The nearest power of 2, or for a cap the one below."""
    power = 2 ** (int(math.log2(samples)) if cap else round(math.log2(samples)))
    if power != samples:
        warn(f"samples={samples} is rounded to {power}: Sobol' points balance only at powers of 2.")
    return power


def sobol(evaluator: Model, space: Space, kept: Groups, plan: Plan) -> tuple[list[Runs], Findings]:
    """The indices of the `kept` groups, and the joint total index of any other inputs.

    Returns
    -------
    batches : list of Runs
    findings : dict
        As from `indices`, with "rest" (m,) if there are other inputs, the "samples" taken, and the
        "history" of "samples", "runs" and indices (h, m, k) at each power of 2.
    """
    n = plan.samples if plan.tolerance is None else min(_FIRST_STAGE, plan.samples)
    _refuse_excess(n * plan.runs_per_sample(len(kept)), space)
    while plan.samples * plan.runs_per_sample(len(kept)) * len(space) > MOST_VALUES:
        plan = replace(plan, samples=plan.samples // 2)
    sample = _Sample(evaluator, space, kept, plan)
    while True:
        sample.extend(n)
        found = sample.estimate(n)
        if plan.tolerance is None or _settled(found, n, plan, evaluator):
            break
        n *= 2

    counts = [n >> i for i in reversed(range(n.bit_length())) if n >> i >= min(n, 32)]
    stages = [*map(sample.estimate, counts[:-1]), found]
    history: Findings = {"samples": counts, "runs": [*map(sample.runs, counts)]}
    for name in INDICES[:2]:
        history[name] = stacked(stage[name] for stage in stages)
    warn_of_flat(evaluator.outputs, sample.flat)
    _warn_of_doubt(sample, found, evaluator)
    return sample.batches, found | {"samples": n, "history": history}


class _Sample:
    """The runs so far. The inputs that are not kept vary too, and a few runs move only them."""

    def __init__(self, evaluator: Model, space: Space, kept: Groups, plan: Plan) -> None:
        leading = np.concatenate(kept)
        self._evaluator, self._kept, self._plan = evaluator, kept, plan
        self._pairs, self._discrete = Pairs(space, leading, plan.seed), bool(space.discrete.any())
        self._rest = np.delete(np.arange(len(space)), leading)
        self._rest_points = np.empty((0, len(space)))
        m = len(evaluator.outputs)
        self.y = np.empty((0, plan.runs_per_sample(len(kept)), m))
        self._rest_y = np.empty((0, m))
        self.batches: list[Runs] = []

    def extend(self, n: int) -> None:
        """Run what n samples need beyond the present ones, as one batch."""
        a, b = self._pairs.draw(n - len(self.y))
        parts = [a[:, None], b[:, None], pick_freeze(a, b, self._kept)]
        parts += [pick_freeze(b, a, self._kept)] if self._plan.second_order else []
        x = np.concatenate(parts, axis=1).reshape(-1, a.shape[1])
        self._rest_points = np.concatenate(
            [self._rest_points, pick_freeze(a, b, [self._rest])[:, 0]]
        )
        rest = self._rest_points[len(self._rest_y) : self._rest_samples(n)]
        runs = self._evaluator(np.concatenate([x, rest]))
        self.batches.append(runs)
        self.y = np.concatenate([self.y, runs.y[: len(x)].reshape(-1, *self.y.shape[1:])])
        self._rest_y = np.concatenate([self._rest_y, runs.y[len(x) :]])
        y = np.concatenate([batch.y[~batch.failed] for batch in self.batches])
        self.flat = only_round_off(y) if len(y) > 1 else np.zeros(y.shape[1], dtype=bool)

    def runs(self, n: int) -> int:
        return n * self.y.shape[1] + self._rest_samples(n)

    def estimate(self, n: int) -> dict[str, Estimate]:
        """From the first n samples."""
        y, k = self.y[:n], len(self._kept)
        shape = (n, 1 + self._plan.second_order, k, y.shape[2])
        found = indices(y[:, :2], y[:, 2:].reshape(shape), self._discrete)
        if few := self._rest_samples(n):
            rest = indices(y[:few, :2], self._rest_y[:few, None, None])
            found["rest"] = rest["total_order"][:, 0]
        elif k == 1:
            found |= {name: known(found[name], ~self.flat, 1.0) for name in INDICES[:2]}
        shares = [name for name in found if name not in ("mean", "std")]
        return found | {name: known(found[name], self.flat, 0.0) for name in shares}

    def _rest_samples(self, n: int) -> int:
        # A total index near 0 has an error near 0, so a few samples bound it well.
        return min(n, max(32, n // 8)) if self._rest.size else 0


def _settled(found: dict[str, Estimate], n: int, plan: Plan, evaluator: Model) -> bool:
    assert plan.tolerance is not None
    widths = [half_width(found[name]) for name in INDICES[:2]]
    if plan.second_order:
        i, j = np.triu_indices(widths[0].shape[1], 1)
        widths.append(half_width(found["interaction"])[:, i, j])
    widest = np.nan_to_num(np.hstack(widths), nan=np.inf, posinf=np.inf).max(axis=1)
    # An output that has not varied yet may be one that seldom does.
    unseen = 0.0 if found["std"].value.any() else 3 / (2 * n)
    if max(widest.max(), unseen) <= plan.tolerance:
        return True
    if n >= plan.samples:
        warn(
            f"tolerance={plan.tolerance} was not reached in {n:,} samples: an index of "
            f"{evaluator.outputs.labels[widest.argmax()]!r} has a half-width of "
            f"{max(widest.max(), unseen):.2g}. Raise samples, or loosen the tolerance."
        )
    return n >= plan.samples


def _refuse_excess(runs: int, space: Space) -> None:
    if runs * len(space) > MOST_VALUES:
        raise ValueError(
            f"These Sobol' indices would take {runs:,} runs of {len(space):,} inputs each, too "
            "many to hold. Lower samples, use screen=True or groups, or use HDMRDriver."
        )


def _warn_of_doubt(sample: _Sample, found: dict[str, Estimate], evaluator: Model) -> None:
    labels = np.array(evaluator.outputs.labels, dtype=object)
    if len(sample.y) < 32:
        warn(f"Intervals from only {len(sample.y)} samples are rough. Use 64 or more.")
    unknown = ~np.isfinite(found["total_order"].error).all(axis=1)
    if unknown.any():
        warn(
            f"Some indices of {listing(labels[unknown])} are unknown: too few runs succeeded, or "
            "too few changed the output. Raise samples."
        )
    varies = np.flatnonzero(found["std"].value > 0)
    y = (sample.y[:, :2, varies] - found["mean"].value[varies]) / found["std"].value[varies]
    cubes = np.nanmean(y * y * y, axis=(0, 1)) if varies.size else np.zeros(0)
    if (skewed := np.abs(cubes) > 2.5).any():
        warn(
            f"Output {listing(labels[varies[skewed]])} has a long tail, so the intervals of its "
            "indices may be too narrow. Consider the indices of its logarithm."
        )
