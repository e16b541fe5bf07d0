"""Sobol' indices for every input, after screening out those that do not matter if asked to."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from ...core._estimate import Z95, Estimate, combine, rearrange
from ...core._messages import listing, warn
from ...core._model import Model, Runs
from ...inputs._space import Space
from ..morris import Screen, influential, morris
from ._study import INDICES, Findings, Plan, sobol


def sobol_study(
    evaluator: Model,
    space: Space,
    groups: Mapping[str, np.ndarray],
    plan: Plan,
    screen: Screen | None,
) -> tuple[Runs, Findings]:
    """All the runs, and the findings of `sobol` with first and total indices for all k groups.

    "interaction" stays among the groups numbered in "kept".
    """
    columns, kept = list(groups.values()), np.arange(len(groups))
    screening: list[Runs] = []
    if screen is not None:
        runs, effects = morris(evaluator, space, groups, screen)
        # Outputs that never varied in these few runs give no ground for dropping anything.
        if not effects["flat"].all():
            kept = np.sort(influential(effects["reach"], screen.threshold))
        screening = [Runs(runs.x, runs.y)]
    batches, found = sobol(evaluator, space, [columns[i] for i in kept], plan)

    history, spent = found["history"], sum(map(len, screening))
    history["runs"] = [spent + count for count in history["runs"]]
    if screen is not None and "rest" in found:
        fill = partial(_filled, kept=kept, k=len(groups), rest=found["rest"])
        for part in (found, history):
            part |= {name: fill(part[name]) for name in INDICES[:2]}
        _warn_of_rest(found["rest"], evaluator, screen.threshold, plan.tolerance)
    saved = found["samples"] * plan.runs_per_sample(len(groups)) - history["runs"][-1]
    found |= {"labels": list(groups), "kept": kept, "screening_runs": spent, "runs_saved": saved}
    return Runs.join([*screening, *batches]), found


def bounded_by(rest: Estimate) -> Estimate:
    """An index that involves a screened-out input: between 0 and the total of them all."""
    return Estimate(0.0, rest.high / Z95, 0.0, rest.high)


def _filled(estimate: Estimate, kept: np.ndarray, k: int, rest: Estimate) -> Estimate:
    """Indices (..., m, kept) as (..., m, k)."""

    def fill(field: np.ndarray, bound: np.ndarray) -> np.ndarray:
        whole = np.broadcast_to(bound, (*field.shape[:-1], k)).copy()
        whole[..., kept] = field
        return whole

    return combine(fill, estimate, rearrange(bounded_by(rest), lambda field: field[:, None]))


def _warn_of_rest(
    rest: Estimate, evaluator: Model, threshold: float, tolerance: float | None
) -> None:
    large = (rest.value > 2 * threshold) | (rest.high / 2 > (tolerance or np.inf))
    if large.any():
        labels = [evaluator.outputs.labels[j] for j in np.flatnonzero(large)]
        warn(
            f"The inputs that were screened out may cause up to {rest.high[large].max():.2g} of "
            f"the variance of {listing(labels)}, and their own indices are known no better. Lower "
            "threshold, raise repeats, or use screen=False."
        )
