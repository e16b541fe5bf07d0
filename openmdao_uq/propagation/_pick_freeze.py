"""What Morris's and Sobol's methods share: points that differ in one group, and their averages."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..core._arrays import ratio
from ..core._messages import warn_of_constant
from ..core._variables import Layout

Groups = Sequence[np.ndarray]
"""The columns of each of k groups. An input in no group is a group of one."""


def pick_freeze(base: np.ndarray, donor: np.ndarray, groups: Groups) -> np.ndarray:
    """Points (n, d) with each group in turn taken from the donors (n, d), as (n, k, d)."""
    taken = np.zeros((len(groups), base.shape[1]), dtype=bool)
    for row, columns in zip(taken, groups, strict=True):
        row[columns] = True
    return np.where(taken, donor[:, None], base[:, None])


def group_sums(values: np.ndarray, groups: Groups) -> np.ndarray:
    """Values (..., d) summed within each group, (..., k)."""
    return np.stack([values[..., columns].sum(axis=-1) for columns in groups], axis=-1)


class Average(NamedTuple):
    """A mean of terms, some of which failed runs have left out."""

    value: np.ndarray
    influence: np.ndarray
    """How far each replicate, along the first axis, lies from the value."""
    terms: np.ndarray
    """How many terms were left in."""

    @classmethod
    def of(cls, terms: np.ndarray, replicates: int) -> Average:
        """Average along the first axis, which is cut into equal replicates. NaN is left out."""
        terms = terms.reshape(replicates, len(terms) // replicates, *terms.shape[1:])
        present = ~np.isnan(terms)
        return cls.of_sums(np.where(present, terms, 0).sum(axis=1), present.sum(axis=1))

    @classmethod
    def of_sums(cls, sums: np.ndarray, counts: np.ndarray) -> Average:
        """The same, from each replicate's sum and count of terms."""
        count = counts.sum(axis=0)
        value = ratio(sums.sum(axis=0), count, np.nan)
        return cls(value, np.nan_to_num(ratio(sums - counts * value, count / len(sums))), count)


def warn_of_flat(outputs: Layout, flat: np.ndarray) -> None:
    """Name the output entries (m,) that vary only by round-off."""
    finding = "does not vary beyond round-off, so its effects and indices are 0"
    warn_of_constant(compress(outputs.labels, flat), finding)
