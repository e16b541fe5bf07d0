"""Correlations that are given as a matrix, as the pairs that `Inputs` keeps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core._messages import listing
from ..core._variables import Variable, least_shape, split_key
from ._base import Distribution
from ._distributions import declare

Pairs = dict[tuple[str, str], float]

_USAGE = (
    "correlation must map pairs to numbers, as in {('a', 'b'): 0.4}, or be a square matrix in the "
    "inputs' order, or a labelled DataFrame."
)


def pairs_in(table: Any, inputs: dict[str, Distribution]) -> Pairs:
    """The pairs of a matrix or a DataFrame.

    If only one input may be an array, the matrix gives its size, and `inputs` is changed to match.
    """
    try:
        matrix = np.asarray(table, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(_USAGE) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise (ValueError if matrix.ndim else TypeError)(f"{_USAGE} It has shape {matrix.shape}.")
    sides = (table.index, table.columns) if hasattr(table, "columns") else ()
    named = [list(side) for side in sides if any(isinstance(label, str) for label in side)]
    named = named or [_labels(inputs, len(matrix))]
    return labelled_pairs(matrix, named[0], named[-1])


def labelled_pairs(matrix: np.ndarray, rows: Sequence[str], columns: Sequence[str]) -> Pairs:
    """The pairs of a matrix, in which one of the two triangles may be blank, as NaN."""
    if len(set(rows)) < len(rows) or sorted(map(str, rows)) != sorted(map(str, columns)):
        raise ValueError(
            f"correlation: the rows are {listing(rows)}, and the columns {listing(columns)}. Name "
            "the same inputs in both, each once."
        )
    matrix = matrix[:, [[*columns].index(label) for label in rows]]
    for i in np.flatnonzero(np.abs(matrix.diagonal() - 1) > 1e-6).tolist():
        raise ValueError(
            f"correlation: that of {rows[i]!r} with itself is {matrix[i, i]:g}, and must be 1. "
            "Divide a covariance matrix by the stds."
        )
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > 1e-6):
        raise ValueError(
            f"correlation: that of {rows[i]!r} with {rows[j]!r} is {matrix[i, j]:g} one way and "
            f"{matrix[j, i]:g} the other. Make the matrix symmetric, or leave one triangle blank."
        )
    upper = np.triu(np.nan_to_num(np.fmax(matrix, matrix.T), posinf=np.inf, neginf=-np.inf), 1)
    return {(rows[i], rows[j]): float(upper[i, j]) for i, j in np.argwhere(upper)}


def _labels(inputs: dict[str, Distribution], count: int) -> list[str]:
    def labels_of(inputs: Mapping[str, Distribution]) -> list[str]:
        shapes = {key: least_shape(key, own._marginals.shape) for key, own in inputs.items()}
        keys = [key for key, own in inputs.items() if own._modes is None]
        return [label for key in keys for label in Variable(key, shapes[key]).labels]

    unsized = [k for k, own in inputs.items() if not (own._marginals.ndim or split_key(k)[1])]
    if (extra := count - len(labels_of(inputs))) > 0 and len(unsized) == 1:
        own = inputs[unsized[0]]
        marginals = np.broadcast_to(own._marginals, 1 + extra)
        inputs[unsized[0]] = declare(marginals, own.units, own._relative, own._origin)
    if len(labels := labels_of(inputs)) != count:
        raise ValueError(
            f"correlation has {count} rows, but the inputs have {len(labels)} entries: "
            f"{listing(labels)}. A Field has no row. State the size of an array, as in 'h[0:5]', "
            "or use a labelled DataFrame."
        )
    return labels
