"""Pictures of a surrogate: its main effects, and its predictions against the model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..core._estimate import Estimate
from ._plots import COLORS, caption, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class MainEffect:
    """One input's main effect at some of its values."""

    label: str
    units: str | None
    x: np.ndarray | list[str]
    effect: Estimate
    discrete: bool


@dataclass(frozen=True)
class MainEffects:
    """The largest main effects on one output entry."""

    label: str
    units: str | None
    curves: Sequence[MainEffect]


@dataclass(frozen=True)
class Parity:
    """One output entry at the runs, from the model and from the surrogate."""

    label: str
    units: str | None
    actual: np.ndarray
    predicted: np.ndarray
    held_out: bool
    fit_error: float


def main_effects(outputs: Sequence[MainEffects]) -> Figure:
    """A row for each output, on one scale, with 95% bands."""
    figure, grid = panels(len(outputs), len(outputs[0].curves), (2.7, 2.7))
    for row, output in zip(grid, outputs, strict=True):
        for axes, curve in zip(row, output.curves, strict=True):
            effect = curve.effect
            axes.axhline(0, color="#bbbbbb", linewidth=0.8)
            if curve.discrete:
                axes.errorbar(curve.x, effect.value, effect.high - effect.value, fmt="o")
            else:
                axes.plot(curve.x, effect.value)
                axes.fill_between(
                    curve.x, effect.low, effect.high, color=COLORS[0], alpha=0.2, lw=0
                )
                axes.locator_params(axis="x", nbins=4)
            axes.set_xlabel(caption(curve.label, curve.units, most=24))
            if axes is not row[0]:
                axes.sharey(row[0])
                axes.tick_params(labelleft=False)
        row[0].autoscale(axis="y")
        row[0].set_ylabel(f"main effect on\n{caption(output.label, output.units, most=26)}")
    return figure


def parity(outputs: Sequence[Parity]) -> Figure:
    """A row for each output: predicted against actual, and their difference."""
    figure, grid = panels(len(outputs), 2)
    for (left, right), output in zip(grid, outputs, strict=True):
        actual, name = output.actual, caption(output.label, output.units)
        if np.isfinite(actual).any():
            ends = [np.nanmin(actual), np.nanmax(actual)]
            left.plot(ends, ends, color="#bbbbbb", linewidth=0.8)
        left.plot(actual, output.predicted, "o", color=COLORS[0], markersize=3.5)
        left.set_ylabel("predicted from the other runs" if output.held_out else "predicted")
        right.axhline(0, color="#bbbbbb", linewidth=0.8)
        right.plot(actual, output.predicted - actual, "o", color=COLORS[0], markersize=3.5)
        right.set_ylabel("predicted less actual")
        right.set_title(f"fit_error {output.fit_error:.2g}", loc="right", fontsize="medium")
        for axes in (left, right):
            axes.set_xlabel(f"actual {name}")
            axes.locator_params(axis="x", nbins=5)
    return figure
