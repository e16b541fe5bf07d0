"""The runs of earlier results, in the columns and units of a new study."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core._messages import listing, warn
from ..core._model import Model, Runs, noise_of
from ..core._units import conversion
from ..core._variables import Layout
from ..inputs._space import Space
from ..results._posterior import Posterior
from ..results._result import Result, runs_of, study_of

_FIX = "Leave it out of reuse"


def results_in(reuse: Any) -> list[Result]:
    """The results that the option names; none for True, False or None."""
    if reuse is None or isinstance(reuse, bool):
        return []
    results = list(reuse) if isinstance(reuse, list | tuple) else [reuse]
    if wrong := [item for item in results if not isinstance(item, Result)]:
        raise TypeError(
            "reuse takes an earlier result, a list of them, or True for all that the store holds, "
            f"and not a {type(wrong[0]).__name__}. Open a saved result with uq.load."
        )
    if any(isinstance(item, Posterior) for item in results):
        raise TypeError(
            "A posterior holds values of a surrogate, and no runs of the model. Give reuse the "
            "result that was calibrated."
        )
    return results


def reused_runs(results: Sequence[Result], model: Model, space: Space) -> Runs:
    """All their runs, in the columns of a study."""
    return checked_runs([converted(r, space, model.outputs) for r in results], model, space)


def checked_runs(batches: Sequence[Runs], model: Model, space: Space) -> Runs:
    """One run of each batch is repeated, to see that the model is the same."""
    for runs in batches:
        _refuse_another_model(runs[~runs.failed], model, space)
    return Runs.join(batches)


def converted(result: Result, space: Space, outputs: Layout) -> Runs:
    study, runs = study_of(result), runs_of(result)
    if different := sorted(set(study.space.labels) ^ set(space.labels)):
        raise ValueError(
            f"Input {listing(different)} is varied in only one of this study and the result to "
            f"reuse. Give both the same inputs, in any distributions. Or {_FIX.lower()}."
        )
    if key := space.field_unlike(study.space):
        raise ValueError(
            f"Input {key!r} is another Field in the result to reuse. Give both the same "
            f"distribution, units, points and length. Or {_FIX.lower()}."
        )
    if missing := [label for label in outputs.labels if label not in study.outputs.labels]:
        raise ValueError(
            f"The result to reuse has no output {listing(missing)}. {_FIX}. With store and keep, a "
            "study saves further outputs for reuse=True."
        )
    (i, x_scale, x_shift), (j, y_scale, y_shift) = (
        _columns(*pair)
        for pair in (("Input", study.space, space), ("Output", study.outputs, outputs))
    )
    x = x_scale * runs.x[:, i] + x_shift
    for k, (old, new) in enumerate(zip(i, space.marginals, strict=True)):
        theirs = study.space.marginals[old]
        if (study.space.relative[old], theirs.numeric) != (space.relative[k], new.numeric):
            raise ValueError(
                f"Input {space.labels[k]!r} is of another kind in the result to reuse: a value, an "
                f"Offset, a Factor or a choice of names. Declare it alike. Or {_FIX.lower()}."
            )
        if not new.numeric:
            codes = {repr(new.outcome(code)): code for code in new.atoms[0]}
            x[:, k] = [codes.get(repr(theirs.outcome(code)), -1) for code in runs.x[:, old]]
    slopes = runs.gradients
    slopes = None if slopes is None else slopes[:, j][:, :, i] * y_scale[:, None] / x_scale
    found = Runs(x, y_scale * runs.y[:, j] + y_shift, slopes)
    known = [np.isin(x[:, k], space.marginals[k].atoms[0]) for k in np.flatnonzero(space.discrete)]
    return found[np.all([np.ones(len(x), dtype=bool), *known], axis=0)]


def _columns(kind: str, old: Layout, new: Layout) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The old column of each new one, and the scale and shift that convert its units."""
    where = {label: k for k, label in enumerate(old.labels)}
    columns = np.array([where[label] for label in new.labels])
    changes = np.array(
        [
            conversion(f"{kind} {label!r}", old.units[k], units)
            for label, k, units in zip(new.labels, columns, new.units, strict=True)
        ]
    )
    # An offset is a difference, and a factor has no units.
    scale = np.where([kind == "factor" for kind in new.relative], 1, changes[:, 0])
    return columns, scale, np.where([kind is None for kind in new.relative], changes[:, 1], 0)


def _refuse_another_model(runs: Runs, model: Model, space: Space) -> None:
    if not len(runs):
        return
    distance = np.abs(runs.x - space.nominal) / np.where(space.spread > 0, space.spread, 1)
    k = int(np.argsort(distance.sum(axis=1))[len(runs) // 2])  # neither special nor far out
    now = model.check(runs.x[[k]]).y[0]
    if np.isnan(now).any():
        warn(
            "The runs to reuse could not be checked against this model, as repeating one of them "
            "failed. They are used all the same. If the model has changed, leave them out."
        )
        return
    change = np.abs(now - runs.y[k])
    allowed = model.step * runs.y.std(axis=0) + model.step**2 * 1e-3 * np.abs(now)
    if (change > allowed).any():
        for j in np.flatnonzero(change > allowed + 100 * noise_of(model)):
            raise ValueError(
                f"The result to reuse is of another model or design: at {space.describe(runs.x[k])}"
                f", output {model.outputs.labels[j]!r} was {runs.y[k, j]:.8g}, and is now "
                f"{now[j]:.8g}. Undo that change to the model. Or {_FIX.lower()}."
            )
