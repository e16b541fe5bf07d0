"""The one loop that adds runs until a tolerance is met."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ._messages import warn

Stage = TypeVar("Stage")


class Precision(NamedTuple):
    """What a tolerance is compared with, and what it took to get there."""

    widths: np.ndarray
    """The widest 95% half-width of each output entry, on the scale of the tolerance."""
    spent: int


def refine(
    stages: Iterable[Stage],
    precision: Callable[[Stage], Precision],
    tolerance: float | None,
    labels: Sequence[str],
    cap: str,
) -> Stage:
    """The first stage that meets the tolerance or, with a warning, the last.

    Stages are made only as they are needed, so without a tolerance only the first is. `cap` names
    the option that limits them.
    """
    for stage in stages:
        if tolerance is None:
            return stage
        widths, spent = precision(stage)
        if widths.max() <= tolerance:
            return stage
    warn(
        f"tolerance={tolerance} was not reached in {spent:,} {cap}: the widest half-width, for "
        f"{labels[int(widths.argmax())]!r}, is {widths.max():.2g}. Raise {cap}, or loosen "
        "the tolerance."
    )
    return stage


def unseen_variation(std: np.ndarray, points: int) -> float:
    """If no output has varied, the share of points at which one still may (the rule of three)."""
    return 0.0 if std.any() else 3 / points
