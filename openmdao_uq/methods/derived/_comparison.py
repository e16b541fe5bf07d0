"""Two studies of the same inputs, set side by side case by case."""

from __future__ import annotations

from dataclasses import replace
from typing import NoReturn

import numpy as np

from ...core._messages import listing
from ...core._model import Runs
from ...core._units import conversion
from ...core._variables import Axis, Layout
from ...inputs._space import Space
from ...surrogates._taylor import Taylor

_HOW = "Run both with the same inputs, driver, number of runs and seed"


class Pairing:
    """The outputs that two studies share, in the units of the first.

    Attributes
    ----------
    outputs : Layout
    first, second : ndarray of int
        Their columns in each study.
    scale, shift : ndarray
        Take the second study's values to the first's units.
    """

    def __init__(self, first: Layout, second: Layout) -> None:
        shared = [v for v in first.variables if v.key in second.keys]
        if not shared:
            raise ValueError(
                f"The results share no output: one has {listing(first.keys)}, and the other "
                f"{listing(second.keys)}. Study the same outputs, or give one a new name by derive."
            )
        conversions = []
        for own in shared:
            other = second.variables[second.keys.index(own.key)]
            if (
                own.entries.size != other.entries.size
                or (own.axis or ())[1:3] != (other.axis or ())[1:3]
            ):
                raise ValueError(
                    f"Output {own.key!r} has another size or grid in each result. Put both on one "
                    "grid, with series(..., at=...)."
                )
            change = conversion(f"Output {own.key!r}", other.units, own.units)
            conversions += [change] * own.entries.size
        self.outputs, (self.scale, self.shift) = Layout(shared), np.transpose(conversions)
        self.first, self.second = (
            np.concatenate([layout.columns(v.key).ravel() for v in shared])
            for layout in (first, second)
        )

    def difference(self, first: Runs, second: Runs) -> Runs:
        """The second minus the first. A case fails if either run did."""
        a, b = first.y[:, self.first], self.scale * second.y[:, self.second] + self.shift
        y, ok = b - a, ~(first.failed | second.failed)
        if ok.any():
            # A constant difference keeps the round-off of the far larger values that it is between.
            noise = 16 * np.spacing(np.abs([a[ok], b[ok]]).max(axis=(0, 1)))
            constant = np.median(y[ok], axis=0)
            constant = np.where(np.abs(constant) <= noise, 0.0, constant)
            y = np.where(ok[:, None] & (np.ptp(y[ok], axis=0) <= noise), constant, y)
        if first.gradients is None or second.gradients is None:
            return Runs(first.x, y)
        slopes = self.scale[:, None] * second.gradients[:, self.second]
        return Runs(first.x, y, slopes - first.gradients[:, self.first])

    def of_taylor_models(self, first: Taylor | None, second: Taylor | None) -> Taylor | None:
        """The first-order model of the difference, if both studies have one on the same cells."""
        if first is None or second is None or first.strata.count != second.strata.count:
            return None
        centres = first.strata.moments[0]
        found = self.difference(*(Runs(centres, own.value, own.slope) for own in (first, second)))
        assert found.gradients is not None
        return Taylor(first.strata, found.y, found.gradients)

    def as_differences(self) -> Layout:
        """The outputs, in units that convert as differences do."""
        units = {"degC": "K", "degF": "degR"}
        # A difference of peaks is not the peak of the difference, so limits apply to the grid.
        return Layout(
            replace(v, units=units.get(v.units or "", v.units), axis=v.axis and Axis(*v.axis[:3]))
            for v in self.outputs.variables
        )


def require_same_inputs(first: Space, second: Space) -> None:
    if first.labels != second.labels:
        raise ValueError(
            f"The results cannot be paired, as their inputs differ: {listing(first.labels)} and "
            f"{listing(second.labels)}. {_HOW}, with the inputs in one order."
        )
    levels = np.array([0.01, 0.3, 0.5, 0.7, 0.99])
    for i, (own, other) in enumerate(zip(first.marginals, second.marginals, strict=True)):
        alike = np.allclose(own.ppf(levels), other.ppf(levels), rtol=0, atol=1e-9 * own.spread)
        if alike and not own.numeric:
            alike = [*map(own.outcome, own.atoms[0])] == [*map(other.outcome, other.atoms[0])]
        if not (
            alike and first.relative[i] == second.relative[i] and _same_units(first, second, i)
        ):
            raise ValueError(
                f"The results cannot be paired, as input {first.labels[i]!r} has another "
                f"distribution or other units in each. {_HOW}. For an input that follows the "
                "design, use uq.Offset or uq.Factor."
            )
    if key := first.field_unlike(second):
        raise ValueError(
            f"The results cannot be paired, as {key!r} is another Field in each. {_HOW}."
        )
    if first.correlation != second.correlation:
        raise ValueError(f"The results cannot be paired, as their correlations differ. {_HOW}.")


def _same_units(first: Space, second: Space, i: int) -> bool:
    units = first.units[i], second.units[i]
    if None in units or units[0] == units[1]:
        return True
    return np.allclose(conversion(f"Input {first.labels[i]!r}", *units), (1, 0))


def at_same_points(space: Space, first: Runs, second: Runs) -> bool:
    same_count = first.x.shape == second.x.shape and len(first) > 0
    return same_count and bool((np.abs(first.x - second.x) <= 1e-9 * space.spread).all())


def refuse_other_points(first_seed: object, second_seed: object) -> NoReturn:
    seeds = "" if first_seed == second_seed else f", with seeds {first_seed} and {second_seed}"
    raise ValueError(
        f"The results cannot be paired, as their runs are at other points{seeds}. {_HOW}, such as "
        f"seed={first_seed}; or use HDMRDriver for both."
    )
